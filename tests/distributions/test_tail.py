import math

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl

PARETO, EXP, IG = rl.Pareto(shape=3, scale=1), rl.Exponential(rate=2), rl.InverseGaussian(mean=1, shape=1)
WEIBULL = rl.Weibull(shape=0.5, scale=1)
REGULAR, RAPID = "K L S S* A D C ERV R OS", "K L S S* A rapid OS"


@pytest.mark.parametrize(
    ("law", "classes"),
    [
        (PARETO, REGULAR),
        (rl.Pareto(shape=0.5, scale=1), "K L S A D C ERV R OS"),
        (rl.LogGamma(shape=2, rate=3), REGULAR),
        (rl.BenktanderI(alpha=2, beta=1), RAPID),
        (rl.BenktanderII(alpha=2, beta=0.5), RAPID),
        (rl.BenktanderII(alpha=2, beta=1), "rapid L(γ)"),
        (WEIBULL * 3 - 1, RAPID),
        (rl.Weibull(shape=2, scale=1), "rapid"),
        (IG.equilibrium(), "rapid L(γ) S(γ) OS"),
        (rl.Mixture([IG, rl.Exponential(rate=0.5)], weights=[0.5, 0.5]), "rapid L(γ)"),
        (rl.Mixture([IG, EXP], weights=[0.5, 0.5]), "rapid L(γ) S(γ) OS"),
        (rl.Mixture([PARETO, EXP], weights=[0, 1]), "rapid L(γ)"),
        (PARETO.capped(5), ""),
        (-PARETO, ""),
        (-(-PARETO).capped(-1), REGULAR),
        (WEIBULL + PARETO, REGULAR),
        (IG - PARETO, "rapid L(γ) S(γ) OS"),
        (rl.CompoundPoisson(rate=2, jumps=EXP).at(1), "rapid L(γ)"),
        (rl.CompoundPoisson(rate=2, jumps=IG).at(1), "rapid L(γ) S(γ) OS"),
        (rl.from_scipy(stats.t(3)) * -2, REGULAR),
        (rl.from_scipy(stats.gumbel_r()), ""),
    ],
)
def test_classes(law, classes):
    assert law.tail.classes == tuple(classes.split())


@pytest.mark.parametrize(
    "law",
    [
        PARETO * 5 + 2,
        PARETO.equilibrium(),
        rl.Burr(shape=2, power=1.5, scale=1).equilibrium(),
        WEIBULL + PARETO,
    ],
)
def test_the_index_is_the_slope_of_the_tail(law):
    assert law.tail.index == pytest.approx(-np.diff(law.logsf([1e12, 1e13]))[0] / math.log(10), rel=1e-6)


@pytest.mark.parametrize(
    "law", [IG * 4, EXP + 3, rl.PhaseType(initial=[1, 0, 0], generator=[[-2, 2, 0], [0, -2, 0], [0, 1, -1]])]
)
def test_the_abscissa_is_the_rate_of_decay(law):
    assert law.tail.abscissa == pytest.approx(-np.diff(law.logsf([1e6, 1e6 + 1]))[0], rel=1e-4)


def test_an_unknown_tail_refuses_to_guess_and_can_be_declared():
    with pytest.raises(rl.AssumptionError, match="from_scipy"):
        _ = rl.from_scipy(stats.mielke(2, 3)).tail.heavy
    declared = rl.from_scipy(stats.mielke(2, 3), tail=rl.Tail.regular(index=3))
    assert declared.equilibrium().tail.index == 2
    with pytest.raises(ValueError, match="tail class"):
        _ = "subexp" in declared.tail


def test_extended_variation_is_carried_through_the_transforms():
    law = rl.from_scipy(stats.lomax(3), tail=rl.Tail.extended(index=3, swing=0.5))
    assert " ".join(law.tail.classes) == REGULAR.replace(" R ", " ")
    assert (2 * law + EXP).tail == law.tail and eval(repr(law.tail), vars(rl)) == law.tail
    assert law.equilibrium().tail.matuszewska == (1.5, 2.5)
    # A power inside the swing may take over at times. One beyond it never does.
    assert (law + rl.Pareto(shape=2.75, scale=1)).tail.matuszewska == (2, 3.5)
    assert (law + rl.Pareto(shape=2, scale=1)).tail == rl.Tail.regular(index=2)
