"""How often each estimator's 95% interval holds a known truth, over 200 seeds of 2,000 paths."""

import math

import numpy as np
from scipy import stats

import ruinlib as rl
from ruinlib.simulation.runner import run

SEEDS, PATHS, EVER = 200, 2000, math.inf
EXPONENTIAL, PARETO, ERLANG = rl.Exponential(rate=1), rl.Pareto(shape=3, scale=2), rl.Gamma(shape=2, rate=2)
LIGHT, HEAVY = (rl.CramerLundberg(rate=1, claims=claims, premium=2) for claims in (EXPONENTIAL, PARETO))
PERTURBED = rl.LevyRisk(
    loss=rl.CompoundPoisson(rate=1, jumps=EXPONENTIAL, drift=-1.2) + rl.Brownian(sigma=0.7)
)
CARRIED = rl.LossCarryForward(loss=rl.CompoundPoisson(rate=1, jumps=EXPONENTIAL, drift=-1.5), tax=0.3)
TABLE = rl.Mixture([rl.Constant(value) for value in (-2.2, -0.2, 1.8)], weights=[0.5, 0.35, 0.15])
MIX = rl.ConstantMix(stock=rl.Brownian(sigma=0.25, drift=0.04875), interest=0.03, fraction=0.5)
INVESTED = rl.RiskyInvestment(waits=EXPONENTIAL, claims=PARETO, premium=1.5, returns=MIX)
FACTOR = rl.Uniform(low=0, high=1.2)


def fund(rate):
    model = rl.DiscountedClaims(waits=rl.Exponential(rate=rate), claims=EXPONENTIAL, interest=0.03)
    return model, stats.gamma.isf(0.005, rate / 0.03), EVER, "auto", 0.005


# The model, level, horizon and method. The truth is the solved value, unless it is given.
TRIALS = {
    "ladder heights, counted": (LIGHT, 2, EVER, "crude"),
    "ladder heights, tilted": (LIGHT, 40, EVER, "auto"),
    "ladder heights, conditioned": (HEAVY, 1e4, EVER, "auto"),
    "walk, tilted": (rl.RandomWalk(step=rl.Normal(mu=-1, sigma=1)), 8, EVER, "auto"),
    "horizon, counted": (LIGHT, 2, 3, "crude"),
    "horizon, tilted": (LIGHT, 20, 3, "auto"),
    "horizon, conditioned": (HEAVY, 1000, 3, "auto"),
    "bridges, counted": (PERTURBED, 5, 10, "crude", 0.196880432),
    "bridges, tilted": (PERTURBED, 15, 10, "auto", 0.004523051873),
    "bridges, taxed": (CARRIED, 8, 10, "auto", 0.03163480094),
    "steps, counted": (
        rl.ConstantInterest(waits=EXPONENTIAL, claims=PARETO, premium=1.2, interest=0.2),
        3,
        EVER,
        "crude",
    ),
    "strides, 20 claims a year": fund(20),
    "strides, 5,000 claims a year": fund(5000),
    "strides, lognormal claims in a year": (
        rl.DiscountedClaims(
            waits=rl.Exponential(rate=5000), claims=rl.Lognormal(mu=7, sigma=1.5), interest=0.03
        ),
        1.84778e7,
        1,
        "auto",
    ),
    "strides, heavy-tailed walk": (
        rl.SparreAndersen(waits=ERLANG, claims=PARETO, premium=1.25),
        1e4,
        EVER,
        "auto",
    ),
    "strides, exceedance": (
        rl.Exceedance(step=ERLANG - 0.5, peak=PARETO, dependence=rl.FGM(theta=0.5)),
        300,
        EVER,
        "auto",
    ),
    "strides, firm": (rl.Firm(profit=2 - EXPONENTIAL, dividend=0.3, injection=0.5), 12, EVER, "auto"),
    "strides, investment": (INVESTED, 1000, 10, "auto"),
    "strides, net loss": (INVESTED.net_loss(), 100, 10, "auto"),
    "periods, guided, on atoms": (
        rl.DiscreteTime(loss=TABLE, discount=rl.Constant(1 / 1.1)),
        1,
        3,
        "auto",
        0.220875,
    ),
    "periods, guided, dependent": (
        rl.DiscreteTime(loss=PARETO, discount=FACTOR, dependence=rl.FGM(theta=-1)),
        1000,
        4,
        "auto",
    ),
    "tax, counted": (rl.PeriodicTax(loss=LIGHT.loss, tax=0.2, reinsurance=0.6), 3, EVER, "crude"),
    "tax, light claims": (rl.PeriodicTax(loss=LIGHT.loss, tax=0.2, reinsurance=0.6), 20, EVER, "auto"),
    "tax, heavy claims": (rl.PeriodicTax(loss=HEAVY.loss, tax=0.2, reinsurance=0.6), 100, EVER, "auto"),
}

for name, (model, level, horizon, method, *given) in TRIALS.items():
    truth = given[0] if given else float(model.solve(level, horizon))
    # One estimator serves all seeds, so that its guide is worked out once.
    estimator = model._estimator(np.array([float(level)]), horizon, method)
    value, lower, upper = np.hstack([run(estimator, PATHS, seed, None, False) for seed in range(SEEDS)])
    print(
        f"{name:36} truth {truth:8.2g}  covered {np.mean((lower <= truth) & (truth <= upper)):6.1%}"
        f"  half-width {np.median(upper - lower) / 2 / truth:5.1%}"
        f"  mean off by {value.mean() / truth - 1:+.2%} ± {1.96 * value.std() / SEEDS**0.5 / truth:.2%}",
        flush=True,
    )
