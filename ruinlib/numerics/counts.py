"""Laws of a whole number N, by their generating function G(1 + g) = E (1 + g) ** N."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import special

from ruinlib.errors import Array
from ruinlib.numerics.lattice import panjer
from ruinlib.numerics.quadrature import gauss

_SHARES, _WEIGHTS = (row[0] for row in gauss(np.zeros(1), np.ones(1), 8))
_MOST_WORK = 8e10  # a generous count of the products in the convolutions
Value = TypeVar("Value")


class Count:
    """N lies between `least` and `most`. Beyond `last` its probabilities underflow."""

    mean: float
    least: int
    most: float
    last: float

    @property
    def others(self) -> "Count":
        """The law of how many more there are, seen from one of them. G' is `mean` times its generating function."""
        raise NotImplementedError

    def log_generating(self, g: np.ndarray) -> np.ndarray:
        """log G(1 + g). For a real g it is infinite where G is."""
        raise NotImplementedError

    def table(self, longest: int) -> tuple[np.ndarray, Array] | None:
        """The values and their probabilities, if they are not too many."""
        raise NotImplementedError

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def on_lattice(self, masses: Array, elsewhere: float) -> Array | None:
        """The law of the sum of N terms that are k with the chance masses[k], on the event that none is `elsewhere`."""
        raise NotImplementedError

    @property
    def variance(self) -> float:
        return max(self.mean * (1 + self.others.mean - self.mean), 0)

    def _derivative(self, order: int, g: np.ndarray, log_unit: float = 0) -> np.ndarray:
        if not order:
            return np.exp(self.log_generating(g) - log_unit)
        return self.mean * self.others._derivative(order - 1, g, log_unit) if self.mean else 0 * g

    def several(self, g: np.ndarray, rest: np.ndarray, log_unit: float = 0) -> np.ndarray:
        """G(1 + g + rest), less its terms of order 0 and 1 in `rest`, in units of exp(log_unit).

        The first entries are real, and the largest in size.
        """
        ends = self._derivative(2, g[:1].real + np.array([0, 1]) * rest[:1].real, log_unit)
        if ends[1] <= 2 * ends[0] and ends[0]:
            # The difference would cancel, so take Taylor's remainder as an integral.
            terms = (
                (1 - t) * w * self._derivative(2, g + t * rest, log_unit)
                for t, w in zip(_SHARES, _WEIGHTS, strict=True)
            )
            return rest**2 * sum(terms)
        whole, none = self._derivative(0, g + rest, log_unit), self._derivative(0, g, log_unit)
        return whole - none - rest * self._derivative(1, g, log_unit)

    def several_lost(self, rest: float, lost: float, other_lost: float) -> float:
        """The chance of two or more terms from the share `rest`, with a term from its part `lost`, or from `other_lost`."""
        whole, kept = (
            float(self.several(np.array([-rest - k * other_lost]), np.array([rest - k * lost]))[0])
            for k in (0, 1)
        )
        if kept < 0.99 * whole:
            return whole - kept
        g, left = -rest - _SHARES * other_lost, rest - _SHARES * lost
        slopes = (lost + other_lost) * (
            self._derivative(1, -_SHARES * (lost + other_lost)) - self._derivative(1, g)
        )
        return max(float(_WEIGHTS @ (slopes - left * other_lost * self._derivative(2, g))), 0)


@dataclass(frozen=True)
class PanjerCount(Count):
    """The variance is mean + contagion * mean ** 2. Poisson has 0, negative binomial 1 / r, and binomial -1 / n."""

    mean: float
    contagion: float = 0.0
    least = 0

    @property
    def most(self) -> float:  # type: ignore[override]
        return round(-1 / self.contagion) if self.contagion < 0 else math.inf

    @property
    def last(self) -> float:  # type: ignore[override]
        return min(
            self.mean + 40 * math.sqrt(self.variance) + 200 + 700 * max(self.contagion, 0) * self.mean,
            self.most,
        )

    @property
    def others(self) -> Count:
        grown = 1 + self.contagion
        return PanjerCount(self.mean * grown, self.contagion / grown) if grown > 1e-9 else PanjerCount(0)

    def log_generating(self, g: np.ndarray) -> np.ndarray:
        if not self.contagion:
            return self.mean * g
        pull = -self.contagion * self.mean * g
        with np.errstate(divide="ignore"):
            return -special.log1p(pull if np.iscomplexobj(g) else np.maximum(pull, -1)) / self.contagion

    def table(self, longest: int) -> tuple[np.ndarray, Array] | None:
        first = max(int(self.mean - 40 * math.sqrt(self.variance) - 200), 0)
        if self.last - first > longest:
            return None
        n, c = np.arange(first, int(self.last) + 1), self.contagion
        logs = np.r_[0, np.cumsum(np.log(self.mean * (1 + c * n[:-1]) / (1 + c * self.mean) / n[1:]))]
        return n, special.softmax(logs)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        if (c := self.contagion) < 0:
            return rng.binomial(int(self.most), -c * self.mean, size)
        return rng.poisson(rng.gamma(1 / c, c * self.mean, size) if c else np.full(size, self.mean))

    def on_lattice(self, masses: Array, elsewhere: float) -> Array | None:
        if self.contagion < 0:
            # Panjer's recursion would subtract. So count every trial, with a term of 0 where it fails.
            chance = -self.contagion * self.mean
            every = TableCount(np.array([int(self.most)]), np.ones(1))
            return every.on_lattice(chance * masses + (1 - chance) * np.eye(1, len(masses))[0], 0)
        rates = self.mean * masses / (1 + self.contagion * self.mean * (masses[1:].sum() + elsewhere))
        return panjer(rates, self.contagion) * math.exp(self.log_generating(np.array(-elsewhere)))


@dataclass(frozen=True, eq=False)
class TableCount(Count):
    """The ascending `values`, with their `chances`."""

    values: np.ndarray
    chances: Array

    mean = property(lambda self: float(self.values @ self.chances))
    least = property(lambda self: int(self.values[0]))
    most = last = property(lambda self: float(self.values[-1]))

    @cached_property
    def others(self) -> Count:
        some = self.values > 0
        return (
            TableCount(self.values[some] - 1, (self.values * self.chances)[some] / self.mean)
            if self.mean
            else self
        )

    def log_generating(self, g: np.ndarray) -> np.ndarray:
        log_w = special.log1p(
            np.where(abs(1 + g) < 1e-16, 1e-16 - 1, g if np.iscomplexobj(g) else np.maximum(g, 1e-16 - 1))
        )
        found = []
        for batch in np.array_split(log_w.ravel(), log_w.size * len(self.values) // 2**18 + 1):
            logs = batch[:, None] * self.values + np.log(self.chances)
            largest = logs.real.max(axis=1)
            found.append(largest + np.log(np.exp(logs - largest[:, None]).sum(axis=1) + 1e-300))
        return np.concatenate(found).reshape(log_w.shape)

    def table(self, longest: int) -> tuple[np.ndarray, Array] | None:
        return (self.values, self.chances) if len(self.values) <= longest else None

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.values, size, p=self.chances)

    def on_lattice(self, masses: Array, elsewhere: float) -> Array | None:
        width = min(self.most, 40 * math.sqrt(self.most)) * len(masses)
        if width * min(width, len(masses) * self.most) > _MOST_WORK:
            return None
        total, power = np.zeros(int(self.most) * (len(masses) - 1) + 1), (0, np.ones(1))
        for gap, chance in zip(np.diff(self.values, prepend=0), self.chances, strict=True):
            power = _times(power, raised(_times, (0, masses), int(gap))) if gap else power
            total[power[0] : power[0] + len(power[1])] += chance * power[1]
        return total


Stretch = tuple[int, Array]  # the first point of a lattice that has any mass, and the masses from there on


def _times(first: Stretch, second: Stretch) -> Stretch:
    masses = np.convolve(first[1], second[1])
    kept = np.flatnonzero(masses > 1e-305)
    return (first[0] + second[0] + kept[0], masses[kept[0] : kept[-1] + 1]) if len(kept) else (0, np.zeros(1))


def raised(times: Callable[[Value, Value], Value], value: Value, count: int) -> Value:
    """The product of `count` copies, by squaring."""
    if count == 1:
        return value
    half = raised(times, value, count // 2)
    return times(times(half, half), value) if count % 2 else times(half, half)
