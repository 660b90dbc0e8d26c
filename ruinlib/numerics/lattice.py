"""Compound Poisson laws on a lattice, by Fourier inversion along a tilted circle.

A plain FFT cannot see below 1e-16. Inverting on the circle of radius exp(theta), with theta near the
saddle point, lifts the wanted probability to the top of the range. That works for heavy tails too,
because jumps beyond the lattice are set aside first.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.polynomial import polynomial
from scipy import fft

from ruinlib.errors import Array
from ruinlib.numerics.quadrature import Function, gauss, lagrange

STENCIL = 6
DAMPING = 27.0  # what wraps round the circle is smaller by exp(-DAMPING)
MOST_POINTS = 2**20
_CACHED_ENTRIES = 2**15  # tables of this size stay in the processor's cache


def cell_averages(f: Function, step: float, count: int, mesh: Array) -> Array:
    """The mean of `f` on each of the cells (k step, (k + 1) step). `mesh` resolves `f`.

    For a tail function these are the tail of the lattice law with the same mean.
    """
    lattice = step * np.arange(count + 1)
    edges = np.union1d(lattice, mesh[(mesh > 0) & (mesh < lattice[-1])])
    y, weights = gauss(edges[:-1], edges[1:], 3)
    cell = np.searchsorted(lattice, edges[:-1], side="right") - 1
    return np.bincount(cell, (f(y) * weights).sum(axis=1), count) / np.diff(lattice)


def common_denominator(ratios: Array, largest: int) -> int | None:
    """The least whole number up to `largest` that makes every ratio whole, if there is one."""
    result = 1
    while (
        off := abs(ratios * result - np.round(ratios * result)) > 1e-13 * result * abs(ratios).max(initial=0)
    ).any():
        wider = math.lcm(result, Fraction(ratios[off][0]).limit_denominator(largest).denominator)
        if wider == result or wider > largest:
            return None
        result = wider
    return result


def common_span(points: Array, most_cells: int) -> float | None:
    """The greatest length of which all points are whole multiples, if the largest is at most `most_cells` of it."""
    largest = float(abs(points).max())
    cells = common_denominator(points / largest, most_cells) if largest else None
    return largest / cells if cells else None


def mid_cell(x: Array, span: float) -> Array:
    """Halfway along the step of a lattice law's tail that holds x, where a smoothed tail is right."""
    return (np.floor(x / span + 1e-9) + 0.5) * span


@dataclass(frozen=True)
class Circle:
    """The points z = exp(theta - i omega) at which a generating function is sampled."""

    theta: float
    size: int

    @classmethod
    def below(cls, theta: float, points: int, padding: int = 3, damping: float = DAMPING) -> "Circle":
        """A circle for `points` coefficients, far enough inside exp(theta) that little wraps round."""
        size = 2 * fft.next_fast_len(padding * points // 2 + 1, real=True)
        inner = theta - damping / size
        return cls(inner if abs(inner) * size > 1 else -1 / size, size)

    @property
    def log_z(self) -> np.ndarray:
        return self.theta - 2j * np.pi * np.arange(self.size // 2 + 1) / self.size

    def exponent(self, tails: Array) -> np.ndarray:
        """E z^X - 1 for the law with these tails, counting nothing for jumps beyond the last of them."""
        return np.expm1(self.log_z) * fft.rfft(_tilted(tails, self.theta), self.size) - tails[-1]

    def invert(self, spectrum: np.ndarray, k: np.ndarray, log_factor: float) -> tuple[Array, Array]:
        """Coefficients `k` of exp(log_factor) times a generating function, and their rounding noise."""
        untilt = np.exp(np.minimum(log_factor - self.theta * k, 700))
        return fft.irfft(spectrum, self.size)[k] * untilt, 1e-14 * abs(spectrum).mean() * untilt


def _tilted(tails: Array, theta: float) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp(np.log(np.maximum(tails - tails[-1], 0)) + theta * np.arange(len(tails)))


def real_exponent(tails: Array, theta: float) -> float:
    """`Circle.exponent` at the single point z = exp(theta)."""
    with np.errstate(over="ignore"):
        return math.expm1(min(theta, 700)) * float(_tilted(tails, theta).sum()) - float(tails[-1])


def _power_tables(
    logs: np.ndarray, count: int, start: int = 0
) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
    """exp(j logs) for start <= j < count, as coarse[j // side] * fine[j % side], in runs of j.

    Sums over j or over the terms are then matrix products. Terms that have died out are left out.
    """
    decay, ratios = logs.real - logs.real.max(), np.exp(logs)
    while start < count:
        stop = min(max(4 * start, 256), count)
        side = math.isqrt(stop - start - 1) + 1
        alive = np.flatnonzero(decay * start > -40)
        for terms in np.array_split(alive, len(alive) * side // _CACHED_ENTRIES + 1):
            fine = _geometric(1, ratios[terms], side + 1)
            coarse = _geometric(np.exp(start * logs[terms]) if start else 1, fine[-1], side)
            yield slice(start, stop), terms, coarse, fine[:-1]
        start = stop


def _geometric(first: np.ndarray | float, ratios: np.ndarray, count: int) -> np.ndarray:
    table = np.empty((count, len(ratios)), complex)
    table[0] = first
    for row in range(1, count):
        np.multiply(table[row - 1], ratios, out=table[row])
    return table


def sum_over_terms(logs: np.ndarray, weights: np.ndarray, count: int, start: int = 0) -> Array:
    """The real part of the sum of weights * exp(j logs), for each j < count. Before `start` it is left 0."""
    result = np.zeros(count)
    for run, terms, coarse, fine in _power_tables(logs, count, start):
        # The real part of a product is a dot product with the conjugate, for half the work.
        sums = (coarse * weights[terms]).conj().view(float) @ fine.view(float).T
        result[run] += sums.ravel()[: run.stop - run.start]
    return result


def sum_over_powers(logs: np.ndarray, weights: Array) -> np.ndarray:
    """The sum over j of weights[j] * exp(j logs), for each of `logs`."""
    result = np.zeros_like(logs)
    for run, terms, coarse, fine in _power_tables(logs, len(weights)):
        square = np.zeros(len(fine) ** 2)
        square[: run.stop - run.start] = weights[run]
        inner = (square.reshape(len(fine), -1) @ fine.view(float)).view(complex)
        result[terms] += (coarse * inner).sum(axis=0)
    return result


def stencil(position: Array) -> tuple[np.ndarray, Array]:
    """Lattice points from 0 up around each position, and the weights that interpolate there."""
    first = np.maximum(np.floor(position).astype(int) - STENCIL // 2 + 1, 0)
    return first[:, None] + np.arange(STENCIL), lagrange(np.arange(STENCIL, dtype=float), position - first)


Levels = Callable[[Array], Iterator[tuple[Array, Array]]]


def richardson(coarse: Array, fine: Array) -> Array:
    """Remove an error of order step squared. Far out in a tail it sits in the exponent."""
    both = (coarse > 0) & (fine > 0)
    return np.where(both, fine * np.cbrt(fine / np.where(both, coarse, 1)), fine)


def extrapolate(
    levels: Levels, x: Array, rtol: float, atol: float = 1e-300, erratic: bool = False
) -> tuple[Array, Array]:
    """Values at `x` as the lattice step goes to 0, with an estimate of their errors.

    ``levels(group)`` yields values and their noise as the step halves, with an error of order step
    squared. It is tuned to the last of the ascending points in `group`, and marks with infinite noise
    those that it does not serve; they get a turn of their own. If the errors are `erratic`, one change may be small
    by chance, and is held against the one before.
    """
    value, error = np.zeros_like(x), np.full_like(x, np.inf)
    waiting = np.argsort(x)
    while len(waiting):
        plain: list[Array] = []
        improved: list[Array] = []
        served = np.ones(len(waiting), bool)
        for values, noise in levels(x[waiting]):
            plain.append(values)
            # If rounding spoils even the last point, a turn of its own would not help one that fares no worse.
            allowed = max(rtol / 10, 30 * noise[-1] / (abs(values[-1]) + 1e-300))
            served[:-1] &= (noise <= min(allowed, 1e6) * abs(values) + atol)[:-1]
            if len(plain) > 1:
                improved.append(richardson(*plain[-2:]))
            if len(improved) < 2:
                continue
            best, change = improved[-1], abs(improved[-1] - improved[-2])
            if erratic:
                before = improved[-2] - (improved[-3] if len(improved) > 2 else plain[-2])
                change = np.maximum(change, abs(before) / (16 if len(improved) > 2 else 400))
            if len(improved) > 2:
                # Changes that shrink sixteenfold show an error of order step ** 4, which can go too.
                shrinking = (improved[-2] - improved[-3]) * np.sign(best - improved[-2]) / (change + 1e-308)
                regular = (shrinking > 12) & (shrinking < 20)
                best = best + regular * (best - improved[-2]) / 15
                change = change / np.where(regular, 30, 1)
            value[waiting], error[waiting] = best, change + 2 * noise
            if (change <= rtol * abs(best) + 2 * noise + atol)[served].all():
                break
        waiting = waiting[~served]
    return value, error


def panjer(rates: Array, contagion: float = 0) -> Array:
    """The law of a sum in which jumps of size k come at rates[k], as far as floats can hold it.

    With `contagion`, each jump so far raises all rates by that share, which makes their number negative binomial.
    """
    weighted: Array = (np.arange(len(rates)) * rates)[:0:-1]
    longest, mean, catching = len(weighted), weighted.sum(), contagion * rates[:0:-1]
    weighted = weighted * (1 - contagion)
    # The start exp(-total rate) may underflow, so begin at 1 and normalise at the end.
    masses, peak, k = np.zeros(4 * longest + 64), 1.0, 0
    masses[longest] = 1
    while k < mean or k % longest or masses[k + 1 : k + longest + 1].max() > 1e-305 * peak:
        k += 1
        if k + longest == len(masses):
            masses = np.r_[masses, np.zeros_like(masses)]
        terms = weighted + k * catching if contagion else weighted
        masses[k + longest] = latest = float(terms @ masses[k : k + longest]) / k
        if (peak := max(peak, latest)) > 1e200:
            masses, peak = masses / peak, 1.0
    return masses[longest : k + longest + 1] / masses.sum()


def splines(y: Array, order: int) -> tuple[np.ndarray, Array]:
    """The cell of each point, and the values there of the cardinal B-splines that do not vanish on it."""
    cell = np.floor(y).astype(np.intp)
    rising, falling = (polynomial.polyvander(t, order - 1).T for t in (y - cell, 1 - (y - cell)))
    return cell, _spline_pieces(order) @ (rising * falling[::-1])


@cache
def _spline_pieces(order: int) -> Array:
    """Those splines as sums of t ** j * (1 - t) ** (order - 1 - j). No coefficient is negative, so nothing cancels."""
    pieces = np.ones((1, 1))
    for degree in range(1, order):
        padded = np.pad(pieces, [(1, 1), (0, 0)]) / degree
        pieces = np.array(
            [
                np.convolve(padded[k], [degree - k, degree - k + 1]) + np.convolve(padded[k + 1], [k + 1, k])
                for k in range(degree + 1)
            ]
        )
    return pieces
