"""Find where a recording drops out: every sensor constant, zero or nearly still.

Two recordings that drop out together would look strongly coupled. They must be found
before filtering, which spreads the steps at their edges.
"""

from collections.abc import Callable

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d

from .._typing import Array
from .channels import channel_types

#: From channel positions, a start and a stop: the samples as they are stored.
Reader = Callable[[Array, int, int], Array]

_BRAIN = ("mag", "grad", "eeg", "csd", "ecog", "seeg", "dbs", "hbo", "hbr")
_SHORTEST = 0.15  # seconds; a live signal can rest for less
# Squared steps between samples, relative to their median.
_STILL, _JUMP = 0.01, 200
_N_PROBES = 4  # fewer channels can well be nearly still at once
_CHUNK = 2**21  # values


def sensors(info: mne.Info, indices: Array) -> Array:
    """Keep the brain sensors, in order of name. A stimulus or a muscle may rest."""
    types = channel_types(info)
    kept = [k for k in indices.tolist() if types[k] in _BRAIN or "fnirs" in types[k]]
    return np.array(sorted(kept, key=info["ch_names"].__getitem__), int)


def find_dropouts(
    read: Reader, channels: Array, start: int, stop: int, sfreq: float
) -> list[tuple[int, int]]:
    """List the starts and stops of the dropouts between two samples."""
    if len(channels) == 0 or stop - start < 3:
        return []
    # A dropout shows in every channel, so a few are enough to rule one out.
    probes = channels[:: max(len(channels) // _N_PROBES, 1)][:_N_PROBES]
    found = _scan(read, probes, start, stop, sfreq)
    if found != [] and len(probes) < len(channels):
        found = _scan(read, channels, start, stop, sfreq)
    return found or []


def _scan(
    read: Reader, channels: Array, start: int, stop: int, sfreq: float
) -> list[tuple[int, int]] | None:
    """List the dropouts of these channels; None if too few of them ever move."""
    size = max(_CHUNK // len(channels) // 8, 2)
    whole = read(channels, start, stop) if stop - start <= 4 * size else None

    def samples(first: int, last: int) -> Array:
        if whole is None:
            return read(channels, first, min(last, stop))
        return whole[:, first - start : last - start]

    firsts = np.unique(np.linspace(start, max(stop - 128, start), 16).astype(int))
    weights = _inverse_medians([samples(first, first + 128) for first in firsts])
    if (n_live := np.count_nonzero(weights)) == 0:
        return None
    activity, is_zero = np.empty(stop - start - 1), np.empty(stop - start - 1, bool)
    for first in range(start, stop - 1, size):
        data = samples(first, first + size + 1)
        own = slice(first - start, first - start + size)
        squares = _squared_steps(data)
        if not np.isfinite(squares.max()):
            squares = np.nan_to_num(squares, nan=1e30)
        activity[own] = weights / n_live @ squares
        is_zero[own] = np.all(data[:, 1:] == 0, axis=0)

    shortest, n = max(round(_SHORTEST * sfreq), 16), len(activity)
    # Step k leads from sample k to sample k + 1.
    spans = [
        (a, b + 1)
        for a, b in _true_spans(activity == 0)
        if b - a >= shortest
        or (b - a > 1 and n_live > 1 and activity[max(a - 1, 0)] > _JUMP)
    ]
    spans += [(a + 1, b + 1) for a, b in _true_spans(is_zero) if activity[a] > _JUMP]
    if n_live >= _N_PROBES:  # as after filtering; the edges ring, so they go too
        is_still = uniform_filter1d(activity.clip(0, 1e6), shortest) < _STILL
        spans += [
            (max(a - 2 * shortest, 0), min(b + 2 * shortest, n + 1))
            for a, b in _true_spans(is_still)
            if activity[a:b].any()
        ]
    if not spans and n_live < min(len(channels), _N_PROBES):
        return None
    return [(start + a, start + b) for a, b in spans]


def _squared_steps(data: Array) -> Array:
    steps = np.diff(data.real)  # complex data are refused later, with a reason
    return np.square(steps, out=steps)


def _inverse_medians(excerpts: list[Array]) -> Array:
    """Give 1 over each channel's typical squared step, or 0 if it never moves."""
    steps = _squared_steps(np.stack(excerpts, axis=1)).reshape(len(excerpts[0]), -1)
    steps = np.sort(np.where(steps > 0, steps, np.inf))
    medians = steps[np.arange(len(steps)), np.isfinite(steps).sum(axis=1) // 2]
    return 1 / medians


def _true_spans(mask: Array) -> list[list[int]]:
    if not mask.any():
        return []
    return np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2).tolist()
