"""Ultimate ruin with Poisson claims and a constant interest, from an equation for its slope."""

import math
from collections.abc import Callable

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array
from ruinlib.estimate import Solved
from ruinlib.numerics.piecewise import tail_integral
from ruinlib.numerics.renewal import solve_renewal
from ruinlib.processes.earnings import Interest


def ruin_with_interest(
    claims: Distribution, rate: float, growth: Interest, bulk: float, highest: float
) -> Callable[[Array], Solved]:
    """Up to a factor, w = -psi' solves (c + r u) w(u) = rate (P(X > u) + the convolution of w and that tail).

    Gives the solution for capitals up to the `highest`.
    """
    top, scale, index = highest + 2 * bulk, claims.typical_size, claims.tail.index if claims.tail.known else 1
    end = min(
        2 * top + 60 * (bulk + scale) + float(claims.isf(max(1e-13 * claims.sf(top), 1e-300))),
        1e14 * top,
    )

    def kernel(y: Array) -> Array:
        return rate * claims.sf(y)

    def lead(u: Array) -> Array:
        return growth.premium + growth.interest * u

    while True:
        density = solve_renewal(kernel, kernel, end, scale=scale, breaks=claims.breaks, lead=lead)
        last = density.polynomial.edges[-1]
        beyond = last * float(density.polynomial(np.array([last]))[0]) / index
        area = tail_integral(density.polynomial, density.polynomial.edges, beyond, floor=math.inf)
        if (
            index < math.inf
            or last < end
            or area(np.array([0.9 * last]))[0] <= 1e-10 * area(np.array([highest]))[0]
        ):
            break
        end *= 2

    def ruin(x: Array) -> Solved:
        value = area(x) / (1 + area(np.zeros(1)))
        return value, value * 2 * density.relative_errors[-1] + 1e-285, "Volterra equation by collocation"

    return ruin
