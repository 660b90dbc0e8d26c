"""Time and peak memory for many paths, and for a large claims file. Each task has a process of its own."""

import resource
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from timing import timed

import ruinlib as rl

CLAIMS = rl.Pareto(shape=2, scale=1)


def simulate(paths: int) -> None:
    rl.CramerLundberg(rate=1, claims=CLAIMS, premium=1.25).simulate(1e4, 10, n=paths, rng=0, progress=False)


def write(path: Path) -> None:
    days = [day.strftime("%d.%m.%Y") for day in np.arange("2010", "2020", dtype="datetime64[D]").tolist()]
    with path.open("w", encoding="cp1252") as file:
        file.write("Nr;Datum;Betrag\n")
        for k, amount in enumerate(1000 * CLAIMS.sample(1_000_000, rng=0)):
            file.write(
                f"{k};{days[k % len(days)]};{amount:_.2f} €\n".replace(".", "/", 2)
                .replace(".", ",")
                .replace("_", ".")
            )


def read_and_solve(path: Path) -> None:
    claims = rl.Empirical(rl.read_claims(path)["amount"])
    rl.CramerLundberg(rate=1, claims=claims, premium=1.25 * claims.mean()).solve([1e4, 1e5])


def measure(task: Callable[[], object]) -> str:
    seconds, unit = timed(task, 1)[0], 1e6 if sys.platform == "darwin" else 1e3
    return f"{seconds:5.1f} s {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit:5.0f} MB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "claims.csv"))
        tasks = {f"{paths:,} paths": partial(simulate, paths) for paths in (10**6, 10**7)}
        tasks |= {
            "read a million rows": partial(rl.read_claims, path),
            "  and solve": partial(read_and_solve, path),
        }
        for name, task in tasks.items():
            with ProcessPoolExecutor(1) as pool:
                print(f"{name:22} {pool.submit(measure, task).result()}", flush=True)
