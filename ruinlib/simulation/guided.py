"""Ruin of a capital that grows between claims, by importance sampling from a rough picture of the answer.

If each step were drawn in proportion to the probability of ruin that it leads to, every path would be
ruined and worth exactly the answer. The picture only steers: the likelihood ratios are exact, so a poor
guide costs variance and no bias.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ruinlib.errors import Array
from ruinlib.simulation.chain import Chain, cell_edges, cell_middles, log_sum
from ruinlib.simulation.path_sum import branch

_UNGUIDED = 0.02  # the share of each choice that follows the real law, which bounds the likelihood ratios
_DEPTH = 1e-7  # a path is given up when it is so much safer than at the start
_SLOTS = 64
# Under dependence, claims are steered by the class of the driver's rank. The riskiest ranks get classes of
# their own, since there the density may vanish.
_CLASS_EDGES = np.array([0.003, 0.06, 0.25, 0.5, 0.75])
_CLASS_RANKS = np.array([0.001, 0.03, 0.15, 0.37, 0.62, 0.87])


class _Choices:
    """For each row, a law on ranks. Its cells have their real probabilities times exp(log_worth), rescaled."""

    def __init__(self, edges: Array, log_worth: Array) -> None:
        masses = -np.diff(edges)
        wanted = np.log(masses) + np.maximum(log_worth.reshape(-1, len(masses)), -1e4)
        chances = (1 - _UNGUIDED) * special.softmax(wanted, axis=1) + _UNGUIDED * masses
        # Chances are rounded to what one float can tell apart, and weighed as rounded.
        chances = np.maximum(chances, 1e-9)
        ends = np.cumsum(chances / chances.sum(axis=1, keepdims=True), axis=1)
        ends[:, -1] = 1
        self.edges, self.masses = edges, masses
        self.ratios = (masses / np.diff(ends, prepend=0)).ravel()
        self.ends = (ends + np.arange(len(ends))[:, None]).ravel()
        self.guide = np.searchsorted(self.ends, np.arange(len(ends) * _SLOTS) / _SLOTS, side="right")

    def __call__(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[Array, Array]:
        """A rank for each of `rows`, and its likelihood ratio."""
        spot = rows + rng.random(len(rows)) * (1 - 1e-11)
        index = self.guide[(spot * _SLOTS).astype(np.intp)]
        index += self.ends[index] <= spot
        late = np.flatnonzero(self.ends[index] <= spot)
        index[late] = np.searchsorted(self.ends, spot[late], side="right")
        cell = index - rows * len(self.masses)
        return self.edges[cell] - rng.random(len(cell)) * self.masses[cell], self.ratios[index]


@dataclass(frozen=True)
class _Plan:
    """The steering for one level. Bin 0 holds the capitals below zero, and the last those that are given up."""

    bins: Array
    log_value: Array  # by period and bin
    drivers: _Choices  # by period and bin
    claims: _Choices  # by period, class of the driver and bin

    def bin_of(self, capital: Array) -> np.ndarray:
        return np.searchsorted(self.bins, capital, side="right") - 1


class GuidedChain(Chain):
    """Steers both the driver and the claim towards ruin, and splits or drops paths whose worth strays."""

    name = "importance sampling, guided by a coarse recursion"

    @property
    def _classes(self) -> int:
        return len(_CLASS_RANKS) if self.joint.size > 1 else 1

    def _class_of(self, risk: Array) -> np.ndarray:
        return np.searchsorted(_CLASS_EDGES[: self._classes - 1], risk)

    def _density(self, rank: Array, risk: Array, claim: Array, driver: Array) -> Array | float:
        return self.joint.density(rank, 1 - risk if self.environment.timed else risk, claim, driver)

    def _start_value(self, level: float) -> Array:
        """The rough log probability from `level`. Counted in periods, the picture stops one short of the horizon."""
        if self.environment.timed or self.horizon == math.inf:
            return self._value(-1, np.array(level))
        _, factor, income = self._scenarios
        edges = cell_edges(0.2, 0.04, 680)
        after_claim = level * factor + income - self.joint.first._quick_isf(edges[:-1] * 0.9)
        given_driver = log_sum(self._value(-1, after_claim) + np.log(-np.diff(edges)))
        return log_sum(given_driver + np.log(-np.diff(self._driver_edges)))

    def _bins(self, depth: float) -> Array:
        """Lower ends of classes of capital that are even in the log probability, whichever time remains."""
        spacing, count = max(0.25, depth / 250), len(self._grid)
        fine = np.interp(np.arange(0, count - 1, 1 / 16), np.arange(count), self._grid)
        logs = [self._value(period, fine) for period in range(len(self._periods))]
        falls = np.minimum(-np.array([*logs, self.joint.first.logsf(fine)]), depth)
        distance = np.cumsum(np.r_[0, abs(np.diff(falls)).max(axis=0)])
        marks = np.arange(0, distance[-1] + spacing, max(spacing, distance[-1] / 400))
        return np.r_[-np.inf, np.unique(np.interp(marks, distance + 1e-12 * np.arange(len(fine)), fine))]

    def _steer_claims(self, lows: Array, middles: Array, depth: float) -> tuple[_Choices, Array]:
        """The choices, and the log probability just before a claim, by period, class of the driver and bin."""
        claims, edges = self.joint.first, cell_edges(0.2, 0.015, depth + 3)
        ranks, risks = cell_middles(edges), _CLASS_RANKS[: self._classes, None]
        sizes, largest = claims._quick_isf(ranks), claims._quick_isf(edges[1:])
        density = self._density(ranks, risks, sizes, self._driver(risks))
        log_density = np.log(np.broadcast_to(density, (self._classes, len(ranks))) + 1e-300)[:, None]
        log_worth, before_claim = [], []
        for period in range(len(self._periods)):
            after_claim = self._value(period, middles[:, None] - sizes)
            # A cell is taken for ruinous if any of it ruins any of the bin.
            log_worth.append(np.where(largest > lows[:, None], 0, after_claim) + log_density)
            before_claim.append(log_sum(after_claim + log_density + np.log(-np.diff(edges))))
        return _Choices(edges, np.array(log_worth)), np.array(before_claim)

    def _steer_drivers(self, lows: Array, middles: Array, before_claim: Array) -> _Choices:
        drivers, factor, income = self._scenarios
        classes = self._class_of((self._driver_edges[:-1] + self._driver_edges[1:]) / 2)
        grown = self._axis(np.minimum(np.maximum(lows, 0)[:, None, None] * factor + income, 1e290))
        axis = self._axis(middles[1:])
        log_worth = np.zeros((len(self._periods), len(lows), len(drivers)))
        for period, most in enumerate(np.append(self._periods[1:], self.horizon)):
            left = most - drivers if self.environment.timed else np.full(len(drivers), self._periods[period])
            later = np.clip(np.searchsorted(self._periods, left, side="right") - 1, 0, period)
            too_late = left < -0.3 * drivers
            for cell in range(len(drivers)):
                values = np.interp(grown[1:, cell], axis, before_claim[later[cell], classes[cell], 1:])
                log_worth[period, 1:, cell] = log_sum(values) - 20 * too_late[cell]
        return _Choices(self._driver_edges, log_worth)

    def _plan(self, level: float) -> _Plan | None:
        """None if ruin from this level is too rare for floats."""
        depth = min(-float(self._start_value(level)), 680) - math.log(_DEPTH)
        if depth > 690:
            return None
        bins = self._bins(depth)
        lows, middles = np.r_[-1, bins[1:]], np.r_[-1, (bins[1:-1] + bins[2:]) / 2, bins[-1]]
        claims, before_claim = self._steer_claims(lows, middles, depth)
        log_value = np.array([self._value(period, middles) for period in range(len(self._periods))])
        return _Plan(bins, log_value, self._steer_drivers(lows, middles, before_claim), claims)

    @cached_property
    def _plans(self) -> list[_Plan | None]:
        return [self._plan(level) for level in self.x]

    def _period_at(self, clock: Array) -> np.ndarray | int:
        if self.horizon == math.inf:
            return 0
        return np.maximum(np.searchsorted(self._periods, self.horizon - clock, side="right") - 1, 0)

    def _worth(self, level: float, plan: _Plan, size: int, rng: np.random.Generator) -> Array:
        timed, safe, rows = self.environment.timed, self._safe(level, _DEPTH), len(plan.bins)
        total, paths, weight, found = np.zeros(size), np.arange(size), np.ones(size), 0.0
        capital, clock = np.full(size, level), np.zeros(size)
        place = plan.bin_of(capital)
        while len(paths):
            risk, ratio = plan.drivers(self._period_at(clock + (not timed)) * rows + place, rng)
            driver = self._driver(risk)
            clock, late, factor, income = self._advance(clock, driver, rng)
            capital, weight = np.clip(capital * factor, -1e290, 1e290) + income, weight * ratio

            now = self._period_at(clock)
            row = (now * self._classes + self._class_of(risk)) * rows + plan.bin_of(capital)
            rank, ratio = plan.claims(row, rng)
            claim = self.joint.first._quick_isf(rank)
            capital = capital - claim * ~late
            weight = weight * np.where(late, 1, ratio * self._density(rank, risk, claim, driver))

            ruined, going = self._outcome(capital, late, safe)
            np.add.at(total, paths[ruined], weight[ruined])
            found += weight[ruined].sum()

            place = plan.bin_of(capital)
            importance = (
                weight * np.exp(plan.log_value[now, place]) * (going & (timed | (clock < self.horizon)))
            )
            kept, boost = branch(importance * (size / (found + importance.sum() + 1e-305)), rng, 4)
            paths, capital, clock, place = paths[kept], capital[kept], clock[kept], place[kept]
            weight = weight[kept] * boost
        return total

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        worth = np.zeros((len(self.x), size))
        for column, plan in enumerate(self._plans):
            if plan:
                worth[column] = self._worth(self.x[column], plan, size, rng)
        return worth.T

    def ceiling(self) -> Array:
        return np.minimum(30 * np.exp([np.maximum(self._start_value(level), -680) for level in self.x]), 1)

    def bias(self, value: Array) -> tuple[Array, Array]:
        # Paths that were given up, and quantiles that are read from a table.
        return 1e-4 * value, 1e-4 * value
