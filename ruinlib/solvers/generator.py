"""Ruin with Poisson claims and Brownian noise, from the generator of the reserve.

dT/dt = (noise + variance u**2) T'' / 2 + (premium + growth u) T' + rate (E T(u - X) - T).
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ruinlib.distributions.base import NONE
from ruinlib.distributions.blurred import BLUR, RESOLUTION
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.numerics.collocation import ORDER, Mesh
from ruinlib.numerics.fixed_point import on_two_meshes, refine, solve_adaptively
from ruinlib.numerics.stepping import evolve
from ruinlib.processes.earnings import Interest
from ruinlib.solvers.growth import GrowthEquation
from ruinlib.solvers.window import initial_mesh

_STEPS = 2048
_MOST_PANELS = 110  # a time step is a dense matrix


@dataclass(frozen=True)
class Flow:
    """Between claims: the mean `earnings`, the `variance` of the log return, and that of a `noise` in the premium."""

    earnings: Interest
    variance: float = 0.0
    noise: float = 0.0


def first_mesh(
    equation: GrowthEquation, flow: Flow, level: float, horizon: float, rtol: float
) -> tuple[Mesh, Array]:
    claims, index = equation.blurred.first, equation.index
    top, spread = max(level, claims.typical_size), math.sqrt(flow.variance * min(horizon, 1e6))
    # Even with light claims, a fall of the stock spreads ruin far out.
    spread_out = horizon < math.inf and index == math.inf and spread > 0
    mesh, kinks = initial_mesh(
        claims, equation.window, top, max(8 / spread, 2) if spread_out else index, rtol
    )
    reach = math.inf
    if horizon < math.inf and claims.support()[0] >= 0:
        # No capital gets much further in a few horizons.
        gain = max(-equation.window.centre, 0) + 3 * equation.window.spread
        reach = (
            4 * (top + 3 * gain) * math.exp(min(3 * abs(flow.earnings.interest) * horizon + 8 * spread, 50))
        )
    # Any wait with a density, or noise, smooths the steps that an atom of the claims would leave.
    smooth = flow.variance or not len(equation.joint.second.atoms[0])
    return Mesh(mesh.edges, NONE if smooth else mesh.jumps, mesh.log_size, reach).on(mesh.edges), kinks


def with_conditions(
    mesh: Mesh, jumping: Array, flow: Flow, equation: GrowthEquation, terminal: bool
) -> tuple[Array, np.ndarray]:
    """The generator, given the part of it that is `jumping`, and those of its rows that hold conditions instead."""
    u, earnings, generator = mesh.nodes, flow.earnings, jumping.copy()
    generator[:, :-1] += (earnings.premium + earnings.interest * u)[:, None] * mesh.derivative(1)
    generator[:, :-1] += ((flow.noise + flow.variance * u**2) / 2)[:, None] * mesh.derivative(2)
    # At 0 the noise of the returns vanishes, so the slope there needs no condition.
    smooth = mesh.wide(equation.window.step) | ((mesh.edges[:-1] != 0) & (flow.variance + flow.noise > 0))
    fixed = [*mesh.conditions(generator, smooth, equation.window.upstream), mesh.count - 1]
    # Far out, T is a power.
    generator[-1] = 0
    generator[-1, mesh.columns(len(mesh.widths) - 1)] = mesh.edges[-1] * mesh.reading(-1, 1, 1) + min(
        equation.index, 50
    ) * mesh.reading(-1, 1)
    if terminal or flow.noise or earnings.premium < 0:
        # Ruin is sure from the lowest capital.
        generator[0] = 0
        generator[0, :ORDER], generator[0, -1] = mesh.reading(0, -1), -1
        fixed.append(0)
    return generator, np.array(fixed)


def generator_on(
    mesh: Mesh, equation: GrowthEquation, flow: Flow, terminal: bool = False
) -> tuple[Array, np.ndarray]:
    jumping = equation.claiming(mesh)[0] / equation.joint.second.mean()
    return with_conditions(mesh, jumping, flow, equation, terminal)


def ruin_by_generator(
    equation: GrowthEquation, flow: Flow, x: Array, horizon: float, terminal: bool = False
) -> Solved:
    """For exponential waits. If `terminal`, only a negative reserve at the horizon counts."""
    rtol = 1e-5 if equation.crowded or terminal else 3e-8 if horizon == math.inf else 1e-6

    def values_on(mesh: Mesh, steps: int = _STEPS) -> Array:
        generator, fixed = generator_on(mesh, equation, flow, terminal)
        if horizon == math.inf:
            return mesh.solve(generator)
        return evolve(mesh, generator, fixed, 1.0 * (mesh.nodes < 0), horizon, steps)

    mesh, kinks = first_mesh(equation, flow, x[-1], horizon, rtol)
    if terminal:
        spread = math.sqrt(flow.variance * min(horizon, 1e6))
        debts = _debts(flow.earnings.premium, flow.earnings.interest, spread, equation.index, horizon)
        mesh = mesh.on(np.union1d(-debts, mesh.edges))
    top, method = (
        max(x[-1], equation.joint.first.typical_size),
        "integro-differential equation by collocation",
    )
    if equation.crowded and not terminal:
        mesh = refine(values_on, mesh, top, RESOLUTION, _MOST_PANELS)[1]

        def answer(mesh: Mesh) -> tuple[Array, Array]:
            return (value := mesh.readings(x) @ values_on(mesh)), BLUR * abs(value)

        return *on_two_meshes(answer, mesh, kinks, 2e-6, _MOST_PANELS), method
    solution, _ = solve_adaptively(
        values_on,
        mesh,
        top,
        rtol,
        kinks,
        partial(values_on, steps=_STEPS // 2),
        220 if horizon == math.inf else _MOST_PANELS,
    )
    value = np.where(x < solution.polynomial.edges[0], 1, solution(x))
    error = solution.error(x) + (1e-6) * value
    return value, error, method


def _debts(premium: float, growth: float, spread: float, index: float, horizon: float) -> Array:
    """Edges below zero, down to a debt that is almost never made good."""
    income = premium * min(horizon, 1 / abs(growth) if growth else math.inf)
    log_depth = 6 * spread + abs(growth) * horizon + 1 if horizon < math.inf else 16 / index + 3
    doublings = np.arange(0.5, min(log_depth, 60) / math.log(2), 0.75)
    return np.r_[income * np.linspace(0, 1.5, 25), 1.5 * income * 2.0**doublings]
