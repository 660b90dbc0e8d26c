"""A walk whose step has atoms, and maybe a density too, as a period's total under excess of loss has.

T then jumps at every sum of atoms, which is more than a mesh can follow. On a fine lattice that holds the heaviest
atom the jumps stay sharp, and the error between them is of the order of the spacing squared.
"""

import math
from collections.abc import Callable

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.compound import SMOOTH, PoissonTotal
from ruinlib.distributions.computed import continuous_part
from ruinlib.distributions.measure import Measure
from ruinlib.distributions.transforms import Affine
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.numerics.atom_walk import DEPTH, on_grid
from ruinlib.numerics.lattice import Circle, cell_averages, common_span
from ruinlib.solvers.exponents import cramer_root
from ruinlib.solvers.seal import best_tilt

_FIRST_CELLS, _MOST_CELLS, _MOST_WORK = 2**13, 2**19, 5e7  # the last is of cells times periods
_RTOL = 2e-5
_CLEAR = 3  # cells, over which a jump is smeared at most
_NEGLIGIBLE = 1e-9  # the chance of a fall, or the mass of an atom
_METHOD = "linear system on a fine lattice"


def ruin_on_lattice(step: Distribution, root: float | None, x: Array, periods: float) -> Solved:
    """For ever, T must decay at a rate `root`."""
    fall = max(-(step.support()[0] if few_claims(step) else float(step.ppf(_NEGLIGIBLE))), 0)
    end = x[-1] + step.typical_size + (periods * fall if fall else 0)
    if root and periods > 100:
        end = min(end, x[-1] + DEPTH / root)
    rate = root if root and periods == math.inf else 0

    def answer(spacing: float, exact: bool) -> tuple[Array, Array]:
        losses, masses = _outcomes(step, spacing, end)
        return _read(losses, masses, rate, x, periods, spacing, end, exact)

    return _refined(
        answer, step, end, _MOST_CELLS if periods == math.inf else min(_MOST_CELLS, _MOST_WORK / periods)
    )


def mean_time_on_lattice(claims: Distribution, waits: Distribution, premium: float, x: Array) -> Solved:
    """Minus the slope of log E[exp(-q time); ruin] at q = 0, for waits with a few values.

    The error is infinite unless the walk strays against its drift with a chance that falls exponentially.
    """
    step, (times, chances) = claims - premium * waits, waits.atoms
    drift = step.mean()
    against = -step if drift > 0 else step
    if not (against.tail.known and (root := cramer_root(lambda s: float(against.mgf(s)) - 1, against))):
        return np.zeros_like(x), np.full_like(x, math.inf), _METHOD
    end = x[-1] + DEPTH / root
    discount = 1e-2 / (waits.mean() * (1 + end / min(abs(drift), 1e300)))

    def answer(spacing: float, exact: bool) -> tuple[Array, Array]:
        parts = [_outcomes(claims - premium * time, spacing, end) for time in times]
        losses, masses = np.hstack(parts)
        chance, time = (np.repeat(column, [len(part[0]) for part in parts]) for column in (chances, times))
        (early, doubt), (late, _) = (
            _read(
                losses,
                masses * chance * np.exp(q * time),
                root * (drift < 0),
                x,
                math.inf,
                spacing,
                end,
                exact,
            )
            for q in (-discount, discount)
        )
        if not (early > 1e3 * doubt).all():
            return np.zeros_like(x), np.full_like(x, math.inf)
        return np.log(late / early) / (2 * discount), np.zeros_like(x)

    return _refined(answer, step, end, _MOST_CELLS / math.sqrt(len(times)))


def _refined(
    answer: Callable[[float, bool], tuple[Array, Array]], step: Distribution, end: float, most: float
) -> Solved:
    """An `answer` on the step's own lattice, or else on finer and finer ones of up to `most` cells."""
    parts, (points, masses) = few_claims(step), step.atoms
    sizes = parts[0].jumps.measure + Measure(np.array([parts[1]]), np.ones(1)) if parts else step.measure
    if (span := sizes.span(_MOST_CELLS)) and end < most * span:
        value, error = answer(span, True)
        return value, error + 2e-6 * value, _METHOD
    felt = points[(masses > _NEGLIGIBLE) & (abs(points) < end) & (points != 0)]
    unit = (common_span(felt, 10**4) or abs(points[np.argmax(masses)])) if len(felt) else 0
    found, cells = [], min(_FIRST_CELLS, most / 8)
    while True:
        found.append(
            answer(unit / math.ceil(unit * cells / end) if unit * cells > end else end / cells, False)
        )
        if len(found) > 2:
            (first, _), (second, _), (value, own) = found[-3:]
            error = np.maximum(abs(value - second), abs(second - first) / 8) + 2e-6 * value
            if (error <= _RTOL * value + own).all() or 2.3 * cells > most:
                return value, error + own, _METHOD
        cells *= 2.3


def _outcomes(step: Distribution, spacing: float, end: float) -> Array:
    """Losses, in cells, and their masses. The density is shared between neighbouring points."""
    size = math.ceil(end / spacing) + 5 * _CLEAR
    if parts := few_claims(step):
        return _total(*parts, spacing, size)
    points, masses = step.atoms
    atoms = np.array([(points / spacing).round(8).clip(-size, size), masses])
    if not step.measure.pieces:
        return atoms
    low = math.floor(max(float(step.ppf(_NEGLIGIBLE**2)) / spacing, -size)) - 1
    tail = continuous_part(step.tabled, "sf")
    count = max(math.ceil(min(step.support()[1] / spacing, size)) - low, 0) + 1
    tails = cell_averages(lambda y: tail(y + low * spacing), spacing, count, step.breaks - low * spacing)
    spread = -np.diff(np.minimum.accumulate(np.r_[1 - masses.sum(), tails, 0]))
    return np.c_[np.array([low + np.arange(count + 1), spread]), atoms]


def few_claims(step: Distribution) -> tuple[PoissonTotal, float] | None:
    """A total and its shift, if the step is that, and the total has kinks at more sums of atoms than can be listed."""
    total, shift = (step.law, step.shift) if isinstance(step, Affine) and step.scale == 1 else (step, 0.0)
    if type(total) is PoissonTotal and total.count < SMOOTH and total.jumps.sf(0) > 0:
        return (total, shift) if (total.jumps.atoms[0] > 0).any() and not total.all_atoms else None
    return None


def _total(total: PoissonTotal, shift: float, spacing: float, size: int) -> Array:
    """Such a step's losses and masses, from claims that are shared between points. Each tilt shows a part of the tail."""
    size += math.ceil(max(-shift, 0) / spacing)
    jumps = total.count * cell_averages(total.jumps.sf, spacing, size, total.jumps.tail_mesh(size * spacing))
    cells, tails, noise = np.arange(size), np.zeros(size), np.full(size, math.inf)
    for reach in np.linspace(0, 1, 4) ** 1.5 * size:
        circle = Circle.below(best_tilt(jumps, 0, reach) if reach else 0, size)
        exponent = circle.exponent(jumps)
        unit = max(exponent[0].real, -jumps[-1])
        spectrum = (np.exp(exponent - unit) - math.exp(-jumps[-1] - unit)) / np.expm1(circle.log_z)
        found, doubt = circle.invert(spectrum, cells, unit)
        tails, noise = np.where(doubt < noise, found, tails), np.minimum(doubt, noise)
    tails = np.minimum.accumulate(np.r_[1, np.where(tails > noise, tails, 0) - math.expm1(-jumps[-1]), 0])
    return np.array([np.arange(size + 1) + round(shift / spacing, 8), -np.diff(tails)])


def _read(
    losses: Array,
    masses: Array,
    rate: float,
    x: Array,
    periods: float,
    spacing: float,
    end: float,
    exact: bool,
) -> tuple[Array, Array]:
    """T and the error of the linear algebra. T is continuous from the right, so it is extrapolated from there."""
    # The lattice begins below 0, since a loss that is shared between two points may take a survivor there.
    values, errors = on_grid(
        losses + _CLEAR, losses, masses, rate * spacing, end / spacing + 4 * _CLEAR, periods, shared=not exact
    )
    if exact:
        cells = (x / spacing + 1e-9).astype(int) + _CLEAR
        return values[cells], errors[cells]
    near, far = (
        np.array([np.interp(x / spacing + k * _CLEAR, np.arange(len(v)), v) for v in (values, errors)])
        for k in (2, 3)
    )
    return 2 * near[0] - far[0], 2 * near[1] + far[1]
