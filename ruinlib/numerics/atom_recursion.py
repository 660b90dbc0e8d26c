"""The law of V_n = (V_(n-1) + X)+ Y from V_0 = 0, for a pair (X, Y) with finitely many values.

The values of V are listed for as long as they are few, as they stay on a lattice. After that, V is rounded
down to a fine grid, and also up. The recursion is increasing in V, so the two bracket the truth.
Where many outcomes leave that bracket wide, each value is shared between two points instead.
"""

import math

import numpy as np
from scipy import sparse

from ruinlib.errors import Array
from ruinlib.numerics.lattice import common_span

_MOST_OUTCOMES = 2 * 10**6  # of one period: values of V times those of the pair
_MOST_WORK = 6 * 10**8  # outcomes on the grid, over all periods
_FEW_PERIODS = 30
_MANY, _RTOL = 10, 5e-5  # so many outcomes leave no large atoms in V
_SAME = 1e-12  # values this close, beside the largest X, differ only by rounding


def atom_tails(losses: Array, factors: Array, masses: Array, periods: float, x: Array) -> tuple[Array, Array]:
    """P(V > x) after `periods`, and its error. The periods may be endless only if all factors are below 1."""
    if periods <= _FEW_PERIODS and factors.min() > 1e-9:
        # Losses that are sure to pass every level are all alike, and a listed family has thousands.
        ruinous = 1.01 * (x.max() + periods * max(-losses.min(), 0)) / min(factors.min(), 1) ** periods
        pairs, which = np.unique(
            np.minimum(losses, losses[losses > ruinous].min(initial=np.inf)) + 1j * factors,
            return_inverse=True,
        )
        losses, factors, masses = pairs.real, pairs.imag, np.bincount(which, masses)
    unit, largest = float(abs(losses).max()), float(factors.max())
    top = losses.max() * largest / (1 - largest) if largest < 1 else math.inf
    values, chances, work = np.zeros(1), np.ones(1), 0
    while 0 < periods < math.inf and (work := work + len(values) * len(masses)) < 10 * _MOST_OUTCOMES:
        if len(values) > 1 and len(values) * len(masses) > _MOST_OUTCOMES:
            break
        outcomes, periods = (np.maximum(values[:, None] + losses, 0) * factors).ravel(), periods - 1
        order = np.argsort(outcomes, kind="stable")
        outcomes, chances = outcomes[order], np.outer(chances, masses).ravel()[order]
        first = np.flatnonzero(np.diff(outcomes, prepend=-np.inf) > _SAME * (unit + outcomes))
        values, chances = outcomes[first], np.add.reduceat(chances, first)
        values, chances = values[chances > 0], chances[chances > 0]
    if periods == 0:
        return (tail := _beyond(values, chances, x)), 1e-12 * tail

    endless = periods == math.inf
    if endless:
        # By then the start is forgotten.
        periods = math.ceil(math.log(1e-7 * unit / (top + unit)) / math.log(largest))
    else:
        # From higher still, no run of gains and small factors leads back to the levels.
        back = (x.max() + periods * unit) * min(float(factors.min()), 1) ** -min(periods, _FEW_PERIODS)
        top = min(
            top, max(values[-1] + periods * unit, unit) * max(largest, 1) ** min(periods, _FEW_PERIODS), back
        )
    count = max(int(min(_MOST_OUTCOMES, _MOST_WORK / periods) / len(masses)), 100)
    reach = max(x.max(), unit)
    grid = _grid(reach, top * (1 + 1e-9), common_span(losses, count // 8), count)
    outcomes, bounds = np.maximum(grid[:, None] + losses, 0) * factors, []
    for shift, slack in (1, 1 + _SAME), (0, 1 - _SAME):
        rows, starts = (
            np.searchsorted(grid, v * slack + shift * 1e-300) - shift for v in (outcomes.ravel(), values)
        )
        rows = np.where(np.isinf(outcomes.ravel()), len(grid) - 1, rows)
        step = sparse.csc_array(
            (np.tile(masses, len(grid)), rows, len(masses) * np.arange(len(grid) + 1)), shape=(len(grid),) * 2
        )
        law = np.bincount(starts, chances, len(grid))
        if endless and not shift:
            # Rounding up must not push the largest value off the grid.
            step.indices[step.indices == len(grid) - 1] = len(grid) - 2
            law = np.eye(1, len(grid), len(grid) - 2)[0]
        for _ in range(int(periods)):
            law = step @ law
        bounds.append(_beyond(grid, law, x))
    value, error = (bounds[0] + bounds[1]) / 2, (bounds[1] - bounds[0]) / 2 + 1e-12 * bounds[1]
    if (error <= _RTOL * value).all() or len(masses) < _MANY:
        return value, error
    coarse, fine = (
        _shared(losses, factors, masses, values, chances, periods, x, _grid(reach, top, None, points)[:-1])
        for points in (count // 3, count)
    )
    # The error is mostly of the order of the spacing squared.
    fine, doubt = fine + (fine - coarse) / 8, abs(fine - coarse) / 3 + _RTOL * fine
    better = (doubt < error) & (abs(fine - value) < error)
    return np.where(better, fine, value), np.where(better, doubt, error)


def _shared(
    losses: Array,
    factors: Array,
    masses: Array,
    values: Array,
    chances: Array,
    periods: float,
    x: Array,
    grid: Array,
) -> Array:
    """The tail if each value of V is shared between two points, so that it keeps its mean. The last period is exact."""

    def sharing(v: Array, weights: Array, columns: int) -> sparse.csc_array:
        spot = np.interp(v, grid, np.arange(len(grid))).ravel()
        rows = spot.astype(int).clip(max=len(grid) - 2)
        entries = weights.reshape(-1, 1) * np.c_[rows + 1 - spot, spot - rows]
        starts = entries.size // columns * np.arange(columns + 1)
        return sparse.csc_array(
            (entries.ravel(), np.c_[rows, rows + 1].ravel(), starts), shape=(len(grid), columns)
        )

    step = sharing(np.maximum(grid[:, None] + losses, 0) * factors, np.tile(masses, len(grid)), len(grid))
    law = sharing(values, chances, 1) @ np.ones(1)
    for _ in range(int(periods) - 1):
        law = step @ law
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = np.nan_to_num(x[:, None] / factors * (1 + _SAME), nan=np.inf) - losses
    beyond = np.cumsum(law[:0:-1])[::-1]
    return np.where(needed < 0, 1, np.interp(needed, (grid[:-1] + grid[1:]) / 2, beyond)) @ masses


def _grid(reach: float, top: float, span: float | None, count: int) -> Array:
    """Even up to twice the `reach`, where it holds the multiples of the `span`, and then geometric. It ends at infinity."""
    growth = math.log(max(top / (2 * reach), 1))
    step = min(2 * reach, top) * (1 + growth) / count
    step = span / math.floor(span / step) if span and span > step else step
    even = step * np.arange(math.ceil(min(2 * reach, top) / step) + 1)
    return np.r_[even, even[-1] * np.exp(np.arange(1, growth * len(even) + 1) / len(even)), np.inf]


def _beyond(values: Array, chances: Array, x: Array) -> Array:
    return np.append(np.cumsum(chances[::-1])[::-1], 0)[np.searchsorted(values, x, side="right")]
