"""Make the handouts, grade what comes back, and add the marks for the written parts.

python coursework/course.py release FOLDER
python coursework/course.py grade SUBMISSIONS GRADES.csv
python coursework/course.py merge GRADES.csv TOTALS.csv
"""

import argparse
import json
import os
import shutil
import sys
from dataclasses import asdict
from pathlib import Path

# So that the modules beside this one are found, however it was loaded.
sys.path.insert(0, str(Path(__file__).resolve().parent))

import written
from assignments import ASSIGNMENTS, SOURCE, make_handouts, written_parts
from grading import Result, grade_all
from pages import write_answers, write_feedback
from roster import Roster
from submissions import find
from tables import read_table, write_table

from ruinlib.handout.marking import Mark
from ruinlib.handout.session import Limits

COLUMNS = ["student", "assignment", "automatic", "automatic_out_of", "written_out_of", "note"]


def _marking_folder(grades: Path) -> Path:
    return grades.with_name(f"{grades.stem}-marking")


def release(folder: Path, *, install: str | None = None) -> None:
    """`install` is the command that the handouts give for installing the package."""
    make_handouts(Path(folder), install)


def grade(
    submissions: Path,
    grades: Path,
    *,
    roster: Path | None = None,
    jobs: int | None = None,
    timeout: float = Limits.seconds,
    memory: float = Limits.gigabytes,
) -> None:
    """Grade every assignment that anyone has handed in, from a folder or a zip."""
    submissions, grades = Path(submissions), Path(grades)
    if not (timeout > 0 and memory >= 1 and (jobs is None or jobs > 0)):
        raise SystemExit("the time-out and the number of jobs must be positive, and the memory at least 1 GB")
    folder, listed = _marking_folder(grades), Roster.read(Path(roster)) if roster else Roster()
    submitters = find(submissions, listed, [folder.resolve(), grades.resolve()])
    handed_in = [name for name in ASSIGNMENTS if any(each.handed_in(name) for each in submitters)]
    if not handed_in:
        raise SystemExit(
            f"nothing to grade: expected files such as {submissions / 'STUDENT_ID' / ASSIGNMENTS[0]}.ipynb,"
            " or a download from Moodle or Canvas"
        )
    sheet, labels = folder / "written.csv", {each.label for each in submitters}
    entered = written.read_marks(sheet, labels) if sheet.exists() else {}
    folder.mkdir(parents=True, exist_ok=True)
    grades.open("a").close()  # fail now, if it is locked
    closed = tuple(str(path.resolve()) for path in (SOURCE, submissions, folder))
    results = grade_all(submitters, handed_in, Limits(timeout, memory, closed), jobs or os.cpu_count() or 1)

    write_table(grades, COLUMNS, (result.row for result in results))
    written.write_sheet(sheet, results, entered)
    write_answers(folder, results)
    shutil.rmtree(folder / "feedback", ignore_errors=True)
    for result in results:
        write_feedback(folder, result, entered.get((result.student, result.assignment), {}))
    kept = [
        [
            each.student,
            each.assignment,
            each.notes,
            [asdict(mark) for mark in each.marks],
            bool(each.notebook),
        ]
        for each in results
    ]
    (folder / "results.json").write_text(json.dumps(kept), encoding="utf-8")
    noted = sum(bool(result.notes) for result in results)
    print(f"{len(results)} rows are in {grades}; {noted} of them have a note on the file or the ID.")
    print(f"Feedback pages and the written answers are in {folder}.")


def merge(grades: Path, totals: Path, *, marks: Path | None = None) -> None:
    """Add the written marks to the grade sheet's points, and to the feedback pages."""
    grades, folder = Path(grades), _marking_folder(Path(grades))
    rows = read_table(grades, lambda names: set(COLUMNS) <= set(names), ", ".join(COLUMNS))
    record = folder / "results.json"
    kept = json.loads(record.read_text(encoding="utf-8")) if record.exists() else []
    results = {
        (s, name): Result(s, name, notes, [Mark(**each) for each in parts])
        for s, name, notes, parts, _ in kept
    }
    no_work = {(student, name) for student, name, _, _, ran in kept if not ran}
    students = {student for student, _ in results} or {row["student"] for _, row in rows}
    entered, merged, open_rows = written.read_marks(Path(marks or folder / "written.csv"), students), [], 0
    keys = [(written.known_as(row["student"], students), row["assignment"]) for _, row in rows]
    for student, name in sorted(set(entered) - set(keys)):
        if any(points is not None for points, _ in entered[student, name].values()):
            raise SystemExit(f"there is a written mark for {student} in {name}, but no such row in {grades}")
    for key, (line, row) in zip(keys, rows, strict=True):
        where = f"{grades}, line {line}"
        if key[1] not in ASSIGNMENTS:
            raise SystemExit(f"{where}: {key[1]!r} is not an assignment")
        coded, by_hand = (written.number(row[column], 1000, where) for column in COLUMNS[3:5])
        automatic = written.number(row["automatic"], coded, where)
        blank = (0.0, "nothing to mark") if key in no_work else (None, "")
        own = {part.number: entered.get(key, {}).get(part.number, blank) for part in written_parts(key[1])}
        given = [points for points, _ in own.values() if points is not None]
        sums = [sum(given), automatic + sum(given)] if len(given) == len(own) else ["", ""]
        open_rows += len(given) < len(own)
        merged.append([*key, automatic, coded, by_hand, row["note"], *sums, coded + by_hand])
        if result := results.get(key):
            write_feedback(folder, result, own, automatic)
    write_table(Path(totals), [*COLUMNS, "written", "total", "total_out_of"], merged)
    print(
        f"{len(merged)} rows are in {totals}; {open_rows} of them have no total, as a written mark is missing."
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    releasing, grading, merging = (commands.add_parser(name) for name in ("release", "grade", "merge"))
    releasing.add_argument("folder", type=Path)
    releasing.add_argument("--install", help="the command with which students install the package")
    grading.add_argument("submissions", type=Path, help="a folder or a zip")
    grading.add_argument("grades", type=Path)
    grading.add_argument("--roster", type=Path, help="a table with the columns id and name")
    grading.add_argument("--jobs", type=int, help="notebooks at a time (default: one for each core)")
    grading.add_argument(
        "--timeout", type=float, default=Limits.seconds, help="seconds for a statement or a test"
    )
    grading.add_argument("--memory", type=float, default=Limits.gigabytes, help="gigabytes for a notebook")
    merging.add_argument("grades", type=Path)
    merging.add_argument("totals", type=Path)
    merging.add_argument(
        "--marks", type=Path, help="the written marks, if they are not in the marking folder"
    )
    arguments = vars(parser.parse_args())
    try:
        {"release": release, "grade": grade, "merge": merge}[arguments.pop("command")](**arguments)
    except OSError as error:
        raise SystemExit(f"{error.filename}: {error.strerror}") from None


if __name__ == "__main__":
    main()
