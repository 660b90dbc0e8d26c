"""One step of a capital: a wait, over which it grows, and a claim. The law of the pair is cut into cells.

A run of ordinary steps can be drawn at once, as a stride. What is ordinary depends on the length of the
stride: a cell is, once the stride would hold about one step as extreme.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.dependence import join
from ruinlib.distributions.joint import Joint
from ruinlib.errors import Array
from ruinlib.immutable import Immutable, replaced
from ruinlib.numerics.lattice import common_span
from ruinlib.numerics.quadrature import Function
from ruinlib.processes.earnings import Earnings, Interest

_BIG_A_STRIDE = 0.25  # the mean number of steps in a stride's length that are too extreme for it
_LEAST_LOW_RANK = 1e-13  # ranks are tail probabilities, so floats cannot tell lower ones from 1
_WAIT_RANKS = np.array([0.99, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15, 0.05])
_MOST_LATTICE_CELLS, _MOST_LISTED = 10_000, 32
_FREQUENCIES = np.linspace(2, 60, 128)  # over the standard deviation of a step
_MOST_TO_BLUR = 200
_HUGE = 1e90  # its cube is still a float


def cell_edges(step: float, growth: float, depth: float) -> Array:
    """Tail probabilities from 1 down to 0: even in the bulk, then falling geometrically to exp(-depth)."""
    logs = [1.0]
    while logs[-1] < depth:
        logs.append(min(logs[-1] + max(step, growth * logs[-1]), 700))
    return np.r_[1, 0.999, 0.99, 0.96, np.linspace(0.9, 0.45, round(1.6 / step)), np.exp(-np.array(logs)), 0]


class Motion(Immutable):
    """The law `joint` of a claim and its wait, and what the two do to a capital.

    A claim above the capital ruins it. If it is borne, the share `up` of it is kept, or `down` of a
    negative one. With `claim_first` it must be borne before the wait's earnings come in. No capital below
    `floor` survives the next claim. If the wait is not `timed`, it only drives the earnings, and the horizon counts steps.
    """

    def __init__(
        self,
        *,
        joint: Joint,
        earnings: Earnings,
        up: float = 1,
        down: float = 1,
        claim_first: bool = False,
        floor: float = 0,
        timed: bool = True,
    ) -> None:
        self.joint, self.earnings, self.up, self.down = joint, earnings, up, down
        self.claim_first, self.floor, self.timed = claim_first, floor, timed

    @property
    def overshoot(self) -> float:
        """By how much the loss within a step may exceed its claim."""
        return 0.0

    @property
    def doom(self) -> float:
        """The capital below which a path is ruined at once. One that must first bear a claim waits for that."""
        return -math.inf if self.claim_first else self.floor

    def kept(self, claim: Array) -> Array:
        return claim * (self.up if self.up == self.down else np.where(claim > 0, self.up, self.down))

    def deadline(self, horizon: float) -> float:
        """A claim that comes at the horizon, but for rounding, is in time."""
        return horizon * (1 + 1e-12)

    def step(
        self,
        capital: Array,
        clock: Array,
        claim: Array,
        wait: Array,
        horizon: float,
        rng: np.random.Generator,
    ) -> tuple[Array, Array, np.ndarray]:
        """The capital and the clock after a step, or at the horizon, and whether the claim was ruinous."""
        later = clock + (wait if self.timed else 1)
        in_time = later <= self.deadline(horizon)
        factor, annuity = self.earnings.annuity(
            np.minimum(wait, horizon - clock) if self.timed else wait, rng
        )
        grown = np.clip(capital, -1e170, 1e170) * factor + self.earnings.premium * annuity
        struck = in_time & (claim > (capital if self.claim_first else grown))
        return np.where(in_time, grown - self.kept(claim), grown if self.timed else capital), later, struck

    @property
    def growth(self) -> float:
        """The rate at which the mean of a capital grows."""
        mean, variance = self.earnings.log_growth
        return mean + variance / 2

    def income(self, capital: Array) -> Array:
        """The mean earnings per unit of time."""
        return self.earnings.premium + self.growth * capital

    def with_premium(self, premium: float) -> "Motion":
        return replaced(self, earnings=replaced(self.earnings, premium=premium))


class Cells:
    """A law cut at the values `cuts`, with a quadrature rule on each cell. No atom is split."""

    def __init__(self, law: Distribution, cuts: Array, components: Function) -> None:
        low, middle, high = law.quick_isf(np.array([0.9, 0.5, 0.1]))
        self.middle = float(middle)
        reach = (high - low or law.typical_size) * 4.0 ** np.arange(0.5, 70)
        below, above = middle - reach, middle + reach
        outer = np.r_[below[law.cdf(below) > _LEAST_LOW_RANK], above[law.sf(above) > _LEAST_LOW_RANK]]
        cuts = np.unique(np.clip(np.r_[cuts, outer, 0], -_HUGE, _HUGE))
        ranks = np.minimum.accumulate(law.sf(cuts))
        useful = (np.diff(ranks, prepend=1) < -1e-14 * ranks) & (ranks > 1e-300)
        cuts, self.edges = cuts[useful], np.r_[1, ranks[useful], 0]
        self.masses = -np.diff(self.edges)
        self.tops = np.append(cuts, min(law.support()[1], _HUGE))
        self.bottoms = np.r_[max(law.support()[0], -_HUGE), cuts]

        values, weights = law.measure.rule(cuts)
        # A cell that is too light for the rule still needs a node.
        self.values = np.r_[values, np.r_[cuts, self.bottoms[-1]]].clip(-_HUGE, _HUGE)
        self.cell = np.r_[np.searchsorted(cuts, values), np.arange(len(self.masses))]
        weights = np.r_[weights, np.full(len(self.masses), 1e-315)]
        self.shares = weights / np.bincount(self.cell, weights)[self.cell]
        self.components = components(self.values)

        # The shortest stride for which each cell is ordinary.
        beyond = np.minimum(
            self.edges[:-1], np.where(self.tops < middle - reach[0] / 2, 1 - self.edges[1:], 1)
        )
        self.ordinary_from = _BIG_A_STRIDE / beyond

    def means(self, values: Array) -> Array:
        """The mean on each cell of values at the nodes."""
        return np.bincount(self.cell, self.shares * values)

    def by_component(self) -> Array:
        return self.masses[:, None] * np.transpose([self.means(part) for part in self.components.T])


@dataclass(frozen=True)
class Lattice:
    """Values that are `first` plus multiples of `span`. A span of 0 stands for no lattice."""

    first: float = 0
    span: float = 0

    @classmethod
    def of(cls, law: Distribution, image: Function) -> "Lattice":
        if law.measure.pieces:
            return cls()
        points = image(law.atoms[0])
        return cls(points[0], common_span(points - points[0], _MOST_LATTICE_CELLS) or 0)

    def nearest(self, sums: Array, count: Array) -> Array:
        """The nearest values that sums of `count` terms can have."""
        start = count * self.first
        return start + self.span * np.round((sums - start) / self.span) if self.span else sums


@dataclass(frozen=True)
class Stride:
    """For each class of capital, the tilted law of an ordinary step.

    The cumulants, along the first axis, are the first three of the wait, and of the kept claim less `slope`
    times the wait. If the steps are listed, `chances` are those of the values of the claim and of the wait.
    A sum of fewer steps than `shortest` still comes in clusters.
    """

    log_mass: Array
    slope: Array
    waits: Array
    claims: Array
    chances: list[Array]
    shortest: Array


class Steps:
    """The cells of the pair, flattened, from the most extreme to the most ordinary.

    Claims are cut finely down to the probability exp(-depth), and at the `marks`.
    """

    def __init__(self, motion: Motion, depth: float, marks: Array) -> None:
        self.motion, joint = motion, motion.joint
        cuts = np.r_[
            joint.first.quick_isf(
                cell_edges(0.3, 0.02 if 60 < depth < 680 and not len(marks) else 0.06, depth)[1:-1]
            ),
            marks,
        ]
        self.claims = Cells(joint.first, cuts, joint.weights)
        self.waits = Cells(joint.second, joint.second.quick_isf(_WAIT_RANKS), joint.shares)
        ordinary_from = np.maximum.outer(self.claims.ordinary_from, self.waits.ordinary_from)
        order = np.argsort(-ordinary_from.ravel(), kind="stable")
        self.row, self.column = np.unravel_index(order, ordinary_from.shape)
        self.ordinary_from = ordinary_from.ravel()[order]
        masses = self.claims.by_component() @ self.waits.by_component().T
        self.masses = np.maximum(masses.ravel()[order], 1e-320)
        self.claim = self.claims.means(self.claims.values)[self.row]
        self.kept = self.claims.means(motion.kept(self.claims.values))[self.row]
        self.wait = self.waits.means(self.waits.values)[self.column]
        self.time = self.wait if motion.timed else np.ones_like(self.wait)
        self.claim_lattice = Lattice.of(joint.first, motion.kept)
        self.wait_lattice = Lattice.of(joint.second, np.asarray)
        # Sums of a few values come in clusters, which no smooth law can stand for.
        laws = joint.first, joint.second
        few = all(not law.measure.pieces and len(law.atoms[0]) <= _MOST_LISTED for law in laws)
        self.listed = [law.atoms[0] for law in laws] if few and joint.size == 1 else []

    def big_count(self, length: Array) -> np.ndarray:
        """How many cells are too extreme for a stride of this length."""
        return np.searchsorted(-self.ordinary_from, -length)

    @cached_property
    def big_mass(self) -> Array:
        """The probability of the first 0, 1, ... cells."""
        return np.r_[0, np.cumsum(self.masses)]

    def stride(self, lengths: Array, on_claim: Array, on_wait: Array) -> Stride:
        """The ordinary steps of each length, reweighted by exp(on_claim * kept claim + on_wait * wait)."""
        log_mass, slope, shortest = np.zeros((3, len(lengths)))
        waits, claims = np.zeros((2, 3, len(lengths)))
        kept = self.motion.kept(self.claims.values)
        chances = [np.zeros((len(lengths), len(points))) for points in self.listed]
        for k in np.flatnonzero(lengths):
            one = _Tilted(self.claims, kept, lengths[k], on_claim[k])
            other = _Tilted(self.waits, self.waits.values, lengths[k], on_wait[k])
            for rows, tilted, points in zip(chances, (one, other), self.listed, strict=False):
                rows[k] = tilted.chances_of(points)
            table = one.moments @ other.moments.T
            log_mass[k] = math.log(table[0, 0]) + one.log_unit + other.log_unit
            if abs(log_mass[k]) < 1e-3:
                # A long stride multiplies this by its length, so the difference from 1 must keep its digits.
                gained = one.gain @ other.mass + (one.mass + one.gain) @ other.gain
                log_mass[k] = math.log1p(gained - self.big_mass[self.big_count(lengths[k])])
            table /= table[0, 0]
            # Under dependence the centres are not quite the means.
            central = _recentring(table[1, 0]) @ table @ _recentring(table[0, 1]).T
            waits[:, k] = other.centre + table[0, 1], *central[0, 2:]
            b = slope[k] = central[1, 1] / central[0, 2] if central[0, 2] > 0 else 0
            if not central[0, 2] and not self.listed:
                shortest[k] = one.terms_to_blur(on_claim[k], self.claim_lattice.span)
            claims[:, k] = (
                one.centre + table[1, 0] - b * waits[0, k],
                central[2, 0] - b * central[1, 1],
                central[3, 0] - b * (3 * central[2, 1] - b * (3 * central[1, 2] - b * central[0, 3])),
            )
        return Stride(log_mass, slope, waits, claims, chances, shortest)


class _Tilted:
    """Moments about their `centre` of the ordinary `values`, reweighted by exp(theta * value), by component."""

    def __init__(self, cells: Cells, values: Array, length: float, theta: float) -> None:
        inside = cells.ordinary_from[cells.cell] <= length
        values, components = values[inside], cells.components[inside]
        weights = (cells.shares * cells.masses[cells.cell])[inside]
        logs = theta * values + np.log(weights + 1e-320)
        self.log_unit = float(logs.max())
        tilted = np.exp(logs - self.log_unit)
        self._nodes, self._chances = cells.values[inside], tilted / tilted.sum()
        self.centre = float(tilted @ values / tilted.sum())
        gaps = np.where(abs(values - self.centre) > 1e-14 * abs(values), values - self.centre, 0)
        self._gaps = gaps
        self.moments = (np.vander(gaps, 4, increasing=True).T * tilted) @ components
        self.mass = weights @ components
        self.gain = (weights * np.expm1(np.minimum(theta * values, 300))) @ components

    def terms_to_blur(self, theta: float, span: float) -> float:
        """How many terms a sum needs, before its clusters change a mean of exp(theta * sum) by under 1e-3.

        Each term damps a ripple by the size of the characteristic function. Rounding to the lattice keeps its own.
        """
        frequencies = _FREQUENCIES / (math.sqrt(self._chances @ self._gaps**2) + 1e-100)
        frequencies = frequencies[(frequencies * span < math.pi) & (frequencies < 2e3 * abs(theta))]
        seen = self._chances > 1e-5
        damping = abs(np.exp(1j * np.outer(frequencies, self._gaps[seen])) @ self._chances[seen])
        terms = np.log(frequencies / (2e3 * abs(theta))) / np.log(damping.clip(0.1, 1 - 1e-9))
        # Below that size, a ripple may be one of the quadrature rule.
        return min(terms.max(initial=0, where=damping > 0.4), _MOST_TO_BLUR)

    def chances_of(self, atoms: Array) -> Array:
        nearest = abs(self._nodes[:, None] - atoms).argmin(axis=1)
        return np.bincount(nearest, self._chances, len(atoms)).clip(max=1)


def _recentring(mean: float) -> Array:
    """The matrix that takes the moments of the orders 0 to 3 to those about the mean."""
    return np.array([[math.comb(n, k) * (-mean) ** abs(n - k) for k in range(4)] for n in range(4)])


def steady(claims: Distribution, waits: Distribution, premium: float) -> Motion:
    """Claims after waits, against a premium and with no interest."""
    return Motion(joint=join(None, claims, waits), earnings=Interest(interest=0, premium=premium))
