"""Ruin when the loss is a Lévy process: which equation holds, by the parts that it has."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from ruinlib.distributions.light import Exponential
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.numerics.roots import increasing_root
from ruinlib.processes.earnings import Interest
from ruinlib.processes.levy import CompoundPoisson, JumpDiffusion, LevyProcess
from ruinlib.solvers.generator import Flow
from ruinlib.solvers.growth import GrowthEquation, steady_equation
from ruinlib.solvers.ladder import LadderEquation
from ruinlib.solvers.one_sided import OneSided
from ruinlib.solvers.renewal_claims import ruin_with_growth

_FINENESSES = 1e-5, 1e-6


def brownian_ruin(u: Array, profit: float, variance: float, horizon: float) -> Array:
    """P(a Brownian motion with this drift and variance per unit of time falls by more than u in time)."""
    if horizon == math.inf:
        return np.exp(-2 * max(profit, 0) * u / variance)
    if horizon == 0:
        return np.zeros_like(u)
    spread = math.sqrt(variance * horizon)
    reflected = np.exp(special.log_ndtr((profit * horizon - u) / spread) - 2 * profit * u / variance)
    return special.ndtr(-(profit * horizon + u) / spread) + reflected


class LevyEquation:
    def __init__(self, loss: LevyProcess) -> None:
        self.loss = loss

    @cached_property
    def simple(self) -> JumpDiffusion:
        """The loss with its small jumps averaged. The large ones, which set the tail class, are all there."""
        return self.loss.simplified(1e-2)

    @property
    def upward(self) -> bool:
        return self.simple.jumps.support()[0] >= 0

    @property
    def never_rises(self) -> bool:
        return self.simple.jumps.support()[1] <= 0 and self.simple.variance == 0 and self.simple.drift <= 0

    @cached_property
    def root(self) -> float | None:
        jumps = self.simple.jumps
        if self.doomed or self.never_rises or not jumps.tail.known or jumps.tail.heavy:
            return None
        return increasing_root(lambda s: float(self.loss.cumulant(s)), 1 / self.scale, jumps.tail.abscissa)

    def ruin(self, x: Array, horizon: float, rtol: float = 0) -> Solved:
        simple = self.simple
        if self.never_rises:
            return np.zeros_like(x), np.zeros_like(x), "the loss never rises"
        if simple.rate == 0 and simple.variance:
            value = brownian_ruin(x, -simple.drift, simple.variance, horizon)
            return value, 1e-13 * value, "closed form for Brownian motion"
        if self.classical:
            return self.classical.ruin(x, horizon, rtol)
        if horizon < math.inf:
            return self.averaging_small_jumps(ruin_with_growth, x, horizon)
        if not self.sided.rate:
            return (value := self.sided.crept.sf(x)), 1e-10 * value, "Laplace inversion"
        solution = self.sided.ruin(x[-1])
        return solution(x), solution.error(x) + 1e-9 * solution(x), "renewal equation by collocation"

    def averaging_small_jumps(
        self, solve: Callable[[GrowthEquation, Flow, Array, float], Solved], x: Array, horizon: float
    ) -> Solved:
        """Solve for a jump-diffusion. If it only stands for the loss, the error covers the step from a coarser one."""
        found = []
        for fineness in _FINENESSES if self.simple.cut else (0,):
            process = self.loss.simplified(fineness)
            equation = steady_equation(
                process.jumps, Exponential(rate=process.rate), -process.drift, process.variance, horizon
            )
            flow = Flow(Interest(interest=0, premium=-process.drift), noise=process.variance)
            found.append(solve(equation, flow, x, horizon))
        value, error, method = found[-1]
        return value, error + abs(value - found[0][0]), method

    @cached_property
    def doomed(self) -> bool:
        """Whether ultimate ruin is certain."""
        return not self.never_rises and self.loss.mean() >= -1e-14 * abs(self.simple.drift)

    @cached_property
    def scale(self) -> float:
        spread = math.sqrt(self.simple.variance) + abs(self.simple.drift) * 1e-3
        return max(self.simple.jumps.typical_size * (self.simple.rate > 0), spread) or 1.0

    @cached_property
    def sided(self) -> OneSided:
        return OneSided(loss=self.loss)

    @cached_property
    def classical(self) -> LadderEquation | None:
        """The equation of a compound Poisson loss, if there is no part that creeps."""
        if not self.upward or self.simple.variance or self.simple.drift >= 0 or self.never_rises:
            return None
        sided = self.sided
        return LadderEquation(CompoundPoisson(rate=sided.rate, jumps=sided.claims, drift=-sided.premium))
