"""The renewal equation g(u) = z(u) + (integral of g(u - y) k(y) over 0 < y < u), by collocation.

The solution is a polynomial on each panel. Panels are solved from left to right; they grow in length
while that resolves g, and halve when it does not. With z and k positive nothing cancels, so g keeps its
relative accuracy until it underflows.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import lapack

from ruinlib.errors import Array
from ruinlib.numerics.piecewise import (
    UNDERFLOW,
    Piecewise,
    Solution,
    doubling_edges,
    fit,
    roughness,
    smoothed,
)
from ruinlib.numerics.quadrature import (
    NODES,
    ORDER,
    TO_COEFFICIENTS,
    Function,
    cells_of,
    chebyshev_nodes,
    gauss,
    integrate,
    to_powers,
)

_TOLERANCE = 1e-11
_MOST_BREAKS = 64
_MOST_KINKS = 150
_UNIT = np.eye(ORDER)


def solve_renewal(
    forcing: Function,
    kernel: Function,
    end: float,
    *,
    scale: float,
    breaks: Array,
    lead: Function = np.ones_like,
    rtol: float = 0,
    begun: Solution | None = None,
) -> Solution:
    """Solve on [0, end], with the factor lead(u) on the left side.

    `scale` is a length on which the kernel varies, and `breaks` are the points at which the kernel or
    the forcing is not smooth. A larger `rtol` for each panel is quicker, and so is a solution `begun` for a nearer end.
    """
    end = max(end, scale) * (1 + 1e-12)
    breaks = np.unique(breaks[(breaks > 0) & (breaks < end)])
    if len(breaks) > _MOST_BREAKS:
        return _solve_smoothed(forcing, kernel, lead, end, scale, breaks)
    return _march(
        forcing, kernel, lead, end, scale, breaks, _kinks(breaks, end), max(rtol, _TOLERANCE), begun
    )


def _kinks(breaks: Array, end: float) -> Array:
    """A break of the kernel returns in g at every sum of breaks, smoother each time."""
    kinks = breaks
    for _ in range(ORDER // 2 if len(breaks) else 0):
        sums = np.add.outer(kinks, breaks).ravel()
        sums = np.unique(sums[sums < end])
        known = np.isclose(sums[:, None], kinks, rtol=1e-12, atol=0).any(axis=1)
        new = sums[~known & (np.diff(sums, prepend=0) > 1e-12 * sums)]
        if len(kinks) + len(new) > _MOST_KINKS:
            break
        kinks = np.union1d(kinks, new)
    return kinks


def _march(
    forcing: Function,
    kernel: Function,
    lead: Function,
    end: float,
    scale: float,
    breaks: Array,
    kinks: Array,
    aim: float,
    begun: Solution | None = None,
) -> Solution:
    floor, order = 1e-13 * scale, 12 if aim < 1e-8 else 8
    table = fit(kernel, doubling_edges(scale, end, breaks), floor=floor)
    stops = np.append(kinks, end)
    edges, series, errors = [0.0], np.zeros((0, ORDER)), [1e-13]
    # The solution is smoother at 0 than the kernel is.
    width, setbacks = max(2 * table.edges[1], scale * aim**0.5 / 10), 0
    if begun:
        edges, series = [*begun.polynomial.edges], begun.polynomial.coefficients
        errors, width = [*errors, *begun.relative_errors], 2 * np.diff(edges).max()
    while edges[-1] < end:
        left = edges[-1]
        stop = stops[np.searchsorted(stops, left, side="right")]
        right = stop if left + 1.2 * width > stop else left + width
        trial = Piecewise(np.array([*edges, right]), np.vstack([series, np.zeros(ORDER)]))
        values, condition = _collocate(forcing, table, lead, trial, order)
        coefficients = values @ TO_COEFFICIENTS
        error = float(roughness(values, coefficients))
        # Kinks too many to list would take panels without end: ask for less each time they stop us.
        tolerance = max(aim * 10 ** (setbacks / 50), 1e-15 * condition)
        if error > tolerance and right - left > floor + 1e-13 * right:
            width = (right - left) / 2
            setbacks += abs(values).max() < 2 * abs(values).min()
            continue
        edges.append(right)
        series = np.vstack([series, coefficients])
        # The kernel's table misses its mass by a few roundings, and by the same in every panel.
        errors.append(errors[-1] + min(error, tolerance) + 3e-14 * condition)
        if abs(values[-1]) < UNDERFLOW and abs(values[0]) > abs(values[-1]) and left >= kinks.max(initial=0):
            break
        if not np.isfinite(values).all() or abs(values[-1]) > 1 / UNDERFLOW:
            raise OverflowError(f"the solution grows beyond the range of floats before x = {right:g}")
        if right < stop and (error < tolerance / 100 or abs(values).max() < 30 * abs(values).min()):
            width *= 2.7 if error < tolerance / 100 and not setbacks else 2
        elif right == stop:
            width = max(width, 2 * (right - left))
    return Solution(Piecewise(np.array(edges), series), np.array(errors[1:]))


@cache
def _unit_rule(order: int) -> tuple[Array, ...]:
    return tuple(row.T for row in gauss(np.zeros(1), np.ones(1), order))


def _collocate(
    forcing: Function, kernel: Piecewise, lead: Function, g: Piecewise, order: int
) -> tuple[Array, float]:
    """The values of g at the nodes of its last panel, and the factor by which rounding errors grow."""
    left, right = g.edges[-2:]
    u = left + (right - left) * (1 + NODES) / 2
    # Each half of the range of y + v = u is measured from its own end, where floats are dense.
    marks, count = kernel.edges[: kernel.edges.searchsorted(right)], len(g.edges)
    cuts = np.empty((2, ORDER, len(marks) + count))
    cuts[0, :, count:], cuts[0, :, :count] = marks, u[:, None] - g.edges
    cuts[1, :, count:], cuts[1, :, :count] = u[:, None] - marks, g.edges
    starts, ends, rows = cells_of(np.minimum(np.maximum(cuts, 0), u[:, None] / 2).reshape(2 * ORDER, -1))
    in_y, rows = rows < ORDER, rows % ORDER
    middle = (starts + ends) / 2
    y = np.where(in_y, middle, u[rows] - middle)
    v = np.where(in_y, u[rows] - middle, middle)
    current = y < (u - left)[rows]
    of_kernel = kernel.panel(y)
    of_g = np.minimum(g.panel(v), max(len(g.coefficients) - 2, 0))
    size = abs(kernel.coefficients[of_kernel, 0] * g.coefficients[of_g, 0]) * (ends - starts)
    matters = size >= 1e-21 * np.bincount(rows, size, ORDER)[rows]

    # The cells of the past come first. Nodes run down and cells across, so that NumPy's inner loops are long.
    past, present = np.flatnonzero(matters & ~current & (size > 0)), np.flatnonzero(matters & current)
    cells, split = np.concatenate([past, present]), len(past)
    (nodes, weights), ones = _unit_rule(order), np.ones(order)
    widths, rows = (ends - starts)[cells], rows[cells]
    near = starts[cells] + widths * nodes
    far = u[rows] - near
    y = np.where(in_y[cells], near, far)
    v = np.where(in_y[past], far[:, :split], near[:, :split])
    terms = kernel.on_panels(y, of_kernel[cells]) * (widths * weights)
    history = np.bincount(rows[:split], ones @ (terms[:, :split] * g.on_panels(v, of_g[past])), ORDER)
    rows, t = rows[split:], NODES[rows[split:]] - y[:, split:] * (2 / (right - left))
    weighted = np.empty((ORDER, *t.shape))
    weighted[0], done = terms[:, split:], 1
    while done < ORDER:
        more = weighted[done : 2 * done]
        np.multiply(weighted[: len(more)], t, out=more)
        t, done = t * t, 2 * done
    moments = (np.arange(ORDER)[:, None] == rows) @ (ones @ weighted).T
    leads = lead(u)
    system = _UNIT - moments @ to_powers(ORDER).T @ TO_COEFFICIENTS.T / leads[:, None]
    *_, inverse, singular = lapack.dgesv(system, _UNIT)
    if singular:
        raise FloatingPointError(f"the renewal equation is singular between {left:g} and {right:g}")
    # The forcing may jump at an edge, so it is read just inside.
    inset = min(4e-16 * right, (right - left) / 2)
    u[0], u[-1] = left + inset, right - inset
    return inverse @ ((forcing(u) + history) / leads), float(abs(inverse).sum(axis=1).max())


def _solve_smoothed(
    forcing: Function, kernel: Function, lead: Function, end: float, scale: float, breaks: Array
) -> Solution:
    """Solve with crowds of breaks smoothed away, then put back their effect to first order.

    The smoothed kernel has the same moments on each cell, so only the cell that holds u is seen to differ.
    """
    kept = _telling_breaks(kernel, breaks)
    edges = np.r_[0, kept, end]
    smooth_forcing = smoothed(forcing, edges, breaks)
    smooth_kernel = smoothed(kernel, edges, breaks)
    solution = _march(smooth_forcing, smooth_kernel, lead, end, scale, kept, kept, 1e-8)
    at_zero = solution(np.zeros(1))

    def correction(u: Array) -> Array:
        flat = np.ravel(u)
        points = np.unique(np.r_[edges, breaks, flat])
        y, weights = gauss(points[:-1], points[1:], 3)
        gaps = np.r_[0, np.cumsum(((kernel(y) - smooth_kernel(y)) * weights).sum(axis=1))]
        start = edges[np.searchsorted(edges, flat, side="right") - 1]
        gap = gaps[np.searchsorted(points, flat)] - gaps[np.searchsorted(points, start)]
        return (forcing(flat) - smooth_forcing(flat) + at_zero * gap).reshape(np.shape(u)) / lead(u)

    # The next order is the first, times the kernel's mass between two wiggles.
    probes = chebyshev_nodes(edges[:-2], edges[1:-1])
    first_order = abs(correction(probes) / np.maximum(abs(solution(probes)), UNDERFLOW)).max(axis=1)
    masses = integrate(lambda y, _: smooth_kernel(y), np.c_[edges[:-2], edges[1:-1]])
    second_order = float((first_order * masses / lead(edges[:-2])).max()) / 4
    return replace(solution, relative_errors=solution.relative_errors + second_order, correction=correction)


def _telling_breaks(kernel: Function, breaks: Array) -> Array:
    """The breaks worth keeping: spread by rank and by size, the last few, and the largest jumps."""
    count = len(breaks)
    jumps = abs(kernel(breaks * (1 - 1e-12)) - kernel(breaks * (1 + 1e-12)))
    ranks = [
        np.linspace(0, count - 1, 24),
        count - np.geomspace(1, count, 24),
        np.searchsorted(breaks, np.geomspace(breaks[0], breaks[-1], 24)).clip(max=count - 1),
        np.argsort(jumps)[-16:][np.sort(jumps)[-16:] > 4 * np.median(jumps)],
    ]
    return breaks[np.unique(np.concatenate(ranks).round().astype(int))]
