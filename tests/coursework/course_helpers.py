"""Handouts as students would fill them in, and the commands as a lecturer would run them."""

import copy
import csv
import json
import re
import subprocess
import sys
from pathlib import Path

COURSE = Path(__file__).parents[2] / "coursework"
SOURCES = sorted(COURSE.glob("source/*/*.ipynb"))
NAMES = [path.stem for path in SOURCES]
OLD_HANDOUTS = Path(__file__).parent / "format-1"


def course(*arguments, check=True):
    command = [sys.executable, COURSE / "course.py", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, encoding="utf-8")
    assert not (check and done.returncode), done.stderr
    return done


def sheet(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def label(cell):
    return cell["metadata"].get("nbgrader", {}).get("grade_id")


def code(text):
    return {"cell_type": "code", "metadata": {}, "source": text, "outputs": [], "execution_count": None}


class Work:
    """A handout with the model answers in it. Each method returns a changed copy."""

    def __init__(self, handout, student="s1"):
        self.name, self.notebook = handout.name, json.loads(handout.read_text("utf-8"))
        full = json.loads((COURSE / "source" / handout.stem / handout.name).read_text("utf-8"))
        answers = {label(cell): "".join(cell["source"]) for cell in full["cells"]}
        for cell in self.cells:
            solves = cell["metadata"].get("nbgrader", {}).get("solution")
            text = answers[label(cell)].partition("**Rubric")[0] if solves else "".join(cell["source"])
            cell["source"] = re.sub(r" *### (BEGIN|END) SOLUTION\n?", "", text).replace("your-id", student)

    @property
    def cells(self):
        return self.notebook["cells"]

    def place(self, name):
        return name if isinstance(name, int) else [label(cell) for cell in self.cells].index(name)

    def changed(self, change):
        other = copy.deepcopy(self)
        other.notebook["cells"] = change(other.cells)
        return other

    def answering(self, **parts):
        new = {name.replace("_", "-"): text for name, text in parts.items()}
        return self.changed(
            lambda cells: [cell | {"source": new.get(label(cell), cell["source"])} for cell in cells]
        )

    def replacing(self, old, new):
        assert any(old in cell["source"] for cell in self.cells), old
        return self.changed(
            lambda cells: [cell | {"source": cell["source"].replace(old, new)} for cell in cells]
        )

    def without(self, *names):
        gone = [self.place(name) for name in names]
        return self.changed(lambda cells: [cell for k, cell in enumerate(cells) if k not in gone])

    def inserting(self, after, cell):
        k = self.place(after) + 1
        return self.changed(
            lambda cells: [*cells[:k], code(cell) if isinstance(cell, str) else cell, *cells[k:]]
        )

    def stripped(self):
        return self.changed(lambda cells: [cell | {"metadata": {}} for cell in cells])

    @property
    def text(self):
        return json.dumps(self.notebook)

    def save(self, path):
        path = path if path.suffix == ".ipynb" else path / self.name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(self.text, "utf-8")
        return path
