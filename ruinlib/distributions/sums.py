"""The sum of two independent variables."""

import math
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from ruinlib.distributions import tail as tails
from ruinlib.distributions.base import Distribution, operation
from ruinlib.distributions.computed import Rough, continuous_part
from ruinlib.distributions.convolved import Convolved, by_inversion
from ruinlib.distributions.discrete import Constant, merged
from ruinlib.distributions.light import Gamma, Normal
from ruinlib.distributions.listed import Combined
from ruinlib.distributions.measure import Measure
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array
from ruinlib.numerics.listed_sums import as_typed
from ruinlib.numerics.piecewise import tail_integral
from ruinlib.numerics.quadrature import Function, filled

_MOST_PAIRS = 2 * 10**7
_MOST_BREAKS, _MOST_SPIKES = 200, 5000
_HALVINGS, _BINS_HALVED = 20, 400


@operation
def independent_sum(first: Distribution, second: Distribution) -> Distribution:
    """The law of X + Y, in closed form where there is one."""
    for one, other in (first, second), (second, first):
        if isinstance(one, Constant):
            return other + one.value
    if isinstance(first, Gamma) and isinstance(second, Gamma) and first.rate == second.rate:
        return Gamma(shape=first.shape + second.shape, rate=first.rate)
    if isinstance(first, Normal) and isinstance(second, Normal):
        return Normal(mu=first.mu + second.mu, sigma=math.hypot(first.sigma, second.sigma))
    (law, count), (other, more) = _copies(first), _copies(second)
    if law == other and (count + more, abs(count - more)) == (4, 2):
        return convolved(law, 4)
    return (by_inversion(law, count + more) if law == other else None) or Sum(first=first, second=second)


def _copies(law: Distribution) -> tuple[Distribution, int]:
    """A law, and how many copies of it add up to this one."""
    if isinstance(law, Convolved):
        return law.jumps, int(law.count)
    if isinstance(law, Sum):
        (first, count), (second, more) = _copies(law.first), _copies(law.second)
        return (first, count + more) if first == second else (law, 1)
    return law, 1


@operation
def convolved(law: Distribution, count: int) -> Distribution:
    if count == 1:
        return law
    if total := law.closed_sum(count) or by_inversion(law, count):
        return total
    half = convolved(law, count // 2)
    return half + half + law if count % 2 else half + half


def _average(measure: Measure, f: Function, x: Array, cuts: Array, limits: Array | None = None) -> Array:
    return measure.integrate(lambda y, rows: f(x[rows] - y), cuts, limits=limits, screen=True)


def _cuts(law: Distribution, x: Array) -> Array:
    """For each x, the values y at which the law at x - y is not smooth or changes fast."""
    return x[:, None] - np.union1d(law.measure.landmarks(), law.breaks[:_MOST_BREAKS])


class Sum(Combined):
    """X + Y, as the average of the tail of one over the law of the other. No term is negative."""

    _most_copies = 100  # of a density with a pole, one for each atom of the other part

    def __init__(self, *, first: Distribution, second: Distribution) -> None:
        self.first, self.second = first, second

    def __repr__(self) -> str:
        return f"({self.first!r} + {self.second!r})"

    def support(self) -> tuple[float, float]:
        return self._ends

    def _lines(self, values: Array) -> tuple[float, Array]:
        return 1.0, values

    def _typed(self, sums: Array) -> Array:
        """The ends and the breaks are rounded as the atoms are."""
        return as_typed(sums) if len(self.first.atoms[0]) and len(self.second.atoms[0]) else sums

    @cached_property
    def _ends(self) -> tuple[float, float]:
        low, high = self._typed(np.add(self.first.support(), self.second.support()))
        return float(low), float(high)

    @property
    def tail(self) -> Tail:
        return tails.of_sum(self.first.tail, self.second.tail)

    @property
    def _left_tail(self) -> Tail:
        return tails.of_sum(self.first.left_tail, self.second.left_tail)

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        a, p = self.first.atoms
        b, q = self.second.atoms
        if len(a) * len(b) > _MOST_PAIRS:
            raise ValueError(f"the sum of laws with {len(a):,} and {len(b):,} atoms has too many to list")
        return merged(as_typed(np.add.outer(a, b).ravel()), np.outer(p, q).ravel())

    @cached_property
    def _breaks(self) -> Array:
        return np.unique(self._typed(np.add.outer(self.first.breaks, self.second.breaks)))

    @cached_property
    def _bulk(self) -> tuple[float, float]:
        low, middle, high = self.first.ppf([0.05, 0.5, 0.95]) + self.second.ppf([0.05, 0.5, 0.95])
        return middle, high - low or max(self.first.typical_size, self.second.typical_size)

    @property
    def all_atoms(self) -> bool:
        return not (self.first.measure.pieces or self.second.measure.pieces)

    @cached_property
    def _measure(self) -> Measure:
        poles = self._poles
        if poles and not poles[0].pieces and len(poles[0].points) <= self._most_copies:
            # Each copy keeps its pole at 0 in its own coordinate, where floats can resolve it.
            steps, dense = poles[0], poles[1].continuous()
            copies = (
                dense.mapped(1, at).times(mass) for at, mass in zip(steps.points, steps.masses, strict=True)
            )
            return sum(copies, Measure(*self.atoms))
        measure = super()._measure
        if not measure.pieces or not (poles or len(self._breaks) >= _MOST_BREAKS):
            return measure
        return replace(measure, pieces=(replace(measure.pieces[0], binned=cache(self._binned)),))

    @property
    def _poles(self) -> tuple[Measure, Measure] | None:
        """A part with atoms and a part whose density is somewhere infinite, if there are such."""
        parts = self.first.measure, self.second.measure
        return next(
            (pair for pair in (parts, parts[::-1]) if len(pair[0].points) and pair[1].has_poles), None
        )

    def _binned(self) -> tuple[Function, Array]:
        """The log density, made constant on narrow bins among the breaks, and the bins' edges.

        A table misses some of the mass at a pole, or at a crowd of steps. A tilted walk would repeat that at every step.
        """
        margin = self._bulk[1] / 10
        low, high = self.support()
        edges = np.linspace(max(self._breaks[0] - margin, low), min(self._breaks[-1] + margin, high), 1000)
        tails = self._compute("sf", edges)
        for _ in range(_HALVINGS):
            worst = np.sort(np.argsort(np.diff(tails) * np.diff(edges))[:_BINS_HALVED])
            middles = (edges[worst] + edges[worst + 1]) / 2
            edges, tails = (
                np.insert(edges, worst + 1, middles),
                np.insert(tails, worst + 1, self._compute("sf", middles)),
            )
        logs = np.log(np.maximum(-np.diff(tails) / np.diff(edges), 1e-300))

        def log_density(y: Array) -> Array:
            result, outside = logs[edges[1:-1].searchsorted(y)], (y < edges[0]) | (y > edges[-1])
            result[outside] = self.tabled.logpdf(y[outside])
            return result

        return log_density, edges

    def _compute(self, kind: str, x: Array) -> Array:
        if self._spiked:
            sharp, other = self._spiked
            return _average(sharp, continuous_part(other, kind), x, _cuts(other, x))
        laws = [law.tabled for law in (self.first, self.second)]
        result = np.zeros_like(x)
        for one, other in laws, laws[::-1]:
            if other.measure.pieces and len(one.atoms[0]):
                result += _average(
                    Measure(*one.atoms), continuous_part(other, kind), x, np.zeros((len(x), 0))
                )
        if all(law.measure.pieces for law in laws):
            mass = math.prod(1 - law.atoms[1].sum() for law in laws)
            corner = self._corner
            right = x >= (self._bulk[0] if corner is None else corner)
            for side, outward in (right, "sf"), (~right, "cdf"):
                found = self._convolve(laws, "pdf" if kind == "pdf" else outward, outward == "sf", x[side])
                result[side] += found if kind in ("pdf", outward) else mass - found
        return result

    @cached_property
    def _spiked(self) -> tuple[Measure, Distribution] | None:
        """The true spikes of a part whose density only stands for them, and the other part, which smooths them."""
        for one, other in (self.first, self.second), (self.second, self.first):
            sharp, known = one.measure.sharpened(), len(one.measure.points)
            if known < len(sharp.points) <= _MOST_SPIKES and not (
                len(other.atoms[0]) or other.measure.has_poles
            ):
                return sharp, other.tabled
        return None

    @cached_property
    def _corner(self) -> float | None:
        """If one variable is bounded only below and the other only above, the sum of those bounds."""
        ends = [end for law in (self.first, self.second) for end in law.support() if math.isfinite(end)]
        opposed = self.support() == (-math.inf, math.inf) and len(ends) == 2
        opposed = opposed and all(abs(sum(law.support())) == math.inf for law in (self.first, self.second))
        return sum(ends) if opposed else None

    def _convolve(self, laws: list[Distribution], kind: str, right: bool, x: Array) -> Array:
        """Both continuous parts, at points on one side of the bulk.

        One variable at least must take its half of x. Averaging over the other, whose values are then
        moderate, keeps x - y clear of rounding.
        """
        if self._corner is not None:
            # Only one of them can reach that side, and the other keeps it away from its own end.
            other, one = laws if math.isinf(laws[0].support()[right]) else laws[::-1]
            return _average(one.measure.continuous(), continuous_part(other, kind), x, _cuts(other, x))
        anchors = [law.support()[right] for law in laws]
        if not math.isfinite(sum(anchors)):
            anchors = [float(law.ppf(0.5)) for law in laws]
        halves = [anchor + (x - sum(anchors)) / 2 for anchor in anchors]
        parts = [continuous_part(law, kind) for law in laws]
        result = np.zeros_like(x) if kind == "pdf" else parts[0](halves[0]) * parts[1](halves[1])
        for one, half, other, part in zip(laws, halves, laws[::-1], parts[::-1], strict=True):
            limits = np.sort(np.c_[half, np.full_like(x, -math.inf if right else math.inf)])
            result += _average(one.measure.continuous(), part, x, _cuts(other, x), limits)
        return result

    def _moment(self, order: float) -> float:
        if order != round(order):
            return super()._moment(order)
        n = round(order)
        return sum(math.comb(n, k) * self.first.moment(k) * self.second.moment(n - k) for k in range(n + 1))

    def _affine(self, scale: float, shift: float) -> Distribution:
        if (scale, shift) == (1, 0) or scale == 0:
            return super()._affine(scale, shift)
        return self.first.affine(scale, shift) + self.second.affine(scale, 0)

    def _variance(self) -> float:
        return self.first.var() + self.second.var()

    def _mgf(self, s: Array) -> Array:
        return self.first.mgf(s) * self.second.mgf(s)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.first.draw(size, rng) + self.second.draw(size, rng)


class RoughSum(Rough, Sum):
    """X + Y, where one of them has very many kinks."""

    _most_copies, _by_value = 0, None


class PlusExponential(Distribution):
    """X + E, for an X >= 0 with a bounded density and an exponential E. One pass gives it, whatever kinks X has."""

    def __init__(self, *, law: Distribution, rate: float) -> None:
        self.law, self.rate = law, rate

    @property
    def tail(self) -> Tail:
        return tails.of_sum(self.law.tail, Tail.exponential(rate=self.rate))

    @property
    def _breaks(self) -> Array:
        return self.law.breaks

    @cached_property
    def _marks(self) -> Array:
        own = np.union1d(self.law.measure.landmarks(), self._breaks)
        spread = 2.0 ** np.arange(-12, 11) / self.rate
        return filled(np.unique(np.r_[0, own, spread, own[-1] + spread]))

    @cached_property
    def _measure(self) -> Measure:
        return self._measure_on(self._marks)

    @cached_property
    def _density(self) -> Function:
        """Of the negative of the sum, as the integral of the mirrored density against a decay."""
        return tail_integral(
            lambda y: self.law.pdf(-y),
            -self._marks[::-1],
            floor=1e-13 * self.law.typical_size,
            decay=self.rate,
        )

    def _logpdf(self, x: Array) -> Array:
        return np.log(self.rate * self._density(-np.minimum(x, self._marks[-1]))) - self.rate * np.maximum(
            x - self._marks[-1], 0
        )

    def _sf(self, x: Array) -> Array:
        return np.minimum(self.law.sf(x) + self.pdf(x) / self.rate, 1)

    def _moment(self, order: float) -> float:
        return self.law.mean() + 1 / self.rate if order == 1 else super()._moment(order)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.law.draw(size, rng) + rng.standard_exponential(size) / self.rate
