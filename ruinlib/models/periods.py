"""One equation for every model that runs in independent periods, each with a peak loss and a net loss.

With T(x) the probability that a capital x is ever lost,

    T(x) = P(peak > x) + E[T(x - net loss); peak <= x].
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.blurred import BLUR
from ruinlib.distributions.discrete import Constant
from ruinlib.distributions.measure import Sampler
from ruinlib.distributions.mixture import Mixture
from ruinlib.errors import Array, AssumptionError
from ruinlib.immutable import Immutable
from ruinlib.models import lundberg
from ruinlib.models.base import Model, NoSolverError, Solved, whole_horizon
from ruinlib.numerics.fixed_point import Mesh, guided_edges, solve_adaptively
from ruinlib.numerics.piecewise import Solution
from ruinlib.numerics.quadrature import subdivide
from ruinlib.numerics.roots import convex_minimum
from ruinlib.simulation.path_sum import LAST_THINNING, CrudePeriods, Draw, GuidedPathSum, TiltedPathSum
from ruinlib.simulation.runner import Estimator

# Row numbers, net losses and weights: a quadrature rule for the periods that are survived.
Rule = tuple[np.ndarray, Array, Array]
_GRAVE = math.log(10)  # a net loss is grave if it multiplies the probability of ruin by more than 10


class Period(Immutable):
    """A gross loss with the given `law`, which is also the peak. Its shares `up` and `down` are kept."""

    def __init__(self, *, law: Distribution, up: float = 1, down: float = 1) -> None:
        self.law, self.up, self.down = law, up, down

    floor = 0.0  # below this capital ruin is immediate

    @property
    def peak(self) -> Distribution:
        """The law of the peak, or one with the same tail class and about the same size."""
        return self.law

    def ruin(self, capital: Array) -> Array:
        return np.where(capital < self.floor, 1, self.peak._tabled.sf(capital))

    def net(self, gross: Array) -> Array:
        return gross * np.where(gross > 0, self.up, self.down)

    @cached_property
    def net_loss(self) -> Distribution:
        rising = float(self.law.sf(0))
        if self.up == self.down or rising in (0, 1):
            return self.law * (self.up if rising else self.down)
        law = self.law._tabled
        parts = [law.between(low=0) * self.up, law.between(high=0) * self.down]
        return Mixture(parts, weights=[rising, 1 - rising])

    @cached_property
    def drift(self) -> float:
        """The mean net loss."""
        if self.up == self.down:
            return self.up * self.law.mean()
        # The gains are found directly, since the mean may be infinite.
        gains = (-self.law._tabled).stop_loss(0)
        return (self.up * self.law.stop_loss(0) if self.up else 0) - self.down * gains

    def _highest(self, capital: Array) -> Array:
        """The largest gross loss that can be survived."""
        return capital

    def rules(self, capital: Array, edges: Array) -> Iterator[Rule]:
        """Rules over the periods that each capital survives, cut where the capital would pass an edge."""
        least = np.minimum(1e-14 * self.ruin(capital), 1e-20)
        # Gains that leave the mesh far behind are all alike.
        deepest = -4 * (abs(edges).max() + abs(capital).max()) / self.down
        yield (
            np.arange(len(capital)),
            np.full((len(capital), 1), 2 * deepest * self.down),
            np.full((len(capital), 1), self.law.cdf(deepest)),
        )
        for low, high, share in (deepest, 0, self.down), (0, math.inf, self.up):
            cuts = (capital[:, None] - edges) / share if share else np.zeros((len(capital), 0))
            limits = np.c_[np.full_like(capital, low), np.clip(self._highest(capital), low, high)]
            floor = least if share > 0 and low == 0 else np.full_like(least, 1e-20)
            for rows, gross, weights in self.law._measure.rules(cuts, limits, floor):
                yield rows, gross * share, weights

    def _gross_draws(self, theta: float) -> Callable[[int, np.random.Generator], tuple[Array, Array | float]]:
        if theta == 0:
            return lambda size, rng: (self.law._sample(size, rng), 0.0)
        sampler = Sampler(self.law._measure, lambda gross: theta * self.net(gross), np.zeros(1))

        def draw(size: int, rng: np.random.Generator) -> tuple[Array, Array]:
            gross = sampler(size, rng)
            return gross, sampler.log_mass - theta * self.net(gross)

        return draw

    def _survives(self, capital: Array, gross: Array, rng: np.random.Generator) -> np.ndarray:
        return (gross <= capital) & (capital >= self.floor)

    def tilted(self, theta: float) -> Draw:
        gross_draws = self._gross_draws(theta)

        def draw(capital: Array, rng: np.random.Generator) -> tuple[Array, np.ndarray, Array | float]:
            gross, log_ratio = gross_draws(len(capital), rng)
            return self.net(gross), self._survives(capital, gross, rng), log_ratio

        return draw


class PeriodModel(Model):
    """Solves and simulates the equation of a `Period`. The horizon counts periods."""

    _period: Period
    _aim = 1e-9

    @property
    def _floor(self) -> float:  # type: ignore[override]
        return self._period.floor

    @cached_property
    def _scale(self) -> float:
        return self._period.peak._length

    def _checked_horizon(self, horizon: float) -> float:
        return whole_horizon(horizon)

    def _tolerance(self, horizon: float) -> float:
        return 1e-2 if self._crowded else 1e-4

    @property
    def _crowded(self) -> bool:
        """Whether the equation is solved for a blurred stand-in of a law with very many atoms."""
        return False

    def _certain(self, horizon: float) -> str | None:
        period = self._period
        if horizon < math.inf or (
            period.net_loss.support() == (0, 0) and period.peak.support()[1] < math.inf
        ):
            return None
        if math.isnan(period.drift) or (period.drift == -math.inf and period.peak.stop_loss(0) == math.inf):
            raise AssumptionError(
                "both gains and losses have an infinite mean, so there is no drift: use a finite horizon"
            )
        if period.drift >= -1e-13 * period.law._length:
            return f"there is no net profit (the mean net loss of a period is {max(period.drift, 0):g})"
        if period.peak.stop_loss(0) == math.inf:
            return "the peak loss of a period has an infinite mean"
        return None

    @cached_property
    def _root(self) -> float | None:
        """The adjustment coefficient of the net losses alone."""
        net_loss = self._period.net_loss
        if self._certain(math.inf) or not net_loss.tail.known:
            return None
        return lundberg.cramer_root(lambda s: float(net_loss.mgf(s)) - 1, net_loss)

    def _one_big_jump(self, x: Array) -> Array:
        """The heavy-tailed limit, which closes the equation beyond its mesh."""
        period = self._period
        area = period.peak.stop_loss(x)
        if period.net_loss.tail.kind == "regular" and period.law is not period.peak:
            area = area + period.net_loss.stop_loss(x)
        return np.minimum(area / -period.drift, 1) if period.drift < 0 else np.zeros_like(x)

    def _log_guide(self, x: Array) -> Array:
        guide = np.log(np.maximum(self._one_big_jump(x), self._period.peak._tabled.sf(x)) + 1e-320)
        return np.maximum(guide, -self._root * np.maximum(x, 0)) if self._root else guide

    def _operator(self, mesh: Mesh) -> Array:
        operator, ruin = mesh.operator()[0], self._period.ruin(mesh.nodes)
        operator[np.diag_indices(mesh.count)], operator[:, -1] = -ruin, ruin

        end = mesh.edges[-1]
        near, far = self._one_big_jump(np.array([end, 1.1 * end])) + 1e-320

        def outside(x: Array) -> Array:
            return np.where(
                x < mesh.edges[0], 1, near * np.maximum(x / end, 1) ** (math.log(far / near) / math.log(1.1))
            )

        for rows, loss, weights in self._period.rules(mesh.nodes, mesh.edges):
            mesh.add_changes(operator[None], rows, -loss, weights[..., None], outside)
        if mesh.widths[-1] > 1e3 * self._period.law._length:
            # So wide a panel would not feel its far end.
            operator[-1] = 0
            operator[-1, -2:] = 1, -outside(mesh.edges[-1:])[0]
        return mesh.join(operator)

    def _rough_points(self) -> tuple[Array, Array]:
        """Where T jumps, and where it has kinks, as far as they are few enough to list."""
        period = self._period
        jumps, kinks = period.peak.atoms[0], period.peak._breaks
        moves = period.net_loss._breaks
        if len(kinks) > 40 or len(moves) > 40:
            return jumps[:0], kinks[:0]
        for _ in range(8):
            more = np.union1d(
                jumps, np.add.outer(np.append(jumps, self._floor), period.net_loss.atoms[0]).round(12)
            )
            jumps = more[more > self._floor] if len(more) < 60 and np.isfinite(more).all() else jumps
        shifted = np.add.outer(np.append(kinks, self._floor), moves).ravel()
        return jumps, np.r_[jumps, kinks, shifted[np.isfinite(shifted)] if len(shifted) < 60 else []]

    @cached_property
    def _solution_up_to(self) -> Callable[[float], tuple[Solution, Mesh]]:
        @cache
        def solution(top: float) -> tuple[Solution, Mesh]:
            jumps, kinks = self._rough_points()
            peak = self._period.peak
            start = self._floor if self._floor > -math.inf else float(peak.ppf(1e-13))
            scale = min(self._scale, self._period.law._length)
            mesh = Mesh(
                guided_edges(self._log_guide, start, scale, top, kinks, self._aim), jumps, self._log_guide
            )
            return solve_adaptively(
                lambda mesh: mesh.solve(self._operator(mesh)), mesh, top, 1e-6 if self._crowded else self._aim
            )

        return lambda top: solution(self._rounded_up(top))

    def _tail_up_to(self, top: float) -> Solution:
        return self._solution_up_to(top)[0]

    def _solve(self, x: Array, horizon: float) -> Solved:
        if horizon < math.inf:
            raise NoSolverError(f"{type(self).__name__} is solved only at the infinite horizon: use simulate")
        solution = self._tail_up_to(x[-1])
        error = solution.error(x) + BLUR * self._crowded * solution(x)
        return solution(x), error, "fixed-point equation by collocation"

    def _partial_period(self, length: float) -> Period | None:
        return None

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        if method == "crude":
            return self._crude(x, horizon, Constant(0))
        theta = self._decay_rate(x[-1], horizon)
        if theta > 0 or horizon < math.inf:
            return TiltedPathSum(**self._run(horizon), x=x, start=Constant(0), tuning=np.array([theta]))
        return GuidedPathSum(**self._run(horizon), x=x, start=Constant(0), tuning=self._guide_table(x[-1]))

    def _run(self, horizon: float) -> dict[str, Any]:
        count, rest = (math.inf, 0.0) if horizon == math.inf else divmod(horizon, 1)
        return {"periods": self._period, "count": count, "last": self._partial_period(rest) if rest else None}

    def _crude(self, x: Array, horizon: float, start: Distribution) -> Estimator:
        horizon, late = (horizon, np.zeros_like(x)) if horizon < math.inf else self._crude_length(x)
        return CrudePeriods(**self._run(horizon), x=x, start=start, tuning=late)

    def _decay_rate(self, top: float, horizon: float) -> float:
        """The tilt under which no path is worth much more than the answer, or 0 if there is none."""
        peak, net_loss = self._period.peak, self._period.net_loss
        if not (peak.tail.known and net_loss.tail.known) or peak.tail.heavy or net_loss.tail.heavy:
            return 0.0
        reach = max(top, self._scale)
        steepest = peak.tail.abscissa
        if steepest == math.inf:
            near, far = peak.logsf([reach, 1.01 * reach]).clip(-1e300)
            steepest = float(np.nan_to_num((near - far) / (0.01 * reach))) or math.inf
        if horizon < math.inf:
            most = min(steepest, 0.95 * net_loss.tail.abscissa, 600 / reach)

            def log_bound(s: float) -> float:
                return horizon * max(math.log(net_loss.mgf(s)), 0) - s * reach if s <= most else math.inf

            return convex_minimum(log_bound, most / 2)
        theta = min(self._root or math.inf, steepest)
        if theta == math.inf:
            return 1 / reach
        return theta if theta == self._root or theta < 0.97 * net_loss.tail.abscissa else 0.0

    def _guide_table(self, top: float) -> Array:
        # As far as paths drift, or until ruin has become negligible.
        reach = top + np.geomspace(1, LAST_THINNING, 11) * min(-self._period.drift, 10 * self._scale) * 2
        matters = self._log_guide(reach) > self._log_guide(np.array([top])) - 12
        solution = self._tail_up_to(reach[matters].max(initial=reach[0]))
        edges = solution.polynomial.edges
        levels = subdivide(edges, 128 if len(edges) < 300 else 8)[:-1]
        logs = np.minimum.accumulate(np.log(np.clip(solution(levels), 1e-300, 1)))
        # Few capitals need the costly part, which is small and smooth.
        probes = levels[::8]
        lowest = np.interp(-logs - _GRAVE, -logs, levels, left=-1e300)
        grave, worth = (levels - lowest)[::8], np.zeros(len(probes))
        for rows, loss, weights in self._period.rules(
            probes, np.c_[np.tile(edges[:300], (len(probes), 1)), probes - grave]
        ):
            counted = loss[:, loss.shape[1] // 2] > grave[rows]
            after = probes[rows[counted], None] - loss[counted]
            worth += np.bincount(
                rows[counted],
                (weights[counted] * np.where(after < edges[0], 1, solution(after))).sum(axis=1),
                len(probes),
            )
        share = np.interp(levels, probes, np.log(np.maximum(worth, 1e-300)) - logs[::8])
        return np.array([levels, logs, np.interp(levels, probes, np.minimum(grave, 1e290)), logs + share])

    def _crude_length(self, x: Array) -> tuple[float, Array]:
        """How many periods to run, and about twice the chance of ruin after them, from a pilot and the solution."""
        rng, draw = np.random.default_rng(0), self._period.tilted(0)
        solution = self._tail_up_to(4 * x[-1] + 10 * self._scale)
        capital, alive, done = np.tile(x, 2000), np.ones(2000 * len(x), bool), 0
        while True:
            for _ in range(max(done // 4, 10)):
                loss, survives, _ = draw(capital, rng)
                capital, alive, done = capital - loss, alive & survives, done + 1
            late = 2 * (alive * np.clip(solution(capital), 0, 1)).reshape(-1, len(x)).mean(axis=0)
            if done >= 400 or (late < 1e-2 * np.maximum(solution(x), 1e-4)).all():
                return done, late
