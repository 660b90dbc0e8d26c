"""One period of a compound Poisson loss that is watched continuously, and taxed or refunded at its end."""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property

import numpy as np
from scipy import special

from ruinlib.distributions.blurred import blurred
from ruinlib.distributions.compound import RoughCompound
from ruinlib.errors import Array
from ruinlib.numerics.lattice import STENCIL, Circle, cell_averages, common_span, stencil
from ruinlib.numerics.piecewise import Piecewise, fit
from ruinlib.numerics.quadrature import gauss
from ruinlib.processes.infinite_activity import GammaProcess
from ruinlib.processes.levy import CompoundPoisson, LevyProcess
from ruinlib.solvers.one_sided import OneSided
from ruinlib.solvers.period import Period, Rule
from ruinlib.solvers.seal import best_tilt, ruin_within

# Paths that dip and recover are placed by the moment at which they last come up through 0, and by where they end.
_ENDS = (1 - np.cos(np.linspace(0, np.pi, 129))) / 2
_TIMES, _LENGTHS = (_ENDS[:-1] + _ENDS[1:]) / 2, np.diff(_ENDS)
_LANDINGS = 96
_GROUPING = 1.2  # capitals share a tilt with the next power of this
_MOST_CELLS = 2**16
_SO_FAR = 1e4  # from a capital of so many premiums, any moment is as likely as another
_PEAK_RTOL = 5e-5


def _gamma_peak(loss: GammaProcess, x: Array) -> Array:
    """Seal's formula, whose ingredients are all explicit for a gamma process."""
    graded = 0.5 * 3.0 ** np.arange(-16, 0)
    edges = np.r_[0, graded, np.linspace(0.25, 0.75, 9), 1 - graded[::-1], 1]
    t, weights = (column.ravel() for column in gauss(edges[:-1], edges[1:], 10))
    speed, left = -loss.drift * loss.rate, 1 - t
    survival = special.gammainc(loss.shape * left, speed * left)
    survival -= loss.shape / speed * special.gammainc(loss.shape * left + 1, speed * left)
    level, shape = loss.rate * x[..., None] + speed * t, loss.shape * t
    density = np.exp((shape - 1) * np.log(level) - level - special.gammaln(shape))
    at_end = special.gammaincc(loss.shape, loss.rate * x + speed)
    return at_end + speed * density @ (survival * weights)


class TaxPeriod(Period):
    """The peak is the largest loss within the period, which may exceed the gross loss at its end.

    The law of the gross loss is followed down to the probability `least`.
    """

    def __init__(self, *, loss: LevyProcess, up: float, down: float, least: float) -> None:
        law = loss.at(1)
        if isinstance(loss, CompoundPoisson):
            total = RoughCompound(count=loss.rate, jumps=loss.jumps, least=least)
            if not total.all_atoms:
                total = RoughCompound(count=loss.rate, jumps=blurred(loss.jumps, wholly=True), least=least)
            law = total + loss.drift
        super().__init__(law=law, up=up, down=down)
        self.loss, self.least = loss, least
        self._unit = self.sided.length

    @cached_property
    def sided(self) -> OneSided:
        return OneSided(loss=self.loss)

    @cached_property
    def _peak_table(self) -> Callable[[int], tuple[Piecewise, float]]:
        """The log tail of the peak on one unit of an inverse sinh axis, and its error. Each is worked out when needed."""
        sided, unit, floor = self.sided, self._unit, 1e3 * self.least

        @cache
        def table(cell: int) -> tuple[Piecewise, float]:
            errors = [0.0]

            def log_tail(t: Array) -> Array:
                if self.law.tabled.sf(unit * math.sinh(cell) - sided.premium) < floor:
                    return np.full_like(t, -1000)
                if isinstance(self.loss, GammaProcess):
                    return np.log(_gamma_peak(self.loss, unit * np.sinh(t)) + floor)
                value, error = ruin_within(
                    sided.claims,
                    sided.rate,
                    sided.premium,
                    unit * np.sinh(t.ravel()),
                    _PEAK_RTOL,
                    _PEAK_RTOL * floor,
                )
                errors.append(float(np.mean(error / (abs(value) + floor))))
                return np.log(np.maximum(value, 0) + floor).reshape(t.shape)

            kinks = sided.claims.breaks if len(sided.claims.breaks) < 20 else np.zeros(0)
            breaks = np.arcsinh(kinks / unit).clip(cell, cell + 1)
            edges = np.unique(np.r_[cell, cell + 1, breaks[breaks > 1e-6]])
            found = fit(
                log_tail,
                edges,
                rtol=0,
                atol=2 * _PEAK_RTOL,
                floor=0.3 if len(sided.claims.atoms[0]) else 0.03,
            )
            return found, max(errors) + float(abs(found.coefficients[:, -2:]).sum(axis=1).max())

        return table

    def outcomes(self) -> None:
        """The peak depends on when the claims come."""

    def _cells(self, capital: Array) -> tuple[Array, np.ndarray]:
        t = np.arcsinh(np.maximum(capital, 0) / self._unit)
        return t, t.astype(int)

    def ruin(self, capital: Array) -> Array:
        result, (t, cells) = np.ones_like(capital), self._cells(capital)
        for cell in np.flatnonzero(np.bincount(cells.ravel())):
            result[cells == cell] = np.exp(self._peak_table(int(cell))[0](t[cells == cell]))
        return np.where(capital < 0, 1, np.maximum(result - 1e3 * self.least, 0))

    def ruin_error(self, capital: Array) -> Array:
        """The largest relative error of `ruin` up to each capital."""
        cells = self._cells(capital)[1]
        return np.maximum.accumulate([self._peak_table(cell)[1] for cell in range(cells.max() + 1)])[cells]

    @cached_property
    def _typical(self) -> tuple[float, float]:
        """The root mean square of a claim, up to the premium, and a lattice step that barely adds to it."""
        size = math.sqrt(self.sided.claims.capped(self.sided.premium).moment(2))
        return size, min(max(size / 16, self.sided.premium / _MOST_CELLS), self.sided.premium / 256)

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
        for left in 1 - _TIMES:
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
    def _passing(self) -> Callable[[float], tuple[float, list[tuple[int, Array, Array]]]]:
        """Up to a top capital: a step, and for each moment a first cell, the tail from it on, and its noise."""
        premium, (size, fine) = self.sided.premium, self._typical

        @cache
        def passing(top: float) -> tuple[float, list[tuple[int, Array, Array]]]:
            step, stretches = max(fine, (top - 2 * premium) / 2048), []
            jumps = self._jumps(step, top + premium + 2 * size)
            circle = Circle.below(best_tilt(jumps, premium / step, top / step), len(jumps))
            exponent = circle.exponent(jumps)
            for t in _TIMES:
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

    def _crossings(self, capital: Array) -> Array:
        """The chance that each capital comes up through 0 at each moment, or 0 if it is lost in rounding."""
        premium, size, claims = self.sided.premium, self._typical[0], self.sided.claims
        span = None if claims.measure.pieces else common_span(claims.atoms[0], 1000)
        # Each moment stands for its stretch of time, and must see the atoms that are passed in it.
        widths = np.minimum(premium * _LENGTHS, span * math.ceil(size / 2 / span) if span else size / 2)
        result = np.zeros((len(capital), len(_TIMES)))
        tops = self._unit * _GROUPING ** np.ceil(
            np.log(np.maximum(capital / self._unit, 1)) / math.log(_GROUPING)
        )
        waiting = np.flatnonzero((capital < _SO_FAR * premium) & (self.ruin(capital) > 1e5 * self.least))
        while len(waiting):
            (step, stretches), found, noise = (
                self._passing(top := tops[waiting].max()),
                [],
                np.zeros(len(waiting)),
            )
            for t, width, length, (first, beyond, blur) in zip(
                _TIMES, np.maximum(widths, step), _LENGTHS, stretches, strict=True
            ):
                spots = (capital[waiting, None] + premium * t + np.array([-width, width]) / 2) / step + 0.5
                ends = np.interp(spots - first, np.arange(len(beyond)), beyond)
                # The first point holds the paths whose claims are too small for the lattice, and those never dip.
                found.append((ends[:, 0] - ends[:, 1]) * (spots[:, 0] >= 1) * length / width)
                noise += blur.take(spots[:, 0].astype(int) - first, mode="clip") * length / step
            chances = np.maximum(np.transpose(found), 0)
            served = (noise < 1e-5 * chances.sum(axis=1)) & (capital[waiting] + premium > (top + premium) / 4)
            result[waiting[served]] = premium * chances[served]
            waiting = waiting[~served & (tops[waiting] < top)]
        return result

    def rules(self, capital: Array, edges: Array) -> Iterator[Rule]:
        yield from super().rules(capital, edges)
        # Paths that end above zero after a ruin are taken out again. Their total is known from Seal's formula.
        recovered, (landings, recoveries) = self.ruin(capital) - super().ruin(capital), self._recoveries
        crossings = self._crossings(capital)
        placed = crossings.sum(axis=1) > 0
        weights = np.where(placed[:, None], crossings, _LENGTHS) @ recoveries
        # The total jumps wherever an atom of the gross loss equals the capital, and that atom lands at 0.
        exact = placed & (not self.law.measure.pieces)
        weights *= np.where(exact, 1, recovered / weights.sum(axis=1))[:, None]
        weights[:, 0] += recovered - weights.sum(axis=1)
        yield (
            np.repeat(np.arange(len(capital)), len(landings)),
            self.net(capital[:, None] - landings).reshape(-1, 1),
            -weights.reshape(-1, 1),
        )
