"""One period of a compound Poisson loss that is watched continuously, and taxed or refunded at its end."""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.compound import RoughCompound
from ruinlib.errors import Array
from ruinlib.models.one_sided import OneSided
from ruinlib.models.periods import Period, Rule
from ruinlib.models.seal import ruin_within
from ruinlib.numerics.lattice import cell_averages
from ruinlib.numerics.piecewise import Piecewise, fit
from ruinlib.numerics.quadrature import gauss
from ruinlib.processes.infinite_activity import GammaProcess
from ruinlib.processes.levy import CompoundPoisson, LevyProcess

_MOMENTS = 64  # the period is cut into so many parts, to place the paths that dip and recover
_LATTICE = 512


def _gamma_peak(loss: GammaProcess, length: float, x: Array) -> Array:
    """Seal's formula, whose ingredients are all explicit for a gamma process."""
    graded = 0.5 * 3.0 ** np.arange(-16, 0)
    edges = length * np.r_[0, graded, np.linspace(0.25, 0.75, 9), 1 - graded[::-1], 1]
    t, weights = (column.ravel() for column in gauss(edges[:-1], edges[1:], 10))
    speed, left = -loss.drift * loss.rate, length - t
    survival = special.gammainc(loss.shape * left, speed * left)
    survival -= loss.shape / speed * special.gammainc(loss.shape * left + 1, speed * left)
    level, shape = loss.rate * x[..., None] + speed * t, loss.shape * t
    density = np.exp((shape - 1) * np.log(level) - level - special.gammaln(shape))
    at_end = special.gammaincc(loss.shape * length, loss.rate * x + speed * length)
    return at_end + speed * density @ (survival * weights)


class TaxPeriod(Period):
    """The peak is the largest loss within the period, which may exceed the gross loss at its end."""

    def __init__(self, *, loss: LevyProcess, length: float, up: float, down: float) -> None:
        law = loss.at(length)
        if isinstance(loss, CompoundPoisson):
            law = RoughCompound(count=loss.rate * length, jumps=loss.jumps) + loss.drift * length
        super().__init__(law=law, up=up, down=down)
        self.loss, self.length = loss, length
        self._sided = OneSided(loss=loss)
        self._unit = self._sided.length

    @cached_property
    def _peak_table(self) -> Callable[[int], Piecewise]:
        """The log tail of the peak on one unit of an inverse sinh axis. Each is worked out when it is first needed."""
        sided, unit = self._sided, self._unit

        def log_tail(t: Array) -> Array:
            if isinstance(self.loss, GammaProcess):
                return np.log(_gamma_peak(self.loss, self.length, unit * np.sinh(t)) + 1e-285)
            value = ruin_within(
                sided.claims,
                sided.rate * self.length,
                sided.premium * self.length,
                unit * np.sinh(t.ravel()),
                1e-5,
            )[0]
            return np.log(np.maximum(value, 0) + 1e-285).reshape(t.shape)

        @cache
        def table(cell: int) -> Piecewise:
            breaks = np.arcsinh(sided.claims._breaks[:20] / unit).clip(cell, cell + 1)
            edges = np.unique(np.r_[cell, cell + 1, breaks[breaks > 1e-6]])
            dead = self.law._tabled.sf(unit * math.sinh(cell)) < 1e-275
            return fit(
                lambda t: np.full_like(t, -1000) if dead else log_tail(t),
                edges,
                rtol=0,
                atol=3e-5,
                floor=1e-3,
            )

        return table

    def ruin(self, capital: Array) -> Array:
        t = np.arcsinh(np.maximum(capital, 0) / self._unit)
        result = np.ones_like(capital)
        cells = t.astype(int)
        for cell in np.flatnonzero(np.bincount(cells.ravel())):
            result[cells == cell] = np.exp(self._peak_table(int(cell))(t[cells == cell]))
        return np.where(capital < 0, 1, result)

    def _lattice_laws(self, step: float, size: int) -> Array:
        """The law of the claims so far, on a lattice, in the middle of each part of the period."""
        claims: Distribution = self._sided.claims
        tails = (
            self._sided.rate
            * self.length
            / (2 * _MOMENTS)
            * cell_averages(claims.sf, step, size, claims._mesh(step * size))
        )
        weighted = -np.diff(tails) * np.arange(1, size)
        first = np.eye(1, size)[0] * math.exp(-tails[0])
        for k in range(1, size):
            first[k] = weighted[:k] @ first[k - 1 :: -1] / k
        laws, part = [first], np.convolve(first, first)[:size]
        for _ in range(_MOMENTS - 1):
            laws.append(np.convolve(laws[-1], part)[:size])
        return np.array(laws)

    @cached_property
    def _recoveries(self) -> Array:
        """From each moment: the chance of staying clear of ruin, and ending each depth below it (the ballot theorem)."""
        laws = self._lattice_laws(self._sided.premium * self.length / _MOMENTS, _MOMENTS + 1)
        remaining, depth = np.arange(_MOMENTS)[::-1, None], np.arange(_MOMENTS)
        return np.where(
            depth <= remaining,
            laws[remaining, np.maximum(remaining - depth, 0)] * (depth + 0.5) / (remaining + 0.5),
            0,
        )

    def _crossings(self, capital: Array) -> Array:
        """For each capital and moment, the chance that the reserve comes up through zero then."""
        income = self._sided.premium * self.length
        result = np.zeros((len(capital), _MOMENTS))
        octaves = np.ceil(np.log2(capital / income + 1) / 2)
        for octave in np.unique(octaves[octaves < 8]):
            step = income * 4 ** max(octave, 1) / (_LATTICE - 2)
            rows = octaves == octave
            beyond = np.cumsum(self._octave_laws(step)[:, :0:-1], axis=1)[:, ::-1]
            for k, tail in enumerate(beyond):
                ends = capital[rows, None] + income * np.array([k, k + 1]) / _MOMENTS
                result[rows, k] = -np.diff(np.interp(ends / step - 0.5, np.arange(len(tail)), tail))[:, 0]
        return result

    def _octave_laws(self, step: float) -> Array:
        known = vars(self).setdefault("_octaves", {})
        if step not in known:
            known[step] = self._lattice_laws(step, _LATTICE)
        return known[step]

    def rules(self, capital: Array, edges: Array) -> Iterator[Rule]:
        yield from super().rules(capital, edges)
        # Paths that end above zero after a ruin are taken out again. Their total is known from Seal's formula.
        recovered = np.maximum(self.ruin(capital) - super().ruin(capital), 0)
        shape = (np.maximum(self._crossings(capital), 0) + 1e-305) @ self._recoveries
        weights = recovered[:, None] * (shape / shape.sum(axis=1, keepdims=True))
        gross = capital[:, None] - self._sided.premium * self.length * (np.arange(_MOMENTS) + 0.5) / _MOMENTS
        yield (
            np.repeat(np.arange(len(capital)), _MOMENTS),
            self.net(gross).reshape(-1, 1),
            -weights.reshape(-1, 1),
        )
