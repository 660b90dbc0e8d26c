"""The base of models whose ultimate ruin is the maximum of a random walk."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.blurred import CROWD, blurred
from ruinlib.distributions.discrete import Constant
from ruinlib.distributions.light import Exponential
from ruinlib.errors import Array, AssumptionError, finite_floats
from ruinlib.estimate import Estimate
from ruinlib.models.base import capitals
from ruinlib.models.periods import PeriodModel
from ruinlib.models.timed import TimedModel
from ruinlib.processes.counting import usual_arrivals, usual_spread
from ruinlib.simulation.ladder import CrudeLadder, TiltedLadder
from ruinlib.simulation.renewal_walk import ConditionedWalk, CrudeWalk, TiltedWalk
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.steps import Motion, steady
from ruinlib.simulation.strides import Strides
from ruinlib.solvers.ladder import LadderEquation
from ruinlib.solvers.ladder_laws import Ascending, Descending
from ruinlib.solvers.period import Period
from ruinlib.solvers.walk import WalkEquation, workable_span
from ruinlib.theorems import capped, lundberg

_LEAST_SHARE = 0.05  # of Lundberg's bound, that Chernoff's bound for one step must keep
_MOST_STEPS = 1000  # a longer path is quicker in strides


def walk_estimator(
    method: str, root: float | None, walk: dict[str, Any], horizon: float, x: Array, stride: bool = False
) -> Estimator:
    """The estimator for a finite horizon. By default, stride if it is long, and else tilt if there is a `root`."""
    claims, motion = walk["claims"], steady(**walk)
    if method == "tilting":
        lundberg.require_light(claims)
    elif method == "auto":
        if (count := usual_arrivals(walk["waits"], horizon)) > _MOST_STEPS or stride:
            index, spread = claims.tail.index if claims.tail.known else 1, usual_spread(claims, count)
            return Strides(motion=motion, horizon=horizon, x=x, index=index, bulk=6 * spread)
        method = "conditioning" if root is None else "tilting"
    kind = {"crude": CrudeWalk, "tilting": TiltedWalk, "conditioning": ConditionedWalk}[method]
    return kind(**walk, horizon=motion.deadline(horizon), x=x)


def classical_estimator(equation: LadderEquation, method: str, horizon: float, x: Array) -> Estimator:
    walk = {"waits": Exponential(rate=equation.rate), "claims": equation.claims, "premium": equation.premium}
    return walk_estimator(method, equation.root, walk, horizon, x)


class Walk(PeriodModel, TimedModel):
    """What follows from the law of one `step`, whichever model it comes from."""

    methods = ("auto", "crude", "tilting", "conditioning")
    forms = ("cramer", "subexponential", "convolution-equivalent", "capped")
    step: Distribution

    @cached_property
    def _period(self) -> Period:  # type: ignore[override]
        return Period(law=blurred(self.step) if self._crowded else self.step)

    @property
    def _sharp_period(self) -> Period:
        return Period(law=self.step)

    @property
    def _crowded(self) -> bool:
        return len(self.step.atoms[0]) > CROWD and not self._span

    def adjustment_coefficient(self) -> float:
        r"""The positive root γ of :math:`E e^{\gamma Y} = 1`, where Y is a step.

        Examples
        --------
        >>> walk = rl.RandomWalk(step=rl.Empirical([-1, -1, 1]))
        >>> print(f"{walk.adjustment_coefficient():.6f} {np.log(2):.6f}")
        0.693147 0.693147
        """
        self._require_net_profit()
        return lundberg.required(self._equation.root, self.step)

    def lundberg_bounds(self, x: ArrayLike) -> Estimate:
        r"""The bounds :math:`b_- e^{-\gamma x} \le P(M > x) \le b_+ e^{-\gamma x}`. The value is the upper one.

        Examples
        --------
        >>> walk = rl.RandomWalk(step=rl.Empirical([-1, -1, 1]))
        >>> bounds = walk.lundberg_bounds(3)
        >>> print(f"{bounds.lower:.4f} {bounds.upper:.4f}")
        0.0625 0.1250
        """
        return lundberg.bounds(self.step, self.adjustment_coefficient(), capitals(x))

    def cramer_constant(self) -> float:
        r"""The limit of :math:`e^{\gamma x} P(M > x)`.

        Examples
        --------
        >>> walk = rl.RandomWalk(step=rl.Exponential(rate=4) - rl.Exponential(rate=1))
        >>> print(f"{walk.cramer_constant():.6f}")
        0.250000
        """
        return lundberg.cramer_constant(self._equation, self.adjustment_coefficient())

    @property
    def ladder_chance(self) -> float:
        """The probability P(M > 0) that the walk ever rises above its start.

        Examples
        --------
        >>> walk = rl.RandomWalk(step=rl.Empirical([-1, -1, 1]))
        >>> round(walk.ladder_chance, 9)
        0.5
        """
        return float(self.solve(0))

    @cached_property
    def ladder_heights(self) -> Distribution:
        """The law of the first value above 0, given that there is one.

        Examples
        --------
        >>> walk = rl.RandomWalk(step=rl.Exponential(rate=4) - rl.Exponential(rate=1))
        >>> print(f"{walk.ladder_heights.sf(1):.4f} {np.exp(-4):.4f}")
        0.0183 0.0183
        """
        self._require_net_profit()
        if self.step.support()[1] <= 0:
            raise AssumptionError("a walk that never rises has no ladder heights")
        return Ascending(walk=self).on_lattice()

    @cached_property
    def descending_ladder_heights(self) -> Distribution:
        """The law of the first value at or below 0, after the start.

        Examples
        --------
        >>> walk = rl.RandomWalk(step=rl.Exponential(rate=4) - rl.Exponential(rate=1))
        >>> print(f"{walk.descending_ladder_heights.cdf(-1):.4f} {np.exp(-1):.4f}")
        0.3679 0.3679
        """
        self._require_net_profit()
        return Descending(walk=self).on_lattice()

    def wiener_hopf(self, s: ArrayLike) -> tuple[Any, Any]:
        r"""The factors :math:`1 - p\,E e^{sH}` and :math:`1 - E e^{sH^-}`, whose product is :math:`1 - E e^{sY}`.

        H and H⁻ are the ascending and descending ladder heights, and p is the `ladder_chance`.

        Examples
        --------
        >>> walk = rl.RandomWalk(step=rl.Empirical([-1, -1, 1]))
        >>> up, down = walk.wiener_hopf(0.3)
        >>> print(f"{up * down:.6f} {1 - walk.step.mgf(0.3):.6f}")
        0.056168 0.056168
        """
        s = finite_floats("s", s)
        return 1 - self.ladder_chance * self.ladder_heights.mgf(s), 1 - self.descending_ladder_heights.mgf(s)

    @property
    def equation(self) -> WalkEquation:
        """The solver of the walk's maximum, which its ladder heights share.

        Examples
        --------
        >>> rl.RandomWalk(step=rl.Empirical([-1, -0.5, 0.5])).equation.span
        0.5
        """
        return self._equation

    @cached_property
    def _span(self) -> float | None:
        return workable_span(self.step)

    @cached_property
    def _equation(self) -> WalkEquation:
        return WalkEquation(self._period, self._sharp_period, self._crowded, self._scale)

    def _mean_time(self, x: Array) -> tuple[Array, Array]:
        return self._equation.mean_steps(x)

    def _timed(self) -> dict[str, Any]:
        """The walk as claims, waits and a premium."""
        return {"waits": Constant(1), "claims": self.step, "premium": 0.0}

    def _motion(self, top: float) -> Motion:
        return steady(**self._timed())

    def _overshoots(self, level: float) -> bool:
        """Whether one tilted step goes so far past the level that hardly a path would end near it."""
        if not (root := self._equation.root):
            return False
        tilts = root * np.linspace(0.1, 0.9, 9)
        return bool((self.step.mgf(tilts) < _LEAST_SHARE * np.exp((tilts - root) * level)).any())

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        stride = method == "auto" and self._overshoots(x[0])
        if horizon < math.inf:
            return walk_estimator(method, self._equation.root, self._timed(), horizon, x, stride)
        if method == "tilting":
            self.adjustment_coefficient()
        if self.step.support()[1] <= 0:
            return CrudeLadder(heights=self.step, chance=0, start=self._start, x=x)
        if self._equation.root and method in ("auto", "tilting") and not stride:
            tilted = TiltedLadder(
                heights=self.step, chance=1, start=self._start, x=x, root=self._equation.root
            )
            if method == "tilting" or tilted.work() + self.step.var() / self.step.mean() ** 2 < _MOST_STEPS:
                return tilted
        return super()._estimator(x, horizon, method)

    def _capped(self, x: Array, horizon: float) -> tuple[Array, str]:
        return capped.renewal_ruin(**self._timed(), x=x, horizon=horizon)

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        if horizon < math.inf:
            return lundberg.one_big_claim(self._timed()["claims"], self._expected_count(horizon), x, form)
        self._require_net_profit()
        return lundberg.walk_maximum(self._equation, self._timed()["claims"], x, form)

    def _expected_count(self, horizon: float) -> float:
        return horizon
