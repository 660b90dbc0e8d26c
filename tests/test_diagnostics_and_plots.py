import math

import numpy as np
import pytest
from helpers import assert_close

import ruinlib as rl

PARETO = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=1.25)


def test_onset_against_a_closed_form():
    claims = rl.Mixture([rl.Exponential(rate=3), rl.Exponential(rate=7)], weights=[0.5, 0.5])
    # Here psi(u) = (24 exp(-u) + exp(-6u)) / 35.
    found = rl.onset(rl.CramerLundberg(rate=3, claims=claims, premium=1), tolerance=0.01)
    assert found == pytest.approx(math.log(100 / 24) / 5, rel=1e-4)


def test_onset_is_not_fooled_by_an_early_crossing():
    x = np.geomspace(1, 1e4, 200)
    inside = abs(PARETO.solve(x).value / PARETO.asymptotic(x).value - 1) < 0.05
    assert x[inside][0] < 50 < x[~inside][-1] < rl.onset(PARETO) < x[~inside][-1] * 1.05
    assert rl.onset(PARETO, up_to=100) == math.inf
    assert rl.onset(rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=2)) == 0


def test_ratio_plot_draws_the_ratio():
    x = np.geomspace(1, 1e4, 9)
    ax = rl.ratio_plot(PARETO, x, simulate=[100], n=5000)
    assert_close(ax.lines[1].get_ydata(), PARETO.solve(x).value * (1 + x) / 4, 1e-12)
    assert ax.containers[0].lines[0].get_ydata()[0] == pytest.approx(0.0522265546529 * 101 / 4, rel=0.06)
    assert ax.get_xscale() == "log"


def test_estimate_converts_and_shows():
    many = PARETO.solve(np.arange(100))
    assert np.asarray(many).shape == (100,)
    assert len(repr(many).splitlines()) == 13
    assert "<th>upper</th>" in many._repr_html_()
    assert float(PARETO.solve([0])) == pytest.approx(0.8)
    assert PARETO.asymptotic(0).value == pytest.approx(4, rel=1e-14)
    with pytest.raises(TypeError, match="100 values"):
        float(many)


def test_danish_fire_losses():
    losses = rl.danish_fire()
    assert list(losses.columns) == ["date", "amount"]
    assert losses["amount"].mean() == pytest.approx(3.385088, rel=1e-6)
    assert (losses["date"].min().year, losses["date"].max().year) == (1980, 1990)
