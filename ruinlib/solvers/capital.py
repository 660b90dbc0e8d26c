"""The capital at which a probability falls to a target."""

import math
from collections.abc import Callable

import numpy as np

from ruinlib.errors import Array, AssumptionError


def capital_for(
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
