"""From a null distribution to p-values."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._typing import Array


def p_values(observed: Array, null: Array) -> Array:
    """Give the share of all outcomes, the observed one included, at least as large."""
    n_as_large = np.sum(_is_as_large(null, observed[:, None]), axis=1)
    return (1 + n_as_large) / (1 + len(null))


def until_hopeless(
    score: Callable[[Sequence[Any]], Iterable[float]],
    surrogates: Sequence[Any],
    observed: float,
) -> Array:
    """Score surrogates, up to the one that puts p <= 0.05 out of reach."""
    enough, null = max((len(surrogates) + 1) // 20, 1), np.zeros(0)
    while len(null) < len(surrogates):
        # In rounds, which workers can share. What a round scores too many is dropped.
        size = max(enough, len(null) // 2)
        null = np.r_[null, list(score(surrogates[len(null) : len(null) + size]))]
        if len(hits := np.flatnonzero(_is_as_large(null, observed))) >= enough:
            return null[: hits[enough - 1] + 1]
    return null


def _is_as_large(null: Array, observed: Array | float) -> Array:
    # Put this way round, a NaN on either side counts against significance.
    return ~(null < observed - 1e-12)
