"""The mean time of ruin, given that it comes."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from helpers import assert_close, assert_holds
from scipy import optimize

import ruinlib as rl

EXPONENTIAL, U = rl.Exponential(rate=1), np.array([0, 3, 50.0])


@pytest.mark.parametrize("unit", [1, 1e6])
@pytest.mark.parametrize(("rate", "premium"), [(1, 1.25), (5000, 5050), (1, 0.8)])
def test_exponential_claims(rate, premium, unit):
    truth = (
        (premium + rate * U) / premium / (premium - rate) if premium > rate else (1 + U) / (rate - premium)
    )
    model = rl.CramerLundberg(rate=rate, claims=EXPONENTIAL * unit, premium=premium * unit)
    assert_holds(model.mean_ruin_time(U * unit), truth, 1e-6)


@pytest.mark.parametrize(
    "claims",
    [
        rl.Pareto(shape=2.2, scale=1),
        rl.Lognormal(mu=0, sigma=1.5),
        rl.Empirical([1, 1, 2, 8.9]),
        rl.Empirical(rl.danish_fire()["amount"]),
    ],
    ids=["pareto", "lognormal", "table", "danish"],
)
def test_any_claims_against_the_convolution_of_ultimate_ruin(claims):
    """Lin and Willmot's formula, by the midpoint rule."""
    model, profit, u = (
        rl.CramerLundberg(rate=2, claims=claims, premium=2.4 * claims.mean()),
        0.4 * claims.mean(),
        20,
    )
    ruin, at_u, area = (
        model.solve((np.arange(20_000) + 0.5) / 1000).value,
        model.solve(u).value,
        claims.moment(2) / profit,
    )
    truth = ((ruin @ ruin[::-1] - ruin.sum()) / 1000 + area * (1 - at_u)) / profit / at_u
    assert_close(model.mean_ruin_time([0, u]), [claims.moment(2) / (2 * claims.mean() * profit), truth], 5e-5)


def test_erlang_waits_against_the_slope_of_the_transform():
    def log_transform(q):
        root = optimize.brentq(lambda r: (2 / (2 + q + 1.1 * r)) ** 2 - (1 - r), 0.06, 0.9, xtol=1e-15)
        return math.log(1 - root) - root * U

    model = rl.SparreAndersen(waits=rl.Gamma(shape=2, rate=2), claims=EXPONENTIAL, premium=1.1)
    assert_close(model.mean_ruin_time(U), (log_transform(-1e-7) - log_transform(1e-7)) / 2e-7, 1e-5)


def test_walks():
    for steps in [-1, -1, 1], [-1, 1, 1]:
        assert_close(rl.RandomWalk(step=rl.Empirical(steps) * 0.1).mean_ruin_time(U / 10), 3 * (U + 1), 1e-9)
    # Tilted, the steps have the mean 1/4 and the overshoot the mean 5/4.
    assert_holds(rl.RandomWalk(step=EXPONENTIAL - 1.25 * EXPONENTIAL).mean_ruin_time(U), 4 * (U + 1.25), 1e-6)
    sure = rl.SparreAndersen(waits=rl.Constant(2), claims=rl.Empirical([0, 0, 2]), premium=0.5)
    assert_close(sure.mean_ruin_time(3), 24, 1e-9)


def test_a_loss_that_creeps_to_ruin_takes_the_capital_over_its_tilted_speed():
    assert_close(rl.LevyRisk(loss=rl.Brownian(sigma=2, drift=-0.5)).mean_ruin_time(U), 2 * U, 1e-12)
    loss = rl.CompoundPoisson(rate=1, jumps=-EXPONENTIAL, drift=0.5)
    assert_close(rl.LevyRisk(loss=loss).mean_ruin_time([1, 20]), [4, 80], 1e-6)
    loss += rl.Brownian(sigma=0.7)
    root = rl.LevyRisk(loss=loss).adjustment_coefficient()
    assert_close(rl.LevyRisk(loss=loss).mean_ruin_time(5), 5 / (0.5 + 0.49 * root - (1 + root) ** -2), 1e-6)


def test_infinite_means_and_refusals():
    for claims, premium in (rl.Pareto(shape=2, scale=1), 2), (EXPONENTIAL, 1):
        assert rl.CramerLundberg(rate=1, claims=claims, premium=premium).mean_ruin_time(3).value == math.inf
    with pytest.raises(rl.AssumptionError, match="never comes"):
        rl.RandomWalk(step=-EXPONENTIAL).mean_ruin_time(1)
    model = rl.CramerLundberg(rate=1, claims=EXPONENTIAL, premium=2)
    with pytest.raises(rl.AssumptionError, match="too rare"):
        model.mean_ruin_time(5000)
    with pytest.raises(ValueError, match="negative"):
        model.mean_ruin_time(-1)


@pytest.mark.parametrize("shape", [0.3, 0.8, 1, 1.2])
def test_waits_without_a_mean_leave_ruin_a_finite_time(shape):
    def log_transform(q):
        def waited(s):
            return float(shape * mpmath.exp(s) * mpmath.expint(shape + 1, s))

        root = optimize.brentq(lambda r: waited(q + r) - (1 - r), 0.05, 0.99, xtol=1e-15)
        return math.log(1 - root) - root * U

    model = rl.SparreAndersen(waits=rl.Pareto(shape=shape, scale=1), claims=EXPONENTIAL, premium=1)
    assert_close(model.mean_ruin_time(U), (log_transform(-1e-6) - log_transform(1e-6)) / 2e-6, 1e-6)


def test_heavy_claims_after_waits_without_a_mean():
    waits, rng = rl.Pareto(shape=0.6, scale=1), np.random.default_rng(0)
    model = rl.SparreAndersen(waits=waits, claims=rl.Pareto(shape=3.5, scale=1), premium=1)
    times = waits.sample((300_000, 20), rng=rng).cumsum(axis=1)
    ruined = model.claims.sample(times.shape, rng=rng).cumsum(axis=1) > times
    assert_close(
        model.mean_ruin_time(0),
        times[ruined.any(axis=1), ruined.argmax(axis=1)[ruined.any(axis=1)]].mean(),
        0.05,
    )
    endless = rl.SparreAndersen(waits=waits, claims=rl.Pareto(shape=1.5, scale=1), premium=1)
    assert endless.mean_ruin_time(0).value == math.inf


@pytest.mark.parametrize(
    "claims", [rl.Constant(1), rl.Uniform(low=0.5, high=1.5), rl.Empirical([0.5, 0.5, 2])]
)
@pytest.mark.parametrize("premium", [0.2, 0.6])
def test_sure_ruin_from_no_capital_against_the_slope_of_its_transform(claims, premium):
    """E exp(-q time) is 1 - q / (c Φ(q)), and so the mean time is 1 / (c Φ(0))."""
    root = optimize.brentq(lambda s: premium * s + claims.mgf(-s) - 1, 1e-3, 10)
    found = rl.CramerLundberg(rate=1, claims=claims, premium=premium).mean_ruin_time([0, 3])
    assert_close(found.value[0], 1 / (premium * root), 1e-4)


@pytest.mark.parametrize("premium", [4, 3, 1])
def test_tables_of_claims_and_waits_against_a_chain(premium):
    claims, waits, x = [1, 1, 2, 5], [0.5, 1.5], np.array([0, 2, 6])
    capital = np.arange(1200) / 2
    ends, moves, timed = np.zeros((2, len(capital))), 0, 0
    for claim, wait in itertools.product(claims, waits):
        move = np.eye(len(capital), k=round(2 * (premium * wait - claim))) / 8
        ends += np.outer([1, wait], claim > capital + premium * wait) / 8
        moves, timed = moves + move, timed + wait * move
    ruin = np.linalg.solve(np.eye(len(capital)) - moves, ends[0])
    time = np.linalg.solve(np.eye(len(capital)) - moves, ends[1] + timed @ ruin)
    model = rl.SparreAndersen(waits=rl.Empirical(waits), claims=rl.Empirical(claims), premium=premium)
    assert_holds(model.mean_ruin_time(x), (time / ruin)[2 * x], 2e-5)


def test_a_walk_with_atoms_and_a_density_against_its_horizons():
    walk, x = rl.RandomWalk(step=(rl.Exponential(rate=0.5) - 2).floored(0).capped(5) - 2), [0, 0.7, 2]
    ever = walk.solve(x).value
    later = sum(1 - walk.solve(x, steps).value / ever for steps in range(22))
    assert_close(walk.mean_ruin_time(x), later, 2e-4)


@pytest.mark.parametrize("waits", [EXPONENTIAL, rl.Weibull(shape=1, scale=1)], ids=["Poisson", "renewal"])
@pytest.mark.parametrize(("shape", "premium"), [(1.2, 0.99), (1.5, 0.9999)])
def test_sure_ruin_that_only_remote_claims_bring(shape, premium, waits):
    def profit(log_root):
        z = mpmath.exp(log_root) * (shape - 1)
        return premium - (shape - 1) * mpmath.exp(z) * mpmath.expint(shape, z)

    root = math.exp(optimize.brentq(lambda log_root: float(profit(log_root)), -60, 0))
    model = rl.SparreAndersen(waits=waits, claims=rl.Pareto(shape=shape, scale=shape - 1), premium=premium)
    assert_holds(model.mean_ruin_time(0), 1 / (premium * root), 1e-6)
