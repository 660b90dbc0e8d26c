"""From observed claims to a law, and the uncertainty that this brings."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.discrete import Empirical
from ruinlib.distributions.heavy import Burr, Lognormal, Pareto, Weibull
from ruinlib.distributions.light import Exponential, Gamma, InverseGaussian
from ruinlib.distributions.mixture import Spliced
from ruinlib.distributions.reported import reported
from ruinlib.errors import Array, finite_floats, floats, nonnegative, whole
from ruinlib.estimate import Estimate

# Each family's parameters, from free coordinates z and a unit of money in which z = 0 is a fair start.
_FAMILIES: dict[Any, tuple[int, Callable[[Array, float], dict[str, float]]]] = {
    Exponential: (1, lambda z, unit: {"rate": math.exp(z[0]) / unit}),
    Gamma: (2, lambda z, unit: {"shape": math.exp(z[0]), "rate": math.exp(z[1]) / unit}),
    InverseGaussian: (2, lambda z, unit: {"mean": math.exp(z[0]) * unit, "shape": math.exp(z[1]) * unit}),
    Lognormal: (2, lambda z, unit: {"mu": 10 * z[0] + math.log(unit), "sigma": math.exp(z[1])}),
    Weibull: (2, lambda z, unit: {"shape": math.exp(z[0]), "scale": math.exp(5 * z[1]) * unit}),
    Pareto: (2, lambda z, unit: {"shape": math.exp(z[0]), "scale": math.exp(z[1]) * unit}),
    Burr: (
        3,
        lambda z, unit: {"shape": math.exp(z[0]), "power": math.exp(z[1]), "scale": math.exp(z[2]) * unit},
    ),
}
_EDGE = 10.0
_ROUNDING = 1e-12  # an amount so close to its limit is at it
_STEP = 2e-4  # of the finite differences, in the free coordinates


class FitWarning(UserWarning):
    """A fitted law has an infinite mean, or lies at the edge of its family.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = rl.fit(rl.Pareto, [1, 3, 20, 500, 90_000])
    >>> caught[0].category is rl.FitWarning
    True
    """


@dataclass(frozen=True)
class Fit:
    """What `fit` found.

    `law` is the law of a reported claim, to be used in a model. `ground_up` is the member of the family, before
    the threshold and the limit cut it off. `aic` is twice the number of `parameters` less twice the `log_likelihood`.
    `at_edge` says that the likelihood has no maximum inside the family, so that the parameters mean little.
    `standard_errors` has one for each parameter, from the observed information. At the edge they are infinite.

    Examples
    --------
    >>> found = rl.fit(rl.Exponential, [2, 3, 7], threshold=1)
    >>> round(found.law.mean(), 5), found.infinite_mean
    (4.0, False)
    """

    law: Distribution
    ground_up: Distribution
    parameters: dict[str, float]
    log_likelihood: float
    aic: float
    infinite_mean: bool
    at_edge: bool = False
    standard_errors: dict[str, float] | None = field(default=None, repr=False, compare=False)


def observed(amounts: ArrayLike, least: int = 2) -> Array:
    values = finite_floats("amounts", amounts)
    if values.ndim != 1 or len(values) < least or values.min() < 0:
        raise ValueError(f"amounts must be a list of at least {least} numbers, none of them negative")
    return values


def _for_each(name: str, terms: ArrayLike, amounts: Array) -> Array:
    values = floats(name, terms)
    if values.shape not in ((), amounts.shape) or (values < 0).any():
        raise ValueError(
            f"{name} must be a number that is not negative, or one for each of the {len(amounts)} claims"
        )
    return np.broadcast_to(values, amounts.shape)


def _checked_terms(amounts: Array, threshold: ArrayLike, limit: ArrayLike) -> tuple[Array, Array]:
    lows, highs = _for_each("threshold", threshold, amounts), _for_each("limit", limit, amounts)
    if (below := amounts < lows).any():
        raise ValueError(
            f"threshold must not be above the least amount, {amounts[below].min():g}: select the claims above it first."
            " If the amounts are payments, add the deductible to each"
        )
    if (above := amounts > highs * (1 + _ROUNDING)).any():
        k = np.argmax(above)
        raise ValueError(
            f"limit must not be below the amount, but {amounts[k]:g} has the limit {highs[k]:g}."
            " Both are from the ground up, so add any deductible to the limit"
        )
    if (lows >= highs).any():
        raise ValueError("each limit must be above its threshold")
    return lows, highs


def fit(
    family: type[Distribution], amounts: ArrayLike, *, threshold: ArrayLike = 0, limit: ArrayLike = math.inf
) -> Fit:
    r"""Maximise the likelihood :math:`\prod_i f(x_i) / \overline F(d_i)` of claims that are reported from a threshold on.

    The `threshold`, or deductible, and the `limit` are each a number, or one for each claim. Amounts and limits are
    from the ground up. A claim at its limit is censored: it has :math:`\overline F` in place of the density.

    The `family` is Exponential, Gamma, InverseGaussian, Lognormal, Weibull, Pareto or Burr. A `FitWarning`
    says if the best law has an infinite mean, or if the family has no best law for these claims.

    Examples
    --------
    >>> found = rl.fit(rl.Pareto, rl.danish_fire()["amount"], threshold=1)
    >>> round(found.parameters["shape"], 2)
    1.64
    """
    if family not in _FAMILIES:
        raise ValueError(f"family must be one of {', '.join(f'rl.{kind.__name__}' for kind in _FAMILIES)}")
    count, parameters = _FAMILIES[family]
    amounts = observed(amounts, count + 1)
    lows, highs = _checked_terms(amounts, threshold, limit)
    exact = amounts < highs * (1 - _ROUNDING)
    x, repeats = np.unique(amounts[exact], return_counts=True)
    # A censored claim has the tail as a factor, and a threshold has it as a divisor.
    levels, which = np.unique(np.r_[lows, highs[~exact]], return_inverse=True)
    divisors = np.bincount(which, np.where(np.arange(len(which)) < len(lows), 1, -1)) / len(amounts)
    if len(x) < 2 and not exact.all():
        raise ValueError("at least two different amounts must be below their limits")
    if len(x) < 2 or (x[0] == 0 and family not in (Exponential, Pareto)):
        raise ValueError(
            "amounts must not all be equal, and for this family none may be 0: leave out the nil claims"
        )
    unit, shares = float(np.median(x)), repeats / len(amounts)

    shift = math.log(unit) * float(exact.mean())

    def cost(z: Array) -> float:
        law = family(**parameters(z, unit))
        with np.errstate(all="ignore"):
            value = float(divisors @ law.logsf(levels) - shares @ law.logpdf(x)) - shift
        return value if math.isfinite(value) else 1e300

    best = np.zeros(count)
    options = {"xatol": 1e-7, "fatol": 1e-12, "maxfev": 3000}
    for size in 0.5, 0.1:
        simplex = best - size * np.r_[np.zeros((1, count)), np.eye(count)] * np.where(best > 0, 1, -1)
        best = optimize.minimize(
            cost,
            best,
            method="Nelder-Mead",
            bounds=[(-_EDGE, _EDGE)] * count,
            options={**options, "initial_simplex": simplex},
        ).x
    if abs(best).max() <= _EDGE - 0.5:
        best = _polished(cost, best)
    found = parameters(best, unit)
    log_likelihood = -(cost(best) + shift) * len(amounts)
    found = {name: float(value) for name, value in found.items()}
    law = family(**found)
    if at_edge := bool(abs(best).max() > _EDGE - 0.5):
        warnings.warn(
            f"the likelihood is greatest at the edge of the {family.__name__} family:"
            " a limit of it, or another family, suits these claims better",
            FitWarning,
            2,
        )
    seen = reported(law, lows, highs)
    if infinite := seen.tail.index <= 1:
        warnings.warn(
            f"the fitted tail, of index {law.tail.index:.3g}, has an infinite mean: no premium is enough",
            FitWarning,
            2,
        )
    errors = dict.fromkeys(found, math.inf)
    if not at_edge and np.linalg.eigvalsh(information := len(amounts) * _curvature(cost, best)).min() > 0:
        slopes = _gradient(lambda z: np.array([*parameters(z, unit).values()]), best)
        errors = dict(
            zip(
                found, np.sqrt(np.diag(slopes.T @ np.linalg.solve(information, slopes))).tolist(), strict=True
            )
        )
    return Fit(seen, law, found, log_likelihood, 2 * count - 2 * log_likelihood, infinite, at_edge, errors)


def _gradient(f: Callable[[Array], Any], z: Array) -> Array:
    near, far = (np.array([f(z + step) - f(z - step) for step in k * _STEP * np.eye(len(z))]) for k in (1, 2))
    return (8 * near - far) / (12 * _STEP)


def _curvature(cost: Callable[[Array], float], z: Array) -> Array:
    rows = [_gradient(cost, z + step) - _gradient(cost, z - step) for step in _STEP * np.eye(len(z))]
    return np.array(rows) / (2 * _STEP)


def _polished(cost: Callable[[Array], float], start: Array) -> Array:
    """Newton's steps from near a minimum. Values alone place it to half their digits, and differently on each processor."""
    curvature = _curvature(cost, start)
    best = start
    for _ in range(2):
        best = best - np.linalg.lstsq(curvature, _gradient(cost, best), rcond=1e-9)[0]
    return best if abs(best - start).max() < _STEP and cost(best) <= cost(start) + 1e-13 else start


def fit_spliced(
    amounts: ArrayLike, *, threshold: float, family: type[Distribution] = Pareto, limit: ArrayLike = math.inf
) -> Spliced:
    """The observed claims up to `threshold`, and beyond it the `family`, fitted to the excesses.

    A claim at its `limit` is censored, as in `fit`.

    Examples
    --------
    >>> law = rl.fit_spliced(rl.danish_fire()["amount"], threshold=10)
    >>> round(law.tail.index, 2)
    2.01
    """
    x, threshold = observed(amounts), nonnegative("threshold", threshold)
    if not 5 <= (x > threshold).sum() < len(x):
        raise ValueError(
            f"threshold must have at least 5 claims above it and one below,"
            f" but has {(x > threshold).sum()} of {len(x)} above"
        )
    room = _checked_terms(x, 0, limit)[1][x > threshold] - threshold
    return Spliced(
        below=Empirical(x),
        above=fit(family, np.minimum(x[x > threshold] - threshold, room), limit=room).law + threshold,
        threshold=threshold,
    )


def hill(amounts: ArrayLike, k: ArrayLike) -> Estimate:
    r"""Hill's estimate of the tail index from the k largest claims: :math:`k / \sum_{i \le k} \log(X_{(i)} / X_{(k+1)})`.

    The 95% interval is exact if the tail beyond them is a pure power. It does not cover the bias if not.

    Examples
    --------
    >>> print(f"{rl.hill(rl.danish_fire()['amount'], 109):.2f}")
    1.58
    """
    x, counts = observed(amounts), finite_floats("k", k)
    logs = np.log(np.sort(x[x > 0])[::-1])
    if ((counts != counts.round()) | (counts < 1) | (counts >= len(logs))).any():
        raise ValueError(f"k must be whole, from 1 to {len(logs) - 1}")
    total = np.cumsum(logs - logs[0])[counts.astype(int) - 1] - counts * (logs[counts.astype(int)] - logs[0])
    if (total <= 0).any():
        raise ValueError(
            "k must reach beyond the largest amounts, which are all equal: is there a policy limit?"
        )
    low, high = (stats.gamma.ppf(share, counts) / total for share in (0.025, 0.975))
    return Estimate(x=counts, value=counts / total, lower=low, upper=high, method="Hill's estimator")


def bootstrap(
    statistic: Callable[[Array], ArrayLike], amounts: ArrayLike, *, n: int = 200, rng: Seed = None
) -> Estimate:
    """A 95% percentile interval for any `statistic` of the claims, such as a ruin probability or a capital.

    The statistic is recomputed on `n` samples, drawn from the claims with replacement. It should redo the
    fit. It may return several numbers, and infinite ones, which count as the largest.

    Examples
    --------
    >>> def ruin(x):
    ...     return rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1 / x.mean()), premium=5).solve(10)
    >>> found = rl.bootstrap(ruin, rl.danish_fire()["amount"], n=40, rng=0)
    >>> bool(found.lower < found.value < found.upper)
    True
    """
    x, generator = observed(amounts), np.random.default_rng(rng)
    value = np.asarray(statistic(x), dtype=float)
    repeats = whole("n", n, least=39)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        draws = np.sort(
            [np.asarray(statistic(generator.choice(x, len(x))), dtype=float) for _ in range(repeats)], axis=0
        )
    if np.isnan(draws).any() or np.isnan(value).any():
        raise ValueError("statistic must not return NaN")
    outside = (repeats + 1) // 40
    place = np.arange(value.size, dtype=float).reshape(value.shape)
    return Estimate(
        x=place,
        value=value,
        lower=draws[outside - 1],
        upper=draws[-outside],
        method=f"bootstrap of {repeats} samples",
    )
