"""The result of solving, simulating or approximating."""

import html
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruinlib.errors import Array

_MOST_ROWS = 20
# Values, their absolute errors, and the name of the method.
Solved = tuple[Array, Array, str]
# Values, their lower and upper bounds, and the name of the method.
Bounded = tuple[Array, Array, Array, str]


def best_of(
    x: Array, methods: Iterable[Callable[[Array], Solved]], rtol: float, atol: Array | float = 1e-280
) -> Solved:
    """Try each method at the levels where those before it missed the tolerance, and keep the smaller error."""
    best, name = np.array([np.zeros_like(x), np.full_like(x, np.inf)]), ""
    for method in methods:
        if (missed := ~(best[1] <= rtol * best[0] + atol)).any():
            value, error, used = method(x[missed])
            kept = best[1, missed] < error
            best[:, missed] = np.where(kept, best[:, missed], [value, error])
            name = name if kept.all() or not missed.all() else used
    return best[0], best[1], name


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """Values at the points ``x``, with their bounds and the method that gave them.

    It converts with ``float()`` and ``np.asarray()``, and shows as a small table.

    Attributes
    ----------
    x
        The points asked for, in the shape and order given.
    value
        The values there.
    lower
        With `upper`, an error estimate for ``solve``, a 95% interval for ``simulate``, None for a formula.
    method
        The algorithm, or the theorem.

    Examples
    --------
    >>> model = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=2)
    >>> model.asymptotic([0, 10])
    Cramér-Lundberg approximation
     x       value
     0         0.5
    10  0.00336897
    >>> round(float(model.solve(10)), 8)
    0.00336897
    """

    x: Any
    value: Any
    lower: Any = None
    upper: Any = None
    method: str

    def __post_init__(self) -> None:
        shape = np.shape(self.x)
        for name in self._columns():
            column = np.array(getattr(self, name), dtype=float).reshape(shape)
            column.flags.writeable = False
            object.__setattr__(self, name, column[()])

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise TypeError(f"this Estimate holds {np.size(self.value)} values: use .value or np.asarray()")
        return float(np.ravel(self.value)[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.value)

    def __getitem__(self, index: Any) -> Any:
        return self.value[index]

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def _columns(self) -> list[str]:
        return ["x", "value"] if self.lower is None else ["x", "value", "lower", "upper"]

    def _rows(self) -> list[list[str]]:
        names = self._columns()
        columns = [np.ravel(getattr(self, name)) for name in names]
        rows = [[f"{cell:.6g}" for cell in row] for row in zip(*columns, strict=True)]
        if len(rows) > _MOST_ROWS:
            rows = [*rows[:5], ["..."] * len(names), *rows[-5:]]
        return [names, *rows]

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join([self.method, *("  ".join(map(str.rjust, row, widths)) for row in rows)])

    def _repr_html_(self) -> str:
        names, *rows = self._rows()
        head = "".join(f"<th>{name}</th>" for name in names)
        body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
        return (
            f'<table class="dataframe"><caption>{html.escape(self.method)}</caption>'
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )
