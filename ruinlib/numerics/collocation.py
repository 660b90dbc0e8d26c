"""Panels with a polynomial on each, and linear operators on such functions.

Operators are built from the changes T(x + move) - T(x). Far out a move is tiny beside a panel, and T(x + move)
alone would round to T(x).
"""

import math
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial
from scipy import linalg, sparse

from ruinlib.errors import Array
from ruinlib.numerics.piecewise import Piecewise
from ruinlib.numerics.quadrature import Function, gauss, subdivide, to_powers

ORDER = 16
_NODES = np.append(legendre.leggauss(ORDER - 1)[0], 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, ORDER - 1)).T
_WIDE = 16  # steps. The nodes of a wider panel hardly feel the next one
_POINTS = 2**14  # so many at a time stay in the processor's cache
FLOOR = 1e-280


@cache
def _weights_at(t: float, derivative: int) -> Array:
    return np.asarray(chebyshev.chebval(t, chebyshev.chebder(_TO_COEFFICIENTS.T, derivative)))


@cache
def _taylor() -> Array:
    """By node, power and degree: how a Chebyshev polynomial changes with the powers of a shift from that node."""
    derivatives = [chebyshev.chebder(np.eye(ORDER), k) / math.factorial(k) * (k > 0) for k in range(ORDER)]
    return np.array([chebyshev.chebval(_NODES, series) for series in derivatives]).transpose(2, 0, 1)


def _power_sums(
    moves: Array, weights: Array, offsets: Array, scales: Array, limits: Array, firsts: np.ndarray
) -> Array:
    """By component, run of cells and power: weighted sums of the powers of (move + offset) * scale.

    Rounding spoils the high powers' share of a polynomial, but by far less than a resolved function has of them.
    """
    (count, size, components), ones = weights.shape, np.ones(moves.shape[1])
    shared = size == 1 or components > 2  # then one table of powers serves all components
    sums, step = (
        np.empty((count, ORDER, 1 if size == 1 else components) if shared else (components, ORDER, count)),
        _POINTS // size,
    )
    for first in range(0, count, step):
        cells = slice(first, first + step)
        # Points run down and cells across, so that NumPy's inner loops are long.
        t = np.add(moves[cells].T, offsets[cells], order="C")
        t *= scales[cells]
        np.minimum(np.maximum(t, -limits[cells], out=t), limits[cells], out=t)
        if shared:
            powers = polynomial.polyvander(t.T, ORDER - 1).swapaxes(1, 2)
            sums[cells] = powers if size == 1 else powers @ weights[cells]
            continue
        for component, out in enumerate(sums[..., cells]):
            terms = weights[cells, :, component].T.copy()
            for row in out:
                np.dot(ones, terms, out=row)
                terms *= t
    runs = np.arange(count), np.append(firsts, count)
    if size == 1:
        return np.array([sparse.csr_array((own, *runs)) @ sums[..., 0] for own in weights[:, 0].T])
    if shared:
        return (
            (sparse.csr_array((np.ones(count), *runs)) @ sums.reshape(count, -1))
            .reshape(-1, ORDER, components)
            .transpose(2, 0, 1)
            .copy()
        )
    return np.add.reduceat(sums, firsts, axis=2).swapaxes(1, 2)


def _factorised(matrix: Array, sizes: Array) -> Function:
    """The solver of `matrix` x = b, for an x of about these `sizes`.

    The transpose is factorised, so each equation is solved for the largest of its terms.
    """
    filled, rows = matrix != 0, np.arange(count := len(sizes))
    firsts, ends = filled.argmax(axis=1), count - filled[:, ::-1].argmax(axis=1)
    above, below = int((ends - 1 - rows).max()), int((rows - firsts).max())
    if 4 * above + 300 > count:
        scaled = matrix * sizes
        scaled /= sizes[:, None]
        factors = linalg.lu_factor(scaled.T, overwrite_a=True, check_finite=False)
        return lambda b: sizes * linalg.lu_solve(factors, b / sizes, trans=1, check_finite=False)
    # A step seldom goes far up, and a band is much quicker.
    bands = np.zeros((count, 2 * above + below + 1), matrix.dtype)
    for row, first, end in zip(rows, firsts, ends, strict=True):
        entries = matrix[row, first:end] * (sizes[first:end] / sizes[row])
        bands[row, above + below + first - row :][: end - first] = entries
    factorise, substitute = linalg.get_lapack_funcs(("gbtrf", "gbtrs"), [bands])
    band, pivots, _ = factorise(bands.T, above, below, overwrite_ab=True)
    return lambda b: sizes * substitute(band, above, below, b / sizes, pivots, trans=1)[0]


class Mesh:
    """Panels with nodes at their Gauss points and right ends. T may jump only at `jumps`.

    What T is beyond `reach` does not matter.

    An operator is a matrix with a row for each node, and a last column for the constant term.
    """

    def __init__(self, edges: Array, jumps: Array, log_size: Function, reach: float = math.inf) -> None:
        self.edges, self.reach = edges, reach
        self.widths = np.diff(edges)
        self.jumps = jumps
        self.log_size = log_size
        nodes = edges[:-1, None] + self.widths[:, None] * (1 + _NODES) / 2
        nodes[:, -1] -= 1e-13 * self.widths + 4e-16 * abs(edges[1:])
        self.nodes, self.count = nodes.ravel(), nodes.size
        self.sizes = np.exp(np.maximum(log_size(self.nodes), np.log(FLOOR) - 20))

    def __eq__(self, other: object) -> bool:
        """So that what is solved on a mesh can be cached."""
        return (
            isinstance(other, Mesh)
            and np.array_equal(self.edges, other.edges)
            and np.array_equal(self.sizes, other.sizes)
        )

    def __hash__(self) -> int:
        return hash(self.edges.tobytes())

    def on(self, edges: Array, log_size: Function | None = None) -> "Mesh":
        """A mesh for the same function, on other edges."""
        return Mesh(
            edges[: np.searchsorted(edges, self.reach) + 1], self.jumps, log_size or self.log_size, self.reach
        )

    def operator(self, components: int = 1) -> Array:
        return np.zeros((components, self.count, self.count + 1))

    def add_changes(
        self, operator: Array, rows: np.ndarray, moves: Array, weights: Array, outside: Function
    ) -> Array:
        """Add the weighted sums of T(node + move) - T(node). Each row of `moves` must land in one panel.

        The last axis of `weights` runs over the components of the operator. Returns the total weight by component and
        node. Where all of it leaves the node's panel, that is to the last digit what was taken from the diagonal.
        """
        if not len(rows):
            return np.zeros(operator.shape[:2])
        start, count = self.nodes[rows], len(self.widths)
        panel = self.edges.searchsorted(start + moves[:, moves.shape[1] // 2], side="right") - 1
        # Cells of one row that land in one panel lie side by side, and are added up first.
        firsts = np.flatnonzero(np.diff(rows * (count + 2) + panel, prepend=-2))
        off, home, panel = (panel < 0) | (panel >= count), panel == rows // ORDER, panel.clip(0, count - 1)
        # Powers of the shift in a node's own panel, and elsewhere of the local coordinate.
        offsets = np.where(home, 0, start - self.edges[panel] - self.widths[panel] / 2)
        sums = _power_sums(moves, weights, offsets, 2 / self.widths[panel], 1.0 + home, firsts)
        beyond = np.einsum("cqk,cq->kc", weights[off], outside(start[off, None] + moves[off]))
        for matrix, gains in zip(operator, beyond, strict=True):
            matrix[:, -1] += np.bincount(rows[off], gains, self.count)

        rows, panel, home, off = (column[firsts] for column in (rows, panel, home, off))
        moments = sums @ to_powers(ORDER).T
        moments[:, home] = (sums[:, home, None] @ _taylor()[rows[home] % ORDER])[:, :, 0]
        moments[:, off] = 0
        places = ((rows * (self.count + 1) + panel * ORDER)[:, None] + np.arange(ORDER)).ravel()
        for matrix, own, leaving in zip(operator, moments, sums[..., 0] * ~home, strict=True):
            np.add.at(matrix.reshape(-1), places, (own @ _TO_COEFFICIENTS.T).ravel())
            matrix.reshape(-1)[:: self.count + 2] -= np.bincount(rows, leaving, self.count)
        return np.array([np.bincount(rows, total, self.count) for total in sums[..., 0]])

    def reading(self, panel: int, t: float, derivative: int = 0) -> Array:
        """The weights on a panel's nodes that give T, or a derivative, at the local coordinate t."""
        return _weights_at(t, derivative) * (2 / self.widths[panel]) ** derivative

    def readings(self, x: Array) -> Array:
        """The weights on all nodes that give T at each x. Beyond the mesh it is 0."""
        panel = np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self.widths) - 1)
        t, weights = (
            2 * (x - self.edges[panel]) / self.widths[panel] - 1,
            np.zeros((len(x), len(self.widths), ORDER)),
        )
        weights[np.arange(len(x)), panel] = (
            chebyshev.chebvander(t.clip(-1, 1), ORDER - 1) @ _TO_COEFFICIENTS.T
        )
        return weights.reshape(len(x), -1) * (x <= self.edges[-1])[:, None]

    def derivative(self, order: int) -> Array:
        self.add_derivative(matrix := np.zeros((self.count, self.count)), order, np.ones(self.count))
        return matrix

    def add_derivative(self, operator: Array, order: int, factors: Array) -> None:
        """Add the derivative of this order, times the `factors` at the nodes."""
        own = np.arange(self.count).reshape(-1, ORDER)
        sizes = factors.reshape(own.shape) * (2 / self.widths[:, None]) ** order
        operator[own[:, :, None], own[:, None]] += sizes[..., None] * [_weights_at(t, order) for t in _NODES]

    def columns(self, panel: int) -> slice:
        return slice(panel * ORDER, (panel + 1) * ORDER)

    def match(self, operator: Array, row: int, panel: int, derivative: int = 0) -> None:
        """Replace an equation by the condition that `panel` joins the next smoothly."""
        operator[row] = 0
        operator[row, self.columns(panel)] = self.reading(panel, 1, derivative)
        operator[row, self.columns(panel + 1)] = -self.reading(panel + 1, -1, derivative)

    @cached_property
    def joints(self) -> np.ndarray:
        """The panels at whose right ends T is continuous."""
        return np.flatnonzero(~np.isin(self.edges[1:-1], self.jumps))

    def conditions(
        self, operator: Array, smooth: np.ndarray | None = None, leftward: np.ndarray | bool = False
    ) -> np.ndarray:
        """Put continuity in place of the equations at the joints, and return the rows that were replaced.

        Wide panels meet in no other way. On those marked `smooth` the equation is one of the second order,
        so the slope must join too. That takes the place of the node which lies upstream, where the
        capital comes from: the last one on the panels marked `leftward`, and else the first.
        """
        rows = [*(self.joints + 1) * ORDER - 1]
        for row, panel in zip(rows, self.joints, strict=True):
            self.match(operator, row, panel)
        last = np.broadcast_to(leftward, self.widths.shape)
        for panel in self.joints[smooth[self.joints + 1]] if smooth is not None else []:
            rows.append((panel + 1) * ORDER + (ORDER - 2) * last[panel + 1])
            self.match(operator, rows[-1], panel, 1)
        return np.array(rows, dtype=int)

    def add_kinks(self, operator: Array, diffusion: Array) -> None:
        """Add the point mass that a second derivative has where the slope jumps, times `diffusion` at that edge.

        Unlike a condition on the slope this keeps every equation, and so holds where a thin layer is not resolved.
        """
        point_mass = legendre.legval(_NODES, (2 * np.arange(ORDER - 1) + 1) * (-1) ** np.arange(ORDER - 1))
        for panel in self.joints:
            rows, spread = self.columns(panel + 1), point_mass * diffusion[panel + 1] / self.widths[panel + 1]
            operator[rows, rows] += np.outer(spread, self.reading(panel + 1, -1, 1))
            operator[rows, self.columns(panel)] -= np.outer(spread, self.reading(panel, 1, 1))

    def wide(self, step: Array | float) -> np.ndarray:
        """Which panels are far wider than a usual step."""
        return self.widths > _WIDE * step

    def staggered(self, kinks: Array) -> "Mesh":
        """A mesh as fine as this, with other nodes. It keeps the edges at which T is not smooth."""
        kept = self.edges[np.isin(self.edges, np.r_[kinks, self.jumps, 0, self.edges[[0, -1]]])]
        return self.on(np.union1d(kept, self.edges[:-1] + 0.45 * self.widths))

    def solve(self, operator: Array) -> Array:
        """The node values at which the operator vanishes. Scaling lets the smallest keep their digits."""
        matrix, constant = operator[:, :-1], operator[:, -1]
        solve = _factorised(matrix, self.sizes)
        values = -solve(constant)
        return values - solve(matrix @ values + constant)

    def occupation(self, operator: Array) -> Array:
        """How much a unit added to the constant term at each node adds to T at the left end, less that end's own."""
        reading, sizes = np.zeros(self.count), abs(operator[:, :-1]).max(axis=1)
        reading[self.columns(0)] = self.reading(0, -1)
        weights = -np.linalg.solve((operator[:, :-1] / sizes[:, None]).T, reading) / sizes
        weights[np.append(self.joints + 1, len(self.widths)) * ORDER - 1] = 0
        return weights - reading

    def density(self, weights: Array) -> Piecewise:
        """The polynomials whose integrals against any function are the sums of `weights` times its node values."""
        basis = legendre.legvander(_NODES, ORDER - 1)
        moments = weights.reshape(-1, ORDER) @ basis * (2 * np.arange(ORDER) + 1) / self.widths[:, None]
        return self.interpolant(moments @ basis.T)

    def projected(self, f: Function, breaks: Array) -> Array:
        """Node values for an f with too many `breaks` to resolve: those of the polynomials with its moments.

        f adds a last axis. Against any smooth function these integrate as f does, which its own node values do not.
        """
        inner = breaks[(breaks > self.edges[0]) & (breaks < self.edges[-1]) & ~np.isin(breaks, self.edges)]
        values, fine = f(self.nodes), np.union1d(subdivide(self.edges, 2), inner)
        for panel in np.unique(np.searchsorted(self.edges, inner) - 1):
            own = fine[(fine >= self.edges[panel]) & (fine <= self.edges[panel + 1])]
            y, weights = (column.ravel() for column in gauss(own[:-1], own[1:], 9 if len(own) < 200 else 3))
            basis = legendre.legvander(2 * (y - own[0]) / self.widths[panel] - 1, ORDER - 2)
            moments = (
                (basis * (2 * np.arange(ORDER - 1) + 1)).T @ (weights[:, None] * f(y)) / self.widths[panel]
            )
            values[self.columns(panel)] = legendre.legvander(_NODES, ORDER - 2) @ moments
        return values

    def interpolant(self, values: Array) -> Piecewise:
        return Piecewise(self.edges, values.reshape(-1, ORDER) @ _TO_COEFFICIENTS)


def past_kinks(kinks: Array, step: float) -> Array:
    """The kinks, each followed by a panel so narrow that no slope is imposed on it."""
    return np.r_[kinks, kinks[abs(kinks) > _WIDE * step] + _WIDE * step / 2]
