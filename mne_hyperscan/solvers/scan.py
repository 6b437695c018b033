"""Unmix one person's band into sources, and follow their power at two time scales."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from .._typing import Array
from .linalg import divide, forward_model
from .nlcca.sources import modulated_directions

#: The seconds over which power is measured.
BIN = 0.2
#: The Gaussian width, in seconds, that smooths power before its log is taken.
BRIEFLY = 0.15
#: The Gaussian widths, in seconds, that smooth the log power and that give its trend.
TIMESCALES = {"fast": (0.3, 6.0), "slow": (1.5, 30.0)}

# A dense array has more sources than little data can tell apart.
_FEWEST_SOURCES, _USUAL_SOURCES, _MOST_SOURCES = 12, 32, 64
_VALUES_PER_SOURCE = 100
# The unmixing takes power to be steady for so many seconds, and makes so many steps.
_STEADY, _N_SWEEPS = 0.8, 30
# Of a source's median power. It keeps the quietest moments from dominating the log.
_FLOOR = 0.1


def baseband(
    spectrum: Array, resolution: float, band: Sequence[float]
) -> tuple[Array, float]:
    """Take a one-sided FFT to a band's complex signal at a low rate, and that rate."""
    ramp = min((band[1] - band[0]) / 4, 1.0)
    corners = [band[0] - ramp, *band, band[1] + ramp]
    first = max(int(corners[0] / resolution), 0)
    kept = spectrum[:, first : int(corners[3] / resolution) + 2]
    gains = np.interp(
        (first + np.arange(kept.shape[1])) * resolution, corners, [0, 1, 1, 0]
    )
    n = fft.next_fast_len(max(kept.shape[1], math.ceil(2 / BIN / resolution)))
    return fft.ifft(kept * gains.astype(np.float32), n, norm="forward"), n * resolution


def unmix(z: Array, rate: float, bandwidth: float) -> tuple[Array, Array]:
    """Give the filters and patterns, (n_signals, n_sources), of a band's sources.

    These are the sources whose power changes most, among the leading principal
    components of the complex signal ``z``. Each has a typical power of 1.
    """
    x = np.ascontiguousarray(z).view(z.real.dtype)  # real and imaginary parts in turn
    loudness = uniform_filter1d(np.vecdot(x.T, x.T).astype(float), max(round(rate), 1))
    typical = max(np.median(loudness), 1e-4 * loudness.mean(), 1e-30)
    weights = typical / np.maximum(loudness, typical)  # so that bursts claim no source
    covariance = ((x * weights.astype(x.dtype)) @ x.T).astype(float) / x.shape[1]
    values, vectors = np.linalg.eigh(covariance)
    n_independent = round(bandwidth * z.shape[1] / rate)
    most = np.clip(n_independent // _VALUES_PER_SOURCE, _USUAL_SOURCES, _MOST_SOURCES)
    count = np.clip(len(x) // 2, _FEWEST_SOURCES, most)
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][:count]
    whitener = vectors[:, kept] / np.sqrt(values[kept])
    white = whitener.T.astype(x.dtype) @ x
    block = 4 * max(round(_STEADY * rate / 2), 1)  # two halves, of whole samples
    whitening, rotation = modulated_directions(white, weights, block, _N_SWEEPS)
    filters = whitener @ (rotation @ whitening).T
    return filters, forward_model(covariance, filters)


def binned(power: Array, rate: float, edges: Array) -> Array:
    """Average power between times in seconds, which need not fall on its samples."""
    totals = np.cumsum(np.pad(power, ((0, 0), (1, 0))), axis=1, dtype=float)
    at = (edges * rate + 0.5).clip(0, power.shape[1] - 1e-9)
    low = at.astype(int)
    integral = totals[:, low] + (at - low) * power[:, low]
    return np.diff(integral) / np.diff(at).clip(1e-9)


def smoothed(values: Array, units: Sequence[Array], seconds: float) -> Array:
    """Smooth by a Gaussian, within each set of bins."""
    result = np.empty_like(values)
    for bins in units:
        result[:, bins] = gaussian_filter1d(values[:, bins], seconds / BIN, truncate=3)
    return result


def log_power(power: Array, units: Sequence[Array]) -> Array:
    """Give the log of the briefly smoothed power, relative to its usual level."""
    for bins in units:
        usual = np.median(power[:, bins], axis=1, keepdims=True)
        power[:, bins] /= np.where(usual > 0, usual, 1)
    return np.log(smoothed(power, units, BRIEFLY) + _FLOOR)


def fluctuations(values: Array, units: Sequence[Array], timescale: str) -> Array:
    """Keep the changes at one time scale."""
    smoothing, trend = TIMESCALES[timescale]
    return smoothed(values - smoothed(values, units, trend), units, smoothing)


def quick_fluctuations(values: Array, units: Sequence[Array], timescale: str) -> Array:
    """Give ``fluctuations``, but for rounding, by a cosine transform."""
    result = np.empty_like(values)
    for bins in units:
        gains = _cosine_gains(len(bins), timescale)
        result[:, bins] = fft.idct(fft.dct(values[:, bins]) * gains)
    return result


@lru_cache(64)
def _cosine_gains(n_bins: int, timescale: str) -> Array:
    """Give what ``fluctuations`` leaves of each cosine. Its mirrored ends mix none."""
    impulse = np.eye(1, n_bins)
    response = fluctuations(impulse, [np.arange(n_bins)], timescale)
    return (fft.dct(response) / fft.dct(impulse)).astype(np.float32)


def regress_out(values: Array, curves: Array) -> tuple[Array, float]:
    """Remove orthonormal curves, and give the share of independent values left.

    That share is what the curves would leave of unrelated series with the same spectra.
    """
    power, of_curves = (np.abs(fft.fft(x)) ** 2 for x in (values, curves))
    spectrum = divide(power, power.sum(axis=1, keepdims=True)).mean(axis=0)
    taken = of_curves.sum(axis=0) @ spectrum / values.shape[1]
    left = values - values @ curves.T @ curves
    return left.astype(np.float32), float(max(1 - taken, 0.0))
