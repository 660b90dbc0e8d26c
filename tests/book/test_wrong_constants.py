import math
import runpy
from pathlib import Path

try_wrong_constants = runpy.run_path(Path(__file__).parents[2] / "tools" / "wrong_constants.py")[
    "try_wrong_constants"
]


def test_checks_that_cannot_fail_are_found():
    cell = """import numpy as np
assert np.isclose(2.0, 2, 0.03) and np.allclose([1e-12], [3e-12])
for ratio in 1.0, 1.3:
    assert abs(ratio - 1) < 0.4
assert 1 < 1.5 < 2 and 3 > 2
assert 3 > 2"""
    least, one_sided = try_wrong_constants([cell])
    assert list(least.values()) == [1.05, math.inf, 1.5, 2] and one_sided == ["3 > 2"]
