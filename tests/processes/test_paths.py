import math

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl


def test_claims_are_sorted_and_cut_at_the_horizon():
    path = rl.SamplePath.of_claims([3, 1, 9], [1, 2, 100], capital=2, premium=1, horizon=4)
    assert path([0.5, 1, 3, 4]).tolist() == [2.5, 1, 2, 3]
    assert (path.ruin_time, path.time_in_red) == (math.inf, 0)
    with pytest.raises(ValueError, match="never ruined"):
        _ = path.deficit


def test_a_path_can_creep_below_zero_and_stay():
    path = rl.SamplePath(times=[0, 2], values=[1, -3])
    assert (path.ruin_time, path.deficit, path.time_in_red) == (0.5, 0, math.inf)


def test_poisson_counts():
    rng = np.random.default_rng(0)
    counts = np.array([len(rl.arrival_times(stats.expon(scale=0.5), 3, rng=rng)) for _ in range(2000)])
    assert abs(counts.mean() - 6) < 4 * math.sqrt(6 / 2000)
    assert counts.var() == pytest.approx(6, rel=0.15)


def test_share_of_ruined_paths_is_the_ruin_probability():
    model, rng = (
        rl.CramerLundberg(rate=2, claims=rl.Exponential(rate=1), premium=2.5),
        np.random.default_rng(0),
    )
    ruined = np.mean([model.sample_path(2, 5, rng=rng).ruin_time < 5 for _ in range(2000)])
    assert abs(ruined - model.solve(2, 5).value) < 4 * 0.5 / math.sqrt(2000)
