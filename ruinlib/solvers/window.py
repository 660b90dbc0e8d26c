"""Where the probability of ruin of a growing capital falls from 1 to 0, and a first mesh for it."""

import math
from dataclasses import dataclass

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.blurred import lone_atoms
from ruinlib.errors import Array
from ruinlib.numerics.collocation import Mesh, past_kinks
from ruinlib.numerics.fixed_point import guided_edges


@dataclass(frozen=True)
class Window:
    """Where the probability falls from 1 to 0: about `centre`, over some times `spread`, in steps of size `step`.

    A negative centre says that it is already falling at 0.
    """

    centre: float
    spread: float
    step: float
    grown: float = 1.0  # the usual factor of one step. The equation also reads T between that and the claim

    balance: float = 0.0  # the capital whose earnings just pay for the usual claims
    # A panel feels only drift if it is so many times the length over which drift and chance are equal.
    drifting: float = 30

    @property
    def narrow(self) -> bool:
        return self.spread > 5 * self.step

    def leftward(self, mesh: Mesh) -> np.ndarray:
        """The panels on which the claims outrun the earnings, by far more than chance can make up for."""
        layer = self.spread**2 / self.centre if self.balance == math.inf else 0
        return (
            (mesh.edges[1:] < self.balance)
            & (mesh.widths > self.drifting * layer)
            & (self.balance > 20 * self.step)
        )

    def edges(self) -> Array:
        scores = np.r_[0.0, 1, 2, 3, 4.5, 6.5, 9 * 2.0 ** np.arange(40)]
        if not self.narrow:
            return (max(self.centre, 0) + self.step) * np.linspace(0.25, 2, 8)
        reach = scores[scores * self.spread < max(self.centre / 2, 7 * self.spread)] * self.spread
        edges = self.centre + np.r_[reach, -reach]
        return np.r_[edges, edges * self.grown] if (self.grown - 1) * self.centre > self.spread else edges


def initial_mesh(
    claims: Distribution, window: Window, top: float, index: float, rtol: float
) -> tuple[Mesh, Array]:
    """A first mesh for a probability that falls like a normal tail, then the claims' or a power, and its kinks."""
    bulk = max(window.centre, 0) + claims.typical_size

    def log_guide(x: Array) -> Array:
        excess = np.maximum(x - bulk, 0)
        own = np.maximum(claims.logsf(excess) - max(claims.logsf(0), -700), -3 * excess / claims.typical_size)
        if 0 < (largest := claims.support()[1]) < math.inf:
            # So many of the largest claims would do it.
            needed, log_rate = (
                excess / largest,
                max(claims.logsf(0.9 * largest), -12) + 2 * math.log(window.spread / window.step),
            )
            own = np.maximum(own, needed * (min(log_rate, 0) - np.log1p(needed)))
        lead = bulk - window.centre
        own = np.maximum(
            own,
            -excess * (excess + 2 * lead) / (2 * window.spread**2 + window.step * (excess + 2 * lead)),
        )
        width = window.spread if window.narrow else bulk + claims.typical_size
        return np.maximum(own, -index * np.log1p(excess / width)) if index < math.inf else own

    jumps = claims.atoms[0] if len(claims.atoms[0]) < 40 else lone_atoms(claims)
    breaks = claims.breaks if len(claims.breaks) < 40 else jumps
    kinks = breaks[breaks > 1e-6 * claims.typical_size]
    # An atom brings a fainter kink at its sum with each other one.
    sums = np.unique(np.add.outer(jumps, kinks))
    kinks = np.union1d(kinks, sums if len(sums) < 15 else [])
    marks = np.r_[past_kinks(kinks, window.step), window.edges()]
    return Mesh(
        guided_edges(log_guide, 0, claims.typical_size, max(top, bulk), marks, rtol), jumps, log_guide
    ), kinks
