"""Paired epochs as time x trials x channels, for methods that correlate over trials."""

import numpy as np

from .._messages import listing
from .._typing import Array
from .dataset import Dataset


def trial_times(dataset: Dataset) -> Array:
    """Give the time axis that all trials share, in seconds."""
    if dataset.kind != "Epochs":
        raise TypeError(
            f"This method correlates over trials, so it needs Epochs, but "
            f"{listing(r.label for r in dataset.recordings)} are {dataset.kind}. Cut "
            "epochs around events, or use nlcca or tkcca."
        )
    runs = dataset.recordings[0].runs
    lengths = {segment.stop for segment in dataset.segments}
    if (
        len(lengths) > 1
        or np.ptp([run.inst.tmin for run in runs]) > 0.5 / dataset.sfreq
    ):
        raise ValueError(
            f"The runs of {dataset.recordings[0].label} have epochs over different "
            "times. Crop them to the same tmin and tmax."
        )
    if len(dataset.segments) < 3:
        raise ValueError(
            f"{len(dataset.segments)} trials are too few to correlate over."
        )
    return runs[0].inst.times[: lengths.pop()]


def read_trials(dataset: Dataset, index: int) -> Array:
    """Read one recording, with each run's evoked response removed."""
    n_times, parts = len(trial_times(dataset)), dataset.timeline().parts
    data = dataset.recordings[index].read(dataset.stretches(index))
    data = np.ascontiguousarray(data.reshape(len(data), -1, n_times).T)
    for part in np.unique(parts):
        data[:, parts == part] -= data[:, parts == part].mean(axis=1, keepdims=True)
    return data
