"""Roots and minima that do not depend on the unit in which x is measured."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize

from ruinlib.errors import Array, AssumptionError

_SIGN = np.iinfo(np.int64).min


def least_true(holds: Callable[[Array], np.ndarray], low: Array, high: Array) -> Array:
    """The least float in [low, high] at which a monotone condition holds, by a search on its bits.

    `holds` gets a row of trial points for each interval. With few intervals a call costs no more for
    several trials than for one, so each round then cuts into many parts, and not two.
    """

    def flip(bits: np.ndarray) -> np.ndarray:
        # Negative floats are stored in reverse order.
        return np.where(bits < 0, _SIGN - bits, bits)

    rows, parts = np.arange(len(low)), int(np.clip(600 // max(len(low), 1), 2, 41))
    steps, true = np.arange(parts + 1, dtype=np.uint64), np.ones((len(low), parts), bool)
    below, above = flip(low.view(np.int64)) - 1, flip(high.view(np.int64))
    # Only an unsigned number holds the distance between two floats of opposite signs.
    while ((widths := (above - below).view(np.uint64)[:, None]) > 1).any():
        cuts = below[:, None] + np.minimum((widths + (parts - 1)) // parts * steps, widths).view(np.int64)
        trials = cuts[:, 1:-1]
        true[:, :-1] = holds(flip(trials).view(float)) | (trials == above[:, None])
        first = true.argmax(axis=1)
        below, above = cuts[rows, first], cuts[rows, first + 1]
    return flip(above).view(float)


def increasing_root(
    f: Callable[[float], float], guess: float, limit: float = math.inf, rtol: float = 1e-15
) -> float | None:
    """The point in (0, limit] at which `f` turns from negative to positive, or None if there is none.

    `f` may be infinite to the right of its root.
    """
    high = min(guess, limit)
    while f(high) < 0:
        if high >= limit or high > 1e300:
            return None
        high = min(4 * high, limit)
    low = high / 4
    while f(low) >= 0:
        if low < 1e-300:
            return None
        low, high = low / 4, low
    while math.isinf(f(high)):
        middle = (low + high) / 2
        if not low < middle < high:
            return low
        low, high = (middle, high) if f(middle) < 0 else (low, middle)
    return float(optimize.brentq(f, low, high, xtol=1e-300, rtol=rtol))


def convex_minimum(f: Callable[[float], float], step: float, atol: float = 0) -> float:
    """Where on [0, inf) a convex function is least, to a few digits or within `atol` of that. It may overflow."""
    f, high = cache(f), step
    while f(high) < f(high / 2) and high < 1e12 * step:
        high *= 2
    low, ratio = 0.0, (math.sqrt(5) - 1) / 2
    left, right = high * (1 - ratio), high * ratio
    at_left, at_right = f(left), f(right)
    for _ in range(25):
        if atol and max(f(low), f(high)) < min(at_left, at_right) + atol:
            break
        if at_left <= at_right:
            high, right, at_right = right, left, at_left
            left = high - ratio * (high - low)
            at_left = f(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + ratio * (high - low)
            at_right = f(right)
    return left


def level_for(
    tail: Callable[[Array], Array], target: float, origin: float, scale: float, rtol: float, batch: int
) -> float:
    """Where a decreasing function falls to `target`. Each call asks for a batch, which costs little more."""
    x = np.r_[0, origin + scale * 2.0 ** np.arange(3)]
    values = tail(x)
    if values[0] <= target:
        return 0.0
    while values[-1] > target:
        if x[-1] > 1e290:
            raise AssumptionError(f"no capital up to 1e290 brings the probability down to {target:g}")
        growth = max(2.0, ((x[-1] - origin) / scale) ** 0.05)
        more = np.minimum(origin + (x[-1] - origin) * growth ** np.arange(1.0, 4), 1e291)
        x, values = np.r_[x[-1], more], np.r_[values[-1], tail(more)]
    while True:
        k = int(np.argmax(values <= target))
        low, high = x[k - 1 : k + 1]
        above, below = np.log(np.maximum(values[k - 1 : k + 1], 1e-300))
        share = (above - math.log(target)) / (above - below)
        # The error of interpolating is the square of the bracket's width.
        if max(above - below, (high - low) / high) < math.sqrt(rtol):
            return float(low + share * (high - low))
        if high - low < rtol / 100 * high:
            return float(high)
        offsets = np.geomspace(1e-5, 0.1, batch // 4)
        shares = np.r_[np.linspace(0, 1, batch // 2 + 2), share - offsets, share + offsets]
        inner = low + (high - low) * np.unique(shares[(shares > 0) & (shares < 1)])
        x = np.r_[low, inner, high]
        values = np.r_[values[k - 1], tail(inner), values[k]]
