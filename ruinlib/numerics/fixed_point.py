"""Linear equations for a decreasing function T on a half-line, by collocation on an adaptive mesh.

Unlike the renewal equation, these look both ways, so all panels are solved at once.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ruinlib.errors import Array
from ruinlib.numerics.collocation import FLOOR, ORDER, Mesh
from ruinlib.numerics.piecewise import Solution
from ruinlib.numerics.quadrature import Function

_DROP_PER_PANEL = 3.5
_UNRELIABLE = 0.1  # beyond this relative error, an estimate of the error means nothing


def guided_edges(
    log_guide: Function, start: float, scale: float, top: float, breaks: Array, rtol: float, far: float = 0
) -> Array:
    """Edges that follow a rough picture of log T, from `start` until it is negligible beside T(top).

    A slow decay is followed to some thousand times `top`, or to `far` if that is more.
    """
    # Panels double, and then triple where their errors no longer count or T is a plain power.
    reach = max(top, scale)
    doublings = min(math.log2(reach / scale) + 8, 20 if rtol >= 1e-6 else math.inf)
    growing = scale * 2.0 ** np.arange(-2, doublings)
    growing = np.r_[
        growing, growing[-1] * 3.0 ** np.arange(1, math.log(max(8e3 * reach, far) / growing[-1], 3) + 1)
    ]
    x = np.unique(np.r_[start, 0, growing, -growing, breaks].clip(start))
    level = max(log_guide(np.array([top]))[0], np.log(FLOOR)) + np.log(rtol) - 1
    while True:
        logs = np.maximum(log_guide(x), level - 1)
        x, logs = (
            column[: max(np.argmax(logs < level) + 1, 3) if logs[-1] < level else None]
            for column in (x, logs)
        )
        steep = (-np.diff(logs) > _DROP_PER_PANEL * (rtol / 1e-9) ** 0.09) & (np.diff(x) > 0.05 * scale)
        if not steep.any():
            # The whole of the last panel must be negligible.
            return _extended(x, 2) if logs[-1] < level else x
        x = np.union1d(x, (x[:-1] + x[1:])[steep] / 2)


def _extended(edges: Array, count: int) -> Array:
    return np.r_[edges, edges[-1] + (edges[-1] - edges[-2]) * np.cumsum(1.3 ** np.arange(count))]


def refine(
    values_on: Callable[[Mesh], Array], mesh: Mesh, top: float, rtol: float, most_panels: int = 220
) -> tuple[Solution, Mesh]:
    """Split panels until T is resolved up to `top`. Add more until its end is negligible."""
    history: list[float] = []
    while True:
        values = values_on(mesh)
        if not abs(values).max() < 1.5 and not history and (mesh.sizes < 1e-9).any():
            # Sizes that fall much faster than T have blown up the rounding.
            values = values_on(mesh := mesh.on(mesh.edges, np.zeros_like))
        polynomial = mesh.interpolant(values)
        by_panel = abs(values).reshape(-1, ORDER)
        least = max(abs(polynomial(np.array([top]))[0]) * (top <= mesh.edges[-1]), FLOOR)
        errors = abs(polynomial.coefficients[:, -2:]).sum(axis=1)
        excess = errors / np.maximum(by_panel.min(axis=1), least) * (mesh.edges[1:] < mesh.reach)
        remainder = by_panel[-1, 0]
        end = min(mesh.reach, 4e3 * max(top, mesh.widths[0]))
        short = remainder > rtol * least and remainder > FLOOR and mesh.edges[-1] < end
        history.append(excess.max())
        # Kinks too many to resolve show as errors that no longer fall.
        patience = 2 if rtol >= 3e-5 and history[-1] < 10 * rtol else 4
        stalled = len(history) > patience and 1e-2 > history[-1] > history[-3] / 3 and not short
        # A near miss of a fine aim is not worth solving again for.
        if history[-1] < rtol * (4 if rtol <= 1e-6 else 1.5) and not short:
            break
        edges = _refined(mesh, by_panel, excess / rtol, short)
        if len(edges) == len(mesh.edges) or len(edges) > most_panels or len(history) > 14 or stalled:
            break
        # The last panel may be pinned far too low, and a size that is too small blows up the rounding.
        trusted = slice(mesh.count - ORDER + 1)
        envelope = np.log(np.maximum.accumulate(abs(values[::-1]))[::-1] + 1e-300)[trusted]
        mesh = mesh.on(edges, partial(np.interp, xp=mesh.nodes[trusted], fp=envelope))  # type: ignore[arg-type]
    # An error reaches the left undiminished, and the right in proportion.
    from_right = np.maximum.accumulate(errors[::-1])[::-1] + remainder * short
    sizes = np.maximum(by_panel, least)
    relative = 3 * np.maximum.accumulate(errors / sizes.min(axis=1)) + from_right / sizes.min(axis=1)
    return Solution(polynomial, relative), mesh


def solve_adaptively(
    values_on: Callable[[Mesh], Array],
    mesh: Mesh,
    top: float,
    rtol: float,
    kinks: Array,
    check_on: Callable[[Mesh], Array] | None = None,
    most_panels: int = 220,
) -> tuple[Solution, Mesh]:
    """Refine, and add to the error the difference from a solution on a staggered mesh, perhaps by `check_on`."""
    solution, mesh = refine(values_on, mesh, top, rtol, most_panels)
    polynomial, values = solution.polynomial, solution.polynomial(mesh.nodes)
    by_panel = abs(values).reshape(-1, ORDER)
    sizes = np.maximum(by_panel, max(abs(solution(np.array([top]))[0]), FLOOR))
    other = mesh.staggered(kinks)
    gaps = abs(other.interpolant((check_on or values_on)(other))(mesh.nodes) - values).reshape(-1, ORDER)
    relative = solution.relative_errors + 2 * (gaps / sizes).max(axis=1) + 2 * rtol
    # Where the digits are lost, all that is known is that T does not rise.
    reliable = np.logical_and.accumulate(relative < _UNRELIABLE)
    ceiling = float(by_panel[reliable][-1, -1]) * (1 + _UNRELIABLE) if reliable.any() else 1.0
    absolute = np.append(np.where(reliable, 0, ceiling), ceiling)
    return Solution(polynomial, relative * reliable, absolute_errors=absolute), mesh


def _refined(mesh: Mesh, by_panel: Array, excess: Array, extend: bool) -> Array:
    edges, pieces = mesh.edges, [_extended(mesh.edges, 8 * extend)]
    for k in np.flatnonzero((excess > 1) & (mesh.widths > 1e-10 * abs(edges[1:]))):
        drop = np.log(by_panel[k].max() + FLOOR) - np.log(by_panel[k].min() + FLOOR)
        shares = np.linspace(0, 1, int(np.clip(drop / _DROP_PER_PANEL + 1, 2, 6)) + 1)[1:-1]
        if drop < 1 and edges[k] in (edges[0], 0):
            # A panel that is still rough when it is this thin holds a root, whose error falls slowly.
            gain = 0.5 if mesh.widths[k] < 1e-3 * np.median(mesh.widths[: k + 30]) else 1.5
            shares = np.r_[shares, 3.0 ** -np.arange(2, 2 + min(np.log(excess[k]) / gain, 10))]
        pieces.append(edges[k] + mesh.widths[k] * shares)
    return np.unique(np.concatenate(pieces))


def coarsened(mesh: Mesh, solution: Solution, top: float, rtol: float, kinks: Array) -> Mesh:
    """The mesh without the edges that the `solution` can do without, for a caller who has many more to find on it."""
    edges, least = mesh.edges, max(abs(solution(np.array([top]))[0]), FLOOR)
    negligible = np.flatnonzero((edges > top) & (abs(solution(edges)) < rtol * least / 100))
    edges, kept = edges[: negligible.min(initial=len(edges)) + 1], [edges[0]]
    for edge, following in itertools.pairwise(edges[1:]):
        joined = mesh.on(np.array([kept[-1], following]))
        values = solution(joined.nodes)
        error = abs(joined.interpolant(values).coefficients[0, -3:]).sum()
        if (
            edge in kinks
            or error > rtol * max(abs(values).min(), least)
            or following > 30 * max(kept[-1], edges[1])
        ):
            kept.append(edge)
    return mesh.on(np.r_[kept, edges[-1]]) if len(kept) > 2 else mesh


def on_two_meshes(
    answer: Callable[[Mesh], tuple[Array, Array]],
    mesh: Mesh,
    kinks: Array,
    rtol: float,
    most_panels: int = 150,
    atol: float = FLOOR,
) -> tuple[Array, Array]:
    """An `answer` and its error, which takes in the difference from that on a staggered mesh.

    While the two differ by much more than `rtol`, a mesh with the edges of both is tried.
    """
    value, own = answer(mesh)
    others: list[Array] = []
    while True:
        allowed = np.maximum(25 * rtol * abs(value), own) + atol
        gap = np.max([abs(value - coarser) for coarser in others], axis=0) if others else allowed + 1
        if (gap <= allowed).all():
            break
        others = [value, answer(other := mesh.staggered(kinks))[0]]
        gap = 2 * abs(value - others[1])
        if (gap <= allowed).all() or 2 * len(mesh.widths) > most_panels:
            break
        value, own = answer(mesh := mesh.on(np.union1d(mesh.edges, other.edges)))
    return value, own + gap + rtol * abs(value)
