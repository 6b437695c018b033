"""Pair the epochs of several recordings."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np

from .._checks import check_option
from .._messages import Notes
from .._typing import Array, Insts, Verbose
from ..recordings.files import load_each
from .matching import (
    AS_REORDERED,
    AmbiguousPairingError,
    Trials,
    lost_different_trials,
    mark_as_paired,
    match_automatically,
    match_by,
)

_RULES = ("auto", "onset", "selection", "code", "position")


@mne.verbose
def pair_epochs(
    insts: Insts, by: str = "auto", *, verbose: Verbose = None
) -> list[mne.BaseEpochs]:
    """Keep the epochs that all recordings share, in the same order.

    Parameters
    ----------
    insts : list of Epochs | list of path-like
        One entry per person or modality. They are not changed.
    by : str
        What makes two epochs the same trial:

        ``"onset"``
            The same event time. For recordings on one clock.
        ``"selection"``
            The same place in the list of events before any were dropped. For
            separate clocks that both saw every trigger.
        ``"code"``
            The same event code and occurrence: the second epoch of code 7 goes with
            the second of code 7. For people who saw the stimuli in different orders.
        ``"position"``
            The same index. All must have the same number of epochs.
        ``"auto"``
            What the methods do by themselves: onset or selection where the evidence
            is unambiguous, and an error otherwise.
    verbose : bool | str | int | None
        Logging level, as in MNE.

    Returns
    -------
    paired : list of Epochs
        Copies of equal length, in the first recording's order. Every method accepts
        them. The pairing is noted in ``info["description"]``, so it holds after
        saving them, or dropping more epochs from one.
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
    codes = np.array([t.codes[kept] for t, kept in zip(trials, indices.T, strict=True)])
    if grounds in ("code", AS_REORDERED) and any(
        lost_different_trials(trials[0], other)
        and np.any(trials[0].selection[indices[:, 0]] != other.selection[kept])
        for other, kept in zip(trials, indices.T, strict=True)
    ):
        notes.warn(
            f"The epochs ({counts}) seem to come from one list of events, with "
            f"different ones dropped, so pairing them by {grounds} puts different "
            "trials together. If they were recorded together, use pair_epochs(insts, "
            "by='selection')."
        )
    if n_unlike := np.any(codes != codes[0], axis=0).sum():
        notes.add(f"Event codes differ within {n_unlike} of the paired epochs.")
    return indices
