"""Recordings put on one time axis: what every method starts from."""

import copy
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from .._messages import Notes, SilentNotes, listing, progress
from .._typing import Array, Series
from ..align.pairing import pair_indices
from ..align.triggers import check_markers
from ..io.annotations import Breaks, good_spans
from ..io.eeglab import check_joins
from ..io.epochs import Overlaps, find_overlaps
from ..stats.correlation import GoodSamples
from .channels import common_channels
from .confounds.inputs import is_same
from .recording import Recording
from .run import Run, Stretch, check_alike, count_samples
from .timeline import Segment, Timeline

#: For each condition, its starts and stops in seconds, shape (n_spans, 2).
Conditions = dict[str, Array]

_BATCH = 2048  # short segments are joined up to this many samples


class ChosenBlocks(NamedTuple):
    """The blocks that a study takes from a group, on the group's clock."""

    conditions: Conditions
    #: For Epochs: each one's number among all paired epochs, and when it starts.
    epoch_numbers: Array
    epoch_times: Array


def largest_decimation(recordings: Sequence[Recording]) -> int:
    """Give the most that the band-passed data can be decimated without loss."""
    highest = max(recording.band.highest for recording in recordings)
    return max(int(recordings[0].sfreq / (2 * highest) + 1e-6), 1)


def with_common_channels(
    recordings: Sequence[Recording], notes: Notes
) -> list[Recording]:
    """Restrict recordings to the good channels that all have, in one order."""
    shared = common_channels([recording.ch_names for recording in recordings])
    if not shared[0]:
        first = recordings[0]
        odd = min(
            recordings,
            key=lambda r: len(common_channels([first.ch_names, r.ch_names])[0]),
        )
        raise ValueError(
            "This method needs the same sensors in every recording, but no good "
            f"channel is in all of them: {first.label} has {listing(first.ch_names)}; "
            f"{odd.label} has {listing(odd.ch_names)}. Rename the channels, or use cca."
        )
    left_out = {
        name
        for recording, kept in zip(recordings, shared, strict=True)
        for name in set(recording.ch_names) - set(kept)
    }
    if left_out:
        notes.add(
            f"Using the {len(shared[0])} common channels that are good in every "
            f"recording; left out {listing(sorted(left_out))}."
        )
    return [r.with_channels(names) for r, names in zip(recordings, shared, strict=True)]


class Dataset:
    """Recordings at one rate, and the segments that are good in all of them."""

    #: When each recording is good, if not all are throughout the segments.
    good_samples: GoodSamples | None = None
    #: If a study chose some blocks, what and where they are.
    chosen: ChosenBlocks | None = None
    _NOTHING_LEFT = "leave no time that is good in all of"

    def __init__(
        self, recordings: Sequence[Recording], notes: Notes, sfreq: float | None = None
    ) -> None:
        self.recordings = list(recordings)
        self.notes = notes
        self.sfreq = sfreq or recordings[0].sfreq
        self.kind = recordings[0].kind
        self.segments: list[Segment] = []
        self._overlaps: Overlaps = {}
        for index, runs in enumerate(paired_runs(recordings)):
            self._add_run(index, runs)
            if runs[0].placed is None:
                check_joins([r.inst for r in runs], [r.label for r in runs], notes)
        if not self.segments:
            is_strict = len(recordings) > 2 and type(self) is Dataset
            advice = " With bad_spans='own', each keeps its good data." * is_strict
            raise ValueError(
                f"BAD annotations and dropouts {self._NOTHING_LEFT} "
                f"{listing(r.label for r in recordings)}. Check the annotations, or "
                f"set reject_by_annotation=False.{advice}"
            )

    def _add_run(self, index: int, runs: Sequence[Run]) -> None:
        check_alike(runs)
        if self.kind == "Raw" or (self.kind == "Evoked" and runs[0].placed is not None):
            self._add_spans(index, runs)
        else:
            self._add_epochs(index, runs)

    def run_lengths(self) -> list[int]:
        """Give the samples in each run, good or bad."""
        return [run.n_times for run in self.recordings[0].runs]

    def run_edges(self) -> Array:
        """Give when each run starts, and when the last one stops, in seconds."""
        return np.cumsum([0, *self.run_lengths()]) / self.sfreq

    def _lengths(self, decim: int) -> Array:
        return np.array([count_samples(segment, decim) for segment in self.segments])

    @property
    def _next_part(self) -> int:
        return self.segments[-1].part + 1 if self.segments else 0

    def _add_spans(self, index: int, runs: Sequence[Run]) -> None:
        n_times, first_part = self._common_length(runs), self._next_part
        spans = good_spans(n_times, [run.breaks for run in runs])
        self.segments += [Segment(index, first_part + p, a, b) for a, b, p in spans]
        self._note_dropouts(runs)
        if n_bad := n_times - _count_good(n_times, *(run.marked for run in runs)):
            self.notes.add(
                f"Left out {n_bad / self.sfreq:.2f} s of {n_times / self.sfreq:.2f} s "
                f"that are annotated BAD in {' or '.join(run.label for run in runs)}."
            )

    def _note_dropouts(self, runs: Sequence[Run]) -> None:
        for run in runs:
            n_before = _count_good(run.n_times, run.marked)
            if n_lost := n_before - _count_good(run.n_times, run.breaks):
                first = min(run.breaks.bad[len(run.marked.bad) :])[0] / run.sfreq
                self.notes.add(
                    f"Left out {n_lost / run.sfreq:.2f} s where {run.label} drops out, "
                    f"with every channel flat; first at {first:.1f} s."
                )

    def _add_epochs(self, index: int, runs: Sequence[Run]) -> None:
        for run in runs:
            starts = run.inst.times[0], runs[0].inst.times[0]
            if abs(starts[0] - starts[1]) > 0.51 / self.sfreq:
                raise ValueError(
                    f"{run.label} starts at {starts[0]:.4g} s but {runs[0].label} at "
                    f"{starts[1]:.4g} s. Crop them to the same times or, to compare "
                    "different times on purpose, use shift_time."
                )
        n_times = self._common_length(runs)
        if self.kind == "Evoked":
            self.segments.append(Segment(index, self._next_part, 0, n_times))
        else:
            self._add_trials(index, runs, n_times)

    def _add_trials(self, index: int, runs: Sequence[Run], n_times: int) -> None:
        indices, overlaps = pair_trials(runs, self.notes)
        n, part = len(self.segments), self._next_part
        self._overlaps |= {(i + n, j + n): s for (i, j), s in overlaps.items()}
        self.segments += [
            Segment(index, part, 0, n_times, tuple(row)) for row in indices.tolist()
        ]

    def _common_length(self, runs: Sequence[Run]) -> int:
        """Allow only the small differences that resampling leaves."""
        short = min(runs, key=lambda run: run.n_times)
        long = max(runs, key=lambda run: run.n_times)
        excess = long.n_times - short.n_times
        lengths = (
            f"{long.label} has {long.n_times} samples but {short.label} has "
            f"{short.n_times}"
        )
        if excess > max(2, min(0.1 * self.sfreq, 0.01 * short.n_times)):
            raise ValueError(
                f"The lengths differ: {lengths}. If they start at the same moment, "
                "crop them to one length; if not, use align_recordings."
            )
        if excess:
            self.notes.add(f"Trimmed {excess} samples from the end: {lengths}.")
        return short.n_times

    @property
    def n_epochs(self) -> int | None:
        """The number of paired epochs, or None for other data."""
        return len(self.segments) if self.kind == "Epochs" else None

    def epoch_numbers(self, segments: Array) -> Array | None:
        """Give some segments' numbers among the paired epochs; None for other data."""
        if self.kind != "Epochs":
            return None
        return segments if self.chosen is None else self.chosen.epoch_numbers[segments]

    def stretches(self, index: int) -> list[Stretch]:
        """Give the segments as they lie in one recording."""
        return [
            Stretch(s.run, s.epochs[index] if s.epochs else None, s.start, s.stop)
            for s in self.segments
        ]

    def segment_times(self) -> Array:
        """Give each segment's start in seconds, with runs or epochs end to end."""
        if self.kind == "Epochs":
            if self.chosen is not None:
                return self.chosen.epoch_times
            return np.cumsum([0, *self._lengths(1)])[:-1] / self.sfreq
        offsets = np.cumsum([0, *self.run_lengths()])
        times = np.array([offsets[s.run] + s.start for s in self.segments]) / self.sfreq
        if self.kind == "Evoked":
            return times + self.recordings[0].runs[0].inst.times[0]
        return times

    def stretch_times(self, index: int) -> Array:
        """Give the start in seconds of each of a recording's stretches."""
        return self.segment_times()

    def timeline(self, decim: int = 1) -> Timeline:
        """Describe the segments laid end to end, after decimation."""
        numbers = np.arange(len(self.segments))
        codes, ranks = None, numbers
        if self.kind == "Epochs":
            insts, trials = [r.inst for r in self.recordings[0].runs], self.stretches(0)
            runs = [trial.run for trial in trials]
            samples, _, ids = np.array([insts[t.run].events[t.epoch] for t in trials]).T
            ranks = np.argsort(np.lexsort([samples, runs]))
            # Events go by name, since runs may number them differently.
            names = [{code: name for name, code in e.event_id.items()} for e in insts]
            pairs = zip(runs, ids.tolist(), strict=True)
            codes = np.array([names[run].get(code, str(code)) for run, code in pairs])
        return Timeline(
            lengths=self._lengths(decim),
            parts=np.array([segment.part for segment in self.segments]),
            sfreq=self.sfreq / decim,
            is_epoched=self.kind == "Epochs",
            overlaps=np.array(list(self._overlaps), dtype=int).reshape(-1, 2),
            overlap_shares=np.array(list(self._overlaps.values())),
            ranks=ranks,
            starts=self.segment_times(),
            origins=numbers,
            codes=codes,
        )

    def chunks(
        self, filters: Sequence[Array] | None = None, spans: Array | None = None
    ) -> Iterator[list[Array]]:
        """Yield the timeline, or some spans of it, as one array per recording."""
        edges = np.cumsum([0, *self._lengths(1)])
        wanted = [
            (k, max(start - edges[k], 0), min(stop, edges[k + 1]) - edges[k])
            for start, stop in ([(0, edges[-1])] if spans is None else spans)
            for k in range(
                edges.searchsorted(start, "right") - 1, edges.searchsorted(stop)
            )
        ]
        streams = [
            self._stream(index, None if filters is None else filters[index], wanted)
            for index in range(len(self.recordings))
        ]
        with progress(None, "Reading", sum(b - a for _, a, b in wanted)) as bar:
            for arrays in _in_step(streams):
                yield arrays
                bar.update(arrays[0].shape[1])

    def _stream(
        self, index: int, filters: Array | None, wanted: list[tuple[int, int, int]]
    ) -> Iterator[Array]:
        recording, stretches = self.recordings[index], self.stretches(index)
        waiting, n_waiting = [], 0
        for k, start, stop in wanted:
            within = (stretches[k].start + start, stretches[k].start + stop)
            for chunk in recording.chunks(stretches[k], filters=filters, within=within):
                waiting.append(chunk)
                n_waiting += chunk.shape[1]
                if n_waiting >= _BATCH:
                    yield np.hstack(waiting) if len(waiting) > 1 else chunk
                    waiting, n_waiting = [], 0
        if waiting:
            yield np.hstack(waiting)

    def read(self, filters: Sequence[Array], decim: int = 1) -> list[Series]:
        """Read each recording through its filters, in single precision.

        Each part is centred, which second moments do not notice.
        """
        parts = [segment.part for segment in self.segments]
        return [
            recording.read_centred(
                self.stretches(index), decim, filters[index], parts, True
            )
            for index, recording in enumerate(self.recordings)
        ]

    @property
    def has_leaky_confounds(self) -> bool:
        """Whether each fold needs a fit of the confounds that has not seen it."""
        return sum(bool(r.removal and r.removal.leaks) for r in self.recordings) > 1

    def describe_confounds(self, notes: Notes) -> None:
        """Fit every recording's confounds, and say what they remove."""
        for recording in self.recordings:
            if recording.removal is not None:
                recording.removal.tell(notes)
        if self.kind == "Epochs" and self.recordings[0].runs[0].placed is None:
            self._compare_confound_times(notes)

    def _compare_confound_times(self, notes: Notes) -> None:
        """Warn if the events put one confound at different times in paired epochs."""
        places = []
        for index, recording in enumerate(self.recordings):
            if recording.removal is None:
                continue
            outside = [c for c in recording.confounds if not isinstance(c, str)]
            starts = [
                [track.starts for track in tracks if track.starts is not None]
                for tracks in recording.removal.tracks
            ]
            for k, item in enumerate(outside):
                times = [starts[s.run][k][s.epoch] for s in self.stretches(index)]
                places.append((item, recording, np.array(times)))
        for (a, first, ours), (b, second, theirs) in combinations(places, 2):
            gap = np.median(np.abs(ours - theirs))
            if gap > max(2 / self.sfreq, 0.05) and is_same(a, b):
                notes.warn(
                    f"The events put {a.name} {gap:.3g} s apart in the paired epochs "
                    f"of {first.label} and {second.label}, so it may be removed from "
                    "only one. Give confounds as a dict, each on its own recording's "
                    "clock."
                )
                return

    def with_confounds_fitted_on(self, spans: Array) -> Self:
        """Give the same data, with the confounds fitted in some spans alone.

        ``spans``, shape (n_spans, 2), is in seconds, with runs or epochs end to end.
        """
        other = copy.copy(self)
        other.notes, other.recordings = SilentNotes(), list(self.recordings)
        for index, recording in enumerate(self.recordings):
            if recording.removal is None:
                continue
            stretches, sfreq, train = self.stretches(index), recording.sfreq, []
            if self.kind == "Raw":
                zeros = self.run_edges()[[stretch.run for stretch in stretches]]
            else:
                zeros = self.segment_times() - [s.start / sfreq for s in stretches]
            for stretch, zero in zip(stretches, zeros, strict=True):
                samples = np.round((spans - zero) * sfreq).astype(int)
                pairs = samples.clip(stretch.start, stretch.stop).tolist()
                train += [stretch._replace(start=a, stop=b) for a, b in pairs if a < b]
            other.recordings[index] = recording.with_confounds_fitted_on(train)
        return other


def _count_good(n_times: int, *breaks: Breaks) -> int:
    return sum(stop - start for start, stop, _ in good_spans(n_times, breaks))


def _in_step(streams: Sequence[Iterator[Array]]) -> Iterator[list[Array]]:
    """Yield equally long pieces of streams whose chunks may end at other samples."""
    waiting = [np.empty((0, 0))] * len(streams)
    while True:
        for k, stream in enumerate(streams):
            if waiting[k].shape[1] == 0:
                if (chunk := next(stream, None)) is None:
                    return
                waiting[k] = chunk
        n = min(chunk.shape[1] for chunk in waiting)
        yield [chunk[:, :n] for chunk in waiting]
        waiting = [chunk[:, n:] for chunk in waiting]


def paired_runs(recordings: Sequence[Recording]) -> list[tuple[Run, ...]]:
    """Group the recordings' first runs, second runs and so on."""
    first = recordings[0]
    for recording in recordings:
        if len(recording.runs) != len(first.runs):
            raise ValueError(
                f"{first.label} has {len(first.runs)} runs but {recording.label} has "
                f"{len(recording.runs)}. Runs are paired in order, so give each "
                "recording the same number."
            )
    return list(zip(*(recording.runs for recording in recordings), strict=True))


def check_offsets(recordings: Sequence[Recording], notes: Notes) -> None:
    """Warn of Raws whose own markers show that they did not start together."""
    for runs in paired_runs(recordings):
        if all(run.kind == "Raw" for run in runs):
            check_markers([r.inst for r in runs], [r.label for r in runs], notes)


def pair_trials(runs: Sequence[Run], notes: Notes) -> tuple[Array, Overlaps]:
    """Pair the epochs of one run, and find the trials that share samples.

    Gives each trial's index in each recording, shape (n_trials, n_recordings), and
    the overlaps between trials.
    """
    if (placed := runs[0].placed) is not None:  # a study has paired them already
        indices, runs = np.tile(placed, (len(runs), 1)).T, runs[:1]
    else:
        indices = _whole_trials(runs, notes)
    overlaps: Overlaps = {}
    for run, kept in zip(runs, indices.T, strict=False):
        trial_of = {epoch: trial for trial, epoch in enumerate(kept.tolist())}
        for (i, j), share in find_overlaps(run.inst, run.indices).items():
            if i in trial_of and j in trial_of:
                pair = (trial_of[i], trial_of[j])
                overlaps[pair] = max(share, overlaps.get(pair, 0))
    return indices, overlaps


def _whole_trials(runs: Sequence[Run], notes: Notes) -> Array:
    """Pair the epochs of one run, and leave out those in which someone drops out."""
    indices = np.arange(len(runs[0].inst))[:, None]
    if len(runs) > 1:
        indices = pair_indices([r.inst for r in runs], [r.label for r in runs], notes)
    for index, run in enumerate(runs):
        is_out = run.dropped_out[indices[:, index]]
        if is_out.all():
            notes.warn(
                f"Every epoch of {run.label} has a part in which all channels are "
                "flat, which can pass for coupling. Crop it away."
            )
        elif is_out.any():
            notes.add(
                f"Left out {is_out.sum()} epochs in which {run.label} drops out, with "
                f"every channel flat: numbers {listing(indices[is_out, index])}."
            )
            indices = indices[~is_out]
    return indices
