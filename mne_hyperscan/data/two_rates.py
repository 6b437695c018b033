"""Two recordings at any two rates, aligned in seconds on the slower one's samples."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from .._checks import check_memory
from .._messages import Notes
from .._typing import Array
from ..solvers.nlcca.energies import clean_covariances
from .dataset import Dataset
from .recording import Recording
from .run import Run, Stretch, check_alike
from .timeline import Segment, Timeline


class TwoRates(Dataset):
    """Two recordings cut into the same steps; segments are counted in steps.

    A step is ``n_periods`` samples of the slower recording. Its sample k stands for
    the time from k to k + 1 periods, and goes with the faster samples in that time.
    """

    def __init__(
        self, recordings: Sequence[Recording], notes: Notes, n_periods: int = 1
    ) -> None:
        self._slow = int(recordings[1].sfreq <= recordings[0].sfreq)
        self._n_periods = n_periods
        #: For each run and recording, the sample at which each step starts.
        self._edges: list[list[Array]] = []
        super().__init__(recordings, notes, recordings[self._slow].sfreq / n_periods)

    def _add_run(self, index: int, runs: Sequence[Run]) -> None:
        check_alike(runs, may_differ_in_rate=True)
        edges = self._step_edges(runs)
        self._edges.append(edges)
        n_steps, part = len(edges[0]) - 1, self._next_part
        if self.kind == "Epochs":
            self._add_trials(index, runs, n_steps)
            return
        self._note_dropouts(runs)
        # For each recording, the good span and the part that each step lies in.
        spans, parts = [], []
        for run, steps in zip(runs, edges, strict=True):
            good = np.array(run.good_spans or [(0, 0, 0)])
            which = np.searchsorted(good[:, 0], steps[:-1], "right") - 1
            is_inside = (which >= 0) & (steps[1:] <= good[which, 1])
            spans.append(np.where(is_inside, which, -1))
            parts.append(good[which, 2])
        changes = np.flatnonzero(np.diff(spans).any(axis=0)) + 1
        is_good = np.min(spans, axis=0) >= 0
        for start, stop in pairwise([0, *changes.tolist(), n_steps]):
            if is_good[start]:
                segment_part = part + int(parts[0][start] + parts[1][start])
                self.segments.append(Segment(index, segment_part, start, stop))
        if n_bad := np.sum(~is_good):
            self.notes.add(
                f"Left out {n_bad / self.sfreq:.2f} s of {n_steps / self.sfreq:.2f} s "
                f"that touch a seam, a dropout or a BAD span of {runs[0].label} or "
                f"{runs[1].label}."
            )

    def _step_edges(self, runs: Sequence[Run]) -> list[Array]:
        rates = [recording.sfreq for recording in self.recordings]
        starts = [0.0 if self.kind == "Raw" else run.inst.times[0] for run in runs]
        durations = [run.n_times / rate for run, rate in zip(runs, rates, strict=True)]
        lengths = " but ".join(
            f"{run.label} covers {start:.6g} to {start + duration:.6g} s"
            for run, start, duration in zip(runs, starts, durations, strict=True)
        )
        if self.kind == "Raw" and np.ptp(durations) > max(2 / min(rates), 0.1):
            raise ValueError(
                f"The lengths differ: {lengths}. If they start at the same moment, "
                "crop them to one length; if not, use align_recordings. For an "
                "image, check tr."
            )
        n_steps = runs[self._slow].n_times // self._n_periods
        times = starts[self._slow] + np.arange(n_steps + 1) / self.sfreq
        edges = [
            np.ceil((times - start) * rate - 0.05).astype(int)
            for start, rate in zip(starts, rates, strict=True)
        ]
        is_inside = np.all(
            [(e >= 0) & (e <= run.n_times) for e, run in zip(edges, runs, strict=True)],
            axis=0,
        )
        if is_inside.sum() < 2:
            raise ValueError(
                f"The recordings share no whole step of {1 / self.sfreq:g} s: "
                f"{lengths}."
            )
        edges = [steps[is_inside] for steps in edges]
        if any(np.ptp(e) < run.n_times for e, run in zip(edges, runs, strict=True)):
            shared = times[is_inside]
            self.notes.add(
                f"Using the whole steps from {shared[0]:.6g} to {shared[-1]:.6g} s: "
                f"{lengths}."
            )
        return edges

    def run_lengths(self) -> list[int]:
        """Give the steps in each run, good or bad."""
        return [len(edges[0]) - 1 for edges in self._edges]

    def stretches(self, index: int) -> list[Stretch]:
        """Give the segments in one recording's own samples."""
        return [
            stretch._replace(
                start=int(self._edges[stretch.run][index][stretch.start]),
                stop=int(self._edges[stretch.run][index][stretch.stop]),
            )
            for stretch in super().stretches(index)
        ]

    def first_time(self, run: int) -> float:
        """Give the time of a run's first step, on its recordings' own time axis."""
        slow = self.recordings[self._slow]
        start = 0.0 if self.kind == "Raw" else slow.runs[run].inst.times[0]
        return float(start + self._edges[run][self._slow][0] / slow.sfreq)

    def _whole_steps(
        self, index: int, filters: Array | None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield pieces of data, each with the edges of the steps that fill it."""
        for segment, stretch in zip(self.segments, self.stretches(index), strict=True):
            edges = self._edges[segment.run][index][segment.start : segment.stop + 1]
            rest = None
            for chunk in self.recordings[index].chunks(stretch, filters=filters):
                data = chunk if rest is None else np.hstack([rest, chunk])
                n_whole = np.searchsorted(edges - edges[0], data.shape[1], "right") - 1
                whole, edges = edges[: n_whole + 1] - edges[0], edges[n_whole:]
                rest = data[:, whole[-1] :]
                if n_whole:
                    yield data[:, : whole[-1]], whole

    def _allocate(self, index: int, n_values: int) -> Array:
        n_steps = self.timeline().n_samples
        check_memory(
            16 * n_values * n_steps,
            f"Holding {n_values} values x {n_steps} steps of "
            f"{self.recordings[index].label}",
            "Pick fewer channels, or use longer steps or a lower rate.",
        )
        return np.empty((n_steps, n_values))

    def means(self, index: int, filters: Array | None = None) -> Array:
        """Give a recording's mean in each step, shape (n_signals, n_steps)."""
        n = self.recordings[index].count_signals(filters)
        means, offset = self._allocate(index, n).reshape(n, -1), 0
        for data, edges in self._whole_steps(index, filters):
            sizes = np.diff(edges)
            if np.any(sizes != 1):
                data = np.add.reduceat(data, edges[:-1], axis=1) / sizes
            means[:, offset : offset + len(sizes)] = data
            offset += len(sizes)
        return means

    def covariances(self, index: int, filters: Array | None = None) -> Array:
        """Give the upper triangle of each step's covariance, (n_steps, n_pairs).

        What the recording's confounds account for is taken out.
        """
        n = self.recordings[index].count_signals(filters)
        upper = np.ravel_multi_index(np.triu_indices(n), (n, n))
        packed, offset = self._allocate(index, len(upper)), 0
        for data, edges in self._whole_steps(index, filters):
            sizes = np.diff(edges)
            for size in np.unique(sizes):  # at most two
                steps = np.flatnonzero(sizes == size)
                if len(steps) == len(sizes):
                    x = data.reshape(n, -1, size)
                else:
                    x = data[:, edges[steps, None] + np.arange(size)]
                x = (x - x.mean(axis=2, keepdims=True)).swapaxes(0, 1)
                products = (x @ x.mT).reshape(len(steps), -1)
                packed[offset + steps] = products[:, upper] / (size - 1)
            offset += len(sizes)
        self._remove_confounds(index, packed)
        return packed

    def _remove_confounds(self, index: int, covariances: Array) -> None:
        """Take out of each run's covariances what follows the confounds."""
        recording = self.recordings[index]
        if (removal := recording.removal) is None:
            return
        # Half a step apart, lags can imitate any delay between them.
        spacing = max(round(recording.sfreq * max(0.5 / self.sfreq, 0.1)), 1)
        pairs = zip(self.segments, self.stretches(index), strict=True)
        first = count = 0
        for run, members in groupby(pairs, key=lambda pair: pair[0].run):
            segments, stretches = zip(*members, strict=True)
            edges = [self._edges[run][index][s.start : s.stop + 1] for s in segments]
            moments = recording.confound_moments(stretches, edges, spacing)
            last = first + moments.shape[2]
            count += clean_covariances(covariances[first:last], moments)
            first = last
        removal.warn_of_cost(count, len(covariances), self.notes, " for the power", 0.1)


def lag_span(lags: Array) -> int:
    """Give the steps from the earliest to the latest that one prediction involves."""
    return int(max(lags.max(), 0) - min(lags.min(), 0))


def lagged_rows(timeline: Timeline, lags: Array) -> tuple[Array, Timeline]:
    """List the steps t with every ``t - lag`` in their segment, and their timeline."""
    lead, span = max(lags.max(), 0), lag_span(lags)
    lengths = (timeline.lengths - span).clip(0)
    if lengths.sum() < 3:
        raise ValueError(
            "The longest unbroken stretch lasts "
            f"{timeline.lengths.max() / timeline.sfreq:g} s, but the lags span "
            f"{span / timeline.sfreq:g} s. Narrow min_lag and max_lag, or give longer "
            "data."
        )
    predicted = replace(
        timeline, lengths=lengths, starts=timeline.starts + lead / timeline.sfreq
    )
    shifts = np.repeat(timeline.edges[:-1] + lead - predicted.edges[:-1], lengths)
    return np.arange(predicted.n_samples) + shifts, predicted
