"""Counts ruined paths, step by step. Nothing is steered, and no step is skipped."""

import math

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.discrete import Constant
from ruinlib.errors import Array
from ruinlib.simulation.runner import Estimator
from ruinlib.simulation.steps import Motion

_ZERO = Constant(0)


class CrudeSteps(Estimator):
    """From the capitals x less `start`, in about `length` steps a path.

    A path stops above the capital `safe`, from which ruin has a probability of at most `late`. With
    `terminal`, only the sign of the capital at the horizon counts, or a debt beyond `safe`.
    """

    name = "crude simulation"
    counts_hits = True

    def __init__(
        self,
        *,
        motion: Motion,
        horizon: float,
        x: Array,
        length: float,
        safe: float = math.inf,
        late: float = 0,
        terminal: bool = False,
        start: Distribution = _ZERO,
    ) -> None:
        self.motion, self.horizon, self.x, self.length = motion, horizon, x, length
        self.safe, self.late, self.terminal, self.start = safe, late, terminal, start

    def _step(
        self, capital: Array, clock: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, np.ndarray]:
        claim, wait = self.motion.joint.sample(len(clock), rng)
        return self.motion.step(capital, clock, claim, wait, self.horizon, rng)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        # All levels share their paths, and run along the first axis.
        capital, clock, paths = (
            self.x[:, None] - self.start.draw(size, rng),
            np.zeros(size),
            np.arange(size),
        )
        doom = -self.safe if self.terminal else self.motion.doom
        hits, alive = 1.0 * (capital < doom), capital >= doom
        while len(paths):
            capital, clock, struck = self._step(capital, clock, rng)
            late = clock > self.motion.deadline(self.horizon)
            ruined = (capital < doom) | (late & (capital < 0) if self.terminal else struck)
            hits[:, paths] += alive & ruined
            alive &= ~ruined & ~late & (capital <= self.safe)
            if not (kept := alive.any(axis=0)).all():
                paths, capital, clock, alive = paths[kept], capital[:, kept], clock[kept], alive[:, kept]
        return hits.T

    def work(self) -> float:
        return self.length * (2 if self.motion.joint.size == 1 else 15)

    def bias(self, value: Array) -> tuple[float, float]:
        return self.late * self.terminal, self.late
