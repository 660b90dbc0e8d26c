"""Values from publications (those with a source) or from two independent methods that agreed."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, assert_covers
from scipy import stats

import ruinlib as rl

CASES = json.loads(Path(__file__).with_name("reference_values.json").read_text(encoding="utf-8"))


def having(key):
    chosen = [case for case in CASES if key in case]
    return pytest.mark.parametrize("case", chosen, ids=[case["id"] for case in chosen])


def build(expression):
    return eval(expression, {"rl": rl, "math": math, "stats": stats})


@having("call")
def test_call(case):
    if "raises" in case:
        with pytest.raises(getattr(rl, case["raises"], ValueError)):
            build(case["call"])
    else:
        assert_close(np.ravel(np.asarray(build(case["call"]), dtype=float)), case["value"], case["rtol"])


@having("model")
def test_solve_and_asymptotic(case):
    model, horizon = build(case["model"]), case.get("horizon", math.inf)
    if case.get("solve", True):
        assert_close(model.solve(case["x"], horizon), case["value"], case["rtol"])
    if "asymptotic" in case:
        assert_close(model.asymptotic(case["x"], horizon), case["asymptotic"], 1e-3)


@having("model")
def test_simulate(case):
    model, horizon = build(case["model"]), case.get("horizon", math.inf)
    found = model.simulate(case["x"], horizon, n=case.get("paths", 100_000), rng=0)
    truth = np.array(case["value"])
    assert_covers(found, truth, slack=case["rtol"])
    assert np.all((found.upper - found.lower <= 0.1 * truth)[truth >= 1e-10])
