"""nbval compares nothing in a notebook without stored outputs, so their presence is tested here."""

import ast
import re
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest

import ruinlib as rl

CHAPTERS = Path(__file__).parents[2] / "chapters"
NOTEBOOKS = sorted(CHAPTERS.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(path):
    return [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]


def lost_outputs(cells):
    """Whether the cells were not all run in order, or one that prints or draws has nothing stored."""
    if [cell.execution_count for cell in cells] != list(range(1, len(cells) + 1)):
        return True
    for cell in cells:
        last = ast.parse(cell.source).body[-1]
        shows = isinstance(last, ast.Expr) and (
            isinstance(last.value, ast.Name) or ast.unparse(last).startswith(("print(", "plt.show(", "pd."))
        )
        if (shows or "mystnb" in cell.metadata) and not cell.outputs:
            return True
    return False


@each_notebook
def test_outputs_are_stored(path):
    assert not lost_outputs(code_cells(path)), "run: make refresh"


@pytest.mark.parametrize("keep_counts", [True, False])
def test_a_cleared_notebook_is_noticed(keep_counts):
    cells = code_cells(CHAPTERS / "01-ruin-problem.ipynb")
    for cell in cells:
        cell.outputs, cell.execution_count = [], cell.execution_count if keep_counts else None
    assert lost_outputs(cells)


@each_notebook
def test_no_picture_or_warning_is_stored_and_every_figure_is_described(path):
    for cell in code_cells(path):
        for output in cell.outputs:
            assert "image/png" not in output.get("data", {})
            assert output.get("name") != "stderr"
            if output.get("data", {}).get("text/plain", "").startswith("<Figure"):
                assert cell.metadata["mystnb"]["figure"]["caption"]
                assert cell.metadata["mystnb"]["image"]["alt"]


@each_notebook
def test_it_is_in_the_book_and_checks_its_numbers(path):
    assert f"chapters/{path.stem}" in (CHAPTERS.parent / "_toc.yml").read_text(encoding="utf-8")
    assert any("assert " in cell.source for cell in code_cells(path))


@pytest.mark.parametrize("path", sorted(CHAPTERS.glob("[0-9]*.ipynb")), ids=lambda path: path.stem)
def test_a_chapter_says_what_it_needs_and_has_both_kinds_of_exercise(path):
    texts = [cell.source for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "markdown"]
    titles = re.findall(r"\{exercise\} (.*)", "\n".join(texts))
    assert "What this chapter needs" in texts[0] and 4 <= len(titles) <= 6
    assert {"By hand", "The proof"} <= {title.split(":")[0] for title in titles}


def test_the_api_reference_lists_every_public_name():
    text = (CHAPTERS / "api.md").read_text(encoding="utf-8")
    assert [name for name in rl.__all__ if f":: {name}\n" not in text] == []


@each_notebook
def test_it_needs_nothing_but_the_package(path):
    """So a downloaded chapter runs anywhere. It runs here in a folder that holds no data."""
    project = tomllib.loads((CHAPTERS.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    installed = {
        "ruinlib",
        *sys.stdlib_module_names,
        *(name.split(">")[0] for name in project["dependencies"]),
    }
    for node in (node for cell in code_cells(path) for node in ast.walk(ast.parse(cell.source))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert getattr(node, "module", node.names[0].name).split(".")[0] in installed
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            assert "../" not in node.value
        # A SciPy class that a chapter defines may call its own methods.
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            assert not re.match(r"_[a-z]", node.attr), "a chapter uses public names only"
