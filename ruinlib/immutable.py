"""The base of laws, processes and models: values that are nothing but their arguments."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

_Value = TypeVar("_Value")
_parameters: Callable[[Any], Mapping[str, inspect.Parameter]] = functools.cache(
    lambda kind: inspect.signature(kind).parameters
)


def source(value: Any) -> str:
    """Python source that evaluates to `value`."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(source, value))}]"
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0") if math.isfinite(value) else f"float('{value}')"
    return repr(value)


def _rebuild(kind: type, arguments: dict[str, Any]) -> Any:
    return kind(**arguments)


class Immutable:
    """Sets each argument of ``__init__`` once, and compares, prints and pickles by those alone."""

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _parameters(type(self))}

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self) or not (
            name.startswith("_") or any(name in _parameters(kind) for kind in type(self).__mro__[:-2])
        ):
            raise AttributeError(f"{type(self).__name__} is immutable: build a new one to change {name}")
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        vars(self)[name] = value

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable")

    def __repr__(self) -> str:
        shown = []
        for name, value in self._arguments().items():
            parameter = _parameters(type(self))[name]
            if parameter.kind is not parameter.KEYWORD_ONLY:
                shown.append(source(value))
            elif source(value) != source(parameter.default):
                shown.append(f"{name}={source(value)}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._arguments())

    def __eq__(self, other: object) -> bool:
        return self is other or (type(self) is type(other) and repr(self) == repr(other))

    def __hash__(self) -> int:
        return hash(repr(self))


def arguments_of(value: Any) -> dict[str, Any]:
    """The arguments that rebuild an immutable value."""
    return value._arguments()


def replaced(value: _Value, **arguments: Any) -> _Value:
    """An immutable value like this one, but for these arguments."""
    return type(value)(**arguments_of(value) | arguments)
