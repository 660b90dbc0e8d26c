"""MyST rewritten as the Markdown that plain Jupyter and Colab can show."""

import re
from collections.abc import Mapping

BREAK = "\n\0\n"  # where a new cell begins
SOLUTION = "#### Solution"
DIRECTIVE = re.compile(r"^(:{3,})\{([\w:-]+)\} *(.*)\n((?::[a-z]+:.*\n)*)((?:.*\n)*?)\1$", re.MULTILINE)
DISPLAY = re.compile(r"\$\$(.+?)\$\$(?: \(([\w-]+)\))?", re.DOTALL)
ROLE = re.compile(r"\{([a-z:]+)\}`(?:([^`]+?)\s*<([\w-]+)>|([^`]+))`")
PAGE_LINK = re.compile(r"\[([^\[\]]+)\]\((?!https?:)[\w/.-]+\.(?:ipynb|md)(?:#[\w-]+)?\)")


def plain(text: str, names: Mapping[str, str]) -> list[str]:
    """The cells that take the place of one. `names` says what the book calls each label, such as "Theorem 4.1"."""

    def display(found: re.Match) -> str:
        # On one line, since a quotation's ">" would otherwise land inside the formula.
        tag = rf" \tag{{{names[found[2]].strip('()')}}}" if found[2] else ""
        return f"$${' '.join(found[1].split())}{tag}$$"

    def directive(found: re.Match) -> str:
        _, kind, title, options, body = found.groups()
        body, label = DIRECTIVE.sub(directive, body).strip(), re.search(r":label: (\S+)", options)
        if kind == "solution-start":
            return f"{BREAK}{SOLUTION}{BREAK}"
        if kind == "solution-end":
            return BREAK
        if kind == "exercise":
            return f"{BREAK}### {names[label[1]]}. {title}\n\n{body}"
        if kind == "prf:proof":
            return f"**Proof.**\n\n{body}\n\n∎"
        if kind == "dropdown" or "dropdown" in options:
            return f"<details>\n<summary><b>{title}</b></summary>\n\n{body}\n\n</details>"
        if kind.startswith("prf:"):
            title = names[label[1]] + (f" ({title})" if title else "")
        elif kind != "admonition":
            raise ValueError(f"the directive {kind} has no plain form")
        return "\n".join(f"> {line}".rstrip() for line in [f"**{title}**", "", *body.splitlines()])

    text = re.sub(r"^\([\w-]+\)=\n", "", text + "\n", flags=re.MULTILINE)
    text = ROLE.sub(lambda found: found[2] or names[found[4]], DISPLAY.sub(display, text))
    # A link to another page would be dead in a notebook that was downloaded alone.
    text = DIRECTIVE.sub(directive, PAGE_LINK.sub(r"\1", text))
    return [cell.strip() for cell in text.split(BREAK) if cell.strip()]
