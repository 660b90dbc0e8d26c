"""Families with heavy tails."""

import math

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution, log_power, minus_log
from ruinlib.distributions.light import Gamma, Normal
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array, finite, positive


class ByHazard(Distribution):
    """A law whose cumulative hazard -log P(X > x) has an explicit inverse."""

    inverts_quickly = True

    def _at_hazard(self, hazard: Array) -> Array:
        raise NotImplementedError

    def _inverse(self, below: Array, above: Array) -> Array:
        return self._at_hazard(minus_log(below, above))

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        with np.errstate(over="ignore"):
            return np.minimum(self._at_hazard(rng.standard_exponential(size)), 1e300)


class Burr(ByHazard):
    r"""The tail :math:`(1 + (x/\text{scale})^\text{power})^{-\text{shape}}`.

    It varies regularly with index shape * power. In SciPy it is ``burr12(power, shape, scale=scale)``.

    Examples
    --------
    >>> rl.Burr(shape=1.5, power=2, scale=1).tail.index
    3.0
    """

    def __init__(self, *, shape: float, power: float, scale: float) -> None:
        self.shape = positive("shape", shape)
        self.power = positive("power", power)
        self.scale = positive("scale", scale)

    @property
    def tail(self) -> Tail:
        return Tail.regular(index=self.shape * self.power)

    @property
    def _left_tail(self) -> Tail:
        return Tail.bounded(endpoint=0, degree=self.power)

    def _logsf(self, x: Array) -> Array:
        return -self.shape * np.logaddexp(0, self.power * (np.log(x) - math.log(self.scale)))

    def _logpdf(self, x: Array) -> Array:
        constant = math.log(self.shape * self.power) - self.power * math.log(self.scale)
        return constant + log_power(x, self.power - 1) + self._logsf(x) * (1 + 1 / self.shape)

    def _at_hazard(self, hazard: Array) -> Array:
        level = hazard / self.shape
        return self.scale * np.exp(level / self.power) * (-np.expm1(-level)) ** (1 / self.power)

    def _moment(self, order: float) -> float:
        ratio = order / self.power
        return self.scale**order * special.gamma(1 + ratio) / special.poch(self.shape - ratio, ratio)

    def _stop_loss(self, x: Array) -> Array:
        a = self.shape - 1 / self.power
        b = 1 / self.power
        log_odds = self.power * np.log(x / self.scale)
        result, near, far = (
            x * self._sf(x) / (self.tail.index - 1),
            log_odds < 0,
            (log_odds >= 0) & (log_odds <= 40),
        )
        result[near] = self.mean() * special.betaincc(b, a, special.expit(log_odds[near]))
        result[far] = self.mean() * special.betainc(a, b, special.expit(-log_odds[far]))
        return result

    def _scaled(self, factor: float) -> Distribution:
        return Burr(shape=self.shape, power=self.power, scale=self.scale * factor)


class Pareto(Burr):
    r"""The tail :math:`(1 + x/\text{scale})^{-\text{shape}}`, which varies regularly with index shape.

    In SciPy it is ``lomax(shape, scale=scale)``. Add `scale` to it for the Pareto law that starts there.

    Examples
    --------
    >>> rl.Pareto(shape=3, scale=2).equilibrium()
    Pareto(shape=2, scale=2)
    """

    power = 1.0

    def __init__(self, *, shape: float, scale: float) -> None:
        self.shape = positive("shape", shape)
        self.scale = positive("scale", scale)

    def equilibrium(self) -> Distribution:
        return Pareto(shape=self.shape - 1, scale=self.scale) if self.shape > 1 else super().equilibrium()

    def _logsf(self, x: Array) -> Array:
        return -self.shape * np.log1p(x / self.scale)

    def _logpdf(self, x: Array) -> Array:
        return math.log(self.shape / self.scale) - (self.shape + 1) * np.log(1 + x / self.scale)

    def _at_hazard(self, hazard: Array) -> Array:
        return self.scale * np.expm1(hazard / self.shape)

    def _stop_loss(self, x: Array) -> Array:
        return self.scale / (self.shape - 1) * np.exp((1 - self.shape) * np.log1p(x / self.scale))

    def _scaled(self, factor: float) -> Distribution:
        return Pareto(shape=self.shape, scale=self.scale * factor)


class Weibull(ByHazard):
    r"""The tail :math:`\exp(-(x/\text{scale})^\text{shape})`, which is heavy when shape < 1.

    In SciPy it is ``weibull_min(shape, scale=scale)``.

    Examples
    --------
    >>> rl.Weibull(shape=0.5, scale=1).tail.heavy, rl.Weibull(shape=2, scale=1).tail.heavy
    (True, False)
    """

    def __init__(self, *, shape: float, scale: float) -> None:
        self.shape = positive("shape", shape)
        self.scale = positive("scale", scale)

    @property
    def tail(self) -> Tail:
        log_rate = np.clip(-self.shape * math.log(self.scale), -700, 700)
        return Tail.weibull(power=self.shape, rate=1 / self.scale if self.shape == 1 else math.exp(log_rate))

    @property
    def _left_tail(self) -> Tail:
        return Tail.bounded(endpoint=0, degree=self.shape)

    def _logsf(self, x: Array) -> Array:
        return -((x / self.scale) ** self.shape)

    def _logpdf(self, x: Array) -> Array:
        z = np.minimum(x / self.scale, 1e308)
        return math.log(self.shape / self.scale) + log_power(z, self.shape - 1) - z**self.shape

    def _at_hazard(self, hazard: Array) -> Array:
        return self.scale * hazard ** (1 / self.shape)

    def _moment(self, order: float) -> float:
        return self.scale**order * special.gamma(1 + order / self.shape)

    def _mgf(self, s: Array) -> Array:
        return 1 / (1 - s * self.scale) if self.shape == 1 else super()._mgf(s)

    def _stop_loss(self, x: Array) -> Array:
        hazard = -self._logsf(x)
        # Near 0 the hazard of a large shape underflows, though x is not negligible.
        return np.where(
            hazard < 1e-17, self.mean() - x, self.mean() * special.gammaincc(1 / self.shape, hazard)
        )

    def _scaled(self, factor: float) -> Distribution:
        return Weibull(shape=self.shape, scale=self.scale * factor)


class Exponentiated(Distribution):
    """The law of exp(Z)."""

    _log: Distribution

    def support(self) -> tuple[float, float]:
        return math.exp(self._log.support()[0]), math.inf

    def _logpdf(self, x: Array) -> Array:
        return self._log.logpdf(np.log(x)) - np.log(np.maximum(x, 1e-320))

    def _cdf(self, x: Array) -> Array:
        return self._log.cdf(np.log(x))

    def _logsf(self, x: Array) -> Array:
        return self._log.logsf(np.log(x))

    def _inverse(self, below: Array, above: Array) -> Array:
        return np.exp(self._log.quantile(below, above))

    def _moment(self, order: float) -> float:
        return self._log.mgf(order)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.exp(np.minimum(self._log.draw(size, rng), 690))


class Lognormal(Exponentiated):
    r"""The tail :math:`1 - \Phi((\log x - \mu)/\sigma)`. In SciPy it is ``lognorm(sigma, scale=exp(mu))``.

    Examples
    --------
    >>> rl.Lognormal(mu=0, sigma=1).tail.classes
    ('K', 'L', 'S', 'S*', 'A', 'rapid', 'OS')
    """

    def __init__(self, *, mu: float, sigma: float) -> None:
        self.mu = finite("mu", mu)
        self.sigma = positive("sigma", sigma)
        self._log = Normal(mu=mu, sigma=sigma)

    @property
    def tail(self) -> Tail:
        return Tail.lognormal(sigma=self.sigma)

    def _stop_loss(self, x: Array) -> Array:
        z = (np.log(x) - self.mu) / self.sigma
        near = self.mean() * special.ndtr(self.sigma - z) - x * special.ndtr(-z)
        w = np.maximum(z, self.sigma)
        gap = special.erfcx((w - self.sigma) / math.sqrt(2)) - special.erfcx(w / math.sqrt(2))
        return np.where(z > self.sigma, np.exp(np.log(x) - w**2 / 2) * gap / 2, near)

    def _scaled(self, factor: float) -> Distribution:
        return Lognormal(mu=self.mu + math.log(factor), sigma=self.sigma)


class LogGamma(Exponentiated):
    r"""The law of exp(Z), where Z is ``Gamma(shape, rate)``. It starts at 1.

    The tail is about :math:`x^{-\text{rate}} (\log x)^{\text{shape} - 1}`, so it varies regularly with
    index rate. SciPy has no equivalent: its ``loggamma`` is the law of log Z.

    Examples
    --------
    >>> round(rl.LogGamma(shape=2, rate=3).mean(), 10)
    2.25
    """

    def __init__(self, *, shape: float, rate: float) -> None:
        self.shape = positive("shape", shape)
        self.rate = positive("rate", rate)
        self._log = Gamma(shape=shape, rate=rate)

    @property
    def tail(self) -> Tail:
        return Tail.regular(index=self.rate)

    def _stop_loss(self, x: Array) -> Array:
        biased = special.gammaincc(self.shape, (self.rate - 1) * np.log(x))
        return np.maximum(self.mean() * biased - np.exp(np.log(x) + self._logsf(x)), 0)


class BenktanderI(Distribution):
    r"""The tail :math:`(1 + 2 (\beta/\alpha) \log x) \exp(-\beta \log^2 x - (\alpha + 1) \log x)`, x >= 1.

    It is close to lognormal, with mean excess :math:`x / (\alpha + 2 \beta \log x)`. It needs
    :math:`\beta \le \alpha (\alpha + 1) / 2`. SciPy has no equivalent.

    Examples
    --------
    >>> rl.BenktanderI(alpha=2, beta=1).mean()
    1.5
    """

    def __init__(self, *, alpha: float, beta: float) -> None:
        self.alpha = positive("alpha", alpha)
        self.beta = positive("beta", beta)
        if self.beta > (most := self.alpha * (self.alpha + 1) / 2):
            raise ValueError(f"beta must be at most alpha (alpha + 1) / 2 = {most:g}, not {self.beta:g}")

    def support(self) -> tuple[float, float]:
        return 1.0, math.inf

    @property
    def tail(self) -> Tail:
        return Tail.lognormal(sigma=1 / math.sqrt(2 * self.beta))

    def _logsf(self, x: Array) -> Array:
        log = np.log(x)
        return np.log1p(2 * self.beta / self.alpha * log) - log * (self.beta * log + self.alpha + 1)

    def _logpdf(self, x: Array) -> Array:
        log = np.log(x)
        slope = self.alpha + 2 * self.beta * log
        return np.log((slope * (slope + 1) - 2 * self.beta) / self.alpha) - log * (
            self.beta * log + self.alpha + 2
        )

    def _moment(self, order: float) -> float:
        return 1 + 1 / self.alpha if order == 1 else super()._moment(order)

    def _stop_loss(self, x: Array) -> Array:
        return np.exp(-np.log(x) * (self.beta * np.log(x) + self.alpha)) / self.alpha


class BenktanderII(Distribution):
    r"""The tail :math:`x^{\beta - 1} \exp(\alpha (1 - x^\beta) / \beta)` for x >= 1, with 0 < β <= 1.

    It is close to Weibull, with mean excess :math:`x^{1 - \beta} / \alpha`. SciPy has no equivalent.

    Examples
    --------
    >>> rl.BenktanderII(alpha=2, beta=0.5).mean()
    1.5
    """

    def __init__(self, *, alpha: float, beta: float) -> None:
        self.alpha = positive("alpha", alpha)
        self.beta = positive("beta", beta)
        if self.beta > 1:
            raise ValueError(f"beta must be at most 1, not {self.beta:g}")

    def support(self) -> tuple[float, float]:
        return 1.0, math.inf

    @property
    def tail(self) -> Tail:
        return Tail.weibull(power=self.beta, rate=self.alpha / self.beta, degree=1 - self.beta)

    def _exponent(self, x: Array) -> Array:
        return -self.alpha / self.beta * np.expm1(self.beta * np.log(x))

    def _logsf(self, x: Array) -> Array:
        return (self.beta - 1) * np.log(x) + self._exponent(x)

    def _logpdf(self, x: Array) -> Array:
        return self._logsf(x) + np.log(self.alpha * x ** (self.beta - 1) + (1 - self.beta) / x)

    def _moment(self, order: float) -> float:
        return 1 + 1 / self.alpha if order == 1 else super()._moment(order)

    def _stop_loss(self, x: Array) -> Array:
        return np.exp(self._exponent(x)) / self.alpha
