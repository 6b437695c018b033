"""Canonical correlation of two or more recordings, with shrinkage.

Whiten each recording by ``(1 - reg) C_mm + reg (tr C_mm / D) I``. The filters are the
leading eigenvectors of the whitened covariance between recordings: for two, the
singular vectors of ``C_12`` (Hotelling, 1936); for more, multiset CCA.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .linalg import divide, mean_correlation, shrunk_inverse_root, top_eigenvectors
from .moments import gram, reduce_gram, row_slices


@dataclass(frozen=True)
class CCA:
    """CCA on the covariance of stacked recordings that have these dimensions."""

    sizes: Sequence[int]

    product = staticmethod(gram)
    reduce = staticmethod(reduce_gram)

    @staticmethod
    def inverse_root(values: Array, reg: float) -> Array:
        """Give the whitening along each eigenvector of a covariance."""
        return shrunk_inverse_root(values, reg)

    @property
    def n_moments(self) -> int:
        """The number of values in a covariance."""
        return sum(self.sizes) ** 2

    @property
    def n_free(self) -> int:
        """The number of samples that two filters can always fit exactly."""
        return sum(sorted(self.sizes)[-2:])

    def own_covariances(self, covariance: Array) -> list[Array]:
        """Give each recording's covariance with itself."""
        return [covariance[rows, rows] for rows in row_slices(self.sizes)]

    def solve(
        self,
        covariance: Array,
        regs: Sequence[float],
        n_components: int,
        first: Any = None,
    ) -> list[list[Array]]:
        """For each shrinkage, give each recording's filters, of unit variance.

        ``first`` is the eigendecomposition of the first one's covariance, if known.
        """
        rows = row_slices(self.sizes)
        own_first, *others = self.own_covariances(covariance)
        decompositions = [
            first or np.linalg.eigh(own_first),
            *map(np.linalg.eigh, others),
        ]
        values, vectors = zip(*decompositions, strict=True)
        # In each recording's eigenbasis every shrinkage is a mere rescaling.
        if len(rows) == 2:
            between = vectors[0].T @ covariance[rows[0], rows[1]] @ vectors[1]
        else:
            between = reduce_gram(covariance, vectors)
            for own in rows:
                between[own, own] = 0
        solutions = []
        for reg in regs:
            roots = [self.inverse_root(d, reg) for d in values]
            directions = _directions(between, roots, n_components)
            filters = []
            for d, v, root, u in zip(values, vectors, roots, directions, strict=True):
                w = root[:, None] * u
                filters.append(divide(v @ w, np.sqrt(np.abs(d @ w**2))))
            order = np.argsort(-self.correlations(covariance, filters), kind="stable")
            solutions.append([w[:, order] for w in filters])
        return solutions

    def correlations(self, covariance: Array, filters: Sequence[Array]) -> Array:
        """Give each component's correlation, averaged over pairs of recordings."""
        rows = row_slices(self.sizes)
        stacked, starts = np.vstack(filters), [own.start for own in rows]
        between_sources = [
            np.add.reduceat((covariance[:, own] @ w) * stacked, starts)
            for own, w in zip(rows, filters, strict=True)
        ]
        return mean_correlation(np.transpose(between_sources, (2, 0, 1)))


def _directions(between: Array, roots: Sequence[Array], count: int) -> list[Array]:
    if len(roots) > 2:
        root = np.concatenate(roots)
        stacked = top_eigenvectors(root[:, None] * between * root, count)
        return [stacked[own] for own in row_slices(map(len, roots))]
    white = roots[0][:, None] * between * roots[1]
    if len(white) > white.shape[1]:
        right = top_eigenvectors(white.T @ white, count)
        return [white @ right, right]
    left = top_eigenvectors(white @ white.T, count)
    return [left, white.T @ left]
