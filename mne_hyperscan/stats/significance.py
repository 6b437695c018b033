"""From a null distribution to p-values."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from .._typing import Array

# The excursion test: regions of a map that outweigh those of permuted maps.
#
# Each pixel's threshold is its upper 5% point over all maps, the observed one included,
# and each map contributes only its heaviest region. That is exact when trials are
# exchangeable. Pooling all regions of all maps, as Rodu et al. do, is not.

PIXEL_LEVEL = 0.05
FEWEST_MAPS = 19


@dataclass(frozen=True, eq=False)
class Excursions:
    """The observed map's regions, heaviest first, and the null of their mass."""

    #: 0 outside, k + 1 in region k.
    labels: Array
    masses: Array
    null: Array
    #: By how much each pixel of the observed map exceeds its threshold; 0 if not.
    excess: Array


def excursion_test(
    observed: Array, permuted: Iterable[Array], count: int
) -> Excursions:
    """Go through ``count`` permuted maps once, keeping only each pixel's top values.

    Only the top values can exceed a threshold, so nothing else need be stored.
    """
    n_kept = int(PIXEL_LEVEL * (count + 1) + 1e-9) + 1
    values = np.full((observed.size, n_kept), -np.inf, np.float32)
    owners = np.zeros(values.shape, np.min_scalar_type(count))
    values[:, 0], threshold = (
        observed.ravel(),
        np.full(observed.size, -np.inf, np.float32),
    )
    for number, image in enumerate(permuted, 1):
        flat = image.ravel().astype(np.float32)
        pixels = np.flatnonzero(flat > threshold)
        slots = values[pixels].argmin(axis=1)
        values[pixels, slots], owners[pixels, slots] = flat[pixels], number
        threshold[pixels] = values[pixels].min(axis=1)
    values -= threshold[:, None]

    # Sorting a few rows at a time keeps the index arrays small.
    pieces: list[list[Array]] = [[] for _ in range(count + 1)]
    for start in range(0, values.size, 2**20):
        own = owners.ravel()[start : start + 2**20]
        order = np.argsort(own, kind="stable").astype(np.min_scalar_type(values.size))
        cuts = np.cumsum(np.bincount(own, minlength=count + 1))[:-1]
        for piece, entries in zip(pieces, np.split(order + start, cuts), strict=True):
            piece.append(entries)

    def regions(number: int) -> tuple[Array, Array, Array]:
        entries, excess = np.concatenate(pieces[number]), np.zeros(observed.size)
        excess[entries // n_kept] = values.ravel()[entries]
        image = excess.reshape(observed.shape)
        labels, _ = ndimage.label(image > 0, np.ones((3, 3)))
        return labels, np.bincount(labels.ravel(), excess)[1:], image

    null = np.array(
        [regions(number)[1].max(initial=0) for number in range(1, count + 1)]
    )
    labels, masses, excess = regions(0)
    order = np.argsort(-masses, kind="stable")
    labels = np.r_[0, np.argsort(order) + 1][labels]
    return Excursions(labels, masses[order], null, excess)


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
