"""What is left to an insurer that passes on part of each claim, and pays for it."""

import math
from collections.abc import Callable
from functools import cache, partial, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
from scipy import optimize

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.dependence import Sarmanov
from ruinlib.distributions.discrete import Constant, Discrete
from ruinlib.distributions.mixture import Mixture
from ruinlib.errors import AssumptionError, nonnegative, number, one_of, positive, within
from ruinlib.immutable import arguments_of, replaced
from ruinlib.models.base import Model
from ruinlib.processes.levy import CompoundPoisson, LevyProcess

Insurer = TypeVar("Insurer", bound=Model)


def _business(model: Insurer) -> tuple[Distribution, float, float, Callable[..., Insurer]]:
    """The claims, their mean number per unit of time, the premium, and what rebuilds the model from new ones."""
    given = arguments_of(model) if isinstance(model, Model) else {}
    if {"claims", "premium"} <= set(given) and {"rate", "waits"} & set(given):
        if isinstance(given.get("dependence"), Sarmanov):
            raise ValueError(
                "a Sarmanov dependence is tied to the gross claims: reinsure a model with a copula"
            )
        rate = 1 / given["waits"].mean() if "waits" in given else given["rate"]
        rate = rate.mean() if isinstance(rate, Distribution) else rate
        return given["claims"], rate, given["premium"], partial(replaced, model)
    parts = given["loss"].summands if isinstance(given.get("loss"), LevyProcess) else ()
    own = [part for part in parts if isinstance(part, CompoundPoisson)]
    if len(own) != 1 or own[0].jumps.support()[0] < 0 or own[0].drift >= 0:
        raise ValueError(
            f"model must have claims and a premium, or a loss with one such compound Poisson part, unlike {model!r:.80}"
        )

    def rebuilt(claims: Distribution, premium: float) -> Insurer:
        net = replaced(own[0], jumps=claims, drift=-premium)
        return replaced(model, loss=reduce(add, [net if part is own[0] else part for part in parts]))

    return own[0].jumps, own[0].rate, -own[0].drift, rebuilt


def _net_of(model: Insurer, kept: Distribution, ceded_mean: float, loading: float) -> Insurer:
    _, rate, premium, rebuilt = _business(model)
    if ceded_mean == math.inf:
        raise AssumptionError(
            "the ceded claims have an infinite mean, so the cover has no price: cap the claims first, or give a limit"
        )
    price = (1 + nonnegative("loading", loading)) * rate * ceded_mean
    if price >= premium:
        raise ValueError(f"the cover costs {price:g}, which leaves nothing of the premium {premium:g}")
    return rebuilt(claims=kept, premium=premium - price)


def quota_share(model: Insurer, *, retention: float, loading: float) -> Insurer:
    """Keep the share `retention` of each claim. The reinsurer charges 1 + `loading` times what it expects to pay.

    A claim X becomes aX, and the premium falls by (1 + loading) λ (1 - a) E X. Here λ is the long-run number of
    claims per unit of time. The `model` is any that has claims and a premium, and the result is of its kind.

    Examples
    --------
    >>> gross = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=1.5)
    >>> rl.quota_share(gross, retention=0.5, loading=0.5).premium
    0.75
    """
    share, claims = within("retention", positive("retention", retention), 0, 1), _business(model)[0]
    return _net_of(model, claims * share, (1 - share) * claims.mean() if share < 1 else 0, loading)


def excess_of_loss(model: Insurer, *, retention: float, loading: float, limit: float = math.inf) -> Insurer:
    """Pass on what each claim has above the `retention` d, but no more than the `limit` L: the layer "L xs d".

    A claim X becomes min(X, d) + (X - d - L)+. The premium falls by 1 + `loading` times what the reinsurer
    expects to pay. The `model` is any that has claims and a premium, and the result is of its kind.

    Examples
    --------
    >>> gross = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=1.5)
    >>> round(rl.excess_of_loss(gross, retention=9, loading=1).premium, 6)
    1.3
    >>> round(rl.excess_of_loss(gross, retention=9, limit=10, loading=1).premium, 6)
    1.4
    """
    claims = _business(model)[0]
    if not min(low := number("retention", retention), width := number("limit", limit)) > 0:
        raise ValueError(f"retention and limit must be positive, not {retention:g} and {limit:g}")
    if not claims.sf(low + width):
        return _net_of(
            model, claims.capped(low), float(claims.stop_loss(low)) if claims.sf(low) else 0, loading
        )
    return _net_of(model, _without_layer(claims, low, width), _in_layer(claims, low, width), loading)


def _in_layer(claims: Distribution, low: float, width: float) -> float:
    """The mean of what a claim has between low and low + width."""
    if width == math.inf:
        return float(claims.stop_loss(low))
    return claims.expect(lambda y: np.clip(y - low, 0, width), points=[low, low + width])


def _without_layer(claims: Distribution, low: float, width: float) -> Distribution:
    if not claims.measure.pieces:
        points, masses = claims.atoms
        return Discrete(np.maximum(np.minimum(points, low), points - width), masses)
    below, above = float(claims.cdf(low)), float(claims.sf(low + width))
    parts = [
        claims.between(high=low) if below else claims,
        Constant(low),
        claims.between(low=low + width) - width,
    ]
    return Mixture(parts, weights=[below, max(float(claims.sf(low)) - above, 0), above])


def best_retention(
    model: Model,
    *,
    cover: Callable[..., Any] | str,
    loading: float,
    criterion: str = "capital",
    probability: float = 0.005,
    horizon: float = math.inf,
    limit: float = math.inf,
) -> float:
    """The retention that needs the least capital.

    The `cover` is `quota_share` or `excess_of_loss`, or its name, and is priced at the `loading`. The capital is for
    the `probability` within the `horizon`. With ``criterion="adjustment"`` the retention gives the largest adjustment
    coefficient. If no cover is best, the answer is 1 for a quota share and infinite for excess of loss.
    It has about three digits. Within a short horizon it may well leave no expected profit: look at
    the `loading` of the reinsured model.

    Examples
    --------
    >>> gross = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), loading=0.2)
    >>> round(rl.best_retention(gross, cover=rl.quota_share, loading=0.3, criterion="adjustment"), 3)
    0.626
    """
    name = getattr(cover, "__name__", str(cover)).replace(" ", "_").replace("-", "_")
    one_of("cover", name, ["quota_share", "excess_of_loss"])
    one_of("criterion", criterion, ["capital", "adjustment"])
    if (shared := name == "quota_share") and limit != math.inf:
        raise ValueError("limit is for excess of loss: a quota share has none")
    if criterion == "adjustment" and not hasattr(model, "adjustment_coefficient"):
        raise ValueError(f'{type(model).__name__} has no adjustment coefficient: use criterion="capital"')
    buy = partial(quota_share if shared else partial(excess_of_loss, limit=limit), model, loading=loading)
    claims, least, refusals = (
        _business(model)[0],
        _least_retention(model, shared, loading, limit, horizon == math.inf or criterion == "adjustment"),
        [],
    )

    @cache
    def cost(retention: float) -> float:
        net: Any = buy(retention=retention)
        try:
            if criterion == "adjustment":
                return 1 / net.adjustment_coefficient()
            return float(net.capital(probability, horizon, rtol=1e-6))
        except AssumptionError as refusal:
            refusals.append(refusal)
            return math.inf

    top = 1.0 if shared else min(max(float(claims.isf(1e-6)), 30 * least), claims.support()[1])
    tried = least + (top - least) * np.geomspace(min(0.02 * least / (top - least), 0.02), 1, 10)
    # The cost falls and then rises, so the high retentions, which are dear to solve, may never be needed.
    k = 0
    while k + 1 < len(tried) and cost(tried[k + 1]) <= cost(tried[k]):
        k += 1
    if cost(tried[k]) == math.inf:
        raise AssumptionError(f"no retention will do: {refusals[-1]}")
    ends = np.r_[least + (tried[0] - least) / 100, tried, top][[k, k + 2]]
    with np.errstate(invalid="ignore"):
        found = optimize.minimize_scalar(
            cost, bounds=ends, method="bounded", options={"xatol": 1e-4 * ends[0]}
        ).x
    best = min(float(found), float(tried[k]), key=cost)
    return min(1.0 if shared else math.inf, best, key=cost) if best > 0.999 * top else best


def _least_retention(model: Model, shared: bool, loading: float, limit: float, for_ever: bool) -> float:
    """Below this the cover takes the whole premium, or `for_ever` the whole expected profit."""
    claims, rate, premium, _ = _business(model)
    if not (spare := premium / rate - (claims.mean() if for_ever else 0)) > 0:
        raise AssumptionError("there is no net profit, and reinsurance only lowers it: raise the premium")

    def margin(retention: float) -> float:
        ceded = (1 - retention) * claims.mean() if shared else _in_layer(claims, retention, limit)
        return (nonnegative("loading", loading) + (not for_ever)) * ceded - spare

    if claims.mean() == limit == math.inf:
        raise AssumptionError("the claims have an infinite mean, so the cover has no price: give a limit")
    if margin(0) > 1e-12 * spare:
        return float(optimize.brentq(margin, 0, 1 if shared else claims.typical_size * 1e15, maxiter=500))
    if limit == math.inf:
        raise AssumptionError(
            f"the cover's loading, {loading:g}, is not above the insurer's own: ceding everything would leave no risk"
        )
    return 1e-3 * claims.typical_size
