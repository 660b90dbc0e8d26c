"""One equation for every model that runs in independent periods, each with a peak loss and a net loss.

With T(x) the probability that a capital x is ever lost,

    T(x) = P(peak > x) + E[T(x - net loss); peak <= x].
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.blurred import BLUR
from ruinlib.distributions.dependence import join
from ruinlib.distributions.discrete import Constant
from ruinlib.distributions.mixture import Mixture
from ruinlib.errors import Array, AssumptionError
from ruinlib.immutable import Immutable, replaced
from ruinlib.models import lundberg
from ruinlib.models.base import Model, NoSolverError, Solved, whole_horizon
from ruinlib.models.growth import Interest
from ruinlib.numerics.atom_walk import walk_tail
from ruinlib.numerics.fixed_point import Mesh, guided_edges, past_kinks, solve_adaptively
from ruinlib.numerics.piecewise import Solution
from ruinlib.simulation.crude import CrudeSteps
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.steps import Motion
from ruinlib.simulation.strides import Strides

# Row numbers, net losses and weights: a quadrature rule for the periods that are survived.
Rule = tuple[np.ndarray, Array, Array]
_UNKNOWN_INDEX = 1.25  # a tail of unknown class is simulated as if it were this heavy
_MOST_TRIPLINGS = 70
_MOST_OUTCOMES = 2500
_CRUDE_PERIODS = 500  # about how long an endless crude path is followed, at most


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
        return np.where(capital < self.floor, 1, self.peak.tabled.sf(capital))

    def net(self, gross: Array) -> Array:
        return gross * np.where(gross > 0, self.up, self.down)

    @cached_property
    def net_loss(self) -> Distribution:
        rising = float(self.law.sf(0))
        if self.up == self.down or rising in (0, 1):
            return self.law * (self.up if rising else self.down)
        law = self.law.tabled
        parts = [law.between(low=0) * self.up, law.between(high=0) * self.down]
        return Mixture(parts, weights=[rising, 1 - rising])

    @cached_property
    def drift(self) -> float:
        """The mean net loss."""
        if self.up == self.down:
            return self.up * self.law.mean()
        # The gains are found directly, since the mean may be infinite.
        gains = (-self.law.tabled).stop_loss(0)
        return (self.up * self.law.stop_loss(0) if self.up else 0) - self.down * gains

    @cached_property
    def sketch(self) -> tuple[Array, Array]:
        """Net losses and the logs of their masses, which give a moment to a few digits."""
        points, log_masses = self.law.measure.sketch()
        return self.net(points), log_masses - special.logsumexp(log_masses)

    @cached_property
    def spread(self) -> float:
        """The size of a usual net loss or gain."""
        losses, log_masses = self.sketch
        order = np.argsort(abs(losses))
        usual = abs(losses)[order[np.searchsorted(np.cumsum(np.exp(log_masses[order])), 0.9)]]
        return float(usual) or self.law.typical_size

    def outcomes(self) -> tuple[Array, Array, Array] | None:
        """The peaks, the net losses and their probabilities, if there are finitely many."""
        points, masses = self.law.atoms
        return None if self.law.measure.pieces else (points, self.net(points), masses)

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
            for rows, gross, weights in self.law.measure.rules(cuts, limits, floor):
                yield rows, gross * share, weights


class PeriodModel(Model):
    """Solves and simulates the equation of a `Period`. The horizon counts periods."""

    _period: Period
    _aim = 1e-9
    _estimators: tuple[type[Strides], type[CrudeSteps]] = Strides, CrudeSteps

    @property
    def _floor(self) -> float:  # type: ignore[override]
        return self._period.floor

    @cached_property
    def _scale(self) -> float:
        return self._period.peak.typical_size

    @property
    def _may_tie(self) -> bool:
        return bool(len(self._sharp_period.peak.atoms[0]))

    def _checked_horizon(self, horizon: float) -> float:
        return whole_horizon(horizon)

    def _tolerance(self, horizon: float) -> float:
        return 1e-2 if self._crowded else 1e-4

    @property
    def _crowded(self) -> bool:
        """Whether the equation is solved for a blurred stand-in of a law with very many atoms."""
        return False

    @property
    def _sharp_period(self) -> Period:
        """The period with none of its atoms blurred."""
        return self._period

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
        if period.drift >= -1e-13 * period.law.typical_size:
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
        guide = np.log(np.maximum(self._one_big_jump(x), self._period.peak.tabled.sf(x)) + 1e-320)
        return np.maximum(guide, -self._root * np.maximum(x, 0)) if self._root else guide

    def _operator(self, mesh: Mesh, smooth: bool = True) -> Array:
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
        if mesh.widths[-1] > 1e3 * self._period.law.typical_size:
            # So wide a panel would not feel its far end.
            operator[-1] = 0
            operator[-1, -2:] = 1, -outside(mesh.edges[-1:])[0]
        mesh.conditions(operator, mesh.wide(self._period.spread) if smooth else None)
        return operator

    def _rough_points(self) -> tuple[Array, Array]:
        """Where T jumps, and where it has kinks, as far as they are few enough to list."""
        period = self._period
        jumps, kinks = period.peak.atoms[0], period.peak.breaks
        moves = period.net_loss.breaks
        if len(kinks) > 40 or len(moves) > 40:
            jumps = jumps if len(jumps) <= 40 else jumps[:0]
            return jumps, kinks if len(kinks) < 90 else jumps
        for _ in range(8):
            more = np.union1d(jumps, np.add.outer(np.append(jumps, self._floor), period.net_loss.atoms[0]))
            more = more[np.diff(more, prepend=-np.inf) > 1e-12 * self._scale]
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
            scale = min(self._scale, self._period.law.typical_size)
            # The formula that closes the mesh is off by about its own square.
            ends = top * 3.0 ** np.arange(_MOST_TRIPLINGS)
            wanted = self._log_guide(ends[:1]) + math.log(max(self._aim, 1e-7) / 10)
            far = ends[min(int(np.sum(2 * self._log_guide(ends) > wanted)), len(ends) - 1)]
            edges = guided_edges(
                self._log_guide, start, scale, top, past_kinks(kinks, self._period.spread), self._aim, far
            )
            mesh = Mesh(edges, jumps, self._log_guide)
            return solve_adaptively(
                lambda mesh: mesh.solve(self._operator(mesh)),
                mesh,
                top,
                1e-6 if self._crowded else self._aim,
                kinks,
            )

        return lambda top: solution(self._rounded_up(top))

    def _tail_up_to(self, top: float) -> Solution:
        return self._solution_up_to(top)[0]

    def _solve(self, x: Array, horizon: float) -> Solved:
        if horizon < math.inf:
            raise NoSolverError(f"{type(self).__name__} is solved only at the infinite horizon: use simulate")
        if (outcomes := self._sharp_period.outcomes()) is not None and len(outcomes[0]) <= _MOST_OUTCOMES:
            return *walk_tail(*outcomes, self._root, x), "linear system on a lattice"
        solution = self._tail_up_to(x[-1])
        closure = 3 * self._one_big_jump(solution.polynomial.edges[-1:]) ** 2
        value, error = solution(x), solution.error(x) + closure
        if self._crowded and len((period := self._sharp_period).peak.atoms[0]):
            # One more period, with the real atoms, puts back the steps that blurring took out.
            blurred_value, value = value, period.ruin(x)
            for rows, loss, weights in period.rules(x, solution.polynomial.edges):
                after = x[rows, None] - loss
                later = np.where(after < self._floor, 1, solution(after))
                value += np.bincount(rows, (weights * later).sum(axis=1), len(x))
            error += abs(value - blurred_value) / 2
        return value, error + BLUR * self._crowded * value, "fixed-point equation by collocation"

    @property
    def _motion(self) -> Motion:
        """The period as a step for simulation, from the model's own laws and never a blurred one."""
        period = self._sharp_period
        return replaced(steady(period.law, Constant(1), 0), up=period.up, down=period.down)

    def _decay_power(self, horizon: float) -> float:
        """The power at which ruin decays at the slowest. Over an endless horizon it is 1 less than the tail's."""
        tails = self._period.peak.tail, self._period.net_loss.tail
        index = min(tail.index if tail.known else _UNKNOWN_INDEX for tail in tails)
        return index - 1 if horizon == math.inf else index

    def _wander(self, horizon: float) -> float:
        """About how far the losses stray, within the horizon and before their drift takes over."""
        (losses, log_masses), drift, reach = self._period.sketch, self._period.drift, self._scale
        for _ in range(8):
            usual, masses = np.clip(losses, -4 * reach, 4 * reach), np.exp(log_masses)
            variance = float(masses @ (usual - masses @ usual) ** 2) + (1e-6 * self._scale) ** 2
            reach = self._scale + 3 * min(math.sqrt(variance * horizon), variance / max(-drift, 1e-300))
        return reach

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        return self._in_steps(x, horizon, method, Constant(0))

    def _in_steps(self, x: Array, horizon: float, method: str, start: Distribution) -> Estimator:
        shared: dict[str, Any] = {"motion": self._motion, "horizon": horizon, "x": x, "start": start}
        if method != "crude":
            return self._estimators[0](**shared, index=self._decay_power(horizon), bulk=self._wander(horizon))
        if horizon < math.inf:
            return self._estimators[1](**shared, length=horizon)
        profit, nearest = -self._period.drift, max(x[-1], 0) + self._wander(horizon)
        safe, late = self._safe_capital(x, nearest + _CRUDE_PERIODS * min(profit, 1e6 * self._scale))
        return self._estimators[1](**shared, length=(safe - x[0]) / profit + 1, safe=safe, late=late)


def steady(claims: Distribution, waits: Distribution, premium: float) -> Motion:
    """Claims after waits, against a premium and with no interest."""
    return Motion(joint=join(None, claims, waits), earnings=Interest(interest=0, premium=premium))
