"""Exact sampling from a measure given by its atoms and by a piecewise smooth density."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ruinlib.errors import Array
from ruinlib.numerics.quadrature import Function, gauss, split_points

_NEGLIGIBLE = 50.0  # cells lighter than exp(-50) of the whole are left out
_SLACK = 0.1  # the log density varies by at most this much on a cell


@dataclass(frozen=True)
class Chooser:
    """Draws indices with given probabilities in constant time, through a guide table."""

    cumulative: Array
    guide: np.ndarray

    @classmethod
    def of(cls, log_masses: Array) -> "Chooser":
        cumulative = np.cumsum(np.exp(log_masses - log_masses.max()))
        cumulative /= cumulative[-1]
        slots = min(16 * len(cumulative), 2**20)
        return cls(cumulative, np.searchsorted(cumulative, np.arange(slots) / slots, side="right"))

    def __call__(self, size: int, rng: np.random.Generator) -> np.ndarray:
        u = rng.random(size)
        index = self.guide[(u * len(self.guide)).astype(np.intp)]
        if len(late := (self.cumulative[index] <= u).nonzero()[0]):
            index[late] = self.cumulative.searchsorted(u[late], side="right")
        return index


class DensitySampler:
    """Rejection sampling under a staircase so close to the density that it is seldom evaluated."""

    def __init__(self, log_density: Function, edges: Array) -> None:
        self.log_density = log_density
        left, right = edges[:-1], edges[1:]
        while True:
            x, weights = gauss(left, right, 6)
            inset = np.minimum(1e-9 * (right - left) + 4e-16 * abs(right), (right - left) / 2)
            values = log_density(np.c_[x, left + inset, right - inset])
            top, bottom = values.max(axis=1), values.min(axis=1)
            log_masses = special.logsumexp(values[:, :6] + np.log(weights), axis=1)
            self.log_mass = float(special.logsumexp(log_masses))
            share = top + np.log(right - left) - self.log_mass if self.log_mass > -np.inf else top
            keep = share > -_NEGLIGIBLE
            steep = keep & (bottom < top - _SLACK) & (share > -25) & (right - left > 1e-13 * abs(right))
            if not steep.any():
                break
            middle, stay = split_points(left[steep], right[steep]), keep & ~steep
            left, right = np.r_[left[stay], left[steep], middle], np.r_[right[stay], middle, right[steep]]
        self.left, self.width = left[keep], (right - left)[keep]
        spread = top[keep] - bottom[keep]
        # A peak between two nodes exceeds them by a small part of the spread.
        margin = np.minimum(spread, _SLACK) / 4
        self.top, self.sure = top[keep] + margin, np.exp(-spread - 2 * margin)
        if keep.any():
            self.choose = Chooser.of(self.top + np.log(self.width))

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        cell = self.choose(size, rng)
        x = self.left[cell] + self.width[cell] * rng.random(size)
        height = rng.random(size)
        if not len(doubtful := (height > self.sure[cell]).nonzero()[0]):
            return x
        density = np.exp(self.log_density(x[doubtful]) - self.top[cell[doubtful]])
        rejected = doubtful[height[doubtful] > density]
        if len(rejected):
            x[rejected] = self(len(rejected), rng)
        return x
