"""The present value of all claims up to a horizon."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Seed
from ruinlib.distributions.scipy_laws import Law
from ruinlib.errors import Array, nonnegative, positive
from ruinlib.estimate import Estimate, Solved
from ruinlib.models.base import capitals
from ruinlib.models.interest import InterestModel
from ruinlib.numerics.quadrature import gauss
from ruinlib.processes.paths import SamplePath
from ruinlib.theorems import capped


class DiscountedClaims(InterestModel):
    r"""The probability that :math:`D(t) = \sum_{T_k \le t} X_k e^{-r T_k}` exceeds x, where r is the force of `interest`.

    It is also the law of the time at which D first crosses x, and `capital` is its value at risk.

    Examples
    --------
    >>> model = rl.DiscountedClaims(waits=rl.Exponential(rate=5), claims=rl.Pareto(shape=2, scale=1), interest=0.1)
    >>> print(f"{model.solve(100, 60):.5f} {model.asymptotic(100, 60):.5f}")
    0.01106 0.00247
    """

    forms = ("capped",)

    def __init__(self, *, waits: Law, claims: Law, interest: float) -> None:
        self._set(waits, claims, interest, 0)

    def sample_path(self, horizon: float, *, rng: Seed = None) -> SamplePath:
        """One path of the discounted claims.

        Examples
        --------
        >>> model = rl.DiscountedClaims(waits=rl.Constant(1), claims=rl.Constant(8), interest=np.log(2))
        >>> model.sample_path(4)([0.5, 1.5, 2.5, 3.5])
        array([0., 4., 6., 7.])
        """
        return self._paid(horizon, rng)

    def crossing_time_cdf(self, x: float, t: ArrayLike) -> Array:
        """The probability that x is crossed by time t, given that it ever is: P(D(t) > x) / P(D(∞) > x).

        Examples
        --------
        For Pareto claims it tends to 1 - exp(-shape * interest * t).

        >>> model = rl.DiscountedClaims(waits=rl.Exponential(rate=1), claims=rl.Pareto(shape=2, scale=1), interest=0.1)
        >>> print(f"{model.crossing_time_cdf(1e5, 5):.3f} {1 - np.exp(-1):.3f}")
        0.632 0.632
        """
        times, level = capitals(t, "t"), nonnegative("x", x)
        by_then = [float(self.solve(level, time)) for time in times.ravel()]
        return np.reshape(by_then, times.shape) / float(self.solve(level))

    def crossing_transform(self, x: ArrayLike, *, discount: float, asymptotic: bool = False) -> Estimate:
        """E exp(-discount * the time at which x is crossed): solved, or from the heavy-tailed formula.

        Examples
        --------
        The level 0 is crossed by the first claim.

        >>> model = rl.DiscountedClaims(waits=rl.Exponential(rate=1), claims=rl.Pareto(shape=2, scale=1), interest=0.1)
        >>> print(f"{model.crossing_transform(0, discount=1):.4f}")
        0.5000
        """
        levels, discount = capitals(x), positive("discount", discount)
        positive("interest", self.interest)
        if asymptotic:
            value, theorem = self._one_big_claim(levels.ravel(), math.inf, discount)
            return Estimate(x=levels, value=value, method=theorem)
        order = np.argsort(levels.ravel())
        value, error, method = self._solve_for_ever(
            levels.ravel()[order], self._growth, lambda wait: np.exp(-discount * wait)
        )
        value, error = value[np.argsort(order)], error[np.argsort(order)]
        return Estimate(x=levels, value=value, lower=value - error, upper=value + error, method=method)

    def tail_expectation(self, probability: float, horizon: float = math.inf) -> float:
        """The mean of D(horizon) over its worst cases, of total `probability` p: :math:`v + E(D - v)^+ / p`.

        Here v is the value at risk, ``capital(probability, horizon)``.

        Examples
        --------
        With these laws D(∞) is exponential, so the answer is 1 - log p.

        >>> model = rl.DiscountedClaims(waits=rl.Exponential(rate=1), claims=rl.Exponential(rate=1), interest=1)
        >>> print(f"{model.tail_expectation(0.01):.3f} {1 - np.log(0.01):.3f}")
        5.605 5.605
        """
        start = self.capital(positive("probability", probability), horizon)
        tail = self.claims.tail
        if self.claims.mean() == math.inf:
            return math.inf
        index = tail.index if tail.known else math.inf
        far = (
            float(self.claims.isf(1e-10 * probability)) + 3 * start
            if index == math.inf
            else 1e4 * (start + self._scale)
        )
        edges = start + np.r_[0, np.geomspace(0.02 * (start + self._scale), far, 24)]
        x, weights = gauss(edges[:-1], edges[1:], 6)
        values = self.solve(np.append(x, edges[-1]), horizon).value
        return float(
            start + (values[:-1] @ weights.ravel() + values[-1] * edges[-1] / (index - 1)) / probability
        )

    def _certain(self, horizon: float) -> str | None:
        return (
            "without interest the claims add up to infinity"
            if horizon == math.inf and not self.interest
            else None
        )

    def _solve(self, x: Array, horizon: float) -> Solved:
        return self._solve_discounted(x, horizon)

    def _capped(self, x: Array, horizon: float) -> tuple[Array, str]:
        return capped.fund_tail(self.waits, self.claims, self.interest, x, horizon)

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        return self._one_big_claim(x, horizon)
