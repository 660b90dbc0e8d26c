"""The law of a random sum, by Fourier inversion along a tilted line, one window of values at a time.

The transform is exact at low frequencies, and a filter takes out the rest. So the result is the true one
under a smoothing that leaves polynomials of degree 7 as they are, and the step has to resolve only the sum,
however many terms it has. Jumps beyond a window are set aside first, which makes any tail light enough to tilt.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ruinlib.errors import Array
from ruinlib.numerics.counts import Count
from ruinlib.numerics.lattice import Circle, splines, stencil
from ruinlib.numerics.quadrature import Function, gauss
from ruinlib.numerics.roots import convex_minimum

_ORDER = 8  # of the splines that spread the jumps over the lattice
_FILTER_REACH = 128  # steps, beyond which the filter's kernel is below rounding
_NARROW = 8.0  # a window across which the tilt changes by less than exp(_NARROW) gains nothing by halving
_UNDERFLOW = 1e-300


@dataclass(frozen=True)
class _Lattice:
    """The tilted tail and density at multiples of `step`. Each is its row, times exp(log_unit - theta * k)."""

    step: float
    theta: float
    log_unit: float
    first: int
    rows: Array
    noise: Array
    beyond: float

    def read(self, row: int, x: Array) -> tuple[Array, Array]:
        k, weights = stencil(x / self.step - self.first)
        untilt = np.exp(np.minimum(self.log_unit - self.theta * x / self.step, 600))
        value = (self.rows[row, k] * weights).sum(axis=1) * untilt
        return value + (0 if row else self.beyond), self.noise[row] * untilt


class SumOfSeveral:
    """The part of the sum that has at least two jumps which are not among the `listed` ones.

    Their number has the law `count`. `jumps` and `listed` give the mean numbers of them above a size, and
    ``mesh(end)`` resolves those. The `bulk` of the sum is its centre, its spread, and what it is all but never below.
    With `fixed`, which gives the numbers up to a size, there are exactly so many jumps, and it is the whole sum.
    """

    def __init__(
        self,
        count: Count,
        jumps: Function,
        listed: Function,
        mesh: Callable[[float], Array],
        bulk: tuple[float, float, float],
        rtol: float,
        most_cells: int,
        fixed: Function | None = None,
    ) -> None:
        self.count, self.fixed = count, fixed
        self.jumps, self.listed, self.mesh, self.rtol, self.most_cells = jumps, listed, mesh, rtol, most_cells
        self.centre, self.width, self.lowest = bulk
        self._rate, self._listed_rate = (float(f(np.zeros(1))[0]) for f in (jumps, listed))
        self._lattices: dict[tuple[float, float, int], _Lattice] = {}
        self._tilts: dict[tuple[float, float], tuple[float, float]] = {}

    def __call__(self, x: Array, kind: str, atol: Array) -> tuple[Array, Array]:
        """For the "pdf" the density, and else the probability on the far side of x from the centre. Also its error."""
        # A probability that will only be taken from 1 needs no digits of its own.
        atol = atol + 1e-16 * (kind == np.where(x > self.centre, "cdf", "sf"))
        result, octaves = np.zeros((2, len(x))), np.ceil(np.log2(x / self.centre))
        for octave in np.unique(octaves):
            top, own = self.centre * 2.0**octave, octaves == octave
            result[:, own] = self._in_window(x[own], atol[own], int(kind == "pdf"), top / 2, top)
        return result[0], result[1]

    def _in_window(self, x: Array, atol: Array, row: int, low: float, high: float) -> Array:
        """Halve the step until two agree. Points that drown in rounding get a narrower window, with its own tilt."""
        result, theta, middle = np.zeros((2, len(x))), self._tilt(low, high)[0], (low + high) / 2
        far = max(low - self.centre, 0) / (4 * _FILTER_REACH)
        cells = 2 ** math.ceil(math.log2(max(high / max(self.width / 16, far), 4 * _FILTER_REACH)))
        most = max(self.most_cells, 2 * cells)
        (bound, sure), unit = self._bound(x, low, high), 1 / self.width if row else 1
        negligible = (bound + sure) * unit <= atol + _UNDERFLOW * unit * (not sure)
        result[1, negligible] = np.minimum((bound + sure) * unit, atol)[negligible]
        halves, drowned, before = (
            [(x <= middle, low, middle), (x > middle, middle, high)],
            np.zeros(len(x), bool),
            None,
        )
        for half, *ends in halves if abs(theta) * (high - low) > 4 * _NARROW else []:
            # A narrower window's bound may show beforehand that a point would drown. Its neighbours go with it.
            if (half := half & ~negligible).any():
                most_value = np.minimum(np.add(*self._bound(x[half], *ends)), 1)
                drowned[half] = (1e-16 * max(self._rate, 1) * bound[half] > self.rtol * most_value).any()
        waiting = np.flatnonzero(~negligible & ~drowned)
        while len(waiting) and cells <= most:
            value, noise = self._lattice(low, high, cells).read(row, x[waiting])
            allowed = self.rtol * abs(value) + atol[waiting]
            lost = (noise > allowed + 1e-300) & (abs(theta) * (high - low) > _NARROW)
            if before is None:
                # One more step may be what it takes to show a point that the first has blurred.
                done = lost & (noise > 1e3 * abs(value))
                drowned[waiting[done]] = True
            else:
                result[:, waiting] = np.maximum(value, noise), 2 * abs(value - before) + noise
                drowned[waiting[lost]] = True
                done = lost | (abs(value - before) <= allowed + noise)
            waiting, before, cells = waiting[~done], value[~done], 2 * cells
        for half, *ends in halves:
            if (again := half & drowned).any():
                result[:, again] = self._in_window(x[again], atol[again], row, *ends)
        return result

    def _bound(self, x: Array, low: float, high: float) -> tuple[Array, float]:
        """Chernoff's bound at the window's tilt, and the mean number of the jumps that it leaves out."""
        theta, cumulant = self._tilt(low, high)
        sure = float(self.jumps(np.array([self._cap(high)]))[0]) if high > self.centre else 0.0
        return np.exp(np.minimum(cumulant - theta * x, 600)), sure

    def _log_power(self, whole: np.ndarray) -> np.ndarray:
        """The log of the transform of a fixed number of jumps, from the sum of their own."""
        return self._rate * np.log(np.where(whole.imag, whole, np.maximum(whole.real, 1e-300)) / self._rate)

    def _log_generating(self, gain: float) -> float:
        return float(self.count.log_generating(np.array(gain / self.count.mean)))

    def _between(self, tail: Function, y: Array, cap: float) -> Array:
        """The mean number of jumps above each y and up to the cap, with its digits even if few are so small."""
        ends = np.array([cap])
        if self.fixed and tail(ends)[0] > self._rate / 2:
            return np.maximum(self.fixed(ends) - self.fixed(y), 0)
        return np.maximum(tail(y) - tail(ends), 0)

    def _cap(self, high: float) -> float:
        """A jump of this size takes the sum beyond `high` with the help of the others."""
        return high - self.lowest * (high > self.centre)

    def _tilt(self, low: float, high: float) -> tuple[float, float]:
        """The saddle point for the middle of the window, and the cumulant there."""
        if (low, high) not in self._tilts:
            sign, cap = 1 if high > self.centre else -1, self._cap(high)
            edges = np.union1d(
                self.mesh(cap).clip(max=cap), cap * np.r_[np.linspace(0, 1, 257), 0.8 ** np.arange(20, 60)]
            )
            y, weights = (column.ravel() for column in gauss(edges[:-1], edges[1:], 2))
            beyond = float(self.jumps(np.array([cap]))[0])
            with np.errstate(divide="ignore"):
                logs = np.log(self._between(self.jumps, y, cap) * weights)
            y, logs = y[logs > -np.inf], logs[logs > -np.inf]
            within = self._between(self.jumps, np.zeros(1), cap)

            def cumulant(theta: float) -> float:
                gain = theta * float(np.exp(np.minimum(np.maximum(logs + theta * y, -700), 300)).sum())
                if self.fixed:
                    # Rounding must not pass for an ever smaller transform.
                    return float(self._log_power(np.maximum(within + gain, 1e-6 * within))[0])
                return self._log_generating(max(gain - beyond, (1e-6 - 1) * self.count.mean))

            size = convex_minimum(lambda s: cumulant(sign * s) - sign * s * (low + high) / 2, 1 / high, 0.05)
            self._tilts[low, high] = sign * size, cumulant(sign * size)
        return self._tilts[low, high]

    def _lattice(self, low: float, high: float, cells: int) -> _Lattice:
        if (key := (low, high, cells)) in self._lattices:
            return self._lattices[key]
        step, right, theta = high / cells, high > self.centre, self._tilt(low, high)[0]
        size = cells + (_FILTER_REACH if right else _ORDER)
        if right:
            # The jumps just beyond the window must not outweigh it.
            theta = min(theta, self._tilt(low + high - size * step, size * step)[0])
        circle = Circle.below(theta * step, size, padding=4)
        cap = self._cap(size * step) if right else size * step
        # Light jumps fill few of a large sum's cells.
        marks = self.mesh(cap).clip(max=cap)
        marks = marks[: np.flatnonzero(self.jumps(marks)).max(initial=0) + 2] / step
        edges = np.union1d(np.arange(math.ceil(marks[-1])), marks)
        y, weights = (column.ravel() for column in gauss(edges[:-1], edges[1:], 4))
        kept = circle.size // 4
        log_z = circle.log_z[:kept]

        def exponent(tail: Function) -> tuple[np.ndarray, float]:
            """The sum of z ** jump over the jumps on the lattice, and the mean number beyond it."""
            masses = self._between(tail, y * step, cap) * weights
            with np.errstate(divide="ignore"):
                tilted = np.exp(np.log(masses) + circle.theta * y)
            nearest, shares = splines(y, _ORDER)
            spread = sum(
                np.bincount(nearest + k, tilted * row, size + _ORDER + 1) for k, row in enumerate(shares)
            )
            shift = np.exp(-1j * log_z.imag * (_ORDER // 2 - 1)) / np.sinc(log_z.imag / (2 * np.pi)) ** _ORDER
            return log_z * fft.rfft(spread, circle.size)[:kept] * shift + self._between(
                tail, np.zeros(1), cap
            ), float(tail(np.array([cap]))[0])

        whole, beyond = exponent(self.jumps)
        if self.fixed:
            logs, within = (
                self._log_power(whole),
                self._rate * math.log1p(-min(beyond / self._rate, 1 - 1e-15)),
            )
            log_unit = max(logs[0].real, within if right else -math.inf)
            density, total, beyond = (
                np.exp(logs - log_unit),
                math.exp(within - log_unit) if right else 0.0,
                -math.expm1(within),
            )
        else:
            known, listed_beyond = exponent(self.listed) if self._listed_rate else (np.zeros(1), 0.0)
            mean, rest = self.count.mean, self._rate - self._listed_rate
            log_unit = self._log_generating(
                max(whole[0].real, self._rate - beyond if right else 0) - self._rate
            )
            density, total = (
                self.count.several((known - self._rate) / mean, (whole - known) / mean, log_unit),
                0.0,
            )
            if right:
                parts = np.array([[-rest - listed_beyond], [rest - beyond + listed_beyond]]) / mean
                total = float(self.count.several(parts[0], parts[1], log_unit)[0])
                beyond = self.count.several_lost(
                    rest / mean, (beyond - listed_beyond) / mean, listed_beyond / mean
                )
        spectra = np.array([(density - total) / log_z * (1 if right else -1), density / step])
        spectra *= np.exp(-36 * (np.arange(kept) / kept) ** 8)
        first = int(low / step) - _ORDER
        rows = fft.irfft(spectra, circle.size)[:, first : cells + _ORDER].copy()
        noise = (
            (2e-15 + 1e-16 * (self._rate if self.fixed else abs(whole[0]))) * abs(spectra).sum(axis=1) / kept
        )
        self._lattices[key] = _Lattice(step, circle.theta, log_unit, first, rows, noise, beyond * right)
        return self._lattices[key]
