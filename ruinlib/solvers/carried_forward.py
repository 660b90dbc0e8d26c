"""Ruin within a horizon, under a tax on new records of the profit, for a loss whose jumps all go up.

With T the Laplace transform of the untaxed time of ruin and W the scale function, the tax adds D to T, where

    (1 - tax) D' = (W' / W) D + tax T'.

W follows from T itself: with Phi its rate of growth, (W exp(-Phi u))' is a multiple of T' exp(-Phi u).
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ruinlib.errors import Array
from ruinlib.estimate import Solved, best_of
from ruinlib.numerics.collocation import ORDER, Mesh
from ruinlib.numerics.time_inversion import invert_in_time
from ruinlib.solvers.generator import Flow, first_mesh, generator_on
from ruinlib.solvers.growth import GrowthEquation
from ruinlib.solvers.levy import LevyEquation
from ruinlib.solvers.taxed_lattice import taxed_on_lattice


def added_by_tax(tax: float, equation: LevyEquation, x: Array, horizon: float, untaxed: Array) -> Solved:
    methods: list[Callable[[Array], Solved]] = [
        partial(equation.averaging_small_jumps, partial(_by_transform, tax), horizon=horizon)
    ]
    if plain := equation.classical:
        series = partial(taxed_on_lattice, tax, plain.claims, plain.rate * horizon, plain.premium * horizon)
        methods.insert(0, lambda x: (*series(x), "power series in time, on a lattice"))
    return best_of(x, methods, 9e-5, 9e-5 * untaxed)


def _by_transform(tax: float, equation: GrowthEquation, flow: Flow, x: Array, horizon: float) -> Solved:
    rtol, resolution = 1e-5, equation.resolution(2e-6)
    on = lru_cache(maxsize=1)(partial(generator_on, equation=equation, flow=flow))

    def at_rate(mesh: Mesh, rate: complex) -> np.ndarray:
        (generator, fixed), slopes = on(mesh), mesh.derivative(1)
        discounting = rate * np.eye(mesh.count, mesh.count + 1)
        discounting[fixed] = 0
        untaxed = mesh.solve(generator - discounting)
        at_zero, slope_at_zero = (mesh.reading(0, -1, order) @ untaxed[:ORDER] for order in (0, 1))
        growth = rate / (flow.earnings.premium * (1 - at_zero) - flow.noise / 2 * slope_at_zero)
        pull = -np.exp(-growth * mesh.nodes) * (falls := slopes @ untaxed)
        damped = 1 - at_zero + mesh.interpolant(pull).antiderivative()(mesh.nodes)
        # At the far end the slope of D is negligible. Each panel then hands its value to the one before.
        hazard, added = (growth + pull / damped).reshape(-1, ORDER), -tax * falls.reshape(-1, ORDER)
        handed = added[-1, -1] / hazard[-1, -1]
        for k in reversed(range(len(hazard))):
            system = np.diag(hazard[k]) - (1 - tax) * slopes[mesh.columns(k), mesh.columns(k)]
            system[-1], added[k, -1] = mesh.reading(k, 1), handed
            added[k] = np.linalg.solve(system, added[k])
            handed = mesh.reading(k, -1) @ added[k]
        # Real rates shape the mesh and bound the error. They need the whole transform, which never rises.
        return added.ravel() + (0 if np.iscomplexobj(rate) else untaxed)

    mesh, kinks = first_mesh(equation, flow, x[-1], horizon, rtol)
    kinks = kinks[-1:] if equation.crowded else kinks
    value, error = invert_in_time(
        lambda mesh, rates: np.array([at_rate(mesh, rate) for rate in rates]),
        mesh,
        kinks,
        x,
        horizon,
        rtol,
        resolution,
    )
    return value, error, "integro-differential equation, inverted in time"
