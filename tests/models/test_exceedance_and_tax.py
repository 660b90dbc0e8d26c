import math

import numpy as np
import pytest
from helpers import assert_agree, assert_close, assert_covers, assert_holds
from scipy import special, stats

import ruinlib as rl

EXPONENTIAL, PARETO = rl.Exponential(rate=1), rl.Pareto(shape=3, scale=2)
PROFIT = rl.Mixture([-rl.Exponential(rate=2), EXPONENTIAL], weights=[1 / 3, 2 / 3])


def loss(claims=EXPONENTIAL, unit=1):
    return rl.CompoundPoisson(rate=1, jumps=claims * unit, drift=-2 * unit)


@pytest.mark.parametrize("peak", [EXPONENTIAL, PARETO, rl.Weibull(shape=0.5, scale=1)], ids=repr)
def test_constant_steps_give_a_product(peak):
    u = np.array([0.3, 4, 60])
    exact = -np.expm1(np.log1p(-peak.sf(u[:, None] + 0.5 * np.arange(400_000))).sum(axis=1))
    model = rl.Exceedance(step=rl.Constant(0.5), peak=peak)
    assert_close(model.solve(u), exact, 1e-5)
    assert_covers(model.simulate(u, n=3000, rng=0), exact, slack=1e-6)


@pytest.mark.parametrize("theta", [-1, 1])
def test_dependent_exceedance_against_counted_paths(theta):
    copula, rng = rl.FGM(theta=theta), np.random.default_rng(0)
    steps, peaks = (
        draws.reshape(-1, 25) for draws in copula.sample(PROFIT + 0.3, EXPONENTIAL, 500_000, rng=rng)
    )
    counted = np.mean((peaks - np.cumsum(steps, axis=1) + steps).max(axis=1) > 1)
    assert (
        abs(rl.Exceedance(step=PROFIT + 0.3, peak=EXPONENTIAL, dependence=copula).solve(1).value - counted)
        < 0.013
    )


def test_a_firm_with_passive_owners_is_a_random_walk():
    u = np.array([0, 2, 30])
    assert_close(rl.Firm(profit=PROFIT, dividend=0, injection=0).solve(u), 0.5 * np.exp(-u), 1e-7)


@pytest.mark.parametrize("unit", [1, 1e9])
@pytest.mark.parametrize("claims", [EXPONENTIAL, PARETO], ids=repr)
def test_no_tax_and_no_reinsurance_is_the_classical_model(claims, unit):
    u = np.array([0, 0.7, 5, 60])
    classical = rl.CramerLundberg(rate=1, claims=claims, premium=2).solve(u)
    assert_close(rl.PeriodicTax(loss=loss(claims, unit), tax=0).solve(u * unit), classical, 1e-3)


def test_an_untaxed_gamma_process_is_the_levy_model():
    gamma, u = rl.GammaProcess(shape=2, rate=1, drift=-3), [0, 1, 20]
    assert_close(rl.PeriodicTax(loss=gamma, tax=0).solve(u), rl.LevyRisk(loss=gamma).solve(u), 1e-3)


@pytest.mark.parametrize("method", ["auto", "crude"])
def test_periodic_tax_solved_and_simulated(method):
    model = rl.PeriodicTax(loss=loss(), tax=0.3, reinsurance=0.5)
    assert_covers(model.simulate([0, 4], n=10_000, rng=0, method=method), model.solve([0, 4]))
    assert np.all(np.diff(model.solve(np.linspace(0, 30)).value) < 0)


def test_a_horizon_may_end_within_a_period():
    model, rng = rl.PeriodicTax(loss=loss(), tax=0.6, reinsurance=0.2), np.random.default_rng(0)
    found = model.simulate(1, 2.5, n=20_000, rng=0)
    assert_agree(found, model.simulate(1, 2.5, n=20_000, rng=1, method="crude"))
    assert (
        abs(np.mean([model.sample_path(1, 2.5, rng=rng).ruin_time <= 2.5 for _ in range(1500)]) - found.value)
        < 0.045
    )


@pytest.mark.parametrize("process", [loss(), loss() + rl.Brownian(sigma=0.8)], ids=["steady", "perturbed"])
def test_the_tax_identity_against_taxed_paths(process):
    model = rl.LossCarryForward(loss=process, tax=0.5)
    assert_covers(model.simulate([1, 4], n=6000, rng=0, method="crude"), model.solve([1, 4]), precision=0.15)


def test_tax_can_make_ruin_certain():
    model = rl.PeriodicTax(loss=loss(), tax=0.8)
    assert model.solve(1e3).value == 1
    with pytest.raises(rl.AssumptionError, match="no net profit"):
        model.asymptotic(10)


def test_too_little_reinsurance_is_named():
    model = rl.PeriodicTax(loss=loss(), tax=0.2, reinsurance=0.2)
    with pytest.raises(rl.AssumptionError, match=r"above 0\.458"):
        model.asymptotic(10)
    share = model.least_reinsurance()
    moment = loss().at(1).expect(lambda z: np.exp(np.minimum(z, 500) * np.where(z > 0, 1 - share, 0.8)))
    assert math.isclose(moment, 1, rel_tol=1e-4)


@pytest.mark.parametrize("arguments", [{"tax": 1}, {"tax": -0.1}, {"tax": 0.1, "reinsurance": 1.2}])
def test_bad_rates_are_named(arguments):
    with pytest.raises(ValueError, match=list(arguments)[-1]):
        rl.PeriodicTax(loss=loss(), **arguments)


def test_convolution_equivalent_peaks_need_no_moment_of_the_step_beyond_their_rate():
    peak = rl.InverseGaussian(mean=1, shape=1)
    model = rl.Exceedance(step=1 - rl.from_scipy(stats.geninvgauss(-2.5, 1)), peak=peak)
    moment = math.exp(-0.5) * special.gamma(2.5) * 2**1.5 / special.kv(2.5, 1)
    assert_close(model.asymptotic(400), 0.5 * peak.stop_loss(400) / (1 - moment), 1e-4)
    assert_close(model.solve(400), model.asymptotic(400).value, 3e-3)
    with pytest.raises(rl.AssumptionError, match="cause ruin"):
        rl.Exceedance(step=4 - peak, peak=peak).asymptotic(400)


@pytest.mark.parametrize(
    ("peak", "times"), [(PARETO, 2), (rl.Pareto(shape=5, scale=1), 1), (EXPONENTIAL, 1)], ids=repr
)
def test_heavy_losses_in_the_steps_add_their_integrated_tail(peak, times):
    model, u = rl.Exceedance(step=2 - PARETO, peak=peak), 1e4
    assert_close(model.asymptotic(u), times * 4 / u**2, 1e-3)
    assert_close(model.solve(u), times * 4 / u**2, 3e-3)


def test_the_peak_of_a_year_with_a_brownian_part():
    claims = rl.InverseGaussian(mean=1, shape=1)
    noisy = loss(claims) + rl.Brownian(sigma=1)
    model, u = rl.PeriodicTax(loss=noisy, tax=0.2, reinsurance=0.7), np.array([100, 200, 400])
    ratio = model.asymptotic(u, form="one-period").value / model.asymptotic(u).value
    assert abs(np.polyfit(1 / u, ratio, 2)[-1] - 1) < 0.005


@pytest.mark.parametrize("rate", [0.3, 10])
@pytest.mark.parametrize(
    "losses", [[1234.56, 789.01, 15000.2], [1, 1, 2, 2, 2, 5, 5 * math.pi]], ids=["cents", "pi"]
)
def test_no_tax_on_a_table_off_a_lattice_is_the_classical_model(losses, rate):
    classical = rl.CramerLundberg(rate=rate, claims=rl.Empirical(losses), loading=0.25)
    x = np.array([0, 1, 4]) * math.sqrt(max(rate, 1) * classical.claims.moment(2))
    assert_holds(rl.PeriodicTax(loss=classical.loss, tax=1e-9).solve(x), classical.solve(x).value, 1e-3)


def test_a_loss_that_is_all_but_impossible_needs_no_refund():
    loss = rl.CompoundPoisson(rate=200, jumps=rl.Uniform(low=0, high=2), drift=-800)
    found = rl.PeriodicTax(loss=loss, tax=0.2, reinsurance=0.5).solve([0, 5])
    assert_holds(found, rl.LevyRisk(loss=loss).solve([0, 5]).value, 1e-3)
