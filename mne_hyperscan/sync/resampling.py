"""Read a recording at the moments of another clock."""

from __future__ import annotations

from itertools import pairwise

import mne
import numpy as np
from scipy.ndimage import map_coordinates

from .._typing import Array
from ..recordings.spans import Breaks, read_breaks
from .clocks import Clock
from .triggers import find_pulses

_REACH = 48  # samples of the slower rate, to each side, that enter one new sample


def on_clock(
    raw: mne.io.BaseRaw,
    clock: Clock,
    reference: mne.io.BaseRaw,
    start: float,
    sfreq: float,
) -> mne.io.BaseRaw:
    """Resample a Raw to the span of the reference, which begins at ``start`` s."""
    n_times = int((reference.n_times - 1) * sfreq / reference.info["sfreq"] + 1e-6) + 1
    step = clock.rate * raw.info["sfreq"] / sfreq
    origin = (clock.offset + clock.rate * start) * raw.info["sfreq"]
    positions = origin + step * np.arange(n_times)

    result = mne.io.RawArray(
        np.zeros((raw.info["nchan"], n_times)),
        _with_rate(raw.info, sfreq),
        round(reference.first_time * sfreq),
        verbose="error",
    )
    result.set_meas_date(reference.info["meas_date"])
    own = raw.annotations
    moved = mne.Annotations(
        (own.onset - raw.first_time - clock.offset) / clock.rate - start,
        own.duration / clock.rate,
        own.description,
        ch_names=own.ch_names,
        extras=own.extras,
    )
    result.set_annotations(moved, emit_warning=False, verbose="error")

    data = raw.get_data(verbose="error")
    for row, kind in enumerate(raw.get_channel_types()):
        if kind == "stim":
            result[row, :] = _move_pulses(data[row], positions, step)
        else:
            before, after = (
                read_breaks(each, {raw.ch_names[row]}, True) for each in (raw, result)
            )
            result[row, :] = _move_signal(data[row], positions, step, before, after)
    return result


def _with_rate(info: mne.Info, sfreq: float) -> mne.Info:
    """Copy an info with another rate, which MNE changes only by resampling."""
    if info["sfreq"] == sfreq:
        return info.copy()
    n_times = 16 * int(np.ceil(info["sfreq"] / sfreq))
    probe = mne.io.RawArray(np.zeros((info["nchan"], n_times)), info, verbose="error")
    # MNE skips a very small change of rate, so go by way of a large one.
    probe.resample(2 * max(sfreq, info["sfreq"]), verbose="error")
    return probe.resample(sfreq, verbose="error").info


def _move_pulses(line: Array, positions: Array, step: float) -> Array:
    """Take the nearest samples, and keep even the pulses that fall between them."""
    moved = line[_nearest(positions, len(line))]
    _keep_samples(moved, line, find_pulses(line)[0], positions[0], step)
    return moved


def _move_signal(
    signal: Array, positions: Array, step: float, before: Breaks, after: Breaks
) -> Array:
    """Interpolate, letting no artefact, NaN or seam reach into the good data."""
    is_marked, is_missing = _mask(before, len(signal)), ~np.isfinite(signal)
    is_bad = is_marked | is_missing
    nearest = _nearest(positions, len(signal))
    moved = signal[nearest]
    seams = {seam for seam in before.seams if 0 < seam < len(signal)}
    for start, stop in pairwise([0, *sorted(seams), len(signal)]):
        own = slice(*np.searchsorted(nearest, [start, stop]))
        good = np.flatnonzero(~is_bad[start:stop])
        if own.stop > own.start and len(good) > 1:
            piece = signal[start:stop]
            if len(good) < len(piece):
                piece = np.interp(np.arange(len(piece)), good, piece[good])
            moved[own] = _interpolate(piece, positions[own] - start, step)
    # The bad data go back unsmoothed: under their annotation, or else where they were.
    is_loose = is_missing & ~is_marked
    back = _mask(after, len(moved)) | is_loose[nearest]
    moved[back] = signal[nearest[back]]
    _keep_samples(moved, signal, np.flatnonzero(is_loose), positions[0], step)
    return moved


def _interpolate(signal: Array, positions: Array, step: float) -> Array:
    """Read a signal between its samples, without what the new rate cannot hold."""
    from scipy.signal import oaconvolve

    # A spline is accurate only well below half the rate, so double that first.
    up = 2 if step < 2 else 1
    cutoff = 0.95 / step if step > 1.01 else 1.0
    reach = int(np.ceil(_REACH / cutoff))
    lags = np.arange(-reach * up, reach * up + 1) / up
    taps = np.sinc(cutoff * lags) * np.kaiser(len(lags), 8)
    for phase in range(up):  # so that an offset passes without a ripple
        taps[phase::up] /= taps[phase::up].sum()
    padded = np.pad(signal, 2 * reach, "reflect", reflect_type="odd")
    spread = np.zeros(up * len(padded))
    spread[::up] = padded - signal[0]
    dense = oaconvolve(spread, taps, "valid")
    return signal[0] + map_coordinates(dense, [up * (positions + reach)], order=5)


def _nearest(positions: Array, n_times: int) -> Array:
    return np.round(positions).astype(int).clip(0, n_times - 1)


def _keep_samples(
    moved: Array, signal: Array, samples: Array, origin: float, step: float
) -> None:
    """Copy these samples of a signal to their nearest places in the moved one."""
    places = np.round((samples - origin) / step).astype(int)
    inside = (places >= 0) & (places < len(moved))
    moved[places[inside]] = signal[samples[inside]]


def _mask(breaks: Breaks, n_times: int) -> Array:
    is_bad = np.zeros(n_times, bool)
    for start, stop in breaks.bad:
        is_bad[max(start, 0) : max(stop, 0)] = True
    return is_bad
