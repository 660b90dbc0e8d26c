"""Ruin of a reserve that earns interest."""

import math
from functools import cached_property, partial

from ruinlib.distributions.base import Seed
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.scipy_laws import Law
from ruinlib.errors import Array, positive
from ruinlib.estimate import Solved, best_of
from ruinlib.models.base import Model
from ruinlib.models.interest import InterestModel
from ruinlib.models.sparre_andersen import SparreAndersen
from ruinlib.processes.levy import JumpDiffusion
from ruinlib.processes.paths import SamplePath
from ruinlib.solvers.generator import Flow
from ruinlib.solvers.renewal_claims import ruin_with_growth
from ruinlib.solvers.volterra import ruin_with_interest
from ruinlib.theorems import capped

_LEAST_GROWTH = 0.004  # of the log of a capital in one period. With less, too many periods count


class ConstantInterest(InterestModel):
    r"""Ruin of a reserve that earns the force of `interest` r: :math:`dR = (c + rR)\,dt` between claims.

    Examples
    --------
    >>> model = rl.ConstantInterest(waits=rl.Exponential(rate=1), claims=rl.Exponential(rate=1), premium=1.2, interest=0.05)
    >>> print(f"{model.solve(100):.6e}")
    3.341507e-31
    """

    forms = ("capped",)

    def __init__(self, *, waits: Law, claims: Law, premium: float, interest: float) -> None:
        self.premium = positive("premium", premium)
        self._set(waits, claims, interest, self.premium)

    def sample_path(self, capital: float, horizon: float, *, rng: Seed = None) -> SamplePath:
        """One path of the reserve. It goes on after ruin, paying the same interest on its debt.

        Examples
        --------
        >>> model = rl.ConstantInterest(waits=rl.Constant(1), claims=rl.Constant(1), premium=1, interest=0.1)
        >>> print(f"{model.sample_path(10, 0.5)(0.5):.4f} {20 * np.exp(0.05) - 10:.4f}")
        11.0254 11.0254
        """
        return self._reserve_path(capital, self.premium, horizon, rng)

    @cached_property
    def _without_interest(self) -> SparreAndersen:
        return SparreAndersen(waits=self.waits, claims=self.claims, premium=self.premium)

    def _special_case(self, horizon: float) -> Model | None:
        return None if self.interest else self._without_interest

    def _solve(self, x: Array, horizon: float) -> Solved:
        if horizon < math.inf:
            if solvers := self._by_periods(horizon):
                return solvers[0](x)
            return ruin_with_growth(self._equation(horizon), Flow(self._growth), x, horizon)
        if not isinstance(self.waits, Exponential) or self._equation(horizon).crowded:
            periods = (
                self._by_periods(horizon) if self.interest * self.waits.typical_size > _LEAST_GROWTH else []
            )
            return best_of(
                x, [lambda x: self._solve_for_ever(x, self._growth), *periods], self._tolerance(horizon)
            )
        try:
            solve = partial(ruin_with_interest, self.claims, self.waits.rate, self._growth, self._bulk, x[-1])
            return self._equation(horizon).kept("slope", x[-1], solve)(x)
        except OverflowError:
            return self._solve_for_ever(x, self._growth)

    def _capped(self, x: Array, horizon: float) -> tuple[Array, str]:
        if not self.interest:
            return capped.renewal_ruin(self.waits, self.claims, self.premium, x, horizon)
        rate, returns = capped.poisson_rate(self.waits), JumpDiffusion(drift=self.interest)
        return capped.invested_ruin(rate, self.claims, self.premium, returns, x, horizon)

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        if not self.interest:
            return self._formula_of(self._without_interest, x, horizon)
        return self._one_big_claim(x, horizon)
