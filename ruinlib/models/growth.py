"""The base of models in which a capital grows between claims."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ruinlib.distributions.joint import Joint
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.models.base import Model
from ruinlib.numerics.quadrature import Function
from ruinlib.processes.counting import usual_arrivals, usual_spread
from ruinlib.processes.earnings import Discounting, Earnings, Interest
from ruinlib.simulation.crude import CrudeSteps
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.steps import Motion
from ruinlib.simulation.strides import Strides
from ruinlib.solvers.growth import GrowthEquation
from ruinlib.solvers.window import Window


class GrowthModel(Model):
    """A claim and the driver of the growth before it have the law `_joint`."""

    _joint: Joint
    _environment: Earnings
    _terminal = False

    @property
    def _scale(self) -> float:
        return self._joint.first.typical_size

    @property
    def _may_tie(self) -> bool:
        steady = len(self._joint.second.atoms[0]) or self._growth_time == math.inf
        return bool(steady and len(self._joint.first.atoms[0]))

    @cached_property
    def _balance(self) -> float:
        """The capital whose earnings just pay for the usual claims. It is negative if the premium does more."""
        if (years := self._growth_time) == math.inf:
            return 0.0
        claims, count = self._joint.first, self._count(years)
        usual = claims.capped(max(float(claims.isf(0.25 / (count + 1))), self._scale)).mean()
        return usual * count - self._environment.premium * years

    @property
    def _bulk(self) -> float:
        """A capital from which ruin is neither sure nor remote."""
        return max(self._balance, 0) + self._scale

    def _window(self, horizon: float) -> Window:
        """For a horizon, the capital that the usual claims just use up takes the place of the balance."""
        share = -math.expm1(-horizon / self._growth_time)
        count = self._count(min(horizon, self._growth_time))
        spread, grown = (
            self._spread(horizon),
            math.exp(min(1 / self._count(min(self._growth_time, 1e100)), 1)),
        )
        return Window(self._balance * share, spread, spread / math.sqrt(count + 1), grown, self._balance)

    def _search_origin(self, horizon: float) -> float:
        window = self._window(horizon)
        return max(window.centre + (0 if self._terminal else self._floor), 0) if window.narrow else 0.0

    def _first_guess(self, target: float, horizon: float) -> float:
        window = self._window(horizon)
        count = self._count(min(horizon, self._growth_time, 1e100)) + 1
        one_claim = min(float(self._joint.first.isf(target / count)), 1e280) / 4
        return max(one_claim, window.spread if window.narrow and window.centre > 0 else self._scale)

    @cached_property
    def _index(self) -> float:
        """The power at which ultimate ruin decays, or infinity if it is faster."""
        return self._claim_index

    @property
    def _claim_index(self) -> float:
        """An unknown tail is taken to be as heavy as one with a mean can be."""
        tail = self._joint.first.tail
        return tail.index if tail.known else 1.0

    def _tolerance(self, horizon: float) -> float:
        return 1e-4

    @cached_property
    def _motion(self) -> Motion:
        return Motion(joint=self._joint, earnings=self._environment)

    @property
    def _growth_time(self) -> float:
        """How long a capital takes to grow, or to shrink, by the factor e."""
        rate = abs(self._environment.log_growth[0])
        return 1 / rate if rate else math.inf

    def _count(self, time: float) -> float:
        """About how many claims come in this time."""
        return usual_arrivals(self._joint.second, time)

    def _spread(self, horizon: float) -> float:
        """About the standard deviation of the claims that come before the capital has grown by much."""
        return usual_spread(self._joint.first, self._count(min(horizon, self._growth_time)))

    def _decay_power(self, horizon: float) -> float:
        return self._index if horizon == math.inf else min(self._claim_index, 1)

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        shared: dict[str, Any] = {
            "motion": self._motion,
            "horizon": horizon,
            "x": x,
            "terminal": self._terminal,
        }
        if method != "crude":
            return Strides(**shared, index=self._decay_power(horizon), bulk=6 * self._spread(horizon))
        if horizon < math.inf:
            return CrudeSteps(**shared, length=self._count(horizon))
        safe, late = self._safe_capital(np.maximum(x, self._bulk), 1e100 * self._scale)
        if self._terminal:
            safe = max(safe, self._bulk * 10 ** min(4 / min(self._index, 4), 100))
        length = self._count(self._growth_time) * (2 + math.log(safe / self._bulk))
        return CrudeSteps(**shared, length=length, safe=safe, late=late)

    @cached_property
    def _equation(self) -> Callable[[float], GrowthEquation]:
        """By horizon. An equation keeps its latest solution."""

        def within(horizon: float) -> GrowthEquation:
            index = self._index if horizon == math.inf else self._claim_index
            return GrowthEquation(self._joint, self._window(horizon), index)

        return lru_cache(2)(within)

    def _solve_for_ever(
        self, x: Array, growth: Interest | Discounting, survival: Function | None = None
    ) -> Solved:
        return self._equation(math.inf).solve(x, growth, survival=survival)
