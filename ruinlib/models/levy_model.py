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
from ruinlib.models.walk import Walk, classical_estimator
from ruinlib.processes.levy import LevyProcess
from ruinlib.simulation.bridges import BridgedPaths, affordable
from ruinlib.simulation.ladder import CrudeLadder, TiltedLadder
from ruinlib.simulation.runner import Estimator
from ruinlib.solvers.levy import LevyEquation
from ruinlib.theorems import capped, lundberg


class RecordWalk(Walk):
    """The all-time maximum of a loss that jumps both ways, as a first `rise` plus that of a random walk.

    Over an exponential wait, a Brownian motion rises to its peak and falls from it by independent
    exponential amounts.
    """

    def __init__(self, *, loss: LevyProcess) -> None:
        self.loss, self._levy = loss, LevyEquation(loss)
        simple = self._levy.simple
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
        self._start, self._step = sides[0], simple.jumps + between

    @property
    def rise(self) -> Distribution:
        return self._start

    @property
    def step(self) -> Distribution:  # type: ignore[override]
        return self._step

    def _solve(self, x: Array, horizon: float) -> Solved:
        return self._levy.ruin(x, horizon)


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

    @cached_property
    def _walk(self) -> RecordWalk:
        return RecordWalk(loss=self.loss)

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        equation, crude = self._equation, method == "crude"
        if horizon < math.inf or equation.never_rises:
            horizon = 1.0 if horizon == math.inf else horizon
            if (classical := equation.classical) and not equation.simple.cut:
                return classical_estimator(classical, method, horizon, x)
            return BridgedPaths(process=affordable(self.loss, horizon), horizon=horizon, x=x, crude=crude)
        sided = equation.sided
        # Without claims the maximum is the first crept height.
        heights, chance = (sided.heights, sided.chance) if sided.rate else (sided.crept, 1e-300)
        root = equation.root if sided.rate else None
        kind = CrudeLadder if crude else TiltedLadder
        return kind(heights=heights, chance=chance, start=sided.crept, x=x, root=root)

    def _capped(self, x: Array, horizon: float) -> tuple[Array, str]:
        return capped.poisson_ruin(self._equation.simple, x, horizon)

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
        return self._walk.rise.mgf(root or simple.jumps.tail.abscissa) * found.value, found.method
