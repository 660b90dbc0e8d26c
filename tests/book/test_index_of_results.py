import functools
import re
from pathlib import Path

import ruinlib as rl

CHAPTERS = Path(__file__).parents[2] / "chapters"
LINES = (CHAPTERS / "results.md").read_text(encoding="utf-8").splitlines()
ROWS = [line.strip("| ").split(" | ") for line in LINES if "` |" in line and "In the source" not in line]


def test_every_call_exists():
    assert len(ROWS) > 70
    for _, _, call, _ in ROWS:
        assert functools.reduce(getattr, call.strip("`").split("."), rl)


def test_every_link_has_its_target():
    book = "".join(path.read_text(encoding="utf-8") for path in CHAPTERS.glob("*.ipynb"))
    labels = set(re.findall(r'(?::label: |"name": "|\$\$ \()([a-z]+-[\w-]+)', book))
    for link in (cell for row in ROWS for cell in (row[1], row[3])):
        target = re.search(r"[`(]([\w.-]+)[`)]$", link)[1]
        assert target in labels or (CHAPTERS / target).exists(), link
