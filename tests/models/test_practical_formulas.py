"""The formulas for 1 in 200, against closed forms and the solvers."""

import math

import numpy as np
import pytest
from helpers import assert_close
from scipy import special, stats

import ruinlib as rl

EXPONENTIAL, LOGNORMAL = rl.Exponential(rate=1), rl.Lognormal(mu=0, sigma=1)
TABLE = rl.Discrete([1, 2, 10], probabilities=[0.6, 0.3, 0.1])


def mix(fraction):
    return rl.ConstantMix(stock=rl.Brownian(sigma=0.25, drift=0.04875), interest=0.03, fraction=fraction)


def models(claims, rate):
    premium, waits = 1.2 * rate * claims.mean(), EXPONENTIAL / rate
    loss = rl.CompoundPoisson(rate=rate, jumps=claims, drift=-premium)
    return [
        rl.CramerLundberg(rate=rate, claims=claims, premium=premium),
        rl.LevyRisk(loss=loss + rl.Brownian(sigma=claims.mean())),
        rl.SparreAndersen(waits=rl.Gamma(shape=2, rate=2 * rate), claims=claims, premium=premium),
        rl.ConstantInterest(waits=waits, claims=claims, premium=premium, interest=0.04),
        rl.RiskyInvestment(waits=waits, claims=claims, premium=premium, returns=mix(0.3)),
    ]


def capped(model, x, horizon=math.inf):
    return model.asymptotic(x, horizon, form="capped").value


@pytest.mark.parametrize("claims", [EXPONENTIAL, LOGNORMAL, TABLE], ids=repr)
@pytest.mark.parametrize("kind", range(5))
def test_the_capital_for_5000_claims_a_year_is_within_five_per_cent(claims, kind):
    model = models(claims, 5000)[kind]
    above, below = capped(model, model.capital(0.005, rtol=1e-3) * np.array([0.95, 1.05]))
    assert below < 0.005 < above


@pytest.mark.parametrize("claims", [EXPONENTIAL, rl.Pareto(shape=1.5, scale=1), TABLE], ids=repr)
@pytest.mark.parametrize("rate", [1, 5000])
def test_it_is_a_falling_probability_in_any_unit(claims, rate):
    u = np.r_[-1, 0, 12, 30, 100, 1e3, 1e6]
    for model, scaled in zip(models(claims, rate), models(claims * 1e6, rate), strict=True):
        for horizon in [math.inf] + [3] * (not isinstance(model, rl.SparreAndersen)):
            values = capped(model, u, horizon)
            assert values[0] == 1 and (np.diff(values) <= 1e-12).all() and values[-1] >= 0, (model, horizon)
            np.testing.assert_allclose(capped(scaled, 1e6 * u, horizon), values, rtol=1e-4, atol=1e-200)


def test_it_is_exact_for_exponential_claims_once_the_cap_is_idle():
    u = np.array([40, 100])
    classical, _, renewal, interest, _ = models(EXPONENTIAL, 1)
    for formula in capped(classical, u), classical.beekman_bowers(u):
        assert_close(formula, np.exp(-u / 6) / 1.2, 1e-7)
    assert_close(classical.corrected_diffusion(u), np.exp(-(u + 1) / 6), 1e-9)
    assert_close(capped(renewal, u), renewal.solve(u).value, 1e-6)
    segerdahl = special.gammaincc(25, 30 + u) / (special.gammaincc(25, 30) + stats.poisson.pmf(25, 30))
    assert_close(capped(interest, u), segerdahl, 1e-6)
    fund = rl.DiscountedClaims(waits=EXPONENTIAL, claims=EXPONENTIAL, interest=0.04)
    assert_close(capped(fund, 25 + u), special.gammaincc(25, 25 + u), 1e-6)


@pytest.mark.parametrize("index", [1.2, 1.35, 3])
def test_the_second_term_is_the_remainder(index):
    model, u = (
        rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=index, scale=1), loading=1),
        1e4 if index > 2 else 1e9,
    )
    first, both = (model.asymptotic(u, form=form).value for form in (None, "second-order"))
    assert_close(both - first, model.solve(u).value - first, 0.03)


@pytest.mark.parametrize(
    ("model", "horizon", "complaint"),
    [
        (rl.CramerLundberg(rate=1, claims=EXPONENTIAL, premium=1), 1, "premium above"),
        (models(EXPONENTIAL, 1)[2], 1, "Poisson"),
        (
            rl.DiscountedClaims(waits=EXPONENTIAL, claims=EXPONENTIAL, interest=0.01),
            math.inf,
            "above the mean",
        ),
        (rl.RiskyInvestment(waits=EXPONENTIAL, claims=EXPONENTIAL, premium=2, returns=mix(1)), 10, "above 2"),
        (models(EXPONENTIAL, 1)[4].net_loss(), math.inf, "regularly varying"),
        (rl.LevyRisk(loss=rl.Brownian(sigma=1, drift=-1)), 1, "jumps"),
    ],
)
def test_it_refuses_what_it_is_not_made_for(model, horizon, complaint):
    with pytest.raises(rl.AssumptionError, match=complaint):
        capped(model, 20, horizon)


def test_just_above_its_mean_the_formula_for_a_fund_is_still_a_probability():
    fund = rl.DiscountedClaims(waits=EXPONENTIAL / 5, claims=rl.Pareto(shape=2, scale=1), interest=0.1)
    values = capped(fund, [31.7, 32, 33, 35], 10)
    assert (values <= 1).all() and (np.diff(values) <= 0).all()
