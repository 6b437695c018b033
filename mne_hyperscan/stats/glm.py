"""Effects over independent units, with permutation p-values corrected by the maximum.

Values have shape (n_units, n_tests), with NaN for what is missing.
"""

import math
from collections.abc import Callable
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .._typing import Array

_BATCH = 500
_FEWEST = 2


class Effects(NamedTuple):
    """For each test: the effect, its 95% interval, its p-value and its units."""

    effect: Array
    ci_low: Array
    ci_high: Array
    p_value: Array
    n: Array
    #: The smallest p-value that so few units, or permutations, can give.
    floor: float


def mean_effects(
    values: Array, two_sided: bool, count: int, rng: np.random.Generator
) -> Effects:
    """Test whether means are above zero, or not zero, by flipping units' signs."""
    values = values[np.isfinite(values).any(axis=1)]
    n, x = np.isfinite(values).sum(axis=0), np.nan_to_num(values)
    if 2 ** len(x) <= count + 1:
        signs = np.array(list(product((1.0, -1.0), repeat=len(x))))
    else:
        signs = np.vstack([np.ones(len(x)), rng.choice([1.0, -1.0], (count, len(x)))])
    with np.errstate(all="ignore"):
        means = signs @ x / np.where(n < _FEWEST, np.nan, n)
        errors = np.sqrt((np.sum(x**2, axis=0) / n - means**2).clip(0) / (n - 1))
        t = np.where(means == 0, 0, means / errors)
    half = stdtrit(n - 1, 0.975) * errors[0]
    floor = max((1 + two_sided) / 2 ** int(n.max()), 1 / len(signs))
    p_values = _corrected(np.abs(t) if two_sided else t)
    return Effects(means[0], means[0] - half, means[0] + half, p_values, n, floor)


def difference_effects(
    values: Array, is_first: Array, count: int, rng: np.random.Generator
) -> Effects:
    """Test the first kind's means minus the second's, by a shuffled Welch's t."""
    is_there, x = np.isfinite(values), np.nan_to_num(values)

    def welch(orders: Array) -> tuple[Array, Array, Array]:
        parts = []
        for chosen in (1.0 * is_first[orders], 1.0 - is_first[orders]):
            n = chosen @ is_there
            mean = chosen @ x / np.where(n < _FEWEST, np.nan, n)
            parts.append((mean, (chosen @ x**2 / n - mean**2).clip(0) / (n - 1), n))
        (a, va, na), (b, vb, nb) = parts
        freedom = (va + vb) ** 2 / (va**2 / (na - 1) + vb**2 / (nb - 1))
        return a - b, np.sqrt(va + vb), freedom

    with np.errstate(all="ignore"):
        t = _shuffled(lambda o: np.divide(*welch(o)[:2]), len(x), count, rng)
        effect, error, freedom = (own[0] for own in welch(np.arange(len(x))[None]))
    half, n_first = stdtrit(freedom, 0.975) * error, int(is_first.sum())
    floor = max((1 + (2 * n_first == len(x))) / math.comb(len(x), n_first), 1 / len(t))
    p_values, n = _corrected(np.abs(t)), is_there.sum(axis=0)
    return Effects(effect, effect - half, effect + half, p_values, n, floor)


def correlation_effects(
    values: Array, others: Array, count: int, rng: np.random.Generator
) -> Effects:
    """Test Pearson's correlation of ``values`` with ``others``, by shuffling."""
    kept = np.isfinite(values + others).any(axis=1)
    values, others = values[kept], others[kept]

    def pearson(orders: Array) -> tuple[Array, Array]:
        is_there = np.isfinite(values + others[orders])
        n = is_there.sum(axis=1, keepdims=True)
        x, y = (np.where(is_there, own, 0) for own in (values, others[orders]))
        x, y = (is_there * (own - own.sum(axis=1, keepdims=True) / n) for own in (x, y))
        r = np.sum(x * y, axis=1) / np.sqrt(np.sum(x**2, axis=1) * np.sum(y**2, axis=1))
        return np.where(n[:, 0] > _FEWEST, r.clip(-1, 1), np.nan), n[:, 0]

    def statistic(orders: Array) -> Array:
        r, n = pearson(orders)
        return np.abs(r) * np.sqrt((n - 2) / (1 - r**2).clip(1e-12))

    with np.errstate(all="ignore"):
        t = _shuffled(statistic, len(values), count, rng)
        r, n = (own[0] for own in pearson(np.arange(len(values))[None]))
        z = np.arctanh(r.clip(-1 + 1e-12, 1 - 1e-12))
        half = 1.96 / np.sqrt((n - 3).clip(0))
    return Effects(
        r, np.tanh(z - half), np.tanh(z + half), _corrected(t), n, 1 / len(t)
    )


def _shuffled(
    statistic: Callable[[Array], Array], n: int, count: int, rng: np.random.Generator
) -> Array:
    """Give a statistic of the units in their own order, and then in others."""
    if math.factorial(n) <= count + 1:
        orders = np.array(list(permutations(range(n))), int)
    else:
        orders = np.tile(np.arange(n), (count + 1, 1))
        orders[1:] = rng.permuted(orders[1:], axis=1)
    starts = range(0, len(orders), _BATCH)
    return np.vstack([statistic(orders[k : k + _BATCH]) for k in starts])


def _corrected(statistics: Array) -> Array:
    """Compare the first row with the largest value of every row."""
    largest = np.where(np.isnan(statistics), -np.inf, statistics).max(axis=1)
    observed = statistics[0]
    is_as_large = (largest[:, None] >= observed) | np.isclose(
        largest[:, None], observed, rtol=1e-9, atol=1e-12
    )
    return np.where(np.isnan(observed), np.nan, is_as_large.mean(axis=0))
