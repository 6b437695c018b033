"""Read a recording's triggers, and notice those that are out of step."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import mne
import numpy as np

from .._messages import Notes, listing
from .._names import find_channels
from .._typing import Array
from ..io.annotations import as_typed, is_break

_SLACK = 0.05  # seconds; clocks drift, and markers jitter
_FEWEST_MARKERS, _MOST_MARKERS = 5, 300
_MOST_READ = 5e7  # values of a file that are worth reading for its trigger line


@dataclass(frozen=True, eq=False)
class Triggers:
    """Rising times in seconds from the recording's start, and what each is called."""

    times: Array
    #: Two spellings of each code, shape (n_triggers, 2): devices differ in theirs.
    labels: Array

    @classmethod
    def unnamed(cls, times: Array) -> Triggers:
        """Give triggers that all have one code."""
        return cls(np.sort(times), np.zeros((len(times), 2), str))

    def __len__(self) -> int:
        return len(self.times)

    def __add__(self, other: Triggers) -> Triggers:
        times = np.r_[self.times, other.times]
        both = Triggers(times, np.vstack([self.labels, other.labels]))
        # A trigger on two lines, or on a line and in an annotation, counts once.
        keys = np.rec.fromarrays([times.round(6), both.labels[:, 0]])
        return both.keep(np.unique(keys, return_index=True)[1])

    def keep(self, kept: Array) -> Triggers:
        """Give a subset."""
        return replace(self, times=self.times[kept], labels=self.labels[kept])


def read_lines(raw: mne.io.BaseRaw, stim_channel: str | None, label: str) -> Triggers:
    """Read the moments at which the trigger lines leave their resting level."""
    triggers = Triggers.unnamed(np.zeros(0))
    for name in _line_names(raw, stim_channel, label):
        line = raw.get_data([raw.ch_names.index(name)], verbose="error")[0]
        samples, codes = find_pulses(line)
        triggers += Triggers(samples / raw.info["sfreq"], codes.astype(str))
    return triggers


def read_annotations(raw: mne.io.BaseRaw) -> Triggers:
    """Read the annotations that mark events; ``Stimulus/S 10`` is also code 10."""
    texts = list(map(as_typed, raw.annotations.description))
    numbers = [re.sub(r"^.*?0*(\d+)$", r"\1", text) for text in texts]
    labels = np.array([texts, numbers], dtype=str).T
    is_event = np.array([not is_break(x) for x in texts], bool)
    return Triggers(raw.annotations.onset - raw.first_time, labels).keep(is_event)


def find_pulses(line: Array) -> tuple[Array, Array]:
    """Give the first sample of each pulse on a line, and its code, shape (n, 2).

    The code is given as the bits that left their resting state, and as it stands.
    """
    levels = _as_levels(line)
    starts = np.r_[0, np.flatnonzero(np.diff(levels)) + 1]
    values = levels[starts]
    rest = _resting_level(values, np.diff(starts, append=len(levels)))
    changed = np.abs(values ^ rest)
    is_onset = np.r_[False, np.diff(changed) > 0]
    return starts[is_onset], np.column_stack([changed, values])[is_onset]


def _as_levels(line: Array) -> Array:
    """Return a trigger line as whole numbers; an analogue one becomes 0 and 1."""
    is_known = np.isfinite(line)
    if not is_known.any():
        return np.zeros(len(line), np.int64)
    line = np.where(is_known, line, np.median(line[is_known]))
    whole = np.round(line)
    if np.any(whole != line) and (np.ptp(line) < 1 or len(np.unique(line)) > 256):
        whole = line > (line.min() + line.max()) / 2  # a voltage, with its noise
    return whole.astype(np.int64)


def _resting_level(values: Array, lengths: Array) -> int:
    """Tell where a line rests, from the levels that it takes and their lengths."""
    levels, which = np.unique(values, return_inverse=True)
    if len(levels) == 2 and len(values) > 6:  # pulses are shorter than their pauses
        widths = [np.median(lengths[1:-1][which[1:-1] == k]) for k in (0, 1)]
        if max(widths) > 1.1 * min(widths) + 1:
            return int(levels[np.argmax(widths)])
    if len(values) <= 2 or values[0] == values[-1] == 0:
        return int(values[0])
    shares = np.bincount(which, lengths) / lengths.sum()
    usual = int(levels[shares.argmax()])
    return usual if shares.max() > 2 / 3 or values[0] == values[-1] == usual else 0


def _line_names(raw: mne.io.BaseRaw, stim_channel: str | None, label: str) -> list[str]:
    """Return the channels that ``stim_channel`` names, or else MNE's default ones."""
    if not stim_channel:
        usual = [mne.get_config("MNE_STIM_CHANNEL", ""), "STI101", "STI 014"]
        found = [name for name in find_channels(usual, raw.ch_names) if name]
        types = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        return found[:1] or [name for name, kind in types if kind == "stim"]
    wanted = [stim_channel] if isinstance(stim_channel, str) else list(stim_channel)
    names = find_channels(wanted, raw.ch_names)
    if None in names:
        raise ValueError(
            f"stim_channel={stim_channel!r} is not a channel of {label}, which has "
            f"{listing(raw.ch_names[::-1])}. Give the trigger channel one name in "
            "every recording, or give the triggers as times."
        )
    return [str(name) for name in names]


def shared_codes(first: Triggers, other: Triggers) -> tuple[Array, Array]:
    """Give each trigger a number for its code, or -1 if the other lacks that code."""
    choices = []
    for ours, theirs in product(first.labels.T, other.labels.T):
        shared = np.intersect1d(ours, theirs)
        a, b = (
            np.where(np.isin(spellings, shared), np.searchsorted(shared, spellings), -1)
            for spellings in (ours, theirs)
        )
        choices.append((a, b))
    return max(choices, key=lambda codes: min(np.sum(each >= 0) for each in codes))


def check_markers(
    raws: Sequence[mne.io.BaseRaw], labels: Sequence[str], notes: Notes
) -> None:
    """Warn if a Raw has the first one's markers, but all earlier or later."""
    if len(first := _markers(raws[0], labels[0])) < _FEWEST_MARKERS:
        return
    for raw, label in zip(raws[1:], labels[1:], strict=True):
        slack = max(_SLACK, 2 / raw.info["sfreq"], 2 / raws[0].info["sfreq"])
        if offset := _common_delay(first, _markers(raw, label), slack):
            notes.warn(
                f"The markers of {labels[0]} come {abs(offset):.2f} s "
                f"{'later' if offset > 0 else 'earlier'} in {label}, so the two "
                "are out of step, and coupling will be missed or given a wrong lag. "
                "Use align_recordings first."
            )


def _markers(raw: mne.io.BaseRaw, label: str) -> Triggers:
    markers = read_annotations(raw)
    if raw.preload or raw.info["nchan"] * int(raw.n_times) < _MOST_READ:
        markers += read_lines(raw, None, label)
    return markers.keep(np.argsort(markers.times)[:_MOST_MARKERS])


def _common_delay(first: Triggers, other: Triggers, slack: float) -> float:
    """Give the one delay at which most markers agree; zero if there is none."""
    ours, theirs = shared_codes(first, other)
    is_alike = (ours[:, None] == theirs) & (theirs >= 0)
    delays = np.sort((other.times - first.times[:, None])[is_alike])
    if len(delays) < _FEWEST_MARKERS:
        return 0.0
    counts = np.searchsorted(delays, delays + slack) - np.arange(len(delays))
    best, most = counts.argmax(), counts.max()
    offset = float(np.median(delays[best : best + most]))
    # Steady pulses agree at many delays, and so say nothing.
    rival = counts[np.abs(delays - offset) > 2 * slack].max(initial=0)
    enough = max(
        _FEWEST_MARKERS, min(np.sum(ours >= 0), np.sum(theirs >= 0)) / 2, 2 * rival
    )
    return offset if most >= enough and abs(offset) > slack else 0.0
