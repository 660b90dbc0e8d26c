"""Ruin of a capital that grows over a wait or a period, and then pays a claim.

T(x) = E T(x grown, less the claim), with T = 1 below 0.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ruinlib.distributions.blurred import BLUR, CROWD, blurred
from ruinlib.distributions.joint import Joint
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.immutable import replaced
from ruinlib.numerics.fixed_point import Mesh, solve_adaptively
from ruinlib.numerics.quadrature import Function
from ruinlib.processes.earnings import Discounting, Interest
from ruinlib.solvers.window import Window, initial_mesh


def claim_operator(mesh: Mesh, joint: Joint, index: float) -> Array:
    """For each component of the claims: the change in T that a claim brings, with T = 1 after ruin."""
    operator, nodes = mesh.operator(joint.size), mesh.nodes
    reach = nodes - mesh.edges[0]
    tails = joint.tails(reach).T
    limits = np.c_[np.full_like(nodes, -math.inf), reach]
    least = np.minimum(1e-14 * joint.first.sf(np.maximum(nodes, 0)), 1e-20)
    for rows, claims, weights in joint.first.measure.rules(nodes[:, None] - mesh.edges, limits, least):
        mesh.add_changes(
            operator,
            rows,
            -claims,
            weights[..., None] * joint.weights(claims),
            partial(_power_decay, mesh, index),
        )
    _close(operator)
    operator[:, np.arange(mesh.count), np.arange(mesh.count)] -= tails
    operator[..., -1] = tails
    return operator


def _growth_operator(
    mesh: Mesh, joint: Joint, index: float, growth: Interest | Discounting, survival: Function | None
) -> tuple[Array, Array]:
    """For each component: the change in T over a wait or a period, and the total weight of that component."""
    operator, masses = mesh.operator(joint.size), np.zeros((joint.size, mesh.count))
    cuts = growth.driver_for(mesh.nodes[:, None], mesh.edges)
    limits = np.tile([-math.inf, math.inf], (mesh.count, 1))
    # A rare discount factor can ruin by itself. A rare wait cannot.
    least = np.full(mesh.count, 1e-18) if growth.timed else np.minimum(1e-14 * mesh.sizes, 1e-18)
    for rows, drivers, weights in joint.second.measure.rules(cuts, limits, least):
        shares = (weights * (survival(drivers) if survival else 1))[..., None] * joint.shares(drivers)
        moves = growth.move(mesh.nodes[rows, None], drivers)
        mesh.add_changes(operator, rows, moves, shares, partial(_power_decay, mesh, index))
        np.add.at(masses.T, rows, shares.sum(axis=1))
    _close(operator)
    return operator, masses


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

    @property
    def crowded(self) -> bool:
        return len(self.joint.first.atoms[0]) > CROWD

    def for_ever(self, x: Array, growth: Interest | Discounting, survival: Function | None = None) -> Solved:
        """T(x) = E T(x grown, less a claim). Each step may be weighted by the `survival` of its driver."""
        joint, window = self.blurred, self.window
        rtol = 1e-5 if self.crowded or self.joint.size > 2 else 1e-6

        def values_on(mesh: Mesh) -> Array:
            growing, masses = _growth_operator(mesh, joint, self.index, growth, survival)
            claiming = claim_operator(mesh, joint, self.index)
            # The change from growth, and then that from a claim at the grown capital.
            operator = growing.sum(axis=0) + sum(
                (grow[:, :-1] + np.diag(mass)) @ claim
                for grow, mass, claim in zip(growing, masses, claiming, strict=True)
            )
            if survival:
                operator[np.diag_indices(mesh.count)] -= 1 - masses.sum(axis=0)
            mesh.conditions(operator, mesh.wide(window.step), window.centre - 2 * window.spread)
            return mesh.solve(operator)

        top = max(x[-1], self.joint.first.typical_size)
        mesh, kinks = initial_mesh(joint.first, window, top, self.index, rtol)
        solution, _ = solve_adaptively(values_on, mesh, top, rtol, kinks)
        solved = solution(x), solution.error(x), "fixed-point equation by collocation"
        return self.unblurred(x, solved, growth, 0 if survival else 1 - float(solution(np.zeros(1))[0]))

    @cached_property
    def blurred(self) -> Joint:
        if not self.crowded:
            return self.joint
        return replaced(self.joint, first=blurred(self.joint.first), resolution=BLUR / 10)

    def unblurred(
        self, x: Array, solved: Solved, growth: Interest | Discounting, safe_at_zero: float
    ) -> Solved:
        """Put back what blurring did to the chance that the first claim ruins. Later ones are averaged."""
        if not self.crowded:
            return solved
        joint, (value, error, method), change = self.joint, solved, np.zeros_like(x)
        kinks = np.r_[joint.first.atoms[0], self.blurred.first.breaks]
        cuts = growth.driver_for(x[:, None], kinks[kinks > 0])
        for rows, drivers, weights in joint.second.measure.rules(
            cuts, np.tile([-math.inf, math.inf], (len(x), 1)), 1e-12 * value
        ):
            grown = x[rows, None] + growth.move(x[rows, None], drivers)
            sharp, blurry = (
                (law.tails(grown) * law.shares(drivers)).sum(axis=-1) for law in (joint, self.blurred)
            )
            change += np.bincount(rows, ((sharp - blurry) * weights).sum(axis=1), len(x))
        return value + safe_at_zero * change, error + BLUR * value + abs(change) / 2, method
