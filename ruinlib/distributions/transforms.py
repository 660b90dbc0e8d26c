"""Laws made from one other law: shifted and scaled, capped, conditioned, integrated."""

import math
from functools import cached_property

import numpy as np

from ruinlib.distributions import tail as tails
from ruinlib.distributions.base import Distribution, operation
from ruinlib.distributions.discrete import Constant, Empirical, merged
from ruinlib.distributions.measure import Measure, Sampler
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array, AssumptionError, number
from ruinlib.immutable import source
from ruinlib.numerics.quadrature import gauss


def mass_at(law: Distribution, x: Array | float) -> Array:
    """P(X = x)."""
    points, masses = law.atoms
    if not len(points):
        return np.zeros(np.shape(x))
    nearest = np.searchsorted(points, x).clip(max=len(points) - 1)
    return np.where(points[nearest] == x, masses[nearest], 0)


@operation
def affine(law: Distribution, scale: float, shift: float) -> Distribution:
    """The law of scale * X + shift."""
    if scale == 0:
        return Constant(shift)
    return law if (scale, shift) == (1, 0) else Affine(law=law, scale=scale, shift=shift + 0.0)


class Affine(Distribution):
    """The law of scale * X + shift."""

    def __init__(self, *, law: Distribution, scale: float, shift: float) -> None:
        self.law, self.scale, self.shift = law, scale, shift

    @cached_property
    def inverts_quickly(self) -> bool:  # type: ignore[override]
        return self.law.inverts_quickly and not len(self.law.atoms[0])

    def __repr__(self) -> str:
        scaled = f"{'-' * (self.scale < 0)}{self.law!r}" + f" * {source(abs(self.scale))}" * (
            abs(self.scale) != 1
        )
        return f"({scaled} {'-+'[self.shift > 0]} {source(abs(self.shift))})" if self.shift else f"({scaled})"

    def support(self) -> tuple[float, float]:
        low, high = sorted(end * self.scale + self.shift for end in self.law.support())
        return low, high

    @property
    def tail(self) -> Tail:
        return tails.of_affine(
            self.law.tail if self.scale > 0 else self.law.left_tail, abs(self.scale), self.shift
        )

    @property
    def _left_tail(self) -> Tail:
        return tails.of_affine(
            self.law.left_tail if self.scale > 0 else self.law.tail, abs(self.scale), -self.shift
        )

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        points, masses = self.law.atoms
        order = slice(None, None, 1 if self.scale > 0 else -1)
        return points[order] * self.scale + self.shift, masses[order]

    @property
    def _breaks(self) -> Array:
        return np.sort(self.law.breaks * self.scale + self.shift)

    @cached_property
    def _measure(self) -> Measure:
        return self.law.measure.mapped(self.scale, self.shift)

    @cached_property
    def _tabled(self) -> Distribution:
        return (
            self
            if self.law.tabled is self.law
            else Affine(law=self.law.tabled, scale=self.scale, shift=self.shift)
        )

    @cached_property
    def _listing(self) -> Distribution | None:  # type: ignore[override]
        return self.law.listing and self.law.listing.affine(self.scale, self.shift)

    @property
    def _sharp(self) -> Distribution:
        """The original law, in a form whose atoms are all known."""
        return self.law.listing or self.law

    def _original(self, x: Array) -> Array:
        y = np.clip((x - self.shift) / self.scale, *self.law.support())
        points = (self._listing or self).atoms[0]
        if not len(points):
            return y
        # Rounding must not move a point off its atom.
        nearest = np.searchsorted(points, x).clip(max=len(points) - 1)
        return np.where(
            points[nearest] == x, self._sharp.atoms[0][nearest if self.scale > 0 else ~nearest], y
        )

    def _logpdf(self, x: Array) -> Array:
        return self.law.logpdf(self._original(x)) - math.log(abs(self.scale))

    def _cdf(self, x: Array) -> Array:
        y = self._original(x)
        return self.law.cdf(y) if self.scale > 0 else np.minimum(self.law.sf(y) + mass_at(self._sharp, y), 1)

    def _sf(self, x: Array) -> Array:
        y = self._original(x)
        return self.law.sf(y) if self.scale > 0 else np.maximum(self.law.cdf(y) - mass_at(self._sharp, y), 0)

    def _logsf(self, x: Array) -> Array:
        return self.law.logsf(self._original(x)) if self.scale > 0 else np.log(self._sf(x))

    def _inverse(self, below: Array, above: Array) -> Array:
        if self.scale < 0 and len(self.atoms[0]):
            return super()._inverse(below, above)
        sides = (below, above) if self.scale > 0 else (above, below)
        return self.law.quantile(*sides) * self.scale + self.shift

    def _moment(self, order: float) -> float:
        if order != round(order):
            return super()._moment(order)
        n = round(order)
        return sum(
            math.comb(n, k) * self.scale**k * self.law.moment(k) * self.shift ** (n - k) for k in range(n + 1)
        )

    def _variance(self) -> float:
        return self.scale**2 * self.law.var()

    def _mgf(self, s: Array) -> Array:
        # Rounding must not carry s past the end of the law's domain.
        ends = [tail.abscissa if tail.known else math.inf for tail in (self.law.left_tail, self.law.tail)]
        with np.errstate(divide="ignore", invalid="ignore"):
            result = np.exp(s * self.shift + np.log(self.law.mgf(np.clip(s * self.scale, -ends[0], ends[1]))))
        return np.nan_to_num(result, nan=np.inf, posinf=np.inf)

    def _stop_loss(self, x: Array) -> Array:
        return self.scale * self.law.stop_loss(self._original(x)) if self.scale > 0 else super()._stop_loss(x)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.law.draw(size, rng) * self.scale + self.shift

    def _affine(self, scale: float, shift: float) -> Distribution:
        return self.law.affine(self.scale * scale, self.shift * scale + shift)

    def _sum_of(self, count: int) -> Distribution | None:
        total = self.law.closed_sum(count)
        return None if total is None else total.affine(self.scale, self.shift * count)


@operation
def capped(law: Distribution, limit: float) -> Distribution:
    """The law of min(X, limit)."""
    limit = number("limit", limit)
    low, high = law.support()
    if limit >= high:
        return law
    if limit <= low:
        return Constant(limit)
    return (
        Empirical(np.minimum(law.values, limit))
        if isinstance(law, Empirical)
        else Capped(law=law, limit=limit)
    )


class Capped(Distribution):
    """The law of min(X, limit), for a limit inside the support."""

    def __init__(self, *, law: Distribution, limit: float) -> None:
        self.law, self.limit = law, limit

    def __repr__(self) -> str:
        return f"{self.law!r}.capped({source(self.limit)})"

    def support(self) -> tuple[float, float]:
        return self.law.support()[0], self.limit

    @property
    def tail(self) -> Tail:
        return Tail.bounded(endpoint=self.limit, degree=0.0)

    @property
    def _left_tail(self) -> Tail:
        return self.law.left_tail

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        points, masses = self.law.atoms
        kept = points <= self.limit
        return merged(np.append(points[kept], self.limit), np.append(masses[kept], self.law.sf(self.limit)))

    @property
    def _breaks(self) -> Array:
        return np.unique(np.minimum(np.append(self.law.breaks, self.limit), self.limit))

    @cached_property
    def _measure(self) -> Measure:
        top = Measure(*merged(np.array([self.limit]), np.array([self.law.sf(self.limit)])))
        return self.law.measure.between(-math.inf, self.limit) + top

    def _logpdf(self, x: Array) -> Array:
        return self.law.logpdf(x)

    def _cdf(self, x: Array) -> Array:
        return self.law.cdf(x)

    def _sf(self, x: Array) -> Array:
        return self.law.sf(x)

    def _logsf(self, x: Array) -> Array:
        return self.law.logsf(x)

    def _inverse(self, below: Array, above: Array) -> Array:
        return np.minimum(self.law.quantile(below, above), self.limit)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.minimum(self.law.draw(size, rng), self.limit)


@operation
class Conditioned(Distribution):
    """The law of X given that low < X <= high."""

    def __init__(self, *, law: Distribution, low: float, high: float) -> None:
        self.law = law
        self.low = number("low", low)
        self.high = number("high", high)
        self._mass = float(self._share(self.low, self.high))
        if not self._mass > 0:
            raise ValueError(f"the law has no probability between low = {low:g} and high = {high:g}")

    def __repr__(self) -> str:
        return f"{self.law!r}.between({source(self.low)}, {source(self.high)})"

    def _share(self, low: Array | float, high: Array | float) -> Array:
        beyond = self.law.sf(low)
        return np.maximum(
            np.where(beyond < 0.5, beyond - self.law.sf(high), self.law.cdf(high) - self.law.cdf(low)), 0
        )

    @cached_property
    def _ends(self) -> tuple[float, float]:
        low, high = self.law.support()
        marks = np.r_[self._measure.points, self._measure.landmarks()]
        if not self._measure.pieces:
            return float(marks.min()), float(marks.max())
        return max(low, self.low), min(high, self.high)

    def support(self) -> tuple[float, float]:
        return self._ends

    def _end_tail(self, end: float, sign: int) -> Tail:
        degree = 0.0 if mass_at(self, end) else 1.0 if 0 < self.law.pdf(end) < math.inf else None
        return Tail.bounded(endpoint=sign * end, degree=degree)

    @property
    def tail(self) -> Tail:
        return self.law.tail if self.high >= self.law.support()[1] else self._end_tail(self._ends[1], 1)

    @property
    def _left_tail(self) -> Tail:
        whole = self.low < self.law.support()[0] or self.low == -math.inf
        return self.law.left_tail if whole else self._end_tail(self._ends[0], -1)

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        points, masses = self.law.atoms
        inside = (points > self.low) & (points <= self.high)
        return points[inside], masses[inside] / self._mass

    @property
    def _breaks(self) -> Array:
        breaks = np.unique(np.clip(np.append(self.law.breaks, self._ends), *self._ends))
        return breaks[np.isfinite(breaks)]

    @cached_property
    def _measure(self) -> Measure:
        return self.law.measure.between(self.low, self.high).times(1 / self._mass)

    def _logpdf(self, x: Array) -> Array:
        return self.law.logpdf(x) - math.log(self._mass)

    def _cdf(self, x: Array) -> Array:
        return np.minimum(self._share(self.low, x) / self._mass, 1)

    def _sf(self, x: Array) -> Array:
        return np.minimum(self._share(x, self.high) / self._mass, 1)

    def _logsf(self, x: Array) -> Array:
        if self.high < math.inf:
            return np.log(self._sf(x))
        return np.minimum(self.law.logsf(x) - math.log(self._mass), 0)

    def _inverse(self, below: Array, above: Array) -> Array:
        sides = self.law.cdf(self.low) + below * self._mass, self.law.sf(self.high) + above * self._mass
        return np.clip(self.law.quantile(*sides), *self._ends)

    def _moment(self, order: float) -> float:
        if order == 1 and self.high == math.inf and self._ends[0] > -math.inf:
            return self._ends[0] + self.stop_loss(self._ends[0])
        return super()._moment(order)

    def _mgf(self, s: Array) -> Array:
        if self.high < math.inf or self.low == -math.inf:
            return super()._mgf(s)
        # Near the end of its domain, only the law's own formula reaches far enough.
        result = np.empty_like(s)
        near_end = s > (self.tail.abscissa / 2 if self.tail.known else math.inf)
        result[~near_end] = super()._mgf(s[~near_end])
        left_out, t = self.law.measure.between(-math.inf, self.low), s[near_end]
        lost = left_out.integrate(lambda y, rows: t[rows] * y, np.zeros((len(t), 0)), log=True)
        result[near_end] = (self.law.mgf(t) - lost) / self._mass
        return result

    def _stop_loss(self, x: Array) -> Array:
        return self.law.stop_loss(x) / self._mass if self.high == math.inf else super()._stop_loss(x)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        if len(self.atoms[0]) and self._measure.pieces:
            return super()._sample(size, rng)
        # By inversion, a small change in a fitted parameter makes only a small change in the draws.
        return self.quick_isf(rng.random(size))


@operation
class Equilibrium(Distribution):
    """The integrated-tail law of X+."""

    def __init__(self, *, law: Distribution) -> None:
        self.law, self._area = law, float(law.stop_loss(0))
        if not 0 < self._area < math.inf:
            raise AssumptionError(f"an equilibrium law needs a positive, finite mean, not {self._area:g}")

    def __repr__(self) -> str:
        return f"{self.law!r}.equilibrium()"

    def support(self) -> tuple[float, float]:
        return 0.0, self.law.support()[1]

    @property
    def tail(self) -> Tail:
        return tails.of_equilibrium(self.law.tail)

    @property
    def _left_tail(self) -> Tail:
        return Tail.bounded(endpoint=0, degree=1.0)

    @property
    def _breaks(self) -> Array:
        return np.unique(np.maximum(np.append(self.law.breaks, 0), 0))

    def _logpdf(self, x: Array) -> Array:
        return self.law.logsf(x) - math.log(self._area)

    def _sf(self, x: Array) -> Array:
        return np.minimum(self.law.stop_loss(x) / self._area, 1)

    def _cdf(self, x: Array) -> Array:
        result = 1 - self._sf(x)
        small = result < 1e-4
        edges = x[small, None] * np.r_[0, 4.0 ** np.arange(-12, 1)]
        y, weights = gauss(edges[:, :-1], edges[:, 1:], 8)
        result[small] = (self.law.sf(y) * weights).sum(axis=(1, 2)) / self._area
        return result

    def _moment(self, order: float) -> float:
        if self.law.support()[0] < 0:
            return super()._moment(order)
        return self.law.moment(order + 1) / ((order + 1) * self._area)

    def _mgf(self, s: Array) -> Array:
        result = np.empty_like(s)
        direct = (abs(s) * self._area > 1e-3) & (self.law.support()[0] >= 0)
        result[direct] = (self.law.mgf(s[direct]) - 1) / (s[direct] * self._area)
        result[~direct] = super()._mgf(s[~direct])
        return result

    @cached_property
    def _size_biased(self) -> Sampler:
        return Sampler(self.law.measure.between(0, math.inf), np.log)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._size_biased(size, rng) * rng.random(size)
