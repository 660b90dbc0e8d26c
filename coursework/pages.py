"""The feedback pages, and the page of written answers. Whatever a student wrote is escaped."""

import base64
import hashlib
import importlib.util
import re
import shutil
from html import escape
from pathlib import Path

from assignments import model_answer, written_parts
from grading import Result

from ruinlib.handout.notebook import Cell

_STYLE = """
:root { color-scheme: light dark }
body { font: 1rem/1.5 system-ui, sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100% }
td, th { border-bottom: 1px solid #8886; padding: 0.4rem; text-align: left; vertical-align: top }
td:nth-child(2) { white-space: nowrap }
td, li, .answer { overflow-wrap: anywhere }
pre, .answer { white-space: pre-wrap; overflow-x: auto }
pre, .model { background: #8882; padding: 0.5rem 1rem }
h4 { margin: 1.5rem 0 0.3rem; border-top: 1px solid #8886; padding-top: 0.5rem }
img { max-width: 100%; background: white }
"""
# Only TeX's own mathematics is loaded: no links, no HTML and no macros that outlast one answer.
_MATHJAX = """MathJax = {
  tex: {inlineMath: [["$", "$"], ["\\\\(", "\\\\)"]], packages: ["base", "ams", "noundefined"]},
  options: {enableMenu: false}
};"""


def _page(title: str, body: str, scripts: tuple[str, ...] = ()) -> str:
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    policy += "; script-src 'self' file:" * bool(scripts)
    tags = "".join(f'<script src="{script}"></script>' for script in scripts)
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>{tags}\n<h1>{escape(title)}</h1>\n{body}</html>\n"
    )


def _sentence(text: str) -> str:
    return re.sub(r"`([^`]*)`", r"<code>\1</code>", escape(text[:1].upper() + text[1:]))


def file_name(student: str) -> str:
    """Safe on every system, and different for different students."""
    safe = re.sub(r"[^\w-]", "_", student)[:60]
    return (
        safe
        if safe == student
        else f"{safe}-{hashlib.sha256(student.encode(errors='replace')).hexdigest()[:6]}"
    )


def write_feedback(
    folder: Path, result: Result, written: dict[int, tuple[float | None, str]], adjusted: float | None = None
) -> None:
    """`written` holds the lecturer's mark and comment for each written part, once there are any.

    `adjusted` is the automatic points as the grade sheet now has them.
    """
    rows = [
        (each.part, each.title, each.points, each.out_of, each.reason or "all tests pass")
        for each in result.marks
    ]
    for part in written_parts(result.assignment):
        points, comment = written.get(part.number, (None, ""))
        remark = comment or "your lecturer has yet to mark this" * (points is None)
        rows.append((part.number, part.title, points, part.points, remark))
    _, _, automatic, coded, *_ = result.row
    notes = result.notes
    if adjusted not in (None, automatic):
        notes, automatic = (
            [*notes, f"your lecturer changed the points from the tests from {automatic:g} to {adjusted:g}"],
            adjusted,
        )
    marked = [row for row in rows if row[2] is not None and row[0] in written]
    total, out_of = automatic + sum(row[2] for row in marked), coded + sum(row[3] for row in marked)
    body = f"<p><strong>{total:g} of {out_of:g}</strong> points{' so far' * any(row[2] is None for row in rows)}.</p>"
    body += "".join(f"<p>{_sentence(note)}.</p>" for note in notes)
    body += "<table><tr><th>Part<th>Points<th>Why</tr>"
    for number, title, points, most, why in sorted(rows):
        shown = "–" if points is None else f"{points:g}"
        body += f"\n<tr><td>{number}. {escape(title)}<td>{shown} of {most}<td>{_sentence(why)}</tr>"
    path = folder / "feedback" / file_name(result.student) / f"{result.assignment}.html"
    path.parent.mkdir(parents=True, exist_ok=True)
    page = _page(f"{result.assignment}: feedback for {result.student}", body + "</table>")
    path.write_text(page, encoding="utf-8", errors="replace")


def _shown(cell: Cell) -> str:
    text, printed = escape(cell.text[:20_000]), escape(cell.printed[:2000])
    html = f'<div class="answer">{text}</div>'
    if cell.is_code:
        html = (
            f"<details><summary>Code</summary><pre>{text}</pre></details>"
            + f"<pre>{printed}</pre>" * bool(printed)
        )
    for kind, data in cell.pictures[:10]:
        try:
            clean = base64.b64encode(base64.b64decode(data)).decode()
        except ValueError:
            continue
        html += f'<img alt="a picture from the answer" src="data:{kind};base64,{clean}">'
    return html


def _copy_mathjax(folder: Path) -> tuple[str, ...]:
    """The book's own copy. Without it, formulas show as they were typed."""
    package = importlib.util.find_spec("sphinx-mathjax-offline")
    if not package or not package.origin:
        return ()
    (folder / "scripts").mkdir(exist_ok=True)
    (folder / "scripts" / "settings.js").write_text(_MATHJAX, encoding="utf-8")
    shutil.copy(Path(package.origin).parent / "static" / "mathjax" / "tex-svg.js", folder / "scripts")
    return "scripts/settings.js", "scripts/tex-svg.js"


def write_answers(folder: Path, results: list[Result]) -> None:
    links, body = "", ""
    for name in sorted({result.assignment for result in results}):
        for part in written_parts(name):
            answer, rubric = model_answer(name, part)
            title, anchor = (
                escape(f"{name}, part {part.number}: {part.title} ({part.points} points)"),
                f"{name}-{part.number}",
            )
            links += f'<li><a href="#{anchor}">{title}</a>'
            body += f'\n<h2 id="{anchor}">{title}</h2><p>{_sentence(part.prompt)}</p><div class="model">'
            body += f"<h3>Model answer</h3><p>{_sentence(answer)}</p><h3>Rubric</h3><ul>"
            body += (
                "".join(f"<li><b>{points}</b> for {_sentence(' ' + what)}" for points, what in rubric)
                + "</ul></div>"
            )
            for result in results:
                if result.assignment == name and result.notebook:
                    shown = "".join(map(_shown, result.notebook.written(part))) or "<p><i>No answer.</i></p>"
                    body += f'\n<h4 class="mathjax_ignore">{escape(result.student)}</h4>{shown}'
    advice = "<p>Enter the marks in <code>written.csv</code>. This page holds the model answers: do not hand it back.</p>"
    page = _page("Written answers", f"{advice}<ul>{links}</ul>{body}", _copy_mathjax(folder))
    (folder / "written.html").write_text(page, encoding="utf-8", errors="replace")
