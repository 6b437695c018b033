"""What an Epochs tells of its trials: their times, overlaps and earlier pairing."""

from __future__ import annotations

import json
from dataclasses import dataclass

import mne
import numpy as np

from .._typing import Array
from .eeglab import original_trials, uncut_onsets
from .files import PAIRING_MARK

#: For pairs of epochs, the share of their samples that they have in common.
Overlaps = dict[tuple[int, int], float]


@dataclass(frozen=True, eq=False)
class Trials:
    """The evidence that one Epochs gives about which trials it holds."""

    #: In seconds; None if the event samples are something else.
    onsets: Array | None
    #: How finely the onsets are known, in seconds.
    precision: float
    #: Each epoch's place among the ``n_events`` that there were before any rejection.
    selection: Array
    n_events: int
    codes: Array
    #: Each epoch's name in ``event_id``, and all the names there.
    names: Array
    vocabulary: frozenset[str]
    #: Whether the event samples are, or may be, mere positions in a file.
    is_tiled: bool
    #: Whether trials may have been rejected without a trace, as EEGLAB does it.
    hides_rejections: bool
    #: A pause this long, in seconds, may be a join of ``mne.concatenate_epochs``.
    shortest_join: float
    #: The call of ``pair_epochs`` that made it, and each epoch's pair number.
    pairing: tuple[str, Array] | None

    @classmethod
    def of(cls, epochs: mne.BaseEpochs) -> Trials:
        """Gather the evidence."""
        pairing = None
        if mark := PAIRING_MARK.search(epochs.info["description"] or ""):
            numbers = {kept: k for k, kept in enumerate(json.loads(mark[2]))}
            if numbers.keys() >= set(epochs.selection.tolist()):
                pairing = (mark[1], np.array([numbers[k] for k in epochs.selection]))
        rate = event_rate(epochs)
        codes = epochs.events[:, 2]
        onsets = epoch_onsets(epochs)
        selection = np.asarray(epochs.selection)
        n_events = len(epochs.drop_log)
        tiled = False
        shortest_join = np.inf
        is_from_eeglab = str(getattr(epochs, "filename", "")).lower().endswith(".set")
        # Concatenating gives an EpochsArray, and drops the Raw's annotations.
        is_cut_from_raw = isinstance(epochs, mne.Epochs) or bool(epochs.annotations)
        if is_from_eeglab and (original := original_trials(epochs)):
            onsets, selection, n_events = original
        elif is_from_eeglab or not is_cut_from_raw:
            tiled = is_from_eeglab or _is_tiled(epochs)
            # MNE's epochs of fixed length do lie end to end in time.
            is_fixed_length = list(epochs.event_id) == [str(codes[0])]
            is_fixed_length &= epochs.tmin == 0
            runs_back = np.any(np.diff(epochs.events[np.argsort(selection), 0]) < 0)
            if runs_back or is_from_eeglab or (tiled and not is_fixed_length):
                onsets = None
            # MNE adds 10 s and tmax, counted in the samples of the epochs.
            pause = 10 + min(epochs.tmax, 0)
            shortest_join = pause * min(epochs.info["sfreq"] / rate, 1) - 2 / rate
        elif onsets is not None:
            onsets = uncut_onsets(onsets, epochs)
        name_of = {code: name for name, code in sorted(epochs.event_id.items())}
        return cls(
            onsets=onsets,
            precision=1 / rate,
            selection=selection,
            n_events=n_events,
            codes=codes,
            names=np.array([name_of.get(code, str(code)) for code in codes.tolist()]),
            vocabulary=frozenset(epochs.event_id),
            is_tiled=tiled,
            # Epochs that start before their event are not laid end to end by hand.
            hides_rejections=tiled and (is_from_eeglab or epochs.tmin < 0),
            shortest_join=shortest_join,
            pairing=pairing,
        )

    @property
    def has_names(self) -> bool:
        """Whether the conditions are called anything but their numbers."""
        return bool(np.any(self.names != self.codes.astype(str)))


def epoch_onsets(epochs: mne.BaseEpochs) -> Array | None:
    """Give each event's time in seconds, or None if the events are mere numbering."""
    samples = epochs.events[:, 0]
    is_numbering = np.ptp(samples - epochs.selection) == 0 and len(samples) > 1
    if is_numbering or np.any(np.diff(np.sort(samples)) == 1):  # as from EpochsArray
        return None
    return samples / event_rate(epochs)


def event_rate(epochs: mne.BaseEpochs) -> float:
    """Give the rate in which events are counted; resampling does not change it."""
    # MNE keeps this rate private, but uses it to place annotations in epochs.
    probe = epochs[[int(np.argmax(np.abs(epochs.events[:, 0])))]]
    probe.set_annotations(mne.Annotations(0, 1e9, "start"), verbose="error")
    found = probe.get_annotations_per_epoch()[0]
    if not found or found[0][0] == 0:
        return float(epochs.info["sfreq"])
    return round(float(probe.events[0, 0] / -found[0][0]), 9)


def _is_tiled(epochs: mne.BaseEpochs) -> bool:
    """Tell whether the event samples count through epochs laid end to end."""
    per_sample = event_rate(epochs) / epochs.info["sfreq"]
    length = len(epochs.times) * per_sample
    slack = np.ceil(per_sample) - 1  # resampling rounds the length
    lengths = np.arange(max(round(length - slack), 1), round(length + slack) + 1)
    places = epochs.events[:, 0] // lengths[:, None]
    return len(epochs) > 1 and bool(np.all(places == epochs.selection, axis=1).any())


def find_overlaps(epochs: mne.BaseEpochs, channels: Array) -> Overlaps:
    """Find the pairs of epochs that share samples."""
    onsets = epoch_onsets(epochs)
    if onsets is None:
        return {}
    order = np.argsort(onsets, kind="stable")
    span = (len(epochs.times) - 0.5) / epochs.info["sfreq"]
    ends = np.searchsorted(onsets[order], onsets[order] + span)
    pairs = [(order[k], j) for k, end in enumerate(ends) for j in order[k + 1 : end]]
    if pairs and _events_are_invented(epochs, channels, onsets, np.array(pairs)):
        return {}
    return {(int(i), int(j)): 1 - (onsets[j] - onsets[i]) / span for i, j in pairs}


def _events_are_invented(
    epochs: mne.BaseEpochs, channels: Array, onsets: Array, pairs: Array
) -> bool:
    """Tell whether epochs that should largely overlap hold unrelated data."""
    n_times = len(epochs.times)
    gaps = onsets[pairs[:, 1]] - onsets[pairs[:, 0]]
    shifts = np.round(gaps * epochs.info["sfreq"]).astype(int)
    data = epochs.get_data(copy=False, verbose="error")
    agreement = []
    for k in np.argsort(shifts)[:5]:
        if shifts[k] > n_times // 2:  # too few common samples to judge by
            break
        tail = data[pairs[k, 0], channels, shifts[k] :]
        head = data[pairs[k, 1], channels, : n_times - shifts[k]]
        tail, head = (x - x.mean(axis=1, keepdims=True) for x in (tail, head))
        norms = np.linalg.norm(tail, axis=1) * np.linalg.norm(head, axis=1)
        if np.any(norms > 0):
            products = np.sum(tail * head, axis=1)
            agreement.append(np.median(products[norms > 0] / norms[norms > 0]))
    return bool(agreement) and float(np.median(agreement)) < 0.3


def without_mark(description: str | None) -> str | None:
    """Remove the record of a pairing from an info's description."""
    return PAIRING_MARK.sub("", description or "") or None
