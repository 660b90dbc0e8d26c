"""Monotone images of a law, and the product of two independent variables."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Distribution, operation
from ruinlib.distributions.blurred import Histogram
from ruinlib.distributions.computed import continuous_part
from ruinlib.distributions.discrete import Atomic, Constant, merged
from ruinlib.distributions.heavy import Exponentiated
from ruinlib.distributions.light import Uniform
from ruinlib.distributions.listed import Combined
from ruinlib.distributions.measure import Measure
from ruinlib.distributions.mixture import Mixture
from ruinlib.distributions.tail import Tail, heaviest, of_affine
from ruinlib.distributions.transforms import mass_at
from ruinlib.errors import Array


class Image(Distribution):
    """The law of f(X) for a smooth, strictly monotone f."""

    law: Distribution
    _rising = True

    def _forward(self, x: Array) -> Array:
        raise NotImplementedError

    def _backward(self, y: Array) -> tuple[Array, Array]:
        """The inverse of f, and the log of the size of its slope."""
        raise NotImplementedError

    def support(self) -> tuple[float, float]:
        low, high = np.sort(self._forward(np.array(self.law.support())))
        return float(low), float(high)

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        return merged(self._forward(self.law.atoms[0]), self.law.atoms[1])

    @property
    def _breaks(self) -> Array:
        return np.unique(self._forward(self.law.breaks))

    @cached_property
    def _measure(self) -> Measure:
        return (
            self._measure_on(np.r_[self._forward(self.law.measure.landmarks()), self._breaks])
            if self.law.measure.pieces
            else Measure(*self.atoms)
        )

    def _logpdf(self, y: Array) -> Array:
        x, log_slope = self._backward(y)
        return self.law.logpdf(x) + np.minimum(log_slope, 1e300)

    def _original(self, y: Array) -> Array:
        x, points = self._backward(y)[0], self.law.atoms[0]
        for point, image in zip(points[:50], self._forward(points[:50]), strict=True):
            x = np.where(y == image, point, x)
        return x

    def _sf(self, y: Array) -> Array:
        x = self._original(y)
        return self.law.sf(x) if self._rising else np.maximum(self.law.cdf(x) - mass_at(self.law, x), 0)

    def _cdf(self, y: Array) -> Array:
        x = self._original(y)
        return self.law.cdf(x) if self._rising else np.minimum(self.law.sf(x) + mass_at(self.law, x), 1)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._forward(self.law.draw(size, rng))


class DiscountFactor(Image):
    """The law of exp(-interest * time)."""

    _rising = False

    def __init__(self, *, law: Distribution, interest: float) -> None:
        self.law, self.interest = law, interest

    @property
    def tail(self) -> Tail:
        return Tail.bounded(endpoint=self.support()[1], degree=self.law.left_tail.degree)

    def _forward(self, x: Array) -> Array:
        return np.exp(-self.interest * x)

    def _backward(self, y: Array) -> tuple[Array, Array]:
        return -np.log(y) / self.interest, -np.log(self.interest * y)


class MinusLog(Image):
    """The law of -log X."""

    _rising = False

    def __init__(self, *, law: Distribution) -> None:
        self.law = law

    def _forward(self, x: Array) -> Array:
        return -np.log(np.clip(x, 1e-300, 1e300))

    def _backward(self, y: Array) -> tuple[Array, Array]:
        return np.exp(-y), -y


def minus_log(law: Distribution) -> Distribution:
    if law.measure.pieces:
        return MinusLog(law=law)
    return Atomic(points=-np.log(law.atoms[0]), weights=law.atoms[1])


class SpreadAtoms(Exponentiated):
    """The law of X exp(-U), for positive `points` with these `masses`, and U uniform up to `exponent`."""

    def __init__(self, *, points: Array, masses: Array, exponent: float) -> None:
        self.points, self.masses, self.exponent = points, masses, exponent
        logs, beyond = np.log(points), np.append(np.cumsum(masses[::-1])[::-1], 0)
        edges = np.union1d(logs, logs - exponent)
        middles = (edges[:-1] + edges[1:]) / 2
        density = beyond[np.searchsorted(logs, middles)] - beyond[np.searchsorted(logs, middles + exponent)]
        self._log = Histogram(edges=edges, weights=density * np.diff(edges))

    def support(self) -> tuple[float, float]:
        return math.exp(self._log.support()[0]), math.exp(self._log.support()[1])

    @property
    def tail(self) -> Tail:
        return Tail.bounded(endpoint=self.support()[1], degree=1.0)

    @property
    def _breaks(self) -> Array:
        return np.exp(self._log.breaks)


def discounted(law: Distribution, interest: float, horizon: float) -> Distribution:
    """The worth of an amount that is not negative, and is paid at a uniform time within the horizon."""
    if not interest:
        return law
    if isinstance(law, Mixture):
        return law.map(lambda part: discounted(part, interest, horizon))
    if law.measure.pieces:
        return law * DiscountFactor(law=Uniform(low=0, high=horizon), interest=interest)
    points, masses = law.atoms
    if points[-1] == 0:
        return law
    spread = SpreadAtoms(points=points[points > 0], masses=masses[points > 0], exponent=interest * horizon)
    return spread if points[0] > 0 else Mixture([Constant(0), spread], weights=[masses[0], 1 - masses[0]])


@operation
def independent_product(first: Distribution, second: Distribution) -> Distribution:
    """The law of XY, where one of the two is not negative."""
    for one, other in (first, second), (second, first):
        if isinstance(one, Constant):
            return other * one.value
    if max(first.support()[0], second.support()[0]) < 0:
        raise ValueError("one factor of a product must not be negative")
    return (
        Product(first=first, second=second)
        if second.support()[0] >= 0
        else Product(first=second, second=first)
    )


def of_product(first: Tail, second: Tail) -> Tail:
    """The tail of a product of independent variables that are positive at their upper ends."""
    heavier = heaviest(first, second)
    lighter = second if heavier is first else first
    if not heavier.known or "D" in heavier:
        return heavier
    if lighter.kind == "bounded":
        scaled = of_affine(heavier, lighter.endpoint, 0)
        if scaled.degree is None or lighter.degree is None:
            return replace(scaled, degree=None)
        return replace(scaled, degree=scaled.degree + lighter.degree * (heavier.power or 1))
    if heavier.kind == "lognormal":
        return (
            replace(heavier, rate=1 / (1 / heavier.rate + 1 / lighter.rate))
            if lighter.kind == "lognormal"
            else heavier
        )
    if "light" in (first.kind, second.kind):
        return Tail()
    # The cheapest way to share x between the two factors.
    p, a = (first.power, first.rate)
    q, b = (second.power, second.rate)
    rate = (p + q) * (a / q) ** (q / (p + q)) * (b / p) ** (p / (p + q))
    return Tail.weibull(power=p * q / (p + q), rate=rate)


class Product(Combined):
    """XY for Y >= 0, as the average over Y of the law of X at x / Y."""

    def __init__(self, *, first: Distribution, second: Distribution) -> None:
        self.first, self.second = first, second

    def __repr__(self) -> str:
        return f"({self.first!r} * {self.second!r})"

    def support(self) -> tuple[float, float]:
        corners = [a * b if a and b else 0.0 for a in self.first.support() for b in self.second.support()]
        return min(corners), max(corners)

    def _lines(self, values: Array) -> tuple[Array, float] | None:
        return (np.maximum(values, 1e-100 * values[-1]), 0.0) if values[0] >= 0 else None

    @property
    def tail(self) -> Tail:
        high = self.support()[1]
        return of_product(self.first.tail, self.second.tail) if high > 0 else Tail.bounded(endpoint=high)

    @property
    def _left_tail(self) -> Tail:
        return (
            of_product(self.first.left_tail, self.second.tail)
            if self.support()[0] < 0
            else super()._left_tail
        )

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        a, p = self.first.atoms
        b, q = self.second.atoms
        zero = 1 - (1 - mass_at(self.first, 0.0)) * (1 - mass_at(self.second, 0.0))
        points = np.outer(a, b).ravel()
        return merged(np.append(points, 0), np.append(np.outer(p, q).ravel() * (points != 0), zero))

    @cached_property
    def _breaks(self) -> Array:
        return np.union1d(np.outer(self.first.breaks, self.second.breaks), [0.0] * (self.support()[0] <= 0))

    @property
    def all_atoms(self) -> bool:
        return not (self.first.measure.pieces or self.second.measure.pieces)

    @cached_property
    def _bulk(self) -> tuple[float, float]:
        low, middle, high = self.first.ppf([0.05, 0.5, 0.95]) * self.second.typical_size
        return middle, high - low or self.first.typical_size * self.second.typical_size

    def _compute(self, kind: str, x: Array) -> Array:
        first, second = (law.tabled for law in (self.first, self.second))
        result, power = np.zeros_like(x), kind == "pdf"
        if first.measure.pieces:
            part = continuous_part(first, kind)
            marks = np.union1d(first.measure.landmarks(), first.breaks[:200])
            with np.errstate(over="ignore"):
                cuts = np.clip(x[:, None] / marks[marks != 0], 0, 1e300)
            result += second.measure.between(0, math.inf).integrate(
                lambda y, rows: part(x[rows] / y) / y**power, cuts
            )
        if second.measure.pieces:
            for sign, own in (1, kind), (-1, {"sf": "cdf", "cdf": "sf"}.get(kind, kind)):
                atoms = Measure(*first.atoms).mapped(sign, 0).between(0, math.inf)
                part = continuous_part(second, own)
                result += atoms.integrate(
                    lambda a, rows, s=sign, f=part: f(s * x[rows] / a) / a**power,  # type: ignore[misc]
                    np.zeros((len(x), 0)),
                )
        return result

    def _moment(self, order: float) -> float:
        return self.first.moment(order) * self.second.moment(order)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.first.draw(size, rng) * self.second.draw(size, rng)
