import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

COURSE = Path(__file__).parents[1] / "coursework"
SOURCES = sorted(COURSE.glob("source/*/*.ipynb"))
# Mistakes that pass the visible tests.
SLIPS = {
    "1-rare-events": (
        "np.maximum(others.max(axis=1), x - others.sum(axis=1))",
        "np.maximum(0, x - others.sum(axis=1))",
    ),
    "2-classical-ruin": ("np.log(constant / 0.005)", "np.log(1 / 0.005)"),
    "3-renewal-and-dividends": ("if u < 0:", "if u < -99:"),
    "4-interest-and-stocks": ("alpha * (alpha + 1)", "alpha * alpha"),
    "5-dependence": ("a = theta * (1 - 2 * v)", "a = theta * (2 * v - 1)"),
    "6-claims-to-capital": ("np.log(claims / threshold)", "np.log(claims)"),
}


def course(*arguments):
    subprocess.run([sys.executable, COURSE / "course.py", *arguments], check=True)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    course("release", folder := tmp_path_factory.mktemp("released"))
    return folder


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_student_versions_hold_no_solution_and_no_hidden_test(source, released):
    cells = [json.loads(path.read_text("utf-8"))["cells"] for path in (source, released / source.name)]
    for full, given in zip(*cells, strict=True):
        text, kind = "".join(full["source"]), full["metadata"].get("nbgrader", {})
        secrets = re.findall(r"BEGIN (?:SOLUTION|HIDDEN TESTS)\n(.*?)\n *### END", text, re.DOTALL)
        if kind.get("solution") and full["cell_type"] == "markdown":
            secrets = [text]
        assert bool(secrets) == bool(kind.get("solution") or kind.get("grade"))
        assert not any(secret in "".join(given["source"]) for secret in secrets) and not given.get("outputs")


def test_marks(released, tmp_path):
    def hand_in(student, name, text):
        (tmp_path / student).mkdir(exist_ok=True)
        (tmp_path / student / name).write_text(text, "utf-8")

    for source in SOURCES:
        text = source.read_text("utf-8")
        hand_in("model", source.name, text)
        hand_in("blank", source.name, (released / source.name).read_text("utf-8"))
        hand_in("slipped", source.name, text.replace(*SLIPS[source.stem]))
    # The same typed number is right for one ID and wrong for another.
    notebook = json.loads(SOURCES[4].read_text("utf-8"))
    scope = {"STUDENT_ID": "author"}
    exec("".join(notebook["cells"][2]["source"]), scope)
    number = (1 + scope["THETA"] * scope["ALPHA"] / (scope["ALPHA"] + 2)) ** (1 / scope["ALPHA"])
    typed = (
        json.dumps(notebook)
        .replace("surcharge = (", f"surcharge = {number} + 0 * (")
        .replace("your-id", "author")
    )
    hand_in("author", SOURCES[4].name, typed)
    hand_in("copier", SOURCES[4].name, typed)
    hand_in("copier", SOURCES[0].name, "not a notebook")

    course("grade", tmp_path, tmp_path / "grades.csv")
    with (tmp_path / "grades.csv").open(encoding="utf-8") as file:
        rows = {(row["student"], row["assignment"]): row for row in csv.DictReader(file)}
    share = {key: float(row["automatic"]) / float(row["automatic_out_of"]) for key, row in rows.items()}
    for name in SLIPS:
        assert share["blank", name] == 0 < share["slipped", name] < share["model", name] == 1, name
    assert share["copier", "5-dependence"] < share["author", "5-dependence"] == 1
    assert "could not be run" in rows["copier", "1-rare-events"]["note"]
    assert rows["author", "1-rare-events"]["note"].startswith("no ")
