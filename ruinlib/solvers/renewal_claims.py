"""Ruin within a horizon, when claims come after waits W of any law.

The Laplace transform of the time of ruin solves the equation for ever, with each wait discounted:

    T(x) = E exp(-q W) T(x grown over W, less the claim).
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.blurred import BLUR, RESOLUTION
from ruinlib.distributions.light import Exponential
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.numerics.collocation import Mesh
from ruinlib.numerics.fixed_point import coarsened, on_two_meshes, refine
from ruinlib.numerics.lattice import common_span
from ruinlib.numerics.quadrature import Function, lagrange
from ruinlib.numerics.stepping import short_step
from ruinlib.numerics.time_inversion import invert_in_time
from ruinlib.processes.earnings import Interest
from ruinlib.solvers.generator import Flow, first_mesh, ruin_by_generator, with_conditions
from ruinlib.solvers.growth import GrowthEquation, growth_operator
from ruinlib.solvers.marching import can_march, march, sawtooth

_MOST_ENTRIES = 4e6  # of the matrices for the rates that are worked on at once
_FADED = 45.0  # a wait that is discounted by exp(-_FADED) does not count
_STENCIL, _INTERPOLATED = 8, 1e-5  # points that interpolate in the length of a wait, and the error of that


def ruin_after_waits(
    equation: GrowthEquation, earnings: Interest, variance: float, x: Array, horizon: float
) -> Solved:
    """The capital grows at the mean rate of the `earnings`. Its log has this `variance` per unit of time."""
    waits, claims, value, error = equation.joint.second, equation.joint.first, *np.zeros((2, len(x)))
    near = np.zeros(len(x), bool) if variance else can_march(claims, waits, earnings, x, horizon)
    if near.any():
        value[near], error[near] = march(claims, waits, earnings, x[near], horizon)
    if not near.all() and waits.cdf(horizon * (1 + 1e-12)):
        value[~near], error[~near] = _by_transform(equation, earnings, variance, x[~near], horizon)
    if near.all():
        return value, error, "marching in time on a lattice"
    return (
        value,
        error,
        "fixed-point equation by collocation" + (", inverted in time" if horizon < math.inf else ""),
    )


def _by_transform(
    equation: GrowthEquation, earnings: Interest, variance: float, x: Array, horizon: float
) -> tuple[Array, Array]:
    joint, window, index = equation.blurred, equation.window, equation.index
    waits, rtol, resolution = joint.second, 2e-6, RESOLUTION if equation.crowded else 2e-6

    @lru_cache(maxsize=1)
    def on(mesh: Mesh) -> tuple[Array, Callable[[Function, Array], tuple[Array, Array]]]:
        if variance or earnings.interest < 0:
            generator, fixed = with_conditions(
                mesh, mesh.operator()[0], Flow(earnings, variance), equation, False
            )
            waiting = _diffusing(
                mesh, generator, fixed, waits, min(_FADED * horizon, float(waits.isf(1e-13)))
            )
            return equation.claiming(mesh)[0], waiting
        return equation.claiming(mesh)[0], partial(growth_operator, mesh, waits, index, earnings)

    def transform(mesh: Mesh, rates: np.ndarray) -> np.ndarray:
        claiming, waiting = on(mesh)
        found = []
        for batch in np.array_split(
            rates, min(math.ceil(len(rates) * mesh.count**2 / _MOST_ENTRIES), len(rates))
        ):
            marks = np.array([math.inf])
            if horizon < math.inf:
                last = min(_FADED / batch[0].real, 4 * horizon) + horizon
                marks = np.linspace(0, last, math.ceil(last * abs(batch[-1]) / 12) + 1)
            growing, masses = waiting(partial(_discounts, batch), marks)
            for parts, mass in zip(np.split(growing, len(batch)), np.split(masses, len(batch)), strict=True):
                changes = parts + parts[..., :-1] @ claiming + mass[..., None] * claiming
                changes[:, *np.diag_indices(mesh.count)] += mass - np.eye(len(mass), 1)
                operator = changes[0] + 1j * changes[1] if len(changes) == 2 else changes[0]
                mesh.conditions(operator, mesh.wide(window.step), window.upstream)
                found.append(mesh.solve(operator))
        return np.array(found)

    mesh, kinks = first_mesh(equation, Flow(earnings, variance), x[-1], horizon, rtol)
    if horizon == math.inf:

        def answer(mesh: Mesh) -> tuple[Array, Array]:
            value = mesh.readings(x) @ transform(mesh, np.zeros(1))[0]
            return value, (BLUR * equation.crowded + _INTERPOLATED) * abs(value)

        top = max(x[-1], window.step)
        solution, mesh = refine(lambda mesh: transform(mesh, np.zeros(1))[0], mesh, top, resolution, 70)
        return on_two_meshes(answer, coarsened(mesh, solution, top, resolution / 10, kinks), kinks, rtol, 70)
    span = 0 if waits.measure.pieces else common_span(waits.atoms[0], 1000) or 0
    value, error = invert_in_time(
        transform,
        mesh,
        kinks,
        x,
        horizon,
        rtol,
        resolution,
        span,
        sawtooth(equation.joint.first, earnings.premium),
    )
    return value, error + (BLUR * equation.crowded + _INTERPOLATED * bool(variance)) * value


def _discounts(rates: np.ndarray, waits: Array) -> Array:
    """exp(-rate * wait) for evenly spaced rates. Real and imaginary parts are apart, which keeps later products real."""
    factors = np.empty((*waits.shape, len(rates)), rates.dtype)
    factors[...] = np.exp(-(rates[-1] - rates[0]) / max(len(rates) - 1, 1) * waits)[..., None]
    factors[..., 0] = np.exp(-rates[0] * waits)
    return np.cumprod(factors, axis=-1, out=factors).view(float)


def _diffusing(
    mesh: Mesh, generator: Array, fixed: np.ndarray, waits: Distribution, longest: float
) -> Callable[[Function, Array], tuple[Array, Array]]:
    """The change in T over a wait with random returns, interpolated in a table of exp(wait * generator)."""
    sizes, shortest = np.append(mesh.sizes, 1), min(waits.typical_size, longest / 10) / 64
    step = short_step(generator, fixed, sizes, shortest)
    counts, powers = [0, 1], [np.eye(len(sizes)), step]
    # Four times in each octave, each the sum of two earlier ones.
    while counts[-1] * shortest < longest:
        powers.append(powers[-1] @ step if counts[-1] < 8 else powers[-4] @ powers[-4])
        counts.append(counts[-1] + 1 if counts[-1] < 8 else 2 * counts[-4])
    times, table = shortest * np.array(counts), np.array(powers)[:, :-1]
    table -= np.eye(mesh.count, len(sizes))
    table *= sizes[:-1, None] / sizes

    def waiting(shares: Function, marks: Array) -> tuple[Array, Array]:
        w, weights = waits.measure.rule(np.r_[times, marks[:-1]], high=min(marks[-1], times[-1]))
        first = np.clip(np.searchsorted(times, w) - _STENCIL // 2, 0, len(times) - _STENCIL)
        spread = np.zeros((len(times), len(w)))
        for k in np.unique(first):
            spread[k : k + _STENCIL, first == k] = lagrange(times[k : k + _STENCIL], w[first == k]).T
        on_times = (spread @ (weights[:, None] * shares(w))).T
        return np.tensordot(on_times, table, 1), np.outer(on_times.sum(axis=1), np.ones(mesh.count))

    return waiting


def ruin_with_growth(equation: GrowthEquation, flow: Flow, x: Array, horizon: float) -> Solved:
    """Choose among the three methods."""
    joint, earnings = equation.joint, flow.earnings
    steady = not (flow.variance or flow.noise)
    if steady and can_march(joint.first, joint.second, earnings, x[-1:], horizon)[0]:
        return *march(joint.first, joint.second, earnings, x, horizon), "marching in time on a lattice"
    if isinstance(joint.second, Exponential):
        return ruin_by_generator(equation, flow, x, horizon)
    return ruin_after_waits(equation, earnings, flow.variance, x, horizon)
