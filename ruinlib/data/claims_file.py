"""The claims in a table that somebody exported."""

import datetime
import os
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, zip_longest
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ruinlib.data import columns
from ruinlib.data.cells import read_rows
from ruinlib.data.columns import Column
from ruinlib.data.dates import is_date, read_dates
from ruinlib.data.spelling import MISSING, Cells, read_amounts
from ruinlib.data.workbooks import Number, Row
from ruinlib.errors import one_of

if TYPE_CHECKING:
    import pandas as pd

_SAMPLE = 300  # rows that decide what the columns are
_BATCH = 500  # rows at a time. So few are gone before the garbage collector has looked at them
_TOTAL = re.compile(
    r"(?i)\W*(?:grand |sub-? ?)?(?:totals?|totale|totaal|totalt"
    r"|sum|summe|somme|suma|summa|gesamt(?:summe)?|insgesamt|i alt|razem|итого|合计|合計)[\W\d]*"
)
_TOTAL_HINTS = [
    part.encode() for part in ("total", "sum", "somm", "gesamt", "i alt", "razem", "того", "ТОГО", "合")
]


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
    missing: str = "refuse",
    keep: Iterable[str | int] | str = (),
    yearfirst: bool | None = None,
) -> "pd.DataFrame":
    """Read a CSV, TSV or Excel file of claims into the columns `amount` and, if the file has dates, `date`.

    Whatever the file settles is worked out from it. What it leaves open is a ``ValueError`` that names the
    argument to give. Empty rows and a title above the header are passed over; any other row is read, or
    named by its line. Times of day are dropped, a year or a month is read as its first day, and a two-digit
    year is taken to be in the past. A file above 300 MB is refused.

    The result's ``attrs`` say what was done: the headings of the ``"amount"`` and the ``"date"``, whether the
    ``"dates_are"`` days, months, quarters or years, the lines that were ``"left_out"`` for each reason, and a
    ``"summary"`` in words.

    Parameters
    ----------
    amount, date
        A column's heading, in any letter case, or its position from 0. ``date=False`` reads no dates.
    decimal
        The decimal mark, "." or ",".
    dayfirst, yearfirst
        Whether 01/02/2024 is in February, and whether 18-03-09 is in 2018.
    missing
        ``"drop"`` leaves out the rows with no amount, such as open claims. Their cell is empty, or says
        something like "-", "N/A" or "TBD".
    keep
        Other columns to return, under their own headings. Negative amounts are then read too, so that the
        payments and recoveries of one claim can be added up. So are several currencies, if their column is kept.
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
    ...     table = rl.read_claims(path)
    >>> table
            date  amount
    0 2024-01-31  1250.5
    >>> table.attrs["summary"]
    "1 of 1 rows read, with the amount from 'Betrag' and the date from 'Datum'"
    """
    import pandas as pd

    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}')
    one_of("missing", missing, ["refuse", "drop"])
    file, unwanted, skipped = Path(path).expanduser(), set(skip), []

    def wanted(row: Row) -> bool:
        if row[0] in unwanted:
            skipped.append(row[0])
        return row[0] not in unwanted

    try:
        rows, epoch = read_rows(file, sheet, delimiter, encoding)
        rows = filter(wanted, rows) if unwanted else rows
        sample = list(
            islice(filter(lambda row: any(row[1]), ((n, _stripped(cells)) for n, cells in rows)), _SAMPLE)
        )
        names, body = columns.header_and_body(sample, amount)
        money, dates = _main_columns(names, body, amount, date)
        kept = [
            columns.chosen("keep", name, names) for name in ([keep] if isinstance(keep, str | int) else keep)
        ]
        currencies = [k for k in columns.currency_columns(names, body, money) if k not in kept]
        cells = _gathered(chain(body, rows), len(names), {money, dates, *kept, *currencies}, totals)

        amounts = read_amounts(cells[money], decimal)
        absent = np.isnan(amounts)
        if missing == "refuse" or absent.all():
            cells[money].refuse(absent, "missing an amount", 'or leave out all such rows with missing="drop"')
        if not kept:
            cells[money].refuse(
                amounts < 0,
                "negative",
                "or net each recovery against its claim, whose number keep= will read",
            )
        left_out = {
            "skipped": tuple(skipped),
            "no amount": tuple(cells[money].lines[absent].tolist()),
        }
        cells, amounts = {k: own.only(~absent) for k, own in cells.items()}, amounts[~absent]
        for k in currencies:
            _refuse_currencies(cells[k], names[k] or k)
        if totals:
            _refuse_bare_total(amounts, cells[money].lines)
        table, length = {"amount": amounts}, None
        if dates is not None:
            try:
                days, length = read_dates(cells[dates], dayfirst, yearfirst, epoch)
                table = {"date": days, **table}
            except ValueError:
                # A column of years that nobody asked for is no reason to refuse the file.
                if date is not None or not columns.is_period(names[dates]):
                    raise
                dates = None
    except ValueError as error:
        error.args = (f"{file.name}: {error}",)
        raise error from None
    for k in kept:
        name = names[k] or f"column {k}"
        table[f"{name} (kept)" if name in table else name] = _typed(
            cells[k], names[k], decimal, dayfirst, yearfirst, epoch
        )
    result = pd.DataFrame(table)
    taken = {"amount": names[money] or money, "date": None if dates is None else names[dates] or dates}
    result.attrs = _account(taken, len(amounts), left_out) | {"dates_are": length and f"{length}s"}
    return result


def _stripped(cells: Sequence[str]) -> list[str]:
    if Number not in set(map(type, cells)):
        return list(map(str.strip, cells))
    return [cell if type(cell) is Number else cell.strip() for cell in cells]


def _main_columns(names: list[str], body: list[Row], amount: Column, date: Column) -> tuple[int, int | None]:
    """The amounts and the dates. If both are in doubt, one error says so."""
    _refuse_extra_cells(body, len(names))
    money, doubts = None if amount is None else columns.chosen("amount", amount, names), []
    dates = None if date is None or date is False else columns.chosen("date", date, names)
    try:
        dates = columns.date_column(names, body, money) if date is None else dates
    except ValueError as doubt:
        doubts.append(str(doubt))
    try:
        money = columns.amount_column(names, body, dates) if money is None else money
    except ValueError as doubt:
        doubts.append(str(doubt))
    if doubts or money is None:
        raise ValueError("; and ".join(doubts))
    if money == dates:
        raise ValueError("amount and date must be different columns")
    return money, dates


def _gathered(rows: Iterator[Row], width: int, wanted: set[int | None], totals: bool) -> dict[int, Cells]:
    """The `wanted` columns of the rows that are not empty. No other cell is kept."""
    lines = array("q")
    texts: dict[int, list[str]] = {k: [] for k in wanted if k is not None}
    while batch := list(islice(rows, _BATCH)):
        found = list(zip_longest(*map(itemgetter(1), batch), fillvalue=""))
        if not any(all(map(str.strip, column)) for column in found):
            batch = [row for row in batch if "".join(row[1]).strip()]
            found = list(zip_longest(*map(itemgetter(1), batch), fillvalue=""))
        if totals and any(map("".join(map("".join, found)).encode().lower().__contains__, _TOTAL_HINTS)):
            _refuse_labelled_totals(batch)
        if len(found) > width:
            _refuse_extra_cells(batch, width)
        lines.extend(map(itemgetter(0), batch))
        for k, column in texts.items():
            column += _stripped(found[k]) if k < len(found) else [""] * len(batch)
    if not lines:
        raise ValueError("it has a heading, but is empty below that")
    numbers = np.array(lines)
    return {k: Cells(column, numbers) for k, column in texts.items()}


def _typed(
    cells: Cells,
    name: str,
    decimal: str | None,
    dayfirst: bool | None,
    yearfirst: bool | None,
    epoch: datetime.date,
) -> Any:
    """A kept column as numbers or dates, if it plainly holds those. A label with leading zeros, or a long one, is text."""
    try:
        if all(map(is_date, cells.texts[:_SAMPLE])):
            return read_dates(cells, dayfirst, yearfirst, epoch)[0]
        if not any(re.match(r"0\d|\d{16}", text) for text in cells.texts):
            numbers = read_amounts(cells, decimal)
            if not np.isnan(numbers).all():
                return numbers.astype(int) if columns.is_label(name) and (numbers % 1 == 0).all() else numbers
    except ValueError:
        pass
    return list(map(str, cells.texts))


def _account(taken: dict[str, Column], count: int, left_out: dict[str, tuple[int, ...]]) -> dict[str, Any]:
    left_out = {reason: lines for reason, lines in left_out.items() if lines}
    sources = " and ".join(
        f"the {role} from {column!r}" if isinstance(column, str) else f"the {role} from column {column}"
        for role, column in taken.items()
        if column is not None
    )
    reasons = "".join(f"; {len(lines):,} left out ({reason})" for reason, lines in left_out.items())
    summary = f"{count:,} of {count + sum(map(len, left_out.values())):,} rows read, with {sources}{reasons}"
    return {**taken, "left_out": left_out, "summary": summary}


def _refuse_extra_cells(rows: list[Row], width: int) -> None:
    for line, cells in rows:
        if "".join(cells[width:]).strip():
            raise ValueError(
                f"line {line} has more cells than there are headings. Is there a separator inside a number?"
                f" Mend it, give delimiter=, or use skip=[{line}]"
            )


def _refuse_currencies(cells: Cells, name: Column) -> None:
    found = sorted({text.upper() for text in set(cells.texts) if not MISSING.fullmatch(text)})
    if len(found) > 1:
        raise ValueError(
            f"the amounts are in several currencies ({', '.join(found[:8])}):"
            f" read them with keep=[{name!r}], and convert them to one"
        )


def _refuse_labelled_totals(rows: list[Row]) -> None:
    for line, cells in rows:
        for cell in map(str.strip, cells):
            if cell[:2].lstrip("*- ").isalpha() and _TOTAL.fullmatch(cell):
                raise ValueError(
                    f"line {line} is a total ({cell!r}): leave it out with skip=[{line}], or keep it with totals=False"
                )


def _refuse_bare_total(amounts: np.ndarray, lines: np.ndarray) -> None:
    for k in 0, -1:
        if len(amounts) > 3 and amounts[k] > 0 and abs(2 * amounts[k] - amounts.sum()) < 2e-5 * amounts[k]:
            raise ValueError(
                f"line {lines[k]} is the total of the others: leave it out with skip=[{lines[k]}],"
                " or keep it with totals=False"
            )
