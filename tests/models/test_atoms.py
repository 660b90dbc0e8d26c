"""Laws with a few values, against enumeration in exact fractions. A loss equal to the capital is no ruin."""

import math
import warnings
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from helpers import assert_close, assert_covers, assert_holds, solved_roughly
from scipy import stats

import ruinlib as rl

CROWD = rl.Empirical(rl.Lognormal(mu=0, sigma=1).sample(300, rng=1))


def table(values, weights, unit=1):
    return rl.Mixture([rl.Constant(float(value) * unit) for value in values], weights=weights)


def enumerated(capital, horizon, outcomes):
    """`outcomes(capital)` yields each probability, whether it ruins, and the next capital."""
    alive, ruined = {Fraction(capital): 1.0}, 0.0
    for _ in range(horizon):
        before, alive = alive, Counter()
        for level, chance in before.items():
            for weight, ruins, after in outcomes(level):
                if ruins:
                    ruined += chance * weight
                elif chance * weight > 1e-18:
                    alive[after] += chance * weight
    return ruined


@pytest.mark.parametrize("unit", [1, 0.1, 7e8])
@pytest.mark.parametrize(
    ("values", "weights", "growth", "capitals", "horizon"),
    [
        (["-1", "1"], [0.55, 0.45], "1", ["0", "1", "2"], 12),
        (["-0.3", "0.1", "0.7"], [0.6, 0.3, 0.1], "1", ["0.3", "0.6", "1"], 25),
        (["-2.2", "-0.2", "1.8"], [0.5, 0.35, 0.15], "1.1", ["0", "1"], 3),
        (["-1", "3"], [0.8, 0.2], "1.5", ["0", "2"], 6),
    ],
)
def test_periods_against_enumeration(values, weights, growth, capitals, horizon, unit):
    losses, factor = [Fraction(value) for value in values], Fraction(growth)

    def outcomes(capital):
        return [
            (p, loss > capital * factor, capital * factor - loss)
            for loss, p in zip(losses, weights, strict=True)
        ]

    exact, x = (
        [enumerated(capital, horizon, outcomes) for capital in capitals],
        np.array(capitals, float) * unit,
    )
    law = table(losses, weights, unit)
    models = [rl.DiscreteTime(loss=law, discount=rl.Constant(1 / float(factor))), rl.RandomWalk(step=law)]
    for model in models[: 1 + (factor == 1)]:
        assert_holds(model.solve(x, horizon), exact, 1e-9)
        for method in "auto", "crude":
            assert_covers(model.simulate(x, horizon, n=10_000, rng=0, method=method), exact, slack=1e-9)


@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize("horizon", [1, 4, math.inf])
def test_a_firm_and_peaks_against_enumeration(horizon, unit):
    periods, x = min(horizon, 150), np.array([0, 1, 3])
    firm = rl.Firm(profit=table([-3, 2], [0.2, 0.8], unit), dividend=0.25, injection=0.5)
    peaks = rl.Exceedance(step=table([-1, 2], [0.3, 0.7], unit), peak=table([1, 3], [0.6, 0.4], unit))
    rules = {
        firm: lambda u: [(0.2, u < 3, u - Fraction(3, 2)), (0.8, False, u + Fraction(3, 2))],
        peaks: lambda u: [
            (p * q, y > u, u + z) for z, p in ((-1, 0.3), (2, 0.7)) for y, q in ((1, 0.6), (3, 0.4))
        ],
    }
    for model, outcomes in rules.items():
        exact = [enumerated(int(capital), periods, outcomes) for capital in x]
        for method in "auto", "crude":
            assert_covers(model.simulate(x * unit, horizon, n=5000, rng=0, method=method), exact, slack=1e-9)
        if horizon == math.inf:
            assert_holds(model.solve(x * unit), exact, 1e-7)


@pytest.mark.parametrize("unit", [1, 0.1])
def test_claims_at_fixed_times_may_tie_with_the_capital_and_the_horizon(unit):
    model = rl.SparreAndersen(
        waits=rl.Constant(0.1), claims=table([0, 3], [0.7, 0.3], unit), premium=10 * unit
    )
    exact = [enumerated(u, 3, lambda u: [(0.7, False, u + 1), (0.3, u < 2, u - 2)]) for u in (0, 2, 4)]
    for method in "auto", "crude":
        found = model.simulate(np.array([0, 2, 4]) * unit, 0.3, n=5000, rng=0, method=method)
        assert_covers(found, exact, slack=1e-9)


def test_halving_losses_of_0_or_1_are_uniform_for_ever():
    model, x = (
        rl.DiscreteTime(loss=rl.Empirical([0, 1]), discount=rl.Constant(0.5)),
        np.array([0.1, 0.25, 0.9]),
    )
    assert_holds(model.solve(x), 1 - x, 1e-4)


def test_atoms_beside_a_density():
    # Either both losses are 1, or one is and the other is uniform on (0, 2), or both are uniform.
    loss = rl.Mixture([rl.Constant(0.1), rl.Uniform(low=0, high=0.2)], weights=[0.5, 0.5])
    model = rl.DiscreteTime(loss=loss, discount=rl.Constant(1))
    exact = [0.25 + 0.5 + 0.25 * 7 / 8, 0.5 * 0.5 + 0.25 * 0.5]
    assert_holds(model.solve([0.1, 0.2], 2), exact, 1e-5)


def test_a_crowd_of_peaks_over_constant_steps_gives_a_product():
    u = np.array([1.8, 7.2, 18])
    exact = 1 - CROWD.cdf(u[:, None] + 0.3 * np.arange(200)).prod(axis=1)
    model = rl.Exceedance(step=rl.Constant(0.3), peak=CROWD)
    assert_holds(model.solve(u), exact, 1e-4)
    assert_covers(model.simulate(u, n=5000, rng=0), exact)


def test_the_first_period_sees_each_of_a_crowd_of_losses():
    loss, discount, x = CROWD - 1.8, rl.Lognormal(mu=-0.04, sigma=0.03), np.array([1.5, 6, 15])
    positive = loss.values[loss.values > 0]
    exact = discount.sf(x[:, None] / positive).sum(axis=1) / 300
    assert_close(solved_roughly(rl.DiscreteTime(loss=loss, discount=discount), x, 1), exact, 1e-3)


def test_one_discounted_atom():
    # With one kind of claim, a sum below the least worth of two claims is a single one.
    model = rl.DiscountedClaims(waits=rl.Exponential(rate=2), claims=rl.Constant(1), interest=0.1)
    single = 2 * math.exp(-2) * (1 + math.log(0.95) / 0.1)
    assert_holds(model.solve(0.95, 1), -math.expm1(-2) - single, 1e-5)


@pytest.mark.parametrize(
    "costs", [[1, 1, 2, 2, 2, 5, 8.9], [*np.linspace(0, 3, 60), *[8.9] * 5]], ids=["few", "many"]
)
def test_strides_keep_the_clusters_of_sums_that_are_nearly_on_a_lattice(costs):
    firm = rl.Firm(profit=5.006 - rl.Empirical(costs), dividend=0.084, injection=0.46)
    levels = [30.5, 31.286, 60]
    assert_close(firm.simulate(levels, n=20_000, rng=0).value, solved_roughly(firm, levels).value, 0.04)


def test_capitals_that_share_an_inversion_get_what_each_gets_alone():
    model = rl.CramerLundberg(rate=20, claims=rl.Empirical([1, 1, 2, 5, 11]), premium=97.3)
    u = np.r_[0:600:7, 0.25:600:31]
    assert_close(model.solve(u, 1).value[::9], [model.solve(level, 1).value for level in u[::9]], 1e-8)


def test_a_firm_with_a_crowd_of_costs_against_every_point_of_a_fine_lattice():
    cell, periods = 2e-5, 6
    losses = 4 * np.round((CROWD.values - 2.5) / cell / 4).astype(int)
    cells = (np.array([0.1, 0.5, 0.8, 1, 1.1]) * losses.max()).astype(int)
    top = cells[-1] - periods * losses.min()
    ruin = np.zeros(top - losses.min())
    for _ in range(periods):
        later, ruin = ruin, np.zeros_like(ruin)
        for loss in losses:
            start, kept = max(loss, 0), loss // 2 if loss > 0 else 3 * loss // 4
            ruin[:start] += 1 / len(losses)
            ruin[start:top] += later[start - kept : top - kept] / len(losses)
    firm = rl.Firm(profit=-rl.Empirical(cell * losses), dividend=0.25, injection=0.5)
    assert_holds(firm.solve(cell * (cells + 0.5), periods), ruin[cells], 5e-5)


def test_a_crowd_of_claims_by_the_thousand_against_a_method_without_a_lattice():
    claims, u = rl.Empirical(rl.Lognormal(mu=0, sigma=1).sample(300, rng=64)), [25, 100, 250]
    model = rl.CramerLundberg(rate=200, claims=claims, premium=472.5)
    found = model.solve(u, 10)
    # Ruin after ten years is all but impossible, and the renewal equation has no lattice.
    assert_close(found, model.solve(u).value, 1e-5)
    assert (found.upper / found.value < 1 + 4e-6).all()


@pytest.mark.parametrize(
    ("model", "u"),
    [
        (
            rl.SparreAndersen(
                waits=rl.Lognormal(mu=-0.32, sigma=0.8),
                claims=rl.Empirical([1, 1, 2, 2, 2, 5, 7]),
                premium=3.971,
            ),
            28.571,
        ),
        (
            rl.PeriodicTax(
                loss=rl.CompoundPoisson(rate=1, jumps=rl.Pareto(shape=1.3, scale=1).capped(17), drift=-2.319),
                tax=0.14,
                reinsurance=0.3,
            ),
            19.328,
        ),
        (
            rl.PeriodicTax(
                loss=rl.CompoundPoisson(rate=20, jumps=rl.Empirical([1, 1, 2, 2, 2, 5, 11]), drift=-99.43),
                tax=0.074,
                reinsurance=0.3,
            ),
            153.33,
        ),
    ],
    ids=["renewal", "limit", "table"],
)
def test_kinks_at_sums_of_claims_do_not_cost_the_tolerance(model, u):
    assert_covers(model.simulate(u, 10, n=20_000, rng=0), model.solve(u, 10).value, 0.1)


def test_two_lattices_that_agree_by_chance_do_not_end_the_search():
    claims = rl.Empirical(rl.Lognormal(mu=0, sigma=1).sample(300, rng=78))
    model = rl.CramerLundberg(rate=200, claims=claims, premium=412.9)
    # From lattices that are eight times as fine, with the atoms spread in two different ways.
    assert_holds(model.solve([26.687, 266.87], 10), [0.30869529, 1.6734285e-5], 2e-6)


@pytest.mark.parametrize(("count", "shape"), [(4, 0.3), (100, 0.3), (300, 0.57), (300, 1.1)])
def test_a_tilted_walk_keeps_the_mass_of_many_poles(count, shape):
    claims, waits = rl.Empirical(CROWD.values[:: 300 // count]), rl.Gamma(shape=shape, rate=shape)
    model, u = rl.SparreAndersen(waits=waits, claims=claims, loading=0.25), [3, 40]
    truth = solved_roughly(model, u).value
    assert_covers(model.simulate(u, n=5000, rng=0), truth, 0.03)
    # Quadrature over so rough a step warns. It only plans the run.
    with warnings.catch_warnings(action="ignore", category=rl.AccuracyWarning):
        assert_covers(rl.RandomWalk(step=model.step).simulate(u, 5000, n=2000, rng=0), truth, 0.05)


def iterated(peaks, losses, masses, size, rounds):
    """T on the whole capitals from 0, by applying the equation again and again. It is 0 from `size` on."""
    capital, values = np.arange(size)[:, None], np.zeros(size)
    after = (capital - losses).clip(0, size).astype(int)
    for _ in range(rounds):
        values = np.where(peaks > capital, 1, np.append(values, 0)[after]) @ masses
    return values


@pytest.mark.parametrize(("rate", "premium"), [(5000, 5100), (5000, 5500), (50, 100)])
def test_yearly_inspection_of_many_equal_claims(rate, premium):
    model = rl.CramerLundberg(rate=rate, claims=rl.Constant(1), premium=premium).inspected(1)
    counts = np.arange(max(rate - 900, 0), rate + 1300)
    x, losses = np.array([0, 1, 3]) * round(rate**0.5), counts - premium
    truth = iterated(losses, losses, stats.poisson(rate).pmf(counts), 900, 30)[x]
    assert_holds(model.solve(x), truth, 1e-5)
    assert_covers(model.simulate(x[:2], n=4000, rng=0), truth[:2], precision=0.1)


@pytest.mark.parametrize("steps", [np.array([-1, 2, 2]), np.arange(-20, 31)], ids=["few", "many"])
def test_a_file_of_peaks_with_one_far_out(steps):
    peaks, x = np.r_[np.arange(1, 46), 400], np.array([50, 300, 420])
    model = rl.Exceedance(step=rl.Empirical(steps), peak=rl.Empirical(peaks))
    capital = np.arange(-30, 1300)
    safe = (peaks <= capital[:, None]).mean(axis=1)
    moves = sum(np.eye(len(capital), k=step) for step in steps) / len(steps)
    truth = np.linalg.solve(np.eye(len(capital)) - safe[:, None] * moves, 1 - safe)
    assert_holds(model.solve(x), truth[x + 30], 1e-5)


def test_poisson_peaks_over_a_steady_climb():
    x, peak = np.array([0, 6, 24, 60]), stats.poisson(3)
    truth = -np.expm1(np.log1p(-peak.sf(x[:, None] + 3 * np.arange(40))).sum(axis=1))
    assert_holds(rl.Exceedance(step=rl.Constant(3), peak=rl.from_scipy(peak)).solve(x), truth, 1e-7)


@pytest.mark.parametrize(("rate", "horizon"), [(2, math.inf), (10, 5)])
def test_yearly_inspection_of_a_few_observed_claims(rate, horizon):
    """Claims that are rounded down and up to a lattice bracket the answer."""
    x, premium, observed = np.array([0, 3, 12]), 2.5 * rate, CROWD.atoms[0]
    found, low, high = (
        rl.CramerLundberg(rate=rate, claims=rl.Empirical(sizes), premium=premium)
        .inspected(1)
        .solve(x, horizon)
        for sizes in (observed, np.floor(200 * observed) / 200, np.ceil(200 * observed) / 200)
    )
    assert np.all((low.value < found.lower) & (found.upper < high.value))
    assert_close(found, (low.value + high.value) / 2, 2e-3)


def test_observed_losses_that_are_hardly_discounted_are_a_walk():
    loss, x = CROWD - 1.2 * CROWD.mean(), [0, 3, 12]
    found = rl.DiscreteTime(loss=loss, discount=rl.Constant(1 - 1e-9)).solve(x, 20)
    assert_close(found, rl.RandomWalk(step=loss).solve(x, 20).value, 1e-4)


def test_yearly_observed_claims_with_interest_for_ever():
    model = rl.ConstantInterest(waits=rl.Constant(1), claims=CROWD, premium=1.8, interest=0.05)
    assert_covers(model.simulate([0, 5], n=40_000, rng=0), model.solve([0, 5]).value, precision=0.02)


def test_a_capital_far_above_a_short_horizons_income():
    """The largest claim ruins, and it would take ten of the others."""
    claims = rl.Empirical([1234.56, 789.01, 15000.2])
    found = rl.CramerLundberg(rate=0.025, claims=claims, loading=0.9).solve(
        claims.mean() * np.array([0.5, 2]), 1
    )
    assert_close(found.value[1], -math.expm1(-0.025 / 3), 1e-9)
