"""A simulation owes nothing to the solvers, and a wrong guide makes it wide but not wrong."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_covers

import ruinlib as rl
from ruinlib.immutable import replaced
from ruinlib.numerics import collocation, lattice, renewal
from ruinlib.simulation.guide import Guide
from ruinlib.simulation.guided import GuidedPeriods

EXPONENTIAL, PARETO, ERLANG = rl.Exponential(rate=1), rl.Pareto(shape=3, scale=2), rl.Gamma(shape=2, rate=2)
MIX = rl.ConstantMix(stock=rl.Brownian(sigma=0.2, drift=0.05), interest=0.02, fraction=0.5)
CASES = {
    "walk": (rl.RandomWalk(step=PARETO - 2), [2, 30], math.inf),
    "renewal": (rl.SparreAndersen(waits=ERLANG, claims=PARETO, premium=2), [2, 30], math.inf),
    "exceedance": (rl.Exceedance(step=ERLANG, peak=PARETO, dependence=rl.FGM(theta=0.5)), [4, 30], math.inf),
    "firm": (rl.Firm(profit=2.5 - PARETO, dividend=0.2, injection=0.5), [2, 30], math.inf),
    "tax": (
        rl.PeriodicTax(loss=rl.CompoundPoisson(rate=1, jumps=PARETO, drift=-2), tax=0.2, reinsurance=0.3),
        [2, 30],
        math.inf,
    ),
    "fund": (
        rl.DiscountedClaims(waits=rl.Exponential(rate=200), claims=EXPONENTIAL, interest=0.03),
        [6710, 6880],
        math.inf,
    ),
    "interest": (
        rl.ConstantInterest(waits=EXPONENTIAL, claims=EXPONENTIAL, premium=1.2, interest=0.1),
        [1, 9],
        5,
    ),
    "investment": (
        rl.RiskyInvestment(waits=EXPONENTIAL, claims=PARETO, premium=1.5, returns=MIX),
        [2, 30],
        5,
    ),
    "discrete": (rl.DiscreteTime(loss=PARETO - 1.2, discount=rl.Lognormal(mu=-0.04, sigma=0.1)), [1, 20], 5),
}
each_case = pytest.mark.parametrize(("model", "u", "horizon"), CASES.values(), ids=CASES)
SPOILERS = {
    "flat": lambda logs: 0 * logs,
    "too steep": lambda logs: 4 * logs,
    "blind": lambda logs: np.where(logs < -1.5, -700, logs),
}


@each_case
@pytest.mark.parametrize("method", ["auto", "crude"])
def test_no_solver_is_asked(model, u, horizon, method, monkeypatch):
    truth, fresh = model.solve(u, horizon).value, replaced(model)

    def broken(*_, **__):
        raise AssertionError("a simulation called a solver")

    for kind in (kind for kind in type(model).__mro__ if "_solve" in vars(kind)):
        monkeypatch.setattr(kind, "_solve", broken)
    for owner, name in (collocation.Mesh, "solve"), (renewal, "_march"), (lattice, "extrapolate"):
        monkeypatch.setattr(owner, name, broken)
    assert_covers(
        fresh.simulate(u, horizon, n=200 if method == "crude" else 4000, rng=0, method=method), truth
    )


@each_case
@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_intervals_cover_under_a_spoiled_guide(model, u, horizon, spoil, monkeypatch):
    truth, picture, recursion = model.solve(u, horizon).value, Guide.picture, GuidedPeriods._recursion

    def spoiled(guide, discount):
        sound = picture(guide, discount)
        return replace(sound, logs=spoil(sound.logs))

    monkeypatch.setattr(Guide, "picture", spoiled)
    monkeypatch.setattr(GuidedPeriods, "_recursion", lambda periods, grid: spoil(recursion(periods, grid)))
    found = model.simulate(u, horizon, n=4000, rng=0)
    assert_covers(found, truth)
    assert found.lower[0] > 0 or found.upper[0] < 1


def test_what_no_path_reaches_is_not_called_impossible():
    model = rl.DiscreteTime(loss=rl.Normal(mu=-0.2, sigma=1), discount=rl.Uniform(low=0, high=0.9))
    found = model.simulate(1e4, 1, n=2000, rng=0)
    assert found.value == found.lower == 0 and 1e-3 < found.upper < 0.05
