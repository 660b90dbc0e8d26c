"""The base of models with a constant force of interest."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.dependence import Dependence, join
from ruinlib.distributions.discrete import Constant
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import Array, AssumptionError, nonnegative
from ruinlib.estimate import Solved, best_of
from ruinlib.models.discrete_time import DiscreteTime
from ruinlib.models.growth import GrowthModel
from ruinlib.processes.counting import as_waits
from ruinlib.processes.earnings import Interest
from ruinlib.processes.paths import SamplePath, with_grid
from ruinlib.solvers.discounted_sum import discounted_tail
from ruinlib.theorems.interest import one_big_discounted_claim


class InterestModel(GrowthModel):
    """Claims after renewal waits, and a constant force of interest."""

    waits: Distribution
    claims: Distribution
    interest: float

    def _set(
        self,
        waits: Law,
        claims: Law,
        interest: float,
        premium: float,
        dependence: Dependence | None = None,
        decay: bool = False,
    ) -> None:
        self.waits = as_waits(waits)
        self.claims = as_law("claims", claims, least=0)
        self.interest = nonnegative("interest", interest)
        if self.claims.support()[1] == 0:
            raise ValueError("claims must not all be zero")
        self._joint = join(dependence, self.claims, self.waits, self.interest * decay)
        self._environment = self._growth = Interest(interest=self.interest, premium=premium)

    def _paid(self, horizon: float, rng: Seed) -> SamplePath:
        """A path of the discounted claims, on a grid fine enough to draw the interest."""
        rng, horizon = np.random.default_rng(rng), nonnegative("horizon", horizon)
        pairs = np.array(self._joint.sample(64, rng))
        while pairs[1].sum() <= horizon:
            pairs = np.c_[pairs, np.array(self._joint.sample(pairs.shape[1], rng))]
        times = np.cumsum(pairs[1])
        worth = pairs[0] * np.exp(-self.interest * times)
        return with_grid(SamplePath.of_claims(times, -worth, capital=0, premium=0, horizon=horizon), 400)

    def _reserve_path(self, capital: float, premium: float, horizon: float, rng: Seed) -> SamplePath:
        paid = self._paid(horizon, rng)
        growth, annuity = self._growth.annuity(paid.times)
        return SamplePath(times=paid.times, values=(capital - paid.values) * growth + premium * annuity)

    def _one_big_claim(self, x: Array, horizon: float, discount: float = 0) -> tuple[Array, str]:
        if reason := self._certain(horizon):
            raise AssumptionError(f"{reason}: use a finite horizon")
        return one_big_discounted_claim(self._joint, self.interest, x, horizon, discount)

    def _by_periods(self, horizon: float) -> list[Callable[[Array], Solved]]:
        """Constant waits are periods. Their solver follows the steps and kinks that atoms or a bound then leave."""
        wait, longest = self.waits.support()
        count = horizon / longest * (1 + 1e-12)
        if (
            wait < longest
            or count < 1
            or not (len(self.claims.atoms[0]) or self.claims.support()[1] < math.inf)
        ):
            return []
        growth, annuity = self._growth.annuity(np.array(wait))
        loss = self.claims - self._growth.premium * float(annuity)
        periods = DiscreteTime(loss=loss, discount=Constant(1 / float(growth)))
        return [partial(self._solution_of, periods, horizon=float(np.floor(count)))]

    @cached_property
    def _inversion(self) -> Callable[[float], Callable[[Array], Solved]]:
        return lru_cache(2)(partial(discounted_tail, self._joint, self.interest))

    def _solve_discounted(self, x: Array, horizon: float) -> Solved:
        if horizon == math.inf:
            return self._solve_for_ever(x, self._growth)
        return best_of(x, [self._inversion(horizon), *self._by_periods(horizon)], self._tolerance(horizon))
