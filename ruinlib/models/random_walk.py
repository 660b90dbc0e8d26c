"""The maximum of a random walk, and its ladder heights."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.blurred import CROWD, blurred
from ruinlib.distributions.computed import Computed
from ruinlib.distributions.discrete import Atomic, Constant
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import Array, AssumptionError, finite_floats, whole
from ruinlib.estimate import Estimate
from ruinlib.models import lundberg
from ruinlib.models.base import Solved, capitals
from ruinlib.models.ladder_laws import Ascending, Descending
from ruinlib.models.periods import Period, PeriodModel, steady
from ruinlib.numerics.atom_recursion import atom_tails
from ruinlib.numerics.lattice import common_span
from ruinlib.numerics.piecewise import Piecewise, Solution
from ruinlib.numerics.quadrature import integrate
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.ladder import CrudeLadder, TiltedLadder
from ruinlib.simulation.renewal_walk import ConditionedWalk, CrudeWalk, TiltedWalk
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.steps import Motion
from ruinlib.simulation.strides import Strides, usual_spread

_MOST_STEPS = 1000  # a longer path is quicker in strides
_MOST_LATTICE_ENTRIES = 3 * 10**7


def walk_estimator(
    method: str, root: float | None, walk: dict[str, Any], horizon: float, x: Array
) -> Estimator:
    """The estimator for a finite horizon. By default, stride if it is long, and else tilt if there is a `root`."""
    claims, motion = walk["claims"], steady(**walk)
    if method == "tilting":
        lundberg.require_light(claims)
    elif method == "auto":
        if (count := horizon / walk["waits"].capped(horizon).mean()) > _MOST_STEPS:
            index, spread = claims.tail.index if claims.tail.known else 1, usual_spread(claims, count)
            return Strides(motion=motion, horizon=horizon, x=x, index=index, bulk=6 * spread)
        method = "conditioning" if root is None else "tilting"
    kind = {"crude": CrudeWalk, "tilting": TiltedWalk, "conditioning": ConditionedWalk}[method]
    return kind(**walk, horizon=motion.deadline(horizon), x=x)


def by_enumeration(losses: Array, factors: Array, masses: Array, periods: float, x: Array) -> Solved:
    """Ruin when a period's loss and discount factor have finitely many values."""
    lower, upper = atom_tails(losses, factors, masses, periods, x)
    return (lower + upper) / 2, (upper - lower) / 2 + 1e-12 * upper, "recursion on the atoms"


class Walk(PeriodModel):
    """What follows from the law of one `step`, whichever model it comes from."""

    methods = ("auto", "crude", "tilting", "conditioning")
    forms = ("cramer", "subexponential", "convolution-equivalent")
    step: Distribution

    @cached_property
    def _period(self) -> Period:  # type: ignore[override]
        return Period(law=self.step if self._span else blurred(self.step))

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
        return lundberg.required(self._root, self.step)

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
        root = self.adjustment_coefficient()
        if self._span:
            raise AssumptionError(
                "steps on a lattice have no Cramér constant, as the ratio oscillates: use lundberg_bounds"
            )
        return self._shortfall(root) / (root * lundberg.mgf_slope(self.step, root))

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
        return self._as_ladder_law(Ascending(walk=self), 1)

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
        return self._as_ladder_law(Descending(walk=self), -1)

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

    def _as_ladder_law(self, law: Computed, side: int) -> Distribution:
        if not self._span:
            return law
        reach = self.step.isf(1e-290) if side > 0 else -self.step.ppf(1e-290)
        points = np.sort(side * self._span * np.arange(side > 0, round(reach / self._span) + 1))
        beyond = law._compute("sf", np.append(points - self._span / 2, points[-1] + self._span / 2))
        return Atomic(points=points, weights=np.maximum(-np.diff(beyond), 0))

    @cached_property
    def _span(self) -> float | None:
        """The spacing of the lattice on which the steps lie, if there is one of a workable size."""
        if self.step.measure.pieces or self.step.support()[1] <= 0:
            return None
        return common_span(self.step.atoms[0], 1000)

    def _lattice_equations(self, top: float) -> tuple[tuple[int, int], Array, Array]:
        """The equation at the multiples of the span, as a banded system."""
        points, masses = self.step.atoms
        span = self._span or 0.0
        jumps = np.round(points / span).astype(int)
        rate = self._root or 1 / self._scale
        size = int(min(top + 40 / rate, 720 / rate) / span) + 2 + abs(jumps).max()
        below, above = jumps.max(), max(-jumps.min(), 0)
        if size * (2 * below + above) > _MOST_LATTICE_ENTRIES:
            raise AssumptionError(
                f"the lattice of span {span:g} needs {size:,} points, too many to solve: use simulate"
            )
        bands = np.zeros((below + above + 1, size))
        np.subtract.at(bands, above + jumps, masses[:, None])
        bands[above] += 1
        return (below, above), bands, self.step.sf((np.arange(size) + 0.5) * span)

    def _tail_up_to(self, top: float) -> Solution:
        if not self._span:
            return super()._tail_up_to(top)
        values = linalg.solve_banded(*self._lattice_equations(top))
        # A level that is on the lattice but for rounding belongs to the cell that it begins.
        edges = (np.arange(len(values) + 1) - 1e-9) * self._span
        return Solution(Piecewise(edges, values[:, None]), np.full(len(values), 1e-11))

    def _solve(self, x: Array, horizon: float) -> Solved:
        if self.step.support()[1] <= 0:
            return np.zeros_like(x), np.zeros_like(x), "the walk never rises"
        if not self._span or horizon < math.inf:
            return super()._solve(x, horizon)
        solution = self._tail_up_to(x[-1])
        return solution(x), solution.error(x), "linear system on the lattice"

    @cached_property
    def _visits(self) -> Piecewise:
        """The expected number of visits to depths up to x, after the start and before the first ladder epoch."""
        if self._span:
            (below, above), bands, _ = self._lattice_equations(0)
            start = np.eye(1, bands.shape[1])[0]
            visits = np.cumsum(linalg.solve_banded((above, below), bands[::-1], start) - start)
            return Piecewise((np.arange(len(visits) + 1) - 1e-9) * self._span, visits[:, None])
        mesh = self._solution_up_to(max(-float(self.step.ppf(1e-2)), float(self.step.isf(1e-12))))[1]
        return mesh.density(mesh.occupation(self._operator(mesh, smooth=False))).antiderivative()

    @cached_property
    def _near_tail(self) -> Solution:
        """P(M > x), as far out as one fall of the walk can reach and it still matters."""
        return self._tail_up_to(
            min(-float(self.step.ppf(1e-13)), 1e6 * self._scale, 30 / (self._root or 1e-300))
        )

    def _shortfall(self, s: float) -> float:
        """E[1 - exp(s (M + Y)); M + Y <= 0]. Divided by 1 - E exp(sY), it is E exp(sM)."""

        def given_step(step: Array) -> Array:
            fall = np.maximum(-step.ravel(), 0)
            gaps = np.minimum(np.array([0, 3, 10, 40]) / s, fall[:, None])
            return integrate(
                lambda v, rows: s * np.exp(-s * v) * (1 - self._near_tail(np.maximum(fall[rows] - v, 0))),
                gaps,
                1e-8,
            ).reshape(step.shape)

        rules = self.step.measure.rules(np.zeros((1, 0)), np.array([[-math.inf, 0]]), np.array([1e-14]))
        return float(sum((given_step(steps) * weights).sum() for _, steps, weights in rules))

    def _timed(self) -> dict[str, Any]:
        """The walk as claims, waits and a premium."""
        return {"waits": Constant(1), "claims": self.step, "premium": 0.0}

    @property
    def _motion(self) -> Motion:
        return steady(**self._timed())

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        if horizon < math.inf:
            return walk_estimator(method, self._root, self._timed(), horizon, x)
        if method == "tilting":
            self.adjustment_coefficient()
        return self._endless(x, method, Constant(0))

    def _endless(self, x: Array, method: str, start: Distribution) -> Estimator:
        if self.step.support()[1] <= 0:
            return CrudeLadder(heights=self.step, chance=0, start=start, x=x)
        if self._root and method in ("auto", "tilting"):
            tilted = TiltedLadder(heights=self.step, chance=1, start=start, x=x, root=self._root)
            if method == "tilting" or tilted.work() + self.step.var() / self.step.mean() ** 2 < _MOST_STEPS:
                return tilted
        return self._in_steps(x, math.inf, method, start)

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        if horizon < math.inf:
            return lundberg.one_big_claim(self._timed()["claims"], self._expected_count(horizon), x, form)
        self._require_net_profit()
        form = lundberg.choose_form(form, self._root, self.step)
        if form == "cramer":
            value = self.cramer_constant() * np.exp(-self.adjustment_coefficient() * x)
        elif form == "subexponential":
            if self._period.drift == -math.inf:
                raise AssumptionError("the heavy-tailed formula needs steps with a finite mean: use solve")
            value = self._timed()["claims"].stop_loss(x) / -self._period.drift
        else:
            rate = self.step.tail.abscissa
            value = self._shortfall(rate) / (1 - self.step.mgf(rate)) ** 2 * self.step.sf(x)
        return value, lundberg.THEOREMS[form]

    def _expected_count(self, horizon: float) -> float:
        return horizon


class RandomWalk(Walk):
    r"""The probability that :math:`M = \max(0, S_1, S_2, \dots)` exceeds x, where :math:`S_n` sums n steps.

    It solves :math:`T(x) = P(Y > x) + E[T(x - Y); Y \le x]`. A finite horizon counts steps.

    Examples
    --------
    The gambler's ruin:

    >>> walk = rl.RandomWalk(step=rl.Empirical([-1, -1, 1]))
    >>> walk.solve([0, 3]).value
    array([0.5   , 0.0625])
    """

    def __init__(self, *, step: Law) -> None:
        self.step = as_law("step", step)

    def _solve(self, x: Array, horizon: float) -> Solved:
        if horizon == math.inf or self.step.measure.pieces:
            return super()._solve(x, horizon)
        points, masses = self.step.atoms
        return by_enumeration(points, np.ones_like(points), masses, horizon, x)

    def sample_path(self, horizon: int, *, rng: Seed = None) -> SamplePath:
        """The first `horizon` steps, from 0.

        Examples
        --------
        >>> rl.RandomWalk(step=rl.Constant(-2)).sample_path(3)([0, 1, 2.5])
        array([ 0., -2., -4.])
        """
        steps = self.step.sample(whole("horizon", horizon), rng=rng)
        return SamplePath.of_claims(
            np.arange(1, len(steps) + 1), -steps, capital=0, premium=0, horizon=horizon
        )
