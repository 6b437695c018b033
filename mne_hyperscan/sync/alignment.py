"""Put continuous recordings from separate devices on one clock."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from .._checks import check_memory, check_positive
from .._docs import fill_doc
from .._messages import logger, warn
from .._typing import Array, Insts, Verbose
from ..recordings.files import load_each
from ..recordings.output import restamped
from ..recordings.spans import read_breaks
from .triggers import (
    Triggers,
    best_matches,
    comparable,
    matches_across_jump,
    read_triggers,
)


class AlignedRecordings(list["mne.io.BaseRaw"]):
    """A list of aligned Raws, which also tells how their clocks differed.

    Each attribute has one value per recording, relative to the first.

    Attributes
    ----------
    offsets : ndarray, shape (n_recordings,)
        The recording's own time, in seconds, at the moment the first one started.
        It is positive if the recording started earlier.
    drifts : ndarray, shape (n_recordings,)
        How fast its clock ran, in parts per million.
    residuals : ndarray, shape (n_recordings,)
        The worst error left at any trigger, in seconds.
    n_triggers : ndarray, shape (n_recordings,)
        How many triggers were matched.
    """

    offsets: Array
    drifts: Array
    residuals: Array
    n_triggers: Array


class _Clock(NamedTuple):
    """A recording's time as ``offset + rate * t``, with t the first one's time."""

    offset: float
    rate: float
    residual: float
    n_triggers: int


@mne.verbose
@fill_doc
def align_recordings(
    raws: Insts,
    *,
    stim_channel: str | None = None,
    times: Sequence[ArrayLike] | None = None,
    max_residual: float | None = None,
    resample: bool = True,
    verbose: Verbose = None,
) -> AlignedRecordings:
    """Remove the offset and the clock drift between recordings, using shared triggers.

    Triggers are matched by code and spacing, so some may be missing from any
    recording. A jump in the timestamps is refused, since no line fits it.

    Parameters
    ----------
    raws : list of Raw | list of path-like
        The first is the reference. They are not changed.
    stim_channel : str | None
        The channel that holds the triggers. None is MNE's default stim channel or,
        where that has no events, the annotations.
    times : list of array-like | None
        Your own trigger times instead, in seconds from each recording's start.
    max_residual : float | None
        The largest error allowed at a trigger, in seconds. None is 20 ms, or two
        samples if that is more.
    resample : bool
        Whether all get the first's sampling rate. False keeps each one's nominal
        rate, as suits EEG with fNIRS.
    %(verbose)s

    Returns
    -------
    aligned : AlignedRecordings
        A list of Raws, cropped to the time that they share and stamped with the first
        one's clock, with the offsets and drifts as attributes.
    """
    raws, labels = load_each(raws, "Raw", "align_recordings")
    if max_residual is not None:
        check_positive("max_residual", max_residual)
    if times is None:
        triggers = [read_triggers(raw, stim_channel) for raw in raws]
    elif len(times) == len(raws):
        triggers = [Triggers(np.sort(t), np.zeros(np.size(t), str)) for t in times]
    else:
        raise ValueError(f"times must hold one array for each of {len(raws)} Raws.")
    clocks = [_Clock(0.0, 1.0, 0.0, len(triggers[0]))]
    for raw, own, label in zip(raws[1:], triggers[1:], labels[1:], strict=True):
        period = 1 / min(raw.info["sfreq"], raws[0].info["sfreq"])
        allowed = max_residual or max(0.02, 2 * period)
        clocks.append(_fit_clock(triggers[0], own, allowed, labels[0], label))

    pairs = list(zip(raws, clocks, strict=True))
    start = max(-clock.offset / clock.rate for _, clock in pairs)
    stop = min((raw.times[-1] - clock.offset) / clock.rate for raw, clock in pairs)
    check_memory(
        8 * sum(4 * raw.info["nchan"] * int(raw.n_times) for raw in raws[1:]),
        "Resampling these recordings",
        "Pick fewer channels, or resample them to a lower rate first.",
    )
    sfreq = raws[0].info["sfreq"]
    first, last = int(np.ceil(start * sfreq - 1e-6)), int(stop * sfreq + 1e-6)
    reference = raws[0].copy().crop(first / sfreq, last / sfreq)
    aligned = AlignedRecordings([reference])
    for raw, clock in pairs[1:]:
        rate = sfreq if resample else raw.info["sfreq"]
        aligned.append(_realign(raw, clock, reference, first / sfreq, rate))
    same_rate = [raw for raw in aligned if raw.info["sfreq"] == sfreq]
    end = min(raw.times[-1] for raw in same_rate)
    for raw in same_rate:
        raw.crop(0, end)
    aligned.offsets, rates, aligned.residuals, counts = np.array(clocks).T
    aligned.drifts, aligned.n_triggers = (rates - 1) * 1e6, counts.astype(int)
    return aligned


def _fit_clock(
    first: Triggers, other: Triggers, allowed: float, first_label: str, label: str
) -> _Clock:
    counts = f"{len(first)} in {first_label}, {len(other)} in {label}"
    first, other = comparable(first, other)
    candidates = best_matches(first, other, 2 * allowed)
    matches = candidates[0] if candidates else np.zeros((0, 2), int)
    jump = matches_across_jump(first, other, matches, 2 * allowed)
    if jump is not None:
        matches = jump
    elif len(matches) < max(2, min(len(first), len(other)) / 2):
        raise ValueError(
            f"Only {len(matches)} triggers match in code and spacing ({counts}). "
            "Alignment needs at least two, and half of them. Name the stim_channel, or "
            "give the shared triggers as times."
        )
    elif len(candidates) > 1:
        raise ValueError(
            f"The triggers ({counts}) are evenly spaced, and fit equally well at "
            f"{len(candidates)} offsets. Give just the shared ones as times."
        )
    ours, theirs = first.times[matches[:, 0]], other.times[matches[:, 1]]
    line = Polynomial.fit(ours, theirs, 1)
    errors = np.abs(theirs - line(ours))
    if jump is not None or errors.max() > allowed:
        steps = np.diff(theirs - ours)
        k = np.argmax(np.abs(steps))
        raise ValueError(
            f"No steady clock fits the triggers of {label}: the worst residual is "
            f"{errors.max():.3f} s, at {ours[errors.argmax()]:.1f} s in {first_label}. "
            f"The timestamps jump by {steps[k]:+.3f} s between {ours[k]:.1f} and "
            f"{ours[k + 1]:.1f} s. Crop the recordings there and align each part or, "
            "if this is only jitter, raise max_residual."
        )
    offset, rate = line(0), line.deriv()(0)
    logger.info(
        f"Aligning {label} by {len(matches)} triggers ({counts}): offset {offset:.4f} "
        f"s, drift {(rate - 1) * 1e6:.1f} ppm, worst residual {errors.max():.4f} s."
    )
    if np.ptp(ours) < 30:
        warn(
            f"The shared triggers of {label} span only {np.ptp(ours):.1f} s, so its "
            "drift is poorly known. Use triggers from both ends of the recording."
        )
    return _Clock(offset, rate, errors.max(), len(matches))


def _realign(
    raw: mne.io.BaseRaw,
    clock: _Clock,
    reference: mne.io.BaseRaw,
    start: float,
    sfreq: float,
) -> mne.io.BaseRaw:
    """Resample a recording to the span of the reference, which begins at ``start``."""
    duration = reference.times[-1]
    times = np.linspace(0, duration, 20)
    own_times = clock.offset + clock.rate * (start + times)

    def realigned(recording: mne.io.BaseRaw) -> mne.io.BaseRaw:
        # realign_raw crops both its inputs, so it gets a stand-in for the reference.
        stand_in = _one_channel(np.zeros(round(duration * sfreq) + 1), sfreq)
        mne.preprocessing.realign_raw(stand_in, recording, times, own_times)
        return recording

    # Resampling would spread an artefact, or a NaN, far beyond its annotation.
    signals = np.flatnonzero(np.array(raw.get_channel_types()) != "stim")
    good_channels = set(raw.ch_names) - set(raw.info["bads"])
    is_bad = np.zeros(raw.n_times, bool)
    for first, last in read_breaks(raw, good_channels, True).bad:
        is_bad[max(first, 0) : last] = True
    with mne.use_log_level("warning"):
        original = raw.copy().load_data()
        result = realigned(
            original.copy().apply_function(_bridge, signals, is_bad=is_bad)
        )
        reached = realigned(_one_channel(raw.times, raw.info["sfreq"])).get_data()[0]
        # Cropping and resampling round to whole samples. The recording's own clock,
        # sent the same way, shows what error that leaves, and a spline removes it.
        inner = slice(len(reached) // 10, -len(reached) // 10)
        sample_at = Polynomial.fit(reached[inner], np.arange(len(reached))[inner], 1)
        wanted = clock.offset + clock.rate * (start + result.times)
        samples = sample_at(wanted)
        result.apply_function(
            lambda x: map_coordinates(x, [samples], order=5, mode="nearest"), signals
        )
    # The bad data go back unsmoothed, wherever the moved annotations cover them.
    nearest = np.round(wanted * raw.info["sfreq"]).astype(int).clip(0, raw.n_times - 1)
    for first, last in read_breaks(result, good_channels, True).bad:
        span = slice(max(first, 0), min(last, result.n_times))
        if span.stop > span.start:
            own = nearest[span]
            bad = original.get_data(signals, own[0], own[-1] + 1)
            result[signals, span] = bad[:, own - own[0]]
    return restamped(result, reference)


def _bridge(signal: Array, is_bad: Array) -> Array:
    """Replace the bad samples by straight lines."""
    if is_bad.any() and not is_bad.all():
        signal[is_bad] = np.interp(
            np.flatnonzero(is_bad), np.flatnonzero(~is_bad), signal[~is_bad]
        )
    return signal


def _one_channel(values: Array, sfreq: float) -> mne.io.BaseRaw:
    return mne.io.RawArray(values[None].copy(), mne.create_info(1, sfreq))
