"""What a file says of next year: the payments at its prices, and how many to expect."""

import math
import re
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from ruinlib.data.claims_file import read_claims
from ruinlib.data.spelling import folded
from ruinlib.errors import Array, finite_floats
from ruinlib.worksheet.settings import READING, Settings, rounded

_FEWEST_CLAIMS, _FEWEST_SIZES = 50, 20
_UNEVEN = 2.5  # times as many claims in one quarter of the span as in another
_MONTHS = {"days": 0, "months": 1, "quarters": 3, "years": 12}
_YEAR = pd.Timedelta(days=365.25)


@dataclass(frozen=True)
class Arrivals:
    """The `counts` in equal periods, which begin at the `starts`, and what an even rate would have given."""

    counts: Array
    expected: Array
    starts: pd.DatetimeIndex
    unit: str

    @property
    def dispersion(self) -> float:
        """The variance over the mean, which is 1 for Poisson counts."""
        return float(((self.counts - self.expected) ** 2 / self.expected).sum() / (len(self.counts) - 1))

    @property
    def p_value(self) -> float:
        return float(stats.chi2.sf(self.dispersion * (len(self.counts) - 1), len(self.counts) - 1))


class Experience:
    """The `payments` and their `limits`; next year's `rate` of claims and its `rate_doubt`, as a share of it.

    `facts` and `left_out` say how they were reached, and `cautions` what a reader must know.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.cautions = settings, list[str]()
        self.facts: dict[str, str] = {}
        self.left_out: dict[str, str] = {}
        self.arrivals: Arrivals | None = None
        table = self._payments(self._read())
        if len(table) < _FEWEST_CLAIMS or table["amount"].nunique() < _FEWEST_SIZES:
            raise ValueError(
                f"{len(table)} paid claims of {table['amount'].nunique()} different sizes are too few to fit a tail:"
                f" it takes {_FEWEST_CLAIMS}, of {_FEWEST_SIZES} sizes"
            )
        self.payments, self.limits = table["amount"].to_numpy(float), table["limit"].to_numpy(float)
        self._count(table)

    def _leave_out(self, table: pd.DataFrame, unwanted: pd.Series, reason: str) -> pd.DataFrame:
        if unwanted.any():
            self.left_out[reason] = (
                f"{unwanted.sum():,}, with a total of {rounded(table['amount'][unwanted].sum())}"
            )
        return table[~unwanted]

    def _read(self) -> pd.DataFrame:
        settings = self.settings
        line, _, wanted = (settings.only or "").partition("=")
        if settings.only and not wanted:
            raise ValueError(f'only names a column and a value, as in "Line=Motor", not {settings.only!r}')
        terms = {
            "line": line or None,
            "number": settings.claim_number,
            "deductible": settings.deductible,
            "limit": settings.limit,
        }
        kept = {role: name for role, name in terms.items() if isinstance(name, str)}
        path = Path(settings.claims or str(resources.files("ruinlib.data") / "danish-fire.csv"))
        table = read_claims(
            path, keep=list(kept.values()), **{name: getattr(settings, name) for name in READING}
        )
        self._months, account = _MONTHS[table.attrs["dates_are"] or "days"], table.attrs
        table.attrs, table.columns = {}, [*table.columns[: len(table.columns) - len(kept)], *kept]
        self.facts["File"] = f"{path.name}: {account['summary']}"
        for reason, lines in account["left_out"].items():
            more = f" and {len(lines) - 8:,} more" * (len(lines) > 8)
            self.left_out[reason] = f"{len(lines):,}, on line {', '.join(map(str, lines[:8]))}{more}"
        if (share := len(account["left_out"].get("no amount", ())) / len(table)) > 0.02:
            self.cautions.append(
                f"Rows with no amount are left out. If they are open claims that will settle like the others, there are"
                f" {share:.0%} more claims than counted here, unless the setting rate allows for them."
                " Open claims tend to be large."
            )
        if line:
            texts = table["line"].map(
                lambda value: folded(f"{value:g}" if isinstance(value, float) else str(value))
            )
            if not (chosen := texts == folded(wanted.strip())).any():
                raise ValueError(f"no row has {settings.only}. The column holds {sorted(set(texts))[:12]}")
            table = self._leave_out(table, ~chosen, f"not {settings.only}")
        for role, absent in ("deductible", 0), ("limit", math.inf):
            column = table[role] if role in kept else pd.Series(terms[role] or absent, table.index)
            if not pd.api.types.is_numeric_dtype(column) or (column < 0).any():
                raise ValueError(
                    f"the {role} must be an amount that is not negative, or an empty cell for none"
                )
            table = table.assign(**{role: column.replace(0, absent).fillna(absent)})
        if settings.claim_number:
            if table["number"].isna().any() or (table["number"] == "").any():
                raise ValueError(
                    f"some rows have no {settings.claim_number}, so their payments cannot be added up"
                )
            rules = {"date": "min", "amount": "sum", "deductible": "max", "limit": "min"}
            table = table.groupby("number").agg({name: rule for name, rule in rules.items() if name in table})
            self.facts["Claims"] = (
                f"the rows of each {settings.claim_number} are added up, to {len(table):,} claims"
            )
        elif (table["amount"] < 0).any():
            raise ValueError(
                "some amounts are negative: give claim_number, to net each recovery against its claim"
            )
        return table

    def _payments(self, table: pd.DataFrame) -> pd.DataFrame:
        """What the insurer paid on the claims of the period, at next year's prices."""
        settings, growth = self.settings, 1.0
        table = self._leave_out(table, table["amount"] <= 0, "nothing paid")
        table = self._leave_out(table, table["amount"] <= table["deductible"], "within the deductible")
        if (table["limit"] <= table["deductible"]).any():
            raise ValueError("each limit must be above its deductible: both are from the ground up")
        if "date" in table and len(table):
            self.start, self.end = self._period(table["date"])
            table = self._leave_out(
                table, ~table["date"].between(self.start, self.end, "left"), "outside the period"
            )
            years = (self.end - table["date"]) / _YEAR + 0.5 - self._months / 24
            growth = (1 + settings.inflation) ** years
        elif settings.inflation or settings.period:
            raise ValueError("inflation and period need dates, and none were read: give date=, or years=")
        paid, room = (
            np.minimum(table["amount"], table["limit"]) - table["deductible"],
            table["limit"] - table["deductible"],
        )
        self.facts["Prices"] = (
            f"claims, deductibles and limits grow by {100 * settings.inflation:g}% a year, to the middle"
            " of the year after the period"
            if settings.inflation
            else "as in the file, with no allowance for inflation"
        )
        self.facts["Terms"] = ", ".join(
            f"no {role}"
            if not term
            else f"the {role} in {term!r}"
            if isinstance(term, str)
            else f"a {role} of {term:,.15g}"
            for role, term in (("deductible", settings.deductible), ("limit", settings.limit))
        ) + f"; {(paid >= room).sum():,} claims reached their limit" * bool(settings.limit)
        if not settings.limit and (ties := (paid == paid.max()).sum()) > 2:
            self.cautions.append(
                f"The {ties} largest claims are equal, which suggests a policy limit: give it as limit."
            )
        if len(paid) and paid.min() > paid.median() / 5:
            self.cautions.append(
                f"No payment is below {rounded(paid.min())}. If smaller claims are kept elsewhere, the premium and the"
                " capital here leave them out."
            )
        return table.assign(amount=paid * growth, limit=room * growth)

    def _period(self, dates: pd.Series) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Its first day, and the day after its last."""
        if self.settings.period is None:
            return dates.min(), dates.max() + pd.DateOffset(months=self._months, days=int(not self._months))
        ends = str(self.settings.period).split(":")
        if (
            len(ends) > 2
            or not all(re.fullmatch(r"\d{4}(-\d\d){0,2}", end) for end in ends)
            or ends[0] > ends[-1]
        ):
            raise ValueError(
                f"period must be like 2015, 2010:2019 or 2015-04-01:2016-03-31, not {self.settings.period!r}"
            )
        return pd.Period(ends[0]).start_time, (pd.Period(ends[-1]) + 1).start_time

    def _count(self, table: pd.DataFrame) -> None:
        settings, count, years = self.settings, len(table), self.settings.years
        exposure = finite_floats("exposure", 1 if settings.exposure is None else settings.exposure)
        if (exposure <= 0).any():
            raise ValueError("exposure must be positive")
        if "date" in table:
            if years:
                raise ValueError(
                    "the file has dates: give period in place of years, or read none with date=False"
                )
            years, last = (self.end - self.start) / _YEAR, self.end - pd.Timedelta(days=1)
            years = round(years) if abs(years - round(years)) < 0.003 and years > 0.5 else years
            self.facts["Period"] = f"{self.start:%Y-%m-%d} to {last:%Y-%m-%d}, " + (
                "as given" if settings.period else "from the first claim to the last"
            )
            self._check_evenness(table["date"], years, exposure)
        elif not (years or settings.exposure or settings.rate):
            raise ValueError(
                "the file has no dates: give the years that it covers, or exposure and next_exposure"
            )
        if settings.rate:
            self.rate, source = settings.rate, "as given"
        elif settings.next_exposure:
            self.rate = count * settings.next_exposure / float(exposure.sum())
            source = f"from {count:,} on an exposure of {exposure.sum():,.15g}"
            source += f", and {settings.next_exposure:,.15g} next year"
        else:
            self.rate, source = (
                count / float(years or 1),
                f"from {count:,} in {years:.3g} year{'s' * (years != 1)}",
            )
        self.facts["Paid claims next year"] = (
            f"{rounded(self.rate, max(3, len(f'{self.rate:.0f}')))} expected, {source}"
        )
        self._choose_count_law(count, years or 1)

    def _check_evenness(self, dates: pd.Series, years: float, exposure: Array) -> None:
        months = (
            12 if years > 2.9 or exposure.ndim else max(self._months, 1 if len(dates) > 100 * years else 3)
        )
        parts = round(years * 12 / months)
        if exposure.ndim and len(exposure) != parts:
            raise ValueError(f"exposure must be one total, or a number for each of the {parts} years")
        if parts < 2:
            return
        starts = pd.date_range(self.start, periods=parts + 1, freq=pd.DateOffset(months=months))
        if abs(starts[-1] - self.end) > (self.end - self.start) / parts / 20:
            starts = pd.date_range(self.start, self.end, parts + 1)
        starts, shares = starts[:-1], exposure * np.ones(parts)
        # A date that names a whole period stands for its middle.
        counts = np.bincount(
            starts.searchsorted((dates + _YEAR * self._months / 24).dt.as_unit(starts.unit), "right") - 1,
            minlength=parts,
        )
        unit = {12: "year", 3: "quarter", 1: "month"}[months]
        self.arrivals = found = Arrivals(counts, shares * len(dates) / shares.sum(), starts, unit)
        levels = [
            counts[k].sum() / found.expected[k].sum() for k in np.array_split(np.arange(parts), min(parts, 4))
        ]
        if max(levels) > _UNEVEN * min(levels) and found.p_value < 1e-3:
            if not self.settings.period:
                by_year = ", ".join(
                    f"{year}: {n:,}" for year, n in dates.dt.year.value_counts().sort_index().items()
                )
                raise ValueError(
                    f"the claims are too uneven in time for their span to give a rate ({by_year}). Late reports or growth"
                    " may be why. Give the period that is complete, as in period=2015 or"
                    " period=2010:2019, or each year's exposure"
                )
            self.cautions.append(
                "The counts are very uneven within the period: it may be incomplete, or the business has changed."
            )
        elif abs(levels[-1] - 1) > 0.1 and found.p_value < 0.05:
            self.cautions.append(
                f"The last part of the period has {abs(levels[-1] - 1):.0%} {'more' if levels[-1] > 1 else 'fewer'} claims"
                " than the average. That may be growth, seasons, or claims that are not yet reported or settled."
            )

    def _choose_count_law(self, count: int, years: float) -> None:
        found, given = self.arrivals, self.settings.rate_doubt
        dispersion = found.dispersion if found and found.p_value < 0.05 else 1.0
        self.rate_error = math.sqrt(dispersion / count)
        self.rate_doubt = math.sqrt((dispersion - 1) * years / count) if given is None else given
        law = (
            f"negative binomial: the year's rate has a standard deviation of {self.rate_doubt:.1%}"
            if self.rate_doubt
            else "Poisson"
        )
        if given is not None or not found:
            reason = "as given" if given is not None else "for want of periods to compare"
        else:
            reason = f"since the counts by {found.unit} have {found.dispersion:.1f} times the variance of Poisson ones"
            reason += "" if self.rate_doubt else ", which chance can explain"
        self.facts["Number of claims"] = f"{law}, {reason}"
        if given is None and (not found or found.unit != "year"):
            self.cautions.append(
                "The file cannot show how much one year differs from another. In a large portfolio that"
                " may be the main risk:"
                " give rate_doubt, such as 0.05."
            )
