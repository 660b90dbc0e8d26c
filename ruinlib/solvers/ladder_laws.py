"""The laws of the ladder heights of a random walk, from its solved maximum."""

import math
from typing import Protocol

import numpy as np

from ruinlib.distributions import tail as tails
from ruinlib.distributions.base import Distribution
from ruinlib.distributions.computed import Computed
from ruinlib.distributions.discrete import Atomic
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array
from ruinlib.numerics.quadrature import Function
from ruinlib.solvers.walk import WalkEquation


class _Walk(Protocol):
    @property
    def equation(self) -> WalkEquation: ...


class _Ladder(Computed):
    _accuracy = 1e-7

    def __init__(self, *, walk: _Walk) -> None:
        self.walk, self._equation = walk, walk.equation

    @property
    def _bulk(self) -> tuple[float, float]:
        return self._equation.scale * (1 if self.support()[1] > 0 else -1), self._equation.scale

    @property
    def _breaks(self) -> Array:
        return np.unique(np.append(self._equation.step.breaks[:100], 0).clip(*self.support()))

    def on_lattice(self) -> Distribution:
        """The same law, as atoms if the steps lie on a lattice."""
        step, span, side = self._equation.step, self._equation.span, 1 if self.support()[1] > 0 else -1
        if not span:
            return self
        reach = step.isf(1e-290) if side > 0 else -step.ppf(1e-290)
        points = np.sort(side * span * np.arange(side > 0, round(reach / span) + 1))
        beyond = self._compute("sf", np.append(points - span / 2, points[-1] + span / 2))
        return Atomic(points=points, weights=np.maximum(-np.diff(beyond), 0))

    def _over_steps(self, x: Array, edges: Array, side: int, f: Function) -> Array:
        """The mean of f(distance from x), over the steps on one side of x."""
        step, total = self._equation.period.law, np.zeros_like(x)
        limits = np.sort(np.c_[x, np.full_like(x, side * math.inf)])
        least = 1e-18 * (step.sf(x) if side > 0 else step.cdf(x))
        for rows, steps, weights in step.measure.rules(x[:, None] + side * edges, limits, least):
            total += np.bincount(rows, (f(abs(steps - x[rows, None])) * weights).sum(axis=1), len(x))
        return total


class Ascending(_Ladder):
    """A step from one of the depths that the walk visits before it first rises above 0."""

    def __repr__(self) -> str:
        return f"{self.walk!r}.ladder_heights"

    def support(self) -> tuple[float, float]:
        return 0.0, self._equation.step.support()[1]

    @property
    def tail(self) -> Tail:
        return tails.of_equilibrium(self._equation.step.tail)

    def _compute(self, kind: str, x: Array) -> Array:
        walk, visits, chance = self._equation, self._equation.visits, self._equation.chance
        step = walk.period.law.tabled
        # Deep down, the walk visits every depth equally.
        edges = visits.edges[: None if walk.span else -1]
        usual = (1 - chance) / -walk.period.drift
        if kind == "pdf":
            density = visits.derivative()
            value = step.pdf(x) + self._over_steps(x, edges, 1, lambda v: density(v) * (v < edges[-1]))
            return np.maximum(value + usual * step.sf(x + edges[-1]), 0) / chance
        value = step.sf(x) + self._over_steps(x, edges[:300], 1, lambda v: visits(np.minimum(v, edges[-1])))
        value = (value + usual * step.stop_loss(x + edges[-1])) / chance
        return np.maximum(1 - value if kind == "cdf" else value, 0)


class Descending(_Ladder):
    """The law of M + Y, given that it is at most 0."""

    def __repr__(self) -> str:
        return f"{self.walk!r}.descending_ladder_heights"

    def support(self) -> tuple[float, float]:
        return self._equation.step.support()[0], 0.0

    @property
    def tail(self) -> Tail:
        return Tail.bounded(endpoint=0)

    @property
    def _left_tail(self) -> Tail:
        return self._equation.step.left_tail

    def _compute(self, kind: str, x: Array) -> Array:
        tail, never = self._equation.near_tail, 1 - self._equation.chance
        edges = tail.polynomial.edges[:300]
        if kind == "pdf":
            slope = tail.polynomial.derivative()
            return np.maximum(
                self._equation.step.pdf(x)
                - self._over_steps(x, edges, -1, lambda m: slope(m) * (m < edges[-1])) / never,
                0,
            )
        below = self._over_steps(x, edges, -1, lambda m: 1 - tail(m)) / never
        return np.maximum(1 - below if kind == "sf" else below, 0)
