"""The mean time of ruin, for the models that have it."""

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.errors import Array, check_accuracy
from ruinlib.estimate import Estimate
from ruinlib.models.base import Model, capitals


class TimedModel(Model):
    """A model whose capital earns no interest and pays no tax."""

    def mean_ruin_time(self, x: ArrayLike) -> Estimate:
        r"""The mean time of ruin, given that it comes: :math:`E[\tau \mid \tau < \infty]`. A walk counts steps.

        It is infinite with a fair premium, and with a net profit if the claims have no finite variance
        (and the waits a finite mean).

        Examples
        --------
        With exponential claims of mean 1 it is (c + λu) / (c (c - λ)).

        >>> model = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=1.25)
        >>> model.mean_ruin_time([0, 10]).value.round(4)
        array([ 4., 36.])
        """
        capital = capitals(x)
        levels, place = np.unique(self._spared(capital.ravel()), return_inverse=True)
        value, error = self._mean_time(levels) if len(levels) else (levels, levels)
        check_accuracy(levels, value, error, 1e-4, 1e-9 * value[np.isfinite(value)].max(initial=0))
        lower, upper = (value - error)[place], (value + error)[place]
        return Estimate(
            x=capital, value=value[place], lower=lower, upper=upper, method="mean time of ruin, given ruin"
        )

    def _mean_time(self, x: Array) -> tuple[Array, Array]:
        raise NotImplementedError
