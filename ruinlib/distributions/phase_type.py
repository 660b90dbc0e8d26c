"""Phase-type laws: times to absorption of a finite Markov chain."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from ruinlib.distributions.base import Distribution, minus_log
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array, finite_floats


class PhaseType(Distribution):
    r"""The tail :math:`\pi e^{Tx} 1`, for the `initial` row π and the sub-`generator` T.

    SciPy has no equivalent.

    Examples
    --------
    Two stages of rate 2 in a row make the Erlang law:

    >>> law = rl.PhaseType(initial=[1, 0], generator=[[-2, 2], [0, -2]])
    >>> print(f"{law.sf(3):.8f} {rl.Gamma(shape=2, rate=2).sf(3):.8f}")
    0.01735127 0.01735127
    """

    def __init__(self, *, initial: ArrayLike, generator: ArrayLike) -> None:
        self.initial = start = finite_floats("initial", initial)
        self.generator = matrix = finite_floats("generator", generator)
        if start.ndim != 1 or (start < 0).any() or not math.isclose(start.sum(), 1, rel_tol=1e-9):
            raise ValueError("initial must be a row of probabilities that sum to 1")
        if matrix.shape != (len(start), len(start)):
            raise ValueError(f"generator must be {len(start)} by {len(start)}, to match initial")
        exits, rounding = -matrix.sum(axis=1), 1e-13 * abs(np.diag(matrix))
        if (matrix - np.diag(np.diag(matrix)) < 0).any() or (exits < -rounding).any():
            raise ValueError(
                "generator must have no negative entry off its diagonal, and no positive row sum"
            )
        leads = np.isfinite(csgraph.shortest_path(matrix > 0, unweighted=True))
        if not leads[:, exits > rounding].any(axis=1).all():
            raise ValueError("generator must lead from every phase to absorption")
        visited = leads[start > 0].any(axis=0)
        self._start = start[visited] / start.sum()
        self._matrix = matrix[np.ix_(visited, visited)]
        self._exits = np.maximum(exits[visited], 0)

    @cached_property
    def tail(self) -> Tail:
        # Within a communicating class the leading eigenvalue is simple, so it is found accurately.
        count, labels = csgraph.connected_components(self._matrix > 0, connection="strong")
        blocks = (self._matrix[np.ix_(labels == k, labels == k)] for k in range(count))
        return Tail.exponential(rate=-max(np.linalg.eigvals(block).real.max() for block in blocks))

    def _phases(self, x: Array) -> tuple[Array, Array, Array]:
        """At time x: the shares of the phases, log P(not absorbed), and P(absorbed) while x is small.

        Uniformisation and repeated squaring use only positive numbers, so nothing cancels.
        """
        size, speed = len(self._start), -np.diag(self._matrix).min()
        jump = np.block(
            [[np.eye(size) + self._matrix / speed, self._exits[:, None] / speed], [np.zeros(size), 1]]
        )

        def advance(rows: Array, time: Array) -> Array:
            total = term = rows
            for k in range(1, 20 + size):
                term = term @ jump * (time / k)
                total = total + term
            return total * np.exp(-time)

        steps, rest = np.divmod(np.minimum(x * speed, 1e18), 1)
        state = advance(np.tile(np.append(self._start, 0), (len(x), 1)), rest[:, None])
        whole = advance(np.eye(size + 1), np.ones(1))
        shares, absorbed, log_mass = state[:, :-1], state[:, -1], np.zeros(len(x))
        power, leak, log_power = whole[:-1, :-1], whole[:-1, -1], 0.0
        while steps.any():
            steps, odd = steps // 2, steps % 2 == 1
            absorbed[odd] += shares[odd] @ leak * np.exp(log_mass[odd])
            moved = shares[odd] @ power
            shares[odd] = moved / moved.sum(axis=1, keepdims=True)
            log_mass[odd] += np.log(moved.sum(axis=1)) + log_power
            leak, power = leak + math.exp(log_power) * power @ leak, power @ power
            power, log_power = power / power.max(), 2 * log_power + math.log(power.max())
        return shares, log_mass, absorbed

    def _logsf(self, x: Array) -> Array:
        shares, log_mass, absorbed = self._phases(x)
        return np.where(
            absorbed < 0.5, -minus_log(absorbed, np.ones(1)), log_mass + np.log(shares.sum(axis=1))
        )

    def _logpdf(self, x: Array) -> Array:
        shares, log_mass, _ = self._phases(x)
        return log_mass + np.log(shares @ self._exits)

    def _stop_loss(self, x: Array) -> Array:
        shares, log_mass, _ = self._phases(x)
        return np.exp(log_mass) * (shares @ np.linalg.solve(-self._matrix, np.ones(len(self._start))))

    def _moment(self, order: float) -> float:
        if order != round(order):
            return super()._moment(order)
        power = np.linalg.matrix_power(np.linalg.inv(-self._matrix), round(order))
        return math.factorial(round(order)) * (self._start @ power).sum()

    def _mgf(self, s: Array) -> Array:
        shifted = -self._matrix - s[:, None, None] * np.eye(len(self._start))
        return np.linalg.solve(shifted, self._exits) @ self._start

    def _scaled(self, factor: float) -> Distribution:
        return PhaseType(initial=self.initial, generator=self.generator / factor)
