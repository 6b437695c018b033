"""Pair the epochs of several recordings, from onsets, selections and event codes.

A match is an array with an entry for each epoch of the first recording: the index of
the same trial in the other recording, or -1.
"""

from __future__ import annotations

import hashlib
import itertools
import json
from collections.abc import Hashable, Sequence

import mne
import numpy as np

from .._checks import check_option
from .._messages import Notes, listing
from .._typing import Array, Insts, Verbose
from ..io.epochs import Trials, without_mark
from ..io.files import load_each

_RULES = ("auto", "onset", "selection", "code", "position")

_AS_REORDERED = "position, as reordered"
_NO_ONSETS = (
    "the event samples are running numbers or positions in a file, as in EEGLAB's "
    "epochs, and not onsets"
)


@mne.verbose
def pair_epochs(
    insts: Insts, by: str = "auto", *, verbose: Verbose = None
) -> list[mne.BaseEpochs]:
    """Keep the epochs that all recordings share, in the same order.

    Each person loses different epochs, so one person's tenth epoch need not be the
    other's tenth. The methods pair epochs by themselves where the events leave no
    doubt. Use this function when they ask you to say what makes two epochs one trial.

    Parameters
    ----------
    insts : list of Epochs | list of path-like
        One entry per person or modality. They are not changed.
    by : str
        What two epochs must have in common to be the same trial:

        ``"onset"``
            The time of their event. Use it for recordings on one clock.
        ``"selection"``
            Their place in the list of events, before any epochs were dropped. Use it
            for devices with separate clocks that each saw every trigger.
        ``"code"``
            Their condition and its count: the second ``"face"`` epoch goes with the
            second ``"face"``. Use it for people who saw the stimuli in different
            orders. Conditions are compared by their names in ``event_id`` or, if the
            recordings share no name, by number.
        ``"position"``
            Their index. All recordings must have the same number of epochs.
        ``"auto"``
            Onset or selection, where the events leave no doubt. Otherwise it raises
            an error. This is what the methods do by themselves.
    verbose : bool | str | int | None
        How much to log, as in MNE.

    Returns
    -------
    paired : list of Epochs
        A copy of each input, with equally many epochs, in the first recording's order.
        The pairing is noted in ``info["description"]``, so the methods still know it
        after you save the copies, or drop more epochs from one.
    """
    check_option("by", by, _RULES)
    epochs_list, labels = load_each(insts, "Epochs", "pair_epochs")
    indices = pair_indices(epochs_list, labels, Notes(), by)
    paired = [e[kept] for e, kept in zip(epochs_list, indices.T, strict=True)]
    # In the info, the record of the pairing survives saving and dropping.
    content = [(e.selection.tolist(), e.events.tolist()) for e in paired]
    token = hashlib.sha256(repr(content).encode()).hexdigest()[:8]
    for epochs in paired:
        order = json.dumps(epochs.selection.tolist(), separators=(",", ":"))
        description = without_mark(epochs.info["description"]) or ""
        mark = f"[paired by mne-hyperscan {token}: {order}]"
        epochs.info["description"] = f"{description} {mark}".strip()
    return paired


def pair_indices(
    epochs_list: Sequence[mne.BaseEpochs],
    labels: Sequence[str],
    notes: Notes,
    by: str = "auto",
) -> Array:
    """Give each shared trial's index in each Epochs, shape (n_trials, n_epochs)."""
    trials = [Trials.of(epochs) for epochs in epochs_list]
    counts = ", ".join(
        f"{len(epochs)} in {label}"
        for epochs, label in zip(epochs_list, labels, strict=True)
    )
    try:
        if by == "auto":
            matches = _match_automatically(trials)
        elif by == "position" and len({len(epochs) for epochs in epochs_list}) > 1:
            raise AmbiguousPairingError("their numbers differ")
        else:
            matches = [(by, _match_by(by, trials[0], other)) for other in trials]
        indices = np.column_stack([match for _, match in matches])
        indices = indices[(indices >= 0).all(axis=1)]
        if len(indices) == 0:
            raise AmbiguousPairingError("no trial is in all of them")
    except AmbiguousPairingError as reason:
        raise ValueError(
            f"Cannot tell which epochs belong together ({counts}): {reason}. Pair "
            "them with mne_hyperscan.pair_epochs(insts, by=...), choosing 'onset', "
            "'selection', 'code' or 'position' to suit your design."
        ) from None
    grounds = " and ".join(dict.fromkeys(grounds for grounds, _ in matches))
    notes.add(f"Using {len(indices)} shared epochs, paired by {grounds} ({counts}).")
    is_unlike = np.zeros(len(indices), bool)
    for k in range(1, len(trials)):
        pairs = indices[:, [0, k]]
        ours, theirs = _conditions(trials[0], trials[k])
        is_unlike |= ours[pairs[:, 0]] != theirs[pairs[:, 1]]
        if doubt := _doubt(trials[0], trials[k], pairs, matches[k][0], by == "auto"):
            notes.warn(f"The epochs of {labels[0]} and {labels[k]} {doubt}")
    if n_unlike := is_unlike.sum():
        notes.add(f"Event codes differ within {n_unlike} of the paired epochs.")
    return indices


def _doubt(
    first: Trials, other: Trials, pairs: Array, rule: str, is_automatic: bool
) -> str | None:
    """Say why a pairing may put different trials together, and what to do."""
    is_moved = first.selection[pairs[:, 0]] != other.selection[pairs[:, 1]]
    by_name = _share_names(first, other)
    match = _match_by("selection", first, other)
    lost_different_trials = (
        first.n_events == other.n_events
        and _codes_agree(first, other, match)
        and len(match) / 2 <= np.sum(match >= 0) < len(match)
    )
    if rule in ("code", _AS_REORDERED) and lost_different_trials and is_moved.any():
        return (
            "seem to come from one list of events, with different ones dropped, so "
            f"pairing them by {rule} puts different trials together. If they were "
            "recorded together, use pair_epochs(insts, by='selection')."
        )
    is_unlike = first.names[pairs[:, 0]] != other.names[pairs[:, 1]]
    if rule == _AS_REORDERED and by_name and is_unlike.any():
        return (
            "were reordered, and so are paired by position, but that joins conditions "
            "with different names in event_id. Use pair_epochs(insts, by='code')."
        )
    if rule == "code" and first.has_names and other.has_names and not by_name:
        return (
            f"share no name in event_id ({listing(sorted(first.vocabulary))} against "
            f"{listing(sorted(other.vocabulary))}), so they were paired by number. "
            "Check that equal numbers are equal conditions, or give them one name."
        )
    if rule == "onset" and not is_automatic and _onsets_may_have_slipped(first, other):
        return (
            "have runs that end at different times. If mne.concatenate_epochs joined "
            "those, it moved the later onsets. Pair by='selection', or each run alone."
        )
    if is_automatic and rule in ("onset", "selection"):
        names = _conditions(first, other)[0][pairs[:, 0]]
        is_blind = np.sum(names[1:] != names[:-1]) < len(names) / 4
        if is_blind and (first.hides_rejections or other.hides_rejections):
            return (
                "can only be paired by position: EEGLAB's event samples are places in "
                "the file, and their conditions vary too little to show a slip. That "
                "is wrong if different trials were rejected in each. If none were, "
                "confirm it with pair_epochs(insts, by='position')."
            )
        if first.n_events != other.n_events and (first.is_tiled or other.is_tiled):
            return (
                f"lie end to end, and number {first.n_events} and {other.n_events}. "
                "The extra ones were taken to be the last, which is wrong if trials "
                "were removed before the events were numbered. Confirm it with "
                "pair_epochs(insts, by='onset')."
            )
    return None


def _match_automatically(trials: Sequence[Trials]) -> list[tuple[str, Array]]:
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
        return [(_AS_REORDERED, np.arange(len(first.codes)))] * len(trials)
    if is_marked:
        numbers = orders[0].tolist()
        return [("pair_epochs", _look_up(numbers, o.tolist())) for o in orders]
    matches = [_weigh_evidence(first, other) for other in trials[1:]]
    return [(matches[0][0], np.arange(len(first.codes))), *matches]


def _match_by(by: str, first: Trials, other: Trials) -> Array:
    """Give, for each of the first's epochs, its index in the other, or -1."""
    if by == "selection":
        return _look_up(first.selection.tolist(), other.selection.tolist())
    if by == "code":
        ours, theirs = _conditions(first, other)
        return _look_up(_occurrences(ours), _occurrences(theirs))
    if by == "position":
        return _look_up(range(len(first.codes)), range(len(other.codes)))
    if first.onsets is None or other.onsets is None:
        raise AmbiguousPairingError(_NO_ONSETS)
    spacing = np.diff(np.sort(first.onsets)).min(initial=np.inf)
    tolerance = min(_jitter(first, other), spacing / 4)
    return _match_times(first.onsets, other.onsets, tolerance)


class AmbiguousPairingError(ValueError):
    """The events do not settle which epochs belong together."""


def _share_names(first: Trials, other: Trials) -> bool:
    """Tell whether conditions can be compared by name, which outranks their numbers."""
    is_named = first.has_names or other.has_names
    return is_named and not first.vocabulary.isdisjoint(other.vocabulary)


def _conditions(first: Trials, other: Trials) -> tuple[Array, Array]:
    """Give each epoch's condition in the two, in terms that can be compared."""
    if _share_names(first, other):
        return first.names, other.names
    return first.codes, other.codes


def _onsets_may_have_slipped(first: Trials, other: Trials) -> bool:
    """Tell whether concatenation may have put onsets onto those of other trials."""
    if first.onsets is None or other.onsets is None:
        return False
    jitter = _jitter(first, other)
    match = _match_by("onset", first, other)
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
        return not np.array_equal(match, _match_by("selection", first, other))
    return len(moved) > 0


def _weigh_evidence(first: Trials, other: Trials) -> tuple[str, Array]:
    """Match by onset or by selection, and say by which. Raise if there is doubt."""
    by_selection = _match_by("selection", first, other)
    selection_is_sound = _codes_agree(first, other, by_selection)
    keeps_time = None
    if first.onsets is not None and other.onsets is not None:
        keeps_time = _keeps_time(first, other, by_selection)
        by_onset = _match_by("onset", first, other)
        is_same_list = selection_is_sound and first.n_events == other.n_events
        if is_same_list and _slip_only_at_joins(first, other, by_selection, by_onset):
            return "selection", by_selection
        if not (is_same_list and keeps_time) and _onsets_may_have_slipped(first, other):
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
            # On one clock, some of the epochs paired by selection share their onset.
            ours, theirs = _paired_onsets(first, other, by_selection)
            if onset_is_sound and np.abs(ours - theirs).min() > _jitter(first, other):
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
    ours, theirs = _conditions(first, other)
    ours, theirs = ours[match >= 0], theirs[match[match >= 0]]
    if np.array_equal(ours, theirs):
        return True
    if _share_names(first, other) or np.intersect1d(first.codes, other.codes).size:
        return False
    n_combinations = len(set(zip(ours, theirs, strict=True)))
    return n_combinations == max(len(set(ours)), len(set(theirs)))


def _paired_onsets(first: Trials, other: Trials, match: Array) -> tuple[Array, Array]:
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


def _is_irregular(first: Trials, other: Trials, match: Array) -> bool:
    """Tell whether trials are spaced so unevenly that a slip would show."""
    onsets, _ = _paired_onsets(first, other, match)
    spacing = np.diff(onsets) / np.diff(first.selection[match >= 0])
    return len(spacing) > 2 and bool(np.ptp(spacing) > 4 * _jitter(first, other))


def _occurrences(codes: Array) -> list[tuple[Hashable, int]]:
    """Count each code's occurrences: a, b, a gives (a, 0), (b, 0), (a, 1)."""
    counters = {code: itertools.count() for code in codes.tolist()}
    return [(code, next(counters[code])) for code in codes.tolist()]


def _look_up(keys: Sequence[Hashable], among: Sequence[Hashable]) -> Array:
    """Return each key's index among the others, or -1."""
    positions = {key: index for index, key in enumerate(among)}
    return np.array([positions.get(key, -1) for key in keys], dtype=int)
