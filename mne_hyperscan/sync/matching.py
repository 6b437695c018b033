"""Decide which epochs belong together, from onsets, selections and event codes."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from .._typing import Array
from ..recordings.marks import PAIRING_MARK, without_mark
from ..recordings.onsets import epoch_onsets, event_rate

AS_REORDERED = "position, as reordered"


class AmbiguousPairingError(ValueError):
    """The events do not settle which epochs belong together."""


@dataclass(frozen=True, eq=False)
class Trials:
    """The evidence that one Epochs gives about which trials it holds."""

    onsets: Array | None
    #: How finely the onsets are known, in seconds.
    precision: float
    selection: Array
    codes: Array
    n_events: int
    #: The call of ``pair_epochs`` that made it, and each epoch's pair number.
    pairing: tuple[str, Array] | None

    @classmethod
    def of(cls, epochs: mne.BaseEpochs) -> Trials:
        """Gather the evidence."""
        pairing = None
        if mark := PAIRING_MARK.search(epochs.info["description"] or ""):
            numbers = {kept: k for k, kept in enumerate(json.loads(mark[2]))}
            if numbers.keys() >= set(epochs.selection.tolist()):
                pairing = (mark[1], np.array([numbers[k] for k in epochs.selection]))
        return cls(
            onsets=epoch_onsets(epochs),
            precision=1 / event_rate(epochs),
            selection=np.asarray(epochs.selection),
            codes=epochs.events[:, 2],
            n_events=len(epochs.drop_log),
            pairing=pairing,
        )


def mark_as_paired(epochs_list: Sequence[mne.BaseEpochs]) -> None:
    """Record the pairing in each info, where it survives saving and dropping."""
    content = [(e.selection.tolist(), e.events.tolist()) for e in epochs_list]
    token = hashlib.sha256(repr(content).encode()).hexdigest()[:8]
    for epochs in epochs_list:
        order = json.dumps(epochs.selection.tolist(), separators=(",", ":"))
        description = without_mark(epochs.info["description"]) or ""
        mark = f"[paired by mne-hyperscan {token}: {order}]"
        epochs.info["description"] = f"{description} {mark}".strip()


def match_by(by: str, first: Trials, other: Trials) -> Array:
    """Give, for each of the first's epochs, its index in the other, or -1."""
    if by == "selection":
        return _look_up(first.selection.tolist(), other.selection.tolist())
    if by == "code":
        return _look_up(_occurrences(first.codes), _occurrences(other.codes))
    if by == "position":
        return _look_up(range(len(first.codes)), range(len(other.codes)))
    if first.onsets is None or other.onsets is None:
        raise AmbiguousPairingError("the events are running numbers, not onsets")
    spacing = np.diff(np.sort(first.onsets)).min(initial=np.inf)
    tolerance = min(_jitter(first, other), spacing / 4)
    return _match_times(first.onsets, other.onsets, tolerance)


def _match_times(times: Array, others: Array, tolerance: float) -> Array:
    """Give each time's index among the others, or -1 if none is close and free."""
    order = np.argsort(others)
    middles = (others[order][1:] + others[order][:-1]) / 2
    nearest = order[np.searchsorted(middles, times)]
    errors = np.abs(others[nearest] - times)
    best = np.full(len(others), np.inf)
    np.minimum.at(best, nearest, errors)
    return np.where((errors <= tolerance) & (errors == best[nearest]), nearest, -1)


def match_automatically(trials: Sequence[Trials]) -> list[tuple[str, Array]]:
    """Match every Epochs to the first, and say on what grounds."""
    first = trials[0]
    pairings = [each.pairing for each in trials if each.pairing is not None]
    is_marked = len(pairings) == len(trials) and len({p[0] for p in pairings}) == 1
    orders = [p[1] for p in pairings] if is_marked else [t.selection for t in trials]
    if any(np.any(np.diff(order) <= 0) for order in orders):
        if len({len(order) for order in orders}) > 1:
            counts = " and ".join(str(len(order)) for order in orders)
            raise AmbiguousPairingError(
                f"they were reordered, which makes them paired by position, but there "
                f"are {counts} of them"
            )
        return [(AS_REORDERED, np.arange(len(first.codes)))] * len(trials)
    if is_marked:
        numbers = orders[0].tolist()
        return [("pair_epochs", _look_up(numbers, o.tolist())) for o in orders]
    matches = [_weigh_evidence(first, other) for other in trials[1:]]
    return [(matches[0][0], np.arange(len(first.codes))), *matches]


def lost_different_trials(first: Trials, other: Trials) -> bool:
    """Tell whether two Epochs come from one list of events, but keep different ones."""
    match = match_by("selection", first, other)
    is_same_list = first.n_events == other.n_events and _codes_agree(
        first, other, match
    )
    return is_same_list and len(match) / 2 <= int(np.sum(match >= 0)) < len(match)


def _weigh_evidence(first: Trials, other: Trials) -> tuple[str, Array]:
    by_selection = match_by("selection", first, other)
    selection_is_sound = _codes_agree(first, other, by_selection)
    keeps_time = None
    if first.onsets is not None and other.onsets is not None:
        keeps_time = _keeps_time(first, other, by_selection)
        by_onset = match_by("onset", first, other)
        if np.any(by_onset >= 0) and np.array_equal(by_onset, by_selection):
            if selection_is_sound:
                return "onset", by_onset
        elif 2 * np.sum(by_onset >= 0) >= min(len(first.codes), len(other.codes)):
            # Regular trials on two clocks also coincide, but with the wrong partner.
            onset_is_sound = _codes_agree(first, other, by_onset)
            if onset_is_sound and not (selection_is_sound and keeps_time):
                return "onset", by_onset
            if onset_is_sound and not _nearly_same_onsets(first, other, by_selection):
                raise AmbiguousPairingError(
                    "their onsets and their selections pair them differently"
                )
    if not np.any(by_selection >= 0):
        raise AmbiguousPairingError("they share no onset and no selection number")
    if not selection_is_sound:
        raise AmbiguousPairingError("their event codes come in different orders")
    if keeps_time is False:
        raise AmbiguousPairingError(
            "their onsets keep step only in part, as after a missed trigger"
        )
    if first.n_events != other.n_events and not (
        keeps_time and _is_irregular(first, other, by_selection)
    ):
        raise AmbiguousPairingError(
            f"they were cut from {first.n_events} and {other.n_events} events, and "
            "their onsets do not show which are missing"
        )
    return "selection", by_selection


def _codes_agree(first: Trials, other: Trials, match: Array) -> bool:
    """Tell whether paired codes are equal, or each recording's own names for them."""
    ours, theirs = first.codes[match >= 0], other.codes[match[match >= 0]]
    if np.array_equal(ours, theirs):
        return True
    if np.intersect1d(first.codes, other.codes).size:
        return False
    n_combinations = len(set(zip(ours, theirs, strict=True)))
    return n_combinations == max(len(set(ours)), len(set(theirs)))


def _paired_onsets(first: Trials, other: Trials, match: Array) -> tuple[Array, Array]:
    assert first.onsets is not None and other.onsets is not None
    return first.onsets[match >= 0], other.onsets[match[match >= 0]]


def _jitter(first: Trials, other: Trials) -> float:
    """Give how far two devices may disagree on the time of a trigger, in seconds."""
    return max(0.01, 2.5 * max(first.precision, other.precision))


def _keeps_time(first: Trials, other: Trials, match: Array) -> bool | None:
    """Tell whether paired onsets are equally spaced in the two recordings.

    None means that their timing is unrelated, as for people recorded one by one.
    """
    ours, theirs = map(np.diff, _paired_onsets(first, other, match))
    if len(ours) == 0:
        return None
    slack = _jitter(first, other) + 2e-3 * np.abs(ours)  # clocks drift
    in_step = np.abs(ours - theirs) <= slack
    if in_step.all():
        return True
    # After a missed trigger the intervals agree again, one trial later.
    slipped = np.abs(ours[1:] - theirs[:-1]) <= slack[1:]
    slipped |= np.abs(ours[:-1] - theirs[1:]) <= slack[:-1]
    related = in_step | np.r_[slipped, False]
    return False if related.mean() > 0.5 else None


def _nearly_same_onsets(first: Trials, other: Trials, match: Array) -> bool:
    ours, theirs = _paired_onsets(first, other, match)
    return bool(np.abs(ours - theirs).min() <= _jitter(first, other))


def _is_irregular(first: Trials, other: Trials, match: Array) -> bool:
    """Tell whether trials are spaced so unevenly that a slip would show."""
    onsets, _ = _paired_onsets(first, other, match)
    spacing = np.diff(onsets) / np.diff(first.selection[match >= 0])
    return len(spacing) > 2 and bool(np.ptp(spacing) > 4 * _jitter(first, other))


def _occurrences(codes: Array) -> list[tuple[int, int]]:
    seen: Counter[int] = Counter()
    numbered = []
    for code in codes.tolist():
        numbered.append((code, seen[code]))
        seen[code] += 1
    return numbered


def _look_up(keys: Sequence[Hashable], among: Sequence[Hashable]) -> Array:
    positions = {key: index for index, key in enumerate(among)}
    return np.array([positions.get(key, -1) for key in keys], dtype=int)
