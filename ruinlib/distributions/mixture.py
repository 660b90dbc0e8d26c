"""Laws made from several others: mixed, or spliced at a threshold."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ruinlib.distributions.base import Distribution, operation
from ruinlib.distributions.discrete import merged
from ruinlib.distributions.measure import Measure
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.distributions.tail import Tail, heaviest
from ruinlib.errors import Array, finite, probabilities, within


@operation
class Mixture(Distribution):
    r"""The tail :math:`\sum_i w_i \overline{F}_i(x)`: part i is chosen with probability ``weights[i]``.

    Examples
    --------
    >>> law = rl.Mixture([rl.Exponential(rate=1), rl.Pareto(shape=3, scale=20)], weights=[0.99, 0.01])
    >>> round(law.mean(), 10), law.tail.index
    (1.09, 3.0)
    """

    def __init__(self, parts: Sequence[Law], *, weights: ArrayLike) -> None:
        if not isinstance(parts, Sequence) or not parts:
            raise ValueError("parts must be a non-empty list of laws")
        self.parts = tuple(as_law("each of parts", part) for part in parts)
        self.weights = probabilities("weights", weights)
        if self.weights.shape != (len(self.parts),):
            raise ValueError(f"weights must list one number for each of the {len(self.parts)} parts")
        if not math.isclose(self.weights.sum(), 1, rel_tol=1e-9):
            raise ValueError(f"weights must sum to 1, not {self.weights.sum():.10g}")
        self._mix(self.parts, self.weights)

    def _mix(self, parts: Sequence[Distribution], weights: Array) -> None:
        self._parts = [part for part, weight in zip(parts, weights, strict=True) if weight > 0]
        self._weights = weights[weights > 0] / weights.sum()
        lows, highs = zip(*(part.support() for part in self._parts), strict=True)
        self._ends = min(lows), max(highs)

    def map(self, change: Callable[[Distribution], Distribution]) -> "Mixture":
        """The mixture, with the same weights, of what `change` makes of each part.

        Examples
        --------
        >>> rl.Mixture([rl.Constant(1), rl.Constant(9)], weights=[0.5, 0.5]).map(lambda part: part.capped(3)).mean()
        2.0
        """
        return Mixture([change(part) for part in self._parts], weights=self._weights)

    def _each(self, method: str, argument: object) -> Array:
        return np.stack([getattr(part, method)(argument) for part in self._parts], axis=-1)

    def support(self) -> tuple[float, float]:
        return self._ends

    @cached_property
    def tail(self) -> Tail:
        return heaviest(*(part.tail for part in self._parts))

    @cached_property
    def _left_tail(self) -> Tail:
        return heaviest(*(part.left_tail for part in self._parts))

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        masses = [part.atoms[1] * weight for part, weight in zip(self._parts, self._weights, strict=True)]
        return merged(np.concatenate([part.atoms[0] for part in self._parts]), np.concatenate(masses))

    @cached_property
    def _breaks(self) -> Array:
        return np.unique(np.concatenate([part.breaks for part in self._parts]))

    @cached_property
    def _measure(self) -> Measure:
        return reduce(
            operator.add, (p.measure.times(w) for p, w in zip(self._parts, self._weights, strict=True))
        )

    def _logpdf(self, x: Array) -> Array:
        return special.logsumexp(self._each("logpdf", x) + np.log(self._weights), axis=-1)

    def _cdf(self, x: Array) -> Array:
        return np.minimum(self._each("cdf", x) @ self._weights, 1)

    def _sf(self, x: Array) -> Array:
        return np.minimum(self._each("sf", x) @ self._weights, 1)

    def _logsf(self, x: Array) -> Array:
        return np.minimum(special.logsumexp(self._each("logsf", x) + np.log(self._weights), axis=-1), 0)

    def _moment(self, order: float) -> float:
        return float(self._each("moment", order) @ self._weights)

    def _mgf(self, s: Array) -> Array:
        return self._each("mgf", s) @ self._weights

    def _stop_loss(self, x: Array) -> Array:
        return self._each("stop_loss", x) @ self._weights

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        x = np.empty(size)
        chosen = np.searchsorted(np.cumsum(self._weights[:-1]), rng.random(size))
        for number, part in enumerate(self._parts):
            where = np.flatnonzero(chosen == number)
            x[where] = part.draw(len(where), rng)
        return x

    def _affine(self, scale: float, shift: float) -> Distribution:
        return self.map(lambda part: part.affine(scale, shift))


class Spliced(Mixture):
    """One law up to a threshold, and another beyond it.

    X follows `below` given that it is at most `threshold`, and `above` given that it is greater. It is
    greater with probability `weight`, which by default is what `below` says.

    Examples
    --------
    >>> tail = rl.Pareto(shape=2, scale=7) + 10
    >>> law = rl.Spliced(below=rl.Empirical([1, 2, 3, 40]), above=tail, threshold=10)
    >>> law.sf([10, 17])
    array([0.25  , 0.0625])
    """

    def __init__(self, *, below: Law, above: Law, threshold: float, weight: float | None = None) -> None:
        self.below, self.above = as_law("below", below), as_law("above", above)
        self.threshold = finite("threshold", threshold)
        self.weight = None if weight is None else within("weight", weight, 0, 1)
        share = float(self.below.sf(self.threshold)) if self.weight is None else self.weight
        if self.below.cdf(self.threshold) == 0 or self.above.sf(self.threshold) == 0:
            raise ValueError("threshold must leave some of below at or under it, and some of above over it")
        if share == 0 and weight is None:
            raise ValueError("below has no probability over the threshold: give the weight of above")
        parts = [self.below.between(high=self.threshold), self.above.between(low=self.threshold)]
        self._mix(parts, np.array([1 - share, share]))
