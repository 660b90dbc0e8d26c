"""Hao's theorems on ultimate ruin under a periodic tax."""

import math

import numpy as np
from scipy import optimize, special

from ruinlib.distributions.light import Exponential, Gamma
from ruinlib.errors import Array, AssumptionError
from ruinlib.numerics.quadrature import gauss
from ruinlib.processes.infinite_activity import GammaProcess
from ruinlib.solvers.period import Period
from ruinlib.solvers.seal import ruin_within
from ruinlib.solvers.tax_period import TaxPeriod


def _moment(taxed: TaxPeriod, rate: float, reinsurance: float) -> float:
    """E exp(rate * net loss), at another rate of reinsurance."""
    period = Period(law=taxed.law, up=1 - reinsurance, down=taxed.down)
    return float(
        period.law.measure.integrate(lambda z, _: rate * period.net(z), np.zeros((1, 1)), log=True)[0]
    )


def least_reinsurance(period: TaxPeriod) -> float:
    rate = period.sided.claims.tail.abscissa
    if "L(γ)" not in period.sided.claims.tail:
        raise AssumptionError(
            f"this needs claims with an exponential-like tail; these are {period.sided.claims.tail}"
        )
    if _moment(period, rate, 1e-3) < 1:
        return 0.0
    return float(
        optimize.brentq(lambda share: math.log(min(_moment(period, rate, share), 1e300)), 1e-3, 1, xtol=1e-8)
    )


def taxed_ruin(period: TaxPeriod, x: Array, form: str | None) -> tuple[Array, str]:
    claims, count, premium = period.sided.claims, period.sided.rate, period.sided.premium
    if "S*" in claims.tail and form is None:
        return count * claims.stop_loss(x) / -period.drift, "periodic tax, subexponential claims"
    if "L(γ)" not in claims.tail:
        raise AssumptionError(
            f"no theorem{' of this form' * bool(form)} applies to claims that are {claims.tail}: use solve"
        )
    rate, reinsurance = claims.tail.abscissa, 1 - period.up
    if reinsurance == 0 or (moment := _moment(period, rate, reinsurance)) >= 1:
        raise AssumptionError(
            f"the theorem needs E exp(s * net loss) < 1 a little beyond s = {rate:g}, which takes a reinsurance"
            f" rate above {least_reinsurance(period):.3f}. With {reinsurance:g}, use solve"
        )
    if form:
        return period.ruin(x) / (1 - moment), "periodic tax, from one period's ruin"
    if period.sided.creeps:
        raise AssumptionError(
            'with a Brownian part, the peak of a period has no formula: use form="one-period"'
        )
    if "S(γ)" in claims.tail:
        times, weights = (v.ravel() for v in gauss(np.array([0, 0.03, 0.3]), np.array([0.03, 0.3, 1]), 5))
        survival = 1 - np.array(
            [ruin_within(claims, count * t, premium * t, np.zeros(1))[0][0] for t in times]
        )
        growth = float(period.loss.cumulant(rate))
        peak = math.exp(growth) + rate * premium * weights @ (
            survival * (1 - times) * np.exp(growth * (1 - times))
        )
        return count * peak * claims.sf(x) / (1 - moment), "periodic tax, convolution-equivalent claims"
    if isinstance(period.loss, GammaProcess):
        one_period = Gamma(shape=period.loss.shape, rate=rate).pdf(x + premium) / rate
    elif isinstance(claims, Exponential):
        angles, weights = gauss(np.array(0.0), np.array(math.pi / 2), 64)
        scores = math.sqrt(2 * count) * np.cos(angles) - np.sqrt(2 * rate * (x[:, None] + premium))
        one_period = 2 * math.sqrt(count / math.pi) * special.ndtr(scores) @ weights
    else:
        one_period = period.law.sf(x)
    return one_period / (1 - moment), "periodic tax, exponential-like claims"
