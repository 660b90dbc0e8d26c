"""Estimators for a geometric sum of ladder heights, which is the all-time maximum of a loss."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array
from ruinlib.numerics.roots import increasing_root
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.tilting import Step, Tilt, Tilted, TiltedEstimator, log_mgf, share_tilts


def _visits(
    heights: Distribution, chance: float, levels: Array, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """How many of a path's partial sums lie at or below each level, and its last sum (or one above them all)."""
    visits, maxima = np.zeros((size, len(levels))), np.zeros(size)
    paths = np.arange(size)
    while len(paths):
        visits[paths, np.searchsorted(levels, maxima[paths])] += 1
        paths = paths[rng.random(len(paths)) < chance]
        maxima[paths] += heights._sample(len(paths), rng)
        paths = paths[maxima[paths] <= levels[-1]]
    return np.cumsum(visits, axis=1), maxima


class CrudeLadder(Estimator):
    """Adds heights, each with probability `chance`, and counts the sums above x. No horizon is cut short."""

    name = "crude simulation of ladder heights"
    counts_hits = True

    def __init__(self, *, heights: Distribution, chance: float, x: Array) -> None:
        self.heights, self.chance, self.x = heights, chance, x

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return 1.0 * (_visits(self.heights, self.chance, self.x, size, rng)[1][:, None] > self.x)


class TiltedLadder(TiltedEstimator, Estimator):
    """Tilts the heights so that they never stop. Without a Cramér `root`, big heights are conditioned on.

    Cut off at the level, any law has a root, and exp(-root * level) is of the order of the answer. A height
    above the cut always passes the level, so its share is its probability times the number of chances it had.
    """

    def __init__(self, *, heights: Distribution, chance: float, x: Array, root: float | None) -> None:
        self.heights, self.chance, self.x, self.root = heights, chance, x, root

    @property
    def name(self) -> str:  # type: ignore[override]
        return "exponential tilting" if self.root else "conditioning on a big jump, tilting the rest"

    def _step(self, theta: float, limit: float) -> Step:
        tilted = Tilted(self.heights._measure.between(-math.inf, limit).times(self.chance), theta)
        return lambda size, rng: (*tilted(size, rng), 0.0)

    def _plan(self, level: float) -> tuple[float, float, Callable[[], Step], float]:
        theta, limit = self.root, math.inf
        if theta is None:
            growth, limit = log_mgf(self.heights._measure.between(0, level).times(self.chance)), level
            if growth(0) == -math.inf:
                return 0, -math.inf, partial(self._step, 0, limit), limit
            theta = increasing_root(growth, 1 / level) or 0.0
        return theta, 0, partial(self._step, theta, limit), limit

    @cached_property
    def _tilts(self) -> list[Tilt]:  # type: ignore[override]
        return share_tilts(self.x, self._plan)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        worth = self._passages(size, rng)
        if self.root is None:
            chances = _visits(self.heights, self.chance, self.x, size, rng)[0]
            worth += chances * self.chance * self.heights.sf(self._limits())
        return worth

    def ceiling(self) -> Array:
        return self._bounds()
