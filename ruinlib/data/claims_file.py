"""Finding the claims in a table that somebody exported."""

import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ruinlib.data.cells import Row, read_rows
from ruinlib.data.spelling import date_readings, folded, is_amount, read_amounts, read_dates

if TYPE_CHECKING:
    import pandas as pd

Column = str | int | None
_SAMPLE = 300
_MONEY = re.compile(
    r"amount|loss|paid|incurred|cost|severity|betrag|hohe|montant|cout"
    r"|import[eo]|monto|valor|bedrag|bel[oø][bp]|kwota|сумма|金额|金額"
)
_DATE = re.compile(r"dat[eoau]|fecha|\bday\b|\btag\b|дата|日期|日付")
_LABEL = re.compile(
    r"(?:^|[^a-z])(?:id|no|nr|num|ref|index|row|code|zip|year|month|age|count|jahr|annee|ano|anno|ar)(?:$|[^a-z])|number|nummer|numero|#|n°|№|^polic[ey]$"
)
_TOTAL = re.compile(
    r"(?i)\W*(?:grand |sub-? ?)?(?:totals?|totale|totaal|totalt"
    r"|sum|summe|somme|suma|summa|gesamt(?:summe)?|insgesamt|i alt|razem|итого|合计|合計)[\W\d]*"
)
_MISSING = re.compile(r"(?i)\W*(?:n/?a|nan|null|none|unknown|tbd)?\W*|#.*!")


def read_claims(
    path: str | os.PathLike[str],
    *,
    amount: Column = None,
    date: Column = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    skip: Iterable[int] = (),
    sheet: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    totals: bool = True,
) -> "pd.DataFrame":
    """Read a CSV, TSV or Excel file of claims into the columns `amount` and, if the file has dates, `date`.

    Whatever the file settles is worked out from it. What it leaves open is a ``ValueError`` that names the
    argument to give. Empty rows and a title above the header are passed over; any other row is read, or
    named by its line. Times of day are dropped, and a two-digit year is taken to be in the past. A file
    above 300 MB is refused.

    Parameters
    ----------
    amount, date
        A column's heading, in any letter case, or its position from 0. ``date=False`` reads no dates.
    decimal
        The decimal mark, "." or ",".
    dayfirst
        Whether 01/02/2024 is in February.
    skip
        Numbers of lines to leave out, from 1, as an editor or a spreadsheet shows them.
    sheet, delimiter, encoding
        For when they cannot be told from the file.
    totals
        Whether to refuse a row that looks like a total: by its label, or by being the sum of the others.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "claims.csv")
    ...     _ = path.write_text("Datum;Betrag\\n31.01.2024;1.250,50 EUR\\n")
    ...     rl.read_claims(path)
            date  amount
    0 2024-01-31  1250.5
    """
    import pandas as pd

    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}')
    file, left_out = Path(path).expanduser(), set(skip)
    try:
        rows = [row for row in read_rows(file, sheet, delimiter, encoding) if row[0] not in left_out]
        names, rows = _header_and_body(rows, amount)
        dates = None if date is False else _date_column(names, rows, date)
        money = _amount_column(names, rows, amount, dates)
        lines = [line for line, _ in rows]
        if totals:
            _refuse_labelled_totals(rows)
        columns = {"amount": read_amounts(_column(rows, money), lines, decimal)}
        if totals:
            _refuse_bare_total(columns["amount"], lines)
        if dates is not None:
            columns = {
                "date": read_dates(_column(rows, dates), lines, dayfirst).astype("datetime64[us]"),
                **columns,
            }
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None
    return pd.DataFrame(columns)


def _column(rows: list[Row], k: int) -> list[str]:
    return [cells[k] if k < len(cells) else "" for _, cells in rows]


def _is_date(cell: str) -> bool:
    return any(date_readings(cell))


def _is_value(cell: str) -> bool:
    return is_amount(cell) or _is_date(cell)


def _mostly(cells: list[str], test: Callable[[str], bool]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and 2 * sum(map(test, filled)) >= len(filled)


def _header_and_body(rows: list[Row], amount: Column) -> tuple[list[str], list[Row]]:
    """The headings, which are empty if there are none, and the rows of claims."""
    sample = rows[:_SAMPLE]
    width = max((len(cells) for _, cells in sample), default=0)
    typed = [k for k in range(width) if _mostly(_column(sample[len(sample) // 2 :], k), _is_value)]
    counts = [sum(_is_value(cells[k]) for k in typed if k < len(cells)) for _, cells in sample]
    if not any(counts):
        raise ValueError("no column holds amounts. If the columns are run together, give delimiter=")
    first = next(
        k for k, count in enumerate(counts) if count >= max(np.median(counts[len(counts) // 2 :]), 1)
    )
    headers = [
        k
        for k, (_, cells) in enumerate(sample[:first])
        if not any(map(_is_value, cells))
        and any(not _MISSING.fullmatch(cells[j]) for j in typed if j < len(cells))
        and sum(map(bool, cells)) >= min(len(typed), 2)
    ]
    if len(headers) > 1:
        wanted = re.compile(re.escape(folded(amount))) if isinstance(amount, str) else _MONEY
        named = [k for k in headers if any(wanted.search(folded(cell)) for cell in sample[k][1])]
        apart = sample[headers[-1]][0] > sample[headers[-2]][0] + 1
        if not (named or apart):
            found = [sample[k][0] for k in headers]
            raise ValueError(f"any of the lines {found} may be the header: leave out the others with skip=")
        headers = named or headers
    if headers:
        names, body = list(rows[headers[-1]][1]), rows[headers[-1] + 1 :]
    else:
        titles = next(
            k
            for k, (_, cells) in enumerate(sample)
            if k == first or width == 1 or any(cells[1:]) or _is_value(cells[0])
        )
        names, body = [""] * len(rows[first][1]), rows[titles:]
    names = names[: max((k + 1 for k, name in enumerate(names) if name), default=len(names))]
    for line, cells in body:
        if len(cells) > len(names) and any(cells[len(names) :]):
            raise ValueError(
                f"line {line} has more cells than there are headings. Is there a separator inside a number?"
                f" Mend it, give delimiter=, or use skip=[{line}]"
            )
    return names, body


def _chosen(argument: str, column: str | int, names: list[str]) -> int:
    if isinstance(column, str):
        found = [k for k, name in enumerate(names) if folded(name).split() == folded(column).split()]
    else:
        found = [column] if type(column) is int and 0 <= column < len(names) else []
    if len(found) != 1:
        raise ValueError(
            f"{argument} must name one of the columns {names}, or give its position from 0, not {column!r}"
        )
    return found[0]


def _listed(columns: list[int], names: list[str]) -> list[str | int]:
    return [names[k] or k for k in columns]


def _date_column(names: list[str], rows: list[Row], date: Column) -> int | None:
    if date is not None:
        return _chosen("date", date, names)
    found = [k for k in range(len(names)) if _mostly(_column(rows[:_SAMPLE], k), _is_date)]
    # A column that is called a date is read as one, so that an unknown spelling is not passed over.
    called = [
        k for k, name in enumerate(names) if _DATE.search(folded(name)) and not _MONEY.search(folded(name))
    ]
    found = found or [
        k for k in called if len(names) > 1 and re.search(r"\d", "".join(_column(rows[:_SAMPLE], k)))
    ]
    if len(found) > 1:
        raise ValueError(f"the columns {_listed(found, names)} all hold dates: choose one with date=")
    return found[0] if found else None


def _amount_column(names: list[str], rows: list[Row], amount: Column, dates: int | None) -> int:
    if amount is not None:
        return _chosen("amount", amount, names)
    columns = {k: _column(rows[:_SAMPLE], k) for k in range(len(names)) if k != dates}
    headings = {k: folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", names[k])) for k in columns}
    whole = [k for k, cells in columns.items() if all(re.fullmatch(r"(\d+(\.0)?)?", cell) for cell in cells)]
    labels = [
        k
        for k in whole
        if _LABEL.search(headings[k]) or _DATE.search(headings[k]) or (any(names) and not names[k])
    ]
    named = [k for k in columns if _MONEY.search(headings[k]) and any(map(is_amount, columns[k]))]
    found = [
        k for k, cells in columns.items() if k not in labels and (k in named or _mostly(cells, is_amount))
    ]
    if len(found) > 1:
        counters = [k for k in whole if k not in named and len(rows) > 2 and _counts_up(columns[k])]
        found = [k for k in found if k not in counters] or found
    if not found:
        raise ValueError(f"none of the columns {names} seems to hold amounts: choose one with amount=")
    if len(found) > 1:
        raise ValueError(f"the columns {_listed(found, names)} may all hold money: choose one with amount=")
    return found[0]


def _counts_up(cells: list[str]) -> bool:
    return bool((np.diff([float(cell) for cell in cells if cell]) == 1).all())


def _refuse_labelled_totals(rows: list[Row]) -> None:
    for line, cells in rows:
        for cell in cells:
            if cell[:2].lstrip("*- ").isalpha() and _TOTAL.fullmatch(cell):
                raise ValueError(
                    f"line {line} is a total ({cell!r}): leave it out with skip=[{line}], or keep it with totals=False"
                )


def _refuse_bare_total(amounts: np.ndarray, lines: list[int]) -> None:
    for k in 0, -1:
        if len(amounts) > 3 and amounts[k] > 0 and abs(2 * amounts[k] / amounts.sum() - 1) < 1e-5:
            raise ValueError(
                f"line {lines[k]} is the total of the others: leave it out with skip=[{lines[k]}],"
                " or keep it with totals=False"
            )
