"""Set-up shared by the unit tests, the doctests and the notebooks."""

import os

# Before anything imports them: kernels inherit these too.
os.environ["TQDM_DISABLE"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ruinlib

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def _isolated(doctest_namespace):
    doctest_namespace.update(np=np, rl=ruinlib)
    with warnings.catch_warnings(), plt.rc_context():
        warnings.simplefilter("error", ruinlib.AccuracyWarning)
        yield
    plt.close("all")
