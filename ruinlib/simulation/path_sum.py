"""Ruin over periods, each with a peak loss inside it and a net loss at its end.

Along a path we add up the chances that the coming peak ruins us, in place of waiting for one to do so.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array
from ruinlib.simulation.runner import Estimator

# From the capitals at the start of a period: its net losses, who survives it, and log likelihood ratios.
Draw = Callable[[Array, np.random.Generator], tuple[Array, np.ndarray, Array | float]]
LAST_THINNING = 1024


class Periods(Protocol):
    @property
    def drift(self) -> float: ...

    def ruin(self, capital: Array) -> Array: ...

    def tilted(self, theta: float) -> Draw: ...


def branch(importance: Array, rng: np.random.Generator, window: float = 2) -> tuple[np.ndarray, Array]:
    """Which particles go on, some several times, and the factors on their weights that keep the mean.

    Those worth much less than 1 play roulette, and those worth much more are split.
    """
    copies = np.where((importance < 1 / window) | (importance > window), np.minimum(importance, 50), 1)
    kept = np.repeat(np.arange(len(copies)), (copies + rng.random(len(copies))).astype(int))
    return kept, 1 / copies[kept]


class PeriodEstimator(Estimator):
    """Runs `count` of the `periods`, and then the `last` one, from the capitals x less `start`."""

    def __init__(
        self,
        *,
        periods: Periods,
        count: float,
        last: Periods | None,
        x: Array,
        start: Distribution,
        tuning: Array,
    ) -> None:
        self.periods = periods
        self.count = count
        self.last = last
        self.x = x
        self.start = start
        self.tuning = tuning

    def _particles(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, Array]:
        """For each path and level, its place in the result and its capital."""
        return np.arange(size * len(self.x)), (self.x - self.start._sample(size, rng)[:, None]).ravel()


class CrudePeriods(PeriodEstimator):
    """Counts ruined paths. `tuning` bounds, for each level, the ruin that comes after the last period run."""

    name = "crude simulation"
    counts_hits = True

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        place, capital = self._particles(size, rng)
        ruined, draw = np.ones(len(place)), self.periods.tilted(0)
        for step in [draw] * int(self.count) + ([self.last.tilted(0)] if self.last else []):
            loss, survives, _ = step(capital, rng)
            place, capital = place[survives], (capital - loss)[survives]
        ruined[place] = 0
        return ruined.reshape(size, -1)

    def bias(self, value: Array) -> tuple[float, Array]:
        return 0.0, self.tuning


class TiltedPathSum(PeriodEstimator):
    """Tilts the net losses at the rate, `tuning[0]`, at which ruin decays. Roulette ends the paths."""

    name = "path sum with exponential tilting"

    @cached_property
    def _draw(self) -> Draw:
        return self.periods.tilted(self.tuning[0])

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        place, capital = self._particles(size, rng)
        total, done, theta = np.zeros(len(place)), 0, self.tuning[0]
        log_weight, origin = np.zeros(len(place)), capital.copy()
        while len(place) and done < self.count:
            total += np.bincount(place, np.exp(log_weight) * self.periods.ruin(capital), len(total))
            loss, survives, log_ratio = self._draw(capital, rng)
            capital = capital - loss
            log_weight = log_weight + log_ratio
            done = done + 1
            importance = np.exp(np.minimum(log_weight - theta * (capital - origin[place]), 0))
            kept, factor = branch(importance * survives, rng)
            place = place[kept]
            capital = capital[kept]
            log_weight = log_weight[kept] + np.log(factor)
        if self.last:
            total += np.bincount(place, np.exp(log_weight) * self.last.ruin(capital), len(total))
        return total.reshape(size, -1)

    def ceiling(self) -> Array:
        return (
            np.exp(-self.tuning[0] * np.maximum(self.x, 0))
            if self.tuning[0]
            else self.periods.ruin(self.x / 2)
        )


class GuidedPathSum(PeriodEstimator):
    """For tails that cannot be tilted. Paths split and die as the solved probability says they matter.

    The rows of `tuning` are capitals, the log of the solved probability there, a net loss above which
    one is rare and grave, and the log of the solved worth of those. The solved value also stands in for
    paths that are thinned out, corrected by those that go on, and for what is left after the last period.
    """

    name = "path sum, guided and closed by the solution"
    first_thinning, margin, kept = 4, 1.0, 0.4

    def _solved(self, capital: Array) -> tuple[Array, Array, Array]:
        levels = self.tuning[0]
        cell = np.clip(np.searchsorted(levels, capital) - 1, 0, len(levels) - 2)
        share = np.clip((capital - levels[cell]) / (levels[cell + 1] - levels[cell]), 0, 1)
        value, grave, worth = (row[cell] + share * (row[cell + 1] - row[cell]) for row in self.tuning[1:])
        return np.exp(value), grave, np.exp(worth)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        place, capital = self._particles(size, rng)
        total = np.zeros(len(place))
        weight = np.ones(len(place))
        draw = self.periods.tilted(0)
        usual = (self._solved(self.x)[0] + 1e-300)[place % len(self.x)]
        thinning = self.first_thinning
        boost = np.ones(len(place))
        for done in range(LAST_THINNING + 1):
            value, grave, worth = self._solved(capital)
            if done == thinning:
                # Other paths will soon end by roulette, as the drift takes them out of danger.
                drifting = (grave > self.margin * done * -self.periods.drift) | (done == LAST_THINNING)
                factor = np.where(
                    drifting, (rng.random(len(place)) < self.kept) / self.kept * (done < LAST_THINNING), 1
                )
                np.add.at(total, place, weight * value * (1 - factor))
                weight = weight * factor
                boost = boost * np.maximum(factor, 1)
                thinning = 2 * thinning
            kept, factor = branch(weight * value / (usual[place] * boost), rng)
            # The mean of this term is zero. It takes out the noise of the roulette.
            np.add.at(total, place, weight * value * (1 - np.bincount(kept, factor, len(place))))
            place = place[kept]
            capital = capital[kept]
            weight = weight[kept] * factor
            boost = boost[kept]
            if not len(place):
                break
            np.add.at(total, place, weight * (self.periods.ruin(capital) + worth[kept]))
            loss, survives, _ = draw(capital, rng)
            capital = capital - loss
            weight = weight * (survives & (loss <= grave[kept]))
        return total.reshape(size, -1)

    def ceiling(self) -> Array:
        return self._solved(self.x)[0]

    def bias(self, value: Array) -> tuple[Array, Array]:
        # The solved values are read from a table by straight lines. And where ruin is rare, no path may
        # have been stopped by it, which counts a second ruin as a first.
        return (1e-4 + np.minimum(value, 0.01)) * value, 1e-4 * value


class PatientPathSum(GuidedPathSum):
    """Thins later and less, which pays where a period is cheap to draw."""

    first_thinning, margin, kept = 8, 15.0, 0.5
