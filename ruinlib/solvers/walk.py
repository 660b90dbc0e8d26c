"""The maximum of a random walk: a period whose loss is its own peak. On a lattice it is a banded system."""

import contextlib
import math
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.blurred import CROWD
from ruinlib.distributions.discrete import Constant
from ruinlib.errors import Array, AssumptionError, NoSolverError
from ruinlib.estimate import Solved, best_of
from ruinlib.numerics.piecewise import Piecewise, Solution
from ruinlib.numerics.quadrature import integrate
from ruinlib.solvers.mixed_steps import few_claims, ruin_on_lattice
from ruinlib.solvers.period_equation import PeriodEquation
from ruinlib.solvers.ruin_time import mean_time

_MOST_LATTICE_ENTRIES = 3 * 10**7
_FELT = 1e-5  # the mass of an atom


def workable_span(step: Distribution) -> float | None:
    """The spacing of the lattice on which the steps lie, if there is one of a workable size."""
    return step.measure.span(1000) if step.support()[1] > 0 else None


class WalkEquation(PeriodEquation):
    """With the visits and the shortfall, from which the ladder heights and Cramér's constant follow."""

    @property
    def step(self) -> Distribution:
        return self.sharp.law

    @cached_property
    def span(self) -> float | None:
        return workable_span(self.step)

    def solve(self, x: Array, horizon: float) -> Solved:
        if self.step.support()[1] <= 0:
            return np.zeros_like(x), np.zeros_like(x), "the walk never rises"
        if self.span and horizon == math.inf and len(self.step.atoms[0]) <= CROWD:
            # A band that is too wide is left to Fourier transforms.
            with contextlib.suppress(NoSolverError):
                solution = self._tail_up_to(x[-1])
                return solution(x), solution.error(x), "linear system on the lattice"
        collocated, (points, masses) = partial(super().solve, horizon=horizon), self.step.atoms
        if not (
            len(points) and self.step.measure.pieces and horizon > 1 and (horizon < math.inf or self.root)
        ):
            return collocated(x)
        on_lattice, felt = (
            partial(ruin_on_lattice, self.step, self.root, periods=horizon),
            points[masses > _FELT],
        )
        if (parts := few_claims(self.step)) and not parts[0].jumps.measure.pieces:
            return on_lattice(x)  # the density is spikes, which no mesh can integrate
        jumpy = 1 < len(felt) <= CROWD and felt[-1] > 0
        return best_of(x, [on_lattice, collocated] if jumpy else [collocated, on_lattice], 1e-4)

    def _lattice_equations(self, top: float) -> tuple[tuple[int, int], Array, Array]:
        """The equation at the multiples of the span, as a banded system."""
        points, masses = self.step.atoms
        span = self.span or 0.0
        jumps = np.round(points / span).astype(int)
        rate = self.root or min(1 / self.scale, self.period.drift / self.step.moment(2))
        size = int(min(top + 40 / rate, 720 / rate if self.root else math.inf) / span) + 2 + abs(jumps).max()
        below, above = jumps.max(), max(-jumps.min(), 0)
        if size * (2 * below + above) > _MOST_LATTICE_ENTRIES:
            raise NoSolverError(
                f"the lattice of span {span:g} needs {size:,} points, too many to solve: use simulate"
            )
        bands = np.zeros((below + above + 1, size))
        np.subtract.at(bands, above + jumps, masses[:, None])
        bands[above] += 1
        return (below, above), bands, self.step.sf((np.arange(size) + 0.5) * span)

    def _tail_up_to(self, top: float) -> Solution:
        if not self.span:
            return super()._tail_up_to(top)
        values = linalg.solve_banded(*self._lattice_equations(top))
        # A level that is on the lattice but for rounding belongs to the cell that it begins.
        edges = (np.arange(len(values) + 1) - 1e-9) * self.span
        return Solution(Piecewise(edges, values[:, None]), np.full(len(values), 1e-11))

    def mean_steps(self, x: Array) -> tuple[Array, Array]:
        """The mean number of steps to ruin, given that it comes, and its error."""
        if not self.span or abs(self.step.mean()) < 1e-13 * self.scale:
            return mean_time(self.step, Constant(1), 0, 0, x)
        shape, bands, ruinous = self._lattice_equations(x[-1])
        ruin = linalg.solve_banded(shape, bands, ruinous) if self.root else np.ones(len(ruinous))
        cells = np.minimum(x / self.span + 1e-9, len(ruin) - 1).astype(int)
        if not ruin[cells[-1]] > 1e-250:
            raise AssumptionError(f"ruin from a capital of {x[-1]:g} is too rare for its time to be found")
        return (mean := linalg.solve_banded(shape, bands, ruin)[cells] / ruin[cells]), 1e-9 * mean

    @cached_property
    def chance(self) -> float:
        """P(M > 0)."""
        return float(
            self.solve(np.array([1e-10 * self.scale * bool(len(self.step.atoms[0]))]), math.inf)[0][0]
        )

    @cached_property
    def visits(self) -> Piecewise:
        """The expected number of visits to depths up to x, after the start and before the first ladder epoch."""
        if self.span:
            (below, above), bands, _ = self._lattice_equations(0)
            start = np.eye(1, bands.shape[1])[0]
            visits = np.cumsum(linalg.solve_banded((above, below), bands[::-1], start) - start)
            return Piecewise((np.arange(len(visits) + 1) - 1e-9) * self.span, visits[:, None])
        mesh = self._solved(
            self._shared(max(-float(self.step.ppf(1e-2)), float(self.step.isf(1e-12)))), math.inf
        )[1]
        return mesh.density(mesh.occupation(self._operator(mesh, smooth=False))).antiderivative()

    @cached_property
    def near_tail(self) -> Solution:
        """P(M > x), as far out as one fall of the walk can reach and it still matters."""
        return self._tail_up_to(
            min(-float(self.step.ppf(1e-13)), 1e6 * self.scale, 30 / (self.root or 1e-300))
        )

    def shortfall(self, s: float) -> float:
        """E[1 - exp(s (M + Y)); M + Y <= 0]. Divided by 1 - E exp(sY), it is E exp(sM)."""

        def given_step(step: Array) -> Array:
            fall = np.maximum(-step.ravel(), 0)
            gaps = np.minimum(np.array([0, 3, 10, 40]) / s, fall[:, None])
            return integrate(
                lambda v, rows: s * np.exp(-s * v) * (1 - self.near_tail(np.maximum(fall[rows] - v, 0))),
                gaps,
                1e-8,
            ).reshape(step.shape)

        rules = self.step.measure.rules(np.zeros((1, 0)), np.array([[-math.inf, 0]]), np.array([1e-14]))
        return float(sum((given_step(steps) * weights).sum() for _, steps, weights in rules))
