"""Read bad spans and seams from annotations, as sample numbers."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import mne
import numpy as np

from .._typing import Array

# What MNE, EEGLAB and BrainVision write where two pieces of data were joined.
_SEAMS = ("edge", "bad boundary", "boundary", "new segment")
#: Time that was cut out and put back: a seam, and a span that holds no data.
GAP = "BAD boundary (cut out)"
# Below this rate in Hz a sample stands for a stretch of time, and is bad if any of
# that is. Above it, annotations round to the nearest sample, as they do in MNE.
_SLOW = 50


@dataclass(frozen=True)
class Breaks:
    """Where a continuous recording is interrupted, in samples from its start."""

    bad: tuple[tuple[int, int], ...] = ()
    seams: tuple[int, ...] = ()

    def is_bad(self, start: int, stop: int) -> Array:
        """Flag those of the samples ``start`` to ``stop`` that lie in bad spans."""
        mask = np.zeros(stop - start, bool)
        for first, last in self.bad:
            mask[max(first - start, 0) : max(last - start, 0)] = True
        return mask


def as_typed(description: str) -> str:
    """Drop the marker type that a BrainVision file puts before free text."""
    return str(description).removeprefix("Comment/")


def is_break(description: str) -> bool:
    """Tell whether an annotation marks a bad span or a seam, and not an event."""
    return as_typed(description).lower().startswith(("bad", *_SEAMS))


def retimed(marks: mne.Annotations, onsets: Array, durations: Array) -> mne.Annotations:
    """Give the same annotations at other times, counted from a Raw's first sample."""
    return mne.Annotations(
        onsets, durations, marks.description, None, marks.ch_names, extras=marks.extras
    )


def read_breaks(
    raw: mne.io.BaseRaw, ch_names: Collection[str], reject_by_annotation: bool
) -> Breaks:
    """Find the seams and, if asked, the bad spans that touch the given channels."""
    sfreq = raw.info["sfreq"]
    annotations = raw.annotations
    bad, seams = [], []
    for onset, duration, description, channels in zip(
        annotations.onset - raw.first_time,
        annotations.duration,
        annotations.description,
        annotations.ch_names,
        strict=True,
    ):
        text = as_typed(description).lower()
        if text.startswith(_SEAMS):
            # EEGLAB marks a seam half-way between two samples.
            seams.append(int(np.ceil(onset * sfreq - 0.25)))
        concerns_us = len(channels) == 0 or any(name in ch_names for name in channels)
        is_bad = reject_by_annotation and text.startswith("bad") and concerns_us
        if is_bad or as_typed(description) == GAP:
            start, stop = onset * sfreq, (onset + duration) * sfreq
            if sfreq < _SLOW:
                start, stop = np.floor(start + 0.01), np.ceil(stop - 0.01)
            bad.append((round(start), round(stop)))
    return Breaks(tuple(bad), tuple(seams))


def good_spans(n_times: int, breaks: Iterable[Breaks]) -> list[tuple[int, int, int]]:
    """List the unbroken spans that are good in every recording.

    Each is ``(start, stop, part)``, where ``part`` counts the seams before it.
    """
    breaks = list(breaks)
    seams = sorted({seam for each in breaks for seam in each.seams if seam > 0})
    gaps = [span for each in breaks for span in each.bad]
    gaps += [(seam, seam) for seam in [*seams, n_times]]
    spans, start = [], 0
    for gap_start, gap_stop in sorted(gaps):
        stop = min(gap_start, n_times)
        if stop > start:
            spans.append((start, stop, int(np.searchsorted(seams, start, "right"))))
        start = max(start, gap_stop)
    return spans


def true_spans(mask: Array) -> list[tuple[int, int]]:
    """List the start and stop of each run of flagged samples."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
