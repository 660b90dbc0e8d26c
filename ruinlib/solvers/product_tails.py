"""Tails of the sums and products that the discrete-time model is made of."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.joint import Joint
from ruinlib.distributions.transforms import mass_at
from ruinlib.errors import Array
from ruinlib.estimate import Solved, best_of
from ruinlib.numerics.atom_recursion import atom_tails
from ruinlib.numerics.log_tail import ACCURACY, LEAST, MOST_BREAKS, TIE, LogTail
from ruinlib.numerics.quadrature import Function
from ruinlib.processes.earnings import Discounting
from ruinlib.solvers.growth import GrowthEquation

_SLIVER = 1e-11
_MOST_TABLES = 40  # periods times components. Beyond that, one matrix for all periods is quicker


class ProductTails:
    """For a loss X and a discount factor Y with the law `joint`, over `periods`, at levels up to `top`."""

    def __init__(self, joint: Joint, periods: int, top: float, accuracy: float = ACCURACY) -> None:
        self.accuracy = accuracy
        self.joint, self.loss, self.discount = joint, joint.first, joint.second
        # One way to ruin: all factors large, and then one large loss. What is far less likely than that is dropped.
        chances = np.geomspace(0.5, 1e-100, 200)
        with np.errstate(over="ignore", divide="ignore"):
            logs = [
                k * np.log(chances) + self.loss.logsf(top / self.discount.isf(chances) ** k)
                for k in (1, periods)
            ]
            # Another, which a bounded loss may need: the same share in every period.
            worth = (self.discount.isf(chances)[:, None] ** np.arange(1, periods + 1)).sum(axis=1)
            logs.append(periods * (np.log(chances) + self.loss.logsf(top / worth)))
        if joint.size > 1 and self.discount.support()[1] == np.inf:
            # Dependence may make that pair as rare as three extremes.
            logs = [log + np.log(chances) for log in logs]
        self.least = max(1e-14 * np.exp(np.nanmax(logs)), LEAST)
        self._largest_factor = float(self.discount.isf(self.least / 10))
        self.jumps, self.error = bool(len(self.loss.atoms[0]) and len(self.discount.atoms[0])), 0.0

    def table(self, f: Function, breaks: Array | None = None) -> LogTail:
        breaks = self.loss.breaks if breaks is None else breaks
        table = LogTail(f, self.loss.typical_size, self.least, breaks, self.accuracy, self.jumps)
        self.error += table.error / self.joint.size
        return table

    def _tolerances(self) -> dict[str, Any]:
        return {"rtol": self.accuracy / 3, "atol": self.least, "screen": True}

    def discounted(self, tables: list[LogTail], shares: Callable[[Array], Array] | None = None) -> Function:
        """x -> the mean over Y of the tables at x / Y, each times its share."""

        def tail(x: Array) -> Array:
            def integrand(y: Array, rows: np.ndarray) -> Array:
                values = np.stack([table(x[rows] / np.maximum(y, 1e-300)) for table in tables], axis=-1)
                return (values * shares(y) if shares else values).sum(axis=-1)

            longest = max(tables, key=lambda table: table.edges[-1])
            edges = longest.edges
            with np.errstate(over="ignore"):
                cuts = np.minimum(x[:, None] / longest.cuts(_SLIVER), 1e300)
            limits = np.c_[x / edges[-1], np.full_like(x, self._largest_factor)]
            return self.discount.measure.integrate(
                integrand, cuts, limits=np.sort(limits), **self._tolerances()
            )

        return tail

    def _with_loss(self, later: LogTail | None, component: int) -> Function:
        """e -> P(V + X > e), for one component of the loss, where V has the tail `later`."""

        def tail(e: Array) -> Array:
            value = self.joint.tails(e)[:, component]
            if later is None:
                return value

            def integrand(x: Array, rows: np.ndarray) -> Array:
                return later(e[rows] - x) * self.joint.weight(x, component)

            cuts = e[:, None] - later.cuts(_SLIVER)
            limits = np.c_[e - later.edges[-1] * (1 + 1e-9) - 1e-15 * e, e]
            return value + self.loss.measure.integrate(integrand, cuts, limits=limits, **self._tolerances())

        return tail

    def _moved(
        self, rough: tuple[Array, Array], law: Distribution, operation: np.ufunc
    ) -> tuple[Array, Array]:
        """Breaks and their weights, after an operation with each break of the law. The weightiest are kept, and 0."""
        points = operation.outer(rough[0], law.breaks).ravel().clip(0)
        weights = np.outer(rough[1], mass_at(law, law.breaks) + 0.02).ravel()
        order = np.argsort(points := np.append(points, 0))
        first = np.flatnonzero(
            np.diff(points[order], prepend=-np.inf) > 1e-12 * (self.loss.typical_size + points[order])
        )
        points, weights = points[order][first], np.add.reduceat(np.append(weights, 1)[order], first)
        kept = np.sort(np.argsort(-weights)[:MOST_BREAKS])
        return points[kept], weights[kept]

    def maximum(self, periods: int) -> Function:
        """The tail of V_n = (V_(n-1) + X)+ Y."""
        later, bounded = None, self.loss.support()[1] < math.inf
        # With atoms in the factor, the tail of V has breaks wherever a break of the loss leads.
        rough, moving = (
            (np.zeros(1), np.ones(1)),
            self.jumps or (bounded and not self.discount.measure.pieces),
        )
        for period in range(periods):
            rough = self._moved(rough, self.loss, np.add) if moving else (self.loss.breaks, rough[1])
            tables = [self.table(self._with_loss(later, k), rough[0]) for k in range(self.joint.size)]
            tail = self.discounted(tables, self.joint.shares)
            if period < periods - 1:
                rough = self._moved(rough, self.discount, np.multiply) if moving else rough
                later = self.table(tail, rough[0] if moving or len(rough[0]) < 8 else rough[0][:0])
        return tail

    def first_product(self, kind: str) -> Function:
        """The tail of XY for the "real" pair, for "independent" copies, with Y "weighted" as a large X makes it,
        or with the "least loss" of two."""
        if kind == "real":
            return self.maximum(1)
        weight = (lambda y: self.joint.top_weight(y)[..., None]) if kind == "weighted" else None
        return self.discounted(
            [self.table(lambda x: self.loss.sf(x) ** (2 if kind == "least loss" else 1))], weight
        )

    def products(self, start: Function | str, count: int) -> list[Function]:
        """A tail, and those of its products with up to count - 1 further, independent discount factors."""
        tails = [self.first_product(start) if isinstance(start, str) else start]
        for _ in range(count - 1):
            tails.append(self.discounted([self.table(tails[-1])]))
        return tails


def _by_enumeration(losses: Array, factors: Array, masses: Array, periods: float, x: Array) -> Solved:
    """Ruin when a period's loss and discount factor have finitely many values."""
    return *atom_tails(losses, factors, masses, periods, x), "recursion on the atoms"


def _largest(loss: Distribution, discount: Distribution, periods: int) -> float:
    with np.errstate(over="ignore"):
        return loss.support()[1] * float(np.sum(discount.support()[1] ** np.arange(1.0, periods + 1)))


def by_tables(equation: GrowthEquation, horizon: float) -> bool:
    return horizon * equation.joint.size <= _MOST_TABLES and not equation.crowded


def ruin_in_periods(equation: GrowthEquation, x: Array, horizon: float) -> Solved:
    """For an equation whose driver is the period's discount factor."""
    loss, discount = equation.joint.first, equation.joint.second
    if loss.support()[1] <= 0:
        return np.zeros_like(x), np.zeros_like(x), "there is never a loss"
    if not loss.measure.pieces + discount.measure.pieces and (
        horizon < math.inf or discount.support()[1] < 1
    ):
        listing = partial(_by_enumeration, *equation.joint.pairs(), horizon)
        return best_of(x, [listing, partial(equation.solve, growth=Discounting(), steps=horizon)], 1e-4)
    if not by_tables(equation, horizon):
        return equation.solve(x, Discounting(), horizon)

    if x[-1] >= (largest := _largest(loss, discount, int(horizon))):
        value, error = np.zeros((2, len(x)))
        if (inside := x < largest).any():
            value[inside], error[inside], _ = ruin_in_periods(equation, x[inside], horizon)
        return value, error, "recursion on the log tail"

    def tabulate() -> tuple[ProductTails, Function]:
        tails = ProductTails(equation.joint, int(horizon), x[-1], ACCURACY * (4 if len(loss.atoms[0]) else 1))
        return tails, tails.maximum(int(horizon))

    tails, maximum = equation.kept(horizon, x[-1], tabulate)
    # On an atom of the maximum, the level itself is not a ruin.
    value = maximum(x + tails.jumps * TIE * (x / 30 + loss.typical_size))
    relative = horizon * 3 * tails.accuracy + tails.error + 10 * TIE * tails.jumps
    return value, relative * value + horizon * 10 * tails.least, "recursion on the log tail"
