"""Which asymptotic formula fits the discrete-time model."""

import math
from dataclasses import replace

import numpy as np

from ruinlib.distributions.base import Distribution
from ruinlib.distributions.dependence import FGM, AliMikhailHaq, Dependence
from ruinlib.distributions.joint import Joint
from ruinlib.errors import Array, AssumptionError
from ruinlib.numerics.quadrature import Function, gauss, subdivide
from ruinlib.solvers.product_tails import ProductTails


def _least_moment(law: Distribution, order: float) -> float:
    """A moment of the positive part of the smaller of two copies."""
    return law.expect(lambda v: np.maximum(v, 0) ** order * (law.sf(v) + law.sf(np.nextafter(v, -np.inf))))


class DiscreteTheorems:
    """For the `joint` law of a period's loss and discount factor."""

    def __init__(self, joint: Joint, dependence: Dependence | None) -> None:
        self.joint, self.loss, self.discount, self.dependence = joint, joint.first, joint.second, dependence

    def _product(self, start: Function | str, factors: int, x: Array) -> Array:
        return ProductTails(self.joint, factors, x.max(initial=0)).products(start, factors)[-1](x)

    @property
    def _least_risky(self) -> bool:
        """Whether a very large loss rules out a very large discount factor, other than an atom at the top."""
        return isinstance(self.dependence, FGM | AliMikhailHaq) and self.dependence.theta == -1

    def _tail_ratio(self) -> float:
        """The limit of the loss's tail over the discount factor's, which must be positive and finite."""
        far = np.maximum(self.loss.isf([1e-150, 1e-250]), 1e-300)
        logs = self.loss.logsf(far) - self.discount.logsf(far)
        alike = replace(self.loss.tail, rate=0) == replace(self.discount.tail, rate=0)
        if not alike or not abs(logs[1] - logs[0]) < 0.05 or not isinstance(self.dependence, FGM):
            raise AssumptionError(
                "with unbounded discount factors, theta = -1 needs the FGM copula and proportional tails: use solve"
            )
        return math.exp(logs[1])

    def formula(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        tail, factor, x = self.loss.tail, self.discount.tail, np.maximum(x, 0)
        if "S" not in tail and "L(γ)" not in tail:
            raise AssumptionError(
                f"the theorems need losses with a subexponential or exponential-like tail; these are {tail}: use solve"
            )
        if not factor.known:
            raise AssumptionError(f"the tail of the discount factor is {factor}")
        if horizon == 0:
            return np.zeros_like(x), "no time passes"
        if tail.kind == "regular" and form is None:
            return self._regular(x, horizon)
        if horizon == math.inf:
            raise AssumptionError(
                "this theorem is for a finite number of periods: give a horizon, or use solve"
            )
        n, top = int(horizon), factor.endpoint
        equally_heavy = form == "sum" and "R" in tail and "R" in factor and factor.index == tail.index
        if equally_heavy and self._least_risky:
            self._tail_ratio()
        # This makes P(Y > a(u)) negligible beside the tail of the product, for some a(u) = o(u).
        if "D" in factor and factor.matuszewska[0] <= tail.matuszewska[1] and not equally_heavy:
            raise AssumptionError(
                "the theorems need discount factors with a lighter tail than the losses: use solve"
            )
        tied_at_one = top == 1 and factor.degree == 0
        if form == "sum" or (
            form is None and "S" in tail and (tied_at_one or (top == math.inf and not self._least_risky))
        ):
            return self._sum(x, n)
        if "rapid" not in tail or tied_at_one:
            raise AssumptionError(
                "this form needs rapidly varying losses, and no atom at a largest discount factor of 1: use solve"
            )
        if top == math.inf:
            return self._unbounded(x, n, form)
        if "OS" not in tail:
            raise AssumptionError(
                f"with bounded discount factors the theorems need losses in S or S(γ); these are {tail}: use solve"
            )
        return self._bounded(x, n, form)

    def _regular(self, x: Array, horizon: float) -> tuple[Array, str]:
        index, factor = self.loss.tail.index, self.discount.tail
        if factor.index > index:
            moment = self.discount.moment(index)
            if horizon == math.inf and moment >= 1:
                raise AssumptionError(
                    f"for ever, the theorem needs E Y ** {index:g} < 1, not {moment:.4g}: use solve"
                )
            periods = horizon if abs(moment - 1) < 1e-9 else (1 - moment**horizon) / (1 - moment)
            first = self.discount.expect(lambda y: self.joint.top_weight(y) * y**index)
            return first * periods * self.loss.sf(x), "regularly varying losses, by Breiman's theorem"
        if not self._least_risky or horizon == math.inf:
            raise AssumptionError(
                "the theorems need discount factors with a lighter tail than the losses, unless theta = -1: use solve"
            )
        least = [_least_moment(law, index) for law in (self.discount, self.loss)]
        constant = self._tail_ratio() * least[0] + least[1]
        value = constant * self._product(self.discount.sf, int(horizon), x)
        return value, "equally heavy, regularly varying risks"

    def _sum(self, x: Array, n: int) -> tuple[Array, str]:
        if "S" not in self.loss.tail:
            raise AssumptionError(f"the sum form needs subexponential losses; these are {self.loss.tail}")
        if "D" not in self.loss.tail:
            self._corner()
        both = self._least_risky and self.discount.tail.endpoint == math.inf
        kinds = ["weighted", "least loss"] if both else ["weighted"]
        tails = ProductTails(self.joint, n, x.max(initial=0))
        terms = [tail(x) for kind in kinds for tail in tails.products(kind, n)]
        return np.sum(terms, axis=0), "one term for each period"

    def _top_density(self) -> tuple[Array, float]:
        """The components' shares at the largest discount factor, and the joint density where both risks are largest."""
        shares = self.joint.shares(np.array([min(self.discount.tail.endpoint, 1e300)]))[0]
        return shares, float(shares @ self.joint.top_weights)

    def _corner(self) -> float:
        """That density. If it is 0, a rapidly varying loss feels how it vanishes, which we know only at theta = -1."""
        corner = self._top_density()[1]
        if corner < 1e-9 and not self._least_risky:
            raise AssumptionError(
                "the theorem needs a positive density where both risks are largest: use solve"
            )
        return corner

    def _unbounded(self, x: Array, n: int, form: str | None) -> tuple[Array, str]:
        if form == "extreme-value":
            raise AssumptionError("the extreme-value form needs a bounded discount factor")
        name, corner = "unbounded discount factors", self._corner()
        if self._least_risky and "S" in self.loss.tail:
            return (1 + self._tail_ratio()) * self._product("weighted", n, x), name
        if self._least_risky:
            return (1 + 1 / self._tail_ratio()) * self._product("least loss", n, x), name
        return (1 if form else corner) * self._product("real" if form else "independent", n, x), name

    def _bounded(self, x: Array, n: int, form: str | None) -> tuple[Array, str]:
        rate = self.loss.tail.abscissa
        top = self.discount.tail.endpoint
        shares, corner = self._top_density()
        constant, factors = 1.0, n if top > 1 else 1
        if rate and top > 1:
            for tilt in rate / top ** np.arange(1, n):
                constant *= self.loss.measure.integrate(
                    lambda v, _, s=tilt: s * v + np.log(self.joint.weights(v) @ shares + 1e-300),  # type: ignore[misc]
                    np.zeros((1, 0)),
                    log=True,
                )[0]
        elif rate and n > 1:
            tails = ProductTails(self.joint, n, 1e300)
            earlier = tails.table(tails.maximum(n - 1))
            edges = subdivide(np.r_[0, earlier.edges], 8)
            v, weights = gauss(edges[:-1], edges[1:])
            constant += rate * float(
                (np.exp(rate * v + np.log(earlier(v).clip(1e-300))) * (earlier(v) > 1e-280) * weights).sum()
            )
        name = "risk-free investment" if top <= 1 else "moderately risky investment"
        if form == "extreme-value":
            return constant * self._extreme_value(x, factors, corner), f"{name}, extreme-value form"
        if form == "product":
            return constant * self._product("real", factors, x), f"{name}, product form"
        kind, weight = ("weighted", 1.0) if self._least_risky else ("independent", self._corner())
        return weight * constant * self._product(kind, factors, x), name

    def _extreme_value(self, x: Array, factors: int, corner: float) -> Array:
        top, degree = self.discount.tail.endpoint, self.discount.tail.degree
        if degree is None or (corner < 1e-9 and not self._least_risky):
            raise AssumptionError(
                "the extreme-value form needs a discount factor whose tail is a known power near its largest value"
            )
        u = np.maximum(x / top**factors, 1e-300)
        tail = self.loss.sf(u)
        near_top = self.discount.sf(top * (1 - self.loss.stop_loss(u) / np.maximum(tail, 1e-300) / u))
        value = tail * (math.gamma(degree + 1) * near_top) ** factors
        return value * (
            math.gamma(2 * degree + 1) / math.gamma(degree + 1) * near_top if self._least_risky else corner
        )
