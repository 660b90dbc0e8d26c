"""Ruin when the loss is a Lévy process: which equation holds, by the parts that it has."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.light import Exponential
from ruinlib.errors import Array, AssumptionError
from ruinlib.estimate import Solved
from ruinlib.numerics.roots import increasing_root
from ruinlib.processes.earnings import Interest
from ruinlib.processes.levy import CompoundPoisson, JumpDiffusion, LevyProcess
from ruinlib.solvers.generator import Flow
from ruinlib.solvers.growth import GrowthEquation, steady_equation
from ruinlib.solvers.ladder import LadderEquation
from ruinlib.solvers.one_sided import OneSided
from ruinlib.solvers.period import Period
from ruinlib.solvers.renewal_claims import ruin_with_growth
from ruinlib.solvers.ruin_time import mean_time
from ruinlib.solvers.walk import WalkEquation

_FINENESSES = 1e-5, 1e-6
_NEAR = 1e4  # claims. Over more, the errors of a renewal equation add up
_STEEP = 12  # a larger Φ(0), times a claim, cancels the digits of that equation's kernel


def brownian_ruin(u: Array, profit: Array | float, variance: Array | float, horizon: float) -> Array:
    """P(a Brownian motion with this drift and variance per unit of time falls by more than u in time)."""
    if horizon == math.inf:
        return np.exp(-2 * np.maximum(profit, 0) * u / variance)
    if horizon == 0:
        return np.zeros_like(u)
    spread = np.sqrt(variance * horizon)
    reflected = np.exp(special.log_ndtr((profit * horizon - u) / spread) - 2 * profit * u / variance)
    return special.ndtr(-(profit * horizon + u) / spread) + reflected


def _after_poisson_steps(jumps: Distribution, count: float, x: Array) -> Solved:
    """Jumps of a few sizes and nothing else are a walk, with a Poisson number of steps."""
    walk = WalkEquation(period := Period(law=jumps), period, False, jumps.typical_size)
    if count == math.inf:
        return walk.solve(x, count)
    total, steps = np.zeros((2, len(x))), max(int(count - 8 * math.sqrt(count)), 1)
    while special.pdtrc(steps - 1, count) > 1e-10 * total[0, -1] + 1e-290:
        chance = math.exp(steps * math.log(count) - count - math.lgamma(steps + 1))
        total, steps = total + chance * np.array(walk.solve(x, steps)[:2]), steps + 1
    return total[0], total[1] + 1e-9 * total[0], "a walk with a Poisson number of steps"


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
        if not (simple.drift or simple.variance or simple.jumps.measure.pieces):
            return _after_poisson_steps(simple.jumps, simple.rate * horizon, x)
        if horizon < math.inf or not self.upward:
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
            if not process.rate:
                # Claims too rare to count give the mesh its scale.
                jumps = Exponential(rate=1 / math.sqrt(process.variance * horizon))
                process = replace(process, rate=1e-100 / horizon, jumps=jumps)
            equation = steady_equation(
                process.jumps, Exponential(rate=process.rate), -process.drift, process.variance, horizon
            )
            flow = Flow(Interest(interest=0, premium=-process.drift), noise=process.variance)
            found.append(solve(equation, flow, x, horizon))
        value, error, method = found[-1]
        return value, error + abs(value - found[0][0]), method

    def mean_time(self, x: Array) -> tuple[Array, Array]:
        """The mean time of ruin, given that it comes, and its error."""
        if self.never_rises:
            raise AssumptionError("ruin never comes, so it has no mean time")
        if not self.simple.rate:
            return x / abs(self.simple.drift) if self.simple.drift else np.where(
                x > 0, math.inf, 0
            ), np.zeros_like(x)
        if (classical := self.classical) and self.loss.mean() > 1e-6 * classical.premium:
            size = classical.claims.typical_size
            if x[-1] < _NEAR * size and 0 < classical.decay(0) * size < _STEEP:
                return classical.mean_time_to_sure_ruin(x)
        processes = [
            self.loss.simplified(fineness) for fineness in (_FINENESSES if self.simple.cut else (0,))
        ]
        found = [mean_time(p.jumps, Exponential(rate=p.rate), -p.drift, p.variance, x) for p in processes]
        return found[-1][0], found[-1][1] + abs(np.nan_to_num(found[-1][0]) - np.nan_to_num(found[0][0]))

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
