"""A year's total of many claims, sums of many copies, and the one-year capital, at any size."""

from functools import partial

import numpy as np
from scipy import stats
from timing import timed

import ruinlib as rl

LOGNORMAL, PARETO = rl.Lognormal(mu=7, sigma=1.5), rl.Pareto(shape=2.5, scale=1)
OBSERVED = rl.Empirical(rl.danish_fire()["amount"])
SPLICED = rl.Spliced(below=OBSERVED, above=rl.Pareto(shape=2, scale=14) + 10, threshold=10)
SIZES = 100, 5000, 500_000


def total(rate: int) -> rl.Distribution:
    return rl.CompoundPoisson(rate=rate, jumps=LOGNORMAL).at(1)


def peer_quantile(rate: int) -> float:
    from aggregate import build

    return build(f"agg Year {rate} claims sev {np.exp(7)} * lognorm 1.5 poisson").q(0.995)


def quantiles() -> None:
    for rate in SIZES:
        seconds, ours = timed(lambda rate=rate: total(rate).isf(0.005))
        excess = ours - rate * LOGNORMAL.mean()
        line = f"99.5% quantile of {rate:7,} claims {seconds:6.2f} s"
        try:
            seconds, theirs = timed(lambda rate=rate: peer_quantile(rate))
            line += f"; aggregate {seconds:5.2f} s, off by {abs(theirs - ours) / excess:.2%} of the excess"
        except ImportError:
            line += "; aggregate is not installed"
        print(
            f"{line}; stop loss {timed(lambda rate=rate, ours=ours: total(rate).stop_loss(ours), 1)[0]:.2f} s"
        )


def capital(claims: rl.Distribution, rate: int, net: bool) -> float:
    model = rl.CramerLundberg(rate=rate, claims=claims, premium=1.1 * rate * claims.mean())
    if net:
        model = rl.excess_of_loss(model, retention=claims.isf(0.01), loading=0.2)
    return model.capital(0.005, 1)


def capitals() -> None:
    for name, claims in ("lognormal", LOGNORMAL), ("observed", OBSERVED), ("spliced", SPLICED):
        for net in False, True:
            times = [timed(lambda case=(claims, rate, net): capital(*case), 1)[0] for rate in SIZES]
            print(
                f"one-year capital, {name:9} {'net' if net else 'gross':5}", *(f"{t:5.2f} s" for t in times)
            )


def other_counts() -> None:
    for rate in SIZES:
        total = rl.Compound(count=stats.nbinom(400, 400 / (400 + rate)), claims=LOGNORMAL)
        model = rl.MixedPoisson(rate=rl.Gamma(shape=400, rate=400 / rate), claims=LOGNORMAL, loading=0.1)
        quantile, needed = (
            timed(partial(total.isf, 0.005), 1)[0],
            timed(partial(model.capital, 0.005, 1), 1)[0],
        )
        print(
            f"rate of {rate:7,}, uncertain by 5%: quantile {quantile:5.2f} s, one-year capital {needed:5.1f} s"
        )


if __name__ == "__main__":
    quantiles()
    print(f"convolved(1000).sf {timed(lambda: PARETO.convolved(1000).sf([700, 1e4]))[0]:6.2f} s")
    print(f"P + P + P + P      {timed(lambda: (PARETO + PARETO + PARETO + PARETO).sf([1, 1e4]))[0]:6.2f} s")
    capitals()
    other_counts()
