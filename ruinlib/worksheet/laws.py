"""The laws that are tried for the payments, and which of them can carry a report."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from ruinlib.data.fitting import FitWarning, fit, fit_spliced
from ruinlib.distributions.base import Distribution
from ruinlib.distributions.discrete import Empirical
from ruinlib.distributions.heavy import Burr, Lognormal, Pareto, Weibull
from ruinlib.distributions.light import Exponential, Gamma
from ruinlib.distributions.mixture import Spliced
from ruinlib.errors import Array
from ruinlib.worksheet.experience import Experience
from ruinlib.worksheet.settings import rounded

_FAMILIES = Exponential, Gamma, Weibull, Lognormal, Pareto, Burr
_RANKS = np.array([1, 3, 10, 30])  # of the largest claims, at which a tail is tested
_UNLIKELY = 0.005
_EXACT, _GRAIN = 1000, 0.02  # in a large file, all but the largest claims are grouped to this share


@dataclass(frozen=True)
class Candidate:
    """A `law`, how to `refit` it to other payments and limits, and the `faults` that the data find in it."""

    name: str
    law: Distribution
    refit: Callable[[Array, Array], Distribution]
    aic: float
    faults: list[str]


def _splice(threshold: float, payments: Array, limits: Array) -> Spliced:
    """With a Pareto tail, or with its exponential limit where the likelihood leads there."""
    threshold = min(threshold, np.unique(payments[payments < limits])[-6])
    large = payments > threshold
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        law = fit_spliced(payments, threshold=threshold, limit=limits)
        excess = payments[large] - threshold
        if (
            law.above.tail.kind == "regular"
            and law.above.tail.index > 200
            and excess.std() < 1.1 * excess.mean()
        ):
            return fit_spliced(payments, threshold=threshold, limit=limits, family=Exponential)
    return law


def _whole(family: type[Distribution], least: float, payments: Array, limits: Array) -> Distribution:
    return fit(family, payments, threshold=least, limit=limits).law


def _observed(payments: Array, limits: Array) -> Distribution:
    return Empirical(payments)


def _faults(law: Distribution, payments: Array) -> list[str]:
    found, ordered, mean = [], np.sort(payments)[::-1], payments.mean()
    if law.mean() == math.inf:
        found.append("its mean is infinite")
    elif abs(gap := law.mean() / mean - 1) > max(0.05, 2 * payments.std() / mean / math.sqrt(len(payments))):
        found.append(f"its mean is {abs(gap):.0%} too {'high' if gap > 0 else 'low'}")
    levels = ordered[_RANKS - 1] * (1 - 1e-9)
    seen, expected = (payments[:, None] > levels).sum(axis=0), len(payments) * law.sf(levels)
    for chances, verdict in (
        (stats.poisson.sf(seen - 1, expected), "light"),
        (stats.poisson.cdf(seen, expected), "heavy"),
    ):
        if chances[k := int(np.argmin(chances))] < _UNLIKELY:
            predicted = "under 0.01" if expected[k] < 0.01 else rounded(expected[k], 2)
            found.append(
                f"its tail is too {verdict}: {seen[k]} seen from {rounded(levels[k])} up, {predicted} expected"
            )
            break
    return found


def _grouped(payments: Array, limits: Array) -> Array:
    """The same total in fewer sizes, which makes every fit quick."""
    if len(sizes := np.unique(payments)) < 3 * _EXACT:
        return payments
    small = (payments < sizes[-_EXACT]) & (payments * (1 + 2 * _GRAIN) < limits)
    group = np.unique(np.floor(np.log(payments[small]) / _GRAIN), return_inverse=True)[1]
    result = payments.copy()
    result[small] = (np.bincount(group, payments[small]) / np.bincount(group))[group]
    return result


class Choice:
    """The `candidates`, and the `headline` among them.

    That is the observed claims with a fitted tail, or else the family with the best AIC, of those that have no
    fault. If all have one it is the observed claims alone, which can give only a lower bound.
    """

    def __init__(self, experience: Experience) -> None:
        self.payments, self.limits = _grouped(experience.payments, experience.limits), experience.limits
        splices = self._splices(experience.settings.threshold)
        self.threshold, spliced = next((pair for pair in splices if not pair[1].faults), splices[0])
        families, self.without_a_maximum = [], []
        for family in _FAMILIES:
            with warnings.catch_warnings(action="ignore", category=FitWarning):
                found = fit(family, self.payments, threshold=self.payments.min(), limit=self.limits)
            if found.at_edge:
                self.without_a_maximum.append(family.__name__)
            else:
                refit = partial(_whole, family, self.payments.min())
                families.append(
                    Candidate(family.__name__, found.law, refit, found.aic, _faults(found.law, self.payments))
                )
        beyond = ["it allows no claim above the largest so far"]
        observed = Candidate("Observed", Empirical(self.payments), _observed, math.nan, beyond)
        self.candidates = [spliced, *sorted(families, key=lambda candidate: candidate.aic), observed]
        self.headline = next((candidate for candidate in self.candidates if not candidate.faults), observed)

    def _splices(self, given: float | None) -> list[tuple[float, Candidate]]:
        """A tenth of the claims is above the first threshold, but from 20 to 200. The others are higher, then lower."""
        ordered = np.sort(self.payments)[::-1]
        first = int(np.clip(len(ordered) // 10, 20, 200))
        counts = [k for k in (first, first // 2, first // 4, 2 * first) if 20 <= k < 0.8 * len(ordered)]
        if given and not 10 <= (ordered > given).sum() < len(ordered):
            raise ValueError(
                f"threshold needs 10 payments above it and one below, but has {(ordered > given).sum()} above"
            )
        found = []
        for threshold in [given] if given else ordered[counts]:
            law = _splice(threshold, self.payments, self.limits)
            name = f"Spliced at {rounded(law.threshold)}"
            found.append(
                (
                    law.threshold,
                    Candidate(
                        name, law, partial(_splice, law.threshold), math.nan, _faults(law, self.payments)
                    ),
                )
            )
        return found
