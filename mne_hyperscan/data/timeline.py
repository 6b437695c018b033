"""The segments of time that enter a fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._typing import Array


class Segment(NamedTuple):
    """An unbroken stretch of good data, at the same time in every recording."""

    #: Which object of each recording's list of runs.
    run: int
    #: Segments with no seam between them share a part, and are centred together.
    part: int
    start: int
    stop: int
    #: The epoch's index in each recording; None in a Raw.
    epochs: tuple[int, ...] | None = None


@dataclass(frozen=True, eq=False)
class Timeline:
    """Segments laid end to end, which is how solvers see the data."""

    lengths: Array
    parts: Array
    sfreq: float
    is_epoched: bool
    #: Pairs of epochs that share samples, shape (n_pairs, 2).
    overlaps: Array
    #: The share of an epoch's samples that each of those pairs has in common.
    overlap_shares: Array
    #: Each segment's place in time, from 0; epochs may have been reordered.
    ranks: Array
    #: Each segment's start in seconds, with runs or epochs end to end.
    starts: Array
    #: The segment of the dataset that each one lies in.
    origins: Array
    #: The event name of each epoch in the first recording; None for other data.
    codes: Array | None = None

    def substantial(self) -> "Timeline":
        """Give the timeline without the overlaps of only a few samples."""
        kept = self.overlap_shares > 0.1
        return replace(
            self, overlaps=self.overlaps[kept], overlap_shares=self.overlap_shares[kept]
        )

    @cached_property
    def edges(self) -> Array:
        """Where each segment starts, and where the last one stops."""
        return np.r_[0, np.cumsum(self.lengths)]

    @property
    def n_samples(self) -> int:
        """Samples in all segments together."""
        return int(self.edges[-1])

    @cached_property
    def clock(self) -> Array:
        """Where each segment would start if all lay in the order of time."""
        order = np.argsort(self.ranks)
        return (np.cumsum(self.lengths[order]) - self.lengths[order])[self.ranks]

    def segment_at(self, rows: Array) -> Array:
        """Give the segment that each of some samples lies in."""
        return np.searchsorted(self.edges, rows, "right") - 1

    def seconds(self, rows: Array) -> Array:
        """Give the time of each of some samples."""
        segments = self.segment_at(rows)
        return self.starts[segments] + (rows - self.edges[segments]) / self.sfreq

    def layout(self) -> tuple[Array, Array, Array]:
        """Describe all data as one cell, for ``Moments.collect``."""
        is_new = np.r_[True, np.diff(self.parts) != 0]
        parts = self.parts[is_new]
        return self.edges[np.r_[is_new, True]], 0 * parts, parts


def overlap_groups(n_epochs: int, overlaps: Array) -> Array:
    """Label epochs so that those that share samples share a label."""
    links = coo_array((np.ones(len(overlaps)), tuple(overlaps.T)), (n_epochs,) * 2)
    return connected_components(links, directed=False)[1]
