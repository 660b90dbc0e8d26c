"""Ruin within a horizon, for a large portfolio that is all but sure to lose money.

By Seal's formula it is the chance of ending below 0, and of a last climb through 0 at the time r before the end:

    psi(u, t) = P(L_t > u) + the integral over r of (density of L_(t - r) at u) * premium * P(no ruin from 0 within r).

The second factor dies out quickly, and its Laplace transform is 1 / Phi(q). So a few densities near the end suffice.
"""

import numpy as np

from ruinlib.distributions.compound import PoissonTotal, RoughCompound
from ruinlib.errors import Array
from ruinlib.processes.counting import usual_spread
from ruinlib.processes.levy import CompoundPoisson
from ruinlib.solvers.exponents import discount_root

_SURELY = 10  # spreads of usual loss
_FADINGS = 0.2 * (1 - np.cos(np.linspace(0, np.pi, 9))) / 2  # of the transform over one lag


class LosingEquation:
    def __init__(self, loss: CompoundPoisson, horizon: float) -> None:
        self.loss, self.horizon, claims = loss, horizon, loss.jumps
        spread = usual_spread(claims, loss.rate * horizon)
        score = (loss.rate * claims.capped(spread).mean() + loss.drift) * horizon / spread
        # On a coarse lattice there is no density.
        self.suits = score > _SURELY and not claims.measure.span(10**6)
        if self.suits:
            self._lags = horizon / score**2 * np.arange(len(_FADINGS) - 1)
            rates = -np.log1p(-_FADINGS) / self._lags[1]
            roots = [discount_root(loss, q, (loss.rate + q) / -loss.drift) for q in rates]
            # The weights of the backward differences of the density.
            self._weights = np.polynomial.polynomial.polyfit(_FADINGS, 1 / np.array(roots), len(_FADINGS) - 1)
            self._totals = [
                (RoughCompound if lag else PoissonTotal)(count=loss.rate * (horizon - lag), jumps=claims)
                for lag in self._lags
            ]

    def ruin(self, x: Array, rtol: float, atol: float) -> tuple[Array, Array]:
        value, noise = self._totals[0].precise("sf", x - self.loss.drift * self.horizon, atol / 10)
        densities, terms, negligible = [], [], (atol + rtol * value) / 1000 / abs(self._weights).max()
        for k, (lag, total) in enumerate(zip(self._lags, self._totals, strict=True)):
            density, doubt = total.precise("pdf", x - self.loss.drift * (self.horizon - lag), negligible)
            densities.append(density)
            terms.append((-1) ** k * self._weights[k] * np.diff(densities, k, axis=0)[0])
            value, noise = value + terms[-1], noise + abs(self._weights[k]) * doubt
            # A difference may be small by chance, but not two in a row.
            left = 3 * abs(terms[-1]) + (abs(terms[-2]) / _SURELY if k else np.inf)
            if (left <= rtol / 2 * value + atol).all():
                break
        return value, noise + left
