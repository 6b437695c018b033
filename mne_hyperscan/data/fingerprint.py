"""Recognise data that a fit has seen, also once they are cropped, epoched or saved.

A fingerprint holds the steps that a few channels take after each of a few moments.
Steps do not change with a baseline.
"""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

import numpy as np

from .._names import find_channels
from .._typing import Array
from ..solvers.linalg import ceil_div
from .recording import Recording
from .run import Stretch

_N_MOMENTS = 200
_DELAYS = np.array([1, 2, 3, 5, 8, 13])
_TOLERANCE = 2e-3  # lets a file in single precision pass


class Fingerprint(TypedDict):
    """The steps, shape (n_moments, n_channels, n_delays), after some moments."""

    channels: list[str]
    delays: Array
    steps: Array
    #: If the filters were fitted to other data than these, or to a part: that.
    seen: NotRequired["Fingerprint"]


def take_fingerprint(recording: Recording, stretches: Sequence[Stretch]) -> Fingerprint:
    """Take the steps of a few channels, at moments spread over some stretches."""
    names = sorted(recording.ch_names)
    names = names[len(names) // 6 :: ceil_div(len(names), 3)]
    rows = [recording.ch_names.index(name) for name in names]
    lengths = np.array([stretch.stop - stretch.start for stretch in stretches])
    delays = _DELAYS[lengths.max() > _DELAYS]
    reach = delays.max(initial=0)
    edges = np.cumsum([0, *(lengths - reach).clip(0)])
    spread = (np.arange(_N_MOMENTS) + 0.5) * edges[-1] // _N_MOMENTS
    moments = np.unique(spread).astype(int)
    # Neighbouring moments are read together, which is quicker than one by one.
    homes = np.searchsorted(edges, moments, "right") - 1
    is_new = (np.diff(homes) != 0) | (np.diff(moments // 2**16) != 0)
    steps = []
    for together in np.split(np.arange(len(moments)), np.flatnonzero(is_new) + 1):
        run, epoch, start, *_ = stretches[homes[together[0]]]
        at = moments[together] - edges[homes[together[0]]] + start
        data = recording.runs[run].read(epoch, at[0], at[-1] + reach + 1, rows)
        steps.append(_steps(data, at - at[0], delays))
    return {
        "channels": names,
        "delays": delays,
        "steps": np.vstack(steps).astype(np.float32),
    }


def is_same_data(
    fingerprint: Fingerprint, recording: Recording, stretches: Sequence[Stretch]
) -> bool:
    """Tell whether these are the very data that gave a fingerprint."""
    ours, theirs = fingerprint["steps"], take_fingerprint(recording, stretches)["steps"]
    return ours.shape == theirs.shape and bool(
        np.linalg.norm(ours - theirs) <= _TOLERANCE * np.linalg.norm(ours.astype(float))
    )


def share_seen(
    fingerprint: Fingerprint, recording: Recording, stretches: Sequence[Stretch]
) -> float | None:
    """Give the share of a fingerprint in these data, or None if it cannot tell."""
    is_seen = _moments_in(fingerprint.get("seen", fingerprint), recording, stretches)
    return float(is_seen.mean()) if len(is_seen) else None


def order_runs(
    fingerprint: Fingerprint, recording: Recording, stretches: Sequence[Stretch]
) -> list[int]:
    """List a recording's runs in the order in which a fingerprint met them."""

    def first_moment(run: int) -> list[int]:
        in_run = [stretch for stretch in stretches if stretch.run == run]
        return np.flatnonzero(_moments_in(fingerprint, recording, in_run))[:1].tolist()

    return sorted(range(len(recording.runs)), key=first_moment)


def _moments_in(
    fingerprint: Fingerprint, recording: Recording, stretches: Sequence[Stretch]
) -> Array:
    """Mark which of a fingerprint's telling moments are in these data."""
    delays, steps = fingerprint["delays"], fingerprint["steps"].astype(float)
    scales = np.sqrt(np.sum(steps**2, axis=(0, 2)))
    scales[scales == 0] = np.inf
    steps = steps / scales[:, None]
    # A channel that rests, such as a stimulus, looks the same at many moments.
    steps = steps[np.all(np.diff(np.sum(steps, axis=1)) != 0, axis=1)]
    if len(steps) == 0 or len(delays) < 3:
        return np.zeros(0, bool)
    names = find_channels(fingerprint["channels"], recording.ch_names)
    rows = [recording.ch_names.index(str(name)) for name in names]
    slack = _TOLERANCE * np.linalg.norm(steps, axis=(1, 2))
    is_seen = np.zeros(len(steps), bool)
    for run, epoch, start, stop, _ in stretches:
        data = recording.runs[run].read(epoch, start, stop, rows) / scales[:, None]
        keys = np.sum(data[:, delays[-1] :] - data[:, : -delays[-1]], axis=0)
        order = np.argsort(keys)
        wanted = steps[:, :, -1].sum(axis=1)
        low, high = np.searchsorted(keys[order], [wanted - slack, wanted + slack])
        for k in np.flatnonzero((high > low) & ~is_seen):
            errors = _steps(data, order[low[k] : high[k]], delays) - steps[k]
            is_seen[k] = np.linalg.norm(errors, axis=(1, 2)).min() <= slack[k]
    return is_seen


def _steps(data: Array, moments: Array, delays: Array) -> Array:
    return (data[:, moments[:, None] + delays] - data[:, moments, None]).swapaxes(0, 1)
