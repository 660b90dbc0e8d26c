"""A decreasing function on [0, inf), stored as its logarithm on a logarithmic axis.

Recursions that add one variable and multiply by another stay accurate in this form down to underflow.
"""

import math

import numpy as np

from ruinlib.errors import Array
from ruinlib.numerics.piecewise import fit
from ruinlib.numerics.quadrature import Function

ACCURACY = 3e-8
LEAST = 1e-290


class LogTail:
    """A table of `f`, to within the relative `ACCURACY` or the absolute `least`. Far below `scale`, f must be flat."""

    def __init__(self, f: Function, scale: float, least: float, breaks: Array) -> None:
        t = math.log(scale) + np.r_[-27, -12, -5, -1, np.arange(2, 16, 3), 18 * 1.4 ** np.arange(12)]
        t, self._floor = t[t < 690], least / ACCURACY
        for end in range(4, len(t) + 4, 4):
            if (dead := f(np.exp(t[end - 4 : end])) < least).any():
                t = t[: max(end - 4 + int(np.argmax(dead)), 1) + 1]
                # End close to where it dies, which may be abrupt.
                last = np.linspace(t[-2], t[-1], 13)[1:]
                t[-1] = last[np.argmax(np.append(f(np.exp(last[:-1])) < least, True))]
                break
        if len(breaks) < 100:
            t = np.union1d(t, np.log(breaks[breaks > 0]).clip(t[0], t[-1]))

        def logarithm(s: Array) -> Array:
            return np.log(np.maximum(f(np.exp(s).ravel()), 0) + self._floor).reshape(s.shape)

        table = fit(logarithm, t, rtol=0, atol=ACCURACY, floor=1e-10)
        self.edges, self._table = np.exp(table.edges), table.economised(ACCURACY / 30)

    def __call__(self, x: Array) -> Array:
        t = np.log(np.maximum(x, self.edges[0]))
        return np.where(t <= self._table.edges[-1], np.exp(self._table(t)) - self._floor, 0)
