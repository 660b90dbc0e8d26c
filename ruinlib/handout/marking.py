"""Marks for the coded parts of one notebook. The tests run here, and the student's code in a `Session`."""

import ast
import contextlib
import time
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

from ruinlib.handout.notebook import Notebook, Part
from ruinlib.handout.session import USES_PACKAGE, Failure, Limits, Session


@dataclass(frozen=True)
class Mark:
    part: int
    title: str
    points: float
    out_of: int
    reason: str = ""


def _run_tests(code: str, names: dict[str, Any], hidden: bool) -> None:
    for statement in ast.parse(code).body:
        try:
            exec(compile(ast.Module([statement], []), "test", "exec"), names)
        except Failure:
            raise
        except Exception as error:
            if not hidden:
                raise Failure(f"the visible test failed: `{ast.unparse(statement)}`") from None
            # A hidden test speaks only through the hint that its author gave it.
            hint = (
                str(error) if isinstance(error, AssertionError) else "the result has the wrong shape or range"
            )
            raise Failure(f"a hidden test failed{': ' * bool(hint)}{hint}") from None


def _test(session: Session, part: Part, given: dict[str, Any], cells: int) -> Failure | None:
    asked, names = part.asks_for(given), dict(given)
    try:
        session.run_to(cells)
        deadline, session.touched = time.monotonic() + session.seconds, False

        def call(name: str, *values: Any) -> Any:
            return session.ask(("call", name, values), deadline)

        for name in asked:
            if not any(name in statement.binds for statement in session.statements):
                raise Failure(f"not answered: `{name}` is never defined")
            value = session.ask(("get", name), deadline)
            names[name] = partial(call, name) if isinstance(value, str) else value
        with warnings.catch_warnings(action="ignore"):
            _run_tests(part.visible, names, hidden=False)
            _run_tests(part.hidden, names, hidden=True)
    except Failure as failure:
        borrowed = session.touched or session.from_package.intersection(asked)
        return Failure(USES_PACKAGE) if borrowed else session.cause(failure)
    return None


def mark(notebook: Notebook, parts: list[Part], given: dict[str, Any], limits: Limits) -> list[Mark]:
    """`given` is what the cell of numbers defines for this student."""
    marks = []
    for with_package in False, True:
        with contextlib.closing(Session(notebook, given, with_package, limits)) as session:
            own = [part for part in parts if part.visible and part.allows_package == with_package]
            places = {part: notebook.tested_after(part.number) for part in own}
            failures = {
                part: _test(session, part, given, places[part])
                for part in sorted(own, key=places.__getitem__)
            }
            # An answer, or something that it needs, may stand below its test.
            again: dict[Part, int] = {}
            for part, failure in failures.items():
                wanted = {*part.asks_for(given), failure.undefined} if failure else set()
                later = [
                    at.cell + 1 for at in session.statements if at.binds & wanted and at.cell >= places[part]
                ]
                again |= {part: later[-1]} if later else {}
            for part in sorted(again, key=again.__getitem__):
                second = _test(session, part, given, again[part])
                if not second or failures[part].undefined:  # type: ignore[union-attr]
                    failures[part] = second
        for part, failure in failures.items():
            marks.append(
                Mark(part.number, part.title, 0 if failure else part.points, part.points, str(failure or ""))
            )
    return sorted(marks, key=lambda found: found.part)
