"""Cut confounds from outside the recordings as the recordings themselves are cut."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import mne
import numpy as np

from .._typing import Array
from ..io.files import load

_SLACK = 0.1  # seconds


class Places(NamedTuple):
    """Where one person's blocks come from, in seconds."""

    #: The length of each of the person's runs.
    durations: Array
    #: Each block's run, start and length.
    runs: Array
    starts: Array
    lengths: Array

    def origins(self, is_end_to_end: bool) -> Array:
        """Give the blocks' starts in a confound that covers all runs, or each."""
        offsets = np.cumsum(self.durations) - self.durations
        return self.starts + offsets[self.runs] * is_end_to_end


def _items(confounds: Any) -> list[Any]:
    if isinstance(confounds, Mapping):
        confounds = list(confounds.values())
    if isinstance(confounds, list | tuple):
        return [each for item in confounds for each in _items(item)]
    return [] if confounds is None else [confounds]


def has_outside(confounds: Any) -> bool:
    """Tell whether any confound is more than a name of the recordings' channels."""
    return not all(isinstance(item, str) for item in _items(confounds))


def cut_confounds(confounds: Any, places: Mapping[str, Places]) -> dict[str, Any]:
    """Give each role its confounds, with the blocks end to end."""
    cut = {}
    for index, (role, own) in enumerate(places.items()):
        items = confounds
        if isinstance(confounds, Mapping):
            by_key = {str(key): value for key, value in confounds.items()}
            items = by_key.get(str(index), by_key.get(role))
        cut[role] = [_cut(item, own) for item in _items(items)]
    return cut


def _cut(item: Any, places: Places) -> Any:
    if isinstance(item, os.PathLike):
        item = load(item, f"the confound {item}")
    if isinstance(item, mne.io.BaseRaw):
        return _cut_signal(item, places)
    return _cut_events(item, places) if isinstance(item, mne.Annotations) else item


def _cut_signal(raw: Any, places: Places) -> Any:
    rate, edges = raw.info["sfreq"], np.cumsum([0, *places.lengths])
    origins = places.origins(raw.n_times / rate > places.durations.sum() - _SLACK)
    times = np.arange(round(edges[-1] * rate)) / rate
    blocks = np.searchsorted(edges[1:-1], times + 1e-9)
    samples = np.round((origins[blocks] + times - edges[blocks]) * rate).astype(int)
    if samples.max() >= raw.n_times + max(2, _SLACK * rate):
        raise ValueError(
            f"A Raw in confounds lasts {raw.n_times / rate:.1f} s, but the conditions "
            f"go on to {samples.max() / rate:.1f} s. Add it to each recording as a "
            "channel, and name that in confounds."
        )
    return mne.io.RawArray(raw.get_data().take(samples, 1, mode="clip"), raw.info)


def _cut_events(events: mne.Annotations, places: Places) -> mne.Annotations:
    if events.orig_time is not None:
        raise ValueError(
            "Annotations in confounds hold for every group, so they cannot have a "
            "date. Give onsets in seconds from the start, with orig_time=None."
        )
    origins = places.origins(events.onset.max() >= places.durations.max())
    edges, cut = np.cumsum([0, *places.lengths]), mne.Annotations([], [], [])
    for origin, length, edge in zip(origins, places.lengths, edges, strict=False):
        starts = events.onset - origin
        stops = starts + events.duration
        inside = (starts < length) & ((starts >= 0) | (stops > 0))
        starts, stops = starts[inside].clip(0), stops[inside].clip(max=length)
        cut.append(edge + starts, stops - starts, events.description[inside])
    # Without one beyond the first block, they would be taken to repeat in each.
    cut.append(edges[-1] + 60, 0, cut.description[0] if len(cut) else "none")
    return cut
