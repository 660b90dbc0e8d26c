"""Put a wrong constant into every `assert` of a notebook, and list those that do not notice.

    python tools/wrong_constants.py chapters/09-exceedance.ipynb

Three kinds of check pin a constant: `isclose` or `allclose`, `abs(value - constant) < tolerance`, and
`low < value < high`. Each is tried with its constant, or its value, too large and too small by a growing factor.
A one-sided inequality checks a bound or a trend, and is only counted.
"""

import argparse
import ast
import contextlib
import io
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import nbformat
import numpy as np

FACTORS = (1.001, 1.01, 1.02, 1.05, 1.1, 1.25, 1.5, 2, 42)
ORDERS = (ast.Lt, ast.LtE)


class Probes:
    """Stands in for the checks, and notes which wrong factors each of them would have caught."""

    def __init__(self) -> None:
        self.texts: list[str] = []
        self.caught: dict[int, set[float]] = {}

    def _try(self, site: int, passes: Callable[[float], Any]) -> Any:
        wrong = (*FACTORS, *(1 / factor for factor in FACTORS))
        self.caught.setdefault(site, set()).update(factor for factor in wrong if not np.all(passes(factor)))
        return passes(1)

    def close(
        self, site: int, compare: Callable[..., Any], value: Any, constant: Any, *rest: Any, **options: Any
    ) -> Any:
        # A difference that is compared with 0 has no constant to scale.
        if not np.any(constant):
            return compare(value, constant, *rest, **options)
        return self._try(site, lambda factor: compare(value, np.asarray(constant) * factor, *rest, **options))

    def near(self, site: int, value: Any, constant: Any, tolerance: Any) -> Any:
        return self._try(site, lambda factor: abs(value - constant * factor) <= tolerance)

    def between(self, site: int, low: Any, value: Any, high: Any) -> Any:
        return self._try(site, lambda factor: low <= value * factor <= high)

    def least_factors(self) -> dict[str, float]:
        """For each check, the least factor that it notices in both directions."""
        return {
            self.texts[site]: min((f for f in FACTORS if {f, 1 / f} <= caught), default=np.inf)
            for site, caught in self.caught.items()
        }


class Instrument(ast.NodeTransformer):
    """Sends the checks inside each `assert` through `Probes`."""

    def __init__(self, probes: Probes) -> None:
        self.probes, self.inside = probes, False
        self.one_sided: list[str] = []

    def visit_Assert(self, node: ast.Assert) -> ast.AST:
        before, text, self.inside = len(self.probes.texts), ast.unparse(node.test), True
        self.generic_visit(node)
        self.inside = False
        if len(self.probes.texts) == before:
            self.one_sided.append(text)
        return node

    def _probe(
        self, node: ast.AST, kind: str, *arguments: ast.expr, keywords: Iterable[ast.keyword] = ()
    ) -> ast.AST:
        self.probes.texts.append(ast.unparse(node))
        method = ast.Attribute(ast.Name("__probes__", ast.Load()), kind, ast.Load())
        return ast.Call(method, [ast.Constant(len(self.probes.texts) - 1), *arguments], list(keywords))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if self.inside and ast.unparse(node.func).endswith(("isclose", "allclose")):
            return self._probe(node, "close", node.func, *node.args, keywords=node.keywords)
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if self.inside and all(isinstance(order, ORDERS) for order in node.ops):
            match node.left, node.comparators:
                case low, [value, high]:
                    return self._probe(node, "between", low, value, high)
                case ast.Call(name, [ast.BinOp(value, ast.Sub() | ast.Add() as sign, constant)]), [tolerance]:
                    if ast.unparse(name) in ("abs", "np.abs"):
                        signed = constant if isinstance(sign, ast.Sub) else ast.UnaryOp(ast.USub(), constant)
                        return self._probe(node, "near", value, signed, tolerance)
        return self.generic_visit(node)


def try_wrong_constants(cells: Iterable[str]) -> tuple[dict[str, float], list[str]]:
    """Run the cells. Return the least factor that each two-sided check notices, and the one-sided checks."""
    probes = Probes()
    instrument, names = Instrument(probes), {"__probes__": probes, "__name__": "__main__", "display": print}
    with contextlib.redirect_stdout(io.StringIO()):
        for cell in cells:
            exec(compile(ast.fix_missing_locations(instrument.visit(ast.parse(cell))), "cell", "exec"), names)
    return probes.least_factors(), instrument.one_sided


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("notebooks", nargs="+", type=Path)
    parser.add_argument("--factor", type=float, default=1.25, help="list the checks that miss this factor")
    parser.add_argument("--all", action="store_true", help="list every check, one-sided ones too")
    options, missed = parser.parse_args(), 0
    for path in options.notebooks:
        cells = nbformat.read(path, as_version=4).cells
        least, one_sided = try_wrong_constants(cell.source for cell in cells if cell.cell_type == "code")
        weak = sum(factor > options.factor for factor in least.values())
        print(f"{path.stem}: {len(least)} two-sided checks, {weak} of them weak; {len(one_sided)} one-sided")
        for text, factor in least.items():
            if options.all or factor > options.factor:
                print(f"  notices a factor of {factor:g}: {text}")
        for text in one_sided if options.all else ():
            print(f"  one-sided: {text}")
        missed += weak
    return int(missed > 0)


if __name__ == "__main__":
    os.environ.update(MPLBACKEND="Agg", TQDM_DISABLE="1")
    sys.exit(main())
