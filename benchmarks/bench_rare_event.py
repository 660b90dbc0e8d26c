"""Ruin by time 10 from a capital of 1e5, with Pareto claims: conditioning against counting."""

from timing import timed

import ruinlib as rl

PATHS = 10**6

if __name__ == "__main__":
    model = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=1.1)
    truth = float(model.solve(1e5, 10))
    seconds, found = timed(lambda: model.simulate(1e5, 10, n=PATHS, rng=0, progress=False))
    crude_seconds, _ = timed(lambda: model.simulate(1e5, 10, n=PATHS, rng=0, progress=False, method="crude"))
    variance, crude_variance = ((found.value - found.lower) / 1.96) ** 2, truth * (1 - truth) / PATHS
    print(f"solved {truth:.4e}, simulated {found:.4e}")
    print(f"conditioning {seconds:5.2f} s, variance {variance:.2e}")
    print(
        f"crude        {crude_seconds:5.2f} s, variance {crude_variance:.2e} (from the solved value: it sees no ruin)"
    )
    print(
        f"variance times seconds is {crude_variance * crude_seconds / (variance * seconds):.1e} times smaller"
    )
