"""The sum of a Poisson number of independent jumps."""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial

import numpy as np
from scipy import special

from ruinlib.distributions import tail as tails
from ruinlib.distributions.base import NONE, Distribution
from ruinlib.distributions.computed import Computed, continuous_part
from ruinlib.distributions.discrete import Atomic, Constant, merged
from ruinlib.distributions.mixture import Mixture
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array, warn_inaccurate
from ruinlib.immutable import source
from ruinlib.numerics import lattice
from ruinlib.numerics.quadrature import Function
from ruinlib.numerics.roots import convex_minimum

_MOST_ATOMS = 10**6
_MOST_TERMS = 2000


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
    as a series. The rest is moved to finer and finer lattices, and extrapolated.
    """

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
            self.count * max(float(self.jumps.sf(0)) - masses.sum(), 0) if self.jumps._measure.pieces else 0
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
    def _all_atoms(self) -> bool:
        return self._on_lattice is not None and not self.jumps._measure.pieces

    @cached_property
    def _breaks(self) -> Array:
        return np.union1d(np.append(self.atoms[0], 0), self.jumps._breaks)

    @cached_property
    def _bulk(self) -> tuple[float, float]:
        usual = self.jumps.capped(max(float(self.jumps.isf(0.5 / (self.count + 1))), self.jumps._length))
        return self.count * usual.mean(), math.sqrt((self.count + 1) * usual.moment(2))

    @cached_property
    def _series(self) -> tuple[float, Distribution] | None:
        """The probability of any jump and the law given one, as a mixture over their number."""
        spread = 40 * math.sqrt(self.count) + 200
        if self.jumps._sum_of(2) is None or self._all_atoms or 2 * spread > _MOST_TERMS + 400:
            return None
        numbers = np.arange(max(int(self.count - spread), 1), int(self.count + spread))
        weights = np.exp(special.xlogy(numbers, self.count) - self.count - special.gammaln(numbers + 1))
        parts = [self.jumps._sum_of(int(n)) for n in numbers[weights > 0]]
        return -math.expm1(-self.count), Mixture(parts, weights=weights[weights > 0] / weights.sum())

    @cached_property
    def _one_jump_from(self) -> float:
        if "R" not in self.jumps.tail:
            return math.inf
        index = self.jumps.tail.index
        return sum(self._bulk) * max(index, 1) * (self._accuracy / 30) ** (-1 / min(max(index, 1), 2))

    @cached_property
    def _other_jumps(self) -> float:
        """What the ordinary jumps add to a very big one."""
        return self.mean() if "R" in self.jumps.tail and self.jumps.tail.index > 1 else 0.0

    def _compute(self, kind: str, x: Array) -> Array:
        result, error = self._with_errors(kind, x)
        if kind != "pdf" and (error > 100 * self._accuracy * result + 1e-290).any():
            warn_inaccurate(f"the {kind} of a compound Poisson law has fewer than four correct digits")
        return result

    @cached_property
    def _fine_span(self) -> float | None:
        """The spacing of the sums, if they lie on a lattice that is too large to list."""
        listed = self.jumps._measure.pieces or self._on_lattice is not None
        return None if listed else lattice.common_span(self.jumps.atoms[0], _MOST_ATOMS)

    def _with_errors(self, kind: str, x: Array) -> tuple[Array, Array]:
        errors = np.zeros_like(x)
        if self._all_atoms:
            return np.zeros_like(x), errors
        if self._series:
            return self._series[0] * getattr(self._series[1], kind)(x), errors
        if (span := self._fine_span) and kind != "pdf" and self.count > 50:
            x = (np.floor(x / span + 1e-9) + 0.5) * span
        # So far out, one big jump is the whole answer; so close to 0, two jumps have no room.
        far = x > self._one_jump_from
        near = (self.count * (self.jumps.cdf(x) - self.jumps.cdf(0)) < 1e-7) & ~far
        inside, everything = ~far & ~near, 1 - self.atoms[1].sum()
        result = np.empty_like(x)
        result[far] = (
            everything
            if kind == "cdf"
            else self.count * continuous_part(self.jumps, kind)(x[far] - self._other_jumps)
        )
        result[near] = (
            everything - self._single("cdf", x[near]) if kind == "sf" else self._single(kind, x[near])
        )
        result[inside], errors[inside] = lattice.extrapolate(
            partial(self._levels, kind), x[inside], self._accuracy / 10
        )
        return result, errors

    def _precise_sf(self, x: Array) -> tuple[Array, Array]:
        """The tail, never from a table, and its estimated error."""
        value, error = self._with_errors("sf", np.maximum(x, 1e-300))
        value = value + self.atoms[1].sum() * self._atomic.sf(x) if self._atomic else value
        return value, error + self._accuracy * value

    def _single(self, kind: str, x: Array) -> Array:
        """The share of sums that are one jump, and not an atom."""
        if not self.jumps._measure.pieces:
            return np.zeros_like(x)
        return self.count * math.exp(-self.count * self.jumps.sf(0)) * continuous_part(self.jumps, kind)(x)

    def _first_cells(self, top: float) -> tuple[int, bool]:
        """How many cells to begin with, and whether they are too coarse for a single jump.

        A coarse lattice is given the right variance, and then need only resolve the sum.
        """
        (centre, width), fine = self._bulk, self.jumps._length / 4
        step = width * min(math.sqrt(width / centre), 0.5) / 4
        if self.jumps.tail.known and self.jumps.tail.heavy:
            step = max(step, (top - centre) / 512)
        cells = int(np.clip(top / max(step, fine), 128, 2**15))
        return cells, top / cells > 1.01 * fine

    @cached_property
    def _mesh_up_to(self) -> Callable[[float], Array]:
        return cache(lambda lengths: self.jumps._mesh(lengths * self.jumps._length))

    def _levels(self, kind: str, x: Array) -> Iterator[tuple[Array, Array]]:
        """The continuous part, with two or more jumps put on lattices whose step halves."""
        top, rising = x[-1], self.count * float(self.jumps.sf(0))
        cells, coarse = self._first_cells(top)
        mesh = self._mesh_up_to(2.0 ** math.ceil(math.log2(1.1 * top / self.jumps._length)))
        points, masses = self.jumps.atoms if self._on_lattice is not None else (NONE, NONE)
        atomic_rate, tilt = self.count * masses[points > 0].sum(), None
        while cells <= lattice.MOST_POINTS // 2:
            step, size = top / cells, cells + lattice.STENCIL
            jumps, surplus = _on_cells(self.count, self.jumps.sf, step, size, mesh, coarse)
            atomic, atomic_surplus = np.zeros(size), 0.0
            if len(points):
                sf = Atomic(points=points, weights=masses).sf
                atomic, atomic_surplus = _on_cells(self.count * masses.sum(), sf, step, size, mesh, coarse)
            tilt = _saddle(jumps, cells, kind) / step if tilt is None else tilt
            circle = lattice.Circle.below(tilt * step, size, padding=6)
            whole = circle.exponent(jumps, surplus) + rising
            known = circle.exponent(atomic, atomic_surplus) + atomic_rate if len(points) else np.zeros(1)
            unit = max(whole[0].real, rising - jumps[-1] if kind == "sf" else 0)
            spectrum = _several(whole, known, unit)
            if kind == "sf":
                at_one = _several(np.array([rising - jumps[-1]]), np.array([atomic_rate - atomic[-1]]), unit)
                spectrum = at_one - spectrum
            if kind != "pdf":
                spectrum = spectrum / -np.expm1(circle.log_z)
            k, weights = lattice.stencil(x / step - 0.5 * (kind != "pdf"))
            values, noise = circle.invert(spectrum, k, unit - rising)
            value = (values * weights).sum(axis=1) / (step if kind == "pdf" else 1)
            if kind == "sf":
                # Jumps beyond the lattice, less those among the known atoms or alone.
                value += -math.expm1(-jumps[-1]) + math.exp(atomic_rate - rising) * math.expm1(-atomic[-1])
                value -= math.exp(-rising) * (jumps[-1] - atomic[-1])
            noise = noise.max(axis=1) / (step if kind == "pdf" else 1) + 1e-15 * jumps[-1] * (kind == "sf")
            yield value + self._single(kind, x), np.where(x < top / 4, np.inf, noise)
            cells *= 2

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


class RoughCompound(Compound):
    """For callers that need five digits, and the whole range of the law."""

    _accuracy = 3e-6


def poisson_sums(jumps: Distribution, counts: Array, rng: np.random.Generator) -> Array:
    """One draw of the sum for each mean number of jumps in `counts`, in bounded memory."""
    numbers = rng.poisson(counts)
    sums = []
    for batch in np.array_split(numbers, numbers.sum() // 2**21 + 1):
        owners = np.repeat(np.arange(len(batch)), batch)
        sums.append(np.bincount(owners, jumps._sample(len(owners), rng), len(batch)))
    return np.concatenate(sums).astype(float)


def _on_cells(count: float, tail: Function, step: float, size: int, mesh: Array, coarse: bool) -> tuple[Array, float]:
    """The mean numbers of jumps beyond each point of a lattice, and if it is `coarse`, the variance that it adds."""
    surplus = count * lattice.added_variance(tail, step, size, mesh) if coarse else 0.0
    return count * lattice.cell_averages(tail, step, size, mesh), surplus


def _saddle(jumps: Array, point: int, kind: str) -> float:
    """The tilt, per lattice step, that brings the mean of the sum to `point`."""

    def best(sign: int) -> float:
        bound = partial(_chernoff, jumps, point, sign)
        return sign * min(convex_minimum(bound, 1 / point), 1.0)

    return max(best(1) * (kind != "cdf"), best(-1) * (kind != "sf"), key=abs)


def _chernoff(jumps: Array, point: int, sign: int, size: float) -> float:
    return lattice.real_exponent(jumps, sign * size) - sign * size * point


def _several(whole: np.ndarray, known: np.ndarray, log_unit: float) -> np.ndarray:
    """exp(whole) - exp(known) - (whole - known), in units of exp(log_unit) and without cancellation."""
    if log_unit > 1:
        return np.exp(whole - log_unit) - np.exp(known - log_unit) - (whole - known) * math.exp(-log_unit)
    rest = whole - known
    size, second_order = abs(rest).max(), np.zeros_like(rest)
    terms = next((n for n in range(3, 20) if size ** (n - 1) / math.factorial(n + 1) < 1e-17), 20)
    for n in range(terms, 1, -1):
        second_order = (second_order + 1 / math.factorial(n)) * rest
    second_order *= rest
    return (np.exp(known) * second_order + np.expm1(known) * rest) * math.exp(-log_unit)
