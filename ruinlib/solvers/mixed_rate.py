"""The mean of the classical ruin probability over a random claim rate.

The log of the probability is interpolated between a few rates on each panel, and the panel with the largest error is
split. In a large portfolio the probability leaps from 0 to 1 near the rate whose usual loss equals the capital. So
at rates that lose money, each capital is first moved by the difference in that loss, which leaves a slow change.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array
from ruinlib.numerics.quadrature import lagrange
from ruinlib.processes.counting import usual_spread
from ruinlib.processes.levy import CompoundPoisson
from ruinlib.solvers.ladder import LadderEquation

_NODES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_SCORES = np.r_[0, 2.0 ** np.arange(12), -(2.0 ** np.arange(12))]
_LOSING = 5.0  # spreads of usual loss, beyond which ruin from no capital is sure
_FEW_RATES, _MOST_SOLVES = 40, 400


@dataclass(frozen=True)
class _Panel:
    """The rates in (low, high]. Until it is `interpolated`, only the probabilities at its ends are known."""

    low: float
    high: float
    value: Array
    doubt: Array
    noise: Array
    interpolated: bool


class MixedEquation:
    def __init__(self, rate: Distribution, claims: Distribution, premium: float, horizon: float) -> None:
        self.rate, self.claims, self.premium, self.horizon = rate, claims, premium, horizon
        self._classical = cache(
            lambda rate: LadderEquation(CompoundPoisson(rate=rate, jumps=claims, drift=-premium))
        )
        self._size, self._spread, self._sure, self._losing = claims.mean(), 0.0, math.inf, math.inf
        if horizon == math.inf:
            self._sure = premium / self._size * (1 - 1e-12)
        else:
            self._spread = usual_spread(claims, rate.typical_size * horizon)
            self._size = claims.capped(3 * self._spread).mean()
            if self._spread < np.ptp(rate.ppf([0.16, 0.84])) * self._size * horizon:
                self._losing = (premium + _LOSING * self._spread / horizon) / self._size

    def solve(self, x: Array, rtol: float, atol: float = 1e-280) -> tuple[Array, Array]:
        """The probability at the ascending x, and its error."""
        rate = self.rate
        if not rate.measure.pieces and len(rate.atoms[0]) <= _FEW_RATES:
            found = rate.atoms[1] @ np.swapaxes([self._at(at, x, rtol, atol) for at in rate.atoms[0]], 0, 1)
            return found[0], found[1]
        # Ruin rises with the rate, so the lowest rates add less than their share.
        first = max(float(rate.between(low=0).ppf(rtol / 30)) * (1 - 1e-9), 1e-9 * rate.typical_size)
        top = min(rate.support()[1], self._sure)
        marks = np.r_[first, rate.isf([0.5, 1e-3]), self._losing, self.premium / self._size, top]
        edges = np.unique(marks[marks >= min(first, top)].clip(max=top))
        fixed = np.outer([1, 0], np.full_like(x, rate.sf(top)))
        fixed += self._at(edges[0], x, rtol, atol)[0] * (rate.cdf(edges[0]) - rate.cdf(0)) / 2
        panels = [
            self._bracket(low, high, x, rtol, atol) for low, high in zip(edges, edges[1:], strict=False)
        ]
        for _ in range(_MOST_SOLVES // len(_NODES)):
            value, doubts = (
                fixed[0] + sum(p.value for p in panels),
                np.reshape([p.doubt for p in panels], (-1, len(x))),
            )
            allowed = rtol / 2 * value + atol
            if (doubts.sum(axis=0) <= allowed).all():
                break
            worst = panels.pop(int(np.argmax((doubts / allowed).max(axis=1))))
            if (
                worst.interpolated
                or worst.high > 4 * max(worst.low, rate.typical_size)
                or self._remote(worst)
            ):
                middle = self._middle(worst)
                ends = (worst.low, middle), (middle, worst.high)
                panels += [self._bracket(*pair, x, rtol, allowed.min() / 10) for pair in ends]
            else:
                panels.append(self._interpolated(worst.low, worst.high, x, rtol, allowed.min() / 10))
        return fixed[0] + sum(p.value for p in panels), fixed[1] + sum(p.doubt + p.noise for p in panels)

    def _remote(self, panel: _Panel) -> bool:
        """Whether nearly all of the panel's probability lies in a small part of it."""
        return self._middle(panel) < (panel.low + panel.high) / 2

    def _middle(self, panel: _Panel) -> float:
        beyond = float(self.rate.sf(panel.low))
        far = float(self.rate.isf(min(beyond**2, 1e-5 * beyond) + 1e-300))
        half = min((panel.low + panel.high) / 2, 4 * max(panel.low, self.rate.typical_size))
        return far if panel.low < far < half else half

    def _at(self, rate: float, x: Array, rtol: float, atol: float) -> Array:
        """The classical probability and its error, at any levels."""
        found, solvent = np.array([np.ones(x.shape), np.zeros(x.shape)]), (x >= 0) & (rate < self._sure)
        if not rate:
            return 0 * found
        if solvent.any():
            levels, place = np.unique(x[solvent], return_inverse=True)
            found[:, solvent] = np.array(
                self._classical(rate).ruin(levels, self.horizon, rtol / 3, atol)[:2]
            )[:, place]
        return found.clip(0, 1)

    def _bracket(self, low: float, high: float, x: Array, rtol: float, atol: float) -> _Panel:
        mass = float(self.rate.sf(low) - self.rate.sf(high))
        # The upper end may be a rate too high to be worth solving for.
        least = self._at(low, x, rtol, atol) if mass > atol else np.zeros((2, len(x)))
        known = mass > atol and self.rate.sf(high) > 1e-7 * mass
        most = self._at(high, x, rtol, atol) if known else np.outer([1, 0], np.ones(len(x)))
        middle, noise = mass * (least + most) / 2
        return _Panel(low, high, middle, mass * abs(most[0] - least[0]) / 2, noise, False)

    def _interpolated(self, low: float, high: float, x: Array, rtol: float, atol: float) -> _Panel:
        nodes, cost = np.r_[low + (high - low) * _NODES[:-1], high], self._size * self.horizon
        moving, cuts = low >= self._losing, np.linspace(low, high, 9)
        leaps = (
            ((x + self.premium * self.horizon)[:, None] + self._spread * _SCORES) / cost
            if moving
            else np.zeros((len(x), 0))
        )
        rules = [self.rate.measure.rule(np.r_[cuts, leap], low, high) for leap in leaps]
        owner = np.repeat(np.arange(len(x)), [len(rule[0]) for rule in rules])
        rates, weights = (np.concatenate(column) for column in zip(*rules, strict=True))
        found = np.array(
            [
                self._at(node, x[owner] + ((node - rates) * cost if moving else 0), rtol, atol)
                for node in nodes
            ]
        )
        # At low rates the probability is in proportion to the rate.
        logs, spots = np.log((found[:, 0] + 1e-280) / nodes[:, None]).T, (rates - low) / (high - low)
        fine, coarse = (
            np.minimum(
                rates * np.exp(np.minimum((lagrange(_NODES[::k], spots) * logs[:, ::k]).sum(axis=1), 600)), 1
            )
            for k in (1, 2)
        )
        noise = np.minimum(
            fine * (found[:, 1] / (found[:, 0] + 1e-280)).mean(axis=0), found[:, 1].max(axis=0)
        )
        # Half the nodes miss by far more than all of them do, once they come close.
        gap = abs(fine - coarse) * np.clip(3 * np.sqrt(abs(fine - coarse) / (fine + 1e-300)), 0.05, 1)
        value, doubt, noise = (np.bincount(owner, weights * column, len(x)) for column in (fine, gap, noise))
        return _Panel(low, high, value, doubt, noise, True)
