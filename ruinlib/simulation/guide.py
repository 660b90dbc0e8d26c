"""A rough picture of the probability of ruin on a long path, and the strides that such a path may take.

The picture is h(u) = E exp(-discount * time of ruin), on a grid that is as fine as a stride is long. It
solves h(u) = E exp(-discount * time) h(u after a stride), in logarithms, by Newton's method. Within a
horizon, the discount is that under which ruin comes at about the horizon.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ruinlib.errors import Array
from ruinlib.simulation.steps import Motion, Steps

DEVIATIONS = 4.0  # a stride keeps so many of its standard deviations from ruin
_NEVER = -1e200
_LENGTHS = np.round(4 * 1.5 ** np.arange(330))
_MOST_GROWTH, _MOST_VARIANCE = 0.1, 0.01  # of the log of the factor, over a stride
_MOST_ROUNDS = 12
_RARE = -1.5  # a log probability
_SCORES, _LOG_CHANCES = np.array([-math.sqrt(3), 0, math.sqrt(3)]), np.log([1 / 6, 2 / 3, 1 / 6])


def log_sum(logs: Array) -> Array:
    top = logs.max(axis=-1)
    return top + np.log(np.exp(np.maximum(logs - top[..., None], -700)).sum(axis=-1))


def steps_within(room: Array, toward: Array, variance: Array) -> Array:
    """How many steps of this mean and variance all but surely add up to less than `room`."""
    spread, room = DEVIATIONS * np.sqrt(variance), np.maximum(room, 0)
    root = 2 * room / (spread + np.sqrt(spread**2 + 6 * np.maximum(toward, 0) * room) + 1e-30 * room + 1e-300)
    return np.floor(root**2)


@dataclass(frozen=True)
class Picture:
    """On the grid: log h, the mean time to ruin under the discount, and the log chance that a step is a big one."""

    discount: float
    logs: Array
    times: Array
    log_hazards: Array


class Guide:
    """For capitals of about the size `reach`, up to `top`. The first class holds all those below the floor.

    The real capital is about `offset` higher than that of the guide, and `slack` further from ruin. No
    stride is longer than `longest`.
    """

    def __init__(
        self, motion: Motion, reach: float, top: float, *, offset: float, slack: float, longest: float
    ) -> None:
        self.motion, self._reach, self._offset, self._slack, self._longest = (
            motion,
            reach,
            offset,
            slack,
            longest,
        )
        claims = motion.joint.first
        farthest = top if claims.tail.kind in ("regular", "extended", "unknown") else 4 * reach
        self._marks = _tail_marks(motion, reach)
        self.steps = Steps(motion, min(25 - float(claims.logsf(farthest)), 680), self._marks)
        self._measure_strides()
        self.grid = self._march(top)
        chosen = np.array([self._choose(capital) for capital in np.maximum(self.grid, motion.floor)])
        self.lengths, self.margins = np.where(chosen < 0, 0, _LENGTHS[chosen]), self._margins[chosen]
        self.big_counts = self.steps.big_count(self.lengths)
        self._big = np.arange(len(self.steps.masses)) < self.big_counts[:, None]
        self._places = self._place(self._one_step(self.grid))

    def _measure_strides(self) -> None:
        """For each length: the moments of an ordinary step, and how far one alone can reach."""
        steps = self.steps
        count = steps.big_count(_LENGTHS)

        def among_ordinary(values: Array, operation: np.ufunc = np.add) -> Array:
            return operation.accumulate(values[::-1])[::-1][count]

        def mean(values: Array) -> Array:
            return among_ordinary(steps.masses * values) / among_ordinary(steps.masses)

        self._kept, self._wait = mean(steps.kept), mean(steps.wait)
        self._kept_variance = np.maximum(mean(steps.kept**2) - self._kept**2, 0)
        self._wait_variance = np.maximum(mean(steps.wait**2) - self._wait**2, 0)
        # The last cell of an unbounded law is all but empty beyond its mean.
        tops = np.where(steps.claims.tops[steps.row] < 1e80, steps.claims.tops[steps.row], steps.claim)
        falls = among_ordinary(np.maximum(-self.motion.earnings.premium * steps.wait, 0), np.maximum)
        self._margins = (
            2 * among_ordinary(tops, np.maximum) - steps.claims.middle + 2 * falls + self.motion.overshoot
        )
        spread, length = self._drift_and_spread(0)[1][0], self.motion.joint.first.typical_size
        self._unit = spread if spread > 1e-4 * length else length / 4

    def return_variance(self, capital: Array | float) -> Array | float:
        """What random returns add to the variance of the capital, per unit of time."""
        return (capital + self._offset) ** 2 * self.motion.earnings.log_growth[1]

    def _drift_and_spread(self, capital: float) -> tuple[Array, Array]:
        income = self.motion.income(np.array(capital))
        noise = self._kept_variance + income**2 * self._wait_variance
        return income * self._wait - self._kept, np.sqrt(
            noise + self.return_variance(capital) * abs(self._wait)
        )

    def _choose(self, capital: float) -> int:
        """The index of the longest stride from this capital, or -1 if there is none."""
        (drift, spread), (growth, variance) = self._drift_and_spread(capital), self.motion.earnings.log_growth
        # The picture must not change much along a stride.
        farthest = (abs(capital) + abs(self._offset)) / 2
        if len(self._marks) > 1 and self._marks[0] < capital < self._marks[-1] and not self._offset:
            farthest = min(farthest, np.diff(self._marks)[np.searchsorted(self._marks, capital) - 1])
        swing = variance * abs(self._wait) + growth**2 * self._wait_variance
        pace = np.maximum(abs(growth * self._wait) / _MOST_GROWTH, swing / _MOST_VARIANCE)
        most = np.minimum(
            steps_within(capital + self._slack - self._margins, -drift, spread**2), self._longest
        )
        allowed = (most >= _LENGTHS) & (abs(drift) * _LENGTHS <= farthest) & (pace * _LENGTHS <= 1)
        return int(np.flatnonzero(allowed).max(initial=-1))

    def _march(self, top: float) -> Array:
        floor = self.motion.floor
        grid = [floor - self._unit, floor]
        while (capital := grid[-1]) < top:
            k = self._choose(capital)
            spread = self._drift_and_spread(capital)[1][k] * math.sqrt(_LENGTHS[k]) if k >= 0 else self._unit
            step = max(
                spread / 2, 0.12 * min(capital - floor, abs(capital)), 0.6 * (capital - 3 * self._reach)
            )
            ahead = self._marks[self._marks > capital + step / 8]
            grid.append(capital + (min(step, ahead[0] - capital) if len(ahead) else step))
        return np.array(grid)

    def _one_step(self, capital: Array, worst: bool = False) -> Array:
        """The capital after each cell, or -inf after ruin. A random return has two outcomes, along a first axis."""
        steps, motion, capital = self.steps, self.motion, capital[:, None]
        growth, variance = motion.earnings.log_growth
        log_factor = np.clip(growth * steps.wait, -50, 50)
        grown = capital * np.exp(log_factor) + motion.earnings.premium * steps.wait * np.exp(log_factor / 2)
        noise = np.array([-1, 1] if variance and not worst else [0])[:, None, None]
        swing = np.expm1(noise * np.sqrt(variance * abs(steps.wait)).clip(max=50))
        grown = grown + swing * (capital + self._offset) * np.exp(log_factor)
        claim = steps.claims.tops[steps.row] if worst else steps.claim
        return np.where(claim > (capital if motion.claim_first else grown), -np.inf, grown - steps.kept)

    def read(self, logs: Array, capital: Array) -> Array:
        return np.interp(capital, self.grid[1:], logs[1:], left=0)

    def log_worth(self, picture: Picture) -> Array:
        """The log worth of each cell of a step, from each class. A big one that can ruin any of the class is worth 1."""
        middles = (self.grid + np.append(self.grid[1:], self.grid[-1])) / 2
        worth = np.logaddexp.reduce(self.read(picture.logs, self._one_step(middles)), axis=0)
        ruinous = self._one_step(self.grid, worst=True)[0] < self.grid[1]
        # A claim that is small beside the class ruins few of it. But near the floor those may be the only ruins.
        lowest = (self.grid < self.grid[1] + 4 * self._unit) & (picture.logs < _RARE)
        ruinous &= (self.steps.claim > 4 * (middles - self.grid)[:, None]) | lowest[:, None]
        if self.motion.earnings.log_growth[1]:
            worth = np.maximum(worth, self._log_ruin_after_a_fall())
        worth = np.where(ruinous, 0, worth) - picture.discount * self.steps.time
        worth[0] = 0
        return worth

    def _log_ruin_after_a_fall(self) -> Array:
        """The claim is steered before the return is drawn, so one below the capital may yet turn out to ruin it."""
        steps, (growth, variance) = self.steps, self.motion.earnings.log_growth
        capital = np.maximum(self.grid + self._offset, self._unit)[:, None]
        needed = np.log(np.clip((steps.claims.tops[steps.row] + self._offset) / capital, 1e-300, 1))
        usual = special.log_ndtr(
            (needed - growth * steps.wait) / np.sqrt(1.5 * variance * steps.wait + 1e-300)
        )
        # A crash may be far likelier than a normal law has it. This share covers every size of claim.
        log_tails = np.log(steps.claims.edges[steps.row])
        crash = (
            needed
            + math.log(0.1)
            + np.minimum(self.motion.joint.first.logsf(self.grid)[:, None] - log_tails, 0)
        )
        return np.where(steps.claim > 4 * self._unit, np.logaddexp(usual, crash).clip(max=0), _NEVER)

    def slopes(self, logs: Array) -> Array:
        """How fast log h falls in each class of capital."""
        return np.r_[0, -np.diff(logs[1:]) / np.diff(self.grid[1:]), 0]

    def _place(self, capital: Array) -> tuple[np.ndarray, Array]:
        """The node below each capital, and the share of the next. Ruin is the first node."""
        spot = np.interp(capital, self.grid[1:], np.arange(1, len(self.grid)), left=0)
        node = spot.astype(np.intp).clip(max=len(self.grid) - 2)
        if capital.ndim == 3:
            return np.hstack(list(node)), np.hstack(list(spot - node))
        return node, spot - node

    def _ordinary(self, theta: Array, discount: float) -> tuple[Array, Array, Array, Array]:
        """The log mass of an ordinary step under the tilt, the mean and variance of its move, and its mean wait."""
        steps = self.steps
        moves = np.where(self._big, 0, self.motion.income(self.grid)[:, None] * steps.wait - steps.kept)
        exponents = np.where(self._big, _NEVER, -theta[:, None] * moves - discount * steps.time)
        noise = self.return_variance(self.grid)
        exponents += (theta**2 * noise / 2)[:, None] * steps.time
        log_mass = log_sum(tilted := np.log(steps.masses) + exponents)
        chances = np.exp(tilted - log_mass[:, None]) * ~self._big
        gained = np.expm1(np.minimum(exponents, 300)) @ steps.masses
        log_mass = np.where(abs(log_mass) < 0.1, np.log1p(np.clip(gained, -0.5, 1)), log_mass)
        drift, wait = (chances * moves).sum(axis=1), chances @ steps.time
        variance = (chances * (moves - drift[:, None]) ** 2).sum(axis=1)
        return log_mass * (self.lengths > 0), drift - theta * noise * wait, variance + noise * wait, wait

    def _improve(self, logs: Array, discount: float, count: int) -> Picture:
        """One step of Newton's method: steer by `logs`, and value that steering exactly at `count` nodes."""
        steps, grid, (node, share), theta = self.steps, self.grid, self._places, self.slopes(logs)
        outcomes = node.shape[1] // len(steps.masses)
        terms = np.tile(
            np.where(self._big, np.log(steps.masses / outcomes) - discount * steps.time, _NEVER), outcomes
        )
        terms += logs[node] + share * np.diff(logs)[node]
        big = log_sum(terms)
        big_time = np.exp(terms - big[:, None]) @ np.tile(steps.time, outcomes)

        log_mass, drift, variance, wait = self._ordinary(theta, discount)
        length = np.minimum(
            self.lengths, steps_within(grid + self._slack - self.margins, -drift, variance).clip(1)
        )
        # Three nodes cannot follow a picture that falls steeply across the end of a stride.
        length = np.minimum(length, np.maximum(1 / (theta**2 * variance + 1e-300), 1))
        ends = (length * drift)[:, None] + np.sqrt(length * variance)[:, None] * _SCORES
        whole = self.read(logs, grid[:, None] + ends) + theta[:, None] * ends + _LOG_CHANCES
        whole += np.where(length > 0, length * log_mass, _NEVER)[:, None]
        # A big step may come after any number of ordinary ones, short of a whole stride.
        fall = abs(log_mass) + 1e-200
        tries = np.log(np.expm1(-length.clip(1) * fall) / np.expm1(-fall)) + (length - 1) * log_mass.clip(0)
        values = log_sum(terms := np.c_[terms + tries[:, None], whole])
        chances = np.exp(terms - values[:, None])

        strode = chances[:, -len(_SCORES) :].sum(axis=1)
        times = strode * length * wait + (1 - strode) * (np.minimum(length / 2, 1 / fall) * wait + big_time)
        node, share = (
            np.c_[a, b] for a, b in zip(self._places, self._place(grid[:, None] + ends), strict=True)
        )
        spots, size = (node + len(grid) * np.arange(len(grid))[:, None]).ravel(), len(grid) ** 2
        onward = np.bincount(spots, (chances * (1 - share)).ravel(), size)
        onward += np.bincount(spots + 1, (chances * share).ravel(), size)
        system, gaps = (
            (1 + 1e-9) * np.eye(len(grid)) - onward.reshape(len(grid), -1),
            np.c_[values - logs, times],
        )
        # Ruin stays as it is, and so does the shape of the picture where it is too low to matter.
        change, times = np.zeros((2, len(grid)))
        system[1:count, count - 1] += system[1:count, count:].sum(axis=1)
        system[count - 1, count - 1] += 1e-3
        change[1:count], times[1:count] = np.linalg.solve(system[1:count, 1:count], gaps[1:count]).T
        change[count:], times[count:] = change[count - 1], times[count - 1]
        return Picture(discount, np.minimum.accumulate(logs + change), times, big - values)

    def _first_logs(self, discount: float) -> Array:
        """The worse of a single claim, and of the local adjustment coefficient for claims up to the capital."""
        steps, grid, growth = self.steps, self.grid[1:], self.motion.earnings.log_growth[0]
        kept = steps.claims.means(self.motion.kept(steps.claims.values))
        waits, income = steps.waits.means(steps.waits.values), self.motion.income(grid)
        largest = np.minimum(kept, (grid - grid[0] + 3 * np.gradient(grid))[:, None])
        low, high = np.log(1e-3 / (abs(grid) + self._reach)), np.full_like(grid, math.log(50 / self._unit))
        for _ in range(20):
            theta = np.exp((low + high) / 2)
            on_wait = (
                theta**2 * self.return_variance(grid) / 2 - theta * income - discount * self.motion.timed
            )
            log_mass = log_sum(np.log(steps.claims.masses) + theta[:, None] * largest)
            log_mass += log_sum(np.log(steps.waits.masses) + on_wait[:, None] * waits)
            log_mass -= discount * (not self.motion.timed)
            low, high = np.where(log_mass > 0, [low, np.log(theta)], [np.log(theta), high])
        logs = -np.r_[0, np.cumsum((theta[:-1] + theta[1:]) / 2 * np.diff(grid))]
        wait, tails = steps.waits.masses @ waits, self.motion.joint.first.logsf(grid).clip(-1e100)
        drift = np.maximum(income * wait - largest @ steps.claims.masses, 0)
        pace = (
            drift * -np.gradient(tails, grid)
            + discount * (steps.masses @ steps.time)
            + abs(growth * wait) / 10
        )
        one_claim = np.minimum(tails - np.log(np.clip(pace, 1e-100, 1)), tails / 8)
        return np.minimum.accumulate(np.r_[0, np.maximum(logs, one_claim)])

    def picture(self, discount: float) -> Picture:
        logs, tried = self._first_logs(discount), []
        at_reach = float(self.read(logs, np.array(self._reach)))
        count = int(np.clip(np.sum(logs > max(1.2 * at_reach, -800) - 30), 4, len(logs) - 3))
        watched = logs > max(at_reach, -750) - 7
        for _ in range(_MOST_ROUNDS):
            picture = self._improve(logs, discount, count)
            tried.append(
                (float((abs(picture.logs - logs) / (0.3 + 0.01 * abs(logs)))[watched].max()), picture)
            )
            logs = picture.logs
            if tried[-1][0] < 1:
                break
        best = min(tried, key=lambda trial: trial[0])[1]
        # The last digits depend on the processor. One path that they tipped would change all later draws.
        return Picture(discount, best.logs.round(6), best.times, best.log_hazards.round(6))

    def blank(self) -> Picture:
        """A picture that steers nothing."""
        zeros = np.zeros(len(self.grid))
        return Picture(0, zeros, zeros, np.log(self.steps.big_mass[self.big_counts] + 1e-320))

    def pictures(self, levels: Array, horizon: float) -> list[Picture]:
        """One for each level. Levels share a picture where that costs little."""
        found = [self.picture(1 / horizon)]
        return [found[0] if horizon == math.inf else self._in_time(level, horizon, found) for level in levels]

    def _in_time(self, level: float, horizon: float, found: list[Picture]) -> Picture:
        """The picture that about minimises the bound h(level) exp(discount * horizon). New ones join `found`."""

        def log_bound(picture: Picture) -> float:
            return picture.discount * horizon + float(self.read(picture.logs, np.array(level)))

        def delay(picture: Picture) -> float:
            """Minus the slope of that bound in the discount."""
            return float(np.interp(level, self.grid, picture.times)) - horizon

        for _ in range(10):
            found.sort(key=lambda picture: picture.discount)
            best = min(range(len(found)), key=lambda k: log_bound(found[k]))
            picture, other = found[best], best + (1 if delay(found[best]) > 0 else -1)
            if other < 0 or log_bound(picture) < -750:
                break
            if other == len(found):
                discount = 5 * picture.discount
            else:
                gap = found[other].discount - picture.discount
                share = abs(delay(picture)) / (abs(delay(picture)) + abs(delay(found[other])))
                if abs(gap * delay(picture)) * share < 0.5:
                    break
                discount = picture.discount + gap * min(max(share, 0.1), 0.7)
            found.append(self.picture(float(f"{discount:.3g}")))
        return min(found, key=log_bound)


def _tail_marks(motion: Motion, reach: float) -> Array:
    """Where one claim may be what ruins, claims and capitals are told apart at even steps of its log tail."""
    claims = motion.joint.first
    # So it may with any unbounded law, if the capital keeps only a part of the claim that it must survive.
    if claims.tail.known and "OS" not in claims.tail and (motion.up >= 1 or claims.support()[1] < math.inf):
        return np.zeros(0)
    depth = min(10 - float(claims.logsf(reach)), 680)
    return np.unique(claims.quick_isf(np.exp(-np.arange(4, depth, max(0.6, depth / 100)))))
