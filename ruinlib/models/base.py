"""What every model offers: solve, simulate, asymptotic and capital."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib.distributions.base import Seed
from ruinlib.errors import (
    Array,
    AssumptionError,
    NoSolverError,
    check_accuracy,
    finite,
    finite_floats,
    number,
    one_of,
    positive,
    whole,
    within,
)
from ruinlib.estimate import Bounded, Estimate, Solved
from ruinlib.immutable import Immutable
from ruinlib.numerics.roots import level_for
from ruinlib.simulation.runner import Estimator, Runner

_TIE = 1e-11  # a loss that exceeds the capital by less than this share of it does so only through rounding


class Model(Immutable):
    """One tail probability, as a function of a capital or level x and of a horizon.

    In every method x is a number or any array-like, in any order, and the result has its shape.

    Examples
    --------
    >>> model = rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=1.25)
    >>> print(f"{model.solve(1e6):.4e} {model.simulate(1e6, rng=0):.1e} {model.asymptotic(1e6):.4e}")
    4.0004e-06 4.0e-06 4.0000e-06
    """

    def solve(self, x: ArrayLike, horizon: float = math.inf) -> Estimate:
        """The probability from a deterministic method. The bounds are an estimate of its error.

        Warns with `AccuracyWarning` if the method misses its tolerance.

        Examples
        --------
        >>> model = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=2)
        >>> print(f"{model.solve(10):.8f} {0.5 * np.exp(-5):.8f}")
        0.00336897 0.00336897
        """
        return self._solved(finite_floats("x", x), self._checked_horizon(horizon))

    def simulate(
        self,
        x: ArrayLike,
        horizon: float = math.inf,
        *,
        n: int = 100_000,
        rng: Seed = None,
        method: str = "auto",
        executor: Executor | None = None,
        progress: bool | None = None,
        max_seconds: float = 12 * 3600,
    ) -> Estimate:
        """The probability from `n` paths, with a 95% interval that covers any truncation.

        Parameters
        ----------
        rng
            A seed or a NumPy generator. A seed gives the same result with any executor.
        method
            ``"auto"`` picks a rare-event estimator that suits the laws, and ``"crude"`` counts paths.
            The model's `methods` lists the others.
        executor
            Any ``concurrent.futures`` executor, to run blocks of paths in parallel.
        progress
            Whether to show a progress bar. By default one appears after a few seconds.
        max_seconds
            A run that is expected to take over ten minutes on one core warns at once, with its cost. One
            that would take longer than this is refused, unless there is an `executor`.

        Examples
        --------
        >>> model = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=2)
        >>> found = model.simulate(100, rng=0)
        >>> print(f"{found.lower:.0e} {found.upper:.0e} {0.5 * np.exp(-50):.0e}")
        1e-22 1e-22 1e-22
        """
        levels = finite_floats("x", x)
        horizon = self._checked_horizon(horizon)
        n = whole("n", n, least=2)
        one_of("method", method, self.methods)
        if number("max_seconds", max_seconds) <= 0:
            raise ValueError(f"max_seconds must be positive, not {max_seconds:g}")

        run_paths = Runner(n, np.random.default_rng(rng), executor, progress, max_seconds)
        model = self._simplest(horizon)
        return model._probabilities(levels, horizon, lambda x: model._simulate(x, horizon, method, run_paths))

    def asymptotic(self, x: ArrayLike, horizon: float = math.inf, form: str | None = None) -> Estimate:
        """The formula, unclipped, of the theorem whose hypotheses hold. The model's `forms` lists others.

        The form "capped" is no limit, but an approximation that is made for probabilities near 1 in 200.
        Within a short horizon, and above the largest possible claim, it can be far too small.
        Raises `AssumptionError`, naming the hypothesis, if no theorem applies.

        Examples
        --------
        >>> rl.CramerLundberg(rate=1, claims=rl.Pareto(shape=2, scale=1), premium=2).asymptotic(999)
        Embrechts-Veraverbeke formula
          x  value
        999  0.001
        """
        levels, horizon = finite_floats("x", x), self._checked_horizon(horizon)
        one_of("form", form, (None, *self.forms))
        with np.errstate(divide="ignore", over="ignore"):
            flat = levels.ravel()
            value, theorem = (
                self._capped(flat, horizon) if form == "capped" else self._asymptotic(flat, horizon, form)
            )
        return Estimate(x=levels, value=value, method=theorem)

    def capital(self, probability: ArrayLike, horizon: float = math.inf, *, rtol: float = 1e-7) -> Any:
        """The least capital, from 0 up, at which the probability is at most `probability`.

        The search stops at the relative error `rtol`, so a larger one is quicker.
        Where `solve` does not reach, it inverts a simulation with a fixed seed, and is as rough as that.

        Examples
        --------
        >>> model = rl.CramerLundberg(rate=1, claims=rl.Exponential(rate=1), premium=2)
        >>> print(f"{model.capital(0.005):.4f} {2 * np.log(100):.4f}")
        9.2103 9.2103
        """
        targets = finite_floats("probability", probability)
        horizon = self._checked_horizon(horizon)
        if ((targets < 1e-280) | (targets >= 1)).any():
            raise ValueError("probability must lie strictly between 0 and 1")
        if reason := self._simplest(horizon)._certain(horizon):
            raise AssumptionError(f"no capital is enough: {reason}")
        capitals = [
            self._capital(target, horizon, within("rtol", rtol, 1e-10, 0.1)) for target in targets.ravel()
        ]
        return capitals[0] if targets.ndim == 0 else np.reshape(capitals, targets.shape)

    @property
    def typical_size(self) -> float:
        """A typical amount of money, such as the median claim.

        Examples
        --------
        >>> rl.CramerLundberg(rate=1, claims=rl.Uniform(low=0, high=6), premium=4).typical_size
        3.0
        """
        return self._scale

    methods: tuple[str, ...] = ("auto", "crude")
    forms: tuple[str, ...] = ()

    # What a model supplies. Levels arrive distinct and ascending, none below `_floor`.

    _counts_periods = False  # whether a horizon must be whole
    _floor = 0.0  # below this level the probability is 1

    @property
    def _scale(self) -> float:
        """A typical amount of money."""
        raise NotImplementedError

    @property
    def _may_tie(self) -> bool:
        """Whether a loss can equal a capital exactly. Levels then arrive a little raised, against rounding."""
        return False

    def _special_case(self, horizon: float) -> "Model | None":
        """A simpler model with the same probability, which then solves and simulates it."""
        return None

    def _certain(self, horizon: float) -> str | None:
        """Why the probability is 1 at every level, if it is."""
        return None

    def _tolerance(self, horizon: float) -> float:
        return 1e-5

    def _solve(self, x: Array, horizon: float) -> Solved:
        raise NotImplementedError

    def _solve_roughly(self, x: Array, horizon: float, rtol: float, atol: float) -> Solved:
        """As `_solve`, for a caller who is content with the relative error `rtol`, or the absolute `atol`."""
        return self._solve(x, horizon)

    def _estimator(self, x: Array, horizon: float, method: str) -> Estimator:
        raise NotImplementedError

    def _simulate(
        self, x: Array, horizon: float, method: str, run_paths: Callable[[Estimator], Bounded]
    ) -> Bounded:
        return run_paths(self._latest_estimator(tuple(x), horizon, method))

    def _capped(self, x: Array, horizon: float) -> tuple[Array, str]:
        """For a model whose `forms` has "capped"."""
        return self._asymptotic(x, horizon, "capped")

    def _asymptotic(self, x: Array, horizon: float, form: str | None) -> tuple[Array, str]:
        raise NotImplementedError

    def _checked_horizon(self, horizon: float) -> float:
        if (horizon := number("horizon", horizon)) < 0:
            raise ValueError(f"horizon must not be negative, but is {horizon:g}")
        return whole_horizon(horizon) if self._counts_periods else horizon

    def _at_once(self, x: Array) -> Array:
        """The probability within no time at all."""
        return np.zeros_like(x)

    def _first_guess(self, target: float, horizon: float) -> float:
        """Where the search for a capital starts."""
        return self._scale

    def _search_origin(self, horizon: float) -> float:
        """A capital up to which ruin is likely. The first guess is measured from it."""
        return 0.0

    # Shared machinery.

    def _arguments(self) -> dict[str, Any]:
        """A loading is only another way to give the premium."""
        arguments = super()._arguments()
        return {
            name: value
            for name, value in arguments.items()
            if name != "loading" or "premium" not in arguments or name in vars(self)
        }

    @cached_property
    def _latest_estimator(self) -> Callable[[tuple[float, ...], float, str], Estimator]:
        """Planning may cost more than the paths, and a study repeats one simulation with many seeds."""
        return lru_cache(1)(lambda x, horizon, method: self._estimator(np.array(x), horizon, method))

    def _simplest(self, horizon: float) -> "Model":
        simpler = self._special_case(horizon)
        return simpler._simplest(horizon) if simpler else self

    def _solved(self, x: Array, horizon: float, rtol: float = 0, atol: float = 1e-280) -> Estimate:
        """With an `rtol` it serves a search for a capital, whose relative error is some times less than that here."""
        model, tolerance = self._simplest(horizon), self._tolerance(horizon)

        def compute(levels: Array) -> Bounded:
            value, error, method = model._solve_roughly(levels, horizon, rtol, atol)
            check_accuracy(levels, value, error, 10 * max(tolerance, rtol) if rtol else tolerance, atol)
            return value, value - error, value + error, method

        return model._probabilities(x, horizon, compute)

    def _safe_capital(self, x: Array, most: float) -> tuple[float, float]:
        """Where a crude path may stop, up to `most`, and how likely ruin is from there, by the default simulation."""

        def likely(level: float) -> float:
            found = self.simulate(level, n=500, rng=0, progress=False)
            # Out of the range of floats, the interval is only what 500 paths can vouch for.
            return float(min(found.upper, 100 * found.value))

        safe, negligible = max(x[-1], 0) + 4 * self._scale, max(1e-3 * likely(x[-1]), 1e-6)
        while (late := likely(safe)) > negligible and safe < most:
            safe = min(safe * (2 + math.log(late / negligible) / 4), most)
        return safe, late

    def _spared(self, x: Array) -> Array:
        return x + _TIE * (abs(x) + 10 * self._scale) if self._may_tie else x

    def _probabilities(self, x: Array, horizon: float, compute: Callable[[Array], Bounded]) -> Estimate:
        spared = self._spared(x.ravel())
        columns, is_open = np.ones((3, x.size)), spared >= self._floor
        method = "certain from the start"
        if reason := self._certain(horizon):
            method = f"certain: {reason}"
        elif horizon == 0:
            columns[:, is_open] = self._at_once(x.ravel()[is_open])
            method = "no time passes"
        elif is_open.any():
            levels, place = np.unique(spared[is_open], return_inverse=True)
            *computed, method = compute(levels)
            if np.isnan(computed).any():
                raise FloatingPointError(f"the method ({method}) broke down on {self!r:.200}")
            columns[:, is_open] = np.clip(computed, 0, 1)[:, place]
        return Estimate(x=x, value=columns[0], lower=columns[1], upper=columns[2], method=method)

    @staticmethod
    def _formula_of(model: "Model", x: Array, horizon: float) -> tuple[Array, str]:
        found = model.asymptotic(x, horizon)
        return found.value, found.method

    @staticmethod
    def _solution_of(model: "Model", x: Array, horizon: float) -> Solved:
        return model._solve(x, horizon)

    @staticmethod
    def _estimator_of(model: "Model", x: Array, horizon: float, method: str) -> Estimator:
        return model._estimator(x, horizon, method)

    def _require_net_profit(self) -> None:
        if reason := self._certain(math.inf):
            raise AssumptionError(f"{reason}, so ultimate ruin is certain: use a finite horizon")

    def _capital(self, target: float, horizon: float, rtol: float) -> float:
        def solved(x: Array) -> Array:
            return self._solved(x, horizon, rtol, max(max(rtol, 1e-5) * target, 1e-280)).value

        def simulated(x: Array) -> Array:
            return self.simulate(x, horizon, n=40_000, rng=0).value

        origin, guess = self._search_origin(horizon), self._first_guess(target, horizon)
        try:
            return level_for(solved, target, origin, guess, rtol, batch=12)
        except NoSolverError:
            return level_for(simulated, target, origin, guess if origin else self._scale, 3e-2, batch=4)


def premium_of(premium: float | None, loading: float | None, expected: Callable[[], float]) -> float:
    """The premium as given, or else the `expected` claims per unit of time with their loading."""
    if (premium is None) == (loading is None):
        raise ValueError("give either premium or loading, and not both")
    if premium is not None:
        return positive("premium", premium)
    if not 0 < (claims := expected()) < math.inf:
        raise ValueError(
            f"loading needs expected claims that are positive and finite, not {claims:g}: give premium"
        )
    if (share := finite("loading", loading)) <= -1:
        raise ValueError(f"loading must be above -1, not {share:g}")
    return (1 + share) * claims


def capitals(x: ArrayLike, name: str = "x") -> Array:
    if ((levels := finite_floats(name, x)) < 0).any():
        raise ValueError(f"{name} must not be negative")
    return levels


def whole_horizon(horizon: float) -> float:
    """A horizon that counts periods."""
    return horizon if number("horizon", horizon) == math.inf else float(whole("horizon", horizon, least=0))
