"""Leading eigenvectors of several large matrices at once, by block Lanczos.

The time goes into reading a matrix. SciPy's solvers read it once for each vector of
each problem, but here problems that share a matrix also share every reading of it.
"""

from collections.abc import Callable

import numpy as np

from .._typing import Array

_TOLERANCE = 1e-11  # of a residual, relative to the largest eigenvalue


def suits_lanczos(size: int, count: int) -> bool:
    """Tell whether a matrix is large enough, and its wanted eigenvectors few enough."""
    return size > 400 and count < size // 40


def lanczos(
    times: Callable[[Array], Array], n_matrices: int, size: int, count: int
) -> Array:
    """Give the leading eigenvectors in order, shape (n_matrices, size, count).

    ``times`` multiplies rows, shape (n_matrices, n_rows, size), by the matrices.
    """
    start = np.random.default_rng(0).standard_normal((size, count))
    block = np.tile(np.linalg.qr(start)[0].T, (n_matrices, 1, 1))
    # The rows of Q span the Krylov space, and T = Q A Q' is kept below its diagonal.
    Q, T, n = np.empty((n_matrices, 0, size)), np.empty((n_matrices, 0, 0)), 0
    while (more := min(max(n // count // 3, 4), (size - n) // count) * count) > 0:
        Q = np.pad(Q, ((0, 0), (0, more), (0, 0)))
        T = np.pad(T, ((0, 0), (0, more), (0, more)))
        for first in range(n, n + more, count):
            n = first + count
            Q[:, first:n], known, product = block, Q[:, :n], times(block)
            near = slice(max(first - count, 0), n)
            T[:, first:n, near] = product @ Q[:, near].mT
            rest = product - T[:, first:n, near] @ Q[:, near]
            block = _orthonormal(rest)
            block = _orthonormal(block - block @ known.mT @ known)  # against rounding
        values, vectors = np.linalg.eigh(T)
        top = vectors[..., : -count - 1 : -1]
        residuals = np.linalg.norm(top[:, -count:].mT @ rest, axis=2)
        if np.all(_TOLERANCE * np.abs(values).max(axis=1) >= residuals.T):
            return Q.mT @ top
    whole = times(np.tile(np.eye(size), (n_matrices, 1, 1)))
    return np.linalg.eigh(whole)[1][..., : -count - 1 : -1]


def _orthonormal(rows: Array) -> Array:
    return np.linalg.qr(rows.mT)[0].mT
