"""Ruin in periods, each with a discount factor and a loss, by importance sampling from a coarse recursion.

If each step were drawn in proportion to the probability of ruin that it leads to, every path would be
ruined and worth exactly the answer. The picture only steers: the likelihood ratios are exact, so a poor
one costs variance and no bias.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.joint import Joint
from ruinlib.distributions.transforms import mass_at
from ruinlib.errors import Array
from ruinlib.simulation.crude import CrudeSteps
from ruinlib.simulation.guide import log_sum
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.splitting import UNGUIDED, Population
from ruinlib.simulation.steps import Motion, cell_edges

_NEVER = -750.0  # a log probability below the range of floats
_DEEPER = 16.0  # paths are told apart until ruin is rarer than at the start by the factor exp(-_DEEPER)
_SLOTS = 64
_MOST_PERIODS, _MOST_NODES, _MOST_ATOMS = 3000, 700, 100
# Under dependence, losses are steered by the class of the factor's rank. The riskiest ranks get classes of
# their own, since there the density may vanish.
_CLASS_EDGES = np.array([0.003, 0.06, 0.25, 0.5, 0.75])
_CLASS_RANKS = np.array([0.001, 0.03, 0.15, 0.37, 0.62, 0.87])


def _middles(edges: Array) -> Array:
    """The middle of each cell on a log scale, and half of the last."""
    return np.sqrt(edges[:-1]) * np.sqrt(np.maximum(edges[1:], edges[:-1] / 4))


def _whole_atoms(edges: Array, law: Distribution) -> Array:
    """The edges, with more so that no cell holds two of a few atoms, whose worth may be far apart."""
    points = law.atoms[0] if len(law.atoms[0]) <= _MOST_ATOMS else np.zeros(0)
    ranks = np.union1d(edges, np.r_[law.sf(points), law.sf(points) + mass_at(law, points)].clip(max=1))
    return ranks[np.diff(ranks, prepend=-1) > 1e-9 * ranks][::-1]


def _across_cell(middle: Array, worst: Array) -> Array:
    """About the log of the mean worth over a cell. Behind a cliff its middle is worth nothing, and its end is not."""
    return np.maximum(middle, worst - np.log1p(2 * np.clip(worst - middle, 0, 10)))


class _Choices:
    """For each row, a law on ranks. Its cells have their real probabilities times exp(log_worth), rescaled."""

    def __init__(self, edges: Array, log_worth: Array, unguided: float) -> None:
        masses = -np.diff(edges)
        wanted = np.log(masses) + np.maximum(log_worth.reshape(-1, len(masses)), -1e4)
        chances = (1 - unguided) * special.softmax(wanted, axis=1) + unguided * masses
        # Chances are rounded to what one float can tell apart, and weighed as rounded.
        chances = np.maximum(chances, 1e-9)
        ends = np.cumsum(chances / chances.sum(axis=1, keepdims=True), axis=1)
        ends[:, -1] = 1
        self.edges, self.masses = edges, masses
        self.log_ratios = np.log(masses / np.diff(ends, prepend=0)).ravel()
        self.ends = (ends + np.arange(len(ends))[:, None]).ravel()
        self.guide = np.searchsorted(self.ends, np.arange(len(ends) * _SLOTS) / _SLOTS, side="right")

    def __call__(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[Array, Array]:
        """A rank for each of `rows`, and the log of its likelihood ratio."""
        spot = rows + rng.random(len(rows)) * (1 - 1e-11)
        index = self.guide[(spot * _SLOTS).astype(np.intp)]
        index += self.ends[index] <= spot
        late = np.flatnonzero(self.ends[index] <= spot)
        index[late] = np.searchsorted(self.ends, spot[late], side="right")
        cell = index - rows * len(self.masses)
        return self.edges[cell] - rng.random(len(cell)) * self.masses[cell], self.log_ratios[index]


@dataclass(frozen=True)
class _Plan:
    """The steering for one level, by class of the periods to come, and by bin of the capital."""

    bins: Array
    log_value: Array
    factors: _Choices
    losses: _Choices  # also by class of the factor, between those two

    def bin_of(self, capital: Array) -> np.ndarray:
        return np.searchsorted(self.bins[1:], capital, side="right")


class GuidedPeriods(Estimator):
    """Steers both the factor and the loss towards ruin, which decays like the power `index` beyond `bulk`."""

    name = "importance sampling, guided by a coarse recursion"

    def __init__(
        self, *, motion: Motion, horizon: float, x: Array, index: float, bulk: float, length: float
    ) -> None:
        self.motion, self.horizon, self.x = motion, horizon, x
        self.index, self.bulk, self.length = index, bulk, length

    @property
    def joint(self) -> Joint:
        return self.motion.joint

    def control(self) -> Estimator:
        safe = self._top if self.horizon == math.inf else math.inf
        return CrudeSteps(motion=self.motion, horizon=self.horizon, x=self.x, length=self.length, safe=safe)

    @cached_property
    def _factor_edges(self) -> Array:
        factors = self.joint.second
        return _whole_atoms(cell_edges(0.3, 0.03, 280 if factors.support()[1] == math.inf else 14), factors)

    @cached_property
    def _factors(self) -> Array:
        edges = self._factor_edges
        return np.maximum(self.joint.second.quick_isf((edges[:-1] + edges[1:]) / 2), 1e-130)

    @cached_property
    def _straight(self) -> bool:
        return self.index == math.inf and self.joint.first.tail.known and not self.joint.first.tail.heavy

    def _axis(self, capital: Array) -> Array:
        """The coordinate in which the log of the probability is nearly straight."""
        return capital if self._straight else np.arcsinh(capital / self.joint.first.typical_size)

    @cached_property
    def _periods(self) -> Array:
        """The least numbers of periods to come, in each class."""
        if self.horizon == math.inf:
            return np.zeros(1)
        return np.unique(np.r_[0, np.geomspace(1, self.horizon, 40).round()])

    @property
    def _top(self) -> float:
        """The capital at which an endless path is given up."""
        return max(self.x[-1], self.bulk) * 10 ** min(8 / min(self.index, 4), 100)

    def _recursion(self, grid: Array) -> Array:
        """The rough log probability of ruin on the grid, for each class of the periods to come."""
        losses, axis, edges = (
            self.joint.first,
            self._axis(grid),
            _whole_atoms(cell_edges(0.2, 0.04, 680), self.joint.first),
        )
        after_loss = grid[:, None] - losses.quick_isf(_middles(edges))
        log_survived = np.where(after_loss >= 0, np.log(-np.diff(edges)), -1e4)
        log_ruined, log_factors = np.maximum(losses.logsf(grid), _NEVER), np.log(-np.diff(self._factor_edges))
        paid, grown = self._axis(after_loss), self._axis(np.minimum(grid[:, None] / self._factors, 1e290))
        history, watched = [np.full(len(grid), _NEVER)], np.searchsorted(grid, self.x[-1]) + 3
        while len(history) <= min(self.horizon, _MOST_PERIODS):
            before = np.logaddexp(log_ruined, log_sum(np.interp(paid, axis, history[-1]) + log_survived))
            history.append(np.minimum(log_sum(np.interp(grown, axis, before, right=_NEVER) + log_factors), 0))
            if len(history) > self.length / 2 + 20 and (history[-1] - history[-2])[
                :watched
            ].max() < 0.03 / len(history):
                break
        wanted = self._periods if self.horizon < math.inf else np.array([len(history)])
        return np.array([history[int(count)] for count in np.minimum(wanted, len(history) - 1)])

    @cached_property
    def _picture(self) -> tuple[Array, Array]:
        """A grid, made finer wherever the picture falls off a cliff, and the picture on it."""
        unit = self.joint.first.typical_size
        grid = unit * np.sinh(np.linspace(0, math.asinh(self._top / unit), 220))
        for _ in range(3):
            logs = self._recursion(grid)
            cliffs = ((np.diff(logs) < -3) & (logs[:, :-1] > -15)).any(axis=0)
            if not cliffs.any() or len(grid) + 3 * cliffs.sum() > _MOST_NODES:
                break
            grid = np.union1d(grid, np.linspace(grid[:-1][cliffs], grid[1:][cliffs], 5))
        else:
            logs = self._recursion(grid)
        return grid, logs

    def _value(self, period: int, capital: Array) -> Array:
        """The picture, read at any capital. It puts cliffs too early, so just past one it keeps its height."""
        axis, logs = self._axis(self._picture[0]), self._picture[1][period]
        value, earlier = (
            np.interp(self._axis(at), axis, logs, right=_NEVER) for at in (capital, 0.9 * capital)
        )
        value = np.where(value < 2 * earlier - 3, earlier - 1, value)
        return np.where(capital < 0, 0, value)

    @property
    def _classes(self) -> int:
        return len(_CLASS_RANKS) if self.joint.size > 1 else 1

    def _class_of(self, risk: Array) -> np.ndarray:
        return np.searchsorted(_CLASS_EDGES[: self._classes - 1], risk)

    def _bins(self, depth: float) -> Array:
        """Lower ends of classes of capital that are even in the log probability, whichever time remains."""
        grid = self._picture[0]
        fine = np.interp(np.arange(0, len(grid) - 1, 1 / 16), np.arange(len(grid)), grid)
        logs = [self._value(period, fine) for period in range(len(self._periods))]
        falls = np.minimum(-np.array([*logs, self.joint.first.logsf(fine)]), depth)
        distance = np.cumsum(np.r_[0, abs(np.diff(falls)).max(axis=0)])
        spacing = max(0.25, depth / 250, distance[-1] / 400)
        marks = np.arange(0, distance[-1] + spacing, spacing)
        return np.unique(np.interp(marks, distance + 1e-12 * np.arange(len(fine)), fine))

    def _plan(self, level: float) -> _Plan:
        depth = min(_DEEPER - float(self._value(-1, np.array(level))), 690)
        bins, losses, edges = (
            self._bins(depth),
            self.joint.first,
            _whole_atoms(cell_edges(0.2, 0.015, depth), self.joint.first),
        )
        middles, ranks = np.r_[(bins[:-1] + bins[1:]) / 2, bins[-1]], _middles(edges)
        risks = _CLASS_RANKS[: self._classes, None]
        sizes, largest = losses.quick_isf(ranks), losses.quick_isf(edges[1:] * (1 + 1e-10))
        density = self.joint.density(ranks, risks, sizes, self.joint.second.quick_isf(risks))
        log_density = np.log(np.broadcast_to(density, (self._classes, len(ranks))) + 1e-300)[:, None]
        classes = self._class_of((self._factor_edges[:-1] + self._factor_edges[1:]) / 2)
        grown = self._axis(np.minimum(bins[:, None] / self._factors, 1e290))
        worst_factors = np.maximum(self.joint.second.quick_isf(self._factor_edges[1:] * (1 + 1e-10)), 1e-130)
        worst_bins = np.searchsorted(bins[1:], bins[:, None] / worst_factors, side="right")
        log_masses = np.log(-np.diff(edges))
        of_losses, of_factors, log_value = [], [], []
        for period in range(len(self._periods)):
            after_loss = self._value(period, middles[:, None] - sizes)
            # The picture may fall off a cliff inside a bin, so a cell is rated by its worst case as well.
            at_worst = self._value(period, bins[:, None] - largest)
            worth = np.where(largest > bins[:, None], 0, np.maximum(after_loss, at_worst - 0.5))
            of_losses.append(worth + log_density)
            before = log_sum(after_loss + log_density + log_masses)
            usual = [
                np.interp(at, self._axis(middles), before[k]) for at, k in zip(grown.T, classes, strict=True)
            ]
            worst = log_sum(of_losses[-1] + log_masses)[classes, worst_bins]
            of_factors.append(_across_cell(np.transpose(usual), worst))
            log_value.append(self._value(period, middles))
        # A likely ruin needs little steering, and less of it bounds the weights where the picture is wrong.
        unguided = float(np.clip(np.round(2 * math.exp(_DEEPER - depth), 1), UNGUIDED, 0.7))
        factors = _Choices(self._factor_edges, np.array(of_factors), unguided)
        return _Plan(bins, np.array(log_value), factors, _Choices(edges, np.array(of_losses), unguided))

    @cached_property
    def _plans(self) -> list[_Plan]:
        return [self._plan(level) for level in self.x]

    def _worth(self, level: float, plan: _Plan, size: int, rng: np.random.Generator) -> Array:
        population, capital, log_weight = Population(size), np.full(size, level), np.zeros(size)
        to_come, rows = self.horizon, len(plan.bins)
        while len(capital):
            to_come -= 1
            period = int(np.searchsorted(self._periods, to_come, side="right")) - 1
            risk, log_ratio = plan.factors(period * rows + plan.bin_of(capital), rng)
            factor = self.joint.second.quick_isf(risk)
            capital, log_weight = (
                np.minimum(capital / np.maximum(factor, 1e-130), 1e170),
                log_weight + log_ratio,
            )
            row = (period * self._classes + self._class_of(risk)) * rows + plan.bin_of(capital)
            rank, log_ratio = plan.losses(row, rng)
            loss = self.joint.first.quick_isf(rank)
            capital = capital - loss
            log_weight += log_ratio + np.log(self.joint.density(rank, risk, loss, factor) + 1e-300)

            ruined = capital < 0
            going = ~ruined & (capital <= self._top if self.horizon == math.inf else to_come > 0)
            log_guide = np.where(ruined, 0, plan.log_value[period, plan.bin_of(capital)])
            kept, log_boost = population.advance(log_weight, log_guide, ruined, going, rng)
            capital, log_weight = capital[kept], log_weight[kept] + log_boost
        return population.worth

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.transpose(
            [self._worth(x, plan, size, rng) for x, plan in zip(self.x, self._plans, strict=True)]
        )

    def log_expected(self) -> Array:
        return self._value(-1, self.x)

    def work(self) -> float:
        return 5 * self.length * len(self.x)

    def bias(self, value: Array) -> tuple[Array, Array]:
        # Paths that were given up, and quantiles that are read from a table.
        return 1e-4 * value, 1e-4 * value
