"""A loss whose jumps all go up: its all-time maximum and its scale functions, as renewal equations.

Write the cumulant at -s as s (premium + P(s)) - rate (1 - E exp(-sX)), where P holds the Brownian and
stable parts, which creep to new records. Between the records set by claims, the creeping adds a height
whose transform is premium / (premium + P(s)).
"""

import math
from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.computed import Computed
from ruinlib.distributions.discrete import Constant
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.sums import PlusExponential
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array, AssumptionError
from ruinlib.immutable import Immutable
from ruinlib.numerics.laplace import invert
from ruinlib.numerics.piecewise import Solution
from ruinlib.numerics.renewal import solve_renewal
from ruinlib.numerics.roots import increasing_root
from ruinlib.processes.infinite_activity import Stable
from ruinlib.processes.levy import JumpDiffusion, LevyProcess
from ruinlib.solvers.exponents import discount_root

Terms = tuple[tuple[float, float], ...]  # P(s) is the sum of weight * s ** power


def _creep(terms: Terms, s: np.ndarray) -> np.ndarray:
    return sum((weight * s**power for weight, power in terms), np.zeros_like(s))


class CreptHeight(Computed):
    """The all-time maximum of a stable process, perhaps with others, against a premium."""

    _accuracy = 1e-9

    def __init__(self, *, terms: Terms, premium: float) -> None:
        self.terms, self.premium = terms, premium

    @property
    def tail(self) -> Tail:
        return Tail.regular(index=min(power for _, power in self.terms))

    @property
    def _bulk(self) -> tuple[float, float]:
        return (size := max((weight / self.premium) ** (1 / power) for weight, power in self.terms)), size

    def _compute(self, kind: str, x: Array) -> Array:
        def odds(s: np.ndarray) -> np.ndarray:
            return _creep(self.terms, s) / self.premium

        if kind == "sf":
            return invert(lambda s: odds(s) / (1 + odds(s)) / s, x)
        if kind == "cdf":
            return invert(lambda s: 1 / (1 + odds(s)) / s, x)
        # Two transforms that differ by a constant; each is the more accurate where it is the smaller.
        near = invert(lambda s: 1 / (1 + odds(s)), x)
        far = invert(lambda s: -odds(s) / (1 + odds(s)), x)
        return np.where(x < self._bulk[0], near, far)


class OneSided(Immutable):
    """A loss taken apart into a premium, the terms of P, and claims. The tiniest jumps join the premium."""

    def __init__(self, *, loss: LevyProcess) -> None:
        self.loss = loss
        simple, terms = JumpDiffusion(), []
        for part in loss.summands:
            if isinstance(part, Stable) and 1 < part.index < 2 and part.skew == 1:
                terms.append((float(part.cumulant(-1)) + part.drift, part.index - 1))
                simple += JumpDiffusion(part.drift)
            else:
                simple += part.simplified(1e-6)
        if simple.jumps.support()[0] < 0:
            raise AssumptionError("this needs a loss whose jumps all go up: use simulate")
        self._terms: Terms = (*terms, *([(simple.variance / 2, 1.0)] if simple.variance else []))
        self._simple = simple if simple.jumps.support()[1] > 0 else JumpDiffusion(simple.drift)
        if not self._terms and simple.drift >= 0:
            raise AssumptionError("this needs a loss that can fall: give it a negative drift, the premium")

    @property
    def premium(self) -> float:
        return -self._simple.drift

    @property
    def rate(self) -> float:
        return self._simple.rate

    @property
    def claims(self) -> Distribution:
        return self._simple.jumps

    @property
    def creeps(self) -> bool:
        return bool(self._terms)

    @cached_property
    def length(self) -> float:
        """A typical amount of money."""
        if self.rate:
            return self.claims.typical_size
        own = [(weight / abs(self.premium)) ** (1 / power) for weight, power in self._terms if self.premium]
        return max(own or [weight ** (1 / (power + 1)) for weight, power in self._terms] or [self.premium])

    @cached_property
    def crept(self) -> Distribution:
        """What creeping adds to the record between two claims that set one."""
        if not self._terms:
            return Constant(0)
        if len(self._terms) == 1 and self._terms[0][1] == 1:
            return Exponential(rate=self.premium / self._terms[0][0])
        return CreptHeight(terms=self._terms, premium=self.premium)

    @cached_property
    def chance(self) -> float:
        """The probability that a claim ever sets a new record."""
        return self.rate * self.claims.mean() / self.premium

    @cached_property
    def heights(self) -> Distribution:
        """The rise of the record by a claim, and by the creeping that follows."""
        if isinstance(self.crept, Exponential):
            return PlusExponential(law=self.claims.equilibrium(), rate=self.crept.rate)
        return self.claims.equilibrium() + self.crept

    def ruin(self, end: float) -> Solution:
        """Ultimate ruin, for a loss that both creeps and has claims."""
        heights = self.heights.tabled

        def forcing(u: Array) -> Array:
            return (1 - self.chance) * self.crept.sf(u) + self.chance * heights.sf(u)

        return solve_renewal(
            forcing,
            lambda y: self.chance * heights.pdf(y),
            end,
            scale=self.length,
            breaks=self.claims.breaks,
        )

    def decay(self, discount: float) -> float:
        return discount_root(self.loss, discount, 1 / self.length)

    def _potential(self, x: Array) -> Array:
        """The scale function of the loss without its claims: its transform is 1 / (s (premium + P(s)))."""
        if not self._terms:
            return np.where(x >= 0, 1 / self.premium, 0)
        if len(self._terms) == 1 and self._terms[0][1] == 1:
            spread = np.maximum(x, 0) / self._terms[0][0]
            return -np.expm1(-self.premium * spread) / self.premium if self.premium else spread
        pole = 0.0
        if self.premium < 0:
            pole = (
                increasing_root(
                    lambda s: self.premium + float(_creep(self._terms, np.array(s))), 1 / self.length
                )
                or 0
            )
        return np.where(
            x > 0, invert(lambda s: 1 / (s * (self.premium + _creep(self._terms, s))), x, pole), 0
        )

    def scale_function(self, end: float, discount: float) -> Solution:
        """W^(q) on [0, end]. It solves W = U + (dU * (q + rate * tail of the claims)) * W, with U the potential."""

        def kernel(y: Array) -> Array:
            if not self._terms:
                return (discount + self.rate * self.claims.sf(y)) / self.premium
            flat, whole = y.ravel(), self._potential(y.ravel())
            cuts = flat[:, None] * np.array([0.5, 0.9, 0.99, 1])
            gained = np.zeros_like(flat)
            if self.rate:
                limits = np.c_[np.full_like(flat, -math.inf), flat]
                gained = self.claims.measure.integrate(
                    lambda claim, rows: self._potential(flat[rows] - claim), cuts, limits=limits
                )
            # Far out the difference is rounding noise, which no mesh could resolve.
            return (
                discount * whole + self.rate * np.where(whole - gained > 1e-11 * whole, whole - gained, 0)
            ).reshape(y.shape)

        return solve_renewal(self._potential, kernel, end, scale=self.length, breaks=self.claims.breaks)
