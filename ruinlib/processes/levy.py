"""Lévy processes: independent, stationary increments."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.compound import compound_poisson
from ruinlib.distributions.light import Exponential
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import finite, finite_floats, nonnegative, positive
from ruinlib.immutable import Immutable
from ruinlib.processes.counting import arrival_times
from ruinlib.processes.paths import SamplePath


class CompoundPoisson(Immutable):
    r"""Independent `jumps` at the times of a Poisson process of the given `rate`, plus a `drift`.

    Its cumulant is :math:`\text{drift} \cdot s + \text{rate} \cdot (E e^{sX} - 1)`.

    Examples
    --------
    >>> year = rl.CompoundPoisson(rate=744, jumps=rl.Constant(1)).at(1)
    >>> print(f"{year.cdf(744):.9f}")
    0.509748948
    """

    def __init__(self, *, rate: float, jumps: Law, drift: float = 0) -> None:
        self.rate = positive("rate", rate)
        self.jumps = as_law("jumps", jumps)
        self.drift = finite("drift", drift)

    def cumulant(self, s: ArrayLike) -> Any:
        """log E exp(s L_1), which may be infinite."""
        s = finite_floats("s", s)
        return self.drift * s + self.rate * (self.jumps.mgf(s) - 1)

    def mean(self) -> float:
        """E L_1."""
        return self.drift + self.rate * self.jumps.mean()

    def at(self, t: float) -> Distribution:
        """The law of L_t."""
        return compound_poisson(self.rate * nonnegative("t", t), self.jumps) + self.drift * t

    def sample_path(self, horizon: float, *, rng: Seed = None) -> SamplePath:
        """One path from 0 up to `horizon`."""
        rng = np.random.default_rng(rng)
        times = arrival_times(Exponential(rate=self.rate), horizon, rng=rng)
        jumps = self.jumps.sample(len(times), rng=rng)
        return SamplePath.of_claims(times, -jumps, capital=0, premium=self.drift, horizon=horizon)
