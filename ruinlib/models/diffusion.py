"""Ruin with Poisson claims and Brownian returns, from the generator of the reserve.

dT/dt = (variance u**2 / 2) T'' + (premium + growth u) T' + rate (E T(u - X) - T).
"""

import math

import numpy as np

from ruinlib.distributions.blurred import blurred
from ruinlib.distributions.dependence import join
from ruinlib.errors import Array
from ruinlib.models.base import Solved
from ruinlib.models.growth import GrowthModel, claim_operator, initial_mesh
from ruinlib.numerics.fixed_point import ORDER, Mesh, solve_adaptively

_DOUBLINGS = 11


def solve_with_diffusion(
    model: GrowthModel, rate: float, premium: float, growth: float, variance: float, x: Array, horizon: float
) -> Solved:
    """Ruin by the horizon. If the model is terminal, a negative reserve at the horizon, whatever came before."""
    claims, terminal = blurred(model._joint.first), model._terminal
    joint = join(None, claims, model._joint.second)
    rtol = 1e-5 if model._crowded or terminal else 3e-8
    tail = claims.tail
    index = model._index if horizon == math.inf else tail.index if tail.known else 1.0

    def values_on(mesh: Mesh) -> Array:
        u, generator = mesh.nodes, rate * claim_operator(mesh, joint, index)[0]
        generator[:, :-1] += (premium + growth * u)[:, None] * mesh.derivative(1)
        generator[:, :-1] += (variance * u**2 / 2)[:, None] * mesh.derivative(2)
        conditions = np.append((mesh.joints + 1) * ORDER - 1, mesh.count - 1)
        mesh.join(generator)
        # Far out, T is a power.
        generator[-1] = 0
        generator[-1, mesh.columns(len(mesh.widths) - 1)] = mesh.edges[-1] * mesh.reading(-1, 1, 1) + min(
            index, 50
        ) * mesh.reading(-1, 1)
        for panel in mesh.joints:
            # At 0 the noise vanishes, so the slope there needs no condition.
            edge = mesh.edges[panel + 1]
            if variance and edge != 0:
                mesh.match(generator, (panel + 1) * ORDER, panel, 1)
                conditions = np.append(conditions, (panel + 1) * ORDER)
        if terminal:
            generator[0] = 0
            generator[0, :ORDER], generator[0, -1] = mesh.reading(0, -1), -1
            conditions = np.append(conditions, 0)
        if horizon == math.inf:
            return mesh.solve(generator)
        return _evolve(mesh, generator, conditions, 1.0 * (u < 0), horizon)

    top = max(x[-1], model._scale)
    spread = math.sqrt(variance * min(horizon, 1e6))
    guide_index = (
        index if horizon == math.inf or index < math.inf else max(8 / spread, 2) if spread else math.inf
    )
    mesh = initial_mesh(claims, model._bulk, top, guide_index, rtol)
    mesh = Mesh(mesh.edges, np.zeros(0), mesh.log_size)
    if terminal:
        income = premium * min(horizon, 1 / abs(growth) if growth else math.inf)
        depth = 6 * spread + abs(growth) * horizon + 1 if horizon < math.inf else min(16 / index + 3, 60)
        debts = np.r_[
            income * np.linspace(0, 1.5, 25),
            1.5 * income * 2.0 ** np.arange(0.5, min(depth, 60) / math.log(2), 0.75),
        ]
        mesh = Mesh(np.union1d(-debts, mesh.edges), np.zeros(0), mesh.log_size)
    solution, _ = solve_adaptively(values_on, mesh, top, rtol)
    value = np.where(x < solution.polynomial.edges[0], 1, solution(x))
    return (
        value,
        solution.error(x) + (2e-3 * model._crowded + 1e-6) * value,
        "integro-differential equation by collocation",
    )


def _evolve(mesh: Mesh, generator: Array, conditions: np.ndarray, start: Array, horizon: float) -> Array:
    """Take 2 ** _DOUBLINGS steps of a second-order method that damps what it cannot resolve, by squaring one."""
    sizes = np.append(mesh.sizes, 1)
    scaled = np.vstack([generator, np.zeros(len(sizes))]) * sizes / sizes[:, None]
    evolving = np.ones(len(sizes))
    evolving[conditions] = 0
    share = 1 - math.sqrt(0.5)
    system = np.diag(evolving) - share * horizon / 2**_DOUBLINGS * scaled
    row_sizes = abs(system).max(axis=1, keepdims=True)
    implicit = np.linalg.solve(system / row_sizes, np.diag(evolving) / row_sizes)
    step = implicit @ (implicit * (1 - share) / share - np.eye(len(sizes)) * (1 - 2 * share) / share)
    for _ in range(_DOUBLINGS - 5):
        step = step @ step
    values = np.append(start, 1) / sizes
    for _ in range(2**5):
        values = step @ values
    return (values * sizes)[:-1]
