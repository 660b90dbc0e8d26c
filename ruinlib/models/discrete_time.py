"""Ruin in discrete time, with an insurance risk and a financial risk in each period."""

import math
from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Seed
from ruinlib.distributions.dependence import Dependence, join
from ruinlib.distributions.products import minus_log
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import Array, whole
from ruinlib.estimate import Solved
from ruinlib.models.base import Model
from ruinlib.models.growth import GrowthModel
from ruinlib.models.random_walk import RandomWalk
from ruinlib.numerics.roots import increasing_root
from ruinlib.processes.earnings import Discounting, Interest
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.guided import GuidedPeriods
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.steps import Motion
from ruinlib.simulation.strides import Strides
from ruinlib.solvers.product_tails import by_tables, ruin_in_periods
from ruinlib.theorems.discrete import DiscreteTheorems

# The coarse recursion cannot steer a path of more than _LONG periods, or see a balance _FAR_OUT spreads from 0.
_LONG, _FAR_OUT = 100, 10


class DiscreteTime(GrowthModel):
    r"""Ruin within `horizon` periods: :math:`\max_m \sum_{i \le m} X_i Y_1 \cdots Y_i > x`.

    X is a period's net `loss`, of either sign, and Y its `discount` factor. `dependence` ties the two
    within a period. The maximum has the law of :math:`V_n = (V_{n-1} + X)^+ Y`, which `solve` follows.

    Besides its default, `asymptotic` has the forms "product" (the dependent pair in the leading product),
    "sum" (one term for each period) and "extreme-value".

    Examples
    --------
    >>> loss, discount = rl.Pareto(shape=2, scale=1), rl.Uniform(low=0, high=1)
    >>> model = rl.DiscreteTime(loss=loss, discount=discount, dependence=rl.FGM(theta=-1))
    >>> print(f"{model.solve(1e4, 4):.4e} {model.asymptotic(1e4, 4):.4e}")
    2.4691e-09 2.4686e-09
    """

    forms = ("product", "sum", "extreme-value")

    def __init__(self, *, loss: Law, discount: Law, dependence: Dependence | None = None) -> None:
        self.loss = as_law("loss", loss)
        self.discount = as_law("discount", discount, least=0)
        if self.discount.cdf(0) > 0:
            raise ValueError("discount must be positive, but can be 0")
        self.dependence = dependence
        self._joint = join(dependence, self.loss, self.discount)
        self._environment = Discounting()

    def sample_path(self, capital: float, horizon: int, *, rng: Seed = None) -> SamplePath:
        """One path of the reserve, which grows through each period and pays the loss at its end.

        Examples
        --------
        >>> rl.DiscreteTime(loss=rl.Constant(3), discount=rl.Constant(0.5)).sample_path(2, 2)([0, 1, 2])
        array([ 2.,  1., -1.])
        """
        losses, factors = self._joint.sample(whole("horizon", horizon), np.random.default_rng(rng))
        worth = np.cumprod(factors)
        after = (capital - np.cumsum(losses * worth)) / worth
        return SamplePath(
            times=np.r_[0, np.repeat(np.arange(1, len(after) + 1), 2)],
            values=np.r_[capital, np.c_[after + losses, after].ravel()],
        )

    _counts_periods = True

    def _tolerance(self, horizon: float) -> float:
        return (
            1e-5
            if horizon < math.inf and by_tables(self._equation(horizon), horizon)
            else super()._tolerance(horizon)
        )

    @cached_property
    def _walk(self) -> RandomWalk | None:
        return RandomWalk(step=self.loss) if self.discount.support() == (1, 1) else None

    def _special_case(self, horizon: float) -> Model | None:
        return self._walk if horizon == math.inf else None

    @cached_property
    def _log_growth(self) -> float:
        return self.discount.expect(lambda y: -np.log(np.maximum(y, 1e-300)))

    def _certain(self, horizon: float) -> str | None:
        reachable = self.loss.support()[1] == math.inf or (
            self.loss.support()[1] > 0 and self.discount.support()[1] > 1
        )
        if horizon == math.inf and self._log_growth <= 1e-12 and reachable:
            return "the investment does not grow (the mean log discount factor is not negative)"
        return None

    @cached_property
    def _index(self) -> float:
        critical = None
        if self.discount.support()[1] > 1 and self._log_growth > 1e-12:
            critical = increasing_root(lambda power: self.discount.moment(power) - 1, 1)
        return min(self._claim_index, critical or (math.inf if self.discount.support()[1] <= 1 else 1.0))

    @cached_property
    def _balance(self) -> float:
        usual = self.loss.capped(100 * self._scale).floored(-100 * self._scale).mean()
        return usual / math.expm1(min(self._log_growth, 50)) if self._log_growth > 1e-12 else 0.0

    def _spread(self, horizon: float) -> float:
        low, high = self.loss.ppf([0.16, 0.84])
        swing = self._balance * np.diff(np.log(self.discount.ppf([0.16, 0.84])))[0]
        count = min(horizon, self._growth_time)
        return math.sqrt(count) * math.hypot(high - low, swing) / 2 + 1e-3 * self._scale

    @cached_property
    def _motion(self) -> Motion:
        return Motion(joint=self._joint, earnings=self._environment, timed=False)

    @property
    def _growth_time(self) -> float:
        return 1 / abs(self._log_growth) if self._log_growth else math.inf

    def _count(self, time: float) -> float:
        return time

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        if method == "crude":
            return super()._estimator(x, horizon, method)
        if self._balance > _FAR_OUT * self._spread(math.inf) or min(horizon, self._growth_time) > _LONG:
            # A period is then like a wait of -log(factor), at an interest of 1.
            joint = join(self.dependence, self.loss, minus_log(self.discount), decay=1)
            motion = Motion(joint=joint, earnings=Interest(interest=1, premium=0), timed=False)
            return Strides(
                motion=motion,
                horizon=horizon,
                x=x,
                index=self._decay_power(horizon),
                bulk=6 * self._spread(horizon),
            )
        length = horizon if horizon < math.inf else 4 * self._growth_time + 1
        return GuidedPeriods(
            motion=self._motion, horizon=horizon, x=x, index=self._index, bulk=self._bulk, length=length
        )

    def _solve(self, x: Array, horizon: float) -> Solved:
        return ruin_in_periods(self._equation(horizon), x, horizon)

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        return DiscreteTheorems(self._joint, self.dependence).formula(x, horizon, form)
