"""Models in which a capital grows between claims: how it grows, and the equation for the infinite horizon."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.blurred import BLUR, CROWD, blurred
from ruinlib.distributions.joint import Joint
from ruinlib.errors import Array
from ruinlib.immutable import Immutable, replaced
from ruinlib.models.base import Model, Solved
from ruinlib.numerics.fixed_point import Mesh, guided_edges, past_kinks, solve_adaptively
from ruinlib.numerics.quadrature import Function
from ruinlib.simulation.crude import CrudeSteps
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.steps import Earnings, Motion
from ruinlib.simulation.strides import Strides, usual_spread


class Interest(Immutable):
    """Over a wait, the capital earns `interest` and takes in `premium`."""

    timed = True

    def __init__(self, *, interest: float, premium: float) -> None:
        self.interest, self.premium = interest, premium

    @property
    def log_growth(self) -> tuple[float, float]:
        return self.interest, 0.0

    def annuity(self, wait: Array, rng: np.random.Generator | None = None) -> tuple[Array, Array]:
        if not self.interest:
            return np.ones_like(wait), wait
        gain = np.expm1(np.minimum(self.interest * wait, 300))
        return 1 + gain, gain / self.interest

    def move(self, capital: Array, driver: Array) -> Array:
        return (capital + self.premium / self.interest) * np.expm1(np.minimum(self.interest * driver, 300))

    def driver_for(self, capital: Array, target: Array) -> Array:
        annuity = self.premium / self.interest
        return np.log((target + annuity + 1e-300) / (capital + annuity + 1e-300)) / self.interest


class Discounting(Immutable):
    """Over a period, the capital is divided by the discount factor."""

    timed, premium, log_growth = False, 0.0, (0.0, 0.0)

    def annuity(self, wait: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        return 1 / np.maximum(wait, 1e-130), np.zeros_like(wait)

    def move(self, capital: Array, driver: Array) -> Array:
        return capital * ((1 - driver) / np.maximum(driver, 1e-130))

    def driver_for(self, capital: Array, target: Array) -> Array:
        return capital / np.maximum(target, 1e-130 * capital + 1e-300)


def claim_operator(mesh: Mesh, joint: Joint, index: float) -> Array:
    """For each component of the claims: the change in T that a claim brings, with T = 1 after ruin."""
    operator, nodes = mesh.operator(joint.size), mesh.nodes
    reach = nodes - mesh.edges[0]
    tails = joint.tails(reach).T
    limits = np.c_[np.full_like(nodes, -math.inf), reach]
    least = np.minimum(1e-14 * joint.first.sf(np.maximum(nodes, 0)), 1e-20)
    for rows, claims, weights in joint.first.measure.rules(nodes[:, None] - mesh.edges, limits, least):
        mesh.add_changes(
            operator,
            rows,
            -claims,
            weights[..., None] * joint.weights(claims),
            partial(_power_decay, mesh, index),
        )
    _close(operator)
    operator[:, np.arange(mesh.count), np.arange(mesh.count)] -= tails
    operator[..., -1] = tails
    return operator


def _growth_operator(
    mesh: Mesh, joint: Joint, index: float, growth: Interest | Discounting, survival: Function | None
) -> tuple[Array, Array]:
    """For each component: the change in T over a wait or a period, and the total weight of that component."""
    operator, masses = mesh.operator(joint.size), np.zeros((joint.size, mesh.count))
    cuts = growth.driver_for(mesh.nodes[:, None], mesh.edges)
    limits = np.tile([-math.inf, math.inf], (mesh.count, 1))
    # A rare discount factor can ruin by itself. A rare wait cannot.
    least = np.full(mesh.count, 1e-18) if growth.timed else np.minimum(1e-14 * mesh.sizes, 1e-18)
    for rows, drivers, weights in joint.second.measure.rules(cuts, limits, least):
        shares = (weights * (survival(drivers) if survival else 1))[..., None] * joint.shares(drivers)
        moves = growth.move(mesh.nodes[rows, None], drivers)
        mesh.add_changes(operator, rows, moves, shares, partial(_power_decay, mesh, index))
        np.add.at(masses.T, rows, shares.sum(axis=1))
    _close(operator)
    return operator, masses


def _power_decay(mesh: Mesh, index: float, x: Array) -> Array:
    return np.maximum(x / mesh.edges[-1], 1) ** -min(index, 50)


def _close(operator: Array) -> None:
    """Beyond the mesh, T is a multiple of its last value."""
    operator[..., -2] += operator[..., -1]
    operator[..., -1] = 0


@dataclass(frozen=True)
class Window:
    """Where the probability falls from 1 to 0: about `centre`, over some times `spread`, in steps of size `step`.

    A negative centre says that it is already falling at 0.
    """

    centre: float
    spread: float
    step: float
    grown: float = 1.0  # the usual factor of one step. The equation also reads T between that and the claim

    @property
    def narrow(self) -> bool:
        return self.spread > 5 * self.step

    def edges(self) -> Array:
        scores = np.r_[0.0, 1, 2, 3, 4.5, 6.5, 9 * 2.0 ** np.arange(40)]
        if not self.narrow:
            return (max(self.centre, 0) + self.step) * np.linspace(0.25, 2, 8)
        reach = scores[scores * self.spread < max(self.centre / 2, 7 * self.spread)] * self.spread
        edges = self.centre + np.r_[reach, -reach]
        return np.r_[edges, edges * self.grown] if (self.grown - 1) * self.centre > self.spread else edges


def initial_mesh(
    claims: Distribution, window: Window, top: float, index: float, rtol: float
) -> tuple[Mesh, Array]:
    """A first mesh for a probability that falls like a normal tail, then the claims' or a power, and its kinks."""
    bulk = max(window.centre, 0) + claims.typical_size

    def log_guide(x: Array) -> Array:
        excess = np.maximum(x - bulk, 0)
        own = np.maximum(claims.logsf(excess), -3 * excess / claims.typical_size) - claims.logsf(0)
        if (largest := claims.support()[1]) < math.inf:
            # So many of the largest claims would do it.
            needed, log_rate = (
                excess / largest,
                max(claims.logsf(0.9 * largest), -12) + 2 * math.log(window.spread / window.step),
            )
            own = np.maximum(own, needed * (min(log_rate, 0) - np.log1p(needed)))
        if window.narrow:
            lead = bulk - window.centre
            own = np.maximum(
                own,
                -excess * (excess + 2 * lead) / (2 * window.spread**2 + window.step * (excess + 2 * lead)),
            )
        width = window.spread if window.narrow else bulk + claims.typical_size
        return np.maximum(own, -index * np.log1p(excess / width)) if index < math.inf else own

    breaks = claims.breaks if len(claims.breaks) < 40 else np.zeros(0)
    jumps = claims.atoms[0] if len(claims.atoms[0]) < 40 else np.zeros(0)
    kinks = breaks[breaks > 1e-6 * claims.typical_size]
    # An atom brings a fainter kink at its sum with each other one.
    sums = np.unique(np.add.outer(jumps, kinks))
    kinks = np.union1d(kinks, sums if len(sums) < 15 else [])
    marks = np.r_[past_kinks(kinks, window.step), window.edges()]
    return Mesh(
        guided_edges(log_guide, 0, claims.typical_size, max(top, bulk), marks, rtol), jumps, log_guide
    ), kinks


class GrowthModel(Model):
    """A claim and the driver of the growth before it have the law `_joint`."""

    _joint: Joint
    _environment: Earnings
    _terminal = False

    @property
    def _scale(self) -> float:
        return self._joint.first.typical_size

    @property
    def _may_tie(self) -> bool:
        steady = len(self._joint.second.atoms[0]) or self._growth_time == math.inf
        return bool(steady and len(self._joint.first.atoms[0]))

    @cached_property
    def _balance(self) -> float:
        """The capital whose earnings just pay for the usual claims. It is negative if the premium does more."""
        if (years := self._growth_time) == math.inf:
            return 0.0
        claims, count = self._joint.first, self._count(years)
        usual = claims.capped(max(float(claims.isf(0.25 / (count + 1))), self._scale)).mean()
        return usual * count - self._environment.premium * years

    @property
    def _bulk(self) -> float:
        """A capital from which ruin is neither sure nor remote."""
        return max(self._balance, 0) + self._scale

    def _window(self, horizon: float) -> Window:
        """For a horizon, the capital that the usual claims just use up takes the place of the balance."""
        share = -math.expm1(-horizon / self._growth_time)
        count = self._count(min(horizon, self._growth_time))
        spread, grown = (
            self._spread(horizon),
            math.exp(min(1 / self._count(min(self._growth_time, 1e100)), 1)),
        )
        return Window(self._balance * share, spread, spread / math.sqrt(count + 1), grown)

    def _search_origin(self, horizon: float) -> float:
        window = self._window(horizon)
        return max(window.centre + (0 if self._terminal else self._floor), 0) if window.narrow else 0.0

    def _first_guess(self, target: float, horizon: float) -> float:
        window = self._window(horizon)
        return window.spread if window.narrow and window.centre > 0 else self._scale

    @cached_property
    def _index(self) -> float:
        """The power at which ultimate ruin decays, or infinity if it is faster."""
        return self._claim_index

    @property
    def _claim_index(self) -> float:
        """An unknown tail is taken to be as heavy as one with a mean can be."""
        tail = self._joint.first.tail
        return tail.index if tail.known else 1.0

    def _tolerance(self, horizon: float) -> float:
        return 1e-2 if self._crowded else 1e-4

    @property
    def _crowded(self) -> bool:
        return len(self._joint.first.atoms[0]) > CROWD

    @cached_property
    def _motion(self) -> Motion:
        return Motion(joint=self._joint, earnings=self._environment)

    @property
    def _growth_time(self) -> float:
        """How long a capital takes to grow, or to shrink, by the factor e."""
        rate = abs(self._environment.log_growth[0])
        return 1 / rate if rate else math.inf

    def _count(self, time: float) -> float:
        """About how many claims come in this time."""
        return time / self._joint.second.capped(time).mean()

    def _spread(self, horizon: float) -> float:
        """About the standard deviation of the claims that come before the capital has grown by much."""
        return usual_spread(self._joint.first, self._count(min(horizon, self._growth_time)))

    def _decay_power(self, horizon: float) -> float:
        return self._index if horizon == math.inf else min(self._claim_index, 1)

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        shared: dict[str, Any] = {
            "motion": self._motion,
            "horizon": horizon,
            "x": x,
            "terminal": self._terminal,
        }
        if method != "crude":
            return Strides(**shared, index=self._decay_power(horizon), bulk=6 * self._spread(horizon))
        if horizon < math.inf:
            return CrudeSteps(**shared, length=self._count(horizon))
        safe, late = self._safe_capital(np.maximum(x, self._bulk), 1e100 * self._scale)
        if self._terminal:
            safe = max(safe, self._bulk * 10 ** min(4 / min(self._index, 4), 100))
        length = self._count(self._growth_time) * (2 + math.log(safe / self._bulk))
        return CrudeSteps(**shared, length=length, safe=safe, late=late)

    @cached_property
    def _blurred(self) -> Joint:
        if not self._crowded:
            return self._joint
        joint = replaced(self._joint, first=blurred(self._joint.first))
        joint._resolution = BLUR / 10
        return joint

    def _unblurred(
        self, x: Array, solved: Solved, growth: Interest | Discounting, safe_at_zero: float
    ) -> Solved:
        """Put back what blurring did to the chance that the first claim ruins. Later ones are averaged."""
        if not self._crowded:
            return solved
        joint, (value, error, method), change = self._joint, solved, np.zeros_like(x)
        kinks = np.r_[joint.first.atoms[0], self._blurred.first.breaks]
        cuts = growth.driver_for(x[:, None], kinks[kinks > 0])
        for rows, drivers, weights in joint.second.measure.rules(
            cuts, np.tile([-math.inf, math.inf], (len(x), 1)), 1e-12 * value
        ):
            grown = x[rows, None] + growth.move(x[rows, None], drivers)
            sharp, blurry = (
                (law.tails(grown) * law.shares(drivers)).sum(axis=-1) for law in (joint, self._blurred)
            )
            change += np.bincount(rows, ((sharp - blurry) * weights).sum(axis=1), len(x))
        return value + safe_at_zero * change, error + BLUR * value + abs(change) / 2, method

    def _solve_for_ever(
        self, x: Array, growth: Interest | Discounting, survival: Function | None = None
    ) -> Solved:
        """T(x) = E T(x grown, less a claim). Each step may be weighted by the `survival` of its driver."""
        joint, window = self._blurred, self._window(math.inf)
        rtol = 1e-5 if self._crowded or self._joint.size > 2 else 1e-6

        def values_on(mesh: Mesh) -> Array:
            growing, masses = _growth_operator(mesh, joint, self._index, growth, survival)
            claiming = claim_operator(mesh, joint, self._index)
            # The change from growth, and then that from a claim at the grown capital.
            operator = growing.sum(axis=0) + sum(
                (grow[:, :-1] + np.diag(mass)) @ claim
                for grow, mass, claim in zip(growing, masses, claiming, strict=True)
            )
            if survival:
                operator[np.diag_indices(mesh.count)] -= 1 - masses.sum(axis=0)
            mesh.conditions(operator, mesh.wide(window.step), window.centre - 2 * window.spread)
            return mesh.solve(operator)

        top = max(x[-1], self._scale)
        mesh, kinks = initial_mesh(joint.first, window, top, self._index, rtol)
        solution, _ = solve_adaptively(values_on, mesh, top, rtol, kinks)
        solved = solution(x), solution.error(x), "fixed-point equation by collocation"
        return self._unblurred(x, solved, growth, 0 if survival else 1 - float(solution(np.zeros(1))[0]))
