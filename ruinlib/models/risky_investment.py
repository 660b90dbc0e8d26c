"""Ruin when the reserve is invested at a random return."""

import math
from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Seed
from ruinlib.distributions.dependence import join
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import Array, AssumptionError, NoSolverError, nonnegative, positive, whole
from ruinlib.estimate import Solved
from ruinlib.immutable import arguments_of
from ruinlib.models.base import Model
from ruinlib.models.constant_interest import ConstantInterest
from ruinlib.models.growth import GrowthModel
from ruinlib.processes.counting import arrival_times, as_waits
from ruinlib.processes.earnings import Interest, Returns
from ruinlib.processes.levy import JumpDiffusion, LevyProcess, as_process
from ruinlib.processes.paths import SamplePath
from ruinlib.solvers.generator import Flow, by_generator
from ruinlib.solvers.renewal_claims import ruin_with_growth
from ruinlib.theorems import capped
from ruinlib.theorems.investment import dangerous_claims, dangerous_investment

_MOVE_PER_STEP = 0.07  # the typical change of the log value over one step of the premium integral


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

    forms = ("integral", "regular", "capped")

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
        return NetLoss(**arguments_of(self))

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
        if self._simple.rate:
            raise NoSolverError("only Brownian returns are solved, and these have jumps: use simulate")
        variance = self._simple.variance
        flow = Flow(Interest(interest=self._simple.drift + variance / 2, premium=self.premium), variance)
        if not self._terminal:
            return ruin_with_growth(self._equation(horizon), flow, x, horizon)
        if not isinstance(self.waits, Exponential):
            raise NoSolverError("the net loss is solved only for Poisson arrivals: use simulate")
        return by_generator(self._equation(horizon), flow, x, horizon, terminal=True)

    def _capped(self, x: Array, horizon: float) -> tuple[Array, str]:
        formula = capped.net_loss_tail if self._terminal else capped.invested_ruin
        return formula(capped.poisson_rate(self.waits), self.claims, self.premium, self._simple, x, horizon)

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        tail = self.claims.tail
        if self._riskless and ("R" not in tail or form == "integral" or not self._simple.drift):
            return self._formula_of(self._riskless, x, horizon)
        if horizon == math.inf:
            self._require_net_profit()
            if self._critical <= tail.index and self._critical < math.inf:
                return dangerous_investment(self._critical, tail.index, self._bulk, self.solve, x, form)
        return dangerous_claims(self.waits, self.claims, self.returns, x, horizon, form)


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
