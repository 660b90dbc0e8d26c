"""Amounts as people write them. Each column must keep to one convention."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, compress, count, repeat
from typing import TypeVar

import numpy as np

from ruinlib.data.workbooks import Number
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
_TO_SHAPE = bytes.maketrans(b"23456789", b"11111111")
_NOT_DIGITS = bytes(set(range(256)) - set(b"0123456789\0"))
_BARE = re.compile(r"[0-9.,]*")
MISSING = re.compile(
    r"(?i)\W*(?:n[./]?a|nan|null|none|unknown|missing|tb[acd]|open|pending)\W*|[-–—.?*/ ]*|#[a-z/0_]+[!?]?"
)
_BATCH, _MOST_NAMED = 50_000, 12
Text = TypeVar("Text", str, bytes)


@dataclass(frozen=True)
class Cells:
    """A column: its `texts`, and the number of the line that each is on."""

    texts: list[str]
    lines: np.ndarray

    def only(self, kept: np.ndarray) -> "Cells":
        return self if kept.all() else Cells(list(compress(self.texts, kept.tolist())), self.lines[kept])

    def refuse(self, faulty: np.ndarray, problem: str, remedy: str) -> None:
        """Name all faulty cells at once. The error's `lines` has them in full."""
        if not faulty.any():
            return
        bad, lines = self.only(faulty), self.lines[faulty].tolist()
        spellings = [repr(text[:40]) if text else "empty" for text in list(dict.fromkeys(bad.texts))[:5]]
        if len(lines) == 1:
            message = (
                f"line {lines[0]}: {spellings[0] if bad.texts[0] else 'the empty cell'} is {problem}. Mend it"
            )
        else:
            more = f", and {len(lines) - _MOST_NAMED:,} more" * (len(lines) > _MOST_NAMED)
            listed = ", ".join(map(str, lines[:_MOST_NAMED]))
            message = f"{len(lines):,} cells are {problem} ({', '.join(spellings)}), on line {listed}{more}. Mend them"
        error = ValueError(
            f"{message}, use skip={lines if len(lines) <= _MOST_NAMED else 'error.lines'}, {remedy}"
        )
        vars(error)["lines"] = lines
        raise error


def numbered(values: Iterable[Text]) -> tuple[list[Text], np.ndarray]:
    """The distinct values, and the place of each value among them."""
    places: dict[Text, int] = defaultdict(count().__next__)
    index = np.fromiter(map(places.__getitem__, values), int)
    return list(places), index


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


def currency_of(text: str) -> str:
    """The currency that a word or a sign names, or nothing."""
    return text.lower() if _CURRENCY.fullmatch(text) else ""


def read_amounts(
    cells: Cells, decimal: str | None, remedy: str = "or choose another column with amount="
) -> Array:
    """The amounts, with NaN where there is none."""
    marks, texts = decimal or ".,", cells.texts
    # A million cells have few shapes. A shape says where the decimal mark is, so only the digits are left to read.
    batches = ["\0".join(texts[k : k + _BATCH]).encode() for k in range(0, len(texts), _BATCH)]
    distinct, index = numbered(
        chain.from_iterable(batch.translate(_TO_SHAPE).split(b"\0") for batch in batches)
    )
    shapes = [shape.decode() for shape in distinct]
    digits, currencies, negative = zip(*map(_split, shapes), strict=True)
    exponents = np.array([[_exponent(shape, mark) for shape in digits] for mark in marks], object)
    absent = np.array([bool(MISSING.fullmatch(shape)) for shape in shapes])[index]
    stored = np.fromiter(map(isinstance, texts, repeat(Number)), bool, len(texts))
    valid = (exponents != "")[:, index] | absent | stored
    cells.refuse(~valid.any(axis=0), "not an amount", remedy)
    named = {
        name: cells.lines[np.argmax(index == k)] for k, name in reversed(list(enumerate(currencies))) if name
    }
    if len(named) > 1:
        found = ", ".join(f"{name!r} on line {line}" for name, line in reversed(named.items()))
        raise ValueError(f"the amounts are in several currencies ({found}): convert them to one")
    # Two marks give the same amount just where they give the same exponent.
    codes = (
        np.unique(exponents.astype(str), return_inverse=True)[1].reshape(exponents.shape)[:, index] * ~stored
    )
    one_reading(codes, valid, cells, "a decimal point", "a decimal comma", 'decimal="." or decimal=","')
    chosen = int(np.argmax(valid.all(axis=1)))
    # Digits of other scripts are not among the bytes that are kept.
    exponents[chosen, [any(c.isdecimal() and not c.isascii() for c in shape) for shape in shapes]] = "own"
    endings = np.array(
        [b"0" if ending in ("", "own") else ending.encode() for ending in exponents[chosen]], object
    )
    figures = chain.from_iterable(batch.translate(None, _NOT_DIGITS).split(b"\0") for batch in batches)
    amounts = np.fromiter(map(float, map(bytes.__add__, figures, endings[index].tolist())), float, len(texts))
    for k in np.flatnonzero((exponents[chosen] == "own")[index] & ~stored):
        amounts[k] = float(_split(texts[k])[0].translate(_TO_PLAIN[marks[chosen]]))
    amounts *= np.where(negative, -1, 1)[index]
    amounts[stored], amounts[absent] = [float(text) for text in compress(texts, stored.tolist())], math.nan
    cells.refuse(np.isinf(amounts), "too large for an amount", remedy)
    return amounts + 0.0


def one_reading(
    table: np.ndarray,
    valid: np.ndarray,
    cells: Cells,
    first: str,
    second: str,
    fix: str,
) -> np.ndarray:
    """The row of `table` that reads every cell, if the cells settle which that is."""
    whole = np.flatnonzero(valid.all(axis=1))
    if not len(whole):
        j, k = int(np.argmin(valid[1])), int(np.argmin(valid[0]))
        raise ValueError(
            f"line {cells.lines[j]} ({cells.texts[j]!r}) has {first},"
            f" but line {cells.lines[k]} ({cells.texts[k]!r}) has {second}: mend one of them"
        )
    for k in np.flatnonzero(table[whole[0]] != table[whole[-1]])[:1].tolist():
        raise ValueError(
            f"line {cells.lines[k]}: {cells.texts[k]!r} is ambiguous, since it may have {first} or {second}: give {fix}"
        )
    return table[whole[0]]
