"""The rows of a workbook, with the cells that hold an error. The reader of the values would leave those empty."""

import datetime
import io
import posixpath
import re
import zipfile
from xml.etree import ElementTree

Row = tuple[int, list[str]]  # a line number, and the cells
SIZE_LIMIT = 300_000_000
EPOCH = datetime.date(1899, 12, 30)  # day 0 of a spreadsheet's serial dates
_CELL = re.compile(rb"<(?:\w+:)?c\s([^>]*?)(?:/>|>(.*?)</(?:\w+:)?c>)", re.DOTALL)
_ERROR, _FORMULA = re.compile(rb"""\bt=["']e["']"""), re.compile(rb"<(?:\w+:)?f[ >/]")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")


class Number(str):
    """A spreadsheet's number, which unlike text has no separators to guess."""

    __slots__ = ()


def check_size(size: int, limit: int = SIZE_LIMIT) -> None:
    if size > limit:
        raise ValueError(
            f"it holds {size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f} MB: export fewer columns"
        )


def workbook_rows(content: bytes, sheet: str | None) -> tuple[list[Row], datetime.date]:
    """The rows that are not empty, and the day from which the workbook counts."""
    from python_calamine import CalamineError, CalamineWorkbook
    from xlrd import XLRDError
    from xlrd.compdoc import CompDocError

    try:
        if zipped := content.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            check_size(sum(part.file_size for part in archive.infolist()), 3 * SIZE_LIMIT)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            raise ValueError(f"sheet must be one of {book.sheet_names}, not {sheet!r}")
        names = [sheet] if sheet else book.sheet_names
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
        if (chosen := _sheet_with_data(grids)) is None:
            return [], EPOCH
        errors, from_1904 = _marks_in_xlsx(archive, chosen) if zipped else _marks_in_xls(content, chosen)
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, XLRDError, CompDocError) as error:
        raise ValueError(
            f"it is not a readable workbook ({error}): is it damaged, or locked by a password?"
        ) from None
    rows = {line: [_text(cell) for cell in raw] for line, raw in enumerate(grids[chosen], 1)}
    for (line, column), error_text in errors.items():
        cells = rows.setdefault(line, [])
        cells += [""] * (column + 1 - len(cells))
        cells[column] = error_text
    epoch = datetime.date(1904, 1, 1) if from_1904 else EPOCH
    return [row for row in sorted(rows.items()) if any(row[1])], epoch


def _text(cell: object) -> str:
    if type(cell) in (int, float):
        return Number(repr(cell).removesuffix(".0"))
    return str(cell).strip()


def _sheet_with_data(grids: dict[str, list]) -> str | None:
    filled = [
        name
        for name, grid in grids.items()
        if any(not isinstance(cell, str) for row in grid[:200] for cell in row)
    ]
    filled = filled or [name for name, grid in grids.items() if grid]
    if len(filled) > 1:
        raise ValueError(f"the sheets {filled} all hold data: choose one with sheet=")
    return filled[0] if filled else None


def _marks_in_xls(content: bytes, sheet: str) -> tuple[dict[tuple[int, int], str], bool]:
    """The errors by line and column, and whether dates count from 1904."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True)
    grid = book.sheet_by_name(sheet)
    errors = {
        (row + 1, column): xlrd.error_text_from_code.get(grid.cell_value(row, column), "#N/A")
        for row in range(grid.nrows)
        for column, kind in enumerate(grid.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    }
    return errors, bool(book.datemode)


def _marks_in_xlsx(archive: zipfile.ZipFile, sheet: str) -> tuple[dict[tuple[int, int], str], bool]:
    """The same. A formula that was never worked out is an error too, but not one that stands for a missing value."""
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return {}, False
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{name}"))
        for name in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    entry = next(node for node in book.iterfind(".//{*}sheet") if node.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(node.get("Target", "") for node in links if node.get("Id") == link)
    xml, errors = archive.read(posixpath.normpath(posixpath.join("/xl", target))[1:]), {}
    for attributes, body in _CELL.findall(xml) if _ERROR.search(xml) or _FORMULA.search(xml) else []:
        value, blank = _VALUE.search(body), re.search(rb"""\bt=["']str["']""", attributes)
        spoiled = _ERROR.search(attributes) or (_FORMULA.search(body) and not value and not blank)
        if spoiled and (place := re.search(rb"""\br=["']([A-Z]+)(\d+)""", attributes)):
            column = sum(26**k * (letter - 64) for k, letter in enumerate(reversed(place[1]))) - 1
            errors[int(place[2]), column] = value[1].decode() if value else "a formula with no result"
    return errors, any(node.get("date1904") in ("1", "true") for node in book.iterfind("{*}workbookPr"))
