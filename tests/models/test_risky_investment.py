import math

import mpmath as mp
import numpy as np
import pytest
from helpers import assert_agree, assert_close, assert_covers
from scipy import integrate, stats

import ruinlib as rl

EXPONENTIAL, PARETO = rl.Exponential(rate=1), rl.Pareto(shape=2, scale=1)
JUMPS = rl.Mixture([rl.Exponential(rate=12), -rl.Exponential(rate=8)], weights=[0.4, 0.6])
STOCKS = {
    "brownian": rl.Brownian(sigma=0.25, drift=0.04875),
    "kou": rl.Brownian(sigma=0.17, drift=0.075) + rl.CompoundPoisson(rate=1.5, jumps=JUMPS),
    "variance-gamma": rl.VarianceGamma(sigma=0.22, theta=-0.15, nu=0.3, drift=0.22),
    "stable": rl.Stable(index=1.7, skew=0, scale=0.12, drift=0.05),
}


def mix(fraction, stock="brownian"):
    return rl.ConstantMix(stock=STOCKS[stock], interest=0.03, fraction=fraction)


def insurer(fraction, claims=PARETO, stock="brownian", unit=1, **options):
    returns = mix(fraction, stock)
    return rl.RiskyInvestment(
        waits=EXPONENTIAL, claims=claims * unit, premium=1.5 * unit, returns=returns, **options
    )


STABLE_WEIGHT = 0.12**1.7 * math.gamma(2.7) * math.sin(0.85 * math.pi) / math.pi
LEVY_DENSITIES = {
    "kou": lambda y: 1.5 * (4.8 * mp.exp(-12 * y) if y > 0 else 4.8 * mp.exp(8 * y)),
    "variance-gamma": lambda y: (
        mp.exp((-0.15 * y - math.sqrt(0.15**2 + 2 * 0.22**2 / 0.3) * abs(y)) / 0.22**2) / (0.3 * abs(y))
    ),
    "stable": lambda y: STABLE_WEIGHT * abs(y) ** -2.7,
}


@pytest.mark.parametrize(
    ("stock", "drift", "sigma"), [("kou", 0.075, 0.17), ("variance-gamma", 0.22, 0), ("stable", 0.05, 0)]
)
def test_the_cumulant_against_the_levy_density(stock, drift, sigma):
    def both_signs(size):
        return sum(((1 + 0.4 * mp.expm1(y)) ** -3 - 1) * LEVY_DENSITIES[stock](y) for y in (size, -size))

    # Near 0 the two signs cancel to the second order, which takes many digits.
    with mp.workdps(80):
        small = mp.quad(lambda z: 10 * z**9 * both_signs(z**10), [1e-3, 0.5, 0.8, 1], maxdegree=4)
        jumps = float(small + mp.quad(both_signs, [1, 4, 30, mp.inf], maxdegree=4))
    exact = -3 * (0.4 * drift + 0.6 * (0.03 + 0.2 * sigma**2)) + (1.2 * sigma) ** 2 / 2 + jumps
    assert_close(mix(0.4, stock).cumulant(-3), exact, 1e-6)


def test_moments_that_do_not_exist_are_infinite():
    assert np.isinf(
        [mix(0.5, "stable").cumulant(0.1), mix(1, "stable").cumulant(-1), mix(0.5, "kou").cumulant(12)]
    ).all()
    assert np.isfinite(mix(0.99, "kou").cumulant(-9))


@pytest.mark.parametrize("fraction", [-0.01, 1.01, math.nan])
def test_a_fraction_outside_the_unit_interval_is_refused(fraction):
    with pytest.raises(ValueError, match="fraction"):
        mix(fraction)


@pytest.mark.parametrize("horizon", [5, math.inf])
def test_nothing_in_stock_is_constant_interest(horizon):
    bonds = rl.ConstantInterest(waits=EXPONENTIAL, claims=PARETO, premium=1.5, interest=0.03).solve(
        [1, 50], horizon
    )
    assert_close(insurer(0).solve([1, 50], horizon), bonds, 1e-9)
    assert_close(insurer(1e-4).solve([1, 50], horizon), bonds, 1e-3)


@pytest.mark.parametrize("unit", [1, 1e9])
def test_exponential_claims_against_the_differential_equation(unit):
    g, v, u = 0.07, 0.02, np.array([1, 10, 100, 1e6])

    def slopes(u, state):
        w, dw, _ = state
        return dw, -((v * u**2 + (2 * v + g) * u + 1.5) * dw + (g * u + 0.5 + g) * w) / (v * u**2), w

    area = integrate.solve_ivp(slopes, (1e-7, 1e6), [1, 0, 0], "LSODA", u, rtol=1e-12, atol=1e-30).y[2]
    exact = (area[-1] - area[:-1]) / (area[-1] + 1.5)
    assert_close(insurer(0.8, EXPONENTIAL, unit=unit).solve(u[:-1] * unit), exact, 1e-4)


@pytest.mark.parametrize("horizon", [5, math.inf])
@pytest.mark.parametrize("terminal", [False, True])
def test_solved_and_simulated(terminal, horizon):
    model = insurer(0.5).net_loss() if terminal else insurer(0.5)
    assert_covers(
        model.simulate([2, 1e4], horizon, n=5000, rng=0), model.solve([2, 1e4], horizon), precision=0.25
    )


@pytest.mark.parametrize("stock", STOCKS)
def test_halving_the_step_moves_nothing_and_the_formula_is_the_limit(stock):
    coarse, fine = (
        insurer(0.6, stock=stock, resolution=k).simulate([3, 1e6], 4, n=10_000, rng=k) for k in (1, 2)
    )
    assert_agree(coarse, fine)
    assert_close(coarse.value[1], insurer(0.6, stock=stock).asymptotic(1e6, 4), 0.05)


def test_dangerous_investment_never_gets_the_formula_for_dangerous_claims():
    model = insurer(1, rl.Pareto(shape=4, scale=3))
    assert "dangerous investment" in model.asymptotic(1e5).method
    assert_close(model.asymptotic(1e5), model.solve(1e5), 1e-2)
    for refused in (
        lambda: model.asymptotic(1e5, form="regular"),
        lambda: insurer(1, model.claims, "kou").asymptotic(1e5),
    ):
        with pytest.raises(rl.AssumptionError, match="dangerous"):
            refused()


class Swinging(stats.rv_continuous):
    """On logarithmic axes its tail has the slope -2 + cos(log(1 + x)) / 2."""

    def _sf(self, x):
        return np.exp(np.sin(np.log1p(x)) / 2) / (1 + x) ** 2

    def _cdf(self, x):
        return 1 - self._sf(x)

    def _pdf(self, x):
        return self._sf(x) * (2 - np.cos(np.log1p(x)) / 2) / (1 + x)


SWINGING = rl.from_scipy(Swinging(a=0)(), tail=rl.Tail.extended(index=2, swing=0.5))


@pytest.mark.parametrize("horizon", [10, math.inf])
def test_extended_regular_variation(horizon):
    model, u, returns = insurer(0.5, SWINGING), np.array([1e5, 1e6]), mix(0.5)
    # The mean of exp(sin(y + J) / 2 - 2 J) is a Fourier series, and each term has a closed form.
    k = np.arange(-12, 13)
    terms = np.fft.fft(np.exp(np.sin(np.arange(64) * np.pi / 32) / 2))[k] / 64
    growth = returns.mean() * (1j * k - 2) + (0.125 * (1j * k - 2)) ** 2 / 2
    over_time = (np.exp(growth * min(horizon, 1e4)) - 1) / growth
    exact = (np.exp(1j * np.outer(np.log(u), k)) @ (terms * over_time)).real / u**2
    assert_close(model.asymptotic(u, horizon), exact, 1e-4)
    assert_close(model.solve(u, horizon), exact, 2e-3)
    with pytest.raises(rl.AssumptionError, match="regularly varying"):
        model.asymptotic(u, horizon, form="regular")


def test_a_tail_that_swings_past_the_critical_exponent_is_refused():
    assert 2 < mix(0.85).critical_exponent() < 2.5
    with pytest.raises(rl.AssumptionError, match=r"1\.5 to 2\.5"):
        insurer(0.85, SWINGING).asymptotic(100)


@pytest.mark.parametrize(("fraction", "u"), [(0.1, [20.719, 82.876, 207.19]), (0.9, [20.719, 82.876])])
def test_a_crowd_of_claims_after_bursty_waits_reaches_the_tolerance(fraction, u):
    mix = rl.ConstantMix(stock=rl.Brownian(sigma=0.2, drift=0.05), interest=0.02, fraction=fraction)
    claims = rl.Empirical(rl.Lognormal(mu=0, sigma=1).sample(300, rng=71))
    terms = {"claims": claims, "premium": 383.8, "returns": mix}
    model = rl.RiskyInvestment(waits=rl.Gamma(shape=0.75, rate=150), **terms)
    assert_covers(model.simulate(u, n=4000, rng=0), model.solve(u).value)
    # Poisson arrivals have an equation of their own, which a gamma law of shape 1 does not use.
    known, disguised = (
        rl.RiskyInvestment(waits=waits, **terms).solve(u).value
        for waits in (rl.Exponential(rate=200), rl.Gamma(shape=1, rate=200))
    )
    assert_close(disguised, known, 1e-4)
