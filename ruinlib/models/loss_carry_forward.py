"""Ruin under a tax on new records of the profit."""

import math
from collections.abc import Callable

import numpy as np

from ruinlib.distributions.base import Seed
from ruinlib.errors import Array, AssumptionError, NoSolverError, below_one
from ruinlib.estimate import Bounded, Solved
from ruinlib.models.levy_model import LevyModel
from ruinlib.models.levy_risk import taxed_bridges
from ruinlib.processes.levy import LevyProcess, as_process
from ruinlib.processes.paths import SamplePath
from ruinlib.simulation.runner import Estimator
from ruinlib.solvers.carried_forward import added_by_tax


class LossCarryForward(LevyModel):
    r"""Ruin when tax is paid only while the profit so far is at a record.

    If the jumps of the `loss` all go up, the tax identity :math:`1 - \psi_\text{tax} = (1 - \psi)^{1/(1 - \text{tax})}`
    solves it, and the default simulation applies that to the untaxed model. Simulation with
    ``method="crude"``, or within a horizon, follows taxed paths and does not use that.

    Examples
    --------
    >>> loss = rl.CompoundPoisson(rate=1, jumps=rl.Exponential(rate=1), drift=-2)
    >>> round(float(rl.LossCarryForward(loss=loss, tax=0.5).solve(0)), 10)
    0.75
    """

    def __init__(self, *, loss: LevyProcess, tax: float) -> None:
        self.loss, self.tax = as_process("loss", loss), below_one("tax", tax)

    def sample_path(self, capital: float, horizon: float, *, rng: Seed = None) -> SamplePath:
        """One path of the reserve after tax.

        Examples
        --------
        >>> model = rl.LossCarryForward(loss=rl.Brownian(sigma=0, drift=-1), tax=0.25)
        >>> print(f"{model.sample_path(10, 4)(4):.6f}")
        13.000000
        """
        loss = self.loss.sample_path(horizon, rng=rng)
        profit, record = -loss.values, np.maximum.accumulate(-loss.values)
        # Tax starts where a rise passes the old record.
        k = np.flatnonzero((profit[:-1] < record[:-1]) & (profit[1:] > record[:-1]))
        starts = loss.times[k] + np.diff(loss.times)[k] * (record[k] - profit[k]) / np.diff(profit)[k]
        times = np.insert(loss.times, k + 1, np.minimum(starts, loss.times[k + 1]))
        profit = np.insert(profit, k + 1, record[k])
        return SamplePath(times=times, values=capital + profit - self.tax * np.maximum.accumulate(profit))

    def _taxed(self, untaxed: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -np.expm1(np.log1p(-np.clip(untaxed, 0, 1)) / (1 - self.tax))

    def _solve(self, x: Array, horizon: float) -> Solved:
        equation = self._equation
        if not (equation.upward or equation.never_rises):
            raise NoSolverError("LossCarryForward is solved only for jumps that all go up: use simulate")
        value, error, method = equation.ruin(x, horizon, 5e-6)
        if horizon == math.inf:
            return self._taxed(value), error / (1 - self.tax), "tax identity"
        if (
            equation.never_rises
            or not self.tax
            or not (equation.simple.variance or equation.simple.drift < 0)
        ):
            return value, error, method
        added, doubt, method = added_by_tax(self.tax, equation, x, horizon, value)
        return value + added, error + doubt, method

    def _simulate(
        self, x: Array, horizon: float, method: str, run_paths: Callable[[Estimator], Bounded]
    ) -> Bounded:
        if horizon < math.inf or method == "crude" or not self._equation.upward:
            return super()._simulate(x, horizon, method, run_paths)
        value, lower, upper, name = run_paths(super()._estimator(x, horizon, method))
        return self._taxed(value), self._taxed(lower), self._taxed(upper), f"{name}, and the tax identity"

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        profit = -self.loss.mean() * (1 - self.tax) if horizon == math.inf else 0
        return taxed_bridges(self.loss, x, horizon, method, tax=self.tax, profit=profit)

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        value, theorem = super()._asymptotic(x, horizon, form)
        if horizon < math.inf:
            return value, theorem
        if not self._equation.upward:
            raise AssumptionError("the tax identity needs a loss whose jumps all go up: use simulate")
        return value / (1 - self.tax), f"{theorem}, and the tax identity"
