"""SciPy's newer random variables, such as ``stats.Normal()``, taken apart or dressed as frozen distributions."""

from typing import Any

import numpy as np

from ruinlib.errors import Array

Variable = Any


def is_variable(law: object) -> bool:
    return not isinstance(law, type) and all(
        hasattr(law, name) for name in ("ccdf", "iccdf", "logpdf", "sample")
    )


def frozen_twin(variable: Variable) -> Any | None:
    """The frozen distribution with the same law, for SciPy's own classes and those made from its families."""
    from scipy import stats

    kind = type(variable)
    if not kind.__module__.startswith("scipy."):
        return None
    match kind.__name__:
        case "Normal" | "StandardNormal":
            return stats.norm(variable.mu, variable.sigma)
        case "Uniform":
            return stats.uniform(variable.a, variable.b - variable.a)
        case "Logistic":
            return stats.logistic()
        case "Binomial":
            return stats.binom(variable.n, variable.p)
    for formula in vars(kind).values():
        if isinstance(family := getattr(formula, "__self__", None), stats.rv_continuous | stats.rv_discrete):
            return family(
                *(getattr(variable, name) for name in (family.shapes or "").replace(",", " ").split())
            )
    return None


def recipe(variable: Variable) -> tuple[str, Variable, tuple[Any, ...]] | None:
    """For a variable made from another: the operation, that other, and the operation's arguments."""
    inner = getattr(variable, "_dist", None)
    match type(variable).__name__ if inner is not None else "":
        case "ShiftedScaledDistribution":
            return "affine", inner, (float(variable.scale), float(variable.loc))
        case "TruncatedDistribution":
            return "between", inner, (float(variable.lb), float(variable.ub))
        case "MonotonicTransformedDistribution" if getattr(variable, "_g", None) is np.exp:
            return "exp", inner, ()
    return None


class Frozen:
    """Any other continuous variable, under the older names."""

    def __init__(self, variable: Variable) -> None:
        self.variable = variable
        self.support, self.logpdf, self.cdf, self.sf = (
            variable.support,
            variable.logpdf,
            variable.cdf,
            variable.ccdf,
        )
        self.ppf, self.isf = variable.icdf, variable.iccdf

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (self.variable,)

    def __repr__(self) -> str:
        return " ".join(repr(self.variable).split())

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return np.asarray(self.variable.sample(size, rng=random_state))
