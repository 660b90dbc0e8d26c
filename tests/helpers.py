"""Checks and closed forms that several test files use."""

import math
import warnings

import numpy as np
from scipy import integrate, linalg

import ruinlib as rl


def assert_close(got, want, rtol):
    np.testing.assert_allclose(np.asarray(got, dtype=float), want, rtol=rtol, atol=0)


def assert_holds(solved, truth, rtol):
    """A solution is as close as asked, and its bounds hold the truth, but for the truth's own rounding."""
    truth = np.asarray(truth, dtype=float)
    assert_close(solved, truth, rtol)
    assert np.all((solved.lower <= truth * (1 + 1e-8)) & (truth * (1 - 1e-8) <= solved.upper)), (
        f"{solved}\nmisses {truth}"
    )


def assert_covers(estimate, truth, precision=None, slack=0.0):
    """The truth lies within about four standard errors, and the interval is as tight as asked."""
    truth, value = np.asarray(truth, dtype=float), estimate.value
    low, high = value - 2.1 * (value - estimate.lower), value + 2.1 * (estimate.upper - value)
    assert np.all((low <= truth * (1 + slack)) & (truth * (1 - slack) <= high)), f"{estimate}\nmisses {truth}"
    if precision:
        assert np.all(estimate.upper - estimate.lower <= 2 * precision * truth), f"{estimate}\nis too wide"


def assert_agree(first, second):
    """Two simulations differ by less than about four standard errors."""
    widths = np.hypot(first.upper - first.lower, second.upper - second.lower)
    assert np.all(abs(first.value - second.value) <= 1.05 * widths), f"{first}\n{second}"


def solved_roughly(model, *where):
    """The solution, whose bounds may be wider than the solver's tolerance."""
    with warnings.catch_warnings(action="ignore", category=rl.AccuracyWarning):
        return model.solve(*where)


def phase_type_ruin(rate, initial, generator, premium, u):
    initial, generator = np.array(initial, float), np.array(generator, float)
    ladder = -rate / premium * initial @ np.linalg.inv(generator)
    chain = generator + np.outer(-generator.sum(axis=1), ladder)
    return np.array([(ladder @ linalg.expm(chain * x)).sum() for x in u])


def exponential_ruin_within(rate, premium, u, horizon):
    """Claims of mean 1: the integral of the ruin time's density (Drekic and Willmot), term by term positive."""
    from scipy import special

    def density(t):
        z = 2 * math.sqrt(rate * t * (u + premium * t))
        share = premium * t / (u + premium * t)
        bessel = special.ive(0, z) - share * special.ive(2, z)
        return rate * math.exp(z - rate * t - u - premium * t) * bessel

    edges = np.r_[0, np.geomspace(1e-4 * min(horizon, 1), horizon, 80)]
    return sum(
        integrate.quad(density, a, b, epsabs=0, epsrel=1e-10)[0]
        for a, b in zip(edges[:-1], edges[1:], strict=True)
    )
