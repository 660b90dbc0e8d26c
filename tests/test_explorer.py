"""Figures with sliders, apart from the browser."""

import base64
import math

import numpy as np
import pytest

import ruinlib as rl


def insurer(mean, loading):
    return rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1 / mean), loading=loading)


SLIDERS = {"mean": [1, 2, 5], "loading": np.linspace(0.1, 0.4, 4)}


def test_each_setting_has_its_own_curve():
    figure = rl.explore(insurer, [10, 0, 30], sliders=SLIDERS, start=[2, 0.3])
    mean, loading, u = np.meshgrid(*SLIDERS.values(), [0, 10, 30], indexing="ij")
    exact = np.exp(-loading * u / ((1 + loading) * mean)) / (1 + loading)
    np.testing.assert_allclose([figure.solved, figure.formula], [exact, exact], rtol=1e-7)
    assert figure.start == (1, 2)


def test_where_no_theorem_applies_the_figure_says_why():
    def steady(premium):
        return rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=premium)

    figure = rl.explore(steady, [1, 10], sliders={"premium": [2]}, form="cramer")
    shown = figure._repr_mimebundle_()
    assert np.isnan(figure.formula).all() and "No formula applies" in shown["text/html"]
    assert base64.b64decode(shown["application/pdf"]).startswith(b"%PDF")


def test_a_label_stays_text_and_an_underflow_is_left_out():
    figure = rl.explore(insurer, [0, 1e6], sliders={'"><b>$^$': [1], "$ a year": [0.5]})
    html = figure._repr_mimebundle_()["text/html"]
    assert '"><b>' not in html and f"[[{math.log10(2 / 3):.6f},null]]" in html


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": [1, 1]}, "two different capitals"),
        ({"sliders": {}}, "at least one slider"),
        ({"sliders": {"mean": 1, "loading": [1]}}, "'mean' needs a list"),
        ({"sliders": {"mean": range(100), "loading": range(100)}}, "at most 2000"),
        ({"start": [1]}, "each of the 2 sliders"),
        ({"start": [3, 0.1]}, "cannot start at 3: it has 1, 2, 5"),
        ({"build": lambda *_: None}, "must return a model"),
        ({"form": "best"}, "form"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rl.explore(**{"build": insurer, "x": [0, 1], "sliders": SLIDERS} | changes)
