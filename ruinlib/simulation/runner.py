"""Runs an estimator in blocks of bounded memory, each with its own seed, and builds the interval."""

import math
import warnings
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from tqdm import tqdm

from ruinlib.distributions.base import Seed
from ruinlib.errors import Array
from ruinlib.estimate import Bounded
from ruinlib.immutable import Immutable

_BLOCK_PATHS = 20_000
_BLOCK_VALUES = 2_000_000
_BLOCKS_IN_FLIGHT = 64
_SECONDS_BEFORE_BAR, _SECONDS_BEFORE_WARNING = 3, 600
_SECONDS_A_CLAIM, _SECONDS_A_ROUND = 6e-8, 1e-5  # for each path, and for a round of NumPy calls on a block
_LEEWAY = 1.5  # by how much, in logs, a sound guide may underrate a probability that is not small
_PATHS_A_CONTROL = 16
_FEWEST_EFFECTIVE = 6  # paths that must share the mean, for their spread to mean anything
_NORMAL_QUANTILE = float(special.ndtri(0.975))
_UNSEEN = -np.log(0.025)  # so many events can be expected where none was seen


class Estimator(Immutable):
    """Unbiased values for several levels `x`, path by path. It travels to workers as its arguments."""

    x: Array
    name: str
    counts_hits = False

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """A row for each path and a column for each level."""
        raise NotImplementedError

    def work(self) -> float:
        """About how many claims a path costs."""
        return 1.0

    def control(self) -> "Estimator | None":
        """If the paths are steered by a guide, which may be wrong: an estimator that is not, to check them by."""
        return None

    def log_expected(self) -> Array:
        """What the guide takes the log of the answer to be."""
        raise NotImplementedError

    def ceiling(self) -> Array | float:
        """The most that a kind of path too rare to be seen could be worth."""
        return 1.0

    def bias(self, value: Array) -> tuple[Array | float, Array | float]:
        """How far the truth may lie below and above the estimator's mean, through any truncation."""
        return 0.0, 0.0


@dataclass(frozen=True)
class Tally:
    """A count, a mean and the root of the summed squared deviations, which cannot underflow."""

    count: int
    mean: Array
    spread: Array

    def __add__(self, other: "Tally") -> "Tally":
        count, gap = self.count + other.count, other.mean - self.mean
        between = gap * np.sqrt(self.count * other.count / count)
        return Tally(
            count,
            self.mean + gap * other.count / count,
            np.hypot(np.hypot(self.spread, other.spread), between),
        )


def _run_block(estimator: Estimator, size: int, seed: np.random.SeedSequence) -> Tally:
    values = estimator.sample(size, np.random.default_rng(seed))
    mean, unit = values.mean(axis=0), abs(values).max(axis=0) + 1e-300
    return Tally(size, mean, unit * np.sqrt((((values - mean) / unit) ** 2).sum(axis=0)))


def _tallies(estimator: Estimator, n: int, rng: Seed, executor: Executor | None) -> Iterator[Tally]:
    """The blocks' results in their own order, whatever order they finish in."""
    root = np.random.SeedSequence(np.random.default_rng(rng).integers(2**63, size=4).tolist())
    size = int(np.clip(_BLOCK_VALUES // len(estimator.x), 1, _BLOCK_PATHS))
    blocks = ((estimator, min(size, n - start), root.spawn(1)[0]) for start in range(0, n, size))
    if executor is None:
        yield from (_run_block(*block) for block in blocks)
        return
    pending: deque[Future[Tally]] = deque()
    try:
        for block in blocks:
            pending.append(executor.submit(_run_block, *block))
            if len(pending) >= _BLOCKS_IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def run(
    estimator: Estimator, n: int, rng: Seed, executor: Executor | None, progress: bool | None
) -> tuple[Array, Array, Array]:
    """The mean of `n` paths, and the ends of its 95% interval."""
    # Left to itself, tqdm honours the TQDM_DISABLE variable.
    shown = {"delay": _SECONDS_BEFORE_BAR, "leave": False} if progress is None else {"disable": not progress}
    rng, control = np.random.default_rng(rng), estimator.control()
    total = Tally(0, np.zeros(len(estimator.x)), np.zeros(len(estimator.x)))
    with tqdm(total=n, unit="path", unit_scale=True, **shown) as bar:
        for tally in _tallies(estimator, n, rng, executor):
            total += tally
            bar.update(tally.count)
    if estimator.counts_hits:
        lower, upper = _binomial_interval(np.round(total.mean * n).clip(0, n), n)
    elif control:
        check = run(control, max(n // _PATHS_A_CONTROL, min(n, 100)), rng, executor, False)
        return _steered_result(total, estimator, *check)
    else:
        half = _NORMAL_QUANTILE * total.spread / np.sqrt(n * (n - 1))
        unseen = _UNSEEN * estimator.ceiling() / n
        lower, upper = total.mean - half, total.mean + np.hypot(half, unseen)
    below, above = estimator.bias(total.mean)
    return total.mean, (lower - below) * (1 - 1e-12), (upper + above) * (1 + 1e-12)


@dataclass(frozen=True)
class Runner:
    """Runs estimators with the options that the user gave. One that runs `parts` of them is charged for all."""

    n: int
    rng: np.random.Generator
    executor: Executor | None
    progress: bool | None
    most_seconds: float
    parts: float = 1

    def __call__(self, estimator: Estimator) -> Bounded:
        check_cost(estimator, round(self.n * self.parts), self.most_seconds, self.executor is not None)
        found = run(estimator, self.n, self.rng, self.executor, self.progress)
        return *found, f"{estimator.name}, {self.n:,} paths"

    def part(self, paths: int) -> "Runner":
        return replace(self, n=paths, parts=self.n / paths)


def _steered_result(
    total: Tally, estimator: Estimator, counted: Array, least: Array, most: Array
) -> tuple[Array, Array, Array]:
    """The mean, and the normal interval, widened upward as fewer paths carry it.

    It is doubted if a handful do, if the paths `counted` without steering contradict it, or if it is far
    above what the guide expected, which then has overlooked a way to ruin. It then takes in their interval.
    """
    mean, error = total.mean, total.spread / np.sqrt(total.count * (total.count - 1))
    relative = np.divide(error, mean, out=np.ones_like(error), where=mean > 0).clip(max=1)
    # Even where all paths agree, a kind too rare to be seen may be worth nothing, or twice as much.
    half = np.hypot(_NORMAL_QUANTILE * error, _UNSEEN * mean / total.count)
    bias = estimator.bias(mean)
    lower = mean - half - bias[0]
    upper = np.maximum(mean * np.exp(_NORMAL_QUANTILE * relative * (1 + 4 * relative)), mean + half) + bias[1]
    # On a log scale, twice the reach of a 95% interval is about four standard errors.
    contradicted = upper * counted < least**2
    log_mean = np.log(mean + 1e-320)
    underrated = log_mean - estimator.log_expected() > _LEEWAY - log_mean / 10
    doubted = contradicted | underrated | (relative > _FEWEST_EFFECTIVE**-0.5)
    upper = np.where(doubted, np.maximum(most, mean + half), upper)
    # The levels ascend, so the probability does not.
    upper = np.where(doubted & ~contradicted, np.maximum(np.minimum.accumulate(upper), mean + half), upper)
    return np.where(contradicted, counted, mean), np.where(doubted, np.minimum(lower, least), lower), upper


def check_cost(estimator: Estimator, n: int, most_seconds: float, shared: bool) -> None:
    """Warn of a long run. Refuse one that is too long for one core, unless it is `shared` by workers."""
    work = estimator.work()
    seconds = work * (n * _SECONDS_A_CLAIM + math.ceil(n / _BLOCK_PATHS) * _SECONDS_A_ROUND)
    patience = min(most_seconds, _SECONDS_BEFORE_WARNING)
    if seconds <= patience:
        return
    hours = f"{seconds / 60:.2g} minutes" if seconds < 5400 else f"{seconds / 3600:,.0f} hours"
    fewer = int((patience / work - _SECONDS_A_ROUND) / (_SECONDS_A_CLAIM + _SECONDS_A_ROUND / _BLOCK_PATHS))
    message = (
        f"this simulation would take about {hours} on one core: {n:,} paths, each as costly as {work:.2g} claims."
        f" Use {f'n={fewer:,} or less, ' if fewer >= 100 else ''}a shorter horizon, fewer levels, or solve"
    )
    if seconds > most_seconds and not shared:
        raise ValueError(f"{message}; or allow the time with max_seconds")
    warnings.warn(message, stacklevel=7)


def _binomial_interval(hits: Array, n: int) -> tuple[Array, Array]:
    """Clopper and Pearson's interval."""
    lower = special.betaincinv(np.maximum(hits, 1), n - hits + 1, 0.025)
    upper = special.betaincinv(hits + 1, np.maximum(n - hits, 1), 0.975)
    return np.where(hits > 0, lower, 0), np.where(hits < n, upper, 1)
