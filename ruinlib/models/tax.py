"""Ruin under tax: levied at the end of each period, or on new records of the profit."""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy import optimize, special

from ruinlib.distributions.base import Seed
from ruinlib.distributions.discrete import Constant
from ruinlib.distributions.light import Exponential, Gamma
from ruinlib.errors import Array, AssumptionError, within
from ruinlib.immutable import replaced
from ruinlib.models.base import Bounded, Model, NoSolverError, Solved
from ruinlib.models.levy_risk import LevyRisk
from ruinlib.models.one_sided import OneSided
from ruinlib.models.periods import Period, PeriodModel, steady
from ruinlib.models.seal import ruin_within
from ruinlib.models.tax_period import TaxPeriod
from ruinlib.numerics.quadrature import gauss
from ruinlib.numerics.roots import increasing_root
from ruinlib.processes.infinite_activity import GammaProcess
from ruinlib.processes.levy import LevyProcess, as_process
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.bridges import BridgedPaths
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.taxed import CrudeTaxed, TaxedMotion, TaxedStrides


def _rate(name: str, value: float) -> float:
    if (rate := within(name, value, 0, 1)) == 1:
        raise ValueError(f"{name} must be below 1")
    return rate


class PeriodicTax(PeriodModel):
    r"""Ruin when, at each whole time, the period's profit is taxed and its loss is partly refunded.

    The `loss` is a compound Poisson or gamma process with a negative drift. Ruin is watched continuously,
    so the refund comes too late to prevent it within the period. With Z a period's loss,

    .. math:: R_n = R_{n-1} + (1 - \text{tax}) Z_n^- - (1 - \text{reinsurance}) Z_n^+.

    Examples
    --------
    >>> loss = rl.CompoundPoisson(rate=1, jumps=rl.Exponential(rate=1), drift=-2)
    >>> print(f"{rl.PeriodicTax(loss=loss, tax=0.2, reinsurance=0.6).solve(10):.2e}")
    5.54e-04
    """

    forms = ("one-period",)
    _depth = 30  # the gross loss is followed down to a probability of 10 ** -_depth
    _aim, _may_tie = 2e-5, False
    _estimators = TaxedStrides, CrudeTaxed

    def __init__(self, *, loss: LevyProcess, tax: float, reinsurance: float = 0) -> None:
        self.loss = as_process("loss", loss)
        self.tax = _rate("tax", tax)
        self.reinsurance = _rate("reinsurance", reinsurance)
        simple = loss.simplified(0.03)
        if simple.variance or simple.drift >= 0 or not simple.rate or simple.jumps.support()[0] < 0:
            raise AssumptionError(
                "loss must be claims against a premium: a compound Poisson or gamma process with a negative drift."
                " For other losses, use Firm with the profit -loss.at(1), which looks only at the ends of the periods"
            )
        self._sided = OneSided(loss=loss)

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
        rate = self._sided.claims.tail.abscissa
        if "L(γ)" not in self._sided.claims.tail:
            raise AssumptionError(
                f"this needs claims with an exponential-like tail; these are {self._sided.claims.tail}"
            )
        if self._moment(rate, 1e-3) < 1:
            return 0.0
        return float(
            optimize.brentq(lambda share: math.log(min(self._moment(rate, share), 1e300)), 1e-3, 1, xtol=1e-8)
        )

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

    _checked_horizon = Model._checked_horizon

    @property
    def _scale(self) -> float:
        return max(self._sided.length, 0.1 * self._sided.premium)

    @cached_property
    def _period(self) -> TaxPeriod:  # type: ignore[override]
        depth = self._depth if self._costly else 285
        return TaxPeriod(loss=self.loss, up=1 - self.reinsurance, down=1 - self.tax, least=10.0**-depth)

    @property
    def _costly(self) -> bool:
        """Whether the far tail of a period's loss is so slow to tabulate that it should wait until it is asked for."""
        return not self._sided.claims.tail.known or self._sided.claims.tail.kind not in (
            "regular",
            "exponential",
        )

    @cached_property
    def _deeper(self) -> Callable[[int], "PeriodicTax"]:
        @cache
        def twin(depth: int) -> PeriodicTax:
            model = replaced(self)
            model._depth = depth
            return model

        return twin

    def _reaching(self, level: float) -> "PeriodicTax":
        """The same model, with tables that go far enough for this level."""
        if not self._costly:
            return self
        # A run of bad periods is what counts, if ruin within one is not likelier.
        run = -self._root * level if self._root and self._root * level < 20 else -math.inf
        needed = 15 - max(math.log(self._period.law.sf(level) + 1e-270), run) / math.log(10)
        return self if needed <= self._depth else self._deeper(5 * math.ceil(needed / 5))

    @cached_property
    def _root(self) -> float | None:
        """It only guides the mesh, so a few digits will do. A heavy tail is cut off where its table ends."""
        losses, log_masses = self._period.sketch
        if self._sided.claims.tail.kind in ("regular", "unknown"):
            return None
        return increasing_root(
            lambda s: float(special.logsumexp(log_masses + s * losses)) + 1e-12, 1 / self._scale, rtol=1e-4
        )

    def _rounded_up(self, top: float) -> float:
        return self._scale * 1.25 ** math.ceil(math.log(max(top / self._scale, 1), 1.25))

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        return self._reaching(x[-1])._in_steps(x, horizon, method, Constant(0))

    @cached_property
    def _motion(self) -> TaxedMotion:
        period, process = self._period, self.loss.simplified(0.03)
        return TaxedMotion(
            periods=replaced(steady(period.law.tabled, Constant(1), 0), up=period.up, down=period.down),
            within=steady(process.jumps, Exponential(rate=process.rate), -process.drift),
            process=process,
        )

    def _special_case(self, horizon: float) -> Model | None:
        """Nothing is settled before the first period ends."""
        return LevyRisk(loss=self.loss) if horizon <= 1 else None

    def _tolerance(self, horizon: float) -> float:
        return 3e-3

    def _rough_points(self) -> tuple[Array, Array]:
        breaks = self._sided.claims.breaks
        return np.zeros(0), np.r_[
            breaks[(breaks > 1e-6 * self._scale) & (len(breaks) < 20)], self._sided.premium
        ]

    def _solve(self, x: Array, horizon: float) -> Solved:
        model = self._reaching(x[-1])
        value, error, method = PeriodModel._solve(model, x, horizon)
        # The paths that dip and recover are placed on a lattice.
        return (
            value,
            error + (5e-4 - 1e-5 * np.log(abs(value) + 1e-50) + model._period.ruin_error(x)) * value,
            method,
        )

    def _moment(self, rate: float, reinsurance: float) -> float:
        """E exp(rate * net loss), at another rate of reinsurance."""
        period = Period(law=self._period.law, up=1 - reinsurance, down=1 - self.tax)
        return float(
            period.law.measure.integrate(lambda z, _: rate * period.net(z), np.zeros((1, 1)), log=True)[0]
        )

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        if horizon < math.inf:
            raise AssumptionError("the theorems are for the infinite horizon: use simulate")
        self._require_net_profit()
        claims, count, premium = self._sided.claims, self._sided.rate, self._sided.premium
        if "S*" in claims.tail and form is None:
            return count * claims.stop_loss(x) / -self._period.drift, "periodic tax, subexponential claims"
        if "L(γ)" not in claims.tail:
            raise AssumptionError(
                f"no theorem{' of this form' * bool(form)} applies to claims that are {claims.tail}: use solve"
            )
        rate = claims.tail.abscissa
        if self.reinsurance == 0 or (moment := self._moment(rate, self.reinsurance)) >= 1:
            raise AssumptionError(
                f"the theorem needs E exp(s * net loss) < 1 a little beyond s = {rate:g}, which takes a reinsurance"
                f" rate above {self.least_reinsurance():.3f}. With {self.reinsurance:g}, use solve"
            )
        if form:
            return self._period.ruin(x) / (1 - moment), "periodic tax, from one period's ruin"
        if "S(γ)" in claims.tail:
            times, weights = (v.ravel() for v in gauss(np.array([0, 0.03, 0.3]), np.array([0.03, 0.3, 1]), 5))
            survival = 1 - np.array(
                [ruin_within(claims, count * t, premium * t, np.zeros(1))[0][0] for t in times]
            )
            growth = float(self.loss.cumulant(rate))
            peak = math.exp(growth) + rate * premium * weights @ (
                survival * (1 - times) * np.exp(growth * (1 - times))
            )
            return count * peak * claims.sf(x) / (1 - moment), "periodic tax, convolution-equivalent claims"
        if isinstance(self.loss, GammaProcess):
            one_period = Gamma(shape=self.loss.shape, rate=rate).pdf(x + premium) / rate
        elif isinstance(claims, Exponential):
            angles, weights = gauss(np.array(0.0), np.array(math.pi / 2), 64)
            scores = math.sqrt(2 * count) * np.cos(angles) - np.sqrt(2 * rate * (x[:, None] + premium))
            one_period = 2 * math.sqrt(count / math.pi) * special.ndtr(scores) @ weights
        else:
            one_period = self._period.law.sf(x)
        return one_period / (1 - moment), "periodic tax, exponential-like claims"


class LossCarryForward(Model):
    r"""Ruin when tax is paid only while the profit so far is at a record.

    If the jumps of the `loss` all go up, the tax identity :math:`1 - \psi_\text{tax} = (1 - \psi)^{1/(1 - \text{tax})}`
    solves it, and the default simulation applies that to the untaxed model. Simulation with
    ``method="crude"``, or within a horizon, follows taxed paths and does not use that.

    Examples
    --------
    >>> loss = rl.CompoundPoisson(rate=1, jumps=rl.Exponential(rate=1), drift=-2)
    >>> round(float(rl.LossCarryForward(loss=loss, tax=0.5).solve(0)), 10)
    0.75
    """

    def __init__(self, *, loss: LevyProcess, tax: float) -> None:
        self.loss, self.tax = as_process("loss", loss), _rate("tax", tax)

    def sample_path(self, capital: float, horizon: float, *, rng: Seed = None) -> SamplePath:
        """One path of the reserve after tax.

        Examples
        --------
        >>> model = rl.LossCarryForward(loss=rl.Brownian(sigma=0, drift=-1), tax=0.25)
        >>> print(f"{model.sample_path(10, 4)(4):.6f}")
        13.000000
        """
        loss = self.loss.sample_path(horizon, rng=rng)
        profit, record = -loss.values, np.maximum.accumulate(-loss.values)
        # Tax starts where a rise passes the old record.
        k = np.flatnonzero((profit[:-1] < record[:-1]) & (profit[1:] > record[:-1]))
        starts = loss.times[k] + np.diff(loss.times)[k] * (record[k] - profit[k]) / np.diff(profit)[k]
        times = np.insert(loss.times, k + 1, np.minimum(starts, loss.times[k + 1]))
        profit = np.insert(profit, k + 1, record[k])
        return SamplePath(times=times, values=capital + profit - self.tax * np.maximum.accumulate(profit))

    @cached_property
    def _untaxed(self) -> LevyRisk:
        return LevyRisk(loss=self.loss)

    @property
    def _scale(self) -> float:
        return self._untaxed._scale

    def _certain(self, horizon: float) -> str | None:
        return self._untaxed._certain(horizon)

    @property
    def _may_tie(self) -> bool:
        return self._untaxed._may_tie

    def _taxed(self, untaxed: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -np.expm1(np.log1p(-np.clip(untaxed, 0, 1)) / (1 - self.tax))

    def _solve(self, x: Array, horizon: float) -> Solved:
        if horizon < math.inf:
            raise NoSolverError("LossCarryForward is solved only at the infinite horizon: use simulate")
        value, error, _ = self._untaxed._solve(x, horizon)
        return self._taxed(value), error / (1 - self.tax), "tax identity"

    def _simulate(
        self, x: Array, horizon: float, method: str, run_paths: Callable[[Estimator], Bounded]
    ) -> Bounded:
        if horizon < math.inf or method == "crude" or not self._untaxed._upward:
            return super()._simulate(x, horizon, method, run_paths)
        value, lower, upper, name = self._untaxed._simulate(x, horizon, method, run_paths)
        return self._taxed(value), self._taxed(lower), self._taxed(upper), f"{name}, and the tax identity"

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        late = np.zeros_like(x)
        if horizon == math.inf:
            # Run until the reserve has typically grown out of danger, and bound what is left without the identity.
            profit = -self.loss.mean() * (1 - self.tax)
            process = self._untaxed._simple
            for horizon in self._scale / profit * 2.0 ** np.arange(3, 14):
                now, later = self._untaxed.simulate([x, x + profit * horizon / 3], n=2000, rng=0).upper
                late = later / (1 - self.tax)
                if (later < 3e-3 * now).all() or process.rate * horizon > 1000:
                    break
        return BridgedPaths(
            process=self._untaxed._affordable(horizon),
            horizon=horizon,
            x=x,
            crude=method == "crude",
            tax=self.tax,
            late=late,
        )

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        value, theorem = self._untaxed._asymptotic(x, horizon, form)
        if horizon < math.inf:
            return value, theorem
        if not self._untaxed._upward:
            raise AssumptionError("the tax identity needs a loss whose jumps all go up: use simulate")
        return value / (1 - self.tax), f"{theorem}, and the tax identity"
