"""Ruin with Poisson claims and Brownian returns, from the generator of the reserve.

dT/dt = (variance u**2 / 2) T'' + (premium + growth u) T' + rate (E T(u - X) - T).
"""

import math

import numpy as np

from ruinlib.distributions.blurred import BLUR, blurred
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
    index = model._index if horizon == math.inf else model._claim_index

    def values_on(mesh: Mesh) -> Array:
        u, generator = mesh.nodes, rate * claim_operator(mesh, joint, index)[0]
        generator[:, :-1] += (premium + growth * u)[:, None] * mesh.derivative(1)
        generator[:, :-1] += (variance * u**2 / 2)[:, None] * mesh.derivative(2)
        conditions = _impose_conditions(mesh, generator, index, variance > 0, terminal)
        if horizon == math.inf:
            return mesh.solve(generator)
        return _evolve(mesh, generator, conditions, 1.0 * (u < 0), horizon)

    top, spread = max(x[-1], model._scale), math.sqrt(variance * min(horizon, 1e6))
    # Even with light claims, a fall of the stock spreads ruin far out.
    spread_out = horizon < math.inf and index == math.inf and spread > 0
    mesh = initial_mesh(claims, model._bulk, top, max(8 / spread, 2) if spread_out else index, rtol)
    edges = (
        np.union1d(-_debts(premium, growth, spread, index, horizon), mesh.edges) if terminal else mesh.edges
    )
    solution, _ = solve_adaptively(values_on, Mesh(edges, np.zeros(0), mesh.log_size), top, rtol)
    value = np.where(x < solution.polynomial.edges[0], 1, solution(x))
    error = solution.error(x) + (BLUR * model._crowded + 1e-6) * value
    return value, error, "integro-differential equation by collocation"


def _debts(premium: float, growth: float, spread: float, index: float, horizon: float) -> Array:
    """Edges below zero, down to a debt that is almost never made good."""
    income = premium * min(horizon, 1 / abs(growth) if growth else math.inf)
    log_depth = 6 * spread + abs(growth) * horizon + 1 if horizon < math.inf else 16 / index + 3
    doublings = np.arange(0.5, min(log_depth, 60) / math.log(2), 0.75)
    return np.r_[income * np.linspace(0, 1.5, 25), 1.5 * income * 2.0**doublings]


def _impose_conditions(mesh: Mesh, generator: Array, index: float, noisy: bool, terminal: bool) -> np.ndarray:
    """Put the conditions at the joints and the ends in place of some equations, and return their rows."""
    rows = [*(mesh.joints + 1) * ORDER - 1, mesh.count - 1]
    mesh.join(generator)
    # Far out, T is a power.
    slope, value = mesh.reading(-1, 1, 1), mesh.reading(-1, 1)
    generator[-1] = 0
    generator[-1, mesh.columns(len(mesh.widths) - 1)] = mesh.edges[-1] * slope + min(index, 50) * value
    for panel in mesh.joints:
        # At 0 the noise vanishes, so the slope there needs no condition.
        if noisy and mesh.edges[panel + 1] != 0:
            rows.append((panel + 1) * ORDER)
            mesh.match(generator, rows[-1], panel, 1)
    if terminal:
        rows.append(0)
        generator[0] = 0
        generator[0, :ORDER], generator[0, -1] = mesh.reading(0, -1), -1
    return np.array(rows)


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
