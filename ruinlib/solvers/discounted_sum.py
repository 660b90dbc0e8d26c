"""The tail of the discounted claims up to a horizon, when they come after waits of any law.

Its transform E exp(s D) is the mean over the arrivals of a product of the claims' transforms. That is inverted
along a line near the saddle point. Claims that would pass the level by themselves are set aside first, which
makes any tail light enough to tilt.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np
from scipy import fft, sparse, special

from ruinlib.distributions.base import NONE
from ruinlib.distributions.blurred import CROWD
from ruinlib.distributions.compound import PoissonTotal
from ruinlib.distributions.joint import Joint
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.products import discounted
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.numerics.arrivals import Arrivals, on_lattice, on_panels
from ruinlib.numerics.collocation import FLOOR, Mesh
from ruinlib.numerics.lattice import mid_cell, splines
from ruinlib.processes.counting import usual_arrivals, usual_spread
from ruinlib.processes.earnings import Interest
from ruinlib.solvers.listing import listed_ruin

_RTOL = 3e-6
_NEVER_BELOW = 8.0  # spreads under the usual total
_MARGINS, _PERIOD = (0.02, 0.2), 4.0  # in units of the room between that and the level
_DAMPING = 26.0
_LOGS_A_PANEL, _MOST_PANELS, _MOST_LATTICE = 10.0, 300, 5000
_MOST_TERMS, _MOST_WORK = 2**14, 4e5  # the second is of terms times panels
_ORDER = 8  # of the splines that spread the claims over the Fourier lattice
_LARGEST_LOG = 30.0  # of a claim's transform, beyond which rounding spoils the product
_FEW = 20  # claims within the horizon. With more, one alone is too unlikely to matter
_DEAD = -70.0  # a term of the series is dropped if its factors put its log below this


def discounted_tail(joint: Joint, interest: float, horizon: float) -> Callable[[Array], Solved]:
    """The solver for ascending levels. It keeps what it can for the next call."""
    if not isinstance(joint.second, Exponential) or joint.size > 1:
        return partial(_renewal_tail, joint, interest, horizon)
    # Given their number, the claims come at uniform times.
    total = PoissonTotal(count=joint.second.rate * horizon, jumps=discounted(joint.first, interest, horizon))
    return lambda x: (*total.precise("sf", x), "compound Poisson law by Fourier inversion")


def _renewal_tail(joint: Joint, interest: float, horizon: float, x: Array) -> Solved:
    claims, waits = joint.first, joint.second
    if listed := listed_ruin(joint, Interest(interest=interest, premium=0), x, horizon):
        return listed
    if not interest and (span := claims.measure.span()):
        # The total stays on the claims' lattice. At one of its steps a series would give the middle.
        x = mid_cell(x, span)
    value, error = np.zeros((2, len(x)))
    if (waiting := x == 0).any() and not claims.cdf(0):
        value[waiting] = waits.cdf(horizon * (1 + 1e-12))
    waiting = np.flatnonzero((value == 0) & (waits.cdf(horizon * (1 + 1e-12)) > 0))
    while len(waiting):
        served, value_there, error_there = _Inversion(joint, interest, horizon, x[waiting]).solve()
        value[waiting[served]], error[waiting[served]] = value_there, error_there
        waiting = waiting[~served]
    return value, error, "renewal equation for the transform, and Fourier inversion"


class _Inversion:
    """For the last of the ascending levels x, and those of the others that are close enough to share its line."""

    def __init__(self, joint: Joint, interest: float, horizon: float, x: Array) -> None:
        self.joint, self.interest, self.x = joint, interest, np.maximum(x, 1e-9 * joint.first.typical_size)
        claims, waits, top = joint.first, joint.second, self.x[-1]
        largest = min(claims.support()[1], float(claims.isf(1e-3 * claims.sf(top) + 1e-300)))
        # Later claims are discounted out of all importance.
        self.horizon = min(
            horizon,
            math.log(1e9 * max(largest / top, 1) * (1 + 1 / (interest * waits.typical_size))) / interest
            if interest
            else horizon,
        )
        self.count = usual_arrivals(waits, self.horizon)
        spread, worth = usual_spread(claims, self.count), float(special.exprel(-interest * self.horizon))
        usual = self.count * claims.capped(spread).mean()
        spread += (
            usual
            / self.count
            * usual_spread(waits.capped(self.horizon), self.count)
            / waits.capped(self.horizon).mean()
        )
        # What all the claims but one add up to, at the least.
        self.lowest = min(
            max(usual * (worth - 1 / max(self.count, 1)) - _NEVER_BELOW * spread, 0), top / 1.001
        )
        self.room = max(top, usual * worth * (self.lowest > 0)) - self.lowest
        # The rarer a claim at the level, the less may one at the cap outweigh it under the tilt.
        margin = (
            np.clip(6 / -min(claims.logsf(top), -1), *_MARGINS)
            if claims.tail.known and claims.tail.heavy
            else _MARGINS[1]
        )
        self.cap, self.period = (1 + margin) * self.room, _PERIOD * self.room
        span = waits.measure.span(_MOST_LATTICE)
        self.span = span if span and self.horizon < _MOST_LATTICE * span else None
        self._arrivals, self._claims = cache(self._arrivals_on), lru_cache(maxsize=2)(self._claims_on)

    def solve(self) -> tuple[np.ndarray, Array, Array]:
        """Which levels are served, their tails, and the errors."""
        tilts, cumulants, panels = self._saddle()
        bounds = cumulants[:, None] - tilts[:, None] * self.x
        best, least = int(np.argmin(bounds[:, -1])), bounds.min(axis=0)
        if (served := np.exp(least) + self.count * self.joint.first.sf(self.cap) < FLOOR).any():
            return served, np.zeros(served.sum()), np.exp(least[served])
        served = (bounds[best] < least + 6) & (self.x - self.lowest >= (self.x[-1] - self.lowest) / 4)
        theta = tilts[best] - _DAMPING / self.period
        theta = theta if abs(theta) * self.period > 1 else -1 / self.period
        # The series repeats itself, and so also holds the tail one period to the right.
        leak = np.exp((bounds - (tilts[:, None] - theta) * self.period).min(axis=0)[served])
        x, (terms, unseen) = self.x[served], self._first_terms(tilts[best], panels)
        value, cut, noise = self._series(x, theta, panels, terms)
        while (
            (cut > _RTOL * value + noise + FLOOR).any()
            and terms < _MOST_TERMS
            and 4 * terms * panels < _MOST_WORK
        ):
            value, cut, noise = self._series(x, theta, panels, terms := 2 * terms)
        gap = np.zeros_like(x)
        while not self.span:
            panels, before = math.ceil(1.5 * panels), value
            value, cut, noise = self._series(x, theta, panels, terms)
            gap = abs(value - before)
            if (gap <= 10 * _RTOL * value + cut + 10 * noise + FLOOR).all() or 1.5 * panels > min(
                _MOST_PANELS, _MOST_WORK / terms
            ):
                break
        # An estimate of the error that is as large as the value says only about how large the noise is.
        error = cut + noise + gap + (_RTOL + unseen) * abs(value) + leak
        return served, value, np.where(error > value / 10, 10 * (error + abs(value)), error)

    def _arrivals_on(self, panels: int) -> Arrivals:
        waits, horizon = self.joint.second, self.horizon
        if self.span:
            points, masses = waits.atoms
            steps = np.round(points / self.span).astype(int)
            return on_lattice(self.span, horizon, steps, masses[:, None] * self.joint.shares(points))
        # Just before the horizon, the chance of one more claim changes quickly.
        last = horizon / panels / 3.0 ** np.arange(1, 6 + max(math.log(self.count / panels, 3), 0))
        kinks = waits.breaks[(waits.breaks < horizon) & (len(waits.breaks) < 9)]
        edges = np.unique(np.r_[np.linspace(0, horizon, panels + 1), horizon - last, horizon - kinks])
        return on_panels(
            edges[np.diff(edges, prepend=-1) > 1e-9 * last[-1]],
            waits.measure.rules,
            self.joint.shares,
            waits.sf,
        )

    def _claims_on(
        self, panels: int, cells: int
    ) -> tuple[Array, list[tuple[np.ndarray, Array, Array]], Array]:
        """At a few times: the weights that interpolate from them, rules for a discounted claim, and its tail at the cap."""
        times = self._arrivals(panels).times.clip(max=self.horizon)
        coarse = Mesh(
            np.linspace(0, self.horizon, math.ceil(panels / max(math.sqrt(self.count) / 2, 1)) + 1),
            NONE,
            np.zeros_like,
        )
        nodes, readings = (
            (coarse.nodes, coarse.readings(times))
            if coarse.count < len(times)
            else (times, np.eye(len(times)))
        )
        grown, claims = np.exp(self.interest * nodes)[:, None], self.joint.first
        cuts, limits = grown * np.linspace(0, self.cap, cells + 1), np.c_[-grown, grown * self.cap]
        rules = [
            (
                np.repeat(rows, sizes.shape[1]),
                (sizes / grown[rows]).ravel(),
                (weights[..., None] * self.joint.weights(sizes)).reshape(-1, self.joint.size),
            )
            for rows, sizes, weights in claims.measure.rules(cuts, limits, np.full(len(nodes), 1e-300))
        ]
        return readings, rules, self.joint.tails(limits[:, 1]).T

    def _cumulants(self, tilts: Array, panels: int) -> Array:
        """log E exp(tilt D) without the claims beyond the cap, for as many of the rising tilts as the panels can follow."""
        readings, rules, beyond = self._claims(panels, 64)
        gains = np.zeros((beyond.shape[1], self.joint.size, len(tilts)))
        for rows, sizes, weights in rules:
            shape, moments = (len(gains), len(rows)), np.expm1(np.minimum(np.outer(sizes, tilts), 690))
            for kind, column in enumerate(weights.T):
                gains[:, kind] += sparse.csr_array((column, (rows, np.arange(len(rows)))), shape) @ moments
        logs = readings @ np.log(np.maximum(1 + gains - beyond.T[..., None], 1e-300)).swapaxes(0, 1)
        with np.errstate(all="ignore"):
            found = self._arrivals(panels).mean(lambda rows: np.exp(np.minimum(logs[:, rows], _LARGEST_LOG)))
        sound = (found.imag == 0) & (logs.max(axis=(0, 1)) < _LARGEST_LOG)
        # Claims that come together, after waits of 0, put a pole in the transform.
        together = self.joint.second.cdf(0) * self.joint.shares(np.zeros(1))[0]
        sound &= np.tensordot(together, np.exp(np.minimum(logs, _LARGEST_LOG)), 1).max(axis=0) < 0.99
        sound &= found.real < (math.inf if self.span else _LOGS_A_PANEL * panels)
        # A cumulant is convex. Where the panels cannot follow its growth, it bends the other way.
        with np.errstate(invalid="ignore"):
            rise = found.real - found.real[0]
            sound[2:] &= rise[2:] > rise[1:-1] * tilts[2:] / tilts[1:-1] - 1
        return found.real[: max(int(np.logical_and.accumulate(sound).sum()), 1)]

    def _saddle(self) -> tuple[Array, Array, int]:
        """Tilts that include the best, the cumulants there, and enough panels for it."""
        tilts, panels = (
            np.r_[0, np.geomspace(0.5, 5000, 50)] / self.room,
            2 + math.ceil(0.6 * math.sqrt(self.count)),
        )
        for _ in range(8):
            cumulants = self._cumulants(tilts, panels)
            bounds = cumulants - tilts[: len(cumulants)] * self.x[-1]
            best, last = int(np.argmin(bounds)), len(bounds) - 1
            found = tilts[: len(cumulants)], cumulants, panels
            if (
                bounds[best] < math.log(FLOOR)
                or best == len(tilts) - 1
                or (best < last and np.ptp(bounds[max(best - 1, 0) : best + 2]) < 3)
            ):
                break
            if best == last and cumulants[best] > _LOGS_A_PANEL * panels / 2 and 3 * panels < _MOST_PANELS:
                panels *= 2
            near = np.linspace(tilts[max(best - 1, 0)], tilts[best + 1], 16)
            tilts = np.union1d(tilts[: best + 8], near)
        return found

    def _first_terms(self, tilt: float, panels: int) -> tuple[int, float]:
        """Sums of a few atoms come in clusters, which a series that seems to have ended may yet have to show.

        Also the relative size of those that would take too long to show.
        """
        claims, terms, ripples = self.joint.first, 512, NONE
        if not claims.measure.pieces and len(claims.atoms[0]) <= CROWD:
            frequencies = 2 * np.pi / self.period * np.arange(1, _MOST_TERMS // 2)
            times = self.horizon * (np.arange(8) + 0.5) / 8
            sizes = np.exp(-self.interest * times)[:, None] * claims.atoms[0]
            damping = abs(np.exp(1j * frequencies[:, None, None] * sizes) @ claims.atoms[1]).mean(axis=1) - 1
            ripples = np.exp(self.count * damping) * (tilt + 1 / self.room) / frequencies
            terms = max(terms, 2 * np.flatnonzero(ripples > _RTOL).max(initial=0))
        terms = 2 ** min(math.ceil(math.log2(terms)), max(int(math.log2(_MOST_WORK / panels)), 9))
        return terms, 10 * float(ripples[terms // 2 :].max(initial=0))

    def _after_one_claim(self, x: Array) -> Array:
        """The chance that just one claim comes in time, and is worth more than x."""
        claims, waits, found = self.joint.first, self.joint.second, []
        for level in x:
            ends = (
                self.horizon
                - np.r_[waits.breaks, waits.measure.landmarks(), self.horizon * 0.5 ** np.arange(30)]
            )
            steps = (
                np.log(claims.breaks[claims.breaks > level] / level) / self.interest
                if self.interest
                else NONE
            )
            w, weights = waits.measure.rule(np.r_[ends, steps[steps < self.horizon]], high=self.horizon)
            tails = (self.joint.tails(level * np.exp(self.interest * w)) * self.joint.shares(w)).sum(axis=1)
            found.append(weights @ (tails * waits.sf(self.horizon - w)))
        return np.array(found)

    def _series(self, x: Array, theta: float, panels: int, terms: int) -> tuple[Array, Array, Array]:
        """The tail, by how much it differs from that of fewer terms, and its rounding."""
        k, size, arrivals = np.arange(terms), 8 * terms, self._arrivals(panels)
        readings, rules, beyond = self._claims(panels, terms // 6)
        step, spread = self.period / size, np.zeros((self.joint.size, beyond.shape[1], size // 3))
        gains = -beyond[..., None] + 0j
        for rows, sizes, weights in rules:
            (cells, shares), lifted = splines(sizes / step, _ORDER), np.exp(theta * sizes)
            for kind, column in enumerate(weights.T):
                gains[kind, :, 0] -= np.bincount(rows, column, beyond.shape[1])
                for shift, share in enumerate(shares):
                    np.add.at(
                        spread[kind].reshape(-1), rows * (size // 3) + cells + shift, column * lifted * share
                    )
        unspread = np.exp(2j * np.pi * k / size * (_ORDER // 2 - 1)) / np.sinc(k / size) ** _ORDER
        gains = (
            gains
            + np.stack([fft.rfft(row, size)[..., :terms] for row in spread.swapaxes(0, 1)], axis=1) * unspread
        )
        fading = (abs(1 + gains) / (abs(1 + gains[..., :1]) + 1e-300)).max(axis=0).mean(axis=0)
        alive, log_terms = self.count * (fading - 1) > _DEAD, np.full(terms, -np.inf + 0j)
        alive[0] = True  # even if every claim is beyond the cap
        gains = np.ascontiguousarray(gains[..., alive])

        def factors(rows: slice) -> np.ndarray:
            read = np.flatnonzero(readings[rows].any(axis=0))
            near = slice(read[0], read[-1] + 1)
            return 1 + (readings[rows, near] @ gains[:, near].view(float)).view(complex)

        log_terms[alive] = arrivals.mean(factors)
        lost = beyond @ readings.T
        sure = (
            np.exp(arrivals.mean(lambda rows: 1 - lost[:, rows, None], lost)).real[0] if beyond.any() else 0.0
        )
        s = theta - 2j * np.pi * k / self.period
        series, mass = np.exp(log_terms - s * x[:, None]), 1 - sure
        if len(self.joint.first.atoms[0]) and self.count < _FEW and not self.span:
            # One claim alone leaves the steps of its atoms, which no series follows. They are put in directly.
            weights = arrivals.alone()
            series -= (weights.sum() + np.tensordot(weights @ readings, gains, 2)) * np.exp(-s * x[:, None])
            tails = self._after_one_claim(np.append(x, self.cap))
            sure, mass = sure + np.maximum(tails[:-1] - tails[-1], 0), mass - (weights * (1 - lost)).sum()
        series = (series / s).real * np.where(k, 2, 1) / self.period
        # The series repeats itself, and so also holds the whole mass, one period to the left.
        wrapped = (
            mass
            * math.exp(-max(theta * self.period, 0))
            / -math.expm1(-abs(theta) * self.period)
            * np.sign(theta)
        )
        sums = np.array(
            [series @ special.erfc((k / (share * terms) - 0.55) / 0.1) / 2 for share in (1, 0.85, 0.7)]
        )
        return sure + sums[0] - wrapped, np.ptp(sums, axis=0), 1e-14 * abs(series).sum(axis=1)
