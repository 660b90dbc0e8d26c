"""The maximum exceedance of a sequence over a random walk, and the firm that it describes."""

import math
from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Seed
from ruinlib.distributions.blurred import CROWD, blurred
from ruinlib.distributions.dependence import Dependence, Sarmanov, join
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import Array, AssumptionError, nonnegative, whole, within
from ruinlib.immutable import replaced
from ruinlib.models.periods import PeriodModel
from ruinlib.processes.earnings import Interest
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.steps import Motion
from ruinlib.solvers.period import PeakPeriod, Period
from ruinlib.theorems.exceedance import maximum_exceedance


class PeakModel(PeriodModel):
    """Hao's theorem, for periods whose peaks are what ruins."""

    _loss_below_peak = False

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        if horizon < math.inf:
            raise AssumptionError("the theorem is for the infinite horizon: use solve")
        self._require_net_profit()
        return maximum_exceedance(self._period, self._loss_below_peak, x)


def period_path(capital: float, peaks: Array, losses: Array) -> SamplePath:
    """The capital at the start of each period, and at its lowest, drawn as a spike just before its end."""
    starts = capital - np.r_[0, np.cumsum(losses)]
    values = np.c_[starts[:-1], starts[:-1], starts[:-1] - peaks].ravel()
    times = (np.arange(len(peaks))[:, None] + [0, 1, 1]).ravel()
    return SamplePath(times=np.append(times, len(peaks)), values=np.append(values, starts[-1]))


class Exceedance(PeakModel):
    r"""The probability that :math:`\sup_n (Y_n - S_{n-1})` exceeds x, where S is the sum of the steps.

    The pairs of a `step` and a `peak` Y are independent of each other. Within a pair, the two are tied by
    `dependence`. A finite horizon counts pairs.

    Examples
    --------
    >>> model = rl.Exceedance(step=rl.Constant(1), peak=rl.Exponential(rate=1))
    >>> print(f"{model.solve(20):.5e} {model.asymptotic(20):.5e}")
    3.26070e-09 3.26070e-09
    """

    def __init__(self, *, step: Law, peak: Law, dependence: Dependence | None = None) -> None:
        self.step = as_law("step", step)
        self.peak = as_law("peak", peak)
        self.dependence = dependence
        if isinstance(dependence, Sarmanov) and dependence.kernels:
            dependence = Sarmanov(
                theta=dependence.theta, kernels=(dependence.kernels[1], dependence.kernels[0])
            )
        self._joint = join(dependence, self.peak, self.step)
        self._period = PeakPeriod(
            joint=join(dependence, blurred(self.peak), blurred(self.step)) if self._crowded else self._joint
        )

    @property
    def _sharp_period(self) -> Period:
        return PeakPeriod(joint=self._joint)

    @property
    def _crowded(self) -> bool:
        return max(len(self.peak.atoms[0]), len(self.step.atoms[0])) > CROWD

    def _motion(self, top: float) -> Motion:
        floor = (
            max(self.peak.support()[0], float(self.peak.ppf(1e-13)))
            if self._floor == -math.inf
            else self._floor
        )
        earnings = Interest(interest=0, premium=1)
        return Motion(
            joint=self._joint, earnings=earnings, up=0, down=0, claim_first=True, floor=floor, timed=False
        )

    def sample_path(self, capital: float, horizon: int, *, rng: Seed = None) -> SamplePath:
        """The capital plus the steps so far, with each period's peak as a downward spike.

        Examples
        --------
        >>> rl.Exceedance(step=rl.Constant(1), peak=rl.Constant(3)).sample_path(5, 1).values
        array([5., 5., 2., 6.])
        """
        peaks, steps = self._joint.sample(whole("horizon", horizon), np.random.default_rng(rng))
        return period_path(capital, peaks, -steps)


class Firm(PeakModel):
    r"""Bankruptcy of a firm whose capital must cover each year's loss before the owners step in.

    Of a positive `profit` the share `dividend` is paid out. After a loss that the capital could bear, new
    equity of `injection` times that loss is raised. A finite horizon counts years. With P the profit,

    .. math:: R_n = R_{n-1} + (1 - \text{dividend}) P_n^+ - (1 - \text{injection}) P_n^-,

    and the firm fails in the first year with :math:`R_{n-1} + P_n < 0`.

    Examples
    --------
    >>> profit = rl.Mixture([-rl.Exponential(rate=2), rl.Exponential(rate=1)], weights=[1 / 3, 2 / 3])
    >>> print(f"{rl.Firm(profit=profit, dividend=0.3, injection=0.7).solve(5):.5e}")
    6.13222e-05
    """

    _loss_below_peak = True

    def __init__(self, *, profit: Law, dividend: float, injection: float) -> None:
        self.profit = as_law("profit", profit)
        self.dividend = within("dividend", dividend, 0, 1)
        self.injection = nonnegative("injection", injection)
        if self.dividend == 1:
            raise ValueError("dividend must be below 1")

    @cached_property
    def _period(self) -> Period:  # type: ignore[override]
        return Period(law=blurred(-self.profit), up=1 - self.injection, down=1 - self.dividend)

    @property
    def _sharp_period(self) -> Period:
        return replaced(self._period, law=-self.profit)

    @property
    def _crowded(self) -> bool:
        return len(self.profit.atoms[0]) > CROWD

    def sample_path(self, capital: float, horizon: int, *, rng: Seed = None) -> SamplePath:
        """The capital over the years, with each year's result before dividends or new equity as a spike.

        Examples
        --------
        >>> rl.Firm(profit=rl.Constant(-4), dividend=0.5, injection=0.75).sample_path(5, 1).values
        array([5., 5., 1., 4.])
        """
        losses = -self.profit.sample(whole("horizon", horizon), rng=rng)
        return period_path(capital, losses, self._period.net(losses))
