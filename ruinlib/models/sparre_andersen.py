"""The renewal model of Sparre Andersen."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.blurred import CROWD, blurred
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.distributions.sums import RoughSum
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.models.base import Model, premium_of
from ruinlib.models.cramer_lundberg import CramerLundberg
from ruinlib.models.walk import Walk
from ruinlib.processes.counting import arrival_times, as_waits, renewal_function
from ruinlib.processes.earnings import Interest
from ruinlib.processes.paths import SamplePath
from ruinlib.solvers.exponents import late_ruin
from ruinlib.solvers.generator import Flow
from ruinlib.solvers.growth import steady_equation
from ruinlib.solvers.period import Period
from ruinlib.solvers.renewal_claims import ruin_with_growth
from ruinlib.solvers.ruin_time import mean_time

_NEGLIGIBLE = 2e-5  # the share of ruin that comes after the horizon


class SparreAndersen(Walk):
    r"""Ruin when claims come after independent `waits` of any law, against a steady `premium`.

    Ultimate ruin is the tail of the maximum of the random walk with the steps :math:`X - c\Delta`.

    In place of the premium, give the `loading` by which it exceeds the long-run claims.

    Examples
    --------
    >>> model = rl.SparreAndersen(waits=rl.Gamma(shape=2, rate=2), claims=rl.Exponential(rate=2), premium=1.5)
    >>> print(f"{model.solve(5):.6e} {model.cramer_constant():.6f}")
    7.698655e-05 0.209240
    """

    def __init__(
        self, *, waits: Law, claims: Law, premium: float | None = None, loading: float | None = None
    ) -> None:
        self.waits = as_waits(waits)
        self.claims = as_law("claims", claims, least=0)
        self.premium = premium_of(premium, loading, lambda: self.claims.mean() / self.waits.mean())

    @property
    def loading(self) -> float:
        """By what share the premium exceeds the long-run claims per unit of time.

        Examples
        --------
        >>> rl.SparreAndersen(waits=rl.Constant(2), claims=rl.Constant(4), premium=3).loading
        0.5
        """
        return self.premium * self.waits.mean() / self.claims.mean() - 1 if self.claims.mean() else math.inf

    @cached_property
    def step(self) -> Distribution:  # type: ignore[override]
        r"""A claim, less the premium earned while waiting for it, :math:`X - c\Delta`.

        Examples
        --------
        >>> rl.SparreAndersen(waits=rl.Constant(2), claims=rl.Uniform(low=0, high=4), premium=3).step.support()
        (-6.0, -2.0)
        """
        return self.claims - self.premium * self.waits

    @cached_property
    def _period(self) -> Period:  # type: ignore[override]
        if self._crowded and self.waits.measure.pieces + self.claims.measure.pieces:
            return Period(
                law=RoughSum(
                    first=blurred(self.claims, wholly=True), second=-self.premium * blurred(self.waits)
                )
            )
        return Period(law=self.step if self._span else blurred(self.step))

    @property
    def _crowded(self) -> bool:
        return max(len(self.claims.atoms[0]), len(self.waits.atoms[0])) > CROWD and not self._poisson

    def sample_path(self, capital: float, horizon: float, *, rng: Seed = None) -> SamplePath:
        """One path of the reserve. It goes on after ruin.

        Examples
        --------
        >>> rl.SparreAndersen(waits=rl.Constant(1), claims=rl.Constant(3), premium=1).sample_path(5, 10).ruin_time
        3.0
        """
        rng = np.random.default_rng(rng)
        times = arrival_times(self.waits, horizon, rng=rng)
        claims = self.claims.sample(len(times), rng=rng)
        return SamplePath.of_claims(times, claims, capital=capital, premium=self.premium, horizon=horizon)

    _counts_periods = False

    @cached_property
    def _poisson(self) -> CramerLundberg | None:
        if not isinstance(self.waits, Exponential) or self.claims.support()[1] == 0:
            return None
        return CramerLundberg(rate=self.waits.rate, claims=self.claims, premium=self.premium)

    def _special_case(self, horizon: float) -> Model | None:
        return self._poisson

    def _solve(self, x: Array, horizon: float) -> Solved:
        shortest, longest = self.waits.support()
        # The step's density would be too rough, so claims and waits are kept apart.
        most_atoms = 0 if self.waits.measure.has_poles else CROWD
        if (
            horizon == math.inf
            and self.waits.measure.pieces
            and len(self.claims.atoms[0]) > most_atoms
            and self.claims.support()[1]
        ):
            equation = steady_equation(self.claims, self.waits, self.premium, 0, horizon)
            return equation.solve(x, Interest(interest=0, premium=self.premium))
        if horizon == math.inf or self.claims.support()[1] == 0:
            return super()._solve(x, math.inf)
        if shortest == longest <= horizon * (1 + 1e-12):
            return super()._solve(x, math.floor(horizon / longest * (1 + 1e-12)))
        ever, late = late_ruin(self.claims, self.waits, self.premium, x, horizon)
        if (late < _NEGLIGIBLE * ever).all():
            value, error, method = self._solve(x, math.inf)
            if (late + error <= self._tolerance(horizon) * value).all():
                return value, error + late + 1e-6 * value, f"{method}; later ruin is negligible"
        equation = steady_equation(self.claims, self.waits, self.premium, 0, horizon)
        return ruin_with_growth(equation, Flow(Interest(interest=0, premium=self.premium)), x, horizon)

    def _mean_time(self, x: Array) -> tuple[Array, Array]:
        shortest, longest = self.waits.support()
        if shortest < longest:
            return mean_time(self.claims, self.waits, self.premium, 0, x)
        steps, error = super()._mean_time(x)
        return longest * steps, longest * error

    def _timed(self) -> dict[str, Any]:
        return {"waits": self.waits, "claims": self.claims, "premium": self.premium}

    def _expected_count(self, horizon: float) -> float:
        return float(renewal_function(self.waits, horizon))
