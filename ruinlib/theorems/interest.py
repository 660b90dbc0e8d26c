"""Discounted claims under a constant interest: one big claim, and absolute ruin."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from ruinlib.distributions.joint import Joint
from ruinlib.errors import Array, AssumptionError
from ruinlib.numerics.quadrature import gauss
from ruinlib.processes.counting import over_arrivals

_NODES = 40


def one_big_discounted_claim(
    joint: Joint, interest: float, x: Array, horizon: float, discount: float = 0
) -> tuple[Array, str]:
    """The integral of exp(-discount t) P(X > x exp(interest t)) against the renewal function."""
    claims, waits = joint.first, joint.second
    if ("S" if horizon < math.inf else "A") not in claims.tail:
        raise AssumptionError(
            f"the theorem needs subexponential claims; these are {claims.tail}: use solve or simulate"
        )
    values, first = np.zeros_like(x), waits.support()[0]
    for k, level in enumerate(np.maximum(x, 0)):
        # Later claims are discounted out of all importance.
        negligible = float(claims.isf(max(1e-11 * claims.sf(level * math.exp(interest * first)), 1e-305)))
        end = math.log(max(negligible / level, 1)) / interest if level and interest else math.inf
        end = min(horizon, max(end, first) * (1 + 1e-9), 40 / discount if discount else math.inf)

        def worth(t: Array, level: float = level) -> Array:
            return (np.exp(-discount * t) * claims.sf(level * np.exp(np.minimum(interest * t, 700))))[:, None]

        values[k] = math.inf if end == math.inf else over_arrivals(waits, end, worth)[0] if end else 0
    return values, "one big discounted claim"


def _claim_moments(joint: Joint, s: Array) -> Array:
    """E exp(sX) for each component. What differs from the plain law is light, and quick to integrate."""
    top = joint.top_weights
    cuts = np.zeros((1, 0))
    limits = np.array([[-math.inf, float(joint.first.isf(1e-14))]])
    rest = sum(
        np.exp(np.outer(s, x)) @ (weights.reshape(-1, 1) * (joint.weights(x.ravel()) - top))
        for _, x, weights in joint.first.measure.rules(cuts, limits, np.zeros(1))
    )
    return np.outer(joint.first.mgf(s), top) + rest


def _exponential_moment(joint: Joint, interest: float, rate: float) -> float:
    """E exp(rate * D(inf)). As h(s), it solves h(s) = E[exp(sXY) h(sY)]; Newton's method finds its log."""
    # In the root of the distance to `rate`, the moments are smooth up to the end.
    roots = (1 - np.cos(np.linspace(0, np.pi, _NODES))) / 2
    s = rate * (1 - roots**2)
    to_series = np.linalg.inv(chebyshev.chebvander(2 * roots - 1, _NODES - 1))
    cuts = joint.second.support()[0] + joint.second.typical_size * 4.0 ** np.arange(-10, 3)[None]
    rules = list(joint.second.measure.rules(cuts, np.array([[-math.inf, math.inf]]), np.array([1e-16])))
    waits, weights = (np.concatenate([rule[k].ravel() for rule in rules]) for k in (1, 2))
    later = np.sqrt(1 - np.outer(1 - roots**2, np.exp(-interest * waits)))
    reading = chebyshev.chebvander(2 * later - 1, _NODES - 1) @ to_series
    moments = _claim_moments(joint, s)
    weighted = weights * np.einsum("swk,wk->sw", reading @ moments, joint.shares(waits))
    v, w = gauss(np.zeros_like(s), s, 30)
    logs = ((joint.first.mgf(v) - 1) / np.maximum(v, 1e-300) * w).sum(axis=1) / (
        1 - joint.second.mgf(-interest)
    )
    for _ in range(60):
        terms = weighted * np.exp(reading @ logs - logs[:, None])
        slope = np.einsum("sw,swn->sn", terms / terms.sum(axis=1, keepdims=True), reading) - np.eye(_NODES)
        step = np.linalg.solve(slope[:-1, :-1], -np.log(terms.sum(axis=1))[:-1])
        logs[:-1] += step
        if abs(step).max() < 1e-8:
            return math.exp(min(logs[0], 700))
    raise AssumptionError("the exponential moment of the discounted claims did not converge: use solve")


def absolute_ruin(
    joint: Joint, interest: float, floor: float, x: Array, horizon: float, form: str | None
) -> tuple[Array, str]:
    tail = joint.first.tail
    if horizon < math.inf or "R" in tail or ("ERV" in tail and joint.size == 1):
        if joint.size > 1 and horizon < math.inf:
            raise AssumptionError("with dependence the theorems are for the infinite horizon: use solve")
        if joint.size == 1:
            return one_big_discounted_claim(joint, interest, x - floor, horizon)
        power = interest * tail.index
        first = joint.second.expect(lambda wait: joint.top_weight(wait) * np.exp(-power * wait))
        constant = first / (1 - joint.second.mgf(-power))
        return constant * joint.first.sf(x - floor), "one big discounted claim"
    if "rapid" not in tail or "OS" not in tail:
        raise AssumptionError(
            f"the theorem needs rapidly varying claims in S or S(γ); these are {tail}: use solve"
        )
    rate, levels, shift = tail.abscissa, np.maximum(x - floor, 0), 1.0
    if form == "shifted":
        levels = np.maximum(x, 0)
        shift = math.exp(rate * floor * math.exp(interest * joint.second.support()[0]))

    def first_claim(wait: Array, rows: np.ndarray) -> Array:
        return joint.top_weight(wait) * joint.first.sf(
            levels[rows] * np.exp(np.minimum(interest * wait, 300))
        )

    cuts = joint.second.support()[0] + 4.0 ** np.arange(-9, 2) / interest
    value = shift * joint.second.measure.integrate(first_claim, np.tile(cuts, (len(x), 1)))
    return (
        _exponential_moment(joint, interest, rate) if rate else 1
    ) * value, "the first claim, helped by the rest"
