"""Ruin within a horizon, when both the claims and the waits come from tables.

The probability is then a staircase in the capital and in time, which no mesh follows. So list the paths, claim by claim.
"""

import math

import numpy as np

from ruinlib.distributions.joint import Joint
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.processes.earnings import Interest

_MOST_OUTCOMES, _MOST_CLAIMS = 2 * 10**6, 2000
_SAME = 1e-13  # of the horizon, or of the largest loss: closer values differ only by rounding


def listed_ruin(joint: Joint, earnings: Interest, x: Array, horizon: float) -> Solved | None:
    """None if the paths are too many, even after joining those that meet."""
    laws = joint.first, joint.second
    if horizon == math.inf or any(law.measure.pieces for law in laws):
        return None
    if (pairs := math.prod(len(law.atoms[0]) for law in laws)) > _MOST_OUTCOMES:
        return None
    claims, waits, masses = joint.pairs()
    # For each path: the time of its last claim, its discounted claims, and how many of the levels it has ruined.
    paths, chances, ruin, work = np.zeros((3, 1)), np.ones(1), np.zeros(len(x)), 0
    for _ in range(_MOST_CLAIMS):
        if (work := work + len(chances) * pairs) > _MOST_OUTCOMES:
            break
        path, pair = np.nonzero(paths[0, :, None] + waits <= horizon * (1 + 1e-12))
        (time, paid, before), chances = paths[:, path], chances[path] * masses[pair]
        growth, annuity = earnings.annuity(time := time + waits[pair])
        paid = paid + claims[pair] / growth
        ruined = np.maximum(before, np.searchsorted(x, paid - earnings.premium * annuity / growth))
        fresh = ruined > before
        ruin += [chances[fresh] @ ((before[fresh] <= k) & (k < ruined[fresh])) for k in range(len(x))]
        going = (ruined < len(x)) & (chances > 0)
        if not going.any():
            return ruin, 1e-12 * ruin, "listing the paths"
        paths, chances = _joined(np.array([time, paid, ruined])[:, going], chances[going])
    return None


def _joined(paths: Array, chances: Array) -> tuple[Array, Array]:
    keys = np.round(paths / (_SAME * abs(paths).max(axis=1, keepdims=True) + 1e-300))
    order = np.lexsort(keys)
    first = np.flatnonzero(np.diff(keys[:, order], prepend=np.nan).any(axis=0))
    return paths[:, order[first]], np.add.reduceat(chances[order], first)
