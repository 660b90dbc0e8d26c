"""From a text file or a workbook to rows of cells, each with its line number."""

import codecs
import csv
import io
import re
import zipfile
from pathlib import Path

Row = tuple[int, tuple[str, ...]]
SIZE_LIMIT = 300_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Number(str):
    """A spreadsheet's number, which unlike text has no separators to guess."""

    __slots__ = ()


def read_rows(path: Path, sheet: str | None, delimiter: str | None, encoding: str | None) -> list[Row]:
    """The rows that are not empty."""
    _check_size(path.stat().st_size, SIZE_LIMIT)
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook_rows(content, sheet)
    return _text_rows(_decoded(content, encoding), delimiter)


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(
            f"it holds {size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f} MB: export fewer columns"
        )


def _decoded(content: bytes, encoding: str | None) -> str:
    marked = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if not marked and max(even, odd) > len(content[:400]) / 8:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    # Code pages agree on digits and separators, so a wrong guess can spoil only names and currency signs.
    for name in [marked] if marked else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(name)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
    raise ValueError(f"it is not {marked or 'plain'} text, nor a workbook: give encoding=, or save it as CSV")


def _delimiter(text: str) -> str:
    sample = re.sub(r'"[^"]*"', "q", text[:30_000])
    lines = [line.strip(" ") for line in re.split(r"[\r\n]+", sample) if line.strip()]
    numbered = [line for line in lines if re.search(r"\d", line)] or lines
    for mark in "\t;|":
        if sum(mark in line for line in numbered[-20:]) > 0.5 * len(numbered[-20:]):
            # Such a mark may also be inside a field of a comma-separated file. Then no heading has it.
            headings = [line for line in lines[: len(lines) // 2 + 1] if not re.search(r"\d", line)]
            if any(mark in line for line in headings) or not any("," in line for line in headings):
                return mark
    first = next((k for k, line in enumerate(lines) if re.fullmatch(r"\W*\d[\d., ]*\D{0,4}", line)), 0)
    one_column = first and "," not in lines[first - 1] and not re.search(r"\d", lines[first - 1])
    return "\t" if one_column else ","


def _text_rows(text: str, delimiter: str | None) -> list[Row]:
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character, not {delimiter!r}")
    mark, rows, line = delimiter or _delimiter(text), [], 1
    reader = csv.reader(
        io.StringIO(re.sub(r'"[ ]+(?=[,;\t\r\n])', '"', text), newline=""),
        delimiter=mark,
        skipinitialspace=True,
        strict=True,
    )
    try:
        for raw in reader:
            if any(cells := tuple(map(str.strip, raw))):
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: its quotation marks do not match ({error})") from None
    return rows


def _workbook_rows(content: bytes, sheet: str | None) -> list[Row]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        errors = _spoiled_lines(content) if content.startswith(b"PK") else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            raise ValueError(f"sheet must be one of {book.sheet_names}, not {sheet!r}")
        names = [sheet] if sheet else book.sheet_names
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"it is not a readable workbook ({error}): is it damaged, or locked by a password?"
        ) from None
    filled = [
        name
        for name, grid in grids.items()
        if any(not isinstance(cell, str) for row in grid[:200] for cell in row)
    ]
    filled = filled or [name for name, grid in grids.items() if grid]
    if len(filled) > 1:
        raise ValueError(f"the sheets {filled} all hold data: choose one with sheet=")
    if not filled:
        return []
    rows, grid = [], grids[filled[0]]
    spoiled = errors.get(f"xl/worksheets/sheet{book.sheet_names.index(filled[0]) + 1}.xml", set())
    for line, raw in enumerate(grid + [[]] * (max(spoiled, default=0) - len(grid)), 1):
        cells = tuple(Number(cell) if type(cell) in (int, float) else str(cell).strip() for cell in raw)
        if any(cells) or line in spoiled:
            rows.append((line, cells))
    return rows


def _spoiled_lines(content: bytes) -> dict[str, set[int]]:
    """For each sheet, the lines with an error, or a formula that was never worked out. They would be read as empty."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(sum(part.file_size for part in archive.infolist()), 3 * SIZE_LIMIT)
        pattern = re.compile(rb'<c r="[A-Z]+(\d+)"[^>]*?(?: t="e"|><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>)')
        sheets = (
            (name, archive.read(name)) for name in archive.namelist() if name.startswith("xl/worksheets/")
        )
        return {
            name: set(map(int, pattern.findall(xml)))
            for name, xml in sheets
            if b't="e"' in xml or b"<f>" in xml
        }
