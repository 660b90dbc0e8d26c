"""Carrying a function on a mesh through time, by powers of the matrix of one step, or of its image in a subspace.

Some rows of an operator are `fixed`: they are conditions that hold at every moment. Matrices are scaled by the
size of the function, which lets small values keep their digits.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.polynomial import legendre
from scipy import special
from scipy.linalg import lapack

from ruinlib.errors import Array
from ruinlib.numerics.collocation import Mesh

# exp(z), to the fourth order and stably however stiff, as a polynomial in 1 / (1 - z / 4) with no constant term.
_POWERS = np.arange(1, 6)
_TERMS = np.linalg.solve([special.poch(_POWERS, k) / 4.0**k for k in range(5)], np.ones(5))
FEW_STEPS = 20  # over more steps than these, wide panels must be tied to their neighbours
_DEGREE = 5  # of the series in time on each cell of a table
_UNFELT = 1e-17  # an entry of a scaled step
_ROWS = 48  # of a banded matrix, in one product
_LONG_STEPS = 60  # within the horizon. Fewer resolve a moving front badly, and more need a larger subspace
_DIMENSIONS = (32, 42, 52, 64, 78, 96)
_SETTLED = 2e-8
_MISJUDGED = 1e4  # a scaled value so large would drown the others in its rounding
_MOST_PRODUCTS = 200  # with a vector. Beyond so many, squaring the matrix is quicker


def _scaled(operator: Array, fixed: np.ndarray, sizes: Array) -> tuple[Array, Array]:
    """The operator as a square matrix, in which the constant is one more value, and the unit matrix of what moves."""
    moving = np.ones(len(sizes))
    moving[fixed] = 0
    return np.vstack([operator, np.zeros(len(sizes))]) * sizes / sizes[:, None], np.diag(moving)


def _solved(system: Array, right: Array) -> Array:
    row_sizes = abs(system).max(axis=1, keepdims=True)
    return np.linalg.solve(system / row_sizes, right / row_sizes)


def _repeat(step: Array, count: int, values: Array) -> Array:
    while count > _MOST_PRODUCTS:
        values, step, count = step @ values if count % 2 else values, step @ step, count // 2
    for _ in range(count):
        values = step @ values
    return values


def iterate(mesh: Mesh, operator: Array, fixed: np.ndarray, start: Array, count: int) -> Array:
    """Add to the values what the operator makes of them, `count` times."""
    sizes = np.append(mesh.sizes, 1)
    scaled, moving = _scaled(operator, fixed, sizes)
    rows = np.diag(moving)[:, None]
    step = _solved(moving + scaled * (1 - rows), moving + scaled * rows) if len(fixed) else moving + scaled
    return (_repeat(step, count, np.append(start, 1) / sizes) * sizes)[:-1]


def _step_from(implicit: Array) -> Array:
    """exp(z) from the matrix 1 / (1 - z / 4)."""
    square = implicit @ implicit
    step = square @ (_TERMS[4] * implicit) + _TERMS[3] * square + _TERMS[2] * implicit
    return square @ step + _TERMS[1] * square + _TERMS[0] * implicit


def _short_step(scaled: Array, moving: Array, time: float) -> Array:
    """The scaled matrix that solves dT/dt = generator T over a short time, and damps what it cannot resolve."""
    return _step_from(_solved(moving - time / 4 * scaled, moving))


def _in_subspace(scaled: Array, moving: Array, start: Array, time: float, count: int) -> Array | None:
    """The result of `count` short steps, within the span of a few long implicit ones (Arnoldi's method).

    That takes one factorisation, and no product of large matrices. Gives None unless every value settles.
    """
    system = moving - time / _LONG_STEPS * scaled
    row_sizes = abs(system).max(axis=1)
    factors, pivots, _ = lapack.dgetrf((system / row_sizes[:, None]).T, overwrite_a=True)
    basis, long_step = np.zeros((_DIMENSIONS[-1] + 1, len(start))), np.zeros((_DIMENSIONS[-1] + 1,) * 2)
    basis[0], weights, before = start / np.linalg.norm(start), np.diag(moving) / row_sizes, np.inf
    for size in range(1, _DIMENSIONS[-1] + 1):
        new = lapack.dgetrs(factors, pivots, weights * basis[size - 1], trans=1)[0]
        for _ in range(2):
            long_step[:size, size - 1] += (along := basis[:size] @ new)
            new -= along @ basis[:size]
        long_step[size, size - 1] = length = np.linalg.norm(new)
        basis[size] = new / length
        if size in _DIMENSIONS:
            small, share = long_step[:size, :size], _LONG_STEPS / count / 4
            step = _step_from(np.linalg.solve((1 - share) * small + share * np.eye(size), small))
            values = np.linalg.norm(start) * np.linalg.matrix_power(step, count)[:, 0] @ basis[:size]
            if not abs(values).max() < _MISJUDGED:
                break
            if (abs(values - before) <= _SETTLED * abs(values)).all():
                return values
            before = values
    return None


def evolve(mesh: Mesh, generator: Array, fixed: np.ndarray, start: Array, time: float, steps: int) -> Array:
    """Solve dT/dt = generator T. A scaling that falls faster than T blows up the rounding, and is then flattened.

    Longer steps damp more.
    """
    values = np.full_like(start, np.nan)
    for flattening, count in (1, steps), (0.5, steps), (0.2, steps // 4), (0, steps // 4):
        sizes = np.append(mesh.sizes, 1) ** flattening
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            (scaled, moving), first = _scaled(generator, fixed, sizes), np.append(start, 1) / sizes
            last = _in_subspace(scaled, moving, first, time, count) if flattening == 1 else None
            if last is None:
                last = _repeat(_short_step(scaled, moving, time / count), count, first)
            values = (last * sizes)[:-1]
        if (abs(values) < 1.5).all():
            break
    return values


def _bands(reached: np.ndarray) -> Iterator[tuple[slice, slice, slice]]:
    """Groups of rows, and the columns that they reach in one step and in two."""
    first, last = reached.argmax(axis=1), len(reached) - reached[:, ::-1].argmax(axis=1)
    for start in range(0, len(reached), _ROWS):
        inner = slice(first[(rows := slice(start, start + _ROWS))].min(), last[rows].max())
        yield rows, inner, slice(first[inner].min(), last[inner].max())


class OverTime:
    """exp(t generator) less the unit matrix, as a Legendre series in t on cells that double from `first` to `last`.

    The coefficients are exact means over each cell, so that a step which the flow carries along leaves no ripple.
    """

    def __init__(self, mesh: Mesh, generator: Array, fixed: np.ndarray, first: float, last: float) -> None:
        self.edges = first * np.r_[0, 2.0 ** np.arange(math.ceil(math.log2(last / first)) + 1)]
        sizes, nodes = np.append(mesh.sizes, 1), np.linspace(-1, 1, _DEGREE + 1)
        powers = [np.eye(len(sizes)), _short_step(*_scaled(generator, fixed, sizes), first / _DEGREE)]
        for _ in range(_DEGREE - 1):
            powers.append(powers[-1] @ powers[1])
        # The series on a cell twice as long, from those on its two halves.
        t, weights = legendre.leggauss(_DEGREE + 1)
        halves = [
            (np.arange(_DEGREE + 1)[:, None] + 0.5)
            / 2
            * (legendre.legvander((t + side) / 2, _DEGREE).T * weights)
            @ legendre.legvander(t, _DEGREE)
            for side in (-1, 1)
        ]
        self._series = np.zeros((len(self.edges) - 1, _DEGREE + 1, len(sizes), len(sizes)))
        self._series[0] = np.tensordot(np.linalg.inv(legendre.legvander(nodes, _DEGREE)), powers, 1)
        from_zero, whole = self._series[0].copy(), powers[-1]
        reached = (abs(from_zero) > _UNFELT).any(axis=0)
        for cell in self._series[1:]:
            reached |= abs(whole) > _UNFELT
            twice = np.zeros_like(whole)
            for rows, inner, columns in _bands(reached):
                cell[:, rows, columns] = later = from_zero[:, rows, inner] @ whole[inner, columns]
                from_zero[:, rows, columns] = np.tensordot(
                    halves[0], from_zero[:, rows, columns], 1
                ) + np.tensordot(halves[1], later, 1)
                twice[rows, columns] = whole[rows, inner] @ whole[inner, columns]
            whole = twice
        self._series[:, 0] -= powers[0]
        self._unscale = sizes[:-1, None] / sizes

    def changes(self, times: Array, weights: Array) -> Array:
        """The sum over the times, for each column of weights."""
        cell = np.searchsorted(self.edges, times).clip(1, len(self.edges) - 1) - 1
        basis = np.zeros((len(times), len(self._series), _DEGREE + 1))
        basis[np.arange(len(times)), cell] = legendre.legvander(
            2 * (times - self.edges[cell]) / np.diff(self.edges)[cell] - 1, _DEGREE
        )
        return np.tensordot(np.tensordot(weights.T, basis, 1), self._series, 2)[:, :-1] * self._unscale
