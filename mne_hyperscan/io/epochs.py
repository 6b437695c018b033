"""What an Epochs tells of its trials: their times, overlaps and earlier pairing."""

from __future__ import annotations

import re

import mne
import numpy as np

from .._typing import Array

#: What ``pair_epochs`` writes in a description: a token, and the epochs' order.
PAIRING_MARK = re.compile(r"\s*\[paired by mne-hyperscan (\w+): (\[[\d,]*\])\]")

#: For pairs of epochs, the share of their samples that they have in common.
Overlaps = dict[tuple[int, int], float]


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


def is_cut_from_raw(epochs: mne.BaseEpochs) -> bool:
    """Tell whether the events are known to be the samples at which a Raw was cut."""
    # Concatenating gives an EpochsArray, and drops the Raw's annotations.
    return isinstance(epochs, mne.Epochs) or bool(epochs.annotations)


def is_tiled(epochs: mne.BaseEpochs) -> bool:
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
