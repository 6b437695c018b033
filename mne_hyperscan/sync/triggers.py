"""Read triggers, and match them between two clocks."""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np

from .._typing import Array

_MOST_DRIFT = 3e-3  # seconds per second
_FIRST_FEW = 5  # one of a recording's first triggers must be shared


@dataclass(frozen=True, eq=False)
class Triggers:
    """Times in seconds from the recording's start, and what each is called."""

    times: Array
    labels: Array

    def __len__(self) -> int:
        return len(self.times)

    def keep(self, kept: Array) -> Triggers:
        """Give a subset."""
        return Triggers(self.times[kept], self.labels[kept])


def read_triggers(raw: mne.io.BaseRaw, stim_channel: str | None) -> Triggers:
    """Read the stim channel's events or, if it has none, the annotations."""
    if stim_channel or "stim" in raw.get_channel_types():
        events = mne.find_events(raw, stim_channel, shortest_event=1, verbose="error")
        if len(events) or stim_channel:
            times = (events[:, 0] - raw.first_samp) / raw.info["sfreq"]
            return Triggers(times, events[:, 2].astype(str))
    labels = np.array(raw.annotations.description.tolist(), dtype=str)
    ignored = ("bad", "edge", "boundary", "new segment")
    is_event = np.array([not x.lower().startswith(ignored) for x in labels], dtype=bool)
    return Triggers(raw.annotations.onset - raw.first_time, labels).keep(is_event)


def comparable(first: Triggers, other: Triggers) -> tuple[Triggers, Triggers]:
    """Keep the labels that both use; if there are none, go by time alone."""
    shared = np.intersect1d(first.labels, other.labels)
    ours, theirs = (
        each.keep(np.isin(each.labels, shared))
        if len(shared)
        else Triggers(each.times, np.zeros(len(each), str))
        for each in (first, other)
    )
    return ours, theirs


def best_matches(first: Triggers, other: Triggers, jitter: float) -> list[Array]:
    """Find the ways of matching most triggers; each has shape (n_matched, 2)."""
    is_same = first.labels[:, None] == other.labels
    is_same[_FIRST_FEW:, _FIRST_FEW:] = False
    anchors = np.argwhere(is_same)
    most_possible = np.min([len(first), len(other)] - anchors, axis=1)
    best: list[Array] = []
    for k in np.argsort(-most_possible, kind="stable"):
        if best and most_possible[k] < len(best[0]):
            break
        i, j = anchors[k].tolist()
        matches = _follow(first, other, i, j, jitter, len(best[0]) if best else 0)
        if not best or len(matches) > len(best[0]):
            best = [matches]
        elif len(matches) == len(best[0]):
            best.append(matches)
    return best


def _follow(
    first: Triggers, other: Triggers, i: int, j: int, jitter: float, to_equal: int
) -> Array:
    """Walk on from one matched trigger, letting the offset drift."""
    matches = [(i, j)]
    ours, theirs = first.times.tolist(), other.times.tolist()
    i, j = i + 1, j + 1
    while (n_left := min(len(ours) - i, len(theirs) - j)) > 0:
        if len(matches) + n_left < to_equal:
            break
        elapsed = ours[i] - ours[matches[-1][0]]
        late = theirs[j] - theirs[matches[-1][1]] - elapsed
        if abs(late) <= jitter + _MOST_DRIFT * elapsed and (
            first.labels[i] == other.labels[j]
        ):
            matches.append((i, j))
            i, j = i + 1, j + 1
        elif late > 0:
            i += 1
        else:
            j += 1
    return np.array(matches)


def matches_across_jump(
    first: Triggers, other: Triggers, matches: Array, jitter: float
) -> Array | None:
    """Match triggers on both sides of a jump, if one explains the leftovers."""
    if len(first) == len(other) > len(matches) and np.all(first.labels == other.labels):
        steps = np.abs(np.diff(other.times - first.times))
        if np.sum(steps > jitter + _MOST_DRIFT * np.diff(first.times)) == 1:
            return np.column_stack([np.arange(len(first))] * 2)
    left = [
        np.setdiff1d(np.arange(len(each)), taken)
        for each, taken in zip((first, other), matches.T, strict=True)
    ]
    second = best_matches(first.keep(left[0]), other.keep(left[1]), jitter)
    if not second or len(second[0]) < 2:
        return None
    extra = np.column_stack([left[0][second[0][:, 0]], left[1][second[0][:, 1]]])
    # Scattered misses can line up by chance; the far side of a jump is consecutive.
    is_run = np.all(np.diff(extra, axis=0) == 1, axis=1)
    return np.vstack([matches, extra]) if is_run.mean() >= 0.5 else None
