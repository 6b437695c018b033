"""Pair the epochs of several recordings."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np

from .._checks import check_option
from .._messages import Notes, listing
from .._typing import Array, Insts, Verbose
from ..io.files import load_each
from .matching import (
    AS_REORDERED,
    AmbiguousPairingError,
    Trials,
    conditions,
    lost_different_trials,
    mark_as_paired,
    match_automatically,
    match_by,
    onsets_may_have_slipped,
    share_names,
)

_RULES = ("auto", "onset", "selection", "code", "position")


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
    mark_as_paired(paired)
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
            matches = match_automatically(trials)
        elif by == "position" and len({len(epochs) for epochs in epochs_list}) > 1:
            raise AmbiguousPairingError("their numbers differ")
        else:
            matches = [(by, match_by(by, trials[0], other)) for other in trials]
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
        is_unlike |= _are_unlike(trials[0], trials[k], pairs)
        if doubt := _doubt(trials[0], trials[k], pairs, matches[k][0], by == "auto"):
            notes.warn(f"The epochs of {labels[0]} and {labels[k]} {doubt}")
    if n_unlike := is_unlike.sum():
        notes.add(f"Event codes differ within {n_unlike} of the paired epochs.")
    return indices


def _are_unlike(first: Trials, other: Trials, pairs: Array) -> Array:
    """Flag the pairs of epochs whose conditions differ."""
    ours, theirs = conditions(first, other)
    return ours[pairs[:, 0]] != theirs[pairs[:, 1]]


def _doubt(
    first: Trials, other: Trials, pairs: Array, rule: str, is_automatic: bool
) -> str | None:
    """Say why a pairing may put different trials together, and what to do."""
    is_moved = first.selection[pairs[:, 0]] != other.selection[pairs[:, 1]]
    by_name = share_names(first, other)
    if (
        rule in ("code", AS_REORDERED)
        and lost_different_trials(first, other)
        and is_moved.any()
    ):
        return (
            "seem to come from one list of events, with different ones dropped, so "
            f"pairing them by {rule} puts different trials together. If they were "
            "recorded together, use pair_epochs(insts, by='selection')."
        )
    if rule == AS_REORDERED and by_name and _are_unlike(first, other, pairs).any():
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
    if rule == "onset" and not is_automatic and onsets_may_have_slipped(first, other):
        return (
            "have runs that end at different times. If mne.concatenate_epochs joined "
            "those, it moved the later onsets. Pair by='selection', or each run alone."
        )
    if is_automatic and rule in ("onset", "selection"):
        names = conditions(first, other)[0][pairs[:, 0]]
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
