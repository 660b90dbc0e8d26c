"""Scale functions of a loss whose jumps all go up, and the exit and dividend problems that they solve."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.errors import Array, AssumptionError, finite_floats, nonnegative, positive, warn_inaccurate
from ruinlib.models.base import Model, capitals
from ruinlib.models.one_sided import OneSided
from ruinlib.numerics.piecewise import Solution
from ruinlib.numerics.quadrature import Function, gauss, subdivide
from ruinlib.processes.levy import Brownian, LevyProcess


def _integral(f: Function, mesh: Array, x: Array) -> Array:
    """The integral of f from 0 to each x."""
    edges = np.union1d(mesh[mesh < x.max(initial=0)], np.append(x, 0))
    y, weights = gauss(edges[:-1], edges[1:])
    return np.r_[0, np.cumsum((f(y) * weights).sum(axis=1))][np.searchsorted(edges, x)]


def _difference(first: Array, second: Array) -> Array:
    """first - second, with a warning if it keeps fewer than five of the scale functions' digits."""
    if (abs(first - second) < 1e-7 * abs(first)).any():
        warn_inaccurate("the scale functions nearly cancel at this capital, and few digits are left")
    return np.maximum(first - second, 0)


class ScaleFunctions(Model):
    """The part of `LevyRisk` that rests on scale functions."""

    loss: LevyProcess

    @cached_property
    def _sided(self) -> OneSided:
        return OneSided(loss=self.loss)

    def _w(self, end: float, q: float) -> Solution:
        try:
            return self._sided.scale_function(1.01 * end + 1e-3 * self._sided.length, q)
        except OverflowError:
            raise ValueError(f"the scale function overflows before x = {end:g}") from None

    def _read(self, w: Function, x: Array) -> Array:
        starts_at_zero = (x == 0) & self._sided.creeps
        return np.where((x < 0) | starts_at_zero, 0, w(x))

    def _slope(self, w: Function, x: Array) -> Array:
        """The right derivative."""
        step = 1e-5 * np.where(x > 0, np.minimum(x, self._sided.length), 1e-2 * self._sided.length)
        return (4 * w(x + step) - w(x + 2 * step) - 3 * w(x)) / (2 * step)

    def scale_w(self, x: ArrayLike, *, q: float = 0) -> Any:
        r"""The scale function :math:`W^{(q)}`, whose Laplace transform is :math:`1 / (\kappa(-s) - q)`.

        Examples
        --------
        >>> print(f"{rl.LevyRisk(loss=rl.Brownian(sigma=2, drift=-0.5)).scale_w(1, q=0.1):.8f}")
        0.44609047
        """
        x = finite_floats("x", x)
        return self._read(self._w(x.max(initial=0), nonnegative("q", q)), x)[()]

    def scale_z(self, x: ArrayLike, *, q: float = 0) -> Any:
        r"""The second scale function, :math:`Z^{(q)}(x) = 1 + q \int_0^x W^{(q)}`.

        Examples
        --------
        >>> print(f"{rl.LevyRisk(loss=rl.Brownian(sigma=1)).scale_z(1, q=0.5):.6f} {np.cosh(1):.6f}")
        1.543081 1.543081
        """
        x = np.maximum(finite_floats("x", x), 0)
        w = self._w(x.max(initial=0), nonnegative("q", q))
        return (1 + q * _integral(w, w.polynomial.edges, x))[()]

    def exit_above(self, x: ArrayLike, *, level: float, discount: float = 0) -> Any:
        """E[exp(-discount * time); the reserve reaches `level` before ruin], which is W(x) / W(level).

        Examples
        --------
        >>> print(f"{rl.LevyRisk(loss=rl.Brownian(sigma=1)).exit_above(1, level=4):.6f}")
        0.250000
        """
        u = np.minimum(capitals(x), positive("level", level))
        return self.scale_w(u, q=nonnegative("discount", discount)) / self.scale_w(level, q=discount)

    def exit_below(self, x: ArrayLike, *, level: float = math.inf, discount: float = 0) -> Any:
        """E[exp(-discount * time); ruin before the reserve reaches `level`].

        Without a level this is the Laplace transform of the ruin time, Z(x) - discount W(x) / Φ(discount).

        Examples
        --------
        >>> print(f"{rl.LevyRisk(loss=rl.Brownian(sigma=1)).exit_below(1, discount=0.5):.6f} {np.exp(-1):.6f}")
        0.367879 0.367879
        """
        u, q = capitals(x), nonnegative("discount", discount)
        if level == math.inf and q == 0:
            return self.solve(u).value
        if level == math.inf:
            return _difference(self.scale_z(u, q=q), q / self._sided.decay(q) * self.scale_w(u, q=q))[()]
        inside = np.where(u < positive("level", level), u, 0)
        value = _difference(
            self.scale_z(inside, q=q),
            self.scale_z(level, q=q) * self.exit_above(inside, level=level, discount=q),
        )
        return np.where(u < level, value, 0)[()]

    def dividends(self, x: ArrayLike, *, barrier: float, discount: float, rate: float = math.inf) -> Any:
        """The expected discounted dividends until ruin, paid at `rate` while the reserve is above `barrier`.

        By default everything above the barrier is paid at once, and the value is W(x) / W'(barrier).

        Examples
        --------
        >>> model = rl.LevyRisk(loss=rl.CompoundPoisson(rate=1, jumps=rl.Exponential(rate=1), drift=-1.25))
        >>> print(f"{model.dividends(2, barrier=5, discount=0.01):.6f}")
        6.211273
        """
        u = capitals(x)
        b = nonnegative("barrier", barrier)
        q = nonnegative("discount", discount)
        if rate != math.inf:
            return self._threshold_dividends(u, b, positive("discount", q), positive("rate", rate))[()]
        if b == 0 and self._sided.creeps:
            return u[()]
        w = self._w(b, q)
        slope = self._slope(w, np.array(b))
        if slope * self._sided.length < 1e-7 * w(np.array(b)):
            warn_inaccurate("the scale function is almost flat at this barrier, so its slope has few digits")
        return (self._read(w, np.minimum(u, b)) / slope + np.maximum(u - b, 0))[()]

    def best_barrier(self, *, discount: float) -> float:
        """The barrier that is best for every capital below it: where W' is least.

        Examples
        --------
        Here W is a multiple of exp(x) - exp(-2x), so W'' vanishes at log(4) / 3.

        >>> model = rl.LevyRisk(loss=rl.Brownian(sigma=1, drift=-0.5))
        >>> print(f"{model.best_barrier(discount=1):.3f} {np.log(4) / 3:.3f}")
        0.462 0.462
        """
        q = positive("discount", discount)
        w = self._w(end := 30 / self._sided.decay(q), q)
        grid = np.unique(np.minimum(subdivide(w.polynomial.edges, 8), end))
        grid = np.unique(np.maximum(grid, 1e-4 * self._sided.length))
        for _ in range(4):
            best = int(np.argmin(self._slope(w, grid)))
            found = grid[best]
            grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 21)
        return float(found) if found > 1e-3 * self._sided.length else 0.0

    def _threshold_dividends(self, u: Array, b: float, q: float, rate: float) -> Array:
        """Kyprianou and Loeffen's formula for the process that is refracted at b."""
        if rate >= self._sided.premium and not self._sided.creeps:
            raise AssumptionError(
                f"rate must be below the premium, {self._sided.premium:g}: leave it out for a barrier"
            )
        paying = OneSided(loss=self.loss + Brownian(sigma=0, drift=rate))
        decay, growth = paying.decay(q), self._sided.decay(q)
        reach = 30 / (decay - growth) if decay * b > 5 else 0
        w = self._w(max(u.max(initial=0), b + reach), q)
        mesh = np.union1d(subdivide(w.polynomial.edges, 4), np.linspace(0, b + reach, 200))
        if reach:
            ahead = _integral(lambda y: np.exp(-decay * y) * w(b + y), mesh[mesh > b] - b, np.array(reach))
        else:
            # The whole transform of W is known at this point.
            ahead = math.exp(decay * b) * (
                1 / (rate * decay) - _integral(lambda y: np.exp(-decay * y) * w(y), mesh, np.array(b))
            )
        unit = decay * (decay * ahead - self._read(w, np.array(b)))
        above = np.maximum(u - b, 0)
        slower = paying.scale_function(above.max(initial=0), q)

        def paid_meanwhile(excess: float) -> float:
            edges = np.unique(np.clip(np.r_[slower.polynomial.edges, b + excess - mesh, excess], 0, excess))
            y, weights = gauss(edges[:-1], edges[1:])
            return float((slower(y) * self._slope(w, b + excess - y) * weights).sum())

        gained = (self._read(w, u) + rate * np.vectorize(paid_meanwhile, otypes=[float])(above)) / unit
        lost = rate * _integral(slower, slower.polynomial.edges, above)
        if (lost > 1e4 * rate / q).any():
            warn_inaccurate(
                "the scale functions nearly cancel so far above the barrier, and few digits are left"
            )
        return np.clip(gained - lost, 0, rate / q)
