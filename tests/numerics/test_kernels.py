import numpy as np
import pytest
from helpers import assert_close
from scipy import stats

from ruinlib.numerics import lattice
from ruinlib.numerics.piecewise import fit, tail_integral
from ruinlib.numerics.quadrature import integrate
from ruinlib.numerics.renewal import solve_renewal
from ruinlib.numerics.roots import increasing_root, least_true
from ruinlib.numerics.sampling import DensitySampler

NO_BREAKS = np.zeros(0)


def test_integrate_finds_jumps_and_keeps_tiny_rows():
    sizes = np.array([1, 1e-200])
    found = integrate(lambda y, rows: sizes[rows] * (y < np.pi) * y, np.array([[0.0, 10], [0, 4]]))
    assert_close(found, sizes * np.pi**2 / 2, 1e-10)


def test_fit_is_accurate_relative_to_a_small_function():
    x = np.linspace(0, 600, 999)
    assert_close(fit(lambda y: np.exp(-y), np.array([0.0, 600]))(x), np.exp(-x), 1e-10)


def test_discounted_tail_integral():
    area, x = tail_integral(lambda y: np.exp(-y / 100), np.array([0, 6e4]), decay=5), np.array([0, 77.7, 3e4])
    assert_close(area(x), np.exp(-x / 100) / 5.01, 1e-11)


@pytest.mark.parametrize("mass", [0.5, 0.9999, 1, 2])
def test_renewal_equation_that_decays_stays_or_grows(mass):
    u = np.linspace(0, 200, 41)
    solution = solve_renewal(
        lambda y: np.exp(-y), lambda y: mass * np.exp(-y), 200, scale=1, breaks=NO_BREAKS
    )
    assert_close(solution(u), np.exp((mass - 1) * u), 1e-10)
    assert np.all(abs(solution(u) - np.exp((mass - 1) * u)) <= solution.error(u))


def test_renewal_function_of_uniform_waits():
    solution = solve_renewal(np.ones_like, lambda y: 1.0 * (y < 1), 50, scale=1, breaks=np.ones(1))
    assert_close(solution(np.array([0.5, 2, 50])), [np.exp(0.5), np.e**2 - np.e, 100 + 2 / 3], 1e-10)


@pytest.mark.parametrize("root", [1e-200, 1, 1e200])
def test_roots_in_any_unit(root):
    assert increasing_root(lambda x: x / root - 1 if x < 1.5 * root else np.inf, 1) == pytest.approx(
        root, rel=1e-14
    )
    assert least_true(lambda x: x >= -root, np.array([-1e300]), np.array([1e300])) == -root


@pytest.mark.parametrize("count", [0, 3, 100])
def test_the_least_float_is_found_exactly_for_few_or_many_intervals(count):
    rng = np.random.default_rng(0)
    roots = rng.standard_normal(count) * 10.0 ** rng.integers(-200, 200, count)
    low, high = np.full(count, -1e100), np.full(count, 1e100)
    np.testing.assert_array_equal(least_true(lambda x: x >= roots[:, None], low, high), roots.clip(low, high))


def test_an_economised_table_is_the_same_function_with_shorter_series():
    table = fit(lambda x: np.sin(x) / (1 + x), np.array([0.0, 30]), rtol=0, atol=1e-10)
    short, x = table.economised(1e-10), np.linspace(0, 30, 5001)
    assert abs(short(x) - table(x)).max() < 1e-10
    assert short.coefficients.shape[1] <= table.coefficients.shape[1] / 2


def test_rejection_sampler_is_exact():
    sampler = DensitySampler(lambda x: 2 * np.log(x) - x, np.array([0.0, 200]))
    assert sampler.log_mass == pytest.approx(np.log(2), rel=1e-10)
    assert stats.kstest(sampler(10**6, np.random.default_rng(0)), stats.gamma(3).cdf).pvalue > 1e-3


def test_exponential_sums_by_matrix_products():
    rng = np.random.default_rng(0)
    logs, weights = -rng.random(50) + 1j * rng.random(50), rng.random(700)
    logs[0] = 0
    powers = np.exp(np.outer(np.arange(700), logs))
    np.testing.assert_allclose(lattice.sum_over_powers(logs, weights), weights @ powers, atol=1e-11)
    np.testing.assert_allclose(
        lattice.sum_over_terms(logs, weights[:50], 700), (powers @ weights[:50]).real, atol=1e-12
    )
