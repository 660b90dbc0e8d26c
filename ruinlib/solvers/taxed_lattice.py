"""What a tax on new records adds to ruin within a horizon that holds few claims, whose law has atoms.

The equation of `carried_forward.py` has the solution

    D(u) = -tax p (the integral over v > u of (W(u) / W(v)) ** p dT(v)),    p = 1 / (1 - tax).

Atoms leave kinks in time that a few hundred Laplace rates cannot resolve. With claims on a lattice, and one step of
time earning one step of it, T and W are power series in the delay z of one step, and every term can be had.
"""

import math

import numpy as np
from scipy import fft

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array
from ruinlib.numerics.lattice import STENCIL, stencil
from ruinlib.solvers.seal import best_tilt

_RTOL = 5e-5
_MOST_CLAIMS, _MOST_STEPS, _MOST_VALUES = 60, 2048, 3e7  # the last is of steps times points
_DAMPING = 22.0  # over twice the horizon


def taxed_on_lattice(
    tax: float, claims: Distribution, count: float, income: float, x: Array
) -> tuple[Array, Array]:
    """D and its error, while `count` claims are expected and `income` is earned. Out of reach, the error is infinite."""
    value, error = np.zeros_like(x), np.full_like(x, math.inf)
    steps, found = 32 * math.ceil(1 + count / 8), []
    if not len(claims.atoms[0]) or count > _MOST_CLAIMS:
        return value, error
    waiting = np.ones(len(x), bool)
    while steps <= _MOST_STEPS and (waiting := waiting & (steps**2 * (1 + x / income) < _MOST_VALUES)).any():
        found.append(np.zeros((2, len(x))))
        found[-1][:, waiting] = _added(tax, claims, count, income / steps, steps, x[waiting])
        if len(found) > 2:
            (untaxed, fine), (_, coarse), (_, coarser) = found[:-4:-1]
            # The error is of the order of the step squared, but for the kinks, which fall anywhere in a cell.
            best, before = fine + (fine - coarse) / 3, coarse + (coarse - coarser) / 3
            doubt = np.maximum(abs(best - before), abs(fine - coarse) / 3) + _RTOL / 10 * abs(untaxed + best)
            value[waiting], error[waiting] = best[waiting], doubt[waiting]
            waiting &= doubt > _RTOL * (untaxed + best)
        steps *= 2
    return value, error


def _added(
    tax: float, claims: Distribution, count: float, step: float, steps: int, x: Array
) -> tuple[Array, Array]:
    """Ruin without tax, and D."""
    untaxed, totals = _untaxed(claims, count / steps, step, steps, x[-1] / step)
    length = 2 * fft.next_fast_len(steps + 1, real=True)
    log_z = -(_DAMPING + 2j * np.pi * np.arange(length // 2 + 1)) / length

    def series(coefficients: Array) -> np.ndarray:
        return fft.rfft(coefficients * np.exp(-_DAMPING / length * np.arange(coefficients.shape[-1])), length)

    # By Kendall's identity: the time to climb one step, less the one step that it must take.
    log_climb = np.log(series(np.diagonal(totals, -1) / np.arange(1, steps + 1)))
    # Visits to k steps below the start. W(k) is what these leave of the visits to the start, over climb ** k.
    visits = series(np.array([np.pad(np.diagonal(totals, k), (0, k)) for k in range(steps + 1)]))
    log_w = np.log1p(-np.exp(np.outer(np.arange(1, steps + 1), log_climb + log_z)) * visits[1:] / visits[0])
    log_w = np.r_[[log_w[0] + math.log(totals[1, 0]) - log_climb], log_w, [0 * log_z]]

    power, found = 1 / (1 - tax), []
    for start, near, shares in zip(x / step, *stencil(x / step), strict=True):
        records = np.arange(math.floor(start) + 1, start + steps / power + 2, dtype=int)
        gains = np.r_[0, records - start]
        ruin = np.c_[untaxed[:, near] @ shares, untaxed[:, records]].T
        logs = np.r_[
            [shares @ log_w.take(near, axis=0, mode="clip")], log_w.take(records, axis=0, mode="clip")
        ]
        falls = np.pad(-np.diff(ruin, axis=0), [(1, 1), (0, 0)])
        whole, part = np.divmod(power * gains[:, None], 1)
        reached = np.exp(power * (logs[0] - logs + gains[:, None] * log_climb) + whole * log_z)
        terms = reached * (1 + part * np.expm1(log_z)) * series((falls[1:] + falls[:-1]) / 2)
        added = fft.irfft(terms.sum(axis=0), length)[steps] * math.exp(_DAMPING * steps / length)
        found.append((ruin[0, -1], tax * power * added))
    return np.transpose(found)[0], np.transpose(found)[1]


def _untaxed(claims: Distribution, rate: float, step: float, steps: int, top: float) -> tuple[Array, Array]:
    """By time and lattice point: ruin without tax, and the law of the claims' total. `rate` is per step."""
    size = math.ceil(top) + steps + STENCIL + 2
    cuts = step * np.arange(0, size + 4, 4)
    sizes, masses = claims.measure.rule(cuts, high=cuts[-1])
    # Shared out with signed weights, so that a claim keeps its first moments.
    cells, shares = stencil(sizes / step)
    masses = np.bincount(cells.ravel(), (masses[:, None] * shares).ravel(), size + 1)
    beyond = float(claims.sf(cuts[-1])) + np.cumsum(masses[::-1])[::-1][1 : size + 1]
    tilt = best_tilt(rate * steps * np.maximum(beyond, 0), steps, top)
    length, lift = fft.next_fast_len(2 * size, real=True), np.exp(min(tilt, 600 / size) * np.arange(size))

    def convolved(values: Array, spectrum: np.ndarray) -> Array:
        return fft.irfft(fft.rfft(values * lift, length) * spectrum, length)[..., :size] / lift

    # The law and the tail of one step's total, over the number of its claims.
    one_claim, term = fft.rfft(masses[:size] * lift, length), np.eye(2, size) * [[1], [0]]
    total, number, chance = np.zeros((2, size)), 0, math.exp(-rate)
    while chance > 1e-30:
        total, number = total + chance * term, number + 1
        term, chance = convolved(term, one_claim) + np.outer([0, 1], beyond), chance * rate / number
    one_step, ruin = fft.rfft(total[0] * lift, length), np.zeros((steps + 1, size))
    totals, near = np.eye(steps + 1) * np.eye(steps + 1, 1), fft.rfft(total[0, : steps + 1], 4 * steps)
    for n in range(steps):
        ruin[n + 1] = total[1] + convolved(np.append(ruin[n, 1:], ruin[n, -1]), one_step)
        totals[n + 1] = fft.irfft(fft.rfft(totals[n], 4 * steps) * near)[: steps + 1]
    return ruin, totals
