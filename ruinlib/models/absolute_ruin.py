"""Absolute ruin: a debt so large that the premium no longer pays the interest on it."""

from ruinlib.distributions.base import Seed
from ruinlib.distributions.dependence import Dependence
from ruinlib.distributions.scipy_laws import Law
from ruinlib.errors import Array, AssumptionError, one_of, positive
from ruinlib.estimate import Solved
from ruinlib.models.interest import InterestModel
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.runner import Estimator
from ruinlib.theorems import capped
from ruinlib.theorems.interest import absolute_ruin


class AbsoluteRuin(InterestModel):
    r"""The probability that the reserve falls below :math:`-c/r`, which is that of :math:`D(t) > x + c/r`.

    `dependence` ties a claim to the wait before it, or with ``on="discount"`` to that wait's discount factor.

    Examples
    --------
    >>> exponential = rl.Exponential(rate=1)
    >>> model = rl.AbsoluteRuin(waits=exponential, claims=exponential, premium=1.2, interest=0.1)
    >>> print(f"{model.solve(5):.6f} {rl.Gamma(shape=10, rate=1).sf(5 + 12):.6f}")
    0.026125 0.026125
    """

    forms = ("shifted", "capped")

    def __init__(
        self,
        *,
        waits: Law,
        claims: Law,
        premium: float,
        interest: float,
        dependence: Dependence | None = None,
        on: str = "wait",
    ) -> None:
        one_of("on", on, ["wait", "discount"])
        self.premium = positive("premium", premium)
        self.dependence = dependence
        self.on = on
        self._set(waits, claims, positive("interest", interest), 0, dependence, on == "discount")

    def sample_path(self, capital: float, horizon: float, *, rng: Seed = None) -> SamplePath:
        """One path of the reserve, which pays on a debt the interest that it earns on a surplus.

        Examples
        --------
        At the debt c/r, the premium just pays the interest.

        >>> model = rl.AbsoluteRuin(waits=rl.Constant(9), claims=rl.Constant(1), premium=1, interest=0.1)
        >>> print(f"{model.sample_path(-10, 5)(5):.4f}")
        -10.0000
        """
        return self._reserve_path(capital, self.premium, horizon, rng)

    @property
    def _floor(self) -> float:  # type: ignore[override]
        return -self.premium / self.interest

    def _solve(self, x: Array, horizon: float) -> Solved:
        return self._solve_discounted(x - self._floor, horizon)

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        return super()._estimator(x - self._floor, horizon, method)

    def _capped(self, x: Array, horizon: float) -> tuple[Array, str]:
        if self._joint.size > 1:
            raise AssumptionError(
                "the capped formula needs claims that are independent of the waits: use solve"
            )
        return capped.fund_tail(self.waits, self.claims, self.interest, x - self._floor, horizon)

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        return absolute_ruin(self._joint, self.interest, self._floor, x, horizon, form)
