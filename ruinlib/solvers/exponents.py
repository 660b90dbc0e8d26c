"""The roots of Lundberg's equation, and the constants of his bounds."""

import math
from collections.abc import Callable

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array
from ruinlib.numerics.piecewise import tail_integral
from ruinlib.numerics.quadrature import subdivide
from ruinlib.numerics.roots import increasing_root
from ruinlib.processes.levy import LevyProcess


def cramer_root(cumulant: Callable[[float], float], jumps: Distribution) -> float | None:
    """The positive root of a cumulant that starts downward, and whose domain is that of the jumps."""
    if jumps.tail.heavy or jumps.support()[1] <= 0:
        return None
    return increasing_root(lambda s: float(cumulant(s)), 1 / jumps.typical_size, jumps.tail.abscissa)


def discount_root(loss: LevyProcess, discount: float, guess: float) -> float:
    """Φ(q), the largest root of cumulant(-s) = discount: the cost, per unit of money, of waiting to earn it."""
    if discount == 0 and loss.mean() <= 0:
        return 0.0
    return increasing_root(lambda s: float(loss.cumulant(-s)) - discount, guess) or 0.0


def late_ruin(claims: Distribution, waits: Distribution, premium: float, x: Array, horizon: float) -> Array:
    """Lundberg's bound on ruin at all, and Chernoff's on ruin after the horizon, as two rows.

    Both come from the martingale exp(tilt * loss + rate * time), at the claims.
    """

    def excess(tilt: float, fading: float) -> float:
        return float(claims.mgf(tilt)) * float(waits.mgf(-fading)) - 1

    gains = claims.tail.known and claims.mean() < premium * waits.mean()
    if not (root := gains and cramer_root(lambda s: excess(s, premium * s), claims)):
        return np.ones((2, len(x)))
    logs = [-root * x]
    for tilt in root * np.array([0.5, 0.8]):
        fading = increasing_root(lambda s, tilt=tilt: -excess(tilt, s), premium * tilt, rtol=1e-9)  # type: ignore[misc]
        logs.append(-tilt * x - (premium * tilt - (fading or math.inf)) * horizon)
    return np.exp([logs[0], np.min(logs, axis=0)])


def lundberg_constants(step: Distribution, root: float) -> tuple[float, float]:
    """The extremes over y >= 0 of 1 / E[exp(root (X - y)) | X > y]."""
    end = min(float(step.isf(1e-250)), step.support()[1])
    breaks = step.breaks[np.linspace(0, len(step.breaks) - 1, min(len(step.breaks), 2000)).astype(int)]
    marks = np.unique(
        np.clip(
            np.r_[0, end, step.isf(np.geomspace(1e-250, 0.1, 40)), step.isf([0.9, 0.7, 0.5, 0.3])], 0, end
        )
    )
    grid = np.union1d(subdivide(marks, 4), np.clip(np.r_[breaks, breaks * (1 - 1e-13)], 0, end))
    edges = np.unique(np.r_[0, step.measure.landmarks(), step.breaks].clip(0))
    if step.support()[1] == math.inf:
        edges = np.r_[edges, edges[-1] * 2.0 ** np.arange(1, 16)]
    area = tail_integral(lambda y: np.exp(step.logsf(y) + root * y), edges, floor=1e-13 * step.typical_size)

    def constants(y: Array) -> Array:
        weighted = np.exp(step.logsf(y) + root * y)
        return np.where(weighted > 0, weighted, 1) / np.where(weighted > 0, weighted + root * area(y), 1)

    grid = grid[step.sf(grid) > 0]
    found = []
    for pick in np.argmin, np.argmax:
        y = grid
        for _ in range(6):
            best = pick(values := constants(y))
            found.append(values[best])
            y = np.union1d(np.linspace(y[max(best - 1, 0)], y[min(best + 1, len(y) - 1)], 17), y[best])
    if step.tail.kind != "light":
        found.append(1 - root / step.tail.abscissa)  # the limit at the far end
    return min(found), max(found)
