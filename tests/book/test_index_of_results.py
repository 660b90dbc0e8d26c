import functools
import re
from pathlib import Path

import ruinlib as rl

CHAPTERS = Path(__file__).parents[2] / "chapters"
LINES = (CHAPTERS / "results.md").read_text(encoding="utf-8").splitlines()
ROWS = [line.strip("| ").split(" | ") for line in LINES if "` |" in line and "In this book" not in line]
BOOK = "".join(path.read_text(encoding="utf-8") for path in CHAPTERS.glob("*.ipynb"))
LABELS = set(re.findall(r'(?::label: |"name": "|\$\$ \()([a-z]+-[\w-]+)', BOOK))


def test_every_call_exists():
    assert len(ROWS) > 70
    for _, _, _, call, _ in ROWS:
        assert functools.reduce(getattr, call.strip("`").split("."), rl)


def test_every_link_has_its_target():
    for link in (cell for row in ROWS for cell in (row[1], row[4])):
        target = re.search(r"[`(]([\w.-]+)[`)]$", link)[1]
        assert target in LABELS or (CHAPTERS / target).exists(), link


def test_every_row_says_how_far_it_is_proved():
    assert [row for row in ROWS if not re.match("proved|sketched|quoted|defined", row[2])] == []


def test_every_theorem_has_a_row():
    listed = " ".join(row[1] for row in ROWS)
    results = [label for label in LABELS if label.startswith(("thm-", "cor-", "prop-"))]
    assert sorted(label for label in results if f"`{label}`" not in listed) == []
