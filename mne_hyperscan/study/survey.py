"""Open a group's recordings, and find where each condition lies in them."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._messages import listing
from ..data.dataset import Dataset
from ..io.annotations import as_typed, good_spans, is_break
from ..methods.by_name import Method
from .cells import key
from .table import Group

#: Seconds by which blocks may overlap through sloppy timing.
_SLACK = 0.1
#: The one condition of recordings that name none.
EVERYTHING = "all"
#: What is known of a group without its data. Plain values, so that it can be stored:
#:
#: - ``kind``, the runs' ``durations``, and each role's ``rates``, ``channels`` and
#:   ``good`` seconds;
#: - ``blocks``, each with its ``condition``, its ``number`` within the condition and
#:   its ``run``. A block of a Raw has a ``start`` and a ``length``; a block of Epochs
#:   has each role's ``index``.
Survey = dict[str, Any]


def survey(
    method: Method, group: Group, wanted: Sequence[str] | None, thorough: bool
) -> Survey:
    """Check that a group's recordings go together, and list their blocks."""
    dataset = method.kind.open(group.files, method.keywords)
    if thorough:  # a fault in the samples would spoil the fits that pool this group
        method.kind(dataset, method.keywords)
    find = _trials if dataset.kind == "Epochs" else _spans
    blocks = find(dataset, group, wanted)
    if not blocks:
        raise ValueError(
            f"It has none of the conditions {listing(wanted or ())}. Check their "
            "spelling against its annotations or event names."
        )
    recordings = dict(zip(group.files, dataset.recordings, strict=True))
    return {
        "kind": dataset.kind,
        "blocks": blocks,
        "rates": {role: own.sfreq for role, own in recordings.items()},
        "channels": {role: own.ch_names for role, own in recordings.items()},
        "durations": np.array(
            [run.n_times / run.inst.info["sfreq"] for run in dataset.recordings[0].runs]
        ),
        "good": {
            role: [
                np.reshape(good_spans(run.n_times, [run.breaks]), (-1, 3))[:, :2]
                / own.sfreq
                for run in own.runs
            ]
            for role, own in recordings.items()
        },
        "notes": list(dataset.notes),
    }


def _as_wanted(name: str, wanted: Sequence[str] | None) -> str | None:
    """Give the condition that a name belongs to. As in MNE, a/b belongs to a."""
    if wanted is None:
        return name
    found = [own for own in wanted if key(as_typed(own)) == key(name)] or [
        own for own in wanted if set(key(own).split("/")) <= set(key(name).split("/"))
    ]
    if len(found) > 1:
        raise ValueError(
            f"{name} belongs to both {found[0]} and {found[1]}. List conditions that "
            "do not overlap."
        )
    return found[0] if found else None


def _annotated(runs: Sequence[Any], duration: float) -> list[tuple[float, float, str]]:
    """List the lasting annotations of the first person who has any."""
    for run in runs:
        raw, own, period = run.inst, run.inst.annotations, 1 / run.inst.info["sfreq"]
        spans: list[tuple[float, float, str]] = []
        starts = (own.onset - raw.first_time).tolist()
        for start, length, text in sorted(
            zip(
                starts,
                own.duration.tolist(),
                map(as_typed, own.description),
                strict=True,
            )
        ):
            # Some formats give a mere trigger the length of one sample.
            if length < 1.5 * period or is_break(text):
                continue
            span = max(start, 0.0), min(start + length, duration), text.strip()
            # Blocks that only touch stay apart: in other groups they may be.
            if spans and spans[-1][2] == span[2] and spans[-1][1] > start + _SLACK:
                span = spans[-1][0], max(spans.pop()[1], span[1]), span[2]
            spans.append(span)
        if spans:
            return spans
    return []


def _spans(
    dataset: Dataset, group: Group, wanted: Sequence[str] | None
) -> list[dict[str, Any]]:
    runs = list(zip(*(own.runs for own in dataset.recordings), strict=True))
    rate = min(own.sfreq for own in dataset.recordings)
    ends = [min(r.n_times / r.inst.info["sfreq"] for r in own) for own in runs]
    if dataset.kind == "Raw" and not group.conditions[0]:
        found = list(map(_annotated, runs, ends))
    else:
        found = []
    if not any(found):
        pairs = zip(ends, group.conditions, strict=True)
        found = [[(0.0, end, name or EVERYTHING)] for end, name in pairs]
    blocks: list[dict[str, Any]] = []
    counts: Counter[str] = Counter()
    for run, spans in enumerate(found):
        named = [(a, b, own) for a, b, n in spans if (own := _as_wanted(n, wanted))]
        for first, second in pairwise(named):
            if first[1] - second[0] > max(_SLACK, 1 / rate):
                raise ValueError(
                    f"The conditions {first[2]} and {second[2]} overlap at "
                    f"{second[0]:.1f} s of {runs[run][0].label}. List in conditions "
                    "those that you want to compare."
                )
        end = 0
        for start, stop, name in named:
            # Blocks start and stop on samples of the slowest recording.
            begin, end = max(round(start * rate), end), round(stop * rate)
            if end > begin:
                place = {"run": run, "start": begin / rate}
                place["length"] = (end - begin) / rate
                blocks.append({"condition": name, "number": counts[key(name)]} | place)
                counts[key(name)] += 1
    return blocks


def _trials(
    dataset: Dataset, group: Group, wanted: Sequence[str] | None
) -> list[dict[str, Any]]:
    """List the paired epochs, numbered so that rejected ones leave gaps."""
    blocks = []
    counts: Counter[str] = Counter()
    for run, first in enumerate(dataset.recordings[0].runs):
        epochs = first.inst
        names = {code: name for name, code in epochs.event_id.items()}
        events = [names[code] for code in epochs.events[:, 2].tolist()]
        if group.conditions[run]:
            events = [group.conditions[run]] * len(epochs)
        events = [_as_wanted(name, wanted) or "" for name in events]
        numbers, is_sure = _count_trials(epochs, events)
        for segment in dataset.segments:
            k = segment.epochs[0] if segment.epochs else 0
            if segment.run == run and events[k]:
                blocks.append(
                    {
                        "condition": events[k],
                        "number": f"{counts[key(events[k])]}:{numbers[k]}",
                        "event": f"{run}:{epochs.selection[k]}",
                        "is_sure": is_sure,
                        "run": run,
                        "index": dict(
                            zip(group.files, segment.epochs or (), strict=True)
                        ),
                        "length": len(epochs.times) / epochs.info["sfreq"],
                    }
                )
        counts.update(set(map(key, events)))
    return blocks


def _count_trials(epochs: Any, events: list[str]) -> tuple[dict[int, int], bool]:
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
