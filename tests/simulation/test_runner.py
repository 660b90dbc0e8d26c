import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_close

import ruinlib as rl
from ruinlib.simulation.runner import Tally

MODEL = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=1.25)


def in_processes(workers):
    return ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, in_processes])
def test_a_seed_gives_the_same_result_on_any_executor(pool):
    with pool(2) as executor:
        for horizon in 3, np.inf:
            serial = MODEL.simulate([1, 100], horizon, n=50_001, rng=7)
            parallel = MODEL.simulate([1, 100], horizon, n=50_001, rng=7, executor=executor)
            assert np.array_equal([serial.value, serial.upper], [parallel.value, parallel.upper])


def test_a_seed_repeats_and_a_generator_moves_on():
    seed, generator = np.random.SeedSequence(1), np.random.default_rng(1)
    assert len({float(MODEL.simulate(5, n=100, rng=seed)) for _ in range(2)}) == 1
    assert len({float(MODEL.simulate(5, n=100, rng=generator)) for _ in range(2)}) == 2


def test_the_interval_is_not_empty_when_nothing_was_hit():
    found = MODEL.simulate(1e15, n=1000, rng=0, method="crude")
    assert found.value == found.lower == 0
    assert_close(found.upper, 1 - 0.025 ** (1 / 1000), 1e-9)


def test_tallies_combine_without_underflow():
    values = np.random.default_rng(0).random(10)
    parts = [
        Tally(len(v), v.mean() * 1e-250, v.std() * len(v) ** 0.5 * 1e-250) for v in (values[:3], values[3:])
    ]
    assert_close((parts[0] + parts[1]).spread, values.std() * 10**0.5 * 1e-250, 1e-12)


@pytest.mark.parametrize("progress", [True, False])
def test_progress_bar(progress, capsys):
    MODEL.simulate(1, n=100, rng=0, progress=progress)
    assert ("path" in capsys.readouterr().err) == progress


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (MODEL, {"n": 10**12}),
        (
            rl.CramerLundberg(rate=5000, claims=rl.Constant(1), premium=6000),
            {"horizon": 1000, "n": 10**6, "method": "crude"},
        ),
        (
            rl.DiscountedClaims(waits=rl.Exponential(rate=1e5), claims=rl.Constant(1), interest=0.03),
            {"method": "crude"},
        ),
        (
            rl.LevyRisk(
                loss=rl.CompoundPoisson(rate=1e6, jumps=rl.Constant(1), drift=-2e6) + rl.Brownian(sigma=1)
            ),
            {"horizon": 10},
        ),
    ],
    ids=["paths", "claims", "for ever", "bridges"],
)
def test_a_run_that_would_take_too_long_is_refused_with_its_cost(model, options):
    with pytest.raises(ValueError, match=r"would take about [\d,]+ hours.*a shorter horizon.*max_seconds"):
        model.simulate(10, **options)


def test_a_run_of_over_ten_minutes_warns_before_it_starts():
    with warnings.catch_warnings(), pytest.raises(UserWarning, match=r"about \d+ minutes.*n=[\d,]+ or less"):
        warnings.simplefilter("error")
        MODEL.simulate(10, n=3 * 10**9)


def test_the_limit_on_the_time_can_be_moved_and_only_warns_with_an_executor():
    with pytest.raises(ValueError, match="would take"):
        MODEL.simulate(10, n=1000, max_seconds=1e-9)
    with ThreadPoolExecutor(1) as executor, pytest.warns(UserWarning, match="would take"):
        found = MODEL.simulate(10, n=1000, rng=0, max_seconds=1e-9, executor=executor)
    assert found.value == MODEL.simulate(10, n=1000, rng=0, max_seconds=np.inf).value
    with pytest.raises(ValueError, match="max_seconds must be positive"):
        MODEL.simulate(10, max_seconds=0)
