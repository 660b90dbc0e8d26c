"""A fresh model solved at 50 capitals, for each kind of equation."""

import numpy as np
from timing import timed

import ruinlib as rl

NEAR, FAR = np.linspace(0, 100, 50), np.geomspace(1, 1e6, 50)


def pareto() -> rl.Distribution:
    return rl.Pareto(shape=3, scale=2)


def erlang() -> rl.Distribution:
    return rl.Gamma(shape=2, rate=2)


def perturbed() -> rl.LevyProcess:
    return rl.CompoundPoisson(rate=1, jumps=rl.Exponential(rate=1), drift=-1.25) + rl.Brownian(sigma=0.5)


TASKS = {
    "CramerLundberg, Pareto": lambda: rl.CramerLundberg(rate=1, claims=pareto(), premium=1.25).solve(FAR),
    "  within time 10": lambda: rl.CramerLundberg(rate=1, claims=pareto(), premium=1.25).solve(FAR, 10),
    "SparreAndersen, Erlang and Pareto": lambda: rl.SparreAndersen(
        waits=erlang(), claims=pareto(), premium=1.25
    ).solve(FAR),
    "SparreAndersen, Erlang and Erlang": lambda: rl.SparreAndersen(
        waits=erlang(), claims=erlang(), premium=1.25
    ).solve(NEAR),
    "RandomWalk, normal": lambda: rl.RandomWalk(step=rl.Normal(mu=-0.3, sigma=1)).solve(NEAR),
    "LevyRisk, gamma": lambda: rl.LevyRisk(loss=rl.GammaProcess(shape=1, rate=1, drift=-1.25)).solve(NEAR),
    "LevyRisk, perturbed": lambda: rl.LevyRisk(loss=perturbed()).solve(NEAR),
    "LevyRisk, stable": lambda: rl.LevyRisk(loss=rl.Stable(index=1.5, skew=1, scale=1, drift=-1)).solve(FAR),
}

if __name__ == "__main__":
    for name, task in TASKS.items():
        print(f"{name:36} {timed(task, 2)[0]:6.2f} s")
