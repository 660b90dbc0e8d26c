"""A model's curves at every setting of a few sliders."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.errors import Array, AssumptionError, finite_floats
from ruinlib.explorer import display
from ruinlib.models.base import Model

MOST_SETTINGS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Explorer:
    """What `explore` returns. `solved` and `formula` have an axis for each slider, and a last one for `x`."""

    sliders: dict[str, list[Any]]
    start: tuple[int, ...]
    x: Array
    solved: Array
    formula: Array
    notes: Array

    def __repr__(self) -> str:
        return f"<Figure with sliders for {', '.join(self.sliders)}>"

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        return {"text/html": display.html(self), **display.pictures(self)}


def explore(
    build: Callable[..., Model],
    x: ArrayLike,
    horizon: float = math.inf,
    *,
    sliders: Mapping[str, Sequence[Any]],
    start: Sequence[Any] | None = None,
    form: str | None = None,
) -> Explorer:
    """Solve a model at every setting of some sliders. A notebook shows the result as a figure with those sliders.

    `sliders` gives each slider's label and values, and `build` makes the model from one value of each, in that
    order. The figure opens at the values `start`, or else at the first. It shows the probability at the capitals
    `x`, and its ratio to the asymptotic formula. Where no theorem applies, `formula` is NaN and the figure says
    why. All curves are computed at once, so the figure needs no running Python.

    Examples
    --------
    >>> def insurer(loading):
    ...     return rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), loading=loading)
    >>> figure = rl.explore(insurer, [0, 5, 10], sliders={"loading": [0.25, 1]})
    >>> figure.solved[:, 0].round(6).tolist()
    [0.8, 0.5]
    """
    levels = np.unique(finite_floats("x", x))
    if len(levels) < 2:
        raise ValueError("x must hold at least two different capitals")
    stops = {str(label): _stops(label, values) for label, values in sliders.items()}
    shape = tuple(map(len, stops.values()))
    if not stops or math.prod(shape) > MOST_SETTINGS:
        raise ValueError(
            f"sliders must name at least one slider, and have at most {MOST_SETTINGS} settings in all"
        )
    first = _positions(stops, start)
    solved, formula = np.empty((*shape, len(levels))), np.full((*shape, len(levels)), math.nan)
    notes = np.empty(shape, dtype=object)
    for at, setting in zip(np.ndindex(shape), itertools.product(*stops.values()), strict=True):
        model = build(*setting)
        if not isinstance(model, Model):
            raise TypeError(f"build must return a model, but for {setting} it returned {model!r}")
        solved[at] = model.solve(levels, horizon).value
        try:
            limit = model.asymptotic(levels, horizon, form)
            formula[at], notes[at] = limit.value, f"Formula: {limit.method}."
        except AssumptionError as refusal:
            notes[at] = f"No formula applies: {refusal}"
    return Explorer(stops, first, levels, solved, formula, notes)


def _stops(label: str, values: Sequence[Any]) -> list[Any]:
    if isinstance(values, str) or not np.iterable(values) or not (stops := list(values)):
        raise ValueError(f"the slider {label!r} needs a list of values, not {values!r}")
    return stops


def _positions(stops: dict[str, list[Any]], start: Sequence[Any] | None) -> tuple[int, ...]:
    if start is None:
        return (0,) * len(stops)
    if not np.iterable(start) or len(start) != len(stops):
        raise ValueError(f"start must list one value for each of the {len(stops)} sliders, not {start!r}")
    found = []
    for (label, values), value in zip(stops.items(), start, strict=True):
        # By their text, so that 0.3 finds its neighbour from np.linspace.
        texts = [display.text(stop) for stop in values]
        if display.text(value) not in texts:
            raise ValueError(f"the slider {label!r} cannot start at {value!r}: it has {', '.join(texts)}")
        found.append(texts.index(display.text(value)))
    return tuple(found)
