"""Tables of round numbers, which put capitals and horizons exactly on the steps and kinks of a probability."""

import itertools
import math

import numpy as np
import pytest
from helpers import assert_close, assert_covers, assert_holds, solved_roughly
from scipy import linalg, stats

import ruinlib as rl

pytestmark = pytest.mark.filterwarnings("error::ruinlib.AccuracyWarning")
TABLE = rl.Discrete([1, 2, 5], probabilities=[0.5, 0.3, 0.2])
TWO_WAITS = rl.Discrete([0.5, 1.5], probabilities=[0.6, 0.4])


def by_every_path(waits, capital, premium, interest, horizon, floor=0, time=0):
    """Follows the reserve itself, in its own money, through each wait and claim."""
    total = 0
    for (wait, p), (claim, q) in itertools.product(
        zip(*waits.atoms, strict=True), zip(*TABLE.atoms, strict=True)
    ):
        if time + wait <= horizon:
            earned = math.expm1(interest * wait) / interest if interest else wait
            left = capital + (premium + interest * capital) * earned - claim
            later = (
                1
                if left < floor
                else by_every_path(waits, left, premium, interest, horizon, floor, time + wait)
            )
            total += p * q * later
    return total


@pytest.mark.parametrize("waits", [TWO_WAITS, rl.Constant(0.5)])
@pytest.mark.parametrize("horizon", [0.25, 1, 3])
def test_tables_of_claims_and_waits_are_solved_exactly(waits, horizon):
    u, laws = [0, 1, 2.5, 4, 9, 40], {"waits": waits, "claims": TABLE}
    cases = [
        (rl.SparreAndersen(**laws, premium=4), 4, 0, 0),
        (rl.ConstantInterest(**laws, premium=4, interest=0.1), 4, 0.1, 0),
        (rl.DiscountedClaims(**laws, interest=0.1), 0, 0.1, 0),
        (rl.DiscountedClaims(**laws, interest=0), 0, 0, 0),
        (rl.AbsoluteRuin(**laws, premium=1, interest=0.3), 1, 0.3, -1 / 0.3),
    ]
    for model, premium, interest, floor in cases:
        truth = [by_every_path(waits, capital, premium, interest, horizon, floor) for capital in u]
        np.testing.assert_allclose(model.solve(u, horizon).value, truth, rtol=1e-10, err_msg=repr(model))


def test_paths_that_meet_are_joined_over_a_long_horizon_in_any_unit_of_money():
    model, u = rl.SparreAndersen(waits=TWO_WAITS, claims=TABLE, premium=3), np.array([0, 4, 15])
    found = model.solve(u, 25)
    assert found.method == "listing the paths"
    assert_covers(model.simulate(u, 25, n=100_000, rng=0, method="crude"), found.value, 0.2)
    tenths = rl.SparreAndersen(waits=TWO_WAITS, claims=TABLE * 0.1, premium=0.3)
    assert_holds(tenths.solve(u / 10, 25), found.value, 1e-11)


def test_a_sum_of_nearly_equal_claims_is_not_taken_for_one_large_claim():
    claims = rl.Gamma(shape=5000, rate=5000)
    model, x = (
        rl.DiscountedClaims(waits=rl.Constant(1), claims=claims, interest=0),
        np.array([1.98, 2.03, 2.08]),
    )
    assert_holds(model.solve(x, 2), stats.gamma.sf(x, 10_000, scale=1 / 5000), 1e-5)


def test_bounded_losses_at_a_fixed_discount_reach_their_largest_sum():
    model = rl.DiscreteTime(loss=rl.Uniform(low=1, high=3), discount=rl.Constant(0.95))
    factors = 0.95 ** np.arange(1, 6)
    x = 3 * factors.sum() - np.array([1, 0.1])
    corner = (3 * factors.sum() - x) ** 5 / math.factorial(5) / np.prod(2 * factors)
    assert_holds(model.solve(x, 5), corner, 1e-5)
    assert model.solve(15, 5).upper == 0


def test_observed_losses_at_a_fixed_discount_are_solved_over_many_periods():
    losses, interest = rl.Empirical(rl.Lognormal(mu=0, sigma=1).sample(300, rng=1)), 0.04 / 12
    model, x = rl.DiscreteTime(loss=losses, discount=rl.Constant(math.exp(-interest))), [150, 180]
    fund = rl.DiscountedClaims(waits=rl.Constant(1), claims=losses, interest=interest)
    assert_holds(model.solve(x, 120), fund.solve(x, 120).value, 1e-4)


def test_inspecting_a_table_of_many_claims_never_adds_to_ruin():
    model = rl.CramerLundberg(rate=100, claims=rl.Empirical([1, 1, 2, 2, 2, 5, 20]), premium=566)
    assert 0.1 * model.solve(47).value < model.inspected(1).solve(47).value < model.solve(47).value


def test_the_bounds_allow_for_kinks_that_a_faint_brownian_part_leaves():
    loss, u = rl.CompoundPoisson(rate=100, jumps=rl.Constant(1), drift=-105), [10, 30, 80]
    found = solved_roughly(rl.LevyRisk(loss=loss + rl.Brownian(sigma=1e-5)), u, 2)
    assert_holds(found, rl.LevyRisk(loss=loss).solve(u, 2).value, 0.02)


def test_a_taxed_brownian_part_ruins_at_once_from_no_capital_and_is_doubted_close_to_it():
    loss = rl.CompoundPoisson(rate=2, jumps=rl.Exponential(rate=1), drift=-2.8) + rl.Brownian(sigma=0.3)
    model, u = rl.PeriodicTax(loss=loss, tax=0), [0.001, 0.03, 0.06, 0.3]
    assert model.solve(0, 3).value == 1
    assert_holds(solved_roughly(model, u, 3), rl.LevyRisk(loss=loss).solve(u, 3).value, 0.015)


@pytest.mark.parametrize(
    ("rate", "largest", "premium", "u"), [(20, 6.8, 79.2, 12.65), (5, 11, 21, 7.6665), (20, 23, 110, 18)]
)
def test_a_taxed_table_of_claims_is_solved_for_ever_at_a_capital_among_its_kinks(rate, largest, premium, u):
    loss = rl.CompoundPoisson(rate=rate, jumps=rl.Empirical([1, 1, 2, 2, 2, 5, largest]), drift=-premium)
    solved = rl.PeriodicTax(loss=loss, tax=0, reinsurance=0).solve(u)
    classical = rl.CramerLundberg(rate=rate, claims=loss.jumps, premium=premium).solve(u).value
    assert_holds(solved, classical, 1.5e-3)
    taxed = rl.PeriodicTax(loss=loss, tax=0.06, reinsurance=0.3)
    assert_covers(taxed.simulate(u, n=10_000, rng=0), taxed.solve(u).value, 0.1)


def test_a_taxed_year_may_end_with_exactly_no_capital():
    loss = rl.CompoundPoisson(rate=20, jumps=rl.Empirical([1, 1, 2, 2, 2, 5, 23]), drift=-110.3)
    untaxed = rl.LevyRisk(loss=loss).solve([9.7, 17.7, 30.7], 3).value
    assert_holds(rl.PeriodicTax(loss=loss, tax=0).solve([9.7, 17.7, 30.7], 3), untaxed, 1e-3)


@pytest.mark.parametrize(
    ("rate", "claims", "premium", "u"),
    [
        (100, rl.Empirical([0, 1, 10]), 440, [0, 37]),
        (1, rl.Pareto(shape=2, scale=2).capped(5), 3, [0, 1, 4]),
    ],
    ids=["table", "limit"],
)
def test_a_tax_of_nothing_changes_nothing_at_round_capitals(rate, claims, premium, u):
    loss = rl.CompoundPoisson(rate=rate, jumps=claims, drift=-premium)
    assert_holds(rl.PeriodicTax(loss=loss, tax=0).solve(u), rl.LevyRisk(loss=loss).solve(u).value, 1e-3)


@pytest.mark.parametrize(
    ("claims", "premium", "u", "horizon"),
    [
        (rl.Constant(1), 3, [0, 1, 2.5, 4, 11], 5),
        (rl.Empirical([100, 250, 1000]), 1100, [0, 650, 1900, 5100], 5),
        (rl.Exponential(rate=0.5).capped(3), 4, [0, 2, 3, 8], 1),
    ],
)
def test_renewal_ruin_keeps_its_digits_where_round_numbers_put_the_capital_on_a_kink(
    claims, premium, u, horizon
):
    all_but_poisson = rl.SparreAndersen(
        waits=rl.Gamma(shape=1 + 1e-9, rate=2), claims=claims, premium=premium
    )
    truth = rl.CramerLundberg(rate=2, claims=claims, premium=premium).solve(u, horizon).value
    assert_holds(all_but_poisson.solve(u, horizon), truth, 5e-5)


def test_undiscounted_claims_that_equal_the_level_do_not_cross_it():
    model = rl.DiscountedClaims(waits=rl.Gamma(shape=2, rate=4), claims=rl.Constant(2), interest=0)
    x = np.array([0, 2, 3, 6, 12])
    assert_holds(model.solve(x, 2), stats.gamma.cdf(2, 2 * (x // 2 + 1), scale=1 / 4), 1e-5)


def test_a_horizon_shorter_than_any_pause_holds_only_the_claims_that_come_at_once():
    waits, u = rl.Discrete([0, 1], probabilities=[0.3, 0.7]), np.array([0, 1, 6])
    model = rl.SparreAndersen(waits=waits, claims=rl.Exponential(rate=1), premium=2)
    assert_holds(model.solve(u, 0.1), 0.3 * np.exp(-0.7 * u), 1e-5)


LAYER = (rl.Pareto(shape=1.5, scale=5) - 10).floored(0).capped(40)


@pytest.mark.parametrize(
    ("claims", "premium", "every"),
    [(rl.Pareto(shape=2, scale=1).capped(4), 4, 0.25), (LAYER, 21.37, 1), (LAYER, 20, 0.5)],
    ids=["capped", "layer", "round layer"],
)
def test_inspection_under_excess_of_loss_keeps_sparre_andersens_identity(claims, premium, every):
    """From no capital, survival follows from the chances that the sums are not above 0."""
    model, looks = rl.CramerLundberg(rate=1, claims=claims, premium=premium), np.arange(1, round(22 / every))
    above = np.array([model.loss.at(look * every).sf(1e-9) for look in looks])
    safe = [1.0]
    for n in range(1, 11):
        safe.append((1 - above[:n]) @ safe[::-1] / n)
    assert_holds(model.inspected(every).solve(0, 10), 1 - safe[-1], 2e-5)
    assert_holds(model.inspected(every).solve(0), -math.expm1(-above @ (1 / looks)), 5e-5)


def test_a_walk_with_atoms_and_a_density_has_its_jumps_in_place():
    """The step is -1 or 2, or else even on (-1, 1). Given the draws from that part, two steps are counted exactly."""
    step = rl.Mixture(
        [rl.Discrete([-1, 2], probabilities=[0.75, 0.25]), rl.Uniform(low=-1, high=1)], weights=[0.8, 0.2]
    )
    x, even = np.array([0, 0.99, 1, 1.5, 2, 3.99]), (np.arange(4000) + 0.5) / 2000 - 1
    first, masses = np.r_[-1, 2, even], np.r_[0.6, 0.2, np.full(4000, 0.2 / 4000)]
    truth = np.where(first > x[:, None], 1, step.sf(x[:, None] - first)) @ masses
    assert_holds(rl.RandomWalk(step=step).solve(x, 2), truth, 2e-5)


def test_no_run_of_bounded_losses_reaches_a_high_level():
    found = rl.RandomWalk(step=rl.Uniform(low=-1.5, high=0.5)).solve([0.5, 1, 4], 2)
    assert_close(found.value[0], 1 / 32, 1e-6)
    assert not found.upper[1:].any()


@pytest.mark.parametrize(("jumps", "x"), [([-1, 2, 2, 5], [0, 1, 4, 12]), ([-3, -3, 1], [0, 1, 4])])
def test_whole_jumps_both_ways_against_a_steady_premium(jumps, x):
    """Between whole times, the whole part of the capital is a Markov chain. Then the premium lifts it by 1."""
    size = 150
    generator = sum(np.eye(size, k=-jump) for jump in jumps) / len(jumps) - np.eye(size)
    safe = np.ones(size)
    for _ in range(3):
        safe = linalg.expm(generator) @ np.append(safe[1:], 1)
    model = rl.LevyRisk(loss=rl.CompoundPoisson(rate=1, jumps=rl.Empirical(jumps), drift=-1))
    assert_holds(model.solve(x, 3), 1 - safe[x], 5e-5)


def test_a_listed_family_of_losses_over_a_few_periods():
    law, factors, x = stats.geom(0.3), np.array([0.8, 1.1]), np.array([0, 6.7, 27])
    losses, masses = np.arange(1, 91) - 3.8, law.pmf(np.arange(1, 91))
    first = np.outer(losses.clip(0), factors)
    second = (first[:, :, None, None] + losses[:, None]).clip(0) * factors
    truth = [np.einsum("a,c,abcd->", masses, masses, second > level) / 4 for level in x]
    model = rl.DiscreteTime(loss=rl.from_scipy(law) - 3.8, discount=rl.Empirical(factors))
    assert_holds(model.solve(x, 2), truth, 1e-8)
