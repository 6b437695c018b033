"""Leading eigenvectors of several large matrices at once, by Lanczos's method.

The time goes into reading a matrix. SciPy's solvers would read it afresh for each
problem, but here problems that share a matrix also share every reading of it.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .._typing import Array

_TOLERANCE = 1e-9  # of a residual, relative to the matrix's size


def suits_lanczos(size: int, count: int) -> bool:
    """Tell whether a matrix is large enough, and its wanted eigenvectors few enough."""
    return size > 400 and count < size // 20


def lanczos(
    times: Callable[[Array], Array], n_matrices: int, size: int, count: int
) -> Array:
    """Give the leading eigenvectors in order, shape (n_matrices, size, count).

    ``times`` multiplies one row for each matrix, shape (n_matrices, 1, size), by it.
    """
    rng = np.random.default_rng(0)
    # The rows of Q are orthonormal, and Q A Q' has alpha on its diagonal, beta beside.
    Q, (alpha, beta) = np.empty((n_matrices, 0, size)), np.zeros((2, n_matrices, size))
    rest, scale, n = np.zeros((n_matrices, 1, size)), np.zeros(n_matrices), 0
    while True:
        more = min(n // 4 + 2 if n else 4 * count, size - n)
        Q = np.concatenate([Q, np.empty((n_matrices, more, size))], axis=1)
        n += more
        for k in range(n - more, n):
            # At first, and when nothing new is reached, any direction will do.
            rest[beta[:, k - 1] <= 1e-10 * scale] = rng.standard_normal(size)
            rest -= rest @ Q[:, :k].mT @ Q[:, :k]
            Q[:, k : k + 1] = q = rest / np.linalg.norm(rest, axis=2, keepdims=True)
            rest = times(q)
            alpha[:, k] = np.vecdot(rest, q)[:, 0]
            last_two = Q[:, max(k - 1, 0) : k + 1]
            rest -= rest @ last_two.mT @ last_two
            beta[:, k] = np.linalg.norm(rest[:, 0], axis=1)
            scale = np.maximum(scale, np.abs(alpha[:, k]) + beta[:, k])
        top = np.array(
            [
                eigh_tridiagonal(a, b, select="i", select_range=(n - count, n - 1))[1]
                for a, b in zip(alpha[:, :n], beta[:, : n - 1], strict=True)
            ]
        )
        residuals = beta[:, n - 1] * np.abs(top[:, -1]).max(axis=1)
        if n == size or np.all(residuals <= _TOLERANCE * scale):
            return Q.mT @ top[..., ::-1]
