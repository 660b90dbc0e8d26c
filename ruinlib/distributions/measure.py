"""A law taken apart into atoms and pieces of density, for integrating and for weighted sampling."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ruinlib.errors import Array
from ruinlib.numerics.lattice import common_span
from ruinlib.numerics.piecewise import fit
from ruinlib.numerics.quadrature import (
    Function,
    RowFunction,
    cells_of,
    gauss,
    gauss_nodes,
    integrate,
    lagrange,
    subdivide,
)
from ruinlib.numerics.sampling import Chooser, DensitySampler

_RULE_ORDER = 14
_FOOT_MASS, _FOOT_LENGTH = 2e-4, 1e-3  # as shares of a piece's mass, and of the way to its median


@dataclass(frozen=True)
class Piece:
    """The image under y -> scale * y + shift of a density between its first and last landmark.

    The density stays in its own coordinate, where floats can resolve a singularity at 0.
    """

    log_density: Function
    landmarks: Array
    log_weight: float = 0.0
    scale: float = 1.0
    shift: float = 0.0
    open_ended: bool = False
    slivers: tuple[tuple[float, float], ...] = ()  # place and mass, beside ends where the density is infinite
    rtol: float = 1e-7  # how closely `mesh` follows the density
    least: float = 0.0  # a density at which it may drop to 0
    # If the density is a blurred stand-in: the true atoms, their masses, and up to where they are known.
    spikes: Callable[[], tuple[Array, Array, float] | None] | None = None
    binned: Callable[[], tuple[Function, Array]] | None = (
        None  # for sampling: a tamer log density, and its breaks
    )

    def edges(self, cuts: Array, far: bool) -> Array:
        """The landmarks with each row of `cuts`. With `far`, go on to where the density has underflowed."""
        marks = self.landmarks
        if far and self.open_ended:
            marks = np.r_[marks, np.minimum(marks[-1] + (marks[-1] - marks[0]) * 2.0 ** np.arange(16), 1e300)]
        own = np.clip((cuts - self.shift) / self.scale, marks[0], marks[-1])
        return np.hstack([np.broadcast_to(marks, (len(cuts), len(marks))), own])

    def between(self, low: float, high: float) -> "Piece":
        start, stop = sorted([(low - self.shift) / self.scale, (high - self.shift) / self.scale])
        marks = np.unique(np.clip(self.landmarks, start, stop))
        if self.open_ended and marks[-1] < stop < math.inf:
            marks = np.append(marks, stop)
        slivers = tuple(sliver for sliver in self.slivers if start < sliver[0] <= stop)
        return replace(
            self, landmarks=marks, open_ended=self.open_ended and stop == math.inf, slivers=slivers
        )

    @cached_property
    def mesh(self) -> Array:
        """Edges between which a Gauss rule resolves the density."""
        if len(self.landmarks) < 2:
            return self.landmarks
        floor = 1e-10 * np.diff(self.landmarks).min()
        lift = self.least / self.rtol
        return fit(
            lambda y: np.exp(self.log_density(y)) + lift, self.landmarks, rtol=self.rtol, floor=floor
        ).edges

    def _weights(self, left: Array, right: Array) -> Array:
        y, weights = gauss(left, right, _RULE_ORDER)
        return weights * np.exp(self.log_density(y) + self.log_weight)

    @cached_property
    def _mesh_weights(self) -> Array:
        return self._weights(self.mesh[:-1], self.mesh[1:])

    @cached_property
    def _foot(self) -> tuple[int, Array]:
        """The number of tiny cells at the lower end, and the weights of one rule for them all."""
        mesh, below = self.mesh, np.cumsum(self._mesh_weights.sum(axis=1))
        reach = _FOOT_LENGTH * (mesh[np.searchsorted(below, below[-1] / 2)] - mesh[0])
        count = int(((below < _FOOT_MASS * below[-1]) & (mesh[1:] - mesh[0] < reach)).sum())
        if count < 2:
            return 1, self._mesh_weights[0]
        places = gauss(mesh[:count] - mesh[0], mesh[1 : count + 1] - mesh[0], _RULE_ORDER)[0].ravel()
        nodes = gauss(np.zeros(1), np.ones(1), _RULE_ORDER)[0][0]
        return count, self._mesh_weights[:count].ravel() @ lagrange(nodes, places / (mesh[count] - mesh[0]))

    def rules(
        self, cuts: Array, limits: Array, least: Array, signed: bool = False
    ) -> tuple[np.ndarray, Array, Array]:
        mesh, (foot, foot_weights) = self.mesh, self._foot if signed else (1, self._mesh_weights[0])
        own = np.minimum(self.own_limits(limits), mesh[-1])
        cuts = np.concatenate([(cuts - self.shift) / self.scale, own], axis=1).clip(own[:, :1], own[:, 1:])
        marks = mesh[(mesh > own.min(initial=np.inf)) & (mesh < own.max(initial=-np.inf))]
        # The foot is one cell for the rows that do not cut it.
        uncut = ~((cuts > mesh[0]) & (cuts < mesh[foot])).any(axis=1, keepdims=True)
        marks = np.where(uncut & (marks < mesh[foot]), mesh[0], marks).clip(own[:, :1], own[:, 1:])
        left, right, rows = cells_of(np.concatenate([marks, cuts], axis=1))
        cell = mesh.searchsorted(left, side="right") - 1
        cell[(left == mesh[0]) & (right == mesh[foot])] = -1
        table = np.vstack([self._mesh_weights, foot_weights])
        heavy = np.flatnonzero(table.sum(axis=1)[cell] > least[rows])
        left, right, rows, cell = left[heavy], right[heavy], rows[heavy], cell[heavy]
        weights = table[cell]
        partial = np.flatnonzero(((left != mesh[cell]) | (right != mesh[cell + 1])) & (cell >= 0))
        weights[partial] = self._weights(left[partial], right[partial])
        start, length = left * self.scale + self.shift, (right - left) * self.scale
        return rows, gauss_nodes(start, length, _RULE_ORDER), weights

    def own_limits(self, limits: Array) -> Array:
        return np.clip(
            np.sort((limits - self.shift) / self.scale),
            self.landmarks[0],
            np.inf if self.open_ended else self.landmarks[-1],
        )

    def integrate(
        self, f: RowFunction, cuts: Array, limits: Array, first_row: int, log: bool, **options: Any
    ) -> Array:
        def integrand(y: Array, rows: np.ndarray) -> Array:
            log_density = self.log_density(y) + self.log_weight
            with np.errstate(over="ignore", invalid="ignore"):
                value = f(self.scale * y + self.shift, rows + first_row)
                product = np.exp(log_density + value) if log else np.exp(log_density) * value
            return np.where(log_density > (-np.inf if log else -740), product, 0)

        own = self.own_limits(limits)
        return integrate(
            integrand, np.clip(self.edges(np.c_[cuts, limits], log), own[:, :1], own[:, 1:]), **options
        )

    def sampler(self, log_weight: Function, cuts: Array) -> DensitySampler:
        log_density, breaks = self.binned() if self.binned else (self.log_density, cuts[:0])
        edges = np.unique(self.edges(cuts[None], far=True))
        return DensitySampler(
            lambda y: log_density(y) + self.log_weight + log_weight(self.scale * y + self.shift),
            np.union1d(edges, breaks.clip(edges[0], edges[-1])),
        )


@dataclass(frozen=True)
class Measure:
    """Atoms at `points` with `masses`, and `pieces` of density."""

    points: Array
    masses: Array
    pieces: tuple[Piece, ...] = ()

    def span(self, most_cells: int = 10**4) -> float | None:
        """The spacing of a lattice that holds all the mass within so many cells of 0, if there is one."""
        return None if self.pieces else common_span(self.points, most_cells)

    @property
    def has_poles(self) -> bool:
        """Whether the density is infinite at an end."""
        return any(piece.slivers for piece in self.pieces)

    def continuous(self) -> "Measure":
        return Measure(self.points[:0], self.masses[:0], self.pieces)

    def sharpened(self) -> "Measure":
        """With the true atoms in place of any blurred stand-in for them."""
        if not any(piece.spikes for piece in self.pieces):
            return self
        total = Measure(self.points, self.masses)
        for piece in self.pieces:
            if not (piece.spikes and (spikes := piece.spikes())):
                total += Measure(self.points[:0], self.masses[:0], (piece,))
                continue
            (points, masses, end), marks = spikes, piece.landmarks
            inside, beyond = (points > marks[0]) & (points <= marks[-1]), np.unique(marks.clip(end))
            total += Measure(
                points[inside] * piece.scale + piece.shift,
                masses[inside] * math.exp(piece.log_weight),
                (replace(piece, landmarks=beyond),) * (len(beyond) > 1),
            )
        return total

    def __add__(self, other: "Measure") -> "Measure":
        points, masses = np.r_[self.points, other.points], np.r_[self.masses, other.masses]
        return Measure(points, masses, self.pieces + other.pieces)

    def times(self, weight: float) -> "Measure":
        pieces = tuple(replace(p, log_weight=p.log_weight + math.log(weight)) for p in self.pieces)
        return Measure(self.points, self.masses * weight, pieces)

    def mapped(self, scale: float, shift: float) -> "Measure":
        pieces = tuple(replace(p, scale=p.scale * scale, shift=p.shift * scale + shift) for p in self.pieces)
        return Measure(self.points * scale + shift, self.masses, pieces)

    def between(self, low: float, high: float) -> "Measure":
        """The restriction to (low, high]."""
        inside = (self.points > low) & (self.points <= high)
        pieces = (piece.between(low, high) for piece in self.pieces)
        return Measure(
            self.points[inside],
            self.masses[inside],
            tuple(p for p in pieces if len(p.landmarks) > 1 or p.slivers),
        )

    @cached_property
    def lumps(self) -> tuple[Array, Array]:
        """The atoms, and the slivers of density that are treated as atoms."""
        slivers = [
            (y * p.scale + p.shift, m * math.exp(p.log_weight)) for p in self.pieces for y, m in p.slivers
        ]
        points, masses = np.reshape(slivers, (-1, 2)).T
        return np.r_[self.points, points], np.r_[self.masses, masses]

    def landmarks(self) -> Array:
        """Points between which no piece of density hides."""
        return np.unique(np.concatenate([[], *(p.landmarks * p.scale + p.shift for p in self.pieces)]))

    def sketch(self) -> tuple[Array, Array]:
        """Points and log masses that give exponential moments to a few digits, to choose a tilt by."""
        points, log_masses = [self.lumps[0]], [np.log(self.lumps[1])]
        for piece in self.pieces:
            marks = piece.landmarks[np.linspace(0, len(piece.landmarks) - 1, 400).astype(int)]
            shares = np.r_[np.linspace(0, 1, 100), np.geomspace(1e-30, 1, 100), 1 - np.geomspace(1e-4, 1, 20)]
            edges = subdivide(np.union1d(marks, marks[0] + (marks[-1] - marks[0]) * shares), 2)
            y, weights = gauss(edges[:-1][np.diff(edges) > 0], edges[1:][np.diff(edges) > 0], 4)
            points.append(y.ravel() * piece.scale + piece.shift)
            log_masses.append((piece.log_density(y) + np.log(weights + 1e-320)).ravel() + piece.log_weight)
        return np.concatenate(points), np.concatenate(log_masses)

    def rules(
        self, cuts: Array, limits: Array, least: Array, signed: bool = False
    ) -> Iterator[tuple[np.ndarray, Array, Array]]:
        """Fixed rules on (low, high] for each row of `limits`: the row, nodes and weights of each cell.

        No cell straddles one of its row's `cuts`, and cells lighter than its `least` are left out. A caller
        who can take `signed` weights gets fewer cells.
        """
        points, masses = self.lumps
        for batch in np.array_split(np.arange(len(cuts)), len(cuts) * (len(points) + 1000) // 2**17 + 1):
            inside = (points > limits[batch, :1]) & (points <= limits[batch, 1:])
            rows, which = np.nonzero(inside & (masses > 1e-3 * least[batch, None]))
            yield batch[rows], points[which, None], masses[which, None]
            for piece in (piece for piece in self.pieces if len(piece.landmarks) > 1):
                rows, nodes, weights = piece.rules(cuts[batch], limits[batch], least[batch], signed)
                yield batch[rows], nodes, weights

    def rule(self, cuts: Array, low: float = -math.inf, high: float = math.inf) -> tuple[Array, Array]:
        """The nodes and weights of one such rule."""
        rules = list(self.rules(cuts[None], np.array([[low, high]]), np.zeros(1)))
        nodes, weights = (np.concatenate([rule[k].ravel() for rule in rules]) for k in (1, 2))
        return nodes, weights

    @cached_property
    def misfit(self) -> float:
        """How far the mass of a law is from 1, as it is if a table could not follow the spikes of its density."""
        return abs(float(self.rule(np.zeros(0))[1].sum()) - 1)

    def integrate(
        self, f: RowFunction, cuts: Array, log: bool = False, limits: Array | None = None, **options: Any
    ) -> Array:
        """The integral of ``f(y, row)``, or with `log` of its exponential, for each row of `cuts`.

        A row of `cuts` lists the points at which its integrand is not smooth or changes fast. A row of
        `limits` confines it to (low, high].
        """
        limits = np.tile([-math.inf, math.inf], (len(cuts), 1)) if limits is None else limits
        result = np.zeros(len(cuts))
        points, masses = self.lumps
        batch = max(2**20 // (len(points) + 40 * (cuts.shape[1] + 40)), 1)
        for start in range(0, len(cuts), batch):
            rows = np.arange(start, min(start + batch, len(cuts)))
            if len(points):
                values = f(np.tile(points, (len(rows), 1)), rows[:, None])
                with np.errstate(over="ignore"):
                    terms = np.exp(values + np.log(masses)) if log else values * masses
                within = (points > limits[rows, :1]) & (points <= limits[rows, 1:])
                result[rows] = np.where(within, terms, 0).sum(axis=1)
            for piece in self.pieces:
                result[rows] += piece.integrate(f, cuts[rows], limits[rows], start, log, **options)
        return result


class Sampler:
    """Draws from `measure` reweighted by exp(log_weight), whose total is exp(log_mass)."""

    def __init__(self, measure: Measure, log_weight: Function, cuts: Array | None = None) -> None:
        self.measure = measure
        with np.errstate(divide="ignore", invalid="ignore"):
            self.samplers = [
                p.sampler(log_weight, np.zeros(0) if cuts is None else cuts) for p in measure.pieces
            ]
            atoms = np.log(measure.lumps[1]) + log_weight(measure.lumps[0])
        log_masses = np.r_[[sampler.log_mass for sampler in self.samplers], atoms, -np.inf]
        self.log_mass = float(special.logsumexp(log_masses))
        if self.log_mass > -math.inf:
            self.choose = Chooser.of(log_masses[:-1])
            self.one_piece = len(self.samplers) > 0 and self.log_mass == log_masses[0]

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        pieces = self.measure.pieces
        if self.one_piece:
            return self.samplers[0](size, rng) * pieces[0].scale + pieces[0].shift
        part = self.choose(size, rng)
        x = np.r_[np.zeros(len(pieces)), self.measure.lumps[0]][part]
        for number, (piece, sampler) in enumerate(zip(pieces, self.samplers, strict=True)):
            if len(chosen := np.flatnonzero(part == number)):
                x[chosen] = sampler(len(chosen), rng) * piece.scale + piece.shift
        return x
