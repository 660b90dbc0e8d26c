"""Tails of the sums and products that the discrete-time model is made of."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ruinlib.distributions.joint import Joint
from ruinlib.errors import Array
from ruinlib.numerics.log_tail import ACCURACY, LEAST, LogTail
from ruinlib.numerics.quadrature import Function


class ProductTails:
    """For a loss X and a discount factor Y with the law `joint`, over `periods`, at levels up to `top`."""

    def __init__(self, joint: Joint, periods: int, top: float) -> None:
        self.joint, self.loss, self.discount = joint, joint.first, joint.second
        # One way to ruin: all factors large, and then one large loss. What is far less likely than that is dropped.
        chances = np.geomspace(0.5, 1e-100, 200)
        with np.errstate(over="ignore", divide="ignore"):
            logs = [
                k * np.log(chances) + self.loss.logsf(top / self.discount.isf(chances) ** k)
                for k in (1, periods)
            ]
        if joint.size > 1 and self.discount.support()[1] == np.inf:
            # Dependence may make that pair as rare as three extremes.
            logs = [log + np.log(chances) for log in logs]
        self.least = max(1e-14 * np.exp(np.nanmax(logs)), LEAST)
        self._largest_factor = float(self.discount.isf(self.least / 10))

    def table(self, f: Function) -> LogTail:
        return LogTail(f, self.loss._length, self.least, self.loss._breaks)

    def _tolerances(self) -> dict[str, Any]:
        return {"rtol": ACCURACY / 3, "atol": self.least}

    def discounted(self, tables: list[LogTail], shares: Callable[[Array], Array] | None = None) -> Function:
        """x -> the mean over Y of the tables at x / Y, each times its share."""

        def tail(x: Array) -> Array:
            def integrand(y: Array, rows: np.ndarray) -> Array:
                values = np.stack([table(x[rows] / np.maximum(y, 1e-300)) for table in tables], axis=-1)
                return (values * shares(y) if shares else values).sum(axis=-1)

            edges = max((table.edges for table in tables), key=lambda edges: edges[-1])
            with np.errstate(over="ignore"):
                cuts = np.minimum(x[:, None] / edges[:: len(edges) // 60 + 1], 1e300)
            limits = np.c_[x / edges[-1], np.full_like(x, self._largest_factor)]
            return self.discount._measure.integrate(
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

            cuts = e[:, None] - later.edges[:: len(later.edges) // 60 + 1]
            limits = np.c_[e - later.edges[-1] * (1 + 1e-9) - 1e-15 * e, e]
            return value + self.loss._measure.integrate(integrand, cuts, limits=limits, **self._tolerances())

        return tail

    def maximum(self, periods: int) -> Function:
        """The tail of V_n = (V_(n-1) + X)+ Y."""
        later = None
        for period in range(periods):
            tail = self.discounted(
                [self.table(self._with_loss(later, k)) for k in range(self.joint.size)], self.joint.shares
            )
            later = self.table(tail) if period < periods - 1 else None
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
