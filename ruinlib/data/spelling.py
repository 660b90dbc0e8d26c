"""Amounts and dates as people write them. Each column must keep to one convention."""

import datetime
import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ruinlib.data.cells import Number
from ruinlib.errors import Array

_CODES = "aud|brl|cad|chf|cny|czk|dkk|eur|gbp|hkd|huf|ils|inr|isk|jpy|krw|mxn|nok|nzd|pln|ron|rub|sek|sgd|try|usd|zar"
_CURRENCY = re.compile(
    rf"(?i)[a-z]{{0,2}}\$|[£¥€₹₽₩₪₺￥円元]|(?:{_CODES}|euros?|d?kr|s?fr|zł|kč|ft|lei|rs|руб)(?![a-z])\.?"
)
_NUMBER = {
    mark: re.compile(
        rf"(?:\d+|[1-9]\d?\d?([{group} '])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}|(?={point}\d))"
        rf"(?:{point}\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_TO_SHAPE = str.maketrans("23456789", "11111111")
_NOT_DIGIT = re.compile(r"\D+")
_BARE = re.compile(r"[0-9.,]*")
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
    r"(?i)(?:t|[ ,]+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?(?:z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?$"
)
_FILLER = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b|[年月日]"
)


def folded(text: str) -> str:
    """In lower case, and without accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def _split(cell: str) -> tuple[str, str, bool]:
    """The digits with their separators, the currency, and whether the amount is negative."""
    if _BARE.fullmatch(cell):
        return cell, "", False
    if any(c.isnumeric() and not c.isdecimal() for c in cell):
        return "", "", False  # a footnote mark or a fraction would be normalised into a digit
    text = unicodedata.normalize("NFKC", cell).replace("’", "'").replace("−", "-").lstrip("'=").strip('"')
    currency = "".join(_CURRENCY.findall(text)).lower().rstrip(".")
    text = re.sub(r"[.,][-–]$", "", _CURRENCY.sub("", text).strip())
    negative = text.startswith("-") or text.endswith("-") or (text.startswith("(") and text.endswith(")"))
    return text.strip("()+- " if negative else "+ "), currency, negative


def is_amount(cell: str) -> bool:
    digits = _split(cell)[0]
    return any(pattern.fullmatch(digits) for pattern in _NUMBER.values())


def _exponent(digits: str, mark: str) -> str:
    """What to append to the bare digits: nothing if they are no number with this decimal mark."""
    if not _NUMBER[mark].fullmatch(digits):
        return ""
    return "own" if "e" in digits.lower() else f"e-{len(digits.partition(mark)[2])}"


def read_amounts(cells: Sequence[str], lines: Sequence[int], decimal: str | None) -> Array:
    marks = decimal or ".,"
    currencies: dict[str, int] = {}
    # A million cells have few shapes. A shape says where the decimal mark is, so only the digits are left to read.
    shapes: dict[str, tuple[str, list[str]]] = {}
    values: list[float] = []
    for cell, line in zip(cells, lines, strict=True):
        if isinstance(cell, Number):
            values += [float(cell)] * len(marks)
            continue
        if (shape := cell.translate(_TO_SHAPE)) not in shapes:
            digits, currency, negative = _split(shape)
            currencies.setdefault(currency, line)
            shapes[shape] = "-" * negative, [_exponent(digits, mark) for mark in marks]
        sign, exponents = shapes[shape]
        figures = sign + _NOT_DIGIT.sub("", cell)
        for mark, exponent in zip(marks, exponents, strict=True):
            if exponent == "own":
                values.append(float(sign + _split(cell)[0].translate(_TO_PLAIN[mark])))
            else:
                values.append(float(figures + exponent) if exponent else math.nan)
    table = np.reshape(values, (-1, len(marks))).T
    valid = np.isfinite(table)
    for k in np.flatnonzero(~valid.any(axis=0))[:1]:
        problem = f"{cells[k]!r} is not an amount" if cells[k] else "the amount is missing"
        raise ValueError(f"line {lines[k]}: {problem}. Mend it, or leave it out with skip=[{lines[k]}]")
    if len(named := [f"{name!r} on line {line}" for name, line in currencies.items() if name]) > 1:
        raise ValueError(f"the amounts are in several currencies ({', '.join(named)}): convert them to one")
    amounts = _one_reading(
        table, valid, cells, lines, "a decimal point", "a decimal comma", 'decimal="." or decimal=","'
    )
    for k in np.flatnonzero(amounts < 0)[:1]:
        raise ValueError(
            f"line {lines[k]}: {cells[k]!r} is negative. Net it against its claim, or use skip=[{lines[k]}]"
        )
    return amounts


def _one_reading(
    table: np.ndarray,
    valid: np.ndarray,
    cells: Sequence[str],
    lines: Sequence[int],
    first: str,
    second: str,
    fix: str,
) -> np.ndarray:
    """The row of `table` that reads every cell, if the cells settle which that is."""
    whole = np.flatnonzero(valid.all(axis=1))
    if not len(whole):
        j, k = int(np.argmin(valid[1])), int(np.argmin(valid[0]))
        raise ValueError(
            f"line {lines[j]} ({cells[j]!r}) has {first}, but line {lines[k]} ({cells[k]!r}) has {second}: mend one of them"
        )
    for k in np.flatnonzero(table[whole[0]] != table[whole[-1]])[:1].tolist():
        raise ValueError(
            f"line {lines[k]}: {cells[k]!r} is ambiguous, since it may have {first} or {second}: give {fix}"
        )
    return table[whole[0]]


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


def date_readings(cell: str, numeric: bool = False) -> tuple[datetime.date | None, datetime.date | None]:
    """The date with the day first, and with the month first. With `numeric`, a bare number may be one."""
    if numeric and re.fullmatch(r"\d{5}(\.\d+)?", cell):
        return (datetime.date(1899, 12, 30) + datetime.timedelta(int(cell[:5])),) * 2
    if numeric and re.fullmatch(r"\d{8}(\.0)?", cell):
        return (_day(cell[:4], cell[4:6], cell[6:8]),) * 2
    text = _FILLER.sub(" ", folded(_CLOCK.sub("", cell)))
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    numbers = [p for p in parts if p.isdigit()]
    words = [p for p in parts if not p.isdigit()]
    if len(parts) != 3 or re.search(r"[^0-9a-z ,./'–-]", text) or (not words and "," in text):
        return None, None
    if not words:
        a, b, c = numbers
        return (_day(a, b, c),) * 2 if len(a) == 4 else (_day(c, b, a), _day(c, a, b))
    months = [k for k, names in enumerate(_MONTHS, 1) if len(words[0]) > 2 and f" {words[0]}" in f" {names}"]
    if len(words) > 1 or len(months) != 1:
        return None, None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return (_day(year, months[0], day),) * 2


def read_dates(cells: Sequence[str], lines: Sequence[int], dayfirst: bool | None) -> np.ndarray:
    places: dict[str, int] = {}
    index = [places.setdefault(_CLOCK.sub("", cell) if ":" in cell else cell, len(places)) for cell in cells]
    table = np.array([date_readings(cell, numeric=True) for cell in places], "datetime64[D]").T[:, index]
    if dayfirst is not None:
        table = table[[int(not dayfirst)]]
    valid = ~np.isnat(table)
    for k in np.flatnonzero(~valid.any(axis=0))[:1]:
        problem = f"{cells[k]!r} is not a date" if cells[k] else "the date is missing"
        raise ValueError(
            f"line {lines[k]}: {problem}. Mend it, use skip=[{lines[k]}], or read no dates with date=False"
        )
    return _one_reading(
        table, valid, cells, lines, "the day first", "the month first", "dayfirst=True or dayfirst=False"
    )
