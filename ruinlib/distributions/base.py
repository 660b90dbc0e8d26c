"""What every law can do. A family supplies its formulas; the rest falls back on quadrature."""

import math
import numbers
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ruinlib.distributions.measure import Measure, Piece, Sampler
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array, AssumptionError, finite, floats, nonnegative, probabilities, roughly, whole
from ruinlib.immutable import Immutable
from ruinlib.numerics.piecewise import doubling_edges, fit, tail_integral
from ruinlib.numerics.quadrature import Function, filled, subdivide
from ruinlib.numerics.roots import least_true

Seed = int | np.random.Generator | np.random.SeedSequence | None
NONE = np.zeros(0)
_LOW_LEVELS = np.array([1e-30, 1e-16, 1e-8, 1e-4, 0.01, 0.1, 0.5])
_TABLE_RANGE, _TABLE_SIZE = (-4.4, 7.24), 8192  # the inverse sinh of the log odds, from 1e-17 to 1e-300
_HIGH_LEVELS = 10.0 ** -np.array([1, 2, 4, 8, 16, 30, 60, 100, 150, 200, 250, 300])


# Operations build laws whose classes derive from this one, so their modules register them here.
_OPERATIONS: dict[str, Callable[..., Any]] = {}
_Operation = TypeVar("_Operation", bound=Callable[..., Any])


def operation(build: _Operation) -> _Operation:
    _OPERATIONS[build.__name__] = build
    return build


def mixture_of(parts: list[Any], weights: ArrayLike) -> "Distribution":
    return _OPERATIONS["Mixture"](parts, weights=weights)


class Distribution(Immutable):
    """The law of a real random variable X.

    Methods have SciPy's names, and take a number or any array-like. ``d + c``, ``d - c``, ``d * c``,
    ``d / c`` and ``-d`` are laws again. ``d + e`` and ``d * e`` are the laws of an *independent* sum and
    product, so ``d + d`` is not ``2 * d``.

    Examples
    --------
    >>> claim = 1000 * rl.Exponential(rate=1).capped(2) + 50
    >>> claim.support(), round(claim.mean(), 2)
    ((50.0, 2050.0), 914.66)
    """

    __array_ufunc__ = None  # so that a NumPy scalar times a law is a law

    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value.

        Examples
        --------
        >>> (1 - rl.Exponential(rate=1)).support()
        (-inf, 1.0)
        """
        return 0.0, math.inf

    @property
    def tail(self) -> Tail:
        """The classes to which the right tail belongs, with their indices.

        Examples
        --------
        >>> "S" in rl.Lognormal(mu=0, sigma=1).tail, (3 * rl.Pareto(shape=2, scale=1)).tail.index
        (True, 2.0)
        """
        return Tail()

    @property
    def atoms(self) -> tuple[Array, Array]:
        """The values that have positive probability, in order, and those probabilities.

        Examples
        --------
        >>> rl.Uniform(low=0, high=4).capped(3).atoms
        (array([3.]), array([0.25]))
        """
        return NONE, NONE

    def pdf(self, x: ArrayLike) -> Any:
        """The density of the continuous part. The rest is in `atoms`.

        Examples
        --------
        >>> rl.Pareto(shape=2, scale=1).pdf([0, 1])
        array([2.  , 0.25])
        """
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(x))

    def logpdf(self, x: ArrayLike) -> Any:
        """The logarithm of `pdf`.

        Examples
        --------
        >>> print(rl.Exponential(rate=1).logpdf(1000))
        -1000.0
        """
        return self._on_support(self._logpdf, x, -np.inf, -np.inf, closed=True)

    def cdf(self, x: ArrayLike) -> Any:
        """P(X <= x).

        Examples
        --------
        >>> rl.Pareto(shape=2, scale=1).cdf([-1, 1])
        array([0.  , 0.75])
        """
        return self._on_support(self._cdf, x, 0, 1)

    def sf(self, x: ArrayLike) -> Any:
        """The tail P(X > x).

        Examples
        --------
        >>> print(f"{rl.Pareto(shape=2, scale=1).sf(1e100):.1e}")
        1.0e-200
        """
        return self._on_support(self._sf, x, 1, 0)

    def logsf(self, x: ArrayLike) -> Any:
        """log P(X > x), also where the tail of a named family underflows.

        Examples
        --------
        >>> print(rl.Exponential(rate=1).logsf(5000))
        -5000.0
        """
        return self._on_support(self._logsf, x, 0, -np.inf)

    def ppf(self, q: ArrayLike) -> Any:
        """The least x with P(X <= x) >= q.

        Examples
        --------
        >>> rl.Empirical([1, 2, 3, 4]).ppf([0.5, 0.51])
        array([2., 3.])
        """
        q = probabilities("q", q)
        return self.quantile(q, 1 - q)

    def isf(self, q: ArrayLike) -> Any:
        """The least x with P(X > x) <= q.

        Examples
        --------
        >>> print(f"{rl.Pareto(shape=2, scale=1).isf(1e-6):.1f}")
        999.0
        """
        q = probabilities("q", q)
        return self.quantile(1 - q, q)

    def mean(self) -> float:
        """E X, which may be infinite.

        Examples
        --------
        >>> round(rl.Pareto(shape=3, scale=1).mean(), 9), rl.Pareto(shape=1, scale=1).mean()
        (0.5, inf)
        """
        return self.moment(1)

    def var(self) -> float:
        """The variance E (X - E X)², which may be infinite.

        Examples
        --------
        >>> round(rl.Gamma(shape=3, rate=2).var(), 9)
        0.75
        """
        return math.inf if math.isinf(self.moment(2)) else max(self._variance(), 0.0)

    def moment(self, order: float) -> float:
        """The mean of ``X ** order``, which may be infinite. A law with negative values needs a whole order.

        Examples
        --------
        >>> round(rl.Exponential(rate=1).moment(4), 9)
        24.0
        """
        order = nonnegative("order", order)
        if self.support()[0] < 0 and order != round(order):
            raise ValueError(f"order must be whole for a law with negative values, not {order:g}")
        right, left = (t.known and 0 < order >= t.index for t in (self.tail, self._left_tail))
        if left and right and order % 2:
            raise AssumptionError(f"the moment of order {order:g} is undefined: both tails are too heavy")
        if left or right:
            return -math.inf if left and order % 2 else math.inf
        with np.errstate(over="ignore"):
            return float(self._moment(order)) if order else 1.0

    def mgf(self, s: ArrayLike) -> Any:
        """E exp(sX). It is infinite where the tail class says so, whatever quadrature would give.

        Examples
        --------
        >>> rl.Exponential(rate=1).mgf([-1, 0.5, 1])
        array([0.5, 2. , inf])
        """
        s = floats("s", s)
        result = np.where(s == 0, 1.0, np.inf)
        exists = np.zeros(s.shape, bool)
        for size, tail in (s, self.tail), (-s, self._left_tail):
            if (size > 0).any():
                at_edge = (size == tail.abscissa) & ("S(γ)" in tail)
                exists |= (size > 0) & ((size < tail.abscissa) | at_edge)
        with np.errstate(over="ignore"):
            result[exists] = self._mgf(s[exists])
        return result[()]

    def stop_loss(self, x: ArrayLike) -> Any:
        """E (X - x)+, the integral of the tail from x on.

        Examples
        --------
        >>> rl.Pareto(shape=2, scale=1).stop_loss([0, 9])
        array([1. , 0.1])
        """
        x = floats("x", x)
        if self._endless_excess:
            return np.full(x.shape, np.inf)[()]
        below = np.maximum(low - x, 0) if (low := self.support()[0]) > -math.inf else 0
        return self._on_support(self._stop_loss, np.maximum(x, low), np.inf, 0) + below

    def tail_expectation(self, p: ArrayLike) -> Any:
        """The mean of the worst share `p` of the outcomes, also called TVaR or expected shortfall.

        It is q + E (X - q)+ / p, where q is ``isf(p)``. Of an atom at q, only as much counts as fills the share.

        Examples
        --------
        >>> rl.Discrete([0, 10, 100], probabilities=[0.9, 0.09, 0.01]).tail_expectation([0.01, 0.02, 1])
        array([100. ,  55. ,   1.9])
        """
        if ((share := probabilities("p", p)) == 0).any():
            raise ValueError("p must be above 0: it is the share of outcomes to average, such as 0.005")
        result, part = np.full(share.shape, self.mean() if (share == 1).any() else 0.0), share < 1
        level = self.isf(share[part])
        result[part] = level + self.stop_loss(level) / share[part]
        return result[()]

    def expect(self, f: Callable[[Array], ArrayLike], *, points: ArrayLike = ()) -> float:
        """E f(X) by adaptive quadrature, for a vectorised f. List any narrow features of f in `points`.

        Examples
        --------
        >>> round(rl.Exponential(rate=1).expect(np.sin), 9)
        0.5
        """
        cuts = floats("points", points).reshape(1, -1)
        return float(self._measure.sharpened().integrate(lambda y, _: np.asarray(f(y), dtype=float), cuts)[0])

    def sample(self, size: int | tuple[int, ...], *, rng: Seed = None) -> Array:
        """Independent draws. `rng` is a seed or a NumPy generator.

        Examples
        --------
        >>> draws = rl.Exponential(rate=2).sample((200, 500), rng=0)
        >>> print(draws.shape, f"{draws.mean():.1f}")
        (200, 500) 0.5
        """
        shape = np.empty(size, bool).shape
        return self._sample(math.prod(shape), np.random.default_rng(rng)).reshape(shape)

    def convolved(self, count: int) -> "Distribution":
        """The law :math:`F^{*n}` of the sum of `count` independent copies. Its tail keeps its digits however small.

        Examples
        --------
        >>> claim = rl.Pareto(shape=2, scale=1)
        >>> print(f"{claim.convolved(2).sf(1e9) / claim.sf(1e9):.6f}")
        2.000000
        """
        return _OPERATIONS["convolved"](self, whole("count", count))

    def equilibrium(self) -> "Distribution":
        """The integrated-tail law, whose density is P(X > x) / E X+ for x > 0.

        Examples
        --------
        >>> print(f"{rl.Pareto(shape=2, scale=1).equilibrium().sf(99):.6f}")
        0.010000
        """
        return _OPERATIONS["Equilibrium"](law=self)

    def capped(self, limit: float) -> "Distribution":
        """The law of min(X, limit).

        Examples
        --------
        >>> round(rl.Pareto(shape=2, scale=1).capped(9).mean(), 9)
        0.9
        """
        return _OPERATIONS["capped"](self, limit)

    def floored(self, limit: float) -> "Distribution":
        """The law of max(X, limit).

        Examples
        --------
        >>> round(rl.Uniform(low=-1, high=1).floored(0).mean(), 9)
        0.25
        """
        return self if limit <= self.support()[0] else -(-self).capped(-limit)

    def between(self, low: float = -math.inf, high: float = math.inf) -> "Distribution":
        """The law of X given that low < X <= high.

        Examples
        --------
        >>> round(rl.Exponential(rate=1).between(low=5).mean(), 9)
        6.0
        """
        return _OPERATIONS["Conditioned"](law=self, low=low, high=high)

    def __add__(self, other: Any) -> "Distribution":
        if isinstance(other, numbers.Real):
            return self._affine(1.0, finite("a shift", other))
        return (
            _OPERATIONS["independent_sum"](self, other) if isinstance(other, Distribution) else NotImplemented
        )

    def __mul__(self, other: Any) -> "Distribution":
        if isinstance(other, numbers.Real):
            return self._affine(finite("a factor", other), 0.0)
        return (
            _OPERATIONS["independent_product"](self, other)
            if isinstance(other, Distribution)
            else NotImplemented
        )

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Distribution":
        return self * -1

    def __sub__(self, other: Any) -> "Distribution":
        return self + -other

    def __rsub__(self, other: Any) -> "Distribution":
        return -self + other

    def __truediv__(self, other: float) -> "Distribution":
        return self * (1 / other)

    # What solvers, estimators and other laws need of a law. These take arrays of floats, and check nothing.

    @cached_property
    def typical_size(self) -> float:
        """The median of the positive values, or of the negative ones if there are none. Meshes are scaled by it.

        Examples
        --------
        >>> rl.Uniform(low=-1, high=6).typical_size
        3.0
        """
        return self._length

    @property
    def breaks(self) -> Array:
        """The points at which the tail is not smooth.

        Examples
        --------
        >>> rl.Exponential(rate=1).capped(5).breaks
        array([0., 5.])
        """
        return self._breaks

    @property
    def measure(self) -> Measure:
        """The law as atoms and pieces of density, with quadrature rules over them.

        Examples
        --------
        >>> parts = rl.Exponential(rate=1).capped(5).measure
        >>> parts.points, len(parts.pieces)
        (array([5.]), 1)
        """
        return self._measure

    @property
    def left_tail(self) -> Tail:
        """The tail of -X.

        Examples
        --------
        >>> (-rl.Pareto(shape=2, scale=1)).left_tail.index
        2.0
        """
        return self._left_tail

    @property
    def tabled(self) -> "Distribution":
        """The same law, in the form that is cheapest to evaluate again and again.

        Examples
        --------
        >>> total = rl.Uniform(low=0, high=1) + rl.Uniform(low=0, high=1)
        >>> print(f"{total.tabled.sf(1.5):.6f}")
        0.125000
        """
        return self._tabled

    @property
    def listing(self) -> "Distribution | None":
        """The law as a list of values, if they are so many that `measure` has a density in their place.

        Examples
        --------
        >>> total = rl.CompoundPoisson(rate=1, jumps=rl.Empirical([1, np.pi])).at(1)
        >>> total.listing.atoms[0][:5].round(2)
        array([0.  , 1.  , 2.  , 3.  , 3.14])
        """
        return self._listing

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """A row of independent draws.

        Examples
        --------
        >>> rl.Constant(2).draw(3, np.random.default_rng(0))
        array([2., 2., 2.])
        """
        return self._sample(size, rng)

    def quantile(self, below: Array, above: Array) -> Any:
        """The quantile with these probabilities on either side, of which the smaller is exact.

        Examples
        --------
        >>> rl.Exponential(rate=1).quantile(np.array([1e-30]), np.array([1.0]))
        array([1.e-30])
        """
        result = np.where(below == 0, *self.support())
        inside = (below > 0) & (above > 0)
        with np.errstate(divide="ignore", over="ignore"):
            result[inside] = self._inverse(below[inside], above[inside])
        return result[()]

    def quick_isf(self, q: Array) -> Array:
        """`isf` to about six digits, at a cost that simulation can bear.

        Examples
        --------
        >>> rl.Gamma(shape=2, rate=1).quick_isf(np.array([0.5])).round(4)
        array([1.6783])
        """
        q = np.clip(q, 1e-300, 1 - 1e-16)
        if not self.inverts_quickly and not self._measure.pieces:
            points, masses = self.atoms
            return points[::-1][np.searchsorted(np.cumsum(masses[:0:-1]), q, side="right")]
        if self.inverts_quickly:
            with np.errstate(divide="ignore", over="ignore"):
                return np.minimum(self._inverse(1 - q.ravel(), q.ravel()), 1e300).reshape(q.shape)
        spot = (np.arcsinh(np.log((1 - q) / q)) - _TABLE_RANGE[0]) * (
            (_TABLE_SIZE - 1) / (_TABLE_RANGE[1] - _TABLE_RANGE[0])
        )
        cell, table = spot.astype(np.intp), self._quantile_table
        return np.clip(
            self._length * np.sinh(table[cell] + (spot - cell) * (table[cell + 1] - table[cell])),
            *self.support(),
        )

    def tail_mesh(self, end: float) -> Array:
        """Edges from 0 to `end`, between which three Gauss points integrate the tail.

        Examples
        --------
        >>> rl.Empirical([1, 1, 3]).tail_mesh(4)
        array([0., 1., 2., 3., 4.])
        """
        edges = doubling_edges(self._length, end, self._breaks)
        if not self._measure.pieces:
            return edges
        if len(edges) > 2000:
            return np.union1d(edges, subdivide(doubling_edges(self._length, end, NONE), 32))
        return subdivide(fit(self.sf, edges, rtol=1e-9, floor=1e-13 * self._length).edges, 24)

    def affine(self, scale: float, shift: float) -> "Distribution":
        """The law of scale * X + shift, in the family of X where that is possible.

        Examples
        --------
        >>> rl.Normal(mu=0, sigma=1).affine(2, 3)
        Normal(mu=3, sigma=2)
        """
        return self._affine(scale, shift)

    def closed_sum(self, count: int) -> "Distribution | None":
        """The law of the sum of `count` copies, if it has a closed form.

        Examples
        --------
        >>> rl.Exponential(rate=1).closed_sum(3)
        Gamma(shape=3, rate=1)
        """
        return self._sum_of(count)

    # What a family overrides. The formulas are called only with arrays inside the support.

    def _logpdf(self, x: Array) -> Array:
        raise NotImplementedError

    def _logsf(self, x: Array) -> Array:
        return np.log(self._sf(x))

    def _sf(self, x: Array) -> Array:
        return np.exp(self._logsf(x))

    def _cdf(self, x: Array) -> Array:
        return -np.expm1(self._logsf(x))

    def _inverse(self, below: Array, above: Array) -> Array:
        """The quantile with these probabilities on either side, of which the smaller is exact."""
        result, ends = np.empty(below.shape), np.clip(self.support(), -1e300, 1e300)
        lower = below <= 0.5
        least, most = below[lower, None] * (1 - 4e-16), above[~lower, None] * (1 + 4e-16)
        for side, reached in (lower, lambda x: self.cdf(x) >= least), (~lower, lambda x: self.sf(x) <= most):
            result[side] = least_true(reached, *np.outer(ends, np.ones(side.sum())))
        return result

    def _moment(self, order: float) -> float:
        return self.expect(lambda y: y**order, points=[0])

    def _variance(self) -> float:
        mean, square = self.mean(), self.moment(2)
        return square - mean**2 if square > 1.01 * mean**2 else self.expect(lambda y: (y - mean) ** 2)

    def _mgf(self, s: Array) -> Array:
        return self._measure.integrate(lambda y, rows: s[rows] * y, np.zeros((len(s), 0)), log=True)

    def _stop_loss(self, x: Array) -> Array:
        return self._integrated_tail(x)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._sampler(size, rng)

    @property
    def _tabled(self) -> "Distribution":
        """The same law, in the form that is cheapest to evaluate again and again."""
        return self

    def _scaled(self, factor: float) -> "Distribution | None":
        """The member of the same family that is `factor` > 0 times this one."""
        return None

    def _sum_of(self, count: int) -> "Distribution | None":
        """The law of the sum of `count` copies, if it has a closed form."""
        return None

    @property
    def _left_tail(self) -> Tail:
        """The tail of -X."""
        low = self.support()[0]
        at_atom = len(self.atoms[0]) > 0 and self.atoms[0][0] == low
        return Tail.bounded(endpoint=-low, degree=0.0 if at_atom else None) if low > -math.inf else Tail()

    @property
    def _breaks(self) -> Array:
        """The points at which the tail is not smooth."""
        return np.union1d(self.atoms[0], [end for end in self.support() if math.isfinite(end)])

    @cached_property
    def _measure(self) -> Measure:
        marks = np.r_[self.ppf(_LOW_LEVELS), self.isf(_HIGH_LEVELS), self._breaks]
        if self.support()[0] == -math.inf:
            marks = np.r_[marks, self.ppf(_HIGH_LEVELS[5:])]
        return self._measure_on(marks)

    def _measure_on(self, marks: Array) -> Measure:
        low, high = self.support()
        slivers = []
        start, stop = max(marks.min(), -1e300), min(marks.max(), 1e300)
        if low > -math.inf and self.logpdf(low) == math.inf:
            start = max(low + 1e-8 * abs(low) + 1e-280, float(self.ppf(1e-30 + self.cdf(low))))
            slivers.append(((low + start) / 2, float(self.cdf(start) - self.cdf(low))))
        if high < math.inf and self.logpdf(high) == math.inf:
            stop = high - 1e-8 * abs(high) - 1e-280
            slivers.append(((high + stop) / 2, float(self.sf(stop))))
        marks = filled(np.unique(np.clip(marks, start, stop)))
        piece = Piece(
            self.logpdf, marks, open_ended=high == math.inf, slivers=tuple(s for s in slivers if s[1] > 0)
        )
        return Measure(*self.atoms, (piece,))

    # Shared machinery.

    def _on_support(self, f: Function, x: ArrayLike, below: float, above: float, closed: bool = False) -> Any:
        x = x if isinstance(x, np.ndarray) and x.dtype == float else floats("x", x)
        low, high = self.support()
        first, last = max(low, -1.7e308), min(high, 1.7e308)
        with np.errstate(divide="ignore", over="ignore"):
            if not x.size or (first <= x.min() and x.max() < last):
                return f(x.ravel()).reshape(x.shape)[()]
            inside = (x >= first) & ((x <= last) if closed else (x < last))
            result = np.where(floats("x", x) < first, float(below), float(above))
            result[inside] = f(x[inside])
        return result[()]

    def _affine(self, scale: float, shift: float) -> "Distribution":
        if scale and abs(scale) != 1 and (scaled := self._scaled(abs(scale))) is not None:
            return _OPERATIONS["affine"](scaled, math.copysign(1, scale), shift)
        return _OPERATIONS["affine"](self, scale, shift)

    @cached_property
    def _length(self) -> float:
        """A typical size: the median of the positive values, or of the negative ones if there are none."""
        if self.support()[1] <= 0:
            return (-self).typical_size if self.support()[0] < 0 else 1.0
        with roughly():
            return max(float(self.isf(max(self.sf(0) / 2, 1e-300))), 1e-280)

    _listing: "Distribution | None" = None
    inverts_quickly = False  # whether `_inverse` is cheap enough to draw by

    @cached_property
    def _quantile_table(self) -> Array:
        odds = np.sinh(np.linspace(*_TABLE_RANGE, _TABLE_SIZE))
        values = self.quantile(special.expit(odds), special.expit(-odds))
        return np.arcsinh(np.clip(values, -1e300, 1e300) / self._length)

    @cached_property
    def _endless_excess(self) -> bool:
        return "D" in self.tail and self.tail.index <= 1

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self._measure, np.zeros_like)

    @cached_property
    def _integrated_tail(self) -> Function:
        edges = np.union1d(self._measure.landmarks(), self._breaks)
        index = self.tail.index if self.tail.known else math.inf
        beyond = edges[-1] * self.sf(edges[-1]) / (index - 1) if index > 1 else 0.0
        return tail_integral(self.sf, edges, beyond, floor=1e-13 * self._length)


def log_power(x: Array, power: float) -> Array | float:
    """log(x ** power), where 0 ** 0 is 1."""
    return power * np.log(x) if power else 0.0


def minus_log(below: Array, above: Array) -> Array:
    """-log(above), from whichever of the two complementary probabilities is exact."""
    return np.where(below < 0.5, -np.log1p(-np.minimum(below, 0.5)), -np.log(above))
