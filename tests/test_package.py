"""The package as a whole: its layers, its documentation, its installation, and a cluster."""

import ast
import functools
import graphlib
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
    {"errors", "estimate", "immutable", "moved"},
    {"numerics"},
    {"distributions"},
    {"processes"},
    {"simulation", "solvers"},
    {"theorems"},
    {"models"},
    {"plots", "explorer", "diagnostics", "data"},
    {"worksheet", "handout"},
    {"__init__"},
]


SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for path in (ROOT / "ruinlib").rglob("*.py")
}


def imports(tree):
    """The package's modules that a file imports, wherever in it."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from {node.module, *(f"{node.module}.{name.name}" for name in node.names)} & set(SOURCES)
        elif isinstance(node, ast.Import):
            yield from {name.name for name in node.names} & set(SOURCES)


def test_imports_run_one_way():
    height = {name: k for k, names in enumerate(LAYERS) for name in names}
    for module, tree in SOURCES.items():
        for other in imports(tree):
            own, theirs = module.split(".")[1], other.split(".")[1]
            assert height[theirs] <= height[own], f"{module} imports {other}"
            assert {own, theirs} != {"simulation", "solvers"}, f"{module} imports {other}"


def test_no_files_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter({module: set(imports(tree)) for module, tree in SOURCES.items()})
    assert set(order.static_order()) == set(SOURCES)


def test_an_underscore_name_of_another_object_is_read_only_in_the_file_that_defines_it():
    of_other_packages = {"_getframe", "_parse_args"}
    for module, tree in SOURCES.items():
        own = {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)} | of_other_packages
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr) and node.attr not in own:
                assert ast.unparse(node.value) in ("self", "super()"), f"{module}: {ast.unparse(node)}"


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
