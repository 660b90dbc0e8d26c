"""A dependence bound to its two marginal laws, in the forms that solvers and estimators need."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.discrete import Atomic
from ruinlib.distributions.transforms import mass_at
from ruinlib.errors import Array, warn_inaccurate
from ruinlib.immutable import Immutable
from ruinlib.numerics.piecewise import tail_integral
from ruinlib.numerics.quadrature import Function, gauss, lagrange, subdivide

_RESOLUTION = 3e-7  # how closely the components must follow the dependence


class Joint(Immutable):
    """Independent variables, and the interface of the others. Components run along a last axis."""

    def __init__(self, *, dependence: Any, first: Distribution, second: Distribution, decay: float) -> None:
        self.dependence, self.first, self.second, self.decay = dependence, first, second, decay

    size = 1

    def weights(self, x: Array) -> Array:
        """The density of each component with respect to the first law."""
        return np.ones((*np.shape(x), 1))

    def weight(self, x: Array, component: int) -> Array:
        return self.weights(x)[..., component]

    def tails(self, x: Array) -> Array:
        """The tail of each component."""
        return np.asarray(self.first.sf(x))[..., None]

    def shares(self, y: Array) -> Array:
        """The share of each component, given the second variable."""
        return np.ones((*np.shape(y), 1))

    @property
    def top_weights(self) -> Array:
        """The limit of `weights` far out in the first law's tail."""
        return np.ones(1)

    def density(self, p: Array, s: Array, x: Array, y: Array) -> Array | float:
        """The density with respect to independence, at values x and y whose tail probabilities are p and s."""
        return 1.0

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return self.first.draw(size, rng), self.second.draw(size, rng)

    def pairs(self) -> tuple[Array, Array, Array]:
        """The values and the probabilities of the pair, if both laws are nothing but atoms."""
        (x, p), (y, q) = self.first.atoms, self.second.atoms
        masses = (p[:, None] * self.weights(x)) @ (q[:, None] * self.shares(y)).T
        return np.repeat(x, len(y)), np.tile(y, len(x)), np.maximum(masses.ravel(), 0)

    def top_weight(self, y: Array) -> Array:
        """By how much a second value y multiplies the far tail of the first."""
        return np.maximum(self.shares(y) @ self.top_weights, 0)


class CopulaJoint(Joint):
    """The components are the laws given a few ranks of the second variable, and the shares interpolate them."""

    @cached_property
    def _ranks(self) -> Array:
        p = np.r_[1e-9, np.linspace(0.05, 1, 20)][:, None]
        s = np.linspace(0.005, 0.995, 67)
        for count in (2, 4, 6, 8, 10, 12, 16, 24, 32, 48):
            ranks = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
            found = self.dependence.exceeds(p, ranks) @ lagrange(ranks, s).T
            if abs(found / self.dependence.exceeds(p, s) - 1).max() < _RESOLUTION:
                return ranks
        warn_inaccurate(
            f"{self.dependence!r} is too strong a dependence for the solver to resolve to six digits"
        )
        return ranks

    @property
    def size(self) -> int:  # type: ignore[override]
        return len(self._ranks)

    def weights(self, x: Array) -> Array:
        return self._given_ranks(x, self._ranks)

    def weight(self, x: Array, component: int) -> Array:
        return self._given_ranks(x, self._ranks[[component]])[..., 0]

    def _given_ranks(self, x: Array, ranks: Array) -> Array:
        p, mass = self.first.sf(x)[..., None], mass_at(self.first, x)[..., None]
        density = self.dependence.tail_density(p, ranks)
        if not mass.any():
            return density
        gained = self.dependence.exceeds(p + mass, ranks) - self.dependence.exceeds(p, ranks)
        return np.where(mass > 0, gained / np.where(mass > 0, mass, 1), density)

    def tails(self, x: Array) -> Array:
        return self.dependence.exceeds(np.asarray(self.first.sf(x))[..., None], self._ranks)

    def shares(self, y: Array) -> Array:
        mass = mass_at(self.second, y)
        low = np.maximum(self.second.cdf(y) - mass, 0) if self.decay else np.asarray(self.second.sf(y))
        result = lagrange(self._ranks, low)
        if mass.any():
            # An atom takes up a whole interval of ranks.
            ranks, weights = gauss(low[mass > 0], (low + mass)[mass > 0], self.size // 2 + 1)
            result[mass > 0] = np.einsum(
                "aq,aqk->ak", weights / weights.sum(axis=1, keepdims=True), lagrange(self._ranks, ranks)
            )
        return result

    @property
    def top_weights(self) -> Array:
        return self.dependence.tail_density(np.zeros(1), self._ranks)

    def density(self, p: Array, s: Array, x: Array, y: Array) -> Array:
        return self.dependence.tail_density(p, 1 - s if self.decay else s)

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        s, level = 1 - rng.random((2, size))
        low, high = np.zeros(size), np.ones(size)
        for _ in range(52):
            middle = (low + high) / 2
            below = self.dependence.exceeds(middle, 1 - s if self.decay else s) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return self.first.quick_isf(high), self.second.quick_isf(s)


class SarmanovJoint(Joint):
    """The components are the laws given that the second kernel is least, and greatest."""

    size = 2

    def _raw(self, which: int, values: Array) -> Array:
        with np.errstate(over="ignore"):
            values = np.exp(-self.decay * values) if which and self.decay else np.asarray(values, dtype=float)
            return np.asarray(
                (kernels[which] if (kernels := self.dependence.kernels) else _negative_exponential)(values),
                dtype=float,
            )

    @cached_property
    def _kernels(self) -> list[tuple[float, float, float]]:
        """For each kernel its mean, and its least and greatest value once that is taken out."""
        found = []
        for which, law in enumerate((self.first, self.second)):
            marks = [subdivide(p.landmarks, 50) * p.scale + p.shift for p in law.measure.pieces]
            ends = np.clip(law.support(), -1e300, 1e300)
            values = self._raw(which, np.concatenate([ends, law.atoms[0], *marks]))
            if not abs(values).max() < 1e100:
                raise ValueError(
                    "kernels must be bounded where the laws live, or no theta but 0 keeps the density positive"
                )
            mean = law.expect(lambda y, which=which: self._raw(which, y))  # type: ignore[misc]
            found.append((mean, values.min() - mean, values.max() - mean))
        return found

    @property
    def allowed(self) -> tuple[float, float]:
        products = np.outer(self._kernels[0][1:], self._kernels[1][1:])
        most, least = products.max(), products.min()
        return (-1 / most if most > 1e-24 else -math.inf), (-1 / least if least < -1e-24 else math.inf)

    def weights(self, x: Array) -> Array:
        centred = self._raw(0, x) - self._kernels[0][0]
        return np.maximum(1 + self.dependence.theta * centred[..., None] * np.array(self._kernels[1][1:]), 0)

    @cached_property
    def _tails(self) -> list[tuple[Function, float, Atomic | None]]:
        law, parts = self.first, []
        points, masses = law.measure.lumps
        edges = np.union1d(law.measure.landmarks(), law.breaks)
        for k in range(2):
            lumps = masses * self.weights(points)[:, k]

            def density(x: Array, k: int = k) -> Array:
                return np.nan_to_num(law.pdf(x), posinf=0) * self.weights(x)[..., k]

            marks = law.measure.landmarks()
            inside = edges[(edges >= marks[0]) & (edges <= marks[-1])] if len(marks) else marks
            smooth = _from(inside[0], tail_integral(density, inside)) if len(inside) else np.zeros_like
            parts.append((smooth, lumps.sum(), Atomic(points=points, weights=lumps) if lumps.sum() else None))
        return parts

    def tails(self, x: Array) -> Array:
        x = np.asarray(x, dtype=float)
        return np.stack(
            [smooth(x) + (mass * atoms.sf(x) if atoms else 0) for smooth, mass, atoms in self._tails], axis=-1
        )

    def shares(self, y: Array) -> Array:
        mean, least, most = self._kernels[1]
        share = np.clip((self._raw(1, y) - mean - least) / (most - least or 1), 0, 1)
        return np.stack([1 - share, share], axis=-1)

    @property
    def top_weights(self) -> Array:
        return self.weights(np.array(min(self.first.support()[1], 1e300)))

    def density(self, p: Array, s: Array, x: Array, y: Array) -> Array:
        return (self.weights(x) * self.shares(y)).sum(axis=-1)

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        x, y = super().sample(size, rng)
        most = 1 + (self.dependence.theta * np.outer(self._kernels[0][1:], self._kernels[1][1:])).max()
        if len(rejected := np.flatnonzero(rng.random(size) * most > self.density(x, y, x, y))):
            x[rejected], y[rejected] = self.sample(len(rejected), rng)
        return x, y


def _from(start: float, f: Function) -> Function:
    return lambda x: f(np.maximum(x, start))


def _negative_exponential(x: Array) -> Array:
    return np.exp(-x)
