"""The theorems of Lundberg, Cramér, and Embrechts and Veraverbeke, for walks and Lévy processes."""

import math

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array, AssumptionError
from ruinlib.estimate import Estimate
from ruinlib.processes.levy import CompoundPoisson, JumpDiffusion, LevyProcess
from ruinlib.solvers.exponents import lundberg_constants
from ruinlib.solvers.walk import WalkEquation

THEOREMS = {
    "cramer": "Cramér-Lundberg approximation",
    "subexponential": "Embrechts-Veraverbeke formula",
    "convolution-equivalent": "convolution-equivalent formula",
}


def require_light(claims: Distribution) -> None:
    if claims.tail.heavy:
        raise AssumptionError(
            f"there is no adjustment coefficient: the claims are heavy-tailed ({claims.tail}), so"
            ' E exp(sX) is infinite for all s > 0. Use solve, asymptotic or simulate(method="conditioning")'
        )


def required(root: float | None, claims: Distribution) -> float:
    """The root, or an error that says why there is none."""
    require_light(claims)
    if root is None:
        raise AssumptionError(
            f"there is no adjustment coefficient: Lundberg's equation has no root up to s = {claims.tail.abscissa:g},"
            ' beyond which E exp(sX) is infinite. Use solve, asymptotic or simulate(method="conditioning")'
        )
    return root


def choose_form(form: str | None, root: float | None, claims: Distribution) -> str:
    """The theorem on ultimate ruin that fits, checked against the one asked for."""
    tail = claims.tail
    fitting = "cramer" if root else "subexponential" if "S" in tail else None
    if fitting is None and "S(γ)" in tail:
        fitting = "convolution-equivalent"
    if fitting is None:
        raise AssumptionError(
            f"no theorem applies without an adjustment coefficient to a tail that is {tail}: use solve"
        )
    if form not in (None, fitting):
        raise AssumptionError(
            f"the {THEOREMS[str(form)]} does not hold for these claims ({tail}): use form={fitting!r}"
        )
    return fitting


def one_big_claim(claims: Distribution, count: float, x: Array, form: str | None) -> tuple[Array, str]:
    """The formula for a finite horizon, in which `count` claims are expected."""
    if "S" not in claims.tail or form not in (None, "subexponential"):
        raise AssumptionError(
            f"the finite-horizon formula needs subexponential claims; these are {claims.tail}: use solve"
        )
    return count * claims.sf(x), "one big claim within the horizon"


def mixed_rate_ruin(
    rate: Distribution, claims: Distribution, fair: float, x: Array, horizon: float
) -> tuple[Array, str]:
    """With a Poisson rate that is drawn once. Above the `fair` one, there is no profit."""
    if horizon < math.inf:
        if not rate.tail.known or rate.tail.heavy:
            raise AssumptionError(
                f"the formula needs a rate with a light tail; this is {rate.tail}: use solve"
            )
        return one_big_claim(claims, rate.mean() * horizon, x, None)
    if floor := float(rate.sf(fair)):
        return np.full_like(x, floor), "the chance of a rate that leaves no profit"
    if "S*" not in claims.tail or rate.support()[1] >= fair:
        raise AssumptionError(
            "the formula needs claims in S*, and rates that stay clear of the one that leaves no profit: use solve"
        )
    odds = rate.expect(lambda at: at / (fair - at))
    return odds * claims.equilibrium().sf(x), "Embrechts-Veraverbeke formula, averaged over the rate"


def mgf_slope(law: Distribution, s: float) -> float:
    """E X exp(sX), at an s inside the domain of the moment generating function."""
    if s >= law.tail.abscissa * (1 - 1e-12):
        raise AssumptionError(
            "the adjustment coefficient lies at the edge of the claims' exponential moments: use solve"
        )
    total = 0.0
    for sign, part in (1, law.measure.between(0, math.inf)), (-1, law.measure.between(-math.inf, 0)):
        with np.errstate(divide="ignore"):
            total += sign * part.integrate(lambda y, _: np.log(abs(y)) + s * y, np.zeros((1, 0)), log=True)[0]
    return total


def bounds(step: Distribution, root: float, x: Array) -> Estimate:
    lower, upper = (constant * np.exp(-root * x) for constant in lundberg_constants(step, root))
    return Estimate(x=x, value=upper, lower=lower, upper=upper, method="two-sided Lundberg bounds")


def compound_poisson_ruin(
    loss: CompoundPoisson, root: float | None, x: Array, form: str | None
) -> tuple[Array, str]:
    claims, premium, form = loss.jumps, -loss.drift, choose_form(form, root, loss.jumps)
    ratio, heights = loss.rate * claims.mean() / premium, claims.equilibrium()
    if root:
        slope = loss.rate * mgf_slope(claims, root) - premium
        return premium * (1 - ratio) / slope * np.exp(-root * x), THEOREMS[form]
    # For heavy tails the exponential moment is taken at 0.
    weight = ratio * (heights.mgf(claims.tail.abscissa) if form == "convolution-equivalent" else 1)
    return ratio * (1 - ratio) / (1 - weight) ** 2 * heights.sf(x), THEOREMS[form]


def one_sided_ruin(
    loss: LevyProcess, simple: JumpDiffusion, root: float | None, x: Array, form: str | None
) -> tuple[Array, str]:
    """For a loss whose jumps all go up. With subexponential ones it may also jump down."""
    jumps, profit, form = simple.jumps, -loss.mean(), choose_form(form, root, simple.jumps)
    if form == "subexponential":
        return simple.rate * jumps.stop_loss(x) / profit, THEOREMS[form]
    if not root:
        rate = jumps.tail.abscissa
        return profit * rate / loss.cumulant(rate) ** 2 * simple.rate * jumps.sf(x), THEOREMS[form]
    fine = loss.simplified(1e-6)
    slope = fine.drift + fine.variance * root + (fine.rate * mgf_slope(fine.jumps, root) if fine.rate else 0)
    return profit / slope * np.exp(-root * x), THEOREMS[form]


def cramer_constant(walk: WalkEquation, root: float) -> float:
    if walk.span:
        raise AssumptionError(
            "steps on a lattice have no Cramér constant, as the ratio oscillates: use lundberg_bounds"
        )
    return walk.shortfall(root) / (root * mgf_slope(walk.step, root))


def walk_maximum(walk: WalkEquation, claims: Distribution, x: Array, form: str | None) -> tuple[Array, str]:
    """For a walk that drifts down. Its large steps are about as likely as large `claims`."""
    step, form = walk.step, choose_form(form, walk.root, walk.step)
    if walk.root:
        return cramer_constant(walk, walk.root) * np.exp(-walk.root * x), THEOREMS[form]
    if form == "subexponential":
        if walk.period.drift == -math.inf:
            raise AssumptionError("the heavy-tailed formula needs steps with a finite mean: use solve")
        return claims.stop_loss(x) / -walk.period.drift, THEOREMS[form]
    rate = step.tail.abscissa
    return walk.shortfall(rate) / (1 - step.mgf(rate)) ** 2 * step.sf(x), THEOREMS[form]
