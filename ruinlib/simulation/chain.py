"""A capital that grows between claims, and a rough picture of its probability of ruin.

The picture comes from a coarse recursion on a grid. It tells a crude simulation when a path is safe, and
steers the guided one.
"""

import math
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from ruinlib.distributions.joint import Joint
from ruinlib.errors import Array
from ruinlib.simulation.runner import Estimator

_SCENARIOS = 32
_NEVER = -750.0  # a log probability below the range of floats


class Environment(Protocol):
    """What happens to a capital between claims. Its driver, a wait or a discount factor, is the joint's second law."""

    timed: bool  # whether the driver is a wait, which is risky when it is small
    random: bool  # whether more than the driver decides the growth

    def grow(self, driver: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The factor on the capital, and the income added to it."""


def cell_edges(step: float, growth: float, depth: float) -> Array:
    """Tail probabilities from 1 down to 0: even in the bulk, then falling geometrically to exp(-depth)."""
    logs = [1.0]
    while logs[-1] < depth:
        logs.append(logs[-1] + max(step, growth * logs[-1]))
    return np.r_[1, 0.999, 0.99, 0.96, np.linspace(0.9, 0.45, round(1.6 / step)), np.exp(-np.array(logs)), 0]


def cell_middles(edges: Array) -> Array:
    """The middle of each cell on a log scale, and half of the last."""
    return np.sqrt(edges[:-1] * np.maximum(edges[1:], edges[:-1] / 4))


def log_sum(logs: Array) -> Array:
    top = logs.max(axis=-1)
    return top + np.log(np.exp(np.maximum(logs - top[..., None], -50)).sum(axis=-1))


class Chain(Estimator):
    """A capital, grown by the `environment` and hit by claims. With `terminal`, only its sign at the end counts."""

    def __init__(
        self,
        *,
        joint: Joint,
        environment: Environment,
        horizon: float,
        x: Array,
        index: float,
        terminal: bool,
        scale: float,
    ) -> None:
        self.joint, self.environment, self.horizon, self.x = joint, environment, horizon, x
        self.index, self.terminal, self.scale = index, terminal, scale

    def _driver(self, risk: Array) -> Array:
        """The driver that is exceeded in riskiness with the probability `risk`."""
        return self.joint.second._quick_isf(1 - risk if self.environment.timed else risk)

    @cached_property
    def _driver_edges(self) -> Array:
        unbounded = not self.environment.timed and self.joint.second.support()[1] == math.inf
        return cell_edges(0.3, 0.03, 280 if unbounded else 14)

    @cached_property
    def _scenarios(self) -> tuple[Array, Array, Array]:
        """For each cell of the driver: its middle, and the factors and incomes that may follow."""
        drivers = self._driver((self._driver_edges[:-1] + self._driver_edges[1:]) / 2)
        count = _SCENARIOS if self.environment.random else 1
        drawn = self.environment.grow(np.repeat(drivers, 40 * count), np.random.default_rng(0))
        factor, income = (values.reshape(len(drivers), -1) for values in drawn)
        quantiles = np.argsort(factor, axis=1)[:, 20::40]
        return drivers, np.take_along_axis(factor, quantiles, 1), np.take_along_axis(income, quantiles, 1)

    def _axis(self, capital: Array) -> Array:
        """The coordinate in which the log of the probability is nearly straight."""
        return capital if self._straight else np.arcsinh(capital / self.joint.first._length)

    @cached_property
    def _straight(self) -> bool:
        return self.index == math.inf and self.joint.first.tail.known and not self.joint.first.tail.heavy

    @cached_property
    def _periods(self) -> Array:
        """The lower ends of the classes of remaining time."""
        if self.horizon == math.inf:
            return np.zeros(1)
        if self.environment.timed:
            return self.horizon * np.linspace(0, 1, 13)[:-1] ** 1.5
        return np.unique(np.geomspace(1, self.horizon, 40).round()) - 1

    @cached_property
    def _grid(self) -> Array:
        """The capitals at which the picture is drawn."""
        unit = self.joint.first._length
        top = max(self.x[-1], self.scale) * 10 ** min(8 / min(self.index, 4), 100)
        return unit * np.sinh(np.linspace(0, math.asinh(top / unit), 220))

    def _by_claim_count(self, most: float) -> Array:
        """The rough log probability of ruin within 0, 1, ... claims, up to `most` or until it has settled."""
        claims, grid, axis = self.joint.first, self._grid, self._axis(self._grid)
        _, factor, income = self._scenarios
        edges = cell_edges(0.2, 0.04, 680)
        after_claim = grid[:, None] - claims._quick_isf(cell_middles(edges))
        log_survived = np.where(after_claim >= 0, np.log(-np.diff(edges)), -1e4)
        log_ruined = np.maximum(claims.logsf(grid), -700)
        log_drivers = np.log(-np.diff(self._driver_edges) / factor.shape[1])[:, None]
        paid = self._axis(after_claim)
        grown = self._axis(np.minimum(grid[:, None, None] * factor + income, 1e290))

        history = [np.full(len(grid), _NEVER)]
        watched = np.searchsorted(grid, self.x[-1]) + 3
        while len(history) <= min(most, 3000):
            before_claim = np.logaddexp(
                log_ruined, log_sum(np.interp(paid, axis, history[-1]) + log_survived)
            )
            terms = np.interp(grown, axis, before_claim, right=_NEVER) + log_drivers
            history.append(np.minimum(log_sum(terms.reshape(len(grid), -1)), 0))
            if len(history) > 20 and (history[-1] - history[-2])[:watched].max() < 0.03 / len(history):
                break
        return np.array(history)

    @cached_property
    def _picture(self) -> Array:
        """The rough log probability of ruin on the grid, for each class of remaining time."""
        if self.horizon == math.inf:
            return self._by_claim_count(math.inf)[-1:]
        if not self.environment.timed:
            values = self._by_claim_count(self.horizon)
            return values[np.minimum(self._periods.astype(int), len(values) - 1)]
        # The number of claims still to come is taken to be Poisson.
        usual = self.horizon / self.joint.second.capped(self.horizon).mean()
        counts = np.arange(int(usual + (8 * math.sqrt(usual) + 30)))
        values = self._by_claim_count(len(counts))
        middles = (self._periods + np.append(self._periods[1:], self.horizon))[:, None] / 2
        means = middles * usual / self.horizon
        log_chances = special.xlogy(counts, means) - means - special.gammaln(counts + 1)
        given_count = values[np.minimum(counts, len(values) - 1)]
        return np.array([log_sum((row[:, None] + given_count).T) for row in log_chances])

    def _value(self, period: int, capital: Array) -> Array:
        """The picture, read at any capital."""
        value = np.interp(self._axis(capital), self._axis(self._grid), self._picture[period], right=_NEVER)
        return np.where(capital < 0, 0, value)

    def _safe(self, level: float, depth: float) -> float:
        """A capital from which ruin is `depth` times as likely as from `level`, or less."""
        if self.horizon < math.inf:
            return math.inf
        place = np.searchsorted(-self._picture[-1], -self._value(-1, np.array(level)) - math.log(depth))
        return float(self._grid[min(int(place), len(self._grid) - 1)])

    @property
    def _doom(self) -> float:
        """The capital below which a path counts as ruined for good."""
        if not self.terminal:
            return 0.0
        return -self.scale * 10 ** min(5 / min(self.index, 5), 100) if self.horizon == math.inf else -math.inf

    def _advance(
        self, clock: Array, driver: Array, rng: np.random.Generator
    ) -> tuple[Array, np.ndarray, Array, Array]:
        """The time of the next claim, whether it is too late to count, and the factor and income until then."""
        timed = self.environment.timed
        later = clock + (driver if timed else 1)
        late = later > self.horizon * (1 + 1e-14)
        within = np.where(late, np.maximum(self.horizon - clock, 0), driver) if timed else driver
        return later, late, *self.environment.grow(within, rng)

    def _outcome(
        self, capital: Array, late: np.ndarray, safe: Array | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """After a claim, or at the horizon: which paths count as ruined, and which go on."""
        doomed = capital < self._doom
        return np.where(late, self.terminal & (capital < 0), doomed), ~doomed & ~late & (capital <= safe)


class CrudeChain(Chain):
    """Counts ruined paths."""

    name = "crude simulation"
    counts_hits = True

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        hits, paths, clock = np.zeros((size, len(self.x))), np.arange(size), np.zeros(size)
        capital, alive = np.tile(self.x, (size, 1)), np.ones(hits.shape, bool)
        safe = np.array([self._safe(level, 1e-4) for level in self.x])
        while len(paths):
            claim, driver = self.joint.sample(len(paths), rng)
            clock, late, factor, income = self._advance(clock, driver, rng)
            capital = np.clip(capital * factor[:, None], -1e290, 1e290) + (income - claim * ~late)[:, None]
            ruined, going = self._outcome(capital, late[:, None], safe)
            hits[paths] += alive & ruined
            alive &= going
            kept = alive.any(axis=1)
            paths, capital, clock, alive = paths[kept], capital[kept], clock[kept], alive[kept]
        return hits

    def bias(self, value: Array) -> tuple[Array, Array]:
        given_up = 1e-3 * value * (self.horizon == math.inf)
        return given_up * self.terminal, given_up
