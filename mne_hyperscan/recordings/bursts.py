"""Read a recording's covariance such that its loudest moments do not rule it."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._messages import progress
from .._typing import Array
from .channels import unit_groups
from .recording import Recording
from .run import Stretch, count_samples

_MOST_KEPT = 240e6  # bytes of filtered data worth keeping for the second pass


def weighted_covariance(
    recording: Recording, stretches: list[Stretch], decim: int, is_robust: bool
) -> tuple[Array, Array]:
    """Give the covariance with bursts weighed down, and the weights, of median 1."""
    n_samples = sum(count_samples(stretch, decim) for stretch in stretches)
    n_channels, groups = len(recording.ch_names), unit_groups(recording.info)
    keep = recording.band.reach > 0 and 8 * n_samples * n_channels < _MOST_KEPT
    width, noise = recording.sfreq / decim / 4, 1e-9 * recording.levels
    scatter, weights = np.zeros((n_channels, n_channels)), []
    # This many samples settle the leading subspace; it is whitened again later.
    stride, n_used = max(n_samples // max(100 * n_channels, 20_000), 1), 0
    with progress(None, f"Reading {recording.name}", n_samples) as bar:
        for stretch in stretches:
            for chunk in recording.chunks(stretch, decim, keep=keep):
                data = chunk - chunk.mean(axis=1, keepdims=True)
                weights.append(
                    _burst_weights(data, groups if is_robust else [], width, noise)
                )
                bar.update(data.shape[1])
                data = data[:, ::stride] * np.sqrt(weights[-1][::stride])
                scatter += data @ data.T
                n_used += data.shape[1]
    all_weights = np.concatenate(weights)
    typical = np.median(all_weights)
    return scatter / (typical * n_used), all_weights / typical


def _burst_weights(
    data: Array, groups: Sequence[Array], width: float, noise: Array
) -> Array:
    """Weigh samples by inverse total power, so that bursts claim no component.

    ``groups`` index the channels that share a unit, ``width`` is the smoothing in
    samples, and ``noise`` each channel's rounding error. Quiet moments weigh no more
    than typical ones.
    """
    log_weights = np.zeros(data.shape[1])
    for group in groups:
        rows = data if len(group) == len(data) else data[group]
        power = gaussian_filter1d(np.einsum("ct,ct->t", rows, rows), width)
        typical = max(np.median(power), 1e-4 * power.mean(), np.sum(noise[group] ** 2))
        if typical > 0:  # a geometric mean over the groups needs no common unit
            log_weights -= np.log(np.maximum(power, typical)) * len(group) / len(data)
    return np.exp(log_weights)
