import math
import pickle

import numpy as np
import pytest
from helpers import assert_close
from scipy import stats

import ruinlib as rl

PROCESSES = [
    rl.Brownian(sigma=2, drift=1),
    rl.GammaProcess(shape=0.7, rate=2, drift=-1),
    rl.VarianceGamma(sigma=0.5, theta=-0.2, nu=0.6, drift=0.1),
    rl.Stable(index=1.5, skew=0.3, scale=2, drift=1),
    rl.Stable(index=0.6, skew=1, scale=0.5),
    rl.Stable(index=1, skew=0, scale=2),
    rl.Stable(index=2, skew=0, scale=2),
    rl.CompoundPoisson(rate=2, jumps=rl.Exponential(rate=1), drift=-3) + rl.Brownian(sigma=1),
]
each_process = pytest.mark.parametrize("process", PROCESSES, ids=range(len(PROCESSES)))


@each_process
def test_the_law_the_paths_and_the_jump_measure_agree(process):
    rng, levels = np.random.default_rng(0), np.array([0.1, 0.4, 0.7, 0.95])
    ends = np.array([process.sample_path(1.5, steps=3, rng=rng).values[-1] for _ in range(1500)])
    assert np.all(abs(process.at(1.5).cdf(np.quantile(ends, levels)) - levels) < 4 * 0.5 / math.sqrt(1500))
    from_jumps = process._simplified(0.02).increments(np.full(40_000, 1.5), rng)
    assert np.all(abs(process.at(1.5).cdf(np.quantile(from_jumps, levels)) - levels) < 4 * 0.5 / 200)
    assert eval(repr(process), vars(rl)) == pickle.loads(pickle.dumps(process)) == process


@pytest.mark.parametrize(
    "process", [*PROCESSES[:3], rl.Stable(index=1.3, skew=1, scale=2, drift=1)], ids=range(4)
)
def test_cumulant_is_the_log_of_the_exponential_moment(process):
    assert process.at(2).expect(lambda y: np.exp(-0.3 * y)) == pytest.approx(
        math.exp(2 * process.cumulant(-0.3)), rel=1e-6
    )


@pytest.mark.parametrize(("index", "skew"), [(1.5, 0.3), (0.7, -0.5), (1.9, 1), (1.2, -1)])
def test_stable_law_against_scipy_and_its_power_tail(index, skew):
    process, x = rl.Stable(index=index, skew=skew, scale=1), np.array([-3, -0.4, 0, 1, 4])
    assert_close(process.at(1).cdf(x), stats.levy_stable.cdf(x, index, skew), 1e-6)
    assert_close(process.at(1).pdf(x), stats.levy_stable.pdf(x, index, skew), 1e-5)
    assert_close(process.at(1).sf(1e30), process.levy_tail(1e30), 1e-8)


def test_moments_that_do_not_exist_are_infinite():
    assert rl.GammaProcess(shape=1, rate=2).cumulant([2, 3]).tolist() == [math.inf] * 2
    assert rl.Stable(index=1.5, skew=0.99, scale=1).cumulant([-1e-9, 0, 1e-9]).tolist() == [
        math.inf,
        0,
        math.inf,
    ]
    with pytest.raises(ValueError, match="index"):
        rl.Stable(index=2.5, skew=0, scale=1)


@pytest.mark.parametrize(
    ("waits", "t", "want"),
    [
        (rl.Gamma(shape=2, rate=2), [0.1, 3, 500], lambda t: t - (1 - np.exp(-4 * t)) / 4),
        (rl.Exponential(rate=3), [0, 2], lambda t: 3 * t),
        (rl.Constant(0.1), [0.05, 0.3, 7.77], lambda t: np.floor(t / 0.1 + 1e-9)),
        (rl.Empirical([0, 1]), [0, 2.5], lambda t: 2 * np.floor(t) + 1),
    ],
)
def test_renewal_function(waits, t, want):
    assert_close(rl.renewal_function(waits, t), want(np.array(t)), 1e-6)
