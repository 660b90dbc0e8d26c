"""Finite-time ruin in the compound Poisson model, by Seal's formula on finer and finer lattices.

With claims on a lattice of step h and time in steps of h / premium, the formula is a finite sum:
psi(k, m) = P(A_m > k + m) + sum over j <= m of P(A_j = k + j) * (no ruin from 0 in m - j steps).
It is summed under the Fourier transform, for all capitals k at once.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.blurred import CROWD
from ruinlib.errors import Array
from ruinlib.numerics import lattice
from ruinlib.numerics.quadrature import gauss
from ruinlib.numerics.roots import convex_minimum

_FAR = 64  # a capital this many times the premium income gets a coarser lattice than the clock
_FILTER_REACH = 64
_MOST_WORK = 2e10  # for a relative error of a few millionths, and less for a rougher one


def ruin_within(
    claims: Distribution,
    count: float,
    income: float,
    capitals: Array,
    rtol: float = 1e-6,
    atol: float = 1e-300,
) -> tuple[Array, Array]:
    """The probability of ruin, and its error, while `count` claims are expected and `income` is earned."""
    if span := exact_span(claims, count, income, capitals):
        return _exactly(claims, count, span, income / span, capitals / span)
    value = count * claims.sf(capitals)
    error = rtol * count * claims.sf(capitals)
    near = np.ones(len(capitals), bool)
    if claims.tail.kind == "regular" and claims.tail.index > 1:
        # So far out, one big claim is the whole answer.
        near = rtol * capitals < claims.tail.index * (income + count * claims.mean())
    value[near], error[near] = lattice.extrapolate(
        partial(_levels, claims, count, income, rtol),
        capitals[near],
        rtol,
        atol,
        erratic=len(claims.atoms[0]) > CROWD,
    )
    return value, error


def exact_span(claims: Distribution, count: float, income: float, capitals: Array) -> float | None:
    """The step of the claims' own lattice, if they have one on which these capitals are quick to solve."""
    span = claims.measure.span()
    if not span or (size := (capitals[-1] + income) / span) > lattice.MOST_POINTS / 8:
        return None
    work = size * (income / span * min(1, 60 / count) + 1000) + 1e6
    return span if len(np.unique(_phases(capitals / span))) * work < _MOST_WORK / 40 else None


def _phases(u: Array) -> Array:
    return np.round(u - np.floor(u), 10)


def _exactly(claims: Distribution, count: float, span: float, income: float, u: Array) -> tuple[Array, Array]:
    """Capitals that differ by whole steps share an inversion, unless it is tilted too far for some of them."""
    (value, error), waiting, phases = np.zeros((2, len(u))), np.argsort(u), _phases(u)
    while len(waiting):
        alike = phases[waiting] == phases[waiting[-1]]
        group = waiting[alike]
        value[group], error[group] = _exact(claims, count, span, income, u[group])
        alike[alike] = (error[group] <= 2e-9 * value[group]) | (group == group[-1])
        waiting = waiting[~alike]
    return value, error


def _exact(
    claims: Distribution, count: float, span: float, income: float, capitals: Array
) -> tuple[Array, Array]:
    """Ruin and its noise, with the `income` and the `capitals` in units of the `span`. They need not be whole."""
    u = capitals[-1]
    first, (last, rest) = math.floor(u) + 1, divmod(u + income, 1)
    jumps = count * claims.sf((np.arange(max(int(last), first) + 2) + 0.5) * span)
    steps, theta = int(last) - first + 1, best_tilt(jumps, income, u)
    circle = lattice.Circle.below(theta, len(jumps), padding=3 if jumps[0] > 0.01 else 16)
    log_z, exponent = circle.log_z, circle.exponent(jumps)
    per_step, log_unit = exponent / income - log_z, max(exponent[0].real - (steps - 1) * circle.theta, 0)
    at_end, none_beyond = np.exp([exponent, -jumps[-1] + 0 * log_z] - (steps - 1) * log_z - log_unit)
    spectrum = (at_end - none_beyond) / np.expm1(log_z)
    if steps:
        survival = _survival_from_zero(jumps[: steps + 1] / income, rest)[steps - 1 :: -1]
        growth = max(per_step[0].real, 0)
        weights = survival * np.exp(growth * np.arange(steps) - log_unit)
        spectrum += np.exp((first - u) / income * exponent) * lattice.sum_over_powers(
            per_step - growth, weights
        )
    value, noise = circle.invert(spectrum, np.floor(capitals).astype(int) + 1, log_unit)
    log_bound = max(lattice.real_exponent(jumps, theta) - theta * income, 0) - theta * capitals
    value = value - math.expm1(-jumps[-1])
    return value, noise + 1e-9 * value + min(jumps[0], 1) * np.exp(log_bound - lattice.DAMPING)


def _first_lattice(claims: Distribution, income: float, top: float, fineness: int) -> tuple[int, float]:
    """The number of time steps, and the lattice step as a multiple of the income of one of them."""
    wanted = fineness * income / claims.typical_size
    if top > _FAR * income:
        steps = int(np.clip(wanted, 8, 128))
        return steps, max((top + income) / 512 / (income / steps), 1 + 1e-9)
    steps = int(
        np.clip(
            wanted, 8, 2**15 * income / (top + income) if wanted > 2000 else 2**12 * income / (top + income)
        )
    )
    # Atoms and kinks that lie on the lattice are not blurred by it.
    breaks = claims.breaks[(claims.breaks > 0) & (claims.breaks <= top + income)]
    multiple = lattice.common_denominator(breaks / income, max(steps, 2000)) or 1
    return multiple * math.ceil(steps / multiple), 1


def _most_gain(claims: Distribution, count: float, income: float) -> float:
    """What the reserve all but never gains. The lower tail of the claims' sum is lighter than a normal one."""
    if count < 50:
        return income
    cap = float(claims.isf(1 / count))
    edges = np.r_[0, np.geomspace(1e-4, 1, 400)] * max(cap, claims.typical_size)
    tails = claims.sf(edges)
    mean, square = tails[1:] @ np.diff(edges), tails[:-1] @ np.diff(edges**2)
    return min(income, max(income - count * mean, 0) + 7 * math.sqrt(count * square))


def _lattice_tails(claims: Distribution, step: float, size: int, mesh: Array) -> Array:
    """The tails of the claims, each shared between the two nearest points.

    That adds a sixth of the squared step to the variance of a smooth law. Each of a crowd of atoms is made to gain the
    same, wherever it falls, so that the error shrinks steadily enough to be extrapolated.
    """
    tails, (points, masses) = lattice.cell_averages(claims.sf, step, size, mesh), claims.atoms
    if len(points) <= CROWD:
        return tails
    cell, share = np.divmod(points / step, 1)
    inner = (cell > 0) & (cell < size - 1) & (masses < 1 / CROWD)
    lacking = np.bincount(cell[inner].astype(int), (masses * (1 / 6 - share * (1 - share)))[inner], size + 1)
    return tails - np.diff(lacking) / 2


def _levels(
    claims: Distribution, count: float, income: float, rtol: float, capitals: Array
) -> Iterator[tuple[Array, Array]]:
    top = capitals[-1]
    steps, coarseness = _first_lattice(claims, income, top, 1 if count > 500 and rtol > 1e-5 else 4)
    mesh, tilt, far = claims.tail_mesh(2 * (top + income)), None, coarseness > 1
    ruinous = top + _most_gain(claims, count, income)
    for level in range(20):
        step = income / steps * coarseness
        size = math.ceil((top + income) / step) + (_FILTER_REACH if far else lattice.STENCIL)
        work = 3.0 * size * steps * min(1, 60 / count)
        if level > 2 and (
            max(size, steps) > lattice.MOST_POINTS or work > _MOST_WORK * (1 if rtol <= 5e-6 else 1e-6 / rtol)
        ):
            return
        jumps = count * _lattice_tails(claims, step, size, mesh)
        # Setting aside the claims that surely ruin leaves room for a stronger tilt.
        sure = min(math.ceil(ruinous / step) + (_FILTER_REACH if far else lattice.STENCIL), size - 1)
        jumps[sure:] = jumps[sure]
        # A claim that a coarser lattice set aside may now count, and overflow under that lattice's tilt.
        if not tilt or lattice.real_exponent(jumps, tilt * step) > tilt * (top + income) + 50:
            tilt = best_tilt(jumps, income / step, top / step) / step
        survival = _survival_from_zero(
            count / steps * _lattice_tails(claims, income / steps, steps + 1, mesh)
        )
        k, weights = lattice.stencil(capitals / step)
        values, noise = _seal(jumps, survival, 1 / coarseness, tilt * step, k)
        value = (values * weights).sum(axis=1)
        if not far:
            # The slope in the capital has the kinks of the claims' tail, which interpolation would blur.
            slope = survival[-1] * count / income
            value -= slope * _interpolation_gap(claims, capitals, k * step, weights, mesh)
        served = capitals >= top / 2 if far else capitals + income >= (top + income) / 4
        yield value, np.where(served, noise.max(axis=1), np.inf)
        steps *= 2


def best_tilt(jumps: Array, income: float, capital: float) -> float:
    """The exponent of the best Lundberg bound for this horizon, in lattice units."""

    def log_bound(theta: float) -> float:
        return max(lattice.real_exponent(jumps, theta) - theta * income, 0) - theta * capital

    return max(convex_minimum(log_bound, 1 / (capital + income)), 1e-300)


def _survival_from_zero(jumps: Array, rest: float = 0) -> Array:
    """No ruin from capital 0 within t = `rest`, 1 + `rest`, ... steps: by the ballot theorem, E(t - A_t)+ / t."""
    circle = lattice.Circle.below(0, len(jumps), padding=4, damping=36)
    ramp = 2 * np.exp(circle.log_z) / np.expm1(circle.log_z) ** 2 / circle.size
    ramp[[0, -1]] /= 2
    exponent = circle.exponent(jumps)
    ramp *= np.exp(rest * exponent) * (1 + rest * np.expm1(-circle.log_z))
    # Early times need every frequency, but only a short lattice.
    early = (
        _survival_from_zero(jumps[: len(jumps) // 3], rest)
        if len(jumps) > 1000
        else [math.exp(-rest * jumps[0])]
    )
    shortfall = lattice.sum_over_terms(exponent - circle.log_z, ramp, len(jumps), len(early) - 1)
    return np.r_[early, shortfall[len(early) :] / (np.arange(len(early), len(jumps)) + rest)]


def _seal(jumps: Array, survival: Array, pace: float, theta: float, k: np.ndarray) -> tuple[Array, Array]:
    """Ruin from the lattice capitals `k`, and its noise. A time step earns `pace` lattice steps."""
    steps = len(survival) - 1
    circle = lattice.Circle.below(theta, len(jumps), padding=3 if jumps[0] > 0.01 else 16)
    log_z = circle.log_z
    per_step = circle.exponent(jumps) / steps - pace * log_z
    # Scaled so that no power overflows.
    growth = max(per_step[0].real, 0)
    fading = np.exp(-growth * np.arange(steps, -1, -1))
    weights = pace * survival[::-1] * fading
    weights[0] = 0
    weights[-1] += (1 - pace) / 2
    upcrossings = lattice.sum_over_powers(per_step - growth, weights)
    at_zero = np.exp(-jumps[-1] - steps * (pace * log_z + growth))
    spectrum = upcrossings + (np.exp(steps * (per_step - growth)) - at_zero) / np.expm1(log_z)
    if pace < 1:
        # Shifts by a fraction of a step would ring; this filter leaves a smooth tail as it is.
        spectrum *= np.exp(-36 * (log_z.imag / np.pi) ** 8)
    values, noise = circle.invert(spectrum, k, steps * growth)
    log_bound = max(lattice.real_exponent(jumps, theta) - theta * pace * steps, 0) - theta * k
    return values - math.expm1(-jumps[-1]), noise + min(jumps[0], 1) * np.exp(
        np.minimum(log_bound - lattice.DAMPING, 0)
    )


def _interpolation_gap(claims: Distribution, x: Array, nodes: Array, weights: Array, mesh: Array) -> Array:
    """The integral of the tail up to x, less its interpolant from `nodes`."""
    first, last = np.searchsorted(mesh, [nodes.min(), nodes.max()])
    edges = np.unique(np.r_[nodes.ravel(), x, mesh[first:last]])
    y, w = gauss(edges[:-1], edges[1:], 3)
    # Summed from the far end, so that a small tail keeps its digits.
    beyond = np.append(np.cumsum((claims.sf(y) * w).sum(axis=1)[::-1])[::-1], 0)
    at_x, at_nodes = beyond[np.searchsorted(edges, x)], beyond[np.searchsorted(edges, nodes)]
    return ((at_nodes - at_x[:, None]) * weights).sum(axis=1)
