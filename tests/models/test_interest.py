import math

import numpy as np
import pytest
from helpers import assert_close, assert_covers, assert_holds
from scipy import special, stats

import ruinlib as rl

EXPONENTIAL, PARETO = rl.Exponential(rate=1), rl.Pareto(shape=2, scale=1)
ERLANG, GAUSSIAN = rl.Gamma(shape=2, rate=2), rl.InverseGaussian(mean=1, shape=1)


@pytest.mark.parametrize("unit", [1, 1e9])
def test_the_perpetuity_of_exponential_claims_is_gamma(unit):
    model = rl.DiscountedClaims(waits=EXPONENTIAL, claims=EXPONENTIAL * unit, interest=0.25)
    x = np.array([0.5, 5, 50, 200])
    assert_close(model.solve(x * unit), stats.gamma.sf(x, 4), 1e-5)
    assert_covers(model.simulate(50 * unit, n=5000, rng=0), stats.gamma.sf(50, 4), precision=0.15)


def test_within_a_horizon_it_is_a_binomial_mixture_of_gammas():
    model, x = (
        rl.DiscountedClaims(waits=EXPONENTIAL, claims=EXPONENTIAL, interest=0.25),
        np.array([0.3, 5, 40]),
    )
    # The transform is (q + (1 - q) / (1 - s)) ** 4, where q is the discount factor at the horizon.
    exact = sum(stats.binom.pmf(k, 4, -math.expm1(-0.75)) * stats.gamma.sf(x, k) for k in range(1, 5))
    assert_close(model.solve(x, 3), exact, 1e-6)
    assert_covers(model.simulate(x, 3, n=5000, rng=0), exact)
    assert_close(model.crossing_time_cdf(5, [3]), [exact[1] / stats.gamma.sf(5, 4)], 1e-5)


def test_value_at_risk_and_tail_expectation_of_the_gamma_perpetuity():
    model, level = (
        rl.DiscountedClaims(waits=EXPONENTIAL, claims=EXPONENTIAL, interest=0.25),
        stats.gamma.isf(0.005, 4),
    )
    assert_close(model.capital(0.005), level, 1e-5)
    assert_close(model.tail_expectation(0.005), 4 * stats.gamma.sf(level, 5) / 0.005, 1e-5)


@pytest.mark.parametrize(("premium", "interest"), [(1.2, 0.05), (0.5, 0.2), (3, 1.5)])
def test_segerdahls_formula(premium, interest):
    u, k, b = np.array([0, 3, 60]), 1 / interest, premium / interest
    exact = special.gammaincc(k, b + u) / (
        special.gammaincc(k, b) + b**k * math.exp(-b) / special.gamma(k + 1)
    )
    for waits in EXPONENTIAL, rl.PhaseType(initial=[1], generator=[[-1]]):
        model = rl.ConstantInterest(waits=waits, claims=EXPONENTIAL, premium=premium, interest=interest)
        assert_close(model.solve(u), exact, 1e-5)


@pytest.mark.parametrize(
    ("waits", "horizon"), [(EXPONENTIAL, 5), (EXPONENTIAL, math.inf), (ERLANG, math.inf)]
)
@pytest.mark.parametrize("method", ["auto", "crude"])
def test_ruin_with_interest_solved_and_simulated(waits, horizon, method):
    model = rl.ConstantInterest(waits=waits, claims=PARETO, premium=1.2, interest=0.1)
    assert_covers(
        model.simulate([0, 8], horizon, n=10_000, rng=0, method=method), model.solve([0, 8], horizon)
    )


def test_without_interest_it_is_the_classical_model():
    model = rl.ConstantInterest(waits=EXPONENTIAL, claims=EXPONENTIAL, premium=2, interest=0)
    assert_close(model.solve(6), 0.5 * math.exp(-3), 1e-8)
    assert rl.DiscountedClaims(waits=EXPONENTIAL, claims=PARETO, interest=0).solve(1e6).value == 1


def test_sample_paths_have_the_law_of_the_model():
    model, rng = (
        rl.ConstantInterest(waits=EXPONENTIAL, claims=PARETO, premium=1.2, interest=0.2),
        np.random.default_rng(0),
    )
    ruined = np.mean([model.sample_path(1, 5, rng=rng).ruin_time <= 5 for _ in range(1500)])
    assert abs(ruined - model.solve(1, 5).value) < 0.045


def absolute(claims=GAUSSIAN, **options):
    return rl.AbsoluteRuin(waits=EXPONENTIAL, claims=claims, premium=1.2, interest=0.3, **options)


def test_independent_absolute_ruin_is_the_tail_of_the_discounted_claims():
    discounted = rl.DiscountedClaims(waits=EXPONENTIAL, claims=GAUSSIAN, interest=0.3)
    assert_close(absolute(dependence=rl.FGM(theta=0)).solve([0, 30]), discounted.solve([4, 34]), 1e-5)
    assert_close(absolute(EXPONENTIAL).solve([-3, 0, 30]), stats.gamma.sf([1, 4, 34], 1 / 0.3), 1e-5)


@pytest.mark.parametrize("on", ["wait", "discount"])
@pytest.mark.parametrize(
    "copula", [rl.FGM(theta=-1), rl.AliMikhailHaq(theta=0.6), rl.Frank(theta=-2)], ids=repr
)
def test_dependent_absolute_ruin_against_pairs_drawn_by_rejection(copula, on):
    rng, total = np.random.default_rng(0), np.zeros(20_000)
    for _ in range(40):
        v, w, height = rng.random((3, 70_000))
        v, w = (rank[height * 2.6 < copula.pdf(v, w)][: len(total)] for rank in (v, w))
        total = (total - np.log1p(-v)) * (1 - w if on == "wait" else w) ** 0.3
    model = absolute(EXPONENTIAL, dependence=copula, on=on)
    solved = model.solve([0, 25]).value
    assert abs(np.mean(total > 4) - solved[0]) < 0.013
    assert_covers(model.simulate([0, 25], n=4000, rng=0), solved)


def test_a_finite_horizon_with_renewal_arrivals():
    model = rl.DiscountedClaims(waits=ERLANG, claims=PARETO, interest=0.1)
    for method in "auto", "crude":
        assert_covers(model.simulate(10, 5, n=20_000, rng=0, method=method), model.solve(10, 5).value)


def test_refusals():
    with pytest.raises(ValueError, match="interest"):
        rl.DiscountedClaims(waits=EXPONENTIAL, claims=PARETO, interest=-0.1)
    with pytest.raises(rl.AssumptionError, match="subexponential"):
        rl.DiscountedClaims(waits=EXPONENTIAL, claims=EXPONENTIAL, interest=0.1).asymptotic(10)
    with pytest.raises(rl.AssumptionError, match="rapidly varying claims in S"):
        absolute(EXPONENTIAL).asymptotic(10)


def test_a_long_least_wait_keeps_the_digits_of_a_steep_tail():
    # Each wait carries the capital to where ruin is 1e12 times rarer, so nothing of the start may be left behind.
    terms = {
        "waits": rl.Exponential(rate=1) + 2,
        "claims": rl.InverseGaussian(mean=1, shape=1),
        "interest": 0.1,
    }
    model, u = rl.AbsoluteRuin(**terms, premium=0.4, dependence=rl.FGM(theta=0.5)), np.array([50, 100, 200])
    ratios = model.solve(u).value / model.asymptotic(u, form="shifted").value
    assert abs(np.polyfit(1 / u, ratios, 2)[-1] - 1) < 0.02


def test_rounding_in_the_inversion_does_not_cost_a_remote_lognormal_case_its_tolerance():
    waits, claims = rl.Lognormal(mu=-1.92944, sigma=0.8), rl.Lognormal(mu=7, sigma=0.41)
    model, u = rl.AbsoluteRuin(waits=waits, claims=claims, premium=5845, interest=0.041), [2667.2, 26672]
    found = model.solve(u, 10)
    assert (found.upper < 1.0001 * found.value).all()
    assert_covers(model.simulate(u, 10, n=10_000, rng=0), found.value, 0.2)


@pytest.mark.parametrize("together", [0.3, 0.9])
@pytest.mark.parametrize("years", [1, 4])
def test_claims_that_come_in_batches_add_up_to_a_negative_binomial_sum(together, years):
    waits, x = rl.Discrete([0, 1], probabilities=[together, 1 - together]), np.array([0.5, 2, 10, 80])
    model = rl.DiscountedClaims(waits=waits, claims=rl.Exponential(rate=1), interest=0)
    # The waits of 0 before the first wait that passes the horizon, and one claim for each whole year.
    extra = np.arange(3000)
    truth = stats.gamma.sf(x[:, None], years + extra) @ stats.nbinom.pmf(extra, years + 1, 1 - together)
    assert_holds(model.solve(x, years), truth, 1e-5)


def test_a_level_below_every_claim_is_crossed_by_the_first():
    waits = rl.Gamma(shape=500, rate=500)
    model = rl.DiscountedClaims(waits=waits, claims=rl.Constant(2), interest=0.05)
    assert_holds(model.solve(1, 1), waits.cdf(1), 1e-5)


def test_a_quarter_of_a_million_renewal_claims_are_nearly_normal():
    claims, rate, interest = rl.Discrete([0, 1, 50], probabilities=[0.9, 0.09, 0.01]), 5000, 0.05
    waits, scores = rl.Weibull(shape=0.5, scale=0.5 / rate), np.array([0, 1])
    mean = rate * claims.mean() * -math.expm1(-50 * interest) / interest
    yearly = rate * (claims.var() + (claims.mean() * rate) ** 2 * waits.var())
    spread = math.sqrt(yearly * -math.expm1(-100 * interest) / (2 * interest))
    model = rl.DiscountedClaims(waits=waits, claims=claims, interest=interest)
    assert_close(model.solve(mean + spread * scores, 50), stats.norm.sf(scores), 0.01)
