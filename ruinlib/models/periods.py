"""The base of models that run in independent periods, each with a peak loss and a net loss."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.discrete import Constant
from ruinlib.errors import Array, AssumptionError
from ruinlib.estimate import Solved
from ruinlib.immutable import replaced
from ruinlib.models.base import Model
from ruinlib.simulation.crude import CrudeSteps
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.steps import Motion, steady
from ruinlib.simulation.strides import Strides
from ruinlib.solvers.period import Period
from ruinlib.solvers.period_equation import PeriodEquation

_UNKNOWN_INDEX = 1.25  # a tail of unknown class is simulated as if it were this heavy
_CRUDE_PERIODS = 500  # about how long an endless crude path is followed, at most


class PeriodModel(Model):
    """Solves and simulates the equation of a `Period`. The horizon counts periods."""

    _period: Period
    _start: Distribution = Constant(0)  # a loss that comes before the first period
    _counts_periods = True
    _estimators: tuple[type[Strides], type[CrudeSteps]] = Strides, CrudeSteps

    @property
    def _floor(self) -> float:  # type: ignore[override]
        return self._period.floor

    @cached_property
    def _scale(self) -> float:
        return self._period.peak.typical_size

    @property
    def _may_tie(self) -> bool:
        return bool(len(self._sharp_period.peak.atoms[0]))

    def _tolerance(self, horizon: float) -> float:
        return 1e-4

    @property
    def _crowded(self) -> bool:
        """Whether the equation is solved for a blurred stand-in of a law with very many atoms."""
        return False

    @property
    def _sharp_period(self) -> Period:
        """The period with none of its atoms blurred."""
        return self._period

    def _certain(self, horizon: float) -> str | None:
        period = self._period
        if horizon < math.inf or (
            period.net_loss.support() == (0, 0) and period.peak.support()[1] < math.inf
        ):
            return None
        if math.isnan(period.drift) or (period.drift == -math.inf and period.peak.stop_loss(0) == math.inf):
            raise AssumptionError(
                "both gains and losses have an infinite mean, so there is no drift: use a finite horizon"
            )
        if period.drift >= -1e-13 * period.law.typical_size:
            return f"there is no net profit (the mean net loss of a period is {max(period.drift, 0):g})"
        tail = period.peak.tail
        if tail.index <= 1 if tail.known else period.peak.stop_loss(0) == math.inf:
            return "the peak loss of a period has an infinite mean"
        return None

    @cached_property
    def _equation(self) -> PeriodEquation:
        return PeriodEquation(self._period, self._sharp_period, self._crowded, self._scale)

    def _solve(self, x: Array, horizon: float) -> Solved:
        return self._equation.solve(x, horizon)

    def _first_guess(self, target: float, horizon: float) -> float:
        return self._equation.rough_capital(target) / 2 if horizon == math.inf else self._scale

    def _motion(self, top: float) -> Motion:
        """The period as a step for simulating levels up to `top`, from the model's own laws and never a blurred one."""
        period = self._sharp_period
        return replaced(steady(period.law, Constant(1), 0), up=period.up, down=period.down)

    def _decay_power(self, horizon: float) -> float:
        """The power at which ruin decays at the slowest. Over an endless horizon it is 1 less than the tail's."""
        tails = self._period.peak.tail, self._period.net_loss.tail
        index = min(tail.index if tail.known else _UNKNOWN_INDEX for tail in tails)
        return index - 1 if horizon == math.inf else index

    def _wander(self, horizon: float) -> float:
        """About how far the losses stray, within the horizon and before their drift takes over."""
        (losses, log_masses), drift, reach = self._period.sketch, self._period.drift, self._scale
        for _ in range(8):
            usual, masses = np.clip(losses, -4 * reach, 4 * reach), np.exp(log_masses)
            variance = float(masses @ (usual - masses @ usual) ** 2) + (1e-6 * self._scale) ** 2
            reach = self._scale + 3 * min(math.sqrt(variance * horizon), variance / max(-drift, 1e-300))
        return reach

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        shared: dict[str, Any] = {
            "motion": self._motion(x[-1]),
            "horizon": horizon,
            "x": x,
            "start": self._start,
        }
        if method != "crude":
            return self._estimators[0](**shared, index=self._decay_power(horizon), bulk=self._wander(horizon))
        if horizon < math.inf:
            return self._estimators[1](**shared, length=horizon)
        profit, nearest = -self._period.drift, max(x[-1], 0) + self._wander(horizon)
        safe, late = self._safe_capital(x, nearest + _CRUDE_PERIODS * min(profit, 1e6 * self._scale))
        return self._estimators[1](**shared, length=(safe - x[0]) / profit + 1, safe=safe, late=late)
