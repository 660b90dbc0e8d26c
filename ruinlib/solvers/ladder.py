"""The compound Poisson model's renewal equation, over the heights by which the loss beats its records.

    g(u) = (rate / premium) (forcing(u) + the integral of g(u - y) P(X > y) over 0 < y < u).

Discounting the time to ruin thins the heights, at the rate `decay` per unit of money.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import NONE
from ruinlib.distributions.blurred import CROWD
from ruinlib.distributions.light import Exponential
from ruinlib.errors import Array, AssumptionError
from ruinlib.estimate import Solved, best_of
from ruinlib.numerics.piecewise import Solution, tail_integral
from ruinlib.numerics.quadrature import Function
from ruinlib.numerics.renewal import solve_renewal
from ruinlib.numerics.roots import increasing_root
from ruinlib.processes.earnings import Interest
from ruinlib.processes.levy import CompoundPoisson
from ruinlib.solvers.exponents import cramer_root, discount_root
from ruinlib.solvers.generator import Flow, by_generator
from ruinlib.solvers.growth import steady_equation
from ruinlib.solvers.losing import LosingEquation
from ruinlib.solvers.seal import exact_span, ruin_within

_MANY, _COSTLY, _TOO_MANY = 60, 3000, 20_000  # claims within the horizon

Penalty = Callable[[Array, Array], ArrayLike]


class LadderEquation:
    """For a `loss` of claims against a premium."""

    def __init__(self, loss: CompoundPoisson) -> None:
        self.loss, self.rate, self.claims, self.premium = loss, loss.rate, loss.jumps, -loss.drift
        self._scale = self.claims.typical_size
        self._steady = lru_cache(1)(
            partial(steady_equation, self.claims, Exponential(rate=self.rate), self.premium, 0)
        )
        self._begun: dict[float, tuple[float, Solution | None]] = {}
        self._losing = cache(partial(LosingEquation, loss))

    def ruin(self, x: Array, horizon: float, rtol: float = 0, atol: float = 1e-280) -> Solved:
        if horizon == math.inf:
            solution = self._ruin_up_to(x[-1], rtol)
            return solution(x), solution.error(x), "renewal equation by collocation"
        if self.root:
            late, negligible = self._late_ruin(x, horizon, self.root), max(1e-9, rtol / 100)
            # Lundberg's bound says whether it is worth solving for ever.
            if (late <= negligible * np.exp(-self.root * x)).all():
                value, error, _ = self.ruin(x, math.inf, rtol)
                if (late <= negligible * value + 1e-300).all():
                    return value, error + late, "renewal equation; later ruin is negligible"
        wanted = max(rtol, 1e-4 if rtol or self.rate * horizon > _COSTLY else 1e-5)
        methods = [
            partial(solve, horizon=horizon, rtol=rtol, atol=atol) for solve in self._methods(x, horizon, rtol)
        ]
        return best_of(x, methods, wanted, atol)

    def _methods(self, x: Array, horizon: float, rtol: float) -> list[Callable[..., Solved]]:
        """In the order in which to try them. Only Seal's formula follows every atom, but its cost grows with the claims."""
        count, crowded = self.rate * horizon, not rtol and len(self.claims.atoms[0]) > CROWD
        if count <= _MANY * (10 if crowded else 1) or exact_span(
            self.claims, count, self.premium * horizon, x
        ):
            return [self._by_seal]
        if count < _COSTLY and x[0] > 100 * self.premium * horizon and self.claims.mean() == math.inf:
            return [self._by_seal, self._by_generator]  # whose mesh would have to span many decades
        losing = self.loss.mean() > 0 and self._losing(horizon).suits
        return [self._by_last_climb] * losing + [self._by_generator] + [self._by_seal] * (count < _TOO_MANY)

    def _by_seal(self, x: Array, horizon: float, rtol: float, atol: float) -> Solved:
        aim = max(rtol, 1e-6 if self.rate * horizon < 10 * _MANY else 5e-6)
        return *ruin_within(
            self.claims, self.rate * horizon, self.premium * horizon, x, aim
        ), "Seal's formula"

    def _by_last_climb(self, x: Array, horizon: float, rtol: float, atol: float) -> Solved:
        return *self._losing(horizon).ruin(
            x, max(rtol, 5e-6), atol
        ), "Seal's formula, from the densities near the end"

    def _by_generator(self, x: Array, horizon: float, rtol: float, atol: float) -> Solved:
        # A crowd of atoms is never resolved much better than this.
        rough = rtol > 2e-5 or (rtol and len(self.claims.atoms[0]) > CROWD)
        flow, enough = Flow(Interest(interest=0, premium=self.premium)), max(rtol, 5e-5) if rough else 0
        return by_generator(self._steady(horizon), flow, x, horizon, enough=enough, atol=atol)

    def solution(
        self, end: float, forcing: Function, decay: float, breaks: Array, **options: Any
    ) -> Solution:
        """Solve the renewal equation whose ladder heights are discounted at `decay` per unit of surplus."""
        claims, intensity = self.claims, self.rate / self.premium
        area = self.discounted_tail(decay)

        def kernel(y: Array) -> Array:
            return intensity * (claims.sf(y) - decay * area(y) if decay else claims.sf(y))

        breaks = np.r_[breaks, claims.breaks]
        return solve_renewal(
            lambda u: intensity * forcing(u), kernel, end, scale=self._scale, breaks=breaks, **options
        )

    def mean_time_to_sure_ruin(self, x: Array) -> tuple[Array, Array]:
        """With a net loss, each new low of the reserve takes the mean time 1 / (premium Φ(0))."""
        decay = self.decay(0)
        solution = self.solution(x[-1], lambda u: np.full_like(u, 1 / (self.rate * decay)), decay, NONE)
        return solution(x), solution.error(x) + 1e-9 * (
            x / self._scale + 1 + self.premium / self.loss.mean()
        ) * solution(x)

    def decay(self, discount: float) -> float:
        if not discount and self.loss.mean() > 0:
            # A small net loss on heavy claims puts the root so near 0 that the cumulant would cancel.
            def profit(s: float) -> float:
                return self.premium - self.rate * self.claims.expect(
                    lambda y: -np.expm1(-s * y) / s, points=[1 / s]
                )

            return increasing_root(profit, self.rate / self.premium) or 0.0
        return discount_root(self.loss, discount, (self.rate + discount) / self.premium)

    def _tail_edges(self) -> Array:
        return np.unique(np.r_[0, self.claims.measure.landmarks(), self.claims.breaks])

    def discounted_tail(self, decay: float) -> Function:
        if decay == 0:
            return self.claims.stop_loss
        return tail_integral(self.claims.sf, self._tail_edges(), floor=1e-13 * self._scale, decay=decay)

    def discounted_penalty(self, penalty: Penalty, decay: float) -> Function:
        def expected(surplus: Array, least_claim: float = 0) -> Array:
            """The penalty, averaged over the claims that exceed the surplus."""
            before = surplus.ravel()

            def integrand(claim: Array, rows: np.ndarray) -> Array:
                ruinous = claim > np.maximum(before[rows], least_claim)
                result = np.zeros(claim.shape)
                held = np.broadcast_to(before[rows], claim.shape)[ruinous]
                result[ruinous] = penalty(held, claim[ruinous] - held)
                return result

            cuts = np.maximum(before, least_claim)[:, None] + self._scale * np.array([0, 1e-3, 0.1, 1, 10])
            return self.claims.measure.integrate(integrand, cuts).reshape(surplus.shape)

        far = float(self.claims.isf(1e-200)) if self.claims.support()[1] == math.inf else math.inf
        edges = np.unique(np.minimum(self._tail_edges(), far))
        area = tail_integral(expected, edges, floor=1e-13 * self._scale, decay=decay)
        probes = np.r_[0, edges[edges < math.sqrt(far * self._scale)]]
        size = abs(area(probes)).max()
        remote = abs(expected(np.zeros(1), far)[0]) * self._scale if far < math.inf else 0
        remote += abs(expected(edges[-1:])[0]) * edges[-1] * math.exp(-decay * edges[-1])
        if not remote <= 1e-9 * size < math.inf:
            raise AssumptionError(
                "the expected penalty is infinite or undefined: it grows too fast for these claims"
            )
        return area

    def _late_ruin(self, x: Array, horizon: float, root: float) -> Array:
        """Chernoff's bound on ruin after the horizon."""
        logs = [horizon * self.loss.cumulant(tilt) - tilt * x for tilt in root * np.array([0.5, 0.7, 0.9])]
        return np.exp(np.min(logs, axis=0))

    def _ruin_up_to(self, top: float, rtol: float) -> Solution:
        """What is solved already is kept. It grows by at least half, so that many requests add few panels."""
        reach, begun = self._begun.get(rtol, (0, None))
        if begun is None or top > reach:
            claims, end = self.claims, max(top, 1.5 * reach)
            begun = self.solution(end, claims.stop_loss, 0, claims.breaks, rtol=rtol / 1000, begun=begun)
            self._begun[rtol] = end, begun
        return begun

    @cached_property
    def root(self) -> float | None:
        if self.loss.mean() >= -1e-14 * self.premium or not self.claims.tail.known:
            return None
        return cramer_root(self.loss.cumulant, self.claims)
