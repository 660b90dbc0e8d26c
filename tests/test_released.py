"""What was written or stored against an earlier release still works."""

import importlib
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, assert_covers

import ruinlib as rl
from ruinlib.distributions.dependence import join
from ruinlib.models.growth import GrowthModel, Interest
from ruinlib.models.periods import Period, PeriodModel
from ruinlib.moved import MOVED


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


@pytest.mark.parametrize("old", MOVED)
def test_every_old_path_imports(old):
    for new, names in MOVED[old].items():
        for name in (entry.split(":") for entry in names.split()):
            found = getattr(importlib.import_module(f"ruinlib.{old}"), name[0])
            assert found is vars(importlib.import_module(f"ruinlib.{new}"))[name[-1]]


def test_what_format_1_stored_opens_whole():
    """The file was written at commit f5991e7. It holds each object with its repr, and a value that it gave."""
    stored = pickle.loads((Path(__file__).parent / "format-1.pickle").read_bytes())
    assert {type(model).__name__ for model, _, _ in stored["models"]} >= {
        "ConstantInterest",
        "LossCarryForward",
    }
    for model, text, solved in stored["models"]:
        assert repr(model) == text
        assert_close(model.solve(solved.x), solved.value, 2e-3 if isinstance(model, rl.PeriodicTax) else 1e-4)
    for law, text, tail in stored["laws"]:
        assert repr(law) == text
        assert_close(law.sf(np.array([-0.5, 2.5])), tail, 1e-5)
    for result, text in stored["results"]:
        assert repr(result) == text
