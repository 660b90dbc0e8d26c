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
