"""The classical model with a claim rate that is not known."""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from ruinlib.distributions.base import Seed
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import Array, AssumptionError, check_accuracy
from ruinlib.estimate import Bounded, Solved
from ruinlib.models.base import Model, premium_of
from ruinlib.models.cramer_lundberg import CramerLundberg
from ruinlib.numerics.roots import level_for
from ruinlib.processes.counting import usual_spread
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.rates import over_rates
from ruinlib.simulation.runner import Runner
from ruinlib.solvers.levy import brownian_ruin
from ruinlib.solvers.mixed_rate import MixedEquation
from ruinlib.theorems import lundberg


class MixedPoisson(Model):
    r"""The classical model with a claim rate Λ that is drawn once, from the law `rate`.

    The probability of ruin is the mean of the classical one, :math:`E\,\psi_\Lambda(u, t)`. With a gamma law for the
    rate, the number of claims in a year is negative binomial. Give the `premium`, or its `loading` on the mean claims.

    Examples
    --------
    >>> model = rl.MixedPoisson(rate=rl.Gamma(shape=100, rate=0.5), claims=rl.Exponential(rate=1), loading=0.2)
    >>> model.solve([10, 60]).value.round(5)
    array([0.23046, 0.04393])
    """

    def __init__(
        self, *, rate: Law, claims: Law, premium: float | None = None, loading: float | None = None
    ) -> None:
        self.rate, self.claims = as_law("rate", rate, least=0), as_law("claims", claims, least=0)
        if not (self.rate.support()[1] and self.claims.support()[1]):
            raise ValueError("neither the rate nor the claims may be always zero")
        self.premium = premium_of(premium, loading, lambda: self.rate.mean() * self.claims.mean())

    @property
    def loading(self) -> float:
        """By what share the premium exceeds the mean claims.

        Examples
        --------
        >>> rl.MixedPoisson(rate=rl.Discrete([1, 3]), claims=rl.Constant(2), premium=5).loading
        0.25
        """
        return self.premium / (self.rate.mean() * self.claims.mean()) - 1

    @cached_property
    def ruin_floor(self) -> float:
        """The chance of a rate that leaves no profit. No capital brings ultimate ruin below it.

        Examples
        --------
        >>> rl.MixedPoisson(rate=rl.Discrete([1, 3]), claims=rl.Constant(2), premium=5).ruin_floor
        0.5
        """
        return float(self.rate.sf(self._fair_rate))

    def given(self, rate: float) -> CramerLundberg:
        """The classical model that holds if this is the rate.

        Examples
        --------
        >>> rl.MixedPoisson(rate=rl.Discrete([1, 3]), claims=rl.Constant(2), premium=5).given(1)
        CramerLundberg(rate=1, claims=Constant(2), premium=5)
        """
        return CramerLundberg(rate=rate, claims=self.claims, premium=self.premium)

    def sample_path(self, capital: float, horizon: float, *, rng: Seed = None) -> SamplePath:
        """One path of the reserve, at one draw of the rate. It goes on after ruin.

        Examples
        --------
        >>> model = rl.MixedPoisson(rate=rl.Discrete([0, 1], [1 - 1e-9, 1e-9]), claims=rl.Constant(2), premium=5)
        >>> print(model.sample_path(1, 2, rng=0)(2))
        11.0
        """
        rng = np.random.default_rng(rng)
        return self.given(self.rate.draw(1, rng)[0] + 1e-300).sample_path(capital, horizon, rng=rng)

    @property
    def _fair_rate(self) -> float:
        """Just below the rate at which the claims use up the premium."""
        return self.premium / self.claims.mean() * (1 - 1e-12)

    @property
    def _scale(self) -> float:
        return self.claims.typical_size

    def _special_case(self, horizon: float) -> Model | None:
        low, high = self.rate.support()
        return self.given(high) if low == high else None

    def _certain(self, horizon: float) -> str | None:
        return "no rate leaves a net profit" if horizon == math.inf and self.ruin_floor == 1 else None

    def _tolerance(self, horizon: float) -> float:
        return 1e-5 if horizon == math.inf and len(self.claims.breaks) <= 8 else 1e-4

    @cached_property
    def _equation(self) -> Callable[[float], MixedEquation]:
        return cache(partial(MixedEquation, self.rate, self.claims, self.premium))

    def _solve(self, x: Array, horizon: float) -> Solved:
        return self._solve_roughly(x, horizon, 0, 1e-280)

    def _solve_roughly(self, x: Array, horizon: float, rtol: float, atol: float) -> Solved:
        found = self._equation(horizon).solve(x, max(rtol, self._tolerance(horizon)), atol)
        return *found, "the classical model, averaged over the rate"

    def _capital(self, target: float, horizon: float, rtol: float) -> float:
        if simpler := self._special_case(horizon):
            return simpler._capital(target, horizon, rtol)
        accuracy = max(rtol, self._tolerance(horizon))

        def solved(x: Array) -> Array:
            value, error = self._equation(horizon).solve(
                self._spared(x), accuracy, accuracy * target / 10, target
            )
            near = abs(value - target) < math.sqrt(accuracy) * target
            check_accuracy(x[near], value[near], error[near], 10 * accuracy)
            return value

        return level_for(solved, target, 0, self._first_guess(target, horizon), rtol, batch=12)

    def _first_guess(self, target: float, horizon: float) -> float:
        if horizon == math.inf:
            if target <= self.ruin_floor:
                raise AssumptionError(
                    f"no capital is enough: with the probability {self.ruin_floor:.3g} the rate leaves no profit,"
                    " and ruin is then certain. Use a finite horizon, or a higher premium"
                )
            return self._scale
        count = float(self.rate.isf(target / 2)) * horizon + 1e-9
        spread = usual_spread(self.claims, count)
        loss = max(count * self.claims.capped(3 * spread).mean() - self.premium * horizon, 0)
        return max((loss + 2 * spread + float(self.claims.isf(min(target / count, 0.5)))) / 4, self._scale)

    def _rough(self, x: Array, horizon: float, rates: Array) -> Array:
        """A guess, to steer by: a Brownian motion like the usual claims, or one claim that covers the capital."""
        typical = self.rate.typical_size * min(horizon, 1e6)
        usual = self.claims.capped(max(usual_spread(self.claims, typical), x[0]))
        mean, square, rates = (
            usual.mean(),
            usual.moment(2),
            np.clip(rates, 1e-9 * self.rate.typical_size, 1e100)[:, None],
        )
        if horizon == math.inf:
            profit = np.maximum(self.premium - rates * self.claims.mean(), 1e-300)
            big = rates * self.claims.stop_loss(x) / profit
        else:
            profit = self.premium - rates * mean
            big = (
                rates
                * horizon
                * self.claims.sf(x + self.premium * horizon / 4 * (rates * mean < self.premium / 2))
            )
        wander = brownian_ruin(x, profit, rates * square, horizon)
        return np.minimum(np.minimum(rates * mean / self.premium, 1) * wander + big, 1)

    def _simulate(self, x: Array, horizon: float, method: str, run_paths: Runner) -> Bounded:  # type: ignore[override]
        sure, below = (self.ruin_floor, self._fair_rate) if horizon == math.inf else (0, math.inf)
        if self.rate.cdf(below) == self.rate.cdf(0):
            return *np.full((3, len(x)), sure), "every rate but 0 is sure to ruin"

        def at_rate(rate: float, paths: int) -> Bounded:
            return run_paths.part(paths)(self._estimator_of(self.given(rate), x, horizon, method))

        guess = (
            partial(self._rough, x, horizon) if method == "auto" else lambda rates: np.ones((len(rates), 1))
        )
        value, lower, upper, name = over_rates(self.rate, below, guess, at_rate, run_paths.n, run_paths.rng)
        return sure + value, sure + lower, sure + upper, name

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        return lundberg.mixed_rate_ruin(self.rate, self.claims, self._fair_rate, x, horizon)
