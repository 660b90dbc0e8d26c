"""To which classes the right tail of a law belongs."""

import math
from dataclasses import dataclass, fields, replace

from ruinlib.errors import AssumptionError, finite, nonnegative, number, one_of, positive
from ruinlib.immutable import source

CLASSES = ("K", "L", "S", "S*", "A", "D", "C", "ERV", "R", "rapid", "L(γ)", "S(γ)", "OS")
_KINDS = (
    "regular",
    "extended",
    "lognormal",
    "weibull",
    "exponential",
    "light",
    "superexponential",
    "bounded",
    "unknown",
)
_POWERS = ("regular", "extended")

_DECLARE = "declare it with from_scipy(law, tail=Tail...)"


@dataclass(frozen=True, kw_only=True, repr=False)
class Tail:
    r"""The shape of a right tail, and the classes that follow from it.

    Every law has one, as ``law.tail``. ``"S" in law.tail`` asks whether it is known to be
    subexponential; the names are K, L, S, S*, A, D, C, ERV, R, rapid, L(γ), S(γ) and OS, where
    L(γ) and S(γ) mean some γ > 0. To declare the tail of a SciPy law, use the constructors below.

    Its `kind` is "regular", "extended", "lognormal", "weibull", "exponential", "light", "superexponential",
    "bounded" or "unknown". The tail is about :math:`x^{-\text{degree}} \exp(-\text{rate}\, x^\text{power})`, with
    :math:`\log^2 x` in place of the power for the lognormal kind. A bounded one is about
    :math:`(\text{endpoint} - x)^\text{degree}`.

    Examples
    --------
    >>> tail = rl.Pareto(shape=2, scale=1).tail
    >>> tail.index, "S*" in tail, tail.domain
    (2.0, True, 'Fréchet')
    >>> rl.InverseGaussian(mean=1, shape=1).tail.classes
    ('rapid', 'L(γ)', 'S(γ)', 'OS')
    """

    kind: str = "unknown"
    rate: float = 0.0
    power: float = 0.0
    degree: float | None = None
    endpoint: float = math.inf
    swing: float = 0.0

    def __post_init__(self) -> None:
        one_of("kind", self.kind, _KINDS)

    @classmethod
    def regular(cls, *, index: float) -> "Tail":
        """A tail that is ``x ** -index`` times a slowly varying function.

        Examples
        --------
        >>> "R" in rl.Tail.regular(index=2)
        True
        """
        return cls(kind="regular", degree=nonnegative("index", index))

    @classmethod
    def extended(cls, *, index: float, swing: float) -> "Tail":
        """Extended regular variation: far out, the slope on logarithmic axes stays within `swing` of ``-index``.

        Moments of lower order than `index` are finite, and the others infinite.

        Examples
        --------
        >>> tail = rl.Tail.extended(index=2, swing=0.5)
        >>> "ERV" in tail, "R" in tail, tail.matuszewska
        (True, False, (1.5, 2.5))
        """
        return cls(kind="extended", degree=positive("index", index), swing=positive("swing", swing))

    @classmethod
    def lognormal(cls, *, sigma: float) -> "Tail":
        """A tail like ``exp(-log(x) ** 2 / (2 * sigma ** 2))``.

        Examples
        --------
        >>> "S" in rl.Tail.lognormal(sigma=1)
        True
        """
        return cls(kind="lognormal", rate=0.5 / positive("sigma", sigma) ** 2)

    @classmethod
    def weibull(cls, *, power: float, rate: float = 1, degree: float = 0) -> "Tail":
        """A tail like ``x ** -degree * exp(-rate * x ** power)``, for any positive power.

        Examples
        --------
        >>> rl.Tail.weibull(power=0.5, rate=1).heavy
        True
        """
        power, rate = positive("power", power), positive("rate", rate)
        kind = "weibull" if power < 1 else "exponential" if power == 1 else "superexponential"
        return cls(kind=kind, rate=rate, power=power, degree=number("degree", degree))

    @classmethod
    def exponential(cls, *, rate: float, degree: float = 0) -> "Tail":
        """A tail like ``x ** -degree * exp(-rate * x)``.

        Examples
        --------
        >>> "S(γ)" in rl.Tail.exponential(rate=1, degree=2), "S(γ)" in rl.Tail.exponential(rate=1)
        (True, False)
        """
        return cls.weibull(power=1, rate=rate, degree=degree)

    @classmethod
    def light(cls, *, rate: float) -> "Tail":
        """A tail of which we know only that E exp(sX) is finite for s < rate, which may be infinite.

        Examples
        --------
        >>> rl.Tail.light(rate=2).abscissa
        2.0
        """
        return cls(kind="light", rate=rate if rate == math.inf else positive("rate", rate), power=1.0)

    @classmethod
    def bounded(cls, *, endpoint: float, degree: float | None = None) -> "Tail":
        """A tail like ``(endpoint - x) ** degree``. An atom at the endpoint has degree 0.

        Examples
        --------
        >>> rl.Tail.bounded(endpoint=1, degree=2).domain
        'Weibull'
        """
        return cls(kind="bounded", endpoint=finite("endpoint", endpoint), degree=degree)

    @property
    def known(self) -> bool:
        """Whether anything is known of the tail. If not, no theorem is applied to it.

        Examples
        --------
        >>> rl.Exponential(rate=1).tail.known, rl.Tail().known
        (True, False)
        """
        return self.kind != "unknown"

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes to which the tail is known to belong.

        Examples
        --------
        >>> rl.InverseGaussian(mean=1, shape=1).tail.classes
        ('rapid', 'L(γ)', 'S(γ)', 'OS')
        """
        member = set()
        if self.kind in (*_POWERS, "lognormal", "weibull"):
            member |= {"K", "L", "S", "OS"} | ({"A"} if self.index > self.swing else set())
            member |= {"S*"} if self.index > 1 else set()
        if self.kind in _POWERS:
            member |= {"D", "C", "ERV"} | ({"R"} if self.kind == "regular" else set())
        if self.kind in ("lognormal", "weibull", "exponential", "superexponential"):
            member |= {"rapid"}
        if self.kind == "exponential":
            member |= {"L(γ)"} | ({"S(γ)", "OS"} if (self.degree or 0) > 1 else set())
        return tuple(name for name in CLASSES if name in member)

    def __contains__(self, name: str) -> bool:
        name = name.replace("gamma", "γ")
        one_of("a tail class", name, CLASSES)
        return name in self.classes

    @property
    def heavy(self) -> bool:
        """Whether E exp(sX) is infinite for every s > 0.

        Examples
        --------
        >>> rl.Weibull(shape=0.5, scale=1).tail.heavy, rl.Weibull(shape=2, scale=1).tail.heavy
        (True, False)
        """
        return self.abscissa == 0

    @property
    def index(self) -> float:
        """Moments below this order are finite. It is the index of a tail like a power, else inf.

        Examples
        --------
        >>> rl.Burr(shape=2, power=1.5, scale=1).tail.index
        3.0
        """
        self._require_known()
        return (self.degree or 0.0) if self.kind in _POWERS else math.inf

    @property
    def matuszewska(self) -> tuple[float, float]:
        """The lower and the upper Matuszewska index, which are the best powers between which the tail's decay lies.

        For the extended kind, these are the bounds that were declared.

        Examples
        --------
        >>> rl.Pareto(shape=2, scale=1).tail.matuszewska, rl.Lognormal(mu=0, sigma=1).tail.matuszewska
        ((2.0, 2.0), (inf, inf))
        """
        return max(self.index - self.swing, 0.0), self.index + self.swing

    @property
    def abscissa(self) -> float:
        """E exp(sX) is finite below this s, and infinite above it. For L(γ) it is γ.

        Examples
        --------
        >>> rl.InverseGaussian(mean=1, shape=1).tail.abscissa
        0.5
        """
        self._require_known()
        if self.kind in ("exponential", "light"):
            return self.rate
        return math.inf if self.kind in ("superexponential", "bounded") else 0.0

    @property
    def domain(self) -> str | None:
        """The maximum domain of attraction, if it is known to have one.

        Examples
        --------
        >>> rl.Pareto(shape=2, scale=1).tail.domain, rl.Uniform(low=0, high=1).tail.domain
        ('Fréchet', 'Weibull')
        """
        if self.kind == "regular":
            return "Fréchet" if self.index > 0 else None
        if self.kind == "bounded":
            return "Weibull" if 0 < (self.degree or 0) < math.inf else None
        return "Gumbel" if "rapid" in self else None

    def _require_known(self) -> None:
        if not self.known:
            raise AssumptionError(f"the class of this law's tail is unknown: {_DECLARE}")

    def __str__(self) -> str:
        return {
            "regular": f"regularly varying with index {self.degree or 0:g}",
            "extended": f"of extended regular variation, with index {self.degree or 0:g} ± {self.swing:g}",
            "lognormal": "subexponential, of lognormal type",
            "weibull": f"subexponential, of Weibull type with power {self.power:g}",
            "exponential": f"light, in {'S' if 'S(γ)' in self else 'L'}({self.rate:g})",
            "light": "light",
            "superexponential": "lighter than every exponential",
            "bounded": f"bounded by {self.endpoint:g}",
            "unknown": f"of unknown class ({_DECLARE})",
        }[self.kind]

    def __repr__(self) -> str:
        given = [f.name for f in fields(self) if getattr(self, f.name) != f.default]
        return f"Tail({', '.join(f'{name}={source(getattr(self, name))}' for name in given)})"


def lightness(tail: Tail) -> tuple[float, ...]:
    """A key that sorts known tails from the heaviest to the lightest."""
    if tail.kind == "bounded":
        return math.inf, -tail.endpoint, -math.inf if tail.degree is None else tail.degree
    return tail.power, tail.rate, -math.inf if tail.degree is None else tail.degree


def heaviest(*tails: Tail) -> Tail:
    """The tail of a mixture."""
    if not all(tail.known for tail in tails):
        return Tail()
    # A tail known only to beat every exponential cannot be ranked among the others that do.
    vague = [tail for tail in tails if tail.kind == "light" and tail.rate == math.inf]
    first = min(tails, key=lightness)
    if first.kind in _POWERS:
        # A lighter power may take over where this tail swings low, or where it swings high itself.
        rivals = [tail for tail in tails if tail.matuszewska[0] <= first.matuszewska[1]]
        swing = max(tail.index - first.index + tail.swing for tail in rivals)
        return Tail.extended(index=first.index, swing=swing) if swing and first.index else first
    return vague[0] if vague and first.abscissa == math.inf else first


def of_affine(tail: Tail, scale: float, shift: float) -> Tail:
    """The tail of scale * X + shift, for a positive scale."""
    return replace(tail, rate=tail.rate / scale**tail.power, endpoint=tail.endpoint * scale + shift)


def of_equilibrium(tail: Tail) -> Tail:
    """The integrated tail, by Karamata's theorem and its kin."""
    if tail.degree is None:
        return tail
    change = {"regular": -1, "extended": -1, "bounded": 1}.get(tail.kind, tail.power - 1)
    return replace(tail, degree=tail.degree + change)


def of_sum(first: Tail, second: Tail) -> Tail:
    """The tail of an independent sum."""
    heavier = heaviest(first, second)
    if not heavier.known or heavier.heavy:
        return heavier
    degrees = [tail.degree for tail in (first, second) if tail.degree is not None]
    if heavier.kind == "bounded":
        degree = sum(degrees) if len(degrees) == 2 else None
        return Tail.bounded(endpoint=first.endpoint + second.endpoint, degree=degree)
    if heavier.abscissa == math.inf:
        if "bounded" in (first.kind, second.kind):
            return heavier
        if first.kind == second.kind == "superexponential":
            if first.power != second.power:
                return heavier
            # The cheapest way to share x between the two terms.
            spread = sum(tail.rate ** (-1 / (tail.power - 1)) for tail in (first, second))
            return Tail.weibull(power=first.power, rate=spread ** (1 - first.power))
        return Tail.light(rate=math.inf)
    if first.abscissa == second.abscissa and len(degrees) == 2 and max(degrees) <= 1:
        return replace(heavier, degree=sum(degrees) - 1)
    return heavier


def of_compound_poisson(jumps: Tail) -> Tail:
    """The tail of a Poisson sum of jumps that can be positive."""
    if not jumps.known or jumps.heavy or "S(γ)" in jumps or jumps.kind == "light":
        return jumps
    if jumps.kind == "exponential":
        # Still in L(γ), with a factor that outgrows every power.
        return replace(jumps, degree=-math.inf)
    return Tail.light(rate=math.inf)
