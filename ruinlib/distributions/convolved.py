"""The sum of a fixed number of independent copies."""

import math

import numpy as np

from ruinlib.distributions.base import NONE, Distribution
from ruinlib.distributions.compound import PoissonTotal, cumulants, sums_of
from ruinlib.distributions.tail import Tail, of_sum
from ruinlib.errors import Array
from ruinlib.immutable import source
from ruinlib.numerics.counts import raised

# So many copies are added two sums at a time. Near its top a bounded sum needs that.
_FEW, _FEW_IF_BOUNDED = 4, 16


class Convolved(PoissonTotal):
    """`count` copies of a law that starts at 0, and whose sum has no atom to speak of, by Fourier inversion."""

    _fixed, _on_lattice, _series = True, None, None

    def __repr__(self) -> str:
        return f"{self.jumps!r}.convolved({source(self.count)})"

    def support(self) -> tuple[float, float]:
        return 0.0, self.count * self.jumps.support()[1]

    @property
    def tail(self) -> Tail:
        return raised(of_sum, self.jumps.tail, int(self.count))

    @property
    def atoms(self) -> tuple[Array, Array]:
        return NONE, NONE

    @property
    def _breaks(self) -> Array:
        return np.array([end for end in self.support() if end < math.inf])

    def _others(self, count: int) -> list[float]:
        return [(self.count - 1) * cumulant for cumulant in _cumulants(self.jumps, count)]

    def _with_errors(self, kind: str, x: Array, atol: Array | float = 0) -> tuple[Array, Array]:
        (start, others, weights), (result, errors) = self._one_big_jump, np.zeros((2, len(x)))
        # So close to 0, the sum underflows.
        far, inside = x > start, (x <= start) & (self.jumps.cdf(x) ** self.count > 1e-300)
        result[far] = (
            self.count * getattr(self.jumps, "sf" if kind == "cdf" else kind)(x[far, None] - others) @ weights
        )
        result[inside], errors[inside] = self._several(
            x[inside], kind, np.broadcast_to(atol, x.shape)[inside]
        )
        return np.where(
            (x > self._bulk[0]) == (kind == "sf") if kind != "pdf" else True, result, 1 - result
        ), errors

    def _moment(self, order: float) -> float:
        if order != round(order):
            return super()._moment(order)
        n, own = round(order), _cumulants(self.jumps, round(order))
        return self.count * sum(math.comb(n - 1, k) * own[n - k - 1] * self.moment(k) for k in range(n))

    def _variance(self) -> float:
        return self.count * self.jumps.var()

    def _mgf(self, s: Array) -> Array:
        return self.jumps.mgf(s) ** self.count

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return sums_of(self.jumps, np.full(size, int(self.count)), rng)


def _cumulants(law: Distribution, count: int) -> list[float]:
    return cumulants([law.moment(order) for order in range(count + 1)])


def by_inversion(law: Distribution, count: int) -> Distribution | None:
    """The sum of so many copies, if they are many and the law suits `Convolved`."""
    low, high = law.support()
    if count <= (_FEW if high == math.inf else _FEW_IF_BOUNDED) or law.atoms[1].sum() ** count > 1e-30:
        return None
    if low == -math.inf:
        return None if high == math.inf or (mirrored := by_inversion(-law, count)) is None else -mirrored
    if len(law.atoms[0]) and law.atoms[0][0] == low:
        return None
    return Convolved(count=count, jumps=law - low) + count * low
