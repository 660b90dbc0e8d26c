"""The plot style of the book, and its signature picture."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Seed
from ruinlib.errors import Array, NoSolverError, finite_floats
from ruinlib.models.base import Model

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def use_style() -> None:
    """Make Matplotlib draw as the book does, in colours that are safe for colour-blind readers.

    Examples
    --------
    >>> import matplotlib
    >>> rl.use_style()
    >>> matplotlib.rcParams["axes.prop_cycle"].by_key()["color"][0]
    '#0072B2'
    """
    import matplotlib.pyplot as plt

    plt.rcParams.update(
        {
            "axes.prop_cycle": plt.cycler(color=COLOURS),
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlesize": 11,
            "figure.constrained_layout.use": True,
            "figure.dpi": 130,
            "figure.facecolor": "white",
            "figure.figsize": (6.6, 3.7),
            "font.size": 10.5,
            "grid.color": "0.9",
            "image.cmap": "cividis",
            "legend.edgecolor": "none",
            "legend.fontsize": 9.5,
            "lines.linewidth": 1.8,
            "lines.markersize": 4.5,
        }
    )


def axes_or_new(ax: Any) -> Any:
    # Imported late, so that computing does not wait for Matplotlib.
    import matplotlib.pyplot as plt

    return ax or plt.subplots()[1]


def suits_log_axis(ascending: Array) -> bool:
    return bool(ascending[0] > 0 and ascending[-1] > 30 * ascending[0])


def ratio_plot(
    model: Model,
    x: ArrayLike,
    horizon: float = math.inf,
    *,
    form: str | None = None,
    simulate: int | ArrayLike = 6,
    n: int = 20_000,
    rng: Seed = 0,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw the probability divided by its asymptotic formula, and return the axes.

    The solution is a line, simulations are points with 95% intervals, and the band marks 5% either side
    of 1. `simulate` says at how many of `x`, or at which levels, to simulate `n` paths. To compare models,
    draw each on the same `ax` with its own `label`.

    Examples
    --------
    >>> model = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=1.25)
    >>> ax = rl.ratio_plot(model, np.geomspace(1, 1e6))
    >>> print(f"{ax.lines[1].get_ydata()[-1]:.4f}")
    1.0001
    """
    levels = np.unique(finite_floats("x", x))
    formula = model.asymptotic(levels, horizon, form).value
    # Where the formula underflows there is no ratio to draw.
    levels, formula = levels[formula > 1e-280], formula[formula > 1e-280]
    if not len(levels):
        raise ValueError("x holds no level at which the asymptotic formula is above 1e-280")
    ax = axes_or_new(ax)
    if not any(line.get_gid() == "limit" for line in ax.lines):
        ax.axhspan(0.95, 1.05, color="0.88", zorder=0.4)
        ax.axhline(1, color="0.3", linewidth=0.8, gid="limit")
    try:
        ratio = model.solve(levels, horizon).value / formula
        colour = ax.plot(levels, ratio, label=label or "solved")[0].get_color()
        unlabelled = None
    except NoSolverError:
        colour, unlabelled = ax.plot([], [])[0].get_color(), label
    if isinstance(simulate, int | np.integer):
        marked = np.unique(levels[np.linspace(0, len(levels) - 1, simulate).round().astype(int)])
    else:
        marked = finite_floats("simulate", simulate)
    if len(marked):
        found = model.simulate(marked, horizon, n=n, rng=rng)
        formula = model.asymptotic(marked, horizon, form).value
        bars = np.array([found.value - found.lower, found.upper - found.value]) / formula
        name = unlabelled if label else "simulated, with 95% interval"
        ax.errorbar(
            marked,
            found.value / formula,
            bars,
            fmt="o",
            color=colour,
            markerfacecolor="white",
            capsize=2,
            label=name,
        )
    if suits_log_axis(levels):
        ax.set_xscale("log")
    ax.set(xlabel="capital $u$", ylabel="probability / formula")
    ax.legend()
    return ax
