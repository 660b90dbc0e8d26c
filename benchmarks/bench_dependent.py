"""The inverse Gaussian experiment of Chapter 13: the whole ratio curve, beside one crude run of 1e7 paths."""

import numpy as np
from timing import timed

import ruinlib as rl

TOP, THETA, YEARS = 1 / 0.2025, 0.8, 4
LOSS = rl.InverseGaussian(mean=1, shape=1)


def curve() -> np.ndarray:
    discount = rl.Mixture([rl.Uniform(low=0, high=TOP), rl.Constant(TOP)], weights=[0.95, 0.05])
    model, x = (
        rl.DiscreteTime(loss=LOSS, discount=discount, dependence=rl.FGM(theta=THETA)),
        np.geomspace(1, 2e5, 100),
    )
    return model.solve(x, YEARS).value / model.asymptotic(x, YEARS).value


def crude_hits(level: float = 3600, blocks: int = 100, size: int = 100_000) -> int:
    rng, hits = np.random.default_rng(0), 0
    for _ in range(blocks):
        total = np.zeros(size)
        for _ in range(YEARS):
            loss, chance = rng.wald(1, 1, size), rng.random(size)
            a = THETA * (1 - 2 * LOSS.cdf(loss))
            rank = 2 * chance / (1 + a + np.sqrt((1 + a) ** 2 - 4 * a * chance))
            total = (total + loss) * TOP * np.minimum(rank / 0.95, 1)
        hits += int((total > level).sum())
    return hits


if __name__ == "__main__":
    print(f"the ratio at 100 capitals: {timed(curve, 2)[0]:.2f} s")
    seconds, hits = timed(crude_hits, 1)
    print(f"1e7 crude paths: {seconds:.1f} s, for {1.96 / hits**0.5:.0%} at the capital 3,600")
