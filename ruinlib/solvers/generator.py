"""Ruin with Poisson claims and Brownian noise, from the generator of the reserve.

dT/dt = (noise + variance u**2) T'' / 2 + (premium + growth u) T' + rate (E T(u - X) - T).
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from ruinlib.distributions.base import NONE
from ruinlib.distributions.blurred import RESOLUTION
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.numerics.collocation import FLOOR, ORDER, Mesh
from ruinlib.numerics.fixed_point import on_two_meshes, refine, solve_adaptively
from ruinlib.numerics.quadrature import Function
from ruinlib.numerics.stepping import evolve
from ruinlib.processes.earnings import Interest
from ruinlib.solvers.growth import GrowthEquation
from ruinlib.solvers.marching import sawtooth
from ruinlib.solvers.window import initial_mesh

_STEPS, _ROUGH_STEPS = 1024, 192
_TOLERANCE = 1e-4  # a near miss of it is worth a finer mesh
_FAR = 1e8  # times the capital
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
    claims, index = equation.thinned.first, equation.index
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
    if horizon == math.inf and not flow.earnings.interest and (not claims.tail.known or claims.tail.heavy):
        # Without interest a heavy tail falls so slowly that the mesh must go much further.
        farther = mesh.edges[-1] * 3.0 ** np.arange(1, math.log(_FAR * top / mesh.edges[-1], 3))
        matter = farther**2 * claims.sf(farther / 9) > 1e-3 * rtol * top**2 * claims.sf(top)
        mesh = mesh.on(np.r_[mesh.edges, farther[matter]])
    # Any wait with a density, or noise, smooths the steps that an atom of the claims would leave.
    smooth = flow.variance or not len(equation.joint.second.atoms[0])
    return Mesh(mesh.edges, NONE if smooth else mesh.jumps, mesh.log_size, reach).on(mesh.edges), kinks


def close_with_power(mesh: Mesh, operator: Array, index: float) -> None:
    """In place of the last equation: far out, T falls like this power."""
    operator[-1] = 0
    operator[-1, -ORDER - 1 : -1] = mesh.edges[-1] * mesh.reading(-1, 1, 1) + min(index, 50) * mesh.reading(
        -1, 1
    )


def with_conditions(
    mesh: Mesh, jumping: Array, flow: Flow, equation: GrowthEquation, terminal: bool
) -> tuple[Array, np.ndarray]:
    """The generator, given the part of it that is `jumping`, and those of its rows that hold conditions instead."""
    u, earnings, generator = mesh.nodes, flow.earnings, jumping.copy()
    mesh.add_derivative(generator, 1, earnings.premium + earnings.interest * u)
    mesh.add_derivative(generator, 2, (flow.noise + flow.variance * u**2) / 2)
    smooth = mesh.wide(equation.window.step)
    mesh.add_kinks(generator, (flow.noise + flow.variance * mesh.edges[:-1] ** 2) / 2 * ~smooth)
    fixed = [*mesh.conditions(generator, smooth, equation.window.leftward(mesh)), mesh.count - 1]
    close_with_power(mesh, generator, equation.index)
    if terminal or flow.noise or earnings.premium < 0:
        # Ruin is sure from the lowest capital.
        # If the premium alone carries the capital there, that takes the place of the next condition to the right.
        row = (
            0
            if terminal or flow.noise
            else ORDER * np.flatnonzero(smooth).min()
            if smooth.any()
            else mesh.count - 1
        )
        generator[row] = 0
        generator[row, :ORDER], generator[row, -1] = mesh.reading(0, -1), -1
        fixed.append(row)
    return generator, np.array(fixed)


def generator_on(
    mesh: Mesh, equation: GrowthEquation, flow: Flow, terminal: bool = False
) -> tuple[Array, np.ndarray]:
    jumping = equation.claiming(mesh)[0] / equation.joint.second.mean()
    return with_conditions(mesh, jumping, flow, equation, terminal)


def _aim(equation: GrowthEquation, flow: Flow, horizon: float, terminal: bool) -> float:
    """The relative error for which a mesh is refined."""
    if equation.crowded or terminal:
        return 1e-5
    if horizon == math.inf:
        return 3e-8
    return 1e-6 if flow.variance or flow.noise else 3e-7


class GeneratorSolution:
    """For exponential waits, and capitals up to `top`. If `terminal`, only a negative reserve at the horizon counts.

    A caller who is content with the relative error `enough` is served sooner.
    """

    def __init__(
        self,
        equation: GrowthEquation,
        flow: Flow,
        top: float,
        horizon: float,
        terminal: bool = False,
        enough: float = 0,
    ) -> None:
        self.equation, self.flow, self.horizon, self.terminal = equation, flow, horizon, terminal
        self.top, self.enough = max(top, equation.joint.first.typical_size), enough
        steps, rtol = (
            _ROUGH_STEPS if enough else _STEPS,
            max(_aim(equation, flow, horizon, terminal), enough / 10),
        )
        self._values = cache(partial(self._values_on, steps=steps))
        mesh, self._kinks = first_mesh(equation, flow, top, horizon, rtol)
        if terminal:
            spread = math.sqrt(flow.variance * min(horizon, 1e6))
            debts = _debts(flow.earnings.premium, flow.earnings.interest, spread, equation.index, horizon)
            mesh = mesh.on(np.union1d(-debts, mesh.edges))
        self._solution, most = None, 220 if horizon == math.inf else _MOST_PANELS
        if equation.crowded and not terminal:
            self._mesh = refine(self._values, mesh, self.top, max(RESOLUTION / 5, enough), most)[1]
        else:
            check = partial(self._values_on, steps=steps // 2)
            self._solution, self._mesh = solve_adaptively(
                self._values, mesh, self.top, rtol, self._kinks, check, most
            )

    def _values_on(self, mesh: Mesh, steps: int) -> Array:
        generator, fixed = generator_on(mesh, self.equation, self.flow, self.terminal)
        if self.horizon == math.inf:
            return mesh.solve(generator)
        return evolve(mesh, generator, fixed, 1.0 * (mesh.nodes < 0), self.horizon, steps)

    @cached_property
    def _log_density(self) -> Function:
        """Of the time of ruin, at the horizon, by capital."""
        generator, fixed = generator_on(self._mesh, self.equation, self.flow)
        rates = np.delete(generator @ np.append(self._values(self._mesh), 1), fixed)
        nodes, logs = np.delete(self._mesh.nodes, fixed), np.log(abs(rates) + 1e-300)
        return lambda x: np.interp(x, nodes, logs)

    def _unseen_kinks(self, x: Array, value: Array) -> Array | float:
        """The error from the kinks that atoms leave. They move with time, and random returns blur them."""
        joint, flow, horizon = self.equation.joint, self.flow, self.horizon
        if horizon == math.inf or self.terminal or flow.variance:
            return 0.0
        teeth = sawtooth(
            joint.first, flow.earnings, horizon / joint.second.mean(), horizon, flow.noise * horizon
        )
        if teeth < 1e-9 * horizon * joint.first.typical_size:
            return 0.0
        slope = -np.log(np.clip(value, FLOOR, 0.5)) / (x + joint.first.typical_size)
        return teeth * np.exp(self._log_density(x)) * slope

    def __call__(self, x: Array, atol: float = FLOOR) -> Solved:
        def answer(mesh: Mesh) -> tuple[Array, Array]:
            return (value := mesh.readings(x) @ self._values(mesh)), self.equation.aliasing(value)

        compared = partial(on_two_meshes, answer, self._mesh, self._kinks, max(2e-6, self.enough / 30))
        if not self._solution:
            value, error = compared(_MOST_PANELS, atol)
        else:
            value = np.where(x < self._mesh.edges[0], 1, self._solution(x))
            error = self._solution.error(x) + 1e-6 * value
            near_miss = (error > _TOLERANCE * value + atol) & (error < 10 * _TOLERANCE * value)
            if near_miss.any() and not (self.enough or self.terminal):
                finer, doubt = compared(_MOST_PANELS, atol)
                value, error = np.where(near_miss & (doubt < error), [finer, doubt], [value, error])
        return value, error + self._unseen_kinks(x, value), "integro-differential equation by collocation"


def by_generator(
    equation: GrowthEquation,
    flow: Flow,
    x: Array,
    horizon: float,
    terminal: bool = False,
    enough: float = 0,
    atol: float = FLOOR,
) -> Solved:
    solve = partial(GeneratorSolution, equation, flow, x[-1], horizon, terminal, enough)
    return equation.kept((flow, horizon, terminal, enough), x[-1], solve)(x, atol)


def _debts(premium: float, growth: float, spread: float, index: float, horizon: float) -> Array:
    """Edges below zero, down to a debt that is almost never made good."""
    income = premium * min(horizon, 1 / abs(growth) if growth else math.inf)
    log_depth = 6 * spread + abs(growth) * horizon + 1 if horizon < math.inf else 16 / index + 3
    doublings = np.arange(0.5, min(log_depth, 60) / math.log(2), 0.75)
    return np.r_[income * np.linspace(0, 1.5, 25), 1.5 * income * 2.0**doublings]
