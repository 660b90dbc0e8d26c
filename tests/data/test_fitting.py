import math

import numpy as np
import pytest
from helpers import assert_close
from scipy import stats

import ruinlib as rl

DANISH = rl.danish_fire()["amount"].to_numpy()


@pytest.mark.parametrize("share_unreported", [0, 0.3])
@pytest.mark.parametrize(
    ("family", "parameters"),
    [
        (rl.Exponential, {"rate": 2}),
        (rl.Gamma, {"shape": 3, "rate": 2e-6}),
        (rl.InverseGaussian, {"mean": 2, "shape": 3}),
        (rl.Lognormal, {"mu": 9, "sigma": 1.5}),
        (rl.Weibull, {"shape": 0.6, "scale": 5}),
        (rl.Pareto, {"shape": 1.8, "scale": 3e5}),
        (rl.Burr, {"shape": 1.2, "power": 2, "scale": 4}),
    ],
)
def test_fits_recover_known_parameters(family, parameters, share_unreported):
    law = family(**parameters)
    claims, threshold = law.sample(40_000, rng=0), float(law.ppf(share_unreported))
    found = rl.fit(family, claims[claims >= threshold], threshold=threshold)
    assert_close(list(found.parameters.values()), list(parameters.values()), 0.1)
    assert_close(found.law.isf(0.01), law.isf(0.01 * (1 - share_unreported)), 0.08)


@pytest.mark.parametrize("unit", [1, 1e9])
def test_the_danish_tail_against_scipy(unit):
    shape, _, scale = stats.genpareto.fit(DANISH[DANISH > 10] - 10, floc=0)
    law = rl.fit_spliced(DANISH * unit, threshold=10 * unit)
    assert_close(law.sf(100 * unit), 109 / 2167 * stats.genpareto.sf(90, shape, scale=scale), 1e-3)


def test_an_infinite_mean_and_an_unsuitable_family_are_reported():
    with pytest.warns(rl.FitWarning, match="infinite mean"):
        assert rl.fit(rl.Pareto, rl.Pareto(shape=0.7, scale=1).sample(2000, rng=0)).infinite_mean
    with pytest.warns(rl.FitWarning, match="edge"):
        assert rl.fit(rl.Pareto, rl.Uniform(low=0, high=1).sample(500, rng=0)).at_edge
    assert not rl.fit(rl.Pareto, rl.Pareto(shape=2, scale=1).sample(500, rng=0)).at_edge


def test_hill_intervals_cover_a_pure_power():
    found = [rl.hill(sample, 30) for sample in (rl.Pareto(shape=1.5, scale=1) + 1).sample((400, 100), rng=0)]
    assert 368 <= sum(estimate.lower < 1.5 < estimate.upper for estimate in found) <= 392


def test_the_bootstrap_of_a_mean_is_the_normal_interval():
    claims = rl.Gamma(shape=4, rate=1).sample(2000, rng=0)
    found = rl.bootstrap(np.mean, claims, n=2000, rng=0)
    assert_close(found.upper - found.lower, 2 * 1.96 * claims.std() / math.sqrt(2000), 0.07)


def test_reinsurance():
    gross = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=1.5)
    assert_close(rl.quota_share(gross, retention=0.25, loading=0.5).solve(5), gross.solve(20), 1e-8)
    assert_close(rl.excess_of_loss(gross, retention=9, loading=1).solve(0), 0.9 / 1.3, 1e-9)
    with pytest.raises(ValueError, match="leaves nothing"):
        rl.quota_share(gross, retention=0.1, loading=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rl.fit(rl.Pareto, DANISH, threshold=2), "threshold"),
        (lambda: rl.fit(rl.Uniform, DANISH), "family"),
        (lambda: rl.fit(rl.Gamma, [1, 2, -3]), "negative"),
        (lambda: rl.fit_spliced(DANISH, threshold=200), "at least 5"),
        (lambda: rl.hill(DANISH, 2167), "k must"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("family", [rl.Lognormal, rl.Pareto, rl.Burr])
def test_a_fit_does_not_move_with_the_last_bits_of_the_amounts(family):
    amounts = rl.danish_fire()["amount"].to_numpy()
    plain, nudged = (rl.fit(family, amounts * factor, threshold=1).parameters for factor in (1, 1 + 4e-15))
    assert_close(list(nudged.values()), list(plain.values()), 2e-8)


def test_deductibles_and_limits_against_the_closed_form():
    """The exponential mean is the sum of the payments over the number of claims that were paid in full."""
    amounts, deductibles = [700, 900, 2500, 5000, 5000, 1200], [500, 0, 1000, 0, 500, 250]
    found = rl.fit(rl.Exponential, amounts, threshold=deductibles, limit=5000)
    assert_close([found.ground_up.mean(), found.standard_errors["rate"]], [3262.5, 1 / 3262.5 / 2], 1e-6)
    assert_close(found.log_likelihood, -4 * math.log(3262.5) - 4, 1e-10)


def test_standard_errors_against_the_information():
    x = rl.Lognormal(mu=9, sigma=1.5).sample(5000, rng=0)
    found = rl.fit(rl.Lognormal, x)
    assert_close([*found.standard_errors.values()], np.log(x).std() / np.sqrt([5000, 10_000]), 1e-5)
    with pytest.warns(rl.FitWarning, match="edge"):
        assert rl.fit(rl.Pareto, [1, 2, 3, 4]).standard_errors == {"shape": math.inf, "scale": math.inf}


def test_each_claim_with_its_own_terms_against_scipy_and_the_true_law():
    rng, true = np.random.default_rng(0), rl.Pareto(shape=1.3, scale=2000)
    losses, limits = true.sample(6000, rng=rng), rng.choice([5e3, 5e4, math.inf], 6000)
    amounts = np.minimum(losses, limits)
    shape, _, scale = stats.lomax.fit(
        stats.CensoredData.right_censored(amounts, losses >= limits), 1, floc=0, scale=1500
    )
    assert_close([*rl.fit(rl.Pareto, amounts, limit=limits).parameters.values()], [shape, scale], 1e-4)
    deductibles = rng.choice([0, 500, 1000.0], 6000)
    amounts, deductibles, limits = (column[losses > deductibles] for column in (amounts, deductibles, limits))
    found = rl.fit(rl.Pareto, amounts, threshold=deductibles, limit=limits)
    assert abs(found.parameters["shape"] - 1.3) < 3 * found.standard_errors["shape"] < 0.2
    terms, counts = np.unique(np.c_[deductibles, limits], axis=0, return_counts=True)
    mixed = rl.Mixture(
        [found.ground_up.between(low=d).capped(top) for d, top in terms], weights=counts / len(amounts)
    )
    x = [0, 499, 500, 3000, 5e3, 1e9]
    assert_close([*found.law.sf(x), found.law.mean()], [*mixed.sf(x), mixed.mean()], 1e-8)
    capitals = [
        rl.CramerLundberg(rate=100, claims=law, loading=0.2).capital(0.005, 1) for law in (found.law, mixed)
    ]
    assert_close(capitals[0], capitals[1], 1e-4)
    spliced = rl.fit_spliced(amounts, threshold=2000, limit=limits)
    assert abs(spliced.tail.index - 1.3) < 0.15 and 5e4 in spliced.atoms[0]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"threshold": [0, 1]}, "each of the 4 claims"),
        ({"threshold": [0, 3, 0, 0]}, "add the deductible"),
        ({"limit": 4}, "9 has the limit 4"),
        ({"limit": [1, 2, 3, 10]}, "below their limits"),
        ({"limit": [9, 9, math.nan, 9]}, "limit must not be NaN"),
    ],
)
def test_terms_that_contradict_the_claims_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        rl.fit(rl.Exponential, [1, 2, 3, 9], **terms)
