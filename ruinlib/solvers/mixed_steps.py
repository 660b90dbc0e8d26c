"""The maximum of a walk whose step has both atoms and a density, as a period's total under excess of loss has.

T then jumps at every sum of atoms, which is more than a mesh can follow. On a fine lattice that holds the heaviest
atom the jumps stay sharp, and the error between them is of the order of the spacing squared.
"""

import math

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.computed import continuous_part
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.numerics.atom_walk import DEPTH, on_grid
from ruinlib.numerics.lattice import cell_averages, common_span

_FIRST_CELLS, _MOST_CELLS, _MOST_WORK = 2**13, 2**19, 5e7  # the last is of cells times periods
_RTOL = 2e-5
_CLEAR = 3  # cells, over which a jump is smeared at most
_NEGLIGIBLE = 1e-9  # the chance of a fall, or the mass of an atom


def ruin_on_lattice(step: Distribution, root: float | None, x: Array, periods: float) -> Solved:
    """For ever, T must decay at a rate `root`."""
    fall = max(-float(step.ppf(_NEGLIGIBLE)), 0)
    end = x[-1] + step.typical_size + (periods * fall if fall else 0)
    if root and periods > 100:
        end = min(end, x[-1] + DEPTH / root)
    points, masses = step.atoms
    felt = points[(masses > _NEGLIGIBLE) & (abs(points) < end) & (points != 0)]
    unit = (common_span(felt, 10**4) if len(felt) else None) or abs(points[np.argmax(masses)])
    most = _MOST_CELLS if periods == math.inf else min(_MOST_CELLS, _MOST_WORK / periods)
    found, cells = [], min(_FIRST_CELLS, most / 8)
    while True:
        spacing = unit / math.ceil(unit * cells / end) if unit * cells > end else end / cells
        found.append(_read(step, (root or 0) * (periods == math.inf), x, periods, spacing, end))
        if len(found) > 2:
            (first, _), (second, _), (value, own) = found[-3:]
            error = np.maximum(abs(value - second), abs(second - first) / 8) + 2e-6 * value
            if (error <= _RTOL * value + own).all() or 2.3 * cells > most:
                return value, error + own, "linear system on a fine lattice"
        cells *= 2.3


def _read(
    step: Distribution, root: float, x: Array, periods: float, spacing: float, end: float
) -> tuple[Array, Array]:
    """T and the error of the linear algebra. T is continuous from the right, so it is extrapolated from there."""
    size = math.ceil(end / spacing) + 4 * _CLEAR
    low = math.floor(max(float(step.ppf(_NEGLIGIBLE**2)) / spacing, -size)) - 1
    tail, (points, masses) = continuous_part(step.tabled, "sf"), step.atoms
    count = max(math.ceil(min(step.support()[1] / spacing, size)) - low, 0) + 1
    tails = cell_averages(lambda y: tail(y + low * spacing), spacing, count, step.breaks - low * spacing)
    spread = -np.diff(np.minimum.accumulate(np.r_[1 - masses.sum(), tails, 0]))
    losses = np.r_[low + np.arange(count + 1), (points / spacing).round(8).clip(-size, size)]
    # The lattice begins below 0, since a loss that is shared between two points may take a survivor there.
    values, errors = on_grid(
        losses + _CLEAR, losses, np.r_[spread, masses], root * spacing, size, periods, shared=True
    )
    near, far = (
        np.array([np.interp(x / spacing + k * _CLEAR, np.arange(len(v)), v) for v in (values, errors)])
        for k in (2, 3)
    )
    return 2 * near[0] - far[0], 2 * near[1] + far[1]
