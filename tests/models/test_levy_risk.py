import math

import mpmath as mp
import numpy as np
import pytest
from helpers import assert_agree, assert_close, assert_covers, assert_holds
from scipy import special, stats

import ruinlib as rl

EXP, PARETO = rl.Exponential(rate=1), rl.Pareto(shape=3, scale=2)
CLASSICAL = rl.CompoundPoisson(rate=1, jumps=EXP, drift=-1.25)
STABLE = rl.Stable(index=1.5, skew=1, scale=2 ** (-1 / 3))  # its cumulant at -s is s ** 1.5
ONE_SIDED = {
    "brownian": (rl.Brownian(sigma=1, drift=-0.5), lambda s: s / 2 + s**2 / 2),
    "gamma": (rl.GammaProcess(shape=2, rate=1, drift=-3), lambda s: 3 * s - 2 * mp.log(1 + s)),
    "perturbed gamma": (
        rl.GammaProcess(shape=1, rate=1, drift=-2) + rl.Brownian(sigma=1),
        lambda s: 2 * s - mp.log(1 + s) + s**2 / 2,
    ),
    "stable": (STABLE + rl.Brownian(sigma=0, drift=-1), lambda s: s + s**1.5),
    "stable and claims": (STABLE + CLASSICAL, lambda s: 1.25 * s + s**1.5 - s / (1 + s)),
    "perturbed Pareto": (
        rl.CompoundPoisson(rate=1, jumps=PARETO, drift=-1.5) + rl.Brownian(sigma=0.3),
        lambda s: 1.5 * s + 0.045 * s**2 - s * (1 - 2 * s + 4 * s**2 * mp.exp(2 * s) * mp.e1(2 * s)),
    ),
}
each_loss = pytest.mark.parametrize(("loss", "exponent"), ONE_SIDED.values(), ids=ONE_SIDED)


def inverted(transform, x, shift=0):
    with mp.workdps(20):
        return [float(mp.invertlaplace(lambda s: transform(s + shift), y)) * math.exp(shift * y) for y in x]


@each_loss
def test_ruin_and_scale_function_against_laplace_inversion(loss, exponent):
    model, x = rl.LevyRisk(loss=loss), [0.01, 1, 12]
    assert_close(model.solve(x), inverted(lambda s: 1 / s + loss.mean() / exponent(s), x), 1e-7)
    assert_close(model.scale_w(x, q=0.2), inverted(lambda s: 1 / (exponent(s) - 0.2), x, 0.5), 1e-7)
    assert_close(
        model.scale_z(3, q=0.2), inverted(lambda s: exponent(s) / s / (exponent(s) - 0.2), [3], 0.5), 1e-7
    )


@each_loss
def test_simulation_agrees(loss, exponent):
    model, u = rl.LevyRisk(loss=loss), [0, 0.5, 40]
    assert_covers(model.simulate(u, n=20_000, rng=0), model.solve(u).value, precision=0.1)
    assert_covers(model.simulate(u, n=20_000, rng=0, method="crude"), model.solve(u).value)
    assert_agree(model.simulate(2, 3, n=10_000, rng=1), model.simulate(2, 3, n=10_000, rng=2, method="crude"))


@pytest.mark.parametrize(
    ("name", "u"),
    [("brownian", 9), ("gamma", 60), ("perturbed gamma", 60), ("stable", 1e12), ("perturbed Pareto", 1e7)],
)
def test_asymptotic_formula_is_the_limit(name, u):
    model = rl.LevyRisk(loss=ONE_SIDED[name][0])
    assert_close(model.asymptotic(u), model.solve(u).value, 1e-5)


@pytest.mark.parametrize("name", ["brownian", "gamma"])
def test_finite_horizon_simulation_has_no_grid_bias(name):
    model, u = rl.LevyRisk(loss=ONE_SIDED[name][0]), [0.05, 1, 25]
    assert_covers(model.simulate(u, 2, rng=0), model.solve(u, 2).value, precision=0.05)


def test_stable_maximum_within_a_horizon_has_the_known_mean():
    # Without upward jumps, the maximum at time 1 exceeds x with probability index * P(L_1 > x).
    loss = rl.Stable(index=1.5, skew=-1, scale=1)
    assert_covers(
        rl.LevyRisk(loss=loss).simulate([1, 3], 1, n=30_000, rng=0),
        1.5 * loss.at(1).sf([1, 3]),
        precision=0.2,
    )


def test_a_compound_poisson_loss_gives_the_classical_model():
    model = rl.CramerLundberg(rate=2, claims=PARETO, premium=3)
    levy, u = rl.LevyRisk(loss=model.loss), np.array([0, 5, 100])
    assert_close(levy.solve(u, 3), model.solve(u, 3).value, 1e-12)
    assert_close(1 - levy.scale_w(u), model.solve(u).value, 1e-7)
    assert_close(levy.exit_below(u[:2], discount=0.1), model.gerber_shiu(u[:2], discount=0.1).value, 1e-7)


def test_two_sided_jumps_against_kous_formula():
    jumps = rl.Mixture([EXP, -EXP], weights=[0.4, 0.6])
    model, u = (
        rl.LevyRisk(loss=rl.CompoundPoisson(rate=1, jumps=jumps) + rl.Brownian(sigma=1, drift=-0.2)),
        np.array([0.3, 30]),
    )
    low, high = np.sort(np.roots(np.polymul([0.5, -0.2], [-1, 0, 1]) + np.array([0, 0, 1, -0.2])))[-2:]
    want = (high * (1 - low) * np.exp(-low * u) + low * (high - 1) * np.exp(-high * u)) / (high - low)
    assert_covers(model.simulate(u, n=20_000, rng=0), want, precision=0.05)
    assert_close(model.asymptotic(30), want[1], 1e-6)
    assert_holds(model.solve(u), want, 1e-6)
    with pytest.raises(rl.AssumptionError, match="all go up"):
        model.scale_w(1)


def test_stable_without_claims_is_mittag_leffler():
    x = np.array([1e-6, 1, 1e8])
    assert_close(rl.LevyRisk(loss=ONE_SIDED["stable"][0]).solve(x), special.erfcx(np.sqrt(x)), 1e-9)


def test_brownian_dividends_in_closed_form():
    model, q = rl.LevyRisk(loss=rl.Brownian(sigma=1, drift=-1)), 0.05
    r, s = -1 + math.sqrt(1 + 2 * q), -1 - math.sqrt(1 + 2 * q)
    assert model.best_barrier(discount=q) == pytest.approx(2 * math.log(-s / r) / (r - s), rel=1e-3)
    # Paying at rate 0.6 above 2: exponentials on either side that meet smoothly.
    t, b = -0.4 - math.sqrt(0.16 + 2 * q), 2
    w, slope = lambda x: np.exp(r * x) - np.exp(s * x), r * math.exp(r * b) - s * math.exp(s * b)
    below = 0.6 / q * -t / (slope - t * w(b))
    want = [below * w(1), 0.6 / q + (below * w(b) - 0.6 / q) * math.exp(t * 3)]
    assert_close(model.dividends([1, 5], barrier=b, discount=q, rate=0.6), want, 1e-6)


def test_exit_probabilities_add_up_and_parisian_ruin_is_milder():
    model = rl.LevyRisk(loss=CLASSICAL + rl.Brownian(sigma=0.5))
    assert_close(
        model.exit_above([0, 2, 9], level=5) + model.exit_below([0, 2, 9], level=5), np.ones(3), 1e-9
    )
    brownian, a = rl.LevyRisk(loss=rl.Brownian(sigma=1, drift=-0.5)), 0.5 * math.sqrt(2)
    gain = stats.norm.pdf(a) + a * stats.norm.cdf(a)
    assert_close(brownian.parisian([0, 50], delay=2), np.exp([0, -50]) * (gain - a) / gain, 1e-7)


def test_without_net_profit_or_upward_moves():
    assert rl.LevyRisk(loss=STABLE).solve(1e9).value == 1
    falling = rl.LevyRisk(loss=rl.Brownian(sigma=0, drift=-1))
    assert falling.solve(0).value == falling.simulate(0, n=10).value == 0
    with pytest.raises(ValueError, match="Lévy process"):
        rl.LevyRisk(loss=EXP)


@pytest.mark.parametrize(
    "model",
    [
        rl.LevyRisk(loss=CLASSICAL + rl.Brownian(sigma=1)),
        rl.LossCarryForward(loss=CLASSICAL + rl.Brownian(sigma=1), tax=0.3),
        rl.PeriodicTax(loss=CLASSICAL + rl.Brownian(sigma=1), tax=0.3),
    ],
    ids=lambda model: type(model).__name__,
)
def test_crude_paths_serve_every_capital_so_the_estimates_fall(model):
    u = np.r_[0, np.linspace(2, 2.01, 8), 6]
    crude = model.simulate(u, 3, n=20_000, method="crude", rng=1)
    assert np.all(np.diff(crude.value) <= 0)
    assert_covers(crude, model.solve(u, 3).value)
