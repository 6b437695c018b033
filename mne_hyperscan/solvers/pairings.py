"""CCA of many pairs at once, each a first person with a second one.

The equations are those of ``cca.py``. Everyone is padded with zeros to one size D, so a
*covariance* here has shape (n_people + n_pairs, D, D): each person's own, and then the
one between each pair.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .cca import pair_filters
from .linalg import column_dots, divide, shrunk_inverse_root
from .moments import row_slices


@dataclass(frozen=True, eq=False)
class Pairings:
    """People of these dimensions, of whom the first ones come before the second."""

    sizes: Sequence[int]
    #: Each pair's two people, shape (2, n_pairs).
    pairs: Array

    @property
    def n_moments(self) -> int:
        """The number of values in a covariance."""
        return (len(self.sizes) + self.pairs.shape[1]) * max(self.sizes) ** 2

    @property
    def _sides(self) -> Array:
        """The two people of each matrix in a covariance."""
        return np.c_[np.tile(np.arange(len(self.sizes)), (2, 1)), self.pairs]

    def _padded(self, arrays: Sequence[Array], width: int) -> Array:
        padded = np.zeros((len(arrays), max(map(len, arrays)), width))
        for own, array in zip(padded, arrays, strict=True):
            own[: len(array), : array.shape[1]] = array
        return padded

    def product(self, stacked: Array) -> Array:
        """Give the sums of products. One matrix product holds those of all pairs."""
        (first, second), size, n = self.pairs, max(self.sizes), stacked.shape[1]
        if min(self.sizes) < size:
            stacked = self._padded([stacked[own] for own in row_slices(self.sizes)], n)
        x, middle = stacked.reshape(len(self.sizes), size, n), second.min()
        if n < size:  # then copying the samples is quicker than sorting the products
            left, right = self._sides
            return x[left] @ x[right].mT
        between = x[:middle].reshape(-1, n) @ x[middle:].reshape(-1, n).T
        between = between.reshape(middle, size, -1, size)[first, :, second - middle]
        return np.concatenate([[own @ own.T for own in x], between])

    def reduce(self, covariance: Array, bases: Sequence[Array]) -> Array:
        """Change to each person's own basis."""
        padded = self._padded(bases, max(basis.shape[1] for basis in bases))
        left, right = padded[self._sides]
        return left.mT @ covariance @ right

    def own_covariances(self, covariance: Array) -> list[Array]:
        """Give each person's covariance with themselves."""
        return [own[:n, :n] for own, n in zip(covariance, self.sizes, strict=False)]

    def solve(
        self, covariance: Array, regs: Sequence[float] | Array, n_components: int
    ) -> list[Array]:
        """For each shrinkage, give filters of shape (2, n_pairs, D, n_components).

        A shrinkage is one number, or one for each pair.
        """
        own, between = np.split(covariance, [len(self.sizes)])
        values, vectors = (each[self.pairs] for each in np.linalg.eigh(own))
        between = vectors[0].mT @ between @ vectors[1]
        ranks = np.take(self.sizes, self.pairs)[..., None]
        w = np.empty((*values.shape, len(regs), n_components))
        for k, reg in enumerate(regs):
            roots = shrunk_inverse_root(values, np.reshape(reg, (-1, 1)), ranks)
            w[..., k, :] = pair_filters(between, roots[0], roots[1], n_components)
        w = w.reshape(*values.shape, -1)
        w = divide(w, np.sqrt(np.abs(values[:, :, None] @ w**2)))
        r = column_dots(w[0], between @ w[1]).reshape(-1, len(regs), n_components)
        order = np.argsort(-r, kind="stable") + n_components * np.c_[: len(regs)]
        filters = (vectors @ w).mT[:, np.c_[: len(r)], order.reshape(len(r), -1)].mT
        return np.split(filters, len(regs), axis=-1)

    def scores(self, covariance: Array, solutions: Sequence[Array]) -> Array:
        """Give the correlations, shape (n_solutions, n_pairs, n_components)."""
        own, between = np.split(covariance, [len(self.sizes)])
        w = np.concatenate([each.mT for each in solutions], axis=-2)
        variances = np.vecdot(w @ own[self.pairs], w)
        r = np.vecdot(w[0] @ between, w[1])
        r = divide(r, np.sqrt(np.abs(variances.prod(axis=0))))
        return np.array(np.split(r, len(solutions), axis=-1))
