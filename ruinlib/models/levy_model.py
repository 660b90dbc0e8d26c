"""The base of models whose loss is a Lévy process."""

import math
from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.discrete import Constant
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.mixture import Mixture
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.models.base import Model
from ruinlib.models.random_walk import RandomWalk
from ruinlib.models.walk import classical_estimator
from ruinlib.processes.levy import JumpDiffusion, LevyProcess
from ruinlib.simulation.bridges import BridgedPaths
from ruinlib.simulation.ladder import CrudeLadder, TiltedLadder
from ruinlib.simulation.runner import Estimator
from ruinlib.solvers.levy import LevyEquation
from ruinlib.solvers.period import Period
from ruinlib.theorems import lundberg

_JUMPS_A_PATH = 150  # how many small jumps a simulated path can afford


class StartedWalk(RandomWalk):
    """The maximum of a walk that begins at a random `start`, which is not negative."""

    def __init__(self, *, step: Distribution, start: Distribution) -> None:
        self.step, self.start = step, start
        self._start = start

    def _solve(self, x: Array, horizon: float) -> Solved:
        if self.start.support()[1] == 0:
            return super()._solve(x, horizon)
        return *self._equation.after(
            Period(law=self.start), x, horizon
        ), "fixed-point equation by collocation"


class LevyModel(Model):
    """Solves, simulates and approximates the ruin of a reserve from which the `loss` is taken."""

    loss: LevyProcess

    @cached_property
    def _equation(self) -> LevyEquation:
        return LevyEquation(self.loss)

    def _tolerance(self, horizon: float) -> float:
        return 1e-5 if horizon == math.inf and self._equation.upward else 1e-4

    def _solve(self, x: Array, horizon: float) -> Solved:
        return self._equation.ruin(x, horizon)

    @cached_property
    def _scale(self) -> float:
        return self._equation.scale

    @property
    def _may_tie(self) -> bool:
        return not (self._equation.simple.drift or self._equation.simple.variance) and bool(
            len(self._equation.simple.jumps.atoms[0])
        )

    def _certain(self, horizon: float) -> str | None:
        if horizon == math.inf and self._equation.doomed:
            return f"there is no net profit (the mean loss is {max(self.loss.mean(), 0):g})"
        return None

    def _affordable(self, horizon: float) -> JumpDiffusion:
        """The loss with as many of its small jumps as a simulated path can bear."""
        fineness = 1e-3
        while (
            self._equation.simple.cut
            and self.loss.simplified(fineness).rate * horizon > _JUMPS_A_PATH
            and fineness < 0.1
        ):
            fineness *= 1.5
        return self.loss.simplified(fineness)

    @cached_property
    def _walk(self) -> StartedWalk:
        """The maximum as a first rise plus that of a random walk.

        Over an exponential wait, a Brownian motion rises to its peak and falls from it by independent
        exponential amounts.
        """
        simple = self._equation.simple
        root = math.sqrt(simple.drift**2 + 2 * simple.variance * simple.rate)
        rise, fall = ((root + sign * simple.drift) / (2 * simple.rate) for sign in (1, -1))
        sides = [
            Exponential(rate=1 / mean) * sign if mean else Constant(0)
            for mean, sign in ((rise, 1), (fall, -1))
        ]
        between = (
            Mixture(sides, weights=[rise / (rise + fall), fall / (rise + fall)])
            if rise + fall
            else Constant(0)
        )
        return StartedWalk(step=simple.jumps + between, start=sides[0])

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        equation, crude = self._equation, method == "crude"
        if horizon < math.inf or equation.never_rises:
            horizon = 1.0 if horizon == math.inf else horizon
            if (classical := equation.classical) and not equation.simple.cut:
                return classical_estimator(classical, method, horizon, x)
            return BridgedPaths(process=self._affordable(horizon), horizon=horizon, x=x, crude=crude)
        sided = equation.sided
        # Without claims the maximum is the first crept height.
        heights, chance = (sided.heights, sided.chance) if sided.rate else (sided.crept, 1e-300)
        root = equation.root if sided.rate else None
        kind = CrudeLadder if crude else TiltedLadder
        return kind(heights=heights, chance=chance, start=sided.crept, x=x, root=root)

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        simple, root = self._equation.simple, self._equation.root
        if simple.cut:
            x = np.maximum(x, simple.cut)
        if horizon < math.inf:
            return lundberg.one_big_claim(simple.jumps, simple.rate * horizon, x, form)
        self._require_net_profit()
        if self._equation.upward or lundberg.choose_form(form, root, simple.jumps) == "subexponential":
            return lundberg.one_sided_ruin(self.loss, simple, root, x, form)
        found = self._walk.asymptotic(x, horizon, form)
        return self._walk.start.mgf(root or simple.jumps.tail.abscissa) * found.value, found.method
