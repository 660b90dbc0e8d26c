"""One period: the law of its peak loss, which may ruin, and of its net loss, which moves the capital."""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.joint import Joint
from ruinlib.distributions.mixture import Mixture
from ruinlib.errors import Array
from ruinlib.immutable import Immutable
from ruinlib.numerics.collocation import Mesh
from ruinlib.numerics.quadrature import Function

# Row numbers, net losses and weights: a quadrature rule for the periods that are survived.
Rule = tuple[np.ndarray, Array, Array]


class Period(Immutable):
    """A gross loss with the given `law`, which is also the peak. Its shares `up` and `down` are kept."""

    def __init__(self, *, law: Distribution, up: float = 1, down: float = 1) -> None:
        self.law, self.up, self.down = law, up, down

    floor = 0.0  # below this capital ruin is immediate

    @property
    def peak(self) -> Distribution:
        """The law of the peak, or one with the same tail class and about the same size."""
        return self.law

    def ruin(self, capital: Array) -> Array:
        return np.where(capital < self.floor, 1, self.peak.tabled.sf(capital))

    def net(self, gross: Array) -> Array:
        return gross * np.where(gross > 0, self.up, self.down)

    @cached_property
    def net_loss(self) -> Distribution:
        if self.up == self.down:
            return self.law * self.up
        law = self.law.tabled
        if (rising := float(law.sf(0))) in (0, 1):
            return self.law * (self.up if rising else self.down)
        parts = [law.between(low=0) * self.up, law.between(high=0) * self.down]
        return Mixture(parts, weights=[rising, 1 - rising])

    @cached_property
    def drift(self) -> float:
        """The mean net loss."""
        if self.up == self.down:
            return self.up * self.law.mean()
        # The gains are found directly, since the mean may be infinite.
        gains = (-self.law.tabled).stop_loss(0)
        return (self.up * self.law.stop_loss(0) if self.up else 0) - self.down * gains

    @cached_property
    def sketch(self) -> tuple[Array, Array]:
        """Net losses and the logs of their masses, which give a moment to a few digits."""
        points, log_masses = self.law.measure.sketch()
        return self.net(points), log_masses - special.logsumexp(log_masses)

    @cached_property
    def spread(self) -> float:
        """The size of a usual net loss or gain."""
        losses, log_masses = self.sketch
        order = np.argsort(abs(losses))
        usual = abs(losses)[order[np.searchsorted(np.cumsum(np.exp(log_masses[order])), 0.9)]]
        return float(usual) or self.law.typical_size

    def outcomes(self) -> tuple[Array, Array, Array] | None:
        """The peaks, the net losses and their probabilities, if there are finitely many."""
        points, masses = self.law.atoms
        return None if self.law.measure.pieces else (points, self.net(points), masses)

    def _highest(self, capital: Array) -> Array:
        """The largest gross loss that can be survived."""
        return capital

    def on_mesh(self, mesh: Mesh, sharp: "Period") -> tuple[Array, Iterable[Rule]]:
        """Ruin and the rules at the nodes, where this period is a blurred stand-in for a `sharp` one."""
        ruin = mesh.projected(lambda capital: sharp.ruin(capital)[:, None], sharp.peak.breaks)
        # The difference is in losses that are as large as the capital.
        equal = (
            np.arange(mesh.count),
            self.net(mesh.nodes[:, None]) * (1 - 1e-12),
            self.ruin(mesh.nodes)[:, None] - ruin,
        )
        return ruin[:, 0], itertools.chain(self.rules(mesh.nodes, mesh.edges), [equal])

    def ripple(self, mesh: Mesh, later: Function, capital: Array) -> Array:
        """What T has beyond its polynomials, from the steps in the tail of a peak that is also the loss."""
        smooth = mesh.interpolant(mesh.projected(lambda at: self.ruin(at)[:, None], self.peak.breaks))
        return (self.ruin(capital) - smooth(capital)) * (1 - later(capital - self.net(capital)))

    def rules(self, capital: Array, edges: Array) -> Iterator[Rule]:
        """Rules over the periods that each capital survives, cut where the capital would pass an edge."""
        least = np.minimum(1e-14 * self.ruin(capital), 1e-20)
        # Gains that leave the mesh far behind are all alike.
        deepest = -4 * (abs(edges).max() + abs(capital).max()) / self.down
        yield (
            np.arange(len(capital)),
            np.full((len(capital), 1), 2 * deepest * self.down),
            np.full((len(capital), 1), self.law.cdf(deepest)),
        )
        for low, high, share in (deepest, 0, self.down), (0, math.inf, self.up):
            cuts = (capital[:, None] - edges) / share if share else np.zeros((len(capital), 0))
            limits = np.c_[np.full_like(capital, low), np.clip(self._highest(capital), low, high)]
            floor = least if share > 0 and low == 0 else np.full_like(least, 1e-20)
            for rows, gross, weights in self.law.measure.rules(cuts, limits, floor, signed=True):
                yield rows, gross * share, weights


class PeakPeriod(Period):
    """A net loss, and a peak with a law of its own. The joint law is of the peak and minus the net loss."""

    def __init__(self, *, joint: Joint) -> None:
        super().__init__(law=-joint.second)
        self.joint = joint

    @property
    def floor(self) -> float:  # type: ignore[override]
        return self.peak.support()[0]

    @property
    def peak(self) -> Distribution:
        return self.joint.first

    def outcomes(self) -> tuple[Array, Array, Array] | None:
        if self.joint.first.measure.pieces or self.joint.second.measure.pieces:
            return None
        peaks, steps, masses = self.joint.pairs()
        return peaks, -steps, masses

    def _highest(self, capital: Array) -> Array:
        return np.full_like(capital, math.inf)

    def on_mesh(self, mesh: Mesh, sharp: Period) -> tuple[Array, Iterable[Rule]]:
        assert isinstance(sharp, PeakPeriod)
        tails = mesh.projected(lambda at: np.c_[sharp.ruin(at), sharp.joint.tails(at)], sharp.peak.breaks)
        return tails[:, 0], self._surviving(tails[:, 1:], mesh.nodes, mesh.edges)

    def ripple(self, mesh: Mesh, later: Function, capital: Array) -> Array:
        """A step of its own averages it out."""
        return np.zeros_like(capital)

    def rules(self, capital: Array, edges: Array) -> Iterator[Rule]:
        return self._surviving(self.joint.tails(capital), capital, edges)

    def _surviving(self, tails: Array, capital: Array, edges: Array) -> Iterator[Rule]:
        for rows, loss, weights in super().rules(capital, edges):
            yield rows, loss, weights * (1 - (tails[rows, None] * self.joint.shares(-loss)).sum(axis=-1))
