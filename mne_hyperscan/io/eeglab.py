"""Recover the time and the trials that EEGLAB removed from a recording.

EEGLAB closes up the data when it rejects a span or a trial, which puts a person out of
step with their partner. Its boundary marks and its list of the original events tell
what was there.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import mne
import numpy as np

from .._checks import check_memory
from .._keywords import fill_doc
from .._messages import Notes
from .._typing import Array, Inst, Verbose
from .annotations import GAP, retimed
from .files import kind_of, load

# In samples. Importers give a mark without a length the duration of one sample.
_SHORTEST_CUT = 1.25

#: Each epoch's onset in seconds and its number among the events of the types that
#: were cut, before EEGLAB rejected any trial; and how many such events there were.
_OriginalTrials = tuple[Array, Array, int]


@mne.verbose
@fill_doc
def restore_cuts(raw: Inst, *, verbose: Verbose = None) -> mne.io.BaseRaw:
    """Put the spans that EEGLAB cut out of a recording back, as gaps.

    When EEGLAB rejects a span, it joins the data on either side. Everything after the
    cut then comes too early, and no longer lines up with a partner's recording. A
    ``boundary`` annotation records how much time was removed. The methods and
    :func:`align_recordings` put it back by themselves. Call this function before you
    crop such a recording, or cut it into epochs of fixed length.

    Parameters
    ----------
    raw : Raw | path-like
        The recording. It is not changed.
    %(verbose)s

    Returns
    -------
    restored : Raw
        A copy in which every sample and annotation is at its original time. Each gap
        repeats the sample before it, and is annotated ``BAD boundary (cut out)``.
    """
    raw = load(raw, "the recording")
    if kind_of(raw) != "Raw":
        raise TypeError(f"restore_cuts takes a Raw, got {kind_of(raw)}.")
    cuts = Cuts.of(raw)
    return with_gaps(raw, cuts, "the recording", Notes()) if cuts else raw.copy()


@dataclass(frozen=True, eq=False)
class Cuts:
    """Where EEGLAB joined a recording's samples, and how many it removed there."""

    sfreq: float
    #: The sample that follows each cut of known length, and that length in samples.
    positions: Array
    lengths: Array
    #: The samples that follow joins whose length was not recorded.
    joins: Array
    #: From this sample on, the time is unknown; None if it is known to the end.
    lost_from: int | None

    @classmethod
    def of(cls, raw: mne.io.BaseRaw, at_start: bool = True) -> Cuts:
        """Read the boundary marks; ``at_start`` includes one before the data."""
        sfreq = raw.info["sfreq"]
        marks = raw.annotations
        is_mark = is_boundary(marks)
        onsets = (marks.onset[is_mark] - raw.first_time) * sfreq
        lengths = np.nan_to_num(marks.duration[is_mark]) * sfreq
        positions = np.ceil(onsets - 0.25).astype(int)  # marks lie between samples
        # After cropping, a mark at the start is the tail of an earlier one.
        inside = (positions > 0) | (at_start and raw.first_samp == 0)
        inside &= positions < raw.n_times
        has_length = inside & (lengths > _SHORTEST_CUT)
        # MNE shortens an annotation that reaches past the end of the data.
        is_clipped = has_length & (onsets + lengths > raw.n_times - 1.25)
        lost_from = int(positions[is_clipped].min()) if is_clipped.any() else None
        known = has_length & (positions < (np.inf if lost_from is None else lost_from))
        totals = np.floor(np.cumsum(lengths[known]) + 0.6).astype(int)
        joins = positions[inside & ~has_length & (positions > 0)]
        return cls(
            sfreq, positions[known], np.diff(totals, prepend=0), joins, lost_from
        )

    def __bool__(self) -> bool:
        return len(self.positions) > 0 or self.lost_from is not None

    def moved(self, times: Array, is_end: bool = False) -> Array:
        """Give times of the cut recording, in seconds, as they were before cutting."""
        edges = self.positions + (0.25 if is_end else -0.25)
        n_before = np.searchsorted(edges, times * self.sfreq)
        return times + np.r_[0, np.cumsum(self.lengths)][n_before] / self.sfreq

    def gaps(self, n_times: int) -> Array:
        """Give the spans without usable data, in restored seconds, shape (n, 2)."""
        stops = self.positions + np.cumsum(self.lengths)
        spans = np.column_stack([stops - self.lengths, stops])
        if self.lost_from is not None:
            rest = np.array([self.lost_from, n_times]) + self.lengths.sum()
            spans = np.vstack([spans, rest])
        return spans / self.sfreq


def uncut(inst: Inst, label: str, notes: Notes) -> tuple[Inst, str]:
    """Restore any cuts, and give a label that explains the changed length and times."""
    if kind_of(inst) != "Raw" or not (cuts := Cuts.of(inst)):
        return inst, label
    how = "(after restore_cuts put back what EEGLAB cut out at its boundary marks)"
    return with_gaps(inst, cuts, label, notes), f"{label} {how}"


def with_gaps(
    raw: mne.io.BaseRaw, cuts: Cuts, label: str, notes: Notes
) -> mne.io.BaseRaw:
    """Give a loaded copy of a Raw, with a gap at each cut."""
    n_times = int(raw.n_times + cuts.lengths.sum())
    check_memory(
        8 * raw.info["nchan"] * (n_times + int(raw.n_times)),
        f"Putting back the spans cut out of {label}",
        "Check the durations of its boundary annotations, or pick fewer channels.",
    )
    repeats = np.ones(raw.n_times, int)
    np.add.at(repeats, np.maximum(cuts.positions - 1, 0), cuts.lengths)
    data = np.repeat(raw.get_data(verbose="error"), repeats, axis=1)
    restored = mne.io.RawArray(data, raw.info.copy(), raw.first_samp, verbose="error")

    original = raw.annotations
    onsets = original.onset - raw.first_time
    starts = cuts.moved(onsets)
    stops = cuts.moved(onsets + np.nan_to_num(original.duration), is_end=True)
    marks = retimed(original, starts, np.maximum(stops - starts, 0))
    # A mark that stayed would be taken for a cut again.
    marks.delete(is_boundary(marks) & (marks.duration * cuts.sfreq > _SHORTEST_CUT))
    gaps = cuts.gaps(raw.n_times)
    marks.append(gaps[:, 0], gaps[:, 1] - gaps[:, 0], [GAP] * len(gaps))
    if len(cuts.positions):
        notes.add(
            f"Put back {cuts.lengths.sum() / cuts.sfreq:.2f} s that EEGLAB cut out of "
            f"{label}, as {len(cuts.positions)} BAD spans."
        )
    if cuts.lost_from is not None:
        notes.warn(
            f"The last {np.ptp(gaps[-1]):.2f} s of {label} are left out. They follow a "
            "boundary mark that MNE shortened to end with the data, so it is unknown "
            "how much time EEGLAB cut out there."
        )
    return restored.set_annotations(marks, emit_warning=False, verbose="error")


def uncut_onsets(onsets: Array, epochs: mne.BaseEpochs) -> Array:
    """Add to each epoch's onset, in seconds, the time cut from its Raw before it."""
    if not (marks := epochs.annotations):
        return onsets
    is_cut = is_boundary(marks) & (
        marks.duration * epochs.info["sfreq"] > _SHORTEST_CUT
    )
    lost = np.r_[0, np.cumsum(marks.duration[is_cut])]
    return onsets + lost[np.searchsorted(marks.onset[is_cut], onsets, "right")]


def check_joins(insts: Sequence[Inst], labels: Sequence[str], notes: Notes) -> None:
    """Warn of a cut of unknown length that the other recordings do not share."""
    if any(kind_of(inst) != "Raw" for inst in insts):
        return
    joins = [Cuts.of(raw).joins / raw.info["sfreq"] for raw in insts]
    slack = 1.5 / min(raw.info["sfreq"] for raw in insts)
    for times, label in zip(joins, labels, strict=True):
        for time in times:
            if not all(np.any(np.abs(other - time) < slack) for other in joins):
                notes.warn(
                    f"EEGLAB joined {label} at {time:.2f} s, with a boundary mark that "
                    "has no duration and that is not in every recording. If time was "
                    "cut out there, all later data are out of step. Set the mark's "
                    "duration, or crop there and use align_recordings on each part."
                )
                break


def is_boundary(marks: mne.Annotations) -> Array:
    """Flag EEGLAB's boundary marks."""
    return np.array([text.lower() == "boundary" for text in marks.description], bool)


def original_trials(epochs: mne.BaseEpochs) -> _OriginalTrials | None:
    """Read EEGLAB's list of the original events; None if the file has none."""
    path = Path(epochs.filename)
    try:
        found = _read_urevents(path, os.stat(path).st_mtime_ns)
    except (OSError, ValueError, TypeError, LookupError, NotImplementedError):
        return None  # moved, in MATLAB's HDF5 format, or without these fields
    if found is None or len(found[0]) != len(epochs.drop_log):
        return None
    onsets, numbers, n_events = found
    return onsets[epochs.selection], numbers[epochs.selection], n_events


@lru_cache(maxsize=256)  # a cohort pairs each file many times
def _read_urevents(path: Path, modified: int) -> _OriginalTrials | None:
    """Read a file's ``urevent`` list. The time ``modified`` only keys the cache."""
    from scipy.io import loadmat

    fields = ["EEG", "event", "urevent", "srate", "pnts", "xmin", "trials"]
    content = loadmat(path, variable_names=fields, simplify_cells=True)
    eeg = content.get("EEG", content)
    sfreq, n_times = float(eeg["srate"]), int(eeg["pnts"])
    originals = eeg["urevent"]
    locking: dict[int, int] = {}
    for event in eeg["event"]:  # of an epoch's events, take the one at time zero
        epoch = int(event["epoch"]) - 1
        sample = event["latency"] - 1 - epoch * n_times + eeg["xmin"] * sfreq
        if abs(sample) < 1 and np.size(event["urevent"]) == 1:
            locking.setdefault(epoch, int(event["urevent"]) - 1)
    indices = np.array([locking[epoch] for epoch in range(int(eeg["trials"]))])
    types = np.array([str(event["type"]) for event in originals])
    is_trial = np.isin(types, types[indices])
    onsets = np.array([(originals[k]["latency"] - 1) / sfreq for k in indices])
    if np.any(np.diff(indices) <= 0):  # merged or edited since
        return None
    return onsets, np.cumsum(is_trial)[indices] - 1, int(is_trial.sum())
