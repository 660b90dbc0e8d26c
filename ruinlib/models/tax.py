"""Ruin under a tax that is levied at the end of each period."""

import math
from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Seed
from ruinlib.distributions.discrete import Constant
from ruinlib.distributions.light import Exponential
from ruinlib.errors import Array, AssumptionError, below_one
from ruinlib.estimate import Solved
from ruinlib.immutable import replaced
from ruinlib.models.base import Model
from ruinlib.models.levy_risk import LevyRisk, taxed_bridges
from ruinlib.models.periods import PeriodModel
from ruinlib.processes.infinite_activity import Stable
from ruinlib.processes.levy import LevyProcess, as_process
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.steps import steady
from ruinlib.simulation.taxed import CrudeTaxed, TaxedMotion, TaxedStrides
from ruinlib.solvers.tax_equation import TaxEquation
from ruinlib.solvers.tax_period import TaxPeriod
from ruinlib.theorems.tax import least_reinsurance, taxed_ruin


class PeriodicTax(PeriodModel):
    r"""Ruin when, at each whole time, the period's profit is taxed and its loss is partly refunded.

    The `loss` is a compound Poisson or gamma process with a negative drift, and may have a Brownian part.
    Ruin is watched continuously, so the refund comes too late to prevent it within the period. With Z a period's loss,

    .. math:: R_n = R_{n-1} + (1 - \text{tax}) Z_n^- - (1 - \text{reinsurance}) Z_n^+.

    Examples
    --------
    >>> loss = rl.CompoundPoisson(rate=1, jumps=rl.Exponential(rate=1), drift=-2)
    >>> print(f"{rl.PeriodicTax(loss=loss, tax=0.2, reinsurance=0.6).solve(10):.2e}")
    5.54e-04
    """

    forms = ("one-period",)
    _estimators = TaxedStrides, CrudeTaxed

    def __init__(self, *, loss: LevyProcess, tax: float, reinsurance: float = 0) -> None:
        self.loss = as_process("loss", loss)
        self.tax = below_one("tax", tax)
        self.reinsurance = below_one("reinsurance", reinsurance)
        simple = loss.simplified(0.03)
        stable = (
            any(isinstance(part, Stable) and part.index < 2 for part in loss.summands) and simple.variance
        )
        if (
            stable
            or simple.drift >= 0
            or not (simple.rate or simple.variance)
            or simple.jumps.support()[0] < 0
        ):
            raise AssumptionError(
                "loss must be claims against a premium: a compound Poisson or gamma process with a negative drift,"
                " and perhaps a Brownian part."
                " For other losses, use Firm with the profit -loss.at(1), which looks only at the ends of the periods"
            )

    def least_reinsurance(self) -> float:
        r"""The reinsurance rate above which one bad period, and not a run of them, is what ruins a large capital.

        It solves :math:`E e^{\gamma (1 - \delta) L_1^+ - \gamma (1 - \zeta) L_1^-} = 1` for δ, where ζ is the tax
        and the claims are in L(γ).

        Examples
        --------
        >>> loss = rl.CompoundPoisson(rate=1, jumps=rl.Exponential(rate=1), drift=-2)
        >>> print(f"{rl.PeriodicTax(loss=loss, tax=0.2).least_reinsurance():.3f}")
        0.458
        """
        return least_reinsurance(self._period)

    def sample_path(self, capital: float, horizon: float, *, rng: Seed = None) -> SamplePath:
        """One path of the reserve, with tax and refunds as jumps at the whole times.

        Examples
        --------
        With claims as rare as these, a fifth of each year's premium goes in tax.

        >>> loss = rl.CompoundPoisson(rate=1e-9, jumps=rl.Exponential(rate=1), drift=-5)
        >>> rl.PeriodicTax(loss=loss, tax=0.2).sample_path(10, 2, rng=0).values
        array([10., 15., 14., 19., 18.])
        """
        loss = self.loss.sample_path(horizon, rng=rng)
        ends = np.arange(1, math.floor(horizon) + 1)
        gross = np.diff(loss(np.r_[0, ends]))
        settled = np.r_[0, np.cumsum(gross - self._period.net(gross))]
        own = ~np.isin(loss.times, ends)
        times = np.r_[loss.times[own], ends, ends]
        periods = np.r_[loss.times[own].astype(int), ends - 1, ends]
        values = np.r_[loss.values[own], loss(ends), loss(ends)]
        order = np.argsort(times, kind="stable")
        return SamplePath(times=times[order], values=(capital - values + settled[periods])[order])

    _counts_periods = False

    @cached_property
    def _equation(self) -> TaxEquation:
        return TaxEquation(self.loss, 1 - self.reinsurance, 1 - self.tax)

    @property
    def _period(self) -> TaxPeriod:  # type: ignore[override]
        return self._equation.period

    @property
    def _scale(self) -> float:
        return self._equation.scale

    @property
    def _may_tie(self) -> bool:
        return bool(len(self._period.sided.claims.atoms[0]))

    def _solve(self, x: Array, horizon: float) -> Solved:
        return self._equation.reaching(x[-1]).solve(x, horizon)

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        if not self._period.sided.creeps:
            return super()._estimator(x, horizon, method)
        kept = 1 - self.reinsurance, 1 - self.tax
        return taxed_bridges(self.loss, x, horizon, method, kept=kept, profit=-self._period.drift)

    def _motion(self, top: float) -> TaxedMotion:
        period, process = self._equation.reaching(top).period, self.loss.simplified(0.03)
        return TaxedMotion(
            periods=replaced(steady(period.law.tabled, Constant(1), 0), up=period.up, down=period.down),
            within=steady(process.jumps, Exponential(rate=process.rate), -process.drift),
            process=process,
        )

    def _special_case(self, horizon: float) -> Model | None:
        """Nothing is settled before the first period ends."""
        return LevyRisk(loss=self.loss) if horizon <= 1 else None

    def _tolerance(self, horizon: float) -> float:
        return 5e-3 if self._period.sided.creeps else 3e-3

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        if horizon < math.inf:
            raise AssumptionError("the theorems are for the infinite horizon: use solve")
        self._require_net_profit()
        deep = form and not self._period.sided.creeps
        return taxed_ruin(self._equation.reaching(x.max(initial=0)).period if deep else self._period, x, form)
