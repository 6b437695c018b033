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
from .linalg import (
    divide,
    shrunk_inverse_root,
    times_few,
    top_eigenvectors,
    top_scaled_eigenvectors,
)
from .moments import gram, reduce_gram, row_slices


@dataclass(frozen=True)
class CCA:
    """CCA on the covariance of stacked recordings that have these dimensions."""

    sizes: Sequence[int]

    product = staticmethod(gram)
    reduce = staticmethod(reduce_gram)

    @staticmethod
    def inverse_root(values: Array, reg: Array) -> Array:
        """Give the whitening along each eigenvector, a row for each shrinkage."""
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
        known: Sequence[Any] = (),
    ) -> list[list[Array]]:
        """For each shrinkage, give each recording's filters, of unit variance.

        ``known`` holds the eigendecompositions of the first few own covariances.
        """
        rows = row_slices(self.sizes)
        others = self.own_covariances(covariance)[len(known) :]
        decompositions = [*known, *map(np.linalg.eigh, others)]
        values, vectors = zip(*decompositions, strict=True)
        # In each recording's eigenbasis every shrinkage is a mere rescaling.
        if len(rows) == 2:
            between = vectors[0].T @ covariance[rows[0], rows[1]] @ vectors[1]
        else:
            between = reduce_gram(covariance, vectors)
            for own in rows:
                between[own, own] = 0
        roots = [self.inverse_root(d, np.array(regs)[:, None]) for d in values]
        filters = []
        for d, v, root, u in zip(
            values,
            vectors,
            roots,
            _directions(between, roots, n_components),
            strict=True,
        ):
            w = root[:, :, None] * u
            filters.append(divide(v @ w, np.sqrt(np.abs(d @ w**2))[:, None]))
        solutions = [list(each) for each in zip(*filters, strict=True)]
        orders = np.argsort(-self.scores(covariance, solutions), kind="stable")
        pairs = zip(solutions, orders, strict=True)
        return [[w[:, order] for w in solution] for solution, order in pairs]

    def scores(self, covariance: Array, solutions: Sequence[Sequence[Array]]) -> Array:
        """Give the correlations of several solutions at once, one row for each."""
        filters = [np.hstack(own) for own in zip(*solutions, strict=True)]
        return self.correlations(covariance, filters).reshape(len(solutions), -1)

    def correlations(self, covariance: Array, filters: Sequence[Array]) -> Array:
        """Give each component's correlation, averaged over pairs of recordings."""
        own = zip(self.own_covariances(covariance), filters, strict=True)
        variances = np.array([np.sum(w * (c @ w), axis=0) for c, w in own])
        deviations = np.repeat(np.sqrt(np.abs(variances)), self.sizes, axis=0)
        u, n = divide(np.vstack(filters), deviations), len(filters)
        # The variance of the sum of all sources, less each one's own.
        between = np.sum(u * times_few(covariance, u), axis=0) - np.sign(variances).sum(
            axis=0
        )
        return between / (n * (n - 1))


def _directions(between: Array, roots: Sequence[Array], count: int) -> list[Array]:
    """Give each recording's whitened filters, (n_shrinkages, dimension, count)."""
    if len(roots) > 2:
        stacked = top_scaled_eigenvectors(between, np.hstack(roots), count)
        return [stacked[:, own] for own in row_slices(root.shape[1] for root in roots)]
    white = roots[0][:, :, None] * between * roots[1][:, None]
    if len(between) > between.shape[1]:
        right = top_eigenvectors(white.mT @ white, count)
        return [white @ right, right]
    left = top_eigenvectors(white @ white.mT, count)
    return [left, white.mT @ left]
