import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from helpers import assert_agree, assert_close, assert_covers, exponential_ruin_within, phase_type_ruin
from scipy import stats

import ruinlib as rl

EXP, PARETO = rl.Exponential(rate=1), rl.Pareto(shape=2, scale=1)
DANISH = rl.Empirical(rl.danish_fire()["amount"])
CLAIMS = [
    EXP,
    PARETO,
    rl.Gamma(shape=0.1, rate=1),
    rl.Gamma(shape=400, rate=400),
    rl.Lognormal(mu=0, sigma=2),
    rl.Weibull(shape=0.3, scale=1),
    rl.Weibull(shape=0.85, scale=1),
    rl.Weibull(shape=3, scale=1),
    rl.InverseGaussian(mean=1, shape=0.2),
    rl.LogGamma(shape=0.5, rate=2.5),
    rl.BenktanderI(alpha=2, beta=1),
    rl.Uniform(low=1, high=2),
    PARETO.capped(7),
    rl.Pareto(shape=1.1, scale=1) + 1,
    rl.Empirical([0, 0.37, 1.1, math.pi, 4]),
    rl.Mixture([EXP, EXP * 1e4], weights=[0.9999, 0.0001]),
    rl.Spliced(below=DANISH, above=rl.Pareto(shape=2, scale=14) + 10, threshold=10),
    rl.from_scipy(stats.mielke(2, 3)),
    rl.from_scipy(stats.geom(0.4)),
    EXP + PARETO,
]
each_claims = pytest.mark.parametrize("claims", CLAIMS, ids=lambda law: repr(law)[:50])


def loaded(claims, loading=0.25, rate=1):
    return rl.CramerLundberg(rate=rate, claims=claims, premium=(1 + loading) * rate * claims.mean())


@each_claims
@pytest.mark.parametrize("horizon", [math.inf, 5])
def test_solving_and_simulating_agree(claims, horizon):
    model, u = loaded(claims), claims.mean() * np.array([0, 0.7, 5, 30])
    solved = model.solve(u, horizon).value
    assert np.all(np.diff(solved) < 0)
    assert_covers(model.simulate(u, horizon, n=20_000, rng=1), solved, precision=0.15)
    assert_covers(model.simulate(u, horizon, n=20_000, rng=2, method="crude"), solved)


@pytest.mark.parametrize("claims", CLAIMS[:7] + CLAIMS[11:15], ids=lambda law: repr(law)[:50])
@pytest.mark.parametrize(("money", "time"), [(1e9, 1), (1e-7, 1e3)])
def test_units_of_money_and_time_do_not_matter(claims, money, time):
    model, scaled, u = loaded(claims), loaded(claims * money, rate=time), claims.mean() * np.array([0, 3, 40])
    assert_close(scaled.solve(u * money), model.solve(u).value, 1e-8)
    assert_close(scaled.solve(u * money, 3 / time), model.solve(u, 3).value, 1e-5)
    assert_covers(scaled.simulate(u * money, n=2000, rng=0), model.solve(u).value, precision=0.5)


@pytest.mark.parametrize("loading", [1e-3, 0.01, 1, 1000])
def test_exponential_claims_down_to_underflow_with_honest_bounds(loading):
    root = loading / (1 + loading)
    u = np.array([0, 1, 10, 100, 600]) / root
    found, want = loaded(EXP, loading).solve(u), np.exp(-root * u) / (1 + loading)
    assert_close(found, want, 1e-8)
    assert np.all((found.lower <= want) & (want <= found.upper))
    assert loaded(EXP, loading).solve(1e30).value == 0


def test_rounding_amplified_by_a_thin_loading_is_reported():
    u = 600 * 1.0001e4
    with pytest.warns(rl.AccuracyWarning, match="missed its tolerance"):
        found = loaded(EXP, 1e-4).solve(u)
    assert found.lower <= math.exp(-600) / 1.0001 <= found.upper


def test_phase_type_claims_against_the_matrix_formula():
    initial, generator = [0.2, 0.8, 0], [[-30, 1, 2], [0.5, -1, 0.2], [0, 0.05, -0.1]]
    model, u = loaded(rl.PhaseType(initial=initial, generator=generator)), [0, 1, 100, 3000]
    assert_close(model.solve(u), phase_type_ruin(1, initial, generator, model.premium, u), 1e-9)


@pytest.mark.parametrize(
    ("claims", "transform"),
    [
        (rl.Gamma(shape=0.1, rate=1), lambda s: (1 + s) ** mp.mpf("-0.1")),
        (rl.Pareto(shape=1.1, scale=1), lambda s: 1 - s * mp.exp(s) * mp.expint(mp.mpf("1.1"), s)),
    ],
)
def test_against_laplace_inversion(claims, transform):
    model, u = loaded(claims), [1e-6, 0.3, 40]
    with mp.workdps(40):
        c, profit = mp.mpf(model.premium), mp.mpf(model.premium) - mp.mpf(claims.mean())
        want = [float(mp.invertlaplace(lambda s: 1 / s - profit / (c * s - 1 + transform(s)), x)) for x in u]
    assert_close(model.solve(u), want, 1e-9)


def ruin_for_atoms(points, ratio, u):
    """The finite series of Shiu for whole-number claims, in high precision."""
    with mp.workdps(30 + int(u)):
        law, a = (
            [mp.mpf(points.count(k)) / len(points) for k in range(max(points) + 1)],
            ratio / np.mean(points),
        )
        power, total = [mp.mpf(1)], 0
        for n in range(int(u) + 1):
            total += sum(
                p * (a * (k - mp.mpf(u))) ** n * mp.exp(a * (u - mp.mpf(k))) for k, p in enumerate(power)
            ) / mp.factorial(n)
            power = np.convolve(power, law)[: int(u) + 1]
        return float(1 - (1 - a * sum(k * p for k, p in enumerate(law))) * total)


@pytest.mark.parametrize(("count", "largest", "rtol"), [(4, 9, 1e-9), (40, 60, 1e-8), (300, 90, 1e-6)])
def test_empirical_claims_against_the_exact_series(count, largest, rtol):
    points = np.random.default_rng(count).integers(1, largest, count).tolist()
    u = [2.5, 0.61 * largest, 1.3 * largest]
    found, want = loaded(rl.Empirical(points)).solve(u), [ruin_for_atoms(points, 0.8, x) for x in u]
    assert_close(found, want, rtol)
    assert np.all((found.lower <= want) & (want <= found.upper))


@pytest.mark.parametrize(
    ("rate", "premium", "horizon", "u"),
    [
        (1, 1.25, 1e-6, [0, 3, 200]),
        (1, 1.25, 2, [0, 0.013, 7.7, 400]),
        (1, 0.5, 30, [0, 10, 150]),
        (1, 1, 100, [0, 25]),
        (1, 50, 1, [0, 4]),
        (744, 800, 1, [0, 50, 400]),
        (1, 1.01, 2e4, [10, 500]),
        (1, 1.25, 1e9, [0, 100]),
    ],
)
def test_finite_horizon_against_the_density_of_the_ruin_time(rate, premium, horizon, u):
    model = rl.CramerLundberg(rate=rate, claims=EXP, premium=premium)
    assert_close(
        model.solve(u, horizon),
        [exponential_ruin_within(rate, premium, x, min(horizon, 1e5)) for x in u],
        1e-5,
    )


@pytest.mark.parametrize(
    ("claims", "horizon", "u"),
    [
        (PARETO, 10, [300, 1e5, 1e12]),
        (rl.Pareto(shape=11, scale=10), 60, [100, 300, 2000]),
        (rl.Lognormal(mu=0, sigma=1), 100, [300, 3000]),
        (rl.Weibull(shape=0.5, scale=1), 0.01, [0, 10, 2000]),
        (DANISH, 197, [0, 150, 1500]),
        (rl.Constant(math.e), 3, [math.e, 1, 60]),
    ],
    ids=["pareto", "pareto11", "lognormal", "short", "danish", "constant"],
)
def test_finite_horizon_far_out(claims, horizon, u):
    model = loaded(claims)
    assert_covers(model.simulate(u, horizon, n=20_000, rng=3), model.solve(u, horizon).value, precision=0.1)


def test_infinite_mean_is_certain_ruin_but_not_at_once():
    model = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=0.3, scale=1), premium=2)
    assert model.solve(1e9).value == model.simulate(1e9).value == 1
    assert_covers(
        model.simulate([0, 1e4], 2, n=20_000, rng=0), model.solve([0, 1e4], 2).value, precision=0.02
    )


@pytest.mark.parametrize("premium", [0.5, 0.3 * 3 + 0.1])
def test_without_net_profit(premium):
    model = rl.CramerLundberg(rate=1, claims=EXP, premium=premium)
    assert model.solve([0, 1e6]).upper.tolist() == [1, 1]
    assert_close(model.severity([0, 5], deficit=2), np.exp([-2, -2]), 1e-9)
    for refused in model.adjustment_coefficient, lambda: model.capital(0.01), lambda: model.asymptotic(1):
        with pytest.raises(rl.AssumptionError, match="net profit"):
            refused()


@pytest.mark.parametrize(
    ("model", "u", "rtol"),
    [
        (loaded(rl.Gamma(shape=2.5, rate=1)), 200, 1e-9),
        (loaded(rl.Constant(1)), 50, 1e-9),
        (loaded(DANISH), 2e4, 1e-5),
        (loaded(rl.Weibull(shape=2, scale=1)), 50, 1e-9),
        (loaded(PARETO), 1e9, 1e-6),
        (loaded(rl.Lognormal(mu=0, sigma=1)), 1e7, 1e-4),
        (loaded(rl.InverseGaussian(mean=1, shape=1), 19), 1200, 1e-2),
    ],
)
def test_asymptotic_formula_is_the_limit(model, u, rtol):
    assert_close(model.asymptotic(u), model.solve(u).value, rtol)


def test_hypotheses_are_checked():
    with pytest.raises(rl.AssumptionError, match="heavy-tailed"):
        loaded(rl.Lognormal(mu=0, sigma=0.1)).simulate(1, method="tilting")
    with pytest.raises(rl.AssumptionError, match="no root"):
        loaded(rl.InverseGaussian(mean=1, shape=1), 4).adjustment_coefficient()
    with pytest.raises(rl.AssumptionError, match="unknown"):
        loaded(rl.from_scipy(stats.mielke(2, 3))).asymptotic(10)
    with pytest.raises(rl.AssumptionError, match="does not hold"):
        loaded(EXP).asymptotic(10, form="subexponential")
    with pytest.raises(rl.AssumptionError, match="order 2"):
        loaded(PARETO).diffusion(1)


@pytest.mark.parametrize(
    "claims",
    [EXP, rl.Gamma(shape=0.5, rate=1), rl.Gamma(shape=3, rate=1), PARETO.capped(7), DANISH, CLAIMS[8]],
    ids=range(6),
)
def test_lundberg_bounds_enclose_the_probability(claims):
    model, u = loaded(claims), claims.mean() * np.linspace(0, 60, 121)
    bounds, solved = model.lundberg_bounds(u), model.solve(u).value
    assert np.all((bounds.lower <= solved * (1 + 1e-8)) & (solved <= bounds.upper * (1 + 1e-8)))
    assert np.all(bounds.upper <= np.exp(-model.adjustment_coefficient() * u) * (1 + 1e-12))


def test_approximations_are_exact_where_they_should_be():
    model = loaded(EXP)
    assert_close(model.lundberg_bounds(5).lower, model.solve(5).value, 1e-9)
    assert_close(model.de_vylder([0, 5], 3), model.solve([0, 5], 3).value, 1e-6)
    assert_close(loaded(EXP, 1e-3).diffusion(1000), loaded(EXP, 1e-3).solve(1000).value, 1e-4)
    # In heavy traffic the error of the diffusion falls in proportion to the loading.
    cases = [(loaded(EXP, e), 2 / e, 1 / e**2) for e in (0.04, 0.02, 0.01)]
    errors = np.array([model.diffusion(u, t).value / model.solve(u, t).value - 1 for model, u, t in cases])
    assert_close(errors[1:] / errors[:-1], [0.5, 0.5], 0.1)


@pytest.mark.parametrize("discount", [0, 0.03, 5])
def test_gerber_shiu_for_exponential_claims(discount):
    b, u = 1.25 - 1 - discount, np.array([0, 2, 60])
    root = (b + math.sqrt(b * b + 4 * 1.25 * discount)) / 2.5
    want = (1 - root) * np.exp(-root * u)
    assert_close(loaded(EXP).gerber_shiu(u, discount=discount), want, 1e-8)
    assert_close(loaded(EXP).gerber_shiu(u, penalty=lambda s, d: d**2, discount=discount), 2 * want, 1e-8)


@pytest.mark.parametrize("claims", [PARETO, rl.Empirical([1, 2.5, 4])], ids=["pareto", "atoms"])
def test_severity_is_a_penalty_and_matches_paths(claims):
    model = loaded(claims)
    found = model.severity([0, 2], deficit=0.5, surplus=1.2)
    assert_close(found.value[0], claims.stop_loss(1.7) / model.premium, 1e-10)
    assert_close(model.gerber_shiu([0, 2], penalty=lambda s, d: (s > 1.2) & (d > 0.5)), found.value, 1e-7)
    rng = np.random.default_rng(0)
    paths = [model.sample_path(2, 30, rng=rng) for _ in range(3000)]
    worth = [math.exp(-0.3 * p.ruin_time) * p.surplus_before_ruin if p.ruin_time < 30 else 0 for p in paths]
    solved = model.gerber_shiu(2, penalty=lambda s, d: s, discount=0.3)
    assert abs(np.mean(worth) - solved.value) < 4 * stats.sem(worth)


def test_an_infinite_penalty_is_refused():
    with pytest.raises(rl.AssumptionError, match="infinite"):
        loaded(PARETO).gerber_shiu(1, penalty=lambda surplus, deficit: deficit)


@pytest.mark.parametrize(
    ("claims", "horizon"), [(EXP * 1e9, math.inf), (PARETO, math.inf), (PARETO, 4), (rl.Constant(1), 10)]
)
def test_capital_inverts_solve(claims, horizon):
    model, targets = loaded(claims), [0.3, 0.005, 1e-12]
    assert_close(model.solve(model.capital(targets, horizon), horizon), targets, 1e-5)
    assert model.capital(0.9, horizon) == 0


def test_results_follow_the_shape_and_order_of_x():
    model, x = loaded(EXP), np.array([[5, -1], [0, 5]])
    for found in model.solve(x), model.simulate(x, n=5000, rng=0):
        assert_close(found, np.where(x < 0, 1, 0.8 * np.exp(-0.2 * x)), 0.02)
    assert model.solve([]).value.shape == (0,)
    assert model.solve(3, horizon=0).value == 0
    assert pickle.loads(pickle.dumps(model)) == eval(repr(model), vars(rl)) == model


def test_conditioning_works_for_light_tails_too():
    model = loaded(EXP)
    assert_agree(
        *(model.simulate(20, 30, n=10_000, rng=0, method=method) for method in ("tilting", "conditioning"))
    )


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: rl.CramerLundberg(rate=1, claims=EXP - 1, premium=1), "claims must not be negative"),
        (lambda: rl.CramerLundberg(rate=1, claims=[1, 2], premium=1), "claims must be"),
        (lambda: rl.CramerLundberg(rate=1, claims=EXP, premium=0), "premium"),
        (lambda: loaded(EXP).solve("ten"), "x must be"),
        (lambda: loaded(EXP).solve(1, horizon=-1), "horizon"),
        (lambda: loaded(EXP).simulate(1, n=0.5), "n must be"),
        (lambda: loaded(EXP).simulate(1, method="magic"), "'crude'"),
        (lambda: loaded(EXP).asymptotic(1, form="best"), "form"),
        (lambda: loaded(EXP).capital(0), "probability"),
    ],
)
def test_bad_input_is_named(call, named):
    with pytest.raises(ValueError, match=named):
        call()


def test_a_rough_search_for_capital_still_warns_when_the_solver_misses(monkeypatch):
    model = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=1.25)
    monkeypatch.setattr(
        "ruinlib.solvers.ladder.ruin_within", lambda _, n, c, x, rtol: (np.exp(-x), np.exp(-x))
    )
    with pytest.warns(rl.AccuracyWarning):
        model.capital(0.005, horizon=1, rtol=1e-3)
