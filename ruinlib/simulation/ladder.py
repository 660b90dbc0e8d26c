"""Estimators for a geometric sum of ladder heights, which is the all-time maximum of a loss."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.discrete import Constant
from ruinlib.errors import Array
from ruinlib.numerics.roots import increasing_root
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.tilting import UNDERFLOW, Step, Tilt, Tilted, TiltedEstimator, log_mgf, share_tilts

_ZERO = Constant(0)


class Ladder(Estimator):
    """Begins at `start`, and adds another of the `heights` with probability `chance`, again and again."""

    def __init__(
        self,
        *,
        heights: Distribution,
        chance: float,
        x: Array,
        start: Distribution = _ZERO,
        root: float | None = None,
    ) -> None:
        self.heights, self.chance, self.x, self.start, self.root = heights, chance, x, start, root

    def work(self) -> float:
        """A path ends by itself, or once it has passed the levels. A tilted walk rises about as fast as it fell."""
        to_end = 1 / (1 - self.chance) if self.chance < 1 and self.counts_hits else math.inf
        if self.root is None and not self.counts_hits:
            return (1 / (1 - self.chance) + 10) * len(self.x)
        pace = abs(self.heights.mean()) if self.root else self.heights.typical_size
        reach = min(self.x[-1], -UNDERFLOW / self.root) if self.root else self.x[-1]
        return min(to_end, 1 + (reach + self.heights.typical_size) / pace)

    def _visits(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """How many of a path's partial sums lie at or below each level, and its last sum or one above them all."""
        visits = np.zeros((size, len(self.x)))
        maxima = self.start.draw(size, rng)
        paths = np.arange(size)
        while len(paths := paths[maxima[paths] <= self.x[-1]]):
            visits[paths, np.searchsorted(self.x, maxima[paths])] += 1
            paths = paths[rng.random(len(paths)) < self.chance]
            maxima[paths] += self.heights.draw(len(paths), rng)
        return np.cumsum(visits, axis=1), maxima


class CrudeLadder(Ladder):
    """Counts the sums above x. No horizon is cut short."""

    name = "crude simulation of ladder heights"
    counts_hits = True

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return 1.0 * (self._visits(size, rng)[1][:, None] > self.x)


class TiltedLadder(TiltedEstimator, Ladder):
    """Tilts the heights so that they never stop. Without a Cramér `root`, big heights are conditioned on.

    Cut off at the level, any law has a root, and exp(-root * level) is of the order of the answer. A height
    above the cut always passes the level, so its share is its probability times the number of chances it had.
    """

    @property
    def name(self) -> str:  # type: ignore[override]
        return "exponential tilting" if self.root else "conditioning on a big jump, tilting the rest"

    def _steps(self, theta: float, limit: float) -> list[Step]:
        measures = self.start.measure, self.heights.measure.times(self.chance)
        return [Tilted(measure.between(-math.inf, limit), theta).step for measure in measures]

    def _plan(self, level: float) -> tuple[float, float, Callable[[], list[Step]], float]:
        theta, limit = self.root, math.inf
        if theta is None:
            growth = log_mgf(self.heights.measure.between(-math.inf, level).times(self.chance))
            limit = level
            if self.start.cdf(level) * self.heights.cdf(level) == 0 or level == 0:
                return 0, -math.inf, partial(self._steps, 0, limit), limit
            theta = increasing_root(growth, 1 / level) or 0.0
        offset = log_mgf(self.start.measure.between(-math.inf, limit))(theta)
        return theta, offset, partial(self._steps, theta, limit), limit

    @cached_property
    def _tilts(self) -> list[Tilt]:  # type: ignore[override]
        return share_tilts(self.x, self._plan)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        worth = self._passages(size, rng)
        if self.root is None:
            limits = self._limits()
            worth += self.start.sf(limits) + self._visits(size, rng)[0] * self.chance * self.heights.sf(
                limits
            )
        return worth

    def ceiling(self) -> Array:
        return self._bounds()
