"""The equation of a taxed period, with tables that go only as far out as the levels need."""

import math
from functools import cache, cached_property, partial

import numpy as np
from scipy import special

from ruinlib.distributions.blurred import lone_atoms
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.numerics.roots import increasing_root
from ruinlib.processes.levy import LevyProcess
from ruinlib.solvers.one_sided import OneSided
from ruinlib.solvers.period_equation import PeriodEquation
from ruinlib.solvers.tax_period import TaxPeriod

# The gross loss is followed down to a probability of 10 ** -depth.
_LEAST_DEPTH, _USUAL_DEPTH, _FULL_DEPTH = 20, 30, 285
_LEAST_SPARE = 10  # digits between an answer and the end of its tables


class TaxEquation(PeriodEquation):
    _sharing = 1.25
    period: TaxPeriod

    def __init__(self, loss: LevyProcess, up: float, down: float, depth: int = 0) -> None:
        sided = OneSided(loss=loss)
        # The far tail is quick to tabulate only for these kinds.
        quick = (
            sided.claims.tail.kind in ("regular", "exponential")
            and not sided.creeps
            and loss.simplified(1).rate <= 30
        )
        self.depth = _FULL_DEPTH if quick else depth or (_LEAST_DEPTH if sided.creeps else _USUAL_DEPTH)
        period = TaxPeriod(loss=loss, up=up, down=down, least=10.0**-self.depth)
        super().__init__(period, period, False, max(sided.length, 0.1 * sided.premium))
        # Atoms leave a faint ripple with the length of a claim, which no mesh is fine enough to follow.
        self.rippled = not sided.creeps and (period.staircase or len(lone_atoms(sided.claims)) > 0)
        self.aim = 1e-4 if self.rippled else 2e-5
        self._deeper = cache(partial(TaxEquation, loss, up, down))

    def reaching(self, level: float) -> "TaxEquation":
        """The same equation, with tables that go far enough for this level."""
        if self.depth == _FULL_DEPTH:
            return self
        # A run of bad periods is what counts, if ruin within one is not likelier.
        run = -self.root * level if self.root and self.root * level < 20 else -math.inf
        return self._holding(max(self.period.law.sf(level), math.exp(run)), 15)

    def _holding(self, probability: float, spare: int) -> "TaxEquation":
        """This equation if its tables reach `spare` digits below the probability, and else a deeper one."""
        digits = -math.log10(probability + 1e-270)
        return self if digits + spare <= self.depth else self._deeper(5 * math.ceil(digits / 5 + 3))

    def solve(self, x: Array, horizon: float) -> Solved:
        value, error, method = super().solve(x, horizon)
        # Within a horizon, the run of bad periods on which `reaching` counted may have no room.
        if value[-1] < 10.0**_LEAST_SPARE * self.period.least:
            deeper = self._holding(max(value[-1], self.period.law.sf(x[-1])), _LEAST_SPARE)
            if deeper is not self:
                return deeper.solve(x, horizon)
        # The paths that dip and recover are placed on a lattice.
        placing = 2.5e-3 if self.period.sided.creeps else 1.5e-3 if self.period.staircase else 5e-4
        placing -= 1e-5 * np.log(abs(value) + 1e-50)
        if self.period.sided.creeps:
            # The claims that stand for the Brownian part are too large for a small capital. From none, ruin is sure.
            placing += (
                1.3e-2
                * (x > 1e-9 * self.scale)
                * np.exp(-25 * x**2 / self.period.loss.simplified(1e-3).variance)
            )
            value = np.where(x > 1e-9 * self.scale, value, 1)
        else:
            # A loss at the end that is likelier than the peak shows that its table has lost its digits.
            ends, peaks = self.period.law.tabled.sf(x), self.period.ruin(x)
            placing += np.where(ends > 1.01 * peaks, 1, 0)
            # So far out, the usual claims beside a big one are no longer a normal amount.
            tail = self.period.sided.claims.tail
            placing += 2e-2 * (value < 1e-40) * (tail.known and tail.heavy and tail.index == math.inf)
        return (
            value,
            error + (placing + self.period.ruin_error(x)) * value + min(horizon, 100) * self.period.left_out,
            method,
        )

    def _in_part(self, capital: Array, share: float) -> Array:
        return self.period.ruin_in_part(capital, share)

    @cached_property
    def root(self) -> float | None:
        """It only guides the mesh, so a few digits will do. A heavy tail is cut off where its table ends."""
        losses, log_masses = self.period.sketch
        if self.period.sided.claims.tail.kind in ("regular", "extended", "unknown"):
            return None
        return increasing_root(
            lambda s: float(special.logsumexp(log_masses + s * losses)) + 1e-12, 1 / self.scale, rtol=1e-4
        )

    def _rough_points(self) -> tuple[Array, Array]:
        breaks = self.period.sided.claims.breaks
        return np.zeros(0), np.r_[
            breaks[(breaks > 1e-6 * self.scale) & (len(breaks) < 20)], self.period.sided.premium
        ]
