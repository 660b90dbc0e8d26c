"""P(a random time is at most t), from its Laplace transform, which an equation on a mesh gives for every capital.

The Bromwich integral is summed at the rates q = (a + i pi k) / t, as an alternating series that Euler's method
speeds up. Times beyond 3 t leak in, damped by exp(-2 a). So for a probability that is small because t is short,
a must pass the saddle point, which real rates find.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from ruinlib.errors import Array
from ruinlib.numerics.collocation import FLOOR, Mesh
from ruinlib.numerics.fixed_point import coarsened, on_two_meshes, refine

Transform = Callable[[Mesh, np.ndarray], np.ndarray]  # a row of node values for each rate

_ABSCISSAS = np.r_[1.5, 10 * 1.3 ** np.arange(14) + 4 * np.arange(14)]
_LEAK = 3e-7  # beside Chernoff's bound on the probability
_FURTHER = 2.5  # is added to the abscissa, if that bound was so loose that the leak is most of the error
_MOST_CANCELLING = 12.0  # in logs
_TERMS = (22, 34, 54, 86, 136)
_MOST_WORK = 2.5e10  # terms times the cube of the nodes, on one mesh


def invert_in_time(
    transform: Transform,
    mesh: Mesh,
    kinks: Array,
    x: Array,
    horizon: float,
    rtol: float,
    resolution: float,
    span: float = 0,
    ripple: float = 0,
    most_panels: int = 70,
) -> tuple[Array, Array]:
    """The probability at the ascending x, and its error. The mesh is refined for the relative `resolution`.

    With a `span`, the time is always a multiple of that. A density with teeth too fine for the series
    leaves a doubt of `ripple` times itself, times the mean slope of the log of the probability in x.
    """
    if span:
        span /= math.ceil(span / horizon - 1e-9)  # so that a short horizon holds one too
        horizon = span * math.floor(horizon / span + 1e-9)
    # Where ripples are let be, the comparison of two meshes has the last word anyway.
    resolution *= max(resolution / rtol / 8, 1)
    meshes, logs, first = [], np.zeros((0, len(x))), np.full(len(x), -1)
    for k, a in enumerate(_ABSCISSAS):
        at_rate = partial(_at_real_rate, transform, a / horizon)
        solution, mesh = refine(at_rate, mesh, x[first < 0][-1], resolution, most_panels)
        meshes.append(coarsened(mesh, solution, x[first < 0][-1], resolution, kinks))
        # Beyond the mesh, or where its digits are lost, all that is known is that the transform does not rise.
        seen = np.where(x <= mesh.edges[-1], x, mesh.edges[-2])
        sound = np.where(solution(seen) > 0, solution.error(seen) < solution(seen), False) | (
            abs(solution(seen)) < FLOOR
        )
        logs = np.r_[
            logs, [np.minimum.accumulate(np.log(np.where(sound, np.maximum(solution(seen), FLOOR), 1)))]
        ]
        bounds = logs + _ABSCISSAS[: k + 1, None]
        first[(first < 0) & (x == seen) & (_log_leak(logs, k) < bounds.min(axis=0) + math.log(_LEAK))] = k
        first[(first < 0) & (logs[-1] <= math.log(FLOOR))] = 0
        if (first >= 0).all():
            break
    least, waiting = bounds.min(axis=0), first > 0
    value, error = np.zeros_like(x), np.exp(least)
    while waiting.any():
        k = first[waiting].max()
        served = waiting & ((first == k) | (bounds[k] < least + _MOST_CANCELLING))
        waiting &= ~served
        for further in 0, _FURTHER:
            a, leak = _ABSCISSAS[k] + further, np.exp(_log_leak(logs, k)[served] - 2 * further)
            series = partial(_series, transform, x[served], a, horizon, rtol, span, ripple)
            value[served], own = on_two_meshes(series, meshes[k], kinks, rtol, most_panels)
            error[served] = own + leak
            if (leak <= 20 * own).all():
                break
    return value, error


def _at_real_rate(transform: Transform, rate: float, mesh: Mesh) -> Array:
    return transform(mesh, np.array([rate]))[0]


def _log_leak(logs: Array, k: int) -> Array:
    """Chernoff's bound on the probability at three times the horizon, as it is damped at abscissa k."""
    return (logs + 3 * _ABSCISSAS[: len(logs), None])[: k + 1].min(axis=0) - 2 * _ABSCISSAS[k]


def _series(
    transform: Transform,
    x: Array,
    a: float,
    horizon: float,
    rtol: float,
    span: float,
    ripple: float,
    mesh: Mesh,
) -> tuple[Array, Array]:
    """Take more terms until the last of them change little. Returns the sum, and that change."""
    readings, terms = mesh.readings(x).T, np.zeros((0, len(x)), complex)
    whole = round(horizon / span) + 1 if span else _TERMS[-1] + 1
    for count in _TERMS:
        k = np.arange(len(terms), min(count, whole))
        rates = (a + 1j * np.pi * k) / horizon
        integrated = span / -np.expm1(-rates * span) if span else 1 / rates
        signs = (-1.0) ** k * np.where((k == 0) | (k == whole - 1), 0.5, 1) * math.exp(a) / horizon
        terms = np.r_[terms, (signs * integrated)[:, None] * (transform(mesh, rates) @ readings)]
        if count >= whole:
            return terms.real.sum(axis=0), 1e-14 * abs(terms).sum(axis=0)
        sums = np.array([_euler(terms[: count - fewer]) for fewer in (0, 1, count // 10, count // 7)])
        if (
            np.ptp(sums, axis=0) < 10 * rtol * abs(sums[0])
        ).all() or 1.6 * count * mesh.count**3 > _MOST_WORK:
            break
    density = _euler(terms * (a + 1j * np.pi * np.arange(len(terms)))[:, None] / horizon)
    slope = np.log(np.clip(sums[0], FLOOR, 0.5)) / (x + mesh.edges[2])
    return sums[0], np.ptp(sums, axis=0) + ripple * abs(slope * density) + 1e-14 * abs(terms).sum(axis=0)


def _euler(terms: Array) -> Array:
    """The binomial average of the later partial sums."""
    averaged = min(3 * len(terms) // 5, 30)
    return (
        special.binom(averaged, np.arange(averaged + 1))
        / 2**averaged
        @ np.cumsum(terms.real, axis=0)[-averaged - 1 :]
    )
