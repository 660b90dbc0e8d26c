"""Carrying a function on a mesh through time, by powers of the matrix of one step.

Some rows of an operator are `fixed`: they are conditions that hold at every moment. Matrices are scaled by the
size of the function, which lets small values keep their digits.
"""

import numpy as np
from scipy import special

from ruinlib.errors import Array
from ruinlib.numerics.collocation import Mesh

# exp(z), to the fourth order and stably however stiff, as a polynomial in 1 / (1 - z / 4) with no constant term.
_POWERS = np.arange(1, 6)
_TERMS = np.linalg.solve([special.poch(_POWERS, k) / 4.0**k for k in range(5)], np.ones(5))
FEW_STEPS = 20  # over more steps than these, wide panels must be tied to their neighbours
_MOST_PRODUCTS = 200  # with a vector. Beyond so many, squaring the matrix is quicker


def _scaled(operator: Array, fixed: np.ndarray, sizes: Array) -> tuple[Array, Array]:
    """The operator as a square matrix, in which the constant is one more value, and the unit matrix of what moves."""
    moving = np.ones(len(sizes))
    moving[fixed] = 0
    return np.vstack([operator, np.zeros(len(sizes))]) * sizes / sizes[:, None], np.diag(moving)


def _solved(system: Array, right: Array) -> Array:
    row_sizes = abs(system).max(axis=1, keepdims=True)
    return np.linalg.solve(system / row_sizes, right / row_sizes)


def _repeat(step: Array, count: int, values: Array) -> Array:
    while count > _MOST_PRODUCTS:
        values, step, count = step @ values if count % 2 else values, step @ step, count // 2
    for _ in range(count):
        values = step @ values
    return values


def iterate(mesh: Mesh, operator: Array, fixed: np.ndarray, start: Array, count: int) -> Array:
    """Add to the values what the operator makes of them, `count` times."""
    sizes = np.append(mesh.sizes, 1)
    scaled, moving = _scaled(operator, fixed, sizes)
    rows = np.diag(moving)[:, None]
    step = _solved(moving + scaled * (1 - rows), moving + scaled * rows) if len(fixed) else moving + scaled
    return (_repeat(step, count, np.append(start, 1) / sizes) * sizes)[:-1]


def short_step(generator: Array, fixed: np.ndarray, sizes: Array, time: float) -> Array:
    """The scaled matrix that solves dT/dt = generator T over a short time, and damps what it cannot resolve."""
    scaled, moving = _scaled(generator, fixed, sizes)
    implicit = _solved(moving - time / 4 * scaled, moving)
    step = _TERMS[-1] * implicit
    for term in _TERMS[-2::-1]:
        step = implicit @ step + term * implicit
    return step


def evolve(mesh: Mesh, generator: Array, fixed: np.ndarray, start: Array, time: float, steps: int) -> Array:
    """Solve dT/dt = generator T. A scaling that falls faster than T blows up the rounding, and is then flattened."""
    for flattening in 1, 0.5, 0.2, 0:
        sizes = np.append(mesh.sizes, 1) ** flattening
        with np.errstate(all="ignore"):
            step = short_step(generator, fixed, sizes, time / steps)
            values = (_repeat(step, steps, np.append(start, 1) / sizes) * sizes)[:-1]
        if (abs(values) < 1.5).all():
            break
    return values
