"""Formulas for ultimate ruin in the classical model that use the moments of a ladder height."""

import math

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array, AssumptionError


def second_order(claims: Distribution, loading: float, x: Array, horizon: float) -> tuple[Array, str]:
    tail = claims.tail
    if horizon < math.inf or "S*" not in tail or (tail.index <= 2 + tail.swing and "R" not in tail):
        raise AssumptionError(
            "the second-order formula is for ultimate ruin, with claims in S* that have a variance or vary"
            f" regularly; these are {tail}: use solve"
        )
    heights, levels = claims.equilibrium(), np.maximum(x, 0)
    if tail.index < 2:
        power = tail.index - 1
        second = -(special.gamma(1 - power) ** 2) * special.rgamma(1 - 2 * power) * heights.sf(levels) ** 2
    else:
        mean = heights.mean() if tail.index > 2 else [heights.capped(u).mean() for u in levels]
        second = 2 * np.asarray(mean) * claims.sf(levels) / claims.mean()
    return heights.sf(levels) / loading + second / loading**2, "second-order subexponential formula"


def beekman_bowers(loss_ratio: float, moments: list[float], x: Array) -> Array:
    """`moments` are the first three of a claim."""
    height, square = moments[1] / (2 * moments[0]), moments[2] / (3 * moments[0])
    mean = height / (1 - loss_ratio)
    variance = square / (1 - loss_ratio) + (2 * loss_ratio - 1) * mean**2
    return loss_ratio * special.gammaincc(mean**2 / variance, x * mean / variance)
