"""Hao's theorems on ultimate ruin under a periodic tax."""

import math

import numpy as np
from scipy import optimize, special

from ruinlib.distributions.compound import RoughCompound
from ruinlib.distributions.light import Exponential, Gamma
from ruinlib.errors import Array, AssumptionError
from ruinlib.numerics.quadrature import gauss
from ruinlib.processes.infinite_activity import GammaProcess
from ruinlib.solvers.levy import LevyEquation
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


def _record_speed(period: TaxPeriod, time: float) -> float:
    """How fast the mean of the record profit rises. By Kendall's identity, the mean positive profit over the time."""
    sided = period.sided
    count, income = sided.rate * time, sided.premium * time
    if not sided.creeps:
        return sided.premium * (1 - float(ruin_within(sided.claims, count, income, np.zeros(1))[0][0]))
    # The profit is positive by the area under P(claims <= y) P(income + noise > y).
    spread = math.sqrt(period.loss.simplified(1e-3).variance * time)
    edges = (income + 8 * spread) * np.r_[0, np.geomspace(1e-4, 1 / 16, 6), np.arange(2, 17) / 16]
    y, weights = (column.ravel() for column in gauss(edges[:-1], edges[1:], 6))
    below = 1 - RoughCompound(count=count, jumps=sided.claims, least=1e-8).sf(y)
    return float(weights @ (below * special.ndtr((income - y) / spread))) / time


def _peak_constant(period: TaxPeriod, rate: float) -> float:
    """The limit of the peak's tail over the jumps'. The integral is in the root of the time that is left."""
    roots, weights = (column.ravel() for column in gauss(np.array([0, 0.4]), np.array([0.4, 1]), 6))
    times, growth = 1 - roots**2, float(period.loss.cumulant(rate))
    speeds = np.array([_record_speed(period, root**2) for root in roots])
    return math.exp(growth) + rate * float((2 * roots * weights * speeds) @ (times * np.exp(growth * times)))


def _ruin_in_one_period(period: TaxPeriod, x: Array) -> Array:
    if not period.sided.creeps:
        return period.ruin(x)
    # The period's own table of a creeping peak is only extrapolated far out.
    levels, back = np.unique(np.maximum(x, 0), return_inverse=True)
    return LevyEquation(period.loss).ruin(levels, 1)[0][back]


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
        return _ruin_in_one_period(period, x) / (1 - moment), "periodic tax, from one period's ruin"
    if "S(γ)" in claims.tail:
        peak = count * _peak_constant(period, rate) * claims.sf(x)
        return peak / (1 - moment), "periodic tax, convolution-equivalent claims"
    if isinstance(period.loss, GammaProcess):
        one_period = Gamma(shape=period.loss.shape, rate=rate).pdf(x + premium) / rate
    elif isinstance(claims, Exponential) and not period.sided.creeps:
        angles, weights = gauss(np.array(0.0), np.array(math.pi / 2), 64)
        scores = math.sqrt(2 * count) * np.cos(angles) - np.sqrt(2 * rate * (x[:, None] + premium))
        one_period = 2 * math.sqrt(count / math.pi) * special.ndtr(scores) @ weights
    else:
        one_period = period.law.sf(x)
    return one_period / (1 - moment), "periodic tax, exponential-like claims"
