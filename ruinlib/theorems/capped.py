"""Formulas for probabilities near 1 in 200: one big claim, and a light-tailed formula for the capped claims.

They are approximations, and not limits. Chapter 19 derives and measures them.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.light import Exponential
from ruinlib.errors import Array, AssumptionError
from ruinlib.numerics.quadrature import gauss
from ruinlib.numerics.roots import increasing_root
from ruinlib.processes.counting import over_arrivals
from ruinlib.processes.levy import JumpDiffusion
from ruinlib.solvers.levy import brownian_ruin

_LARGEST_EXPONENT = 600
_FADED = 40  # interest times time, after which no claim counts


class Capped:
    """The transform and the moments of a positive claim that is capped at `level`."""

    def __init__(self, claims: Distribution, level: float) -> None:
        edges = np.union1d(claims.tail_mesh(level)[::4], np.linspace(0, level, 129))
        edges = np.union1d(edges, claims.breaks[(claims.breaks > 0) & (claims.breaks < level)])
        self._y, weights = (column.ravel() for column in gauss(edges[:-1], edges[1:], 8))
        self._logs = np.log(weights) + claims.logsf(self._y)

    def _terms(self, s: float) -> Array:
        return np.exp(np.minimum(self._logs + s * self._y, _LARGEST_EXPONENT))

    def area(self, s: float) -> float:
        """(E exp(sX) - 1) / s, which at 0 is the mean."""
        return float(self._terms(s).sum())

    def moment(self, order: int, s: float = 0) -> float:
        """E X^order exp(sX)."""
        return float(self._terms(s) @ (order * self._y ** (order - 1) + s * self._y**order))


def poisson_rate(waits: Distribution) -> float:
    if not isinstance(waits, Exponential):
        raise AssumptionError("the capped formula needs Poisson arrivals here: use solve")
    return waits.rate


def _profit(premium: float, expected: float) -> float:
    if not 0 < premium - expected < math.inf:
        raise AssumptionError("the capped formula needs a premium above the expected claims: use solve")
    return premium - expected


def _at_each(x: Array, formula: Callable[[float], float], scale: float) -> Array:
    return np.array([formula(max(level, 1e-12 * scale)) if level >= 0 else 1.0 for level in x.tolist()])


def poisson_ruin(loss: JumpDiffusion, x: Array, horizon: float) -> tuple[Array, str]:
    claims, rate, premium, variance = loss.jumps, loss.rate, -loss.drift, loss.variance
    if claims.support()[0] < 0 or not rate:
        raise AssumptionError("the capped formula needs a loss that jumps, and only upward: use solve")
    profit = _profit(premium, rate * claims.mean())

    def formula(u: float) -> float:
        capped, saved = Capped(claims, u), rate * float(claims.stop_loss(u))
        gain = profit + saved
        later = rate * float(claims.stop_loss(u + gain * horizon)) if horizon < math.inf else 0
        big = (saved - later) / gain
        root = increasing_root(
            lambda s: rate * capped.area(s) + variance * s / 2 - premium, 1 / u, rtol=1e-12
        )
        if not root:
            return big
        speed = rate * capped.moment(1, root) + variance * root - premium
        in_time = brownian_ruin(np.array(u), -speed, rate * capped.moment(2, root) + variance, horizon)
        return big + (1 - big) * gain / speed * math.exp(-root * u) * float(in_time)

    return _at_each(x, formula, claims.typical_size), "one big claim, and Cramér's formula for capped claims"


def renewal_ruin(
    waits: Distribution, claims: Distribution, premium: float, x: Array, horizon: float
) -> tuple[Array, str]:
    """The claims may have either sign, so this covers a random walk."""
    if horizon < math.inf:
        rate = poisson_rate(waits)
        return poisson_ruin(JumpDiffusion(drift=-premium, rate=rate, jumps=claims), x, horizon)
    profit = _profit(premium * waits.mean(), claims.mean())
    falls = claims.capped(0) if claims.support()[0] < 0 else None

    def formula(u: float) -> float:
        capped, excess = Capped(claims, u), float(claims.stop_loss(u))
        big = excess / (profit + excess)

        def log_moment(s: float) -> float:
            own = math.log((falls.mgf(s) if falls else 1) + s * capped.area(s) + 1e-300)
            return (own + math.log(waits.mgf(-premium * s) + 1e-300)) / s

        if not (
            root := increasing_root(log_moment, 1 / u, _LARGEST_EXPONENT / min(u, claims.typical_size), 1e-12)
        ):
            return big
        # The constant of the Poisson insurer that has these claims and this root.
        constant = (capped.area(root) - capped.area(0)) / (capped.moment(1, root) - capped.area(root))
        return big + (1 - big) * constant * math.exp(-root * u)

    return _at_each(x, formula, claims.typical_size), "one big claim, and Cramér's formula for capped claims"


def _excess_and_interest(
    claims: Distribution, returns: JumpDiffusion, level: float
) -> tuple[float, float, float]:
    """The stop-loss premium, the mean of a claim above the level, and the interest that such claims feel."""
    tail, excess = float(claims.sf(level)), float(claims.stop_loss(level))
    if tail < 1e-300 or excess <= 0:
        return 0.0, level, returns.drift
    index = 1 + level * tail / excess
    return excess, level + excess / tail, returns.drift / (1 + index * returns.variance / (2 * returns.drift))


def _require_brownian(returns: JumpDiffusion) -> None:
    if returns.rate or returns.drift <= 0:
        raise AssumptionError("the capped formula needs Brownian returns that grow: use simulate")


def _pearson_areas(rate: Callable[[Array], Array], level: float) -> tuple[float, float]:
    """The areas under exp(-the integral of `rate`), from 0 on and from the level on."""
    steps = np.r_[0, 1.5 ** np.arange(-8.0, 400)]
    first, second = steps / rate(np.array(0.0)), level + steps / rate(np.array(level))
    edges = np.unique(np.r_[first[first < level], second])
    y, weights = gauss(edges[:-1], edges[1:], 8)
    inner, shares = gauss(np.broadcast_to(edges[:-1, None], y.shape), y, 8)
    logs = np.r_[0, np.cumsum((rate(y) * weights).sum(axis=1))[:-1]][:, None] + (rate(inner) * shares).sum(
        axis=2
    )
    areas = (np.exp(-logs) * weights).sum(axis=1)
    return float(areas.sum()), float(areas[edges[:-1] >= level].sum())


def invested_ruin(
    rate: float, claims: Distribution, premium: float, returns: JumpDiffusion, x: Array, horizon: float
) -> tuple[Array, str]:
    """`returns` is the log value of the portfolio."""
    _require_brownian(returns)
    profit, half = _profit(premium, rate * claims.mean()), returns.variance / 2
    growth = returns.drift + half
    if horizon < math.inf and returns.drift <= returns.variance:
        raise AssumptionError(
            "within a horizon, the capped formula needs a critical exponent above 2: use solve"
        )

    def big_claims(level: float) -> float:
        excess, size, interest = _excess_and_interest(claims, returns, level)
        return math.log1p(rate * excess / (profit + interest * size))

    def formula(u: float) -> float:
        (excess, _, interest), capped = _excess_and_interest(claims, returns, u), Capped(claims, u)
        gain, spread = profit + rate * excess, rate * capped.moment(2) / 2
        size = capped.moment(3) / (3 * capped.moment(2))
        base = spread + size * gain
        slope = size * max(growth - half * u * (gain + growth * u) / (base + half * u**2), 0)
        whole, beyond = _pearson_areas(
            lambda y: (gain + slope + growth * y) / (base + slope * y + half * y**2), u
        )
        small, expected = beyond / (whole + size * base / spread), big_claims(u)
        if horizon < math.inf:
            pace, share = gain + growth * u / 2, spread / (base + size * growth * u / 2)
            small *= float(brownian_ruin(np.array(u), -pace / share, 2 * spread / share**3, horizon))
            later = u + (interest * u + gain) * horizon * special.exprel(min(interest * horizon, 300))
            expected = max(expected - big_claims(later), 0)
        return -math.expm1(-expected) + math.exp(-expected) * small

    return _at_each(x, formula, claims.typical_size), "one big claim, and a Pearson curve for capped claims"


def _above_mean(x: Array, mean: float) -> list[float]:
    if not math.isfinite(mean) or (x <= mean).any():
        raise AssumptionError(
            f"the capped formula is for levels above the mean, which is {mean:g}: use solve"
        )
    return (x - mean).tolist()


def net_loss_tail(
    rate: float, claims: Distribution, premium: float, returns: JumpDiffusion, x: Array, horizon: float
) -> tuple[Array, str]:
    _require_brownian(returns)
    if (
        horizon < math.inf
        or "R" not in claims.tail
        or 2 * returns.drift <= max(claims.tail.index, 1) * returns.variance
    ):
        raise AssumptionError(
            "for the net loss the formula needs an infinite horizon, and regularly varying claims that are more"
            " dangerous than the investment: use solve"
        )
    mean = (rate * claims.mean() - premium) / (returns.drift - returns.variance / 2)
    index = claims.tail.index
    count = rate / (index * (returns.drift - index * returns.variance / 2))
    return count * claims.sf(_above_mean(x, mean)), "one big claim, shifted by the mean"


def fund_tail(
    waits: Distribution, claims: Distribution, interest: float, x: Array, horizon: float
) -> tuple[Array, str]:
    rate, end = poisson_rate(waits), min(horizon, _FADED / interest if interest else math.inf)
    if end == math.inf:
        raise AssumptionError("without interest the claims add up to infinity: use a finite horizon")
    counts = [rate * end * special.exprel(-order * interest * end) for order in (1, 2, 3)]

    def formula(y: float) -> float:
        big = over_arrivals(waits, end, lambda t: claims.sf(y * np.exp(interest * t))[:, None])[0]
        capped = Capped(claims, y)
        variance, third = (counts[k - 1] * (capped.moment(k) - y**k * float(claims.sf(y))) for k in (2, 3))
        if claims.cdf(y) == claims.cdf(0) or min(variance, third) <= 0:
            return -math.expm1(-big)
        shape = 4 * variance**3 / third**2
        return -math.expm1(-big) + math.exp(-big) * special.gammaincc(shape, shape + 2 * y * variance / third)

    excesses = _above_mean(x, counts[0] * claims.mean())
    values = [formula(y) if horizon else 0.0 for y in excesses]
    return np.array(values), "one big claim above the mean, and a gamma law for the others"
