import math

import mpmath as mp
import numpy as np
import pytest
from helpers import assert_close
from scipy import special, stats

import ruinlib as rl

EXP = rl.Exponential(rate=1)
DISGUISED_EXP = rl.Weibull(shape=1, scale=1)  # has no series, so goes to the lattice


def total(count, jumps):
    return rl.CompoundPoisson(rate=count, jumps=jumps).at(1)


def test_sum_of_two_paretos_keeps_its_digits():
    law, x = rl.Pareto(shape=1, scale=1), np.array([0.1, 10, 1e6, 1e30])
    assert_close((law + law).pdf(1e30), 2e-60, 1e-9)
    assert_close((law + law).sf(x), 2 / (2 + x) + 2 * np.log1p(x) / (2 + x) ** 2, 1e-9)


def test_sum_of_light_tails_far_out():
    x = np.array([1e-3, 1, 50, 600])
    assert_close((EXP + rl.Exponential(rate=2)).sf(x), 2 * np.exp(-x) - np.exp(-2 * x), 1e-9)
    assert_close((EXP - EXP).sf(x), np.exp(-x) / 2, 1e-9)


def test_large_requests_come_from_a_table_that_agrees():
    law, x = rl.Lognormal(mu=0, sigma=1) + EXP.capped(2), np.geomspace(0.01, 1e9, 1000)
    assert_close(law.sf(x)[::50], law.sf(x[::50]), 1e-8)


def test_sums_with_atoms():
    dice = rl.Empirical(range(1, 7)) + rl.Empirical(range(1, 7))
    assert_close(dice.sf([6, 11]), [21 / 36, 1 / 36], 1e-12)
    assert_close((rl.Empirical([1, 2]) + EXP.capped(1)).sf(2), 0.5, 1e-12)


@pytest.mark.parametrize("jumps", [EXP, DISGUISED_EXP])
@pytest.mark.parametrize(
    ("count", "x"), [(0.01, [0.1, 30]), (3, [0.01, 5, 100]), (744, [600, 744, 1200]), (2e4, [2e4, 2.2e4])]
)
def test_compound_exponential_is_noncentral_chi_square(jumps, count, x):
    numbers = np.arange(1, int(2 * count) + 400)
    weights, x = stats.poisson.pmf(numbers, count), np.array(x)
    assert_close(total(count, jumps).sf(x), special.gammaincc(numbers, x[:, None]) @ weights, 1e-6)
    assert_close(
        total(count, jumps).cdf(x), special.gammainc(numbers, x[:, None]) @ weights + math.exp(-count), 1e-6
    )
    assert_close(total(count, jumps).pdf(x), stats.gamma.pdf(x[:, None], numbers) @ weights, 1e-5)


@pytest.mark.parametrize("count", [0.5, 744, 1e5])
def test_unit_jumps_give_the_poisson_law(count):
    k = np.floor([count, count + 10 * math.sqrt(count)])
    assert_close(total(count, rl.Constant(0.1)).sf(np.round(k * 0.1, 6)), stats.poisson.sf(k, count), 1e-9)


def test_compound_pareto_against_laplace_inversion():
    def transform(s):
        return (1 - mp.exp(-4 * s * mp.exp(s) * mp.expint(2, s))) / s

    x = [0.5, 20, 1e4, 1e9]
    with mp.workdps(22):
        want = [float(mp.invertlaplace(transform, y)) for y in x]
    assert_close(total(4, rl.Pareto(shape=2, scale=1)).sf(x), want, 1e-6)


@pytest.mark.parametrize(
    "jumps",
    [
        EXP.capped(1),
        rl.Empirical([0.3, math.pi, 2**0.5]),
        rl.Mixture([EXP, -EXP * 2], weights=[0.4, 0.6]),
        rl.Empirical([0, 1, 3]),
    ],
)
def test_awkward_jumps_against_samples(jumps):
    law, x = total(1.5, jumps), np.array([0, 0.5, 1, 2, 5])
    assert np.all(abs((law.sample(10**6, rng=0)[:, None] > x).mean(axis=0) - law.sf(x)) < 2e-3)
    assert law.mean() == pytest.approx(1.5 * jumps.mean())
    assert law.var() == pytest.approx(1.5 * jumps.moment(2))


def test_quantile_and_stop_loss_of_a_lattice_computed_law():
    exact, computed = total(3, EXP), total(3, DISGUISED_EXP)
    assert_close(computed.isf([0.5, 1e-8]), exact.isf([0.5, 1e-8]), 1e-6)
    assert_close(computed.stop_loss([0, 20]), exact.stop_loss([0, 20]), 1e-6)


def test_convolution_powers_keep_their_digits():
    assert_close(DISGUISED_EXP.convolved(5).sf([0.5, 300]), special.gammaincc(5, [0.5, 300]), 1e-7)
    heavy = rl.Weibull(shape=0.5, scale=1)
    assert heavy.convolved(3).sf(1e5) / heavy.sf(1e5) == pytest.approx(
        3 * (1 + 2 * 2 / (2 * 1e5**0.5)), rel=2e-4
    )


class OwnExponential(stats.rv_continuous):
    """As a user would write it, with a cdf that has lost its digits near 0."""

    def _pdf(self, x):
        return np.exp(-x)

    def _cdf(self, x):
        return 1 - np.exp(-x)


class OwnLogistic(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-abs(x)) / (1 + np.exp(-abs(x))) ** 2

    def _cdf(self, x):
        return (1 + np.tanh(x / 2)) / 2


def test_a_class_of_the_user_keeps_its_digits_at_the_lower_end():
    law, x = rl.from_scipy(OwnExponential(a=0)()), np.geomspace(1e-20, 100, 400)
    np.testing.assert_allclose(law.cdf(x), -np.expm1(-x), rtol=1e-11)
    np.testing.assert_allclose((law + law).cdf(x), stats.gamma.cdf(x, 2), rtol=1e-8)
    np.testing.assert_allclose((law + law).sf(x), stats.gamma.sf(x, 2), rtol=1e-8)
    np.testing.assert_allclose(rl.from_scipy(OwnLogistic()()).cdf(-x), stats.logistic.cdf(-x), rtol=1e-9)


class OwnWeibull(stats.rv_continuous):
    def _cdf(self, x, shape):
        return -np.expm1(-(abs(x) ** shape))


@pytest.mark.parametrize("shape", [0.5, 1, 1.5])
def test_a_class_with_only_a_cdf_keeps_it_at_the_lower_end(shape):
    x = np.geomspace(1e-12, 1, 25)
    np.testing.assert_allclose(
        rl.from_scipy(OwnWeibull(a=0)(shape)).cdf(x), -np.expm1(-(x**shape)), rtol=1e-12
    )


@pytest.mark.parametrize("count", [1e-6, 1, 200, 500_000])
def test_a_poisson_sum_by_inversion_against_its_series(count):
    total = rl.CompoundPoisson(rate=count, jumps=rl.Weibull(shape=1, scale=1)).at(1)
    x = np.maximum(count + math.sqrt(2 * count + 20) * np.array([-6, -1, 0.3, 3, 25]), 1e-3)
    reach = 60 * math.sqrt(count) + 300
    numbers = np.arange(max(int(count - reach), 1), int(count + reach))
    chances = stats.poisson.pmf(numbers, count)
    assert_close(total.sf(x), stats.gamma.sf(x[:, None], numbers) @ chances, 1e-6)
    assert_close(total.pdf(x), stats.gamma.pdf(x[:, None], numbers) @ chances, 1e-6)
    assert_close(total.cdf(x[0]), math.exp(-count) + stats.gamma.cdf(x[0], numbers) @ chances, 1e-6)


@pytest.mark.parametrize("count", [5, 40, 100_000])
def test_many_copies_against_a_family_that_is_closed_under_sums(count):
    total, truth = (rl.Weibull(shape=1, scale=2) + 3).convolved(count), stats.gamma(count, 3 * count, 2)
    x = np.r_[truth.ppf([1e-30, 0.3]), truth.isf([0.01, 1e-100])]
    assert_close(total.sf(x), truth.sf(x), 1e-5)
    assert_close(total.cdf(x), truth.cdf(x), 1e-5)
    assert_close(total.pdf(x), truth.pdf(x), 1e-5)
    assert_close(
        [total.mean(), total.var(), total.isf(0.005)], [truth.mean(), truth.var(), truth.isf(0.005)], 1e-6
    )


def test_many_heavy_copies_against_the_stable_law_of_index_one_half():
    levy = rl.from_scipy(stats.levy(), tail=rl.Tail.regular(index=0.5))
    x = 1e4 * np.array([0.1, 1, 1e3, 1e12, 1e30])
    assert_close(levy.convolved(100).sf(x), stats.levy.sf(x, scale=1e4), 1e-5)


def test_copies_added_one_by_one_are_known_as_such():
    law = rl.Pareto(shape=2.5, scale=1)
    assert law + law + law + law == law.convolved(4) and law.convolved(4) + law + law == law.convolved(6)
    assert_close(law.convolved(5).sf([2, 50]), (law.convolved(4) + (law + 1)).sf([3, 51]), 1e-6)


def test_a_few_atoms_less_a_density_with_a_pole_keep_their_moments():
    law = rl.Empirical([0.4, 1, 2.7]) - rl.Gamma(shape=0.3, rate=0.2)
    found = [law.expect(lambda y, k=k: y**k) for k in range(3)]
    mean = 4.1 / 3 - 1.5
    assert_close(found, [1, mean, np.var([0.4, 1, 2.7]) + 7.5 + mean**2], 1e-8)
