"""Random time courses that the simulators are built from."""

import numpy as np
from scipy import fft

from .._typing import Array

Band = tuple[float, float]


def band_noise(
    n_signals: int,
    n_times: int,
    sfreq: float,
    band: Band,
    rng: np.random.Generator,
    slope: float = 0.0,
) -> Array:
    """Draw unit-variance Gaussian noise whose power falls as 1/f**slope in a band."""
    freqs = fft.rfftfreq(n_times, 1 / sfreq)
    inside = np.flatnonzero((freqs >= band[0]) & (freqs <= band[1]) & (freqs > 0))
    if len(inside) == 0 or band[1] >= sfreq / 2:
        raise ValueError(
            f"The band {band} must be a range of frequencies below {sfreq / 2:g} Hz, "
            "half the sampling rate."
        )
    spectrum = np.zeros((n_signals, len(freqs)), complex)
    draws = rng.standard_normal((n_signals, 2 * len(inside))).view(complex)
    spectrum[:, inside] = draws * freqs[inside] ** (-slope / 2)
    noise = fft.irfft(spectrum, n_times)
    return noise / noise.std(axis=1, keepdims=True)


def smooth_noise(
    shape: tuple[int, ...], width: float, rng: np.random.Generator
) -> Array:
    """Draw unit-variance noise smoothed by a Gaussian of ``width`` samples."""
    spectrum = fft.rfft(rng.standard_normal(shape))
    spectrum *= np.exp(-2 * (np.pi * width * fft.rfftfreq(shape[-1])) ** 2)
    noise = fft.irfft(spectrum, shape[-1])
    return noise / noise.std(axis=-1, keepdims=True)


def log_normal_envelopes(
    n_signals: int,
    n_times: int,
    sfreq: float,
    rng: np.random.Generator,
    depth: float = 0.6,
) -> Array:
    """Draw amplitudes that wax and wane about once a second, with a log SD of depth."""
    return np.exp(depth * smooth_noise((n_signals, n_times), 0.25 * sfreq, rng))
