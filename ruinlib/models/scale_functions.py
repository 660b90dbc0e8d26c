"""Scale functions of a loss whose jumps all go up, and the exit and dividend problems that they solve."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.errors import finite_floats, nonnegative, positive, warn_inaccurate
from ruinlib.models.base import capitals
from ruinlib.models.levy_model import LevyModel
from ruinlib.solvers import scale_functions as scale
from ruinlib.solvers.one_sided import OneSided


class ScaleFunctions(LevyModel):
    """The part of `LevyRisk` that rests on scale functions."""

    @property
    def _sided(self) -> OneSided:
        return self._equation.sided

    def scale_w(self, x: ArrayLike, *, q: float = 0) -> Any:
        r"""The scale function :math:`W^{(q)}`, whose Laplace transform is :math:`1 / (\kappa(-s) - q)`.

        Examples
        --------
        >>> print(f"{rl.LevyRisk(loss=rl.Brownian(sigma=2, drift=-0.5)).scale_w(1, q=0.1):.8f}")
        0.44609047
        """
        x = finite_floats("x", x)
        return scale.read(self._sided, scale.w_up_to(self._sided, x.max(initial=0), nonnegative("q", q)), x)[
            ()
        ]

    def scale_z(self, x: ArrayLike, *, q: float = 0) -> Any:
        r"""The second scale function, :math:`Z^{(q)}(x) = 1 + q \int_0^x W^{(q)}`.

        Examples
        --------
        >>> print(f"{rl.LevyRisk(loss=rl.Brownian(sigma=1)).scale_z(1, q=0.5):.6f} {np.cosh(1):.6f}")
        1.543081 1.543081
        """
        x = np.maximum(finite_floats("x", x), 0)
        w = scale.w_up_to(self._sided, x.max(initial=0), nonnegative("q", q))
        return (1 + q * scale.integral(w, w.polynomial.edges, x))[()]

    def exit_above(self, x: ArrayLike, *, level: float, discount: float = 0) -> Any:
        """E[exp(-discount * time); the reserve reaches `level` before ruin], which is W(x) / W(level).

        Examples
        --------
        >>> print(f"{rl.LevyRisk(loss=rl.Brownian(sigma=1)).exit_above(1, level=4):.6f}")
        0.250000
        """
        u = np.minimum(capitals(x), positive("level", level))
        return self.scale_w(u, q=nonnegative("discount", discount)) / self.scale_w(level, q=discount)

    def exit_below(self, x: ArrayLike, *, level: float = math.inf, discount: float = 0) -> Any:
        """E[exp(-discount * time); ruin before the reserve reaches `level`].

        Without a level this is the Laplace transform of the ruin time, Z(x) - discount W(x) / Φ(discount).

        Examples
        --------
        >>> print(f"{rl.LevyRisk(loss=rl.Brownian(sigma=1)).exit_below(1, discount=0.5):.6f} {np.exp(-1):.6f}")
        0.367879 0.367879
        """
        u, q = capitals(x), nonnegative("discount", discount)
        if level == math.inf and q == 0:
            return self.solve(u).value
        if level == math.inf:
            return scale.difference(self.scale_z(u, q=q), q / self._sided.decay(q) * self.scale_w(u, q=q))[()]
        inside = np.where(u < positive("level", level), u, 0)
        value = scale.difference(
            self.scale_z(inside, q=q),
            self.scale_z(level, q=q) * self.exit_above(inside, level=level, discount=q),
        )
        return np.where(u < level, value, 0)[()]

    def dividends(self, x: ArrayLike, *, barrier: float, discount: float, rate: float = math.inf) -> Any:
        """The expected discounted dividends until ruin, paid at `rate` while the reserve is above `barrier`.

        By default everything above the barrier is paid at once, and the value is W(x) / W'(barrier).

        Examples
        --------
        >>> model = rl.LevyRisk(loss=rl.CompoundPoisson(rate=1, jumps=rl.Exponential(rate=1), drift=-1.25))
        >>> print(f"{model.dividends(2, barrier=5, discount=0.01):.6f}")
        6.211273
        """
        u = capitals(x)
        b = nonnegative("barrier", barrier)
        q = nonnegative("discount", discount)
        if rate != math.inf:
            return scale.threshold_dividends(
                self._sided, u, b, positive("discount", q), positive("rate", rate)
            )[()]
        if b == 0 and self._sided.creeps:
            return u[()]
        w = scale.w_up_to(self._sided, b, q)
        slope = scale.slope(self._sided, w, np.array(b))
        if slope * self._sided.length < 1e-7 * w(np.array(b)):
            warn_inaccurate("the scale function is almost flat at this barrier, so its slope has few digits")
        return (scale.read(self._sided, w, np.minimum(u, b)) / slope + np.maximum(u - b, 0))[()]

    def best_barrier(self, *, discount: float) -> float:
        """The barrier that is best for every capital below it: where W' is least.

        Examples
        --------
        Here W is a multiple of exp(x) - exp(-2x), so W'' vanishes at log(4) / 3.

        >>> model = rl.LevyRisk(loss=rl.Brownian(sigma=1, drift=-0.5))
        >>> print(f"{model.best_barrier(discount=1):.3f} {np.log(4) / 3:.3f}")
        0.462 0.462
        """
        return scale.best_barrier(self._sided, positive("discount", discount))
