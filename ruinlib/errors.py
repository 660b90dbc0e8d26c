"""The errors and warnings of ruinlib, and the checks on arguments that raise them."""

import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


class AssumptionError(ValueError):
    """A hypothesis of a theorem or a method fails. The message names it, and what to use instead.

    Examples
    --------
    >>> model = rl.CramerLundberg(rate=1, claims=rl.Lognormal(mu=0, sigma=1), premium=2)
    >>> model.adjustment_coefficient()
    Traceback (most recent call last):
    ruinlib.errors.AssumptionError: there is no adjustment coefficient: the claims are heavy-tailed...
    """


class NoSolverError(AssumptionError):
    """No equation is solved for this case, which can still be simulated."""


class AccuracyWarning(UserWarning):
    """A computation missed its tolerance. The bounds of its result say by how much.

    Examples
    --------
    To stop at the first such result:

    >>> import warnings
    >>> warnings.simplefilter("error", rl.AccuracyWarning)
    """


_WITHHELD: ContextVar[set[str] | None] = ContextVar("withheld", default=None)


@contextmanager
def roughly() -> Iterator[set[str]]:
    """Within this, in this thread alone, no `AccuracyWarning` is raised. Gives the messages that were withheld."""
    token = _WITHHELD.set(messages := set[str]())
    try:
        yield messages
    finally:
        _WITHHELD.reset(token)


def pass_on(withheld: set[str]) -> None:
    """Raise the warnings about something that was kept. Each is dropped once a caller has really had it."""
    for message in sorted(withheld):
        warn_inaccurate(message)
    if _WITHHELD.get() is None:
        withheld.clear()


def warn_inaccurate(message: str) -> None:
    """Raise an `AccuracyWarning` that points at the caller's own line."""
    if (withheld := _WITHHELD.get()) is not None:
        withheld.add(message)
        return
    package, frame, level = os.path.dirname(__file__), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def number(name: str, value: object) -> float:
    """Return `value` as a float. It may be infinite, but not NaN."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise ValueError(f"{name} must be a number, not {value!r}")
    return float(value)


def finite(name: str, value: object) -> float:
    result = number(name, value)
    if math.isinf(result):
        raise ValueError(f"{name} must be finite, not {result}")
    return result


def positive(name: str, value: object) -> float:
    result = finite(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, not {result:g}")
    return result


def nonnegative(name: str, value: object) -> float:
    result = finite(name, value)
    if result < 0:
        raise ValueError(f"{name} must not be negative, but is {result:g}")
    return result


def within(name: str, value: object, low: float, high: float) -> float:
    result = finite(name, value)
    if not low <= result <= high:
        raise ValueError(f"{name} must lie between {low:g} and {high:g}, not at {result:g}")
    return result


def whole(name: str, value: object, least: int = 1) -> int:
    result = finite(name, value)
    if result != round(result) or result < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {result:g}")
    return round(result)


def one_of(name: str, value: object, choices: Iterable[object]) -> None:
    if value not in (choices := list(choices)):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def floats(name: str, values: ArrayLike) -> Array:
    """Return `values` as a new array of floats, none of them NaN."""
    try:
        if np.asarray(values).dtype.kind in "cSUMm":
            raise TypeError
        result = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a real number or an array of them, not {values!r:.80}") from None
    if np.isnan(result).any():
        raise ValueError(f"{name} must not be NaN or missing")
    return result


def finite_floats(name: str, values: ArrayLike) -> Array:
    result = floats(name, values)
    if np.isinf(result).any():
        raise ValueError(f"{name} must be finite")
    return result


def probabilities(name: str, values: ArrayLike) -> Array:
    result = floats(name, values)
    if ((result < 0) | (result > 1)).any():
        raise ValueError(f"{name} must lie between 0 and 1")
    return result


def check_accuracy(x: Array, value: Array, error: Array, tolerance: float, atol: float = 1e-280) -> None:
    missed = error > tolerance * abs(value) + atol
    if missed.any():
        worst = np.argmax(np.where(missed, error / (abs(value) + 1e-300), 0))
        warn_inaccurate(
            f"the solver missed its tolerance of {tolerance:g}: at x = {x[worst]:g} it has"
            f" {value[worst]:.3g} with an error of about {error[worst]:.1g}"
        )


def below_one(name: str, value: float) -> float:
    if (rate := within(name, value, 0, 1)) == 1:
        raise ValueError(f"{name} must be below 1")
    return rate
