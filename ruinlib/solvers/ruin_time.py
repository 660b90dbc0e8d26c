"""The mean time of ruin, given that it comes, for a capital that earns no interest.

M(u) = E[time; ruin] solves the equation of ruin with nothing owed at ruin, and with each moment adding the
probability of ruin from where the capital then is.
"""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array, AssumptionError
from ruinlib.estimate import Solved, best_of
from ruinlib.numerics.collocation import Mesh
from ruinlib.numerics.fixed_point import on_two_meshes, refine
from ruinlib.numerics.piecewise import doubling_edges
from ruinlib.numerics.quadrature import Function
from ruinlib.processes.earnings import Interest
from ruinlib.solvers.generator import Flow, close_with_power, first_mesh, generator_on
from ruinlib.solvers.growth import GrowthEquation, growth_operator, pace_of, steady_equation, then_claim
from ruinlib.solvers.mixed_steps import mean_time_on_lattice

_RTOL = 1e-7
_FEW_WAITS = 12


def mean_time(
    claims: Distribution, waits: Distribution, premium: float, noise: float, x: Array
) -> tuple[Array, Array]:
    """At the ascending x, with its error. With `noise`, or a negative premium, the waits must be exponential."""
    earned = premium * waits.mean() if premium else 0
    if premium >= 0 and claims.support()[1] <= premium * waits.support()[0] and not noise:
        raise AssumptionError("ruin never comes, so it has no mean time")
    tail, pace = claims.tail, pace_of(waits)
    if earned == claims.mean() == math.inf and not tail.index > pace:
        raise AssumptionError("the mean time of ruin needs a finite mean of the claims or of the waits")
    profit = math.inf if earned == math.inf else earned - claims.mean()
    sure = profit < 0
    # Ruin that is not sure comes at the n-th claim with a chance like n ** (-index / pace), at the time n ** (1 / pace).
    endless = waits.mean() == math.inf if sure else tail.known and tail.index <= 1 + pace
    if endless or abs(profit) < 1e-13 * claims.typical_size:
        return np.full_like(x, math.inf), np.zeros_like(x)

    def collocated(x: Array) -> Solved:
        return *_collocated(claims, waits, premium, noise, profit, x), "collocation"

    stepped = len(waits.atoms[0]) + len(claims.atoms[0]) > 1
    if stepped and not waits.measure.pieces and len(waits.atoms[0]) <= _FEW_WAITS:
        return best_of(x, [partial(mean_time_on_lattice, claims, waits, premium), collocated], 1e-4)[:2]
    return collocated(x)[:2]


def _collocated(
    claims: Distribution, waits: Distribution, premium: float, noise: float, profit: float, x: Array
) -> tuple[Array, Array]:
    sure, known = profit < 0, claims.tail.known
    equation, earnings = (
        steady_equation(claims, waits, premium, noise, math.inf),
        Interest(interest=0, premium=premium),
    )
    flow, index = Flow(earnings, noise=noise), 0 if sure else equation.index - 1 if known else math.inf
    mesh, kinks = first_mesh(equation, flow, x[-1], math.inf, _RTOL)
    top = max(x[-1], claims.typical_size)
    if sure:
        # The net loss may be due to remote claims, and the mesh must go well past those.
        reach, earned = equation.window.spread, premium * waits.mean() if premium else 0
        while claims.capped(reach).mean() < earned + min(-profit / 2, abs(earned)) and reach < 1e100:
            reach *= 4
        edges = doubling_edges(claims.typical_size / 4, 4 * top + 100 * reach, kinks)
        mesh = Mesh(edges, mesh.jumps, np.zeros_like, edges[-1])
        # On a panel that resolves the drift badly, an error at the far end would grow toward 0.
        equation = replace(equation, window=replace(equation.window, drifting=4))
    # Beyond the mesh nothing changes, until a condition at its end says how it goes on.
    # But a wait without a mean leaps far past the end.
    level, leaps = replace(equation, index=0), profit == math.inf

    @cache
    def solved(mesh: Mesh) -> tuple[Array, Array]:
        open_ended = premium >= 0 or noise or mesh.wide(equation.window.step).any()
        if noise or premium < 0:
            operator, fixed, added = _flowing(level if open_ended or sure else equation, flow, mesh)
        else:
            operator, fixed, added = _waiting(equation if leaps else level, earnings, mesh)
        if open_ended:
            close_with_power(mesh, operator, equation.index)
        ruin = np.ones(mesh.count) if sure else mesh.solve(operator)
        if leaps:
            operator = _waiting(replace(equation, index=index), earnings, mesh)[0]
        if open_ended:
            close_with_power(mesh, operator, index)
        operator[:, -1] = added(ruin)
        operator[[*fixed, -1], -1] = 0
        if sure and open_ended:
            operator[-1, -1] = mesh.edges[-1] * waits.mean() / profit
        return ruin, mesh.solve(operator)

    def answer(mesh: Mesh) -> tuple[Array, Array]:
        ruin, time = (mesh.readings(x) @ values for values in solved(mesh))
        if not (ruin > 1e-250).all():
            raise AssumptionError(f"ruin from a capital of {x[-1]:g} is too rare for its time to be found")
        return time / ruin, equation.aliasing(ruin) / ruin * abs(time / ruin)

    mesh = refine(lambda mesh: solved(mesh)[1], mesh, top, equation.resolution(_RTOL))[1]
    return on_two_meshes(answer, mesh, kinks, 20 * _RTOL if equation.rippled else _RTOL)


def _flowing(equation: GrowthEquation, flow: Flow, mesh: Mesh) -> tuple[Array, np.ndarray, Function]:
    return *generator_on(mesh, equation, flow), np.asarray


def _waiting(equation: GrowthEquation, earnings: Interest, mesh: Mesh) -> tuple[Array, np.ndarray, Function]:
    waits, claiming = equation.joint.second, equation.claiming(mesh)[0]
    growing, masses = np.zeros((2, *claiming.shape)), np.outer([1, waits.mean()], np.ones(mesh.count))
    if earnings.premium:
        # A wait that earns more than the whole mesh ends in no ruin. Counting it in full would only cancel digits.
        marks = np.array([mesh.edges[-1] / earnings.premium if waits.mean() == math.inf else 1e300, math.inf])
        growing, masses = growth_operator(
            mesh,
            waits,
            equation.index,
            earnings,
            lambda w: np.stack([w**0, w * (w < marks[0])], axis=-1),
            marks,
        )
    operator = then_claim(growing[0], masses[0], claiming)
    fixed = mesh.conditions(operator, mesh.wide(equation.window.step), equation.window.leftward(mesh))

    def added(ruin: Array) -> Array:
        before_claim = ruin + claiming @ np.append(ruin, 1)
        return growing[1, :, :-1] @ before_claim + masses[1] * before_claim

    return operator, fixed, added
