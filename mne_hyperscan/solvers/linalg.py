"""Linear algebra that several solvers share."""

from typing import TypeVar

import numpy as np
from scipy.linalg import eigh

from .._checks import single_thread
from .._typing import Array

#: The shrinkages that ``reg="auto"`` chooses from.
SHRINKAGES: tuple[float, ...] = (0.0, 0.001, 0.01, 0.05, 0.2, 0.5, 0.9)
_Whole = TypeVar("_Whole", int, Array)


def shrunk_inverse_root(
    values: Array, reg: float | Array, rank: Array | None = None
) -> Array:
    """Give ``((1 - reg) d + reg mean(d))^(-1/2)`` for a covariance's eigenvalues.

    Directions that hold no data, as in a short training set, get zero. Give the
    ``rank`` if the values are padded with zeros.
    """
    size = values.shape[-1] if rank is None else rank
    shrunk = (1 - reg) * values + reg * values.sum(axis=-1, keepdims=True) / size
    is_empty = shrunk <= 1e-14 * shrunk.max(axis=-1, keepdims=True)
    return np.where(is_empty, 0, 1 / np.sqrt(np.where(is_empty, 1, shrunk)))


def whitener(covariance: Array) -> tuple[Array, Array]:
    """Give principal axes scaled to unit variance, and the variance along each."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-13 * values[-1]
    # Fixed signs, so that nothing depends on the channels' order.
    vectors = vectors[:, kept] * peak_signs(vectors[:, kept])
    return vectors / np.sqrt(values[kept]), values[kept]


def top_eigenvectors(matrices: Array, count: int) -> Array:
    """Give the leading eigenvectors of symmetric matrices, largest eigenvalue first.

    The shape is (..., size, count). Columns beyond ``size`` are zero.
    """
    size = matrices.shape[-1]
    n_found = min(count, size)
    leading = np.zeros((*matrices.shape[:-1], count))
    with single_thread():  # SciPy's threads and NumPy's get in each other's way
        for index in np.ndindex(matrices.shape[:-2]):
            matrix = matrices[index]
            _, vectors = eigh(matrix, subset_by_index=(size - n_found, size - 1))
            if vectors.shape[1] < n_found:  # LAPACK can miss some of a tied eigenvalue
                _, vectors = eigh(matrix)
            leading[index][:, :n_found] = vectors[:, ::-1][:, :n_found]
    return leading


def column_dots(first: Array, second: Array) -> Array:
    """Give the dot product of each column with its counterpart."""
    return np.vecdot(first.mT, second.mT)


def unpack(packed: Array) -> Array:
    """Rebuild symmetric matrices from their upper triangles, the last axis."""
    size = int(np.sqrt(2 * packed.shape[-1]))
    index = np.zeros((size, size), int)
    index[np.triu_indices(size)] = np.arange(packed.shape[-1])
    return packed.take(np.maximum(index, index.T), axis=-1)


def forward_model(covariance: Array, filters: Array) -> Array:
    """Give the patterns ``C W (W' C W)^-1`` that go with filters."""
    projected = covariance @ filters
    return projected @ np.linalg.pinv(
        filters.T @ projected, rcond=1e-13, hermitian=True
    )


def divide(numerator: Array, denominator: Array) -> Array:
    """Divide, giving zero where the denominator is zero: a flat source."""
    return numerator / np.where(denominator > 0, denominator, np.inf)


def mean_correlation(covariances: Array) -> Array:
    """Average the correlations of all pairs, from shape (..., n_sets, n_sets)."""
    deviations = np.sqrt(np.abs(np.diagonal(covariances, axis1=-2, axis2=-1)))
    scaled = divide(covariances, deviations[..., :, None] * deviations[..., None, :])
    n_sets = covariances.shape[-1]
    off_diagonal = np.sum(scaled * (1 - np.eye(n_sets)), axis=(-2, -1))
    return off_diagonal / (n_sets * (n_sets - 1))


def peak_signs(patterns: Array) -> Array:
    """Give the sign that makes each column's largest entry positive."""
    peaks = patterns[np.abs(patterns).argmax(axis=0), np.arange(patterns.shape[1])]
    return np.where(peaks < 0, -1.0, 1.0)


def centre_parts(values: Array, parts: Array) -> Array:
    """Remove, along the last axis, the mean of each run of equal ``parts``."""
    if parts[0] == parts[-1]:
        return values - values.mean(axis=-1, keepdims=True)
    starts = np.flatnonzero(np.r_[True, np.diff(parts) != 0])
    sizes = np.diff(np.r_[starts, len(parts)])
    means = np.add.reduceat(values, starts, axis=-1) / sizes
    return values - np.repeat(means, sizes, axis=-1)


def paired_correlations(first: Array, second: Array, parts: Array) -> Array:
    """Correlate each row with its counterpart, after centring each part."""
    x, y = centre_parts(first, parts), centre_parts(second, parts)
    return divide(np.vecdot(x, y), np.sqrt(np.vecdot(x, x) * np.vecdot(y, y)))


def regression(data: Array, sources: Array) -> Array:
    """Give the patterns that best rebuild data from centred sources."""
    return data @ np.linalg.pinv(sources)


def ceil_div(numerator: _Whole, denominator: int) -> _Whole:
    """Divide whole numbers, rounding up."""
    return -(-numerator // denominator)
