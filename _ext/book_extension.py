"""Small repairs to the Sphinx build."""

import gc
import os
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from unittest.mock import patch

from docutils import nodes
from sphinx.domains.std import StandardDomain

from ruinlib.explorer.display import script

SLIDERS = "sliders.js"


def drop_thebe(app: Any, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Thebe is not used, and its script is declared twice, which throws an error on every page."""
    scripts = context.get("script_files", [])
    scripts[:] = [
        script for script in scripts if "thebe" not in f"{script.filename} {script.attributes}".lower()
    ]


def share_slider_script(app: Any, tree: nodes.document, page: str) -> None:
    """A figure with sliders brings its own script. Serve that once for all pages instead."""
    own, shared = f"<script>{script()}</script>", f'<script defer src="../_static/{SLIDERS}"></script>'
    for raw in list(tree.findall(nodes.raw)):
        if app.builder.format == "html" and own in raw.astext():
            raw[0] = nodes.Text(raw.astext().replace(own, shared))
            Path(app.outdir, "_static").mkdir(exist_ok=True)
            Path(app.outdir, "_static", SLIDERS).write_text(script(), encoding="utf-8")


class QuickNumbers(StandardDomain):
    """Sphinx loads a whole page anew for each numbered reference to it. Once is enough."""

    @cached_property
    def _page(self) -> Any:
        return cache(self.env.get_doctree)

    def _resolve_numref_xref(self, env: Any, *arguments: Any) -> Any:
        with patch.object(env, "get_doctree", self._page):
            return super()._resolve_numref_xref(env, *arguments)


def setup(app: Any) -> dict[str, Any]:
    # The notebooks' kernels inherit these. A progress bar has no place on a printed page.
    os.environ["TQDM_DISABLE"] = "1"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Or glibc hands each large array back to the system, and faults its pages in again for the next.
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**28))
    gc.set_threshold(100_000)  # Sphinx's trees are many small objects, and seldom garbage
    app.add_domain(QuickNumbers, override=True)
    app.connect("html-page-context", drop_thebe, priority=900)
    app.connect("doctree-resolved", share_slider_script)
    return {"parallel_read_safe": True}
