"""The excursion test: regions of a map that outweigh those of permuted maps.

Each pixel's threshold is its upper 5% point over all maps, the observed one included,
and each map contributes only its heaviest region. That is exact when trials are
exchangeable. Pooling all regions of all maps, as Rodu et al. do, is not.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._typing import Array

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
