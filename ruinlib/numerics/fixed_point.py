"""Linear equations for a decreasing function T on a half-line, by collocation on an adaptive mesh.

Unlike the renewal equation, these look both ways, so all panels are solved at once. Operators are built
from the changes T(x + move) - T(x). Far out a move is tiny beside a panel, and T(x + move) alone would
round to T(x).
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import linalg

from ruinlib.errors import Array
from ruinlib.numerics.piecewise import Piecewise, Solution
from ruinlib.numerics.quadrature import Function

ORDER = 16
_NODES = np.append(legendre.leggauss(ORDER - 1)[0], 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, ORDER - 1)).T
_DROP_PER_PANEL = 3.5
_WIDE = 16  # steps. The nodes of a wider panel hardly feel the next one
_UNRELIABLE = 0.1  # beyond this relative error, an estimate of the error means nothing
FLOOR = 1e-280


class Mesh:
    """Panels with nodes at their Gauss points and right ends. T may jump only at `jumps`.

    An operator is a matrix with a row for each node, and a last column for the constant term.
    """

    def __init__(self, edges: Array, jumps: Array, log_size: Function) -> None:
        self.edges = edges
        self.widths = np.diff(edges)
        self.jumps = jumps
        self.log_size = log_size
        nodes = edges[:-1, None] + self.widths[:, None] * (1 + _NODES) / 2
        nodes[:, -1] -= 1e-13 * self.widths + 4e-16 * abs(edges[1:])
        self.nodes, self.count = nodes.ravel(), nodes.size
        self.sizes = np.exp(np.maximum(log_size(self.nodes), np.log(FLOOR) - 20))

    def operator(self, components: int = 1) -> Array:
        return np.zeros((components, self.count, self.count + 1))

    def add_changes(
        self, operator: Array, rows: np.ndarray, moves: Array, weights: Array, outside: Function
    ) -> None:
        """Add the weighted sums of T(node + move) - T(node). Each row of `moves` must land in one panel.

        The last axis of `weights` runs over the components of the operator.
        """
        target = self.nodes[rows, None] + moves
        panel = np.searchsorted(self.edges, target[:, target.shape[1] // 2], side="right") - 1
        home = panel == rows // ORDER
        off = (panel < 0) | (panel >= len(self.widths))
        away, moments = ~home & ~off, np.zeros((len(rows), ORDER, len(operator)))
        t = 2 * (target[away] - self.edges[panel[away], None]) / self.widths[panel[away], None] - 1
        moments[away] = chebyshev.chebvander(t.clip(-1, 1), ORDER - 1).swapaxes(1, 2) @ weights[away]
        start = _NODES[rows[home] % ORDER, None]
        shift = 2 * moves[home] / self.widths[panel[home], None]
        at_start = chebyshev.chebvander(start, ORDER - 1)
        changes = [np.zeros_like(shift), shift]
        for degree in range(1, ORDER - 1):
            changes.append(
                2 * (start + shift) * changes[-1] + 2 * shift * at_start[..., degree] - changes[-2]
            )
        moments[home] = np.stack(changes, axis=1) @ weights[home]
        places = (rows[~off, None] * (self.count + 1) + panel[~off, None] * ORDER + np.arange(ORDER)).ravel()
        beyond = (weights[off] * outside(target[off])[..., None]).sum(axis=1)
        leaving = weights[~home].sum(axis=1)
        for k, matrix in enumerate(operator):
            np.add.at(matrix.reshape(-1), places, (moments[~off, :, k] @ _TO_COEFFICIENTS.T).ravel())
            matrix[:, -1] += np.bincount(rows[off], beyond[:, k], self.count)
            matrix[np.diag_indices(self.count)] -= np.bincount(rows[~home], leaving[:, k], self.count)

    def reading(self, panel: int, t: float | Array, derivative: int = 0) -> Array:
        """The weights on a panel's nodes that give T, or a derivative, at the local coordinate t."""
        series = chebyshev.chebder(_TO_COEFFICIENTS.T, derivative) * (2 / self.widths[panel]) ** derivative
        return chebyshev.chebval(t, series).T

    def derivative(self, order: int) -> Array:
        return linalg.block_diag(*(self.reading(k, _NODES, order) for k in range(len(self.widths))))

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
        self, operator: Array, smooth: np.ndarray | None = None, leftward: float = -np.inf
    ) -> np.ndarray:
        """Put continuity in place of the equations at the joints, and return the rows that were replaced.

        Wide panels meet in no other way. On those marked `smooth` the equation is one of the second order,
        so the slope must join too. That takes the place of the node which lies upstream, where the
        capital comes from: the last one below `leftward`, and else the first.
        """
        rows = [*(self.joints + 1) * ORDER - 1]
        for row, panel in zip(rows, self.joints, strict=True):
            self.match(operator, row, panel)
        for panel in self.joints[smooth[self.joints + 1]] if smooth is not None else []:
            rows.append((panel + 1) * ORDER + (ORDER - 2) * (self.edges[panel + 2] < leftward))
            self.match(operator, rows[-1], panel, 1)
        return np.array(rows, dtype=int)

    def wide(self, step: Array | float) -> np.ndarray:
        """Which panels are far wider than a usual step."""
        return self.widths > _WIDE * step

    def staggered(self, kinks: Array) -> "Mesh":
        """A mesh as fine as this, with other nodes. It keeps the edges at which T is not smooth."""
        kept = self.edges[np.isin(self.edges, np.r_[kinks, self.jumps, 0, self.edges[[0, -1]]])]
        return Mesh(np.union1d(kept, self.edges[:-1] + 0.45 * self.widths), self.jumps, self.log_size)

    def solve(self, operator: Array) -> Array:
        """The node values at which the operator vanishes. Scaling lets the smallest keep their digits."""
        scaled = operator[:, :-1] * self.sizes
        row_sizes = abs(scaled).max(axis=1)
        factors = linalg.lu_factor(scaled / row_sizes[:, None], overwrite_a=True)
        values = np.zeros(self.count)
        for _ in range(2):
            values -= self.sizes * linalg.lu_solve(
                factors, (operator[:, :-1] @ values + operator[:, -1]) / row_sizes
            )
        return values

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

    def interpolant(self, values: Array) -> Piecewise:
        return Piecewise(self.edges, values.reshape(-1, ORDER) @ _TO_COEFFICIENTS)


def past_kinks(kinks: Array, step: float) -> Array:
    """The kinks, each followed by a panel so narrow that no slope is imposed on it."""
    return np.r_[kinks, kinks[abs(kinks) > _WIDE * step] + _WIDE * step / 2]


def guided_edges(
    log_guide: Function, start: float, scale: float, top: float, breaks: Array, rtol: float, far: float = 0
) -> Array:
    """Edges that follow a rough picture of log T, from `start` until it is negligible beside T(top).

    A slow decay is followed to some thousand times `top`, or to `far` if that is more.
    """
    doubling = scale * 2.0 ** np.arange(-2, np.log2(max(top, scale) / scale) + 14)
    doubling = np.r_[
        doubling, doubling[-1] * 3.0 ** np.arange(1, np.log(max(far / doubling[-1], 1)) / np.log(3) + 1)
    ]
    x = np.unique(np.r_[start, 0, doubling, -doubling, breaks].clip(start))
    level = max(log_guide(np.array([top]))[0], np.log(FLOOR)) + np.log(rtol) - 1
    while True:
        logs = np.maximum(log_guide(x), level - 1)
        x, logs = (
            column[: max(np.argmax(logs < level) + 1, 3) if logs[-1] < level else None]
            for column in (x, logs)
        )
        steep = (-np.diff(logs) > _DROP_PER_PANEL * (rtol / 1e-9) ** 0.09) & (np.diff(x) > 0.05 * scale)
        if not steep.any():
            return x
        x = np.union1d(x, (x[:-1] + x[1:])[steep] / 2)


def solve_adaptively(
    values_on: Callable[[Mesh], Array],
    mesh: Mesh,
    top: float,
    rtol: float,
    kinks: Array,
    check_on: Callable[[Mesh], Array] | None = None,
    most_panels: int = 220,
) -> tuple[Solution, Mesh]:
    """Split panels until T is resolved up to `top`. Add more until its end is negligible.

    The error covers the difference from a second solution, on a staggered mesh and perhaps by `check_on`.
    """
    history: list[float] = []
    while True:
        values = values_on(mesh)
        polynomial = mesh.interpolant(values)
        by_panel = abs(values).reshape(-1, ORDER)
        least = max(abs(polynomial(np.array([top]))[0]) * (top <= mesh.edges[-1]), FLOOR)
        errors = abs(polynomial.coefficients[:, -2:]).sum(axis=1)
        excess = errors / np.maximum(by_panel.min(axis=1), least)
        remainder = by_panel[-1, 0]
        short = (
            remainder > rtol * least and remainder > FLOOR and mesh.edges[-1] < 4e3 * max(top, mesh.widths[0])
        )
        history.append(excess.max())
        # Kinks too many to resolve show as errors that no longer fall.
        stalled = len(history) > 4 and 1e-2 > history[-1] > history[-3] / 3 and not short
        edges = _refined(mesh, by_panel, excess / rtol, short)
        if len(edges) == len(mesh.edges) or len(edges) > most_panels or len(history) > 14 or stalled:
            break
        # The last panel may be pinned far too low, and a size that is too small blows up the rounding.
        trusted = slice(mesh.count - ORDER + 1)
        envelope = np.log(np.maximum.accumulate(abs(values[::-1]))[::-1] + 1e-300)[trusted]
        mesh = Mesh(edges, mesh.jumps, partial(np.interp, xp=mesh.nodes[trusted], fp=envelope))  # type: ignore[arg-type]
    # An error reaches the left undiminished, and the right in proportion.
    from_right = np.maximum.accumulate(errors[::-1])[::-1] + remainder * short
    sizes = np.maximum(by_panel, least)
    relative = 3 * np.maximum.accumulate(errors / sizes.min(axis=1)) + from_right / sizes.min(axis=1)
    other = mesh.staggered(kinks)
    gaps = abs(other.interpolant((check_on or values_on)(other))(mesh.nodes) - values).reshape(-1, ORDER)
    relative += 2 * (gaps / sizes).max(axis=1) + rtol / 10
    # Where the digits are lost, all that is known is that T does not rise.
    reliable = np.logical_and.accumulate(relative < _UNRELIABLE)
    ceiling = float(by_panel[reliable][-1, -1]) * (1 + _UNRELIABLE) if reliable.any() else 1.0
    absolute = np.append(np.where(reliable, 0, ceiling), ceiling)
    return Solution(polynomial, relative * reliable, absolute_errors=absolute), mesh


def _refined(mesh: Mesh, by_panel: Array, excess: Array, extend: bool) -> Array:
    edges, pieces = mesh.edges, [mesh.edges]
    for k in np.flatnonzero((excess > 1) & (mesh.widths > 1e-10 * abs(edges[1:]))):
        drop = np.log(by_panel[k].max() + FLOOR) - np.log(by_panel[k].min() + FLOOR)
        shares = np.linspace(0, 1, int(np.clip(drop / _DROP_PER_PANEL + 1, 2, 6)) + 1)[1:-1]
        if drop < 1 and edges[k] in (edges[0], 0):
            shares = np.r_[shares, 3.0 ** -np.arange(2, 2 + min(np.log(excess[k]) / 1.5, 8))]
        pieces.append(edges[k] + mesh.widths[k] * shares)
    if extend:
        pieces.append(edges[-1] + mesh.widths[-1] * np.cumsum(1.3 ** np.arange(8)))
    return np.unique(np.concatenate(pieces))
