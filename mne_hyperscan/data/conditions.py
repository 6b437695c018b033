"""What a recording's conditions are, and when each held.

A *block* is one unbroken occurrence of a condition: an annotation that lasts, or an
epoch. Times are in seconds, on the group's clock: with its runs or epochs end to end.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import mne
import numpy as np

from .._typing import Array
from ..io.annotations import as_typed, is_break
from .dataset import Conditions, Dataset
from .run import Run

#: Seconds by which blocks may overlap through sloppy timing.
SLACK = 0.1


class Block(NamedTuple):
    """A labelled span of a run."""

    label: str
    run: int
    #: From the start of the run or, for Epochs, of the epoch.
    start: float
    stop: float
    #: When that run or epoch starts, on the group's clock.
    origin: float
    #: The epoch's index in each recording; None for other data.
    epochs: Sequence[int] | None = None


def find_blocks(dataset: Dataset) -> list[Block]:
    """List a group's annotations that last, or its epochs by their event names."""
    if dataset.kind == "Raw":
        edges = dataset.run_edges()
        runs = zip(*(recording.runs for recording in dataset.recordings), strict=True)
        return [
            Block(label, number, start, stop, edges[number])
            for number, people in enumerate(runs)
            for label, start, stop in _annotated(people)
        ]
    timeline, runs_of_first = dataset.timeline(), dataset.recordings[0].runs
    if timeline.codes is None:
        labels = [runs_of_first[s.run].inst.comment or "" for s in dataset.segments]
    else:
        labels = timeline.codes.tolist()
    return [
        Block(str(label), segment.run, 0.0, length, origin, segment.epochs)
        for label, segment, length, origin in zip(
            labels,
            dataset.segments,
            (timeline.lengths / timeline.sfreq).tolist(),
            timeline.starts.tolist(),
            strict=True,
        )
        if label
    ]


def _annotated(people: Sequence[Run]) -> list[tuple[str, float, float]]:
    """List the lasting annotations of the first person who has any, in time order."""
    end = min(run.n_times / run.sfreq for run in people)
    for raw in (run.inst for run in people):
        spans: list[tuple[str, float, float]] = []
        # Some formats give a mere trigger the length of one sample.
        lasting = _lasting(raw.annotations, -raw.first_time, 1.5 / raw.info["sfreq"])
        for label, start, stop in lasting:
            if is_break(label):
                continue
            # Blocks that only touch stay apart: in other groups they may be.
            if spans and spans[-1][0] == label and spans[-1][2] > start + SLACK:
                _, start, earlier_stop = spans.pop()
                stop = max(stop, earlier_stop)
            spans.append((label, max(start, 0.0), min(stop, end)))
        if spans:
            return spans
    return []


def _lasting(
    annotations: mne.Annotations, shift: float, shortest: float = 0.0
) -> list[tuple[str, float, float]]:
    rows = zip(
        (annotations.onset + shift).tolist(),
        annotations.duration.tolist(),
        annotations.description,
        strict=True,
    )
    return [
        (as_typed(label).strip(), onset, onset + length)
        for onset, length, label in sorted(rows)
        if length > shortest
    ]


def conditions_of(dataset: Dataset) -> Conditions:
    """Give the conditions that a study set for a group, or else the group's own."""
    if dataset.chosen is not None:
        return dataset.chosen.conditions
    return gather_blocks(find_blocks(dataset))


def gather_blocks(blocks: Iterable[Block]) -> Conditions:
    """Give each label's spans on the group's clock."""
    return _by_label((b.label, b.origin + b.start, b.origin + b.stop) for b in blocks)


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
        return _by_label(_lasting(annotations, 0))
    if origin is None:
        raise ValueError(
            "conditions has an orig_time, but the first recording is no Raw with a "
            "date. Give onsets in seconds from its start, with orig_time=None."
        )
    return _by_label(_lasting(annotations, annotations.orig_time.timestamp() - origin))


def _by_label(spans: Iterable[tuple[str, float, float]]) -> dict[str, Array]:
    """Gather each label's spans, and join those that overlap."""
    gathered: dict[str, list[list[float]]] = {}
    for label, start, stop in sorted(spans, key=lambda span: span[1]):
        earlier = gathered.setdefault(label, [])
        if earlier and start <= earlier[-1][1] + 1e-9:
            earlier[-1][1] = max(earlier[-1][1], stop)
        else:
            earlier.append([start, stop])
    return {label: np.array(joined) for label, joined in gathered.items()}
