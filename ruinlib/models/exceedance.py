"""The maximum exceedance of a sequence over a random walk, and the firm that it describes."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.blurred import CROWD, blurred
from ruinlib.distributions.dependence import Dependence, Sarmanov, join
from ruinlib.distributions.joint import Joint
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.distributions.tail import lightness
from ruinlib.errors import Array, AssumptionError, nonnegative, whole, within
from ruinlib.immutable import replaced
from ruinlib.models.growth import Interest
from ruinlib.models.periods import Period, PeriodModel, Rule
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.steps import Motion


class PeakPeriod(Period):
    """A net loss, and a peak with a law of its own. The joint law is of the peak and minus the net loss."""

    def __init__(self, *, joint: Joint) -> None:
        super().__init__(law=-joint.second)
        self.joint = joint

    @property
    def floor(self) -> float:  # type: ignore[override]
        return self.peak.support()[0]

    @property
    def peak(self) -> Distribution:
        return self.joint.first

    def outcomes(self) -> tuple[Array, Array, Array] | None:
        if self.joint.first.measure.pieces or self.joint.second.measure.pieces:
            return None
        peaks, steps, masses = self.joint.pairs()
        return peaks, -steps, masses

    def _highest(self, capital: Array) -> Array:
        return np.full_like(capital, math.inf)

    def _survival(self, tails: Array, gross: Array) -> Array:
        return np.clip(1 - (tails * self.joint.shares(-gross)).sum(axis=-1), 0, 1)

    def rules(self, capital: Array, edges: Array) -> Iterator[Rule]:
        tails = self.joint.tails(capital)
        for rows, loss, weights in super().rules(capital, edges):
            yield rows, loss, weights * self._survival(tails[rows, None], loss)


class PeakModel(PeriodModel):
    """Hao's theorem, for periods whose peaks are what ruins."""

    _loss_below_peak = False

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        if horizon < math.inf:
            raise AssumptionError("the theorem is for the infinite horizon: use simulate")
        self._require_net_profit()
        peak, loss = self._period.peak, self._period.net_loss
        if "L" not in peak.tail and "L(γ)" not in peak.tail:
            raise AssumptionError(
                f"the theorem needs peaks with a long or an exponential-like tail; these are {peak.tail}: use solve"
            )
        rate = peak.tail.abscissa
        lighter = loss.tail.known and lightness(loss.tail)[:2] > lightness(peak.tail)[:2]
        lighter |= loss.tail.kind == peak.tail.kind == "regular" and loss.tail.index > peak.tail.index
        if rate == 0:
            if not (lighter or self._loss_below_peak):
                raise AssumptionError(
                    f"the theorem needs losses with a lighter tail than the peaks, not one that is {loss.tail}: use solve"
                )
            return peak.stop_loss(x) / -self._period.drift, "maximum exceedance, heavy-tailed peaks"
        moment = float(loss.mgf(rate))
        if moment >= 1 or loss.tail.abscissa <= rate:
            raise AssumptionError(
                f"the theorem needs E exp(s * net loss) < 1 a little beyond s = {rate:g}, where it is {moment:.4g}:"
                " here the losses, and not one peak, cause ruin. Use solve"
            )
        return rate / (1 - moment) * peak.stop_loss(x), "maximum exceedance, exponential-like peaks"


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

    @property
    def _motion(self) -> Motion:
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
