"""The values of a random sum of a few sizes, one by one."""

import numpy as np
from scipy import stats

from ruinlib.errors import Array
from ruinlib.numerics.counts import Count

SURE = 1e-9  # beside a probability above this, what is left out does not count
_LEFT_OUT, _MOST_TERMS, _MOST_WORK = 1e-20, 1500, 3e6


def sums_of_several(count: Count, sizes: Array, chances: Array) -> tuple[Array, Array] | None:
    """The sums of two or more of the positive `sizes` and their chances, unless they are too many. Other terms are 0."""
    if not (table := count.table(_MOST_TERMS)) or table[0][-1] > _MOST_TERMS:
        return None
    numbers, rising = np.arange(table[0][-1] + 1), min(chances.sum(), 1)
    exactly = stats.binom.pmf(numbers[:, None], table[0], rising) @ table[1]
    at_least = np.cumsum(exactly[::-1])[::-1]
    # Whole numbers add up to the same in any order.
    codes = np.round(sizes / sizes[-1] * 2.0**50).astype(np.int64)
    keys, sums, masses, work = codes, sizes, chances / rising, 0
    found = [np.zeros((2, 0))]
    for number in range(2, len(numbers)):
        kept = masses * at_least[number] > _LEFT_OUT
        if (work := work + kept.sum() * len(sizes)) > _MOST_WORK:
            return None
        keys, first, which = np.unique(
            np.add.outer(codes, keys[kept]), return_index=True, return_inverse=True
        )
        sums = np.add.outer(sizes, sums[kept]).ravel()[first]
        masses = np.bincount(which.ravel(), np.outer(chances / rising, masses[kept]).ravel())
        found.append(np.array([sums, masses * exactly[number]]))
    sums, masses = np.hstack(found)
    return as_typed(sums[masses > _LEFT_OUT]), masses[masses > _LEFT_OUT]


def as_typed(sums: Array) -> Array:
    """A sum that misses a short decimal only by rounding becomes that decimal, as 0.1 + 0.2 becomes 0.3."""
    usual = np.where((abs(sums) > 1e-12) & (abs(sums) < 1e22), sums, 1)
    places = 10 - np.floor(np.log10(abs(usual)))
    up, down = 10 ** places.clip(0), 10 ** (-places).clip(0)
    typed = np.round(usual * up / down) / up * down
    return np.where(abs(typed - sums) < 1e-14 * abs(typed), typed, sums)
