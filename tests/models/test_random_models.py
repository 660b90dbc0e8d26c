"""Models drawn at random, from 1 to 5,000 claims a year: the ways to the answer agree, in any unit of money."""

import itertools
import math

import numpy as np
import pytest
from helpers import assert_agree, solved_roughly

import ruinlib as rl

RATES, UNITS, PATHS = (1, 20, 5000), (1, 1370), 2000


def draw_claims(rng):
    shape = rng.uniform(1.5, 4)
    laws = [
        rl.Gamma(shape=shape / 2, rate=1),
        rl.Pareto(shape=shape, scale=2),
        rl.Lognormal(mu=0, sigma=shape / 3),
        rl.Pareto(shape=shape / 1.2, scale=1).capped(12),
        rl.Empirical([1, 1, 2, 5, rng.integers(6, 15)]),
    ]
    return laws[rng.integers(len(laws))]


def draw_model(kind, rate, seed, unit):
    """A model, two levels at which ruin is neither sure nor remote, and a horizon."""
    rng = np.random.default_rng([seed, rate])
    claims, horizon, interest = draw_claims(rng) * unit, rng.choice([2, math.inf]), rng.uniform(0.02, 0.1)
    mean, shape = claims.mean(), rng.choice([1, 2])
    spread = mean * math.sqrt(rate)
    premium = rate * mean + rng.uniform(0.3, 1) * spread
    waits = rl.Exponential(rate=rate) if shape == 1 else rl.Gamma(shape=shape, rate=shape * rate)
    arrivals, loss = (
        {"waits": waits, "claims": claims},
        rl.CompoundPoisson(rate=rate, jumps=claims, drift=-premium),
    )
    mix = rl.ConstantMix(stock=rl.Brownian(sigma=0.2, drift=0.05), interest=0.02, fraction=0.4)
    # The models that count periods see one claim, or the normal total of a year's.
    result = claims - 1.4 * mean if rate == 1 else rl.Normal(mu=rate * mean - premium, sigma=spread)
    copula, x = rl.FGM(theta=rng.uniform(-1, 1)), spread * np.array([1.0, 3])
    arguments = {
        rl.CramerLundberg: {"rate": rate, "claims": claims, "premium": premium},
        rl.MixedPoisson: {
            "rate": rl.Gamma(shape=20 + rate, rate=1 + 20 / rate),
            "claims": claims,
            "premium": premium,
        },
        rl.SparreAndersen: {**arrivals, "premium": premium},
        rl.RandomWalk: {"step": result},
        rl.LevyRisk: {"loss": loss + rl.Brownian(sigma=spread / 2)},
        rl.DiscountedClaims: {**arrivals, "interest": interest},
        rl.ConstantInterest: {**arrivals, "premium": premium, "interest": interest},
        rl.Exceedance: {"step": -result, "peak": claims * math.sqrt(rate), "dependence": copula},
        rl.Firm: {"profit": -result, "dividend": 0.1, "injection": 0.5},
        rl.PeriodicTax: {"loss": loss, "tax": 0.15, "reinsurance": 0.3},
        rl.LossCarryForward: {"loss": loss, "tax": 0.2},
        rl.RiskyInvestment: {**arrivals, "premium": premium, "returns": mix},
        rl.DiscreteTime: {
            "loss": result,
            "discount": rl.Lognormal(mu=-interest, sigma=0.1),
            "dependence": copula,
        },
        rl.AbsoluteRuin: {**arrivals, "premium": rate * mean, "interest": interest},
    }[kind]
    if kind in (rl.DiscountedClaims, rl.AbsoluteRuin):
        x = x - rate * mean / interest * (math.expm1(-interest * horizon) + (kind is rl.AbsoluteRuin))
    # Solving the tax for ever takes many seconds at this size.
    return kind(**arguments), x, 2 if kind is rl.PeriodicTax and rate > 1000 else horizon


KINDS = [
    kind
    for name in rl.__all__
    if isinstance(kind := getattr(rl, name), type) and rl.Model in kind.__mro__[1:]
]
KINDS.sort(key=lambda kind: kind is rl.MixedPoisson)  # a kind's place in the list is its seed


def test_every_model_is_drawn():
    assert len(KINDS) == 14


@pytest.mark.parametrize(
    ("seed", "kind", "rate"), [(k, *case) for k, case in enumerate(itertools.product(KINDS, RATES))]
)
def test_the_ways_agree_in_any_unit(seed, kind, rate):
    (model, x, horizon), (other, other_x, _) = (draw_model(kind, rate, seed, unit) for unit in UNITS)
    simulated = model.simulate(x, horizon, n=PATHS, rng=1)
    assert 0 < simulated.upper[0] - simulated.lower[0] < 0.2
    assert_agree(simulated, other.simulate(other_x, horizon, n=PATHS, rng=2))
    if horizon < math.inf:
        assert_agree(simulated, model.simulate(x, horizon, n=PATHS, rng=3, method="crude"))
    solved, converted = solved_roughly(model, x, horizon), solved_roughly(other, other_x, horizon)
    assert np.all(solved.upper - solved.lower < 0.02 * solved.value)
    assert_agree(solved, simulated)
    assert_agree(solved, converted)
    assert solved.value[1] <= solved.value[0]
