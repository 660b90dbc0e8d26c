"""Over 200 seeds, a 95% interval should hold the solved value about 190 times."""

import math

import numpy as np
import pytest
from helpers import assert_close, assert_covers

import ruinlib as rl
from ruinlib.simulation.runner import run

LIGHT = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=2)
HEAVY = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=2)


@pytest.mark.parametrize(
    ("model", "u", "horizon", "method"),
    [
        (LIGHT, 2, math.inf, "crude"),
        (LIGHT, 2, 3, "crude"),
        (LIGHT, 20, math.inf, "auto"),
        (LIGHT, 20, 3, "auto"),
        (HEAVY, 1000, math.inf, "auto"),
        (HEAVY, 1000, 3, "auto"),
        (rl.LevyRisk(loss=rl.Brownian(sigma=1, drift=-1)), 5, 2, "auto"),
        (rl.RandomWalk(step=rl.Pareto(shape=3, scale=2) - 2), 1000, math.inf, "auto"),
        (rl.DiscreteTime(loss=rl.Empirical([-2.2, -0.2, 1.8]), discount=rl.Constant(1 / 1.1)), 1, 3, "auto"),
        (rl.RandomWalk(step=rl.Normal(mu=-1, sigma=1)), 8, math.inf, "auto"),
    ],
)
def test_intervals_cover(model, u, horizon, method):
    solved = model.solve([u], horizon)
    estimator = model._estimator(solved.x, horizon, method)
    intervals = (run(estimator, 1000, seed, None, False) for seed in range(200))
    assert 180 <= sum(lower <= solved.value <= upper for _, lower, upper in intervals) <= 198


MIX = rl.ConstantMix(stock=rl.Brownian(sigma=0.25, drift=0.04875), interest=0.03, fraction=0.5)
BUSY = {"waits": rl.Exponential(rate=200), "claims": rl.Exponential(rate=1)}


@pytest.mark.parametrize(
    ("model", "u", "rtol"),
    [
        (rl.RiskyInvestment(**BUSY, premium=210, returns=MIX), 14, 2e-4),
        (rl.ConstantInterest(**BUSY, premium=204, interest=0.03), 30, 2e-4),
        (rl.AbsoluteRuin(**BUSY, premium=200, interest=0.5, dependence=rl.FGM(theta=1)), 30, 3e-3),
    ],
    ids=["investment", "interest", "dependence"],
)
def test_one_stride_keeps_the_solved_probability(model, u, rtol):
    """A path takes hundreds, so a bias that no single run would show must not be in any of them."""
    estimator, state = model._estimator(np.array([float(u)]), math.inf, "auto"), np.zeros((3, 10**6))
    state[0] = estimator.x[0]
    struck = estimator._move(estimator._plans[0], state, np.random.default_rng(0))
    levels = np.linspace(0, state[0].max(), 5000)
    later = np.interp(state[0], levels, model.solve(levels + model._floor).value, left=1)
    assert_close(np.mean(np.exp(state[2]) * np.where(struck, 1, later)), model.solve(u).value, rtol)


@pytest.mark.parametrize(
    "model",
    [
        rl.RiskyInvestment(
            waits=rl.Exponential(rate=1), claims=HEAVY.claims, premium=1.5, returns=MIX
        ).net_loss(),
        rl.ConstantInterest(waits=rl.Exponential(rate=200), claims=HEAVY.claims, premium=210, interest=0.03),
        rl.RandomWalk(step=rl.Pareto(shape=3, scale=2) - 1.1),
    ],
    ids=["investment", "interest", "walk"],
)
def test_an_unsteered_path_counts_once(model):
    """The check on a steered run has a binomial interval, which holds only if so."""
    control = model._estimator(
        np.array([20.0]), 2000 if isinstance(model, rl.RandomWalk) else 10, "auto"
    ).control()
    assert set(control.sample(3000, np.random.default_rng(0)).round(3).ravel()) == {0, 1}


@pytest.mark.parametrize(
    "loss",
    [
        rl.Normal(mu=-5, sigma=1),
        rl.Gamma(shape=200, rate=10) - 40,
        rl.Lognormal(mu=0, sigma=0.1) - 1.5,
        rl.Lognormal(mu=9, sigma=2.5) - 370_000,
        rl.Exponential(rate=1) - 10,
    ],
    ids=repr,
)
def test_a_year_that_seldom_loses_ruins_a_small_capital(loss):
    x = np.r_[0, loss.isf(loss.sf(0) * np.array([0.5, 1e-3]))]
    for model in rl.Firm(profit=-loss, dividend=0.2, injection=0.5), rl.RandomWalk(step=loss):
        assert_covers(model.simulate(x, 1, n=4000, rng=0), loss.sf(x), precision=0.1, slack=1e-9)


def test_a_heavy_tax_leaves_the_paths_of_even_worth():
    claims = (rl.Pareto(shape=1.5, scale=5) - 10).floored(0).capped(40)
    model = rl.LossCarryForward(loss=rl.CompoundPoisson(rate=50, jumps=claims, drift=-280), tax=0.8)
    assert_covers(
        model.simulate([39, 160], 3, n=8000, rng=0), model.solve([39, 160], 3).value, precision=0.06
    )
