"""Dependence between two variables: three copulas, and the Sarmanov family.

The solvers see each as a mixture: given the second variable, the first has one of a few reweighted
laws, with shares that depend on the second. For FGM and Sarmanov there are two, and nothing cancels.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Distribution, Seed
from ruinlib.distributions.joint import CopulaJoint, Joint, SarmanovJoint
from ruinlib.distributions.scipy_laws import Law, as_law
from ruinlib.errors import Array, finite, probabilities, whole, within
from ruinlib.immutable import Immutable

Kernel = Callable[[Array], ArrayLike]


class Dependence(Immutable):
    """A way to couple two laws. Marginals may have atoms, and values of either sign.

    Examples
    --------
    >>> x, y = rl.FGM(theta=0.9).sample(rl.Exponential(rate=1), rl.Uniform(low=0, high=1), 50_000, rng=0)
    >>> print(f"{x.mean():.1f} {np.corrcoef(1 - np.exp(-x), y)[0, 1]:.1f}")
    1.0 0.3
    """

    theta: float

    def sample(self, first: Law, second: Law, size: int, *, rng: Seed = None) -> tuple[Array, Array]:
        """Independent pairs with these marginal laws.

        Examples
        --------
        >>> claims, waits = rl.Frank(theta=5).sample(rl.Exponential(rate=1), rl.Uniform(low=0, high=1), 9999, rng=0)
        >>> bool(claims[waits > 0.5].mean() > 2 * claims[waits < 0.5].mean())
        True
        """
        joint = self._join(as_law("first", first), as_law("second", second))
        return joint.sample(whole("size", size, least=0), np.random.default_rng(rng))

    def _join(self, first: Distribution, second: Distribution, decay: float = 0) -> Joint:
        raise NotImplementedError


class Copula(Dependence):
    """Dependence that acts on ranks alone. Its formulas take tail probabilities, p = 1 - u and s = 1 - v.

    Examples
    --------
    >>> round(rl.FGM(theta=0.9).spearman, 6)
    0.3
    """

    def cdf(self, u: ArrayLike, v: ArrayLike) -> Any:
        r"""The copula :math:`C(u, v) = P(U \le u, V \le v)`.

        Examples
        --------
        >>> print(rl.FGM(theta=1).cdf(0.5, 0.5))
        0.3125
        """
        return self._cdf(probabilities("u", u), probabilities("v", v))[()]

    def pdf(self, u: ArrayLike, v: ArrayLike) -> Any:
        r"""The density :math:`\partial^2 C / \partial u\,\partial v`.

        Examples
        --------
        >>> print(rl.FGM(theta=0.5).pdf(1, 1))
        1.5
        """
        return self._density(1 - probabilities("u", u), 1 - probabilities("v", v))[()]

    @cached_property
    def spearman(self) -> float:
        r"""The rank correlation of continuous marginals, :math:`12 \iint C(u, v)\,du\,dv - 3`.

        Examples
        --------
        >>> print(f"{rl.FGM(theta=-1).spearman:.4f}")
        -0.3333
        """
        nodes, weights = np.polynomial.legendre.leggauss(200)
        return float(3 * weights @ self._cdf((1 + nodes[:, None]) / 2, (1 + nodes) / 2) @ weights - 3)

    def exceeds(self, p: Array, s: Array) -> Array:
        """P(U > 1 - p | V = 1 - s), to full relative accuracy for small p. Solvers call it, and nothing is checked.

        Examples
        --------
        >>> print(rl.FGM(theta=1).exceeds(1e-20, 0))
        2e-20
        """
        return self._exceeds(p, s)

    def tail_density(self, p: Array, s: Array) -> Array:
        """The density at u = 1 - p and v = 1 - s, likewise.

        Examples
        --------
        >>> print(rl.FGM(theta=-1).tail_density(1e-20, 0))
        2e-20
        """
        return self._density(p, s)

    def _join(self, first: Distribution, second: Distribution, decay: float = 0) -> Joint:
        return CopulaJoint(dependence=self, first=first, second=second, decay=decay)

    def _cdf(self, u: Array, v: Array) -> Array:
        raise NotImplementedError

    def _exceeds(self, p: Array, s: Array) -> Array:
        raise NotImplementedError

    def _density(self, p: Array, s: Array) -> Array:
        raise NotImplementedError


class FGM(Copula):
    r"""The Farlie-Gumbel-Morgenstern copula :math:`uv\,(1 + \theta (1 - u)(1 - v))`, for θ in [-1, 1].

    Examples
    --------
    >>> round(rl.FGM(theta=0.6).spearman, 10)
    0.2
    """

    def __init__(self, *, theta: float) -> None:
        self.theta = within("theta", theta, -1, 1)

    def _cdf(self, u: Array, v: Array) -> Array:
        return u * v * (1 + self.theta * (1 - u) * (1 - v))

    def _exceeds(self, p: Array, s: Array) -> Array:
        return p * self._density(p / 2, s)

    def _density(self, p: Array, s: Array) -> Array:
        # As positive terms, so that it keeps its digits in the corners where it vanishes.
        more, less = 1 + self.theta, 1 - self.theta
        return p * (more * s + less * (1 - s)) + (1 - p) * (less * s + more * (1 - s))


class AliMikhailHaq(Copula):
    r"""The copula :math:`uv / (1 - \theta (1 - u)(1 - v))`, for θ in [-1, 1).

    Examples
    --------
    >>> print(f"{rl.AliMikhailHaq(theta=0.5).cdf(0.5, 0.5):.4f}")
    0.2857
    """

    def __init__(self, *, theta: float) -> None:
        self.theta = within("theta", theta, -1, 1)
        if self.theta == 1:
            raise ValueError("theta must be below 1")

    def _cdf(self, u: Array, v: Array) -> Array:
        return u * v / (1 - self.theta * (1 - u) * (1 - v))

    def _exceeds(self, p: Array, s: Array) -> Array:
        t = self.theta
        return p * ((1 + t) - 2 * t * s + t * p * (t * s**2 - 1)) / (1 - t * p * s) ** 2

    def _density(self, p: Array, s: Array) -> Array:
        t = self.theta
        return ((1 + t) - 2 * t * (p + s) + t * (1 + t) * p * s) / (1 - t * p * s) ** 3


class Frank(Copula):
    r"""The copula :math:`-\log(1 + (e^{-\theta u} - 1)(e^{-\theta v} - 1) / (e^{-\theta} - 1)) / \theta`.

    θ may lie between -30 and 30, and 0 is independence.

    Examples
    --------
    >>> print(f"{rl.Frank(theta=3).spearman:.4f}")
    0.4487
    """

    def __init__(self, *, theta: float) -> None:
        self.theta = within("theta", theta, -30, 30)
        self._t = self.theta or 1e-100

    def _denominator(self, p: Array, s: Array) -> Array:
        t = self._t
        return -np.exp(-t * s) * np.expm1(-t * (1 - s)) - np.exp(-t * p) * np.expm1(-t * s)

    def _cdf(self, u: Array, v: Array) -> Array:
        return -np.log1p(np.expm1(-self._t * u) * np.expm1(-self._t * v) / math.expm1(-self._t)) / self._t

    def _exceeds(self, p: Array, s: Array) -> Array:
        return -np.exp(-self._t * s) * np.expm1(-self._t * p) / self._denominator(p, s)

    def _density(self, p: Array, s: Array) -> Array:
        return -self._t * math.expm1(-self._t) * np.exp(-self._t * (p + s)) / self._denominator(p, s) ** 2


class Sarmanov(Dependence):
    r"""The joint law :math:`(1 + \theta\,\phi_1(x)\,\phi_2(y))\,F(dx)\,G(dy)`.

    `kernels` is a pair of vectorised, bounded functions, by default both exp(-x). Their means are taken
    out for you. Which θ keep the density positive depends on the marginals; see `allowed`.

    Examples
    --------
    >>> np.round(rl.Sarmanov(theta=2).allowed(rl.Exponential(rate=1), rl.Exponential(rate=1)), 6)
    array([-4.,  4.])
    """

    def __init__(self, *, theta: float, kernels: tuple[Kernel, Kernel] | None = None) -> None:
        self.theta = finite("theta", theta)
        if kernels is not None and not (
            isinstance(kernels, tuple | list) and len(kernels) == 2 and all(map(callable, kernels))
        ):
            raise ValueError("kernels must be a pair of functions")
        self.kernels = None if kernels is None else tuple(kernels)

    def allowed(self, first: Law, second: Law) -> tuple[float, float]:
        r"""The least and the greatest θ for which :math:`1 + \theta\,\phi_1(x)\,\phi_2(y) \ge 0` on these marginals.

        Examples
        --------
        >>> unit = rl.Uniform(low=0, high=1)
        >>> np.round(rl.Sarmanov(theta=1, kernels=(np.square, np.square)).allowed(unit, unit), 6)
        array([-2.25,  4.5 ])
        """
        return SarmanovJoint(
            dependence=self, first=as_law("first", first), second=as_law("second", second), decay=0
        ).allowed

    def _join(self, first: Distribution, second: Distribution, decay: float = 0) -> Joint:
        joint = SarmanovJoint(dependence=self, first=first, second=second, decay=decay)
        low, high = joint.allowed
        if not low * (1 + 1e-12) <= self.theta <= high * (1 + 1e-12):
            raise ValueError(
                f"theta = {self.theta:g} makes the density negative:"
                f" with these laws it must lie between {low:.6g} and {high:.6g}"
            )
        return joint


def join(dependence: Dependence | None, first: Distribution, second: Distribution, decay: float = 0) -> Joint:
    """The joint law. With `decay`, the dependence is between the first and exp(-decay * second)."""
    if dependence is not None and not isinstance(dependence, Dependence):
        raise ValueError(f"dependence must be None or such as FGM(theta=0.5), not {dependence!r:.80}")
    if dependence is None or dependence.theta == 0:
        return Joint(dependence=None, first=first, second=second, decay=0)
    return dependence._join(first, second, decay)
