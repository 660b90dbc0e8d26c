"""An uncertain rate, loadings, layers, and the best retention."""

import math
import pickle

import numpy as np
import pytest
from helpers import assert_close, assert_covers, assert_holds, exponential_ruin_within
from scipy import integrate, optimize, special, stats

import ruinlib as rl

EXPONENTIAL, PARETO = rl.Exponential(rate=1), rl.Pareto(shape=2, scale=1)


@pytest.mark.parametrize(
    "rate", [stats.gamma(100, scale=2), stats.uniform(0, 230), stats.lognorm(0.5, scale=100)]
)
def test_an_uncertain_rate_for_ever_against_the_closed_form(rate):
    u, unit = np.array([0, 10, 60, 3000]), 1e5
    truth = [
        rate.sf(240)
        + integrate.quad(
            lambda at, level=level: rate.pdf(at) * at / 240 * math.exp(level * (at / 240 - 1)),
            0,
            min(240, rate.support()[1]),
            points=[200, 225, 229, 229.9, 239, 239.9],
            epsabs=0,
        )[0]
        for level in u
    ]
    model = rl.MixedPoisson(rate=rate, claims=EXPONENTIAL * unit, premium=240 * unit)
    assert_holds(model.solve(u * unit), truth, 1e-5)
    assert_covers(model.simulate(u[:3] * unit, n=10_000, rng=0), truth[:3], precision=0.2)


@pytest.mark.parametrize(("mean", "shape", "u"), [(2, 1, [0, 25]), (600, 25, [30, 400])])
def test_an_uncertain_rate_within_a_year_against_the_density_of_the_ruin_time(mean, shape, u):
    rate, premium = stats.gamma(shape, scale=mean / shape), 1.1 * mean
    edges, (nodes, weights) = np.linspace(*rate.ppf([1e-9, 1 - 1e-13]), 17), special.roots_legendre(8)
    at = (edges[:-1, None] + np.diff(edges)[0] * (1 + nodes) / 2).ravel()
    masses = np.tile(weights, 16) * np.diff(edges)[0] / 2 * rate.pdf(at)
    truth = [masses @ [exponential_ruin_within(each, premium, level, 1) for each in at] for level in u]
    model = rl.MixedPoisson(rate=rate, claims=EXPONENTIAL, loading=0.1)
    assert_holds(model.solve(u, 1), truth, 1e-4)
    assert_covers(model.simulate(u, 1, n=10_000, rng=0), truth)


def test_a_heavy_tailed_rate_and_a_table_of_claims_against_counted_paths():
    model = rl.MixedPoisson(rate=rl.Pareto(shape=3, scale=4), claims=rl.Discrete([1, 2, 10]), loading=0.5)
    rng = np.random.default_rng(0)
    ruined = np.mean([model.sample_path(3, 1, rng=rng).ruin_time < math.inf for _ in range(5000)])
    assert abs(model.solve(3, 1).value - ruined) < 4 * math.sqrt(ruined / 5000)
    assert (
        rl.MixedPoisson(rate=model.rate, claims=EXPONENTIAL, loading=0.5).solve([3, 100], 1).upper[1] < 1e-4
    )


def test_a_few_rates_the_floor_and_the_formulas():
    model = rl.MixedPoisson(rate=rl.Discrete([0, 1, 2], [0.2, 0.79, 0.01]), claims=EXPONENTIAL, premium=2)
    assert_holds(model.solve([0, 8]), 0.01 + 0.395 * np.exp([0, -4]), 1e-8)
    assert_covers(model.simulate(8, n=2000, rng=0), 0.01 + 0.395 * math.exp(-4), precision=0.05)
    assert_close(
        [model.capital(0.02), model.ruin_floor, model.asymptotic(9)], [2 * math.log(39.5), 0.01, 0.01], 1e-6
    )
    with pytest.raises(rl.AssumptionError, match=r"0\.01 the rate leaves no profit"):
        model.capital(0.005)
    safe = rl.MixedPoisson(rate=rl.Uniform(low=0.5, high=1), claims=PARETO, premium=1.5)
    for horizon in 2, math.inf:
        assert_close(safe.asymptotic(1e6, horizon), safe.solve(1e6, horizon).value, 2e-4)


def test_a_loading_is_only_another_way_to_give_the_premium():
    for kind, arrivals in (
        (rl.CramerLundberg, {"rate": 4}),
        (rl.SparreAndersen, {"waits": rl.Constant(0.25)}),
        (rl.MixedPoisson, {"rate": rl.Discrete([2, 6])}),
    ):
        model = kind(**arrivals, claims=rl.Constant(2), loading=0.25)
        assert (
            model == kind(**arrivals, claims=rl.Constant(2), premium=10) == pickle.loads(pickle.dumps(model))
        )
        assert model.loading == 0.25
        for options, message in (
            ({}, "either premium or loading"),
            ({"premium": 1, "loading": 1}, "not both"),
            ({"loading": -1}, "above -1"),
            ({"loading": 0.1, "claims": rl.Pareto(shape=1, scale=1)}, "finite"),
        ):
            with pytest.raises(ValueError, match=message):
                kind(**arrivals, **{"claims": PARETO} | options)


def test_every_model_with_claims_and_a_premium_can_be_reinsured():
    def models(claims, premium):
        business = {"waits": rl.Gamma(shape=2, rate=6), "claims": claims, "premium": premium}
        loss = rl.CompoundPoisson(rate=3, jumps=claims, drift=-premium)
        return [
            rl.SparreAndersen(**business),
            rl.MixedPoisson(rate=rl.Discrete([2, 4]), claims=claims, premium=premium),
            rl.ConstantInterest(**business, interest=0.1),
            rl.AbsoluteRuin(**business, interest=0.1, dependence=rl.FGM(theta=1)),
            rl.RiskyInvestment(**business, returns=rl.Brownian(sigma=0.1, drift=0.1)),
            rl.LevyRisk(loss=loss + rl.Brownian(sigma=1)),
            rl.LossCarryForward(loss=loss, tax=0.2),
            rl.PeriodicTax(loss=loss, tax=0.2),
        ]

    table = rl.Discrete([1, 9], [0.75, 0.25])
    for gross, shared, layered in zip(
        models(table, 20),
        models(table / 2, 13.25),
        models(rl.Discrete([1, 5], [0.75, 0.25]), 14),
        strict=True,
    ):
        assert rl.quota_share(gross, retention=0.5, loading=0.5) == shared
        assert rl.excess_of_loss(gross, retention=2, limit=4, loading=1) == layered
    for other in rl.RandomWalk(step=PARETO - 2), rl.LevyRisk(loss=rl.Brownian(sigma=1)), PARETO:
        with pytest.raises(ValueError, match="claims and a premium"):
            rl.excess_of_loss(other, retention=1, loading=1)


def test_a_layer_leaves_the_tail_and_has_a_price_even_without_a_mean():
    gross = rl.CramerLundberg(rate=2, claims=rl.Pareto(shape=1, scale=1), premium=9)
    net = rl.excess_of_loss(gross, retention=3, limit=12, loading=0.5)
    assert_close(
        [net.premium, *net.claims.sf([1, 3, 19])], [9 - 3 * math.log(4), 1 / 2, 1 / 16, 1 / 32], 1e-10
    )
    assert net.claims.tail.index == 1
    assert rl.excess_of_loss(gross, retention=math.inf, loading=1) == gross


def test_the_best_retention_against_its_conditions():
    gross = rl.CramerLundberg(rate=5000, claims=EXPONENTIAL * 1e4, loading=0.2)
    share = rl.best_retention(gross, cover="quota share", loading=0.3, criterion="adjustment")
    assert_close(share, (1 - 0.2 / 0.3) * (1 + 1.3**-0.5), 1e-3)
    level = rl.best_retention(gross, cover=rl.excess_of_loss, loading=0.5, criterion="adjustment")
    root = rl.excess_of_loss(gross, retention=level, loading=0.5).adjustment_coefficient()
    assert_close(level * root, math.log(1.5), 1e-3)

    def capital(kept):
        loading = 0.3 - 0.1 / kept
        return kept * (1 + loading) / loading * math.log(200 / (1 + loading))

    least = optimize.minimize_scalar(capital, bounds=(0.35, 1), options={"xatol": 1e-8}).x
    assert_close(rl.best_retention(gross, cover=rl.quota_share, loading=0.3), least, 1e-3)
    assert rl.best_retention(gross, cover=rl.quota_share, loading=2) == 1
    table = rl.CramerLundberg(rate=1, claims=rl.Discrete([1, 2]), loading=0.1)
    assert rl.best_retention(table, cover=rl.excess_of_loss, loading=3, criterion="adjustment") >= 2


def test_the_best_layer_within_a_year_beats_its_neighbours():
    gross, terms = rl.CramerLundberg(rate=100, claims=PARETO, loading=0.2), {"loading": 0.6, "limit": 200}
    best = rl.best_retention(gross, cover=rl.excess_of_loss, horizon=1, **terms)
    needed = [
        rl.excess_of_loss(gross, retention=best * k, **terms).capital(0.005, 1) for k in (1, 0.95, 1.05)
    ]
    assert needed[0] == min(needed)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loading": 0.1}, "not above the insurer's own"),
        ({"cover": "stop loss"}, "cover must be"),
        ({"criterion": "profit"}, "criterion must be"),
        ({"limit": 3}, "limit is for excess of loss"),
        ({"criterion": "adjustment"}, "heavy-tailed"),
    ],
)
def test_a_retention_that_cannot_be_found_says_why(options, message):
    gross = rl.CramerLundberg(rate=1, claims=PARETO, loading=0.2)
    with pytest.raises(ValueError, match=message):
        rl.best_retention(gross, **{"cover": rl.quota_share, "loading": 0.5} | options)
