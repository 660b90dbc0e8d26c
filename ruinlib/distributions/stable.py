"""Stable laws, by Zolotarev's integral, whose positive integrand keeps the digits of the far tail."""

import math

import numpy as np

from ruinlib.distributions.computed import Computed
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array
from ruinlib.immutable import source
from ruinlib.numerics.quadrature import integrate


class StableLaw(Computed):
    """The standard stable law in the S1 form, for an index other than 1 and 2."""

    _accuracy = 1e-9
    _bulk = (0.0, 1.0)

    def __init__(self, *, index: float, skew: float) -> None:
        self.index, self.skew = index, skew

    def __repr__(self) -> str:
        return f"Stable(index={source(self.index)}, skew={source(self.skew)}, scale=1).at(1)"

    def support(self) -> tuple[float, float]:
        one_sided = self.index < 1 and abs(self.skew) == 1
        return (0.0 if one_sided and self.skew > 0 else -math.inf), (
            0.0 if one_sided and self.skew < 0 else math.inf
        )

    def _tail_for(self, skew: float) -> Tail:
        if skew > -1:
            return Tail.regular(index=self.index)
        power = self.index / (self.index - 1)
        return Tail.weibull(power=power) if self.index > 1 else Tail.bounded(endpoint=0)

    @property
    def tail(self) -> Tail:
        return self._tail_for(self.skew)

    @property
    def _left_tail(self) -> Tail:
        return self._tail_for(-self.skew)

    def _angle(self, skew: float) -> float:
        return math.atan(skew * math.tan(math.pi * self.index / 2)) / self.index

    def _outward(self, x: Array, skew: float, density: bool) -> Array:
        """The tail or the density at x >= 0."""
        a, angle = self.index, self._angle(skew)
        span = angle + math.pi / 2
        gap = max(math.pi - a * (angle + math.pi / 2), 0) * (skew > -1)
        if span < 1e-12:
            return np.zeros_like(x)
        # The integrand is a spike beside 0, where the law itself is flat.
        near = np.maximum(x, 1e-6 if abs(skew) < 1 or a > 1 else 1e-200)

        def integrand(phi: Array, rows: np.ndarray) -> Array:
            ratio = np.log(near[rows] * np.sin(phi)) - np.log(np.maximum(np.sin(gap + a * phi), 1e-300))
            log_g = (math.log(math.cos(a * angle)) + a * ratio) / (a - 1) - np.log(np.sin(phi))
            g = np.exp(np.minimum(log_g + np.log(np.maximum(np.sin(gap + (a - 1) * phi), 1e-300)), 700))
            return g * np.exp(-g) if density else np.exp(-g) if a > 1 else -np.expm1(-g)

        peak = np.minimum(np.maximum(near, 1) ** -a, 1)[:, None] * 2.0 ** np.arange(-40, 44, 2)
        ends = np.r_[np.linspace(0, 1, 17), 1 - 4.0 ** -np.arange(3, 14)] * span
        edges = np.clip(np.c_[peak, np.tile(ends, (len(x), 1))], 1e-305, span * (1 - 1e-15))
        value = integrate(integrand, edges, 1e-9) / math.pi
        if density:
            return value * a / abs(a - 1) / near
        return np.where(x < near, span / math.pi + (value - span / math.pi) * x / near, value)

    def _compute(self, kind: str, x: Array) -> Array:
        result = np.empty_like(x)
        for side, sign, outward in (x >= 0, 1, "sf"), (x < 0, -1, "cdf"):
            value = self._outward(
                np.minimum(sign * x[side], 1e290 ** (1 / max(self.index, 1))), sign * self.skew, kind == "pdf"
            )
            result[side] = value if kind in ("pdf", outward) else 1 - value
        return result

    def _moment(self, order: float) -> float:
        return 0.0 if order == 1 else super()._moment(order)

    def _mgf(self, s: Array) -> Array:
        return np.exp(-(abs(s) ** self.index) / math.cos(math.pi * self.index / 2))

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        # Chambers, Mallows and Stuck.
        a, angle = self.index, self._angle(self.skew)
        v = rng.uniform(-math.pi / 2, math.pi / 2, size)
        w = rng.standard_exponential(size)
        turned = a * (v + angle)
        return (
            np.sin(turned)
            / (math.cos(a * angle) * np.cos(v)) ** (1 / a)
            * (np.cos(v - turned) / w) ** (1 / a - 1)
        )
