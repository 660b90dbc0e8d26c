"""Laws that are nothing but atoms."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.measure import Measure
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array, finite, finite_floats
from ruinlib.errors import probabilities as checked_probabilities
from ruinlib.immutable import source


def merged(points: Array, masses: Array) -> tuple[Array, Array]:
    """The distinct points in order, each with its total mass."""
    distinct, which = np.unique(points[masses > 0], return_inverse=True)
    return distinct, np.bincount(which, masses[masses > 0], len(distinct)).astype(float)


class Atomic(Distribution):
    """Finitely many values, with probabilities in proportion to `weights`."""

    def __init__(self, *, points: Array, weights: Array) -> None:
        self.points = np.array(points, dtype=float)
        self.weights = np.array(weights, dtype=float)
        self._arrange(self.points, self.weights)

    def _arrange(self, points: Array, weights: Array) -> None:
        self._points, weights = merged(points, weights)
        # Each side is summed from its own small end. Whole weights give exact fractions.
        self._masses = weights / weights.sum()
        self._up_to = np.minimum(np.cumsum(weights) / weights.sum(), 1)
        self._beyond = np.minimum(np.append(np.cumsum(weights[:0:-1])[::-1], 0) / weights.sum(), 1)

    def support(self) -> tuple[float, float]:
        return float(self._points[0]), float(self._points[-1])

    @property
    def tail(self) -> Tail:
        return Tail.bounded(endpoint=self._points[-1], degree=0.0)

    @property
    def atoms(self) -> tuple[Array, Array]:
        return self._points, self._masses

    @property
    def _breaks(self) -> Array:
        return self._points

    @cached_property
    def _measure(self) -> Measure:
        return Measure(self._points, self._masses)

    def _last_reached(self, x: Array) -> np.ndarray:
        return np.maximum(np.searchsorted(self._points, x, side="right") - 1, 0)

    def _logpdf(self, x: Array) -> Array:
        return np.full_like(x, -np.inf)

    def _cdf(self, x: Array) -> Array:
        return self._up_to[self._last_reached(x)]

    def _sf(self, x: Array) -> Array:
        return self._beyond[self._last_reached(x)]

    def _inverse(self, below: Array, above: Array) -> Array:
        from_below = np.searchsorted(self._up_to, below * (1 - 1e-14)).clip(max=len(self._points) - 1)
        from_above = np.searchsorted(-self._beyond, -above * (1 + 1e-14))
        # A level such as 0.9 is exact on its own side, and off by rounding on the other.
        exact = np.where(1 - below == above, np.minimum(from_below, from_above), from_above)
        return self._points[np.where(below <= 0.5, from_below, np.where(above < 1e-9, from_above, exact))]

    @cached_property
    def _stop_losses(self) -> Array:
        return np.append(np.cumsum((np.diff(self._points) * self._beyond[:-1])[::-1])[::-1], [0, 0])

    def _stop_loss(self, x: Array) -> Array:
        last = self._last_reached(x)
        following = self._points[np.minimum(last + 1, len(self._points) - 1)]
        return self._stop_losses[last + 1] + (following - x) * self._beyond[last]


class Constant(Atomic):
    """The law of a number that is not random: its tail is 1 below `value`, and 0 from there on.

    Examples
    --------
    >>> rl.Constant(2).sf([1.9, 2])
    array([1., 0.])
    """

    def __init__(self, value: float) -> None:
        self.value = finite("value", value)
        self._arrange(np.array([self.value]), np.ones(1))

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.full(size, self.value)

    def _affine(self, scale: float, shift: float) -> Distribution:
        return Constant(self.value * scale + shift)

    def _sum_of(self, count: int) -> Distribution:
        return Constant(self.value * count)


class Discrete(Atomic):
    """The law of a table: each of the `values` has one of the `probabilities`. Without those, all are as likely.

    Examples
    --------
    >>> law = rl.Discrete([100, 500, 2000], probabilities=[0.7, 0.25, 0.05])
    >>> round(law.mean(), 9), round(float(law.sf(100)), 9)
    (295.0, 0.3)
    """

    def __init__(self, values: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        self.values = finite_floats("values", values)
        if self.values.ndim != 1 or not len(self.values):
            raise ValueError(f"values must be a non-empty list of numbers, not of shape {self.values.shape}")
        even = np.full(len(self.values), 1 / len(self.values))
        self.probabilities = (
            even if probabilities is None else checked_probabilities("probabilities", probabilities)
        )
        if self.probabilities.shape != self.values.shape:
            raise ValueError(f"probabilities must list one number for each of the {len(self.values)} values")
        if abs(self.probabilities.sum() - 1) > 1e-9:
            raise ValueError(f"probabilities must sum to 1, not {self.probabilities.sum():.10g}")
        self._arrange(self.values, self.probabilities)

    def __repr__(self) -> str:
        return f"Discrete({source(self.values)}, probabilities={source(self.probabilities)})"

    def _affine(self, scale: float, shift: float) -> Distribution:
        return Discrete(self.values * scale + shift, self.probabilities)


class Empirical(Atomic):
    """The law that gives each of n observations the probability 1/n. They are kept as `values`.

    Examples
    --------
    >>> law = rl.Empirical([1, 2, 2, 7])
    >>> law.mean(), float(law.sf(2)), float(law.stop_loss(5))
    (3.0, 0.25, 0.5)
    """

    def __init__(self, sample: ArrayLike) -> None:
        self._values = finite_floats("sample", sample)
        if self._values.ndim != 1 or not len(self._values):
            raise ValueError(f"sample must be a non-empty list of numbers, not of shape {self._values.shape}")
        self._arrange(self._values, np.ones(len(self._values)))

    @property
    def values(self) -> Array:
        """The observations, in the order given.

        Examples
        --------
        >>> rl.Empirical([3, 1, 3]).values
        array([3., 1., 3.])
        """
        return self._values

    def _arguments(self) -> dict[str, Array]:
        return {"sample": self._values}

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._values[rng.integers(len(self._values), size=size)]

    def _affine(self, scale: float, shift: float) -> Distribution:
        return Empirical(self._values * scale + shift)
