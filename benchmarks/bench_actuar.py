"""Ultimate ruin for Pareto claims, beside Panjer's recursion in R's actuar (Debian: r-cran-actuar)."""

import shutil
import subprocess

import numpy as np
from timing import timed

import ruinlib as rl

CAPITALS = [10, 100, 1000]
RUNS = 300
# The ladder heights of Pareto(2, 1) claims are Pareto(1, 1), and their number is geometric.
ACTUAR = """
suppressMessages(library(actuar))
step <- 0.02
seconds <- system.time({
  heights <- discretize(ppareto(x, 1, 1), from = 0, to = 1000 + 2 * step, step = step, method = "rounding")
  cdf <- suppressWarnings(aggregateDist("recursive", model.freq = "geometric", model.sev = heights,
                                        prob = 1 - 1 / 1.1, x.scale = step, maxit = 1000 / step + 1))
})[["elapsed"]]
cat(format(c(seconds, 1 - cdf(c(10, 100, 1000) + step / 2)), digits = 15))
"""


def actuar() -> list[float] | None:
    if not shutil.which("Rscript"):
        return None
    if subprocess.run(["Rscript", "-e", "library(actuar)"], capture_output=True).returncode:
        return None
    done = subprocess.run(["Rscript", "-e", ACTUAR], capture_output=True, text=True, check=True)
    return [float(word) for word in done.stdout.split()]


def solved() -> rl.Estimate:
    return rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=1.1).solve(CAPITALS)


def mean_seconds() -> float:
    return timed(lambda: [solved() for _ in range(RUNS)], 1)[0] / RUNS


def main() -> None:
    # The machine's speed drifts, so ours is the mean of many runs before and after actuar's one long run.
    before, peer, after = mean_seconds(), actuar(), mean_seconds()
    seconds, ours = (before + after) / 2, solved()
    print(f"ruinlib  {seconds:8.4f} s  {ours.value}  estimated error {max(ours.upper / ours.value - 1):.0e}")
    if peer is None:
        print("actuar   skipped: R with the actuar package is not installed")
        return
    values = np.array(peer[1:])
    print(f"actuar   {peer[0]:8.4f} s  {values}  differs by {max(abs(values / ours.value - 1)):.0e}")
    print(f"ruinlib is {peer[0] / seconds:.0f} times as fast")


if __name__ == "__main__":
    main()
