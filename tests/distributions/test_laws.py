import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from helpers import assert_close
from scipy import integrate, stats

import ruinlib as rl

PARETO, EXP = rl.Pareto(shape=3.5, scale=2), rl.Exponential(rate=2)
LAWS = [
    EXP,
    PARETO,
    rl.Gamma(shape=0.3, rate=2),
    rl.Gamma(shape=40, rate=2),
    rl.InverseGaussian(mean=2, shape=0.5),
    rl.Normal(mu=1, sigma=2),
    rl.Uniform(low=1, high=3),
    rl.Burr(shape=2, power=1.7, scale=3),
    rl.Lognormal(mu=0.2, sigma=0.8),
    rl.Weibull(shape=0.5, scale=2),
    rl.Weibull(shape=2.5, scale=2),
    rl.LogGamma(shape=2, rate=4),
    rl.BenktanderI(alpha=2, beta=1),
    rl.BenktanderII(alpha=1, beta=0.5),
    rl.PhaseType(initial=[0.3, 0.7], generator=[[-3, 1], [0.5, -1]]),
    rl.Constant(2),
    rl.Empirical([0.1, 0.7, 0.7, 3, 11]),
    rl.Mixture([-EXP, PARETO, rl.Constant(1)], weights=[0.2, 0.5, 0.3]),
    rl.Spliced(below=rl.Lognormal(mu=0, sigma=1), above=PARETO, threshold=2, weight=0.2),
    PARETO.capped(3),
    PARETO.capped(3) * 0.1 + 0.2,
    1 - PARETO.capped(3),
    (PARETO - 1).floored(0),
    PARETO.between(1, 4),
    rl.Gamma(shape=0.5, rate=1) - 2,
    rl.Lognormal(mu=0, sigma=1).equilibrium(),
    rl.Empirical([1, 2, 5]).equilibrium(),
    rl.from_scipy(stats.burr(4, 2)),
    rl.from_scipy(stats.beta(2, 0.5, scale=3)),
    rl.from_scipy(stats.poisson(3)),
    EXP + rl.Uniform(low=0, high=1),
    PARETO - EXP,
    rl.CompoundPoisson(rate=2, jumps=EXP).at(1),
]
each_law = pytest.mark.parametrize("law", LAWS, ids=lambda law: repr(law)[:60])


@each_law
def test_repr_and_pickle_rebuild_it(law):
    x = law.ppf([0.2, 0.9])
    for copy in eval(repr(law), {**vars(rl), "stats": stats}), pickle.loads(pickle.dumps(law)):
        assert copy == law
        assert hash(copy) == hash(law)
        assert_close(copy.sf(x), law.sf(x), 1e-12)


@each_law
def test_quantiles_invert_the_tail(law):
    levels = np.array([0.9, 0.5, 0.1, 1e-3, 1e-6])
    x = law.isf(levels)
    nudge = 1e-7 * (abs(x) + 1e-3)
    assert np.all(law.sf(x + nudge) <= levels * (1 + 1e-9))
    assert np.all(law.sf(x - nudge) >= levels * (1 - 1e-9))
    assert_close(law.cdf(x) + law.sf(x), np.ones(5), 1e-9)
    assert_close(law.ppf(1 - levels[:3]), x[:3], 1e-8)


@each_law
def test_stop_loss_and_moments_match_the_density(law):
    for x in law.ppf([0.1, 0.8]):
        edges = np.unique(np.r_[x, law.isf([0.15, 1e-3, 1e-8, 1e-25]), law.atoms[0][:30]].clip(x))
        area = sum(
            integrate.quad(law.sf, a, b, epsabs=1e-12)[0] for a, b in zip(edges, edges[1:], strict=False)
        )
        assert law.stop_loss(x) == pytest.approx(area, rel=1e-7, abs=1e-12)
    assert law.expect(np.ones_like) == pytest.approx(1, rel=1e-8)
    assert law.expect(lambda y: y) == pytest.approx(law.mean(), rel=1e-8)
    assert law.expect(np.square) == pytest.approx(law.moment(2), rel=1e-8)
    if law.support()[0] > -math.inf:
        assert law.expect(lambda y: np.exp(-0.7 * y)) == pytest.approx(law.mgf(-0.7), rel=1e-8)


@each_law
def test_samples_follow_the_law(law):
    sample, x = law.sample(40_000, rng=1), law.ppf([0.05, 0.3, 0.6, 0.9, 0.99])
    assert np.all(abs((sample[:, None] <= x).mean(axis=0) - law.cdf(x)) < 4 * 0.5 / 200)
    assert np.array_equal(sample, law.sample(40_000, rng=1))


@each_law
def test_shapes_edges_and_bad_input(law):
    assert law.sf([[-math.inf], [math.inf]]).tolist() == [[1], [0]]
    assert law.stop_loss(math.inf) == 0
    assert np.ndim(law.cdf(1)) == 0
    assert law.sf([]).shape == (0,)
    with pytest.raises(ValueError, match="NaN"):
        law.sf(np.array([1, np.nan]))
    with pytest.raises(ValueError, match="between 0 and 1"):
        law.ppf(1.5)
    with pytest.raises(AttributeError, match="immutable"):
        law.scale = 1


def inverse_gaussian_tail(x):
    return mp.ncdf(-(x - 1) / mp.sqrt(x)) - mp.e**2 * mp.ncdf(-(x + 1) / mp.sqrt(x))


@pytest.mark.parametrize(
    ("law", "tail", "x"),
    [
        (rl.Gamma(shape=2.5, rate=1), lambda x: mp.gammainc(2.5, x, regularized=True), [1e-5, 30, 500, 1e5]),
        (rl.InverseGaussian(mean=1, shape=1), inverse_gaussian_tail, [0.02, 3, 45, 1000, 1e7]),
        (rl.Burr(shape=2, power=3, scale=1), lambda x: (1 + x**3) ** -2, [1e-4, 2, 1e20, 1e200]),
        (rl.Lognormal(mu=0, sigma=1), lambda x: mp.ncdf(-mp.log(x)), [0.01, 1e3, 1e12, 1e100]),
        (rl.LogGamma(shape=2, rate=3), lambda x: x**-3 * (1 + 3 * mp.log(x)), [1.5, 1e9, 1e200]),
        (
            rl.PhaseType(initial=[1, 0], generator=[[-1, 1], [0, -1]]),
            lambda x: (1 + x) * mp.exp(-x),
            [1e-4, 300, 1e4],
        ),
        (rl.from_scipy(stats.burr(3, 2)), lambda x: 1 - (1 + x**-3) ** -2, [2, 1e3, 1e9]),
    ],
)
def test_far_tails_against_mpmath(law, tail, x):
    with mp.workdps(60):
        assert_close(law.logsf(x), [float(mp.log(tail(mp.mpf(y)))) for y in x], 1e-10)
        for y in x:
            if 1e-250 < tail(mp.mpf(y)) < 0.01:
                steps = [
                    y + d * float(law.stop_loss(y) / law.sf(y)) for d in (0, 1, 4, 16, 64, 1e3, 1e5, 1e8)
                ]
                area = mp.quad(lambda v, y=y: tail(v) / tail(mp.mpf(y)), steps) * tail(mp.mpf(y))
                assert_close(law.stop_loss(y), float(area), 1e-9)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.expon(1, 2),
        stats.gamma(a=2, scale=3),
        stats.chi2(3),
        stats.lomax(2, scale=4),
        stats.pareto(3, loc=1, scale=2),
        stats.genpareto(0.4, scale=2),
        stats.genpareto(-0.4),
        stats.lognorm(0.5, scale=3),
        stats.weibull_min(0.7, scale=2),
        stats.burr12(2, 3),
        stats.fisk(3),
        stats.invgauss(2, scale=3),
        stats.uniform(1, 2),
        stats.norm(1, 2),
        stats.rayleigh(),
        stats.t(3),
        stats.rv_discrete(values=([1, 4], [0.3, 0.7]))(),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_scipy_laws_keep_their_meaning(frozen):
    law, x = rl.from_scipy(frozen), frozen.ppf([0.1, 0.6])
    assert_close(law.sf(x), frozen.sf(x), 1e-10)
    assert law.mean() == pytest.approx(frozen.mean(), rel=1e-9, abs=1e-12)


def test_moments_that_do_not_exist_are_infinite():
    assert rl.Pareto(shape=1, scale=1).mean() == rl.Pareto(shape=1, scale=1).stop_loss(5) == math.inf
    assert (-rl.Pareto(shape=0.5, scale=1)).mean() == -math.inf
    assert rl.Pareto(shape=2, scale=1).var() == rl.Lognormal(mu=0, sigma=0.01).mgf(1e-9) == math.inf
    assert rl.from_scipy(stats.levy()).mean() == math.inf
    assert rl.Pareto(shape=0.5, scale=1).capped(3).mean() == pytest.approx(2)
    with pytest.raises(rl.AssumptionError, match="unknown"):
        rl.from_scipy(stats.levy()).mgf(1)


def test_exponential_moment_whose_mass_lies_where_the_density_underflows():
    law, s = rl.Weibull(shape=1.01, scale=1), 1.09
    want = 1 + s * mp.quad(lambda x: mp.exp(s * x - x**1.01), np.linspace(0, 20000, 41).tolist())
    assert_close(law.mgf(s), float(want), 1e-9)


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: rl.Pareto(shape=0, scale=1), "shape"),
        (lambda: rl.Exponential(rate="1"), "rate"),
        (lambda: rl.Lognormal(mu=math.nan, sigma=1), "mu"),
        (lambda: rl.Uniform(low=1, high=1), "high"),
        (lambda: rl.Empirical([]), "sample"),
        (lambda: rl.Empirical([1, math.nan]), "sample"),
        (lambda: rl.Mixture([EXP, EXP], weights=[0.5, 0.6]), "weights"),
        (lambda: rl.Mixture([EXP, 3], weights=[0.5, 0.5]), "parts"),
        (lambda: rl.BenktanderI(alpha=1, beta=2), "beta"),
        (lambda: rl.PhaseType(initial=[1, 0], generator=[[-1, 1], [1, -1]]), "absorption"),
        (lambda: rl.Spliced(below=EXP, above=rl.Constant(1), threshold=2), "threshold"),
        (lambda: rl.from_scipy(stats.gamma(-1)), "valid parameters"),
    ],
)
def test_a_bad_parameter_is_named(build, named):
    with pytest.raises(ValueError, match=named):
        build()


def test_both_far_sides_of_a_family_that_scipy_integrates():
    law = rl.from_scipy(stats.norminvgauss(1, 0))
    assert law.cdf(100) == law.sf(-100) == 1
    with mp.workdps(30):
        exact = mp.quad(
            lambda y: mp.e * mp.besselk(1, mp.hypot(1, y)) / (mp.pi * mp.hypot(1, y)),
            mp.linspace(100, 160, 31),
        )
    assert_close([law.sf(100), law.cdf(-100)], [float(exact)] * 2, 1e-7)


def test_draws_move_little_when_a_parameter_does():
    draws = [
        rl.Lognormal(mu=-4.6, sigma=2.2 + nudge).between(low=1).sample(200_000, rng=0) for nudge in (0, 1e-6)
    ]
    assert_close(draws[0], draws[1], 1e-4)


@pytest.mark.parametrize("shape", [0.01, 0.021, 0.3, 0.99, 1.5])
def test_a_gamma_tail_near_zero_against_mpmath(shape):
    x = np.array([0, 1e-200, 1e-3, 0.9, 1.499, 1.501, 30])
    wanted = [float(mp.gammainc(shape, z, regularized=True)) for z in x]
    assert_close(rl.Gamma(shape=shape, rate=2).sf(x / 2), wanted, 3e-13)


@pytest.mark.parametrize("frozen", [stats.geninvgauss(-2.5, 1), stats.geninvgauss(0.7, 40, loc=-3, scale=5)])
def test_the_generalised_inverse_gaussian_density_is_scipys(frozen):
    x = frozen.support()[0] + np.r_[0, np.geomspace(1e-3, 1e4, 30)]
    assert_close(rl.from_scipy(frozen).logpdf(x), frozen.logpdf(x), 1e-12)
