"""The stretches of time that enter a fit, and their division into folds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._typing import Array

#: The fold of data that are fitted, but take no part in cross-validation.
NO_FOLD = -1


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


class Cells(NamedTuple):
    """Consecutive stretches of a timeline that each lie in one fold and one part."""

    edges: Array
    folds: Array
    parts: Array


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

    #: The event code of each epoch in the first recording; None for other data.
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

    def overlap_groups(self) -> Array:
        """Label each segment so that those that share samples share a label."""
        n_segments = len(self.lengths)
        links = coo_array(
            (np.ones(len(self.overlaps)), tuple(self.overlaps.T)), (n_segments,) * 2
        )
        return connected_components(links, directed=False)[1]

    def cells(self, n_folds: int) -> Cells:
        """Divide into whole epochs if there are enough, else contiguous blocks."""
        if self.is_epoched and (len(self.lengths) >= n_folds or len(self.overlaps)):
            edges, folds, parts = self.edges, self.epoch_folds(n_folds), self.parts
        else:
            if self.n_samples < 3 * n_folds:
                raise ValueError(
                    f"{self.n_samples} samples are too few for {n_folds} folds. Give "
                    "more data, or set cv=None and a fixed reg."
                )
            cuts = np.arange(n_folds + 1) * self.n_samples // n_folds
            edges = np.union1d(self.edges, cuts)
            folds = np.searchsorted(cuts, edges[:-1], "right") - 1
            parts = self.parts[np.searchsorted(self.edges, edges[:-1], "right") - 1]
        is_new = np.r_[True, (np.diff(folds) != 0) | (np.diff(parts) != 0)]
        return Cells(edges[np.r_[is_new, True]], folds[is_new], parts[is_new])

    def window_folds(self, segments: Array, n_folds: int, window: float) -> Array:
        """Deal windows to the folds in turn, so that each has neighbours in training.

        ``segments`` says which segment each window lies in, and ``window`` is their
        usual length in seconds.
        """
        n_epochs = len(self.lengths)
        if self.is_epoched and (n_epochs >= n_folds or len(self.overlaps)):
            n_blocks = np.clip(self.n_samples / self.sfreq // window, n_folds, n_epochs)
            return self.epoch_folds(n_folds, max(int(n_blocks), n_folds))[segments]
        if len(segments) < 2:
            raise ValueError(
                f"Held-out scores need at least two windows, but the "
                f"{self.n_samples / self.sfreq:.1f} s of data hold one of {window:g} "
                "s. Give longer data or, when fitting, shorten window or set cv=None."
            )
        return np.arange(len(segments)) % n_folds

    def epoch_folds(self, n_folds: int, n_blocks: int | None = None) -> Array:
        """Give each epoch a fold, so that no two folds share a sample.

        Blocks of consecutive epochs are dealt to the folds in turn.
        """
        n_epochs, n_blocks = len(self.lengths), n_blocks or n_folds
        groups = self.overlap_groups()
        sizes = np.bincount(groups)
        if sizes.max() <= n_epochs // n_blocks:
            folds = ((np.cumsum(sizes) - sizes) * n_blocks // n_epochs)[groups]
            folds %= n_folds
        else:  # chains of overlapping epochs: cut them, and leave out the links
            position = np.argsort(np.argsort(groups, kind="stable"))
            folds = (position * n_blocks // n_epochs) % n_folds
            for earlier, later in sorted(np.sort(self.overlaps).tolist()):
                if folds[earlier] not in (NO_FOLD, folds[later]):
                    folds[later] = NO_FOLD
        if not np.isin(np.arange(n_folds), folds).all():
            raise ValueError(
                f"The {n_epochs} epochs cannot be divided into {n_folds} folds that "
                "share no sample: there are too few, or they overlap too much. Lower "
                "cv, cut epochs that overlap less, or set cv=None and a fixed reg."
            )
        return folds
