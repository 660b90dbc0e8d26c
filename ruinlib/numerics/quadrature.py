"""Quadrature on many cells at once, fixed and adaptive."""

import functools
import itertools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ruinlib.errors import Array, warn_inaccurate

Function = Callable[[Array], Array]
RowFunction = Callable[[Array, np.ndarray], Array]

ORDER = 20
NODES = -np.cos(np.pi * np.arange(ORDER) / (ORDER - 1))
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, ORDER - 1)).T
_WEIGHTS = TO_COEFFICIENTS[:, ::2] @ (1 / (1 - np.arange(0, ORDER, 2) ** 2.0))
TINY = 1e-300
_GLANCE, _MARGIN = np.array([-1.0, 0, 1]), 1e-3
_FEW_CELLS = 200  # so few cost no more than a call

_gauss_rule = functools.cache(legendre.leggauss)


@functools.cache
def to_powers(count: int) -> Array:
    """A row for each of so many Chebyshev polynomials, with its coefficients."""
    return np.array([np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, count - 1 - n)) for n in range(count)])


def _spread(start: Array | float, length: Array, shares: Array) -> Array:
    """start + length * shares along a new last axis. NumPy is slow to broadcast along so short a one."""
    pairs, factors = np.empty((*length.shape, 2)), np.ones((2, len(shares)))
    pairs[..., 0], pairs[..., 1], factors[1] = start, length, shares
    return np.dot(pairs.reshape(-1, 2), factors).reshape(*length.shape, len(shares))


def gauss(left: Array, right: Array, order: int = 16) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights, along a new last axis, for the cells (left, right)."""
    nodes, weights = _gauss_rule(order)
    half = (right - left) / 2
    return _spread(left, half, 1 + nodes), _spread(0, half, weights)


def gauss_nodes(start: Array, length: Array, order: int) -> Array:
    return _spread(start, length, (1 + _gauss_rule(order)[0]) / 2)


def chebyshev_nodes(left: Array, right: Array, nodes: Array = NODES) -> Array:
    """Chebyshev points of each cell. The outer two lie just inside, so a jump at an edge is not seen."""
    width = right - left
    points = _spread(left, width, (1 + nodes) / 2)
    points[..., 0] = left + np.minimum(4e-16 * np.maximum(abs(left), width), width / 2)
    points[..., -1] = right - np.minimum(4e-16 * np.maximum(abs(right), width), width / 2)
    return points


def split_points(left: Array, right: Array) -> Array:
    """Where to cut cells in two: in the middle, on a log scale if the cell spans magnitudes."""
    near = np.minimum(abs(left), abs(right))
    far = np.maximum(abs(left), abs(right))
    spanning = (np.sign(left) * np.sign(right) > 0) & (far > 8 * near)
    return np.where(spanning, np.sign(left) * np.sqrt(near) * np.sqrt(far), left / 2 + right / 2)


def halved(left: Array, right: Array, depth: int) -> tuple[Array, Array]:
    """The ends of the cells' halves, left ones first. What is still rough at 0 after some cuts is singular there."""
    middle = split_points(left, right)
    if depth > 3:
        middle[(left == 0) | (right == 0)] /= 4
    return np.concatenate([left, middle]), np.concatenate([middle, right])


def subdivide(edges: Array, parts: int) -> Array:
    """Cut each cell into equal parts."""
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(parts) / parts)
    return np.append(inner.ravel(), edges[-1])


def filled(edges: Array) -> Array:
    """`edges`, with more wherever a cell spans so many magnitudes that a peak could hide between its nodes."""
    left, right = edges[:-1], edges[1:]
    wide = (np.sign(left) == np.sign(right)) & (
        (abs(right) / 256 > abs(left)) | (abs(left) / 256 > abs(right))
    )
    return filled(np.union1d(edges, split_points(left[wide], right[wide]))) if wide.any() else edges


def is_noise(before: Array, after: Array, size: Array | float) -> np.ndarray:
    """Which halves, listed left ones first, have a small error that halving did not cure on either side."""
    stuck = (after.reshape(2, -1) > before / 16) & (after < 1e-5 * size).reshape(2, -1)
    return np.concatenate([stuck[0] & stuck[1]] * 2)


def cells_of(edges: Array) -> tuple[Array, Array, np.ndarray]:
    """The non-empty cells between the edges of each row: left ends, right ends and row numbers."""
    edges = np.sort(edges, axis=1)
    flat = edges.ravel()
    rising = flat[1:] > flat[:-1]
    rising[edges.shape[1] - 1 :: edges.shape[1]] = False
    places = rising.nonzero()[0]
    return flat[places], flat[places + 1], places // edges.shape[1]


def _worth_a_look(f: RowFunction, left: Array, right: Array, rows: np.ndarray, rtol: float) -> np.ndarray:
    """The cells that may matter to their row's integral, judged by their ends and middles."""
    values = abs(f(chebyshev_nodes(left, right, _GLANCE), rows[:, None])).T * (right - left)
    size = np.bincount(rows, functools.reduce(np.minimum, values))
    return ~(functools.reduce(np.maximum, values) < _MARGIN * rtol * size[rows])


def integrate(
    f: RowFunction, edges: Array, rtol: float = 1e-11, atol: float = TINY, screen: bool = False
) -> Array:
    """One integral for each row of `edges`, from its least to its greatest entry.

    ``f(y, rows)`` is the integrand at points y of the given rows. Cells are halved until the error of
    each is below `rtol` times its row's integral of |f|, so tiny integrals keep their digits. If no
    cell hides a peak, a `screen` leaves out those that are negligible at a glance.
    """
    count = len(edges)

    def measure(left: Array, right: Array, rows: np.ndarray) -> Array:
        values = f(chebyshev_nodes(left, right), rows[:, None]) * (right - left)[:, None]
        with np.errstate(invalid="ignore"):
            error = abs(values @ TO_COEFFICIENTS[:, -2:]).sum(axis=1)
        return np.array([left, right, rows, values @ _WEIGHTS, error])

    first = cells_of(edges)
    if screen and len(first[0]) > _FEW_CELLS:
        kept = np.flatnonzero(_worth_a_look(f, *first, rtol))
        first = first[0][kept], first[1][kept], first[2][kept]
    cells = measure(*first)
    most_cells = 4 * cells.shape[1] + 1000 * count
    for depth in itertools.count():
        left, right, row_numbers, value, error = cells
        rows = row_numbers.astype(int)
        size = np.bincount(rows, abs(value), count)
        divisible = right - left > 1e-14 * np.maximum(abs(left), abs(right)) + TINY
        rough = (error > rtol * size[rows] + atol) & divisible
        if not rough.any() or len(rows) > most_cells:
            break
        halves = measure(*halved(left[rough], right[rough], depth), np.concatenate([rows[rough]] * 2))
        noisy = is_noise(error[rough], halves[4], abs(halves[3]))
        halves[4, noisy] = 0
        cells = np.hstack([cells[:, ~rough], halves])
    if (np.bincount(rows, error * rough, count) > 1e4 * (rtol * size + atol)).any():
        warn_inaccurate("an integral did not converge: its integrand is too rough")
    return np.bincount(rows, value, count).astype(float)


def lagrange(nodes: Array, s: Array) -> Array:
    """The weights that interpolate at s. As plain products, they keep their digits near a node."""
    gaps = [np.asarray(s) - node for node in nodes]
    result = np.ones((len(nodes), *np.shape(s)))
    for j in range(1, len(nodes)):
        result[j] = result[j - 1] * gaps[j - 1]
    later, sizes = np.ones(np.shape(s)), (nodes[:, None] - nodes + np.eye(len(nodes))).prod(axis=1)
    for j in reversed(range(len(nodes))):
        result[j] *= later / sizes[j]
        later = later * gaps[j]
    return np.moveaxis(result, 0, -1)
