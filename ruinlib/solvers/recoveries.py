"""Where those paths of a period end that dip below zero and recover, for claims against a premium."""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy import special

from ruinlib.errors import Array
from ruinlib.numerics.lattice import STENCIL, Circle, cell_averages, stencil
from ruinlib.processes.levy import LevyProcess
from ruinlib.solvers.one_sided import OneSided
from ruinlib.solvers.seal import best_tilt

_LANDINGS = 96
_GROUPING = 1.2  # capitals share a tilt with the next power of this
_MOST_CELLS = 2**16
_NEAR = 2  # premiums. From further out, a recovery that no big claim came before hardly counts
_SO_FAR = 1e4  # from a capital of so many premiums, any moment is as likely as another


class Recoveries:
    """They are placed by the moment at which they last come up through 0, and by where they end."""

    def __init__(self, loss: LevyProcess) -> None:
        self.sided = OneSided(loss=loss)
        self._unit = self.sided.length
        # Many claims on a coarse lattice need more moments, or these fall in step with it.
        moments = 384 if self.sided.rate > 30 and self.sided.claims.measure.span(100) else 128
        ends = (1 - np.cos(np.linspace(0, np.pi, moments + 1))) / 2
        self._times, self._lengths = (ends[:-1] + ends[1:]) / 2, np.diff(ends)

    def __call__(self, capital: Array, wanted: np.ndarray) -> tuple[Array, Array, np.ndarray]:
        """Capitals at the end, their weights for each start, and for which starts those are true probabilities."""
        wanted = wanted & (capital < _SO_FAR * self.sided.premium)
        (landings, recoveries), crossings = self._recoveries, self._crossings(capital, wanted)[0]
        placed = crossings.sum(axis=1) > 0
        if (lost := wanted & ~placed).any():
            # The claims above the capital forbid a strong tilt, so they are counted apart.
            near = capital[lost] < _NEAR * self.sided.premium
            ordinary, cuts = self._crossings(capital[lost], near, cut=True)
            crossings[lost] = ordinary + self._after_one_claim(capital[lost], cuts)
        crossings[crossings.sum(axis=1) < 1e-290] = self._lengths
        return landings, crossings @ recoveries, placed

    def _after_one_claim(self, capital: Array, cuts: Array) -> Array:
        """The crossings that follow one claim above the `cuts`, if the others add up to a normal amount."""
        sided, t, scores = self.sided, self._times[:, None], np.linspace(-4, 4, 17)
        gain = (sided.premium - sided.rate * sided.claims.capped(sided.premium).mean()) * t
        needed = capital[:, None, None] + gain + self._typical[0] * np.sqrt(sided.rate * t) * scores
        density = sided.claims.tabled.pdf(np.maximum(needed, cuts[:, None, None]))
        mean = (density * (needed > cuts[:, None, None])) @ special.softmax(-(scores**2) / 2)
        return sided.rate * self._times * mean * sided.premium * self._lengths

    @cached_property
    def _typical(self) -> tuple[float, float]:
        """The root mean square of a claim, up to the premium, and a lattice step that barely adds to it."""
        size = math.sqrt(self.sided.claims.capped(self.sided.premium).moment(2))
        step = min(max(size / 16, self.sided.premium / _MOST_CELLS), self.sided.premium / 256)
        if span := self.sided.claims.measure.span():
            # These weights are not rescaled to a known total, so the lattice must add still less.
            step = span / math.ceil(span / step) if span > step else step / 1.5
        return size, step

    def _jumps(self, step: float, top: float) -> Array:
        claims, size = self.sided.claims, math.ceil(top / step) + 4
        return self.sided.rate * cell_averages(
            claims.sf, step, size, self._mesh(2.0 ** math.ceil(math.log2(size * step / self._unit)))
        )

    @cached_property
    def _mesh(self) -> Callable[[float], Array]:
        return cache(lambda units: self.sided.claims.tail_mesh(units * self._unit))

    @cached_property
    def _recoveries(self) -> tuple[Array, Array]:
        """Capitals, and from each moment the weights on them of a path that starts at 0 and stays above it.

        By the ballot theorem, a path that gains y out of the premium c does so with the probability y / c.
        """
        premium, (size, step) = self.sided.premium, self._typical
        jumps = self._jumps(step, premium)
        reach = min(
            premium, premium - step * (jumps - jumps[-1]).sum() + 8 * size * math.sqrt(self.sided.rate)
        )
        circle = Circle.below(0, len(jumps), padding=4)
        exponent, cells, rows = circle.exponent(jumps), np.arange(len(jumps)), []
        for left in 1 - self._times:
            gains = np.clip(premium * left - step * cells, 0, reach)
            masses = circle.invert(np.exp(left * exponent), cells, 0)[0] * (
                1 - step * cells / (premium * left)
            )
            # All paths that gain little enough to be seen are spread over the same few capitals.
            k, weights = stencil(np.sqrt(gains[gains > 0] / reach) * _LANDINGS)
            rows.append(
                np.bincount(k.ravel(), (weights * masses[gains > 0, None]).ravel(), _LANDINGS + STENCIL)
            )
        return reach * (np.arange(_LANDINGS + STENCIL) / _LANDINGS) ** 2, np.array(rows)

    @cached_property
    def _passing(self) -> Callable[[float, bool], tuple[float, list[tuple[int, Array, Array]]]]:
        """Up to a top capital: a step, and for each moment a first cell, the tail from it on, and its noise.

        With `cut`, only the paths count that have no claim above the top.
        """
        premium, (size, fine) = self.sided.premium, self._typical

        @cache
        def passing(top: float, cut: bool) -> tuple[float, list[tuple[int, Array, Array]]]:
            step, stretches = max(fine, (top - 2 * premium) / 2048), []
            jumps = self._jumps(step, top + premium + 2 * size)
            if cut:
                jumps = np.maximum(jumps, jumps[int(top / step)])
            circle = Circle.below(best_tilt(jumps, premium / step, top / step), len(jumps))
            exponent = circle.exponent(jumps)
            for t in self._times:
                log_unit, first = t * exponent[0].real, max(int((premium * t - 2 * size) / step) - 2, 0)
                alive = t * exponent.real - log_unit > -45
                spectrum = np.zeros_like(exponent)
                spectrum[alive] = np.exp(t * exponent[alive] - log_unit) - math.exp(
                    min(-t * self.sided.rate - log_unit, 0)
                )
                cells = np.arange(first, min(first + (top + 4 * size) / step + 6, len(jumps)), dtype=int)
                masses, noise = circle.invert(spectrum, cells, log_unit)
                stretches.append((first, np.cumsum(masses[::-1])[::-1], noise))
            return step, stretches

        return passing

    def _crossings(self, capital: Array, wanted: np.ndarray, cut: bool = False) -> tuple[Array, Array]:
        """The chance that each `wanted` capital comes up through 0 at each moment, or 0 if it is lost in rounding.

        Also the size above which claims are left out, if they are `cut`.
        """
        premium, size, claims = self.sided.premium, self._typical[0], self.sided.claims
        span = claims.measure.span()
        # Each moment stands for its stretch of time, and must see the atoms that are passed in it.
        widths = np.minimum(premium * self._lengths, span * math.ceil(size / 2 / span) if span else size / 2)
        result, cuts = np.zeros((len(capital), len(self._times))), capital / 2
        tops = self._unit * _GROUPING ** np.ceil(
            np.log(np.maximum(capital / self._unit, 1)) / math.log(_GROUPING)
        )
        waiting = np.flatnonzero(wanted)
        while len(waiting):
            (step, stretches), found, noise = (
                self._passing(top := tops[waiting].max(), cut),
                [],
                np.zeros(len(waiting)),
            )
            for t, width, length, (first, beyond, blur) in zip(
                self._times, np.maximum(widths, step), self._lengths, stretches, strict=True
            ):
                spots = (capital[waiting, None] + premium * t + np.array([-width, width]) / 2) / step + 0.5
                ends = np.interp(spots - first, np.arange(len(beyond)), beyond)
                # The first point holds the paths whose claims are too small for the lattice, and those never dip.
                found.append((ends[:, 0] - ends[:, 1]) * (spots[:, 0] >= 1) * length / width)
                noise += blur.take(spots[:, 0].astype(int) - first, mode="clip") * length / step
            chances = np.maximum(np.transpose(found), 0)
            served = (noise < 1e-5 * chances.sum(axis=1)) & (capital[waiting] + premium > (top + premium) / 4)
            result[waiting[served]], cuts[waiting[served]] = premium * chances[served], top
            waiting = waiting[~served & (tops[waiting] < top)]
        return result, cuts
