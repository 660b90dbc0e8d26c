"""Run the notebooks side by side before Sphinx reads them, and keep their outputs.

jupyter-cache knows a notebook by its code alone. So each state of the package and of its libraries has a cache
of its own, and no number outlives what computed it.
"""

import hashlib
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from kernels import executed

MOST_KERNELS = 4  # each may take a gigabyte
# Drawing each figure again for print is slow, so only the PDF asks for it. Its run then serves the site too.
FORMATS = {"site": ["png"], "print": ["png", "pdf"]}


def fingerprint(package: Path) -> str:
    versions = sorted(f"{library.name} {library.version}" for library in metadata.distributions())
    digest = hashlib.sha256(repr([sys.version, versions]).encode())
    for path in sorted(package.rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.relative_to(package).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:16]


def fill(folder: Path, notebooks: list[Path], timeout: int, edition: str = "site") -> list[Path]:
    """Run those notebooks whose code the cache has not seen for this edition, and return them."""
    cache, stale = get_cache(folder), []
    for path in notebooks:
        try:
            drawn = cache.match_cache_file(path).data.get("formats", [])
        except KeyError:
            drawn = []
        if not set(FORMATS[edition]) <= set(drawn):
            stale.append(path)
    run = partial(executed, timeout=timeout, formats=FORMATS[edition])
    with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_KERNELS)) as pool:
        for path, notebook in zip(stale, pool.map(run, stale), strict=True):
            if notebook:  # else MyST-NB runs it again, and reports the error
                cache.cache_notebook_bundle(
                    CacheBundleIn(notebook, str(path), data={"formats": FORMATS[edition]}),
                    check_validity=False,
                    overwrite=True,
                )
    return stale


def prepare(app: Any, config: Any) -> None:
    root = Path(app.srcdir)
    folder = root / "_build" / "notebook-cache" / fingerprint(root / "ruinlib")
    for outdated in set(folder.parent.glob("*")) - {folder}:
        shutil.rmtree(outdated)
    config.nb_execution_cache_path = str(folder)


def run_notebooks(app: Any, env: Any, *_: Any) -> list[str]:
    """Returns the pages that Sphinx must read again."""
    # The last chapters take longest. Begun first, they leave no core idle at the end.
    notebooks = sorted(Path(app.srcdir).glob("chapters/*.ipynb"), reverse=True)
    edition = "print" if app.builder.format == "latex" else "site"
    ran = fill(Path(app.config.nb_execution_cache_path), notebooks, app.config.nb_execution_timeout, edition)
    return [env.path2doc(str(path)) for path in ran]


def setup(app: Any) -> dict[str, Any]:
    app.connect("config-inited", prepare)
    app.connect("env-get-outdated", run_notebooks)
    return {"parallel_read_safe": True}
