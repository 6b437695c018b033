"""A dataset decimated and cut into short bins, for methods that work on power."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._messages import listing
from .._typing import Array
from ..recordings.recording import Recording
from ..recordings.run import Stretch
from .dataset import Dataset
from .timeline import Timeline


def largest_decimation(recordings: list[Recording]) -> int:
    """Give the most that the band-passed data can be decimated without loss."""
    highest = max(recording.band.highest for recording in recordings)
    return max(int(recordings[0].sfreq / (2 * highest) + 1e-6), 1)


def choose_decimation(recordings: list[Recording], step: float) -> tuple[int, int]:
    """Give a decimation that loses nothing, and the samples left per ``step`` s."""
    n_samples = step * recordings[0].sfreq
    decim = min(largest_decimation(recordings), max(round(n_samples), 1))
    return decim, max(round(n_samples / decim), 1)


@dataclass(frozen=True, eq=False)
class Binning:
    """The bins that enter a fit.

    ``spans`` has a row per unbroken stretch: its segment in the dataset, and its first
    and last-plus-one bin within that segment.
    """

    dataset: Dataset
    decim: int
    #: Decimated samples per bin.
    size: int
    max_lag: float
    spans: Array

    @classmethod
    def plan(cls, dataset: Dataset, step: float, max_lag: float) -> "Binning":
        """Cut every segment that is long enough into bins of about ``step`` s."""
        decim, size = choose_decimation(dataset.recordings, step)
        n_bins = dataset.timeline(decim).lengths // size
        spans = np.c_[np.arange(len(n_bins)), np.zeros_like(n_bins), n_bins]
        return cls(dataset, decim, size, max_lag, spans)._long_enough()

    @property
    def rate(self) -> float:
        """Bins per second."""
        return self.dataset.sfreq / (self.decim * self.size)

    @property
    def silence(self) -> int:
        """The bins that a recording must be silent for to count as dropped out."""
        return max(round(0.15 * self.rate), 2)

    def _long_enough(self) -> "Binning":
        lengths = self.spans[:, 2] - self.spans[:, 1]
        shortest = max(2 * int(self.max_lag * self.rate), 4)
        is_short = lengths < shortest
        if is_short.all():
            raise ValueError(
                f"The longest unbroken stretch of "
                f"{listing(r.label for r in self.dataset.recordings)} lasts "
                f"{lengths.max(initial=0) / self.rate:.2f} s, but max_lag="
                f"{self.max_lag:g} needs {shortest / self.rate:.2f} s. Lower max_lag, "
                "or use longer epochs or continuous data."
            )
        if lengths[is_short].any():
            self.dataset.notes.add(
                f"Left out {lengths[is_short].sum() / self.rate:.2f} s in stretches "
                f"shorter than {shortest / self.rate:.2f} s, too short for the lags."
            )
        return replace(self, spans=self.spans[~is_short])

    @cached_property
    def timeline(self) -> Timeline:
        """The spans end to end, counted in bins."""
        whole, segments = self.dataset.timeline(), self.spans[:, 0]
        renumbered = np.full(len(whole.lengths), -1)
        renumbered[segments] = np.arange(len(segments))
        overlaps = renumbered[whole.overlaps]
        is_left = (overlaps >= 0).all(axis=1)
        return Timeline(
            lengths=self.spans[:, 2] - self.spans[:, 1],
            parts=whole.parts[segments],
            sfreq=self.rate,
            is_epoched=whole.is_epoched,
            overlaps=overlaps[is_left],
            overlap_shares=whole.overlap_shares[is_left],
            codes=None if whole.codes is None else whole.codes[segments],
        )

    def stretches(self, index: int) -> list[Stretch]:
        """Give the whole segments of one recording that hold any bins."""
        stretches = self.dataset.stretches(index)
        return [stretches[segment] for segment in np.unique(self.spans[:, 0])]

    def cut(self, samples: Array) -> Array:
        """Bin values that cover :meth:`stretches`, to shape (..., n_bins, size)."""
        segments, inverse = np.unique(self.spans[:, 0], return_inverse=True)
        lengths = self.dataset.timeline(self.decim).lengths[segments]
        offsets = (np.cumsum(lengths) - lengths)[inverse]
        pieces = [
            samples[..., offset + first * self.size : offset + last * self.size]
            for offset, (_, first, last) in zip(offsets, self.spans, strict=True)
        ]
        return np.concatenate(pieces, -1).reshape(*samples.shape[:-1], -1, self.size)

    def read(self, index: int, filters: Array) -> Array:
        """Read one recording's sources, each stretch centred, in single precision."""
        recording, stretches = self.dataset.recordings[index], self.stretches(index)
        return self.cut(recording.read_centred(stretches, self.decim, filters))

    def without(self, is_silent: Array) -> tuple["Binning", Array | slice]:
        """Leave out silent bins, or the epochs that have any; give those kept too."""
        if not is_silent.any():
            return self, slice(None)
        spans, edges = [], self.timeline.edges
        for (segment, first, _), start, stop in zip(
            self.spans, edges, edges[1:], strict=False
        ):
            silent = is_silent[start:stop]
            if not (self.timeline.is_epoched and silent.any()):
                changes = np.flatnonzero(np.diff(np.r_[True, silent, True]))
                spans += [
                    (segment, first + a, first + b, start + a)
                    for a, b in changes.reshape(-1, 2)
                ]
        table = np.array(spans, dtype=int).reshape(-1, 4)
        n_lost = len(is_silent) - np.sum(table[:, 2] - table[:, 1])
        self.dataset.notes.add(
            f"Left out {n_lost / self.rate:.2f} s where a recording is flat."
        )
        rest = replace(self, spans=table)._long_enough()
        kept = [np.arange(at, at + b - a) for _, a, b, at in rest.spans]
        return replace(rest, spans=rest.spans[:, :3]), np.concatenate(kept)

    def amounts(self) -> dict[str, int | None]:
        """Count the samples, at the original rate, and the epochs that are in use."""
        whole = self.dataset.timeline()
        segments, firsts, lasts = self.spans.T
        step = self.decim * self.size
        # The samples after a segment's last whole bin count with it.
        is_last = (
            lasts == self.dataset.timeline(self.decim).lengths[segments] // self.size
        )
        stops = np.where(is_last, whole.lengths[segments], lasts * step)
        return {
            "n_samples": int(np.sum(stops - firsts * step)),
            "n_epochs": len(segments) if whole.is_epoched else None,
        }

    def seconds(self, bins: Array, spans: Array) -> Array:
        """Give the times of bins of the timeline, which lie in the given spans."""
        segments, firsts, _ = self.spans[spans].T
        within = bins - self.timeline.edges[spans] + firsts
        return self.dataset.segment_times()[segments] + within / self.rate
