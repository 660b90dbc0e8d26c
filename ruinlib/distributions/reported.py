"""The law of a claim as it is reported: only above its policy's threshold, and only up to its limit."""

import math
from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.discrete import merged
from ruinlib.distributions.measure import Measure
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array


def reported(law: Distribution, thresholds: Array, limits: Array) -> Distribution:
    """For a continuous law, and the terms of each of some reported claims."""
    terms, counts = np.unique(np.c_[thresholds, limits], axis=0, return_counts=True)
    if len(terms) > 1:
        return Reported(law=law, thresholds=terms[:, 0], limits=terms[:, 1], weights=counts / counts.sum())
    return (law.between(low=terms[0, 0]) if terms[0, 0] else law).capped(terms[0, 1])


def _sum_above(points: Array, weights: Array, x: Array) -> Array:
    order = np.argsort(points)
    return np.append(np.cumsum(weights[order][::-1])[::-1], 0)[
        np.searchsorted(points[order], x, side="right")
    ]


class Reported(Distribution):
    """With each of the `weights`: the `law` given that it exceeds that threshold, and capped at that limit."""

    def __init__(self, *, law: Distribution, thresholds: Array, limits: Array, weights: Array) -> None:
        self.law = law
        self.thresholds, self.limits, self.weights = (
            np.array(v, dtype=float) for v in (thresholds, limits, weights)
        )
        self._shares = self.weights / law.sf(self.thresholds)

    def support(self) -> tuple[float, float]:
        return float(self.thresholds.min()), float(self.limits.max())

    @property
    def tail(self) -> Tail:
        end = self.support()[1]
        return self.law.tail if end == math.inf else Tail.bounded(endpoint=end, degree=0.0)

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        return merged(self.limits, self._shares * self.law.sf(self.limits))

    @cached_property
    def _breaks(self) -> Array:
        return np.union1d(self.thresholds, self.limits[self.limits < math.inf])

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """From each break on: by what the density is multiplied, and the weight of the thresholds still to come."""
        at = self._breaks
        exposed = _sum_above(-self.thresholds, self._shares, np.nextafter(-at, -np.inf))
        # Of the two ways to sum the policies whose cover holds a point, take the one that subtracts less.
        ended, waiting = (
            _sum_above(-self.limits, self._shares, np.nextafter(-at, -np.inf)),
            _sum_above(self.thresholds, self._shares, at),
        )
        factors = np.where(
            ended < waiting, exposed - ended, _sum_above(self.limits, self._shares, at) - waiting
        )
        return np.maximum(factors, 0), _sum_above(self.thresholds, self.weights, at)

    def _at(self, x: Array) -> Array:
        return np.array(self._steps)[:, np.searchsorted(self._breaks, x, side="right") - 1]

    def _logpdf(self, x: Array) -> Array:
        return self.law.logpdf(x) + np.log(self._at(x)[0])

    def _sf(self, x: Array) -> Array:
        factor, waiting = self._at(x)
        return np.minimum(factor * self.law.sf(x) + waiting, 1)

    @cached_property
    def _measure(self) -> Measure:
        return self._measure_on(np.r_[self.law.measure.landmarks().clip(*self.support()), self._breaks])
