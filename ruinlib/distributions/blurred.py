"""A stand-in for a law with a crowd of atoms, for solvers that cannot follow each one."""

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.discrete import Atomic
from ruinlib.distributions.mixture import Mixture
from ruinlib.distributions.tail import Tail
from ruinlib.distributions.transforms import Affine, Capped
from ruinlib.errors import Array

CROWD = 100
BLUR = (
    2e-5  # the relative error that is left of blurring, as measured against the exact compound Poisson model
)
RESOLUTION = 1e-4  # for which a mesh is refined. Any finer, it would chase the ripples that the atoms leave
_LONE = 12  # the largest values set the far tail, and are kept as they are


class Histogram(Distribution):
    """A density that is constant between its `edges`, with probabilities in proportion to `weights`."""

    def __init__(self, *, edges: Array, weights: Array) -> None:
        self.edges, self.weights = edges, weights
        self._beyond = np.append(np.cumsum(weights[::-1])[::-1], 0) / weights.sum()

    def support(self) -> tuple[float, float]:
        return float(self.edges[0]), float(self.edges[-1])

    @property
    def tail(self) -> Tail:
        return Tail.bounded(endpoint=self.edges[-1], degree=1.0)

    @property
    def _breaks(self) -> Array:
        return self.edges

    def _sf(self, x: Array) -> Array:
        return np.interp(x, self.edges, self._beyond)

    def _logpdf(self, x: Array) -> Array:
        cell = np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self.weights) - 1)
        return np.log(self.weights / self.weights.sum() / np.diff(self.edges))[cell]


def blurred(law: Distribution, wholly: bool = False) -> Distribution:
    """Spread each group of crowded atoms evenly, with the same mean and variance.

    Lone atoms stay, unless the law is to be `wholly` without them. They are then spread by a hundredth.
    """
    points, masses = law.atoms
    if len(points) <= (0 if wholly else CROWD):
        return law
    if isinstance(law, Mixture):
        return law.map(lambda part: blurred(part, wholly))
    if isinstance(law, Capped) and law.measure.pieces:
        return blurred(law.law, wholly).capped(law.limit)
    if isinstance(law, Affine) and law.measure.pieces:
        return blurred(law.law, wholly).affine(law.scale, law.shift)
    if law.measure.pieces:
        return law
    # Groups are small in probability, and smaller still toward both ends.
    rank = np.cumsum(masses) - masses / 2
    score = 10 * rank + 2 * np.log(rank / np.maximum(1 - rank, masses / 2))
    lone = _LONE if len(points) > CROWD else len(points)
    score[-lone:] = score[-1] + 1 + np.arange(lone)
    group = np.unique(np.floor(score), return_inverse=True)[1]
    mass = np.bincount(group, masses)
    mean = np.bincount(group, masses * points) / mass
    reach = np.sqrt(3 * np.bincount(group, masses * (points - mean[group]) ** 2) / mass)
    reach = np.minimum(reach, mean) if points[0] >= 0 else reach
    reach = np.where(np.bincount(group) > 1, reach, wholly * abs(mean) / 100)
    if not (spread := reach > 0).any():
        return law
    low, high = (mean - reach)[spread], (mean + reach)[spread]
    edges = np.union1d(low, high)
    density = ((edges[:-1, None] >= low) & (edges[1:, None] <= high)) @ (mass[spread] / (high - low))
    parts: list[Distribution] = [Histogram(edges=edges, weights=density * np.diff(edges))]
    if spread.all():
        return parts[0]
    parts.append(Atomic(points=mean[~spread], weights=mass[~spread]))
    return Mixture(parts, weights=[mass[spread].sum(), mass[~spread].sum()])
