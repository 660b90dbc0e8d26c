"""Ruin under a random return: whether the claims or the investment are the danger."""

import math
from collections.abc import Callable

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array, AssumptionError, NoSolverError
from ruinlib.estimate import Estimate
from ruinlib.numerics.quadrature import gauss
from ruinlib.processes.counting import over_arrivals
from ruinlib.processes.levy import LevyProcess


def dangerous_claims(
    waits: Distribution,
    claims: Distribution,
    returns: LevyProcess,
    x: Array,
    horizon: float,
    form: str | None,
) -> tuple[Array, str]:
    tail = claims.tail
    if ("R" if form == "regular" else "ERV") not in tail:
        raise AssumptionError(
            f"the theorem needs regularly varying claims; these are {tail}: use solve or simulate"
        )
    lower, upper = tail.matuszewska
    if math.isinf(returns.cumulant(-upper * (1 + 1e-6))):
        raise AssumptionError(
            f"the theorem needs discount factors with a moment above the order {upper:g}: use simulate"
        )
    growth = float(max(returns.cumulant(-lower), returns.cumulant(-upper)))
    if horizon == math.inf and growth >= 0:
        raise AssumptionError(
            f"for ever, the theorem needs claims whose indices, {lower:g} to {upper:g}, lie between 0 and the"
            f" critical exponent, {returns.critical_exponent():.4g}: use solve or simulate"
        )
    if horizon and (form == "integral" or "R" not in tail):
        end = min(horizon, -25 / growth) if growth < 0 else horizon
        return _integral(waits, claims, returns, x, end), "one big claim, randomly discounted"
    if horizon == math.inf:
        moment = float(waits.mgf(growth))
        return moment / (1 - moment) * claims.sf(x), "dangerous claims"
    constant = over_arrivals(waits, horizon, lambda t: np.exp(growth * t)[:, None])[0] if horizon else 0
    return constant * claims.sf(x), "dangerous claims, within the horizon"


def _integral(
    waits: Distribution, claims: Distribution, returns: LevyProcess, x: Array, horizon: float
) -> Array:
    """The integral of P(X exp(-J_t) > x) against the renewal function, interpolated in the root of t."""
    nodes = 13 if "R" in claims.tail else 49  # a tail that swings makes the integrand swing
    roots = (1 - np.cos(np.linspace(0, np.pi, nodes))) / 2
    logs = [np.log(_discounted_claim(claims, returns, x, horizon * root**2) + 1e-300) for root in roots]
    series = np.polynomial.chebyshev.chebfit(2 * roots - 1, np.array(logs), len(roots) - 1)
    return over_arrivals(
        waits,
        horizon,
        lambda t: np.exp(np.polynomial.chebyshev.chebval(2 * np.sqrt(t / horizon) - 1, series)).T,
    )


def _discounted_claim(claims: Distribution, returns: LevyProcess, x: Array, t: float) -> Array:
    if not (simple := returns.simplified(0.1)).rate:
        scores, weights = gauss(np.arange(-12.0, 12), np.arange(-11.0, 13), 6)
        moves = simple.drift * t + math.sqrt(simple.variance * t) * scores.ravel()
        chances = (weights * np.exp(-(scores**2) / 2)).ravel() / math.sqrt(2 * math.pi)
        return claims.sf(x[:, None] * np.exp(np.minimum(moves, 300))) @ chances
    # With jumps, draw the returns, and take out their noise in the one moment that is known.
    rng, index = np.random.default_rng(0), claims.tail.index
    factors = np.exp(
        np.clip(sum(returns.increments(np.full(20_000, t / 16), rng) for _ in range(16)), -300, 300)
    )
    return (
        claims.sf(x[:, None] * factors).mean(axis=1)
        * math.exp(t * returns.cumulant(-index))
        / np.mean(factors**-index)
    )


def dangerous_investment(
    critical: float, index: float, bulk: float, solve: Callable[[Array], Estimate], x: Array, form: str | None
) -> tuple[Array, str]:
    """The constant has no closed form. It is read from what `solve` gives far out, less the leading correction."""
    advice = "Leave out the form, or use solve" if form else "Its constant has no formula here: use simulate"
    refusal = AssumptionError(
        f"the investment is dangerous: its critical exponent, {critical:.4g}, is not above the claims' index,"
        f" {index:g}, so the formula for dangerous claims does not hold. {advice}"
    )
    if form or index - critical < 0.05:
        raise refusal
    far = bulk * 10 ** min(8, 100 / critical) * np.array([1, 10])
    try:
        near_value, far_value = solve(far).value * far**critical
    except NoSolverError:
        raise refusal from None
    constant = far_value + (far_value - near_value) / (10 ** min(index - critical, 1) - 1)
    return constant * np.maximum(
        x, 0
    ) ** -critical, "dangerous investment: a power law at the critical exponent"
