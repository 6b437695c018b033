"""Divide a timeline into folds, with a gap between training and test data.

Time is cut into *blocks*, and a fold tests one or more of them. A *cell* is all the
data of one block that lie within the gap of the same other blocks, so that every
training or test set is a set of cells.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._messages import Notes
from .._typing import Array
from ..data.timeline import Timeline
from ..solvers.linalg import ceil_div, whitener
from ..stats.autocorrelation import AutocorrelationSketch, common_autocorrelation_time

Blocks = tuple[int, ...]
#: For each cell, -1 if it is left out. Cells with the same number are centred together.
Subset = tuple[int, ...]


# With a shorter gap, a filter of many weights still carries its fit across.
_CORRELATION_TIMES_PER_GAP = 10


class Split(NamedTuple):
    """Data to fit, and data to score."""

    folds: "Folds"
    train: Subset
    test: Subset
    #: The blocks that tuning must not see.
    held: Blocks = ()


class Reach(NamedTuple):
    """What carries a fit from training into test data. Times are in observations."""

    correlation_time: float
    #: How long the band-pass rings, and the span of the lags.
    ringing: float = 0.0
    lags: int = 0
    #: The weights that are fitted.
    n_free: int = 0


def count_blocks(cv: int | None, is_tuned: bool) -> int:
    """Give the number of blocks to cut, so that training data can be tuned on."""
    if is_tuned and cv in (None, 2):
        return 5 if cv is None else 4
    return cv or 1


def even_borders(timeline: Timeline, count: int) -> Array:
    """Cut time into equal lengths: of whole epochs, if there are enough."""
    if timeline.is_epoched and len(starts := np.unique(timeline.clock)) >= count:
        firsts = -(-np.arange(count) * len(starts) // count)
        return np.r_[starts[firsts], timeline.n_samples]
    if timeline.n_samples < 3 * count and count > 1:
        raise ValueError(
            f"{timeline.n_samples} samples are too few for {count} folds. Give more "
            "data, or set cv=None and a fixed reg."
        )
    return np.arange(count + 1) * timeline.n_samples // count


@dataclass(frozen=True, eq=False)
class Folds:
    """The cells of a timeline, and which of them each fit may see."""

    #: The timeline's cuts, and the cell and the part between each two.
    edges: Array
    cells: Array
    parts: Array
    #: Each cell's block. Cell k is the largest of block k.
    blocks: Array
    #: Shape (n_cells, n_blocks): whether a cell lies in a block or within its gap.
    is_near: Array
    cv: int | None
    gap: int

    @classmethod
    def cut(
        cls, timeline: Timeline, borders: Array, n_blocks: int, cv: int | None, gap: int
    ) -> "Folds":
        """Deal the time between the ``borders`` to the blocks in turn.

        Borders are on the timeline's clock. Its end counts as next to its start, as
        it is in shifted surrogates and after filtering by FFT.
        """
        n, in_time = timeline.n_samples, np.argsort(timeline.ranks)
        cuts = np.r_[borders, borders - gap, borders + gap, timeline.clock]
        cuts = np.unique(cuts % n)
        segments = in_time[np.searchsorted(timeline.clock[in_time], cuts, "right") - 1]
        starts = timeline.edges[segments] + cuts - timeline.clock[segments]

        def turn(at: Array) -> Array:
            laps, within = np.divmod(at, n)
            return (
                np.searchsorted(borders, within, "right")
                - 1
                + laps * (len(borders) - 1)
            )

        blocks, first, last = turn(cuts) % n_blocks, turn(cuts - gap), turn(cuts + gap)
        is_near = np.zeros((len(cuts), n_blocks), bool)
        for step in range(np.max(last - first) + 1):
            reached = np.minimum(first + step, last) % (len(borders) - 1)
            is_near[np.arange(len(cuts)), reached % n_blocks] = True
        if len(timeline.overlaps):  # epochs that share samples, however they are laid
            holds, touches = np.zeros((2, len(timeline.lengths), n_blocks), bool)
            holds[segments, blocks] = True
            for epochs, others in (timeline.overlaps.T, timeline.overlaps.T[::-1]):
                np.logical_or.at(touches, epochs, holds[others])
            is_near |= touches[segments]

        kinds, cells = np.unique(np.c_[blocks, is_near], axis=0, return_inverse=True)
        sizes = np.bincount(cells, np.diff(np.r_[cuts, n]))
        largest = [np.argmax(sizes * (kinds[:, 0] == k)) for k in range(n_blocks)]
        order = np.r_[largest, np.setdiff1d(np.arange(len(kinds)), largest)]
        laid = np.argsort(starts)
        cells, parts = np.argsort(order)[cells[laid]], timeline.parts[segments[laid]]
        is_new = np.r_[True, (np.diff(cells) != 0) | (np.diff(parts) != 0)]
        edges, kinds = np.r_[starts[laid][is_new], n], kinds[order]
        return cls(
            edges, cells[is_new], parts[is_new], kinds[:, 0], kinds[:, 1:] > 0, cv, gap
        )

    def decimated(self, before: Timeline, after: Timeline, decim: int) -> "Folds":
        """Give the same folds, on the same segments at a lower rate."""
        segments = before.segment_at(self.edges[:-1])
        within = -(-(self.edges[:-1] - before.edges[segments]) // decim)
        starts = after.edges[segments] + np.minimum(within, after.lengths[segments])
        is_left = np.diff(np.r_[starts, after.n_samples]) > 0
        edges = np.r_[starts[is_left], after.n_samples]
        return replace(
            self, edges=edges, cells=self.cells[is_left], parts=self.parts[is_left]
        )

    @property
    def layout(self) -> tuple[Array, Array, Array]:
        """The edges, cells and parts, for ``Moments.collect``."""
        return self.edges, self.cells, self.parts

    @property
    def block_edges(self) -> Array:
        """The edges at which the block or the part changes, and the two ends."""
        changes = np.diff([self.blocks[self.cells], self.parts]).any(axis=0)
        return self.edges[np.r_[True, changes, True]]

    @property
    def n_blocks(self) -> int:
        """The number of blocks."""
        return self.is_near.shape[1]

    @cached_property
    def tested(self) -> list[Blocks]:
        """The blocks that each fold tests."""
        folds = np.array_split(range(self.n_blocks), self.cv) if self.cv else []
        return [tuple(fold.tolist()) for fold in folds]

    @property
    def splits(self) -> list[Split]:
        """Each fold's training and test data."""
        return [Split(self, self.train(b), self.test(b), b) for b in self.tested]

    @property
    def whole(self) -> Split:
        """All data, both to fit and to score."""
        return Split(self, self.train(), self.train())

    def train(self, held: Blocks = ()) -> Subset:
        """Give the data that are clear of these blocks.

        What lies before and after a block is centred apart. Otherwise the step from
        one side to the other would tell how a drift ran within the block.
        """
        sides = np.searchsorted(sorted(held), self.blocks)
        return tuple(
            np.where(self.is_near[:, list(held)].any(axis=1), -1, sides).tolist()
        )

    def test(self, blocks: Blocks, held: Blocks = ()) -> Subset:
        """Give the data of some blocks that are clear of the held ones."""
        is_in = (self.blocks[:, None] == blocks).any(axis=1)
        is_in &= ~self.is_near[:, list(held)].any(axis=1)
        return tuple((is_in - 1).tolist())

    def inner(self, held: Blocks = ()) -> list[Split]:
        """List the training and test sets for tuning, all clear of the held blocks."""
        least = max(self.edges[-1] / self.n_blocks / 4, 3)
        others = [k for k in range(self.n_blocks) if k not in held]
        pairs = [(self.train((*held, k)), self.test((k,), held)) for k in others]
        return [
            Split(self, *pair) for pair in pairs if min(map(self.count, pair)) >= least
        ]

    def people(self, subset: Subset) -> Array | None:
        """Tell who is in a subset; None, as a part of the time has everyone."""
        return None

    def check_sizes(self) -> None:
        """Raise if a fold has next to nothing to train or to test on."""
        for blocks in self.tested:
            if min(self.count(self.train(blocks)), self.count(self.test(blocks))) < 3:
                raise ValueError(
                    f"The data are too short for {self.cv} folds that share no sample, "
                    "or their epochs overlap too much. Narrow any lags, lower cv, or "
                    "set cv=None."
                )

    def count(self, subset: Subset) -> int:
        """Count the samples in a subset."""
        cells = zip(self._cell_sizes, subset, strict=True)
        return sum(size for size, side in cells if side >= 0)

    @cached_property
    def _cell_sizes(self) -> list[int]:
        sizes = np.bincount(self.cells, np.diff(self.edges), len(self.blocks))
        return sizes.astype(int).tolist()

    def spans(self, subset: Subset) -> Array:
        """List a subset's starts and stops on the timeline, shape (n_spans, 2)."""
        is_in = np.r_[False, np.take(subset, self.cells) >= 0, False]
        return self.edges[np.flatnonzero(np.diff(is_in))].reshape(-1, 2)

    def rows(self, subset: Subset) -> tuple[Array, Array]:
        """List a subset's samples, and a rising label for those centred together."""
        sides = np.take(subset, self.cells)
        labels = self.parts * (sides.max() + 1) + sides
        kept = np.flatnonzero(sides >= 0)
        kept = kept[np.argsort(labels[kept], kind="stable")]
        rows = [np.arange(self.edges[k], self.edges[k + 1]) for k in kept]
        return np.concatenate(rows), np.repeat(labels[kept], np.diff(self.edges)[kept])


def cut_folds(
    timeline: Timeline, cv: int | None, n_blocks: int, reach: Reach, notes: Notes
) -> Folds:
    """Cut contiguous folds, with a gap that the signals do not reach across."""
    _warn_if_slow(timeline, cv, reach.correlation_time, notes)
    gap = choose_gap(timeline, cv, reach)
    folds = Folds.cut(timeline, even_borders(timeline, n_blocks), n_blocks, cv, gap)
    folds.check_sizes()
    return folds


def choose_gap(timeline: Timeline, cv: int | None, reach: Reach) -> int:
    """Give the gap between training and test data, as far as the data allow it."""
    # As the weights per independent observation near 1, a filter matches band-limited
    # noise exactly, and that match reaches much further.
    load = min(reach.n_free * reach.correlation_time / timeline.n_samples, 1)
    gap = _CORRELATION_TIMES_PER_GAP * reach.correlation_time * (1 + 5 * load**2)
    if gap > 0:  # three lengths an octave, so that similar pairs share folds
        gap = 2 ** (round(3 * np.log2(gap)) / 3)
    wanted = math.floor(max(gap, reach.ringing) + 0.5)
    return min(wanted, longest_gap(timeline.n_samples, cv)) + reach.lags


def longest_gap(period: float, cv: int | None) -> int:
    """Give the gap that leaves half of the training data, if folds repeat so often."""
    return int(period * (1 - 1 / (cv or 5)) / 4)


def is_too_slow(timeline: Timeline, cv: int | None, correlation_time: float) -> bool:
    """Tell whether the data leave room for only half of the gap that they need."""
    longest = longest_gap(timeline.n_samples, cv)
    return _CORRELATION_TIMES_PER_GAP * correlation_time > 2 * longest > 0


def _warn_if_slow(
    timeline: Timeline, cv: int | None, correlation_time: float, notes: Notes
) -> None:
    """Warn if the data are too slow for their folds."""
    n = timeline.n_samples
    wanted, longest = _CORRELATION_TIMES_PER_GAP * correlation_time, longest_gap(n, cv)
    if cv is not None and is_too_slow(timeline, cv, correlation_time):
        seconds, enough = np.array([n, n * wanted / longest]) / timeline.sfreq
        notes.warn(
            f"The recordings change so slowly that their {seconds:.3g} s hold only "
            f"about {n / correlation_time:.0f} independent stretches. Held-out "
            "correlations are then very noisy, and can be too high. About "
            f"{float(f'{enough:.2g}'):g} s of data would do; so may a higher fmin."
        )


def autocorrelation_time(series: Sequence[Array], timeline: Timeline) -> float:
    """Give the observations for which two of the series resemble their own past."""
    sketch = AutocorrelationSketch(timeline.edges)
    list(sketch.watch([series]))
    whiteners = [
        whitener(np.atleast_2d(np.cov(x[:, :: ceil_div(x.shape[1], 2**14)])))[0]
        for x in series
    ]
    times = sketch.autocorrelation_times(
        whiteners, timeline.parts, timeline.ranks, timeline.is_epoched
    )
    return common_autocorrelation_time(times)
