import math

import numpy as np
import pytest
from helpers import assert_close, assert_covers
from scipy import special, stats

import ruinlib as rl

EXPONENTIAL, GAUSSIAN = rl.Exponential(rate=1), rl.InverseGaussian(mean=1, shape=1)
FACTOR = rl.Mixture([rl.Uniform(low=0, high=1.5), rl.Constant(1.5)], weights=[0.7, 0.3])
COPULAS = [rl.FGM(theta=-1), rl.AliMikhailHaq(theta=0.7), rl.Frank(theta=4), rl.Frank(theta=-4)]


def test_the_product_of_two_exponentials_is_a_bessel_function():
    x = np.array([0.01, 1, 1e4])
    exact = 2 * np.sqrt(x) * special.k1(2 * np.sqrt(x))
    assert_close(rl.DiscreteTime(loss=EXPONENTIAL, discount=EXPONENTIAL).solve(x, 1), exact, 1e-6)
    assert_close((EXPONENTIAL * EXPONENTIAL).sf(x), exact, 1e-8)


@pytest.mark.parametrize("unit", [1, 1e9])
def test_no_discounting_gives_a_gamma_sum(unit):
    model, x = rl.DiscreteTime(loss=EXPONENTIAL * unit, discount=rl.Constant(1)), np.array([0.5, 10, 200])
    assert_close(model.solve(x * unit, 3), stats.gamma.sf(x, 3), 1e-6)


@pytest.mark.parametrize("copula", COPULAS, ids=repr)
def test_samples_have_the_marginals_and_the_rank_correlation(copula):
    x, y = copula.sample(GAUSSIAN - 2, EXPONENTIAL, 40_000, rng=0)
    assert min(stats.kstest(x, (GAUSSIAN - 2).cdf).pvalue, stats.kstest(y, "expon").pvalue) > 1e-3
    assert abs(stats.spearmanr(x, y).statistic - copula.spearman) < 0.02


@pytest.mark.parametrize("dependence", [*COPULAS, rl.Sarmanov(theta=0.7)], ids=repr)
def test_atoms_and_losses_of_either_sign(dependence):
    loss = rl.Mixture([GAUSSIAN - 1, rl.Constant(0.5)], weights=[0.8, 0.2])
    x, y = (draws.reshape(-1, 2) for draws in dependence.sample(loss, FACTOR, 120_000, rng=0))
    assert abs(np.mean(x == 0.5) - 0.2) < 0.005 and abs(np.mean(y == 1.5) - 0.3) < 0.006
    model = rl.DiscreteTime(loss=loss, discount=FACTOR, dependence=dependence)
    solved = model.solve([0.4, 60], 2).value
    assert abs(np.mean(np.cumsum(x * np.cumprod(y, axis=1), axis=1).max(axis=1) > 0.4) - solved[0]) < 0.008
    assert_covers(model.simulate([0.4, 60], 2, n=10_000, rng=0), solved, precision=0.2)


def test_for_ever_is_the_limit_of_long_horizons():
    model = rl.DiscreteTime(loss=rl.Pareto(shape=2, scale=1) - 0.5, discount=rl.Uniform(low=0, high=0.6))
    assert_close(model.solve([1, 100]), model.solve([1, 100], 12), 1e-4)


def test_a_negative_density_is_refused_with_the_allowed_range():
    assert_close(rl.Sarmanov(theta=1).allowed(EXPONENTIAL, EXPONENTIAL), [-4, 4], 1e-6)
    with pytest.raises(ValueError, match="between -4 and 4"):
        rl.DiscreteTime(loss=EXPONENTIAL, discount=EXPONENTIAL, dependence=rl.Sarmanov(theta=4.5))


def test_other_refusals():
    with pytest.raises(ValueError, match="discount"):
        rl.DiscreteTime(loss=EXPONENTIAL, discount=rl.Normal(mu=1, sigma=0.1))
    for horizon in 2.5, -1, math.nan:
        with pytest.raises(ValueError, match="horizon"):
            rl.DiscreteTime(loss=EXPONENTIAL, discount=FACTOR).solve(1, horizon)
    with pytest.raises(rl.AssumptionError, match="S or S"):
        rl.DiscreteTime(loss=EXPONENTIAL, discount=FACTOR).asymptotic(10, 2)


@pytest.mark.parametrize("level", [11.0, 12.5, 14.277, 16.0])
@pytest.mark.parametrize(
    "loss", [rl.Pareto(shape=1.4, scale=1).capped(7.3) - 1.713, rl.Empirical([-2, -1, 5.587])], ids=repr
)
def test_a_factor_that_only_just_lets_the_largest_loss_ruin_is_simulated(loss, level):
    factor = rl.Lognormal(mu=-0.04, sigma=0.15)
    truth = loss.expect(lambda y: factor.sf(level / np.maximum(y, 1e-9)))
    assert_covers(rl.DiscreteTime(loss=loss, discount=factor).simulate(level, 1, n=10_000, rng=1), truth, 0.1)


def test_the_sum_form_checks_its_hypotheses():
    pareto, weibull = rl.Pareto(shape=2, scale=1), rl.Weibull(shape=0.5, scale=1)
    equally_heavy = rl.DiscreteTime(loss=pareto, discount=pareto, dependence=rl.FGM(theta=0.5))
    assert_close(equally_heavy.asymptotic(1e60, 2, form="sum"), equally_heavy.solve(1e60, 2).value, 0.02)
    empty_corner = {"discount": EXPONENTIAL, "dependence": rl.Sarmanov(theta=-2 / weibull.mgf(-1))}
    for why, arguments in {
        "lighter tail": {"loss": weibull, "discount": pareto},
        "proportional": {
            "loss": rl.LogGamma(shape=3, rate=2),
            "discount": pareto,
            "dependence": rl.FGM(theta=-1),
        },
        "positive density": {"loss": weibull, **empty_corner},
    }.items():
        with pytest.raises(rl.AssumptionError, match=why):
            rl.DiscreteTime(**arguments).asymptotic(1e4, 2, form="sum")
