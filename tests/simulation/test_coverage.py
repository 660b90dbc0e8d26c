"""Over 200 seeds, a 95% interval should hold the solved value about 190 times."""

import math

import pytest

import ruinlib as rl
from ruinlib.simulation.runner import run

LIGHT = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=2)
HEAVY = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=2)


@pytest.mark.parametrize(
    ("model", "u", "horizon", "method"),
    [
        (LIGHT, 2, math.inf, "crude"),
        (LIGHT, 2, 3, "crude"),
        (LIGHT, 20, math.inf, "auto"),
        (LIGHT, 20, 3, "auto"),
        (HEAVY, 1000, math.inf, "auto"),
        (HEAVY, 1000, 3, "auto"),
        (rl.LevyRisk(loss=rl.Brownian(sigma=1, drift=-1)), 5, 2, "auto"),
        (rl.RandomWalk(step=rl.Normal(mu=-1, sigma=1)), 8, math.inf, "auto"),
    ],
)
def test_intervals_cover(model, u, horizon, method):
    solved = model.solve([u], horizon)
    estimator = model._estimator(solved.x, horizon, method)
    intervals = (run(estimator, 1000, seed, None, False) for seed in range(200))
    assert 180 <= sum(lower <= solved.value <= upper for _, lower, upper in intervals) <= 198
