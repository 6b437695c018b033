"""How the power of one recording changes: bursts, silences and modulated sources."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening, gaussian_filter1d

from .._typing import Array
from .energies import bin_power

_N_SWEEPS = 16
_MOST_BLOCKS = 2000  # more would cost time without finding other sources


def burst_weights(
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


def find_silence(power: Array, shortest: int) -> Array:
    """Mark the bins in which every signal drops out, as in zero padding.

    ``power`` has shape (n_signals, n_bins). Two recordings that drop out together
    would otherwise look strongly coupled.
    """
    if len(power) < 4:  # one or two signals can well be quiet at once
        return np.zeros(power.shape[1], bool)
    typical = np.median(power, axis=1, keepdims=True)
    relative = np.divide(power, typical, out=np.zeros_like(power), where=typical > 0)
    is_silent = binary_opening(np.median(relative, axis=0) < 0.01, np.ones(shortest))
    return binary_dilation(is_silent, iterations=shortest)


def modulated_directions(series: Array, weights: Array, block: int) -> Array:
    """Give an orthogonal matrix whose rows are sources, the most modulated first.

    ``series``, shape (n_components, n_samples), is white under the sample weights.
    The rotation minimises the mean log power in blocks of ``block`` samples, which is
    the likelihood of independent sources whose variances change.
    """
    n_components, identity = len(series), np.eye(len(series))
    block = 2 * max(block // 2, 1)
    n_blocks = series.shape[1] // block
    if n_blocks < 2 or n_components == 1:
        return identity
    kept = slice(None, None, -(-n_blocks // _MOST_BLOCKS))
    blocks = series[:, : n_blocks * block].reshape(n_components, -1, block)[:, kept]
    gains = np.sqrt(weights[: n_blocks * block], dtype=series.dtype)
    blocks = blocks * gains.reshape(-1, block)[kept]
    flat = blocks.reshape(n_components, -1)

    rotation = _persistent_directions(flat.reshape(n_components, -1, block // 2))
    step = np.zeros_like(identity)
    for _ in range(_N_SWEEPS):
        sources = rotation.astype(flat.dtype) @ flat
        power = bin_power(sources.reshape(blocks.shape)) + 0.01
        scores = sources.reshape(blocks.shape) / power[:, :, None]
        gradient = scores.reshape(flat.shape) @ sources.T / flat.shape[1]
        # Newton's step for each pair of sources, with momentum. Even steady sources
        # have ratios above 1, from sampling alone; that part is no curvature.
        ratios = (1 / power) @ power.T / power.shape[1]
        ratios = (ratios + ratios.T) / 2
        curvature = 2 * ratios / min(np.quantile(ratios, 0.05), 1.2) - 2
        step = (gradient.T - gradient) / curvature.clip(0.05) + step / 2
        rotation = np.linalg.solve(identity - step / 2, identity + step / 2) @ rotation
    return rotation[np.argsort(-np.log(power).var(axis=1))]


def _persistent_directions(blocks: Array) -> Array:
    """Diagonalise the covariance between neighbouring blocks' covariance matrices."""
    n_components, n_blocks, size = blocks.shape
    z = blocks.transpose(1, 0, 2)
    z = z / np.sqrt(np.mean(z**2, axis=(1, 2), keepdims=True) + 0.01)
    carried = z[:-1] @ (z[:-1].mT @ z[1:])
    products = np.tensordot(carried, z[1:], ((0, 2), (0, 2))) / (n_blocks - 1) / size**2
    mean = np.tensordot(z, z, ((0, 2), (0, 2))) / n_blocks / size
    return np.linalg.eigh((products + products.T) / 2 - mean @ mean)[1].T.astype(float)
