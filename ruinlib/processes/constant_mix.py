"""A portfolio that keeps a fixed share of its value in a stock, and the rest in a bond."""

import math
from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.products import Image
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array, finite, within
from ruinlib.processes.levy import JumpDiffusion, LevyProcess, as_process

_FINE = 1e-7


def _mixed(fraction: float, x: Array) -> Array:
    """log(1 - fraction + fraction * exp(x))."""
    near = np.log1p(fraction * np.expm1(np.minimum(x, 1)))
    return np.where(x < 1, near, np.logaddexp(math.log1p(-fraction), math.log(fraction) + x))


class PortfolioJump(Image):
    """What a jump of the stock's log price does to the portfolio's log value."""

    def __init__(self, *, law: Distribution, fraction: float) -> None:
        self.law, self.fraction = law, fraction

    @property
    def tail(self) -> Tail:
        return self.law.tail if self.support()[1] == math.inf else Tail.bounded(endpoint=self.support()[1])

    def _forward(self, x: Array) -> Array:
        return _mixed(self.fraction, x)

    def _backward(self, y: Array) -> tuple[Array, Array]:
        in_stock = np.log(np.maximum(-np.expm1(math.log1p(-self.fraction) - y), 0))
        return y + in_stock - math.log(self.fraction), -in_stock


class ConstantMix(LevyProcess):
    r"""The log value of a portfolio that is rebalanced to keep the `fraction` π in a stock.

    `stock` is the log price, and the rest earns `interest` r. A jump x of the log price moves the log value by
    :math:`\log(1 - \pi + \pi e^x)`. A Brownian stock with drift d and volatility σ gives a Brownian log value,
    with volatility πσ and drift :math:`\pi d + (1 - \pi)(r + \pi\sigma^2/2)`.

    Examples
    --------
    >>> mix = rl.ConstantMix(stock=rl.Brownian(sigma=0.25, drift=0.04875), interest=0.03, fraction=0.5)
    >>> round(mix.critical_exponent(), 6)
    6.04
    """

    def __init__(self, *, stock: LevyProcess, interest: float, fraction: float) -> None:
        self.stock = as_process("stock", stock)
        self.interest = finite("interest", interest)
        self.fraction = within("fraction", fraction, 0, 1)

    @cached_property
    def _fine(self) -> JumpDiffusion:
        return self.stock.simplified(_FINE)

    def _smooth_part(self, stock: JumpDiffusion) -> tuple[float, float]:
        share = self.fraction
        drift = share * stock.drift + (1 - share) * (self.interest + share * stock.variance / 2)
        return drift, share**2 * stock.variance

    def _over_jumps(self, s: Array | None) -> Array:
        """The jumps' part of the cumulant at s, or of the mean."""
        stock = self._fine
        if not stock.rate or not self.fraction:
            return np.zeros(1 if s is None else len(s))

        def integrand(x: Array, rows: np.ndarray) -> Array:
            return _mixed(self.fraction, x) if s is None else np.expm1(s[rows] * _mixed(self.fraction, x))

        return stock.rate * stock.jumps.measure.integrate(
            integrand, np.tile([-30.0, -3, 0, 3], (1 if s is None else len(s), 1))
        )

    def mean(self) -> float:
        """The mean over one unit of time."""
        if self.fraction == 1:
            return self.stock.mean()
        if self.fraction and self._fine.jumps.stop_loss(1) == math.inf:
            return math.inf
        return self._smooth_part(self._fine)[0] + float(self._over_jumps(None)[0])

    def _cumulant(self, s: Array) -> Array:
        if self.fraction == 1:
            return self.stock.cumulant(s)
        drift, variance = self._smooth_part(self._fine)
        result = drift * s + variance * s**2 / 2
        # The bond puts a floor under a crash, so only gains can make a moment infinite.
        exists = np.isfinite(self._fine.jumps.mgf(np.maximum(s, 0))) | (self.fraction == 0)
        result[exists] += self._over_jumps(s[exists])
        return np.where(exists, result, np.inf)

    def _simplified(self, fineness: float, below: float = math.inf) -> JumpDiffusion:
        stock = self.stock.simplified(fineness or 0.02, below)
        if self.fraction in (0, 1):
            return stock if self.fraction else JumpDiffusion(self.interest)
        jumps = PortfolioJump(law=stock.jumps, fraction=self.fraction) if stock.rate else stock.jumps
        return JumpDiffusion(*self._smooth_part(stock), stock.rate, jumps, stock.cut * self.fraction)

    def _at(self, t: float) -> Distribution:
        return self.stock.at(t) if self.fraction == 1 else self._simplified(0).at(t)

    @cached_property
    def _exact(self) -> JumpDiffusion | None:
        return None if self._fine.cut and self.fraction else self._simplified(0)

    def _increments(self, lengths: Array, rng: np.random.Generator) -> Array:
        if self._exact:
            return self._exact.increments(lengths, rng)
        # With infinitely many jumps, rebalance once a step: the stock's own increments are exact.
        moves = self.stock.increments(lengths, rng)
        earned = self.interest * lengths
        return moves if self.fraction == 1 else earned + _mixed(self.fraction, moves - earned)
