"""The sheet on which a lecturer enters marks for the written parts."""

import math
from pathlib import Path

from assignments import ASSIGNMENTS, written_parts
from grading import Result
from tables import read_table, write_table

COLUMNS = ["student", "assignment", "part", "out_of", "mark", "comment"]
Marks = dict[tuple[str, str], dict[int, tuple[float | None, str]]]


def number(text: str, most: float, where: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 <= value <= most:
        raise SystemExit(f"{where}: {text!r} is not a mark from 0 to {most:g}")
    return value


def known_as(text: str, students: set[str]) -> str:
    """A spreadsheet drops the leading zeros of an ID."""
    alike = [name for name in students if name.lower().lstrip("0") == text.lower().lstrip("0")]
    return alike[0] if text not in students and len(alike) == 1 else text


def read_marks(path: Path, students: set[str]) -> Marks:
    marks: Marks = {}
    needed = {"student", "assignment", "part", "mark"}
    for line, row in read_table(
        path, lambda names: needed <= set(names), "student, assignment, part and mark"
    ):
        where, name = f"{path}, line {line}", row["assignment"]
        parts = {str(part.number): part for part in written_parts(name)} if name in ASSIGNMENTS else {}
        if not (part := parts.get(row["part"].removesuffix(".0"))):
            raise SystemExit(f"{where}: {name!r} has no written part {row['part']!r}")
        own = marks.setdefault((known_as(row["student"], students), name), {})
        if part.number in own:
            raise SystemExit(f"{where}: part {part.number} of {row['student']} is there twice")
        own[part.number] = (
            number(row["mark"], part.points, where) if row["mark"] else None,
            row.get("comment", ""),
        )
    return marks


def write_sheet(path: Path, results: list[Result], entered: Marks) -> None:
    """In the order of the page of answers. Whatever has been entered is kept, even for work that has gone."""
    present = {(result.student, result.assignment) for result in results if result.notebook}
    filled = {key for key, parts in entered.items() if any(entry != (None, "") for entry in parts.values())}
    rows = []
    for student, name in present | filled:
        for part in written_parts(name):
            points, comment = entered.get((student, name), {}).get(part.number, (None, ""))
            rows.append(
                [student, name, part.number, part.points, "" if points is None else f"{points:g}", comment]
            )
    write_table(path, COLUMNS, sorted(rows, key=lambda row: (row[1], row[2], row[0])))
