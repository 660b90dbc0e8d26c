"""Tables, totals under any count, the tail expectation, and SciPy's newer random variables."""

import math
import pickle
import warnings

import numpy as np
import pytest
from helpers import assert_close
from scipy import integrate, special, stats

import ruinlib as rl

TABLE = rl.Discrete([0, 100, 200, 700], probabilities=[0.1, 0.5, 0.3, 0.1])
# The same law as Exponential(rate=1), in a form whose sums the package cannot know.
DISGUISED = rl.Mixture([rl.Exponential(rate=1)] * 2, weights=[0.5, 0.5])
COUNTS = {
    "poisson": stats.poisson(7),
    "rare": stats.nbinom(2, 0.9999),
    "geometric": stats.nbinom(1, 0.05),
    "clustered": stats.nbinom(0.05, 0.02),
    "large": stats.nbinom(400, 400 / 5400),
    "huge": stats.nbinom(400, 400 / 500_400),
    "binomial": stats.binom(800, 0.15),
    "nearly sure": stats.binom(12, 0.99),
    "one trial": stats.binom(1, 0.3),
    "shifted": stats.geom(0.2),
    "two regimes": stats.rv_discrete(values=([0, 40, 900], [0.01, 0.9, 0.09]))(),
    "never few": stats.rv_discrete(values=([150, 160, 300], [0.3, 0.6, 0.1]))(),
}


def listed(count):
    n = np.arange(min(count.support()[1], count.mean() + 60 * count.std() + 4000) + 1)
    return n[count.pmf(n) > 0], count.pmf(n)[count.pmf(n) > 0]


@pytest.mark.parametrize("name", COUNTS)
@pytest.mark.parametrize("claims", [rl.Exponential(rate=1), DISGUISED], ids=["series", "inverted"])
def test_exponential_claims_against_a_mixture_of_gamma_laws(name, claims):
    total, (n, chances) = rl.Compound(count=COUNTS[name], claims=claims * 1e3), listed(COUNTS[name])
    assert_close(
        [total.mean(), total.var()], [1e3 * (n @ chances), 1e6 * (n @ chances + COUNTS[name].var())], 1e-8
    )
    x = total.mean() / 1e3 + (math.sqrt(total.var()) / 1e3 + 1) * np.array([0, 1, 4, 12, 25])
    assert_close(total.sf(1e3 * x), special.gammaincc(n[n > 0], x[:, None]) @ chances[n > 0], 3e-6)
    low = 0.8 * (n @ chances)
    assert_close(
        total.cdf(1e3 * low), special.gammainc(n[n > 0], low) @ chances[n > 0] + COUNTS[name].pmf(0), 3e-6
    )


@pytest.mark.parametrize(
    "name", ["poisson", "geometric", "clustered", "binomial", "nearly sure", "two regimes"]
)
def test_a_table_of_claims_against_repeated_convolution(name):
    total, power, truth = (
        rl.Compound(count=COUNTS[name], claims=TABLE * 0.001),
        np.eye(1, 2500)[0],
        np.zeros(2500),
    )
    for n in range(int(listed(COUNTS[name])[0][-1]) + 1):
        truth, power = (
            truth + COUNTS[name].pmf(n) * power,
            np.convolve(power, [0.1, 0.5, 0.3, 0, 0, 0, 0, 0.1])[:2500],
        )
    k = np.array([3, 20, 80, 400, 2000])
    assert_close(total.cdf(k / 10), np.cumsum(truth)[k], 1e-9)


@pytest.mark.parametrize("count", [stats.nbinom(1, 0.4), stats.binom(6, 0.5), rl.Discrete([0, 2, 5])])
def test_capped_claims_against_a_count_of_totals(count):
    total = rl.Compound(count=count, claims=rl.Pareto(shape=1.5, scale=1).capped(2))
    draws, x = total.sample(400_000, rng=0), np.array([0, 1.9, 2, 3.3, 4, 6.5])
    truth = (draws[:, None] > x).mean(axis=0)
    assert (abs(total.sf(x) - truth) < 4 * np.sqrt(truth / len(draws))).all()


def test_a_geometric_count_of_ladder_heights_is_ultimate_ruin():
    model, u = (
        rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2.5, scale=1.5), premium=1.1),
        [0.5, 30, 1e4, 1e12],
    )
    total = rl.Compound(count=stats.nbinom(1, 1 / 11), claims=rl.Pareto(shape=1.5, scale=1.5))
    assert_close(total.sf(u), model.solve(u).value, 3e-6)


def test_published_totals():
    claims = rl.Lognormal(mu=7, sigma=1.5)
    assert_close(rl.Compound(count=stats.nbinom(25, 0.2), claims=claims).isf(0.005), 801268.5254, 1e-6)
    assert_close(
        rl.Compound(count=stats.nbinom(400, 400 / 5400), claims=claims).isf(0.005), 19998212.01, 1e-6
    )
    policies = rl.Compound(count=stats.binom(800, 0.15), claims=rl.Pareto(shape=3, scale=1e5))
    assert_close(policies.sf([7e6, 1e7]), [0.156567062, 0.003162905317], 1e-5)


def test_the_tail_class_of_a_total():
    light = rl.Compound(count=stats.nbinom(3, 0.2), claims=rl.Exponential(rate=1))
    assert light.tail.abscissa == pytest.approx(0.2) and light.mgf(0.21) == math.inf
    assert_close(light.mgf(0.1), (0.2 / (1 - 0.8 / 0.9)) ** 3, 1e-10)
    assert rl.Compound(count=stats.geom(0.5), claims=rl.Pareto(shape=2, scale=1)).tail.index == 2
    assert not rl.Compound(count=stats.geom(0.5), claims=rl.Exponential(rate=1)).tail.known
    assert rl.Compound(count=stats.binom(9, 0.5), claims=TABLE).support() == (0, 6300)


def test_a_total_is_rebuilt_and_can_be_a_claim():
    total = rl.Compound(count=stats.nbinom(1, 0.5), claims=rl.Exponential(rate=1))
    assert pickle.loads(pickle.dumps(total)) == eval(repr(total), vars(rl) | {"stats": stats}) == total
    # Half of these claims are 0, and the others exponential with the mean 2.
    assert_close(rl.CramerLundberg(rate=1, claims=total, premium=2).solve(8), 0.5 * math.exp(-2), 1e-6)


def test_tail_expectation():
    assert_close(TABLE.tail_expectation([0.05, 0.1, 0.2, 0.9, 1]), [700, 700, 450, 200, 180], 1e-12)
    assert_close(rl.Pareto(shape=3, scale=2).tail_expectation(1e-9), 2998, 1e-10)
    assert_close(rl.Normal(mu=1, sigma=2).tail_expectation([0.5, 1]), [1 + 4 * stats.norm.pdf(0), 1], 1e-10)
    assert rl.Pareto(shape=1, scale=1).tail_expectation(0.1) == math.inf
    total = rl.Compound(count=stats.nbinom(1, 1 / 5001), claims=DISGUISED)
    assert_close(total.tail_expectation(0.005), 5001 * (1 + math.log(200 * 5000 / 5001)), 1e-5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rl.Discrete([1, 2], probabilities=[0.5, 0.4]), "sum to 1"),
        (lambda: rl.Discrete([1, 2], probabilities=[1]), "each of the 2"),
        (lambda: rl.Discrete([]), "non-empty"),
        (lambda: rl.Compound(count=rl.Discrete([0.5]), claims=TABLE), "whole"),
        (lambda: rl.Compound(count=stats.expon(), claims=TABLE), "whole"),
        (lambda: rl.Compound(count=stats.nbinom(-1, 0.5), claims=TABLE), "count .*valid"),
        (lambda: rl.Compound(count=stats.poisson(3, loc=-1), claims=TABLE), "count must not be negative"),
        (lambda: rl.Compound(count=stats.poisson(3), claims=TABLE - 1), "claims must not be negative"),
        (lambda: TABLE.tail_expectation(0), "above 0"),
        (lambda: rl.from_scipy(stats.Normal(mu=[0, 1], sigma=1)), "single law"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_newer_scipy_variables_keep_their_family_and_their_tail():
    lomax = stats.make_distribution(stats.lomax)(c=2.5)
    assert rl.from_scipy(3 * lomax) == rl.Pareto(shape=2.5, scale=3)
    assert rl.from_scipy(stats.exp(stats.Normal(mu=1, sigma=2))) == rl.Lognormal(mu=1, sigma=2)
    for variable in (
        stats.truncate(stats.Normal(mu=1, sigma=2), lb=0),
        stats.truncate(lomax, lb=1, ub=9),
        stats.Mixture([lomax, stats.Uniform(a=0, b=3)], weights=[0.3, 0.7]),
        abs(stats.Normal(mu=1, sigma=1)),
        stats.order_statistic(stats.Uniform(a=0, b=5), r=2, n=3),
    ):
        model = rl.CramerLundberg(rate=1, claims=variable, premium=4)
        assert_close(model.claims.sf([0.5, 2.5]), variable.ccdf([0.5, 2.5]), 1e-8)
        mean = (
            integrate.quad(variable.ccdf, 0, 9, points=[1, 3, 5])[0]
            + integrate.quad(variable.ccdf, 9, np.inf)[0]
        )
        assert_close(model.solve(0), mean / 4, 1e-6)
    assert rl.from_scipy(stats.Mixture([lomax, stats.Normal()])).tail.index == 2.5
    assert rl.from_scipy(abs(lomax), tail=rl.Tail.regular(index=2.5)).tail.index == 2.5


@pytest.mark.parametrize("index", [0.1, 0.22, 0.5])
def test_claims_with_no_mean_are_not_one_big_jump_too_early(index):
    claims, chances = rl.Pareto(shape=index, scale=30) + 30, np.array([1e-3, 1e-5, 1e-12])
    x = claims.isf(chances / 90)
    # The second term of the series for a one-sided stable law, which the sum is close to.
    expected = chances - chances**2 / 2 * special.gamma(1 - index) ** 2 * special.rgamma(1 - 2 * index)
    assert_close(rl.CompoundPoisson(rate=90, jumps=claims).at(1).sf(x), expected, 2e-6)
    assert_close(rl.CramerLundberg(rate=90, claims=claims, premium=7000).solve(x, 1), expected, 2e-6)


@pytest.mark.parametrize(("sizes", "rate"), [(300, 2), (300, 31), (3, 29), (12, 0.3)])
def test_a_total_of_observed_claims_has_a_sound_density(sizes, rate):
    """Off a lattice its density is spikes, and only integrals of it mean anything."""
    claims = rl.Empirical(rl.Lognormal(mu=0, sigma=1).sample(sizes, rng=1))
    total = rl.CompoundPoisson(rate=rate, jumps=claims).at(1)
    assert total.measure.misfit < 1e-4
    assert_close(total.expect(lambda y: y), rate * claims.mean(), 1e-4)
    assert_close(total.expect(lambda y: np.exp(-y / rate)), np.exp(rate * (claims.mgf(-1 / rate) - 1)), 1e-4)


@pytest.mark.parametrize("rate", [0.5, 3, 20])
@pytest.mark.parametrize("sizes", [[0, 120.55, 980.1, 15300.75], [0, 1, math.sqrt(2), math.pi]])
def test_a_total_of_a_few_sizes_off_a_lattice_is_exact(sizes, rate):
    chances = [0.1, 0.6, 0.25, 0.05]
    total = rl.CompoundPoisson(rate=rate, jumps=rl.Discrete(sizes, probabilities=chances)).at(1)
    # The numbers of claims of each size are independent.
    numbers = np.indices((70, 45, 25)).reshape(3, -1).T
    values, masses = (
        numbers @ sizes[1:],
        stats.poisson.pmf(numbers, rate * np.array(chances[1:])).prod(axis=1),
    )
    x = total.mean() + math.sqrt(total.var()) * np.array([-0.1, 1.07, 3.3])
    assert_close(total.sf(x), (values > x[:, None]) @ masses, 1e-9)
    assert_close(total.stop_loss(x), np.maximum(values - x[:, None], 0) @ masses, 1e-9)
    assert_close(total.capped(x[1]).mean(), np.minimum(values, x[1]) @ masses, 1e-9)
    assert_close((5 - total).expect(abs), abs(5 - values) @ masses, 1e-6)
    order = np.argsort(values)
    assert_close(total.isf(0.005), values[order][np.argmax(np.cumsum(masses[order]) >= 0.995)], 1e-12)


@pytest.mark.parametrize("trials", [3, 12])
def test_a_sum_is_the_number_that_a_reader_would_type(trials):
    claims = rl.Discrete([0.1, 1234.5678], probabilities=[0.9, 0.1])
    total = rl.Compound(count=stats.binom(trials, 0.5), claims=claims)
    small = stats.binom.cdf([2, 3], trials, 0.45 / 0.95) * 0.95**trials
    assert_close(total.cdf([0.2999, 0.3]), small, 1e-12)
    assert total.ppf(small.mean()) == 0.3
    assert_close(claims.convolved(3).cdf([0.2999, 0.3, 1234.7678]), [0, 0.729, 0.972], 1e-12)


def test_a_table_that_was_built_for_a_typical_size_still_warns():
    claims = rl.Discrete(np.sqrt(np.arange(1, 30)))
    total = rl.CompoundPoisson(rate=2, jumps=claims + 1000).at(1)
    with warnings.catch_warnings(action="error"):
        assert 1000 < total.typical_size < 3020
    with pytest.warns(rl.AccuracyWarning, match="fewer than four"):
        total.sf(np.linspace(2000, 2020, 400))


@pytest.mark.parametrize("other", [stats.expon(), stats.norm(0, 0.1)], ids=["exponential", "normal"])
def test_a_total_of_two_sizes_off_a_lattice_plus_a_density(other):
    total = rl.CompoundPoisson(rate=1, jumps=rl.Discrete([1, math.sqrt(2)])).at(1)
    numbers, x = np.indices((30, 30)).reshape(2, -1), np.array([0.5, 2.2, 5, 9])
    gaps, masses = x[:, None] - [1, math.sqrt(2)] @ numbers, stats.poisson.pmf(numbers, 0.5).prod(axis=0)
    found = total + rl.from_scipy(other)
    assert_close([found.sf(x), found.pdf(x)], [other.sf(gaps) @ masses, other.pdf(gaps) @ masses], 1e-5)


def in_cents(sizes, rate):
    """A year's total of losses in cents, and all its likely values in whole cents with their probabilities."""
    total = rl.CompoundPoisson(rate=rate, jumps=rl.Empirical(np.array(sizes) / 100)).at(1)
    numbers = np.indices([26] * len(sizes)).reshape(len(sizes), -1)
    return total, sizes @ numbers, stats.poisson.pmf(numbers, rate / len(sizes)).prod(axis=0)


@pytest.mark.parametrize("rate", [1, 6])
@pytest.mark.parametrize("kind", ["plus a table", "times a table", "plus a total"])
def test_a_total_in_cents_is_combined_exactly_even_at_its_values(kind, rate):
    total, cents, masses = in_cents([123456, 78901, 1502137], rate)
    if kind == "plus a total":
        other, more, chances = in_cents([31007, 999999], 0.5)
    else:
        more, chances = np.array([0, 1, 3] if "times" in kind else [10050, 200025, 700000]), np.ones(3) / 3
        other = rl.Empirical(more if "times" in kind else more / 100)
    law, operation = (total * other, np.multiply) if "times" in kind else (total + other, np.add)
    values, which = np.unique(operation.outer(cents, more[chances > 1e-16]), return_inverse=True)
    masses = np.bincount(which.ravel(), np.outer(masses, chances[chances > 1e-16]).ravel())
    likeliest = values[np.argsort(-masses)[:6]]
    x = np.r_[likeliest, likeliest + 0.5]
    assert_close(law.sf(x / 100), (values > x[:, None]) @ masses, 1e-9)
    assert_close(law.cdf(x / 100), (values <= x[:, None]) @ masses, 1e-9)
    assert_close(law.stop_loss(x / 100), np.maximum(values - x[:, None], 0) @ masses / 100, 1e-9)
    assert_close(law.isf(0.005), values[np.argmax(np.cumsum(masses) >= 0.995)] / 100, 1e-11)


def test_a_total_in_cents_with_a_density_that_has_a_pole_or_an_atom():
    total, cents, masses = in_cents([123456, 78901, 1502137], 6)
    x, peaked = np.array([3000, 3.3e4, 9e4]), stats.gamma(0.5, scale=500)
    gaps = x[:, None] - cents / 100
    assert_close((total + rl.from_scipy(peaked)).sf(x), peaked.sf(gaps) @ masses, 1e-9)
    capped = rl.Exponential(rate=0.002).capped(700)
    assert_close((capped + total).sf(x), (np.exp(-0.002 * gaps.clip(0)) * (gaps < 700)) @ masses, 1e-9)


def test_the_negative_of_a_total_in_cents_counts_a_tie():
    total, cents, masses = in_cents([123456, 78901, 1502137], 1)
    assert_close(
        [(-total).cdf(-2469.12), (-total).sf(-2469.12)], [cents >= 246912, cents < 246912] @ masses, 1e-9
    )
