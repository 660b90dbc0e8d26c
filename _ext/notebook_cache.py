"""Run the notebooks side by side while Sphinx reads the other pages, and keep their outputs.

jupyter-cache knows a notebook by its code alone. So each state of the package and of its libraries has a cache
of its own, and no number outlives what computed it.
"""

import hashlib
import os
import shutil
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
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


def begin(folder: Path, notebooks: list[Path], timeout: int, edition: str) -> dict[Path, Callable[[], None]]:
    """Start those notebooks whose code the cache has not seen for this edition.

    Each comes with a function that waits for it, and puts it in the cache.
    """
    cache, formats = get_cache(folder), FORMATS[edition]
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_KERNELS))

    def is_stale(path: Path) -> bool:
        try:
            return not set(formats) <= set(cache.match_cache_file(path).data.get("formats", []))
        except KeyError:
            return True

    def keep(path: Path, running: Future) -> None:
        try:
            notebook = running.result()
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        if notebook:  # else MyST-NB runs it again, and reports the error
            bundle = CacheBundleIn(notebook, str(path), data={"formats": formats})
            cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)

    return {
        path: partial(keep, path, pool.submit(executed, path, timeout, formats))
        for path in filter(is_stale, notebooks)
    }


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
    begun = begin(
        Path(app.config.nb_execution_cache_path), notebooks, app.config.nb_execution_timeout, edition
    )
    waits = {env.path2doc(str(path)): wait for path, wait in begun.items()}

    def read_these_last(app: Any, env: Any, pages: list[str]) -> None:
        pages[:] = [*(page for page in pages if page not in waits), *waits]

    def wait_for(app: Any, page: str, source: list[str]) -> None:
        if page in waits:
            waits.pop(page)()

    app.connect("env-before-read-docs", read_these_last)
    app.connect("source-read", wait_for)
    return list(waits)


def setup(app: Any) -> dict[str, Any]:
    app.connect("config-inited", prepare)
    app.connect("env-get-outdated", run_notebooks)
    return {"parallel_read_safe": False}
