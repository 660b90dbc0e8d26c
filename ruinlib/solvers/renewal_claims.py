"""Ruin within a horizon, when claims come after waits W of any law.

The Laplace transform of the time of ruin solves the equation for ever, with each wait discounted:

    T(x) = E exp(-q W) T(x grown over W, less the claim).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ruinlib.distributions.light import Exponential
from ruinlib.errors import Array
from ruinlib.estimate import Solved, best_of
from ruinlib.numerics.collocation import Mesh, past_kinks
from ruinlib.numerics.fixed_point import coarsened, on_two_meshes, refine
from ruinlib.numerics.quadrature import Function
from ruinlib.numerics.stepping import OverTime
from ruinlib.numerics.time_inversion import Transform, invert_in_time
from ruinlib.processes.counting import usual_arrivals
from ruinlib.processes.earnings import Interest
from ruinlib.solvers.generator import Flow, by_generator, first_mesh, with_conditions
from ruinlib.solvers.growth import GrowthEquation, growth_operator, then_claim
from ruinlib.solvers.listing import listed_ruin
from ruinlib.solvers.marching import can_march, march, sawtooth

_MOST_ENTRIES = 4e6  # of the matrices for the rates that are worked on at once
_FADED = 45.0  # a wait that is discounted by exp(-_FADED) does not count
_TABULATED = 1e-5  # the relative error from the table of random returns

# For shares of the waits, and where those are not smooth: the change in T over a wait, and its total weight.
Waiting = Callable[[Function, Array], tuple[Array, Array]]


def ruin_with_growth(equation: GrowthEquation, flow: Flow, x: Array, horizon: float) -> Solved:
    """March where that suits. What it leaves goes to the generator, or for other than Poisson claims to the transform."""
    if not flow.variance and (listed := listed_ruin(equation.joint, flow.earnings, x, horizon)):
        return listed
    case = equation.joint.first, equation.joint.second, flow.earnings, flow.variance

    def marched(x: Array) -> Solved:
        value, error = np.zeros_like(x), np.full_like(x, math.inf)
        if (near := can_march(*case, x, horizon) & (not flow.noise)).any():
            value[near], error[near] = march(*case, x[near], horizon)
        return value, error, "marching in time on a lattice"

    def collocated(x: Array) -> Solved:
        if isinstance(equation.joint.second, Exponential):
            return by_generator(equation, flow, x, horizon)
        method = "fixed-point equation by collocation" + (", inverted in time" if horizon < math.inf else "")
        return *_by_transform(equation, flow.earnings, flow.variance, x, horizon), method

    # With steady returns no mesh does better than the lattice.
    return best_of(x, [marched, collocated], 1e-4, 1e-280 if flow.variance else 1)


def _transform(equation: GrowthEquation, earnings: Interest, variance: float, horizon: float) -> Transform:
    window = equation.window

    @lru_cache(maxsize=1)
    def on(mesh: Mesh) -> tuple[Array, Waiting]:
        if variance or earnings.interest < 0:
            return equation.claiming(mesh)[0], _diffusing(mesh, equation, Flow(earnings, variance), horizon)
        return equation.claiming(mesh)[0], partial(
            growth_operator, mesh, equation.joint.second, equation.index, earnings
        )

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
                changes = np.array([then_claim(*part, claiming) for part in zip(parts, mass, strict=True)])
                changes[:, np.arange(mesh.count), np.arange(mesh.count)] += mass - np.eye(len(mass), 1)
                operator = changes[0] + 1j * changes[1] if len(changes) == 2 else changes[0]
                mesh.conditions(operator, mesh.wide(window.step), window.leftward(mesh))
                found.append(mesh.solve(operator))
        return np.array(found)

    return transform


def _by_transform(
    equation: GrowthEquation, earnings: Interest, variance: float, x: Array, horizon: float
) -> tuple[Array, Array]:
    if not equation.joint.second.cdf(horizon * (1 + 1e-12)):
        return np.zeros_like(x), np.zeros_like(x)
    steady_enough = equation.crowded and horizon == math.inf and earnings.interest > 0
    # With random returns each panel is so dear that none is spent on an atom.
    equation = replace(equation, crowd=0) if variance else equation
    waits, rtol, resolution = equation.joint.second, 2e-6, equation.resolution(2e-6)
    transform = _transform(equation, earnings, variance, horizon)
    mesh, kinks = first_mesh(equation, Flow(earnings, variance), x[-1], horizon, rtol)
    kinks = _kept_kinks(equation, kinks)
    if horizon == math.inf:
        # A mesh misses much the same of a crowd of atoms with steady returns, for which a finer solution is cheap.
        fine, doubt, _ = equation.solve(x, earnings) if steady_enough else (np.zeros_like(x), 0, "")

        def answer(mesh: Mesh) -> tuple[Array, Array]:
            value = mesh.readings(x) @ transform(mesh, np.zeros(1))[0]
            if steady_enough:
                value += (
                    fine - mesh.readings(x) @ _transform(equation, earnings, 0, horizon)(mesh, np.zeros(1))[0]
                )
            return value, np.maximum(equation.aliasing(value), doubt) + _TABULATED * abs(value)

        top = max(x[-1], equation.window.step)
        solution, mesh = refine(lambda mesh: transform(mesh, np.zeros(1))[0], mesh, top, resolution, 70)
        return on_two_meshes(answer, coarsened(mesh, solution, top, resolution / 10, kinks), kinks, rtol, 70)
    blur = variance * horizon * (x[0] + earnings.premium * horizon / 4) ** 2 / 3
    ripple = sawtooth(equation.joint.first, earnings, usual_arrivals(waits, horizon), horizon, blur)
    if variance and earnings.interest >= 0:
        # The mesh is first thinned out for steady returns, which are far cheaper.
        steady, rate = _transform(equation, earnings, 0, horizon), np.array([3 / horizon])
        solution, mesh = refine(lambda mesh: steady(mesh, rate)[0], mesh, x[-1], resolution, 70)
        mesh = coarsened(
            mesh, solution, mesh.edges[-1] if equation.index < math.inf else x[-1], 10 * resolution, kinks
        )
    span = waits.measure.span(1000) or 0
    value, error = invert_in_time(
        transform,
        mesh,
        kinks,
        x,
        horizon,
        rtol,
        resolution,
        span,
        ripple,
        36 if variance else 70,
    )
    return value, error + equation.aliasing(value) + _TABULATED * bool(variance) * value


def _kept_kinks(equation: GrowthEquation, kinks: Array) -> Array:
    """The edges that every mesh keeps. A retention is one, since beside a density its kink stands out."""
    claims, kept = equation.joint.first, kinks[-1:] if equation.crowded else kinks
    if not claims.measure.pieces:
        return kept
    retention = kinks[kinks <= claims.breaks.max(initial=0)][-1:]
    return past_kinks(np.union1d(kept, retention), equation.window.step)


def _discounts(rates: np.ndarray, waits: Array) -> Array:
    """exp(-rate * wait) for evenly spaced rates. Real and imaginary parts are apart, which keeps later products real."""
    factors = np.empty((*waits.shape, len(rates)), rates.dtype)
    factors[...] = np.exp(-(rates[-1] - rates[0]) / max(len(rates) - 1, 1) * waits)[..., None]
    factors[..., 0] = np.exp(-rates[0] * waits)
    return np.cumprod(factors, axis=-1, out=factors).view(float)


def _diffusing(mesh: Mesh, equation: GrowthEquation, flow: Flow, horizon: float) -> Waiting:
    """The change in T over a wait with random returns, from a table of exp(wait * generator)."""
    waits = equation.joint.second
    longest = min(_FADED * horizon, float(waits.isf(1e-11)))
    generator, fixed = with_conditions(mesh, mesh.operator()[0], flow, equation, False)
    table = OverTime(mesh, generator, fixed, min(waits.typical_size, longest / 10) / 8, longest)

    def waiting(shares: Function, marks: Array) -> tuple[Array, Array]:
        w, weights = waits.measure.rule(np.r_[table.edges, marks[:-1]], high=min(marks[-1], table.edges[-1]))
        weighted = weights[:, None] * shares(w)
        return table.changes(w, weighted), np.outer(weighted.sum(axis=0), np.ones(mesh.count))

    return waiting
