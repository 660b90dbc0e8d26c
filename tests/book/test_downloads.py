"""From a page to a running notebook."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import downloads
import nbformat
import pytest
from plain_markdown import plain

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted(path.name for path in ROOT.glob("chapters/*.ipynb"))
ADDRESS, WHEEL = "https://github.com/OWNER/NAME", downloads.wheel_name(ROOT)
MYST = r"\{[a-z:]+\}`|:::|^:[a-z]+:|^\(\S+\)=$|\$\$ \(|\]\([^)]*\.(?:md|ipynb)"


def test_a_theorem_reads_as_plain_markdown():
    text = (
        "::::{prf:theorem} Two\n:label: thm-a\n\nBy {eq}`eq-b` of [Chapter 1](01-x.ipynb),\n\n"
        "$$\na\n= b\n$$ (eq-b)\n::::\n\n"
        "See {ref}`this <far>` and {prf:ref}`thm-a`."
    )
    assert plain(text, {"thm-a": "Theorem 2.1", "eq-b": "(2.3)"}) == [
        "> **Theorem 2.1 (Two)**\n>\n> By (2.3) of Chapter 1,\n>\n> $$a = b \\tag{2.3}$$\n\nSee this and Theorem 2.1."
    ]
    with pytest.raises(ValueError, match="margin has no plain form"):
        plain(":::{margin}\ntext\n:::", {})


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_download_has_the_books_code_and_numbers_and_no_myst(site, name):
    source, served = (nbformat.read(folder / name, 4) for folder in (ROOT / "chapters", site / "notebooks"))
    nbformat.validate(served)
    code = [[cell.source for cell in book.cells if cell.cell_type == "code"] for book in (source, served)]
    assert code[1][1:] == code[0] and "find_spec" in served.cells[0].source
    prose = "\n".join(cell.source for cell in served.cells if cell.cell_type == "markdown")
    assert re.findall(MYST, prose, re.MULTILINE) == []
    page = (site / "chapters" / name).with_suffix(".html").read_text(encoding="utf-8")
    captions = re.findall(r'class="caption-number">([A-Z][a-z]+ [\d.]+) ', page)
    assert [caption for caption in captions if not re.search(rf"(\*\*|### ){caption}\b", prose)] == []
    assert (site / "_sources" / "chapters" / name).read_bytes() == (site / "notebooks" / name).read_bytes()


def test_the_buttons_follow_the_one_setting(monkeypatch):
    monkeypatch.setenv("BOOK_REPOSITORY", f"{ADDRESS}.git")
    bar = downloads.launch_bar("chapters/02-tails.ipynb", downloads.repository(), WHEEL, has_pdf=True)
    assert re.findall(r'href="(https[^"]+)"', bar) == [
        "https://colab.research.google.com/github/OWNER/NAME/blob/notebooks/02-tails.ipynb",
        "https://mybinder.org/v2/gh/OWNER/NAME/notebooks?labpath=02-tails.ipynb",
        f"{ADDRESS}/blob/main/chapters/02-tails.ipynb",
        f"{ADDRESS}/issues/new?title=Error%20in%20chapters/02-tails.ipynb",
    ]
    monkeypatch.setenv("BOOK_REPOSITORY", "")
    bar = downloads.launch_bar("chapters/02-tails.ipynb", downloads.repository(), WHEEL, has_pdf=False)
    assert "http" not in bar and "pdf" not in bar and f"pip install {WHEEL}" in bar
    monkeypatch.setenv("BOOK_REPOSITORY", "OWNER/NAME")
    with pytest.raises(ValueError, match="must have the form"):
        downloads.repository()


def test_a_download_installs_the_package_only_where_it_is_missing(site, tmp_path):
    venv.create(tmp_path / "env", symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": tmp_path / "env", "platbase": tmp_path / "env"})
    # It borrows our libraries, so that no network is needed, but not the hook that finds our ruinlib.
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    notebook = nbformat.read(site / "notebooks" / "index.ipynb", 4)
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    script = tmp_path / "page.ipy"
    script.write_text("\n".join([downloads.first_cell(None, WHEEL), code[1], "print(rl.__file__)"]))

    def run():
        command = [shutil.which("python", path=paths["scripts"]), "-m", "IPython", "--quick", script]
        offline = {**os.environ, "PIP_NO_INDEX": "1", "PIP_IGNORE_INSTALLED": "1", "PIP_NO_DEPS": "1"}
        return subprocess.run(command, cwd=tmp_path, env=offline, capture_output=True, text=True).stdout

    assert "Save the package" in run()
    wheel = Path(shutil.copy(site / "notebooks" / WHEEL, tmp_path))
    assert "4.000e-06" in run()
    wheel.unlink()
    assert paths["purelib"] in run()


@pytest.mark.skipif(not shutil.which("make") or os.name == "nt", reason="there is no make")
def test_make_takes_any_new_python_and_says_when_there_is_none(tmp_path):
    for name in "Makefile", "requirements.txt", "pyproject.toml":
        shutil.copy(ROOT / name, tmp_path)

    def make(*options):
        command = [shutil.which("make"), *options, "setup"]
        return subprocess.run(
            command, cwd=tmp_path, env={"PATH": str(tmp_path)}, capture_output=True, text=True
        )

    assert "Python 3.11 or later is needed" in make().stderr
    (tmp_path / "python3").symlink_to(sys.executable)
    assert "python3 -m venv" in make("--dry-run").stdout
