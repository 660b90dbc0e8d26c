"""The mean of the classical ruin probability over a random claim rate.

The log of the probability is interpolated between a few rates on each panel, and the panel with the largest error is
split. In a large portfolio the probability leaps from 0 to 1 near the rate whose usual loss equals the capital. So
at rates that lose money, each capital is first moved by the difference in that loss, which leaves a slow change.
"""

import math
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array
from ruinlib.numerics.quadrature import lagrange
from ruinlib.processes.counting import usual_spread
from ruinlib.processes.levy import CompoundPoisson
from ruinlib.solvers.ladder import LadderEquation

_NODES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_CUTS = np.r_[np.arange(1, 6) / 6, 1 - 3.0 ** -np.arange(2, 9)]  # the probability may rise steeply at the end
_SCORES = np.r_[0, 2.0 ** np.arange(12), -(2.0 ** np.arange(12))]
_LOSING = 4.0  # spreads of usual loss, beyond which ruin from no capital is sure
_MANY = 200  # claims within the horizon
_FEW_RATES, _MOST_ROUNDS = 40, 100


@dataclass(frozen=True)
class _Panel:
    """The rates in (low, high]. The `doubt` is from having only so many `nodes`, and the `noise` from their own errors."""

    low: float
    high: float
    value: Array
    doubt: Array
    noise: Array
    nodes: int


class MixedEquation:
    def __init__(self, rate: Distribution, claims: Distribution, premium: float, horizon: float) -> None:
        self.rate, self.claims, self.premium, self.horizon = rate, claims, premium, horizon
        self._classical = cache(
            lambda rate: LadderEquation(CompoundPoisson(rate=rate, jumps=claims, drift=-premium))
        )
        self._size, self._spread, self._sure, self._losing = claims.mean(), 0.0, math.inf, math.inf
        self._known: dict[tuple[float, bytes], Array] = {}
        self._gaining = [premium / self._size]
        if horizon == math.inf:
            self._sure = premium / self._size * (1 - 1e-12)
        else:
            self._spread = usual_spread(claims, rate.typical_size * horizon)
            self._size = claims.capped(3 * self._spread).mean()
            if 1.5 * self._spread < np.ptp(rate.ppf([0.16, 0.84])) * self._size * horizon:
                spread = usual_spread(claims, premium / self._size * horizon) / horizon
                self._losing, *self._gaining = (
                    premium + spread * np.array([_LOSING, 0, -3, -20])
                ) / self._size

    def solve(self, x: Array, rtol: float, atol: float = 1e-280, target: float = 0) -> tuple[Array, Array]:
        """The probability at the ascending x, and its error. Far from a `target`, it need only be on the right side."""
        rate, self._known = self.rate, {}
        if self.horizon < math.inf:
            # A rate whose usual loss is well above the capital is likely to ruin it.
            ruinous = (x[-1] + self.premium * self.horizon + self._spread) / (self._size * self.horizon)
            atol = max(atol, rtol / 20 * float(rate.sf(ruinous)))
        if not rate.measure.pieces and len(rate.atoms[0]) <= _FEW_RATES:
            found = rate.atoms[1] @ np.swapaxes([self._at(at, x, rtol, atol) for at in rate.atoms[0]], 0, 1)
            return found[0], found[1]
        # Ruin rises with the rate, so the lowest rates add less than their share.
        first = max(float(rate.between(low=0).ppf(rtol / 30)) * (1 - 1e-9), 1e-9 * rate.typical_size)
        top = min(rate.support()[1], self._sure)
        marks = np.r_[first, rate.isf(1e-3), self._losing, *self._gaining, top]
        edges = np.unique(marks[marks >= min(first, top)].clip(max=top))
        fixed = np.outer([1, 0], np.full_like(x, rate.sf(top)))
        fixed += self._at(edges[0], x, rtol, atol)[0] * (rate.cdf(edges[0]) - rate.cdf(0)) / 2
        panels = [self._bracket(*ends, x, rtol, atol) for ends in pairwise(edges)]
        for _ in range(_MOST_ROUNDS):
            value = fixed[0] + sum(panel.value for panel in panels)
            distance = (1 - np.minimum(value, target) / np.maximum(value, target)) ** 2 if target else 0
            allowed = 0.6 * rtol * value + atol + 0.3 * distance * np.maximum(value, target)
            doubts = np.reshape([panel.doubt for panel in panels], (-1, len(x))) / allowed
            if (doubts.sum(axis=0) <= 1).all():
                break
            worst = panels.pop(int(np.argmax(doubts.max(axis=1))))
            ends, middle = (worst.low, worst.high), self._middle(worst)
            small = max(atol, rtol / 20 * min(fixed[0] + sum(p.value - p.doubt for p in panels)))
            if worst.nodes == len(_NODES) or middle < sum(ends) / 2:
                panels += [
                    self._bracket(*half, x, rtol, small) for half in pairwise([ends[0], middle, ends[1]])
                ]
            else:
                panels.append(
                    self._interpolated(*ends, _NODES[:: 2 if worst.nodes == 2 else 1], x, rtol, small)
                )
        return fixed[0] + sum(p.value for p in panels), fixed[1] + sum(p.doubt + p.noise for p in panels)

    def _middle(self, panel: _Panel) -> float:
        """Where to split it. That is nearer its start if the rest is very unlikely, or very much higher."""
        beyond = float(self.rate.sf(panel.low))
        far = float(self.rate.isf(min(beyond**2, 1e-6 * beyond) + 1e-300))
        half = min((panel.low + panel.high) / 2, 4 * max(panel.low, self.rate.typical_size))
        return far if panel.low < far < half else half

    def _at(self, rate: float, x: Array, rtol: float, atol: float) -> Array:
        """The classical probability and its error, at any levels. Neighbouring panels ask for the same."""
        if (key := (rate, x.tobytes())) not in self._known:
            self._known[key] = self._solved(rate, x, rtol, atol)
        return self._known[key]

    def _solved(self, rate: float, x: Array, rtol: float, atol: float) -> Array:
        found = np.outer([rate > 0, 0], np.ones(len(x)))
        if not 0 < rate < self._sure:
            return found
        ruin, wanted = (
            partial(self._classical(rate).ruin, horizon=self.horizon, rtol=rtol / 3, atol=atol),
            x >= 0,
        )
        if _MANY < rate * self.horizon < math.inf and self.claims.tail.known and not self.claims.tail.heavy:
            # Light tails are dear to follow far down, so see first where they no longer count.
            loss = max(rate * self._size - self.premium, 0) * self.horizon
            far = loss + usual_spread(self.claims, rate * self.horizon) * math.sqrt(
                -2.5 * math.log(min(atol, 1e-6))
            )
            if x.max() > far and (rest := np.sum(ruin(np.array([far]))[:2])) < atol:
                found[:, x > far], wanted = [[0], [rest]], wanted & (x <= far)
        if wanted.any():
            levels, place = np.unique(x[wanted], return_inverse=True)
            found[:, wanted] = np.array(ruin(levels)[:2])[:, place]
        return found.clip(0, 1)

    def _bracket(self, low: float, high: float, x: Array, rtol: float, atol: float) -> _Panel:
        mass = float(self.rate.sf(low) - self.rate.sf(high))
        least = self._at(low, x, rtol, atol) if mass > atol else np.zeros((2, len(x)))
        # The upper end may be a rate too high to be worth solving for.
        known = mass > atol and (
            high == self.rate.support()[1] < math.inf or self.rate.sf(high) > 1e-7 * mass
        )
        most = self._at(high, x, rtol, atol) if known else np.outer([1, 0], np.ones(len(x)))
        middle, noise = mass * (least + most) / 2
        return _Panel(low, high, middle, mass * abs(most[0] - least[0]) / 2, noise, 2)

    def _interpolated(
        self, low: float, high: float, shares: Array, x: Array, rtol: float, atol: float
    ) -> _Panel:
        nodes, cuts = np.r_[low + (high - low) * shares[:-1], high], low + (high - low) * _CUTS
        cost = self._size * self.horizon if low >= max(self._losing, _MANY / self.horizon) else 0
        spread = usual_spread(self.claims, low * self.horizon) if cost else 0
        leaps = [(u + self.premium * self.horizon + spread * _SCORES) / cost if cost else [] for u in x]
        rules = [self.rate.measure.rule(np.r_[cuts, leap], low, high) for leap in leaps]
        owner = np.repeat(np.arange(len(x)), [len(rule[0]) for rule in rules])
        rates, weights = (np.concatenate(column) for column in zip(*rules, strict=True))
        if not len(rates):
            return _Panel(low, high, *np.zeros((3, len(x))), len(_NODES))  # type: ignore[call-arg]
        values, errors = np.transpose(
            [self._at(at, x[owner] + (at - rates) * cost, rtol, atol) for at in nodes], (1, 2, 0)
        )

        def through(every: int) -> Array:
            basis, known = lagrange(shares[::every], (rates - low) / (high - low)), values[:, ::every]
            # At low rates the probability is in proportion to the rate.
            logs = (basis * np.log((known + 1e-300) / nodes[::every])).sum(axis=1) + np.log(rates)
            plain = (basis * known).sum(axis=1).clip(0, 1)
            return np.where((values > errors).all(axis=1), np.exp(np.minimum(logs, 0)), plain)

        fine = through(1)
        gap = abs(fine - through(2))
        # Half the nodes miss by far more than all of them do, once they come close.
        gap *= np.clip(3 * np.sqrt(gap / (fine + 1e-300)), 0.05, 1)
        noise = np.minimum(fine * (errors / (values + 1e-280)).mean(axis=1), errors.max(axis=1))
        value, doubt, noise = (np.bincount(owner, weights * column, len(x)) for column in (fine, gap, noise))
        return _Panel(low, high, value, doubt, noise, len(shares))
