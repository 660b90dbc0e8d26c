"""Ruin within a horizon that holds few claims, whose law has atoms.

The probability then has kinks that move with time, which no fixed mesh follows. In money discounted to time 0
they stand still. So put that money on a lattice, let one step of time earn one step of it, and march back from
the horizon: ruin after a claim is the mean, over the next wait, of ruin just before the next claim.
Random returns spread the discounted capital a little in each step.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft, linalg

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.blurred import CROWD
from ruinlib.errors import Array
from ruinlib.numerics.lattice import common_span, richardson, splines, stencil
from ruinlib.numerics.piecewise import doubling_edges, fit
from ruinlib.numerics.quadrature import Function
from ruinlib.processes.counting import usual_arrivals, usual_spread
from ruinlib.processes.earnings import Interest

# Within the horizon: the usual number of claims, the log of the interest factor, and the deviation of that log.
_MOST_CLAIMS, _MOST_GROWTH, _MOST_SWING = 60, 2.0, 0.55
_MOST_STEPS, _MOST_VALUES = 2600, 2.4e7  # the second is of steps times points
_FIRST_STEPS, _BATCH = 8, 64
_RTOL, _UNREACHED = 5e-5, 1e-5


def _steps_to_start(claims: Distribution, income: float) -> int:
    return max(_FIRST_STEPS, math.ceil(1.5 * income / claims.floored(0).capped(income).mean()))


def _gains(claims: Distribution, waits: Distribution, horizon: float) -> float:
    """What the negative claims within the horizon all but never add up to."""
    if claims.support()[0] >= 0:
        return 0.0
    gains, count = (-claims).floored(0), usual_arrivals(waits, horizon)
    largest = float(gains.isf(_UNREACHED / (count + 1)))
    return count * gains.capped(largest).mean() + 3 * usual_spread(gains, count) + largest


def _within_reach(steps: int, x: Array | float, income: float, swing: float) -> np.ndarray:
    work = steps**2 * (1 + x / income) * (4 * math.exp(3 * swing) if swing else 1)
    return np.logical_and(steps < _MOST_STEPS, work < _MOST_VALUES)


def can_march(
    claims: Distribution, waits: Distribution, earnings: Interest, variance: float, x: Array, horizon: float
) -> np.ndarray:
    """From which capitals the lattice is small enough, if the method suits the model at all."""
    suits = len(claims.atoms[0]) and not len(waits.atoms[0]) and claims.sf(0) > 0 and horizon < math.inf
    if not (suits and earnings.premium > 0 and 0 <= earnings.interest * horizon < _MOST_GROWTH):
        return np.zeros(len(x), bool)
    income, swing = earnings.premium * horizon, math.sqrt(variance * horizon)
    few = usual_arrivals(waits, horizon) < _MOST_CLAIMS and swing < _MOST_SWING
    return few & _within_reach(
        16 * _steps_to_start(claims, income), x + _gains(claims, waits, horizon), income, min(swing, 1)
    )


def _shared_span(
    claims: Distribution, earnings: Interest, variance: float, top: float, horizon: float
) -> float | None:
    """A length that divides the income and every atom, if lattices that hold them all are within reach.

    With round numbers the capital is apt to lie on a kink, which any other lattice would blur.
    """
    income, atoms = earnings.premium * horizon, claims.atoms[0]
    if earnings.interest or variance or len(atoms) > CROWD:
        return None
    span = common_span(np.r_[income, atoms[abs(atoms) < income + top]], 10**4)
    return span if span and _within_reach(round(8 * income / span), top, income, 0) else None


def march(
    claims: Distribution, waits: Distribution, earnings: Interest, variance: float, x: Array, horizon: float
) -> tuple[Array, Array]:
    """The probability and its error, from finer and finer lattices."""
    steps, found, improved, tilt = _steps_to_start(claims, earnings.premium * horizon), [], [], None
    top = x[-1] + _gains(claims, waits, horizon)
    end, span = 2 * horizon, _shared_span(claims, earnings, variance, top, horizon)
    if span:
        cells = round(earnings.premium * horizon / span)
        steps = cells * math.ceil(steps / cells)
    waited = fit(
        waits.cdf, doubling_edges(min(waits.typical_size, horizon) / 64, end, waits.breaks), floor=1e-12 * end
    ).antiderivative()
    while True:
        value, tilt = _on_lattice(
            claims, waits, waited, earnings, variance, x, top, horizon, steps, tilt, bool(span)
        )
        found.append(value)
        improved += [richardson(*found[-2:])] if len(found) > 1 else []
        steps *= 2
        if len(improved) > 2:
            # Changes that shrink sixteenfold show an error that can go too. Otherwise one may be small by chance.
            before, change = np.diff(improved[-3:], axis=0)
            regular = (before * change > 9 * change**2) & (before * change < 25 * change**2)
            error = (
                np.where(regular, abs(change) / 10, np.maximum(abs(change), abs(before) / 10))
                + _RTOL / 5 * value
            )
            # An answer that would miss its tolerance is worth one lattice more.
            affordable = steps // 2 if (error > 2 * _RTOL * value).any() and not variance else steps
            finer = _within_reach(affordable, top, earnings.premium * horizon, math.sqrt(variance * horizon))
            if (error <= _RTOL * value).all() or not finer:
                return improved[-1] + regular * change / 15, error


def _on_lattice(
    claims: Distribution,
    waits: Distribution,
    waited: Function,
    earnings: Interest,
    variance: float,
    x: Array,
    top: float,
    horizon: float,
    steps: int,
    tilt: float | None,
    aligned: bool,
) -> tuple[Array, float]:
    """Also the mean rate at which the probability falls, by which the next lattice may tilt its Fourier transforms."""
    factor, annuity = earnings.annuity(np.array(horizon))
    step = earnings.premium * float(annuity / factor) / steps
    earned = np.arange(steps + 1) * step / earnings.premium
    times = -np.log1p(-earnings.interest * earned) / earnings.interest if earnings.interest else earned
    arrivals, first = _arrival_chances(waits, waited, times), np.zeros(steps + 1)
    near, shares = stencil(x / step)
    size = math.ceil(
        (steps + near.max() + (top - x[-1]) / step + 4) * math.exp(3 * math.sqrt(variance * horizon))
    )
    cuts = step * np.arange(-4 * math.ceil((top - x[-1]) / step / 4), size * factor + 4, 4)
    sizes, masses = claims.measure.rule(cuts, high=cuts[-1])
    future, smooth, safe = _Future(steps, size), np.zeros((steps + 1, len(x))), np.ones(steps + 1)
    ruin = np.zeros(0)
    for j, chances in zip(range(steps, -1, -1), arrivals, strict=True):
        lowest = steps - j  # the point at which the reserve is 0
        if earnings.interest or j >= steps - 1:
            claim = _Claim(
                np.maximum(sizes, cuts[0]) * math.exp(-earnings.interest * times[j]) / step,
                masses,
                float(claims.sf(cuts[-1])),
                size,
                tilt and tilt * step,
                aligned,
                j == steps,
            )
        if variance and j < steps:
            future.diffuse(lowest, variance * (times[j + 1] - times[j]))
        later = future.mean(j, lowest)
        ruin = ruin[1:] if j < steps else later
        for _ in range(math.ceil(-15 / math.log(chances[j] + 1e-9))):
            ruin = claim.ruin(after := later + chances[j] * ruin)
        future.add(chances[:j], ruin)
        first[j], safe[j] = chances[0], 1 - after[0]
        smooth[j] = ((ruin[near + j] - safe[j] * claim.beyond[near + j]) * shares).sum(axis=1)
    if variance:
        value = (after[near] * shares).sum(axis=1)
        return value, -math.log(max(value[-1], 1e-250)) / (size * step)
    # The step of the first claim's tail is integrated exactly.
    value, cuts = (
        first @ smooth,
        np.c_[earnings.driver_for(x[:, None], claims.breaks), np.tile(times, (len(x), 1))],
    )
    for rows, w, weights in waits.measure.rules(
        cuts, np.tile([-math.inf, horizon], (len(x), 1)), np.zeros(len(x))
    ):
        tails = claims.sf(x[rows, None] + earnings.move(x[rows, None], w))
        value += np.bincount(rows, (weights * np.interp(w, times, safe) * tails).sum(axis=1), len(x))
    return value, -math.log(max(value[-1], 1e-250)) / (size * step)


def _arrival_chances(waits: Distribution, waited: Function, times: Array) -> Iterator[Array]:
    """For each time, from the last back: the chance of the next claim then, after one at each time up to it.

    `waited` integrates the law of a wait. A claim between two times is shared between them.
    """
    by_then = waits.cdf(times[-1] - times)
    for stop in range(len(times), 1, -_BATCH):
        ends = times[max(stop - _BATCH - 1, 0) : stop, None]
        means = np.diff(waited(np.maximum(ends - times[:stop], 0)), axis=0) / np.diff(ends, axis=0)
        for j, before in zip(range(stop, 0, -1), means[::-1], strict=False):
            yield (by_then[:j] - before[:j]).clip(0)
            by_then = before
    yield by_then[:1].clip(0)


class _Future:
    """Ruin just before a claim at each later time, as `rows` that each earlier time weighs by its `chances`.

    The chances of smooth waits have a low rank, so a few mixtures of the rows stand for them all.
    """

    def __init__(self, steps: int, size: int) -> None:
        self.rows, self.chances = np.zeros((steps + 1, size)), np.zeros((steps + 1, steps + 1))
        self.count, self.most = 0, 24

    def mean(self, time: int, lowest: int) -> Array:
        return self.chances[time, : self.count] @ self.rows[: self.count, lowest:]

    def add(self, chances: Array, row: Array) -> None:
        earlier = len(chances)
        self.chances[:earlier, self.count], self.rows[self.count, -len(row) :] = chances, row
        self.count += 1
        if self.count >= self.most and earlier:
            left, sizes, right = np.linalg.svd(self.chances[:earlier, : self.count], full_matrices=False)
            rank = int((sizes > 1e-10 * sizes[0]).sum())
            self.rows[:rank] = right[:rank] @ self.rows[: self.count]
            self.chances[:earlier, :rank] = (left * sizes)[:, :rank]
            self.count, self.most = rank, rank + 8 + rank**2 // 50

    def diffuse(self, lowest: int, variance: float) -> None:
        """Let the log of the reserve gain this variance, by an implicit step of the second order that damps kinks."""
        rows, share = self.rows[: self.count, lowest:], 1 - math.sqrt(0.5)
        pull = share * variance / 2 * np.r_[0, np.arange(1.5, rows.shape[1] - 1) ** 2, 0]
        bands = np.array([-np.roll(pull, 1), 1 + 2 * pull, -np.roll(pull, -1)])
        once = linalg.solve_banded((1, 1), bands, rows.T, check_finite=False)
        twice = linalg.solve_banded((1, 1), bands, once, check_finite=False)
        rows[...] = (twice + (1 / share - 2) * (twice - once)).T


class _Claim:
    """Sizes, in steps, spread over the lattice so that each gains the same variance. `far` is the chance of more.

    If the atoms are `aligned` with the lattice, they stay as they are. The `last` claim comes just before its time.
    """

    def __init__(
        self,
        sizes: Array,
        masses: Array,
        far: float,
        size: int,
        tilt: float | None,
        aligned: bool,
        last: bool,
    ) -> None:
        self.gain = math.ceil(-sizes.min(initial=0))
        size += self.gain
        cell, shares = splines(np.minimum(sizes + self.gain, size + 1), 2 if aligned else 4)
        cell += aligned
        spread = np.sum(
            [np.bincount(cell + k, masses * share, size + 5) for k, share in enumerate(shares)], 0
        )
        # The first mass is that of the size -1 - gain. A reserve of exactly 0 is half ruined.
        self.beyond = (
            far + (np.cumsum(spread[::-1])[::-1] - spread * (0 if aligned and last else 0.5))[1 + self.gain :]
        )
        self.masses, self.tilt = np.trim_zeros(spread[: size + 1], "b"), tilt
        if tilt is not None:
            self.length = fft.next_fast_len(size + len(self.masses) + 1, real=True)
            self.lift = np.exp(tilt * np.arange(size + 1))
            self.spectrum = fft.rfft(self.masses * self.lift[: len(self.masses)], self.length)

    def ruin(self, after: Array) -> Array:
        """The probability just before the claim, from that just after it."""
        values = np.r_[after[0] / 2, after[1:], np.full(1 + self.gain, after[-1])]
        beyond, wanted = self.beyond[: len(after)], slice(1 + self.gain, len(values))
        if not len(self.masses):
            return beyond
        if self.tilt is None:
            return beyond + np.convolve(values, self.masses)[wanted]
        mixed = fft.irfft(
            fft.rfft(values * self.lift[: len(values)], self.length) * self.spectrum, self.length
        )
        return beyond + mixed[wanted] / self.lift[wanted]


def sawtooth(claims: Distribution, earnings: Interest, count: float, horizon: float, blur: float) -> float:
    """What a method that cannot see the kinks misses, over the density of the time of ruin and the slope in the capital.

    Sums of `count` claims come in clusters wherever their characteristic function revives. The reserve earns its way
    past one cluster after another, unless interest, or noise of the variance `blur`, has merged them.
    """
    (points, masses), premium = claims.atoms, earnings.premium
    if not 0 < len(points) <= CROWD or premium <= 0:
        return 0.0
    variance = masses @ (points - points @ masses / masses.sum()) ** 2
    blur += count * variance * (earnings.interest * horizon) ** 2 / 12
    gaps = np.diff(np.union1d(points, 0))
    spans = np.outer(np.r_[abs(points[points != 0]), gaps], 1 / np.arange(1, 21)).ravel()
    # A few teeth within the horizon are no secret to any method.
    spans = spans[spans < premium * horizon / 12]
    damping = (
        0.75 * count * (np.cos(2 * np.pi * points / spans[:, None]) @ masses - 1)
        - 2 * np.pi**2 * blur / spans**2
    )
    # The more alike the claims, the sharper the teeth.
    return float((spans**2 * np.exp(damping)).max(initial=0) * (0.5 + masses.max()) / premium)
