"""Stand-ins for a law with a crowd of atoms, for solvers that cannot follow each one."""

from collections.abc import Callable
from functools import partial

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
LONE = 12  # the largest values set the far tail, and are kept as they are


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


def _with_atoms(law: Distribution, most: int, change: Callable[[Distribution], Distribution]) -> Distribution:
    """The law, with each part changed that is nothing but atoms, and more than `most` of them."""
    inner = partial(_with_atoms, most=most, change=change)
    if len(law.atoms[0]) <= most:
        return law
    if isinstance(law, Mixture):
        return law.map(inner)
    if not law.measure.pieces:
        return change(law)
    if isinstance(law, Capped):
        return inner(law.law).capped(law.limit)
    return inner(law.law).affine(law.scale, law.shift) if isinstance(law, Affine) else law


def _groups(points: Array, masses: Array, fineness: float) -> tuple[np.ndarray, Array, Array, Array]:
    """The group of each atom, and the mass, mean and variance of each. Groups are smaller toward both ends."""
    rank = np.cumsum(masses) - masses / 2
    score = fineness * (5 * rank + np.log(rank + 1e-320) - np.log(np.maximum(1 - rank, masses / 2) + 1e-320))
    lone = LONE if len(points) > CROWD else len(points)
    score[-lone:] = score[-1] + 1 + np.arange(lone)
    group = np.unique(np.floor(score), return_inverse=True)[1]
    mass = np.bincount(group, masses)
    mean = np.bincount(group, masses * points) / mass
    return group, mass, mean, np.bincount(group, masses * (points - mean[group]) ** 2) / mass


def lone_atoms(law: Distribution) -> Array:
    """Of a crowd of atoms, the heavy ones, and those of the largest that stand apart."""
    points, masses = law.atoms
    apart = np.diff(points, append=np.inf) > law.typical_size / 2
    return points[(masses > 0.02) | (apart & (np.arange(len(points)) >= len(points) - LONE))]


def thinned(law: Distribution) -> Distribution:
    """Put two atoms in place of each small group, with the same three moments."""

    def thin(part: Distribution) -> Distribution:
        points, masses = part.atoms
        group, mass, mean, variance = _groups(points, masses, 7)
        spread = np.sqrt(variance) * (np.bincount(group) > 1)
        skew = (
            np.bincount(group, masses * ((points - mean[group]) / np.where(spread, spread, 1)[group]) ** 3)
            / mass
        )
        scores = skew / 2 + np.array([[-1], [1]]) * np.hypot(1, skew / 2)
        return Atomic(
            points=(mean + spread * scores).clip(points[0], points[-1]).ravel(),
            weights=(mass / (1 + scores**2)).ravel(),
        )

    return _with_atoms(law, 3 * CROWD, thin)


def blurred(law: Distribution, wholly: bool = False) -> Distribution:
    """Spread each group of crowded atoms evenly, with the same mean and variance.

    Lone atoms stay, unless the law is to be `wholly` without them. They are then spread by a hundredth.
    """
    return _with_atoms(law, 0 if wholly else CROWD, partial(_spread, wholly))


def _spread(wholly: bool, law: Distribution) -> Distribution:
    group, mass, mean, variance = _groups(*law.atoms, 2)
    reach = np.minimum(np.sqrt(3 * variance), mean if law.support()[0] >= 0 else np.inf)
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
    return Mixture(parts, weights=np.bincount(~spread, mass) / mass.sum())
