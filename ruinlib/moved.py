"""The old paths of what has moved, so that released imports and stored pickles still find it."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

# For each old module: where its names are now. A name that changed is written "old:new".
MOVED = {
    "data.cells": {"data.workbooks": "Number SIZE_LIMIT"},
    "distributions.compound": {"distributions.compound": "Compound:PoissonTotal"},
    "models.base": {"errors": "NoSolverError check_accuracy"},
    "models.cramer_lundberg": {"solvers.levy": "brownian_ruin"},
    "models.discounted": {"models.interest": "InterestModel", "models.constant_interest": "ConstantInterest"},
    "models.exceedance": {"solvers.period": "PeakPeriod"},
    "models.growth": {
        "processes.earnings": "Interest Discounting",
        "solvers.growth": "claim_operator",
    },
    "models.ladder_laws": {"solvers.ladder_laws": "Ascending Descending"},
    "models.lundberg": {
        "solvers.exponents": "cramer_root discount_root",
        "theorems.lundberg": "THEOREMS require_light required choose_form one_big_claim mgf_slope bounds",
    },
    "models.one_sided": {"solvers.one_sided": "CreptHeight OneSided"},
    "models.periods": {"solvers.period": "Period"},
    "models.product_tails": {"solvers.product_tails": "ProductTails"},
    "models.random_walk": {"models.walk": "Walk"},
    "models.risky_investment": {"processes.earnings": "Returns"},
    "models.seal": {"solvers.seal": "ruin_within"},
    "models.tax": {"models.loss_carry_forward": "LossCarryForward"},
    "numerics.fixed_point": {"numerics.collocation": "Mesh ORDER FLOOR"},
    "models.tax_period": {"solvers.tax_period": "TaxPeriod"},
}


def _find(old: str, name: str) -> Any:
    for new, names in MOVED[old].items():
        for spellings in (entry.split(":") for entry in names.split()):
            if name == spellings[0]:
                return getattr(importlib.import_module(f"ruinlib.{new}"), spellings[-1])
    raise AttributeError(f"module 'ruinlib.{old}' has no attribute {name!r}")


def install() -> None:
    """Call it once every module that still exists has been imported."""
    for old in MOVED:
        module = sys.modules.setdefault(f"ruinlib.{old}", ModuleType(f"ruinlib.{old}"))
        vars(module)["__getattr__"] = partial(_find, old)
        package, name = module.__name__.rsplit(".", 1)
        setattr(sys.modules[package], name, module)
