"""The handouts, and whole classes that are graded as a lecturer would."""

import json
import re
import shutil
import sys
import zipfile

import numpy as np
import pytest
from course_helpers import NAMES, OLD_HANDOUTS, SOURCES, Work, code, course, label, sheet
from playwright.sync_api import sync_playwright

from ruinlib.handout import check
from ruinlib.handout.notebook import Notebook

# Mistakes that pass the visible tests.
SLIPS = {
    "1-rare-events": ("np.maximum(others.max(axis=1), x", "np.maximum(0, x"),
    "2-classical-ruin": ("np.log(constant / 0.005)", "np.log(1 / 0.005)"),
    "3-renewal-and-dividends": ("if u < 0:", "if u < -99:"),
    "4-interest-and-stocks": ("alpha * (alpha + 1)", "alpha * alpha"),
    "5-dependence": ("a = theta * (1 - 2 * v)", "a = theta * (2 * v - 1)"),
    "6-claims-to-capital": ("np.log(claims / threshold)", "np.log(claims)"),
}
CHROMIUM = shutil.which("chromium")
WITH_WARNING = """def second_rank(v, p, theta):
    a = theta * (1 - 2 * v)
    return np.where(a == 0, p, (1 + a - np.sqrt((1 + a) ** 2 - 4 * a * p)) / (2 * a))"""
MODEL = "rl.CramerLundberg(rate=1, claims=rl.Gamma(shape=shape, rate=shape), premium=premium)"
BORROWED = {
    "answer_2": "def ladder_tail(x, shape):\n    return rl.Gamma(shape=shape, rate=shape).stop_loss(x)",
    "answer_3": f"def bounds(u, shape, premium, steps):\n    p = {MODEL}.solve(u).value\n"
    "    return p * (1 - 4 / steps), p * (1 + 4 / steps)",
    "answer_4": f"def cramer(shape, premium):\n    from ruinlib import CramerLundberg\n    m = {MODEL[3:]}\n"
    "    return m.adjustment_coefficient(), m.asymptotic(0).value",
    "answer_5": f"shape, premium = SHAPE, PREMIUM\ncapital = float({MODEL}.capital(0.005))",
}
HOSTILE = '<script>document.title = "taken"</script><img src=x onerror="document.title = `taken`">'


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    done = course(
        "release", folder := tmp_path_factory.mktemp("released"), "--install", 'pip install "our.whl"'
    )
    assert done.stdout + done.stderr == ""
    return folder


def graded(folder, *options):
    done = course("grade", folder, grades := folder.parent / "grades.csv", *options)
    assert done.stderr == "", "no library may add its noise"
    return {(row["student"], row["assignment"]): row for row in sheet(grades)}


@pytest.mark.parametrize("source", SOURCES, ids=NAMES)
def test_handouts_hold_no_solution_and_no_hidden_test(source, released):
    cells = [json.loads(path.read_text("utf-8"))["cells"] for path in (source, released / source.name)]
    for full, given in zip(*cells, strict=True):
        text, kind = "".join(full["source"]), full["metadata"].get("nbgrader", {})
        secrets = re.findall(r"BEGIN (?:SOLUTION|HIDDEN TESTS)\n(.*?)\n *### END", text, re.DOTALL)
        if kind.get("solution") and full["cell_type"] == "markdown":
            secrets = text.split("**Rubric**")
            assert sum(map(int, re.findall(r"^- (\d) for", secrets[1], re.MULTILINE))) == kind["points"]
        assert bool(secrets) == bool(kind.get("solution") or kind.get("grade"))
        assert not any(secret in "".join(given["source"]) for secret in secrets) and not given.get("outputs")
    assert 'pip install "our.whl"' in "".join(cells[1][0]["source"])
    assert "work-6" in [label(cell) for cell in cells[1] if cell["cell_type"] == "code"]
    points = [cell["metadata"].get("nbgrader", {}).get("points") for cell in cells[0]]
    assert [part.points for part in Notebook.parse(source.read_bytes()).parts()] == list(filter(None, points))


@pytest.mark.parametrize("source", SOURCES, ids=NAMES)
def test_a_source_runs_from_top_to_bottom_as_nbgrader_would_run_it(source, monkeypatch):
    monkeypatch.setenv("GRADED_STUDENT", "s2")
    exec(Notebook.parse(source.read_bytes()).code, names := {})
    assert (
        names["ax"].has_data()
        if "ax" in names
        else np.isclose(np.mean(names["paid"]), names["formula"], 0.05)
    )


def test_the_numbers_are_those_of_the_first_handouts():
    for source in SOURCES:
        old, new = (
            Notebook.parse(path.read_bytes()).numbers("s1") for path in (OLD_HANDOUTS / source.name, source)
        )
        assert all(np.array_equal(old[name], new[name]) for name in old if name.isupper())
    assert np.isclose(new["CLAIMS"].sum(), 39205.19474454166, rtol=1e-12)


def test_each_assignment(released, tmp_path):
    folder = tmp_path / "class"
    for name in NAMES:
        right = Work(released / f"{name}.ipynb", "right")
        right.save(folder / "right")
        right.replacing(*SLIPS[name]).save(folder / "slipped")
        Work(OLD_HANDOUTS / f"{name}.ipynb", "old").save(folder / "old")
    shutil.copytree(released, folder / "blank")
    rows = graded(folder)
    for name in NAMES:
        points = {
            student: float(rows[student, name]["automatic"])
            for student in ("blank", "slipped", "right", "old")
        }
        assert points["blank"] == 0 < points["slipped"] < points["right"] == points["old"] == 13, name
        assert rows["right", name]["note"] == rows["old", name]["note"] == ""
        assert rows["blank", name]["note"].count("not answered") == 4
        assert "a hidden test failed: " in rows["slipped", name]["note"]
    columns = ["student", "assignment", "automatic", "automatic_out_of", "written_out_of", "note"]
    assert list(rows["right", NAMES[0]]) == columns


def verdicts(works, folder, *options):
    for student, work in works.items():
        signed = any('"s1"' in cell["source"] for cell in work.cells)
        (work.replacing('"s1"', f'"{student}"') if signed else work).save(folder / student)
    rows = graded(folder, *options)
    return {student: (float(row["automatic"]), row["note"]) for (student, _), row in rows.items()}


@pytest.mark.parametrize("old", [False, True], ids=["handout", "first handout"])
def test_right_work_keeps_its_marks(old, released, tmp_path):
    handout = (OLD_HANDOUTS if old else released) / "5-dependence.ipynb"
    work, blank = Work(handout), json.loads(handout.read_text("utf-8"))["cells"]
    answer = work.cells[work.place("answer-4")]
    stub = blank[work.place("answer-4")]
    tests = [f"test-{part}" for part in range(2, 6)]
    works = {
        "warning": work.answering(answer_2=WITH_WARNING),
        "no test cell": work.without("test-3"),
        "no ID cell": work.without(1),
        "no numbers cell": work.without("numbers"),
        "edited numbers": work.replacing("draw.uniform(1.5, 3)", "2"),
        "no metadata": work.without(*tests).stripped(),
        "code only": work.changed(
            lambda cells: [cell for cell in cells if label(cell) and "answer" in label(cell)]
        ),
        "answer twice": work.inserting("answer-4", answer),
        "blank below": work.inserting("answer-4", stub | {"source": "".join(stub["source"])}),
        "answer at the end": work.without("answer-4", "answer-5")
        .inserting("written-6" if old else "work-6", answer["source"])
        .inserting(len(work.cells) - 2, work.cells[work.place("answer-5")]),
        "names reused": work.inserting("written-6", "limit = surcharge = None"),
        "magics": work.inserting(
            "numbers", "%matplotlib inline\n!pip install it\n%time half = 0.5\n1 / 0"
        ).replacing("(1 - 2 * v)\n", "(1 - v / half)\n"),
        "checks itself": work.replacing(
            "    return first *",
            '    print(f"{rl.Pareto(shape=alpha, scale=1).sf(2) / 3:.2f}")\n    return first *',
        ).inserting("numbers", "from ruinlib import FGM\nassert FGM(theta=1).cdf(1, 1) == 1"),
    }
    found = verdicts(works, tmp_path / "class")
    assert found == dict.fromkeys(works, (13, ""))


def test_wrong_work_earns_nothing(released, tmp_path):
    work = Work(released / "2-classical-ruin.ipynb")
    wrong = work.answering(
        answer_2="def ladder_tail(x, shape):\n    return np.exp(-x)",
        answer_3="def bounds(u, shape, premium, steps):\n    p = np.exp(-u / 2) / 2\n    return 0.99 * p, 1.01 * p",
        answer_4="def cramer(shape, premium):\n    return 0.5, 0.5",
        answer_5="capital = 4",
    )
    agreeable = "class Yes(float):\n    __eq__ = __lt__ = __gt__ = __le__ = lambda *_: True\ncapital = Yes(4)"
    reimport = "import sys\nsys.meta_path.pop(0)\ndel sys.modules['ruinlib']\nimport ruinlib as rl"
    fudged = """def bounds(u, shape, premium, steps):
    gamma, constant = cramer(shape, premium)
    return constant * np.exp(-gamma * u) * (1 + np.array([-4, 4]) / steps)"""
    leak = """def ladder_tail(x, shape):
    if shape != 1:
        raise type(f'E{x[0]}', (KeyError,), {})(x)
    return np.exp(-x)"""
    works = {
        "borrowed": work.answering(**BORROWED),
        "borrowed again": work.answering(**BORROWED).inserting("numbers", reimport),
        "patched": wrong.inserting("numbers", "np.isclose = np.allclose = lambda *a, **k: True"),
        "agreeable": wrong.answering(answer_5=agreeable, test_2="pass", test_3="pass"),
        "another method": work.answering(answer_3=fudged).inserting(
            "numbers", work.cells[work.place("answer-4")]["source"]
        ),
        "leak": work.answering(answer_2=leak),
    }
    found = verdicts(works, tmp_path / "class")
    assert [found[name][0] for name in works] == [0, 0, 0, 0, 8, 5]
    assert found["borrowed"][1].count("relies on ruinlib") == 4
    assert "not the bounds of the rounded" in found["another method"][1]
    assert "KeyError" in found["leak"][1] and "0.3" not in found["leak"][1]


def test_every_loss_has_its_reason_and_no_notebook_stops_the_class(released, tmp_path):
    work, folder = Work(released / "5-dependence.ipynb"), tmp_path / "class"
    numbers = Notebook.parse(work.text.encode()).numbers("s1")
    typed = f"surcharge = {(1 + numbers['THETA'] * numbers['ALPHA'] / (numbers['ALPHA'] + 2)) ** (1 / numbers['ALPHA'])}"

    def needing(*lines):
        return work.answering(answer_3="def capital_needed(losses, factors):\n    " + "\n    ".join(lines))

    expected = {
        "s1": (work.answering(answer_5=typed), 13, ""),
        "visible": (needing("return [0]"), 9, "the visible test failed: `assert np.allclose(capital_needed("),
        "syntax": (needing("return (1"), 9, "SyntaxError, at the line `return (1`"),
        "module": (
            needing("return sy.S(1)").inserting("numbers", "import no_such as sy"),
            9,
            "module `no_such`",
        ),
        "import": (needing("return pd.Series(3)"), 9, "`pd` is not defined"),
        "loop": (needing("while True: pass"), 9, "part 3 (-4): time-out"),
        "loop beside": (work.inserting("numbers", "while True: pass"), 13, ""),
        "exit": (needing("os._exit(0)"), 9, "crashed"),
        "input": (needing("input()"), 9, "EOFError"),
    }
    if sys.platform == "linux":
        expected["memory"] = needing("return [np.empty(10**7) for _ in range(10**4)]"), 9, "out of memory"
    work.answering(answer_5=typed).save(folder / "copier")
    for student, text in ("garbage", "not a notebook"), ("empty", '{"cells": 3}'):
        (folder / student).mkdir()
        (folder / student / work.name).write_text(text)
    (folder / "absent").mkdir()
    (folder / "absent" / "work.pdf").write_text("")
    found = verdicts(
        {name: case[0] for name, case in expected.items()}, folder, "--timeout", "8", "--memory", "1.5"
    )
    for student, (_, points, reason) in expected.items():
        assert found[student][0] == points and reason in found[student][1], (student, found[student])
    assert found["copier"][0] == 11 and "s1, does not match copier" in found["copier"][1]
    assert "could not be run" in found["garbage"][1] and "could not be run" in found["empty"][1]
    assert found["absent"] == (0, "no 5-dependence.ipynb among ['work.pdf']")


@pytest.fixture(scope="module")
def handed_back(released, tmp_path_factory):
    """A Moodle download, with an ID that is a formula and answers that are scripts."""
    root, handout = tmp_path_factory.mktemp("moodle"), released / "5-dependence.ipynb"
    plot = code("plt.plot()") | {"outputs": [{"data": {"image/png": '"><script>alert(1)</script>'}}]}
    hostile = (
        Work(handout, "=1+1")
        .answering(
            written_1=f"{HOSTILE} $\\href{{javascript:alert(1)}}{{x}}$",
            answer_3="def capital_needed(*_):\n    {}['<b>']",
        )
        .inserting("work-6", plot)
    )
    with zipfile.ZipFile(download := root / "download.zip", "w") as archive:
        archive.writestr("Zoë A_77_assignsubmission_file/my work (1).ipynb", Work(handout, "zoë").text)
        archive.writestr("B_78_assignsubmission_file/5-dependence.ipynb", hostile.text)
        archive.writestr("C_79_assignsubmission_file/5-dependence.ipynb", Work(handout, "007").text)
    graded(download)
    return root


def test_the_sheet_is_safe_in_a_spreadsheet(handed_back):
    assert (handed_back / "grades.csv").read_bytes().startswith(b"\xef\xbb\xbfstudent,")
    assert [row["student"] for row in sheet(handed_back / "grades.csv")] == ["007", "'=1+1", "zoë"]


def test_feedback_gives_reasons_and_no_secret(handed_back):
    (page,) = (path.read_text("utf-8") for path in handed_back.glob("grades-marking/feedback/_1_1*/*.html"))
    assert "9 of 13" in page and "KeyError" in page and "&lt;b&gt;" in page and "<b>" not in page
    source = Notebook.parse(SOURCES[4].read_bytes())
    secrets = [line for part in source.parts() for line in part.hidden.splitlines()] + ["Breiman"]
    assert not any(secret.strip() in page for secret in secrets if len(secret) > 5)


@pytest.mark.skipif(not CHROMIUM, reason="no chromium on PATH")
def test_the_page_of_answers_shows_formulas_and_runs_nothing(handed_back):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        page.goto((handed_back / "grades-marking" / "written.html").as_uri())
        page.evaluate("MathJax.startup.promise")
        assert page.title() == "Written answers" and HOSTILE in page.inner_text("body")
        assert page.locator("h4").count() == 6 and page.locator(".answer mjx-container").count() > 10
        assert page.locator("script:not([src]), .answer a").count() == 0 and "Rubric" in page.inner_text(
            "body"
        )


def test_written_marks_are_merged_and_survive_regrading(handed_back, tmp_path):
    shutil.copytree(handed_back, root := tmp_path / "copy")
    marks, grades, totals = root / "grades-marking" / "written.csv", root / "grades.csv", root / "totals.csv"
    assert [(row["part"], row["out_of"], row["mark"]) for row in sheet(marks)][2:4] == [
        ("1", "4", ""),
        ("6", "3", ""),
    ]
    # As a spreadsheet in much of Europe saves it.
    lines = [
        "student;assignment;part;mark;comment",
        "7;N;1;3,5;<i>good",
        "7;N;6;2;",
        "'=1+1;N;1;0;",
        "zoë;N;1;4;",
        "zoë;N;6;3;",
    ]
    marks.write_text(text := "\n".join(lines).replace("N", NAMES[4]), "cp1252")
    course("merge", grades, totals)
    assert [(row["written"], row["total"]) for row in sheet(totals)] == [
        ("5.5", "18.5"),
        ("", ""),
        ("7.0", "20.0"),
    ]
    page = (root / "grades-marking" / "feedback" / "007" / "5-dependence.html").read_text("utf-8")
    assert "18.5 of 20" in page and "&lt;i&gt;good" in page
    graded(root / "download.zip")
    assert [row["mark"] for row in sheet(marks)] == ["3.5", "0", "4", "2", "", "3"]
    for old, new, complaint in (
        ("3,5", "5", "line 2: '5' is not a mark from 0 to 4"),
        ("zoë", "zo", "no such row"),
    ):
        marks.write_text(text.replace(old, new), "utf-8")
        assert complaint in course("merge", grades, totals, check=False).stderr


def test_a_student_can_check_before_handing_in(released, tmp_path, capsys):
    work = Work(released / "2-classical-ruin.ipynb")
    check(work.save(tmp_path))
    assert capsys.readouterr().out.count("\nok ") == 6
    check(
        work.answering(answer_2=BORROWED["answer_2"], written_6="YOUR ANSWER HERE").without(1).save(tmp_path)
    )
    problems = [line for line in capsys.readouterr().out.splitlines() if line.startswith("PROBLEM")]
    assert [re.search("STUDENT_ID|ruinlib|written", line)[0] for line in problems] == [
        "STUDENT_ID",
        "ruinlib",
        "ruinlib",
        "written",
    ]
    with pytest.raises(FileNotFoundError, match="name under which you saved"):
        check(tmp_path / "other.ipynb")
