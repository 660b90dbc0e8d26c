"""A notebook's code as single statements, so that one that fails or never ends costs nothing else."""

import ast
import re
import warnings
from dataclasses import dataclass

from ruinlib.handout.notebook import Notebook, bound_names

_TIMED = re.compile(r"^(\s*)%time\s+(?=\S)", re.MULTILINE)
_MAGIC = re.compile(r"^(\s*)(?:%%?[a-z]|![^=]|\?|pip |[\w.]+\?+\s*$).*$", re.MULTILINE)


@dataclass(frozen=True)
class Statement:
    cell: int
    line: int
    text: str
    binds: frozenset[str]


def _is_stub(node: ast.stmt) -> bool:
    """Whether it is a handout's blank, left over beside the answer."""
    if isinstance(node, ast.FunctionDef):
        return len(node.body) == 1 and _is_stub(node.body[0])
    return isinstance(node, ast.Raise) and "NotImplementedError" in ast.unparse(node)


def _parsed(text: str) -> tuple[str, ast.Module | None]:
    """Jupyter's own commands are dropped, so that nothing gets installed."""
    for attempt in text, _MAGIC.sub(r"\1pass", _TIMED.sub(r"\1", text)):
        try:
            with warnings.catch_warnings(action="ignore"):
                return attempt, ast.parse(attempt)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            continue
    return attempt, None


def statements(notebook: Notebook) -> list[Statement]:
    found = []
    for index, cell in enumerate(notebook.cells):
        if not cell.is_code:
            continue
        text, tree = _parsed(cell.text)
        if tree is None:
            meant = re.findall(r"^(?:def\s+(\w+)|([\w, ]+)=)", text, re.MULTILINE)
            found.append(Statement(index, 1, text, frozenset(re.findall(r"\w+", str(meant)))))
            continue
        for node in tree.body:
            if not (isinstance(node, ast.Assert) or _is_stub(node)):
                decorators = getattr(node, "decorator_list", [])
                above = "".join(f"@{ast.unparse(decorator)}\n" for decorator in decorators)
                source, names = (
                    above + str(ast.get_source_segment(text, node)),
                    bound_names(node, inner=False),
                )
                found.append(Statement(index, node.lineno - len(decorators), source, frozenset(names)))
    return found
