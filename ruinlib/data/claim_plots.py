"""Pictures that show what kind of tail a set of claims has."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.data.fitting import hill, observed
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.plots import axes_or_new


def _ranks(least: int, most: int) -> np.ndarray:
    """Every rank among the largest claims, and fewer further down."""
    return np.unique(np.geomspace(least, most, 600).round().astype(int))


def mean_excess_plot(amounts: ArrayLike, *, ax: Any = None) -> Any:
    """Draw E[X - d | X > d] against d, and return the axes. It is flat for exponential claims, and linear for Pareto ones.

    Examples
    --------
    >>> rl.mean_excess_plot(rl.danish_fire()["amount"]).get_ylabel()
    'mean excess'
    """
    x, ax = np.sort(observed(amounts, 6))[::-1], axes_or_new(ax)
    levels = np.unique(x[_ranks(4, len(x) - 1)])
    levels = levels[levels < x[0]]
    above = np.searchsorted(-x, -levels)
    ax.plot(levels, np.cumsum(x)[above - 1] / above - levels, ".")
    ax.set(xlabel="threshold", ylabel="mean excess")
    return ax


def hill_plot(amounts: ArrayLike, *, ax: Any = None) -> Any:
    """Draw `hill` with its interval against the number of claims used, and return the axes.

    Examples
    --------
    >>> rl.hill_plot(rl.danish_fire()["amount"]).get_ylabel()
    'tail index'
    """
    x, ax = observed(amounts, 12), axes_or_new(ax)
    found = hill(x, _ranks(max(10, (x == x.max()).sum()), (x > 0).sum() - 1))
    ax.fill_between(
        found.x,
        found.lower,
        found.upper,
        color=ax.plot(found.x, found.value)[0].get_color(),
        alpha=0.2,
        linewidth=0,
    )
    ax.set(xscale="log", xlabel="number of largest claims $k$", ylabel="tail index")
    return ax


def quantile_plot(amounts: ArrayLike, law: Law, *, label: str | None = None, ax: Any = None) -> Any:
    """Draw the ordered claims against the quantiles of `law`, and return the axes. Above the line, the law is too light.

    Examples
    --------
    >>> rl.quantile_plot(rl.danish_fire()["amount"], rl.Pareto(shape=1.6, scale=1.5) + 1).get_ylabel()
    'observed claim'
    """
    x, ax = np.sort(observed(amounts))[::-1], axes_or_new(ax)
    ranks = _ranks(1, int((x > 0).sum()))
    ax.loglog(as_law("law", law).isf(ranks / (len(x) + 1)), x[ranks - 1], ".", label=label)
    ax.plot(x[ranks[[0, -1]] - 1], x[ranks[[0, -1]] - 1], color="0.3", linewidth=0.8)
    ax.set(xlabel="quantile of the law", ylabel="observed claim")
    if label:
        ax.legend()
    return ax
