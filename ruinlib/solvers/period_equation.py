"""One equation for every model that runs in independent periods, each with a peak loss and a net loss.

With T(x) the probability that a capital x is ever lost,

    T(x) = P(peak > x) + E[T(x - net loss); peak <= x].
"""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from ruinlib.distributions.blurred import BLUR
from ruinlib.errors import Array, NoSolverError
from ruinlib.estimate import Solved
from ruinlib.numerics.atom_walk import walk_tail
from ruinlib.numerics.fixed_point import Mesh, guided_edges, past_kinks, solve_adaptively
from ruinlib.numerics.piecewise import Solution, rounded_up
from ruinlib.solvers.exponents import cramer_root
from ruinlib.solvers.period import Period

_MOST_TRIPLINGS = 70
_MOST_OUTCOMES = 2500


class PeriodEquation:
    """For a `period`. If that is `crowded`, it is a blurred stand-in for the `sharp` one, which has very many atoms."""

    aim = 1e-9  # the relative error for which the mesh is refined
    _sharing = 2.0  # levels share the solution up to the next power of this

    def __init__(self, period: Period, sharp: Period, crowded: bool, scale: float) -> None:
        self.period, self.sharp, self.crowded, self.scale = period, sharp, crowded, scale

    def solve(self, x: Array, horizon: float) -> Solved:
        if horizon < math.inf:
            raise NoSolverError("this model is solved only at the infinite horizon: use simulate")
        if (outcomes := self.sharp.outcomes()) is not None and len(outcomes[0]) <= _MOST_OUTCOMES:
            return *walk_tail(*outcomes, self.root, x), "linear system on a lattice"
        solution = self._tail_up_to(x[-1])
        closure = 3 * self._one_big_jump(solution.polynomial.edges[-1:]) ** 2
        value, error = solution(x), solution.error(x) + closure
        if self.crowded and len((period := self.sharp).peak.atoms[0]):
            # One more period, with the real atoms, puts back the steps that blurring took out.
            blurred_value, value = value, period.ruin(x)
            for rows, loss, weights in period.rules(x, solution.polynomial.edges):
                after = x[rows, None] - loss
                later = np.where(after < self.period.floor, 1, solution(after))
                value += np.bincount(rows, (weights * later).sum(axis=1), len(x))
            error += abs(value - blurred_value) / 2
        return value, error + BLUR * self.crowded * value, "fixed-point equation by collocation"

    @cached_property
    def root(self) -> float | None:
        """The adjustment coefficient of the net losses alone."""
        net_loss = self.period.net_loss
        if not self.period.drift < -1e-13 * self.period.law.typical_size or not net_loss.tail.known:
            return None
        return cramer_root(lambda s: float(net_loss.mgf(s)) - 1, net_loss)

    def _one_big_jump(self, x: Array) -> Array:
        """The heavy-tailed limit, which closes the equation beyond its mesh."""
        period = self.period
        area = period.peak.stop_loss(x)
        if period.net_loss.tail.kind == "regular" and period.law is not period.peak:
            area = area + period.net_loss.stop_loss(x)
        return np.minimum(area / -period.drift, 1) if period.drift < 0 else np.zeros_like(x)

    def _log_guide(self, x: Array) -> Array:
        guide = np.log(np.maximum(self._one_big_jump(x), self.period.peak.tabled.sf(x)) + 1e-320)
        return np.maximum(guide, -self.root * np.maximum(x, 0)) if self.root else guide

    def _operator(self, mesh: Mesh, smooth: bool = True) -> Array:
        operator, ruin = mesh.operator()[0], self.period.ruin(mesh.nodes)
        operator[np.diag_indices(mesh.count)], operator[:, -1] = -ruin, ruin

        end = mesh.edges[-1]
        near, far = self._one_big_jump(np.array([end, 1.1 * end])) + 1e-320

        def outside(x: Array) -> Array:
            return np.where(
                x < mesh.edges[0], 1, near * np.maximum(x / end, 1) ** (math.log(far / near) / math.log(1.1))
            )

        for rows, loss, weights in self.period.rules(mesh.nodes, mesh.edges):
            mesh.add_changes(operator[None], rows, -loss, weights[..., None], outside)
        if mesh.widths[-1] > 1e3 * self.period.law.typical_size:
            # So wide a panel would not feel its far end.
            operator[-1] = 0
            operator[-1, -2:] = 1, -outside(mesh.edges[-1:])[0]
        mesh.conditions(operator, mesh.wide(self.period.spread) if smooth else None)
        return operator

    def _rough_points(self) -> tuple[Array, Array]:
        """Where T jumps, and where it has kinks, as far as they are few enough to list."""
        period = self.period
        jumps, kinks = period.peak.atoms[0], period.peak.breaks
        moves = period.net_loss.breaks
        if len(kinks) > 40 or len(moves) > 40:
            jumps = jumps if len(jumps) <= 40 else jumps[:0]
            return jumps, kinks if len(kinks) < 90 else jumps
        for _ in range(8):
            more = np.union1d(
                jumps, np.add.outer(np.append(jumps, self.period.floor), period.net_loss.atoms[0])
            )
            more = more[np.diff(more, prepend=-np.inf) > 1e-12 * self.scale]
            jumps = more[more > self.period.floor] if len(more) < 60 and np.isfinite(more).all() else jumps
        shifted = np.add.outer(np.append(kinks, self.period.floor), moves).ravel()
        return jumps, np.r_[jumps, kinks, shifted[np.isfinite(shifted)] if len(shifted) < 60 else []]

    @cached_property
    def _solution_up_to(self) -> Callable[[float], tuple[Solution, Mesh]]:
        @cache
        def solution(top: float) -> tuple[Solution, Mesh]:
            jumps, kinks = self._rough_points()
            peak = self.period.peak
            start = self.period.floor if self.period.floor > -math.inf else float(peak.ppf(1e-13))
            scale = min(self.scale, self.period.law.typical_size)
            # The formula that closes the mesh is off by about its own square.
            ends = top * 3.0 ** np.arange(_MOST_TRIPLINGS)
            wanted = self._log_guide(ends[:1]) + math.log(max(self.aim, 1e-7) / 10)
            far = ends[min(int(np.sum(2 * self._log_guide(ends) > wanted)), len(ends) - 1)]
            edges = guided_edges(
                self._log_guide, start, scale, top, past_kinks(kinks, self.period.spread), self.aim, far
            )
            mesh = Mesh(edges, jumps, self._log_guide)
            return solve_adaptively(
                lambda mesh: mesh.solve(self._operator(mesh)),
                mesh,
                top,
                1e-6 if self.crowded else self.aim,
                kinks,
            )

        return lambda top: solution(rounded_up(top, self.scale, self._sharing))

    def _tail_up_to(self, top: float) -> Solution:
        return self._solution_up_to(top)[0]
