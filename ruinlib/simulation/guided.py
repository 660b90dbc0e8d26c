"""Ruin of a capital that grows between claims, by importance sampling from a rough picture of the answer.

If each step were drawn in proportion to the probability of ruin that it leads to, every path would be
ruined and worth exactly the answer. A coarse recursion on a grid gives that probability roughly. It only
steers: the likelihood ratios are exact, so a poor guide costs variance and no bias. No path is cut short.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from ruinlib.distributions.joint import Joint
from ruinlib.errors import Array
from ruinlib.simulation.path_sum import branch
from ruinlib.simulation.runner import Estimator

_UNGUIDED = 0.02  # the share of each choice that follows the real law, which bounds the likelihood ratios
_DEPTH = 1e-7  # a path is given up when it is so much safer than at the start
_SCENARIOS = 32
_RANK_CLASSES = 6
_SLOTS = 64


class Environment(Protocol):
    """What happens to a capital between claims. Its driver, a wait or a discount factor, is the joint's second law."""

    timed: bool  # whether the driver is a wait, which is risky when it is small
    random: bool  # whether more than the driver decides the growth

    def grow(self, driver: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The factor on the capital, and the income added to it."""


def _cell_edges(step: float, growth: float, depth: float) -> Array:
    """Tail probabilities from 1 down to 0: even in the bulk, then falling geometrically to exp(-depth)."""
    logs = [1.0]
    while logs[-1] < depth:
        logs.append(logs[-1] + max(step, growth * logs[-1]))
    return np.r_[1, 0.999, 0.99, 0.96, np.linspace(0.9, 0.45, round(1.6 / step)), np.exp(-np.array(logs)), 0]


class _Choices:
    """For each row, a law on cells that is in proportion to their probabilities times exp(log_worth)."""

    def __init__(self, masses: Array, log_worth: Array) -> None:
        wanted = np.log(masses) + np.maximum(log_worth.reshape(-1, len(masses)), -1e4)
        chances = (1 - _UNGUIDED) * special.softmax(wanted, axis=1) + _UNGUIDED * masses
        # Chances are rounded to what one float can tell apart, and weighed as rounded.
        chances = np.maximum(chances, 1e-9)
        ends = np.cumsum(chances / chances.sum(axis=1, keepdims=True), axis=1)
        ends[:, -1] = 1
        self.cells = len(masses)
        self.ratios = (masses / np.diff(ends, prepend=0)).ravel()
        self.ends = (ends + np.arange(len(ends))[:, None]).ravel()
        self.guide = np.searchsorted(self.ends, np.arange(len(ends) * _SLOTS) / _SLOTS, side="right")

    def __call__(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, Array]:
        spot = rows + rng.random(len(rows)) * (1 - 1e-11)
        index = self.guide[(spot * _SLOTS).astype(np.intp)]
        index += self.ends[index] <= spot
        late = np.flatnonzero(self.ends[index] <= spot)
        index[late] = np.searchsorted(self.ends, spot[late], side="right")
        return index - rows * self.cells, self.ratios[index]


@dataclass(frozen=True)
class _Plan:
    """The steering for one level. Bin 0 holds the capitals below zero, and the last those that are given up."""

    bins: Array
    log_value: Array  # by period and bin
    claim_edges: Array
    drivers: _Choices
    claims: _Choices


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
        return _cell_edges(0.3, 0.03, 280 if unbounded else 14)

    @cached_property
    def _scenarios(self) -> tuple[Array, Array, Array]:
        """For each cell of the driver: its middle, and the factors and incomes that may follow."""
        drivers = self._driver((self._driver_edges[:-1] + self._driver_edges[1:]) / 2)
        count = _SCENARIOS if self.environment.random else 1
        factor, income = self.environment.grow(np.repeat(drivers, 40 * count), np.random.default_rng(0))
        order = np.argsort(factor.reshape(len(drivers), -1), axis=1)[:, 20::40]
        factor, income = (
            np.take_along_axis(v.reshape(len(drivers), -1), order, axis=1) for v in (factor, income)
        )
        return drivers, factor, income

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
    def _picture(self) -> tuple[Array, Array]:
        """A grid of capitals, and the rough log probability of ruin there for each class of remaining time."""
        claims = self.joint.first
        _, factor, income = self._scenarios
        top = max(self.x[-1], self.scale) * min(10 ** min(8 / min(self.index, 4), 100), 1e150)
        grid = claims._length * np.sinh(np.linspace(0, math.asinh(top / claims._length), 220))
        edges = _cell_edges(0.2, 0.04, 680)
        sizes = claims._quick_isf(np.sqrt(edges[:-1] * np.maximum(edges[1:], edges[:-1] / 4)))
        log_masses = np.log(-np.diff(edges))
        axis, log_ruin = self._axis(grid), np.maximum(claims.logsf(grid), -700)
        after = grid[:, None] - sizes
        grown = self._axis(np.minimum(grid[:, None, None] * factor + income, 1e290))
        survived = np.where(after >= 0, log_masses, -1e4)
        after = self._axis(after)
        log_drivers = np.log(-np.diff(self._driver_edges) / factor.shape[1])[:, None]

        def advance(value: Array) -> Array:
            before_claim = np.logaddexp(log_ruin, _log_sum(np.interp(after, axis, value) + survived))
            return np.minimum(
                _log_sum(
                    (np.interp(grown, axis, before_claim, right=-750) + log_drivers).reshape(len(grid), -1)
                ),
                0,
            )

        usual = (
            self.horizon / self.joint.second.capped(self.horizon).mean()
            if self.environment.timed and self.horizon < math.inf
            else self.horizon
        )
        spread = 8 * math.sqrt(usual) + 30 if self.environment.timed else 0
        history = [np.full(len(grid), -750.0)]
        watched = np.searchsorted(grid, self.x[-1]) + 3
        while len(history) <= min(usual + spread, 3000):
            history.append(advance(history[-1]))
            if len(history) > 20 and (history[-1] - history[-2])[:watched].max() < 0.03 / len(history):
                break
        values = np.array(history)
        if self.horizon == math.inf:
            return grid, values[-1:]
        if not self.environment.timed:
            return grid, values[np.minimum(self._periods.astype(int), len(values) - 1)]
        means = (
            (self._periods + np.append(self._periods[1:], self.horizon))[:, None] / 2 * usual / self.horizon
        )
        counts = np.arange(int(usual + spread))
        log_chances = special.xlogy(counts, means) - means - special.gammaln(counts + 1)
        return grid, np.array(
            [_log_sum((row[:, None] + values[np.minimum(counts, len(values) - 1)]).T) for row in log_chances]
        )

    def _value(self, period: int, capital: Array) -> Array:
        grid, values = self._picture
        return np.where(
            capital < 0, 0, np.interp(self._axis(capital), self._axis(grid), values[period], right=-750)
        )

    def _safe(self, level: float, depth: float) -> float:
        """A capital from which ruin is `depth` times as likely as from `level`, or less."""
        grid, values = self._picture
        if self.horizon < math.inf:
            return math.inf
        place = np.searchsorted(-values[-1], -self._value(-1, np.array(level)) - math.log(depth))
        return float(grid[min(int(place), len(grid) - 1)])

    def _finish(self, capital: Array, safe: Array | float) -> tuple[np.ndarray, np.ndarray]:
        """After a claim: which paths count as ruined for good, and which go on."""
        doomed = capital < (
            0
            if not self.terminal
            else -self.scale * 10 ** min(5 / min(self.index, 5), 100)
            if self.horizon == math.inf
            else -math.inf
        )
        return doomed, ~doomed & (capital <= safe)


def _log_sum(logs: Array) -> Array:
    top = logs.max(axis=-1)
    return top + np.log(np.exp(np.maximum(logs - top[..., None], -50)).sum(axis=-1))


class CrudeChain(Chain):
    """Counts ruined paths."""

    name = "crude simulation"
    counts_hits = True

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        ruined, paths = np.zeros((size, len(self.x))), np.arange(size)
        capital = np.tile(self.x, (size, 1))
        clock = np.zeros(size)
        alive = np.ones((size, len(self.x)), bool)
        safe = np.array(
            [self._safe(level, 1e-4) if self.horizon == math.inf else math.inf for level in self.x]
        )
        while len(paths):
            claim, driver = self.joint.sample(len(paths), rng)
            time = driver if self.environment.timed else np.ones(len(paths))
            late = clock + time > self.horizon * (1 + 1e-14)
            factor, income = self.environment.grow(
                np.where(late, np.maximum(self.horizon - clock, 0), driver)
                if self.environment.timed
                else driver,
                rng,
            )
            capital = np.clip(capital * factor[:, None], -1e290, 1e290) + (income - claim * ~late)[:, None]
            doomed, going = self._finish(capital, safe)
            ruined[paths] += alive & np.where(late[:, None], self.terminal & (capital < 0), doomed)
            alive, clock = alive & going & ~late[:, None], clock + time
            paths, capital, clock, alive = (
                column[alive.any(axis=1)] for column in (paths, capital, clock, alive)
            )
        return ruined

    def bias(self, value: Array) -> tuple[Array, Array]:
        return (given_up := 1e-3 * value * (self.horizon == math.inf)) * self.terminal, given_up


class GuidedChain(Chain):
    """Steers both the driver and the claim towards ruin, and splits or drops paths whose worth strays."""

    name = "importance sampling, guided by a coarse recursion"

    @property
    def _classes(self) -> int:
        return _RANK_CLASSES if self.joint.size > 1 else 1

    def _class_of(self, risk: Array) -> np.ndarray:
        # The riskiest ranks get classes of their own: there the density may vanish.
        return np.searchsorted([0.003, 0.06, 0.25, 0.5, 0.75][: self._classes - 1], risk)

    def _plan(self, level: float) -> _Plan | None:
        grid, values = self._picture
        drivers, factor, income = self._scenarios
        claims = self.joint.first
        depth = min(-float(self._start_value(level)), 680) - math.log(_DEPTH)
        if depth > 690:
            return None
        # Bins are even in the log probability, whichever time remains.
        spacing = max(0.25, depth / 250)
        fine = np.interp(np.arange(0, len(grid) - 1, 1 / 16), np.arange(len(grid)), grid)
        falls = [np.minimum(-self._value(k, fine), depth) for k in range(len(values))]
        falls.append(np.minimum(-claims.logsf(fine), depth))
        distance = np.cumsum(np.r_[0, abs(np.diff(falls)).max(axis=0)])
        bins = np.r_[
            -np.inf,
            np.unique(
                np.interp(
                    np.arange(0, distance[-1] + spacing, max(spacing, distance[-1] / 400)),
                    distance + 1e-12 * np.arange(len(fine)),
                    fine,
                )
            ),
        ]
        lows = np.r_[-1, bins[1:]]
        middles = np.r_[-1, (bins[1:-1] + bins[2:]) / 2, bins[-1]]
        edges = _cell_edges(0.2, 0.015, depth + 3)
        ranks = np.sqrt(edges[:-1] * np.maximum(edges[1:], edges[:-1] / 4))
        masses = -np.diff(edges)
        sizes = claims._quick_isf(ranks)
        largest = claims._quick_isf(np.maximum(edges[1:], 1e-300))
        risks = (self._driver_edges[:-1] + self._driver_edges[1:]) / 2
        typical = np.array([0.001, 0.03, 0.15, 0.37, 0.62, 0.87])[: self._classes, None]
        density = self.joint.density(
            ranks, 1 - typical if self.environment.timed else typical, sizes, self._driver(typical)
        )
        log_density = np.log(np.broadcast_to(density, (self._classes, len(ranks))) + 1e-300)[:, None]
        of_claims, before_claim = [], []
        for period in range(len(values)):
            worth = self._value(period, middles[:, None] - sizes)
            # A cell is taken for ruinous if any of it ruins any of the bin.
            of_claims.append(np.where(largest > lows[:, None], 0, worth) + log_density)
            before_claim.append(_log_sum(worth + log_density + np.log(masses)))
        of_drivers = []
        for period, remaining in enumerate(np.append(self._periods[1:], self.horizon)):
            left = (
                remaining - drivers
                if self.environment.timed
                else np.full(len(drivers), self._periods[period])
            )
            later = np.clip(np.searchsorted(self._periods, left, side="right") - 1, 0, period)
            grown = self._axis(np.minimum(np.maximum(lows, 0)[:, None, None] * factor + income, 1e290))
            columns = [
                _log_sum(
                    np.interp(
                        grown[:, k], self._axis(middles[1:]), before_claim[later[k]][self._class_of(risk), 1:]
                    )
                )
                - 20 * (left[k] < -0.3 * drivers[k])
                for k, risk in enumerate(risks)
            ]
            of_drivers.append(np.transpose(columns) * (np.arange(len(bins)) > 0)[:, None])
        log_value = np.array([self._value(period, middles) for period in range(len(values))])
        return _Plan(
            bins,
            log_value,
            edges,
            _Choices(-np.diff(self._driver_edges), np.array(of_drivers)),
            _Choices(masses, np.array(of_claims)),
        )

    def _start_value(self, level: float) -> Array:
        """The rough log probability from `level`. Counted in periods, the picture stops one short of the horizon."""
        if self.environment.timed or self.horizon == math.inf:
            return self._value(-1, np.array(level))
        _, factor, income = self._scenarios
        grown = level * factor[:, 0] + income[:, 0]
        edges = _cell_edges(0.2, 0.04, 680)
        worth = self._value(-1, grown[:, None] - self.joint.first._quick_isf(edges[:-1] * 0.9)) + np.log(
            -np.diff(edges)
        )
        return _log_sum(_log_sum(worth) + np.log(-np.diff(self._driver_edges)))

    @cached_property
    def _plans(self) -> list[_Plan | None]:
        return [self._plan(level) for level in self.x]

    def _worth(self, level: float, plan: _Plan, size: int, rng: np.random.Generator) -> Array:
        timed = self.environment.timed
        safe = self._safe(level, _DEPTH)
        rows = len(plan.bins)
        total = np.zeros(size)
        paths = np.arange(size)
        weight = np.ones(size)
        found = 0.0
        capital, clock = np.full(size, level), np.zeros(size)
        place = np.searchsorted(plan.bins, capital, side="right") - 1

        def period(clock: Array) -> np.ndarray | int:
            if self.horizon == math.inf:
                return 0
            return np.maximum(np.searchsorted(self._periods, self.horizon - clock, side="right") - 1, 0)

        while len(paths):
            cell, ratio = plan.drivers(period(clock + (not timed)) * rows + place, rng)
            risk = self._driver_edges[cell] + rng.random(len(cell)) * (
                self._driver_edges[cell + 1] - self._driver_edges[cell]
            )
            driver = self._driver(risk)
            later = clock + (driver if timed else 1)
            late = later > self.horizon * (1 + 1e-14)
            factor, income = self.environment.grow(
                np.where(late, np.maximum(self.horizon - clock, 0), driver) if timed else driver, rng
            )
            capital = np.clip(capital * factor, -1e290, 1e290) + income
            weight = weight * ratio
            clock = later
            now = period(clock)
            place = np.searchsorted(plan.bins, capital, side="right") - 1
            cell, ratio = plan.claims((now * self._classes + self._class_of(risk)) * rows + place, rng)
            rank = plan.claim_edges[cell] + rng.random(len(cell)) * (
                plan.claim_edges[cell + 1] - plan.claim_edges[cell]
            )
            claim = self.joint.first._quick_isf(rank)
            ratio = ratio * self.joint.density(rank, 1 - risk if timed else risk, claim, driver)
            capital = capital - claim * ~late
            weight = weight * np.where(late, 1, ratio)
            doomed, going = self._finish(capital, safe)
            ruined = np.flatnonzero(np.where(late, self.terminal & (capital < 0), doomed))
            np.add.at(total, paths[ruined], weight[ruined])
            place = np.searchsorted(plan.bins, capital, side="right") - 1
            found = found + weight[ruined].sum()
            going &= ~late if timed else clock < self.horizon
            importance = weight * np.exp(plan.log_value[now, place]) * going
            kept, factor = branch(importance * (size / (found + importance.sum() + 1e-305)), rng, 4)
            paths = paths[kept]
            capital = capital[kept]
            clock = clock[kept]
            place = place[kept]
            weight = weight[kept] * factor
        return total

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        plans = zip(self.x, self._plans, strict=True)
        return np.transpose(
            [self._worth(level, plan, size, rng) if plan else np.zeros(size) for level, plan in plans]
        )

    def ceiling(self) -> Array:
        return np.minimum(30 * np.exp([np.maximum(self._start_value(level), -680) for level in self.x]), 1)

    def bias(self, value: Array) -> tuple[Array, Array]:
        # Paths that were given up, and quantiles that are read from a table.
        return 1e-4 * value, 1e-4 * value
