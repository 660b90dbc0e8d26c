"""Ruin on a long path: big claims are drawn one by one, and the ordinary ones between them in strides.

A stride is taken only where ordinary claims cannot ruin the capital within it. Its sum is drawn from the
gamma law with the same first three cumulants, after an exact exponential tilt. So that shortcut is made
in the middle of the tilted law, however rare ruin is. Steps with only a few values are summed exactly.
The guide only steers: every likelihood ratio is exact.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.discrete import Constant
from ruinlib.errors import Array
from ruinlib.immutable import replaced
from ruinlib.simulation.guide import Guide, Picture, steps_within
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.splitting import UNGUIDED, Population
from ruinlib.simulation.steps import Cells, Motion, Stride

ALLOWANCE = 2e-3  # the relative error of the strides; benchmarks/bench_strides.py measures it
_DECADES = 7  # a path is given up once ruin has become rarer by so many powers of ten
_LEAST_STRIDES = 10  # where the danger lies in the sum of all claims, it is made of so many strides
_USUAL_MOVES = 200
_ROW = 4096.0  # wider than the logs of any row of chances
_ZERO = Constant(0)


@dataclass(frozen=True)
class Plan:
    """The steering, by class of capital. A stride ends early, in a big step, at the rate `hazard`."""

    picture: Picture
    on_claim: Array
    on_wait: Array
    stride: Stride
    drift: Array
    variance: Array
    hazard: Array
    log_ends: Array  # by class and cell: the log chance of that cell or a more extreme one, plus _ROW a class
    log_ratios: Array


@dataclass
class Paths:
    """The particles that are under way."""

    capital: Array
    clock: Array
    log_weight: Array


def gamma_sums(cumulants: Array, count: Array, span: float, rng: np.random.Generator) -> Array:
    """Sums of `count` terms, less their mean. Rounding to a lattice of this `span` will add variance of its own."""
    _, variance, third = cumulants
    if not (variance > 0).any():
        return np.zeros_like(count)
    spread = np.sqrt(np.maximum(count * variance - span**2 / 12, 0))
    skew = count * third / (spread * spread * spread + 1e-300)
    root = 2 / np.clip(abs(skew), 1e-4, 1e3)
    return np.copysign(spread, skew) * (rng.standard_gamma(root**2) / root - root)


class Strides(Estimator):
    """From the capitals x less `start`. Ruin decays like the power `index`, or faster, beyond the capital `bulk`.

    With `terminal`, only the sign of the capital at the horizon counts.
    """

    name = "importance sampling in strides"

    def __init__(
        self,
        *,
        motion: Motion,
        horizon: float,
        x: Array,
        index: float,
        bulk: float,
        terminal: bool = False,
        start: Distribution = _ZERO,
        steered: bool = True,
    ) -> None:
        self.motion, self.horizon, self.x, self.index = motion, horizon, x, index
        self.bulk, self.terminal, self.start = bulk, terminal, start
        self.steered = steered

    def control(self) -> Estimator | None:
        return self._unsteered if self.steered else None

    @cached_property
    def _unsteered(self) -> "Strides":
        control = replaced(self, steered=False)
        vars(control)["_guide"] = self._guide
        return control

    @property
    def _only_the_end(self) -> bool:
        """With no premium and no gains a debt is never made good, so there too a stride may pass 0 unseen."""
        motion = self.motion
        return self.terminal or bool(
            motion.growth and not motion.earnings.premium and motion.joint.first.support()[0] >= 0
        )

    @property
    def _stretch(self) -> float:
        """The capital at which a path is given up, over the usual ones."""
        return 10 ** min(_DECADES / min(self.index, 1), 50)

    @cached_property
    def _count(self) -> float:
        """About how many claims matter: those within the horizon, and before the capital has grown by much."""
        waits, growth = self.motion.joint.second, abs(self.motion.growth)
        if not self.motion.timed:
            return min(self.horizon, 1 / abs(growth * self._pace) if growth * self._pace else math.inf)
        time = min(self.horizon, 1 / growth if growth else math.inf)
        return time / waits.capped(time).mean() if time < math.inf else time

    @cached_property
    def _pace(self) -> float:
        """How much waiting goes with a unit of the clock."""
        return 1.0 if self.motion.timed or not self.motion.growth else self.motion.joint.second.mean()

    @cached_property
    def _outflow(self) -> float:
        """What the usual claims take, per unit of time, beyond the premium.

        The guide sees only the capital that is left once this is provided for, since that is what a run of
        bad luck or one big claim must overcome. A net inflow counts only where a debt may be made good.
        """
        motion, growth = self.motion, self.motion.growth
        if not (motion.timed or growth * self._pace > 0) or (self.horizon == math.inf and growth <= 0):
            return 0.0
        rank, claims, waits = 0.25 / (self._count + 1), motion.joint.first, motion.joint.second
        usual = claims.capped(float(claims.isf(rank))).expect(motion.kept, points=[0])
        waits = waits.capped(float(waits.isf(min(rank, waits.sf(0) / 2))))
        outflow = (
            usual / waits.expect(lambda wait: wait * special.exprel(np.minimum(growth * wait, 1)))
            - motion.earnings.premium
        )
        return outflow if self.terminal else max(outflow, 0)

    def _provision(self, clock: Array | float) -> Array | float:
        if not self._outflow or self.horizon == math.inf:
            return self._outflow and self._outflow / self.motion.growth
        left = np.maximum(self.horizon - clock, 0) * self._pace
        return self._outflow * left * special.exprel(-self.motion.growth * left)

    @cached_property
    def _guide(self) -> Guide:
        provision = float(self._provision(0))
        reach = max(abs(self.x - provision).max(), self.bulk)
        return Guide(
            self.motion.with_premium(self.motion.earnings.premium + self._outflow),
            reach,
            (reach + abs(provision)) * self._stretch,
            offset=provision if self.horizon == math.inf else provision / 2,
            slack=1e100 if self._only_the_end else provision / 4,
            longest=self._count / _LEAST_STRIDES if provision or self.terminal else math.inf,
        )

    @cached_property
    def _plans(self) -> list[Plan]:
        if not self.steered:
            return [self._plan(self._guide.blank())] * len(self.x)
        pictures = self._guide.pictures(self.x - self._provision(0), self.horizon)
        distinct = {id(picture): picture for picture in pictures}
        plans = {key: self._plan(picture) for key, picture in distinct.items()}
        return [plans[id(picture)] for picture in pictures]

    def _plan(self, picture: Picture) -> Plan:
        guide, steps = self._guide, self._guide.steps
        theta, income = guide.slopes(picture.logs), guide.motion.income(guide.grid)
        on_wait = (-theta * income - picture.discount * self.motion.timed) * (guide.grid >= self.motion.floor)
        stride = steps.stride(guide.lengths, theta, on_wait)
        net = income - stride.slope
        drift = (net - self._outflow) * stride.waits[0] - stride.claims[0]
        variance = (
            stride.claims[1]
            + net**2 * stride.waits[1]
            + guide.return_variance(guide.grid) * abs(stride.waits[0])
        )
        real = steps.big_mass[guide.big_counts]
        chance = np.clip(np.exp(np.minimum(picture.log_hazards, 0)), UNGUIDED * real, 0.5) * (real > 0)
        chance[0] = min(real[0], 0.5)

        log_masses = np.log(steps.masses)
        wanted = special.log_softmax(log_masses + guide.log_worth(picture) * self.steered, axis=1)
        log_chances = np.logaddexp(wanted + math.log(1 - UNGUIDED), log_masses + math.log(UNGUIDED))
        log_ends = np.logaddexp.accumulate(log_chances, axis=1) + _ROW * np.arange(len(theta))[:, None]
        # Within a cell the ranks are drawn as if independent, and weighed by their density.
        log_areas = np.log(steps.claims.masses)[steps.row] + np.log(steps.waits.masses)[steps.column]
        return Plan(
            picture,
            theta,
            on_wait,
            stride,
            drift,
            variance.clip(0),
            -np.log1p(-chance),
            log_ends,
            log_areas - log_chances,
        )

    def _class_of(self, capital: Array, clock: Array) -> np.ndarray:
        return np.searchsorted(self._guide.grid[1:], capital - self._provision(clock), side="right")

    def _sums(
        self, stride: Stride, place: np.ndarray, count: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The total wait and the total kept claim of `count` ordinary steps."""
        steps = self._guide.steps
        if steps.listed:
            claims, waits = (rng.multinomial(count.astype(np.int64), rows[place]) for rows in stride.chances)
            return waits @ steps.listed[1], claims @ self.motion.kept(steps.listed[0])
        waits, claims, slope = (v.take(place, axis=-1) for v in (stride.waits, stride.claims, stride.slope))
        time = count * waits[0] + gamma_sums(waits, count, steps.wait_lattice.span, rng)
        time = steps.wait_lattice.nearest(time, count)
        paid = count * claims[0] + slope * time + gamma_sums(claims, count, steps.claim_lattice.span, rng)
        return time, steps.claim_lattice.nearest(paid, count)

    def _stride(
        self, plan: Plan, paths: Paths, place: np.ndarray, lengths: Array, rng: np.random.Generator
    ) -> np.ndarray:
        """Move the paths by a stride, and say which of them were cut short by a big step."""
        motion, stride, hazard = self.motion, plan.stride, plan.hazard[place]
        until_big = np.floor(rng.standard_exponential(len(place)) / (hazard + 1e-300))
        count, cut_short = np.minimum(until_big, lengths), until_big < lengths
        time, paid = self._sums(stride, place, count, rng)
        paths.log_weight += count * (stride.log_mass[place] + hazard)
        paths.log_weight -= plan.on_claim[place] * paid + plan.on_wait[place] * time
        paths.clock += time if motion.timed else count
        # The big step's own probability comes with its draw, so neither is counted after the horizon.
        cut_short &= paths.clock <= self._deadline
        paths.log_weight[cut_short] -= np.log(-np.expm1(-hazard[cut_short]))
        growth, variance = motion.earnings.log_growth
        if not growth and not variance:
            paths.capital += motion.earnings.premium * time - paid
            return cut_short

        waits, claims, slope = (v.take(place, axis=-1) for v in (stride.waits, stride.claims, stride.slope))
        # Given their sums, the claims and waits are exchangeable. That gives the mean and the variance of
        # what the claims would have earned.
        # A few short waits can add up to less than 0 under the gamma law, and no return runs backward.
        length, some = np.where(time == 0, 1e-100, abs(time) if motion.timed else time), np.maximum(count, 1)
        factor, annuity = motion.earnings.annuity(length, rng)
        log_factor, inflow = np.log(factor), motion.earnings.premium * time
        worth = paid / special.exprel(log_factor / some) - growth * slope * waits[1] * (some - 1) / 2
        noise = (some - 1) * (
            claims[1]
            + (np.divide(claims[0], waits[0], out=np.zeros(len(place)), where=waits[0] > 0)) ** 2
            * waits[1]
            * motion.timed
        ).clip(0)
        noise = noise * (log_factor**2 + 2 * variance * length) + (inflow - paid) ** 2 * variance * length
        flow = inflow - worth + np.sqrt(abs(noise) / 12) * rng.standard_normal(len(place))
        paths.capital[:] = paths.capital * factor + flow * annuity / length
        return cut_short

    def _draw(
        self, plan: Plan, place: np.ndarray, cells: np.ndarray, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Claims and waits from among the first `cells`, as each class steers them, and their log likelihood ratios."""
        joint, steps, last = self.motion.joint, self._guide.steps, plan.log_ends[place, cells - 1]
        index = np.searchsorted(
            plan.log_ends.ravel(), last - np.minimum(rng.standard_exponential(len(place)), 700)
        )
        cell = index - place * len(steps.masses)
        rank, claim = _within(steps.claims, steps.row[cell], joint.first, rng)
        wait_rank, wait = _within(steps.waits, steps.column[cell], joint.second, rng)
        log_density = np.log(joint.density(rank, wait_rank, claim, wait) + 1e-300)
        return claim, wait, plan.log_ratios.ravel()[index] + (last - _ROW * place) + log_density

    @property
    def _deadline(self) -> float:
        return self.motion.deadline(self.horizon)

    def _lengths(self, plan: Plan, paths: Paths, place: np.ndarray) -> Array:
        """The longest strides that stay clear of ruin, or where only the end counts, of the horizon."""
        if not self._only_the_end:
            most = steps_within(
                paths.capital - self._guide.margins[place], -plan.drift[place], plan.variance[place]
            )
        elif self.horizon < math.inf:
            mean, variance, _ = plan.stride.waits[:, place] if self.motion.timed else np.eye(3, 1)
            most = steps_within(self.horizon - paths.clock - 6 * mean, mean, variance)
        else:
            return self._guide.lengths[place]
        lengths = np.minimum(self._guide.lengths[place], most)
        return np.where(lengths < plan.stride.shortest[place], 1, lengths)

    def _strides(self, plan: Plan, state: Array, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Take a stride where there is room. Return who must take a step now, and from among how many cells."""
        place = self._class_of(*state[:2])
        lengths = self._lengths(plan, Paths(*state), place)
        cells = np.where(lengths > 1, self._guide.big_counts[place], len(self._guide.steps.masses))
        stepping = lengths <= 1
        if len(chosen := np.flatnonzero(~stepping)):
            part = state.take(chosen, axis=1)
            stepping[chosen] = self._stride(plan, Paths(*part), place[chosen], lengths[chosen], rng)
            state[:, chosen] = part
        chosen = np.flatnonzero(stepping & (state[1] <= self._deadline))
        return chosen, cells[chosen]

    def _move(self, plan: Plan, state: Array, rng: np.random.Generator) -> np.ndarray:
        """A stride, a step or both. Says who is ruined by the claim of the step."""
        (chosen, cells), struck = self._strides(plan, state, rng), np.zeros(state.shape[1], bool)
        capital, clock, log_weight = state.take(chosen, axis=1)
        claim, wait, log_ratio = self._draw(plan, self._class_of(capital, clock), cells, rng)
        capital, clock, struck[chosen] = self.motion.step(capital, clock, claim, wait, self.horizon, rng)
        state[:, chosen] = capital, clock, log_weight + log_ratio
        return struck & (not self.terminal)

    def _log_guide(self, plan: Plan, capital: Array, clock: Array) -> Array:
        discounted = self._guide.read(plan.picture.logs, capital - self._provision(clock))
        if self.horizon == math.inf:
            return discounted
        return np.minimum(discounted + plan.picture.discount * np.maximum(self.horizon - clock, 0), 0)

    @property
    def _doom(self) -> float:
        """The capital below which a path counts as ruined for good."""
        if not self.terminal:
            return self.motion.doom
        return -self._guide.grid[-1] if self.horizon == math.inf else -math.inf

    def _worth(self, level: float, plan: Plan, size: int, rng: np.random.Generator) -> Array:
        return self._follow(plan, np.vstack([level - self.start.draw(size, rng), np.zeros((2, size))]), rng)

    def log_bounds(self, capital: Array, clock: Array) -> Array:
        """The rough log probability of ruin, by the plan of each level."""
        return np.array([self._log_guide(plan, capital, clock) for plan in self._plans])

    def claim_tilt(self, capital: float) -> float:
        """The tilt of the ordinary claims at the start, under the plan for the highest level."""
        return self._plans[-1].on_claim[self._class_of(np.array(capital), np.zeros(()))]

    def log_expected(self) -> Array:
        return self.log_bounds(self.x - self.start.mean(), np.zeros(len(self.x))).diagonal()

    def worth_from(self, state: Array, rng: np.random.Generator) -> Array:
        """The worth of paths with these rows of capitals, clocks and log weights, each by the plan that suits it."""
        worth, best = np.zeros(state.shape[1]), self.log_bounds(*state[:2]).argmin(axis=0)
        best[state[2] == -np.inf] = -1
        for number in np.unique(best[best >= 0]):
            worth[best == number] = self._follow(self._plans[number], state[:, best == number], rng)
        return worth

    def _follow(self, plan: Plan, state: Array, rng: np.random.Generator) -> Array:
        population, ruined = Population(state.shape[1]), np.zeros(state.shape[1], bool)
        while True:
            capital, clock, log_weight = state
            late = clock > self._deadline
            ruined |= np.where(late, self._only_the_end & (capital < 0), capital < self._doom)
            log_guide = self._log_guide(plan, np.where(ruined, -np.inf, capital), clock)
            going = ~ruined & ~late & (capital < self._guide.grid[-1])
            kept, log_boost = population.advance(log_weight, log_guide, ruined, going, rng)
            if not len(kept):
                return population.worth
            state = state.take(kept, axis=1)
            state[2] += log_boost
            ruined = self._move(plan, state, rng)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.transpose(
            [self._worth(x, plan, size, rng) for x, plan in zip(self.x, self._plans, strict=True)]
        )

    @property
    def counts_hits(self) -> bool:  # type: ignore[override]
        return not self.steered

    def work(self) -> float:
        return 5 * min(self._count, _USUAL_MOVES) * len(self.x)

    def bias(self, value: Array) -> tuple[Array, Array]:
        given_up = 10 * self._stretch ** -min(self.index, 1)
        return ALLOWANCE * value, (ALLOWANCE + given_up) * value


def _within(
    cells: Cells, cell: np.ndarray, law: Distribution, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A rank in each cell, and the value there."""
    rank = cells.edges[cell + 1] + rng.random(len(cell)) * cells.masses[cell]
    return rank, law.quick_isf(rank)
