"""`solve` on the tests' random models: all 13 kinds, 1 to 5,000 claims a year, atoms, and both kinds of horizon."""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
from timing import timed

sys.path += [str(Path(__file__).parents[1] / "tests" / folder) for folder in (".", "models")]
from test_random_models import KINDS, RATES, draw_model

if __name__ == "__main__":
    everything = []
    for kind in KINDS:
        times = []
        with warnings.catch_warnings(record=True, action="always") as said:
            for rate, seed in itertools.product(RATES, range(1000, 1004)):
                model, x, horizon = draw_model(kind, rate, seed, 1)
                times.append(timed(lambda model=model, x=x, horizon=horizon: model.solve(x, horizon), 1)[0])
        print(
            f"{kind.__name__:18} median {np.median(times):5.2f} s, most {max(times):5.2f} s, {len(said)} warnings"
        )
        everything += times
    print(f"{len(everything)} models: median {np.median(everything):.2f} s, most {max(everything):.2f} s")
