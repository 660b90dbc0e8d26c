"""The total of a random number of claims, whatever the law of their number."""

import math
from functools import cached_property
from operator import attrgetter

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.compound import RandomSum
from ruinlib.distributions.discrete import Constant
from ruinlib.distributions.mixture import Mixture
from ruinlib.distributions.scipy_laws import Law, as_law, counting_family, described
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array
from ruinlib.numerics.counts import Count, PanjerCount, TableCount

_FEW = 4  # so many claims are added one by one, which follows every kink and atom


def _numbers(count: Law) -> Count:
    match counting_family(count):
        case "poisson", [mean]:
            return PanjerCount(mean)
        case "nbinom", [size, chance]:
            return PanjerCount(size * (1 - chance) / chance, 1 / size)
        case "binom", [size, chance] if size > _FEW and chance < 1:
            return PanjerCount(size * chance, -1 / size)
    law = as_law("count", count, least=0)
    values, chances = law.atoms
    if law.measure.pieces or (values % 1).any():
        raise ValueError(
            "count must take only whole values, as stats.nbinom, stats.binom and stats.poisson do"
        )
    return TableCount(values.astype(int), chances)


class _Total(RandomSum):
    def __init__(self, *, numbers: Count, jumps: Distribution) -> None:
        self.numbers, self.jumps = numbers, jumps


class Compound(Distribution):
    r"""The law of :math:`X_1 + \dots + X_N`: a random `count` N of independent `claims`.

    `count` is a `Discrete` law of whole numbers, or one of SciPy's, such as ``nbinom``, ``binom`` or ``poisson``.
    The tail keeps about six digits, however far out, and however many claims there are.

    Examples
    --------
    >>> from scipy import stats
    >>> total = rl.Compound(count=stats.nbinom(1, 0.01), claims=rl.Exponential(rate=1))
    >>> print(f"{total.mean():.0f} {total.sf(1000):.5e} {0.99 * np.exp(-10):.5e}")
    99 4.49459e-05 4.49459e-05
    """

    def __init__(self, *, count: Law, claims: Law) -> None:
        self.count, self.claims = count, as_law("claims", claims, least=0)
        self._numbers = _numbers(count)

    def __repr__(self) -> str:
        return f"Compound(count={described(self.count)}, claims={self.claims!r})"

    @cached_property
    def _law(self) -> Distribution:
        numbers, claims = self._numbers, self.claims
        if not (numbers.mean and claims.support()[1]):
            return Constant(0)
        if numbers.most <= _FEW and (table := numbers.table(_FEW + 1)):
            return Mixture(
                [claims.convolved(int(n)) if n else Constant(0) for n in table[0]], weights=table[1]
            )
        return _Total(numbers=numbers, jumps=claims)

    @cached_property
    def tail(self) -> Tail:
        """A table is only the start of a count that has no end, and does not show how light the total is."""
        endless = self._numbers.most < math.inf and as_law("count", self.count).support()[1] == math.inf
        if not endless or self.claims.support()[1] == 0:
            return self._law.tail
        tails = as_law("count", self.count).tail, self.claims.tail
        return (
            tails[1]
            if all(tail.known for tail in tails) and tails[1].heavy and not tails[0].heavy
            else Tail()
        )

    def support(self) -> tuple[float, float]:
        return self._law.support()

    def _inverse(self, below: Array, above: Array) -> Array:
        return np.asarray(self._law.quantile(below, above))

    atoms, _breaks, _measure, _tabled, _left_tail = (
        property(attrgetter(f"_law.{name}")) for name in ("atoms", "breaks", "measure", "tabled", "left_tail")
    )
    _sf, _cdf, _logpdf, _stop_loss = (
        property(attrgetter(f"_law.{name}")) for name in ("sf", "cdf", "logpdf", "stop_loss")
    )
    _moment, _variance, _mgf, _sample = (
        property(attrgetter(f"_law.{name}")) for name in ("moment", "var", "mgf", "draw")
    )
