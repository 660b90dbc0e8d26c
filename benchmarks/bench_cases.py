"""Each reference case of the later chapters, on a fresh model: one solve, and one default simulation."""

import json
import math
from pathlib import Path

from timing import timed

import ruinlib as rl

CASES = json.loads(
    (Path(__file__).parents[1] / "tests" / "reference_values.json").read_text(encoding="utf-8")
)


def report(case: dict) -> str:
    def fresh() -> rl.Model:
        return eval(case["model"], {"rl": rl, "math": math})

    where = case["x"], case.get("horizon", math.inf)
    solving = timed(lambda: fresh().solve(*where), 1)[0] if case.get("solve", True) else math.nan
    simulating, found = timed(lambda: fresh().simulate(*where, rng=0, progress=False), 1)
    width = ((found.upper - found.lower) / 2 / found.value)[found.value >= 1e-10].max(initial=0)
    return f"{case['id']:40} solve {solving:5.2f} s   simulate {simulating:5.2f} s, to {width:.1%}"


if __name__ == "__main__":
    for case in CASES:
        if case["chapter"] >= 8 and "model" in case:
            print(report(case), flush=True)
