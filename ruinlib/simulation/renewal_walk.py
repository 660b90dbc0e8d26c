"""Estimators for ruin within a finite horizon, when claims arrive as a renewal process."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.measure import Measure, Sampler
from ruinlib.errors import Array
from ruinlib.numerics.roots import convex_minimum, increasing_root
from ruinlib.processes.counting import arrival_matrix, usual_count
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.tilting import Step, Tilt, Tilted, TiltedEstimator, log_mgf, share_tilts

_MOST_ENTRIES = 2**16  # small enough to stay in the processor's cache


class RenewalWalk(Estimator):
    """Claims after independent waits, against a steady premium."""

    def __init__(
        self, *, waits: Distribution, claims: Distribution, premium: float, horizon: float, x: Array
    ) -> None:
        self.waits, self.claims, self.premium, self.horizon, self.x = waits, claims, premium, horizon, x

    @cached_property
    def _count(self) -> float:
        return usual_count(self.waits, self.horizon)

    def work(self) -> float:
        return self._count * (1 if self.counts_hits else len(self.x))

    def _paths(self, first: Array, rng: np.random.Generator) -> Iterator[tuple[slice, Array, Array]]:
        """Batches of paths from the times of their first claims: the claims, and the loss after each.

        After the horizon the loss is -inf.
        """
        rows = max(int(_MOST_ENTRIES / (2 * self._count + 8)), 1)
        # Any claim that ruins by itself is as good as another, and a huge one would swamp the sums.
        ruinous = 2 * (self.x[-1] + self.premium * self.horizon + self.claims.typical_size)
        for start in range(0, len(first), rows):
            times = arrival_matrix(self.waits, self.horizon, first[start : start + rows], self._count, rng)
            in_time, claims = times <= self.horizon, np.zeros(times.shape)
            claims[in_time] = self.claims.draw(int(in_time.sum()), rng)
            if self.claims.support()[0] >= 0:
                np.minimum(claims, ruinous, out=claims)
            losses = np.cumsum(claims, axis=1) - self.premium * np.minimum(times, self.horizon)
            yield slice(start, start + rows), claims, np.where(in_time, losses, -np.inf)


class CrudeWalk(RenewalWalk):
    """Counts the ruined paths."""

    name = "crude simulation"
    counts_hits = True

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        maxima = [losses.max(axis=1) for _, _, losses in self._paths(self.waits.draw(size, rng), rng)]
        return 1.0 * (np.concatenate(maxima)[:, None] > self.x)


class TiltedWalk(TiltedEstimator, RenewalWalk):
    """Tilts claims and waits so that ruin comes by about the horizon."""

    name = "exponential tilting"

    def _claims_for(self, level: float) -> tuple[Measure, float]:
        """The claims to tilt, and the size above which they are left out."""
        ruinous = (level + self.premium * self.horizon) * (1 + 1e-9) + 1e-9 * self.claims.typical_size
        return self.claims.capped(ruinous if self.claims.support()[0] >= 0 else math.inf).measure, math.inf

    @cached_property
    def _timely_waits(self) -> Measure:
        return self.waits.measure.between(-math.inf, self.horizon)

    def _step(self, claims: Measure, theta: float, haste: float) -> list[Step]:
        tilted_claims = Tilted(claims, theta)
        tilted_waits = Tilted(self._timely_waits, -haste)

        def step(size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
            claim, log_claim = tilted_claims(size, rng)
            wait, log_wait = tilted_waits(size, rng)
            return claim - self.premium * wait, log_claim + log_wait, wait

        return [step]

    def _plan(self, level: float) -> tuple[float, float, Callable[[], list[Step]], float]:
        claims, limit = self._claims_for(level)
        of_claims, of_waits = log_mgf(claims), log_mgf(self._timely_waits)

        def growth(theta: float) -> float:
            """The rate at which E exp(theta * loss) grows with time, or 0 if it falls."""
            gain, earned = of_claims(theta), theta * self.premium
            if gain + of_waits(-earned) <= 0:
                return 0.0
            return (
                increasing_root(lambda rate: -gain - of_waits(-earned - rate), 1 / self.horizon, rtol=1e-6)
                or math.inf
            )

        if of_claims(0) + of_waits(0) == -math.inf or claims.sketch()[0].max() <= 0:
            return 0, -math.inf, partial(self._step, claims, 0, 0), limit
        unit = level + self.claims.typical_size
        theta = convex_minimum(
            lambda theta: growth(theta) * self.horizon - theta * (level + 1e-6 * unit), 1 / unit
        )
        rate = growth(theta)
        return (
            theta,
            rate * self.horizon,
            partial(self._step, claims, theta, theta * self.premium + rate),
            limit,
        )

    @cached_property
    def _tilts(self) -> list[Tilt]:  # type: ignore[override]
        return share_tilts(self.x, self._plan)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._passages(size, rng, self.horizon)

    def ceiling(self) -> Array:
        return self._bounds()


class ConditionedWalk(TiltedWalk):
    """Splits ruin by whether a claim above the capital comes first.

    If none does, the claims are bounded and can be tilted. If one does, ruin is monotone in it, so given
    the rest of the path it only has to pass a threshold, and the tail there is known.
    """

    name = "conditioning on a big claim, tilting the rest"

    def _claims_for(self, level: float) -> tuple[Measure, float]:
        return self.claims.measure.between(-math.inf, level), level

    @cached_property
    def _first_wait(self) -> Sampler:
        return Sampler(self._timely_waits, np.zeros_like)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        worth = super().sample(size, rng)
        any_claim = float(self.waits.cdf(self.horizon))
        if any_claim == 0:
            return worth
        for rows, claims, losses in self._paths(self._first_wait(size, rng), rng):
            path, number = np.nonzero(losses > -np.inf)
            without = np.maximum.accumulate(losses[:, ::-1], axis=1)[path, ~number] - claims[path, number]
            worst, largest = (
                np.where(number > 0, np.maximum.accumulate(values, axis=1)[path, number - 1], -np.inf)
                for values in (losses, claims)
            )
            for column, (level, limit) in enumerate(zip(self.x, self._limits(), strict=True)):
                chance = self.claims.sf(np.maximum(level - without, limit)) * (
                    (worst <= level) & (largest <= limit)
                )
                worth[rows, column] += any_claim * np.bincount(path, chance, len(losses))
        return worth
