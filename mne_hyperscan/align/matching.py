"""Decide which epochs belong together, from onsets, selections and event codes.

A match is an array with an entry for each epoch of the first recording: the index of
the same trial in the other recording, or -1.
"""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from .._typing import Array
from ..io.eeglab import is_from_eeglab, original_trials, uncut_onsets
from ..io.epochs import (
    PAIRING_MARK,
    epoch_onsets,
    event_rate,
    is_cut_from_raw,
    is_tiled,
    without_mark,
)

AS_REORDERED = "position, as reordered"
_NO_ONSETS = (
    "the event samples are running numbers or positions in a file, as in EEGLAB's "
    "epochs, and not onsets"
)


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


def match_by(by: str, first: Trials, other: Trials) -> Array:
    """Give, for each of the first's epochs, its index in the other, or -1."""
    if by == "selection":
        return _look_up(first.selection.tolist(), other.selection.tolist())
    if by == "code":
        ours, theirs = conditions(first, other)
        return _look_up(_occurrences(ours), _occurrences(theirs))
    if by == "position":
        return _look_up(range(len(first.codes)), range(len(other.codes)))
    if first.onsets is None or other.onsets is None:
        raise AmbiguousPairingError(_NO_ONSETS)
    spacing = np.diff(np.sort(first.onsets)).min(initial=np.inf)
    tolerance = min(_jitter(first, other), spacing / 4)
    return _match_times(first.onsets, other.onsets, tolerance)


@dataclass(frozen=True, eq=False)
class Trials:
    """The evidence that one Epochs gives about which trials it holds."""

    #: In seconds; None if the event samples are something else.
    onsets: Array | None
    #: How finely the onsets are known, in seconds.
    precision: float
    #: Each epoch's place among the ``n_events`` that there were before any rejection.
    selection: Array
    n_events: int
    codes: Array
    #: Each epoch's name in ``event_id``, and all the names there.
    names: Array
    vocabulary: frozenset[str]
    #: Whether the event samples are, or may be, mere positions in a file.
    is_tiled: bool
    #: Whether trials may have been rejected without a trace, as EEGLAB does it.
    hides_rejections: bool
    #: A pause this long, in seconds, may be a join of ``mne.concatenate_epochs``.
    shortest_join: float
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
        rate = event_rate(epochs)
        codes = epochs.events[:, 2]
        onsets = epoch_onsets(epochs)
        selection = np.asarray(epochs.selection)
        n_events = len(epochs.drop_log)
        tiled = False
        shortest_join = np.inf
        if is_from_eeglab(epochs) and (original := original_trials(epochs)):
            onsets, selection, n_events = original
        elif is_from_eeglab(epochs) or not is_cut_from_raw(epochs):
            tiled = is_from_eeglab(epochs) or is_tiled(epochs)
            # MNE's epochs of fixed length do lie end to end in time.
            is_fixed_length = list(epochs.event_id) == [str(codes[0])]
            is_fixed_length &= epochs.tmin == 0
            runs_back = np.any(np.diff(epochs.events[np.argsort(selection), 0]) < 0)
            if runs_back or is_from_eeglab(epochs) or (tiled and not is_fixed_length):
                onsets = None
            # MNE adds 10 s and tmax, counted in the samples of the epochs.
            pause = 10 + min(epochs.tmax, 0)
            shortest_join = pause * min(epochs.info["sfreq"] / rate, 1) - 2 / rate
        elif onsets is not None:
            onsets = uncut_onsets(onsets, epochs)
        name_of = {code: name for name, code in sorted(epochs.event_id.items())}
        return cls(
            onsets=onsets,
            precision=1 / rate,
            selection=selection,
            n_events=n_events,
            codes=codes,
            names=np.array([name_of.get(code, str(code)) for code in codes.tolist()]),
            vocabulary=frozenset(epochs.event_id),
            is_tiled=tiled,
            # Epochs that start before their event are not laid end to end by hand.
            hides_rejections=tiled and (is_from_eeglab(epochs) or epochs.tmin < 0),
            shortest_join=shortest_join,
            pairing=pairing,
        )

    @property
    def has_names(self) -> bool:
        """Whether the conditions are called anything but their numbers."""
        return bool(np.any(self.names != self.codes.astype(str)))


class AmbiguousPairingError(ValueError):
    """The events do not settle which epochs belong together."""


def share_names(first: Trials, other: Trials) -> bool:
    """Tell whether conditions can be compared by name, which outranks their numbers."""
    is_named = first.has_names or other.has_names
    return is_named and not first.vocabulary.isdisjoint(other.vocabulary)


def conditions(first: Trials, other: Trials) -> tuple[Array, Array]:
    """Give each epoch's condition in the two, in terms that can be compared."""
    if share_names(first, other):
        return first.names, other.names
    return first.codes, other.codes


def mark_as_paired(epochs_list: Sequence[mne.BaseEpochs]) -> None:
    """Record the pairing in each info, where it survives saving and dropping."""
    content = [(e.selection.tolist(), e.events.tolist()) for e in epochs_list]
    token = hashlib.sha256(repr(content).encode()).hexdigest()[:8]
    for epochs in epochs_list:
        order = json.dumps(epochs.selection.tolist(), separators=(",", ":"))
        description = without_mark(epochs.info["description"]) or ""
        mark = f"[paired by mne-hyperscan {token}: {order}]"
        epochs.info["description"] = f"{description} {mark}".strip()


def lost_different_trials(first: Trials, other: Trials) -> bool:
    """Tell whether two Epochs come from one list of events, but keep different ones."""
    match = match_by("selection", first, other)
    is_same_list = first.n_events == other.n_events and _codes_agree(
        first, other, match
    )
    return is_same_list and len(match) / 2 <= int(np.sum(match >= 0)) < len(match)


def onsets_may_have_slipped(first: Trials, other: Trials) -> bool:
    """Tell whether concatenation may have put onsets onto those of other trials."""
    if first.onsets is None or other.onsets is None:
        return False
    jitter = _jitter(first, other)
    match = match_by("onset", first, other)
    last = first.onsets[match >= 0].max(initial=-np.inf)
    ours, theirs = (_run_ends(trials, jitter) for trials in (first, other))
    is_even = all(_on_beat(t, jitter).mean() >= 0.5 for t in (first, other))
    n_joins = min(np.sum(ours < last), np.sum(theirs < last))
    moved = np.flatnonzero(np.abs(ours[:n_joins] - theirs[:n_joins]) > jitter)
    if not is_even:  # then a run that has moved keeps only chance coincidences
        runs = np.searchsorted(ours, first.onsets)
        later = [match[runs == k + 1] >= 0 for k in moved]
        return any(0 < is_matched.mean() < 0.55 for is_matched in later)
    if n_joins == 0 and len(ours) + len(theirs) and first.n_events == other.n_events:
        # Only one has a pause. If it had missed triggers there, it would have fewer.
        return not np.array_equal(match, match_by("selection", first, other))
    return len(moved) > 0


def _weigh_evidence(first: Trials, other: Trials) -> tuple[str, Array]:
    """Match by onset or by selection, and say by which. Raise if there is doubt."""
    by_selection = match_by("selection", first, other)
    selection_is_sound = _codes_agree(first, other, by_selection)
    keeps_time = None
    if first.onsets is not None and other.onsets is not None:
        keeps_time = _keeps_time(first, other, by_selection)
        by_onset = match_by("onset", first, other)
        is_same_list = selection_is_sound and first.n_events == other.n_events
        if is_same_list and _slip_only_at_joins(first, other, by_selection, by_onset):
            return "selection", by_selection
        if not (is_same_list and keeps_time) and onsets_may_have_slipped(first, other):
            raise AmbiguousPairingError(
                "their runs end at different times, and mne.concatenate_epochs moves "
                "each run by the last onset of the one before (pass runs as a list)"
            )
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
        reason = "their onsets do not show which are missing"
        raise AmbiguousPairingError(
            f"they were cut from {first.n_events} and {other.n_events} events, and "
            f"{_NO_ONSETS if first.onsets is None or other.onsets is None else reason}"
        )
    return "selection", by_selection


def _match_times(times: Array, others: Array, tolerance: float) -> Array:
    """Give each time's index among the others, or -1 if none is close and free."""
    order = np.argsort(others)
    middles = (others[order][1:] + others[order][:-1]) / 2
    nearest = order[np.searchsorted(middles, times)]
    errors = np.abs(others[nearest] - times)
    best = np.full(len(others), np.inf)
    np.minimum.at(best, nearest, errors)
    return np.where((errors <= tolerance) & (errors == best[nearest]), nearest, -1)


def _slip_only_at_joins(
    first: Trials, other: Trials, by_selection: Array, by_onset: Array
) -> bool:
    """Tell whether paired onsets keep step, except where runs were concatenated."""
    ours, theirs = map(np.diff, _paired_onsets(first, other, by_selection))
    slips = ~_in_step(first, other, ours, theirs)
    at_join = (ours >= first.shortest_join) & (theirs >= other.shortest_join)
    if not slips.any() or slips.mean() > 0.5 or np.any(slips & ~at_join):
        return False
    # On one clock, runs move apart only where an epoch was dropped from their end.
    after_drop = np.diff(first.selection[by_selection >= 0]) > 1
    if np.all(after_drop[slips]):
        return True
    # Otherwise each run had its own start, unless missed triggers explain as much.
    is_rival = 2 * np.sum(by_onset >= 0) >= np.sum(by_selection >= 0)
    return not is_rival and 2 * np.median(ours) < ours[slips].min()


def _on_beat(trials: Trials, jitter: float) -> Array:
    """Tell which intervals are the usual one, times the trials that they span."""
    assert trials.onsets is not None
    gaps, n_steps = np.diff(trials.onsets), np.diff(trials.selection)
    if len(gaps) < 2:
        return np.zeros(1, bool)
    return np.abs(gaps - np.median(gaps / n_steps) * n_steps) <= 2 * jitter


def _run_ends(trials: Trials, jitter: float) -> Array:
    """Give the onsets after which another run may have been joined on."""
    assert trials.onsets is not None
    is_long = np.diff(trials.onsets) >= trials.shortest_join
    return trials.onsets[:-1][is_long & ~_on_beat(trials, jitter)]


def _codes_agree(first: Trials, other: Trials, match: Array) -> bool:
    """Tell whether paired conditions are equal, or numbered by each in its own way."""
    ours, theirs = conditions(first, other)
    ours, theirs = ours[match >= 0], theirs[match[match >= 0]]
    if np.array_equal(ours, theirs):
        return True
    if share_names(first, other) or np.intersect1d(first.codes, other.codes).size:
        return False
    n_combinations = len(set(zip(ours, theirs, strict=True)))
    return n_combinations == max(len(set(ours)), len(set(theirs)))


def _paired_onsets(first: Trials, other: Trials, match: Array) -> tuple[Array, Array]:
    """Return the onsets of the matched epochs in each of the two recordings."""
    assert first.onsets is not None and other.onsets is not None
    return first.onsets[match >= 0], other.onsets[match[match >= 0]]


def _jitter(first: Trials, other: Trials) -> float:
    """Give how far two devices may disagree on the time of a trigger, in seconds."""
    return max(0.01, 2.5 * max(first.precision, other.precision))


def _in_step(first: Trials, other: Trials, ours: Array, theirs: Array) -> Array:
    """Tell which intervals are equal, given that clocks drift."""
    return np.abs(ours - theirs) <= _jitter(first, other) + 2e-3 * np.abs(ours)


def _keeps_time(first: Trials, other: Trials, match: Array) -> bool | None:
    """Tell whether paired onsets are equally spaced in the two recordings.

    None means that their timing is unrelated, as for people recorded one by one.
    """
    ours, theirs = map(np.diff, _paired_onsets(first, other, match))
    if len(ours) == 0:
        return None
    in_step = _in_step(first, other, ours, theirs)
    if in_step.all():
        return True
    # After a missed trigger the intervals agree again, one trial later.
    slipped = _in_step(first, other, ours[1:], theirs[:-1])
    slipped |= _in_step(first, other, ours[:-1], theirs[1:])
    related = in_step | np.r_[slipped, False]
    return False if related.mean() > 0.5 else None


def _nearly_same_onsets(first: Trials, other: Trials, match: Array) -> bool:
    """Tell whether any matched epochs have the same onset, as on one clock."""
    ours, theirs = _paired_onsets(first, other, match)
    return bool(np.abs(ours - theirs).min() <= _jitter(first, other))


def _is_irregular(first: Trials, other: Trials, match: Array) -> bool:
    """Tell whether trials are spaced so unevenly that a slip would show."""
    onsets, _ = _paired_onsets(first, other, match)
    spacing = np.diff(onsets) / np.diff(first.selection[match >= 0])
    return len(spacing) > 2 and bool(np.ptp(spacing) > 4 * _jitter(first, other))


def _occurrences(codes: Array) -> list[tuple[Hashable, int]]:
    """Count each code's occurrences: a, b, a gives (a, 0), (b, 0), (a, 1)."""
    seen: Counter[Hashable] = Counter()
    numbered = []
    for code in codes.tolist():
        numbered.append((code, seen[code]))
        seen[code] += 1
    return numbered


def _look_up(keys: Sequence[Hashable], among: Sequence[Hashable]) -> Array:
    """Return each key's index among the others, or -1."""
    positions = {key: index for index, key in enumerate(among)}
    return np.array([positions.get(key, -1) for key in keys], dtype=int)
