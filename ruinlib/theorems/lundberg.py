"""The exponent, the bounds and the choice of theorem, which the classical models share."""

import math
from collections.abc import Callable

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array, AssumptionError
from ruinlib.estimate import Estimate
from ruinlib.numerics.piecewise import tail_integral
from ruinlib.numerics.quadrature import subdivide
from ruinlib.numerics.roots import increasing_root
from ruinlib.processes.levy import LevyProcess

THEOREMS = {
    "cramer": "Cramér-Lundberg approximation",
    "subexponential": "Embrechts-Veraverbeke formula",
    "convolution-equivalent": "convolution-equivalent formula",
}


def cramer_root(cumulant: Callable[[float], float], jumps: Distribution) -> float | None:
    """The positive root of a cumulant that starts downward, and whose domain is that of the jumps."""
    if jumps.tail.heavy or jumps.support()[1] <= 0:
        return None
    return increasing_root(lambda s: float(cumulant(s)), 1 / jumps.typical_size, jumps.tail.abscissa)


def discount_root(loss: LevyProcess, discount: float, guess: float) -> float:
    """Φ(q), the largest root of cumulant(-s) = discount: the cost, per unit of money, of waiting to earn it."""
    if discount == 0 and loss.mean() <= 0:
        return 0.0
    return increasing_root(lambda s: float(loss.cumulant(-s)) - discount, guess) or 0.0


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
            f"the finite-horizon formula needs subexponential claims; these are {claims.tail}: use simulate"
        )
    return count * claims.sf(x), "one big claim within the horizon"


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
    """Lundberg's bounds, whose constants are the extremes over y >= 0 of 1 / E[exp(root (X - y)) | X > y]."""
    end = min(float(step.isf(1e-250)), step.support()[1])
    breaks = step.breaks[np.linspace(0, len(step.breaks) - 1, min(len(step.breaks), 2000)).astype(int)]
    marks = np.unique(
        np.clip(
            np.r_[0, end, step.isf(np.geomspace(1e-250, 0.1, 40)), step.isf([0.9, 0.7, 0.5, 0.3])], 0, end
        )
    )
    grid = np.union1d(subdivide(marks, 4), np.clip(np.r_[breaks, breaks * (1 - 1e-13)], 0, end))
    edges = np.unique(np.r_[0, step.measure.landmarks(), step.breaks].clip(0))
    if step.support()[1] == math.inf:
        edges = np.r_[edges, edges[-1] * 2.0 ** np.arange(1, 16)]
    area = tail_integral(lambda y: np.exp(step.logsf(y) + root * y), edges, floor=1e-13 * step.typical_size)

    def constants(y: Array) -> Array:
        weighted = np.exp(step.logsf(y) + root * y)
        return np.where(weighted > 0, weighted, 1) / np.where(weighted > 0, weighted + root * area(y), 1)

    grid = grid[step.sf(grid) > 0]
    found = []
    for pick in np.argmin, np.argmax:
        y = grid
        for _ in range(6):
            best = pick(values := constants(y))
            found.append(values[best])
            y = np.union1d(np.linspace(y[max(best - 1, 0)], y[min(best + 1, len(y) - 1)], 17), y[best])
    if step.tail.kind != "light":
        found.append(1 - root / step.tail.abscissa)  # the limit at the far end
    decay = np.exp(-root * x)
    lower, upper = min(found) * decay, max(found) * decay
    return Estimate(x=x, value=upper, lower=lower, upper=upper, method="two-sided Lundberg bounds")
