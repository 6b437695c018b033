"""A group in which a bad span is lost only to the person who has it."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from .._messages import Notes
from .._typing import Array, Series
from ..io.annotations import Breaks, good_spans, true_spans
from ..solvers.linalg import ceil_div
from ..stats.correlation import GoodSamples
from .dataset import Dataset
from .recording import Recording
from .run import Run, Stretch
from .series import map_rows
from .timeline import Segment

_CHUNK = 8192  # samples given at once, unless the filter needs more


def join_group(
    recordings: Sequence[Recording], notes: Notes, bad_spans: str = "all"
) -> Dataset:
    """Put recordings on one time axis, treating their bad spans as asked."""
    # In a pair, what one loses is of no use to the other.
    if bad_spans == "all" or len(recordings) < 3 or recordings[0].kind == "Evoked":
        return Dataset(recordings, notes)
    if recordings[0].kind == "Epochs":
        raise ValueError(
            f"bad_spans='own' needs continuous data, but {recordings[0].label} is "
            "Epochs, and an epoch counts only if everyone has it. Pass the Raws, with "
            "the artefacts annotated as BAD, or leave bad_spans as 'all'."
        )
    return OwnSpans(recordings, notes)


def warn_of_loss(dataset: Dataset, has_bad_spans_keyword: bool) -> None:
    """Warn if more than half of the time, or of the epochs, is left out."""
    can_help = has_bad_spans_keyword and len(dataset.recordings) > 2
    if dataset.kind == "Epochs":
        kept = len(dataset.segments)
        whole = min(sum(len(run.inst) for run in r.runs) for r in dataset.recordings)
        loss = f"Only {kept} of {whole} or more epochs are good in all recordings."
        remedy = "Pass the Raws and bad_spans='own' to keep each person's good data."
    else:
        kept, whole = dataset.timeline().n_samples, sum(dataset.run_lengths())
        loss = (
            f"BAD spans and dropouts leave only {kept / dataset.sfreq:.1f} s of "
            f"{whole / dataset.sfreq:.1f} s."
        )
        remedy = "Set bad_spans='own' to keep each person's good data."
    if 2 * kept < whole:
        if not can_help or isinstance(dataset, OwnSpans):
            remedy = "Check what was marked as bad, or repair artefacts instead."
        dataset.notes.warn(f"{loss} The result describes just that part. {remedy}")


class OwnSpans(Dataset):
    """Raws on the time that is good in at least two of them.

    Each is filtered within its own good stretches, and is zero elsewhere.
    """

    _NOTHING_LEFT = "leave no time that is good in two of"

    def __init__(self, recordings: Sequence[Recording], notes: Notes) -> None:
        self._stretches: list[list[Stretch]] = [[] for _ in recordings]
        #: The segment that each of those stretches lies in.
        self._homes: list[list[int]] = [[] for _ in recordings]
        super().__init__(recordings, notes)
        for recording, stretches in zip(recordings, self._stretches, strict=True):
            if not stretches:
                raise ValueError(
                    f"{recording.label} has no good data at a time when another "
                    "recording has. Check its BAD annotations, or leave it out."
                )
        self.good_samples: GoodSamples = self.good_samples_at(1)
        self.centre_between(np.zeros(0, int))
        shares = self.good_samples.is_good.mean(axis=1)
        notes.add(
            f"Each recording keeps its own good data: {shares.mean():.0%} of the time "
            f"used on average, and {shares.min():.0%} in "
            f"{recordings[shares.argmin()].label}."
        )

    def _add_spans(self, index: int, runs: Sequence[Run]) -> None:
        n_times, first_part = self._common_length(runs), self._next_part
        self._note_dropouts(runs)
        seams = Breaks(seams=tuple(s for run in runs for s in run.breaks.seams))
        n_good = np.zeros(n_times, np.int32)
        for run in runs:
            n_good += ~run.breaks.is_bad(0, n_times)
        lost = Breaks(tuple(true_spans(n_good < 2)))
        spans = good_spans(n_times, [seams, lost])
        starts = np.array([start for start, _, _ in spans])
        for k, run in enumerate(runs):
            for start, stop, _ in good_spans(n_times, [seams, lost, run.breaks]):
                self._stretches[k].append(Stretch(index, None, start, stop))
                home = int(starts.searchsorted(start, "right")) - 1
                self._homes[k].append(len(self.segments) + home)
        self.segments += [Segment(index, first_part + p, a, b) for a, b, p in spans]
        if n_lost := np.count_nonzero(n_good < 2):
            self.notes.add(
                f"Left out {n_lost / self.sfreq:.2f} s of {n_times / self.sfreq:.2f} s "
                "in which fewer than two recordings are good."
            )

    def stretches(self, index: int) -> list[Stretch]:
        """Give one recording's good stretches; a segment holds any number of them."""
        return self._stretches[index]

    def stretch_times(self, index: int) -> Array:
        """Give the start in seconds of each of a recording's stretches."""
        offsets = np.cumsum([0, *self.run_lengths()])
        starts = [offsets[s.run] + s.start for s in self._stretches[index]]
        return np.array(starts) / self.sfreq

    def _places(self, index: int, decim: int = 1) -> Array:
        """Give the start and stop on the timeline of a recording's stretches."""
        homes = self._homes[index]
        spans = np.array([(s.start, s.stop) for s in self._stretches[index]])
        firsts = np.array([segment.start for segment in self.segments])
        shifts = np.cumsum([0, *self._lengths(decim)])[:-1] + -firsts // decim
        return ceil_div(spans, decim) + shifts[homes, None]

    def good_samples_at(self, decim: int) -> GoodSamples:
        """Say when each recording is good, after decimation."""
        is_good = np.zeros((len(self.recordings), self._lengths(decim).sum()), bool)
        for index, row in enumerate(is_good):
            for start, stop in self._places(index, decim):
                row[start:stop] = True
        return GoodSamples(is_good)

    def centre_between(self, borders: Array) -> None:
        """From now on, give chunks that are centred between these samples and seams.

        A zero that stood out from the data around it would be a signal, and one that
        people with the same bad spans have in common.
        """
        self._cuts = np.union1d(borders, self.timeline().layout()[0])
        self._means: dict[int, Array] = {}

    def check_training(self, sets: Sequence[Array], ranks: Sequence[int]) -> None:
        """Raise if some fold would have too little of a recording to train on."""
        for rows in sets:
            counts = self.good_samples.is_good[:, rows].sum(axis=1)
            if (spare := counts - np.minimum(ranks, len(rows) // 4)).min() <= 0:
                raise ValueError(
                    f"{self.recordings[spare.argmin()].label} is good for too short a "
                    f"time: one fit would have only {counts[spare.argmin()]} of its "
                    "samples to learn from. Check its BAD annotations, or leave it out."
                )

    def _good_chunks(
        self, index: int, places: Array, filters: Array | None, start: int, stop: int
    ) -> Iterator[tuple[int, Array]]:
        """Yield a recording's good data within a span, and where each piece starts."""
        first = places[:, 1].searchsorted(start, "right")
        for k in range(first, places[:, 0].searchsorted(stop)):
            stretch, (low, high) = self._stretches[index][k], places[k].tolist()
            at, shift = max(low, start), stretch.start - low
            within = (at + shift, min(high, stop) + shift)
            for chunk in self.recordings[index].chunks(
                stretch, filters=filters, within=within
            ):
                yield at, chunk
                at += chunk.shape[1]

    def _mean(self, index: int, places: Array) -> Array:
        """Give the means of the good data between the cuts, (n_channels, n_pieces)."""
        if index not in self._means:
            cuts, is_good = self._cuts.tolist(), self.good_samples.is_good[index]
            sums = np.zeros((len(self.recordings[index].ch_names), len(cuts) - 1))
            for k, (start, stop) in enumerate(pairwise(cuts)):
                for _, chunk in self._good_chunks(index, places, None, start, stop):
                    sums[:, k] += chunk.sum(axis=1)
            counts = np.add.reduceat(is_good, cuts[:-1], dtype=int)
            self._means[index] = sums / counts.clip(1)
        return self._means[index]

    def _stream(
        self, index: int, filters: Array | None, wanted: list[tuple[int, int, int]]
    ) -> Iterator[Array]:
        places, edges = self._places(index), np.cumsum([0, *self._lengths(1)])
        means = self._mean(index, places)
        means = means if filters is None else filters.T @ means
        size = max(_CHUNK, *(4 * r.band.reach for r in self.recordings))
        for k, first, last in wanted:
            start, stop = int(edges[k] + first), int(edges[k] + last)
            inside = self._cuts[(self._cuts > start) & (self._cuts < stop)]
            cuts = sorted({*range(start, stop, size), *inside.tolist(), stop})
            for low, high in pairwise(cuts):
                mean = means[:, self._cuts.searchsorted(low, "right") - 1, None]
                data = np.zeros((len(means), high - low))
                for at, chunk in self._good_chunks(index, places, filters, low, high):
                    data[:, at - low : at - low + chunk.shape[1]] = chunk - mean
                data *= self.good_samples.gains[index]
                yield data

    def read(self, filters: Sequence[Array], decim: int = 1) -> list[Series]:
        """Read each recording through its filters, with each part centred."""
        good_samples, series = self.good_samples_at(decim), []
        for index, recording in enumerate(self.recordings):
            parts = [self.segments[home].part for home in self._homes[index]]
            good = recording.read_centred(
                self._stretches[index], decim, filters[index], parts, True
            )
            spread = partial(good_samples.spread, index)
            series.append(map_rows(spread, good, good_samples.is_good.shape[1]))
        return series
