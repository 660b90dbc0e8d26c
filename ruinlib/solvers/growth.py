"""Ruin of a capital that grows over a wait or a period, and then pays a claim.

T(x) = E T(x grown, less the claim), with T = 1 below 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, reduce
from operator import iadd
from typing import TypeVar

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.blurred import BLUR, CROWD, RESOLUTION, thinned
from ruinlib.distributions.dependence import join
from ruinlib.distributions.joint import Joint
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.immutable import replaced
from ruinlib.numerics.collocation import FLOOR, Mesh
from ruinlib.numerics.fixed_point import on_two_meshes, refine, solve_adaptively
from ruinlib.numerics.quadrature import Function
from ruinlib.numerics.stepping import FEW_STEPS, iterate
from ruinlib.processes.counting import usual_arrivals, usual_spread
from ruinlib.processes.earnings import Discounting, Interest
from ruinlib.solvers.window import Window, initial_mesh

_Found = TypeVar("_Found")
_ROWS = 64  # in one product
_JUST_ABOVE = 0.02  # typical claims above 0


def claim_operator(mesh: Mesh, joint: Joint, index: float, sharp: Joint | None = None) -> Array:
    """For each component of the claims: the change in T that a claim brings, with T = 1 after ruin.

    If the claims are a thinned stand-in for `sharp` ones, those give the chance that a claim ruins.
    """
    operator, nodes = mesh.operator(joint.size), mesh.nodes
    reach = nodes - mesh.edges[0]
    tails = joint.tails(reach).T
    limits = np.c_[np.full_like(nodes, -math.inf), reach]
    least = np.minimum(1e-14 * joint.first.sf(np.maximum(nodes, 0)), 1e-20)
    for rows, claims, weights in joint.first.measure.rules(
        nodes[:, None] - mesh.edges, limits, least, signed=True
    ):
        mesh.add_changes(
            operator,
            rows,
            -claims,
            weights[..., None] * joint.weights(claims),
            partial(_power_decay, mesh, index),
        )
    if sharp and mesh.edges[0] == 0:
        projected = mesh.projected(
            lambda u: np.c_[sharp.tails(u), _atoms_excess(sharp.first, u)], sharp.first.breaks
        )
        step, tails, near = (
            projected[:, :-1] - tails.T,
            projected[:, :-1].T,
            _JUST_ABOVE * joint.first.typical_size,
        )
        kink = (projected[:, -1] - _atoms_excess(joint.first, nodes))[:, None] * sharp.weights(nodes) / near
        # What differs acts on the value and the slope of T at 0. Those are read a little above, past any thin layer.
        for capital, weights in (near, -2 * step - kink), (2 * near, step + kink):
            mesh.add_changes(
                operator, np.arange(mesh.count), capital - nodes[:, None], weights[:, None], np.zeros_like
            )
    _close(operator)
    operator[:, np.arange(mesh.count), np.arange(mesh.count)] -= tails
    operator[..., -1] = tails
    return operator


def _atoms_excess(law: Distribution, u: Array) -> Array:
    """What the atoms add to E (X - u)+."""
    points, masses = law.atoms
    first = np.searchsorted(points, u)
    amounts, chances = (
        np.append(np.cumsum(column[::-1])[::-1], 0)[first] for column in (points * masses, masses)
    )
    return amounts - u * chances


def growth_operator(
    mesh: Mesh,
    driver: Distribution,
    index: float,
    growth: Interest | Discounting,
    shares: Function,
    marks: Array,
) -> tuple[Array, Array]:
    """The change in T over a wait or a period, and its total weight, for each of the `shares` of the `driver`.

    The shares are smooth between the `marks`, and vanish beyond the last, which may be infinite.
    """
    size = shares(np.ones(1)).shape[-1]
    operator, masses = mesh.operator(size), np.zeros((size, mesh.count))
    cuts = np.c_[growth.driver_for(mesh.nodes[:, None], mesh.edges), np.tile(marks[:-1], (mesh.count, 1))]
    limits = np.tile([-math.inf, marks[-1]], (mesh.count, 1))
    # A rare discount factor can ruin by itself. A rare wait cannot.
    least = np.full(mesh.count, 1e-18) if growth.timed else np.minimum(1e-14 * mesh.sizes, 1e-18)
    for rows, drivers, weights in driver.measure.rules(cuts, limits, least, signed=True):
        weighted = weights[..., None] * shares(drivers)
        moves = growth.move(mesh.nodes[rows, None], drivers)
        masses += mesh.add_changes(operator, rows, moves, weighted, partial(_power_decay, mesh, index))
    _close(operator)
    return operator, masses


def then_claim(growing: Array, mass: Array, claiming: Array) -> Array:
    """Add to the change in T from growth, of the total weight `mass`, that from a claim at the grown capital."""
    for start in range(0, len(mass), _ROWS):
        rows = slice(start, start + _ROWS)
        moving = growing[rows, :-1].copy()
        # Added before the product, the weight cancels what leaves each node to the last digit.
        moving.reshape(-1)[start :: len(mass) + 1] += mass[rows]
        # Growth mostly stays near, so most of its matrix is empty.
        if len(reached := np.flatnonzero(moving.any(axis=0))):
            near = slice(reached[0], reached[-1] + 1)
            # A claim seldom leads upward, so the columns to the right are empty too, but for the last two.
            landed = slice(np.flatnonzero(claiming[near, :-2].any(axis=0)).max(initial=0) + 1)
            for columns in landed, slice(-2, None):
                growing[rows, columns] += moving[:, near] @ claiming[near, columns]
    return growing


def _power_decay(mesh: Mesh, index: float, x: Array) -> Array:
    return np.maximum(x / mesh.edges[-1], 1) ** -min(index, 50)


def _close(operator: Array) -> None:
    """Beyond the mesh, T is a multiple of its last value."""
    operator[..., -2] += operator[..., -1]
    operator[..., -1] = 0


@dataclass(frozen=True)
class GrowthEquation:
    """The claim and the driver of the growth have the law `joint`. T falls in the `window`, and later like x ** -index."""

    joint: Joint
    window: Window
    index: float
    crowd: int = CROWD  # more atoms than these are not followed one by one

    def kept(self, key: object, top: float, solve: Callable[[], _Found]) -> _Found:
        """The latest solution, if it reaches `top`. The search for a capital asks again and again, mostly for less."""
        latest = vars(self).setdefault("_latest", [None, 0, None])
        if latest[0] != key or top > latest[1]:
            latest[:] = key, top, solve()
        return latest[2]

    @property
    def crowded(self) -> bool:
        return len(self.joint.first.atoms[0]) > self.crowd

    def resolution(self, rtol: float) -> float:
        """For what relative error to refine a mesh. Atoms leave faint kinks without end, which are not worth chasing."""
        return RESOLUTION if self.crowded else RESOLUTION / 3 if self.rippled else rtol

    def aliasing(self, value: Array) -> Array:
        """The error from atoms that two meshes may share. It adds up over the claims that it takes to ruin."""
        each = BLUR / 2 if self.crowded and not self.joint.second.measure.pieces else self.rippled * 3e-6
        return each * abs(value) * np.minimum(1 - np.log(abs(value) + 1e-300) / 2, 10)

    @property
    def rippled(self) -> bool:
        return self.crowded or bool(len(self.joint.first.atoms[0]) and not len(self.joint.second.atoms[0]))

    @cached_property
    def thinned(self) -> Joint:
        if not self.crowded:
            return self.joint
        return replaced(self.joint, first=thinned(self.joint.first))

    def claiming(self, mesh: Mesh) -> Array:
        return claim_operator(mesh, self.thinned, self.index, self.joint if self.crowded else None)

    def solve(
        self,
        x: Array,
        growth: Interest | Discounting,
        steps: float = math.inf,
        survival: Function | None = None,
    ) -> Solved:
        """Ruin within a number of steps. Each may be weighted by the `survival` of its driver."""
        joint, window = self.thinned, self.window

        def shares(driver: Array) -> Array:
            return joint.shares(driver) * (survival(driver)[..., None] if survival else 1)

        @lru_cache(maxsize=1)
        def solved(mesh: Mesh) -> tuple[Array, Array]:
            """T with a step less to go, and the operator of a claim."""
            growing, masses = growth_operator(
                mesh, joint.second, self.index, growth, shares, np.array([math.inf])
            )
            claiming = self.claiming(mesh)
            operator = reduce(iadd, map(then_claim, growing, masses, claiming))
            if survival:
                operator[np.diag_indices(mesh.count)] -= 1 - masses.sum(axis=0)
            fixed = (
                mesh.conditions(
                    operator, mesh.wide(window.step), mesh.edges[1:] < window.centre - 2 * window.spread
                )
                if steps > FEW_STEPS
                else np.zeros(0, int)
            )
            if steps == math.inf:
                return mesh.solve(operator), claiming
            return iterate(mesh, operator, fixed, np.zeros(mesh.count), int(steps) - 1), claiming

        top, rtol = max(x[-1], joint.first.typical_size), 1e-5 if joint.size > 2 or self.crowded else 1e-6
        mesh, kinks = initial_mesh(joint.first, window, top, self.index, rtol)
        method = (
            "fixed-point equation by collocation"
            if steps == math.inf
            else "recursion over the periods, by collocation"
        )
        if not self.rippled and steps == math.inf:
            adapt = partial(solve_adaptively, lambda mesh: solved(mesh)[0], mesh, top, rtol, kinks)
            solution = self.kept((growth, survival), top, adapt)[0]
            return solution(x), solution.error(x), method
        if steps > 1:
            mesh = refine(lambda mesh: solved(mesh)[0], mesh, top, self.resolution(rtol))[1]
        # In a crowd of ripples two meshes may agree by chance at one level, so they are also compared a little below it.
        levels = np.outer([1, 0.93, 0.85] if self.crowded and steps == math.inf else [1], x)
        first_step = partial(self._first_step, levels.ravel(), growth, shares)
        answers = on_two_meshes(lambda mesh: first_step(mesh, *solved(mesh)), mesh, kinks, 2e-6)
        value, error = (column.reshape(levels.shape) for column in answers)
        nearby = (error[1:] / (abs(value[1:]) + FLOOR)).max(axis=0, initial=0) * abs(value[0])
        return value[0], np.maximum(error[0], nearby), method

    def _first_step(
        self,
        x: Array,
        growth: Interest | Discounting,
        shares: Function,
        mesh: Mesh,
        later: Array,
        claiming: Array,
    ) -> tuple[Array, Array]:
        """One step at the levels themselves, and with every atom. It puts back the ripples that the mesh cannot hold."""
        claims, value = self.joint.first, np.zeros_like(x)
        safe = 1 - mesh.interpolant(later)(_JUST_ABOVE * claims.typical_size * np.array([1, 2])) @ [2, -1]
        tails = (
            mesh.projected(self.joint.tails, claims.breaks) if self.crowded else self.joint.tails(mesh.nodes)
        )
        smooth = [mesh.interpolant(row) for row in later + claiming @ np.append(later, 1) - safe * tails.T]
        kinks = np.r_[mesh.edges, claims.breaks[claims.breaks > 0]]
        limits, least = np.tile([-math.inf, math.inf], (len(x), 1)), np.zeros(len(x))
        for rows, drivers, weights in self.joint.second.measure.rules(
            growth.driver_for(x[:, None], kinks), limits, least
        ):
            grown = x[rows, None] + growth.move(x[rows, None], drivers)
            after = np.stack(
                [part(grown) * _power_decay(mesh, self.index, grown) for part in smooth], axis=-1
            )
            after = ((after + safe * self.joint.tails(grown)) * shares(drivers)).sum(axis=-1)
            value += np.bincount(rows, (after * weights).sum(axis=1), len(x))
        return value, self.aliasing(value)


def pace_of(waits: Distribution) -> float:
    """The number of claims grows like this power of the time."""
    return min(waits.tail.index, 1) if waits.tail.known else 1


def steady_equation(
    claims: Distribution, waits: Distribution, premium: float, noise: float, horizon: float
) -> GrowthEquation:
    """For a capital that earns no interest. Its premium may have a Brownian `noise` of this variance."""
    index = (claims.tail.index if claims.tail.known else 1.25) - (horizon == math.inf) * pace_of(waits)
    if horizon == math.inf:
        # By about then the drift has outgrown the spread.
        wait = waits.capped(1e6 * waits.typical_size).mean()
        variance = (
            usual_spread(claims, 100) ** 2 + (premium * usual_spread(waits, 100)) ** 2 / 2
        ) / 100 + noise * wait
        horizon = wait * np.clip(variance / (premium * wait - claims.mean()) ** 2, 1, 1e9)
    count = usual_arrivals(waits, horizon)
    spread = math.hypot(usual_spread(claims, count), math.sqrt(noise * horizon))
    usual = claims.capped(10 * spread).floored(-10 * spread).mean() * count - premium * horizon
    window = Window(
        usual, spread, spread / math.sqrt(count + 1), balance=math.inf if usual > spread / 2 else 0
    )
    return GrowthEquation(join(None, claims, waits), window, index)
