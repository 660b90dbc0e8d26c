"""Run chapters/your-claims.ipynb on a claims file, and write its results as one page that needs nothing else.

    python tools/report.py CLAIMS=file.csv [REPORT=report.html] [SETTING=value ...]

The worksheet lists the settings.
"""

import html
import os
import re
import shlex
import sys
import tempfile
from pathlib import Path

import nbformat
from markdown_it import MarkdownIt
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from traitlets.config import Config

from ruinlib.worksheet import Settings

WORKSHEET = Path(__file__).parents[1] / "chapters" / "your-claims.ipynb"
PAGE = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white; max-width: 50rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }}
h2 {{ margin-top: 2.2rem; break-after: avoid }}
.table {{ overflow-x: auto }}
.dataframe {{ border-collapse: collapse; border: 0; font-size: 0.92rem; font-variant-numeric: tabular-nums }}
.dataframe th, .dataframe td {{ border: 0; border-bottom: 1px solid #ccc; padding: 0.3rem 0.7rem;
  text-align: left !important; vertical-align: top !important }}
.result {{ border-left: 4px solid #0072b2; padding-left: 0.8rem }}
figure {{ margin: 1.2rem 0; break-inside: avoid }}
img {{ max-width: 100% }}
figcaption, footer {{ font-size: 0.9rem; color: #444 }}
</style>
<h1>{title}</h1>
{body}
<footer><p>Made by ruinlib, with the settings <code>{settings}</code></p></footer>
</html>
"""


class Client(NotebookClient):
    """Passes the kernel's progress bars on to the terminal."""

    def output(self, outs, msg, display_id, cell_index):
        if msg["content"].get("name") == "stderr":
            print(msg["content"]["text"], end="", file=sys.stderr, flush=True)
            return None
        return super().output(outs, msg, display_id, cell_index)


def announce(cell: nbformat.NotebookNode, **_: object) -> None:
    if "not-in-report" not in cell.metadata.get("tags", []) and (heading := re.match("## (.*)", cell.source)):
        print(f"{heading[1]} ...", file=sys.stderr, flush=True)


def rendered(cell: nbformat.NotebookNode) -> str:
    """Printed text is escaped here, and the cells of a table by pandas."""
    if cell.cell_type == "markdown":
        return MarkdownIt().render(re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", cell.source))
    parts = []
    for output in cell.outputs:
        data, figure = output.get("data", {}), cell.metadata.get("mystnb")
        if output.output_type == "stream":
            parts += [
                f'<p class="result">{html.escape(text)}</p>'
                for text in output.text.split("\n\n")
                if text.strip()
            ]
        elif "image/png" in data:
            caption = html.escape(figure["figure"]["caption"])
            image = f'<img src="data:image/png;base64,{data["image/png"].strip()}" alt="{caption.split(". ")[0]}">'
            parts.append(f"<figure>{image}<figcaption>{caption}</figcaption></figure>")
        elif "text/html" in data:
            parts.append(f'<div class="table">{data["text/html"]}</div>')
    return "\n".join(parts)


def report(given: dict[str, str]) -> str:
    given = {name.lower(): value for name, value in given.items()}
    if not Path(given.get("claims", "")).expanduser().is_file():
        raise ValueError(
            f"there is no file {given['claims']}" if "claims" in given else "name the file: CLAIMS=file.csv"
        )
    options = {"workers": str(min(os.cpu_count() or 1, 8)), "progress": "true"} | given
    Settings.from_text(options)
    notebook = nbformat.read(WORKSHEET, as_version=4)
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):
            cell.source = f"settings = Settings.from_text({options!r})"
    try:
        with tempfile.TemporaryDirectory() as folder:
            # Claims are confidential, so where it can the kernel talks through files that only this user may open.
            private = {"transport": "ipc", "ip": str(Path(folder, "kernel"))} if os.name == "posix" else {}
            config = Config(KernelManager=Config(private))
            Client(
                notebook, config=config, timeout=None, coalesce_streams=True, on_cell_start=announce
            ).execute()
    except CellExecutionError as error:
        if error.ename not in ("ValueError", "AssumptionError"):
            raise
        raise ValueError(error.evalue) from None
    cells = [cell for cell in notebook.cells if "not-in-report" not in cell.metadata.get("tags", [])]
    cells.sort(key=lambda cell: "summary" not in cell.metadata.get("tags", []))
    shown = given | {"claims": Path(given["claims"]).name}
    return PAGE.format(
        title=html.escape(f"Capital for the claims in {shown['claims']}"),
        body="\n".join(map(rendered, cells)),
        settings=html.escape(
            " ".join(f"{name}={shlex.quote(value)}" for name, value in sorted(shown.items()))
        ),
    )


def main(words: list[str]) -> None:
    if not all("=" in word for word in words):
        sys.exit(__doc__)
    given = {name.lower(): value for name, _, value in (word.partition("=") for word in words)}
    target = Path(given.pop("report", "report.html"))
    if target.suffix.lower() not in (".html", ".htm") or not target.parent.is_dir():
        sys.exit(f"REPORT must be an .html file in a folder that exists, not {target}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    try:
        page = report(given)
    except ValueError as reason:
        sys.exit(
            f"No report was written: {reason}.\nSettings go on the command line, as in missing=drop or period=2015."
        )
    target.write_text(page, encoding="utf-8")
    print(f"Wrote {target}")


if __name__ == "__main__":
    main(sys.argv[1:])
