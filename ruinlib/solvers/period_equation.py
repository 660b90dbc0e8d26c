"""One equation for every model that runs in independent periods, each with a peak loss and a net loss.

With T(x) the probability that a capital x is ever lost,

    T(x) = P(peak > x) + E[T(x - net loss); peak <= x].

Within a horizon, the right side is applied once for each period, starting from 0.
"""

import math
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from ruinlib.distributions.blurred import BLUR, RESOLUTION
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.numerics.atom_walk import walk_tail
from ruinlib.numerics.collocation import Mesh, past_kinks
from ruinlib.numerics.fixed_point import guided_edges, on_two_meshes, refine, solve_adaptively
from ruinlib.numerics.piecewise import Solution, rounded_up
from ruinlib.numerics.quadrature import Function
from ruinlib.numerics.stepping import FEW_STEPS, iterate
from ruinlib.solvers.exponents import cramer_root
from ruinlib.solvers.period import Period

_MOST_TRIPLINGS = 70
_MOST_OUTCOMES = 20_000
_ROUNDING = 2e-6  # of a law's mass


def _add_ruin(operator: Array, ruin: Array) -> None:
    operator[np.diag_indices(len(ruin))] -= ruin
    operator[:, -1] += ruin


class PeriodEquation:
    """For a `period`. If that is `crowded`, it is a blurred stand-in for the `sharp` one, which has very many atoms."""

    aim = 1e-9  # the relative error for which the mesh is refined
    rippled = False  # whether T has more kinks than a mesh can follow
    _sharing = 2.0  # levels share the solution up to the next power of this

    def __init__(self, period: Period, sharp: Period, crowded: bool, scale: float) -> None:
        self.period, self.sharp, self.crowded, self.scale = period, sharp, crowded, scale
        self._solved, self._values = cache(self._solve_up_to), lru_cache(maxsize=8)(self._values_within)
        self._tops: dict[float, float] = {}

    def solve(self, x: Array, horizon: float) -> Solved:
        if horizon == 1:
            return (value := self.sharp.ruin(x)), 1e-6 * value, "the tail of one period's peak"
        if (safe := x >= self._highest_ruined(horizon)).any():
            value, error, method = np.zeros_like(x), np.zeros_like(x), "no run of losses is so large"
            if not safe.all():
                value[~safe], error[~safe], method = self.solve(x[~safe], horizon)
            return value, error, method
        outcomes = self.sharp.outcomes()
        if outcomes and len(outcomes[0]) <= _MOST_OUTCOMES:
            return *walk_tail(*outcomes, self.root, x, horizon), "linear system on a lattice"
        method = "fixed-point equation" if horizon == math.inf else "recursion over the periods,"
        value, error = self._collocated(x, horizon - 1)
        return value, error + self._from_misfit(value, horizon), f"{method} by collocation"

    def _from_misfit(self, value: Array, horizon: float) -> Array | float:
        """The error from a law whose rules miss some of its mass. That shifts the drift, on which ruin depends."""
        if (misfit := self.period.law.measure.misfit) < _ROUNDING:
            return 0.0
        count = min(horizon, 1 + self.period.spread / (abs(self.period.drift) + 1e-300))
        return np.expm1(np.minimum(misfit * count * (1 + abs(np.log(abs(value) + 1e-300))), 50)) * abs(value)

    def _highest_ruined(self, horizon: float) -> float:
        if (peak := self.sharp.peak.support()[1]) == math.inf:
            return peak
        ends = np.array(self.sharp.law.support()).clip(-1e280, 1e280)
        return peak + (rise * np.ceil(horizon - 1) if (rise := self.sharp.net(ends).max()) > 0 else 0)

    def _collocated(self, x: Array, periods: float) -> tuple[Array, Array]:
        """Ruin in the first period or in so many more."""
        # The search for a capital overshoots, and then asks for less.
        if not x[-1] <= self._tops.get(periods, -math.inf) <= 8 * self._shared(x[-1]):
            self._tops[periods] = self._shared(x[-1])
        solution, mesh = self._solved(self._tops[periods], periods)
        closure = 3 * self._one_big_jump(mesh.edges[-1:]) ** 2 if periods == math.inf else 0
        if not (self.crowded or self.rippled):
            value, error = (
                self._one_more(solution, x) if periods < math.inf else (solution(x), solution.error(x))
            )
            return value, error + closure

        def answer(mesh: Mesh) -> tuple[Array, Array]:
            smooth = Solution(mesh.interpolant(self._values(periods, mesh)), np.full(len(mesh.widths), BLUR))
            ripple = partial(self.sharp.ripple, mesh, smooth) if self.crowded else None
            return self._one_more(replace(smooth, correction=ripple), x)

        value, error = on_two_meshes(answer, mesh, self._rough_points()[1], max(self.aim / 10, 2e-6))
        return value, error + closure

    def _one_more(self, later: Solution, x: Array) -> tuple[Array, Array]:
        """Ruin in the period or else `later`, and its error."""
        value, error = self.sharp.ruin(x), np.zeros_like(x)
        for rows, loss, weights in self.sharp.rules(x, later.polynomial.edges):
            after = x[rows, None] - loss
            ruined = after < later.polynomial.edges[0]
            value += np.bincount(rows, (weights * np.where(ruined, 1, later(after))).sum(axis=1), len(x))
            error += np.bincount(rows, (abs(weights) * ~ruined * later.error(after)).sum(axis=1), len(x))
        return value, error + 1e-8 * value

    def _shared(self, top: float) -> float:
        return rounded_up(top, self.scale, self._sharing)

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
        if "D" in period.net_loss.tail and period.law is not period.peak:
            area = area + period.net_loss.stop_loss(x)
        return np.minimum(area / -period.drift, 1) if period.drift < 0 else np.zeros_like(x)

    def _log_guide(self, x: Array) -> Array:
        guide = np.log(np.maximum(self._one_big_jump(x), self.period.peak.tabled.sf(x)) + 1e-320)
        return np.maximum(guide, -self.root * np.maximum(x, 0)) if self.root else guide

    def rough_capital(self, target: float) -> float:
        """About where the guide for ultimate ruin falls to the target, and at least twice the scale."""
        levels = self.scale * 2.0 ** np.arange(1, 40)
        return float(levels[min((self._log_guide(levels) > math.log(target)).sum(), len(levels) - 1)])

    def _changes(self, mesh: Mesh, outside: Function) -> tuple[Array, Array]:
        """What a survived period adds to T, with what comes from `outside` in the last column, and the chance of ruin."""
        operator = mesh.operator()
        if self.crowded:
            ruin, rules = self.period.on_mesh(mesh, self.sharp)
        else:
            ruin, rules = self.period.ruin(mesh.nodes), self.period.rules(mesh.nodes, mesh.edges)
        for rows, loss, weights in rules:
            mesh.add_changes(operator, rows, -loss, weights[..., None], outside)
        return operator[0], ruin

    def _operator(self, mesh: Mesh, smooth: bool = True) -> Array:
        end = mesh.edges[-1]
        near, far = self._one_big_jump(np.array([end, 1.1 * end])) + 1e-320

        def outside(x: Array) -> Array:
            return np.where(
                x < mesh.edges[0], 1, near * np.maximum(x / end, 1) ** (math.log(far / near) / math.log(1.1))
            )

        operator, ruin = self._changes(mesh, outside)
        _add_ruin(operator, ruin)
        if mesh.widths[-1] > 1e3 * self.period.law.typical_size:
            # So wide a panel would not feel its far end.
            operator[-1] = 0
            operator[-1, -2:] = 1, -outside(mesh.edges[-1:])[0]
        mesh.conditions(operator, mesh.wide(self.period.spread) if smooth else None)
        return operator

    def _values_within(self, periods: float, mesh: Mesh) -> Array:
        if periods == math.inf:
            return mesh.solve(self._operator(mesh))
        operator, ruin = self._changes(mesh, lambda x: 1.0 * (x < mesh.edges[0]))
        # Whatever leaves at the top keeps the last value.
        operator[:, -2] -= operator.sum(axis=1)
        _add_ruin(operator, ruin)
        start = self._in_part(mesh.nodes, periods % 1) if periods % 1 else ruin
        steps = math.ceil(periods) - 1
        fixed = (
            mesh.conditions(operator, mesh.wide(self.period.spread))
            if steps > FEW_STEPS
            else np.zeros(0, int)
        )
        return iterate(mesh, operator, fixed, start, steps)

    def _in_part(self, capital: Array, share: float) -> Array:
        """Ruin within a share of a period, if it is watched all the time."""
        raise NotImplementedError

    def _log_guide_within(self, periods: float, x: Array) -> Array:
        """The likeliest of one peak, of a run of equal losses, and of a normal law for the usual ones."""
        (losses, log_masses), x = self.period.sketch, np.maximum(x, 0)
        usual = np.clip(losses, *(self.period.spread * math.sqrt(periods + 1) * np.array([-2, 2])))
        mean = np.exp(log_masses) @ usual
        variance = np.exp(log_masses) @ (usual - mean) ** 2 + (1e-3 * self.scale) ** 2
        counts = np.geomspace(1, max(periods, 1), 8)[:, None]
        gaps = np.maximum(x - counts * mean, 0)
        normal = -(gaps**2) / (2 * counts * variance + gaps * math.sqrt(variance))
        run = counts * np.log(self.period.law.tabled.sf(x / counts / max(self.period.up, 1e-9)) + 1e-320)
        return np.maximum(np.maximum(normal, run).max(axis=0), np.log(self.period.peak.tabled.sf(x) + 1e-320))

    def _rough_points(self) -> tuple[Array, Array]:
        """Where T jumps, and where it has kinks, as far as they are few enough to list."""
        period = self.period
        jumps, kinks = period.peak.atoms[0], period.peak.breaks
        moves = period.net_loss.breaks
        if len(kinks) > 40 or len(moves) > 40:
            jumps = jumps if len(jumps) <= 40 else jumps[:0]
            return jumps, kinks if len(kinks) < 90 and not self.crowded else jumps
        for _ in range(8):
            more = np.union1d(
                jumps, np.add.outer(np.append(jumps, self.period.floor), period.net_loss.atoms[0])
            )
            more = more[np.diff(more, prepend=-np.inf) > 1e-12 * self.scale]
            jumps = more[more > self.period.floor] if len(more) < 60 and np.isfinite(more).all() else jumps
        shifted = np.add.outer(
            np.r_[kinks, self.period.floor, jumps if len(jumps) < 25 else []], moves
        ).ravel()
        return jumps, np.r_[jumps, kinks, shifted[np.isfinite(shifted)] if len(shifted) < 90 else []]

    def _solve_up_to(self, top: float, periods: float) -> tuple[Solution, Mesh]:
        (jumps, kinks), period, far = self._rough_points(), self.period, 0.0
        marks = past_kinks(kinks, period.spread)
        aim = max(self.aim, 1e-5 if self.crowded else 1e-7 if periods < math.inf or len(kinks) > 6 else 0)
        guide = self._log_guide if periods == math.inf else partial(self._log_guide_within, periods)
        if periods == math.inf:
            # The formula that closes the mesh is off by about its own square.
            ends = top * 3.0 ** np.arange(_MOST_TRIPLINGS)
            wanted = guide(ends[:1]) + math.log(max(self.aim, 1e-7) / 10)
            far = ends[min(int(np.sum(2 * guide(ends) > wanted)), len(ends) - 1)]
        elif 0 < period.drift < math.inf:
            # With a mean loss, a front moves out through the capitals, and widens as it goes.
            roots = np.arange(0, math.sqrt(periods), 2 * period.spread / period.drift)
            marks = np.r_[marks, period.drift * roots[:: len(roots) // 100 + 1] ** 2]
        start = period.floor if period.floor > -math.inf else float(period.peak.ppf(1e-13))
        edges = guided_edges(guide, start, min(self.scale, period.law.typical_size), top, marks, aim, far)
        values_on, mesh = partial(self._values, periods), Mesh(edges, jumps, guide)
        return (
            refine(values_on, mesh, top, RESOLUTION)
            if self.crowded or self.rippled
            else solve_adaptively(values_on, mesh, top, aim, kinks)
        )

    def _tail_up_to(self, top: float) -> Solution:
        return self._solved(self._shared(top), math.inf)[0]
