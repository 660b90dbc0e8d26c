"""The capital that a law calls for, how sure that is, and what would lower it."""

import math
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, stats
from tqdm import tqdm

from ruinlib.distributions.aggregate import Compound
from ruinlib.distributions.base import Distribution
from ruinlib.distributions.light import Gamma
from ruinlib.distributions.mixture import Mixture, Spliced
from ruinlib.errors import AccuracyWarning, Array, AssumptionError
from ruinlib.immutable import replaced
from ruinlib.models.cramer_lundberg import CramerLundberg
from ruinlib.models.mixed_poisson import MixedPoisson
from ruinlib.models.reinsurance import excess_of_loss, quota_share
from ruinlib.numerics.quadrature import gauss
from ruinlib.worksheet.experience import Experience
from ruinlib.worksheet.laws import Choice
from ruinlib.worksheet.settings import rounded

MEASURES = "Ruin within the year", "Value at risk at its end", "Tail expectation at its end"
_FINE, _ROUGH = 3e-3, 1e-2


@dataclass(frozen=True)
class Remedy:
    """The `capital` that it needs and the expected `profit` that it leaves. Without a capital, `why_not` says why."""

    name: str
    capital: float
    profit: float
    why_not: str = ""


def _smooth(law: Distribution) -> Distribution:
    """With a gamma law of the same mean and variance in place of the observed claims below a splice."""
    if not isinstance(law, Spliced) or not (body := law.below.between(high=law.threshold)).var():
        return law
    share, rate = float(law.sf(law.threshold)), body.mean() / body.var()
    return Mixture([Gamma(shape=rate * body.mean(), rate=rate), law.above], weights=[1 - share, share])


class Assessment:
    """Each capital is what must be held at the start of the year, beside the year's `premium`."""

    def __init__(self, experience: Experience, choice: Choice) -> None:
        self.experience, self.choice, self.settings = experience, choice, experience.settings
        self.premium = (1 + self.settings.loading) * experience.rate * float(experience.payments.mean())
        self.samples = self.settings.samples or (199 if self.settings.claims else 39)
        self.model: CramerLundberg | MixedPoisson = self._classical(choice.headline.law, experience.rate)
        if doubt := experience.rate_doubt:
            rate = Gamma(shape=doubt**-2, rate=doubt**-2 / experience.rate)
            self.model = MixedPoisson(rate=rate, claims=choice.headline.law, premium=self.premium)
        self._inaccuracies: set[str] = set()

    @contextmanager
    def _noting_inaccuracy(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True, action="always", category=AccuracyWarning) as caught:
            yield
        self._inaccuracies |= {str(warning.message) for warning in caught}

    def _classical(self, law: Distribution, rate: float) -> CramerLundberg:
        return CramerLundberg(rate=rate, claims=law, premium=self.premium)

    def _total(self, law: Distribution, rate: float) -> Compound:
        shape = self.experience.rate_doubt and self.experience.rate_doubt**-2
        return Compound(
            count=stats.nbinom(shape, shape / (shape + rate)) if shape else stats.poisson(rate), claims=law
        )

    def value_at_risk(self, law: Distribution) -> float:
        with self._noting_inaccuracy():
            return float(self._total(law, self.experience.rate).isf(self.settings.probability)) - self.premium

    @cached_property
    def estimates(self) -> Array:
        """The three `MEASURES`, under the headline law."""
        law, chance = self.choice.headline.law, self.settings.probability
        with self._noting_inaccuracy():
            return np.array(
                [self.model.capital(chance, 1, rtol=_FINE), *self._year_end(law, self.experience.rate)]
            )

    def _year_end(self, law: Distribution, rate: float) -> Array:
        """The value at risk and the tail expectation. The second comes from below, where the integral is short."""
        total, chance = self._total(law, rate), self.settings.probability
        level = float(total.isf(chance))
        excess = max(level - rate * law.capped(level).mean(), 1e-3 * level)
        edges = np.unique(
            np.r_[
                level - excess * np.array([0, 0.3, 0.6, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 2, 3]), level / 4, 0
            ].clip(0)
        )
        points, weights = gauss(edges[:-1], edges[1:], 8)
        beyond = total.mean() - level + ((1 - total.sf(points)) * weights).sum()
        return np.array([level, level + beyond / chance]) - self.premium

    @cached_property
    def _telling_rate(self) -> float:
        """The fixed rate that needs as much capital as the uncertain one. It stands in for that in the bootstrap."""
        rate, law = self.experience.rate, _smooth(self.choice.headline.law)
        if not (doubt := self.experience.rate_doubt):
            return rate

        def excess(factor: float) -> float:
            return (
                self._classical(law, rate * factor).capital(self.settings.probability, 1, rtol=_ROUGH)
                - self.estimates[0]
            )

        most = math.exp(4 * doubt)
        return rate * (
            1
            if excess(1) >= 0
            else most
            if excess(most) <= 0
            else optimize.brentq(excess, 1, most, xtol=0.02 * doubt)
        )

    def _resampled(self, seed: int) -> Array:
        """The measures for a sample of the claims and a redrawn rate, or with the seed 0 for the file itself."""
        choice, error, rng = self.choice, self.experience.rate_error, np.random.default_rng(seed)
        rows = rng.integers(len(choice.payments), size=len(choice.payments)) if seed else slice(None)
        factor = rng.gamma(error**-2, error**2) if seed else 1
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            law = _smooth(choice.headline.refit(choice.payments[rows], choice.limits[rows]))
            ruin = self._classical(law, factor * self._telling_rate).capital(
                self.settings.probability, 1, rtol=_ROUGH
            )
            return np.r_[ruin, self._year_end(law, factor * self.experience.rate)]

    @cached_property
    def intervals(self) -> Array:
        """The ends of a 95% percentile interval for each measure."""
        own, seeds, workers = self._resampled(0), range(1, self.samples + 1), self.settings.workers
        with ProcessPoolExecutor(workers) if workers > 1 else nullcontext() as pool:
            results = pool.map(self._resampled, seeds, chunksize=5) if pool else map(self._resampled, seeds)
            draws = np.array(
                list(tqdm(results, total=self.samples, unit="sample", disable=not self.settings.progress))
            )
        # The shortcuts move every sample about as much as they move the estimate.
        with np.errstate(invalid="ignore"):
            draws += np.nan_to_num(self.estimates - own)
        # The ruin capital is never below 0 or the value at risk, although its stand-in may be.
        draws[:, 0] = draws[:, :2].max(axis=1).clip(0)
        outside = (self.samples + 1) // 40
        return np.sort(draws, axis=0)[[outside - 1, -outside]]

    @cached_property
    def for_ever(self) -> str:
        with self._noting_inaccuracy():
            try:
                return (
                    f"the capital is {rounded(self.model.capital(self.settings.probability, rtol=_ROUGH), 2)}"
                )
            except AssumptionError as reason:
                return str(reason).split(". Use")[0]

    @cached_property
    def remedies(self) -> list[Remedy]:
        settings, model, rate = self.settings, self.model, self.experience.rate
        found = [Remedy("No change", self.estimates[0], self.premium - rate * model.claims.mean())]
        if self.experience.rate_doubt and (settings.retention or math.inf) > self.choice.threshold:
            model = replaced(model, claims=_smooth(model.claims))
        changes = {
            "A premium 10% higher": lambda: replaced(model, premium=1.1 * self.premium),
            "Quota share of one half": lambda: quota_share(
                model, retention=0.5, loading=max(model.loading, 0)
            ),
        }
        usual = [float(f"{model.claims.isf(min(1 / (years * rate), 0.5)):.2g}") for years in (20, 2)]
        for level in dict.fromkeys([settings.retention] if settings.retention else usual):
            changes[f"Excess of loss over {rounded(level)}"] = lambda level=level: excess_of_loss(  # type: ignore[misc]
                model, retention=level, loading=settings.cover_loading
            )
        for name, change in changes.items():
            try:
                net = change()
            except ValueError as reason:
                found.append(Remedy(name, math.nan, math.nan, str(reason)))
                continue
            if (profit := net.premium - rate * net.claims.mean()) <= 1e-9 * self.premium:
                found.append(
                    Remedy(name, math.nan, profit, "it leaves no profit, so in the long run ruin is certain")
                )
                continue
            with self._noting_inaccuracy():
                found.append(Remedy(name, net.capital(settings.probability, 1, rtol=_ROUGH), profit))
        return found

    def law_table(self) -> pd.DataFrame:
        candidates, rows = self.choice.candidates, {}
        best = min((candidate.aic for candidate in candidates if not math.isnan(candidate.aic)), default=0)
        for candidate in candidates:
            verdict = "; ".join(candidate.faults) or "no fault found"
            rows[candidate.name] = (
                "" if math.isnan(candidate.aic) else f"{candidate.aic - best:,.0f}",
                rounded(candidate.law.mean()),
                rounded(self._values_at_risk[candidate.name], 2),
                f"HEADLINE: {verdict}"
                if candidate is self.choice.headline
                else f"Flagged: {verdict}"
                if candidate.faults
                else verdict,
            )
        return pd.DataFrame(rows, ["AIC above the best", "Mean", "Value at risk", "Verdict"]).T

    @cached_property
    def _values_at_risk(self) -> dict[str, float]:
        return {candidate.name: self.value_at_risk(candidate.law) for candidate in self.choice.candidates}

    def capital_table(self) -> pd.DataFrame:
        columns = {
            "Estimate": self.estimates,
            "95% interval, from": self.intervals[0],
            "to": self.intervals[1],
        }
        return pd.DataFrame(columns, MEASURES).map(rounded, digits=2)

    def remedy_table(self) -> pd.DataFrame:
        rows = {
            remedy.name: (
                f"none: {remedy.why_not}" if remedy.why_not else rounded(remedy.capital, 2),
                "" if math.isnan(remedy.profit) else rounded(remedy.profit, 2),
            )
            for remedy in self.remedies
        }
        return pd.DataFrame(rows, ["Capital", "Expected profit"]).T

    def summary(self) -> str:
        (ruin, at_risk, shortfall), (low, high) = (
            [rounded(value, 2) for value in row] for row in (self.estimates, self.intervals[:, 0])
        )
        return (
            f"To keep the chance of ruin within a year at {100 * self.settings.probability:g}%, hold a capital of"
            f" {'at least' if self.choice.headline.faults else 'about'} {ruin}, in the unit of the file."
            f" The luck of the sample alone puts it between {low} and {high}."
            f" The value at risk at the year's end is {at_risk}, and the tail expectation {shortfall}."
            f" All are beside a premium of {rounded(self.premium)}, which is {100 * self.settings.loading:g}% above the"
            f' average claims, and under the law "{self.choice.headline.name}".'
        )

    def cautions(self) -> list[str]:
        found, headline, payments = [], self.choice.headline, self.experience.payments
        if headline.faults:
            found.append(
                "No fitted law matches both the mean and the tail. The figures use the observed claims alone, and are"
                " lower bounds. Look at the diagnostics, and try another threshold or a limit."
            )
        sound = [self._values_at_risk[each.name] for each in self.choice.candidates if not each.faults]
        if len(sound) > 1 and np.ptp(sound) > 0.1 * abs(self.estimates[1]):
            found.append(
                f"Laws that the data cannot reject give a value at risk from {rounded(min(sound), 2)} to"
                f" {rounded(max(sound), 2)}."
                " The interval leaves out this doubt about the law."
            )
        if (index := headline.law.tail.index) < 2:
            found.append(
                f"The fitted tail has the index {index:.2f}, so the capital rests on claims far above the largest seen,"
                f" which is {rounded(payments.max())}. If no claim can exceed some amount, give it as limit."
            )
        if beyond := int((payments > self.estimates[0]).sum()):
            found.append(
                f"{beyond:,} of the claims in the file would each exceed this capital, but for the premium."
            )
        if self.premium <= self.experience.rate * headline.law.mean():
            found.append("Under this law the premium leaves no expected profit.")
        if self.samples < 199:
            found.append(
                f"With {self.samples} samples the ends of an interval are rough. Use 199 or more in a report."
            )
        return (
            self.experience.cautions
            + found
            + [f"Numerical accuracy: {text}." for text in sorted(self._inaccuracies)[:3]]
        )
