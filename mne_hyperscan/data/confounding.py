"""The confounds of recordings that lie on one time axis."""

import copy
from itertools import combinations

import numpy as np

from .._messages import Notes, SilentNotes
from .._typing import Array
from .confounds.inputs import is_same
from .dataset import Dataset


def fit_confounds(dataset: Dataset, notes: Notes) -> None:
    """Fit every recording's confounds, and say what they remove."""
    for recording in dataset.recordings:
        if recording.removal is not None:
            recording.removal.tell(notes)
    if dataset.kind == "Epochs":
        _compare_places(dataset, notes)


def is_leaky(dataset: Dataset) -> bool:
    """Tell whether each fold needs a fit of the confounds that has not seen it."""
    return sum(bool(r.removal and r.removal.leaks) for r in dataset.recordings) > 1


def fitted_on(dataset: Dataset, spans: Array) -> Dataset:
    """Give the same data, with the confounds fitted in some spans alone.

    ``spans``, shape (n_spans, 2), is in seconds, with runs or epochs end to end.
    """
    other = copy.copy(dataset)
    other.notes, other.recordings = SilentNotes(), list(dataset.recordings)
    for index, recording in enumerate(dataset.recordings):
        if recording.removal is None:
            continue
        stretches, sfreq, train = dataset.stretches(index), recording.sfreq, []
        if dataset.kind == "Raw":
            offsets = np.cumsum([0, *dataset.run_lengths()]) / dataset.sfreq
            zeros = [offsets[own.run] for own in stretches]
        else:
            starts = zip(dataset.segment_times(), stretches, strict=True)
            zeros = [time - own.start / sfreq for time, own in starts]
        for own, zero in zip(stretches, zeros, strict=True):
            samples = np.round((spans - zero) * sfreq).clip(own.start, own.stop)
            pairs = samples.astype(int).tolist()
            train += [own._replace(start=a, stop=b) for a, b in pairs if a < b]
        removal = recording.removal.fitted_on(recording, train)
        other.recordings[index] = recording.with_removal(removal)
    return other


def _compare_places(dataset: Dataset, notes: Notes) -> None:
    """Warn if the events put one confound at different times in paired epochs."""
    places = []
    for index, recording in enumerate(dataset.recordings):
        if recording.removal is None:
            continue
        outside = [item for item in recording.confounds if not isinstance(item, str)]
        starts = [
            [track.starts for track in own if track.starts is not None]
            for own in recording.removal.tracks
        ]
        for k, item in enumerate(outside):
            times = [starts[s.run][k][s.epoch] for s in dataset.stretches(index)]
            places.append((item, recording, np.array(times)))
    for (a, first, ours), (b, second, theirs) in combinations(places, 2):
        gap = np.median(np.abs(ours - theirs))
        if gap > max(2 / dataset.sfreq, 0.05) and is_same(a, b):
            notes.warn(
                f"The events put {a.name} {gap:.3g} s apart in the paired epochs of "
                f"{first.label} and {second.label}, so it may be removed from only "
                "one. Give confounds as a dict, each on its own recording's clock."
            )
            return
