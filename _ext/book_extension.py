"""Small repairs to the Sphinx build."""

import os
from typing import Any


def drop_thebe(app: Any, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Thebe is not used, and its script is declared twice, which throws an error on every page."""
    scripts = context.get("script_files", [])
    scripts[:] = [
        script for script in scripts if "thebe" not in f"{script.filename} {script.attributes}".lower()
    ]


def setup(app: Any) -> dict[str, Any]:
    # The notebooks' kernels inherit these. A progress bar has no place on a printed page.
    os.environ["TQDM_DISABLE"] = "1"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app.connect("html-page-context", drop_thebe, priority=900)
    return {"parallel_read_safe": True}
