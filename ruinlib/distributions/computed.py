"""Laws that are costly to evaluate, and so answer large requests from a table."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.discrete import Atomic
from ruinlib.distributions.measure import Measure, Piece
from ruinlib.errors import Array, pass_on, roughly
from ruinlib.numerics.piecewise import bend_edges, fit
from ruinlib.numerics.quadrature import Function, filled

_DIRECT_UP_TO = 300
_VANISHING = 1e3  # times the least probability: below this a table gives 0
# How many widths from the centre a table's end is looked for, and where those trials are divided into calls.
_REACHES = np.r_[2.0 ** np.arange(12), 10.0 ** np.arange(4, 24, 2), 10.0 ** np.arange(30, 290, 10)]
_REACH_BATCHES = [6, 9, 12, 17, 24, 34]


def continuous_part(law: Distribution, kind: str) -> Function:
    """The "sf", "cdf" or "pdf" of what is left of a law without its atoms."""
    points, masses = law.atoms
    whole = getattr(law, kind)
    if kind == "pdf" or not len(points):
        return lambda x: np.where((value := whole(x)) < np.inf, value, 0)
    if isinstance(law, Tabled):
        return lambda x: law.law.table(kind)(np.clip(x, *law.support()))
    steps = getattr(Atomic(points=points, weights=masses), kind)
    return lambda x: np.maximum(whole(x) - masses.sum() * steps(x), 0)


class Computed(Distribution):
    """Known atoms, and a continuous part that `_compute` evaluates."""

    _accuracy = 1e-10
    _least = 1e-285  # tables end at this probability
    _most_splits = 3000

    def _compute(self, kind: str, x: Array) -> Array:
        """The "sf", "cdf" or "pdf" of the continuous part alone."""
        raise NotImplementedError

    @property
    def all_atoms(self) -> bool:
        return False

    @property
    def _bulk(self) -> tuple[float, float]:
        """Roughly where the continuous part lies, and how wide it is."""
        raise NotImplementedError

    @cached_property
    def _atomic(self) -> Atomic | None:
        return Atomic(points=self.atoms[0], weights=self.atoms[1]) if len(self.atoms[0]) else None

    def evaluate(self, kind: str, x: Array, tabled: bool = False) -> Array:
        if not x.size:
            return np.zeros_like(x)
        continuous = self.table(kind)(x) if tabled or x.size > _DIRECT_UP_TO else self._compute(kind, x)
        if kind == "pdf":
            return np.maximum(continuous, 0)
        atoms = self.atoms[1].sum() * getattr(self._atomic, kind)(x) if self._atomic else 0
        return np.clip(continuous + atoms, 0, 1)

    def _sf(self, x: Array) -> Array:
        return self.evaluate("sf", x)

    def _cdf(self, x: Array) -> Array:
        return self.evaluate("cdf", x)

    def _logpdf(self, x: Array) -> Array:
        return np.log(self.evaluate("pdf", x))

    @cached_property
    def _tabled(self) -> "Tabled":
        return Tabled(law=self)

    def _inverse(self, below: Array, above: Array) -> Array:
        return self._tabled.quantile(below, above)

    def _stop_loss(self, x: Array) -> Array:
        return self._tabled.stop_loss(x)

    @cached_property
    def _measure(self) -> Measure:
        if self.all_atoms:
            return Measure(*self.atoms)
        marks = filled(self._from_axis(self._axis_edges))
        # A density may be so steep at its lower end that the tables' margin holds some probability.
        left_out = float(self._compute("cdf", marks[:1])[0]) if self.support()[0] > -math.inf else 0
        slivers = (((self.support()[0] + marks[0]) / 2, left_out),) if left_out > 1e-25 else ()
        piece = Piece(self._tabled.logpdf, marks, slivers=slivers, least=_VANISHING * self._least)
        return Measure(*self.atoms, (piece,))

    # Tables hold logarithms, along an axis on which power laws are straight at both ends.

    def _to_axis(self, x: Array) -> Array:
        low, high = self.support()
        centre, width = self._bulk
        with np.errstate(divide="ignore"):
            if low > -math.inf:
                return np.log((x - low) / width)
            return -np.log((high - x) / width) if high < math.inf else np.arcsinh((x - centre) / width)

    def _from_axis(self, t: Array) -> Array:
        low, high = self.support()
        centre, width = self._bulk
        if low > -math.inf:
            return low + width * np.exp(t)
        return high - width * np.exp(-t) if high < math.inf else centre + width * np.sinh(t)

    @cached_property
    @roughly()
    def _axis_edges(self) -> Array:
        low, high = self.support()
        centre, width = self._bulk
        inset = [1e-9 * abs(end) + 1e-30 * width if math.isfinite(end) else 0 for end in (low, high)]
        first, last = max(low + inset[0], -1e280), min(high - inset[1], 1e280)
        marks = [np.clip(centre, first, last)]
        for sign, kind in (-1, "cdf"), (1, "sf"):
            with np.errstate(over="ignore"):
                points = np.clip(centre + sign * np.minimum(width * _REACHES, 1e281), first, last)
            for batch in np.array_split(points, _REACH_BATCHES):
                ended = (batch == first) | (batch == last)
                if not ended.all():
                    ended[~ended] = self._compute(kind, batch[~ended]) < self._least
                marks += [*batch[: np.argmax(ended) + 1 if ended.any() else None]]
                if ended.any():
                    break
        breaks = self._breaks if len(self._breaks) < 200 else np.zeros(0)
        return np.unique(self._to_axis(np.clip(np.r_[marks, breaks], min(marks), max(marks))))

    @roughly()
    def _bends(self, exact: Function) -> Array:
        """Edges on the axis, around where a function falls below the least probability for good."""
        edges, found = self._axis_edges, [np.zeros(0)]
        alive = np.flatnonzero(exact(edges) > self._least)
        for live, dead in [(alive[0], alive[0] - 1), (alive[-1], alive[-1] + 1)] if len(alive) else []:
            if 0 <= dead < len(edges):
                found.append(
                    bend_edges(lambda t: exact(t) / self._least, edges[live], edges[dead], self._accuracy)
                )
        return np.concatenate(found)

    def _table_edges(self, kind: str) -> Array:
        """The values between which a table is smooth."""
        self.table(kind)
        return self._from_axis(vars(self)["_tables"][kind, "edges"])

    def table(self, kind: str) -> Function:
        if self.all_atoms:
            return np.zeros_like
        tables = vars(self).setdefault("_tables", {})
        if kind not in tables:

            def exact(t: Array) -> Array:
                x = self._from_axis(t.ravel())
                # Where the cdf is large, the tail's table already has it.
                value = 1 - self.atoms[1].sum() - self.table("sf")(x) if kind == "cdf" else np.zeros_like(x)
                direct = value < 0.5
                if direct.any():
                    value[direct] = self._compute(kind, x[direct])
                return np.maximum(value, 0).reshape(t.shape)

            # Whoever asks first may need no digits, so what went wrong is kept for the next.
            with roughly() as tables[kind, "doubts"]:
                table = fit(
                    lambda t: np.log(exact(t) + self._least),
                    np.union1d(self._axis_edges, self._bends(exact)),
                    rtol=0,
                    atol=self._accuracy,
                    floor=1e-9,
                    most_splits=self._most_splits,
                )
            # Among spikes that it could not resolve, a series overshoots by many powers of ten.
            table.coefficients[abs(table.coefficients[:, -2:]).sum(axis=1) > 0.5, 1:] = 0
            tables[kind], tables[kind, "edges"] = table.economised(1e-12), table.edges
        pass_on(tables[kind, "doubts"])

        def lookup(x: Array) -> Array:
            table, t = tables[kind], self._to_axis(x)
            value = np.exp(table(t))
            vanishes = ((t < table.edges[0]) & (kind != "sf")) | ((t > table.edges[-1]) & (kind != "cdf"))
            return np.where(vanishes | (value < _VANISHING * self._least), 0, value)

        return lookup


class Rough(Computed):
    """For callers that integrate over the law to four digits. Its tables stop short of a crowd of faint kinks."""

    _accuracy, _most_splits = 1e-5, 150

    @cached_property
    def _measure(self) -> Measure:
        measure = super()._measure
        if not measure.pieces:
            return measure
        marks = np.union1d(measure.pieces[0].landmarks, self._table_edges("pdf"))
        marks = marks[np.diff(marks, prepend=-np.inf) > 1e-12 * abs(marks)]
        return replace(measure, pieces=(replace(measure.pieces[0], landmarks=marks, rtol=1e-3),))


class Tabled(Distribution):
    """A computed law that always answers from its tables, and so is smooth to the last digit."""

    def __init__(self, *, law: Computed) -> None:
        self.law = law

    def support(self) -> tuple[float, float]:
        return self.law.support()

    tail = property(lambda self: self.law.tail)
    atoms = property(lambda self: self.law.atoms)
    _breaks = property(lambda self: self.law.breaks)
    _measure = property(lambda self: self.law.measure)
    _left_tail = property(lambda self: self.law.left_tail)
    _moment = property(lambda self: self.law.moment)
    _mgf = property(lambda self: self.law.mgf)
    _sample = property(lambda self: self.law.draw)

    def _sf(self, x: Array) -> Array:
        return self.law.evaluate("sf", x, tabled=True)

    def _cdf(self, x: Array) -> Array:
        return self.law.evaluate("cdf", x, tabled=True)

    def _logpdf(self, x: Array) -> Array:
        return np.log(self.law.evaluate("pdf", x, tabled=True))
