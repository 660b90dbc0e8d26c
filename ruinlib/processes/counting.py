"""Renewal counting processes: the times at which claims arrive."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.distributions.transforms import mass_at
from ruinlib.errors import Array, finite_floats, nonnegative
from ruinlib.numerics.lattice import Circle, cell_averages, common_denominator
from ruinlib.numerics.quadrature import Function, gauss

_MOST_ARRIVALS = 10**7


def as_waits(waits: Law) -> Distribution:
    law = as_law("waits", waits, least=0)
    if law.support()[1] == 0:
        raise ValueError("waits must not all be zero")
    return law


def usual_arrivals(waits: Distribution, time: float) -> float:
    """About how many arrivals fall within the time."""
    return time / waits.capped(time).mean()


def usual_count(waits: Distribution, horizon: float) -> float:
    """The same without quadrature, for arrivals that are drawn one by one."""
    mean = waits.mean()
    usual = mean - waits.stop_loss(horizon) if mean < 1e6 * horizon else waits.capped(horizon).mean()
    count = horizon / usual if horizon > 0 else 0.0
    if count > _MOST_ARRIVALS:
        raise ValueError(
            f"the horizon holds about {count:.3g} claims a path, too many to simulate one by one:"
            " use a shorter horizon, or solve"
        )
    return count


def arrival_matrix(
    waits: Distribution, horizon: float, start: Array, count: float, rng: np.random.Generator
) -> Array:
    """Rows of arrival times that begin at `start`, each going on past the horizon."""
    times, width = start[:, None], int(count + 2 * math.sqrt(count)) + 1
    while len(short := np.flatnonzero(times[:, -1] <= horizon)):
        more = np.full((len(start), width), np.inf)
        more[short] = waits.draw(len(short) * width, rng).reshape(-1, width)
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
    rows = arrival_matrix(law, horizon, np.zeros(1), usual_count(law, horizon), np.random.default_rng(rng))
    times = rows[0, 1:]
    return times[times <= horizon]


def renewal_measure(waits: Distribution, horizon: float, cells: int) -> tuple[Array, Array]:
    """Times up to the horizon and the expected numbers of arrivals there, with the waits moved to a lattice."""
    points = waits.atoms[0]
    span = None
    if not waits.measure.pieces and (multiple := common_denominator(points / points[-1], cells)):
        span = points[-1] / multiple
    exact = span is not None and horizon < 64 * cells * span
    step = span if span and exact else horizon / cells
    count = int(horizon / step + 1e-9) + 1
    tail = cell_averages(waits.sf, step, count, waits.tail_mesh(horizon + 2 * step))
    # The generating function of the arrivals is 1 / ((1 - z) * that of the tail), less the start.
    circle = Circle.below(0, count, padding=8, damping=30)
    spectrum = 1 / (
        -np.expm1(circle.log_z) * np.fft.rfft(tail * np.exp(circle.theta * np.arange(count)), circle.size)
    )
    expected = circle.invert(spectrum, np.arange(count), 0)[0] - np.eye(1, count)[0]
    if not exact:
        # The last lattice point stands for times on both sides of the horizon, except for an atom there.
        expected[-1] = (expected[-1] + mass_at(waits, horizon)) / 2
    return step * np.arange(count), np.where(expected > 1e-11, expected, 0)


def over_arrivals(waits: Distribution, horizon: float, f: Function) -> Array:
    """The expected sum of f over the arrivals up to a finite horizon. f adds a last axis of its own."""
    if isinstance(waits, Exponential):
        edges = horizon * np.r_[0, np.geomspace(1e-6, 0.1, 16), np.linspace(0.1, 1, 19)[1:]]
        times, weights = gauss(edges[:-1], edges[1:], 8)
        return waits.rate * weights.ravel() @ f(times.ravel())
    if waits.cdf(horizon) == 0:
        return 0 * f(np.zeros(1))[0]
    cells = int(np.clip(64 * horizon / waits.typical_size, 2**13, 2**15))
    coarse, fine = (
        expected @ f(times)
        for times, expected in (renewal_measure(waits, horizon, n) for n in (cells, 2 * cells))
    )
    return (4 * fine - coarse) / 3


def renewal_function(waits: Law, t: ArrayLike) -> Any:
    r"""The expected number of arrivals up to time t, :math:`\sum_{n \ge 1} P(T_n \le t)`, for waits of any law.

    Examples
    --------
    >>> rl.renewal_function(rl.Uniform(low=0, high=1), [1, 30]).round(3)
    array([ 1.718, 59.667])
    """
    law, times = as_waits(waits), finite_floats("t", t)
    counts = [
        over_arrivals(law, s, lambda s: np.ones((len(s), 1)))[0] if s > 0 else 0.0 for s in times.ravel()
    ]
    at_once = float(law.cdf(0) / law.sf(0))
    return np.where(times == 0, at_once, np.reshape(counts, times.shape))[()]


def usual_spread(claims: Distribution, count: float) -> float:
    """About the standard deviation of a Poisson sum of so many claims, without those too large to be expected."""
    largest = max(float(claims.isf(0.5 / (count + 1))), claims.typical_size)
    return math.sqrt(count * claims.capped(largest).floored(-largest).moment(2)) + claims.typical_size
