"""Finite horizons, each against a closed form, an enumeration or a method that shares no code with the solver."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from helpers import assert_close, assert_covers, assert_holds, exponential_ruin_within, solved_roughly
from scipy import integrate, linalg, special, stats

import ruinlib as rl
from ruinlib.solvers.exponents import late_ruin
from ruinlib.solvers.seal import ruin_within

EXPONENTIAL, PARETO, TABLE = (
    rl.Exponential(rate=1),
    rl.Pareto(shape=2.5, scale=1.5),
    rl.Empirical([1, 1, 2, 5.3]),
)
DANISH = rl.Empirical(rl.danish_fire()["amount"])
STOCK = rl.Brownian(sigma=0.15, drift=0.04)


def disguised(rate):
    """Exponential waits that no solver knows to be so."""
    return rl.Gamma(shape=1, rate=rate)


def roots_of(descending):
    return mpmath.polyroots(descending[::-1], 200, extraprec=200, asc=True)


def inverted(transform, t):
    with mpmath.workdps(40):
        return float(mpmath.invertlaplace(lambda q: transform(q) / q, t, method="dehoog", degree=40))


@pytest.mark.parametrize(
    ("rate", "premium", "u", "horizon"),
    [(1, 1.2, [0, 3, 40], 1), (1, 0.5, [2, 30], 50), (5000, 5050, [50, 300], 1), (3, 4, [1, 120], 2)],
)
def test_renewal_claims_against_the_density_of_the_ruin_time(rate, premium, u, horizon):
    truth = [exponential_ruin_within(rate, premium, level, horizon) for level in u]
    model = rl.SparreAndersen(waits=disguised(rate), claims=EXPONENTIAL, premium=premium)
    assert_holds(model.solve(u, horizon), truth, 2e-5)


@pytest.mark.parametrize("rate", [100, 500_000])
def test_many_poisson_claims_against_the_density_of_the_ruin_time(rate):
    u, premium = math.sqrt(rate) * np.array([0.5, 4]), rate + math.sqrt(rate) / 2
    truth = [exponential_ruin_within(rate, premium, level, 1) for level in u]
    model = rl.CramerLundberg(rate=rate, claims=EXPONENTIAL, premium=premium)
    assert_holds(model.solve(u, 1), truth, 1e-5)
    assert_close(model.capital(truth[1], 1), u[1], 1e-5)


def test_erlang_waits_against_their_transform():
    """With exponential claims the transform is (1 - r) exp(-r u), for the positive root r of a cubic."""

    def transform(q):
        a, c = 2 + q, mpmath.mpf("1.1")
        r = max(
            roots_of([-(c**2), c**2 - 2 * a * c, 2 * a * c - a**2, a**2 - 4]),
            key=mpmath.re,
        )
        return (1 - r) * mpmath.exp(-4 * r)

    model = rl.SparreAndersen(waits=rl.Gamma(shape=2, rate=2), claims=EXPONENTIAL, premium=1.1)
    assert_holds(model.solve(4, 7), inverted(transform, 7), 1e-5)


@pytest.mark.parametrize("claims", [TABLE, DANISH, PARETO.capped(4)], ids=["table", "danish", "capped"])
@pytest.mark.parametrize("rate", [1, 8])
def test_atoms_by_marching_against_seal(claims, rate):
    u, premium = claims.mean() * np.array([0.4, 2, 9]), 1.2 * rate * claims.mean()
    truth = rl.CramerLundberg(rate=rate, claims=claims, premium=premium).solve(u, 1).value
    assert_close(
        rl.SparreAndersen(waits=disguised(rate), claims=claims, premium=premium).solve(u, 1), truth, 1e-4
    )


@pytest.mark.parametrize(("rate", "premium"), [(0.1, 0.3), (2, 5.3), (6, 20.77)])
def test_a_table_of_claims_against_the_paths_of_its_total(rate, premium):
    """Between two times at which the reserve passes a whole number, the total must stay below the same one."""
    claims, truth = rl.Empirical([1, 1, 2, 7]), []
    for u in 0, 0.4, 3, 17.5:
        times = np.r_[0, (np.arange(math.floor(u) + 1, u + premium) - u) / premium, 1]
        alive = np.eye(1, 60)[0]
        for k, wait in enumerate(np.diff(times)):
            jumps = rate * (np.eye(60, k=1) / 2 + np.eye(60, k=2) / 4 + np.eye(60, k=7) / 4 - np.eye(60))
            alive = alive @ linalg.expm(wait * jumps) * (np.arange(60) <= math.floor(u) + k)
        truth.append(1 - alive.sum())
    model = rl.CramerLundberg(rate=rate, claims=claims * 0.1, premium=premium * 0.1)
    assert_holds(model.solve([0, 0.04, 0.3, 1.75], 1), truth, 1e-8)


def test_thousands_of_atoms_and_many_claims_against_seal():
    u, premium = np.array([20, 200, 500.0]), 1.1 * 197 * DANISH.mean()
    found = rl.SparreAndersen(waits=disguised(197), claims=DANISH, premium=premium).solve(u, 1)
    assert_holds(found, ruin_within(DANISH, 197, premium, u)[0], 1e-4)


def test_waits_on_a_lattice_against_enumeration():
    model = rl.SparreAndersen(waits=rl.Empirical([1, 2]), claims=EXPONENTIAL, premium=1)
    # Within 2.5 there is one claim, at 1 or 2, or a second at 2.
    truth = math.exp(-4) / 2 + math.exp(-5) / 2 + 4 * math.exp(-5) / 4
    assert_holds(model.solve(3, 2.5), truth, 1e-5)
    assert model.solve(3, 0.9).value == 0


@pytest.mark.parametrize("steps", [1, 2, 7, 60, 3000])
def test_a_symmetric_walk_stays_down_as_sparre_andersen_says(steps):
    truth = 1 - math.exp(math.lgamma(2 * steps + 1) - 2 * math.lgamma(steps + 1) - steps * math.log(4))
    for step in rl.Normal(mu=0, sigma=3), rl.Uniform(low=-1, high=1):
        assert_holds(rl.RandomWalk(step=step).solve(0, steps), truth, 1e-5)


def test_a_walk_that_only_rises_is_a_gamma_sum():
    x = np.array([3, 12, 90.0])
    assert_holds(rl.RandomWalk(step=EXPONENTIAL).solve(x, 9), stats.gamma.sf(x, 9), 1e-5)


def test_thousands_of_atoms_in_two_steps_against_all_pairs():
    steps, x = DANISH.values - 4.1, np.array([0.7, 9, 150])
    truth = [(np.maximum(steps, 0)[:, None] + steps > level).mean() for level in x]
    assert_close(rl.RandomWalk(step=DANISH - 4.1).solve(x, 2), truth, 1e-4)


def test_a_firm_on_atoms_against_enumeration():
    profits, truth = [-math.pi, -1, 2.5], 0.0
    for years in itertools.product(profits, repeat=7):
        kept = np.cumsum([0, *(p * (0.8 if p > 0 else 0.6) for p in years[:-1])])
        truth += (3.3 + kept + years < 0).any() / 3**7
    assert_close(
        rl.Firm(profit=rl.Empirical(profits), dividend=0.2, injection=0.4).solve(3.3, 7), truth, 1e-9
    )


def test_exceedance_with_sure_steps_is_a_product():
    x = np.array([0.5, 30])
    truth = -np.expm1(sum(np.log1p(-PARETO.sf(x + 0.7 * k)) for k in range(40)))
    assert_holds(rl.Exceedance(step=rl.Constant(0.7), peak=PARETO).solve(x, 40), truth, 1e-5)


def test_a_step_below_every_peak_ruins_only_if_a_period_is_left():
    model = rl.Exceedance(step=rl.Normal(mu=0.2, sigma=1), peak=EXPONENTIAL)
    second = integrate.quad(lambda z: stats.norm.pdf(z, 0.2) * EXPONENTIAL.sf(1 + z), -12, 12, points=[-1])[0]
    assert_holds(model.solve(1, 2), math.exp(-1) + (1 - math.exp(-1)) * second, 1e-6)
    assert_covers(model.simulate(1, 10, n=20_000, rng=0, method="crude"), model.solve(1, 10).value)


def test_two_sided_jumps_against_kous_transform():
    jumps = rl.Mixture([EXPONENTIAL, -EXPONENTIAL], weights=[0.5, 0.5])
    model = rl.LevyRisk(loss=rl.CompoundPoisson(rate=1, jumps=jumps) + rl.Brownian(sigma=1, drift=-0.2))

    def transform(q):
        fifth = mpmath.mpf(1) / 5
        roots = roots_of([-0.5, fifth, 1.5 + q, -fifth, -q])
        low, high = (root for root in roots if mpmath.re(root) > 0)
        return (high * (1 - low) * mpmath.exp(-3 * low) + low * (high - 1) * mpmath.exp(-3 * high)) / (
            high - low
        )

    assert_holds(model.solve(3, 2), inverted(transform, 2), 1e-5)


def test_jumps_of_a_few_sizes_alone_against_the_reflection_principle():
    """The maximum of a symmetric walk passes 2 if it ends at 3 or above, or at -4 or below."""
    model = rl.LevyRisk(loss=rl.CompoundPoisson(rate=2, jumps=rl.Empirical([-1, 1])))
    assert_close(model.solve(2, 3), stats.skellam.sf(2, 3, 3) + stats.skellam.sf(3, 3, 3), 1e-8)


def test_a_carried_forward_tax_on_brownian_motion_against_its_transform():
    """With no drift W is sinh, and the transform is an integral of W(u) ** p / W(y) ** (p + 1)."""

    def transform(q):
        k = mpmath.sqrt(2 * q)
        # For p = 2, in closed form.
        inner = mpmath.cosh(k) / (2 * mpmath.sinh(k) ** 2) - mpmath.atanh(mpmath.exp(-k))
        return 2 * mpmath.sinh(k) ** 2 * inner

    assert_holds(
        rl.LossCarryForward(loss=rl.Brownian(sigma=1), tax=0.5).solve(1, 2), inverted(transform, 2), 1e-4
    )


def test_a_carried_forward_tax_reaches_the_tax_identity():
    model = rl.LossCarryForward(loss=rl.CompoundPoisson(rate=20, jumps=EXPONENTIAL, drift=-30), tax=0.3)
    truth = 1 - (1 - 2 / 3 * np.exp(-np.array([1, 20]) / 3)) ** (1 / 0.7)
    assert_holds(model.solve([1, 20], 60), truth, 1e-4)


@pytest.mark.parametrize("horizon", [2, 3.5])
def test_no_periodic_tax_is_no_tax(horizon):
    loss, u = rl.CompoundPoisson(rate=1, jumps=EXPONENTIAL, drift=-1.5), [0.3, 6]
    truth = [exponential_ruin_within(1, 1.5, level, horizon) for level in u]
    assert_holds(rl.PeriodicTax(loss=loss, tax=0).solve(u, horizon), truth, 1e-3)
    u, root = np.array([0.3, 3]), math.sqrt(horizon)
    truth = special.ndtr(-(u + horizon / 2) / root) + np.exp(-u) * special.ndtr((horizon / 2 - u) / root)
    assert_holds(rl.PeriodicTax(loss=rl.Brownian(sigma=1, drift=-0.5), tax=0).solve(u, horizon), truth, 3e-3)


@pytest.mark.parametrize("horizon", [3.5, math.inf])
@pytest.mark.parametrize("method", ["auto", "crude"])
def test_periodic_tax_with_a_brownian_part_against_simulation(horizon, method, taxed_with_noise):
    found = taxed_with_noise.simulate([1, 5], horizon, n=10_000, rng=0, method=method)
    assert_covers(found, taxed_with_noise.solve([1, 5], horizon).value, precision=0.15)


@pytest.fixture(scope="module")
def taxed_with_noise():
    loss = rl.CompoundPoisson(rate=1, jumps=EXPONENTIAL, drift=-1.5) + rl.Brownian(sigma=0.7)
    return rl.PeriodicTax(loss=loss, tax=0.2, reinsurance=0.3)


@pytest.mark.parametrize(("rate", "horizon"), [(1, 2), (200, 10), (5000, 1)])
def test_discounted_claims_against_a_negative_binomial_mixture(rate, horizon):
    """With exponential claims, D exp(r t) is a sum of a negative binomial number of them."""
    counts = stats.nbinom(rate / 0.05, math.exp(-0.05 * horizon))
    n = np.arange(max(int(counts.mean() - 15 * counts.std()), 1), counts.mean() + 30 * counts.std() + 60)
    x = -rate / 0.05 * math.expm1(-0.05 * horizon) + math.sqrt(rate * horizon) * np.array([0, 4, 12])
    truth = special.gammaincc(n, x[:, None] * math.exp(0.05 * horizon)) @ counts.pmf(n)
    model = rl.DiscountedClaims(waits=disguised(rate), claims=EXPONENTIAL, interest=0.05)
    assert_holds(model.solve(x, horizon), truth, 1e-5)


@pytest.mark.parametrize("interest", [0, 0.011])
def test_few_discounted_claims_from_a_crowd_of_atoms_against_a_lattice(interest):
    claims, x = rl.Empirical(rl.Lognormal(mu=0, sigma=1).sample(300, rng=69)), np.array([0.8, 2.9942, 7.4977])
    # Given their number the claims come at uniform times. Rounding them both ways brackets the truth.
    worth = np.outer(claims.values, np.exp(-interest * (np.arange(8000) + 0.5) / 8000)).ravel() * 1e5
    bounds = []
    for rounded in np.ceil(worth), np.floor(worth):
        masses = np.bincount(rounded.astype(int).clip(max=10**6), minlength=2**23) / len(worth)
        total = np.fft.irfft(np.exp(np.fft.rfft(masses) - 1))
        bounds.append(1 - np.cumsum(total)[(x * 1e5).astype(int)])
    found = rl.DiscountedClaims(waits=disguised(1), claims=claims, interest=interest).solve(x, 1)
    assert (bounds[1] * (1 - 2e-5) < found.upper).all() and (found.lower < bounds[0] * (1 + 2e-5)).all()


def test_discounted_claims_after_sure_waits_are_a_weighted_sum():
    model = rl.DiscountedClaims(waits=rl.Constant(1), claims=EXPONENTIAL, interest=math.log(2))
    x = np.array([0.4, 20])
    assert_holds(model.solve(x, 2), 2 * np.exp(-2 * x) - np.exp(-4 * x), 1e-5)


def test_absolute_ruin_with_dependence_reaches_its_limit():
    laws = {"waits": rl.Gamma(shape=2, rate=2), "claims": PARETO, "dependence": rl.FGM(theta=0.8)}
    model = rl.AbsoluteRuin(**laws, premium=1, interest=0.5)
    assert_close(model.solve([1, 300], 40), model.solve([1, 300]).value, 1e-5)
    assert_covers(model.simulate(1, 2, n=20_000, rng=0, method="crude"), model.solve(1, 2).value)


@pytest.mark.parametrize("horizon", [3, math.inf])
@pytest.mark.parametrize("claims", [PARETO, EXPONENTIAL.capped(3)], ids=["pareto", "capped"])
def test_growth_after_any_waits_against_the_generator(claims, horizon):
    for model in (
        lambda waits: rl.ConstantInterest(waits=waits, claims=claims, premium=5, interest=0.05),
        lambda waits: rl.RiskyInvestment(waits=waits, claims=claims, premium=5, returns=STOCK),
    ):
        truth = model(rl.Exponential(rate=4)).solve([0.5, 12], horizon).value
        assert_close(model(disguised(4)).solve([0.5, 12], horizon), truth, 1e-4)


def test_bursts_of_claims_far_from_the_first_guess_of_their_decay():
    model = rl.SparreAndersen(
        waits=rl.Gamma(shape=0.53, rate=10.6), claims=rl.Gamma(shape=3.3, rate=0.95), premium=74.96
    )
    assert_covers(
        model.simulate([15, 155], 1, n=10_000, rng=0), model.solve([15, 155], 1).value, precision=0.2
    )


def test_a_carried_forward_tax_on_one_size_of_claim():
    model = rl.LossCarryForward(loss=rl.CompoundPoisson(rate=1, jumps=rl.Constant(2), drift=-1), tax=0.5)
    # Within the year, a first claim ruins until the time 0.8, and any second claim does.
    assert_holds(model.solve(1.6, 1), 1 - math.exp(-1) * 1.2, 1e-4)


@pytest.mark.parametrize("rate", [1, 30])
def test_a_carried_forward_tax_on_a_lattice_against_its_transform(rate):
    """A cap that no claim reaches is an atom to the solver."""
    lattice, transform = (
        rl.LossCarryForward(
            loss=rl.CompoundPoisson(rate=rate, jumps=jumps, drift=-1.3 * rate), tax=0.3
        ).solve([0, 1.23, 15], 1)
        for jumps in (EXPONENTIAL.capped(60), EXPONENTIAL)
    )
    assert lattice.method != transform.method
    assert_close(lattice, transform.value, 3e-5)


@pytest.mark.parametrize(
    "waits", [rl.Exponential(rate=3), rl.Gamma(shape=2, rate=6)], ids=["poisson", "erlang"]
)
def test_marching_with_random_returns_against_collocation(waits):
    marched, collocated = (
        rl.RiskyInvestment(waits=waits, claims=claims, premium=4, returns=STOCK).solve([0, 1.23, 9], 1)
        for claims in (EXPONENTIAL.capped(60), EXPONENTIAL)
    )
    assert marched.method != collocated.method
    assert_close(marched, collocated.value, 5e-5)


def test_bounds_hold_where_one_remote_claim_drowns_in_rounding():
    laws = {"waits": rl.Lognormal(mu=-5.61832, sigma=0.8), "claims": rl.Lognormal(mu=0, sigma=0.47)}
    model = rl.AbsoluteRuin(**laws, premium=218.9, interest=0.055)
    found, simulated = solved_roughly(model, 15.794, 10), model.simulate(15.794, 10, n=500, rng=0)
    assert found.lower <= simulated.value <= found.upper < 1e-50


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_same_in_any_unit_and_rising_with_the_horizon(unit):
    def solved(unit, horizon):
        model = rl.SparreAndersen(waits=rl.Lognormal(mu=0, sigma=0.7), claims=PARETO * unit, premium=unit)
        return model.solve(unit * np.array([1, 50]), horizon).value

    assert_close(solved(unit, 3), solved(1, 3), 1e-5)
    assert (np.diff([solved(unit, horizon) for horizon in (0.5, 3, 80, math.inf)], axis=0) > 0).all()


def test_atoms_in_claims_and_waits_on_a_lattice_too_fine_for_a_band():
    model = rl.SparreAndersen(
        waits=rl.Empirical([1, 1.7, 2.33]), claims=rl.Empirical([1, 1, 2, 2, 2, 5, 8.9]), premium=3
    )
    assert_covers(model.simulate([2, 30], n=10_000, rng=0), model.solve([2, 30]).value, precision=0.05)


def test_discounted_claims_far_out_in_a_moderately_heavy_tail():
    laws, x = {"claims": rl.Lognormal(mu=0, sigma=0.57), "interest": 0.012}, [19_000, 20_000]
    truth = rl.DiscountedClaims(waits=rl.Exponential(rate=200), **laws).solve(x, 1).value
    assert_close(rl.DiscountedClaims(waits=disguised(200), **laws).solve(x, 1), truth, 1e-4)


@pytest.mark.parametrize(
    ("rate", "score"), [(5000, 1.5), (5000, 13), (5000, 40), (500_000, 13), (500_000, 100)]
)
def test_a_large_portfolio_that_loses_money_against_the_density_of_the_ruin_time(rate, score):
    spread = math.sqrt(2 * rate)
    premium, u = rate - score * spread, spread * (score + np.array([-1, 1, 4]))

    def density(t, u):
        z = 2 * math.sqrt(rate * t * (u + premium * t))
        bessel = special.ive(0, z) - premium * t / (u + premium * t) * special.ive(2, z)
        return rate * math.exp(z - rate * t - u - premium * t) * bessel

    truth = [
        integrate.quad(density, 0, 1, (level,), epsabs=0, points=1 - 0.7 ** np.arange(1, 25), limit=200)[0]
        for level in u
    ]
    assert_holds(rl.CramerLundberg(rate=rate, claims=EXPONENTIAL, premium=premium).solve(u, 1), truth, 1e-5)


@pytest.mark.parametrize("premium", [5500, 3500])
def test_heavy_claims_that_outrun_the_premium_against_simulation(premium):
    claims = rl.Lognormal(mu=0, sigma=1.5)
    model = rl.CramerLundberg(rate=5808.3, claims=claims, premium=premium * claims.mean())
    u = model.loss.mean() + np.array([-600, 600, 8000])
    assert_covers(model.simulate(u, 1, n=4000, rng=0), model.solve(u, 1).value, precision=0.15)


def test_a_firm_far_out_in_a_gamma_tail_is_simulated_tightly():
    model = rl.Firm(profit=10.4 - rl.Gamma(shape=7.8, rate=1.2), dividend=0.21, injection=0.44)
    assert_covers(
        model.simulate([6.5, 26, 65], n=10_000, rng=1), model.solve([6.5, 26, 65]).value, precision=0.05
    )


def test_a_carried_forward_tax_far_out_in_a_large_portfolio():
    loss = rl.CompoundPoisson(rate=200, jumps=rl.Weibull(shape=1.6, scale=1), drift=-251)
    u = [12.679, 50.718, 126.79]
    untaxed = rl.LevyRisk(loss=loss).solve(u).value
    # Ruin comes within a year or two if at all, so the tax identity holds.
    assert_holds(
        rl.LossCarryForward(loss=loss, tax=0.3).solve(u, 10), -np.expm1(np.log1p(-untaxed) / 0.7), 1e-5
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda: rl.CramerLundberg(rate=200, claims=PARETO, loading=0.1),
        lambda: rl.RandomWalk(step=PARETO - 1.5),
        lambda: rl.DiscreteTime(loss=PARETO - 1.2, discount=rl.Uniform(low=0.5, high=1.1)),
        lambda: rl.RiskyInvestment(waits=EXPONENTIAL, claims=PARETO, premium=1.3, returns=STOCK),
    ],
    ids=["classical", "walk", "yearly", "stocks"],
)
def test_what_a_model_was_asked_before_does_not_change_its_answer(build):
    used = build()
    for u, horizon in ([2, 40], 3), ([1, 9], 3), ([1, 9], 2), ([5, 300], 2), ([5, 300], math.inf):
        assert_close(used.solve(u, horizon), build().solve(u, horizon).value, 1e-5)
    for chance in 1e-4, 0.05:
        assert_close(build().solve(used.capital(chance)), chance, 1e-5)


@pytest.mark.parametrize("horizon", [20, 300, 3000])
def test_late_ruin_in_the_renewal_model_is_bounded_and_dropped_only_if_negligible(horizon):
    u, waits = np.array([0.0, 5, 20]), rl.Gamma(shape=1, rate=1)
    exact = [exponential_ruin_within(1, 1.25, level, horizon) for level in u]
    ever, late = late_ruin(EXPONENTIAL, waits, 1.25, u, horizon)
    assert_close(ever, np.exp(-0.2 * u), 1e-9)
    assert (0.8 * ever - exact <= late + 1e-12).all()
    found = rl.SparreAndersen(waits=waits, claims=EXPONENTIAL, premium=1.25).solve(u, horizon)
    assert_holds(found, exact, 1e-4)
    assert ("negligible" in found.method) == (horizon == 3000)


def test_a_large_renewal_portfolio_from_a_table_is_solved_for_ever_once_late_ruin_is_negligible():
    claims, u = rl.Empirical([1, 1, 2, 2, 2, 5, 26]), [79, 315, 788]
    exact = rl.CramerLundberg(rate=5000, claims=claims, premium=36500).solve(u).value
    found = rl.SparreAndersen(waits=rl.Gamma(shape=1, rate=5000), claims=claims, premium=36500).solve(u, 1)
    assert_holds(found, exact, 1e-5)
    assert "negligible" in found.method


def with_stocks(waits, claims, premium, fraction):
    returns = rl.ConstantMix(stock=rl.Brownian(sigma=0.2, drift=0.05), interest=0.02, fraction=fraction)
    return rl.RiskyInvestment(waits=waits, claims=claims, premium=premium, returns=returns)


def test_the_kink_at_a_retention_is_kept_with_stocks_and_renewal_waits():
    terms, u = (rl.Pareto(shape=2, scale=1).capped(96), 255.3, 0.16), [14, 56, 140]
    by_generator = with_stocks(rl.Exponential(rate=200), *terms).solve(u, 10).value
    assert_holds(with_stocks(disguised(200), *terms).solve(u, 10), by_generator, 5e-5)


def test_a_near_miss_of_the_generator_gets_a_finer_mesh():
    terms, u = (rl.Empirical([1, 1, 2, 2, 2, 5, 21]), 1056, 0.39), [68.69, 274.76, 686.9]
    found = with_stocks(rl.Exponential(rate=200), *terms).solve(u, 1).value
    assert_holds(solved_roughly(with_stocks(disguised(200), *terms), u, 1), found, 1e-3)


def test_later_ruin_does_not_leak_into_a_tiny_probability():
    terms = {"claims": rl.Lognormal(mu=7, sigma=0.47), "premium": 264800, "interest": 0.052}
    u = [17320, 173200]
    found = rl.ConstantInterest(waits=rl.Lognormal(mu=-5.61832, sigma=0.8), **terms).solve(u, 1)
    assert np.all(found.upper - found.lower < 2e-5 * found.value)
    by_generator = rl.ConstantInterest(waits=rl.Exponential(rate=200), **terms).solve(u, 1).value
    assert_close(rl.ConstantInterest(waits=disguised(200), **terms).solve(u, 1), by_generator, 1e-5)


@pytest.mark.parametrize(
    ("claims", "rate", "premium", "u"),
    [
        (rl.Lognormal(mu=0, sigma=0.53), 200, 313, [110, 128, 150]),
        (rl.Burr(shape=3, power=3, scale=1), 200, 183, [41, 73]),
        (rl.Weibull(shape=0.7, scale=1), 20, 27.85, [40, 400]),
    ],
    ids=["one big claim", "many small ones too", "no time for a run of bad years"],
)
def test_a_vanishing_tax_changes_nothing_far_out(claims, rate, premium, u):
    untaxed = rl.CramerLundberg(rate=rate, claims=claims, premium=premium).solve(u, 2).value
    barely = rl.PeriodicTax(loss=rl.CompoundPoisson(rate=rate, jumps=claims, drift=-premium), tax=1e-9)
    assert_holds(barely.solve(u, 2), untaxed, 5e-4)


def test_a_taxed_probability_that_has_lost_its_digits_says_so():
    loss = rl.CompoundPoisson(rate=200, jumps=rl.Weibull(shape=0.7, scale=1), drift=-344.3)
    with pytest.warns(rl.AccuracyWarning):
        found = rl.PeriodicTax(loss=loss, tax=1e-9).solve(1269, 2)
    assert_holds(found, rl.LevyRisk(loss=loss).solve(1269, 2).value, 2e-2)


def test_the_kink_at_twice_the_largest_claim_is_kept_too():
    terms, u = (rl.Empirical([1, 1, 2, 2, 2, 5, 14]), 856.3, 0.75), [54.548, 218.19, 545.48]
    model = with_stocks(rl.Gamma(shape=1.6, rate=320), *terms)
    assert_covers(model.simulate(u, 10, n=10_000, rng=1), model.solve(u, 10).value)
