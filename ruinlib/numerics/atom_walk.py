"""T(u) = P(peak > u) + E[T(u - loss); peak <= u], for a pair (peak, loss) with finitely many values.

T is then a staircase. If all values lie on a lattice of a workable size, it is solved there exactly.
Otherwise each loss is shared between two points of a finer and finer grid, so that it keeps its mean, and
the first periods are followed exactly.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ruinlib.errors import Array
from ruinlib.numerics.lattice import common_span

_MOST_ENTRIES, _MOST_POINTS = 3 * 10**6, 2**16
_MOST_PERIODS, _MOST_OUTCOMES = 100, 2 * 10**5  # that are followed exactly
_LOOKS = np.arange(-8.0, 9, 4)
_DEPTH = 22.0  # the grid goes on until T has fallen by exp(-_DEPTH)


def walk_tail(
    peaks: Array, losses: Array, masses: Array, root: float | None, x: Array, periods: float = math.inf
) -> tuple[Array, Array]:
    """T at the ascending x, and its error.

    For ever, it decays far out at the rate `root`; with no root it is 0 there.
    """
    start, highest = min(peaks.min(), x[0]), peaks.max()
    end = highest + (min(max(x[-1] - highest, 0) + _DEPTH / root, 650 / root) if root else 0)
    if periods < math.inf:
        # No path climbs above the first of these, and none is ruined from above the second.
        reach = min(x[-1] + periods * max(-losses.min(), 0), highest + periods * max(losses.max(), 0))
        end, root = (
            min(end, reach) if root and periods > _MOST_PERIODS else max(reach, start + 1e-9 * abs(start)),
            None,
        )
    most = min(_MOST_ENTRIES // len(masses), _MOST_POINTS)
    span = common_span(np.r_[peaks, losses], most)
    if span and (end - start) / span < most:
        origin = math.floor(start / span - 1) * span
        values, error = _on_grid(
            np.round((peaks - origin) / span),
            np.round(losses / span),
            masses,
            (root or 0) * span,
            (end - origin) / span,
            periods,
        )
        value = np.append(values, 0)[np.minimum((x - origin) / span + 1e-9, len(values)).astype(int)]
        return value, error * value

    ruined, owners, capital, chances, periods = _first_periods(peaks, losses, masses, x, periods)
    if not periods:
        return ruined, 1e-12 * ruined
    found = []
    for cells in most // 3, most // 2, most:
        step = (end - start) / cells + 1e-300
        values, error = _on_grid(
            (peaks - start) / step, losses / step, masses, (root or 0) * step, cells, periods, shared=True
        )
        spots = (capital - start) / step + _LOOKS[:, None]
        later = np.interp(spots, np.arange(len(values)), values, left=1, right=0)
        found.append(ruined + np.bincount(owners, chances * later[2], len(x)))
    # A step of T within a few cells of a capital may be on either side of it.
    bends = np.bincount(owners, chances * abs(np.diff(later, 2, axis=0)).max(axis=0), len(x))
    return found[-1], 2 * np.ptp(found, axis=0) + bends + (error + 1e-6) * found[-1]


def _first_periods(
    peaks: Array, losses: Array, masses: Array, x: Array, periods: float
) -> tuple[Array, np.ndarray, Array, Array, float]:
    """Ruin within as many periods as can be listed. Then the levels, capitals, chances and periods that are left."""
    owners, capital, ruined = np.arange(len(x)), x, np.zeros(len(x))
    chances: Array = np.ones(len(x))
    for _ in range(_MOST_PERIODS):
        survive = peaks <= capital[:, None]
        ruined += np.bincount(owners, chances * (~survive @ masses), len(x))
        if not (periods := periods - 1):
            break
        row, pair = np.nonzero(survive)
        states, which = np.unique(capital[row] - losses[pair] + 1j * owners[row], return_inverse=True)
        owners, capital, chances = (
            states.imag.astype(int),
            states.real,
            np.bincount(which, chances[row] * masses[pair]),
        )
        if not 0 < len(capital) * len(masses) < _MOST_OUTCOMES:
            break
    return ruined, owners, capital, chances, periods


def _on_grid(
    peaks: Array, losses: Array, masses: Array, rate: float, end: float, periods: float, shared: bool = False
) -> tuple[Array, float]:
    """T at 0, 1, ..., `end`, and its relative error. A `shared` point stands for all of the cell around it."""
    points = np.arange(int(end) + 2)
    sizes = np.exp(-rate * np.maximum(points - peaks.max(), 0))
    survive = np.clip(points[:, None] - peaks + 0.5, 0, 1) if shared else 1.0 * (points[:, None] >= peaks)
    known, matrix, whole = (
        (1 - survive) @ masses,
        sparse.eye_array(len(points), format="csr"),
        np.floor(losses).astype(int),
    )
    for shift, share in (0, 1 - (losses - whole)), (1, losses - whole):
        targets, weights = points[:, None] - whole - shift, survive * masses * share
        known += (weights * (targets < 0)).sum(axis=1)
        row, pair = np.nonzero((targets >= 0) & (targets < len(points)) & (weights > 0))
        scaled = weights[row, pair] * sizes[targets[row, pair]] / sizes[row]
        matrix = matrix - sparse.csr_array((scaled, (row, targets[row, pair])), shape=matrix.shape)
    known /= sizes
    if periods < math.inf:
        values, onward = (1 - survive) @ masses, sparse.eye_array(len(points), format="csr") - matrix
        for _ in range(int(periods) - 1):
            values = known + onward @ values
        return values, 1e-11
    if len(points) * np.ptp(np.r_[whole, 0]) ** 2 < 3e9:
        return linalg.spsolve(matrix.tocsc(), known, permc_spec="NATURAL") * sizes, 1e-8
    values, _ = linalg.gmres(matrix, known, rtol=1e-10, restart=60, maxiter=25)
    # A residual acts like a further chance of ruin, in each of about as many periods as it takes to be safe.
    steps = 1 + (len(points) + 1 / (rate or 1)) / abs(masses @ losses)
    return values * sizes, 1e-8 + float(steps * abs(matrix @ values - known).max() / values.max())
