"""The process in which a student's code runs. It is started as a script, so it has not imported the package.

It reads pickled requests, and answers each with a line of JSON. No test is ever sent here, and only numbers go
back, so nothing that the code redefines can reach a check.
"""

import contextlib
import importlib
import importlib.machinery
import itertools
import json
import os
import pickle
import sys
import traceback
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

_STARTS_A_PROGRAM = ("subprocess.Popen", "os.system", "os.exec", "os.posix_spawn", "os.spawn", "os.startfile")


class Absent:
    """Stands in for everything in the package. It absorbs every operation, so code that only compares goes on."""

    touched = False

    def absorb(self, *_: Any, **__: Any) -> "Absent":
        Absent.touched = True
        return self

    def __getattr__(self, name: str) -> "Absent":
        if name.startswith("__"):
            raise AttributeError(name)
        return self.absorb()

    def __float__(self) -> float:
        self.absorb()
        return float("nan")

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        return np.array(float(self))

    def __format__(self, _: str) -> str:
        return "ruinlib"


for _name in "add sub mul truediv floordiv mod pow matmul and or".split():  # noqa: SIM905
    setattr(Absent, f"__{_name}__", Absent.absorb)
    setattr(Absent, f"__r{_name}__", Absent.absorb)
for _name in "call neg abs round lt le gt ge array_ufunc array_function".split():  # noqa: SIM905
    setattr(Absent, f"__{_name}__", Absent.absorb)


class AbsentPackage:
    """Answers every import of the package with a module full of `Absent`."""

    def find_spec(self, name: str, *_: Any) -> importlib.machinery.ModuleSpec | None:
        if name.split(".")[0] == "ruinlib":
            return importlib.machinery.ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, _: Any) -> None:
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        vars(module)["__getattr__"] = Absent().__getattr__


def confine(closed_folders: list[str], memory: int, with_package: bool) -> None:
    closed = tuple(os.path.join(os.path.realpath(folder), "") for folder in closed_folders)

    def guard(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _STARTS_A_PROGRAM:
            raise PermissionError("no other program may be started")
        opens = event == "open" and not isinstance(arguments[0], int)
        if opens and os.path.join(os.path.realpath(os.fsdecode(arguments[0])), "").startswith(closed):
            raise PermissionError("that file is out of reach")

    with contextlib.suppress(ImportError, ValueError, OSError):  # only Linux has, and keeps to, both limits
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (memory, memory))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    if not with_package:
        sys.meta_path.insert(0, AbsentPackage())
    sys.addaudithook(guard)


def plain(value: Any) -> Any:
    """A value as numbers and lists. An array is marked, so that it is rebuilt as one."""
    if value is None:
        return None
    if isinstance(value, tuple | list | Iterator):
        return [plain(item) for item in itertools.islice(value, 10**6)]
    array = np.asarray(np.real_if_close(value), dtype=float)
    return {"array": array.tolist()} if array.ndim else float(array)


def failure(error: BaseException) -> dict[str, Any]:
    places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places.append((str(error.filename), error.lineno or 1))
    own = [(int(file[5:]), line) for file, line in places if file.startswith("cell ")]
    return {
        "error": next(kind.__name__ for kind in type(error).__mro__ if kind.__module__ == "builtins"),
        "name": str(getattr(error, "name", "") or ""),
        "place": own[-1] if own else None,
    }


def answer(names: dict[str, Any], kind: str, *arguments: Any) -> Any:
    match kind, arguments:
        case "confine", _:
            confine(*arguments)
        case "give", (modules, values):
            names |= {name: importlib.import_module(module) for name, module in modules.items()} | values
        case "run", (cell, line, text):
            exec(compile("\n" * (line - 1) + text, f"cell {cell}", "exec"), names)
        case "get", (name,):
            value = eval(name, names)
            return "function" if callable(value) and not isinstance(value, Absent) else plain(value)
        case "call", (name, values):
            return plain(names[name](*values))
    return None


def serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    for descriptor in 0, 1:
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    # A module of its own, so that the student's classes and functions can be pickled.
    notebook = types.ModuleType("__main__")
    own, sys.modules["__main__"] = sys.modules["__main__"], notebook
    vars(notebook).update(display=print)
    while own:
        request, Absent.touched = pickle.load(requests), False
        try:
            reply = {"value": answer(vars(notebook), *request)}
        except BaseException as error:
            reply = failure(error)
        print(json.dumps(reply | {"package": Absent.touched}), file=replies, flush=True)


if __name__ == "__main__":
    serve()
