"""An explorer as a piece of a web page, and as a still picture for print."""

import base64
import io
import json
import math
import numbers
import sys
from collections.abc import Sequence
from html import escape
from importlib import resources
from typing import Any

import numpy as np

from ruinlib.errors import Array
from ruinlib.plots import suits_log_axis

LEAST = 1e-270  # the solvers stop just below
DEEPEST = 12  # decades shown below the greatest probability
RATIO_TICKS = [0.8, 0.9, 1, 1.1, 1.25], [0.3, 0.5, 1, 2, 3], [0.1, 0.3, 1, 3, 10], [0.01, 0.1, 1, 10, 100]


def text(value: Any) -> str:
    return f"{float(value):,.9g}".replace("-", "−") if isinstance(value, numbers.Real) else str(value)


def _asset(name: str) -> str:
    return resources.files("ruinlib.explorer").joinpath(name).read_text(encoding="utf-8")


def script() -> str:
    """What every explorer needs. The book serves it once, and a notebook's output carries it along."""
    return _asset("uPlot.iife.min.js") + _asset("explorer.js")


def _logs(values: Array) -> Array:
    return np.log10(np.where(np.isfinite(values) & (values > LEAST), values, math.nan))


def _decades(solved: Array) -> list[int]:
    """One range for all settings, so that a curve is seen to move."""
    logs = np.log10(np.maximum(solved, LEAST))
    top = math.ceil(min(0, logs.max()))
    return [min(top - 1, max(math.floor(logs.min()), top - DEEPEST)), top]


def _ratio_ticks(explorer: Any) -> Sequence[float]:
    """The narrowest scale that holds nearly all ratios."""
    gaps = np.abs(_logs(explorer.solved) - _logs(explorer.formula))
    most = 10 ** np.quantile(np.r_[0, gaps[np.isfinite(gaps)]], 0.97)
    return next((ticks for ticks in RATIO_TICKS if most <= ticks[-1]), RATIO_TICKS[-1])


def html(explorer: Any) -> str:
    def rows(values: Array) -> list[list[float | None]]:
        logs = _logs(values).reshape(-1, len(explorer.x)).round(6).tolist()
        return [[None if math.isnan(log) else log for log in row] for row in logs]

    notes, note_of = np.unique(explorer.notes.ravel(), return_inverse=True)
    data = {
        "sliders": [
            {"label": label, "stops": [text(stop) for stop in stops], "start": start}
            for (label, stops), start in zip(explorer.sliders.items(), explorer.start, strict=True)
        ],
        "x": explorer.x.tolist(),
        "geometric": suits_log_axis(explorer.x),
        "decades": _decades(explorer.solved),
        "ratios": _ratio_ticks(explorer),
        "solved": rows(explorer.solved),
        "formula": rows(explorer.formula),
        "notes": notes.tolist(),
        "noteOf": note_of.tolist(),
    }
    curves = escape(json.dumps(data, separators=(",", ":")))
    return (
        f"<style>{_asset('uPlot.min.css')}{_asset('explorer.css')}</style>"
        f'<ruin-explorer data-curves="{curves}">'
        "These sliders need JavaScript. In a notebook, run the cell again.</ruin-explorer>"
        f"<script>{script()}</script>"
    )


def _for_print() -> bool:
    """Drawing a PDF is slow, so a notebook gets one only if its other figures do."""
    from matplotlib.figure import Figure

    if not ((ipython := sys.modules.get("IPython")) and (shell := ipython.get_ipython())):
        return True
    return Figure in shell.display_formatter.formatters["application/pdf"]


def pictures(explorer: Any) -> dict[str, str]:
    """Up to five settings of the first slider, with the others where they start."""
    from matplotlib.figure import Figure

    (label, stops), *others = explorer.sliders.items()
    figure = Figure(figsize=(6.6, 3.3), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    for k in np.unique(np.linspace(0, len(stops) - 1, 5).round().astype(int)):
        at = (k, *explorer.start[1:])
        solved, formula = _logs(explorer.solved[at]), _logs(explorer.formula[at])
        left.semilogy(explorer.x, 10**solved, label=text(stops[k]).replace("$", r"\$"))
        right.semilogy(explorer.x, 10 ** np.clip(solved - formula, -9, 9))
    left.axhline(1 / 200, color="0.3", linewidth=0.8, linestyle=":")
    right.axhspan(0.95, 1.05, color="0.88", zorder=0.4)
    ticks, scale = _ratio_ticks(explorer), "log" if suits_log_axis(explorer.x) else "linear"
    left.set(xscale=scale, xlabel="capital $u$", ylabel="probability")
    left.set_ylim(10.0 ** np.array(_decades(explorer.solved)))
    right.set(xlabel="capital $u$", ylabel="probability / formula", ylim=(ticks[0], ticks[-1]))
    right.set_yticks(ticks, map(text, ticks))
    right.minorticks_off()
    figure.legend(title=label.replace("$", r"\$"), loc="outside right upper")
    held = (
        f"{name}: {text(values[k])}" for (name, values), k in zip(others, explorer.start[1:], strict=True)
    )
    left.set_title("; ".join(held), loc="left", fontsize="medium", parse_math=False)
    found = {}
    for kind, mime in [("png", "image/png")] + [("pdf", "application/pdf")] * _for_print():
        figure.savefig(buffer := io.BytesIO(), format=kind)
        found[mime] = base64.b64encode(buffer.getvalue()).decode()
    return found
