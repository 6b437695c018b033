"""Confounds placed on the samples of a run, to be read at any time and lag."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from ...io.epochs import epoch_onsets
from ...io.files import kind_of
from ...io.interpolation import bridged, interpolate
from ..run import Run
from .inputs import (
    Confound,
    Events,
    Signal,
    anchored,
    check_not_codes,
    clock_offset,
    confound_channels,
    is_fnirs,
)

# These sense an artefact at the moment at which it reaches the other channels.
_INSTANT = {"eog", "ecg", "emg", "ref_meg", "eeg", "mag", "grad", "seeg", "ecog", "csd"}
_BINNED_AT_ONCE = 2**16


def place(confounds: Sequence[Confound], runs: Sequence[Run]) -> list[list[Track]]:
    """Give the tracks of each of a recording's runs."""
    tracks = [_channel_tracks(confounds, run) for run in runs]
    for item in confounds:
        placed: Sequence[Track] = ()
        if isinstance(item, Signal):
            placed = _signal_tracks(item, runs)
        elif isinstance(item, Events):
            placed = _event_tracks(item, runs)
        for run_tracks, track in zip(tracks, placed, strict=False):
            run_tracks.append(track)
    return tracks


class Track(ABC):
    """Some confounds, at the rate of a run."""

    name: str
    n_signals: int
    #: The frequency in Hz above which they hold nothing.
    highest = np.inf
    is_instant = False
    #: Where each epoch, or the run, starts in a confound from outside, in seconds.
    starts: Array | None = None

    @abstractmethod
    def read(self, epoch: int | None, start: int, stop: int) -> Array:
        """Give samples, (n_signals, n_times). Beyond its ends a signal stays put."""

    def fast_power(self, epoch: int | None, start: int, stop: int) -> Array | float:
        """Give the power, from ``start`` to ``stop``, that is too fast for the run."""
        return 0.0

    def binned(self, epoch: int | None, edges: Array) -> Array:
        """Give the mean and the variance between edges, (2, n_signals, n_bins)."""
        count = max(_BINNED_AT_ONCE // int(edges[1] - edges[0]), 1)
        pieces = []
        for first in range(0, len(edges) - 1, count):
            batch = edges[first : first + count + 1]
            offsets, sizes = batch[:-1] - batch[0], np.diff(batch)
            x = self.read(epoch, batch[0], batch[-1])
            means = np.add.reduceat(x, offsets, axis=1) / sizes
            power = (x - np.repeat(means, sizes, axis=1)) ** 2
            power += self.fast_power(epoch, batch[0], batch[-1])
            pieces.append([means, np.add.reduceat(power, offsets, axis=1) / sizes])
        return np.concatenate(pieces, axis=2)


class _ChannelTrack(Track):
    """Channels of the run itself."""

    def __init__(self, run: Run, names: list[str], is_instant: bool) -> None:
        self._run = run
        self._channels = Run(run.inst, run.label, names, False)
        self.n_signals = len(names)
        self.name = ", ".join(names[:3])
        if len(names) > 3:
            self.name += f" and {len(names) - 3} more channels"
        self.is_instant = is_instant

    def read(self, epoch: int | None, start: int, stop: int) -> Array:
        """Give samples, (n_signals, n_times)."""
        at = np.arange(start, stop).clip(0, self._channels.n_times - 1)
        data = self._channels.read(epoch, at[0], at[-1] + 1)
        if not np.isfinite(data.sum()):  # a lag may reach into a bad span
            is_bad = np.zeros(data.shape[1], bool)
            for first, last in self._run.breaks.bad:
                is_bad[max(first - at[0], 0) : max(last - at[0], 0)] = True
            if not np.isfinite(data[:, ~is_bad].sum()):
                self._channels.refuse(np.where(is_bad, 0, data), epoch, at[0])
            data = np.array([bridged(row, ~np.isfinite(row)) for row in data])
        return data[:, at - at[0]].astype(float)


class _SignalTrack(Track):
    """A signal from outside, of which the run covers ``span``, in seconds."""

    def __init__(
        self, signal: Signal, run: Run, starts: Array, span: tuple[float, float]
    ) -> None:
        self._signal = signal
        self._sfreq = run.inst.info["sfreq"]
        self.starts = starts
        last = min(np.ceil(span[1] * signal.sfreq - 1e-3), signal.data.shape[1]) - 1
        self._limits = min(np.floor(span[0] * signal.sfreq + 1e-3), last), last
        self.name = signal.name
        self.n_signals = len(signal.data)
        self.highest = signal.sfreq / 2

    def _sample(self, rows: Array, epoch: int | None, start: int, stop: int) -> Array:
        """Return some rows of the signal at the run's samples ``start`` to ``stop``."""
        assert self.starts is not None
        times = self.starts[epoch or 0] + np.arange(start, stop) / self._sfreq
        at = (times * self._signal.sfreq).clip(*self._limits)
        if np.abs(at - at.round()).max() < 1e-6:
            return rows[:, at.round().astype(int)].astype(float)
        return np.array([interpolate(row, at) for row in rows])

    def read(self, epoch: int | None, start: int, stop: int) -> Array:
        """Give samples, (n_signals, n_times)."""
        return self._sample(self._signal.data, epoch, start, stop)

    def fast_power(self, epoch: int | None, start: int, stop: int) -> Array | float:
        """Give the power that resampling took away."""
        power = self._signal.fast_power
        return 0.0 if power is None else self._sample(power, epoch, start, stop).clip(0)


class _EventTrack(Track):
    """For each description, the share of a sample that its annotations cover."""

    def __init__(self, events: Events, run: Run, starts: Array) -> None:
        self._sfreq = run.inst.info["sfreq"]
        self.starts = starts
        kinds, self._rows = np.unique(events.descriptions, return_inverse=True)
        self._firsts = events.onsets * self._sfreq
        self._lasts = self._firsts + np.maximum(events.durations * self._sfreq, 1)
        self.name = events.name
        self.n_signals = len(kinds)

    def read(self, epoch: int | None, start: int, stop: int) -> Array:
        """Give samples, (n_signals, n_times)."""
        assert self.starts is not None
        zero = self.starts[epoch or 0] * self._sfreq + start
        n = stop - start
        steps = np.zeros((self.n_signals, n + 2))
        is_near = (self._lasts > zero) & (self._firsts < zero + n)
        for sign, edges in ((1, self._firsts), (-1, self._lasts)):
            part, whole = np.modf((edges[is_near] - zero).clip(0, n).round(6))
            rows, columns = self._rows[is_near], whole.astype(int)
            np.add.at(steps, (rows, columns), sign * (1 - part))
            np.add.at(steps, (rows, columns + 1), sign * part)
        return steps.cumsum(axis=1)[:, :n].round(9)


def _channel_tracks(confounds: Sequence[Confound], run: Run) -> list[Track]:
    """Return a run's confound channels: the instant ones apart from the lagged."""
    groups: dict[bool, list[str]] = {}
    for name in confound_channels(run.inst.info, confounds, run.label):
        index = run.inst.ch_names.index(name)
        kind = run.inst.get_channel_types([index])[0]
        if kind == "stim":
            check_not_codes(run.inst.get_data([index]), f"{name} of {run.label}")
        groups.setdefault(kind in _INSTANT or is_fnirs(kind), []).append(name)
    return [_ChannelTrack(run, names, key) for key, names in groups.items()]


def _durations(runs: Sequence[Run]) -> Array:
    """Give each run's whole length in seconds, even if only its start is used."""
    return np.array([len(run.inst.times) / run.inst.info["sfreq"] for run in runs])


def _epoch_starts(run: Run, name: str) -> Array:
    """Return the time of each epoch's first sample, in seconds."""
    onsets = epoch_onsets(run.inst)
    if onsets is None:
        raise ValueError(
            f"The events of {run.label} only number its epochs, so {name}, of "
            "confounds, cannot be placed. Give the epochs their real events, or add "
            "the confound to them as a channel."
        )
    return onsets + run.inst.times[0]


def _signal_tracks(signal: Signal, runs: Sequence[Run]) -> list[_SignalTrack]:
    """Place a signal on each run; it may span one run, or all end to end."""
    durations = _durations(runs)
    whole = (0.0, signal.duration)
    slack = max(2 / min(signal.sfreq, runs[0].inst.info["sfreq"]), 0.1)
    if kind_of(runs[0].inst) == "Epochs":
        tracks = []
        for run, duration in zip(runs, durations, strict=True):
            starts = _epoch_starts(run, signal.name) - signal.first_time
            low, high = starts.min(), starts.max() + duration
            if low < -slack or high > signal.duration + slack:
                raise ValueError(
                    f"The epochs of {run.label} lie from {low:.1f} to {high:.1f} s of "
                    f"{signal.name}, which lasts {signal.duration:.1f} s. In "
                    "confounds, give a Raw with the first_samp and the length of the "
                    "one that they were cut from."
                )
            tracks.append(_SignalTrack(signal, run, starts, whole))
        return tracks
    # Where a test crops everyone to the shortest, one stimulus cannot match them all.
    used = runs[0].n_times / runs[0].inst.info["sfreq"]
    is_cropped = len(runs) == 1 and runs[0].limit < sys.maxsize
    if np.abs(durations - signal.duration).max() <= slack or (
        is_cropped and signal.duration >= used - slack
    ):
        return [_SignalTrack(signal, run, np.zeros(1), whole) for run in runs]
    if abs(durations.sum() - signal.duration) > slack:
        each = " + ".join(f"{duration:.2f}" for duration in durations)
        raise ValueError(
            f"The lengths differ: {signal.name} lasts {signal.duration:.2f} s but "
            f"{runs[0].label.removeprefix('run 1 of ')} {each} s. In confounds, give a "
            "Raw that starts with the recording, and lasts as long as each run or as "
            "all runs end to end."
        )
    ends = durations.cumsum()
    return [
        _SignalTrack(signal, run, np.array([start]), (start, end))
        for run, start, end in zip(runs, ends - durations, ends, strict=True)
    ]


def _event_tracks(events: Events, runs: Sequence[Run]) -> list[_EventTrack]:
    """Place annotations on each run; they may span one run, or all end to end."""
    durations = _durations(runs)
    kind = kind_of(runs[0].inst)
    if kind == "Raw":
        events = anchored(events, [run.inst for run in runs])
        is_end_to_end = events.onsets.max() >= durations.max()
        offsets = durations.cumsum() - durations
        starts = [np.array([offset if is_end_to_end else 0.0]) for offset in offsets]
    elif kind == "Epochs":
        starts = [
            _epoch_starts(run, events.name) + clock_offset(events, run.inst)
            for run in runs
        ]
    else:
        starts = [run.inst.times[:1] for run in runs]
    low = min(times.min() for times in starts)
    high = max(times.max() + n for times, n in zip(starts, durations, strict=True))
    if not np.any((events.onsets < high) & (events.onsets + events.durations >= low)):
        raise ValueError(
            f"In confounds, {events.name} lie from {events.onsets.min():.1f} to "
            f"{events.onsets.max():.1f} s, outside {runs[0].label}, at {low:.1f} to "
            f"{high:.1f} s. Check their onsets and their orig_time."
        )
    return [_EventTrack(events, *pair) for pair in zip(runs, starts, strict=True)]
