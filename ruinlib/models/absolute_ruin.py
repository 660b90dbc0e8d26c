"""Absolute ruin: a debt so large that the premium no longer pays the interest on it."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from ruinlib.distributions.base import Seed
from ruinlib.distributions.dependence import Dependence
from ruinlib.distributions.scipy_laws import Law
from ruinlib.errors import Array, AssumptionError, one_of, positive
from ruinlib.models.base import Solved
from ruinlib.models.discounted import InterestModel
from ruinlib.numerics.quadrature import gauss
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.runner import Estimator

_NODES = 40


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

    forms = ("shifted",)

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

    def _claim_moments(self, s: Array) -> Array:
        """E exp(sX) for each component. What differs from the plain law is light, and quick to integrate."""
        joint, top = self._joint, self._joint.top_weights
        cuts = np.zeros((1, 0))
        limits = np.array([[-math.inf, float(self.claims.isf(1e-14))]])
        rest = sum(
            np.exp(np.outer(s, x)) @ (weights.reshape(-1, 1) * (joint.weights(x.ravel()) - top))
            for _, x, weights in self.claims.measure.rules(cuts, limits, np.zeros(1))
        )
        return np.outer(self.claims.mgf(s), top) + rest

    def _exponential_moment(self, rate: float) -> float:
        """E exp(rate * D(inf)). As h(s), it solves h(s) = E[exp(sXY) h(sY)]; Newton's method finds its log."""
        # In the root of the distance to `rate`, the moments are smooth up to the end.
        roots = (1 - np.cos(np.linspace(0, np.pi, _NODES))) / 2
        s = rate * (1 - roots**2)
        to_series = np.linalg.inv(chebyshev.chebvander(2 * roots - 1, _NODES - 1))
        cuts = self.waits.support()[0] + self.waits.typical_size * 4.0 ** np.arange(-10, 3)[None]
        rules = list(self.waits.measure.rules(cuts, np.array([[-math.inf, math.inf]]), np.array([1e-16])))
        waits, weights = (np.concatenate([rule[k].ravel() for rule in rules]) for k in (1, 2))
        later = np.sqrt(1 - np.outer(1 - roots**2, np.exp(-self.interest * waits)))
        reading = chebyshev.chebvander(2 * later - 1, _NODES - 1) @ to_series
        moments = self._claim_moments(s)
        weighted = weights * np.einsum("swk,wk->sw", reading @ moments, self._joint.shares(waits))
        v, w = gauss(np.zeros_like(s), s, 30)
        logs = ((self.claims.mgf(v) - 1) / np.maximum(v, 1e-300) * w).sum(axis=1) / (
            1 - self.waits.mgf(-self.interest)
        )
        for _ in range(60):
            terms = weighted * np.exp(reading @ logs - logs[:, None])
            slope = np.einsum("sw,swn->sn", terms / terms.sum(axis=1, keepdims=True), reading) - np.eye(
                _NODES
            )
            step = np.linalg.solve(slope[:-1, :-1], -np.log(terms.sum(axis=1))[:-1])
            logs[:-1] += step
            if abs(step).max() < 1e-8:
                return math.exp(min(logs[0], 700))
        raise AssumptionError("the exponential moment of the discounted claims did not converge: use solve")

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        tail, joint = self.claims.tail, self._joint
        if horizon < math.inf or tail.kind == "regular":
            if joint.size > 1 and horizon < math.inf:
                raise AssumptionError(
                    "with dependence the theorems are for the infinite horizon: use simulate"
                )
            if joint.size == 1:
                return self._one_big_claim(x - self._floor, horizon)
            power = self.interest * tail.index
            first = self.waits.expect(lambda wait: joint.top_weight(wait) * np.exp(-power * wait))
            constant = first / (1 - self.waits.mgf(-power))
            return constant * self.claims.sf(x - self._floor), "one big discounted claim"
        if "rapid" not in tail or "OS" not in tail:
            raise AssumptionError(
                f"the theorem needs rapidly varying claims in S or S(γ); these are {tail}: use solve"
            )
        rate, levels, shift = tail.abscissa, np.maximum(x - self._floor, 0), 1.0
        if form == "shifted":
            levels = np.maximum(x, 0)
            shift = math.exp(rate * self._floor * math.exp(self.interest * self.waits.support()[0]))

        def first_claim(wait: Array, rows: np.ndarray) -> Array:
            return joint.top_weight(wait) * self.claims.sf(
                levels[rows] * np.exp(np.minimum(self.interest * wait, 300))
            )

        cuts = self.waits.support()[0] + 4.0 ** np.arange(-9, 2) / self.interest
        value = shift * self.waits.measure.integrate(first_claim, np.tile(cuts, (len(x), 1)))
        return (self._exponential_moment(rate) if rate else 1) * value, "the first claim, helped by the rest"
