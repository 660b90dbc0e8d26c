"""Lévy processes with infinitely many small jumps."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.heavy import Pareto
from ruinlib.distributions.light import Gamma, Normal
from ruinlib.distributions.mixture import Mixture
from ruinlib.distributions.scipy_laws import from_scipy
from ruinlib.distributions.stable import StableLaw
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array, AssumptionError, finite, positive, within
from ruinlib.processes.levy import JumpDiffusion, LevyProcess


def _cut(fineness: float, scale: float, below: float) -> float:
    return min(fineness * scale or math.inf, below)


class GammaJumps(Distribution):
    """The jumps of a gamma process that exceed `cut`: the density exp(-rate x) / x, normalised."""

    def __init__(self, *, rate: float, cut: float) -> None:
        self.rate, self.cut = rate, cut

    @cached_property
    def total(self) -> float:
        return float(special.exp1(self.rate * self.cut))

    def support(self) -> tuple[float, float]:
        return self.cut, math.inf

    @property
    def tail(self) -> Tail:
        return Tail.exponential(rate=self.rate, degree=1)

    @property
    def _length(self) -> float:
        return 0.5 / self.rate

    def _logpdf(self, x: Array) -> Array:
        return -self.rate * x - np.log(x * self.total)

    def _logsf(self, x: Array) -> Array:
        z = self.rate * x
        far = -z - np.log(z + 1 - 1 / (z + 3 - 4 / (z + 5)))
        return np.minimum(np.where(z > 600, far, np.log(special.exp1(z))) - math.log(self.total), 0)

    def _stop_loss(self, x: Array) -> Array:
        return special.expn(2, self.rate * x) / (self.rate * self.total)

    def _moment(self, order: float) -> float:
        return (
            special.gammaincc(order, self.rate * self.cut)
            * special.gamma(order)
            / self.rate**order
            / self.total
        )

    def _mgf(self, s: Array) -> Array:
        return special.exp1((self.rate - s) * self.cut) / self.total


class GammaProcess(LevyProcess):
    r"""The rising process with :math:`L_t` ~ ``Gamma(shape * t, rate)``, plus a `drift`.

    Its jumps have the intensity :math:`\text{shape} \cdot e^{-\text{rate}\, x} / x`, and its cumulant is
    :math:`\text{drift} \cdot s - \text{shape} \cdot \log(1 - s / \text{rate})`.

    Examples
    --------
    >>> rl.GammaProcess(shape=2, rate=1).at(3)
    Gamma(shape=6, rate=1)
    """

    def __init__(self, *, shape: float, rate: float, drift: float = 0) -> None:
        self.shape = positive("shape", shape)
        self.rate = positive("rate", rate)
        self.drift = finite("drift", drift)

    def mean(self) -> float:
        """The mean over one unit of time."""
        return self.drift + self.shape / self.rate

    def _cumulant(self, s: Array) -> Array:
        with np.errstate(divide="ignore"):
            return self.drift * s - self.shape * np.log1p(-np.minimum(s / self.rate, 1))

    def _at(self, t: float) -> Distribution:
        return Gamma(shape=self.shape * t, rate=self.rate) + self.drift * t

    def _increments(self, lengths: Array, rng: np.random.Generator) -> Array:
        return rng.standard_gamma(self.shape * lengths) / self.rate + self.drift * lengths

    def _simplified(self, fineness: float, below: float = math.inf) -> JumpDiffusion:
        # Small jumps are so few here that a far finer cut costs little.
        jumps = GammaJumps(rate=self.rate, cut=_cut(fineness**2, 1 / self.rate, min(below, 1 / self.rate)))
        averaged = -self.shape / self.rate * math.expm1(-self.rate * jumps.cut)
        return JumpDiffusion(self.drift + averaged, 0, self.shape * jumps.total, jumps, jumps.cut)


class VarianceGamma(LevyProcess):
    r"""Brownian motion with drift `theta` and volatility `sigma`, run on a gamma clock of variance `nu`.

    Its cumulant is :math:`\text{drift} \cdot s - \log(1 - \nu\theta s - \nu\sigma^2 s^2/2) / \nu`. It is the
    difference of two gamma processes.

    Examples
    --------
    >>> round(rl.VarianceGamma(sigma=0.2, theta=-0.1, nu=0.5).at(1).var(), 10)
    0.045
    """

    def __init__(self, *, sigma: float, theta: float, nu: float, drift: float = 0) -> None:
        self.sigma = positive("sigma", sigma)
        self.theta = finite("theta", theta)
        self.nu = positive("nu", nu)
        self.drift = finite("drift", drift)
        root = math.sqrt((self.theta * self.nu) ** 2 / 4 + self.sigma**2 * self.nu / 2)
        self._up = GammaProcess(
            shape=1 / self.nu, rate=1 / (root + self.theta * self.nu / 2), drift=self.drift
        )
        self._down = GammaProcess(shape=1 / self.nu, rate=1 / (root - self.theta * self.nu / 2))

    def mean(self) -> float:
        """The mean over one unit of time."""
        return self.drift + self.theta

    def _cumulant(self, s: Array) -> Array:
        return self._up.cumulant(s) + self._down.cumulant(-s)

    def _at(self, t: float) -> Distribution:
        return self._up.at(t) - self._down.at(t)

    def _increments(self, lengths: Array, rng: np.random.Generator) -> Array:
        return self._up.increments(lengths, rng) - self._down.increments(lengths, rng)

    def _simplified(self, fineness: float, below: float = math.inf) -> JumpDiffusion:
        down = self._down.simplified(fineness, below)
        return self._up.simplified(fineness, below) + JumpDiffusion(
            -down.drift, 0, down.rate, -down.jumps, down.cut
        )


class Stable(LevyProcess):
    r"""The stable process, with :math:`L_1` ~ ``scipy.stats.levy_stable(index, skew, drift, scale)`` in the S1 form.

    Its jumps have a power tail of the given `index`, and the share (1 + skew)/2 of them go up. With
    skew 1 and s <= 0, the cumulant is
    :math:`\text{drift} \cdot s - |\text{scale} \cdot s|^\text{index} / \cos(\pi\,\text{index}/2)`.

    Examples
    --------
    >>> process = rl.Stable(index=1.5, skew=1, scale=2 ** (-1 / 3))
    >>> process.cumulant([-4, 0.1]).round(10)
    array([ 8., inf])
    """

    def __init__(self, *, index: float, skew: float, scale: float, drift: float = 0) -> None:
        self.index = within("index", positive("index", index), 0, 2)
        self.skew = within("skew", skew, -1, 1)
        self.scale = positive("scale", scale)
        self.drift = finite("drift", drift)

    def mean(self) -> float:
        """The mean over one unit of time, which is the drift if the index is above 1."""
        if self.index <= 1 and abs(self.skew) < 1:
            raise AssumptionError("the mean is undefined: both tails are too heavy")
        return self.drift if self.index > 1 else self.skew * math.inf

    def _cumulant(self, s: Array) -> Array:
        size = abs(self.scale * s)
        if self.index == 1:
            own = 2 / math.pi * special.xlogy(size, abs(s))
        else:
            own = -(size**self.index) / math.cos(math.pi * self.index / 2)
        return np.where(
            (s == 0) | (self.index == 2) | (np.sign(s) == -self.skew), self.drift * s + own, np.inf
        )

    @cached_property
    def _standard(self) -> Distribution:
        if self.index == 2:
            return Normal(mu=0, sigma=math.sqrt(2))
        if self.index != 1:
            return StableLaw(index=self.index, skew=self.skew)
        from scipy import stats

        tail = Tail.regular(index=1) if self.skew > -1 else Tail.light(rate=math.inf)
        return (
            from_scipy(stats.levy_stable(1, self.skew), tail=tail)
            if self.skew
            else from_scipy(stats.cauchy())
        )

    def _spread_and_centre(self, t: Array | float) -> tuple[Array, Array]:
        spread = self.scale * np.power(t, 1 / self.index)
        return spread, self.drift * t + (self.index == 1) * 2 / math.pi * self.skew * special.xlogy(
            spread, spread
        )

    def _at(self, t: float) -> Distribution:
        return self._standard.affine(*map(float, self._spread_and_centre(t)))

    def _increments(self, lengths: Array, rng: np.random.Generator) -> Array:
        spread, centre = self._spread_and_centre(lengths)
        return spread * self._standard.draw(len(lengths), rng) + centre

    def _simplified(self, fineness: float, below: float = math.inf) -> JumpDiffusion:
        a = self.index
        if a == 2:
            return JumpDiffusion(self.drift, 2 * self.scale**2)
        # Jumps larger than x in size come at the rate weight * x ** -index.
        weight = 2 / math.pi * math.gamma(a) * math.sin(math.pi * a / 2) * self.scale**a
        cut = _cut(fineness ** (1 / max(a, 0.5)), self.scale, below)
        size = Pareto(shape=a, scale=cut) + cut
        jumps = Mixture([size, -size], weights=[(1 + self.skew) / 2, (1 - self.skew) / 2])
        pull = cut ** (1 - a) * a / (1 - a) if a != 1 else math.log(cut) + np.euler_gamma - 1
        variance = weight * a * cut ** (2 - a) / (2 - a) if a >= 1 else 0
        return JumpDiffusion(self.drift + self.skew * weight * pull, variance, weight * cut**-a, jumps, cut)
