"""Canonical correlation of two or more recordings, with shrinkage.

Whiten each recording by ``(1 - reg) C_mm + reg (tr C_mm / D) I``. The filters are the
leading eigenvectors of the whitened covariance between recordings: for two, the
singular vectors of ``C_12`` (Hotelling, 1936); for more, multiset CCA.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .linalg import column_dots, divide, shrunk_inverse_root, top_eigenvectors
from .moments import gram, reduce_gram, row_slices

_Each = Sequence[Array]  # one array for each recording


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
        known: Sequence[tuple[Array, Array]] = (),
    ) -> list[list[Array]]:
        """For each shrinkage, give each recording's filters, of unit variance.

        ``known`` holds the eigendecompositions of the first few own covariances.
        """
        others = self.own_covariances(covariance)[len(known) :]
        decompositions = [*known, *map(np.linalg.eigh, others)]
        values, vectors = zip(*decompositions, strict=True)
        # In each recording's eigenbasis every shrinkage is a mere rescaling.
        roots = [self.inverse_root(d, np.array(regs)[:, None]) for d in values]
        find = _solve_pair if len(self.sizes) == 2 else _solve_group
        rotated, r = find(covariance, values, vectors, roots, n_components)
        order = np.argsort(-r, kind="stable")[:, None]
        filters = [
            V @ np.take_along_axis(w, order, axis=2)
            for V, w in zip(vectors, rotated, strict=True)
        ]
        return [list(solution) for solution in zip(*filters, strict=True)]

    def scores(self, covariance: Array, solutions: Sequence[Sequence[Array]]) -> Array:
        """Give the correlations of several solutions at once, one row for each."""
        filters = [np.hstack(columns) for columns in zip(*solutions, strict=True)]
        return self.correlations(covariance, filters).reshape(len(solutions), -1)

    def correlations(self, covariance: Array, filters: Sequence[Array]) -> Array:
        """Give each component's correlation, averaged over pairs of recordings."""
        pairs = zip(self.own_covariances(covariance), filters, strict=True)
        variances = np.abs([column_dots(w, C @ w) for C, w in pairs])
        M = len(filters)
        if M == 2:
            C_12 = covariance[: self.sizes[0], self.sizes[0] :]
            between = column_dots(filters[0], C_12 @ filters[1])
            return divide(between, np.sqrt(variances[0] * variances[1]))
        deviations = np.repeat(np.sqrt(variances), self.sizes, axis=0)
        u = divide(np.vstack(filters), deviations)
        # The variance of the sum of all sources, less each one's own.
        total = column_dots(u, covariance @ u)
        return (total - np.sign(variances).sum(axis=0)) / (M * (M - 1))


def _solve_pair(
    covariance: Array, values: _Each, vectors: _Each, roots: _Each, count: int
) -> tuple[_Each, Array]:
    """Give two recordings' filters in their eigenbases, and the correlations.

    Filters have shape (n_regs, size, count), and correlations (n_regs, count).
    """
    size = len(vectors[0])
    between = vectors[0].T @ covariance[:size, size:] @ vectors[1]
    unscaled = pair_filters(between, roots[0], roots[1], count)
    first, second = map(_to_unit_variance, unscaled, values)
    return (first, second), column_dots(first, between @ second)


def pair_filters(between: Array, first: Array, second: Array, count: int) -> _Each:
    """Give the leading filters of any scale, for each row of two whitenings."""
    if first.shape[1] > second.shape[1]:  # solve the smaller eigenproblem
        return pair_filters(between.mT, second, first, count)[::-1]
    white = between * second[:, None] * first[..., None]
    left = top_eigenvectors(white @ white.mT, count)
    return first[..., None] * left, second[..., None] * (white.mT @ left)


def _solve_group(
    covariance: Array, values: _Each, vectors: _Each, roots: _Each, count: int
) -> tuple[_Each, Array]:
    """Give many recordings' filters in their eigenbases, and the summed correlations.

    Filters have shape (n_regs, size, count), and the sums over pairs (n_regs, count).
    """
    blocks = row_slices(map(len, values))
    between = reduce_gram(covariance, vectors)
    for rows in blocks:
        between[rows, rows] = 0
    # One shrinkage at a time, since a large group's matrix takes much memory.
    w = np.array(
        [
            root[:, None] * top_eigenvectors(root[:, None] * between * root, count)
            for root in np.hstack(roots)
        ]
    )
    filters = [
        _to_unit_variance(w[:, rows], d) for rows, d in zip(blocks, values, strict=True)
    ]
    stacked = np.concatenate(filters, axis=1)
    return filters, column_dots(stacked, between @ stacked)


def _to_unit_variance(filters: Array, values: Array) -> Array:
    return divide(filters, np.sqrt(np.abs(values @ filters**2))[:, None])
