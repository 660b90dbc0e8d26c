"""Laws whose density only stands for a long list of values, and the sums and products that are made with them."""

from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.computed import Computed
from ruinlib.errors import Array
from ruinlib.numerics.listed_sums import SURE
from ruinlib.numerics.quadrature import Function
from ruinlib.numerics.roots import least_true

_MOST_WORK = 1e7  # listed values times points
_TRIALS = 40  # points in each round of the search for a quantile
_TIE = 1e-13


class Listed(Computed):
    """Exact from a list, but for probabilities so small that what it leaves out would count."""

    def _is_listed(self, points: int) -> bool:
        """Whether there is a list, and it is short enough to go through for so many points."""
        raise NotImplementedError

    def _from_list(self, kind: str, x: Array) -> Array:
        raise NotImplementedError

    def _listed_or(self, kind: str, x: Array, otherwise: Function) -> Array:
        if not self._is_listed(len(x)):
            return otherwise(x)
        value = self._from_list(kind, x)
        if (remote := (self._from_list("sf", x) if kind == "stop_loss" else value) < SURE).any():
            value[remote] = otherwise(x[remote])
        return value

    def _sf(self, x: Array) -> Array:
        return self._listed_or("sf", x, super()._sf)

    def _cdf(self, x: Array) -> Array:
        return self._listed_or("cdf", x, super()._cdf)

    def _stop_loss(self, x: Array) -> Array:
        return self._listed_or("stop_loss", x, super()._stop_loss)


class Combined(Listed):
    """A function of two independent variables, which is linear in each."""

    first: Distribution
    second: Distribution

    def _lines(self, values: Array) -> tuple[Array | float, Array | float] | None:
        """For each value of one variable, the positive scale and the shift that it gives the other."""
        raise NotImplementedError

    @cached_property
    def _by_value(self) -> tuple[Distribution, Array | float, Array | float, Array] | None:
        """If one variable is listed: the other, and its scale, shift and chance for each listed value."""
        for one, other in (self.first, self.second), (self.second, self.first):
            if one.listing and (lines := self._lines(one.listing.atoms[0])):
                return other.listing or other.tabled, *lines, one.listing.atoms[1]
        return None

    def _is_listed(self, points: int) -> bool:
        return bool(self._by_value and len(self._by_value[3]) * points <= _MOST_WORK)

    def _from_list(self, kind: str, x: Array) -> Array:
        assert self._by_value
        other, scales, shifts, chances = self._by_value
        weights, part = chances * (scales if kind == "stop_loss" else 1), getattr(other, kind)
        # Rounding must not carry a value beyond a level that it equals.
        raised = x + _TIE * (abs(x) + self.first.typical_size) * bool(len(other.atoms[0]))
        return np.array([weights @ part((level - shifts) / scales) for level in raised])

    def _inverse(self, below: Array, above: Array) -> Array:
        if not (self._is_listed(_TRIALS * len(below)) and (np.minimum(below, above) > SURE).all()):
            return super()._inverse(below, above)
        ends = np.outer(np.clip(self.support(), -1e200, 1e200), np.ones(len(below)))
        return least_true(
            lambda x: self._from_list("sf", x.ravel()).reshape(x.shape) <= above[:, None] * (1 + 1e-14), *ends
        )
