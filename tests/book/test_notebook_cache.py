"""The book's cache reruns a notebook when its code or the package changes, and only then."""

import runpy
from pathlib import Path

import nbformat
from jupyter_cache import get_cache

CACHE = runpy.run_path(str(Path(__file__).parents[2] / "_ext" / "notebook_cache.py"))


def fill(folder, path, edition="site"):
    """Whether the notebook had to be run."""
    waits = CACHE["begin"](folder, [path], 60, edition)
    for wait in waits.values():
        wait()
    return list(waits) == [path]


def test_any_change_to_the_package_or_its_data_changes_the_key(tmp_path):
    keys = [CACHE["fingerprint"](tmp_path)]
    for name, text in ("a.py", "x = 1"), ("a.py", "x = 2"), ("losses.csv", "3"), ("losses.csv", "3"):
        (tmp_path / name).write_text(text)
        keys.append(CACHE["fingerprint"](tmp_path))
    assert len(set(keys)) == 4 and keys[-1] == keys[-2]


def test_only_new_code_is_run_and_a_failure_is_not_kept(tmp_path):
    def is_run(prose, code):
        cells = [nbformat.v4.new_markdown_cell(prose), nbformat.v4.new_code_cell(code)]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), path := tmp_path / "chapter.ipynb")
        return fill(tmp_path / "cache", path)

    edits = [("a", "1 + 1"), ("b", "1 + 1"), ("b", "1 / 0"), ("b", "1 / 0")]
    assert [is_run(*edit) for edit in edits] == [True, False, True, True]


def test_a_run_for_print_serves_the_site_but_not_the_reverse(tmp_path):
    cell = nbformat.v4.new_code_cell("import matplotlib.pyplot as plt\nplt.plot([1, 2])\nplt.show()")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), path := tmp_path / "chapter.ipynb")
    found = []
    for edition in "site", "print", "site", "print":
        ran = fill(tmp_path / "cache", path, edition)
        shown = get_cache(tmp_path / "cache").merge_match_into_file(path)[1].cells[0].outputs[0].data
        found.append((ran, "application/pdf" in shown))
    assert found == [(True, False), (True, True), (False, True), (False, True)]


def test_each_notebook_has_a_fresh_kernel_in_its_own_folder(tmp_path):
    code = [
        "import sys, pathlib, pandas as pd\nprint(hasattr(pd, 'mark'), pathlib.Path.cwd().name)\npd.mark = 1",
        "print('careful', file=sys.stderr)",
    ]
    cells = [nbformat.v4.new_code_cell(source) for source in code]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path := tmp_path / "chapter.ipynb")
    for _ in range(2):
        printed, warned = (cell.outputs for cell in CACHE["executed"](path, 60, ["png"]).cells)
        assert "".join(part.text for part in printed) == f"False {tmp_path.name}\n"
        assert warned[0].name == "stderr"


def test_sliders_are_drawn_for_print_only_when_other_figures_are(tmp_path):
    cell = nbformat.v4.new_code_cell(
        "import ruinlib as rl\n"
        "build = lambda premium: rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=premium)\n"
        "rl.explore(build, [1, 2], sliders={'premium': [2]})"
    )
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), path := tmp_path / "chapter.ipynb")
    for formats in CACHE["FORMATS"].values():
        shown = CACHE["executed"](path, 60, formats).cells[0].outputs[0].data
        assert "image/png" in shown and ("application/pdf" in shown) == ("pdf" in formats)
