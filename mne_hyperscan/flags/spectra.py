"""Spectra of what recordings share, and the narrow lines in them."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._typing import Array

_LINE_WIDTH = 0.2  # Hz either way; mains wanders by less, a rhythm is wider
_LINE_HEIGHT = 6  # over what lies beside it


def tapered_frames(series: Array, edges: Array, size: int) -> Iterator[Array]:
    """Yield the transforms of half-overlapping frames, (..., n_frames, n_freqs).

    No frame crosses one of the ``edges``. A shorter stretch is padded with zeros.
    """
    lengths = np.diff(edges)
    for length in np.unique(lengths[lengths > 3]).tolist():
        own = min(size, length)
        offsets = np.linspace(0, length - own, max(round(2 * length / own) - 1, 1))
        starts = (edges[:-1][lengths == length, None] + offsets.astype(int)).ravel()
        taper = np.sin(np.pi * (np.arange(own) + 0.5) / own).astype(np.float32) ** 2
        for some in np.array_split(
            starts, -(-len(starts) * size * series[..., 0].size // 2**20)
        ):
            frames = sliding_window_view(series, own, axis=-1)[..., some, :]
            frames = frames.astype(np.float32, order="C")
            frames -= np.einsum("...i->...", frames)[..., None] / own
            frames *= taper
            yield fft.rfft(frames, size)


def own_and_shared(z: Array, edges: Array, size: int) -> tuple[Array, Array]:
    """Sum each recording's power, and the real cross-spectrum averaged over pairs.

    ``z`` is (n_recordings, n_components, n_times); both outputs end in frequency.
    """
    own = np.zeros((*z.shape[:2], size // 2 + 1))
    total = np.zeros(own.shape[1:])
    for spectra in tapered_frames(z, edges, size):
        own += _summed_power(spectra)
        total += _summed_power(spectra.sum(axis=0))
    return own, (total - own.sum(axis=0)) / max(len(z) * (len(z) - 1), 1)


def _summed_power(spectra: Array) -> Array:
    parts = spectra.view(np.float32)  # real and imaginary in turn
    squares = np.einsum("...nf,...nf->...f", parts, parts)
    return squares[..., ::2] + squares[..., 1::2]


def find_lines(spectrum: Array, power: Array, resolution: float) -> tuple[Array, Array]:
    """Give the frequencies of narrow peaks, largest first, and each one's sum.

    A cross-spectrum has peaks by chance, so each must show in the ``power`` too.
    """
    width = max(2, int(np.ceil(_LINE_WIDTH / resolution)))
    if len(spectrum) <= 2 * width + 2:
        return np.zeros(0), np.zeros(0)
    padded = np.pad([spectrum, power], ((0, 0), (width + 2, width + 2)), "reflect")
    sizes = np.abs(padded)
    threes = (sizes[:, :-2] + sizes[:, 1:-1] + sizes[:, 2:]) / 3
    beside = np.maximum(threes[:, : len(spectrum)], threes[:, -len(spectrum) :])
    is_line = (spectrum > _LINE_HEIGHT * beside[0]) & (power > 2 * beside[1])
    peaks = np.flatnonzero(is_line)
    inside = padded[0, peaks[:, None] + np.arange(3, 2 * width + 2)]
    is_peak = (inside.argmax(axis=1) == width - 1) & (peaks > width + 1)
    peaks, inside = peaks[is_peak], inside[is_peak]
    sums = inside.sum(axis=1)
    # At low frequencies, the whole band of a slow signal is as narrow as that.
    is_core = np.abs(np.arange(1 - width, width)) <= np.maximum(peaks / 10, 2)[:, None]
    is_narrow = np.sum(inside * is_core, axis=1) >= 0.7 * sums
    peaks, sums = peaks[is_narrow], sums[is_narrow]
    order = np.argsort(-sums)
    return peaks[order] * resolution, sums[order]


def power_that_follows(power: Array, drive: Array) -> tuple[Array, Array]:
    """Give the power that rises with a drive at each frequency, and its z-score.

    ``power`` is (n_frames, n_freqs). The z-score is of the log power's correlation.
    The extremes are clipped, so that a single burst does not count.
    """
    drive, power = (
        x.clip(*np.quantile(x, [0.02, 0.98], axis=0)) for x in (drive, power)
    )
    drive = (drive - drive.mean()) / (np.linalg.norm(drive - drive.mean()) or 1.0)
    logs = np.log(power + 1e-6 * power.mean() + 1e-300)
    logs -= logs.mean(axis=0)
    z = drive @ logs / np.sqrt(np.mean(logs**2, axis=0)).clip(1e-12)
    return drive @ power, z
