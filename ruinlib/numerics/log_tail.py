"""A decreasing function on [0, inf), stored as its logarithm on a logarithmic axis.

Recursions that add one variable and multiply by another stay accurate in this form down to underflow.
"""

import math

import numpy as np

from ruinlib.errors import Array
from ruinlib.numerics.piecewise import bend_edges, fit
from ruinlib.numerics.quadrature import Function

ACCURACY = 3e-8
LEAST = 1e-290
TIE = 1e-7
MOST_BREAKS = 120
_INSET = 1e-12


class LogTail:
    """A table of `f`, to within the relative `accuracy` or the absolute `least`. Far below `scale`, f must be flat.

    If f `jumps`, which it may do at the `breaks`, it is read no closer to 0 than `TIE` times the scale.
    `error` is what the table left unresolved, less in panels too thin to hold much.
    """

    def __init__(
        self, f: Function, scale: float, least: float, breaks: Array, accuracy: float, jumps: bool
    ) -> None:
        t = (
            math.log(scale)
            + np.r_[
                math.log(TIE / 2) if jumps else -27,
                -12,
                -5,
                -1,
                np.arange(2, 16, 3),
                18 * 1.4 ** np.arange(12),
            ]
        )
        t, self._floor = t[t < 690], least / accuracy
        for end in range(4, len(t) + 4, 4):
            if (dead := f(np.exp(t[end - 4 : end])) < least).any():
                t = t[: max(end - 4 + int(np.argmax(dead)), 1) + 1]
                # End close to where it dies, which may be abrupt.
                last = np.linspace(t[-2], t[-1], 13)[1:]
                t[-1] = last[np.argmax(np.append(f(np.exp(last[:-1])) < least, True))]
                if not jumps:
                    t = np.union1d(
                        t, bend_edges(lambda s: f(np.exp(s)) / self._floor, t[-3:][0], t[-1], accuracy)
                    )
                break
        breaks = breaks[(breaks > math.exp(t[0])) & (breaks < math.exp(t[-1]))]
        self.breaks = breaks if len(breaks) <= MOST_BREAKS else breaks[:0]
        t = np.union1d(t, np.log(self.breaks))

        def logarithm(s: Array) -> Array:
            # Rounding must not carry the end of a panel across a jump.
            s = np.clip(s, s[:, :1] + _INSET, s[:, -1:] - _INSET)
            return np.log(np.maximum(f(np.exp(s).ravel()), 0) + self._floor).reshape(s.shape)

        table = fit(logarithm, t, rtol=0, atol=accuracy, floor=1e-9, most_splits=150 if jumps else 3000)
        self.error = float(
            (abs(table.coefficients[:, -2:]).sum(axis=1) * np.minimum(1e3 * np.diff(table.edges), 1)).max()
        )
        self.edges, self._table = np.exp(table.edges), table.economised(accuracy / 30)

    def cuts(self, sliver: float) -> Array:
        """Where an integral should be cut. Each break is set in a cell too thin to count."""
        gaps = sliver * (self.breaks + self.breaks.max(initial=0) / 100)
        return np.r_[
            self.edges[:: len(self.edges) // 60 + 1] * (1 + 3 * sliver),
            self.breaks - gaps,
            self.breaks + gaps,
        ]

    def __call__(self, x: Array) -> Array:
        t = np.log(np.maximum(x, self.edges[0]))
        return np.where(t <= self._table.edges[-1], np.maximum(np.exp(self._table(t)) - self._floor, 0), 0)
