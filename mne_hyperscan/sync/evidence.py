"""What one Epochs tells about which trials it holds."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from .._typing import Array
from ..recordings.cuts import uncut_onsets
from ..recordings.marks import PAIRING_MARK, without_mark
from ..recordings.onsets import epoch_onsets, event_rate, is_cut_from_raw, is_tiled
from ..recordings.urevents import is_from_eeglab, original_trials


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
        rate, codes = event_rate(epochs), epochs.events[:, 2]
        onsets, selection = epoch_onsets(epochs), np.asarray(epochs.selection)
        n_events, tiled, shortest_join = len(epochs.drop_log), False, np.inf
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
