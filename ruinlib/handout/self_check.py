"""What a student runs before handing in."""

import os
from pathlib import Path

from ruinlib.handout.marking import mark
from ruinlib.handout.notebook import Notebook
from ruinlib.handout.session import Limits


def check(path: str | os.PathLike[str]) -> None:
    """Run a saved assignment as the grader will, with its visible tests, and print what would lose marks."""
    if "GRADED_STUDENT" in os.environ:
        return  # the notebook that is being run ends with this very call
    if not Path(path).is_file():
        here = ", ".join(sorted(file.name for file in Path().glob("*.ipynb"))) or "none"
        raise FileNotFoundError(
            f"there is no {path} here (notebooks here: {here}). Give the name under which you saved it."
            " In Colab, download the notebook and upload it to the file pane"
        )
    notebook = Notebook.parse(Path(path).read_bytes())
    if not notebook.assignment:
        raise ValueError("the cell that draws your numbers is missing: copy it back from the handout")
    parts, student = notebook.parts(), notebook.typed_id
    print(f"Your ID: {student}" if student else "PROBLEM  You have not entered your STUDENT_ID.")
    marks = {
        found.part: found for found in mark(notebook, parts, notebook.numbers(student or "your-id"), Limits())
    }
    for part in parts:
        if part.number in marks:
            problem, fine = marks[part.number].reason, "passes its visible test"
        elif any(cell.is_code and cell.label.startswith("answer") for cell in notebook.written(part)):
            problem, fine = "its test cell is gone, so it cannot be checked here. It will still be graded", ""
        else:
            answered = any(not cell.is_code for cell in notebook.written(part))
            problem, fine = (
                "" if answered else "nothing is written yet",
                "has an answer, for your lecturer to mark",
            )
        print(f"{'PROBLEM' if problem else 'ok':8} Part {part.number}, {part.title}: {problem or fine}")
    print("This checks the file as it was last saved. Grading also runs hidden tests, on other arguments.")
