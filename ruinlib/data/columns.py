"""Which line of a table is the header, and which columns hold the amounts and the dates."""

import re
from collections.abc import Callable

import numpy as np

from ruinlib.data.dates import is_date, is_numeric_date
from ruinlib.data.spelling import MISSING, currency_of, folded, is_amount
from ruinlib.data.workbooks import Row

Column = str | int | None


def _words(text: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{'|'.join(text.split())})(?![a-z])")


_MONEY = re.compile(
    r"amount|loss|paid|incurred|cost|severity|betrag|hohe|montant|cout"
    r"|import[eo]|monto|valor|bedrag|bel[oø][bp]|kwota|сумма|金额|金額"
)
_DATE = re.compile(
    r"(?<!to )(?<![a-z])(?:dat[eoa]s?|dt|dol|day|tag)(?![a-z])"
    r"|(?:loss|claim|event)date|dat(?:um|eof)|dato$|fecha|дата|日期|日付"
)
_PERIOD = re.compile(
    r"(?:(?:accident|loss|claim|occurrence|event|incident|schadens?) ?)?"
    r"(?:year|month|quarter|period|jahr|monat|annee|mois|ano|mes|anno|ar|jaar)(?: of (?:loss|accident|occurrence))?"
)
_LABEL = re.compile(
    _words("id no nr num ref index row code zip year month quarter age count jahr annee ano anno ar").pattern
    + r"|number|nummer|numero|#|n°|№|^polic[ey]$|^id(?:pol|cl|sin|con)|(?:pol|policy|claim)(?:id|no)$"
)
# Numbers that come with a claim, and are not its amount.
_TERMS = _words(
    "deductibles? excess franchise selbstbehalt limit retention premiums? insured exposure censored"
    " deaths? fatalities injuries alae ulae fees?"
)
_CURRENCY = _words("currency curr ccy wahrung waehrung devise moneda moeda valuta waluta валюта")


def column_of(rows: list[Row], k: int) -> list[str]:
    return [cells[k] if k < len(cells) else "" for _, cells in rows]


def _is_value(cell: str) -> bool:
    return is_amount(cell) or is_date(cell)


def _mostly(cells: list[str], test: Callable[[str], bool]) -> bool:
    filled = [cell for cell in cells if not MISSING.fullmatch(cell)]
    return bool(filled) and 2 * sum(map(test, filled)) >= len(filled)


def header_and_body(sample: list[Row], amount: Column) -> tuple[list[str], list[Row]]:
    """From the first rows: the headings, which are empty if there are none, and the rows of claims."""
    if not sample:
        raise ValueError("it is empty")
    if len(sample) == 1 and not any(map(_is_value, sample[0][1])):
        raise ValueError("it has a heading, but is empty below that")
    if _numbered_header(sample, amount):
        return sample[0][1], sample[1:]
    width = max((len(cells) for _, cells in sample), default=0)
    typed = [k for k in range(width) if _mostly(column_of(sample[len(sample) // 2 :], k), _is_value)]
    typed = typed or [k for k in range(width) if _mostly(column_of(sample[1:], k), _is_value)]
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
        and (
            _has_row_names(sample[first:], cells)
            or any(not MISSING.fullmatch(cells[j]) for j in typed if j < len(cells))
        )
        and sum(map(bool, cells))
        >= min(len(typed) - (not cells[0]), 2, width - _has_row_names(sample[first:], cells))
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
        names, body = list(sample[headers[-1]][1]), sample[headers[-1] + 1 :]
        names = [""] * _has_row_names(body, names) + names
    else:
        titles = next(
            k
            for k, (_, cells) in enumerate(sample)
            if k == first or width == 1 or any(cells[1:]) or _is_value(cells[0])
        )
        names, body = [""] * len(sample[first][1]), sample[titles:]
    names = names[: max((k + 1 for k, name in enumerate(names) if name), default=len(names))]
    return names, body


def _has_row_names(body: list[Row], headings: list[str]) -> bool:
    """R's write.table numbers the rows, and gives that column no heading at all."""
    return (
        len(body) > 2
        and all(len(cells) == len(headings) + 1 for _, cells in body)
        and _counts_up(column_of(body, 0))
    )


def _numbered_header(sample: list[Row], amount: Column) -> bool:
    """Whether the first row is 0, 1, ..., which is what pandas calls columns that have no names."""
    (line, cells), indexed = sample[0], not sample[0][1][0]
    if cells[indexed:] != [str(k) for k in range(len(cells) - indexed)] or len(sample) < 2:
        return False
    if len(cells) > 1:
        return indexed or sample[1][1][0] != "1"
    if isinstance(amount, str) or all("." in row[0] for _, row in sample[1:]):
        return True
    if amount is None:
        raise ValueError(
            f"line {line}: '0' may be a heading from pandas, or a claim:"
            f" leave it out with skip=[{line}], or keep it with amount=0"
        )
    return False


def chosen(argument: str, column: str | int, names: list[str]) -> int:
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


def _heading(name: str) -> str:
    """In lower case, and with the words of names like IDpol, ClaimAmount and paid_to_date apart."""
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^ID)(?=[a-z])|[_.]", " ", name)).strip()


def is_label(name: str) -> bool:
    return bool(_LABEL.search(_heading(name)))


def is_period(name: str) -> bool:
    return bool(_PERIOD.fullmatch(_heading(name)))


def date_column(names: list[str], rows: list[Row], amount: int | None) -> int | None:
    columns = {k: column_of(rows, k) for k in range(len(names)) if k != amount}
    headings, filled = (
        [_heading(name) for name in names],
        [k for k in columns if re.search(r"\d", "".join(columns[k]))],
    )

    def holds_days(k: int) -> bool:
        called, money = bool(_DATE.search(headings[k])), _MONEY.search(headings[k])
        if len(names) > 1 and (called or not (money or is_label(names[k]))):
            cells = [cell for cell in columns[k] if not MISSING.fullmatch(cell)]
            if all(is_numeric_date(cell, called) for cell in cells):
                return True
        return _mostly(columns[k], lambda cell: is_date(cell) and not _PERIOD.fullmatch(headings[k]))

    # A column that is called a date is read as one, so that an unknown spelling is not passed over.
    called = [
        k
        for k in filled
        if _DATE.search(headings[k]) and not (_MONEY.search(headings[k]) and _mostly(columns[k], is_amount))
    ]
    periods = [
        k
        for k in filled
        if _PERIOD.fullmatch(headings[k])
        and _mostly(
            columns[k], lambda cell: is_date(cell) or bool(re.fullmatch(r"(19|20)\d\d([01]\d)?(\.0)?", cell))
        )
    ]
    found = [k for k in filled if holds_days(k)] or (
        called or periods[:1] * (len(periods) == 1) if len(names) > 1 else []
    )
    if len(found) > 1:
        raise ValueError(f"the columns {_listed(found, names)} all hold dates: choose one with date=")
    return found[0] if found else None


def amount_column(names: list[str], rows: list[Row], dates: int | None) -> int:
    columns = {k: column_of(rows, k) for k in range(len(names)) if k != dates}
    headings = {k: _heading(names[k]) for k in columns}
    whole = [k for k, cells in columns.items() if all(re.fullmatch(r"\d+(\.0)?|\D*", cell) for cell in cells)]
    labels = [
        k
        for k in whole
        if is_label(names[k])
        or _DATE.search(headings[k])
        or _PERIOD.fullmatch(headings[k])
        or (any(names) and not names[k])
    ]
    named = [
        k
        for k, cells in columns.items()
        if _MONEY.search(headings[k])
        and (any(map(is_amount, cells)) or (all(map(MISSING.fullmatch, cells)) and any(cells)))
    ]
    numbers = [k for k, cells in columns.items() if k in named or _mostly(cells, is_amount)]
    found = [k for k in numbers if k not in labels and not _TERMS.search(headings[k])]
    if len(found) > 1:
        found = [k for k in found if k in named or len(rows) < 3 or not _counts_up(columns[k])] or found
    if len(found) > 1 or (found and found[0] not in named and named):
        # What is called money is never passed over for what is not.
        doubtful = found if len(found) > 1 else sorted({*found, *named})
        raise ValueError(
            f"the columns {_listed(doubtful, names)} may all hold money: choose one with amount="
        )
    if not found:
        raise ValueError(f"none of the columns {names} seems to hold amounts: choose one with amount=")
    return found[0]


def currency_columns(names: list[str], rows: list[Row], money: int) -> list[int]:
    """Those that may say in which currency each amount is, unless its own heading does."""
    if any(map(currency_of, re.findall(r"[^\W\d_]+|[^\w\s]", names[money]))):
        return []
    return [
        k
        for k, name in enumerate(names)
        if k != money
        and not _mostly(cells := column_of(rows, k), is_amount)
        and (_CURRENCY.search(_heading(name)) or _mostly(cells, lambda cell: bool(currency_of(cell))))
    ]


def _counts_up(cells: list[str]) -> bool:
    return all(re.fullmatch(r"\d+(\.0)?", cell) for cell in cells) and bool(
        (np.diff([float(cell) for cell in cells]) == 1).all()
    )
