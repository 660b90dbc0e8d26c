"""What a capital earns between two claims, or over a period."""

from functools import cached_property
from typing import Protocol

import numpy as np

from ruinlib.errors import Array
from ruinlib.immutable import Immutable
from ruinlib.processes.levy import LevyProcess


class Earnings(Protocol):
    """What a capital earns over a wait."""

    premium: float

    @property
    def log_growth(self) -> tuple[float, float]:
        """About the mean and the variance of the log of the factor, per unit of time."""

    def annuity(self, wait: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The factor on the capital, and the worth of a premium of 1."""


class Interest(Immutable):
    """Over a wait, the capital earns `interest` and takes in `premium`."""

    timed = True

    def __init__(self, *, interest: float, premium: float) -> None:
        self.interest, self.premium = interest, premium

    @property
    def log_growth(self) -> tuple[float, float]:
        return self.interest, 0.0

    def annuity(self, wait: Array, rng: np.random.Generator | None = None) -> tuple[Array, Array]:
        if not self.interest:
            return np.ones_like(wait), wait
        gain = np.expm1(np.minimum(self.interest * wait, 300))
        return 1 + gain, gain / self.interest

    def move(self, capital: Array, driver: Array) -> Array:
        return (self.premium + self.interest * capital) * self.annuity(driver)[1]

    def driver_for(self, capital: Array, target: Array) -> Array:
        annuity = (target - capital) / (self.premium + self.interest * capital + 1e-150)
        if not self.interest:
            return annuity
        return np.log1p(np.maximum(self.interest * annuity, 1e-16 - 1)) / self.interest


class Discounting(Immutable):
    """Over a period, the capital is divided by the discount factor."""

    timed, premium, log_growth = False, 0.0, (0.0, 0.0)

    def annuity(self, wait: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        return 1 / np.maximum(wait, 1e-130), np.zeros_like(wait)

    def move(self, capital: Array, driver: Array) -> Array:
        return capital * ((1 - driver) / np.maximum(driver, 1e-130))

    def driver_for(self, capital: Array, target: Array) -> Array:
        return capital / np.maximum(target, 1e-130 * capital + 1e-300)


class Returns(Immutable):
    """Over a wait, the capital and the premiums earn the return of a Lévy process, drawn at `steps` points."""

    def __init__(self, *, process: LevyProcess, premium: float, steps: int) -> None:
        self.process, self.premium, self.steps = process, premium, steps

    @cached_property
    def _variance(self) -> float:
        simple = self.process.simplified(0.1)
        return 0.0 if simple.cut else simple.variance

    @cached_property
    def log_growth(self) -> tuple[float, float]:
        simple = self.process.simplified(0.1)
        jumps = simple.jumps.capped(1).floored(-1)
        return simple.drift + simple.rate * jumps.mean(), simple.variance + simple.rate * jumps.moment(2)

    def step(self, lengths: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The factor over each length, and the mean worth at its end of a premium of 1, paid in along it."""
        growth, mean = self._path(lengths, rng)
        return growth, mean * self._paid(lengths)

    def _path(self, lengths: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The factor, and its mean along a straight line."""
        move = self.process.increments(lengths, rng).clip(-100, 100) + 1e-300
        return np.exp(move), np.expm1(move) / move

    def _paid(self, lengths: Array) -> Array:
        """The premium, with what it gains because the path strays from that line."""
        return lengths * np.exp(self._variance * lengths / 12)

    def annuity(self, wait: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        factor, worth = np.ones_like(wait), np.zeros_like(wait)
        paid = self._paid(lengths := np.maximum(wait, 0) / self.steps)
        for _ in range(self.steps):
            growth, mean = self._path(lengths, rng)
            factor = np.minimum(factor * growth, 1e130)
            worth = np.minimum(worth * growth + mean * paid, 1e200)
        return factor, worth
