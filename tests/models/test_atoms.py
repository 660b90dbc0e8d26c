"""Laws with a few values, against enumeration in exact fractions. A loss equal to the capital is no ruin."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from helpers import assert_close, assert_covers, assert_holds, solved_roughly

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
