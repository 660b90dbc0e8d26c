"""Ruin when the reserve is invested at a random return."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from ruinlib.distributions.base import Seed
from ruinlib.distributions.dependence import join
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import Array, AssumptionError, nonnegative, positive, whole
from ruinlib.immutable import Immutable
from ruinlib.models.base import Model, NoSolverError, Solved
from ruinlib.models.diffusion import solve_with_diffusion
from ruinlib.models.discounted import ConstantInterest
from ruinlib.models.growth import GrowthModel
from ruinlib.numerics.quadrature import gauss
from ruinlib.processes.counting import arrival_times, as_waits, over_arrivals
from ruinlib.processes.levy import JumpDiffusion, LevyProcess, as_process
from ruinlib.processes.paths import SamplePath

_MOVE_PER_STEP = 0.07  # the typical change of the log value over one step of the premium integral


class Returns(Immutable):
    """Over a wait, the capital and the premiums earn the return of a Lévy process, drawn at `steps` points."""

    def __init__(self, *, process: LevyProcess, premium: float, steps: int) -> None:
        self.process, self.premium, self.steps = process, premium, steps

    @cached_property
    def _variance(self) -> float:
        simple = self.process.simplified(0.1)
        return 0.0 if simple.cut else simple.variance

    @cached_property
    def log_growth(self) -> tuple[float, float]:
        simple = self.process.simplified(0.1)
        jumps = simple.jumps.capped(1).floored(-1)
        return simple.drift + simple.rate * jumps.mean(), simple.variance + simple.rate * jumps.moment(2)

    def step(self, lengths: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The factor over each length, and the mean worth at its end of a premium of 1, paid in along it."""
        move = np.clip(self.process.increments(lengths, rng), -100, 100)
        return np.exp(move), lengths * special.exprel(move) * np.exp(self._variance * lengths / 12)

    def annuity(self, wait: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        factor, worth = np.ones_like(wait), np.zeros_like(wait)
        for _ in range(self.steps):
            growth, paid = self.step(np.maximum(wait, 0) / self.steps, rng)
            factor = np.minimum(factor * growth, 1e130)
            worth = np.minimum(worth * growth + paid, 1e200)
        return factor, worth


class RiskyInvestment(GrowthModel):
    r"""Ruin of a reserve whose log return is the Lévy process `returns`, such as a `ConstantMix`.

    The reserve is :math:`e^{J_t}(u - V_t)`, where :math:`V_t = \int_0^t e^{-J_s}(dA_s - c\,ds)` is the
    discounted net loss. Simulation draws the return at a few points of each wait; `resolution` multiplies
    their number, to show that it is enough.

    Examples
    --------
    >>> mix = rl.ConstantMix(stock=rl.Brownian(sigma=0.25, drift=0.04875), interest=0.03, fraction=0.5)
    >>> waits, claims = rl.Exponential(rate=1), rl.Pareto(shape=2, scale=1)
    >>> model = rl.RiskyInvestment(waits=waits, claims=claims, premium=1.5, returns=mix)
    >>> print(f"{model.solve(100, 10):.3e} {model.asymptotic(100, 10):.3e}")
    7.282e-04 7.269e-04
    """

    forms = ("integral", "regular")

    def __init__(
        self, *, waits: Law, claims: Law, premium: float, returns: LevyProcess, resolution: int = 1
    ) -> None:
        self.waits = as_waits(waits)
        self.claims = as_law("claims", claims, least=0)
        self.premium = positive("premium", premium)
        self.returns = as_process("returns", returns)
        self.resolution = whole("resolution", resolution)
        if self.claims.support()[1] == 0:
            raise ValueError("claims must not all be zero")
        self._joint = join(None, self.claims, self.waits)

    def net_loss(self) -> "NetLoss":
        """The model of V(horizon) > x. Unlike ruin, a loss may be made good before the horizon.

        Examples
        --------
        >>> law, returns = rl.Exponential(rate=1), rl.Brownian(sigma=0.1, drift=0.05)
        >>> model = rl.RiskyInvestment(waits=law, claims=law, premium=2, returns=returns)
        >>> bool(model.net_loss().simulate(0, 5, rng=0).upper < model.simulate(0, 5, rng=0).lower)
        True
        """
        return NetLoss(**self._arguments())

    def sample_path(
        self, capital: float, horizon: float, *, steps: int = 1000, rng: Seed = None
    ) -> SamplePath:
        """One path of the reserve. It goes on after ruin.

        Examples
        --------
        >>> law, returns = rl.Exponential(rate=1), rl.Brownian(sigma=0.1, drift=0.05)
        >>> model = rl.RiskyInvestment(waits=law, claims=law, premium=2, returns=returns)
        >>> path = model.sample_path(5, 10, rng=0)
        >>> print(path(0), path.times[-1])
        5.0 10.0
        """
        times, factors, net_loss = self._history(horizon, steps, rng)
        return SamplePath(times=times, values=factors * (capital - net_loss))

    def _history(self, horizon: float, steps: int, rng: Seed) -> tuple[Array, Array, Array]:
        rng = np.random.default_rng(rng)
        arrivals = arrival_times(self.waits, nonnegative("horizon", horizon), rng=rng)
        times = np.r_[np.linspace(0, horizon, whole("steps", steps) + 1), arrivals, arrivals]
        claims = np.r_[np.zeros(len(times) - len(arrivals)), self.claims.sample(len(arrivals), rng=rng)]
        order = np.argsort(times, kind="stable")
        growth, annuity = self._environment.step(np.diff(times[order]), rng)
        factors = np.r_[1, np.cumprod(growth)]
        return times[order], factors, np.cumsum((claims[order] - np.r_[0, self.premium * annuity]) / factors)

    @cached_property
    def _environment(self) -> Returns:  # type: ignore[override]
        moves = self.returns.increments(np.full(4000, 2 * self.waits.typical_size), np.random.default_rng(0))
        spread = np.diff(np.quantile(moves, [0.05, 0.95]))[0] / 3.3
        steps = int(np.clip(math.ceil((spread / _MOVE_PER_STEP) ** 2), 4 if self._simple.rate else 1, 64))
        return Returns(process=self.returns, premium=self.premium, steps=steps * self.resolution)

    @cached_property
    def _simple(self) -> JumpDiffusion:
        return self.returns.simplified(0.1)

    @cached_property
    def _riskless(self) -> ConstantInterest | None:
        if self._simple.rate or self._simple.variance or self._simple.drift < 0 or self._terminal:
            return None
        return ConstantInterest(
            waits=self.waits, claims=self.claims, premium=self.premium, interest=self._simple.drift
        )

    @cached_property
    def _critical(self) -> float:
        return self.returns.critical_exponent() if self._growth_rate > 0 else 0.0

    @cached_property
    def _growth_rate(self) -> float:
        try:
            return self.returns.mean()
        except AssumptionError:
            return 0.0

    @cached_property
    def _index(self) -> float:
        return min(self._claim_index, self._critical or 1.0)

    @property
    def _bulk(self) -> float:
        return (
            self._scale + self.premium * self._growth_time
            if self._terminal and self._growth_rate > 0
            else super()._bulk
        )

    def _special_case(self, horizon: float) -> Model | None:
        return self._riskless

    def _certain(self, horizon: float) -> str | None:
        if horizon == math.inf and self._growth_rate <= 0:
            return f"the investment does not grow (its mean log return is {self._growth_rate:g})"
        return None

    def _solve(self, x: Array, horizon: float) -> Solved:
        if not isinstance(self.waits, Exponential) or self._simple.rate:
            raise NoSolverError("only Poisson arrivals with Brownian returns are solved: use simulate")
        drift, variance = self._simple.drift, self._simple.variance
        return solve_with_diffusion(
            self, self.waits.rate, self.premium, drift + variance / 2, variance, x, horizon
        )

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        tail = self.claims.tail
        if self._riskless and (tail.kind != "regular" or form == "integral" or not self._simple.drift):
            return self._riskless._asymptotic(x, horizon, None)
        if horizon == math.inf:
            self._require_net_profit()
            if self._critical <= tail.index and self._critical < math.inf:
                return self._dangerous_investment(x, form)
        if tail.kind != "regular":
            raise AssumptionError(
                f"the theorem needs regularly varying claims; these are {tail}: use solve or simulate"
            )
        if math.isinf(self.returns.cumulant(-tail.index * (1 + 1e-6))):
            raise AssumptionError(
                f"the theorem needs discount factors with a moment above the order {tail.index:g}: use simulate"
            )
        growth = float(self.returns.cumulant(-tail.index))
        if form == "integral":
            end = min(horizon, -25 / growth) if growth < 0 else horizon
            return self._integral(x, end), "one big claim, randomly discounted"
        if horizon == math.inf:
            moment = float(self.waits.mgf(growth))
            return moment / (1 - moment) * self.claims.sf(x), "dangerous claims"
        constant = (
            over_arrivals(self.waits, horizon, lambda t: np.exp(growth * t)[:, None])[0] if horizon else 0
        )
        return constant * self.claims.sf(x), "dangerous claims, within the horizon"

    def _integral(self, x: Array, horizon: float) -> Array:
        """The integral of P(X exp(-J_t) > x) against the renewal function, interpolated in the root of t."""
        roots = (1 - np.cos(np.linspace(0, np.pi, 13))) / 2
        logs = [np.log(self._discounted_claim(x, horizon * root**2) + 1e-300) for root in roots]
        series = np.polynomial.chebyshev.chebfit(2 * roots - 1, np.array(logs), len(roots) - 1)
        return over_arrivals(
            self.waits,
            horizon,
            lambda t: np.exp(np.polynomial.chebyshev.chebval(2 * np.sqrt(t / horizon) - 1, series)).T,
        )

    def _discounted_claim(self, x: Array, t: float) -> Array:
        if not self._simple.rate:
            scores, weights = gauss(np.arange(-12.0, 12), np.arange(-11.0, 13), 6)
            moves = self._simple.drift * t + math.sqrt(self._simple.variance * t) * scores.ravel()
            chances = (weights * np.exp(-(scores**2) / 2)).ravel() / math.sqrt(2 * math.pi)
            return self.claims.sf(x[:, None] * np.exp(np.minimum(moves, 300))) @ chances
        # With jumps, draw the returns, and take out their noise in the one moment that is known.
        rng, index = np.random.default_rng(0), self.claims.tail.index
        factors = np.exp(
            np.clip(sum(self.returns.increments(np.full(20_000, t / 16), rng) for _ in range(16)), -300, 300)
        )
        return (
            self.claims.sf(x[:, None] * factors).mean(axis=1)
            * math.exp(t * self.returns.cumulant(-index))
            / np.mean(factors**-index)
        )

    def _dangerous_investment(self, x: Array, form: str | None) -> tuple[Array, str]:
        critical, index = self._critical, self.claims.tail.index
        verdict = (
            f"the investment is dangerous: its critical exponent, {critical:.4g}, is not above the claims' index,"
            f" {index:g}, so the formula for dangerous claims does not hold"
        )
        if form or not isinstance(self.waits, Exponential) or self._simple.rate or index - critical < 0.05:
            raise AssumptionError(
                f"{verdict}. The constant of the power law has no formula here: use simulate"
            )
        # The constant has no closed form. It is read far out, less the leading correction.
        far = self._bulk * 10 ** min(8, 100 / critical) * np.array([1, 10])
        near_value, far_value = self.solve(far).value * far**critical
        constant = far_value + (far_value - near_value) / (10 ** min(index - critical, 1) - 1)
        value = constant * np.maximum(x, 0) ** -critical
        return value, "dangerous investment: a power law at the critical exponent"


class NetLoss(RiskyInvestment):
    """The probability that the discounted net loss at the horizon exceeds x."""

    _terminal, _floor = True, -math.inf

    def __repr__(self) -> str:
        return f"{RiskyInvestment(**self._arguments())!r}.net_loss()"

    def sample_path(self, horizon: float, *, steps: int = 1000, rng: Seed = None) -> SamplePath:  # type: ignore[override]
        """One path of the discounted net loss."""
        times, _, net_loss = self._history(horizon, steps, rng)
        return SamplePath(times=times, values=net_loss)

    def _certain(self, horizon: float) -> str | None:
        if horizon == math.inf and self._growth_rate <= 0:
            raise AssumptionError(
                "the net loss has no limit unless the investment grows: use a finite horizon"
            )
        return None

    def _at_once(self, x: Array) -> Array:
        return 1.0 * (x < 0)

    def _tolerance(self, horizon: float) -> float:
        return max(super()._tolerance(horizon), 1e-3)
