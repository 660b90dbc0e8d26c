"""What was written or stored against an earlier release still works."""

import math

import numpy as np
from helpers import assert_close, assert_covers

import ruinlib as rl
from ruinlib.distributions.dependence import join
from ruinlib.models.growth import GrowthModel, Interest
from ruinlib.models.periods import Period, PeriodModel


class Gambler(PeriodModel):
    def __init__(self, *, step):
        self.step = step
        self._period = Period(law=step)


class Perpetuity(GrowthModel):
    def __init__(self, *, interest):
        self.interest = interest
        self._joint = join(None, rl.Exponential(rate=1), rl.Exponential(rate=1))
        self._environment = Interest(interest=interest, premium=0)

    def _solve(self, x, horizon):
        return self._solve_for_ever(x, self._environment)


def test_a_subclass_that_supplies_only_its_period():
    model, x = Gambler(step=rl.Exponential(rate=2) - rl.Exponential(rate=1)), np.array([1.0, 8])
    assert_close(model.solve(x), np.exp(-x) / 2, 1e-6)
    assert_covers(model.simulate(x, n=4000, rng=0), np.exp(-x) / 2, 0.2)


def test_a_subclass_that_supplies_only_its_laws_and_its_growth():
    model, x = Perpetuity(interest=0.25), np.array([3.0, 20])
    truth = rl.Gamma(shape=4, rate=1).sf(x)
    assert_close(model.solve(x, math.inf), truth, 1e-5)
    assert_covers(model.simulate(x, n=4000, rng=0), truth, 0.2)
