"""A random claim rate: simulate at one rate drawn from each of a few strata, and weigh the results."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ruinlib.distributions.base import Distribution
from ruinlib.errors import Array
from ruinlib.estimate import Bounded

_FEWEST, _MOST = 16, 200  # strata
_UNGUIDED = 0.1


def over_rates(
    rate: Distribution,
    below: float,
    guess: Callable[[Array], Array],
    simulate: Callable[[float, int], Bounded],
    paths: int,
    rng: np.random.Generator,
) -> Bounded:
    """The part of the mean that comes from the rates up to `below`, with its 95% interval.

    ``simulate(rate, paths)`` gives the probabilities at one rate. A `guess` of them, a row for each rate, only steers.
    """
    count = int(np.clip(math.sqrt(paths) / 4, _FEWEST, _MOST))
    rates, weights = (column[(rate.atoms[0] <= below) & (rate.atoms[0] > 0)] for column in rate.atoms)
    if stratified := bool(rate.measure.pieces) or len(rates) > count:
        rates, weights = _stratified(rate, below, guess, count, rng)
    each = max(paths // len(rates), 2)
    runs = [simulate(at, each) for at in rates]
    values, lower, upper = (weights[:, None] * np.array([run[k] for run in runs]) for k in range(3))
    # Neighbouring strata are nearly alike, so their differences show the noise of both the rates and the paths.
    bends = np.diff(values, 2, axis=0) if stratified else np.zeros_like(values)
    noise = (
        special.stdtrit(count / 3, 0.975)
        * np.hypot.reduce(bends, axis=0)
        * math.sqrt(count / (count - 2) / 6)
    )
    down, up = (np.maximum(np.hypot.reduce(gaps, axis=0), noise) for gaps in (values - lower, upper - values))
    value = values.sum(axis=0)
    return value, value - down, value + up, f"{runs[0][3]} at each of {len(rates)} rates"


def _stratified(
    rate: Distribution, below: float, guess: Callable[[Array], Array], count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Rates, and weights that make their sum unbiased. Each level gets the same share of them."""
    least, most = max(float(rate.sf(below)), 1e-290), float(rate.sf(0))
    shares = np.r_[np.linspace(0, 1, 2000), np.geomspace(1e-290, 1, 6000)]
    chances = np.unique(least + (most - least) * shares)
    masses = np.diff(chances)
    wanted = masses[:, None] * guess(rate.quick_isf(chances[:-1] + masses / 2)) + 1e-310
    density = _UNGUIDED * masses / masses.sum() + (1 - _UNGUIDED) * (wanted / wanted.sum(axis=0)).mean(axis=1)
    spots, edges = (np.arange(count) + rng.random(count)) / count, np.r_[0, np.cumsum(density)]
    cell = np.searchsorted(edges[1:-1], spots, side="right")
    drawn = chances[cell] + masses[cell] * ((spots - edges[cell]) / density[cell]).clip(0, 1)
    return np.clip(rate.isf(drawn), 1e-9 * rate.typical_size, below), masses[cell] / density[cell] / count
