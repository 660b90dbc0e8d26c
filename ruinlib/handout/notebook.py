"""An assignment's parts, and where they are in a notebook that a student may have rearranged."""

import ast
import builtins
import json
import os
import re
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

_HEADING = re.compile(r"^#+\s*(\d+)\.\s*(.*?)\s*\((\d+) points?\)", re.MULTILINE)
_HIDDEN = re.compile(r"### BEGIN HIDDEN TESTS\n(.*?)### END HIDDEN TESTS", re.DOTALL)
_SEED = re.compile(r'sha256\(\s*f["\'](\S+) \{student\}')
_ID = re.compile(r"""^\s*STUDENT_ID\s*=\s*(?:(["'])(.*?)\1|(\d+))""", re.MULTILINE)
_LAST_HEADING = "## Before you hand in"
_PLACEHOLDERS = "YOUR ANSWER HERE", "# YOUR CODE HERE", "raise NotImplementedError()"


@dataclass(frozen=True)
class Cell:
    text: str
    is_code: bool
    label: str = ""  # nbgrader's name for it, if its metadata have survived
    pictures: tuple[tuple[str, str], ...] = ()  # media types and base64 data
    printed: str = ""

    @property
    def is_numbers(self) -> bool:
        return self.is_code and (self.label == "numbers" or bool(_SEED.search(self.text)))

    @property
    def own_text(self) -> str:
        return "\n".join(line for line in self.text.split("\n") if line.strip() not in _PLACEHOLDERS).strip()

    def tests(self, part: int) -> bool:
        return self.is_code and (self.label == f"test-{part}" or f"# Test of part {part}." in self.text)


@dataclass(frozen=True)
class Part:
    """A written part has no tests."""

    number: int
    title: str
    points: int
    prompt: str
    visible: str = ""
    hidden: str = ""

    @property
    def allows_package(self) -> bool:
        return "ruinlib is allowed" in self.visible

    def asks_for(self, given: dict[str, Any]) -> list[str]:
        """The names that the tests read, and that only the student can have defined."""
        tree = ast.parse(f"{self.visible}\n{self.hidden}")
        read = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]
        return sorted(set(read) - bound_names(tree) - set(given) - set(vars(builtins)))


def bound_names(tree: ast.AST, inner: bool = True) -> set[str]:
    """What some code assigns, defines or imports; inside its functions too, if `inner`."""
    names = set()
    match tree:
        case ast.Name(name, ast.Store()) | ast.arg(name):
            names.add(name)
        case ast.alias(name, renamed):
            names.add(renamed or name.split(".")[0])
        case ast.FunctionDef(name) | ast.ClassDef(name):
            names.add(name)
            if not inner:
                return names
    return names.union(*(bound_names(child, inner) for child in ast.iter_child_nodes(tree)))


def _joined(text: Any) -> str:
    return ("".join(text) if isinstance(text, list) else text).replace("\r\n", "\n")


def _cell(raw: dict[str, Any]) -> Cell:
    outputs = raw.get("outputs") or []
    bundles = [*(raw.get("attachments") or {}).values(), *(output.get("data", {}) for output in outputs)]
    kinds = "image/png", "image/jpeg"
    texts = (output.get("text") or output.get("data", {}).get("text/plain", "") for output in outputs)
    return Cell(
        _joined(raw.get("source", "")),
        raw.get("cell_type") == "code",
        str(((raw.get("metadata") or {}).get("nbgrader") or {}).get("grade_id", "")),
        tuple((kind, _joined(bundle[kind])) for bundle in bundles for kind in kinds if kind in bundle),
        "".join(map(_joined, texts)),
    )


@dataclass(frozen=True)
class Notebook:
    cells: tuple[Cell, ...] = field(repr=False)

    @classmethod
    def parse(cls, content: bytes) -> "Notebook":
        try:
            return cls(tuple(map(_cell, json.loads(content)["cells"])))
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise ValueError("it is not a Jupyter notebook, or it is damaged") from None

    @property
    def code(self) -> str:
        return "\n".join(cell.text for cell in self.cells if cell.is_code)

    @property
    def assignment(self) -> str | None:
        """The name in the cell that draws the student's numbers."""
        return found[1] if (found := _SEED.search(self.code)) else None

    @property
    def typed_id(self) -> str | None:
        typed = [(text or digits).strip() for _, text, digits in _ID.findall(self.code)]
        return next((name for name in reversed(typed) if name not in ("", "your-id")), None)

    def _headings(self) -> list[tuple[int, re.Match[str]]]:
        prose = ((index, cell) for index, cell in enumerate(self.cells) if not cell.is_code)
        return [(index, found) for index, cell in prose if (found := _HEADING.search(cell.text))]

    def section(self, part: int) -> range:
        """The cells from a part's heading to the next part's. It is empty, and in place, if the heading is gone."""
        starts = [(index, int(found[1])) for index, found in self._headings()]
        own = next((index for index, number in starts if number == part), None)
        later = (index for index, number in starts if number > part and index > (own or -1))
        last = (index for index, cell in enumerate(self.cells) if cell.text.startswith(_LAST_HEADING))
        end = next(later, None) or next(last, len(self.cells))
        return range(end if own is None else own, end)

    def tested_after(self, part: int) -> int:
        """How many cells run before a part's test. Later ones may reuse its names for other things."""
        places = [index for index, cell in enumerate(self.cells) if cell.tests(part)]
        return places[-1] if places else self.section(part).stop

    def parts(self) -> list[Part]:
        parts = []
        for index, found in self._headings():
            number, prompt = int(found[1]), self.cells[index].text[found.end() :].strip()
            test = next((cell.text for cell in self.cells if cell.tests(number)), "")
            visible, hidden = _HIDDEN.sub("", test).strip(), "".join(_HIDDEN.findall(test))
            parts.append(Part(number, found[2], int(found[3]), prompt, visible, hidden))
        return parts

    def written(self, part: Part) -> list[Cell]:
        """What the student added to a written part, wherever in it."""
        section, asked, found = self.section(part.number), set(part.prompt.split("\n")), []
        for index, cell in enumerate(self.cells):
            if index in section or cell.label in (f"written-{part.number}", f"work-{part.number}"):
                lines = cell.own_text.split("\n")
                own = [line for line in lines if not line or not (line in asked or _HEADING.match(line))]
                if (text := "\n".join(own).strip()) or cell.pictures:
                    found.append(Cell(text, cell.is_code, cell.label, cell.pictures, cell.printed))
        return found

    def numbers(self, student: str) -> dict[str, Any]:
        """What the cell of numbers defines for this student. It is run here, so the notebook must be trusted."""
        names = {"STUDENT_ID": student, "print": lambda *_: None}
        with mock.patch.dict(os.environ, GRADED_STUDENT=student):
            exec(next(cell.text for cell in self.cells if cell.is_numbers), names)
        return {name: value for name, value in names.items() if name not in ("print", "__builtins__")}
