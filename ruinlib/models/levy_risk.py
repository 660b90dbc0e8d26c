"""Ruin when the loss is a Lévy process."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.discrete import Constant
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.mixture import Mixture
from ruinlib.errors import Array, positive
from ruinlib.estimate import Estimate
from ruinlib.models import lundberg
from ruinlib.models.base import NoSolverError, Solved, capitals
from ruinlib.models.cramer_lundberg import CramerLundberg, brownian_ruin
from ruinlib.models.random_walk import RandomWalk
from ruinlib.models.scale_functions import ScaleFunctions
from ruinlib.numerics.roots import increasing_root
from ruinlib.processes.levy import JumpDiffusion, LevyProcess, as_process
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.bridges import BridgedPaths
from ruinlib.simulation.ladder import CrudeLadder, TiltedLadder
from ruinlib.simulation.runner import Estimator

_JUMPS_A_PATH = 150  # how many small jumps a simulated path can afford


class LevyRisk(ScaleFunctions):
    r"""Ruin of the reserve :math:`u - L_t`, where the `loss` L (claims minus premiums) is a Lévy process.

    If its jumps all go up, :math:`\psi(u) = 1 + E L_1 \cdot W(u)`, and the scale function W answers the
    questions on exit and dividends too.

    Examples
    --------
    >>> model = rl.LevyRisk(loss=rl.GammaProcess(shape=1, rate=1, drift=-1.25))
    >>> print(f"{model.solve(100):.6e} {model.parisian(1, delay=2):.4f}")
    5.458667e-17 0.2911
    """

    forms = ("cramer", "subexponential", "convolution-equivalent")

    def __init__(self, *, loss: LevyProcess) -> None:
        self.loss = as_process("loss", loss)

    def adjustment_coefficient(self) -> float:
        r"""The positive root γ of :math:`\log E e^{\gamma L_1} = 0`.

        Examples
        --------
        >>> model = rl.LevyRisk(loss=rl.Brownian(sigma=1, drift=-0.5))
        >>> round(model.adjustment_coefficient(), 9)
        1.0
        """
        self._require_net_profit()
        return lundberg.required(self._root, self._simple.jumps)

    def sample_path(
        self, capital: float, horizon: float, *, steps: int = 1000, rng: Seed = None
    ) -> SamplePath:
        """One path of the reserve. It goes on after ruin.

        Examples
        --------
        >>> rl.LevyRisk(loss=rl.Brownian(sigma=0, drift=1)).sample_path(3, 10).ruin_time
        3.0
        """
        loss = self.loss.sample_path(horizon, steps=steps, rng=rng)
        return SamplePath(times=loss.times, values=capital - loss.values)

    def inspected(self, every: float) -> RandomWalk:
        """The model in which the reserve is looked at only at multiples of `every`. Its horizon counts the looks.

        Examples
        --------
        >>> model = rl.LevyRisk(loss=rl.Brownian(sigma=1, drift=-0.5))
        >>> model.inspected(4)
        RandomWalk(step=Normal(mu=-2, sigma=2))
        """
        return RandomWalk(step=self.loss.at(positive("every", every)))

    def parisian(self, x: ArrayLike, *, delay: float) -> Estimate:
        r"""The probability that the reserve ever stays below zero for longer than `delay`.

        With G the profit over the delay, it is :math:`E[\psi(u + G)\, G^+] / E G^+`.

        Examples
        --------
        >>> model = rl.LevyRisk(loss=rl.Brownian(sigma=1, drift=-0.5))
        >>> print(f"{model.parisian(1, delay=1e-10):.4f} {model.solve(1):.4f} {model.parisian(1, delay=4):.4f}")
        0.3679 0.3679 0.0283
        """
        u = capitals(x)
        sided, loss = (self._sided, self.loss.at(positive("delay", delay)))
        if self._certain(math.inf):
            return self.solve(u)
        total = np.zeros((2, u.size))
        largest = -float(loss.ppf(1e-16 * loss.cdf(0)))
        kinks = sided.claims.breaks[:40]
        cuts = u.reshape(-1, 1) - np.r_[kinks, sided.length * 2.0 ** np.arange(-20, 40)]
        limits = np.tile([-largest * (1 + 1e-9), 0], (u.size, 1))
        rules = list(loss.measure.rules(cuts, limits, np.zeros(u.size)))
        levels = [u.ravel()[rows, None] - losses for rows, losses, _ in rules]
        ruin = np.split(
            self.solve(np.concatenate([level.ravel() for level in levels])).value,
            np.cumsum([level.size for level in levels]),
        )
        for (rows, losses, weights), chance in zip(rules, ruin, strict=False):
            for sums, factor in zip(total, (chance.reshape(losses.shape), 1), strict=True):
                sums += np.bincount(rows, (-losses * weights * factor).sum(axis=1), u.size)
        value = total[0] / total[1]
        return Estimate(
            x=u, value=value, lower=value * (1 - 1e-6), upper=value * (1 + 1e-6), method="Parisian ruin"
        )

    @cached_property
    def _simple(self) -> JumpDiffusion:
        """The loss with its small jumps averaged. The large ones, which set the tail class, are all there."""
        return self.loss.simplified(1e-2)

    @property
    def _upward(self) -> bool:
        return self._simple.jumps.support()[0] >= 0

    @property
    def _never_rises(self) -> bool:
        return self._simple.jumps.support()[1] <= 0 and self._simple.variance == 0 and self._simple.drift <= 0

    @cached_property
    def _scale(self) -> float:
        spread = math.sqrt(self._simple.variance) + abs(self._simple.drift) * 1e-3
        return max(self._simple.jumps.typical_size * (self._simple.rate > 0), spread) or 1.0

    @property
    def _may_tie(self) -> bool:
        return not (self._simple.drift or self._simple.variance) and bool(len(self._simple.jumps.atoms[0]))

    @cached_property
    def _classical(self) -> CramerLundberg | None:
        """The same model as a compound Poisson one, if it has no part that creeps."""
        simple = self._simple
        if not self._upward or simple.variance or simple.drift >= 0 or self._never_rises:
            return None
        return CramerLundberg(rate=self._sided.rate, claims=self._sided.claims, premium=self._sided.premium)

    def _certain(self, horizon: float) -> str | None:
        if (
            horizon == math.inf
            and not self._never_rises
            and self.loss.mean() >= -1e-14 * abs(self._simple.drift)
        ):
            return f"there is no net profit (the mean loss is {max(self.loss.mean(), 0):g})"
        return None

    @cached_property
    def _root(self) -> float | None:
        jumps = self._simple.jumps
        if self._certain(math.inf) or self._never_rises or not jumps.tail.known or jumps.tail.heavy:
            return None
        return increasing_root(lambda s: float(self.loss.cumulant(s)), 1 / self._scale, jumps.tail.abscissa)

    def _tolerance(self, horizon: float) -> float:
        return 1e-5

    @cached_property
    def _walk(self) -> tuple[Distribution, RandomWalk]:
        """The maximum as a first rise plus that of a random walk.

        Over an exponential wait, a Brownian motion rises to its peak and falls from it by independent
        exponential amounts.
        """
        simple = self._simple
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
        return sides[0], RandomWalk(step=simple.jumps + between)

    def _solve(self, x: Array, horizon: float) -> Solved:
        simple = self._simple
        if self._never_rises:
            return np.zeros_like(x), np.zeros_like(x), "the loss never rises"
        if simple.rate == 0 and simple.variance:
            value = brownian_ruin(x, -simple.drift, simple.variance, horizon)
            return value, 1e-13 * value, "closed form for Brownian motion"
        if self._classical:
            return self._classical._solve(x, horizon)
        if horizon < math.inf or not self._upward:
            raise NoSolverError(
                "LevyRisk is solved at the infinite horizon, for jumps that all go up: use simulate"
            )
        if not self._sided.rate:
            return (value := self._sided.crept.sf(x)), 1e-10 * value, "Laplace inversion"
        solution = self._sided.ruin(x[-1])
        return solution(x), solution.error(x) + 1e-9 * solution(x), "renewal equation by collocation"

    def _affordable(self, horizon: float) -> JumpDiffusion:
        """The loss with as many of its small jumps as a simulated path can bear."""
        fineness = 1e-3
        while (
            self._simple.cut
            and self.loss.simplified(fineness).rate * horizon > _JUMPS_A_PATH
            and fineness < 0.1
        ):
            fineness *= 1.5
        return self.loss.simplified(fineness)

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        crude = method == "crude"
        if horizon < math.inf or self._never_rises:
            horizon = 1.0 if horizon == math.inf else horizon
            if self._classical and not self._simple.cut:
                return self._classical._estimator(x, horizon, method)
            return BridgedPaths(process=self._affordable(horizon), horizon=horizon, x=x, crude=crude)
        if self._upward:
            sided = self._sided
            # Without claims the maximum is the first crept height.
            heights, chance = (sided.heights, sided.chance) if sided.rate else (sided.crept, 1e-300)
            kind = CrudeLadder if crude else TiltedLadder
            root = self._root if sided.rate else None
            return kind(heights=heights, chance=chance, start=sided.crept, x=x, root=root)
        rise, walk = self._walk
        return walk._endless(x, method, rise)

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        jumps = self._simple.jumps
        if self._simple.cut:
            x = np.maximum(x, self._simple.cut)
        if horizon < math.inf:
            return lundberg.one_big_claim(jumps, self._simple.rate * horizon, x, form)
        self._require_net_profit()
        form = lundberg.choose_form(form, self._root, jumps)
        profit = -self.loss.mean()
        if form == "subexponential":
            return self._simple.rate * jumps.stop_loss(x) / profit, lundberg.THEOREMS[form]
        rate = self._root or jumps.tail.abscissa
        if not self._upward:
            rise, walk = self._walk
            return rise.mgf(rate) * walk._asymptotic(x, horizon, form)[0], lundberg.THEOREMS[form]
        if form == "convolution-equivalent":
            value = profit * rate / self.loss.cumulant(rate) ** 2 * self._simple.rate * jumps.sf(x)
            return value, lundberg.THEOREMS[form]
        fine = self.loss.simplified(1e-6)
        slope = (
            fine.drift
            + fine.variance * rate
            + (fine.rate * lundberg.mgf_slope(fine.jumps, rate) if fine.rate else 0)
        )
        return profit / slope * np.exp(-rate * x), lundberg.THEOREMS[form]
