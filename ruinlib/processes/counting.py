"""Renewal counting processes: the times at which claims arrive."""

import math

import numpy as np

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import Array, nonnegative

_MOST_ARRIVALS = 10**7


def as_waits(waits: Law) -> Distribution:
    law = as_law("waits", waits, least=0)
    if law.support()[1] == 0:
        raise ValueError("waits must not all be zero")
    return law


def usual_count(waits: Distribution, horizon: float) -> float:
    """About how many arrivals fall within the horizon."""
    mean = waits.mean()
    usual = mean - waits.stop_loss(horizon) if mean < 1e6 * horizon else waits.capped(horizon).mean()
    count = horizon / usual if horizon > 0 else 0.0
    if count > _MOST_ARRIVALS:
        raise ValueError(f"the horizon holds about {count:.3g} claims a path, too many to simulate")
    return count


def arrival_matrix(
    waits: Distribution, horizon: float, start: Array, count: float, rng: np.random.Generator
) -> Array:
    """Rows of arrival times that begin at `start`, each going on past the horizon."""
    times, width = start[:, None], int(count + 2 * math.sqrt(count)) + 1
    while len(short := np.flatnonzero(times[:, -1] <= horizon)):
        more = np.full((len(start), width), np.inf)
        more[short] = waits._sample(len(short) * width, rng).reshape(-1, width)
        times = np.hstack([times, times[:, -1:] + np.cumsum(more, axis=1)])
        width = max(int(math.sqrt(count)), times.shape[1] // 8, 2)
    return times


def arrival_times(waits: Law, horizon: float, *, rng: Seed = None) -> Array:
    """The arrivals up to `horizon` of a renewal process. Exponential `waits` give a Poisson process.

    Examples
    --------
    >>> rl.arrival_times(rl.Constant(2), 7)
    array([2., 4., 6.])
    """
    law, horizon = as_waits(waits), nonnegative("horizon", horizon)
    times = arrival_matrix(law, horizon, np.zeros(1), usual_count(law, horizon), np.random.default_rng(rng))[
        0, 1:
    ]
    return times[times <= horizon]
