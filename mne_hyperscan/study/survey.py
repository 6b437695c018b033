"""Open a group's recordings, and find where each of a study's conditions lies."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import mne
import numpy as np

from .._messages import listing
from .._typing import Array
from ..data.conditions import SLACK, Block, find_blocks
from ..data.dataset import Dataset
from ..data.recording import Selection, open_recordings
from ..data.run import Run
from ..engine.cross_validation import CrossValidation
from ..engine.method import Analysis, Method
from ..io.annotations import as_typed, good_spans, is_break
from .table import Group, key

#: The one condition of recordings that name none.
EVERYTHING = "all"


class StudyBlock(NamedTuple):
    """A block that belongs to one of the study's conditions."""

    condition: str
    #: Its full name, such as talk/left in the condition talk.
    label: str
    run: int
    #: In seconds, as in ``Block``.
    start: float
    stop: float
    origin: float
    #: Its place in its run, among the blocks of its label and those of its condition.
    #: Rejected epochs leave gaps.
    in_label: int
    in_condition: int
    #: For an epoch: its index by role, its place among all events of its run, and its
    #: number among the group's paired epochs.
    epochs: Mapping[str, int] = {}
    event: int = -1
    number: int = -1


class Survey(NamedTuple):
    """What is known of a group without its data. Its dicts are by role."""

    kind: str
    blocks: list[StudyBlock]
    #: The blocks of Raws in the order of time, with any unwanted ones between them.
    timetable: list[StudyBlock]
    #: Each run's label and condition in the table.
    runs: Sequence[Sequence[str]]
    rates: dict[str, float]
    channels: dict[str, list[str]]
    #: For each run: its seconds, and the starts and stops of its good data.
    durations: dict[str, list[float]]
    good: dict[str, list[Array]]
    #: Whether the conditions of all rejected epochs are known.
    is_sure: bool
    notes: list[str]

    @classmethod
    def restored(cls, values: Sequence[object]) -> Survey:
        """Rebuild one that was stored as plain lists."""
        stored = cls._make(values)
        return stored._replace(
            blocks=list(map(StudyBlock._make, stored.blocks)),
            timetable=list(map(StudyBlock._make, stored.timetable)),
        )

    @property
    def conditions(self) -> list[str]:
        """The group's conditions, in the order in which they first occur."""
        return list(dict.fromkeys(block.condition for block in self.blocks))


def survey(
    method: Analysis,
    group: Group,
    selection: Selection,
    wanted: Sequence[str] | None,
    thorough: bool,
) -> Survey:
    """Check that a group's recordings go together, and list their blocks."""
    dataset = method.gather(open_recordings(group.files, selection), met=True)
    if thorough:  # a fault in the samples would spoil the fits that pool this group
        CrossValidation.of(cast(Method, method), dataset)
    if dataset.kind == "Epochs":
        blocks, is_sure = _trials(dataset, group, wanted)
    else:
        blocks, is_sure = _spans(dataset, group, wanted), True
    if not blocks:
        raise ValueError(
            f"It has none of the conditions {listing(wanted or ())}. Check their "
            "spelling against its annotations or event names."
        )
    people = list(zip(group.files, dataset.recordings, strict=True))
    return Survey(
        kind=dataset.kind,
        blocks=blocks,
        timetable=_timetable(dataset, group, blocks) if dataset.kind == "Raw" else [],
        runs=list(zip(group.runs, map(key, group.conditions), strict=True)),
        rates={role: person.sfreq for role, person in people},
        channels={role: person.ch_names for role, person in people},
        durations={role: [r.n_times / p.sfreq for r in p.runs] for role, p in people},
        good={role: list(map(_good_seconds, person.runs)) for role, person in people},
        is_sure=is_sure,
        notes=list(dataset.notes),
    )


def _timetable(
    dataset: Dataset, group: Group, blocks: list[StudyBlock]
) -> list[StudyBlock]:
    """Add the annotations that lie between the blocks, with no condition."""
    others = [
        StudyBlock("", key(label), run, start, stop, origin, 0, 0)
        for label, run, start, stop, origin, _ in find_blocks(dataset)
        if not group.conditions[run]
        and not any(
            b.run == run and b.start < stop - SLACK and start + SLACK < b.stop
            for b in blocks
        )
    ]
    return sorted(blocks + others, key=lambda block: (block.run, block.start))


def _good_seconds(run: Run) -> Array:
    spans = np.reshape(good_spans(run.n_times, [run.breaks]), (-1, 3))
    return spans[:, :2] / run.inst.info["sfreq"]


def _as_wanted(name: str, wanted: Sequence[str] | None) -> str | None:
    """Give the condition that a name belongs to. As in MNE, a/b belongs to a."""
    if wanted is None:
        return name
    tags = set(key(name).split("/"))
    found = [each for each in wanted if key(as_typed(each)) == key(name)] or [
        each for each in wanted if set(key(each).split("/")) <= tags
    ]
    if len(found) > 1:
        raise ValueError(
            f"{name} belongs to both {found[0]} and {found[1]}. List conditions that "
            "do not overlap."
        )
    return found[0] if found else None


def _whole_runs(dataset: Dataset, group: Group) -> list[Block]:
    """Make a block of each run."""
    origins = dataset.run_edges() if dataset.kind == "Raw" else dataset.segment_times()
    return [
        Block(
            condition or EVERYTHING,
            run,
            0.0,
            min(each.runs[run].n_times / each.sfreq for each in dataset.recordings),
            float(origins[run]),
        )
        for run, condition in enumerate(group.conditions)
    ]


def _spans(
    dataset: Dataset, group: Group, wanted: Sequence[str] | None
) -> list[StudyBlock]:
    """List the annotated blocks or, if the table names the conditions, the runs."""
    is_annotated = dataset.kind == "Raw" and not group.conditions[0]
    if is_annotated and (marks := list(filter(is_break, wanted or ()))):
        raise ValueError(
            f"An annotation named {marks[0]!r} marks a bad span or a join, and no "
            "condition. Rename it, or give each condition its own file and name it in "
            "the table's condition column."
        )
    found = (find_blocks(dataset) if is_annotated else []) or _whole_runs(
        dataset, group
    )
    rate = min(recording.sfreq for recording in dataset.recordings)
    blocks: list[StudyBlock] = []
    counts: Counter[tuple[str, int, str]] = Counter()
    for label, run, start, stop, origin, _ in found:
        if (condition := _as_wanted(label, wanted)) is None:
            continue
        if blocks and (last := blocks[-1]).run == run:
            if last.stop - start > max(SLACK, 1 / rate) + 0.5 / rate:
                raise ValueError(
                    f"The conditions {last.condition} and {condition} overlap at "
                    f"{start:.1f} s of {dataset.recordings[0].runs[run].label}. List "
                    "in conditions those that you want to compare."
                )
            start = max(start, last.stop)
        # Blocks start and stop on samples of the slowest recording.
        start, stop = round(start * rate) / rate, round(stop * rate) / rate
        if stop > start:
            kinds = [("label", run, key(label)), ("condition", run, key(condition))]
            places = counts[kinds[0]], counts[kinds[1]]
            blocks.append(
                StudyBlock(condition, key(label), run, start, stop, origin, *places)
            )
            counts.update(kinds)
    return blocks


def _trials(
    dataset: Dataset, group: Group, wanted: Sequence[str] | None
) -> tuple[list[StudyBlock], bool]:
    """List the paired epochs, and say whether their places are certain."""
    blocks, is_sure, found = [], True, list(enumerate(find_blocks(dataset)))
    for run, first in enumerate(dataset.recordings[0].runs):
        epochs = first.inst
        names = {
            code: group.conditions[run] or n for n, code in epochs.event_id.items()
        }
        labels = [names[code] for code in epochs.events[:, 2].tolist()]
        conditions = [_as_wanted(label, wanted) or "" for label in labels]
        in_label, _ = _count_trials(epochs, labels)
        in_condition, is_known = _count_trials(epochs, conditions)
        is_sure &= is_known
        for number, block in found:
            assert block.epochs is not None
            if block.run == run and conditions[k := block.epochs[0]]:
                blocks.append(
                    StudyBlock(
                        conditions[k],
                        key(labels[k]),
                        run,
                        block.start,
                        block.stop,
                        block.origin,
                        in_label[k],
                        in_condition[k],
                        epochs=dict(zip(group.files, block.epochs, strict=True)),
                        event=int(epochs.selection[k]),
                        number=number,
                    )
                )
    return blocks, is_sure


def _count_trials(
    epochs: mne.BaseEpochs, events: list[str]
) -> tuple[dict[int, int], bool]:
    """Give each epoch's place in its condition, and say whether that is certain.

    MNE forgets the condition of a rejected epoch. One that lies between two epochs of
    one condition is taken to have that condition too.
    """
    is_rejected = [bool(why) and "IGNORED" not in why for why in epochs.drop_log]
    before = np.cumsum([0, *is_rejected])
    numbers, is_sure, last, n_lost = {}, True, None, 0
    counts: Counter[str] = Counter()
    for k in np.argsort(epochs.selection).tolist():
        n_new = int(before[min(epochs.selection[k], len(is_rejected))]) - n_lost
        if last in (None, events[k]):
            counts[events[k]] += n_new
        elif n_new:
            is_sure = False
        numbers[k], last, n_lost = counts[events[k]], events[k], n_lost + n_new
        counts[events[k]] += 1
    return numbers, is_sure
