"""Reading, differentiating and integrating the scale function W, for exit and dividend problems."""

import math

import numpy as np

from ruinlib.errors import Array, AssumptionError, warn_inaccurate
from ruinlib.numerics.piecewise import Solution
from ruinlib.numerics.quadrature import Function, gauss, subdivide
from ruinlib.processes.levy import Brownian
from ruinlib.solvers.one_sided import OneSided


def integral(f: Function, mesh: Array, x: Array) -> Array:
    """The integral of f from 0 to each x."""
    edges = np.union1d(mesh[mesh < x.max(initial=0)], np.append(x, 0))
    y, weights = gauss(edges[:-1], edges[1:])
    return np.r_[0, np.cumsum((f(y) * weights).sum(axis=1))][np.searchsorted(edges, x)]


def difference(first: Array, second: Array) -> Array:
    """first - second, with a warning if it keeps fewer than five of the scale functions' digits."""
    if (abs(first - second) < 1e-7 * abs(first)).any():
        warn_inaccurate("the scale functions nearly cancel at this capital, and few digits are left")
    return np.maximum(first - second, 0)


def w_up_to(sided: OneSided, end: float, q: float) -> Solution:
    try:
        return sided.scale_function(1.01 * end + 1e-3 * sided.length, q)
    except OverflowError:
        raise ValueError(f"the scale function overflows before x = {end:g}") from None


def read(sided: OneSided, w: Function, x: Array) -> Array:
    starts_at_zero = (x == 0) & sided.creeps
    return np.where((x < 0) | starts_at_zero, 0, w(x))


def slope(sided: OneSided, w: Function, x: Array) -> Array:
    """The right derivative."""
    step = 1e-5 * np.where(x > 0, np.minimum(x, sided.length), 1e-2 * sided.length)
    return (4 * w(x + step) - w(x + 2 * step) - 3 * w(x)) / (2 * step)


def threshold_dividends(sided: OneSided, u: Array, b: float, q: float, rate: float) -> Array:
    """Kyprianou and Loeffen's formula for the process that is refracted at b."""
    if rate >= sided.premium and not sided.creeps:
        raise AssumptionError(
            f"rate must be below the premium, {sided.premium:g}: leave it out for a barrier"
        )
    paying = OneSided(loss=sided.loss + Brownian(sigma=0, drift=rate))
    decay, growth = paying.decay(q), sided.decay(q)
    reach = 30 / (decay - growth) if decay * b > 5 else 0
    w = w_up_to(sided, max(u.max(initial=0), b + reach), q)
    mesh = np.union1d(subdivide(w.polynomial.edges, 4), np.linspace(0, b + reach, 200))
    if reach:
        ahead = integral(lambda y: np.exp(-decay * y) * w(b + y), mesh[mesh > b] - b, np.array(reach))
    else:
        # The whole transform of W is known at this point.
        ahead = math.exp(decay * b) * (
            1 / (rate * decay) - integral(lambda y: np.exp(-decay * y) * w(y), mesh, np.array(b))
        )
    unit = decay * (decay * ahead - read(sided, w, np.array(b)))
    above = np.maximum(u - b, 0)
    slower = paying.scale_function(above.max(initial=0), q)

    def paid_meanwhile(excess: float) -> float:
        edges = np.unique(np.clip(np.r_[slower.polynomial.edges, b + excess - mesh, excess], 0, excess))
        y, weights = gauss(edges[:-1], edges[1:])
        return float((slower(y) * slope(sided, w, b + excess - y) * weights).sum())

    gained = (read(sided, w, u) + rate * np.vectorize(paid_meanwhile, otypes=[float])(above)) / unit
    lost = rate * integral(slower, slower.polynomial.edges, above)
    if (lost > 1e4 * rate / q).any():
        warn_inaccurate("the scale functions nearly cancel so far above the barrier, and few digits are left")
    return np.clip(gained - lost, 0, rate / q)


def best_barrier(sided: OneSided, q: float) -> float:
    w = w_up_to(sided, end := 30 / sided.decay(q), q)
    grid = np.unique(np.minimum(subdivide(w.polynomial.edges, 8), end))
    grid = np.unique(np.maximum(grid, 1e-4 * sided.length))
    for _ in range(4):
        best = int(np.argmin(slope(sided, w, grid)))
        found = grid[best]
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 21)
    return float(found) if found > 1e-3 * sided.length else 0.0
