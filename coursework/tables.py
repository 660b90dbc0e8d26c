"""The tables that pass through a lecturer's spreadsheet."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path

from ruinlib.data.cells import read_rows

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
Row = dict[str, str]


def as_text(value: object) -> object:
    """A spreadsheet would run a cell that starts like a formula. An apostrophe before it keeps it text."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def write_table(path: Path, columns: list[str], rows: Iterable[Iterable[object]]) -> None:
    """The byte-order mark is how Excel knows UTF-8."""
    with path.open("w", newline="", encoding="utf-8-sig", errors="replace") as file:
        csv.writer(file).writerows([columns, *([as_text(value) for value in row] for row in rows)])


def _cell(text: str) -> str:
    text = unicodedata.normalize("NFC", text.strip())
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def heading(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.lower()).strip("_")


def read_table(path: Path, is_header: Callable[[list[str]], bool], expected: str) -> list[tuple[int, Row]]:
    """The rows below the header, with their line numbers, from text or a workbook."""
    found, problem = [], f"no line has the headings {expected}"
    for delimiter in ",;\t|":
        try:
            rows = [
                (line, [_cell(cell) for cell in cells])
                for line, cells in read_rows(path, None, delimiter, None)[0]
            ]
        except OSError as error:
            raise SystemExit(f"{path} cannot be read: {error.strerror}") from None
        except ValueError as error:
            problem = str(error) if delimiter == "," else problem
            continue
        for start, (_, cells) in enumerate(rows[:20]):
            if is_header(names := [heading(cell) for cell in cells]):
                body = [(line, row) for line, row in rows[start + 1 :] if any(row) and row != cells]
                found.append((len(names), names, body))
                break
    if not found:
        raise SystemExit(f"{path}: {problem}")
    _, names, body = max(found, key=lambda reading: reading[0])
    for line, row in body:
        if any(row[len(names) :]):
            raise SystemExit(
                f"{path}, line {line}: it has more cells than the header. Put quotes around a comma"
            )
    return [(line, dict(zip(names, row + [""] * len(names), strict=False))) for line, row in body]
