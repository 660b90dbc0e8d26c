"""The source notebooks, and the handouts that nbgrader makes from them."""

import functools
import json
import logging
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from ruinlib.handout.notebook import Notebook, Part

SOURCE = Path(__file__).resolve().parent / "source"
ASSIGNMENTS = sorted(path.parent.name for path in SOURCE.glob("*/*.ipynb") if path.stem == path.parent.name)
INSTALL = "pip install ruinlib-0.1.0-py3-none-any.whl"  # as the sources have it


@functools.cache
def source(name: str) -> Notebook:
    return Notebook.parse((SOURCE / name / f"{name}.ipynb").read_bytes())


def written_parts(name: str) -> list[Part]:
    return [part for part in source(name).parts() if not part.visible]


def model_answer(name: str, part: Part) -> tuple[str, list[tuple[str, str]]]:
    """The answer, and its rubric as points and what earns them."""
    text = next(cell.text for cell in source(name).cells if cell.label == f"written-{part.number}")
    answer, _, rubric = text.partition("**Rubric**")
    return answer.strip(), re.findall(r"^- ([\d.]+) for (.*)", rubric, re.MULTILINE)


def recognised(notebook: Notebook | None, file_name: str) -> str | None:
    """Which assignment this is: by what it holds, and only then by its name."""
    by_name = next((name for name in ASSIGNMENTS if name in file_name.lower().replace("_", "-")), None)
    if notebook is None:
        return by_name
    if notebook.assignment in ASSIGNMENTS:
        return notebook.assignment
    texts, functions = "\n".join(cell.text for cell in notebook.cells), _functions(notebook)
    for name in ASSIGNMENTS:
        if source(name).cells[0].text.split("\n")[0] in texts:
            return name
    closest = max(ASSIGNMENTS, key=lambda name: len(functions & _functions(source(name))))
    return closest if len(functions & _functions(source(closest))) > 1 else by_name


def _functions(notebook: Notebook) -> set[str]:
    return set(re.findall(r"^def (\w+)", notebook.code, re.MULTILINE))


def make_handouts(folder: Path, install: str | None) -> None:
    from nbgrader.apps import NbGraderAPI  # slow, and grading does not need it
    from traitlets.config import Config

    # nbgrader calls programs that lie beside this Python, whose environment may not be activated.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        root, config = Path(scratch).resolve(), Config()
        shutil.copytree(SOURCE, root / "source")
        config.CourseDirectory.root, config.CourseDirectory.course_id = str(root), "ruin"
        config.NbGraderAPI.log_level = logging.ERROR
        api = NbGraderAPI(config=config)
        for name in ASSIGNMENTS:
            if not (result := api.generate_assignment(name))["success"]:
                raise SystemExit(f"{name} is not a valid assignment:\n{result.get('log') or result['error']}")
            text = (root / "release" / name / f"{name}.ipynb").read_text(encoding="utf-8")
            text = text.replace(INSTALL, json.dumps(install or INSTALL)[1:-1])
            (folder / f"{name}.ipynb").write_text(text, encoding="utf-8")
