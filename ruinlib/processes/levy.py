"""Lévy processes: independent, stationary increments. Jump-diffusions are the form that all reduce to."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.compound import compound_poisson, poisson_sums
from ruinlib.distributions.discrete import Constant
from ruinlib.distributions.light import Exponential, Normal
from ruinlib.distributions.mixture import Mixture
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import Array, AssumptionError, finite, finite_floats, nonnegative, positive, whole
from ruinlib.immutable import Immutable
from ruinlib.numerics.roots import increasing_root
from ruinlib.processes.counting import arrival_times
from ruinlib.processes.paths import SamplePath, with_grid


@dataclass(frozen=True)
class JumpDiffusion:
    """A drift, a Brownian part and finitely many jumps. It stands for a process whose jumps below `cut` are averaged."""

    drift: float = 0.0
    variance: float = 0.0
    rate: float = 0.0
    jumps: Distribution = Constant(0)  # noqa: RUF009
    cut: float = 0.0

    def __add__(self, other: "JumpDiffusion") -> "JumpDiffusion":
        rate = self.rate + other.rate
        jumping = [part for part in (self, other) if part.rate]
        jumps = jumping[0].jumps if jumping else self.jumps
        if len(jumping) == 2:
            jumps = Mixture([self.jumps, other.jumps], weights=[self.rate / rate, other.rate / rate])
        return JumpDiffusion(
            self.drift + other.drift, self.variance + other.variance, rate, jumps, max(self.cut, other.cut)
        )

    def at(self, t: float) -> Distribution:
        smooth = (
            Normal(mu=self.drift * t, sigma=math.sqrt(self.variance * t))
            if self.variance
            else Constant(self.drift * t)
        )
        return compound_poisson(self.rate * t, self.jumps) + smooth

    def increments(self, lengths: Array, rng: np.random.Generator) -> Array:
        result = self.drift * lengths
        if self.variance:
            result += np.sqrt(self.variance * lengths) * rng.standard_normal(len(lengths))
        return result + poisson_sums(self.jumps, self.rate * lengths, rng) if self.rate else result


class LevyProcess(Immutable):
    r"""A process L with independent, stationary increments. ``+`` gives the sum of independent ones.

    Examples
    --------
    >>> loss = rl.CompoundPoisson(rate=1, jumps=rl.Exponential(rate=1), drift=-1.25) + rl.Brownian(sigma=0.5)
    >>> loss.mean(), float(loss.cumulant(0.5))
    (-0.25, 0.40625)
    """

    def cumulant(self, s: ArrayLike) -> Any:
        r""":math:`\log E e^{s L_1}`, which is infinite where that moment does not exist.

        Examples
        --------
        >>> rl.CompoundPoisson(rate=3, jumps=rl.Exponential(rate=1)).cumulant([0.5, 1])
        array([ 3., inf])
        """
        s = finite_floats("s", s)
        with np.errstate(over="ignore"):
            return self._cumulant(s.ravel()).reshape(s.shape)[()]

    def mean(self) -> float:
        """The mean over one unit of time, which may be infinite.

        Examples
        --------
        >>> rl.GammaProcess(shape=2, rate=4, drift=-1).mean()
        -0.5
        """
        raise NotImplementedError

    def at(self, t: float) -> Distribution:
        """The law of :math:`L_t`.

        Examples
        --------
        >>> rl.GammaProcess(shape=2, rate=4).at(3)
        Gamma(shape=6, rate=4)
        """
        return self._at(float(t)) if nonnegative("t", t) else Constant(0)

    def critical_exponent(self) -> float:
        """For a log return: the power a > 0 with :math:`E e^{-a L_1} = 1`, or infinity if the value never falls.

        Examples
        --------
        For Brownian motion it is twice the drift over the variance.

        >>> round(rl.Brownian(sigma=0.2, drift=0.06).critical_exponent(), 9)
        3.0
        """
        if self.mean() <= 0:
            raise AssumptionError(
                f"there is no critical exponent: the mean log return, {self.mean():g}, is not positive"
            )
        with np.errstate(over="ignore"):
            root = increasing_root(lambda power: float(self.cumulant(-power)), 1, 1e6)
        return root or (math.inf if self.cumulant(-1) < 0 else 0.0)

    def levy_tail(self, x: ArrayLike) -> Any:
        r"""The expected number, per unit of time, of jumps above x > 0: :math:`\nu(x, \infty)`.

        Examples
        --------
        >>> print(f"{rl.CompoundPoisson(rate=8, jumps=rl.Pareto(shape=2, scale=1)).levy_tail(1):.6f}")
        2.000000
        """
        if ((x := finite_floats("x", x)) <= 0).any():
            raise ValueError("x must be positive")
        simple = self._simplified(0, below=x.min(initial=1.0) / 2)
        return simple.rate * simple.jumps.sf(x)

    def sample_path(self, horizon: float, *, steps: int = 1000, rng: Seed = None) -> SamplePath:
        """One path from 0, exact at `steps` equal steps and at the jumps of any compound Poisson part.

        Examples
        --------
        >>> rl.Brownian(sigma=0, drift=2).sample_path(1, steps=2, rng=0).values
        array([0., 1., 2.])
        """
        rng, horizon = np.random.default_rng(rng), nonnegative("horizon", horizon)
        times, jumps = [np.zeros(0)], [np.zeros(0)]
        rest = [part for part in self.summands if not isinstance(part, CompoundPoisson)]
        drift = sum(part.drift for part in self.summands if isinstance(part, CompoundPoisson))
        for part in self.summands:
            if isinstance(part, CompoundPoisson):
                times.append(arrival_times(Exponential(rate=part.rate), horizon, rng=rng))
                jumps.append(part.jumps.sample(len(times[-1]), rng=rng))
        path = SamplePath.of_claims(
            np.concatenate(times), -np.concatenate(jumps), capital=0, premium=drift, horizon=horizon
        )
        if not rest:
            return path
        path = with_grid(path, whole("steps", steps) + 1)
        moves = sum(part.increments(np.diff(path.times), rng) for part in rest)
        return SamplePath(times=path.times, values=path.values + np.r_[0, np.cumsum(moves)])

    def __add__(self, other: "LevyProcess") -> "LevyProcess":
        return (
            LevySum(parts=self.summands + other.summands)
            if isinstance(other, LevyProcess)
            else NotImplemented
        )

    # What solvers and estimators need of a process. These check nothing.

    @property
    def summands(self) -> tuple["LevyProcess", ...]:
        """The independent processes of which this one is the sum.

        Examples
        --------
        >>> (rl.Brownian(sigma=1) + rl.Brownian(sigma=2)).summands
        (Brownian(sigma=1), Brownian(sigma=2))
        """
        return (self,)

    def simplified(self, fineness: float, below: float = math.inf) -> JumpDiffusion:
        """A jump-diffusion, in which jumps below `fineness` times the process's own scale, and `below`, are averaged.

        Examples
        --------
        >>> round(rl.GammaProcess(shape=1, rate=1).simplified(0, below=0.01).rate, 3)
        4.038
        """
        return self._simplified(fineness, below)

    def increments(self, lengths: Array, rng: np.random.Generator) -> Array:
        """Independent draws of the change over each of these lengths of time.

        Examples
        --------
        >>> rl.Brownian(sigma=0, drift=2).increments(np.array([1.0, 3]), np.random.default_rng(0))
        array([2., 6.])
        """
        return self._increments(lengths, rng)

    # What a process overrides.

    def _cumulant(self, s: Array) -> Array:
        raise NotImplementedError

    def _simplified(self, fineness: float, below: float = math.inf) -> JumpDiffusion:
        """A `fineness` of 0 leaves only `below` to say which jumps are averaged."""
        raise NotImplementedError

    def _at(self, t: float) -> Distribution:
        return self._simplified(0).at(t)

    def _increments(self, lengths: Array, rng: np.random.Generator) -> Array:
        return self._simplified(0).increments(lengths, rng)


def as_process(name: str, process: object) -> LevyProcess:
    if not isinstance(process, LevyProcess):
        raise ValueError(
            f"{name} must be a Lévy process, such as Brownian or CompoundPoisson, not {process!r:.80}"
        )
    return process


class LevySum(LevyProcess):
    """Independent processes, added."""

    def __init__(self, *, parts: Sequence[LevyProcess]) -> None:
        self.parts = tuple(parts)

    def __repr__(self) -> str:
        return f"({' + '.join(map(repr, self.parts))})"

    def mean(self) -> float:
        if math.isnan(mean := sum(part.mean() for part in self.parts)):
            raise AssumptionError("the mean is undefined: both tails are too heavy")
        return mean

    @property
    def summands(self) -> tuple[LevyProcess, ...]:
        return self.parts

    def _cumulant(self, s: Array) -> Array:
        return np.sum([part.cumulant(s) for part in self.parts], axis=0)

    def _simplified(self, fineness: float, below: float = math.inf) -> JumpDiffusion:
        return reduce(operator.add, (part.simplified(fineness, below) for part in self.parts))

    def _at(self, t: float) -> Distribution:
        return reduce(operator.add, (part.at(t) for part in self.parts))

    def _increments(self, lengths: Array, rng: np.random.Generator) -> Array:
        return np.sum([part.increments(lengths, rng) for part in self.parts], axis=0)


class Brownian(LevyProcess):
    r"""Brownian motion with volatility `sigma`. Its cumulant is :math:`\text{drift} \cdot s + \sigma^2 s^2 / 2`.

    Examples
    --------
    >>> rl.Brownian(sigma=2, drift=1).at(4)
    Normal(mu=4, sigma=4)
    """

    def __init__(self, *, sigma: float, drift: float = 0) -> None:
        self.sigma = nonnegative("sigma", sigma)
        self.drift = finite("drift", drift)

    def mean(self) -> float:
        """The mean over one unit of time."""
        return self.drift

    def _cumulant(self, s: Array) -> Array:
        return self.drift * s + (self.sigma * s) ** 2 / 2

    def _simplified(self, fineness: float, below: float = math.inf) -> JumpDiffusion:
        return JumpDiffusion(self.drift, self.sigma**2)


class CompoundPoisson(LevyProcess):
    r"""Independent `jumps` at the times of a Poisson process of the given `rate`, plus a `drift`.

    Its cumulant is :math:`\text{drift} \cdot s + \text{rate} \cdot (E e^{sX} - 1)`.

    Examples
    --------
    >>> year = rl.CompoundPoisson(rate=744, jumps=rl.Constant(1)).at(1)
    >>> print(f"{year.cdf(744):.9f}")
    0.509748948
    """

    def __init__(self, *, rate: float, jumps: Law, drift: float = 0) -> None:
        self.rate = positive("rate", rate)
        self.jumps = as_law("jumps", jumps)
        self.drift = finite("drift", drift)

    def mean(self) -> float:
        """The mean over one unit of time."""
        return self.drift + self.rate * self.jumps.mean()

    def _cumulant(self, s: Array) -> Array:
        return self.drift * s + self.rate * (self.jumps.mgf(s) - 1)

    def _simplified(self, fineness: float, below: float = math.inf) -> JumpDiffusion:
        return JumpDiffusion(self.drift, 0, self.rate, self.jumps)
