"""What a reader takes away from the site: plain notebooks, the wheel, and the PDF if it has been made."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import nbformat
from docutils import nodes
from jupyter_cache import get_cache
from plain_markdown import SOLUTION, plain

BRANCH = (
    "notebooks"  # Colab opens only what is in a repository, so the workflow pushes the plain notebooks here
)
PDF = "ruin-theory-computed.pdf"


def repository() -> str | None:
    address = os.environ.get("BOOK_REPOSITORY", "").strip().rstrip("/").removesuffix(".git")
    if address and not re.fullmatch(r"https://github\.com/[\w.-]+/[\w.-]+", address):
        raise ValueError(
            f"BOOK_REPOSITORY must have the form https://github.com/OWNER/NAME, but is {address!r}"
        )
    return address or None


def wheel_name(root: Path) -> str:
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return f"{project['name']}-{project['version']}-py3-none-any.whl"


def launch_bar(source: str, address: str | None, wheel: str, has_pdf: bool) -> str:
    """For the page whose file in the repository is `source`."""
    name, links = Path(source).name, {}
    if name.endswith(".ipynb"):
        links["Download notebook"] = f"../notebooks/{name}"
        if address:
            project = address.removeprefix("https://github.com/")
            links["Colab"] = f"https://colab.research.google.com/github/{project}/blob/{BRANCH}/{name}"
            links["Binder"] = f"https://mybinder.org/v2/gh/{project}/{BRANCH}?labpath={name}"
    if has_pdf:
        links["PDF of the book"] = f"../{PDF}"
    if address:
        links["Source"] = f"{address}/blob/main/{source}"
        links["Report an error"] = f"{address}/issues/new?title={quote(f'Error in {source}')}"
    buttons = "".join(
        f'<a href="{escape(link)}"{" download" if link.startswith("../notebooks") else ""}>{text}</a>'
        for text, link in links.items()
    )
    download = f'<a href="../notebooks/{wheel}" download>the package</a>'
    install = (
        f"To install {download}: <code>pip install git+{address}</code>"
        if address
        else f"To install {download}, save it and type <code>pip install {wheel}</code>"
    )
    return f'<div class="launch"><div>{buttons}</div><p>{install}</p></div>'


def first_cell(address: str | None, wheel: str) -> str:
    lines = ["# Installs ruinlib, unless it is there already.", "import importlib.util"]
    missing = ["", 'if importlib.util.find_spec("ruinlib") is None:']
    if address:
        lines += [*missing, f"    %pip install --quiet git+{address}"]
    else:
        lines += [
            "import os",
            *missing,
            f'    if not os.path.exists("{wheel}"):',
            '        raise ImportError("Save the package from the top of the chapter\'s page beside this notebook.")',
            f"    %pip install --quiet {wheel}",
        ]
    return "\n".join([*lines, "    importlib.invalidate_caches()"])


def names_of_labels(env: Any) -> dict[str, str]:
    names = {label: title for label, (_, _, title) in env.get_domain("std").labels.items()}
    for kinds in env.toc_fignumbers.values():
        for kind, numbers in kinds.items():
            for label, parts in numbers.items():
                number = ".".join(map(str, parts))
                name = f"({number})" if kind == "displaymath" else f"{kind.title()} {number}"
                names[label.removeprefix("equation-")] = name
    for citation in env.get_domain("cite").citations:
        authors = [person.rich_last_names[0].render_as("text") for person in citation.entry.persons["author"]]
        who = " and ".join(authors) if len(authors) < 3 else f"{authors[0]} et al."
        names[citation.key] = f"{who} ({citation.entry.fields['year']})"
    return names


def plain_notebook(notebook: Any, names: dict[str, str], install: str) -> Any:
    cells = [nbformat.v4.new_code_cell(install)]
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cells += map(nbformat.v4.new_markdown_cell, plain(cell.source, names))
            continue
        for output in cell.outputs:
            # Sliders in a notebook that is not yet trusted would be blank. They come when it is run.
            if "image/png" in output.get("data", {}):
                output["data"] = {kind: output["data"][kind] for kind in ("image/png", "text/plain")}
        figure, tags = cell.metadata.get("mystnb", {}).get("figure"), cell.metadata.get("tags", [])
        cell.metadata = (
            {"jupyter": {"source_hidden": True}} if {"hide-input", "hide-cell"} & set(tags) else {}
        )
        cells.append(cell)
        if figure:
            caption = f"**{names[figure['name']]}.** {figure['caption']}"
            cells += map(nbformat.v4.new_markdown_cell, plain(caption, names))
    for k, cell in enumerate(cells):
        cell.id = cell.metadata["id"] = f"cell-{k}"
        if cell.source == SOLUTION:
            cell.metadata["jp-MarkdownHeadingCollapsed"] = True
    folded = [cell.id for cell in cells if cell.source == SOLUTION]
    notebook.cells, notebook.metadata["colab"] = cells, {"collapsed_sections": folded}
    return notebook


def build_wheel(root: Path, folder: Path) -> None:
    # From a copy, since setuptools leaves files in the folder that it builds, and packs stale ones the next time.
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(root / "ruinlib", Path(copy, "ruinlib"), ignore=shutil.ignore_patterns("__pycache__"))
        for name in "pyproject.toml", "README.md", "LICENSE":
            shutil.copy(root / name, copy)
        offline = "--no-deps", "--no-build-isolation", "--no-index"
        subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", *offline, "-w", folder, copy], check=True)


def add_bar(app: Any, tree: nodes.document, page: str) -> None:
    if app.builder.format == "html":
        root, source = Path(app.srcdir), Path(app.env.doc2path(page, base=False)).as_posix()
        bar = launch_bar(source, repository(), wheel_name(root), (root / "_build" / PDF).exists())
        tree.next_node(nodes.section).insert(1, nodes.raw("", bar, format="html"))


def begin_downloads(app: Any) -> None:
    """The wheel is built while the pages are."""
    if app.builder.format == "html":
        shutil.rmtree(folder := Path(app.outdir, "notebooks"), ignore_errors=True)
        wheel = ThreadPoolExecutor(1).submit(build_wheel, Path(app.srcdir), folder)
        app.connect("build-finished", lambda *_: wheel.result(), priority=400)


def write_downloads(app: Any, error: Exception | None) -> None:
    if error or app.builder.format != "html":
        return
    root, site = Path(app.srcdir), Path(app.outdir)
    folder, wheel = site / "notebooks", wheel_name(root)
    # Binder reads these two.
    (folder / "requirements.txt").write_text(f"./{wheel}\n")
    (folder / "runtime.txt").write_text("python-3.12\n")
    cache, names = get_cache(app.config.nb_execution_cache_path), names_of_labels(app.env)
    for path in root.glob("chapters/*.ipynb"):
        notebook = nbformat.read(path, as_version=4)
        try:
            ran = cache.merge_match_into_notebook(notebook)[1]
        except KeyError:
            continue  # it failed to run, which the build reports
        for cell, done in zip(notebook.cells, ran.cells, strict=True):
            if cell.cell_type == "code":
                cell.outputs = done.outputs
        nbformat.write(plain_notebook(notebook, names, first_cell(repository(), wheel)), folder / path.name)
        # The theme's own download button points here.
        shutil.copy(folder / path.name, site / "_sources" / "chapters")
    if (root / "_build" / PDF).exists():
        shutil.copy(root / "_build" / PDF, site)


def setup(app: Any) -> dict[str, Any]:
    repository()  # a wrong address should stop the build before the notebooks run
    app.connect("builder-inited", begin_downloads)
    app.connect("doctree-resolved", add_bar)
    app.connect("build-finished", write_downloads)
    return {"parallel_read_safe": True}
