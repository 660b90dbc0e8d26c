"""The running maximum of a jump-diffusion. Brownian bridges fill in between the events, so no grid is used."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ruinlib.distributions.measure import Sampler
from ruinlib.errors import Array
from ruinlib.numerics.roots import convex_minimum
from ruinlib.processes.levy import JumpDiffusion, LevyProcess
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.tilting import UNDERFLOW, log_mgf

_MOST_HALVINGS = 6  # in one step
_JUMPS_A_PATH = 150  # how many small jumps a simulated path can afford


def _bridge_peak(move: Array, variance: Array, rng: np.random.Generator) -> Array:
    """The highest point of a Brownian bridge from 0 to `move`."""
    return (move + np.sqrt(move**2 + 2 * variance * rng.standard_exponential(len(move)))) / 2


class BridgedPaths(Estimator):
    """Tilts the process at its saddle point for each level. Jumps count towards the tilt only up to a cap.

    `tax` is levied on each new record of the profit. At each whole time, only the shares `kept` of the period's loss
    and of its profit remain. `late` bounds any ruin after the horizon that should count.
    """

    def __init__(
        self,
        *,
        process: JumpDiffusion,
        horizon: float,
        x: Array,
        crude: bool,
        tax: float = 0,
        kept: tuple[float, float] = (1, 1),
        late: Array | float = 0,
    ) -> None:
        self.process = process
        self.horizon = horizon
        self.x = x
        self.crude = crude
        self.tax = tax
        self.kept = kept
        self.late = late

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{'crude simulation' if self.crude else 'exponential tilting'} with Brownian bridges"

    @property
    def counts_hits(self) -> bool:  # type: ignore[override]
        return self.crude

    @cached_property
    def _spread(self) -> float:
        """About how far the process wanders within the horizon."""
        process = self.process
        usual = process.jumps.capped(self.x[-1] + process.jumps.typical_size).floored(
            -self.x[-1] - process.jumps.typical_size
        )
        return math.sqrt((process.variance + process.rate * usual.moment(2)) * self.horizon) + 1e-300

    def _plan(self, level: float) -> tuple[float, float, float, Sampler | None]:
        """The tilt, the cumulant there, the cap on jumps, and a sampler of the tilted jumps."""
        process = self.process
        reach = level + 1e-3 * self._spread + 1e-9 * abs(process.drift) * self.horizon
        pull = process.drift + process.rate * process.jumps.capped(reach).floored(-reach).mean()
        cap = reach + max(-pull, 0) * self.horizon
        measure = process.jumps.measure
        of_jumps: Callable[[float], float] = log_mgf(process.jumps.capped(cap).measure)

        def cumulant(theta: float, log_mass: float) -> float:
            return (
                process.drift * theta
                + process.variance * theta * theta / 2
                + process.rate * math.expm1(min(log_mass, 700))
            )

        theta = 0.0
        if not self.crude:
            theta = convex_minimum(
                lambda s: max(cumulant(s, of_jumps(s)), 0) * self.horizon - s * level + 1e-9 * s * reach,
                1 / reach,
            )
        # What is settled makes the weights uneven, the more so under a stronger tilt.
        theta *= self.kept[1] ** 2
        sampler = (
            Sampler(measure, lambda y: theta * np.minimum(y, cap), np.array([cap])) if process.rate else None
        )
        return theta, cumulant(theta, sampler.log_mass if sampler else 0), cap, sampler

    @cached_property
    def _plans(self) -> list[tuple[float, float, float, Sampler | None]]:
        return [self._plan(level) for level in self.x]

    def _follow(self, column: int, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The worth of paths for one level, and how high each came before it ended."""
        theta, cumulant, cap, sampler = self._plans[column]
        process = self.process
        level = self.x[column]
        worth, highest = np.zeros((2, size))
        if max(cumulant, 0) * self.horizon - theta * level < UNDERFLOW:
            return worth, highest
        drift = process.drift + theta * process.variance
        rate = process.rate * math.exp(sampler.log_mass) if sampler else 0.0
        # Between looks the likelihood ratio must not move much, since it is read at the look after the passage.
        pace = theta * (theta * process.variance) + abs(theta * drift - cumulant) * (
            drift > 0 or process.variance > 0
        )
        longest = 1 / pace if pace else math.inf
        paths = np.arange(size)
        position, counted, clock, record, opening, halvings = np.zeros((6, size))
        periodic = self.kept != (1, 1)
        while count := len(paths):
            wait = rng.standard_exponential(count) / rate if rate else np.full(count, math.inf)
            length = np.minimum(np.minimum(wait, longest), self.horizon - clock)
            if self.tax and process.variance:
                # No step may hold both a record and a ruin, since their order is not drawn.
                nearest = self.x[np.searchsorted(self.x, highest[paths])] if self.crude else level
                safe = np.maximum((nearest / 5) ** 2 / process.variance, 1e-4 * self.horizon)
                length = np.minimum(length, safe)
            to_settle = np.floor(clock) + 1 - clock if periodic else math.inf
            length = np.minimum(length, to_settle)
            move = drift * length + np.sqrt(process.variance * length) * rng.standard_normal(count)
            variance = process.variance * length
            peak = position + _bridge_peak(move, variance, rng) + self.tax * record
            passed = peak > level
            if self.tax:
                record = np.maximum(record, _bridge_peak(-move, variance, rng) - position)
            jump = np.zeros(count)
            # A look that a jump prompts is likelier under the tilt, even if ruin forestalls that jump.
            forestalled = (wait == length) & passed
            if sampler and len(jumping := np.flatnonzero((wait == length) & ~passed)):
                jump[jumping] = sampler(len(jumping), rng)
            position = position + move + jump
            counted = counted + move + np.minimum(jump, cap)
            clock = clock + length
            record = np.maximum(record, -position)
            peak = np.maximum(peak, position + self.tax * record)
            passed = peak > level
            if self.crude:
                highest[paths] = np.maximum(highest[paths], peak)
            log_worth = (
                cumulant * clock - theta * counted - forestalled * (sampler.log_mass if sampler else 0)
            )
            np.add.at(worth, paths[passed], np.exp(log_worth[passed]) * 0.5 ** halvings[passed])
            if periodic and (due := length == to_settle).any():
                gross = position[due] - opening[due]
                position[due] = opening[due] = opening[due] + gross * np.where(gross > 0, *self.kept)
                clock[due] = np.round(clock[due])
            going = ~passed & (clock < self.horizon * (1 - 1e-14))
            if self.tax and theta:
                # Tax paid brings ruin nearer, and the tilt makes it rare. A path is split as its worth doubles.
                more = (np.floor(theta * self.tax * record / math.log(2)) - halvings).clip(0, _MOST_HALVINGS)
                going, halvings = np.repeat(np.arange(count), going * 2 ** more.astype(int)), halvings + more
            paths, position, counted, clock, record, opening, halvings = (
                v[going] for v in (paths, position, counted, clock, record, opening, halvings)
            )
        return worth, highest

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        if self.crude:  # the same paths then serve every level
            return 1.0 * (self._follow(-1, size, rng)[1][:, None] > self.x)
        return np.transpose([self._follow(column, size, rng)[0] for column in range(len(self.x))])

    def work(self) -> float:
        events = 1 + (self.process.rate + (self.kept != (1, 1))) * self.horizon
        return 2 * events * (1 if self.crude else len(self.x))

    def ceiling(self) -> Array:
        plans = zip(self._plans, self.x, strict=True)
        return np.exp(
            [
                min(max(cumulant, 0) * self.horizon - theta * level, 0)
                for (theta, cumulant, _, _), level in plans
            ]
        )

    def bias(self, value: Array) -> tuple[Array, Array]:
        """Averaging the small jumps moves the maximum by about their size."""
        slope = np.array([max(plan[0], 1 / self._spread) for plan in self._plans])
        return (shift := value * np.minimum(slope * self.process.cut, 1)), shift + self.late


def affordable(loss: LevyProcess, horizon: float) -> JumpDiffusion:
    """The loss with as many of its small jumps as a simulated path can bear."""
    fineness = 1e-3
    while (
        loss.simplified(fineness).cut
        and loss.simplified(fineness).rate * horizon > _JUMPS_A_PATH
        and fineness < 0.1
    ):
        fineness *= 1.5
    return loss.simplified(fineness)
