"""Dates as people and programs write them. Each column must keep to one order of day, month and year."""

import datetime
import re

import numpy as np

from ruinlib.data.spelling import Cells, folded, numbered, one_reading
from ruinlib.data.workbooks import EPOCH

Readings = tuple[datetime.date | None, ...]  # with the day first, the month first, and the year first
_NONE: Readings = (None, None, None)
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_CLOCK = re.compile(
    r"(?i)(?:t|[ ,]+|(?<=[a-z]\d\d):|(?<=[a-z]\d{4}):)"
    r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?(?:z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?$"
)
_FILLER = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b|[年月日]"
)


def _day(year: str, month: str | int, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    # A claim is never in the future, which settles the century.
    number = (
        int(year)
        if len(year) == 4
        else 2000 + int(year) - 100 * (2000 + int(year) > datetime.date.today().year)
    )
    try:
        return datetime.date(number, int(month), int(day)) if number >= 1800 else None
    except ValueError:
        return None


def _month(word: str) -> int:
    """Its number, or 0."""
    months = [k for k, names in enumerate(_MONTHS, 1) if len(word) > 2 and f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def _days(cell: str) -> Readings:
    text = _FILLER.sub(" ", folded(_CLOCK.sub("", cell)))
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    numbers, words = [p for p in parts if p.isdigit()], [p for p in parts if not p.isdigit()]
    if (
        len(parts) != 3
        or len(words) > 1
        or re.search(r"[^0-9a-z ,./'–-]", text)
        or (not words and "," in text)
    ):
        return _NONE
    first, last, month = numbers[0], numbers[-1], _month(words[0]) if words else numbers[1]
    if len(first) == 4:
        return (_day(first, month, last),) * 3
    year_first = _day(first, month, last) if len(last) == 2 and parts[0] == first else None
    return (
        _day(last, month, first),
        _day(last, month, first) if words else _day(last, first, numbers[1]),
        year_first,
    )


def _period(cell: str, sure: bool) -> tuple[datetime.date | None, str]:
    """The first day of a month, a quarter or a year, and which it is. Unless it is `sure` to be a date, no number is."""
    text = folded(cell).removesuffix(".0")
    if sure and re.fullmatch(r"\d\d|\d{4}", text):
        return _day(text, 1, "1"), "year"
    if found := re.fullmatch(r"(?P<y>\d{4})[ /-]?q(?P<q>[1-4])", text) or re.fullmatch(
        r"q(?P<q>[1-4])[ /-]?(?P<y>\d{4})", text
    ):
        return _day(found["y"], 3 * int(found["q"]) - 2, "1"), "quarter"
    mark, bare = ("[./-]", r"(?P<y>\d{4})(?P<m>\d\d)") if sure else ("[/-]", "$.")
    for pattern in (
        rf"(?P<y>\d{{4}})(?:{mark}|m|年)(?P<m>\d\d?)月?",
        rf"(?P<m>\d\d?){mark}(?P<y>\d{{4}})",
        r"(?P<m>[a-z]{3,})[ ./-]*(?P<y>\d{4}|\d\d)",
        r"(?P<y>\d{4})[ -](?P<m>[a-z]{3,})",
        bare,
    ):
        if found := re.fullmatch(pattern, text):
            return _day(found["y"], found["m"] if found["m"].isdigit() else _month(found["m"]), "1"), "month"
    return None, "day"


def _readings(cell: str, sure: bool, epoch: datetime.date = EPOCH) -> tuple[Readings, str]:
    """Also whether the cell names a day, or only a month, a quarter or a year."""
    if sure and re.fullmatch(r"\d{5}([.,]\d+)?", cell):
        return (epoch + datetime.timedelta(int(cell[:5])),) * 3, "day"
    if sure and re.fullmatch(r"\d{8}(\.0)?", cell):
        if "1800" <= cell[:4] <= "2200" and (compact := _day(cell[:4], cell[4:6], cell[6:8])):
            return (compact,) * 3, "day"
        return _days(f"{cell[:2]}-{cell[2:4]}-{cell[4:8]}"), "day"
    if any(days := _days(cell)):
        return days, "day"
    start, length = _period(cell, sure)
    return (start,) * 3, length


def is_date(cell: str) -> bool:
    return any(_readings(cell, False)[0])


def is_numeric_date(cell: str, called: bool) -> bool:
    """Whether a number reads as a recent day like 20210115, or where it is `called` a date, as 15012021 or 44211."""
    if not re.fullmatch(r"(19|20)\d{6}(\.0)?" + r"|\d{8}|[1-6]\d{4}([.,]\d+)?" * called, cell):
        return False
    return any(_readings(cell, True)[0])


def read_dates(
    cells: Cells, dayfirst: bool | None, yearfirst: bool | None, epoch: datetime.date
) -> tuple[np.ndarray, str]:
    """The dates, and the longest period that one of them stands for."""
    written, index = numbered(cells.texts)
    days, day_of = numbered(_CLOCK.sub("", cell) if ":" in cell else cell for cell in written)
    readings, lengths = zip(*(_readings(cell, True, epoch) for cell in days), strict=True)
    table, index = np.array(readings, "datetime64[D]").T, day_of[index]
    orders = [2] if yearfirst else [0, 1] if dayfirst is None else [int(not dayfirst)]
    whole = ~np.isnat(table).any(axis=1)
    if dayfirst is None and yearfirst is None and whole[2]:
        years = [np.ptp(table[k].astype(int)) / 365 for k in range(3)]
        # Days that are taken for years scatter the dates over decades.
        rivals = [
            k for k in orders if whole[k] and (table[k] != table[2]).any() and years[2] <= 2 * years[k] + 2
        ]
        if rivals:
            k = int(np.argmax((table[rivals[0]] != table[2])[index]))
            raise ValueError(
                f"line {cells.lines[k]}: {cells.texts[k]!r} may have the year first or last:"
                " give yearfirst=True, or else dayfirst=True or dayfirst=False"
            )
        orders = orders if whole[:2].any() else [2]
    valid = ~np.isnat(table[orders])
    cells.refuse(~valid.any(axis=0)[index], "not a date", "or read no dates with date=False")
    fix = "dayfirst=True or dayfirst=False"
    dates = one_reading(
        table[orders][:, index], valid[:, index], cells, "the day first", "the month first", fix
    )
    return dates.astype("datetime64[us]"), max(set(lengths), key=["day", "month", "quarter", "year"].index)
