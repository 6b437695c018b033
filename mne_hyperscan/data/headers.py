"""What a header says of the channels in use: their low-pass and CTF compensation."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np

from .._checks import check_number
from .._messages import Notes, listing
from .._names import find_channels
from ..io.annotations import good_spans
from ..io.files import kind_of
from .filters import stop_edge
from .run import Run

_PROBE = 4096  # samples that are checked against the header's low-pass
_MOST_ABOVE = 0.01  # share of a channel's power that may lie beyond its low-pass


def known_lowpass(runs: Sequence[Run], fmin: float | None) -> float | None:
    """Give the low-pass in Hz that holds for every channel in use, if there is one.

    A header has one value for all channels. But ``raw.filter`` skips those that are
    not data, such as EMG, and EDF files may hold channels with different filters.
    """
    if fmin is not None:
        check_number("fmin", fmin, least=0)
    for run in runs:
        info = run.inst.info
        if not info["lowpass"] or stop_edge(info["lowpass"]) >= info["sfreq"] / 2:
            return None
        filtered = mne.pick_types(
            info,
            **dict.fromkeys(("meg", "eeg", "csd", "seeg", "ecog", "dbs"), True),
            fnirs=True,
            exclude=(),
        )
        if not np.isin(run.indices, filtered).all() or _has_power_above(run, fmin):
            return None
    return max(run.inst.info["lowpass"] for run in runs)


def _has_power_above(run: Run, fmin: float | None) -> bool:
    """Tell whether the start of the longest good span belies the header's low-pass."""
    spans = good_spans(run.n_times, [run.breaks])
    if not spans:
        return False
    start, stop, _ = max(spans, key=lambda span: span[1] - span[0])
    epoch = 0 if kind_of(run.inst) == "Epochs" else None
    data = run.read(epoch, start, min(stop, start + _PROBE)).real
    data = data[np.isfinite(data).all(axis=1) & (data != data[:, :1]).any(axis=1)]
    data = (data - data.mean(axis=1, keepdims=True)) * np.hanning(data.shape[1])
    power = np.abs(np.fft.rfft(data)) ** 2
    freqs = np.fft.rfftfreq(data.shape[1], 1 / run.inst.info["sfreq"])
    above = power[:, freqs > stop_edge(run.inst.info["lowpass"])].sum(axis=1)
    in_band = power[:, freqs >= (fmin or 0)].sum(axis=1)
    return bool(np.any(above > _MOST_ABOVE * in_band))


def note_compensation(runs: Sequence[Run], label: str, notes: Notes) -> None:
    """Say what CTF compensation means for a recording's patterns."""
    grades = {
        int(run.inst.info["chs"][index]["coil_type"]) >> 16  # where FIF keeps it
        for run in runs
        for index in run.indices
        if run.inst.info["chs"][index]["kind"] == mne.io.constants.FIFF.FIFFV_MEG_CH
    }
    if len(grades) > 1:
        notes.warn(
            f"The runs of {label} have different CTF compensation grades "
            f"({listing(sorted(grades))}), so one source has different fields in them. "
            "Give them one grade with apply_gradient_compensation."
        )
    elif any(grades):
        notes.add(
            f"The patterns of {label} have CTF compensation grade {max(grades)}, but "
            "no reference sensors. MNE localises them wrongly unless you first pass "
            "them through add_reference_sensors."
        )


def add_reference_sensors(pattern: mne.Evoked, info: mne.Info) -> mne.Evoked:
    """Prepare a pattern of compensated CTF data for source localisation.

    CTF systems cancel noise by subtracting a mix of reference sensors from each MEG
    sensor, which is called compensation. To localise a source, MNE must allow for it,
    and so needs the reference sensors. A result's patterns lack them; this adds them.

    Parameters
    ----------
    pattern : Evoked
        One of a result's ``patterns``. It is not changed.
    info : Info
        The info of the recording that the pattern came from.

    Returns
    -------
    pattern : Evoked
        The pattern, with the reference sensors and the compensation matrices. The
        reference sensors hold zeros, so do not change its compensation grade.
    """
    references = mne.pick_types(info, meg=False, ref_meg=True, exclude=())
    names = find_channels(pattern.ch_names, info.ch_names)
    if len(references) == 0 or None in names:
        raise ValueError(
            "info must have the pattern's channels and the reference sensors. Pass "
            "the info of the recording that was fitted, before picking channels."
        )
    picks = [info.ch_names.index(name) for name in names]
    full = mne.pick_info(
        info, list(dict.fromkeys([*picks, *references])), verbose=False
    )
    data = np.zeros((full["nchan"], len(pattern.times)))
    data[: len(picks)] = pattern.data
    changes = {
        "chs": [*pattern.info["chs"], *full["chs"][len(picks) :]],
        "ch_names": [*pattern.ch_names, *full.ch_names[len(picks) :]],
        "nchan": full["nchan"],
        "comps": full["comps"],
    }
    return mne.EvokedArray(
        data,
        mne.Info(**{**pattern.info, **changes}),
        pattern.times[0],
        pattern.comment,
        verbose="error",
    )
