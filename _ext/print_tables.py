"""Tables that fit a printed page."""

import re

from bs4 import BeautifulSoup
from docutils import nodes
from sphinx.util.texescape import escape

SENTENCE = 42  # characters from which a cell is wrapped
MOST_ON_A_PAGE = 28  # rows


def latex(text: str, block: bool = False) -> nodes.raw:
    return nodes.raw("", f"\n\n{text}\n\n" if block else text, format="latex")


def grid(rows: list) -> list[list[str]]:
    """The texts of HTML rows, with blanks where a cell spans several places."""
    places: dict[tuple[int, int], str] = {}
    for i, row in enumerate(rows):
        j = 0
        for cell in row.find_all(["th", "td"]):
            while (i, j) in places:
                j += 1
            for down in range(int(cell.get("rowspan", 1))):
                for across in range(int(cell.get("colspan", 1))):
                    places[i + down, j + across] = "" if down or across else cell.get_text().strip()
    width = 1 + max(j for _, j in places)
    return [[places.get((i, j), "") for j in range(width)] for i in range(len(rows))]


def from_html(html: str) -> nodes.raw:
    """A table as pandas writes it."""
    table = BeautifulSoup(html, "html.parser").table
    rows, headings = grid(table.find_all("tr")), len(table.select("thead tr"))
    labels = len(table.select_one("tbody tr").find_all("th"))
    columns = "".join(
        "Y" if max(map(len, texts)) > SENTENCE else "l" if j < labels else "r"
        for j, texts in enumerate(zip(*rows, strict=True))
    )
    lines = [" & ".join(escape(text, "xelatex") for text in row) + r" \\" for row in rows]
    head, body = "\n".join([r"\toprule", *lines[:headings], r"\midrule"]), "\n".join(lines[headings:])
    if "Y" in columns or len(rows) > MOST_ON_A_PAGE:
        text = rf"\begin{{longresults}}{{{columns}}}{head}\endhead {body}\bottomrule\end{{longresults}}"
    else:
        text = rf"\results{{{columns}}}{{{head} {body}\bottomrule}}"
    caption = rf"\resultscaption{{{escape(table.caption.get_text(), 'xelatex')}}}" if table.caption else ""
    return latex(caption + text, block=True)


def fit_columns(table: nodes.table) -> None:
    """Share the line among the columns of a wordy table, since LaTeX would not wrap a long one."""
    lengths = [[len(entry.astext()) for entry in row] for row in table.findall(nodes.row)]
    if sum(map(max, zip(*lengths, strict=True))) < 2 * SENTENCE:
        return
    for spec, column in zip(table.findall(nodes.colspec), zip(*lengths, strict=True), strict=True):
        spec["colwidth"] = round(10 * (4 + sum(column) / len(column)) ** 0.7)
    for name in list(table.findall(nodes.literal)):
        parts = re.split(r"(?<=[._])", name.astext())
        name.children = []
        for part in parts:
            name.extend([nodes.Text(part), latex(r"\allowbreak{}")])
    table["classes"] = ["colwidths-given", *(["longtable"] if len(lengths) > 8 else [])]
