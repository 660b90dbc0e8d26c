"""What is left to an insurer that passes on part of each claim, and pays for it."""

import math

from ruinlib.distributions.base import Distribution
from ruinlib.errors import AssumptionError, nonnegative, positive, within
from ruinlib.models.cramer_lundberg import CramerLundberg


def _net_of(model: CramerLundberg, kept: Distribution, ceded_mean: float, loading: float) -> CramerLundberg:
    if ceded_mean == math.inf:
        raise AssumptionError(
            "the ceded claims have an infinite mean, so the cover has no price: cap the claims first"
        )
    price = (1 + nonnegative("loading", loading)) * model.rate * ceded_mean
    if price >= model.premium:
        raise ValueError(f"the cover costs {price:g}, which leaves nothing of the premium {model.premium:g}")
    return CramerLundberg(rate=model.rate, claims=kept, premium=model.premium - price)


def quota_share(model: CramerLundberg, *, retention: float, loading: float) -> CramerLundberg:
    """Keep the share `retention` of each claim. The reinsurer charges 1 + `loading` times what it expects to pay.

    A claim X becomes aX, and the premium falls by (1 + loading) λ (1 - a) E X.

    Examples
    --------
    >>> gross = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=1.5)
    >>> rl.quota_share(gross, retention=0.5, loading=0.5).premium
    0.75
    """
    share = within("retention", positive("retention", retention), 0, 1)
    return _net_of(
        model, model.claims * share, (1 - share) * model.claims.mean() if share < 1 else 0, loading
    )


def excess_of_loss(model: CramerLundberg, *, retention: float, loading: float) -> CramerLundberg:
    """Keep each claim up to the amount `retention`. The reinsurer charges 1 + `loading` times what it expects to pay.

    A claim X becomes min(X, d), and the premium falls by (1 + loading) λ E (X - d)+.

    Examples
    --------
    >>> gross = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=1.5)
    >>> round(rl.excess_of_loss(gross, retention=9, loading=1).premium, 6)
    1.3
    """
    limit = positive("retention", retention)
    return _net_of(model, model.claims.capped(limit), float(model.claims.stop_loss(limit)), loading)
