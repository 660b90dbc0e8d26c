"""The compound Poisson model of Lundberg and Cramér."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import Array, AssumptionError, check_accuracy, nonnegative, positive
from ruinlib.estimate import Estimate, Solved
from ruinlib.models.base import capitals, premium_of
from ruinlib.models.random_walk import RandomWalk
from ruinlib.models.timed import TimedModel
from ruinlib.models.walk import classical_estimator
from ruinlib.numerics.quadrature import Function
from ruinlib.processes.counting import usual_spread
from ruinlib.processes.levy import CompoundPoisson
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.ladder import CrudeLadder, TiltedLadder
from ruinlib.simulation.runner import Estimator
from ruinlib.solvers.ladder import LadderEquation, Penalty
from ruinlib.solvers.levy import LevyEquation, brownian_ruin
from ruinlib.theorems import capped, lundberg, moment_formulas


class CramerLundberg(TimedModel):
    r"""Ruin of the reserve :math:`u + ct - \sum_{i \le N_t} X_i`, where claims arrive as a Poisson process.

    The probability of ultimate ruin solves the renewal equation

    .. math:: \psi(u) = \frac\lambda c \int_u^\infty \overline F(y)\,dy
        + \frac\lambda c \int_0^u \psi(u - y) \overline F(y)\,dy.

    Parameters
    ----------
    rate
        The mean number of claims per unit of time, λ.
    claims
        The law F of a claim: any law without negative values.
    premium
        The income per unit of time, c.
    loading
        In place of `premium`: the share by which it exceeds the expected claims.

    Examples
    --------
    >>> model = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=1.25)
    >>> model.solve([10, 1e6]).value
    array([3.72676968e-01, 4.00040615e-06])
    >>> round(model.capital(0.005, horizon=1), 2)
    13.46
    """

    methods = ("auto", "crude", "tilting", "conditioning")
    forms = ("cramer", "subexponential", "convolution-equivalent", "second-order", "capped")

    def __init__(
        self, *, rate: float, claims: Law, premium: float | None = None, loading: float | None = None
    ) -> None:
        self.rate = positive("rate", rate)
        self.claims = as_law("claims", claims, least=0)
        if self.claims.support()[1] == 0:
            raise ValueError("claims must not all be zero")
        self.premium = premium_of(premium, loading, lambda: self.rate * self.claims.mean())

    @cached_property
    def loss(self) -> CompoundPoisson:
        r"""Claims minus premiums, as the process :math:`L_t = \sum_{i \le N_t} X_i - ct`.

        Examples
        --------
        >>> rl.CramerLundberg(rate=1, claims=rl.Constant(3), premium=4).loss
        CompoundPoisson(rate=1, jumps=Constant(3), drift=-4)
        """
        return CompoundPoisson(rate=self.rate, jumps=self.claims, drift=-self.premium)

    @cached_property
    def loss_ratio(self) -> float:
        """Expected claims over premium, ρ = λμ/c. With net profit it is below 1, and equals ψ(0).

        Examples
        --------
        >>> rl.CramerLundberg(rate=1, claims=rl.Constant(3), premium=4).loss_ratio
        0.75
        """
        return self.rate * self.claims.mean() / self.premium

    @property
    def loading(self) -> float:
        """The safety loading, 1/ρ - 1.

        Examples
        --------
        >>> rl.CramerLundberg(rate=1, claims=rl.Constant(4), premium=5).loading
        0.25
        """
        return 1 / self.loss_ratio - 1

    @cached_property
    def ladder_heights(self) -> Distribution:
        """The law of the amount by which a new record of the loss beats the last. Its density is P(X > x)/μ.

        Examples
        --------
        >>> rl.CramerLundberg(rate=1, claims=rl.Constant(4), premium=5).ladder_heights.cdf([1, 2, 4])
        array([0.25, 0.5 , 1.  ])
        """
        self._require_net_profit()
        return self.claims.equilibrium()

    def sample_path(self, capital: float, horizon: float, *, rng: Seed = None) -> SamplePath:
        """One path of the reserve. It goes on after ruin.

        Examples
        --------
        >>> model = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=2)
        >>> path = model.sample_path(5, 10, rng=0)
        >>> print(path(0), path.times[-1])
        5.0 10.0
        """
        loss = self.loss.sample_path(horizon, rng=rng)
        return SamplePath(times=loss.times, values=capital - loss.values)

    def inspected(self, every: float) -> RandomWalk:
        """The model in which the reserve is looked at only at multiples of `every`. Its horizon counts the looks.

        Examples
        --------
        >>> model = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=2)
        >>> round(model.inspected(3).step.mean(), 9)
        -3.0
        """
        return RandomWalk(step=self.loss.at(positive("every", every)))

    def adjustment_coefficient(self) -> float:
        r"""The positive root γ of :math:`\lambda (E e^{\gamma X} - 1) = c \gamma`.

        Examples
        --------
        >>> model = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=1.25)
        >>> round(model.adjustment_coefficient(), 12)
        0.2
        """
        self._require_net_profit()
        return lundberg.required(self._equation.root, self.claims)

    def lundberg_bounds(self, x: ArrayLike) -> Estimate:
        r"""Lundberg's bounds :math:`a_- e^{-\gamma u} \le \psi(u) \le a_+ e^{-\gamma u}`. The value is the upper one.

        Examples
        --------
        >>> bounds = rl.CramerLundberg(rate=1, claims=rl.Constant(1), premium=1.25).lundberg_bounds(0)
        >>> print(f"{bounds.lower:.3f} {bounds.upper:.3f}")
        0.800 1.000
        """
        return lundberg.bounds(self.ladder_heights, self.adjustment_coefficient(), capitals(x))

    def de_vylder(self, x: ArrayLike, horizon: float = math.inf) -> Estimate:
        """Ruin in the model with exponential claims whose loss has the same first three moments.

        Examples
        --------
        >>> model = rl.CramerLundberg(rate=1, claims=rl.Gamma(shape=2, rate=2), premium=1.25)
        >>> print(f"{model.de_vylder(10):.4f} {model.solve(10):.4f}")
        0.0535 0.0534
        """
        second = self._claim_moment(2, "De Vylder's")
        third = self._claim_moment(3, "De Vylder's")
        mean = third / (3 * second)
        rate = self.rate * second / (2 * mean**2)
        premium = rate * mean - self.loss.mean()
        if premium <= 0:
            raise AssumptionError("De Vylder's approximation needs a higher premium than this: use solve")
        twin = CramerLundberg(rate=rate, claims=Exponential(rate=1 / mean), premium=premium)
        return Estimate(x=x, value=twin.solve(x, horizon).value, method="De Vylder's approximation")

    def diffusion(self, x: ArrayLike, horizon: float = math.inf) -> Estimate:
        r"""Ruin of the Brownian motion with the same mean and variance: :math:`e^{-2 a u / \sigma^2}` for ever.

        Examples
        --------
        >>> model = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=1.25)
        >>> print(f"{model.diffusion(4):.4f}")
        0.3679
        """
        u, horizon = capitals(x), self._checked_horizon(horizon)
        variance = self.rate * self._claim_moment(2, "the diffusion")
        profit = -self.loss.mean()
        return Estimate(
            x=u, value=brownian_ruin(u, profit, variance, horizon), method="diffusion approximation"
        )

    def corrected_diffusion(self, x: ArrayLike) -> Estimate:
        r"""Ultimate ruin as :math:`e^{-\gamma (u + \delta)}`, with the overshoot :math:`\delta = E X^3 / (3 E X^2)`.

        Examples
        --------
        >>> model = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=1.25)
        >>> print(f"{model.corrected_diffusion(25):.5f} {model.solve(25):.5f}")
        0.00552 0.00539
        """
        root, user = self.adjustment_coefficient(), "the corrected diffusion"
        overshoot = self._claim_moment(3, user) / (3 * self._claim_moment(2, user))
        return Estimate(x=x, value=np.exp(-root * (capitals(x) + overshoot)), method="corrected diffusion")

    def beekman_bowers(self, x: ArrayLike) -> Estimate:
        """Ultimate ruin, with a gamma law of the right mean and variance for the largest loss, given that there is one.

        Examples
        --------
        >>> model = rl.CramerLundberg(rate=1, claims=rl.Gamma(shape=2, rate=2), premium=1.25)
        >>> print(f"{model.beekman_bowers(20):.4f} {model.solve(20):.4f}")
        0.0034 0.0035
        """
        self._require_net_profit()
        moments = [self._claim_moment(order, "the Beekman-Bowers") for order in (1, 2, 3)]
        value = moment_formulas.beekman_bowers(self.loss_ratio, moments, capitals(x))
        return Estimate(x=x, value=value, method="Beekman-Bowers approximation")

    def severity(self, x: ArrayLike, *, deficit: float = 0, surplus: float = 0) -> Estimate:
        """P(ruin, with a deficit above `deficit`, from a surplus above `surplus` just before it).

        Examples
        --------
        >>> model = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=1.25)
        >>> print(f"{float(model.severity(5, deficit=1)) / float(model.solve(5)):.6f}")
        0.367879
        """
        deficit = nonnegative("deficit", deficit)
        surplus = nonnegative("surplus", surplus)
        decay = self._equation.decay(0)
        area = self._equation.discounted_tail(decay)

        def forcing(u: Array) -> Array:
            return np.exp(-decay * np.maximum(surplus - u, 0)) * area(np.maximum(u, surplus) + deficit)

        return self._at_ruin(x, forcing, decay, np.r_[self.claims.breaks - deficit, surplus])

    def gerber_shiu(self, x: ArrayLike, *, penalty: Penalty | None = None, discount: float = 0) -> Estimate:
        r"""The expected discounted penalty :math:`E[e^{-q \tau} w(\text{surplus}, \text{deficit}); \tau < \infty]`.

        `penalty` is a vectorised ``w(surplus, deficit)``. Without it, this is the Laplace transform of the
        ruin time at q = `discount`.

        Examples
        --------
        >>> model = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=0.5), premium=2.5)
        >>> print(f"{model.gerber_shiu(0, penalty=lambda surplus, deficit: deficit):.6f}")
        1.600000
        """
        decay = self._equation.decay(nonnegative("discount", discount))
        if penalty is None:
            return self._at_ruin(x, self._equation.discounted_tail(decay), decay, self.claims.breaks)
        return self._at_ruin(x, self._equation.discounted_penalty(penalty, decay), decay, self.claims.breaks)

    @property
    def _scale(self) -> float:
        return self.claims.typical_size

    def _certain(self, horizon: float) -> str | None:
        # Rounding must not turn a fair premium into a profit.
        if horizon == math.inf and self.loss_ratio >= 1 - 1e-14:
            return f"there is no net profit (expected claims {self.loss_ratio * self.premium:g}, premium {self.premium:g})"
        return None

    def _claim_moment(self, order: int, user: str) -> float:
        if math.isinf(moment := self.claims.moment(order)):
            raise AssumptionError(
                f"{user} approximation needs claims with a finite moment of order {order}: use solve"
            )
        return moment

    def _tolerance(self, horizon: float) -> float:
        many_kinks = len(self.claims.breaks) > 8
        return 1e-5 if horizon < math.inf or many_kinks else 1e-8

    def _solve(self, x: Array, horizon: float) -> Solved:
        return self._equation.ruin(x, horizon)

    def _solve_roughly(self, x: Array, horizon: float, rtol: float, atol: float) -> Solved:
        return self._equation.ruin(x, horizon, rtol, atol)

    @cached_property
    def _equation(self) -> LadderEquation:
        return LadderEquation(self.loss)

    def _mean_time(self, x: Array) -> tuple[Array, Array]:
        return LevyEquation(self.loss).mean_time(x)

    def _first_guess(self, target: float, horizon: float) -> float:
        if horizon == math.inf and self.claims.tail.kind == "regular" and target * self.loading < 1:
            return max(
                self._scale, min(float(self.claims.equilibrium().isf(target * self.loading)), 1e280) / 3
            )
        if not target < self.rate * horizon < math.inf:
            return self._scale
        # A third of what one claim would take, and a Brownian motion like the usual ones.
        count = self.rate * horizon
        spread, depth = usual_spread(self.claims, count), -math.log(target)
        gain = self.premium * horizon - count * self.claims.capped(100 * spread).mean()
        wander = (
            depth * spread**2 / (2 * gain)
            if 2 * gain**2 > depth * spread**2
            else spread * math.sqrt(2 * depth) - gain
        )
        return max(self._scale, (float(self.claims.isf(target / count)) + wander) / 3)

    def _at_ruin(self, x: ArrayLike, forcing: Function, decay: float, breaks: Array) -> Estimate:
        u = capitals(x)
        solution = self._equation.solution(u.max(initial=0), forcing, decay, breaks)
        value, error = solution(u.ravel()), solution.error(u.ravel())
        check_accuracy(u.ravel(), value, error, 1e-5)
        return Estimate(
            x=u,
            value=value,
            lower=value - error,
            upper=value + error,
            method="renewal equation by collocation",
        )

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        if method == "tilting" and horizon == math.inf:
            self.adjustment_coefficient()
        if horizon < math.inf:
            return classical_estimator(self._equation, method, horizon, x)
        if method == "crude":
            return CrudeLadder(heights=self.ladder_heights, chance=self.loss_ratio, x=x)
        root = None if method == "conditioning" else self._equation.root
        return TiltedLadder(heights=self.ladder_heights, chance=self.loss_ratio, x=x, root=root)

    def _capped(self, x: Array, horizon: float) -> tuple[Array, str]:
        return capped.poisson_ruin(self.loss.simplified(1), x, horizon)

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        if form == "second-order":
            self._require_net_profit()
            return moment_formulas.second_order(self.claims, self.loading, x, horizon)
        if horizon < math.inf:
            return lundberg.one_big_claim(self.claims, self.rate * horizon, x, form)
        self._require_net_profit()
        return lundberg.compound_poisson_ruin(self.loss, self._equation.root, x, form)
