"""Ruin when the loss is a Lévy process."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Seed
from ruinlib.errors import Array, positive
from ruinlib.estimate import Estimate
from ruinlib.models.base import Model, capitals
from ruinlib.models.random_walk import RandomWalk
from ruinlib.models.scale_functions import ScaleFunctions
from ruinlib.models.timed import TimedModel
from ruinlib.processes.levy import LevyProcess, as_process
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.bridges import BridgedPaths, affordable
from ruinlib.simulation.runner import Estimator
from ruinlib.theorems import lundberg


class LevyRisk(ScaleFunctions, TimedModel):
    r"""Ruin of the reserve :math:`u - L_t`, where the `loss` L (claims minus premiums) is a Lévy process.

    If its jumps all go up, :math:`\psi(u) = 1 + E L_1 \cdot W(u)`, and the scale function W answers the
    questions on exit and dividends too.

    Examples
    --------
    >>> model = rl.LevyRisk(loss=rl.GammaProcess(shape=1, rate=1, drift=-1.25))
    >>> print(f"{model.solve(100):.6e} {model.parisian(1, delay=2):.4f}")
    5.458667e-17 0.2911
    """

    forms = ("cramer", "subexponential", "convolution-equivalent", "capped")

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
        return lundberg.required(self._equation.root, self._equation.simple.jumps)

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

    def _mean_time(self, x: Array) -> tuple[Array, Array]:
        return self._equation.mean_time(x)

    def _special_case(self, horizon: float) -> Model | None:
        equation = self._equation
        two_sided = horizon == math.inf and not (equation.upward or equation.never_rises or equation.doomed)
        return self._walk if two_sided else None


def taxed_bridges(
    loss: LevyProcess,
    x: Array,
    horizon: float,
    method: str,
    *,
    profit: float,
    tax: float = 0,
    kept: tuple[float, float] = (1, 1),
) -> Estimator:
    """Paths under a tax, which leaves the mean `profit`.

    For ever, they run until the reserve has typically grown out of danger. Untaxed paths bound what is left.
    """
    late, untaxed = np.zeros_like(x), LevyRisk(loss=loss)
    if horizon == math.inf:
        rate, left = loss.simplified(1e-2).rate + (kept != (1, 1)), min(profit / -loss.mean(), 1)
        for horizon in untaxed.typical_size / profit * 2.0 ** np.arange(3, 14):
            # A periodic tax also flattens the decay, by up to the share of the profit that it leaves.
            far = (x + profit * horizon / 3) * (left if kept != (1, 1) else 1)
            now, later = untaxed.simulate([x, far], n=2000, rng=0).upper
            late = later / left
            if (later < 3e-3 * now).all() or rate * horizon > 1000:
                break
    process = affordable(loss, horizon)
    return BridgedPaths(
        process=process, horizon=horizon, x=x, crude=method == "crude", tax=tax, kept=kept, late=late
    )
