"""Recover when the trials of an epoched EEGLAB file happened."""

from __future__ import annotations

import os
from functools import lru_cache
from pathlib import Path

import mne
import numpy as np

from .._typing import Array


def is_from_eeglab(epochs: mne.BaseEpochs) -> bool:
    """Tell whether Epochs were read from an EEGLAB file."""
    return str(getattr(epochs, "filename", "")).lower().endswith(".set")


def original_trials(epochs: mne.BaseEpochs) -> tuple[Array, Array, int] | None:
    """Read EEGLAB's list of the events before any trial was rejected.

    Gives each epoch's onset in seconds, its number among the events of the types
    that were cut, and how many of those there were. None if the file has no such list.
    """
    path = Path(epochs.filename)
    try:
        found = _read(path, os.stat(path).st_mtime_ns)
        if found is None or len(found[0]) != len(epochs.drop_log):
            return None
    except (OSError, ValueError, TypeError, LookupError, NotImplementedError):
        return None  # moved, in MATLAB's HDF5 format, or without these fields
    return found[0][epochs.selection], found[1][epochs.selection], found[2]


@lru_cache(maxsize=256)  # a cohort pairs each file many times
def _read(path: Path, modified: int) -> tuple[Array, Array, int] | None:
    from scipy.io import loadmat

    fields = ["EEG", "event", "urevent", "srate", "pnts", "xmin", "trials"]
    content = loadmat(path, variable_names=fields, simplify_cells=True)
    eeg = content.get("EEG", content)
    sfreq, n_times = float(eeg["srate"]), int(eeg["pnts"])
    originals = eeg["urevent"]
    locking: dict[int, int] = {}
    for event in eeg["event"]:  # of an epoch's events, take the one at time zero
        epoch = int(event["epoch"]) - 1
        sample = event["latency"] - 1 - epoch * n_times + eeg["xmin"] * sfreq
        if abs(sample) < 1 and np.size(event["urevent"]) == 1:
            locking.setdefault(epoch, int(event["urevent"]) - 1)
    indices = np.array([locking[epoch] for epoch in range(int(eeg["trials"]))])
    types = np.array([str(event["type"]) for event in originals])
    is_trial = np.isin(types, types[indices])
    onsets = np.array([(originals[k]["latency"] - 1) / sfreq for k in indices])
    if np.any(np.diff(indices) <= 0):  # merged or edited since
        return None
    return onsets, np.cumsum(is_trial)[indices] - 1, int(is_trial.sum())
