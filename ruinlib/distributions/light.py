"""Families with light tails."""

import math
from typing import Any

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution, log_power, minus_log
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array, finite, positive
from ruinlib.numerics.quadrature import Function

_LAGUERRE_NODES, _LAGUERRE_WEIGHTS = special.roots_laguerre(24)
_ERLANG_SHAPES = frozenset(range(1, 9))
_REMOTE = 5000  # means, beyond which the two terms of an inverse Gaussian tail cancel


def _far_log_tail(logpdf: Function, x: Array, decay: Array, power: int) -> Array:
    """log E[(X - x) ** power; X > x], where the density falls about as exp(-decay * y).

    Out there the closed forms are differences of nearly equal terms, or underflow.
    """
    excess, here = _LAGUERRE_NODES / decay[:, None], logpdf(x)
    ratio = np.exp(np.minimum(logpdf(x[:, None] + excess) - here[:, None] + _LAGUERRE_NODES, 50))
    return here + np.log((ratio * excess**power) @ _LAGUERRE_WEIGHTS / decay)


class Gamma(Distribution):
    r"""The density :math:`\beta^a x^{a-1} e^{-\beta x} / \Gamma(a)`, with shape a and rate β.

    The tail is in L(β) but not in S(β). In SciPy it is ``gamma(shape, scale=1 / rate)``.

    Examples
    --------
    >>> print(f"{rl.Gamma(shape=2, rate=1).logsf(800):.6f}")
    -793.314139
    """

    def __init__(self, *, shape: float, rate: float) -> None:
        self.shape = positive("shape", shape)
        self.rate = positive("rate", rate)

    @property
    def tail(self) -> Tail:
        return Tail.exponential(rate=self.rate, degree=1 - self.shape)

    @property
    def _left_tail(self) -> Tail:
        return Tail.bounded(endpoint=0, degree=self.shape)

    def _logpdf(self, x: Array) -> Array:
        z = np.minimum(self.rate * x, 1e308)
        return log_power(z, self.shape - 1) - z + (math.log(self.rate) - math.lgamma(self.shape))

    def _cdf(self, x: Array) -> Array:
        return special.gammainc(self.shape, self.rate * x)

    def _sf(self, x: Array) -> Array:
        z = self.rate * x
        if self.shape in _ERLANG_SHAPES:
            half, z = np.exp(-z / 2), np.minimum(z, 1e4)  # in halves, so that it does not underflow too soon
            return np.minimum(half * np.polyval(special.rgamma(np.arange(self.shape, 0, -1)), z) * half, 1)
        if not 0.02 < self.shape < 1:
            return special.gammaincc(self.shape, z)
        # SciPy takes thirty times as long for these shapes and small z. The tail there is above 0.001.
        result, small = np.empty_like(z), z < 1.5
        result[~small], z = special.gammaincc(self.shape, z[~small]), z[small]
        series = np.polynomial.polynomial.polyval(z, special.rgamma(self.shape + np.arange(1, 23)))
        result[small] = 1 - z**self.shape * np.exp(-z) * series
        return result

    def _far(self, x: Array, power: int) -> Array:
        return _far_log_tail(self._logpdf, x, self.rate - (self.shape - 1) / x, power)

    def _logsf(self, x: Array) -> Array:
        result = np.log(self._sf(x))
        near, far = result > -0.5, result < -600
        result[near], result[far] = np.log1p(-self._cdf(x[near])), self._far(x[far], 0)
        return result

    def _inverse(self, below: Array, above: Array) -> Array:
        result, lower = np.empty_like(below), below < 0.5
        result[lower] = special.gammaincinv(self.shape, below[lower])
        result[~lower] = special.gammainccinv(self.shape, above[~lower])
        return result / self.rate

    def _moment(self, order: float) -> float:
        return special.poch(self.shape, order) / self.rate**order

    def _mgf(self, s: Array) -> Array:
        return np.exp(-self.shape * np.log1p(-s / self.rate))

    def _stop_loss(self, x: Array) -> Array:
        z = self.rate * x
        result = self.shape / self.rate * special.gammaincc(self.shape + 1, z) - x * self._sf(x)
        far = z > self.shape + 6 * math.sqrt(self.shape) + 20
        result[far] = np.exp(self._far(x[far], 1))
        return result

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.standard_gamma(self.shape, size) / self.rate

    def _scaled(self, factor: float) -> Distribution:
        return Gamma(shape=self.shape, rate=self.rate / factor)

    def _sum_of(self, count: int) -> Distribution:
        return Gamma(shape=count * self.shape, rate=self.rate)


class Exponential(Gamma):
    r"""The tail :math:`e^{-\text{rate}\, x}`. In SciPy it is ``expon(scale=1 / rate)``.

    Examples
    --------
    >>> rl.Exponential(rate=2).mean()
    0.5
    """

    shape, inverts_quickly = 1.0, True

    def __init__(self, *, rate: float) -> None:
        self.rate = positive("rate", rate)

    def equilibrium(self) -> Distribution:
        return self

    def _logsf(self, x: Array) -> Array:
        return -self.rate * x

    def _sf(self, x: Array) -> Array:
        return np.exp(-self.rate * x)

    def _cdf(self, x: Array) -> Array:
        return -np.expm1(-self.rate * x)

    def _inverse(self, below: Array, above: Array) -> Array:
        return minus_log(below, above) / self.rate

    def _stop_loss(self, x: Array) -> Array:
        return self._sf(x) / self.rate

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.standard_exponential(size) / self.rate

    def _scaled(self, factor: float) -> Distribution:
        return Exponential(rate=self.rate / factor)


class InverseGaussian(Distribution):
    r"""The density :math:`\sqrt{\nu / (2 \pi x^3)} \exp(-\nu (x - \mu)^2 / (2 \mu^2 x))`: mean μ, shape ν.

    The tail is in S(γ) with :math:`\gamma = \nu / (2 \mu^2)`. In SciPy it is
    ``invgauss(mean / shape, scale=shape)``.

    Examples
    --------
    >>> law = rl.InverseGaussian(mean=1, shape=1)
    >>> law.mgf([0.5, 0.51])
    array([2.71828183,        inf])
    """

    def __init__(self, *, mean: float, shape: float) -> None:
        self._mean = positive("mean", mean)
        self.shape = positive("shape", shape)

    def _arguments(self) -> dict[str, Any]:
        return {"mean": self._mean, "shape": self.shape}

    @property
    def tail(self) -> Tail:
        return Tail.exponential(rate=self.shape / self._mean / (2 * self._mean), degree=1.5)

    def _scores(self, x: Array) -> tuple[Array, Array]:
        root = math.sqrt(self.shape) / np.sqrt(abs(x))  # a negative zero would turn its sign
        ratio = x / self._mean
        return root * (ratio - 1), root * (ratio + 1)

    def _reflected(self, x: Array) -> Array:
        minus, plus = self._scores(x)
        return np.exp(-(minus**2) / 2) * special.erfcx(plus / math.sqrt(2)) / 2

    def _logpdf(self, x: Array) -> Array:
        x = np.maximum(x, 1e-300)
        gap = x / self._mean - 1
        return 0.5 * math.log(self.shape / (2 * math.pi)) - 1.5 * np.log(x) - self.shape / 2 * (gap / x) * gap

    def _cdf(self, x: Array) -> Array:
        return np.minimum(special.ndtr(self._scores(x)[0]) + self._reflected(x), 1)

    def _far(self, x: Array, power: int) -> Array:
        decay = self.tail.rate * (1 - (self._mean / x) ** 2) + 1.5 / x
        return _far_log_tail(self._logpdf, x, decay, power)

    def _sf(self, x: Array) -> Array:
        """A difference of two Mills ratios."""
        minus, plus = (score / math.sqrt(2) for score in self._scores(x))
        half, own = np.exp(-(minus**2)) / 2, special.erfcx(abs(minus))
        result = np.where(minus < 0, 1 - half * own, half * own) - half * special.erfcx(plus)
        if (cancels := (x > _REMOTE * self._mean) & (minus > 4) & (half > 0)).any():
            result[cancels] = np.exp(self._far(x[cancels], 0))
        return np.maximum(result, 0)

    def _logsf(self, x: Array) -> Array:
        result = np.log(self._sf(x))
        if (near := result > -0.5).any():
            result[near] = np.log1p(-self._cdf(x[near]))
        if (far := (result < -450) & ((minus := self._scores(x)[0]) > 20)).any():
            # The series of the two ratios, term by term, so that they do not cancel.
            a, step = minus[far], np.log1p(2 / (x[far] / self._mean - 1))
            terms = (
                c * a ** (-2.0 * k) * -np.expm1(-(2 * k + 1) * step)
                for k, c in enumerate([1, -1, 3, -15, 105, -945])
            )
            result[far] = np.log(sum(terms)) - np.log(a * math.sqrt(2 * math.pi)) - a**2 / 2
        return result

    def _moment(self, order: float) -> float:
        ratio = self.shape / self._mean
        return self._mean**order * (special.kve(order - 0.5, ratio) / special.kve(0.5, ratio))

    def _mgf(self, s: Array) -> Array:
        return np.exp(2 * self._mean * s / (1 + np.sqrt(np.maximum(1 - s / self.tail.rate, 0))))

    def _stop_loss(self, x: Array) -> Array:
        minus = self._scores(x)[0]
        result = (self._mean - x) * special.ndtr(-minus) + (self._mean + x) * self._reflected(x)
        far = minus > 6
        result[far] = np.exp(self._far(x[far], 1))
        return result

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._mean * rng.wald(1, self.shape / self._mean, size)

    def _scaled(self, factor: float) -> Distribution:
        return InverseGaussian(mean=self._mean * factor, shape=self.shape * factor)

    def _sum_of(self, count: int) -> Distribution:
        return InverseGaussian(mean=self._mean * count, shape=self.shape * count**2)


class Normal(Distribution):
    r"""The normal law, with the tail :math:`1 - \Phi((x - \mu)/\sigma)`. In SciPy it is ``norm(mu, sigma)``.

    Examples
    --------
    >>> print(f"{rl.Normal(mu=0, sigma=1).isf(0.025):.2f}")
    1.96
    """

    def __init__(self, *, mu: float, sigma: float) -> None:
        self.mu = finite("mu", mu)
        self.sigma = positive("sigma", sigma)

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def tail(self) -> Tail:
        return Tail.weibull(power=2, rate=0.5 / self.sigma**2, degree=1)

    _left_tail = tail

    def _logpdf(self, x: Array) -> Array:
        return -(((x - self.mu) / self.sigma) ** 2) / 2 - math.log(self.sigma * math.sqrt(2 * math.pi))

    def _logsf(self, x: Array) -> Array:
        return special.log_ndtr((self.mu - x) / self.sigma)

    def _inverse(self, below: Array, above: Array) -> Array:
        return self.mu + self.sigma * np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))

    def _moment(self, order: float) -> float:
        before, last = 1.0, self.mu
        for k in range(1, round(order)):
            before, last = last, self.mu * last + k * self.sigma**2 * before
        return last

    def _mgf(self, s: Array) -> Array:
        return np.exp(self.mu * s + (self.sigma * s) ** 2 / 2)

    def _stop_loss(self, x: Array) -> Array:
        z = (x - self.mu) / self.sigma
        far = np.clip(z, 0, 40)
        excess = 1 / math.sqrt(2 * math.pi) - far * special.erfcx(far / math.sqrt(2)) / 2
        near = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) - z * special.ndtr(-z)
        return self.sigma * np.where(z > 0, np.exp(-(far**2) / 2) * excess, near)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.normal(self.mu, self.sigma, size)

    def _affine(self, scale: float, shift: float) -> Distribution:
        if scale == 0:
            return super()._affine(scale, shift)
        return Normal(mu=self.mu * scale + shift, sigma=self.sigma * abs(scale))

    def _sum_of(self, count: int) -> Distribution:
        return Normal(mu=self.mu * count, sigma=self.sigma * math.sqrt(count))


class Uniform(Distribution):
    """The tail (high - x) / (high - low) between `low` and `high`. In SciPy it is ``uniform(low, high - low)``.

    Examples
    --------
    >>> print(rl.Uniform(low=0, high=4).stop_loss(2))
    0.5
    """

    inverts_quickly = True

    def __init__(self, *, low: float, high: float) -> None:
        self.low = finite("low", low)
        self.high = finite("high", high)
        if self.high <= self.low:
            raise ValueError(f"high must exceed low, but {self.high:g} <= {self.low:g}")
        self._width = self.high - self.low

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def tail(self) -> Tail:
        return Tail.bounded(endpoint=self.high, degree=1.0)

    def _logpdf(self, x: Array) -> Array:
        return np.full_like(x, -math.log(self._width))

    def _cdf(self, x: Array) -> Array:
        return (x - self.low) / self._width

    def _sf(self, x: Array) -> Array:
        return (self.high - x) / self._width

    def _inverse(self, below: Array, above: Array) -> Array:
        return np.where(below < 0.5, self.low + below * self._width, self.high - above * self._width)

    def _moment(self, order: float) -> float:
        return (self.low + self.high) / 2 if order == 1 else super()._moment(order)

    def _mgf(self, s: Array) -> Array:
        return np.exp(np.maximum(s * self.low, s * self.high)) * special.exprel(-abs(s) * self._width)

    def _stop_loss(self, x: Array) -> Array:
        return (self.high - x) * self._sf(x) / 2

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.uniform(self.low, self.high, size)

    def _affine(self, scale: float, shift: float) -> Distribution:
        low, high = sorted([self.low * scale + shift, self.high * scale + shift])
        return Uniform(low=low, high=high) if scale else super()._affine(scale, shift)
