"""A dataset decimated and cut into short bins, for methods that work on power."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._messages import listing
from .._typing import Array
from .dataset import Dataset, largest_decimation
from .recording import Recording
from .run import Stretch
from .timeline import Timeline


def choose_decimation(recordings: Sequence[Recording], step: float) -> tuple[int, int]:
    """Give a decimation that loses nothing, and the samples left per ``step`` s."""
    n_samples = step * recordings[0].sfreq
    decim = min(largest_decimation(recordings), max(round(n_samples), 1))
    return decim, max(round(n_samples / decim), 1)


@dataclass(frozen=True, eq=False)
class Binning:
    """The bins that enter a fit."""

    dataset: Dataset
    decim: int
    #: Decimated samples per bin.
    size: int
    #: The dataset's segments that are long enough for the lags.
    segments: Array

    @classmethod
    def plan(cls, dataset: Dataset, step: float, max_lag: float) -> "Binning":
        """Cut every segment that is long enough into bins of about ``step`` s."""
        decim, size = choose_decimation(dataset.recordings, step)
        lengths = dataset.timeline(decim).lengths // size
        rate = dataset.sfreq / (decim * size)
        shortest = max(2 * int(max_lag * rate), 4)
        is_short = lengths < shortest
        if is_short.all():
            raise ValueError(
                f"The longest unbroken stretch of "
                f"{listing(r.label for r in dataset.recordings)} lasts "
                f"{lengths.max(initial=0) / rate:.2f} s, but max_lag={max_lag:g} "
                f"needs {shortest / rate:.2f} s. Lower max_lag, or use longer epochs "
                "or continuous data."
            )
        if lengths[is_short].any():
            dataset.notes.add(
                f"Left out {lengths[is_short].sum() / rate:.2f} s in stretches "
                f"shorter than {shortest / rate:.2f} s, too short for the lags."
            )
        return cls(dataset, decim, size, np.flatnonzero(~is_short))

    @cached_property
    def timeline(self) -> Timeline:
        """The segments end to end, counted in bins."""
        whole, kept = self.dataset.timeline(self.decim), self.segments
        renumbered = np.full(len(whole.lengths), -1)
        renumbered[kept] = np.arange(len(kept))
        overlaps = renumbered[whole.overlaps]
        is_left = (overlaps >= 0).all(axis=1)
        return Timeline(
            lengths=whole.lengths[kept] // self.size,
            parts=whole.parts[kept],
            sfreq=whole.sfreq / self.size,
            is_epoched=whole.is_epoched,
            overlaps=overlaps[is_left],
            overlap_shares=whole.overlap_shares[is_left],
            ranks=np.argsort(np.argsort(whole.ranks[kept])),
            starts=whole.starts[kept],
            origins=kept,
            codes=None if whole.codes is None else whole.codes[kept],
        )

    def stretches(self, index: int) -> list[Stretch]:
        """Give the segments in use, as they lie in one recording."""
        stretches = self.dataset.stretches(index)
        return [stretches[segment] for segment in self.segments]

    def cut(self, samples: Array) -> Array:
        """Bin values that cover :meth:`stretches`, to shape (..., n_bins, size)."""
        lengths = self.dataset.timeline(self.decim).lengths[self.segments]
        pairs = zip(np.cumsum(lengths) - lengths, lengths // self.size, strict=True)
        whole = [samples[..., start : start + n * self.size] for start, n in pairs]
        return np.concatenate(whole, -1).reshape(*samples.shape[:-1], -1, self.size)

    def read(self, index: int, filters: Array) -> Array:
        """Read one recording's sources, each stretch centred, in single precision."""
        recording, stretches = self.dataset.recordings[index], self.stretches(index)
        return self.cut(recording.read_centred(stretches, self.decim, filters)[:, :])

    def amounts(self) -> dict[str, int | None]:
        """Count the samples, at the original rate, and the epochs that are in use."""
        whole = self.dataset.timeline()
        return {
            "n_samples": int(whole.lengths[self.segments].sum()),
            "n_epochs": len(self.segments) if whole.is_epoched else None,
        }
