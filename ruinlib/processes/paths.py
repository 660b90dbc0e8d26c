"""One path of a process, and what happened on it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.errors import Array, finite, finite_floats
from ruinlib.immutable import Immutable


class SamplePath(Immutable):
    """A path that is straight between its `times`. A time that is listed twice marks a jump.

    Examples
    --------
    >>> path = rl.SamplePath.of_claims([1, 2], [1, 6], capital=3, premium=1, horizon=5)
    >>> path.ruin_time, path.surplus_before_ruin, path.deficit, path.time_in_red
    (2.0, 4.0, 2.0, 2.0)
    """

    def __init__(self, *, times: ArrayLike, values: ArrayLike) -> None:
        self.times = finite_floats("times", times)
        self.values = finite_floats("values", values)
        if self.times.ndim != 1 or self.times.shape != self.values.shape or not len(self.times):
            raise ValueError("times and values must be non-empty lists of the same length")
        if (np.diff(self.times) < 0).any():
            raise ValueError("times must not decrease")

    @classmethod
    def of_claims(
        cls, times: ArrayLike, amounts: ArrayLike, *, capital: float, premium: float, horizon: float
    ) -> "SamplePath":
        """The reserve of an insurer who earns `premium` per unit of time and pays these claims.

        Examples
        --------
        >>> rl.SamplePath.of_claims([2], [6], capital=3, premium=1, horizon=4).values
        array([ 3.,  5., -1.,  1.])
        """
        times = finite_floats("times", times)
        amounts = finite_floats("amounts", amounts)
        if times.ndim != 1 or times.shape != amounts.shape or (times < 0).any():
            raise ValueError("times and amounts must be lists of the same length, with no negative time")
        order = np.argsort(times, kind="stable")[: (times <= finite("horizon", horizon)).sum()]
        corners = np.r_[0, np.repeat(times[order], 2), horizon]
        paid = np.repeat(np.r_[0, np.cumsum(amounts[order])], 2)
        return cls(
            times=corners, values=finite("capital", capital) + finite("premium", premium) * corners - paid
        )

    def __call__(self, t: ArrayLike) -> Any:
        """The value at time t, after any jump there."""
        return np.interp(finite_floats("t", t), self.times, self.values)

    def _crossing(self, below: bool, start: int) -> tuple[int, float]:
        """The first corner from `start` on that is on the given side of 0, and when the path got there."""
        found = np.flatnonzero((self.values[start:] < 0) == below)
        if not len(found):
            return len(self.times), math.inf
        if (k := start + int(found[0])) == 0:
            return 0, float(self.times[0])
        share = self.values[k - 1] / (self.values[k - 1] - self.values[k])
        return k, float(self.times[k - 1] + share * (self.times[k] - self.times[k - 1]))

    @property
    def ruin_time(self) -> float:
        """When the path first goes below 0. It is infinite if it never does.

        Examples
        --------
        >>> rl.SamplePath(times=[0, 4], values=[1, -3]).ruin_time
        1.0
        """
        return self._crossing(True, 0)[1]

    def _around_ruin(self) -> Array:
        k, time = self._crossing(True, 0)
        if time == math.inf:
            raise ValueError("this path is never ruined: check ruin_time first")
        jumped = k == 0 or self.times[k - 1] == self.times[k]
        return self.values[[max(k - 1, 0), k]] * jumped

    @property
    def surplus_before_ruin(self) -> float:
        """The value just before ruin.

        Examples
        --------
        >>> rl.SamplePath.of_claims([2], [6], capital=3, premium=1, horizon=4).surplus_before_ruin
        5.0
        """
        return float(self._around_ruin()[0])

    @property
    def deficit(self) -> float:
        """How far below 0 the path is at ruin.

        Examples
        --------
        >>> rl.SamplePath.of_claims([2], [6], capital=3, premium=1, horizon=4).deficit
        1.0
        """
        return abs(float(self._around_ruin()[1]))

    @property
    def time_in_red(self) -> float:
        """How long the first stay below 0 lasts. It is 0 without ruin, and infinite if the path ends in it.

        Examples
        --------
        >>> rl.SamplePath.of_claims([2], [6], capital=3, premium=1, horizon=4).time_in_red
        1.0
        """
        k, time = self._crossing(True, 0)
        return 0.0 if time == math.inf else self._crossing(False, k)[1] - time

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the path on Matplotlib axes, and return them.

        Examples
        --------
        >>> rl.SamplePath(times=[0, 4], values=[1, -3]).plot(color="grey").lines[-1].get_ydata()
        array([ 1., -3.])
        """
        import matplotlib.pyplot as plt

        ax = ax or plt.gca()
        ax.plot(self.times, self.values, **{"linewidth": 1.2, **style})
        return ax


def with_grid(path: SamplePath, points: int) -> SamplePath:
    """The same path, with further corners at evenly spaced times."""
    grid = np.setdiff1d(np.linspace(path.times[0], path.times[-1], points), path.times)
    order = np.argsort(times := np.r_[path.times, grid], kind="stable")
    return SamplePath(times=times[order], values=np.r_[path.values, path(grid)][order])
