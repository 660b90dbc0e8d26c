"""The decisions that a report rests on."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from ruinlib.errors import finite, nonnegative, positive, whole, within

READING = (
    "amount",
    "date",
    "missing",
    "skip",
    "sheet",
    "decimal",
    "dayfirst",
    "yearfirst",
    "delimiter",
    "encoding",
    "totals",
)
_TEXTS = ("claims", "missing", "sheet", "decimal", "delimiter", "encoding", "only", "claim_number", "period")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The worksheet says what each means. Those in `READING` go to `read_claims`."""

    claims: str | os.PathLike[str] | None = None
    amount: str | int | None = None
    date: str | int | None = None
    missing: str = "refuse"
    skip: Sequence[int] = ()
    sheet: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    yearfirst: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    totals: bool = True

    only: str | None = None
    claim_number: str | None = None
    period: str | int | None = None
    years: float | None = None
    exposure: float | Sequence[float] | None = None
    next_exposure: float | None = None
    rate: float | None = None
    rate_doubt: float | None = None
    inflation: float = 0.0
    deductible: float | str = 0.0
    limit: float | str | None = None

    loading: float = 0.2
    probability: float = 0.005
    threshold: float | None = None
    retention: float | None = None
    cover_loading: float = 0.6
    samples: int | None = None
    workers: int = 1
    progress: bool = False

    def __post_init__(self) -> None:
        for name in "years", "next_exposure", "rate", "threshold", "retention":
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if not -0.5 < finite("inflation", self.inflation) < 1:
            raise ValueError(f"inflation is a share, such as 0.03 for 3% a year, not {self.inflation:g}")
        within("loading", self.loading, -0.9, 3)
        within("probability", self.probability, 1e-4, 0.2)
        within("rate_doubt", self.rate_doubt or 0, 0, 1)
        nonnegative("cover_loading", self.cover_loading)
        whole("workers", self.workers)
        whole("samples", 39 if self.samples is None else self.samples, least=39)
        if (self.exposure is None) != (self.next_exposure is None):
            raise ValueError(
                "give both exposure, which the file's claims came from, and next_exposure, or neither"
            )

    @classmethod
    def from_text(cls, given: Mapping[str, str]) -> "Settings":
        """From a command line, where names may be in capitals and every value is text."""
        names, values = [field.name for field in fields(cls)], dict[str, Any]()
        for key, text in given.items():
            if (name := key.lower()) not in names:
                raise ValueError(f"{key} is not a setting. The settings are {', '.join(names)}")
            if name == "skip" or (name == "exposure" and "," in text):
                values[name] = [_value(part) for part in text.strip("[]").split(",")]
            else:
                values[name] = text if name in _TEXTS else _value(text)
        return cls(**values)


def _value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return (
            float(text[:-1]) / 100
            if text.endswith("%")
            else int(text)
            if text.strip().isdigit()
            else float(text)
        )
    except ValueError:
        return text


def rounded(value: float, digits: int = 3) -> str:
    """An amount as a report prints it."""
    return "infinite" if value == float("inf") else f"{float(f'{value:.{digits}g}') + 0:,.15g}"
