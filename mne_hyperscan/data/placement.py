"""Read parts of a recording on the clock of a group, which may be another group.

A study compares blocks of conditions. Nothing is copied to make a block: it is read
from its recording, where it is cleaned and filtered together with what lies around it,
unless that differs between groups and the band-pass would carry much of it in.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..io.annotations import Breaks
from ..solvers.linalg import ceil_div
from .confounds.removal import Removal
from .recording import Recording
from .run import Rows, Run, Stretch, count_samples

#: The share of a block by which other things may reach into it, and do no harm.
HARMLESS_SHARE = 0.05


class Piece(NamedTuple):
    """Seconds of one of a recording's runs, and their place in a run of the group.

    For Epochs a piece is one epoch, and ``at`` and ``start`` are indices of epochs.
    """

    at: float
    run: int
    start: float
    length: float = 1


class Placement(NamedTuple):
    """One person's part in one run of a group."""

    #: The length of the group's run, in seconds.
    duration: float
    pieces: list[Piece]
    #: If a block's neighbours differ between groups, the seconds of a typical block.
    block_length: float | None = None


class _Move(NamedTuple):
    """The group's samples ``start`` to ``stop`` lie ``shift`` later in ``run``."""

    start: int
    stop: int
    run: int
    shift: int


@dataclass(frozen=True, eq=False, kw_only=True)
class PlacedRun(Run):
    """A run of the group, filled from a recording's own runs. The rest is left out."""

    sources: Sequence[Run]
    moves: list[_Move]
    n_placed: int
    #: Whether the filters see each move alone.
    is_isolated: bool

    @property
    def n_times(self) -> int:
        """Samples in the group's run, or in one epoch."""
        return self.n_placed

    @property
    def placed(self) -> Array:
        """The group's samples, or epochs, at which the pieces start."""
        return np.array([move.start for move in self.moves], int)

    @cached_property
    def marked(self) -> Breaks:
        """The pieces' own bad spans and seams, and the time between the pieces."""
        ends = [0, *(end for move in self.moves for end in move[:2]), self.n_times]
        bad = [(a, b) for a, b in zip(ends[::2], ends[1::2], strict=True) if a < b]
        seams, previous = [], 0
        for start, stop, run, shift in self.moves:
            breaks = self.sources[run].breaks
            for low, high in breaks.bad:
                if low - shift < stop and high - shift > start:
                    bad.append((max(low - shift, start), min(high - shift, stop)))
            # A seam between two pieces separates them too.
            seams += [
                max(at - shift, start)
                for at in breaks.seams
                if previous <= at - shift < stop
            ]
            previous = stop
        return Breaks(tuple(bad), tuple(seams))

    @property
    def breaks(self) -> Breaks:
        """The same, since the pieces' dropouts are among their bad spans."""
        return self.marked

    def overlapping(self, start: int, stop: int) -> list[_Move]:
        """List the moves that fill some of these samples, or epochs."""
        first = bisect_right(self.moves, start, key=lambda move: move.stop)
        last = bisect_right(self.moves, stop - 1, key=lambda move: move.start)
        return self.moves[first:last]

    def read(
        self, epoch: int | None, start: int, stop: int, rows: Rows = slice(None)
    ) -> Array:
        """Copy unfiltered samples of the channels in use, or some ``rows`` of them."""
        if epoch is not None:
            (move,) = self.overlapping(epoch, epoch + 1)
            return self.sources[move.run].read(epoch + move.shift, start, stop, rows)
        return np.hstack(
            [
                self.sources[run].read(
                    None, max(start, low) + shift, min(stop, high) + shift, rows
                )
                for low, high, run, shift in self.overlapping(start, stop)
            ]
        )


class _Source(NamedTuple):
    """Where a part of a placed stretch comes from."""

    #: The recording's own samples that the filters may see.
    context: Stretch
    #: The part, in the group's samples, and how much later it lies in the recording.
    start: int
    stop: int
    shift: int


class _BlockByBlock(Recording):
    """A recording whose blocks are filtered alone, also to fit its confounds.

    The steps between blocks would otherwise set their weights, alike in partners only.
    """

    def __init__(self, source: Recording, moves: Sequence[_Move]) -> None:
        vars(self).update(vars(source._copy()))
        self._borders = {(m.run, at + m.shift) for m in moves for at in m[:2]}
        self.band = replace(self.band, mirrors=True)
        if not source.confounds:  # then the work on a block serves every partner
            self.prepared = source.prepared.setdefault("block by block", {})

    def _set_band(self, fmin: float | None, fmax: float | None) -> None:
        super()._set_band(fmin, fmax)
        self.band = replace(self.band, mirrors=True)

    @cached_property
    def removal(self) -> Removal | None:
        """The fit of the confounds, to the good data cut at the blocks' borders."""
        if not self.confounds:
            return None
        blocks = []
        for good in self.own_stretches():
            cuts = sorted(
                at
                for run, at in self._borders
                if run == good.run and good.start < at < good.stop
            )
            spans = pairwise([good.start, *cuts, good.stop])
            blocks += [good._replace(start=start, stop=stop) for start, stop in spans]
        return Removal(self, blocks)


class PlacedRecording(Recording):
    """A recording whose pieces are laid out as the runs of a group."""

    runs: Sequence[PlacedRun]

    def __init__(self, source: Recording, placements: Sequence[Placement]) -> None:
        vars(self).update(vars(source))
        self._source, self._placements = source, placements
        self.info = source.info
        self.runs = [self._place(placement) for placement in placements]
        isolated = [move for run in self.runs if run.is_isolated for move in run.moves]
        if isolated and not isinstance(source, _BlockByBlock):
            self._source = _BlockByBlock(source, isolated)
            self.prepared = self._source.prepared
        self._good: dict[int, list[Stretch]] = {}
        for stretch in source.own_stretches():
            self._good.setdefault(stretch.run, []).append(stretch)

    def _place(self, placement: Placement) -> PlacedRun:
        runs, is_epoched = self._source.runs, self.kind == "Epochs"

        def sample(seconds: float) -> int:
            # The rule by which two rates are cut into the same steps.
            return int(seconds if is_epoched else np.ceil(seconds * self.sfreq - 0.05))

        # Partners would share what the band-pass smears in, and strangers would not.
        is_isolated = placement.block_length is not None and (
            self.band.reach > HARMLESS_SHARE * placement.block_length * self.sfreq
        )
        may_merge = not (is_epoched or is_isolated)
        moves: list[_Move] = []
        for at, run, origin, length in sorted(placement.pieces):
            start, stop, first = sample(at), sample(at + length), sample(origin)
            if not is_epoched:  # rounding may carry a piece beyond its run's end
                stop = min(stop, start + runs[run].n_times)
                first = min(first, runs[run].n_times - (stop - start))
            move = _Move(start, stop, run, first - start)
            if moves and moves[-1][1:] == (start, run, move.shift) and may_merge:
                move = move._replace(start=moves.pop().start)
            moves.append(move)
        like = runs[moves[0].run if moves else 0]
        return PlacedRun(
            like.inst,
            like.label,
            like.ch_names,
            like.reject_by_annotation,
            sources=runs,
            moves=moves,
            n_placed=like.n_times if is_epoched else sample(placement.duration),
            is_isolated=is_isolated,
        )

    def _sources(self, stretch: Stretch) -> list[_Source]:
        """Trace a good stretch of the group back to the recording's own samples."""
        run, epoch, start, stop, _ = stretch
        if epoch is not None:
            (move,) = self.runs[run].overlapping(epoch, epoch + 1)
            context = Stretch(move.run, epoch + move.shift, start, stop)
            return [_Source(context, start, stop, 0)]
        found, is_isolated = [], self.runs[run].is_isolated
        for low, high, source_run, shift in self.runs[run].overlapping(start, stop):
            first, last, good = max(start, low), min(stop, high), self._good[source_run]
            context = good[bisect_right(good, first + shift, key=lambda s: s.stop)]
            # Inside a piece only someone's bad span ends a stretch. That stops
            # everyone's filters, as it does in a fit of the group alone.
            if first > low or is_isolated:
                context = context._replace(start=first + shift)
            if last < high or is_isolated:
                context = context._replace(stop=last + shift)
            found.append(_Source(context, first, last, shift))
        return found

    def chunks(
        self,
        stretch: Stretch,
        decim: int = 1,
        filters: Array | None = None,
        keep: bool = False,
        within: tuple[int, int] | None = None,
    ) -> Iterator[Array]:
        """Yield a stretch of the group, as :meth:`Recording.chunks` does."""
        first, last = within or (stretch.start, stretch.stop)
        for context, start, stop, shift in self._sources(stretch):
            part = context._replace(start=max(start, first), stop=min(stop, last))
            if (n_left := count_samples(part, decim)) <= 0:
                continue
            # The nearest of the recording's own decimated samples stand in.
            low = decim * max(
                ceil_div(part.start, decim) + round(shift / decim),
                ceil_div(context.start, decim),
            )
            wanted = low, min(low + n_left * decim, context.stop)
            chunk = np.zeros((self.count_signals(filters), 1))
            for chunk in self._source.chunks(context, decim, filters, keep, wanted):
                n_left -= chunk.shape[1]
                yield chunk
            if n_left:  # they may end one short
                yield chunk[:, -1:].repeat(n_left, axis=1)

    def signature(self, stretches: Sequence[Stretch]) -> tuple[object, ...]:
        """Name the samples that some stretches hold, and how they are filtered."""
        sources = [self._sources(stretch) for stretch in stretches]
        return tuple(
            first.context
            if not rest and first.context[2:4] == first[1:3] and not first.shift
            else (first, *rest)
            for first, *rest in sources
        )

    @property
    def levels(self) -> Array:
        """The typical size of each channel's stored values, offset included."""
        return self._source.levels

    @property
    def removal(self) -> Removal | None:
        """The fit of the confounds to the recording, if it has any."""
        return self._source.removal

    def confound_moments(
        self, stretches: Sequence[Stretch], edges: Sequence[Array], step: int
    ) -> Array:
        """Give the confounds' moments in bins, each from the piece it starts in."""
        contexts, moved = [], []
        for stretch, bins in zip(stretches, edges, strict=True):
            for context, start, stop, shift in self._sources(stretch):
                first, last = bins[:-1].searchsorted([start, stop])
                if first < last:
                    contexts.append(context)
                    moved.append(bins[first : last + 1] + shift)
        return self._source.confound_moments(contexts, moved, step)

    def with_confounds_fitted_on(self, train: Sequence[Stretch]) -> Recording:
        """Give the same pieces, with the confounds fitted in some stretches alone."""
        parts = [
            context._replace(start=start + shift, stop=stop + shift)
            for stretch in train
            for context, start, stop, shift in self._sources(stretch)
        ]
        source = self._source.with_confounds_fitted_on(parts)
        return PlacedRecording(source, self._placements)

    def with_band(self, fmin: float | None, fmax: float | None) -> Recording:
        """Give the same pieces, read through another band-pass."""
        return PlacedRecording(self._source.with_band(fmin, fmax), self._placements)

    def with_channels(self, wanted: Sequence[str]) -> Recording:
        """Give the same pieces, reading just these channels in this order."""
        return PlacedRecording(self._source.with_channels(wanted), self._placements)

    def with_own_store(self) -> Recording:
        """Give the same pieces, such that what they keep goes when they do."""
        return PlacedRecording(self._source.with_own_store(), self._placements)
