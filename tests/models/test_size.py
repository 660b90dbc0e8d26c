"""Portfolios of a real size, against closed forms, exact cumulants, and each other."""

import math

import numpy as np
import pytest
from helpers import assert_close, assert_covers, assert_holds, solved_roughly
from scipy import special, stats

import ruinlib as rl

EXPONENTIAL = rl.Exponential(rate=1)
DANISH, DANISH_RATE = rl.Empirical(rl.danish_fire()["amount"]), 197
CHANCES = np.array([0.3, 0.005, 1e-8])


@pytest.mark.parametrize("unit", [1, 1e6])
@pytest.mark.parametrize("rate", [20, 200, 5000])
def test_a_large_fund_has_a_gamma_law(rate, unit):
    arguments = {"waits": rl.Exponential(rate=rate), "claims": EXPONENTIAL * unit, "interest": 0.03}
    levels = stats.gamma.isf(CHANCES, rate / 0.03) * unit
    fund, absolute = rl.DiscountedClaims(**arguments), rl.AbsoluteRuin(**arguments, premium=rate * unit)
    for model, x in (fund, levels), (absolute, levels - rate * unit / 0.03):
        assert_holds(model.solve(x), CHANCES, 1e-5)
        assert_covers(model.simulate(x, n=2000, rng=0), CHANCES, precision=0.15)


def test_the_capital_of_a_large_fund():
    model = rl.DiscountedClaims(waits=rl.Exponential(rate=5000), claims=EXPONENTIAL, interest=0.03)
    assert_close(model.capital(0.005), stats.gamma.isf(0.005, 5000 / 0.03), 1e-6)


def test_a_large_fund_within_a_horizon_is_a_binomial_mixture_of_gammas():
    model = rl.DiscountedClaims(waits=rl.Exponential(rate=5000), claims=EXPONENTIAL, interest=0.025)
    counts, x = np.arange(42_000, 47_000), np.array([44_300, 45_000, 46_000])
    exact = stats.gamma.sf(x[:, None], counts) @ stats.binom.pmf(counts, 200_000, -math.expm1(-0.25))
    assert_holds(model.solve(x, 10), exact, 1e-5)
    assert_covers(model.simulate(x, 10, n=4000, rng=0), exact, precision=0.15)


def test_a_large_reserve_with_interest_and_too_little_premium():
    # Segerdahl's formula, whose terms are all near 1 here.
    k, b, u = 200 / 0.03, 190 / 0.03, np.array([250, 540, 800])
    model = rl.ConstantInterest(
        waits=rl.Exponential(rate=200), claims=EXPONENTIAL, premium=190, interest=0.03
    )
    exact = special.gammaincc(k, b + u) / (special.gammaincc(k, b) + stats.gamma.pdf(b, k + 1))
    assert_holds(model.solve(u), exact, 1e-5)
    assert_covers(model.simulate(u, n=2000, rng=0), exact, precision=0.15)


def test_years_of_a_large_portfolio_add_up_to_a_normal_law():
    # Gains are out of reach, so the maximum is the whole sum.
    model = rl.DiscreteTime(loss=rl.Normal(mu=5000, sigma=100), discount=rl.Constant(0.97))
    for horizon, periods in (10, 10), (math.inf, 2000):
        factors = 0.97 ** np.arange(1, periods + 1)
        x = stats.norm.isf([0.3, 0.005], 5000 * factors.sum(), 100 * np.linalg.norm(factors))
        assert_holds(model.solve(x, horizon), [0.3, 0.005], 1e-4)
        assert_covers(model.simulate(x, horizon, n=2000, rng=0), [0.3, 0.005], precision=0.25)


@pytest.mark.parametrize(
    ("claims", "rate", "loading"),
    [(rl.Gamma(shape=7, rate=1), 200, 0.06), (rl.Pareto(shape=1.3, scale=1), 1, 0.07), (DANISH, 197, 0.1)],
    ids=["gamma", "pareto", "danish"],
)
def test_no_tax_is_the_classical_model_at_any_size(claims, rate, loading):
    classical = rl.CramerLundberg(rate=rate, claims=claims, premium=(1 + loading) * rate * claims.mean())
    u = claims.mean() * math.sqrt(rate) * np.array([0, 1, 10])
    assert_holds(rl.PeriodicTax(loss=classical.loss, tax=0).solve(u), classical.solve(u).value, 1e-3)


def test_a_walk_with_a_tiny_drift():
    model, u = rl.RandomWalk(step=rl.Exponential(rate=1.001) - EXPONENTIAL), np.array([0, 300, 6000])
    exact = np.exp(-0.001 * u) / 1.001
    assert_holds(model.solve(u), exact, 1e-5)
    assert_covers(model.simulate(u, n=2000, rng=0), exact, precision=0.1)


def test_a_tail_so_heavy_that_the_mesh_must_reach_very_far():
    claims, u = rl.Pareto(shape=1.3, scale=1), [0, 30]
    renewal = rl.SparreAndersen(waits=rl.Gamma(shape=1, rate=1), claims=claims, premium=3.6)
    assert_holds(renewal.solve(u), rl.CramerLundberg(rate=1, claims=claims, premium=3.6).solve(u).value, 1e-5)


def test_a_long_horizon_is_simulated_in_strides():
    model = rl.CramerLundberg(rate=5000, claims=rl.Lognormal(mu=0, sigma=1.5), premium=16_000)
    u = [1, 200, 2000]
    assert_covers(model.simulate(u, 1, n=4000, rng=0), model.solve(u, 1).value, precision=0.1)


STOCK = rl.Brownian(sigma=0.2, drift=0.05)


@pytest.mark.parametrize(
    ("model", "u", "horizon"),
    [
        (
            rl.ConstantInterest(
                waits=rl.Exponential(rate=5),
                claims=rl.Weibull(shape=1.6, scale=1),
                premium=4.913,
                interest=0.075,
            ),
            [2.0048, 8.0192, 20.048],
            10,
        ),
        (
            rl.RiskyInvestment(
                waits=rl.Exponential(rate=5),
                claims=rl.Pareto(shape=1.7, scale=1).capped(19),
                premium=9.398,
                returns=rl.ConstantMix(stock=STOCK, interest=0.02, fraction=0.74),
            ),
            [2.802, 11.208, 28.02],
            1,
        ),
        (
            rl.LevyRisk(
                loss=rl.CompoundPoisson(rate=1, jumps=rl.Burr(shape=1.3, power=1.3, scale=1), drift=-1.927)
                + rl.Brownian(sigma=1.65)
            ),
            [1.721, 17.21],
            math.inf,
        ),
        (
            rl.PeriodicTax(
                loss=rl.CompoundPoisson(rate=20, jumps=rl.Lognormal(mu=7, sigma=0.88), drift=-35110),
                tax=0.11,
                reinsurance=0.3,
            ),
            [7223.3, 72233],
            math.inf,
        ),
        (
            rl.DiscreteTime(
                loss=rl.Normal(mu=-0.2, sigma=1),
                discount=rl.Uniform(low=0, high=0.9),
                dependence=rl.FGM(theta=1),
            ),
            [2, 20],
            3,
        ),
    ],
    ids=["interest", "investment", "levy", "tax", "discrete"],
)
def test_models_that_strain_the_numerics(model, u, horizon):
    solved = solved_roughly(model, u, horizon)
    assert np.all(solved.upper - solved.lower < 3e-3 * solved.value)
    assert_covers(model.simulate(u, horizon, n=10_000, rng=0), solved.value, precision=0.3)


def danish_models():
    premium = 1.1 * DANISH_RATE * DANISH.mean()
    arrivals = {"waits": rl.Exponential(rate=DANISH_RATE), "claims": DANISH}
    loss = rl.CompoundPoisson(rate=DANISH_RATE, jumps=DANISH, drift=-premium)
    mix = rl.ConstantMix(stock=STOCK, interest=0.02, fraction=0.3)
    return [
        rl.CramerLundberg(rate=DANISH_RATE, claims=DANISH, premium=premium),
        rl.SparreAndersen(waits=rl.Gamma(shape=0.8, rate=0.8 * DANISH_RATE), claims=DANISH, premium=premium),
        rl.LevyRisk(loss=loss + rl.Brownian(sigma=30)),
        rl.DiscountedClaims(**arrivals, interest=0.03),
        rl.ConstantInterest(**arrivals, premium=premium, interest=0.03),
        rl.AbsoluteRuin(**arrivals, premium=premium / 1.1, interest=0.03),
        rl.RiskyInvestment(**arrivals, premium=premium, returns=mix),
        rl.PeriodicTax(loss=loss, tax=0.2, reinsurance=0.3),
        rl.LossCarryForward(loss=loss, tax=0.2),
    ]


@pytest.mark.parametrize("horizon", [2, math.inf])
@pytest.mark.parametrize("model", danish_models(), ids=lambda model: type(model).__name__)
def test_the_danish_losses_in_every_model_of_continuous_time(model, horizon):
    u, paid = np.array([100, 600]), DANISH_RATE * DANISH.mean() / 0.03
    if isinstance(model, rl.DiscountedClaims):
        u = u - paid * math.expm1(-0.03 * horizon)
    if isinstance(model, rl.AbsoluteRuin):
        u = u - paid * math.exp(-0.03 * horizon)
    found = model.simulate(u, horizon, n=5000, rng=0)
    assert 1e-3 < found.value[1] < found.value[0] < 0.9
    assert_covers(found, model.solve(u, horizon).value, precision=0.2)
