"""The mean of a product over the arrivals of a renewal process, with a factor that depends on the time of each.

From an arrival at time t, that mean solves H(t) = P(no more) + E[m(t + W) H(t + W); t + W <= horizon]. It is found
backward, panel by panel, for many columns of factors at once.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import iadd

import numpy as np

from ruinlib.errors import Array
from ruinlib.numerics.collocation import ORDER, Mesh
from ruinlib.numerics.quadrature import Function

Rules = Callable[[Array, Array, Array], Iterator[tuple[np.ndarray, Array, Array]]]

_CACHED = 128  # so many systems at a time stay in the processor's cache


@dataclass(frozen=True)
class Arrivals:
    """Blocks of `times`, with the weights on all times of the next arrival from each, and the chance of `none`.

    The first axis of `weights` runs over the kinds of wait, each of which has a factor of its own. Where `joined`
    is not 0, it gives the last value of a block from the next block, in place of the equation.
    """

    times: Array
    weights: Array
    none: Array
    block: int
    start: Array
    joined: Array

    def mean(self, factors: Callable[[slice], np.ndarray], added: Array | None = None) -> np.ndarray:
        """The log of H(0) for each column. ``factors(rows)`` gives them by kind, time and column.

        With `added`, an arrival also adds that much, and no arrival adds nothing.
        """
        count, size = len(self.times), self.block
        history: list[tuple[slice, np.ndarray, Array]] = []
        values, log_unit = np.zeros((size, 1)), np.zeros(1)
        forcing = self.none if added is None else np.einsum("kij,kj->i", self.weights, added)
        for first in range(count - size, -1, -size):
            rows = slice(first, first + size)
            own, weights = factors(rows), self.weights[:, rows]
            known = forcing[rows, None] * np.exp(-np.maximum(log_unit, -700)) + 0 * own[0]
            history = [past for past in history if self.weights[:, : first + size, past[0]].any()]
            for later, products, their_unit in history:
                known += _product(weights[..., later], products) * np.exp(
                    np.minimum(their_unit - log_unit, 500)
                )
            coupling = weights[..., rows].copy()
            if self.joined.any() and first + size < count:
                known[-1], coupling[:, -1] = self.joined @ values, 0
            values = _solved(coupling, own, known)
            sizes = abs(values).max(axis=0) + 1e-30
            values, log_unit = values / sizes, log_unit + np.log(sizes)
            history.append((rows, own * values, log_unit))
        return np.log((self.start @ values).astype(complex) + 1e-300) + log_unit

    def alone(self) -> Array:
        """By kind and time: the weight of a factor in the histories with just one arrival, which is the slope of H at 0."""
        shape = len(self.weights), len(self.times), len(self.weights) * len(self.times)
        nudges = 1e-20j * np.eye(shape[2]).reshape(shape)
        return np.exp(self.mean(lambda rows: nudges[:, rows])).imag.reshape(shape[:2]) * 1e20


def _product(weights: Array, values: np.ndarray) -> np.ndarray:
    """The sum over the kinds of real weights times complex values, as a real product."""
    return (weights @ np.ascontiguousarray(values).view(float)).sum(axis=0).view(values.dtype)


def _solved(coupling: Array, factors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Solve values = known + coupling (factors values) in each column: by iteration, if that is quick."""
    strength = abs(coupling).sum(axis=(0, 2)).max() * abs(factors).max()
    if strength < 0.4:
        values = known
        for _ in range(math.ceil(-25 / math.log(strength + 1e-12))):
            values = known + _product(coupling, factors * values)
        return values
    values, size = np.empty(known.shape[::-1], np.result_type(known, factors)), len(known)
    for first in range(0, len(values), _CACHED):
        columns = factors[..., first : first + _CACHED].transpose(0, 2, 1).copy()
        systems = reduce(
            iadd, (-own * column[:, None] for own, column in zip(coupling, columns, strict=True))
        )
        systems.reshape(len(systems), -1)[:, :: size + 1] += 1
        values[first : first + _CACHED] = np.linalg.solve(systems, known.T[first : first + _CACHED, :, None])[
            ..., 0
        ]
    return values.T


def on_panels(edges: Array, rules: Rules, shares: Function, tail: Function) -> Arrivals:
    """For waits with the quadrature `rules` and the `tail`, whose kinds have these `shares`."""
    mesh, horizon = Mesh(edges, np.zeros(0), np.zeros_like), edges[-1]
    left, kinds = horizon - mesh.nodes, shares(np.ones(1)).shape[-1]
    operator, masses = mesh.operator(kinds), np.zeros((mesh.count, kinds))
    for rows, waits, weights in rules(
        edges - mesh.nodes[:, None], np.c_[left - math.inf, left], np.full_like(left, 1e-40)
    ):
        masses += mesh.add_changes(operator, rows, waits, weights[..., None] * shares(waits), np.zeros_like).T
    # Over many arrivals, what a rule misses of the mass would add up.
    masses *= ((1 - tail(left)) / (masses.sum(axis=1) + 1e-300))[:, None] ** (tail(left) < 0.5)[:, None]
    operator[:, range(mesh.count), range(mesh.count)] += masses.T
    return Arrivals(
        mesh.nodes, operator[..., :-1], tail(left), ORDER, mesh.reading(0, -1), mesh.reading(0, -1)
    )


def on_lattice(span: float, horizon: float, steps: np.ndarray, masses: Array) -> Arrivals:
    """For waits that are whole `steps` of the span, with `masses` by step and kind."""
    count = ORDER * (int(horizon / span + 1e-9) // ORDER + 1)
    k = np.arange(count)
    in_time = k[:, None] + steps <= horizon / span + 1e-9
    weights, (rows, which) = np.zeros((masses.shape[1], count, count)), np.nonzero(in_time)
    weights[:, rows, rows + steps[which]] = masses[which].T
    return Arrivals(
        span * k, weights, ~in_time @ masses.sum(axis=1), ORDER, np.eye(ORDER)[0], np.zeros(ORDER)
    )
