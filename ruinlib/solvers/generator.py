"""Ruin with Poisson claims and Brownian returns, from the generator of the reserve.

dT/dt = (variance u**2 / 2) T'' + (premium + growth u) T' + rate (E T(u - X) - T).
"""

import math
from functools import partial

import numpy as np
from scipy import special

from ruinlib.distributions.blurred import BLUR
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.numerics.fixed_point import ORDER, Mesh, solve_adaptively
from ruinlib.solvers.growth import GrowthEquation, claim_operator
from ruinlib.solvers.window import initial_mesh

_DOUBLINGS = 11
_MOST_PANELS = 110  # a time step is a dense matrix
# exp(z), to the fourth order and stably however stiff, as a polynomial in 1 / (1 - z / 4) with no constant term.
_POWERS = np.arange(1, 6)
_TERMS = np.linalg.solve([special.poch(_POWERS, k) / 4.0**k for k in range(5)], np.ones(5))


def solve_with_diffusion(
    equation: GrowthEquation,
    rate: float,
    premium: float,
    growth: float,
    variance: float,
    x: Array,
    horizon: float,
    terminal: bool = False,
) -> Solved:
    """Ruin by the horizon. If `terminal`, a negative reserve at the horizon, whatever came before."""
    joint, window, index = equation.blurred, equation.window, equation.index
    claims = joint.first
    rtol = 1e-5 if equation.crowded or terminal else 3e-8 if horizon == math.inf else 1e-6

    def values_on(mesh: Mesh, doublings: int = _DOUBLINGS) -> Array:
        u, generator = mesh.nodes, rate * claim_operator(mesh, joint, index)[0]
        generator[:, :-1] += (premium + growth * u)[:, None] * mesh.derivative(1)
        generator[:, :-1] += (variance * u**2 / 2)[:, None] * mesh.derivative(2)
        # At 0 the noise of the returns vanishes, so the slope there needs no condition.
        smooth = mesh.wide(window.step) | ((mesh.edges[:-1] != 0) & (variance > 0))
        upstream = window.balance if window.balance > 20 * window.step else -math.inf
        conditions = np.r_[
            mesh.conditions(generator, smooth, upstream), _close_ends(mesh, generator, index, terminal)
        ]
        if horizon == math.inf:
            return mesh.solve(generator)
        return _evolve(mesh, generator, conditions, 1.0 * (u < 0), horizon, doublings)

    top, spread = max(x[-1], claims.typical_size), math.sqrt(variance * min(horizon, 1e6))
    # Even with light claims, a fall of the stock spreads ruin far out.
    spread_out = horizon < math.inf and index == math.inf and spread > 0
    mesh, kinks = initial_mesh(claims, window, top, max(8 / spread, 2) if spread_out else index, rtol)
    edges = (
        np.union1d(-_debts(premium, growth, spread, index, horizon), mesh.edges) if terminal else mesh.edges
    )
    solution, _ = solve_adaptively(
        values_on,
        Mesh(edges, np.zeros(0), mesh.log_size),
        top,
        rtol,
        kinks,
        partial(values_on, doublings=_DOUBLINGS - 1),
        220 if horizon == math.inf else _MOST_PANELS,
    )
    value = np.where(x < solution.polynomial.edges[0], 1, solution(x))
    error = solution.error(x) + (BLUR * equation.crowded + 1e-6) * value
    return value, error, "integro-differential equation by collocation"


def _debts(premium: float, growth: float, spread: float, index: float, horizon: float) -> Array:
    """Edges below zero, down to a debt that is almost never made good."""
    income = premium * min(horizon, 1 / abs(growth) if growth else math.inf)
    log_depth = 6 * spread + abs(growth) * horizon + 1 if horizon < math.inf else 16 / index + 3
    doublings = np.arange(0.5, min(log_depth, 60) / math.log(2), 0.75)
    return np.r_[income * np.linspace(0, 1.5, 25), 1.5 * income * 2.0**doublings]


def _close_ends(mesh: Mesh, generator: Array, index: float, terminal: bool) -> list[int]:
    """Put the conditions at the ends in place of some equations, and return their rows."""
    # Far out, T is a power.
    slope, value = mesh.reading(-1, 1, 1), mesh.reading(-1, 1)
    generator[-1] = 0
    generator[-1, mesh.columns(len(mesh.widths) - 1)] = mesh.edges[-1] * slope + min(index, 50) * value
    if terminal:
        generator[0] = 0
        generator[0, :ORDER], generator[0, -1] = mesh.reading(0, -1), -1
    return [0, mesh.count - 1][not terminal :]


def _evolve(
    mesh: Mesh, generator: Array, conditions: np.ndarray, start: Array, horizon: float, doublings: int
) -> Array:
    """Take 2 ** doublings steps of a method that damps what it cannot resolve, by squaring one.

    Scaling lets small values keep their digits. But one that falls faster than they do blows up the
    rounding, so it is flattened until that stops.
    """
    evolving = np.ones(mesh.count + 1)
    evolving[conditions] = 0
    for flattening in 1, 0.5, 0.2, 0:
        sizes = np.append(mesh.sizes, 1) ** flattening
        scaled = np.vstack([generator, np.zeros(len(sizes))]) * sizes / sizes[:, None]
        system = np.diag(evolving) - horizon / 2**doublings / 4 * scaled
        row_sizes = abs(system).max(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            implicit = np.linalg.solve(system / row_sizes, np.diag(evolving) / row_sizes)
            step = _TERMS[-1] * implicit
            for term in _TERMS[-2::-1]:
                step = implicit @ step + term * implicit
            for _ in range(doublings - 6):
                step = step @ step
            values = np.append(start, 1) / sizes
            for _ in range(2**6):
                values = step @ values
            values = (values * sizes)[:-1]
        if (abs(values) < 1.5).all():
            break
    return values
