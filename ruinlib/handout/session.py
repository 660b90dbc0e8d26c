"""A student's notebook, run in another process that can be stopped and brought back to where it was."""

import builtins
import contextlib
import json
import os
import pickle
import queue
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ruinlib.handout.notebook import Notebook
from ruinlib.handout.statements import Statement, statements

_LONGEST_REPLY = 2**24
_START_SECONDS = 300  # our own imports, on a busy machine
_PATIENCE = 3  # time-outs, after each of which the limit halves
_MOST_RESTARTS = 12
_QUIET = {"MPLBACKEND": "Agg", "TQDM_DISABLE": "1", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
USES_PACKAGE = "it relies on ruinlib, which is out of reach in this part: write it yourself"


@dataclass(frozen=True)
class Limits:
    seconds: float = 120
    gigabytes: float = 4
    closed_folders: tuple[str, ...] = ()


class Failure(Exception):
    """Its text is ours or from the student's source, never from a running program, so it can leak no hidden test."""

    def __init__(self, reason: str, undefined: str = "") -> None:
        super().__init__(reason)
        self.undefined = undefined


class Stopped(Failure):
    """The process is gone."""


def _rebuilt(value: Any) -> Any:
    if isinstance(value, list):
        return [_rebuilt(item) for item in value]
    return np.array(value["array"], dtype=float) if isinstance(value, dict) else value


class Session:
    def __init__(self, notebook: Notebook, given: dict[str, Any], with_package: bool, limits: Limits) -> None:
        self.notebook, self.statements, self.limits = notebook, statements(notebook), limits
        modules = {name: value.__name__ for name, value in given.items() if isinstance(value, ModuleType)}
        self._give = "give", modules, {name: value for name, value in given.items() if name not in modules}
        closed = [*limits.closed_folders] + [str(Path(__file__).parents[1])] * (not with_package)
        self._confine = "confine", closed, int(limits.gigabytes * 2**30), with_package
        self.failures: dict[Statement, Failure] = {}
        self.from_package: set[str] = set()  # names whose values came from it
        self.touched = False
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._process: subprocess.Popen[bytes] | None = None
        self._done = self._starts = self._timeouts = 0

    def close(self) -> None:
        self._stop()
        self._folder.cleanup()

    def _stop(self) -> None:
        if process := self._process:
            with contextlib.suppress(OSError, AttributeError):
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()
        self._process, self._done = None, 0

    def _start(self) -> None:
        if (starts := self._starts) > _MOST_RESTARTS:
            raise Failure(f"the notebook hung or crashed {starts} times before this part, and was given up")
        self._starts += 1
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", Path(__file__).with_name("student.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=self._folder.name,
            env=os.environ | _QUIET | {"GRADED_STUDENT": self._give[2]["STUDENT_ID"].replace("\0", "")},
            start_new_session=True,
        )
        try:
            for request in self._confine, self._give:
                self.ask(request, time.monotonic() + _START_SECONDS)
        except Failure as failure:
            raise RuntimeError(f"Python could not be started for the notebook: {failure}") from None

    @property
    def seconds(self) -> float:
        return self.limits.seconds / 2 ** max(self._timeouts + 1 - _PATIENCE, 0)

    def ask(self, request: tuple[Any, ...], deadline: float) -> Any:
        process, replies = self._process, queue.SimpleQueue[bytes]()

        def exchange() -> None:
            assert process and process.stdin and process.stdout
            try:
                process.stdin.write(pickle.dumps(request))
                process.stdin.flush()
                replies.put(process.stdout.readline(_LONGEST_REPLY))
            except (OSError, ValueError):
                replies.put(b"")

        threading.Thread(target=exchange, daemon=True).start()
        try:
            reply = json.loads(replies.get(timeout=max(deadline - time.monotonic(), 0)))
            self.touched |= reply["package"]
            if "error" in reply:
                raise self._failure(reply)
            return _rebuilt(reply["value"])
        except queue.Empty:
            reason = f"time-out: it was still running after {self.seconds:g} seconds"
            self._timeouts += 1
        except (ValueError, KeyError, TypeError, IndexError, RecursionError):
            reason = "Python crashed or was stopped, or the result was far too large"
        self._stop()
        raise Stopped(reason)

    def _failure(self, reply: dict[str, Any]) -> Failure:
        kind = getattr(builtins, reply["error"], Exception).__name__
        name = reply["name"] if reply["name"] in re.findall(r"\w+", self.notebook.code) else ""
        where = ""
        if reply["place"]:
            cell, line = reply["place"]
            where = f", at the line `{self.notebook.cells[cell].text.split(chr(10))[line - 1].strip()[:100]}`"
        if kind == "NameError" and (name or not where):
            return Failure(f"`{name}` is not defined{where}: an import or a definition is missing", name)
        if reply["package"]:
            return Failure(USES_PACKAGE)
        plainly = {
            "ModuleNotFoundError": f"missing import: the module `{name or '?'}` is not installed for grading",
            "MemoryError": f"it ran out of memory, of which it may use {self.limits.gigabytes:g} GB",
            "NotImplementedError": "not answered",
        }
        if not where and kind in ("TypeError", "ValueError"):
            return Failure("it does not take the arguments, or give the numbers, that the task asks for")
        return Failure(plainly.get(kind, f"it raised {kind}") + where)

    def run_to(self, cells: int) -> None:
        """Run the statements of the first so many cells that have not run yet."""
        wanted = sum(statement.cell < cells for statement in self.statements)
        if self._done > wanted:
            self._stop()
        while not self._process or self._done < wanted:
            if not self._process:
                self._start()
                continue
            statement, self.touched = self.statements[self._done], False
            self._done += 1
            if isinstance(self.failures.get(statement), Stopped):
                continue
            try:
                self.ask(
                    ("run", statement.cell, statement.line, statement.text), time.monotonic() + self.seconds
                )
            except Failure as failure:
                self.failures[statement] = failure
            self.from_package = (self.from_package - statement.binds) | (
                statement.binds if self.touched else set()
            )
            if self._process and self._ends_given_cell(statement):
                self.ask(self._give, time.monotonic() + _START_SECONDS)

    def _ends_given_cell(self, statement: Statement) -> bool:
        """The cells of the ID and of the numbers are overruled, however they were edited."""
        last = self._done == len(self.statements) or self.statements[self._done].cell != statement.cell
        return "STUDENT_ID" in statement.binds or (last and self.notebook.cells[statement.cell].is_numbers)

    def cause(self, failure: Failure) -> Failure:
        """For a name that is not defined, why the statement that should have defined it failed."""
        seen = set()
        while (name := failure.undefined) and name not in seen:
            seen.add(name)
            failure = next((why for at, why in reversed(self.failures.items()) if name in at.binds), failure)
        return failure
