"""The sum of a random number of independent jumps."""

import math
from functools import cache, cached_property

import numpy as np

from ruinlib.distributions import tail as tails
from ruinlib.distributions.base import NONE, Distribution
from ruinlib.distributions.computed import Rough, continuous_part
from ruinlib.distributions.discrete import Atomic, Constant, merged
from ruinlib.distributions.listed import Listed
from ruinlib.distributions.measure import Measure, Piece
from ruinlib.distributions.mixture import Mixture
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array, roughly, warn_inaccurate
from ruinlib.immutable import source
from ruinlib.numerics import lattice
from ruinlib.numerics.counts import Count, PanjerCount, TableCount, raised
from ruinlib.numerics.listed_sums import SURE, sums_of_several
from ruinlib.numerics.quadrature import Function, subdivide
from ruinlib.numerics.random_sum import SumOfSeveral
from ruinlib.numerics.roots import increasing_root, level_for

_MOST_ATOMS = 10**6
_NEVER_BELOW = 6.5  # widths under the centre
_SEVERAL = 12  # with so many jumps, no atom off a lattice is heavy enough to hold a quantile
SMOOTH, _SMOOTH_IF_MANY_SIZES = 140, 30  # so many jumps off a lattice have a density that a table can follow
_BINS = 1000  # in the bulk of a law that has none
_MANY = 50  # so many jumps spread a sum evenly over its lattice


def compound_poisson(count: float, jumps: Distribution) -> Distribution:
    """The law of the sum, where `count` is the mean number of jumps."""
    rising, falling = float(jumps.sf(0)), float((-jumps).sf(0))
    if count == 0 or rising == falling == 0:
        return Constant(0)
    if falling == 0:
        return PoissonTotal(count=count, jumps=jumps)
    down = -compound_poisson(count * falling, (-jumps).between(low=0))
    return compound_poisson(count * rising, jumps.between(low=0)) + down if rising else down


class RandomSum(Listed):
    """The sum of `jumps` that are not negative, whose number has the law `numbers`.

    Sums that land on a lattice are exact, by Panjer's recursion. So are families closed under addition,
    as a series, and sums of a few sizes, which are listed. The rest comes from Fourier inversion.
    """

    _most_cells, _most_terms, _fixed = 2**16, 2400, False

    numbers: Count
    jumps: Distribution

    @property
    def _count(self) -> float:
        return self.numbers.mean

    def support(self) -> tuple[float, float]:
        low, high = self.jumps.support()
        return self.numbers.least * low + 0.0, self.numbers.most * high

    @cached_property
    def tail(self) -> Tail:
        jumps, numbers = self.jumps.tail, self.numbers
        if numbers.most < math.inf:
            return raised(tails.of_sum, jumps, int(numbers.most))
        if jumps.known and not jumps.heavy and (excess := numbers.others.mean - numbers.mean) > 0:
            # A negative binomial number of light claims has the tail of its count.
            root = increasing_root(
                lambda s: excess * (float(self.jumps.mgf(s)) - 1) - 1,
                1 / self.jumps.typical_size,
                jumps.abscissa,
            )
            if root:
                return Tail.light(rate=root)
        return tails.of_compound_poisson(jumps)

    @property
    def _accuracy(self) -> float:  # type: ignore[override]
        return 1e-10 if self._series else 1e-6

    def _chance_of_none(self, numbers: Count) -> float:
        return math.exp(numbers.log_generating(-np.array(self.jumps.sf(0))))

    def _sums_of_atoms(self, numbers: Count) -> tuple[Array, Array] | None:
        """The atoms of the sum, if those of the jumps lie on a lattice that is small enough."""
        points, masses = self.jumps.atoms
        points, masses, rising = points[points > 0], masses[points > 0], float(self.jumps.sf(0))
        if not len(points) or not numbers.mean:
            return merged(np.zeros(1), np.array([self._chance_of_none(numbers)]))
        terms = numbers.last - (numbers.mean * (1 - masses.sum()) if numbers.most == math.inf else 0)
        if not (longest := lattice.common_denominator(points / points[-1], int(_MOST_ATOMS / terms) + 1)):
            return None
        chances = np.bincount(np.round(points / points[-1] * longest).astype(int), masses)
        chances[0], elsewhere = (
            self.jumps.cdf(0),
            max(rising - masses.sum(), 0) * bool(self.jumps.measure.pieces),
        )
        if (probabilities := numbers.on_lattice(chances, elsewhere)) is None:
            return None
        # Sums such as 3 * 0.1 should be the float that a reader would type.
        sums = np.array([float(f"{k * points[-1] / longest:.15g}") for k in np.flatnonzero(probabilities)])
        return merged(sums, probabilities[probabilities > 0])

    @cached_property
    def _on_lattice(self) -> tuple[Array, Array] | None:
        return self._sums_of_atoms(self.numbers)

    @cached_property
    def _beside_one(self) -> Measure:
        """The known atoms of what comes with a given jump."""
        others = self.numbers.others
        listed = self._on_lattice and (
            self._on_lattice if others == self.numbers else self._sums_of_atoms(others)
        )
        return Measure(*(listed or merged(np.zeros(1), np.array([self._chance_of_none(others)]))))

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """Off a lattice, sums of two or more atoms are counted with the continuous part."""
        if self._on_lattice is not None:
            return self._on_lattice
        (points, masses), alone = self.jumps.atoms, self._count * self._beside_one.masses.sum()
        return merged(
            np.r_[0, points[points > 0]],
            np.r_[self._chance_of_none(self.numbers), alone * masses[points > 0]],
        )

    @property
    def all_atoms(self) -> bool:
        return self._on_lattice is not None and not self.jumps.measure.pieces

    @cached_property
    def _breaks(self) -> Array:
        return np.union1d(np.append(self.atoms[0], 0), self.jumps.breaks)

    @cached_property
    @roughly()
    def _usual(self) -> tuple[float, float]:
        """The first two moments of a jump, without those too large to be expected."""
        usual = self.jumps.capped(
            max(float(self.jumps.isf(0.5 / (self._count + 1))), self.jumps.typical_size)
        )
        return usual.mean(), usual.moment(2)

    @cached_property
    def _bulk(self) -> tuple[float, float]:
        (mean, square), excess = self._usual, max(self.numbers.variance - self._count, 0)
        return self._count * mean, math.sqrt((self._count + 1) * square + excess * mean**2)

    @property
    def _lowest(self) -> float:
        """What the other jumps all but never stay below. Their lower tail is lighter than a normal one."""
        (centre, width), (mean, square) = self._bulk, self._usual
        if isinstance(self.numbers, TableCount):
            centre, width = self.numbers.least * mean, math.sqrt((self.numbers.least + 1) * square)
        return max(centre - _NEVER_BELOW * width, 0)

    @cached_property
    def _series(self) -> tuple[float, Distribution] | None:
        """The probability of any jump and the law given one, as a mixture over their number."""
        if (
            self.jumps.closed_sum(2) is None
            or self.all_atoms
            or not (table := self.numbers.table(self._most_terms))
        ):
            return None
        numbers, weights = (column[(table[0] > 0) & (table[1] > 0)] for column in table)
        parts = [self.jumps.closed_sum(int(n)) for n in numbers]
        return float(weights.sum()), Mixture(parts, weights=weights / weights.sum())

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
            # Below an index of 1, two large jumps are the greater error.
            start = max(
                start, float(jumps.isf(self._accuracy / 30 / max(self._count, 1))) if tail.index < 1 else 0
            )
            return start, np.array([self._others(1)[0] if tail.index > 1 else 0]), np.ones(1)
        if "S" not in tail:
            return math.inf, NONE, NONE
        mean, variance, third, fourth = self._others(4)
        x = jumps.isf(np.geomspace(0.1, 1e-300, 300))
        hazard, log_tail = np.exp(jumps.logpdf(x) - jumps.logsf(x)), jumps.logsf(x)
        two_jumps = math.log(self._count) + 2 * jumps.logsf(x / 2) - log_tail > math.log(self._accuracy / 30)
        near = two_jumps | (
            hazard * max(fourth + 3 * variance**2, variance**2) ** 0.25 > self._accuracy**0.25
        )
        # Gauss's rule of two points has the first three moments of the sum.
        skew = third / variance**1.5
        scores = skew / 2 + np.array([-1, 1]) * math.hypot(1, skew / 2)
        start = math.inf if near[-1] else x[np.flatnonzero(near).max(initial=0) + 1] + mean
        return start, mean + math.sqrt(variance) * scores, 1 / (1 + scores**2)

    def _others(self, count: int) -> list[float]:
        """The first cumulants of the sum of the jumps that come with a given one."""
        moments = [self.jumps.moment(order) for order in range(count + 1)]
        if (others := self.numbers.others) == self.numbers:
            return [self._count * moment for moment in moments[1:]]
        return cumulants([_moment_of_sum(others, moments, order) for order in range(count + 1)])

    @cached_property
    def _listed(self) -> tuple[Array, Array]:
        """The jumps whose sums are known atoms, and their rates."""
        points, masses = self.jumps.atoms if self._on_lattice is not None else (NONE, NONE)
        return points[points > 0], self._count * masses[points > 0]

    @cached_property
    def _several(self) -> SumOfSeveral:
        points, rates = self._listed
        listed = Atomic(points=points, weights=rates).sf if len(points) else np.zeros_like
        length, mesh = self.jumps.typical_size, cache(self.jumps.tail_mesh)
        return SumOfSeveral(
            self.numbers,
            lambda y: self._count * self.jumps.tabled.sf(y),
            lambda y: rates.sum() * listed(y),
            lambda end: mesh(length * 16.0 ** math.ceil(math.log(end / length, 16))),
            (*self._bulk, self._lowest),
            self._accuracy / 5,
            self._most_cells,
            (lambda y: self._count * self.jumps.tabled.cdf(y)) if self._fixed else None,
        )

    def _single(self, kind: str, x: Array) -> Array:
        """The share of sums that are one jump from the density, and any number of listed ones."""
        if not self.jumps.measure.pieces:
            return np.zeros_like(x)
        part = continuous_part(self.jumps, kind)
        return self._count * self._beside_one.integrate(
            lambda y, rows: part(x[rows] - y), np.zeros((len(x), 0))
        )

    def _compute(self, kind: str, x: Array) -> Array:
        result, error = self._with_errors(kind, x)
        if kind != "pdf" and (error > 100 * self._accuracy * result + 1e-290).any():
            self._warn(f"the {kind} of a sum of many terms has fewer than four correct digits")
        return result

    _warn = staticmethod(warn_inaccurate)

    def _with_errors(self, kind: str, x: Array, atol: Array | float = 0) -> tuple[Array, Array]:
        result, errors = np.zeros((2, len(x)))
        if self.all_atoms:
            return result, errors
        if self._series:
            return self._series[0] * getattr(self._series[1], kind)(x), errors
        if self._fine_span and kind != "pdf":
            x = lattice.mid_cell(x, self._fine_span)
        start, others, weights = self._one_big_jump
        far, everything = (
            x > start,
            max(
                -math.expm1(self.numbers.log_generating(-np.array(self.jumps.sf(0))))
                - self.atoms[1][self.atoms[0] > 0].sum(),
                0,
            ),
        )
        part = continuous_part(self.jumps, "sf" if kind == "cdf" else kind)
        result[far] = self._count * part(x[far, None] - others) @ weights
        # So close to 0, two jumps have no room.
        crowding = self.numbers.others.mean if self.numbers.least < 2 else 1e300
        inside = ~far & (crowding * (self.jumps.cdf(x) - self.jumps.cdf(0)) > self._accuracy / 10)
        result[inside], errors[inside] = self._several(
            x[inside], kind, np.broadcast_to(atol, x.shape)[inside]
        )
        right = far | (inside & (x > self._bulk[0]))
        for side, outward in (right, "sf"), (~right, "cdf"):
            result[side & ~far] += self._single("pdf" if kind == "pdf" else outward, x[side & ~far])
            if kind not in ("pdf", outward):
                result[side] = everything - result[side]
        return result, errors

    @property
    def _spiky(self) -> bool:
        """Whether the continuous part is really sums of a few atoms off a lattice."""
        smooth = _SMOOTH_IF_MANY_SIZES if len(self.jumps.atoms[0]) > 10 else SMOOTH
        return not (self.jumps.measure.pieces or self.all_atoms or self._count > smooth or self._fixed)

    @cached_property
    def _spikes(self) -> tuple[Array, Array] | None:
        """Those sums and their probabilities, if they are few enough to list."""
        points, masses = self.jumps.atoms
        return sums_of_several(self.numbers, points[points > 0], masses[points > 0]) if self._spiky else None

    @cached_property
    def _listing(self) -> Atomic | None:  # type: ignore[override]
        if self._spikes is None:
            return None
        points, masses = np.hstack([self.atoms, self._spikes])
        return Atomic(points=points, weights=masses)

    def _is_listed(self, points: int) -> bool:
        return self._listing is not None

    def _from_list(self, kind: str, x: Array) -> Array:
        return getattr(self._listing, kind)(x)

    def _sure_spikes(self) -> tuple[Array, Array, float] | None:
        """The spikes up to a point, beyond which the list has gaps and the bins know better."""
        if not self._listing or self._spikes is None:
            return None
        (points, masses), end = self._spikes, float(self._listing.isf(SURE / 1e4)) * (1 + 1e-9)
        return points[points <= end], masses[points <= end], end

    @cached_property
    def _smeared(self) -> Piece | None:
        """No table of a density follows spikes. The tail gives them in bins."""
        if not self._spiky:
            return None

        def log_tails(x: Array) -> Array:
            return np.log(np.minimum.accumulate(self._with_errors("sf", x)[0]).clip(self._least))

        rough = subdivide(self._from_axis(self._axis_edges), 16)
        depths = (logs := log_tails(rough))[0] - logs
        below = -np.expm1(-depths)
        scores = _BINS * (below + np.sqrt(depths) / 25 + np.log1p(1e7 * below) / 50)
        edges = np.unique(
            np.interp(np.arange(0, scores[-1], 1.0), scores + 1e-9 * np.arange(len(rough)), rough)
        )
        logs = log_tails(edges)
        # Within a bin the tail falls exponentially.
        hazards = -np.diff(logs) / np.diff(edges)

        def log_density(x: Array) -> Array:
            cell = edges[1:-1].searchsorted(x, side="right")
            with np.errstate(divide="ignore"):
                inside = np.log(hazards[cell] + 0.0) + logs[cell] - hazards[cell] * (x - edges[cell])
            return np.where((x >= edges[0]) & (x <= edges[-1]), inside, -np.inf)

        return Piece(log_density, edges, spikes=self._sure_spikes)

    @cached_property
    def _measure(self) -> Measure:
        return Measure(*self.atoms, (self._smeared,)) if self._smeared else super()._measure

    def table(self, kind: str) -> Function:
        if kind == "pdf" and (piece := self._smeared):
            return lambda x: np.exp(piece.log_density(x))
        return super().table(kind)

    @cached_property
    def _fine_span(self) -> float | None:
        """The spacing of the sums, if they are many and lie on a lattice that is too large to list."""
        return self.jumps.measure.span(_MOST_ATOMS) if self._count >= _MANY else None

    def precise(self, kind: str, x: Array, atol: Array | float = 0) -> tuple[Array, Array]:
        """The "sf" or the "pdf", never from a table, and its estimated error, which may reach `atol`."""
        value, error = self._with_errors(kind, x, atol)
        value = value + self.atoms[1].sum() * getattr(self._atomic, kind)(x) if self._atomic else value
        return value, error + self._accuracy * value

    def _inverse(self, below: Array, above: Array) -> Array:
        """A few quantiles are sought one by one, which takes a small part of the work of a table."""
        if self._listing and (np.minimum(below, above) > SURE).all():
            return self._listing.quantile(below, above)
        if (
            len(above) > 3
            or self.all_atoms
            or self._series
            or self._count < _SEVERAL
            or not (below > 1e-3).all()
        ):
            return super()._inverse(below, above)
        origin = max(self._bulk[0] - 4 * self._bulk[1], 0)
        return np.array(
            [level_for(self.sf, chance, origin, 2 * self._bulk[1], 1e-12, batch=24) for chance in above]
        )

    def _moment(self, order: float) -> float:
        if order != round(order):
            return super()._moment(order)
        return _moment_of_sum(
            self.numbers, [self.jumps.moment(k) for k in range(round(order) + 1)], round(order)
        )

    def _variance(self) -> float:
        return self._count * self.jumps.var() + self.numbers.variance * self.jumps.mean() ** 2

    def _mgf(self, s: Array) -> Array:
        return np.exp(self.numbers.log_generating(self.jumps.mgf(s) - 1))

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return sums_of(self.jumps, self.numbers.draw(size, rng), rng)


def _moment_of_sum(numbers: Count, moments: list[float], order: int) -> float:
    """One factor of the power picks a jump, and the rest is that jump and the others."""
    if not (order and numbers.mean):
        return float(not order)
    terms = (
        math.comb(order - 1, k) * moments[order - k] * _moment_of_sum(numbers.others, moments, k)
        for k in range(order)
    )
    return numbers.mean * sum(terms)


def cumulants(moments: list[float]) -> list[float]:
    """From the first on, given the moments from order 0 on."""
    found = [0.0]
    for n in range(1, len(moments)):
        found.append(
            moments[n] - sum(math.comb(n - 1, k - 1) * found[k] * moments[n - k] for k in range(1, n))
        )
    return found[1:]


class PoissonTotal(RandomSum):
    """The sum of a Poisson number of jumps, with the mean `count`."""

    def __init__(self, *, count: float, jumps: Distribution) -> None:
        self.count, self.jumps = count, jumps

    def __repr__(self) -> str:
        return f"CompoundPoisson(rate={source(self.count)}, jumps={self.jumps!r}).at(1)"

    @cached_property
    def numbers(self) -> Count:  # type: ignore[override]
        return PanjerCount(self.count)


class RoughCompound(Rough, PoissonTotal):
    """For callers that need five digits, and the range of the law down to the probability `least`."""

    _most_cells, _most_terms, _spikes = 2**12, 900, None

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
