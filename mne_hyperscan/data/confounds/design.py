"""The regressors of one run: each confound placed on its samples, at each lag."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._messages import listing
from ..._typing import Array
from ...io.epochs import epoch_onsets
from ...io.interpolation import bridged, interpolate
from ..filters import BandPass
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

_NEURAL_LAGS = (-0.1, 0.8)  # a zero-phase filter makes a response start early
_BLOOD_LAGS = (0.0, 20.0)
_BLOOD_SPACING = 1.5  # seconds; a haemodynamic response has no finer detail
_N_SHAPES = 4
_SLOW_RATE = 15  # Hz; images, and other signals too slow for an evoked response
_MARGIN = 1.25  # at exactly two lags a cycle, a delay between them needs endless lags
_MOST_COLUMNS = 2000

# These sense an artefact at the moment at which it reaches the other channels.
_INSTANT = {"eog", "ecg", "emg", "ref_meg", "eeg", "mag", "grad", "seeg", "ecog", "csd"}
_BINNED_AT_ONCE = 2**16


class Design:
    """All regressors of a run whose band-pass ends at ``highest`` Hz.

    With ``is_usual``, a few usual shapes of the blood's response stand for its lags.
    Slow data hold so few independent samples that every regressor counts.
    """

    def __init__(
        self,
        run: Run,
        tracks: Sequence[Track],
        lags: Sequence[float] | None,
        fmin: float | None,
        highest: float,
        is_usual: bool = False,
    ) -> None:
        self._is_usual = is_usual
        ranges = [lag_range(track, run, lags) for track in tracks]
        self.has_blood_lags = any(seconds is _BLOOD_LAGS for seconds in ranges)
        self._run = run
        self.terms = [
            term for track in tracks for term in self._terms(track, lags, fmin, highest)
        ]
        self.n_columns = sum(term.n_columns for term in self.terms)
        _check_size(self.n_columns, f"the confounds of {run.label}")

    def step(self, highest: float) -> int:
        """Give the samples between lags that can delay anything up to a frequency."""
        return max(int(self._run.sfreq / (2 * _MARGIN * highest)), 1)

    def _terms(
        self,
        track: Track,
        asked: Sequence[float] | None,
        fmin: float | None,
        highest: float,
    ) -> list[_Term]:
        """Return one track's regressors, for the lags ``asked`` or the usual ones."""
        seconds = lag_range(track, self._run, asked)
        sfreq = self._run.sfreq
        step = self.step(min(highest, track.highest))
        if seconds[0] == seconds[1]:
            step = 1
        wide = int(_BLOOD_SPACING * sfreq)
        # Motion shows at once and sharply, and the blood's answer late and smooth.
        now = np.zeros(1, int)
        if seconds is _BLOOD_LAGS and self._is_usual:
            shapes = [None, *_haemodynamic_basis(sfreq)]
            terms = [_Term(track, now, shape) for shape in shapes]
        elif seconds is _BLOOD_LAGS and step < wide:
            lags = spaced_lags(track, seconds, sfreq, wide)
            terms = [_Term(track, now), _Term(track, lags, _blur(wide))]
        else:
            terms = [_Term(track, spaced_lags(track, seconds, sfreq, step))]
        # An earlier high-pass took the slow part of the response out of the data, and
        # reaches too far for the lags to imitate. The fit can do the same with this.
        edge = self._run.inst.info["highpass"]
        duration = len(self._run.inst.times) / sfreq
        is_felt = (fmin or 0) < 2 * edge < sfreq / 2 and (
            edge * duration > 1 or self._run.kind == "Epochs"
        )
        if is_felt and not track.is_instant:
            taps = -BandPass.design(sfreq, edge, None, self._run.label).taps
            taps[len(taps) // 2] += 1
            step = min(self.step(2 * edge), max(int(np.ptp(seconds) * sfreq / 2), 1))
            lags = spaced_lags(track, seconds, sfreq, step)
            n_times = len(self._run.inst.times) if self._run.kind == "Raw" else None
            terms.append(_Term(track, lags, BandPass(taps, edge), n_times))
        return terms

    def read(self, epoch: int | None, start: int, stop: int) -> Array:
        """Give the regressors, shape (n_columns, n_times)."""
        blocks = [term.read(epoch, start, stop) for term in self.terms]
        if baseline := getattr(self._run.inst, "baseline", None):
            # The response lost its mean in the baseline, so the regressors must too.
            low, high = (np.array(baseline) - self._run.inst.times[0]) * self._run.sfreq
            span = int(np.ceil(low - 1e-6)), int(np.floor(high + 1e-6)) + 1
            for block, term in zip(blocks, self.terms, strict=True):
                if not term.track.is_instant:
                    block -= term.read(epoch, *span).mean(axis=1, keepdims=True)
        return blocks[0] if len(blocks) == 1 else np.vstack(blocks)


@dataclass(frozen=True, eq=False)
class _Term:
    """A track, perhaps filtered, at some lags in samples."""

    track: Track
    lags: Array
    band: BandPass | None = None
    #: If the filter is to pad a Raw's ends as MNE does, that Raw's samples.
    n_times: int | None = None

    @property
    def n_columns(self) -> int:
        return self.track.n_signals * len(self.lags)

    def read(self, epoch: int | None, start: int, stop: int) -> Array:
        reach = self.band.reach if self.band else 0
        last = self.lags[-1]
        if self.band and self.n_times:
            low, high = max(start - reach, 0), min(stop + reach, self.n_times)
            missing = reach - (start - low), reach - (high - stop)
            x = _Term(self.track, self.lags).read(epoch, low, high)
            return self.band.apply(x, missing, True)
        x = self.track.read(epoch, start - last - reach, stop - self.lags[0] + reach)
        if self.band:
            x = self.band.apply(x, (0, 0), True)
        return np.vstack([x[:, k : k + stop - start] for k in last - self.lags])


def follows_blood(run: Run) -> bool:
    """Tell whether a run answers a stimulus over seconds."""
    types = run.inst.get_channel_types(run.indices)
    return run.sfreq < _SLOW_RATE or any(map(is_fnirs, types))


def lag_range(track: Track, run: Run, asked: Sequence[float] | None) -> Sequence[float]:
    """Give the least and the most seconds by which a run may follow a track."""
    if asked is not None:
        return asked
    if track.is_instant:
        return 0.0, 0.0
    return _BLOOD_LAGS if follows_blood(run) else _NEURAL_LAGS


def spaced_lags(
    track: Track, seconds: Sequence[float], rate: float, step: int
) -> Array:
    """Cover a range with multiples of ``step`` samples, at ``rate`` Hz."""
    low, high = np.multiply(seconds, rate / step)
    first, last = np.floor(low + 1e-6), np.ceil(high - 1e-6)
    _check_size((last - first + 1) * track.n_signals, track.name)
    lags = step * np.arange(first, last + 1).astype(int)
    return np.union1d(lags, [0]) if track.is_instant else lags


def _check_size(n_columns: float, what: str) -> None:
    if n_columns > _MOST_COLUMNS:
        raise ValueError(
            f"Removing {what} at every lag would take {n_columns:.0f} regressors; the "
            f"most is {_MOST_COLUMNS}. Narrow confound_lags, which is in seconds, give "
            "fewer confounds, or set fmax, so that the lags can lie further apart."
        )


def _haemodynamic_basis(sfreq: float) -> list[BandPass]:
    """Give the main shapes among responses that peak after 4 to 8 s, and may dip."""
    times = np.arange(np.ceil(32 * sfreq)) / sfreq

    def bump(peak: float, power: int) -> Array:
        curve = (times / peak * np.exp(1 - times / peak)) ** power
        return curve / curve.sum()

    family = [
        bump(peak, 5) - dip * bump(peak + 10, 15)
        for peak in np.linspace(4, 8, 9)
        for dip in (0, 0.3)
    ]
    shapes = np.linalg.svd(family, full_matrices=False)[2][:_N_SHAPES]
    return [BandPass(np.r_[np.zeros(len(times) - 1), x], np.inf) for x in shapes]


def _blur(step: int) -> BandPass:
    """Give a Gaussian whose copies, ``step`` samples apart, make any smooth curve."""
    impulse = np.zeros(6 * step + 1)
    impulse[3 * step] = 1
    return BandPass(gaussian_filter1d(impulse, 0.7 * step), np.inf)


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
        self.name = listing(names, 3) + (" channels" if len(names) > 3 else "")
        self.is_instant = is_instant

    def read(self, epoch: int | None, start: int, stop: int) -> Array:
        at = np.arange(start, stop).clip(0, self._channels.n_times - 1)
        data = self._channels.read(epoch, at[0], at[-1] + 1)
        if not np.isfinite(data.sum()):  # a lag may reach into a bad span
            is_bad = self._run.breaks.is_bad(at[0], at[-1] + 1)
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
        self._sfreq = run.sfreq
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
        return self._sample(self._signal.data, epoch, start, stop)

    def fast_power(self, epoch: int | None, start: int, stop: int) -> Array | float:
        """Give the power that resampling took away."""
        power = self._signal.fast_power
        return 0.0 if power is None else self._sample(power, epoch, start, stop).clip(0)


class _EventTrack(Track):
    """For each description, the share of a sample that its annotations cover."""

    def __init__(self, events: Events, run: Run, starts: Array) -> None:
        self._sfreq = run.sfreq
        self.starts = starts
        kinds, self._rows = np.unique(events.descriptions, return_inverse=True)
        self._firsts = events.onsets * self._sfreq
        self._lasts = self._firsts + np.maximum(events.durations * self._sfreq, 1)
        self.name = events.name
        self.n_signals = len(kinds)

    def read(self, epoch: int | None, start: int, stop: int) -> Array:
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
    return np.array([len(run.inst.times) / run.sfreq for run in runs])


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
    slack = max(2 / min(signal.sfreq, runs[0].sfreq), 0.1)
    if runs[0].kind == "Epochs":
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
    used = runs[0].n_times / runs[0].sfreq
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
    if runs[0].kind == "Raw":
        events = anchored(events, [run.inst for run in runs])
        is_end_to_end = events.onsets.max() >= durations.max()
        offsets = durations.cumsum() - durations
        starts = [np.array([offset if is_end_to_end else 0.0]) for offset in offsets]
    elif runs[0].kind == "Epochs":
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
