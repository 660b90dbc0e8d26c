"""Make the student versions of the assignments, or grade a folder of submissions.

python coursework/course.py release FOLDER
python coursework/course.py grade SUBMISSIONS GRADES.csv
"""

import argparse
import csv
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nbgrader.api import MissingEntry
from nbgrader.apps import NbGraderAPI
from traitlets.config import Config

SOURCE = Path(__file__).resolve().parent / "source"
ASSIGNMENTS = sorted(path.parent.name for path in SOURCE.glob("*/*.ipynb"))
COLUMNS = ["student", "assignment", "automatic", "automatic_out_of", "written_out_of", "note"]


@contextmanager
def _course(assignments: list[str]) -> Iterator[tuple[NbGraderAPI, Path]]:
    """A fresh nbgrader course, with the student versions made and their tests on record."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        root, config = Path(folder).resolve(), Config()
        shutil.copytree(SOURCE, root / "source")
        config.CourseDirectory.root, config.CourseDirectory.course_id = str(root), "ruin"
        config.Execute.timeout = 120
        config.NbGraderAPI.log_level = logging.ERROR
        api = NbGraderAPI(config=config)
        for name in assignments:
            if not (result := api.generate_assignment(name))["success"]:
                raise SystemExit(f"{name} is not a valid assignment:\n{result.get('log') or result['error']}")
        yield api, root


def release(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with _course(ASSIGNMENTS) as (_, root):
        for name in ASSIGNMENTS:
            shutil.copyfile(root / "release" / name / f"{name}.ipynb", folder / f"{name}.ipynb")


def _mark(api: NbGraderAPI, root: Path, student: Path, name: str) -> list[object]:
    notebook, score, note = student / f"{name}.ipynb", 0.0, ""
    if notebook.exists():
        # Student IDs may hold characters that nbgrader would read as wildcards.
        alias = student.name.encode().hex()
        (target := root / "submitted" / alias / name).mkdir(parents=True)
        shutil.copyfile(notebook, target / notebook.name)
        os.environ["GRADED_STUDENT"] = student.name
        try:
            graded = api.autograde(name, alias)["success"]
            with api.gradebook as book:
                score = book.find_submission(name, alias).code_score if graded else 0.0
        except MissingEntry:
            graded = False
        finally:
            del os.environ["GRADED_STUDENT"]
        note = "" if graded else "the notebook could not be run: open it"
    else:
        note = f"no {notebook.name} among {sorted(path.name for path in student.glob('*.ipynb'))}"
    with api.gradebook as book:
        assignment = book.find_assignment(name)
        return [student.name, name, score, assignment.max_code_score, assignment.max_written_score, note]


def grade(submissions: Path, grades: Path) -> None:
    """Grade every assignment that anyone has handed in. A student's ID is the name of their folder."""
    students = sorted(path for path in submissions.glob("[!._]*") if path.is_dir())
    handed_in = [name for name in ASSIGNMENTS if any((s / f"{name}.ipynb").exists() for s in students)]
    if not handed_in:
        raise SystemExit(
            f"nothing to grade: expected files such as {submissions / 'STUDENT_ID' / ASSIGNMENTS[0]}.ipynb"
        )
    with _course(handed_in) as (api, root), grades.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        writer.writerows(_mark(api, root, student, name) for student in students for name in handed_in)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("release").add_argument("folder", type=Path)
    grading = commands.add_parser("grade")
    grading.add_argument("submissions", type=Path)
    grading.add_argument("grades", type=Path)
    arguments = parser.parse_args()
    # nbgrader calls programs that lie beside this Python, whose environment may not be activated.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    if arguments.command == "release":
        release(arguments.folder)
    else:
        grade(arguments.submissions, arguments.grades)
