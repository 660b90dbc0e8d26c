"""The error of drawing ordinary claims in strides, from runs so long that it would show."""

import math

import numpy as np

import ruinlib as rl
from ruinlib.simulation.strides import ALLOWANCE

PATHS, EXPONENTIAL, LOGNORMAL = 400_000, rl.Exponential(rate=1), rl.Lognormal(mu=0, sigma=1.5)
MIX = rl.ConstantMix(stock=rl.Brownian(sigma=0.25, drift=0.04875), interest=0.03, fraction=0.5)
OFTEN, UNEVEN = rl.Exponential(rate=200), rl.Lognormal(mu=-math.log(200) - 0.32, sigma=0.8)
TRIALS = {
    "fund, 20 claims a year": (
        rl.DiscountedClaims(waits=rl.Exponential(rate=20), claims=EXPONENTIAL, interest=0.03),
        800,
        math.inf,
    ),
    "fund, lognormal claims": (rl.DiscountedClaims(waits=OFTEN, claims=LOGNORMAL, interest=0.03), 6400, 10),
    "interest": (
        rl.ConstantInterest(waits=OFTEN, claims=EXPONENTIAL, premium=204, interest=0.03),
        250,
        math.inf,
    ),
    "dependence": (
        rl.AbsoluteRuin(
            waits=OFTEN, claims=EXPONENTIAL, premium=200, interest=0.03, dependence=rl.FGM(theta=1)
        ),
        250,
        math.inf,
    ),
    "investment": (
        rl.RiskyInvestment(waits=OFTEN, claims=EXPONENTIAL, premium=210, returns=MIX),
        140,
        math.inf,
    ),
    "renewal, lognormal claims": (
        rl.SparreAndersen(waits=UNEVEN, claims=LOGNORMAL, premium=680),
        1500,
        math.inf,
    ),
    "walk, index 1.5": (rl.RandomWalk(step=rl.Pareto(shape=1.5, scale=1) - 3), 1000, math.inf),
}

for name, (model, level, horizon) in TRIALS.items():
    truth, found = (
        model.solve(level, horizon).value,
        model.simulate(level, horizon, n=PATHS, rng=0, progress=False),
    )
    noise = np.maximum((found.value - found.lower) / found.value - ALLOWANCE, 0)
    print(f"{name:28} truth {truth:8.2g}  off by {found.value / truth - 1:+.2%} ± {noise:.2%}", flush=True)
