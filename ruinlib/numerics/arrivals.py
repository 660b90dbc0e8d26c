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
_WEAK = 3.0  # about so many arrivals in a panel are followed one by one
_RANGE = 1e40  # a column's unit changes when its values leave this range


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
        # A ring of the latest values times their factors, as far back as a wait reaches. Each column has its own unit.
        ahead = count - np.flip(self.weights.any(axis=0), axis=1).argmax(axis=1) - np.arange(count)
        kept = size * math.ceil((ahead * self.weights.any(axis=(0, 2))).max(initial=1) / size)
        forcing = self.none if added is None else np.einsum("kij,kj->i", self.weights, added)
        for done in range(0, count, size):
            rows = slice(count - done - size, count - done)
            own, weights = np.ascontiguousarray(factors(rows)), self.weights[:, rows]
            if not done:
                ring = np.zeros((len(own), kept, own.shape[2]), own.dtype)
                values, log_unit = np.zeros_like(own[0]), np.zeros(own.shape[2])
            held = min(done, kept)
            # The time that each slot holds. Blocks enter the ring in falling order, and rise within themselves.
            later = rows.stop + (np.arange(held) + done - size - 2 * (np.arange(held) // size * size)) % kept
            known = _product(weights[..., later], ring[:, :held])
            known += forcing[rows, None] * np.exp(-np.maximum(log_unit, -700))
            coupling = weights[..., rows].copy()
            if self.joined.any() and done:
                known[-1], coupling[:, -1] = self.joined @ values, 0
            values = _solved(coupling, own, known)
            sizes = abs(values.view(float)).max(axis=0).reshape(len(log_unit), -1).max(axis=1)
            if len(far := np.flatnonzero((sizes > _RANGE) | ((sizes < 1 / _RANGE) & (sizes > 1e-290)))):
                # A column that has vanished must not blow up what it held before.
                scales = np.maximum(sizes[far], abs(ring[..., far]).max(axis=(0, 1)) / _RANGE**4)
                values[:, far], ring[..., far] = values[:, far] / scales, ring[..., far] / scales
                log_unit[far] += np.log(scales)
            np.multiply(own, values, out=ring[:, done % kept :][:, :size])
        return np.log((self.start @ values).astype(complex) + 1e-300) + log_unit

    def alone(self) -> Array:
        """By kind and time: the weight of a factor in the histories with just one arrival, which is the slope of H at 0."""
        shape = len(self.weights), len(self.times), len(self.weights) * len(self.times)
        nudges = 1e-20j * np.eye(shape[2]).reshape(shape)
        return np.exp(self.mean(lambda rows: nudges[:, rows])).imag.reshape(shape[:2]) * 1e20


def _product(weights: Array, values: np.ndarray) -> np.ndarray:
    """The sum over the kinds of real weights times complex values, as a real product."""
    return (weights @ values.view(float)).sum(axis=0).view(values.dtype)


def _solved(coupling: Array, factors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Solve values = known + coupling (factors values) in each column: by iteration, if that is quick."""
    strength = abs(coupling).sum(axis=(0, 2)).max() * abs(factors).max()
    values = known
    # Each arrival is later than the last, so the terms fall like those of an exponential series.
    for _ in range(5 if strength < _WEAK else 0):
        for _ in range(4):
            before, values = values, known + _product(coupling, factors * values)
        if (abs(values - before).max(axis=0) <= 1e-13 * abs(values).max(axis=0)).all():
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
    return values.T.copy()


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
