import math

import numpy as np
import pytest
from helpers import assert_agree, assert_close, assert_covers
from scipy import optimize, stats

import ruinlib as rl

EXP, PARETO, ERLANG = rl.Exponential(rate=1), rl.Pareto(shape=3, scale=2), rl.Gamma(shape=2, rate=2)
DISGUISED_EXP = rl.Gamma(shape=1, rate=1)  # is not recognised as Poisson, so takes the general route


def renewal(waits, claims, loading=0.25):
    return rl.SparreAndersen(waits=waits, claims=claims, premium=(1 + loading) * claims.mean() / waits.mean())


@pytest.mark.parametrize(
    ("claims", "u", "rtol"),
    [
        (rl.Gamma(shape=0.5, rate=1), [0, 0.01, 3, 200], 1e-7),
        (rl.Pareto(shape=1.5, scale=1), [0, 10, 1e9, 1e17], 1e-7),
        (rl.Pareto(shape=11, scale=10), [1, 100, 300, 1e4], 1e-7),
        (rl.Weibull(shape=0.5, scale=1) * 1e9, [1e9, 5e12], 1e-7),
        (rl.Constant(1), [0, 0.5, 1, 30], 1e-7),
        (PARETO.capped(4), [0, 4, 50], 1e-7),
        (rl.Empirical(rl.danish_fire()["amount"]), [10, 500], 5e-5),
    ],
    ids=range(7),
)
def test_exponential_waits_give_the_compound_poisson_model(claims, u, rtol):
    model = renewal(DISGUISED_EXP, claims)
    want = rl.CramerLundberg(rate=1, claims=claims, premium=model.premium).solve(u).value
    found = model.solve(u)
    assert_close(found, want, rtol)
    assert np.all((found.lower <= want * (1 + 1e-7)) & (want * (1 - 1e-7) <= found.upper))
    assert_close(renewal(EXP, claims).solve(u), want, 1e-12)


@pytest.mark.parametrize(
    "waits",
    [
        rl.Uniform(low=0, high=2),
        rl.Pareto(shape=1.5, scale=0.5),
        rl.Gamma(shape=0.3, rate=0.3),
        rl.Empirical([0, 0.5, 2.5]),
    ],
    ids=range(4),
)
def test_exponential_claims_have_exponential_ladder_heights(waits):
    model, u = renewal(waits, EXP), np.array([0, 2, 100])
    root = optimize.brentq(lambda s: waits.mgf(-1.25 * s) - (1 - s), 1e-6, 1 - 1e-9, xtol=1e-15)
    assert_close(model.solve(u), (1 - root) * np.exp(-root * u), 1e-7)
    assert_close([model.adjustment_coefficient(), model.cramer_constant()], [root, 1 - root], 1e-6)
    assert_close(model.ladder_heights.sf([0.5, 20]), np.exp([-0.5, -20]), 1e-6)
    assert_close(model.lundberg_bounds(3).lower, model.solve(3).value, 1e-6)


def test_infinite_mean_waits():
    waits = rl.Pareto(shape=0.7, scale=1)
    root = optimize.brentq(lambda s: waits.mgf(-0.1 * s) - (1 - s), 1e-6, 1 - 1e-9)
    assert_close(
        rl.SparreAndersen(waits=waits, claims=EXP, premium=0.1).solve(5),
        (1 - root) * math.exp(-5 * root),
        1e-6,
    )


def test_heavy_ladder_heights_of_the_poisson_model():
    model, x = renewal(DISGUISED_EXP, PARETO), [0.1, 5, 1e4, 1e20]
    assert_close(model.ladder_heights.sf(x), PARETO.equilibrium().sf(x), 1e-6)
    assert_close(model.descending_ladder_heights.cdf([-3, -0.2]), np.exp(np.array([-3, -0.2]) / 1.25), 1e-6)


@pytest.mark.parametrize(
    "step",
    [rl.Normal(mu=-0.3, sigma=1), rl.Empirical([-3, -1, 0, 1, 2]), rl.Uniform(low=-2, high=1)],
    ids=range(3),
)
def test_wiener_hopf_factors_multiply_to_the_step(step):
    s = np.array([-0.4, 0.1, 0.9])
    rising, falling = rl.RandomWalk(step=step).wiener_hopf(s)
    assert_close(rising * falling, 1 - step.mgf(s), 1e-5)


def test_gaussian_walk_against_spitzers_series():
    n = np.arange(1, 2000)
    want = -math.expm1(-np.sum(stats.norm.sf(0.3 * np.sqrt(n)) / n))
    assert_close(rl.RandomWalk(step=stats.norm(-0.3)).solve(0), want, 1e-9)


def test_lattice_walk_in_any_unit():
    walk = rl.RandomWalk(step=rl.Empirical([-0.1, -0.1, 0.1]))
    assert_close(walk.solve([0, 0.25, 0.3, 20]), 0.5 ** np.array([1, 3, 4, 201]), 1e-10)
    assert_covers(walk.simulate([0.05, 2.05], n=2000, rng=0), 0.5 ** np.array([1, 21]), slack=1e-9)
    with pytest.raises(rl.AssumptionError, match="lattice"):
        walk.asymptotic(1)


@pytest.mark.parametrize(
    ("model", "u"),
    [
        (renewal(ERLANG, ERLANG), [0, 30]),
        (renewal(rl.Constant(1), rl.Lognormal(mu=0, sigma=1)), [0, 30, 300]),
        (renewal(ERLANG, rl.Pareto(shape=11, scale=10)), [50, 250]),
        (renewal(ERLANG, rl.InverseGaussian(mean=1, shape=1), 5), [1, 40]),
        (rl.RandomWalk(step=stats.gumbel_r(-1)), [1, 10]),
    ],
    ids=range(5),
)
def test_simulation_agrees(model, u):
    solved = model.solve(u).value
    assert_covers(model.simulate(u, n=10_000, rng=0), solved, precision=0.2)
    assert_covers(model.simulate(u, n=4000, rng=0, method="crude"), solved)
    assert_agree(
        model.simulate(u[0], 7, n=20_000, rng=1), model.simulate(u[0], 7, n=20_000, rng=2, method="crude")
    )


@pytest.mark.parametrize(
    ("model", "u", "rtol"),
    [
        (renewal(ERLANG, rl.Uniform(low=0, high=2)), 40, 1e-6),
        (renewal(rl.Constant(1), PARETO), 1e7, 1e-5),
        (renewal(ERLANG, rl.InverseGaussian(mean=1, shape=1), 19), 800, 2e-2),
    ],
    ids=range(3),
)
def test_asymptotic_formula_is_the_limit(model, u, rtol):
    assert_close(model.asymptotic(u), model.solve(u).value, rtol)


def test_inspection_misses_some_ruin():
    model = rl.CramerLundberg(rate=1, claims=EXP, premium=1.25)
    constants = [model.inspected(h).cramer_constant() for h in (0.1, 10)]
    assert 0.75 < constants[0] < 0.8
    assert constants[1] == pytest.approx(0.48228, rel=1e-4)  # Spitzer's series


def test_edges_and_refusals():
    assert renewal(ERLANG, PARETO, 0).solve(1e6).value == 1
    assert rl.RandomWalk(step=-EXP).solve(0).value == rl.RandomWalk(step=-EXP).simulate(0, n=100).value == 0
    with pytest.raises(rl.AssumptionError, match="unknown"):
        rl.RandomWalk(step=stats.gumbel_r(-1)).asymptotic(5)
    with pytest.raises(ValueError, match="whole number"):
        rl.RandomWalk(step=EXP - 2).simulate(1, horizon=2.5)
    with pytest.raises(ValueError, match="waits"):
        rl.SparreAndersen(waits=rl.Constant(0), claims=EXP, premium=1)


def test_capital_by_simulation_where_there_is_no_solver():
    want = rl.CramerLundberg(rate=1, claims=PARETO, premium=1.25).capital(0.005, horizon=5)
    assert renewal(DISGUISED_EXP, PARETO).capital(0.005, horizon=5) == pytest.approx(want, rel=0.02)
