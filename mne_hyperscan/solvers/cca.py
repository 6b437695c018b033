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
    column_dots,
    divide,
    shrunk_inverse_root,
    top_eigenvectors,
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
        others = self.own_covariances(covariance)[len(known) :]
        decompositions = [*known, *map(np.linalg.eigh, others)]
        values, vectors = zip(*decompositions, strict=True)
        # In each recording's eigenbasis every shrinkage is a mere rescaling.
        roots = [self.inverse_root(d, np.array(regs)[:, None]) for d in values]
        find = _of_pair if len(self.sizes) == 2 else _of_group
        filters, r = find(covariance, values, vectors, roots, n_components)
        order = np.argsort(-r, kind="stable")[:, None]
        pairs = zip(vectors, filters, strict=True)
        each = [v @ np.take_along_axis(w, order, axis=2) for v, w in pairs]
        return [list(solution) for solution in zip(*each, strict=True)]

    def scores(self, covariance: Array, solutions: Sequence[Sequence[Array]]) -> Array:
        """Give the correlations of several solutions at once, one row for each."""
        filters = [np.concatenate(own, axis=1) for own in zip(*solutions, strict=True)]
        return self.correlations(covariance, filters).reshape(len(solutions), -1)

    def correlations(self, covariance: Array, filters: Sequence[Array]) -> Array:
        """Give each component's correlation, averaged over pairs of recordings."""
        own = zip(self.own_covariances(covariance), filters, strict=True)
        variances = np.abs([column_dots(w, c @ w) for c, w in own])
        if len(filters) == 2:
            (first, second), n = filters, self.sizes[0]
            between = column_dots(first, covariance[:n, n:] @ second)
            return divide(between, np.sqrt(variances[0] * variances[1]))
        deviations = np.repeat(np.sqrt(variances), self.sizes, axis=0)
        u, n = divide(np.vstack(filters), deviations), len(filters)
        # The variance of the sum of all sources, less each one's own.
        total = column_dots(u, covariance @ u)
        return (total - np.sign(variances).sum(axis=0)) / (n * (n - 1))


Each = Sequence[Array]  # one array for each recording


def _of_pair(
    covariance: Array, values: Each, vectors: Each, roots: Each, count: int
) -> tuple[Each, Array]:
    """Give filters in the eigenbases, (n_regs, size, count), and what to sort by."""
    n = len(vectors[0])
    between = vectors[0].T @ covariance[:n, n:] @ vectors[1]
    both = pair_filters(between, roots[0], roots[1], count)
    first, second = map(_of_unit_variance, both, values)
    return (first, second), column_dots(first, between @ second)


def pair_filters(between: Array, first: Array, second: Array, count: int) -> Each:
    """Give the leading filters of any scale, for each row of two whitenings."""
    if first.shape[1] > second.shape[1]:  # solve the smaller eigenproblem
        return pair_filters(between.mT, second, first, count)[::-1]
    white = between * second[:, None]
    white *= first[..., None]
    left = top_eigenvectors(white @ white.mT, count)
    return first[..., None] * left, second[..., None] * (white.mT @ left)


def _of_group(
    covariance: Array, values: Each, vectors: Each, roots: Each, count: int
) -> tuple[Each, Array]:
    """Do as :func:`_of_pair`, for more than two recordings."""
    rows, scales = row_slices(map(len, values)), np.hstack(roots)[:, None]
    between = reduce_gram(covariance, vectors)
    for own in rows:
        between[own, own] = 0
    w = scales.mT * top_eigenvectors(scales.mT * between * scales, count)
    filters = list(map(_of_unit_variance, (w[:, own] for own in rows), values))
    stacked = np.concatenate(filters, axis=1).mT.reshape(-1, len(between))
    return filters, np.vecdot(stacked, stacked @ between).reshape(-1, count)


def _of_unit_variance(filters: Array, values: Array) -> Array:
    return divide(filters, np.sqrt(np.abs(values @ filters**2))[:, None])
