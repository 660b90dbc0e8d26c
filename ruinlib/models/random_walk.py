"""The maximum of a random walk."""

import numpy as np

from ruinlib.distributions.base import Seed
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import whole
from ruinlib.models.walk import Walk
from ruinlib.processes.paths import SamplePath


class RandomWalk(Walk):
    r"""The probability that :math:`M = \max(0, S_1, S_2, \dots)` exceeds x, where :math:`S_n` sums n steps.

    It solves :math:`T(x) = P(Y > x) + E[T(x - Y); Y \le x]`. A finite horizon counts steps.

    Examples
    --------
    The gambler's ruin:

    >>> walk = rl.RandomWalk(step=rl.Empirical([-1, -1, 1]))
    >>> walk.solve([0, 3]).value
    array([0.5   , 0.0625])
    """

    def __init__(self, *, step: Law) -> None:
        self.step = as_law("step", step)

    def sample_path(self, horizon: int, *, rng: Seed = None) -> SamplePath:
        """The first `horizon` steps, from 0.

        Examples
        --------
        >>> rl.RandomWalk(step=rl.Constant(-2)).sample_path(3)([0, 1, 2.5])
        array([ 0., -2., -4.])
        """
        steps = self.step.sample(whole("horizon", horizon), rng=rng)
        return SamplePath.of_claims(
            np.arange(1, len(steps) + 1), -steps, capital=0, premium=0, horizon=horizon
        )
