"""When each condition held, in seconds, with runs or epochs end to end."""

from __future__ import annotations

import mne
import numpy as np

from .._typing import Array
from ..io.annotations import as_typed, is_break
from .dataset import Dataset

#: For each name, its starts and stops, shape (n_spans, 2).
Conditions = dict[str, Array]


def own_conditions(dataset: Dataset) -> Conditions:
    """Read the first recording's event names, or its annotations that last."""
    runs, spans = dataset.recordings[0].runs, []
    if dataset.kind == "Raw":
        offsets = np.cumsum([0, *dataset.run_lengths()]) / dataset.sfreq
        for run, offset in zip(runs, offsets, strict=False):
            spans += _lasting(run.inst.annotations, offset - run.inst.first_time)
        return _by_name([span for span in spans if not is_break(span[0])])
    timeline = dataset.timeline()
    stops = timeline.starts + timeline.lengths / timeline.sfreq
    for k, segment in enumerate(dataset.segments):
        name = (
            runs[segment.run].inst.comment
            if timeline.codes is None
            else timeline.codes[k]
        )
        spans += [(str(name), timeline.starts[k], stops[k])] if name else []
    return _by_name(spans)


def time_origin(dataset: Dataset) -> float | None:
    """Give the date of a Raw's first sample in seconds since 1970, if it has one."""
    first = dataset.recordings[0].runs[0].inst
    if dataset.kind != "Raw" or first.info["meas_date"] is None:
        return None
    return first.info["meas_date"].timestamp() + first.first_time


def given_conditions(annotations: mne.Annotations, origin: float | None) -> Conditions:
    """Place annotations as ``set_annotations`` would on the first recording."""
    if not isinstance(annotations, mne.Annotations):
        raise TypeError(
            f"conditions must be mne.Annotations, got {type(annotations).__name__}."
        )
    if annotations.orig_time is None:
        return _by_name(_lasting(annotations, 0))
    if origin is None:
        raise ValueError(
            "conditions has an orig_time, but the first recording is no Raw with a "
            "date. Give onsets in seconds from its start, with orig_time=None."
        )
    return _by_name(_lasting(annotations, annotations.orig_time.timestamp() - origin))


def _lasting(
    annotations: mne.Annotations, shift: float
) -> list[tuple[str, float, float]]:
    rows = zip(
        annotations.description,
        annotations.onset + shift,
        annotations.duration,
        strict=True,
    )
    return [
        (as_typed(name), onset, onset + length)
        for name, onset, length in rows
        if length > 0
    ]


def _by_name(spans: list[tuple[str, float, float]]) -> Conditions:
    """Gather each name's spans, and join those that overlap."""
    gathered: dict[str, list[list[float]]] = {}
    for name, start, stop in sorted(spans, key=lambda span: span[1]):
        own = gathered.setdefault(name, [])
        if own and start <= own[-1][1] + 1e-9:
            own[-1][1] = max(own[-1][1], stop)
        else:
            own.append([start, stop])
    return {name: np.array(own) for name, own in gathered.items()}
