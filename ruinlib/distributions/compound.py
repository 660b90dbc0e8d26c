"""The sum of a Poisson number of independent jumps."""

import math
from functools import cache, cached_property

import numpy as np
from scipy import special

from ruinlib.distributions import tail as tails
from ruinlib.distributions.base import NONE, Distribution
from ruinlib.distributions.computed import Computed, Rough, continuous_part
from ruinlib.distributions.discrete import Atomic, Constant, merged
from ruinlib.distributions.measure import Measure
from ruinlib.distributions.mixture import Mixture
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array, warn_inaccurate
from ruinlib.immutable import source
from ruinlib.numerics import lattice
from ruinlib.numerics.poisson_sum import PoissonSum
from ruinlib.numerics.roots import level_for

_MOST_ATOMS = 10**6
_MANY = 50  # so many jumps spread a sum evenly over its lattice


def compound_poisson(count: float, jumps: Distribution) -> Distribution:
    """The law of the sum, where `count` is the mean number of jumps."""
    rising, falling = float(jumps.sf(0)), float((-jumps).sf(0))
    if count == 0 or rising == falling == 0:
        return Constant(0)
    if falling == 0:
        return Compound(count=count, jumps=jumps)
    down = -compound_poisson(count * falling, (-jumps).between(low=0))
    return compound_poisson(count * rising, jumps.between(low=0)) + down if rising else down


class Compound(Computed):
    """A Poisson sum of jumps that are not negative.

    Sums that land on a lattice are exact, by Panjer's recursion. So are families closed under addition,
    as a series. The rest comes from Fourier inversion.
    """

    _most_cells, _most_terms, _fixed = 2**16, 2400, False

    def __init__(self, *, count: float, jumps: Distribution) -> None:
        self.count, self.jumps = count, jumps

    def __repr__(self) -> str:
        return f"CompoundPoisson(rate={source(self.count)}, jumps={self.jumps!r}).at(1)"

    @property
    def tail(self) -> Tail:
        return tails.of_compound_poisson(self.jumps.tail)

    @property
    def _accuracy(self) -> float:  # type: ignore[override]
        return 1e-10 if self._series else 1e-6

    @cached_property
    def _on_lattice(self) -> tuple[Array, Array] | None:
        """The atoms of the sum, if those of the jumps lie on a lattice that is small enough."""
        points, masses = self.jumps.atoms
        points, masses = points[points > 0], masses[points > 0]
        others = (
            self.count * max(float(self.jumps.sf(0)) - masses.sum(), 0) if self.jumps.measure.pieces else 0
        )
        if not len(points):
            return merged(np.zeros(1), np.array([math.exp(-others)]))
        terms = self.count * masses.sum() + 40 * math.sqrt(self.count) + 200
        if not (longest := lattice.common_denominator(points / points[-1], int(_MOST_ATOMS / terms) + 1)):
            return None
        rates = np.bincount(np.round(points / points[-1] * longest).astype(int), self.count * masses)
        probabilities = lattice.panjer(rates)
        # Sums such as 3 * 0.1 should be the float that a reader would type.
        sums = np.array([float(f"{k * points[-1] / longest:.15g}") for k in np.flatnonzero(probabilities)])
        return merged(sums, probabilities[probabilities > 0] * math.exp(-others))

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """Off a lattice, sums of two or more atoms are counted with the continuous part."""
        if self._on_lattice is not None:
            return self._on_lattice
        points, masses = self.jumps.atoms
        none = math.exp(-self.count * self.jumps.sf(0))
        return merged(np.r_[0, points[points > 0]], none * np.r_[1, self.count * masses[points > 0]])

    @property
    def all_atoms(self) -> bool:
        return self._on_lattice is not None and not self.jumps.measure.pieces

    @cached_property
    def _breaks(self) -> Array:
        return np.union1d(np.append(self.atoms[0], 0), self.jumps.breaks)

    @cached_property
    def _bulk(self) -> tuple[float, float]:
        usual = self.jumps.capped(max(float(self.jumps.isf(0.5 / (self.count + 1))), self.jumps.typical_size))
        return self.count * usual.mean(), math.sqrt((self.count + 1) * usual.moment(2))

    @cached_property
    def _series(self) -> tuple[float, Distribution] | None:
        """The probability of any jump and the law given one, as a mixture over their number."""
        spread = 40 * math.sqrt(self.count) + 200
        if self.jumps.closed_sum(2) is None or self.all_atoms or 2 * spread > self._most_terms:
            return None
        numbers = np.arange(max(int(self.count - spread), 1), int(self.count + spread))
        weights = np.exp(special.xlogy(numbers, self.count) - self.count - special.gammaln(numbers + 1))
        parts = [self.jumps.closed_sum(int(n)) for n in numbers[weights > 0]]
        return -math.expm1(-self.count), Mixture(parts, weights=weights[weights > 0] / weights.sum())

    @cached_property
    def _one_big_jump(self) -> tuple[float, Array, Array]:
        """From where on one big jump is the whole answer, and a rule for what the ordinary ones add to it."""
        jumps, tail = self.jumps, self.jumps.tail
        if "R" in tail:
            start = (
                sum(self._bulk)
                * max(tail.index, 1)
                * (self._accuracy / 30) ** (-1 / min(max(tail.index, 1), 2))
            )
            return start, np.array([self._others(1)[0] if tail.index > 1 else 0]), np.ones(1)
        if "S" not in tail:
            return math.inf, NONE, NONE
        mean, variance, third, fourth = self._others(4)
        x = jumps.isf(np.geomspace(0.1, 1e-300, 300))
        hazard, log_tail = np.exp(jumps.logpdf(x) - jumps.logsf(x)), jumps.logsf(x)
        two_jumps = math.log(self.count) + 2 * jumps.logsf(x / 2) - log_tail > math.log(self._accuracy / 30)
        near = two_jumps | (hazard * (fourth + 3 * variance**2) ** 0.25 > self._accuracy**0.25)
        # Gauss's rule of two points has the first three moments of the sum.
        skew = third / variance**1.5
        scores = skew / 2 + np.array([-1, 1]) * math.hypot(1, skew / 2)
        start = math.inf if near[-1] else x[np.flatnonzero(near).max(initial=0) + 1] + mean
        return start, mean + math.sqrt(variance) * scores, 1 / (1 + scores**2)

    def _others(self, count: int) -> list[float]:
        """The first cumulants of the sum of the jumps that come with a given one."""
        return [self.count * self.jumps.moment(order) for order in range(1, count + 1)]

    @cached_property
    def _listed(self) -> tuple[Array, Array]:
        """The jumps whose sums are known atoms, and their rates."""
        points, masses = self.jumps.atoms if self._on_lattice is not None else (NONE, NONE)
        return points[points > 0], self.count * masses[points > 0]

    @cached_property
    def _several(self) -> PoissonSum:
        points, rates = self._listed
        listed = Atomic(points=points, weights=rates).sf if len(points) else np.zeros_like
        length, mesh = self.jumps.typical_size, cache(self.jumps.tail_mesh)
        return PoissonSum(
            lambda y: self.count * self.jumps.tabled.sf(y),
            lambda y: rates.sum() * listed(y),
            lambda end: mesh(length * 16.0 ** math.ceil(math.log(end / length, 16))),
            self._bulk,
            self._accuracy / 5,
            self._most_cells,
            (lambda y: self.count * self.jumps.tabled.cdf(y)) if self._fixed else None,
        )

    def _single(self, kind: str, x: Array) -> Array:
        """The share of sums that are one jump from the density, and any number of listed ones."""
        if not self.jumps.measure.pieces:
            return np.zeros_like(x)
        none = np.zeros(1), np.array([math.exp(-self.count * self.jumps.sf(0))])
        part = continuous_part(self.jumps, kind)
        sums = Measure(*(none if self._on_lattice is None else self._on_lattice))
        return self.count * sums.integrate(lambda y, rows: part(x[rows] - y), np.zeros((len(x), 0)))

    def _compute(self, kind: str, x: Array) -> Array:
        result, error = self._with_errors(kind, x)
        if kind != "pdf" and (error > 100 * self._accuracy * result + 1e-290).any():
            self._warn(f"the {kind} of a sum of many terms has fewer than four correct digits")
        return result

    _warn = staticmethod(warn_inaccurate)

    def _with_errors(self, kind: str, x: Array) -> tuple[Array, Array]:
        result, errors = np.zeros((2, len(x)))
        if self.all_atoms:
            return result, errors
        if self._series:
            return self._series[0] * getattr(self._series[1], kind)(x), errors
        if self._fine_span and kind != "pdf":
            x = (np.floor(x / self._fine_span + 1e-9) + 0.5) * self._fine_span
        start, others, weights = self._one_big_jump
        far, everything = (
            x > start,
            max(-math.expm1(-self.count * self.jumps.sf(0)) - self.atoms[1][self.atoms[0] > 0].sum(), 0),
        )
        part = continuous_part(self.jumps, "sf" if kind == "cdf" else kind)
        result[far] = self.count * part(x[far, None] - others) @ weights
        # So close to 0, two jumps have no room.
        inside = ~far & (self.count * (self.jumps.cdf(x) - self.jumps.cdf(0)) > self._accuracy / 10)
        result[inside], errors[inside] = self._several(x[inside], kind == "pdf")
        right = far | (inside & (x > self._bulk[0]))
        for side, outward in (right, "sf"), (~right, "cdf"):
            result[side & ~far] += self._single("pdf" if kind == "pdf" else outward, x[side & ~far])
            if kind not in ("pdf", outward):
                result[side] = everything - result[side]
        return result, errors

    @cached_property
    def _fine_span(self) -> float | None:
        """The spacing of the sums, if they are many and lie on a lattice that is too large to list."""
        if self.jumps.measure.pieces or self.count < _MANY:
            return None
        return lattice.common_span(self.jumps.atoms[0], _MOST_ATOMS)

    def precise_sf(self, x: Array) -> tuple[Array, Array]:
        """The tail, never from a table, and its estimated error."""
        value, error = self._with_errors("sf", x)
        value = value + self.atoms[1].sum() * self._atomic.sf(x) if self._atomic else value
        return value, error + self._accuracy * value

    def _inverse(self, below: Array, above: Array) -> Array:
        """A few quantiles are sought one by one, which takes a small part of the work of a table."""
        if len(above) > 3 or self.all_atoms or self._series or self.count < _MANY or not (below > 1e-3).all():
            return super()._inverse(below, above)
        origin = max(self._bulk[0] - 4 * self._bulk[1], 0)
        return np.array(
            [level_for(self.sf, chance, origin, 2 * self._bulk[1], 1e-12, batch=24) for chance in above]
        )

    def _moment(self, order: float) -> float:
        if order != round(order):
            return super()._moment(order)
        n = round(order)
        return self.count * sum(
            math.comb(n - 1, k) * self.jumps.moment(n - k) * self.moment(k) for k in range(n)
        )

    def _variance(self) -> float:
        return self.count * self.jumps.moment(2)

    def _mgf(self, s: Array) -> Array:
        return np.exp(self.count * (self.jumps.mgf(s) - 1))

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return poisson_sums(self.jumps, np.full(size, self.count), rng)


class RoughCompound(Rough, Compound):
    """For callers that need five digits, and the range of the law down to the probability `least`."""

    _most_cells, _most_terms = 2**12, 900

    def __init__(self, *, count: float, jumps: Distribution, least: float = 1e-285) -> None:
        super().__init__(count=count, jumps=jumps)
        self.least = self._least = least

    @staticmethod
    def _warn(message: str) -> None:
        """A kink costs digits only close by, which an integral over the law does not feel."""


def poisson_sums(jumps: Distribution, counts: Array, rng: np.random.Generator) -> Array:
    """One draw of the sum for each mean number of jumps in `counts`."""
    return sums_of(jumps, rng.poisson(counts), rng)


def sums_of(jumps: Distribution, numbers: np.ndarray, rng: np.random.Generator) -> Array:
    """One draw of the sum for each number of jumps, in bounded memory."""
    sums = []
    for batch in np.array_split(numbers, numbers.sum() // 2**21 + 1):
        owners = np.repeat(np.arange(len(batch)), batch)
        sums.append(np.bincount(owners, jumps.draw(len(owners), rng), len(batch)))
    return np.concatenate(sums).astype(float)
