"""T(u) = P(peak > u) + E[T(u - loss); peak <= u], for a pair (peak, loss) with finitely many values.

T is then a staircase. If all values lie on a lattice of a workable size, it is solved there exactly.
Otherwise each loss is shared between two points of a finer and finer grid, so that it keeps its mean, and
the first periods are followed exactly.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import fft, sparse, special
from scipy.sparse import linalg

from ruinlib.errors import Array
from ruinlib.numerics.lattice import common_span
from ruinlib.numerics.quadrature import Function

_MOST_ENTRIES, _MOST_POINTS, _MOST_WORK = 12 * 10**6, 2**19, 10**8  # the last is of points times periods
_FIRST_POINTS, _RTOL = 2**14, 5e-5
_MOST_PERIODS, _MOST_OUTCOMES = 100, 6 * 10**5  # that are followed exactly
_MOST_ROUNDS = 3
_FEW = 40  # distinct losses. More are summed by Fourier transforms
_OUTWEIGHED = 5.0  # the log of the largest tilted chance of ruin
_EARLY = 25  # periods
_LOOKS = np.arange(-4.0, 5, 2)
DEPTH = 20.0  # the grid goes on until T has fallen by exp(-DEPTH)

Outcomes = tuple[Array, Array, Array]  # peaks, losses and their probabilities
Paths = tuple[np.ndarray, Array, Array]  # the level from which each began, its capital, and its probability


def walk_tail(
    peaks: Array, losses: Array, masses: Array, root: float | None, x: Array, periods: float = math.inf
) -> tuple[Array, Array]:
    """T at the ascending x, and its error.

    For ever, it decays far out at the rate `root`; with no root it is 0 there.
    """
    value, error = _tail_within(peaks, losses, masses, root, x, periods)
    if root and periods == math.inf and (error > _RTOL * value).any():
        # Far below Lundberg's bound T drowns in rounding. But then ruin comes early, if at all.
        early, doubt = _tail_within(peaks, losses, masses, root, x, _EARLY)
        tilts = root * np.linspace(0.05, 0.95, 19)[:, None]
        of_peak, of_loss = (special.logsumexp(tilts * v, 1, masses, keepdims=True) for v in (peaks, losses))
        late = (of_peak + _EARLY * of_loss - np.log(-np.expm1(np.minimum(of_loss, -1e-300))) - tilts * x).min(
            axis=0
        )
        doubt = doubt + np.exp(np.minimum(late, 0))
        return np.where(doubt < error, early, value), np.minimum(doubt, error)
    return value, error


def _tail_within(
    peaks: Array, losses: Array, masses: Array, root: float | None, x: Array, periods: float
) -> tuple[Array, Array]:
    # Below this, a capital is either never reached or sure to be ruined.
    start, highest = min(max(peaks.min(), (peaks - losses).min()), x[0]), peaks.max()
    end = highest + (min(max(x[-1] - highest, 0) + DEPTH / root, 650 / root) if root else 0)
    if periods < math.inf:
        # No path climbs above the first of these, and none is ruined from above the second.
        reach = min(x[-1] + periods * max(-losses.min(), 0), highest + periods * max(losses.max(), 0))
        end, root = (
            min(end, reach) if root and periods > _MOST_PERIODS else max(reach, start + 1e-9 * abs(start)),
            None,
        )
    # Of many losses, only those that ruin without using up the capital take entries of their own.
    kinds = len(np.unique(losses))
    entries = kinds if kinds <= _FEW else np.maximum(peaks - losses - start, 0).sum() / (end - start) + 1
    most = int(
        min(
            _MOST_ENTRIES / entries,
            _MOST_POINTS,
            max(_MOST_WORK / periods, 2**12) if periods < math.inf else math.inf,
        )
    )
    span = common_span(np.r_[peaks, losses], min(most, 10**5))
    if span and (end - start) / span < most:
        origin = math.floor(start / span - 1) * span
        values, error = on_grid(
            np.round((peaks - origin) / span),
            np.round(losses / span),
            masses,
            (root or 0) * span,
            (end - origin) / span,
            periods,
        )
        cell = np.minimum((x - origin) / span + 1e-9, len(values)).astype(int)
        return np.append(values, 0)[cell], np.append(error, 0)[cell]

    outcomes = peaks, losses, masses
    ruined, paths, periods = _first_periods(outcomes, x, periods)
    if periods <= 1:
        (owners, capital, chances), order = paths, np.argsort(peaks)
        last = np.append(np.cumsum(masses[order][::-1])[::-1], 0)[
            np.searchsorted(peaks[order], capital, side="right")
        ]
        return (value := ruined + periods * np.bincount(owners, chances * last, len(x))), 1e-12 * value
    found, cells = [], min(_FIRST_POINTS, most // 4)
    # A shared loss may take the capital a cell lower than it could really go.
    start = max(start - 8 * (end - start) / cells, min(peaks.min(), start))
    while True:
        step = (end - start) / cells + 1e-300
        solved = partial(
            on_grid, (peaks - start) / step, losses / step, masses, (root or 0) * step, cells, shared=True
        )
        value, doubt, own = _read(cache(solved), start, step, outcomes, paths, periods, len(x))
        found.append(ruined + value)
        doubt += np.ptp(found[-2:], axis=0) + 1e-6 * found[-1]
        if len(found) > 1 and ((doubt <= _RTOL * found[-1] + own).all() or cells == most):
            return found[-1], doubt + own
        cells = min(int(2.9 * cells), most)


def _read(
    solved: Callable[[float], tuple[Array, Array]],
    start: float,
    step: float,
    outcomes: Outcomes,
    paths: Paths,
    periods: float,
    levels: int,
) -> tuple[Array, Array, Array]:
    """Ruin of the paths by level, its doubt, and the grid's own error.

    A step of T within a few cells of a capital may be on either side of it. Many such doubts partly cancel. If they are
    still too large, the most doubtful paths are followed for another period.
    """
    totals = np.zeros((len(_LOOKS) + 1, levels))  # ruin, the grid's error, the squared bends, and each bend
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        (values, error), (owners, capital, chances) = solved(periods), paths
        spots, points = (capital - start) / step + _LOOKS[:, None], np.arange(len(values))
        later = chances * np.interp(spots, points, values, left=1, right=0)
        bends = np.diff(later, 2, axis=0)
        rows = np.vstack(
            [
                later[2],
                chances * np.interp(spots[2], points, error, right=0),
                abs(bends).max(axis=0) ** 2,
                bends,
            ]
        )
        totals += [np.bincount(owners, row, levels) for row in rows]
        doubt = (abs(totals[3:]).max(axis=0) + np.sqrt(totals[2].clip(0))) / 2
        if not rounds_left or periods < 2 or (doubt <= _RTOL / 2 * totals[0]).all():
            break
        worst = np.argsort(np.sqrt(rows[2]) / (totals[0] + 1e-300)[owners])[
            -(_MOST_OUTCOMES // 4 // len(outcomes[0])) :
        ]
        totals -= [np.bincount(owners[worst], row[worst], levels) for row in rows]
        ruined, paths = _one_period(outcomes, (owners[worst], capital[worst], chances[worst]), levels)
        totals[0] += ruined
        periods -= 1
    return totals[0], doubt, totals[1]


def _one_period(outcomes: Outcomes, paths: Paths, levels: int) -> tuple[Array, Paths]:
    """Ruin in it by level, and the paths that go on."""
    (peaks, losses, masses), (owners, capital, chances) = outcomes, paths
    survive = peaks <= capital[:, None]
    row, pair = np.nonzero(survive)
    states, which = np.unique(capital[row] - losses[pair] + 1j * owners[row], return_inverse=True)
    return np.bincount(owners, chances * (~survive @ masses), levels), (
        states.imag.astype(int),
        states.real,
        np.bincount(which, chances[row] * masses[pair]),
    )


def _first_periods(outcomes: Outcomes, x: Array, periods: float) -> tuple[Array, Paths, float]:
    """Ruin within as many periods as can be listed. Then the paths and the periods that are left."""
    paths, ruined = (np.arange(len(x)), x, np.ones(len(x))), np.zeros(len(x))
    for _ in range(_MOST_PERIODS):
        more, paths = _one_period(outcomes, paths, len(x))
        ruined, periods = ruined + more, periods - 1
        if periods <= 1 or not 0 < len(paths[0]) * len(outcomes[0]) < _MOST_OUTCOMES:
            break
    return ruined, paths, periods


def on_grid(
    peaks: Array, losses: Array, masses: Array, rate: float, end: float, periods: float, shared: bool = False
) -> tuple[Array, Array]:
    """T at 0, 1, ..., `end`, and its error. A `shared` point stands for all of the cell around it."""
    points = np.arange(int(end) + 2)
    banded = len(points) * np.ptp(np.r_[losses, 0]) ** 2 < 1e9
    moves, kind = np.unique(losses, return_inverse=True)
    if len(moves) > _FEW or (periods == math.inf and not banded):
        return _by_convolution(peaks, losses, masses, rate, len(points), periods, shared)
    sizes = np.exp(-rate * np.maximum(points - peaks.max(), 0))
    ruin = np.transpose(
        [_ruin(peaks[kind == k], masses[kind == k], len(points), shared) for k in range(len(moves))]
    )
    known, survive = ruin.sum(axis=1), np.maximum(np.bincount(kind, masses) - ruin, 0)
    matrix, whole = sparse.eye_array(len(points), format="csr"), np.floor(moves).astype(int)
    for shift, share in (0, 1 - (moves - whole)), (1, moves - whole):
        targets, weights = points[:, None] - whole - shift, survive * share
        known += (weights * (targets < 0)).sum(axis=1)
        row, pair = np.nonzero((targets >= 0) & (targets < len(points)) & (weights > 0))
        scaled = weights[row, pair] * sizes[targets[row, pair]] / sizes[row]
        matrix = matrix - sparse.csr_array((scaled, (row, targets[row, pair])), shape=matrix.shape)
    known /= sizes
    if periods < math.inf:
        values, onward = ruin.sum(axis=1), sparse.eye_array(len(points), format="csr") - matrix
        for _ in range(int(periods) - 1):
            values = known + onward @ values
        return values, 1e-11 * values
    values = linalg.spsolve(matrix.tocsc(), known, permc_spec="NATURAL") * sizes
    return values, 1e-8 * values


def _last_ruined(peaks: Array, shared: bool) -> tuple[np.ndarray, Array]:
    """Each peak ruins the points below the first of these, and the second as a share of that one."""
    safe = np.floor(peaks + 0.5 * shared).astype(int)
    return safe, (peaks + 0.5 - safe) * shared


def _ruin(peaks: Array, masses: Array, size: int, shared: bool) -> Array:
    """The mass of the peaks that ruin each of so many points."""
    safe, share = _last_ruined(peaks, shared)
    inside, above = (safe >= 0) & (safe < size), np.bincount(safe.clip(0, size), masses, size + 1)[:0:-1]
    return np.cumsum(above)[::-1] + np.bincount(safe[inside], (masses * share)[inside], size)


def _by_convolution(
    peaks: Array, losses: Array, masses: Array, rate: float, size: int, periods: float, shared: bool
) -> tuple[Array, Array]:
    """The same, as a convolution with all losses, less the outcomes whose peak has ruined the capital first."""
    whole = np.floor(losses).astype(int)
    moves, weights, peaks = (
        np.r_[whole, whole + 1],
        np.r_[1 + whole - losses, losses - whole] * np.tile(masses, 2),
        np.tile(peaks, 2),
    )
    (safe, share), ruin = _last_ruined(peaks, shared), _ruin(peaks, weights, size, shared)
    if periods == math.inf:
        # No tilt may outrun the peaks, or the floats.
        alive = np.flatnonzero(ruin[1:]) + 1
        rate = min(rate, ((_OUTWEIGHED - np.log(ruin[alive])) / alive).min(initial=math.inf))
        if (reach := int(700 / max(rate, 1e-300))) + 1 < size:
            values, error = _by_convolution(
                peaks[: len(masses)], losses, masses, rate, reach + 1, periods, shared
            )
            return np.pad(values, (0, size - len(values))), np.pad(error, (0, size - len(values)))
    outcome, rows = _runs(np.maximum(moves, 0), np.minimum(safe + 1, size))
    lost, columns = (
        weights[outcome] * np.where(rows == safe[outcome], share[outcome], 1),
        rows - moves[outcome],
    )
    forestalled = sparse.csr_array(
        (lost * (columns < size), (rows, columns.clip(max=size - 1))), (size, size)
    )
    outcome, rows = _runs(np.maximum(safe, 0), np.minimum(moves, size))
    sunk = np.bincount(rows, weights[outcome] * np.where(rows == safe[outcome], 1 - share[outcome], 1), size)
    near = abs(moves) < size
    length = fft.next_fast_len(size + abs(moves[near]).max(initial=0) + 1, real=True)

    def tilted(rate: float) -> tuple[Array, np.ndarray, Function]:
        sizes = np.exp(-rate * np.arange(size))
        spectrum = fft.rfft(
            np.bincount(moves[near] % length, weights[near] * np.exp(rate * moves[near]), length)
        )
        return (
            sizes,
            spectrum,
            lambda v: (
                fft.irfft(fft.rfft(v, length) * spectrum, length)[:size] - forestalled @ (v * sizes) / sizes
            ),
        )

    if periods < math.inf:
        values, noise = np.zeros(size), np.full(size, math.inf)
        # Each tilt shows some more powers of ten.
        while rate * size < 600 and (lost_at := np.flatnonzero(noise > 1e-8 * values)).size:
            sizes, _, onward = tilted(rate)
            scaled, largest = ruin / sizes, 0.0
            for _ in range(int(periods) - 1):
                scaled, largest = (ruin + sunk) / sizes + onward(scaled), max(largest, scaled.max())
            better = (doubt := 1e-16 * periods * largest * sizes) < noise
            values[better], noise[better] = (scaled * sizes)[better], doubt[better]
            if not better[lost_at].any() or rate * size > 200:
                break
            rate = 2 * rate + 15 / max(int(np.argmax(noise > 1e-8 * values)), 1)
        return np.maximum(values, 0), noise
    sizes, spectrum, onward = tilted(rate)
    system = linalg.LinearOperator((size, size), lambda v: v - onward(v), dtype=float)
    # Without its ends, the system is undone by a division.
    nearly = linalg.LinearOperator(
        (size, size),
        lambda v: fft.irfft(fft.rfft(v, length) / (1.001 - spectrum), length)[:size],
        dtype=float,
    )
    values, _ = linalg.gmres(
        system, known := (ruin + sunk) / sizes, rtol=1e-11, restart=50, maxiter=6, M=nearly
    )
    steps = 1 + (size + 1 / (rate or 1)) / abs(masses @ losses)
    return values * sizes, (1e-8 * abs(values) + steps * abs(system @ values - known).max()) * sizes


def _runs(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each whole number from each start to just before its stop, with the number of its run."""
    lengths = np.maximum(stops - starts, 0)
    run = np.repeat(np.arange(len(starts)), lengths)
    return run, starts[run] + np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]
