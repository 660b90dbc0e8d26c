"""The law of V_n = (V_(n-1) + X)+ Y from V_0 = 0, for a pair (X, Y) with finitely many values.

The values of V are listed for as long as they are few, as they stay on a lattice. After that, V is rounded
down to a fine grid, and also up. The recursion is increasing in V, so the two bracket the truth.
"""

import math

import numpy as np
from scipy import sparse

from ruinlib.errors import Array
from ruinlib.numerics.lattice import common_span

_MOST_OUTCOMES = 2 * 10**6  # of one period: values of V times those of the pair
_MOST_WORK = 6 * 10**8  # outcomes on the grid, over all periods
_FEW_PERIODS = 30
_SAME = 1e-12  # values this close, beside the largest X, differ only by rounding


def atom_tails(losses: Array, factors: Array, masses: Array, periods: float, x: Array) -> tuple[Array, Array]:
    """Lower and upper bounds on P(V > x) after `periods`. These may be endless only if all factors are below 1."""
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
        return (tail := _beyond(values, chances, x)), tail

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
    grid = _grid(max(x.max(), unit), top * (1 + 1e-9), common_span(losses, count // 8), count)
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
    return bounds[0], bounds[1]


def _grid(reach: float, top: float, span: float | None, count: int) -> Array:
    """Even up to twice the `reach`, where it holds the multiples of the `span`, and then geometric. It ends at infinity."""
    growth = math.log(max(top / (2 * reach), 1))
    step = min(2 * reach, top) * (1 + growth) / count
    step = span / math.floor(span / step) if span and span > step else step
    even = step * np.arange(math.ceil(min(2 * reach, top) / step) + 1)
    return np.r_[even, even[-1] * np.exp(np.arange(1, growth * len(even) + 1) / len(even)), np.inf]


def _beyond(values: Array, chances: Array, x: Array) -> Array:
    return np.append(np.cumsum(chances[::-1])[::-1], 0)[np.searchsorted(values, x, side="right")]
