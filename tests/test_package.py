"""The package as a whole: its layers, its documentation, its installation, and a cluster."""

import ast
import functools
import inspect
import os
import re
import shutil
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import ruinlib as rl

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"errors", "estimate", "immutable"},
    {"numerics"},
    {"distributions"},
    {"processes"},
    {"simulation"},
    {"models"},
    {"plots", "diagnostics", "data"},
    {"__init__"},
]


def test_imports_run_one_way():
    height = {name: k for k, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "ruinlib").rglob("*.py"):
        own = height[path.relative_to(ROOT / "ruinlib").parts[0].removesuffix(".py")]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ruinlib."):
                assert height[node.module.split(".")[1]] <= own, f"{path.name} imports {node.module}"


def test_every_public_name_has_an_example():
    assert [name for name in rl.__all__ if ">>>" not in (getattr(rl, name).__doc__ or "")] == []


def test_every_public_method_has_an_example():
    """An override may rely on the example of the method that it overrides."""
    kinds = [kind for name in rl.__all__ if inspect.isclass(kind := getattr(rl, name))]
    callables = types.FunctionType, classmethod, property, functools.cached_property
    for kind in kinds:
        ours = [base for base in kind.__mro__ if base.__module__.startswith("ruinlib")]
        for name in {
            name for base in ours for name, member in vars(base).items() if isinstance(member, callables)
        }:
            texts = [vars(base)[name].__doc__ or "" for base in ours if name in vars(base)]
            assert name.startswith("_") or ">>>" in "".join(texts), f"{kind.__name__}.{name}"


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_it_installs_and_runs_outside_the_checkout(route, tmp_path):
    source, site, pip = tmp_path / "source", tmp_path / "site", (sys.executable, "-m", "pip")
    shutil.copytree(ROOT / "ruinlib", source / "ruinlib", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, source)
    offline = "--no-deps", "--no-build-isolation", "--no-index"
    if route == "wheel":
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source)
        origin = next(tmp_path.glob("*.whl"))
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "all"],
        ):
            run("git", *step, cwd=source)
        origin = f"git+{source.as_uri()}"
    run(*pip, "install", *offline, "--target", site, origin)
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[
        1
    ]
    script = example + "print(len(rl.danish_fire()), rl.__file__)"
    printed = run(sys.executable, "-c", script, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(site)})
    assert f"2167 {site}" in printed and (site / "ruinlib" / "py.typed").exists()


def test_a_dask_cluster_gives_the_serial_result():
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    claims = rl.Pareto(shape=2, scale=1)
    models = [
        rl.CramerLundberg(rate=1, claims=claims, premium=1.25),
        rl.DiscreteTime(loss=claims, discount=rl.Uniform(low=0, high=1.2), dependence=rl.FGM(theta=0.5)),
    ]
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        for model in models:
            serial, spread = (
                model.simulate([5, 1e4], 3, n=50_000, rng=7, executor=e)
                for e in (None, client.get_executor())
            )
            np.testing.assert_array_equal(
                [spread.value, spread.lower, spread.upper], [serial.value, serial.lower, serial.upper]
            )
