"""Piecewise polynomials that follow a function to a relative accuracy, however small it gets."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ruinlib.errors import Array
from ruinlib.numerics.quadrature import (
    NODES,
    ORDER,
    TINY,
    TO_COEFFICIENTS,
    Function,
    chebyshev_nodes,
    gauss,
    halved,
    is_noise,
    subdivide,
    to_powers,
)

UNDERFLOW = 1e-290
_SUBPANELS = 16
_SUBNODES = (2 * np.arange(_SUBPANELS)[:, None] + 1 + NODES) / _SUBPANELS - 1
_TO_SUBPANELS = np.hstack(list(chebyshev.chebvander(_SUBNODES, ORDER - 1).swapaxes(1, 2) @ TO_COEFFICIENTS))
_CACHED = 2**17  # so many numbers at a time stay in the processor's cache
_CROWD = 20_000  # so many edges resolve a function by themselves


def roughness(values: Array, coefficients: Array) -> Array:
    """The relative error of interpolating `values`, judged by the last Chebyshev coefficients."""
    size = abs(values)
    return abs(coefficients[..., -2:]).sum(axis=-1) / (size.min(axis=-1) + 1e-3 * size.max(axis=-1) + TINY)


def _horner(x: Array, columns: Array) -> Array:
    t = (x - columns[0].real) * columns[1].real - 1
    np.minimum(np.maximum(t, -1, out=t), 1, out=t)
    # Two powers at a time, which halves the calls.
    pairs = (len(columns) // 2 - 1, *[1] * (t.ndim - 1), t.shape[-1])
    linear = columns[2::2].reshape(pairs) * t
    linear += columns[3::2].reshape(pairs)
    value, square = linear[0], t * t
    for term in linear[1:]:
        value *= square
        value += term
    return value


@dataclass(frozen=True)
class Piecewise:
    """A Chebyshev series on each panel (one row of `coefficients` each), continuous from the right."""

    edges: Array
    coefficients: Array

    @cached_property
    def _table(self) -> Array:
        """A column for each panel: its start, 2 over its width, and its coefficients from the highest power down.

        Powers round worse than the Chebyshev series, but by far less than the size of its last coefficient.
        """
        count, terms = self.coefficients.shape
        table = np.zeros((2 + terms + terms % 2, count), self.coefficients.dtype)
        table[0], widths = self.edges[:count], self.edges[1 : count + 1] - self.edges[:count]
        table[1], table[: -terms - 1 : -1] = (
            2 / np.maximum(widths, 2e-308),
            (self.coefficients @ to_powers(terms)).T,
        )
        return table

    def panel(self, x: Array) -> np.ndarray:
        return self.edges[1 : len(self.coefficients)].searchsorted(x, side="right")

    def on_panels(self, x: Array, panel: np.ndarray) -> Array:
        """The values at x, whose last axis runs along `panel`."""
        return _horner(x, self._table.take(panel, axis=1))

    def economised(self, atol: float) -> "Piecewise":
        """The same function to within `atol`, on shorter panels whose series are shorter, and so quicker."""
        series = (self.coefficients @ _TO_SUBPANELS).reshape(-1, ORDER)
        edges = subdivide(self.edges, _SUBPANELS)
        dropped = np.cumsum(abs(series[:, ::-1]), axis=1)[:, ::-1]
        needed = (dropped > atol + 1e-14 * abs(series[:, :1])).sum(axis=1).max(initial=1)
        return Piecewise(edges, series[:, :needed]) if (np.diff(edges) > 0).all() else self

    def derivative(self) -> "Piecewise":
        return Piecewise(
            self.edges, chebyshev.chebder(self.coefficients, axis=1) * (2 / np.diff(self.edges))[:, None]
        )

    def antiderivative(self) -> "Piecewise":
        """The integral from the first edge."""
        series = chebyshev.chebint(self.coefficients, lbnd=-1, axis=1) * (np.diff(self.edges) / 2)[:, None]
        series[1:, 0] += np.cumsum(series.sum(axis=1))[:-1]
        return Piecewise(self.edges, series)

    def __call__(self, x: Array) -> Array:
        flat = np.ravel(x)
        if len(flat) < 500:
            return self.on_panels(flat, self.panel(flat)).reshape(np.shape(x))
        values = np.empty(len(flat), self._table.dtype)
        step = _CACHED // len(self._table)
        for first in range(0, len(flat), step):
            # Neighbours mostly share a panel, and repeating a column is quicker than looking it up.
            panel = self.panel(piece := flat[first : first + step])
            ends = np.flatnonzero(np.append(panel[1:] != panel[:-1], True))
            columns = self._table.take(panel[ends], axis=1).repeat(np.diff(ends, prepend=-1), axis=1)
            values[first : first + step] = _horner(piece, columns)
        return values.reshape(np.shape(x))


@dataclass(frozen=True)
class Solution:
    """A solved equation: call it for g, and ask `error` for an estimate of its absolute error."""

    polynomial: Piecewise
    relative_errors: Array
    correction: Function | None = None
    absolute_errors: Array | None = None  # for each panel, and beyond the last

    def __call__(self, u: Array) -> Array:
        value = np.where(u <= self.polynomial.edges[-1], self.polynomial(u), 0)
        return value + self.correction(u) if self.correction else value

    def error(self, u: Array) -> Array:
        panel = self.polynomial.panel(u)
        error = self.relative_errors[panel] * abs(self(u)) + UNDERFLOW
        if self.absolute_errors is None:
            return error
        absolute = self.absolute_errors[panel + (u > self.polynomial.edges[-1])]
        return np.where(absolute > 0, np.maximum(absolute, abs(self(u))), error)


def fit(
    f: Function,
    edges: Array,
    *,
    rtol: float = 1e-11,
    atol: float = 0,
    floor: float = 0,
    most_splits: int = 3000,
) -> Piecewise:
    """Interpolate `f`, halving the cells between `edges` until it is resolved or they are `floor` wide."""
    left, right = edges[:-1], edges[1:]
    starts, series, splits, before = [], [], 0, np.zeros(0)
    while len(left):
        values = f(chebyshev_nodes(left, right))
        coefficients = values @ TO_COEFFICIENTS
        error = abs(coefficients[:, -2:]).sum(axis=1)
        rough = (roughness(values, coefficients) > rtol) & (error > atol + TINY)
        if splits:
            rough &= ~is_noise(before, error, 1.0 if atol else 1e-3 * abs(values).max(axis=1))
        rough &= (right - left > floor + 1e-13 * np.maximum(abs(left), abs(right))) & (splits < most_splits)
        starts.append(left[~rough])
        series.append(coefficients[~rough])
        left, right = halved(left[rough], right[rough], len(starts))
        splits, before = splits + len(left) // 2, error[rough]
    order = np.argsort(np.concatenate(starts))
    return Piecewise(np.append(np.concatenate(starts)[order], edges[-1]), np.concatenate(series)[order])


def bend_edges(f: Function, live: float, dead: float, accuracy: float) -> Array:
    """Edges that resolve the bend of log(1 + f), where f falls through 1 between two points. A jump has none.

    Halving would find them too, at three times the cost.
    """
    depth = -math.log(accuracy)
    levels = np.array([depth, 7, 2, -2, -7, -depth] if depth > 20 else [depth, 2.7, -2.7, -depth])
    for _ in range(4):
        t = np.linspace(live, dead, 13)
        logs = np.minimum.accumulate(np.log(np.clip(f(t), accuracy / 100, 1e300)))
        first, last = max((logs > depth).sum() - 1, 0), min((logs > -depth).sum(), len(t) - 1)
        if last - first > 3:
            return np.interp(-levels, -logs, t)
        live, dead = t[first], t[last]
    return np.zeros(0)


def doubling_edges(scale: float, end: float, breaks: Array) -> Array:
    """Edges from 0 to `end` that double from `scale` on, with `breaks` among them."""
    doubling = scale * 2.0 ** np.arange(max(np.log2(end) - np.log2(scale), 0))
    return np.unique(np.r_[0, end, np.clip(np.r_[doubling, breaks], 0, end)])


def smoothed(f: Function, edges: Array, breaks: Array, degree: int = 5) -> Function:
    """`f`, with each cell that holds any of `breaks` replaced by the polynomial of the same moments."""
    inner = breaks[(breaks > edges[0]) & (breaks < edges[-1]) & ~np.isin(breaks, edges)]
    fine = np.union1d(subdivide(edges, 8), inner)
    cell = np.searchsorted(edges, fine[:-1], side="right") - 1
    x, weights = gauss(fine[:-1], fine[1:], 4)
    width = np.diff(edges)[cell, None]
    t = 2 * (x - edges[cell, None]) / width - 1
    weighted = f(x) * weights / width
    to_chebyshev = np.zeros((degree + 1, degree + 1))
    moments = np.empty((len(edges) - 1, degree + 1))
    for k in range(degree + 1):
        basis = legendre.Legendre.basis(k)
        moments[:, k] = (2 * k + 1) * np.bincount(cell, (weighted * basis(t)).sum(axis=1), len(moments))
        to_chebyshev[k, : k + 1] = basis.convert(kind=np.polynomial.Chebyshev).coef
    polynomial = Piecewise(edges, moments @ to_chebyshev)
    replaced = np.bincount(polynomial.panel(inner), minlength=len(moments)) > 0

    def smooth(x: Array) -> Array:
        result, inside = np.empty_like(x), replaced[polynomial.panel(x)]
        result[inside], result[~inside] = polynomial(x[inside]), f(x[~inside])
        return result

    return smooth


def tail_integral(
    f: Function, edges: Array, beyond: float = 0, *, floor: float = 0, decay: float = 0
) -> Function:
    """x -> the integral of exp(-decay (y - x)) f(y) over y > x, summed from the far end.

    Past the last edge it is `beyond` there, and 0 further on.
    """
    if len(edges) < _CROWD:
        edges = fit(f, edges, rtol=1e-9, floor=floor).edges
    reaches = np.array([0, 4, 12, 24, 45]) / decay if decay else np.array([0, np.inf])

    def over(left: Array, right: Array) -> Array:
        cuts = np.minimum(reaches, (right - left)[..., None])
        ahead, weights = gauss(cuts[..., :-1], cuts[..., 1:])
        return (f(left[..., None, None] + ahead) * np.exp(-decay * ahead) * weights).sum(axis=(-2, -1))

    pieces = np.array_split(np.arange(len(edges) - 1), len(edges) // 2**14 + 1)
    from_edge = np.concatenate([*(over(edges[k], edges[k + 1]) for k in pieces), [beyond]])
    for k, carried in reversed(list(enumerate(np.exp(-decay * np.diff(edges))))):
        from_edge[k] += carried * from_edge[k + 1]

    def integral(x: Array) -> Array:
        start = np.minimum(x, edges[-1])
        following = np.searchsorted(edges, start)
        carried = from_edge[following] * np.exp(-decay * (edges[following] - start))
        return np.where(x <= edges[-1], carried + over(start, edges[following]), 0)

    return integral


def rounded_up(top: float, scale: float, ratio: float = 2.0) -> float:
    """An end from `top` up that nearby requests share, so that one solution serves them all."""
    return scale * ratio ** math.ceil(math.log2(max(top / scale, 1)) / math.log2(ratio))
