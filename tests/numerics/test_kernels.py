import numpy as np
import pytest
from helpers import assert_close
from numpy.polynomial import chebyshev
from scipy import interpolate, linalg, stats

import ruinlib as rl
from ruinlib.distributions.measure import Piece
from ruinlib.numerics import lattice
from ruinlib.numerics.arrivals import on_panels
from ruinlib.numerics.collocation import Mesh
from ruinlib.numerics.piecewise import Piecewise, bend_edges, fit, tail_integral
from ruinlib.numerics.quadrature import gauss, integrate
from ruinlib.numerics.renewal import solve_renewal
from ruinlib.numerics.roots import increasing_root, least_true
from ruinlib.numerics.sampling import DensitySampler
from ruinlib.numerics.stepping import OverTime, _in_subspace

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


@pytest.mark.parametrize(("terms", "points"), [(1, 7), (20, 7), (21, 30_000), (26, 600)])
@pytest.mark.parametrize("ordered", [False, True])
def test_piecewise_polynomials_against_numpys(terms, points, ordered):
    rng = np.random.default_rng(terms)
    series, x = rng.normal(size=(5, terms)) * 0.3 ** np.arange(terms), rng.uniform(0, 10, points)
    x = np.sort(x) if ordered else x
    wanted = chebyshev.chebval(x % 2 - 1, series[(x // 2).astype(int)].T, tensor=False)
    assert abs(Piecewise(np.arange(0.0, 11, 2), series)(x) - wanted).max() < 1e-14


@pytest.mark.parametrize("components", [1, 2, 5])
@pytest.mark.parametrize("size", [1e-12, 0.1, 3])
def test_an_operator_keeps_the_digits_of_a_change_however_small_the_move(components, size):
    mesh, rng = Mesh(np.arange(9.0), np.zeros(0), np.zeros_like), np.random.default_rng(0)
    rows = np.repeat(np.flatnonzero(mesh.nodes % 1 < 0.999), 3)
    moves = size * rng.uniform(-1, 1, (len(rows), 1)) * np.ones(4)
    weights, operator = rng.random((len(rows), 4, components)), mesh.operator(components)
    totals = mesh.add_changes(operator, rows, moves, weights, lambda x: np.exp(-x))
    changes = np.exp(-mesh.nodes[rows]) * np.expm1(-moves[:, 0])
    for k, matrix in enumerate(operator):
        own = weights[..., k].sum(axis=1)
        found = matrix @ np.append(np.exp(-mesh.nodes), 1)
        allowed = 1e-10 * np.bincount(rows, abs(changes) * own, mesh.count)
        assert (abs(found - np.bincount(rows, changes * own, mesh.count)) <= allowed).all()
        assert_close(totals[k], np.bincount(rows, own, mesh.count), 1e-14)


@pytest.mark.parametrize("order", [4, 8])
def test_splines_against_scipys_down_to_their_smallest_values(order):
    y = np.array([0.3, 5.001, 7.999])
    cell, values = lattice.splines(y, order)
    spline = interpolate.BSpline.basis_element(np.arange(order + 1))
    assert_close(values, spline(y - cell + np.arange(order)[::-1, None]), 1e-12)


def test_a_renewal_equation_goes_on_from_where_it_was_begun():
    def solved(end, begun=None):
        def tail(y):
            return 0.8 * np.exp(-y)

        return solve_renewal(tail, tail, end, scale=1, breaks=np.zeros(0), begun=begun)

    first, u = solved(10), np.linspace(0, 300, 31)
    longer = solved(300, first)
    assert_close(longer(u), 0.8 * np.exp(-0.2 * u), 1e-10)
    assert np.isin(first.polynomial.edges, longer.polynomial.edges).all()


def test_a_table_over_time_against_the_matrix_exponential():
    # A walk that drifts so fast that it soon cannot be where it might have been at first.
    mesh = Mesh(np.arange(21.0), np.zeros(0), np.zeros_like)
    generator = 8 * np.eye(mesh.count + 1, k=1) + np.eye(mesh.count + 1, k=-1) - 9 * np.eye(mesh.count + 1)
    generator[-1] = 0
    table = OverTime(mesh, generator[:-1], np.zeros(0, int), 1 / 64, 32)
    times, weights = gauss(np.array(16.0), np.array(32.0), 40)
    ends = [
        linalg.expm(t * np.block([[generator, np.eye(len(generator))], [0 * generator, 0 * generator]]))
        for t in (16, 32)
    ]
    wanted = (ends[1] - ends[0])[: mesh.count, len(generator) :] - 16 * np.eye(mesh.count, mesh.count + 1)
    assert abs(table.changes(times, weights[:, None])[0] - wanted).max() < 1e-7


def test_steps_in_a_subspace_keep_the_digits_of_small_values():
    """A chain that falls at the rate 1 and climbs at the rate 2, until it is absorbed below its first state."""
    size, time = 60, 30.0
    generator = np.eye(size + 1, k=-1) + 2 * np.eye(size + 1, k=1) - 3 * np.eye(size + 1)
    generator[0, -1], generator[-2, -1], generator[-1] = 1, 0, 0
    sizes, start = np.append(0.5 ** np.arange(size), 1), np.eye(size + 1)[-1]
    scaled = generator * sizes / sizes[:, None]
    found = _in_subspace(scaled, np.eye(size + 1), start, time, 1024)
    assert_close(found, linalg.expm(time * scaled) @ start, 1e-6)
    assert _in_subspace(scaled, np.eye(size + 1), 1e9 * start, time, 1024) is None


@pytest.mark.parametrize("count", [1, 7, 250, 1000])
def test_least_true_finds_the_very_float_for_any_number_of_intervals(count):
    rng = np.random.default_rng(count)
    wanted = rng.choice([-1, 1], count) * 10 ** rng.uniform(-320, 299, count)
    ends = np.full(count, -1e300), np.full(count, 1e300)
    assert (least_true(lambda x: x >= wanted[:, None], *ends) == wanted).all()
    assert (least_true(lambda x: x > -np.inf, *ends) == -1e300).all()
    assert (least_true(lambda x: x > np.inf, *ends) == 1e300).all()


def test_a_screen_saves_cells_and_keeps_a_small_second_peak():
    centres, points = np.linspace(-20, 20, 30), {}

    def peaks(y, rows):
        points[screen] = points.get(screen, 0) + y.size
        return 1e-200 * (stats.norm.pdf(y, centres[rows]) + 1e-9 * stats.norm.pdf(y, 50.3, 0.5))

    for screen in False, True:
        found = integrate(peaks, np.tile(np.linspace(-60, 60, 61), (30, 1)), rtol=1e-12, screen=screen)
        assert_close(found, np.full(30, 1e-200 * (1 + 1e-9)), 1e-12)
    assert points[True] < points[False] / 2


@pytest.mark.parametrize("shape", [0.3, 1, 4])
def test_signed_rules_merge_the_cells_at_zero_unless_a_cut_lies_among_them(shape):
    law = rl.Gamma(shape=shape, rate=1)
    cuts, limits = np.array([[2.0], [law.ppf(1e-20)]]), np.array([[-np.inf, np.inf]] * 2)
    counts = {}
    for signed in False, True:
        *_, (rows, y, weights) = law.measure.rules(cuts, limits, np.zeros(2), signed)
        counts[signed] = np.bincount(rows)
        assert_close(np.bincount(rows, (weights * np.exp(-y)).sum(axis=1)), [0.5**shape] * 2, 1e-12)
        below = np.bincount(rows, (weights * (y < cuts[rows])).sum(axis=1))
        assert_close(below, stats.gamma(shape).cdf(cuts[:, 0]), 1e-9)
    assert counts[True][0] < counts[False][0] and counts[True][1] == counts[False][1]


def test_the_bend_at_a_floor_is_found_and_a_jump_is_not():
    edges = bend_edges(lambda t: np.exp(600 - np.exp(t)), 1, 9, 1e-8)
    assert_close(600 - np.exp(edges), [18.42, 2.7, -2.7, -18.42], 0.05)
    assert not len(bend_edges(lambda t: 1e100 * (t < np.pi), 1, 9, 1e-8))


@pytest.mark.parametrize(("rate", "panels"), [(3, 4), (200, 150), (4000, 300)])
def test_the_mean_product_over_poisson_arrivals_may_leave_the_range_of_floats(rate, panels):
    waits, gains = rl.Exponential(rate=rate), np.array([0, 0.4, -0.005, 0.1 + 0.05j])
    arrivals = on_panels(
        np.linspace(0, 1, panels + 1), waits.measure.rules, lambda w: np.ones((*w.shape, 1)), waits.sf
    )
    logs = arrivals.mean(lambda rows: 1 + (arrivals.times[rows, None] * gains)[None])
    assert abs(np.exp(logs - rate * gains / 2) - 1).max() < 1e-6


@pytest.mark.parametrize("signed", [False, True])
def test_a_rule_may_be_cut_within_its_first_cell(signed):
    piece = Piece(np.zeros_like, np.array([0, 0.5, 1]))
    _, y, weights = piece.rules(np.array([[0.2]]), np.array([[0.1, 0.9]]), np.zeros(1), signed)
    assert_close([weights.sum(), (weights * y).sum()], [0.8, 0.4], 1e-14)
