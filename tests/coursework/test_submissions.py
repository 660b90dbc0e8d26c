"""Whose notebook is which, in the layouts that lecturers get."""

import io
import zipfile

import pytest
from course_helpers import OLD_HANDOUTS, Work
from roster import Roster, Student
from submissions import find

FIRST = "1-rare-events"


def solved(student="your-id"):
    return Work(OLD_HANDOUTS / f"{FIRST}.ipynb", student).text


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


@pytest.fixture(params=["folder", "zip", "zip of a folder"])
def found(request, tmp_path):
    def run(files, roster=None):
        if request.param == "folder":
            for name, text in files.items():
                (path := tmp_path / "class" / name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(text if isinstance(text, bytes) else text.encode())
        else:
            around = "class/" * (request.param != "zip")
            litter = {"__MACOSX/._x.ipynb": ""}
            (tmp_path / "class.zip").write_bytes(
                zipped({around + name: text for name, text in files.items()} | litter)
            )
        if roster:
            (tmp_path / "roster.csv").write_text(roster, "utf-8")
        listed = Roster.read(tmp_path / "roster.csv") if roster else Roster()
        return {each.label: each for each in find(next(tmp_path.glob("class*")), listed, [])}

    return run


def names(submitters):
    return {
        label: [file.path[-1] for file in each.handed_in(FIRST)][:1] for label, each in submitters.items()
    }


def test_plain_folders(found):
    files = {
        f"s1/{FIRST} (1).ipynb": solved("s1"),
        f"s1/{FIRST}.ipynb": (OLD_HANDOUTS / f"{FIRST}.ipynb").read_bytes(),
        f"s1/.ipynb_checkpoints/{FIRST} (2).ipynb": solved("s1"),
        "s2/week 3/final/Untitled.ipynb": solved("other"),
        "s3/work.zip": zipped({"a/b.ipynb.txt": "\ufeff" + solved()}),
        "s4/notes.pdf": "",
    }
    expected = {"s1": [f"{FIRST} (1).ipynb"], "s2": ["Untitled.ipynb"], "s3": ["b.ipynb.txt"], "s4": []}
    assert names(found(files)) == expected


def test_a_class_of_one_with_a_nested_folder(found):
    assert names(found({f"s1/homework/{FIRST}.ipynb": solved()})) == {"s1": [f"{FIRST}.ipynb"]}


MOODLE = {
    "Zoë van Dam_77_assignsubmission_file/a.ipynb": solved("s1"),
    "B Second_78_assignsubmission_file_/b.ipynb": solved(),
    "C Third_79_assignsubmission_file_c.ipynb": solved("S3"),
}
CANVAS = {
    "vandamzoe_77_901_a.ipynb": solved("s1"),
    "secondb_LATE_78_902_b.ipynb": solved(),
    "thirdc_79_903_c-1.ipynb": solved("S3"),
}
ROSTERS = {
    "by name": "Name;Student ID\nZoë van Dam;s1\nB Second;s2\nC Third;s3\nD Fourth;s4",
    "moodle": "First name,Last name,ID number\nZoë,van Dam,s1\nB,Second,s2\nC,Third,s3\nD,Fourth,s4",
    "worksheet": "Identifier,Full name,ID number\n"
    + "\n".join(f"Participant {76 + k},x,s{k}" for k in range(1, 5)),
    "canvas": "Student,ID,SIS User ID\n  Points Possible,,\n"
    + "\n".join(f'"x, y",{76 + k},s{k}' for k in range(1, 5)),
}


@pytest.mark.parametrize("files", [MOODLE, CANVAS], ids=["moodle", "canvas"])
def test_without_a_roster_the_notebook_gives_the_id(files, found):
    submitters = found(files)
    assert sorted(each.id for each in submitters.values()) == ["S3", "s1", "your-id"]
    assert ["no ID" in "".join(each.notes) for label, each in submitters.items() if "78" in label] == [True]


@pytest.mark.parametrize("roster", ROSTERS.values(), ids=ROSTERS)
@pytest.mark.parametrize("files", [MOODLE, CANVAS], ids=["moodle", "canvas"])
def test_a_roster_gives_the_id_and_the_absent(files, roster, found):
    submitters = found(files, roster)
    assert {label: len(each.handed_in(FIRST)) for label, each in submitters.items()} == {
        "s1": 1,
        "s2": 1,
        "s3": 1,
        "s4": 0,
    }
    assert not any(each.notes for each in submitters.values())


def test_two_people_with_one_id_are_both_kept_and_flagged(found):
    submitters = found({"a_1_11_x.ipynb": solved("s1"), "b_2_12_x.ipynb": solved("S1")})
    assert list(submitters) == ["S1 (b 2)", "s1 (a 1)"]
    assert all("the same ID" in each.notes[0] for each in submitters.values())


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("who,what\na,b", "no line has the headings"),
        ("id,name\ns1,A\nS1,B", "line 3"),
        ("id,name\n,A", "A has no ID"),
    ],
)
def test_a_bad_roster_is_refused(text, complaint, tmp_path):
    (path := tmp_path / "roster.csv").write_text(text)
    with pytest.raises(SystemExit, match=complaint):
        Roster.read(path)


def test_a_roster_may_have_a_title_and_any_encoding(tmp_path):
    (path := tmp_path / "roster.csv").write_text("Ruin theory\n\nID\tName\n 007 \tZoë A\n", "utf-16")
    assert Roster.read(path).students == (Student("007", "Zoë A"),)
