"""Constant interest: discounted aggregate claims, ruin, and absolute ruin."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.compound import Compound
from ruinlib.distributions.dependence import Dependence, join
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.products import discounted
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import Array, AssumptionError, nonnegative, positive
from ruinlib.estimate import Estimate
from ruinlib.models.base import Model, NoSolverError, Solved, capitals
from ruinlib.models.diffusion import solve_with_diffusion
from ruinlib.models.growth import GrowthModel, Interest
from ruinlib.models.sparre_andersen import SparreAndersen
from ruinlib.numerics.piecewise import tail_integral
from ruinlib.numerics.quadrature import gauss
from ruinlib.numerics.renewal import solve_renewal
from ruinlib.processes.counting import as_waits, over_arrivals
from ruinlib.processes.paths import SamplePath, with_grid


class InterestModel(GrowthModel):
    """Claims after renewal waits, and a constant force of interest."""

    waits: Distribution
    claims: Distribution
    interest: float

    def _set(
        self,
        waits: Law,
        claims: Law,
        interest: float,
        premium: float,
        dependence: Dependence | None = None,
        decay: bool = False,
    ) -> None:
        self.waits = as_waits(waits)
        self.claims = as_law("claims", claims, least=0)
        self.interest = nonnegative("interest", interest)
        if self.claims.support()[1] == 0:
            raise ValueError("claims must not all be zero")
        self._joint = join(dependence, self.claims, self.waits, self.interest * decay)
        self._environment = self._growth = Interest(interest=self.interest, premium=premium)

    def _paid(self, horizon: float, rng: Seed) -> SamplePath:
        """A path of the discounted claims, on a grid fine enough to draw the interest."""
        rng, horizon = np.random.default_rng(rng), nonnegative("horizon", horizon)
        pairs = np.array(self._joint.sample(64, rng))
        while pairs[1].sum() <= horizon:
            pairs = np.c_[pairs, np.array(self._joint.sample(pairs.shape[1], rng))]
        times = np.cumsum(pairs[1])
        worth = pairs[0] * np.exp(-self.interest * times)
        return with_grid(SamplePath.of_claims(times, -worth, capital=0, premium=0, horizon=horizon), 400)

    def _reserve_path(self, capital: float, premium: float, horizon: float, rng: Seed) -> SamplePath:
        paid = self._paid(horizon, rng)
        growth, annuity = self._growth.annuity(paid.times)
        return SamplePath(times=paid.times, values=(capital - paid.values) * growth + premium * annuity)

    def _discounted_tail(self, x: Array, horizon: float, discount: float = 0) -> Array:
        """The integral of exp(-discount t) P(X > x exp(interest t)) against the renewal function."""
        values, first = np.zeros_like(x), self.waits.support()[0]
        for k, level in enumerate(np.maximum(x, 0)):
            # Later claims are discounted out of all importance.
            negligible = float(
                self.claims.isf(max(1e-11 * self.claims.sf(level * math.exp(self.interest * first)), 1e-305))
            )
            end = (
                math.log(max(negligible / level, 1)) / self.interest if level and self.interest else math.inf
            )
            end = min(horizon, max(end, first) * (1 + 1e-9), 40 / discount if discount else math.inf)

            def worth(t: Array, level: float = level) -> Array:
                return (
                    np.exp(-discount * t) * self.claims.sf(level * np.exp(np.minimum(self.interest * t, 700)))
                )[:, None]

            values[k] = (
                math.inf if end == math.inf else over_arrivals(self.waits, end, worth)[0] if end else 0
            )
        return values

    def _one_big_claim(self, x: Array, horizon: float) -> tuple[Array, str]:
        if ("S" if horizon < math.inf else "A") not in self.claims.tail:
            raise AssumptionError(
                f"the theorem needs subexponential claims; these are {self.claims.tail}: use solve or simulate"
            )
        if reason := self._certain(horizon):
            raise AssumptionError(f"{reason}: use a finite horizon")
        return self._discounted_tail(x, horizon), "one big discounted claim"

    def _solve_discounted(self, x: Array, horizon: float) -> Solved:
        if horizon == math.inf:
            return self._solve_for_ever(x, self._growth)
        if not isinstance(self.waits, Exponential) or self._joint.size > 1:
            raise NoSolverError(
                "a finite horizon is solved only for Poisson arrivals and independent claims: use simulate"
            )
        # Given their number, the claims come at uniform times.
        worth = discounted(self.claims, self.interest, horizon)
        value = Compound(count=self.waits.rate * horizon, jumps=worth).precise_sf(x)
        return *value, "compound Poisson law by Fourier inversion"


class DiscountedClaims(InterestModel):
    r"""The probability that :math:`D(t) = \sum_{T_k \le t} X_k e^{-r T_k}` exceeds x, where r is the force of `interest`.

    It is also the law of the time at which D first crosses x, and `capital` is its value at risk.

    Examples
    --------
    >>> model = rl.DiscountedClaims(waits=rl.Exponential(rate=5), claims=rl.Pareto(shape=2, scale=1), interest=0.1)
    >>> print(f"{model.solve(100, 60):.5f} {model.asymptotic(100, 60):.5f}")
    0.01106 0.00247
    """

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
            self._one_big_claim(np.zeros(0), math.inf)
            return Estimate(
                x=levels,
                value=self._discounted_tail(levels.ravel(), math.inf, discount),
                method="one big discounted claim",
            )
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

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        return self._one_big_claim(x, horizon)


class ConstantInterest(InterestModel):
    r"""Ruin of a reserve that earns the force of `interest` r: :math:`dR = (c + rR)\,dt` between claims.

    Examples
    --------
    >>> model = rl.ConstantInterest(waits=rl.Exponential(rate=1), claims=rl.Exponential(rate=1), premium=1.2, interest=0.05)
    >>> print(f"{model.solve(100):.6e}")
    3.341507e-31
    """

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
        if not isinstance(self.waits, Exponential):
            if horizon < math.inf:
                raise NoSolverError("a finite horizon is solved only for Poisson arrivals: use simulate")
            return self._solve_for_ever(x, self._growth)
        if horizon < math.inf:
            return solve_with_diffusion(self, self.waits.rate, self.premium, self.interest, 0, x, horizon)
        try:
            return self._solve_density(x, self.waits.rate)
        except OverflowError:
            return self._solve_for_ever(x, self._growth)

    def _solve_density(self, x: Array, rate: float) -> Solved:
        """Up to a factor, w = -psi' solves (c + r u) w(u) = rate (P(X > u) + the convolution of w and that tail)."""
        claims, top = self.claims, x[-1] + 2 * self._bulk
        end = min(
            2 * top
            + 60 * (self._bulk + self._scale)
            + float(claims.isf(max(1e-13 * claims.sf(top), 1e-300))),
            1e14 * top,
        )

        def kernel(y: Array) -> Array:
            return rate * claims.sf(y)

        def lead(u: Array) -> Array:
            return self.premium + self.interest * u

        while True:
            density = solve_renewal(kernel, kernel, end, scale=self._scale, breaks=claims.breaks, lead=lead)
            last = density.polynomial.edges[-1]
            beyond = last * float(density.polynomial(np.array([last]))[0]) / self._index
            area = tail_integral(density.polynomial, density.polynomial.edges, beyond, floor=math.inf)
            if (
                self._index < math.inf
                or last < end
                or area(np.array([0.9 * last]))[0] <= 1e-10 * area(x[-1:])[0]
            ):
                break
            end *= 2
        value = area(x) / (1 + area(np.zeros(1)))
        return (
            value,
            value * (2 * density.relative_errors[-1] + 1e-4 * self._crowded) + 1e-285,
            "Volterra equation by collocation",
        )

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        if not self.interest:
            return self._without_interest._asymptotic(x, horizon, form)
        return self._one_big_claim(x, horizon)
