"""From a text file or a workbook to rows of cells, each with its line number."""

import codecs
import csv
import datetime
import io
import re
from collections.abc import Iterator
from pathlib import Path

from ruinlib.data.dates import is_date
from ruinlib.data.spelling import is_amount
from ruinlib.data.workbooks import EPOCH, Row, check_size, workbook_rows

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_rows(
    path: Path, sheet: str | None, delimiter: str | None, encoding: str | None
) -> tuple[Iterator[Row], datetime.date]:
    """The rows, whose cells may have spaces around them, and the day from which serial dates count."""
    check_size(path.stat().st_size)
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        rows, epoch = workbook_rows(content, sheet)
        return iter(rows), epoch
    return _text_rows(_decoded(content, encoding), delimiter), EPOCH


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
    if _in_columns(lines):
        return " "
    first = next((k for k, line in enumerate(lines) if re.fullmatch(r"\W*\d[\d., ]*\D{0,4}", line)), 0)
    one_column = first and "," not in lines[first - 1] and not re.search(r"\d", lines[first - 1])
    return "\t" if one_column else ","


def _in_columns(lines: list[str]) -> bool:
    """Whether only spaces part the columns. They may also part thousands, or the words of one heading."""
    body = lines[1:-1] if len(lines) > 20 else lines[1:]
    widths = {len(line.split()) for line in body}
    if len(widths) != 1 or (width := widths.pop()) == 1 or any(re.search(r",(?!\d)", line) for line in lines):
        return False
    headed = not re.search(r"\d", lines[0].split()[-1][:1])
    if "," in lines[0] and headed:
        return False
    if not all(is_amount(line) or is_date(line) for line in body):
        return len(lines[0].split()) in (width, width - 1) and (headed or "," not in lines[0])
    if all(re.fullmatch(r"[\d ]+([.,]\d*)?", line) for line in body) and len(lines[0].split()) == width:
        raise ValueError(
            f'{body[0]!r} may be one amount or {width} columns: give delimiter=" " for columns, or delimiter=";" for one'
        )
    return False


def _text_rows(text: str, delimiter: str | None) -> Iterator[Row]:
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character, not {delimiter!r}")
    mark, line = delimiter or _delimiter(text), 1
    if '" ' in text:
        text = re.sub(r'"[ ]+(?=[,;\t\r\n])', '"', text)
    # As bytes the text takes a quarter of the memory.
    stream = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    del text
    reader = csv.reader(stream, delimiter=mark, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: its quotation marks do not match ({error})") from None
