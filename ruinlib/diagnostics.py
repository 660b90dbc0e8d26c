"""How large a capital must be before an asymptotic formula can be trusted."""

import math

import numpy as np

from ruinlib.errors import Array, positive
from ruinlib.models.base import Model

_POINTS_PER_DECADE = 8


def onset(
    model: Model,
    horizon: float = math.inf,
    *,
    tolerance: float = 0.05,
    form: str | None = None,
    down_to: float = 1e-100,
    up_to: float | None = None,
) -> float:
    """The least x from which ``solve / asymptotic`` stays within `tolerance` of 1.

    A ratio can reach 1 and leave again, so it is followed until the probability falls below `down_to`, or
    x passes `up_to` (by default 1e12 typical claims). If it has not settled by then, the result is ``inf``.

    Examples
    --------
    >>> model = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=1.25)
    >>> round(rl.onset(model))
    995
    """
    tolerance = positive("tolerance", tolerance)
    down_to = positive("down_to", down_to)
    scale = model.typical_size
    decades = math.log10((1e12 * scale if up_to is None else positive("up_to", up_to)) / scale)
    count = int((max(decades, -1) + 2) * _POINTS_PER_DECADE) + 1
    x = scale * np.r_[0, np.logspace(min(-2, decades - 1), decades, count)]
    formula = model.asymptotic(x, horizon, form).value
    x = x[: max(np.flatnonzero(formula >= down_to).max(initial=0) + 2, 3)]

    def excess(levels: Array) -> Array:
        solved = model.solve(levels, horizon).value
        formula = model.asymptotic(levels, horizon, form).value
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(
                np.maximum(solved, formula) > 1e-280, abs(solved / formula - 1) - tolerance, np.nan
            )

    excesses = excess(x)
    x, excesses = x[~np.isnan(excesses)], excesses[~np.isnan(excesses)]
    if not len(x) or excesses[-1] > 0:
        return math.inf
    if (excesses <= 0).all():
        return 0.0
    last = np.flatnonzero(excesses > 0)[-1]
    fine = np.linspace(x[last], x[last + 1], 33)
    excesses = np.minimum(np.r_[excesses[last], excess(fine[1:-1]), excesses[last + 1]], 1e300)
    last = np.flatnonzero(excesses > 0)[-1]
    return float(np.interp(0, excesses[[last + 1, last]], fine[[last + 1, last]]))
