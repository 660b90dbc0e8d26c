"""SciPy's distributions as laws of ours."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ruinlib.distributions import tail as tails
from ruinlib.distributions.base import Distribution, mixture_of
from ruinlib.distributions.discrete import Atomic
from ruinlib.distributions.heavy import Burr, Lognormal, Pareto, Weibull
from ruinlib.distributions.light import Exponential, Gamma, InverseGaussian, Normal, Uniform
from ruinlib.distributions.measure import Measure
from ruinlib.distributions.scipy_variables import Frozen, frozen_twin, is_variable, recipe
from ruinlib.distributions.tail import Tail
from ruinlib.errors import Array
from ruinlib.immutable import source
from ruinlib.numerics.piecewise import fit, tail_integral
from ruinlib.numerics.quadrature import Function

Law = Any  # a Distribution, or one of SciPy's: frozen, or a random variable
_MOST_ATOMS = 10**6


def _generalised_pareto(c: float) -> Distribution | None:
    return Pareto(shape=1 / c, scale=1 / c) if c > 0 else Exponential(rate=1) if c == 0 else None


# From SciPy's shape parameters, at location 0 and scale 1.
_FAMILIES: dict[str, Callable[..., Distribution | None]] = {
    "burr12": lambda c, d: Burr(shape=d, power=c, scale=1),
    "chi2": lambda df: Gamma(shape=df / 2, rate=0.5),
    "erlang": lambda a: Gamma(shape=a, rate=1),
    "expon": lambda: Exponential(rate=1),
    "fisk": lambda c: Burr(shape=1, power=c, scale=1),
    "gamma": lambda a: Gamma(shape=a, rate=1),
    "genpareto": _generalised_pareto,
    "invgauss": lambda mu: InverseGaussian(mean=mu, shape=1),
    "lognorm": lambda s: Lognormal(mu=0, sigma=s),
    "lomax": lambda c: Pareto(shape=c, scale=1),
    "norm": lambda: Normal(mu=0, sigma=1),
    "pareto": lambda b: Pareto(shape=b, scale=1) + 1,
    "rayleigh": lambda: Weibull(shape=2, scale=math.sqrt(2)),
    "uniform": lambda: Uniform(low=0, high=1),
    "wald": lambda: InverseGaussian(mean=1, shape=1),
    "weibull_min": lambda c: Weibull(shape=c, scale=1),
}
_TAILS: dict[str, Callable[..., Tail]] = {
    "beta": lambda a, b: Tail.bounded(endpoint=1, degree=b),
    "betaprime": lambda a, b: Tail.regular(index=b),
    "burr": lambda c, d: Tail.regular(index=c),
    "cauchy": lambda: Tail.regular(index=1),
    "f": lambda dfn, dfd: Tail.regular(index=dfd / 2),
    "geninvgauss": lambda p, b: Tail.exponential(rate=b / 2, degree=1 - p),
    "geom": lambda p: Tail.light(rate=-math.log1p(-p)),
    "halfnorm": lambda: Tail.weibull(power=2, rate=0.5, degree=1),
    "invgamma": lambda a: Tail.regular(index=a),
    "invweibull": lambda c: Tail.regular(index=c),
    "laplace": lambda: Tail.exponential(rate=1),
    "logistic": lambda: Tail.exponential(rate=1),
    "nbinom": lambda n, p: Tail.light(rate=-math.log1p(-p)),
    "poisson": lambda mu: Tail.light(rate=math.inf),
    "t": lambda df: Tail.regular(index=df),
}
_SYMMETRIC = ("cauchy", "laplace", "logistic", "t")


def from_scipy(law: Law, *, tail: Tail | None = None) -> Distribution:
    """A frozen ``scipy.stats`` distribution, or a random variable such as ``stats.Normal()``, as a law of ours.

    Models call this for you. Call it yourself to declare the `tail` of a family that ruinlib does not
    know: solving and simulating work without it, but `asymptotic` needs it.

    Examples
    --------
    >>> from scipy import stats
    >>> rl.from_scipy(stats.lomax(2, scale=5))
    Pareto(shape=2, scale=5)
    >>> "S" in rl.from_scipy(stats.mielke(2, 3), tail=rl.Tail.regular(index=3)).tail
    True
    >>> rl.from_scipy(2 * stats.Normal() + 1)
    Normal(mu=1, sigma=2)
    """
    from scipy import stats

    if tail is not None and not isinstance(tail, Tail):
        raise ValueError(f"tail must be a Tail, such as Tail.regular(index=2), not {tail!r}")
    if is_variable(law):
        return _from_variable(law, tail)
    if isinstance(law, stats.rv_continuous | stats.rv_discrete) and not law.shapes:
        law = law()
    if not isinstance(getattr(law, "dist", None), stats.rv_continuous | stats.rv_discrete):
        raise ValueError(
            f"must be a ruinlib law or a frozen scipy.stats distribution, or a SciPy random variable, not {law!r:.80}"
        )
    _require_single(law)
    shapes, location, scale = _parameters(law)
    if (family := _FAMILIES.get(_name(law))) and tail is None and (ours := family(*shapes)) is not None:
        return ours * scale + location
    kind = ScipyDiscrete if isinstance(law.dist, stats.rv_discrete) else ScipyContinuous
    return kind(frozen=law, declared=tail)


def _require_single(law: Law) -> None:
    if np.shape(law.support()) != (2,) or np.isnan(law.support()).any():
        raise ValueError(f"must be a single law with valid parameters, which {described(law)} is not")


def _from_variable(variable: Law, tail: Tail | None) -> Distribution:
    """Its parts are converted one by one where they can be told, which keeps their tail classes."""
    _require_single(variable)
    if (twin := frozen_twin(variable)) is not None:
        return from_scipy(twin, tail=tail)
    if tail is None and hasattr(variable, "components"):
        return mixture_of(list(variable.components), variable.weights)
    if tail is None and (made := recipe(variable)):
        name, inner, arguments = made[0], from_scipy(made[1]), made[2]
        if name != "exp":
            return getattr(inner, name)(*arguments)
        if isinstance(inner, Normal):
            return Lognormal(mu=inner.mu, sigma=inner.sigma)
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__):
        raise ValueError(
            f"must be given as a table, with Discrete: the values of {described(variable)} cannot be listed"
        )
    return ScipyContinuous(frozen=Frozen(variable), declared=tail)


def counting_family(law: Law) -> tuple[str, list[float]]:
    """The name and the parameters of a valid SciPy law that is not shifted. For any other law the name is empty."""
    frozen: Law = law.frozen if isinstance(law, _Wrapped) else frozen_twin(law) if is_variable(law) else law
    if not hasattr(frozen, "dist") or np.shape(frozen.support()) != (2,) or frozen.support()[0] != 0:
        return "", []
    shapes, location, _ = _parameters(frozen)
    return ("" if location else _name(frozen)), shapes


def as_law(name: str, law: Law, *, least: float = -math.inf) -> Distribution:
    """The argument `name` as a law of ours, with no value below `least`."""
    try:
        law = law if isinstance(law, Distribution) else from_scipy(law)
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None
    if law.support()[0] < least:
        raise ValueError(f"{name} must not be negative, but can be as low as {law.support()[0]:g}")
    return law


def _name(frozen: Law) -> str:
    """The family's name, if it is SciPy's own and not a user's class that borrows it."""
    return frozen.dist.name if type(getattr(frozen, "dist", None)).__module__.startswith("scipy.") else ""


def _states(frozen: Law, *formulas: str) -> bool:
    """Whether the class has one of these formulas. If not, SciPy takes differences or integrals of another."""
    from scipy import stats

    return isinstance(frozen, Frozen) or any(
        getattr(type(frozen.dist), name) is not getattr(stats.rv_continuous, name) for name in formulas
    )


def _parameters(frozen: Law) -> tuple[list[float], float, float]:
    shapes, location, scale = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
    return [float(shape) for shape in shapes], float(location), float(scale)


def described(frozen: Law) -> str:
    """Source for a law, whoever's it is."""
    if not hasattr(frozen, "dist"):
        twin = frozen_twin(frozen) if is_variable(frozen) else None
        return described(twin) if twin else " ".join(repr(frozen).split())
    arguments = [*map(source, frozen.args), *(f"{k}={source(v)}" for k, v in frozen.kwds.items())]
    return f"stats.{frozen.dist.name}({', '.join(arguments)})"


def _generalised_inverse_gaussian(frozen: Law, x: Array) -> Array:
    """Its log density, which SciPy computes one point at a time."""
    (p, b), location, scale = _parameters(frozen)
    z = (x - location) / scale
    return (p - 1) * np.log(z) - b / 2 * (z + 1 / z) + b - np.log(2 * scale * special.kve(p, b))


def _tabled(density: Function, edges: Array, beyond: float = 0) -> Function:
    """The tail of a density, from a table: SciPy is slow, and each integral takes many values."""
    edges = fit(density, edges, rtol=1e-12).edges
    integral = tail_integral(density, edges, beyond, floor=math.inf)
    table = fit(integral, edges, floor=math.inf)

    def tail(x: Array) -> Array:
        result = table(x)
        lost = (result < 1e-270) | (x > edges[-2])  # near underflow the table keeps no digits
        result[lost] = integral(x[lost])
        return result

    return tail


class _Wrapped(Distribution):
    def __init__(self, *, frozen: Law, declared: Tail | None) -> None:
        self.frozen, self.declared = frozen, declared
        self._ends = float(frozen.support()[0]), float(frozen.support()[1])

    def __repr__(self) -> str:
        return f"from_scipy({described(self.frozen)}{f', tail={self.declared!r}' if self.declared else ''})"

    def support(self) -> tuple[float, float]:
        return self._ends

    def _known_tail(self, sign: int) -> Tail | None:
        if (known := _TAILS.get(_name(self.frozen))) is None:
            return None
        shapes, location, scale = _parameters(self.frozen)
        return tails.of_affine(known(*shapes), scale, sign * location)

    @cached_property
    def tail(self) -> Tail:
        bounded = Tail.bounded(endpoint=self._ends[1]) if self._ends[1] < math.inf else Tail()
        return self.declared or self._known_tail(1) or bounded

    @property
    def _left_tail(self) -> Tail:
        return (self._known_tail(-1) if _name(self.frozen) in _SYMMETRIC else None) or super()._left_tail


class ScipyContinuous(_Wrapped):
    """A continuous family that has no twin here. Its far tails are integrated from its density."""

    def _logpdf(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            quick = _name(self.frozen) == "geninvgauss"
            logs = _generalised_inverse_gaussian(self.frozen, x) if quick else self.frozen.logpdf(x)
            return np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf, posinf=np.inf)

    def _cdf(self, x: Array) -> Array:
        return self._share(x, above=False)

    def _sf(self, x: Array) -> Array:
        return self._share(x, above=True)

    def _share(self, x: Array, above: bool) -> Array:
        """Far out on either side, the small probability is integrated, and the large one is what it leaves."""
        result, low, high = np.empty_like(x), x < self._far_down, x > self._far_out
        result[~low & ~high] = (self.frozen.sf if above else self.frozen.cdf)(x[~low & ~high])
        result[low], result[high] = self._low_tail(-x[low]), self._far_tail(x[high])
        result[low if above else high] = 1 - result[low if above else high]
        return np.clip(result, 0, 1)

    def _inverse(self, below: Array, above: Array) -> Array:
        result, far = np.empty_like(below), (above < 1e-3) | ((below < 1e-3) & (self._far_down > -math.inf))
        result[~far] = self.frozen.ppf(below[~far])
        if far.any():
            result[far] = super()._inverse(below[far], above[far])
        return result

    @cached_property
    def _far_out(self) -> float:
        # Many of SciPy's tails are one minus the cdf.
        return float(self.frozen.isf(1e-3)) if self._ends[1] == math.inf else math.inf

    @cached_property
    def _far_tail(self) -> Function:
        if self._far_out == math.inf:
            return np.zeros_like
        marks = self._measure.landmarks()
        index = self.tail.index if self.tail.known else math.inf
        beyond = marks[-1] * self.pdf(marks[-1]) / index
        return _tabled(self.pdf, np.r_[self._far_out, marks[marks > self._far_out]], beyond)

    @cached_property
    def _far_down(self) -> float:
        # A user's class may give the cdf as one minus the tail, and SciPy may integrate past the whole mass.
        # A finite density of the family's own is then better.
        trusted = _name(self.frozen) and _states(self.frozen, "_cdf") and self._ends[0] > -math.inf
        if trusted or not _states(self.frozen, "_pdf", "_logpdf") or self.logpdf(self._ends[0]) == math.inf:
            return -math.inf
        return float(self.frozen.ppf(1e-3))

    @cached_property
    def _low_tail(self) -> Function:
        """x -> P(X < -x)."""
        if self._far_down == -math.inf:
            return np.zeros_like
        marks = self._measure.landmarks()
        edges = np.r_[marks[marks < self._far_down], self._far_down]
        return _tabled(lambda x: self.pdf(-x), -edges[::-1])

    @cached_property
    def _measure(self) -> Measure:
        marks = self.frozen.ppf([1e-6, 1e-3, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.999])
        reach = (marks[-2] - marks[2]) * 2.0 ** np.r_[np.arange(-3, 8), np.arange(8, 900, 4)]
        for side in marks[0] - reach, marks[-1] + reach:
            alive = self.logpdf(side) > -680
            marks = np.r_[marks, side[: np.argmin(alive) + 1 if not alive.all() else None]]
        return self._measure_on(np.clip(np.r_[marks, self._breaks], *self._ends))

    def _diverges(self, order: float) -> bool:
        """Whether the right tail, of a class that nobody declared, still matters where the floats end."""
        marks = self._measure.landmarks()
        if self.tail.known or not (far := marks[(self.logpdf(marks) > -680) & (marks > 0)]).size:
            return False
        return self.logpdf(far[-1]) + (order + 1) * math.log(far[-1]) - order * math.log(self._length) > -12

    def _moment(self, order: float) -> float:
        return math.inf if self._diverges(order) else super()._moment(order)

    def _stop_loss(self, x: Array) -> Array:
        return np.full_like(x, np.inf) if self._diverges(1) else super()._stop_loss(x)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.asarray(self.frozen.rvs(size=size, random_state=rng), dtype=float)


class ScipyDiscrete(_Wrapped, Atomic):
    """A discrete family, listed as far as its probabilities can be stored."""

    def __init__(self, *, frozen: Law, declared: Tail | None) -> None:
        super().__init__(frozen=frozen, declared=declared)
        if hasattr(frozen.dist, "xk"):
            self._arrange(frozen.dist.xk + _parameters(frozen)[1], frozen.dist.pk)
            return
        reach = 64
        while frozen.pmf(frozen.median() + np.array([-reach, reach])).max() > 1e-300:
            if (reach := 2 * reach) > _MOST_ATOMS:
                raise ValueError(
                    f"must have fewer than {_MOST_ATOMS:,} likely values, unlike {described(frozen)}"
                )
        points = frozen.median() + np.arange(-reach, reach + 1.0)
        self._arrange(points, frozen.pmf(points))
