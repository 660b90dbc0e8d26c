"""One period of a compound Poisson loss that is watched continuously, and taxed or refunded at its end."""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, reduce

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.blurred import CROWD, blurred, lone_atoms
from ruinlib.distributions.compound import RoughCompound
from ruinlib.distributions.discrete import Atomic
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.sums import RoughSum
from ruinlib.errors import Array
from ruinlib.estimate import Solved, best_of
from ruinlib.numerics.lattice import cell_averages
from ruinlib.numerics.piecewise import Piecewise, doubling_edges, fit
from ruinlib.numerics.quadrature import TO_COEFFICIENTS, Function, chebyshev_nodes, gauss
from ruinlib.processes.infinite_activity import GammaProcess
from ruinlib.processes.levy import CompoundPoisson, LevyProcess
from ruinlib.solvers.levy import LevyEquation
from ruinlib.solvers.one_sided import OneSided
from ruinlib.solvers.period import Period, Rule
from ruinlib.solvers.recoveries import Recoveries
from ruinlib.solvers.seal import ruin_within

_PEAK_RTOL, _MOST_MISFIT = 5e-5, 5e-5
_CELLS_A_CLAIM = 48  # of the root mean square size. That adds at most 1e-4 to the variance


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


def _by_lines(log_tail: Function, cell: int, unit: float, span: float | None) -> tuple[Piecewise, float]:
    """No polynomial follows a kink at every sum of claims, so straight lines join many points. Also their error."""
    low, high = unit * np.sinh([cell, cell + 1])
    for count in 200, 800:
        t = np.linspace(cell, cell + 1, count + 1)
        if span:
            # Points at a few places between those of the lattice are solved together, and still see its ripple.
            step = span * min(2.0 ** math.floor(math.log2((high - low) / count / span)), 1 / 8)
            step *= 2 * int((high - low) / (16 * count * step)) + 1
            inner = step * np.arange(math.ceil(low / step + 0.1), high / step - 0.1)
            t = np.r_[cell, np.arcsinh(inner / unit), cell + 1]
        logs, widths = log_tail(t), np.diff(t)
        bent = float(abs(np.diff(np.diff(logs) / widths)) @ (widths[1:] * widths[:-1])) / 8
        if bent < 3e-4 or logs[0] < -30:
            break
    return Piecewise(t, np.c_[logs[1:] + logs[:-1], np.diff(logs)] / 2), bent


def _on_lattice(claims: Distribution) -> Distribution:
    """Bounded claims, each shared between two points so that it keeps its mean. Their sums can then be listed."""
    largest = claims.support()[1]
    cells = math.ceil(_CELLS_A_CLAIM * largest / math.sqrt(claims.moment(2)))
    tails = cell_averages(claims.sf, largest / cells, cells, claims.tail_mesh(largest))
    masses = -np.diff(np.r_[1, tails, 0])
    return Atomic(points=largest / cells * np.flatnonzero(masses > 1e-12), weights=masses[masses > 1e-12])


def _gross_loss(loss: LevyProcess, least: float) -> Distribution:
    if not isinstance(loss, CompoundPoisson):
        return loss.at(1)
    total = RoughCompound(count=loss.rate, jumps=loss.jumps, least=least)
    if not total.all_atoms:
        total = RoughCompound(count=loss.rate, jumps=blurred(loss.jumps, wholly=True), least=least)
    if total.measure.misfit > _MOST_MISFIT and loss.jumps.support()[1] < math.inf:
        total = RoughCompound(count=loss.rate, jumps=_on_lattice(loss.jumps), least=least)
    return total + loss.drift


class TaxPeriod(Period):
    """The peak is the largest loss within the period, which may exceed the gross loss at its end.

    The law of the gross loss is followed down to the probability `least`.
    """

    def __init__(self, *, loss: LevyProcess, up: float, down: float, least: float) -> None:
        laws = [_gross_loss(part, least) for part in loss.summands]
        law = (
            laws[0]
            if len(laws) == 1
            else reduce(lambda first, second: RoughSum(first=first, second=second), laws)
            if OneSided(loss=loss).creeps
            else loss.at(1)
        )
        super().__init__(law=law, up=up, down=down)
        self.loss, self.least = loss, least
        self._unit, self._creeping = self.sided.length, cache(self._creeping_peak)

    @cached_property
    def sided(self) -> OneSided:
        return OneSided(loss=self.loss)

    @property
    def staircase(self) -> bool:
        """Whether the peak's tail has a kink at every sum of a few claim sizes."""
        claims = self.sided.claims
        return not (self.sided.creeps or claims.measure.pieces) and len(claims.atoms[0]) <= CROWD

    def _peak(self, x: Array, rtol: float, floor: float) -> tuple[Array, Array]:
        """The tail of the peak, which need not be known below the `floor`, and its error."""
        claims, rate, premium = self.sided.claims, self.sided.rate, self.sided.premium

        def by_seal(x: Array) -> Solved:
            return *ruin_within(claims, rate, premium, x, rtol, rtol * floor), "Seal's formula"

        def by_any(x: Array) -> Solved:
            levels, place = np.unique(x, return_inverse=True)
            value, error, method = LevyEquation(self.loss).ruin(levels, 1)
            return value[place], error[place], method

        # Where one big claim takes over from many small ones, no tilt keeps the lattice's digits.
        methods = [by_seal] if len(claims.atoms[0]) else [by_seal, by_any]
        return best_of(x, methods, 10 * rtol, 10 * rtol * floor)[:2]

    @cached_property
    def _peak_table(self) -> Callable[[int], tuple[Piecewise, float]]:
        """The log tail of the peak on one unit of an inverse sinh axis, and its error. Each is worked out when needed."""
        sided, unit, floor = self.sided, self._unit, 1e3 * self.least

        @cache
        def table(cell: int) -> tuple[Piecewise, float]:
            errors = [0.0]
            rtol = _PEAK_RTOL * (20 if self.staircase else 1)

            def log_tail(t: Array) -> Array:
                if self.law.tabled.sf(unit * math.sinh(cell) - sided.premium) < floor:
                    return np.full_like(t, -1000)
                if sided.creeps:
                    return np.log(self._creeping(1)[0](unit * np.sinh(t)) + floor)
                if isinstance(self.loss, GammaProcess):
                    return np.log(_gamma_peak(self.loss, unit * np.sinh(t)) + floor)
                value, error = self._peak(unit * np.sinh(t.ravel()), rtol, floor)
                errors.append(float(np.mean(error / (abs(value) + floor))))
                return np.log(np.maximum(value, 0) + floor).reshape(t.shape)

            if self.staircase:
                lines, bent = _by_lines(log_tail, cell, unit, sided.claims.measure.span())
                return lines, max(errors) + bent
            lone = lone_atoms(sided.claims)
            kinks = sided.claims.breaks if len(sided.claims.breaks) < 20 else lone
            if len(lone) == 1:
                kinks = np.r_[kinks, lone * np.arange(2, 5)]  # of several claims at a limit
            breaks = np.arcsinh(np.r_[kinks, kinks - sided.premium] / unit).clip(cell, cell + 1)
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

    def _creeping_peak(self, time: float) -> tuple[Function, float, float]:
        """With a Brownian part: the tail of the peak within this time, its relative error, and what it leaves out."""
        law, spread = self.law.tabled, math.sqrt(self.loss.simplified(1e-3).variance)
        year = spread + self._unit * math.sqrt(self.sided.rate) + self.sided.premium
        top = min(float(law.isf(max(1e9 * self.least, 1e-40))) + self.sided.premium, 1e3 * year)
        edges = doubling_edges(min(spread, spread**2 / year) / 4, top, top * np.arange(8) / 8)
        nodes = chebyshev_nodes(edges[:-1], edges[1:])
        value, error = (
            column.reshape(nodes.shape) for column in LevyEquation(self.loss).ruin(nodes.ravel(), time)[:2]
        )
        good = np.logical_and.accumulate((error < 1e-3 * value).all(axis=1))
        table = Piecewise(edges[: good.sum() + 1], np.log(value[good]) @ TO_COEFFICIENTS)
        end = table.edges[-1:]
        # Far out in a heavy tail, the peak comes ever closer to the loss at the end.
        excess = float(table(end)[0] - np.log(law.sf(end)[0] + 1e-320))

        def peak(x: Array) -> Array:
            return np.where(
                x <= end,
                np.exp(table(x)),
                time * law.sf(x) * np.exp(min(excess - math.log(time), 1) * end / np.maximum(x, end)),
            )

        return (
            peak,
            float(np.mean(error[good] / value[good])),
            float(peak(end)[0]) * min(abs(excess - math.log(time)), 1),
        )

    def ruin_in_part(self, capital: Array, share: float) -> Array:
        """Ruin within a share of the period."""
        if self.sided.creeps:
            return self._creeping(share)[0](capital)
        return LevyEquation(self.loss).ruin(capital, share, 1e-5)[0]

    @property
    def left_out(self) -> float:
        """The probability of ruin in a period that the tables may miss."""
        return self._creeping(1)[2] if self.sided.creeps else 0.0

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
        if self.sided.creeps:
            return np.full_like(capital, self._creeping(1)[1] + 4 * _PEAK_RTOL)
        cells = self._cells(capital)[1]
        return np.maximum.accumulate([self._peak_table(cell)[1] for cell in range(cells.max() + 1)])[cells]

    @cached_property
    def _placings(self) -> list[tuple[float, Recoveries]]:
        """Shares, and who places them. Brownian motion is placed as small claims, extrapolated to the size 0."""
        if not self.sided.creeps:
            return [(1, Recoveries(self.loss))]
        simple, placings = self.loss.simplified(1e-3), []
        for share, size in (-1.0, math.sqrt(simple.variance) / 8), (2.0, math.sqrt(simple.variance) / 16):
            rate = simple.variance / (2 * size**2)
            loss: LevyProcess = CompoundPoisson(
                rate=rate, jumps=Exponential(rate=1 / size), drift=simple.drift - rate * size
            )
            placings.append(
                (
                    share,
                    Recoveries(
                        loss + CompoundPoisson(rate=simple.rate, jumps=simple.jumps) if simple.rate else loss
                    ),
                )
            )
        return placings

    def rules(self, capital: Array, edges: Array) -> Iterator[Rule]:
        yield from super().rules(capital, edges)
        # Paths that end above zero after a ruin are taken out again. Their total is known from the peak.
        ruin = self.ruin(capital)
        for share, placing in self._placings:
            landings, weights, placed = placing(capital, ruin > 1e5 * self.least)
            recovered = ruin - super().ruin(capital)
            # The total jumps wherever an atom of the gross loss equals the capital, and that atom lands at 0.
            exact = placed & (not self.law.measure.pieces)
            weights *= np.where(exact, 1, recovered / weights.sum(axis=1))[:, None]
            weights[:, 0] += recovered - weights.sum(axis=1)
            rows = np.repeat(np.arange(len(capital)), len(landings))
            yield rows, self.net(capital[:, None] - landings).reshape(-1, 1), -share * weights.reshape(-1, 1)
