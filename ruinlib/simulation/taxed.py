"""Ruin under a tax that is settled at the end of each period, while the capital is watched all the time.

Ruin is the sum over the periods of the chance that a period's claims bring it. Paths carry the capital from
one period to the next. From one start of a period on each, a probe then runs through that period's claims.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property

import numpy as np

from ruinlib.distributions.measure import Sampler
from ruinlib.errors import Array
from ruinlib.immutable import arguments_of, replaced
from ruinlib.processes.counting import usual_spread
from ruinlib.processes.levy import JumpDiffusion
from ruinlib.simulation.crude import CrudeSteps
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.splitting import Population
from ruinlib.simulation.steps import Motion
from ruinlib.simulation.strides import Paths, Plan, Strides

_MOST_ENTRIES = 2**15  # small enough to stay in the processor's cache
_CONTROL_PERIODS = 20
_NEAR = 0.03  # a period is drawn claim by claim if it may come within a premium of ruin with this probability
_CLAIMS_A_CLOSE_CALL = 10  # how many claims a path may spend, on average, on looking for one in a period


class TaxedMotion(Motion):
    """The joint law is of a period's gross loss, and a wait of 1. Within a period the loss is the `process`.

    `within` is the same capital, from one claim to the next.
    """

    def __init__(self, *, periods: Motion, within: Motion, process: JumpDiffusion) -> None:
        super().__init__(**arguments_of(periods))
        self.periods, self.within, self.process = periods, within, process

    @property
    def overshoot(self) -> float:
        return -self.process.drift

    def with_premium(self, premium: float) -> Motion:
        return replaced(self, periods=self.periods.with_premium(premium))

    def claims(
        self, size: int, length: float, theta: float, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Array, Array]]:
        """Batches of periods: the claims, which are 0 after the last, and their times."""
        tilted = self._tilted(theta) if theta else None
        mean = self.process.rate * length * (math.exp(tilted.log_mass) if tilted else 1)
        rows = max(int(_MOST_ENTRIES / (mean + 3)), 1)
        for start in range(0, size, rows):
            counts = rng.poisson(mean, min(rows, size - start))
            real = np.arange(counts.max() + 1) < counts[:, None]
            claims, times = np.zeros(real.shape), np.cumsum(rng.standard_exponential(real.shape), axis=1)
            claims[real] = (tilted or self.process.jumps.draw)(counts.sum(), rng)
            times *= length / times[np.arange(len(counts)), counts, None]
            yield slice(start, start + rows), claims, np.minimum(times, length)

    @cached_property
    def _cap(self) -> float:
        return float(self.process.jumps.isf(1e-3 / (1 + self.process.rate)))

    @cached_property
    def _tilted(self) -> Callable[[float], Sampler]:
        measure, cap = self.process.jumps.measure, self._cap
        return cache(
            lambda theta: Sampler(measure, lambda claim: theta * np.minimum(claim, cap), np.array([cap]))
        )

    def period(self, size: int, length: float, rng: np.random.Generator, theta: float = 0) -> Array:
        """The peak loss, the final loss and the log likelihood ratio of periods whose claims are tilted by `theta`."""
        result = np.zeros((3, size))
        for rows, claims, times in self.claims(size, length, theta, rng):
            losses = np.cumsum(claims, axis=1) + self.process.drift * times
            result[:2, rows] = losses.max(axis=1), losses[:, -1]
            result[2, rows] = self._log_ratio(claims, length, theta)
        return result

    def _log_ratio(self, claims: Array, length: float, theta: float) -> Array | float:
        if not theta:
            return 0.0
        cumulant = self.process.rate * length * math.expm1(self._tilted(theta).log_mass)
        return cumulant - theta * np.minimum(claims, self._cap).sum(axis=1)

    def close_call(self, capital: Array, theta: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """The loss of a period that is survived, but ends within a premium of ruin, and its weight.

        The largest claim is added last, and drawn from among the sizes that bring the loss there.
        """
        (gross, weight), jumps = np.zeros((2, len(capital))), self.process.jumps
        for rows, claims, times in self.claims(len(capital), 1, theta, rng):
            losses = np.cumsum(claims, axis=1) + self.process.drift * times
            most = capital[rows] - losses[:, -1]
            least = np.maximum(most - self.overshoot, claims.max(axis=1) * (1 - 1e-12))
            low, high = jumps.sf(most), jumps.sf(np.minimum(least, most))
            claim, when = jumps.quick_isf(low + (high - low) * rng.random(len(low))), rng.random(len(low))
            before = (claims * (times < when[:, None])).sum(axis=1) + self.process.drift * when
            peak = np.maximum(
                (losses + claim[:, None] * (times >= when[:, None])).max(axis=1), before + claim
            )
            ties = (abs(claims - claim[:, None]) < 1e-12 * claims).sum(axis=1)
            gross[rows] = losses[:, -1] + claim
            weight[rows] = self.process.rate * (high - low) / (1 + ties) * (peak <= capital[rows])
            weight[rows] *= np.exp(self._log_ratio(claims, 1, theta))
        return gross, weight


class CrudeTaxed(CrudeSteps):
    """Counts ruined paths, claim by claim."""

    motion: TaxedMotion

    def _step(
        self, capital: Array, clock: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, np.ndarray]:
        peak, gross, _ = self.motion.period(len(clock), min(self.horizon - clock[0], 1), rng)
        over = clock[0] + 1 >= self.horizon
        return (
            capital - self.motion.kept(gross) * (not over),
            clock + (math.inf if over else 1),
            peak > capital,
        )

    def work(self) -> float:
        return self.length * (self.motion.process.rate + 3)


class _Probes:
    """For each path, one start of a period, chosen in proportion to its weight and its rough chance of ruin."""

    def __init__(self, size: int) -> None:
        self.log_totals, self.keys = np.full((2, size), -np.inf)
        self.capital, self.clock, self.log_chances = np.zeros((3, size))

    def offer(self, owners: np.ndarray, paths: Paths, log_chances: Array, rng: np.random.Generator) -> None:
        logs = paths.log_weight + log_chances
        np.logaddexp.at(self.log_totals, owners, logs)
        # The largest of these keys falls to each with the right probability.
        keys = logs + rng.gumbel(size=len(logs))
        np.maximum.at(self.keys, owners, keys)
        won = keys == self.keys[owners]
        for kept, offered in (
            (self.capital, paths.capital),
            (self.clock, paths.clock),
            (self.log_chances, log_chances),
        ):
            kept[owners[won]] = offered[won]


class TaxedStrides(Strides):
    """Far from ruin, periods are drawn from the law of their loss, and in strides. Near it, claim by claim."""

    name = "importance sampling in strides, with probes into the periods"
    motion: TaxedMotion

    @cached_property
    def _prober(self) -> Strides:
        """Ruin within a period, with plans for a ladder of capitals."""
        claims = self.motion.process.jumps
        spread = usual_spread(claims, self.motion.process.rate)
        rungs = np.unique(np.r_[self.x, self.x[-1] * 0.5 ** np.arange(1, 6)])
        index = claims.tail.index if claims.tail.known else 1
        return Strides(motion=self.motion.within, horizon=1, x=rungs, index=index, bulk=6 * spread)

    @cached_property
    def _near(self) -> float:
        return self.motion.overshoot + max(float(self.motion.joint.first.isf(_NEAR)), 0)

    @property
    def _deadline(self) -> float:
        """The last start of a period."""
        return math.ceil(self.horizon) - 1 if self.horizon < math.inf else math.inf

    def _lengths(self, plan: Plan, paths: Paths, place: np.ndarray) -> Array:
        return super()._lengths(plan, paths, place) * (paths.capital > self._near)

    def _period(
        self, plan: Plan, paths: Paths, cells: np.ndarray, theta: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Move the paths by a period, and say which of them end in it."""
        motion, start, clock, log_weight = (
            self.motion,
            *(v.copy() for v in (paths.capital, paths.clock, paths.log_weight)),
        )
        gross, near = np.zeros_like(start), start <= self._near
        peak, gross[near], log_ratio = motion.period(int(near.sum()), 1, rng, theta)
        paths.log_weight[near] += np.where(peak > start[near], -np.inf, log_ratio)
        if len(far := np.flatnonzero(~near)):
            # The law of the loss serves for periods that end more than a premium from ruin, and so never touch it.
            gross[far], _, log_ratio = self._draw(
                plan, self._class_of(start[far], clock[far]), cells[far], rng
            )
            logs = np.array(
                [
                    np.where(gross[far] <= start[far] - motion.overshoot, log_ratio, -np.inf),
                    -np.inf + log_ratio,
                ]
            )
            share, rival = 1 if theta else min(_CLAIMS_A_CLOSE_CALL / motion.process.rate, 1), gross[far]
            tried = rng.random(len(far)) < share
            rival[tried], weight = motion.close_call(start[far[tried]], theta, rng)
            logs[1, tried] = np.log(weight / share + 1e-320)
            # One of the two goes on, for both.
            guides = self._log_guide(
                plan, start[far] - motion.kept(np.array([gross[far], rival])), clock[far]
            )
            second = logs[1] + guides[1] + rng.logistic(size=len(far)) > logs[0] + guides[0]
            gross[far[second]] = rival[second]
            paths.log_weight[far] += np.logaddexp(*(logs + guides)) - np.where(second, guides[1], guides[0])
        paths.capital -= motion.kept(gross)
        paths.clock += 1
        ended = paths.log_weight < log_weight - 700
        paths.log_weight[ended] = -np.inf
        return ended

    def _worth(self, level: float, plan: Plan, size: int, rng: np.random.Generator) -> Array:
        state, population, probes, prober = np.zeros((3, size)), Population(size), _Probes(size), self._prober
        state[0], theta = level, self._near_tilt(plan, level)
        while state.size:
            importance = state[2] + self._log_guide(plan, *state[:2])
            chosen, cells = self._strides(plan, state, rng)
            part = Paths(*state.take(chosen, axis=1))
            probes.offer(
                population.ancestors[chosen],
                part,
                prober.log_bounds(part.capital, self._head_start(part.clock)).min(axis=0),
                rng,
            )
            ended = np.zeros(state.shape[1], bool)
            ended[chosen] = self._period(plan, part, cells, theta, rng)
            state[:, chosen] = part.capital, part.clock, part.log_weight
            going = ~ended & (state[1] <= self._deadline) & (state[0] < self._guide.grid[-1])
            # A path that ends takes its importance with it, as if it had been ruined.
            log_weight = np.where(ended, importance, state[2])
            log_guide = np.where(ended, 0, self._log_guide(plan, *state[:2]))
            kept, log_boost = population.advance(log_weight, log_guide, np.zeros_like(ended), going, rng)
            state = state.take(kept, axis=1)
            state[2] += log_boost
        starts = np.array(
            [probes.capital, self._head_start(probes.clock), probes.log_totals - probes.log_chances]
        )
        return prober.worth_from(starts, rng)

    def _near_tilt(self, plan: Plan, level: float) -> float:
        """The tilt for periods that are drawn claim by claim. Where ruin is not rare, none is worth its cost."""
        reach = min(level, self._near)
        near, far = self._guide.read(plan.picture.logs, reach * np.array([0.5, 1]))
        if near - far < 1:
            return 0.0
        # Ruin within the period asks for a stronger tilt than any that is survived.
        most = float(self._prober.claim_tilt(reach))
        return min(min(self.motion.up, self.motion.down) * (near - far) / (reach / 2), most)

    def _head_start(self, clock: Array) -> Array:
        """A last period that the horizon cuts short is the end of a whole one."""
        return np.maximum(clock + 1 - self.horizon, 0)

    def log_expected(self) -> Array:
        """The guide looks only at the ends of the periods, so the probes add what happens within the first."""
        return np.logaddexp(
            super().log_expected(), self._prober.log_bounds(self.x, np.zeros(len(self.x))).min(axis=0)
        )

    def control(self) -> Estimator:
        """Ruin within the first periods. Nothing is known of the rest."""
        horizon = min(self.horizon, _CONTROL_PERIODS)
        return CrudeTaxed(
            motion=self.motion, horizon=horizon, x=self.x, length=horizon, late=1.0 * (horizon < self.horizon)
        )

    def work(self) -> float:
        return super().work() + min(self.horizon, 5) * self.motion.process.rate * len(self.x)
