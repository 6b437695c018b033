"""Find the sources of one recording whose power changes."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._typing import Array

_N_SWEEPS = 6  # enough to seed crowded_directions, which carries on from there
_MOST_BLOCKS = 2000  # more would cost time without finding other sources
_MOST_VALUES = 10**7  # in all the blocks' covariances together
_N_STEPS = 16  # 12 leave hidden sources half found; each costs 2% of a fit
_REPULSION = 0.5  # 0.3 and 0.8 find as many; without it all go to the strongest
_EXCERPT = 20  # blocks, within which the background is taken to be steady


def modulated_directions(
    series: Array, weights: Array, block: int
) -> tuple[Array, Array]:
    """Give a whitening, and a rotation after it whose rows are sources.

    ``series``, shape (n_components, n_samples), is whitened under the sample weights.
    The rotation minimises the mean log power in blocks of ``block`` samples, which is
    the likelihood of independent sources whose variances change. The most modulated
    come first.
    """
    size, identity = len(series), np.eye(len(series))
    if series.shape[1] < 2 * block or size == 1:
        return identity, identity
    halves = _half_block_covariances(series, weights, block // 2)
    values, vectors = np.linalg.eigh(halves.mean(axis=(0, 1), dtype=float))
    whitening = vectors / np.sqrt(values.clip(1e-3)) @ vectors.T
    covariances = halves.mean(axis=1).reshape(-1, size)

    rotation, step = _persistent_directions(halves, whitening), np.zeros_like(identity)
    for _ in range(_N_SWEEPS):
        filters = (rotation @ whitening).astype(series.dtype)
        projected = (covariances @ filters.T).reshape(-1, size, size)
        power = np.einsum("bci,ci->bi", projected, filters.T.copy()).clip(0) + 0.01
        gradient = filters @ np.einsum("bci,bi->ci", projected, 1 / power) / len(power)
        # Newton's step for each pair of sources, with momentum. Even steady sources
        # have ratios above 1, from sampling alone; that part is no curvature.
        ratios = (1 / power).T @ power / len(power)
        ratios = (ratios + ratios.T) / 2
        curvature = 2 * ratios / min(np.quantile(ratios, 0.05), 1.2) - 2
        step = (gradient - gradient.T) / curvature.clip(0.05) + step / 2
        rotation = np.linalg.solve(identity - step / 2, identity + step / 2) @ rotation
    return whitening, rotation[np.argsort(-np.log(power).var(axis=0))]


def crowded_directions(
    series: Array, weights: Array, block: int, starts: Array
) -> Array:
    """Move filters, which may outnumber the components, each to a modulated source.

    A rotation has room for one source per component, at right angles. A head has more,
    and those left out are smeared over several rows. Here each row of ``starts``, shape
    (n_filters, n_components), descends its own mean log power, and a penalty on
    ``cosine**4`` keeps it off the sources of the others. Power counts relative to its
    mean in each excerpt, so silencing a part of the recording gains nothing.

    ``series``, shape (n_components, n_samples), is white under the sample weights.
    """
    size = block // 4  # samples that share one power
    length = min(4 * _EXCERPT, series.shape[1] // size)
    if length < 8 or len(series) == 1:
        return starts
    n_excerpts = series.shape[1] // (length * size)
    samples = np.arange(n_excerpts * length * size).reshape(n_excerpts, -1)
    kept = samples[:: -(-n_excerpts * _EXCERPT // _MOST_BLOCKS)].ravel()
    x = np.ascontiguousarray(series.T[kept])
    x *= np.sqrt(weights[kept, None]).astype(x.dtype)
    h = gaussian_filter1d(np.eye(length, dtype=x.dtype), 1.5)  # about a block wide

    filters, step = starts.astype(x.dtype), 0.0
    for _ in range(_N_STEPS):
        sources = (x @ filters.T).reshape(-1, length, size, len(filters))
        power = np.einsum("ebtk,ebtk->ebk", sources, sources) / size + 0.01
        slope = h @ (1 / (h @ power)) - 1 / power.mean(axis=1, keepdims=True)
        sources *= slope[:, :, None]
        gradient = sources.reshape(len(x), -1).T @ x / len(x)
        # The mean slope is the curvature towards steady noise: a Newton step.
        gradient /= slope.mean(axis=(0, 1)).clip(0.05)[:, None]
        gradient += _REPULSION * (filters @ filters.T) ** 3 @ filters
        gradient -= filters * np.sum(gradient * filters, axis=1, keepdims=True)
        step = 0.6 * step - 0.7 * gradient
        filters += step
        filters /= np.linalg.norm(filters, axis=1, keepdims=True)
    return filters.astype(float)


def _half_block_covariances(series: Array, weights: Array, half: int) -> Array:
    """Give weighted covariances, shape (n_blocks, 2, n_components, n_components)."""
    n_blocks = series.shape[1] // (2 * half)
    most = min(_MOST_BLOCKS, max(_MOST_VALUES // len(series) ** 2, 200))
    kept, shape = slice(None, None, -(-n_blocks // most)), (n_blocks, 2, half)
    z = series[:, : np.prod(shape)].reshape(-1, *shape)[:, kept].transpose(1, 2, 0, 3)
    gains = (weights[: np.prod(shape)] / half).astype(series.dtype).reshape(shape)[kept]
    return (z * gains[:, :, None]) @ z.mT


def _persistent_directions(halves: Array, whitening: Array) -> Array:
    """Diagonalise the covariance between neighbouring half-blocks' covariances."""
    size = len(whitening)
    gains = 1 / (np.trace(halves, axis1=2, axis2=3) / size + 0.01).ravel()
    stacked = halves.reshape(-1, size, size)
    products = np.zeros((size, size))
    for start in range(0, len(stacked) - 1, 256):
        own = stacked[start : start + 257] * gains[start : start + 257, None, None]
        products += own[:-1].reshape(-1, size).T @ own[1:].reshape(-1, size)
    mean = np.tensordot(gains, stacked, 1) / len(stacked)
    lasting = (products + products.T) / 2 / (len(stacked) - 1) - mean @ mean
    return np.linalg.eigh(whitening @ lasting @ whitening)[1].T
