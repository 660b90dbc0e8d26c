"""Quadrature on many cells at once, fixed and adaptive."""

import functools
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


def chebyshev_nodes(left: Array, right: Array) -> Array:
    """Chebyshev points of each cell. The outer two lie just inside, so a jump at an edge is not seen."""
    width = right - left
    points = _spread(left, width, (1 + NODES) / 2)
    points[..., 0] = left + np.minimum(4e-16 * np.maximum(abs(left), width), width / 2)
    points[..., -1] = right - np.minimum(4e-16 * np.maximum(abs(right), width), width / 2)
    return points


def split_points(left: Array, right: Array) -> Array:
    """Where to cut cells in two: in the middle, on a log scale if the cell spans magnitudes."""
    near = np.minimum(abs(left), abs(right))
    far = np.maximum(abs(left), abs(right))
    spanning = (np.sign(left) * np.sign(right) > 0) & (far > 8 * near)
    return np.where(spanning, np.sign(left) * np.sqrt(near) * np.sqrt(far), left / 2 + right / 2)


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
    stuck = (after > np.tile(before, 2) / 16) & (after < 1e-5 * size)
    return np.tile(stuck.reshape(2, -1).all(axis=0), 2)


def cells_of(edges: Array) -> tuple[Array, Array, np.ndarray]:
    """The non-empty cells between the edges of each row: left ends, right ends and row numbers."""
    edges = np.sort(edges, axis=1)
    rows, columns = np.nonzero(edges[:, 1:] > edges[:, :-1])
    return edges[rows, columns], edges[rows, columns + 1], rows


def integrate(f: RowFunction, edges: Array, rtol: float = 1e-11, atol: float = TINY) -> Array:
    """One integral for each row of `edges`, from its least to its greatest entry.

    ``f(y, rows)`` is the integrand at points y of the given rows. Cells are halved until the error of
    each is below `rtol` times its row's integral of |f|, so tiny integrals keep their digits.
    """
    count = len(edges)

    def measure(left: Array, right: Array, rows: np.ndarray) -> Array:
        values = f(chebyshev_nodes(left, right), rows[:, None]) * (right - left)[:, None]
        with np.errstate(invalid="ignore"):
            error = abs(values @ TO_COEFFICIENTS[:, -2:]).sum(axis=1)
        return np.stack([left, right, rows, values @ _WEIGHTS, error])

    cells = measure(*cells_of(edges))
    most_cells = 4 * cells.shape[1] + 1000 * count
    while True:
        left, right, row_numbers, value, error = cells
        rows = row_numbers.astype(int)
        size = np.bincount(rows, abs(value), count)
        divisible = right - left > 1e-14 * np.maximum(abs(left), abs(right)) + TINY
        rough = (error > rtol * size[rows] + atol) & divisible
        if not rough.any() or len(rows) > most_cells:
            break
        middle = split_points(left[rough], right[rough])
        halves = measure(np.r_[left[rough], middle], np.r_[middle, right[rough]], np.tile(rows[rough], 2))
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
    later = np.ones(np.shape(s))
    for j in reversed(range(len(nodes))):
        result[j] *= later / np.prod(np.delete(nodes[j] - nodes, j))
        later = later * gaps[j]
    return np.moveaxis(result, 0, -1)
