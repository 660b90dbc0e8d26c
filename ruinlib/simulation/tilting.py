"""Siegmund's estimator: walk under a tilted law until each level is passed, and keep the likelihood ratio."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ruinlib.distributions.measure import Measure, Sampler
from ruinlib.errors import Array

# From a number of paths: their moves, the logs of their likelihood ratios, and the time taken.
Step = Callable[[int, np.random.Generator], tuple[Array, Array, Array | float]]
UNDERFLOW = -690.0


@dataclass(frozen=True)
class Tilt:
    """A way to reach some of the levels (their `columns`), on which no path is worth more than exp(log_bounds)."""

    columns: np.ndarray
    steps: list[Step]
    log_bounds: Array
    limit: float


class Tilted:
    """A measure reweighted by exp(theta x)."""

    def __init__(self, measure: Measure, theta: float) -> None:
        self.theta, self.sampler = theta, Sampler(measure, lambda x: theta * x)

    def __call__(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws, and the logs of their likelihood ratios."""
        x = self.sampler(size, rng)
        return x, self.sampler.log_mass - self.theta * x

    def step(self, size: int, rng: np.random.Generator) -> tuple[Array, Array, float]:
        return *self(size, rng), 0.0


def log_mgf(measure: Measure) -> Callable[[float], float]:
    """A quick, rough log moment generating function. Tilts are chosen by it, but never weighed by it."""
    points, log_masses = measure.sketch()

    def evaluate(theta: float) -> float:
        exponents = log_masses + theta * points
        top = exponents.max(initial=-math.inf)
        return float(top + np.log(np.exp(exponents - top).sum())) if math.isfinite(top) else top

    return evaluate


def first_passages(
    steps: list[Step], levels: Array, size: int, rng: np.random.Generator, horizon: float = math.inf
) -> Array:
    """For each path and each of the ascending `levels`, the likelihood ratio on first passing it in time.

    The `steps` are taken in turn, and the last of them again and again.
    """
    upcoming = itertools.chain(steps, itertools.repeat(steps[-1]))
    worth = np.full((size, len(levels) + 1), np.nan)
    paths: Array = np.arange(size)
    waiting_for: Array = np.zeros(size, int)
    position, log_ratio, clock = np.zeros((3, size))
    target: Array = np.full(size, levels[0])
    while len(paths):
        move, log_factor, time = next(upcoming)(len(paths), rng)
        position += move
        log_ratio += log_factor
        clock += time
        events = np.flatnonzero((position > target) | (clock > horizon))
        if not len(events):
            continue
        in_time = clock[events] <= horizon
        worth[paths[events], waiting_for[events]] = np.exp(np.where(in_time, log_ratio[events], -np.inf))
        waiting_for[events] = np.where(in_time, np.searchsorted(levels, position[events]), len(levels))
        target[events] = levels[np.minimum(waiting_for[events], len(levels) - 1)]
        going = waiting_for < len(levels)
        if not going.all():
            state = paths, waiting_for, position, log_ratio, clock, target
            paths, waiting_for, position, log_ratio, clock, target = (column[going] for column in state)
    # One jump can pass several levels.
    for column in range(1, len(levels)):
        np.copyto(worth[:, column], worth[:, column - 1], where=np.isnan(worth[:, column]))
    return worth[:, :-1]


def share_tilts(
    levels: Array, plan: Callable[[float], tuple[float, float, Callable[[], list[Step]], float]]
) -> list[Tilt]:
    """Tilts for ascending levels. A level joins the tilt of a higher one if that costs it little.

    ``plan(level)`` gives theta and an offset, with exp(offset - theta level) as the bound on a path's
    worth; then a maker of the steps, and the largest jump that they allow.
    """
    plans = [plan(level) for level in levels]
    own = np.array(
        [offset - theta * level for level, (theta, offset, _, _) in zip(levels, plans, strict=True)]
    )
    waiting, tilts = np.flatnonzero(own > UNDERFLOW), []
    while len(waiting):
        theta, offset, make_step, limit = plans[waiting[-1]]
        bounds = offset - theta * levels[waiting]
        joins = bounds < own[waiting] + 0.3
        tilts.append(Tilt(waiting[joins], make_step(), bounds[joins], limit))
        waiting = waiting[~joins]
    return tilts


class TiltedEstimator:
    """What the estimators that are made of tilts have in common."""

    x: Array
    _tilts: list[Tilt]

    def _passages(self, size: int, rng: np.random.Generator, horizon: float = math.inf) -> Array:
        worth = np.zeros((size, len(self.x)))
        for tilt in self._tilts:
            worth[:, tilt.columns] = first_passages(tilt.steps, self.x[tilt.columns], size, rng, horizon)
        return worth

    def _limits(self) -> Array:
        """For each level, the size above which a jump is left to conditioning."""
        limits = self.x.copy()
        for tilt in self._tilts:
            limits[tilt.columns] = tilt.limit
        return limits

    def _bounds(self) -> Array:
        log_bounds = np.full(len(self.x), UNDERFLOW)
        for tilt in self._tilts:
            log_bounds[tilt.columns] = np.minimum(tilt.log_bounds, 0)
        return np.exp(log_bounds)
