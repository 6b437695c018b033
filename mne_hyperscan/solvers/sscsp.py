"""The directions that shift between sessions (Samek, Meinecke and Müller, 2013)."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from .._typing import Array


def shifting_directions(
    changes: Sequence[Array], n_per_subject: int, n_directions: int
) -> Array:
    """Give the directions common to several people's changes of covariance.

    Each person gives the eigenvectors of their largest changes, of either sign. These
    are not centred, since an eigenvector's sign is arbitrary.
    """
    columns = []
    for change in changes:
        values, vectors = np.linalg.eigh(change)
        columns.append(vectors[:, np.argsort(-np.abs(values))[:n_per_subject]])
    return np.linalg.svd(np.hstack(columns), full_matrices=False)[0][:, :n_directions]


def stationary_space(space: Array, directions: Array) -> Array:
    """Give the filters in an orthonormal space that are blind to the directions."""
    if directions.shape[1] == 0:
        return space
    return space @ null_space(directions.T @ space, rcond=1e-6)
