"""Correlated component analysis (Parra, Haufe and Dmochowski, 2019).

One filter serves all M recordings, and maximises ``ISC = w' Rb w / w' Rw w``, where
``Rw`` sums their covariances, ``Rt`` is the covariance of their sum, and
``Rb = (Rt - Rw) / (M - 1)``. No pair is ever formed, so the cost is linear in M.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .linalg import column_dots, divide, shrunk_inverse_root, top_eigenvectors
from .moments import gram


@dataclass(frozen=True)
class CorrCA:
    """CorrCA on recordings that all have the same dimension.

    A *covariance* here has shape (M + 1, D, D): each recording's own, then ``Rt``.
    It may be that of only some of the recordings.
    """

    sizes: Sequence[int]

    @property
    def n_moments(self) -> int:
        """The number of values in a covariance."""
        return (len(self.sizes) + 1) * self.sizes[0] ** 2

    @property
    def n_free(self) -> int:
        """The number of samples that a filter can always fit exactly."""
        return self.sizes[0] // (len(self.sizes) - 1)

    def product(self, stacked: Array) -> Array:
        """Give the sums of products within each recording, and within their sum."""
        views = stacked.reshape(len(self.sizes), -1, stacked.shape[1])
        return np.array([gram(x) for x in (*views, views.sum(axis=0))])

    @staticmethod
    def reduce(covariance: Array, bases: Sequence[Array]) -> Array:
        """Change to the basis that all recordings share."""
        return bases[0].T @ covariance @ bases[0]

    def own_covariances(self, covariance: Array) -> list[Array]:
        """Give each recording's covariance with itself."""
        return list(covariance[:-1])

    def _within_and_between(self, covariance: Array) -> tuple[Array, Array]:
        within = covariance[:-1].sum(axis=0)
        return within, (covariance[-1] - within) / (len(covariance) - 2)

    def solve(
        self, covariance: Array, regs: Sequence[float], n_components: int
    ) -> list[list[Array]]:
        """For each shrinkage, give the filters, of unit variance on average."""
        within, between = self._within_and_between(covariance)
        values, vectors = np.linalg.eigh(within)
        rotated = vectors.T @ between @ vectors
        roots = shrunk_inverse_root(values, np.array(regs)[:, None])[..., None]
        w = roots * top_eigenvectors(roots * rotated * roots.mT, n_components)
        w = divide(w, np.sqrt(np.abs(values @ w**2) / (len(covariance) - 1))[:, None])
        order = np.argsort(-column_dots(w, rotated @ w), kind="stable")[:, None]
        filters = vectors @ np.take_along_axis(w, order, axis=2)
        return [[shared] * len(self.sizes) for shared in filters]

    def scores(self, covariance: Array, solutions: Sequence[Sequence[Array]]) -> Array:
        """Give the correlations of several solutions at once, one row for each."""
        filters = np.hstack([solution[0] for solution in solutions])
        return self.correlations(covariance, [filters]).reshape(len(solutions), -1)

    def correlations(self, covariance: Array, filters: Sequence[Array]) -> Array:
        """Give each component's inter-subject correlation, with no shrinkage."""
        w = filters[0]
        within, between = self._within_and_between(covariance)
        return divide(column_dots(w, between @ w), column_dots(w, within @ w))


def subject_correlations(covariances: Array) -> Array:
    """Give each recording's ISC with the others, shape (M, n_components).

    ``covariances``, shape (n_components, M, M), are between the sources.
    """
    within = np.diagonal(covariances, axis1=1, axis2=2)
    with_others = covariances.sum(axis=2) - within
    variances = (within.shape[1] - 2) * within + within.sum(axis=1, keepdims=True)
    return divide(2 * with_others, variances).T


def inter_subject_correlations(covariances: Array) -> Array:
    """Give each component's ISC, from source covariances (n_components, M, M)."""
    within = np.trace(covariances, axis1=1, axis2=2)
    between = (covariances.sum(axis=(1, 2)) - within) / (covariances.shape[1] - 1)
    return divide(between, within)
