"""Splitting and roulette: paths are copied or dropped as a guide says they matter, and keep their mean worth."""

import math

import numpy as np

from ruinlib.errors import Array

UNGUIDED = 0.02  # the share of each choice, and of the real paths, that is kept whatever the guide says
_WINDOW = 3.0  # a path is left alone while its importance is within this factor of the mean
_MOST_COPIES = 50


class Population:
    """The descendants of `size` paths, and the `worth` that those of each have found so far."""

    def __init__(self, size: int) -> None:
        self.worth, self.ancestors = np.zeros(size), np.arange(size)
        self._log_ended = -math.inf

    def advance(
        self,
        log_weight: Array,
        log_guide: Array,
        ruined: np.ndarray,
        going: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, Array]:
        """Score the `ruined`. Return which of the `going` go on, some several times, and the logs of their boosts."""
        np.add.at(self.worth, self.ancestors[ruined], np.exp(log_weight[ruined]))
        logs = log_weight + log_guide
        unit = max(float(logs.max()), self._log_ended, -1e300)
        importance, ended = np.exp(logs - unit), math.exp(self._log_ended - unit)
        mean = (ended + importance.sum() + 1e-300) / len(self.worth)
        self._log_ended = unit + math.log(ended + importance[~going].sum() + 1e-300)
        # No roulette raises a weight above 1 / UNGUIDED, so a path that the guide wrongly rates at 0 is still seen.
        importance = np.maximum(importance / mean, UNGUIDED * np.exp(np.minimum(log_weight, 50)))
        strays = (importance < 1 / _WINDOW) | (importance > _WINDOW)
        copies = np.where(strays, np.minimum(importance, _MOST_COPIES), 1) * going
        kept = np.repeat(np.arange(len(copies)), (copies + rng.random(len(copies))).astype(int))
        self.ancestors = self.ancestors[kept]
        return kept, -np.log(copies[kept])
