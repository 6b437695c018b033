"""Temporal kernel CCA (Bießmann et al., 2010).

CCA between ``y(t)`` and the stack of ``x(t - lag)`` over all lags, regularised on the
dual coefficients: each linear kernel ``K``, scaled to a top eigenvalue of 1, enters as
``K^2 + reg I``. On the kernels' eigenvectors that is CCA with a different whitening.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._typing import Array
from .cca import CCA
from .linalg import divide, shrunk_inverse_root


@dataclass(frozen=True)
class TKCCA(CCA):
    """CCA on the covariance of the embedded first recording and the second."""

    @staticmethod
    def inverse_root(values: Array, reg: Array) -> Array:
        """Give ``l / sqrt((l^2 + reg) d)``, with ``l = d / max d``."""
        relative = values.clip(0) / values.max()
        kept = divide(relative, np.sqrt(relative**2 + reg))
        return kept * shrunk_inverse_root(values, 0)


class Embedding:
    """The lagged copies of ``x`` at some rows, in the primal or the dual.

    With more lagged channels than rows, the features are the kernel's principal
    components: the same space, in fewer dimensions.
    """

    def __init__(self, x: Array, rows: Array, lags: Array) -> None:
        self.x, self.rows, self.lags = x, rows, lags
        self.size = len(x) * len(lags)
        self._features = None
        if self.size > len(rows):
            kernel = np.zeros((len(rows),) * 2)
            for copy in self._copies(rows):
                kernel += copy.T @ copy
            values, vectors = np.linalg.eigh(kernel)
            kept = values > 1e-13 * values[-1]
            self._values = values[kept]
            self._features = (vectors[:, kept] * np.sqrt(values[kept])).T
            self.size = len(self._values)

    def _copies(self, rows: Array) -> Iterator[Array]:
        return (self.x.take(rows - lag, axis=1) for lag in self.lags)

    def features(self, piece: slice) -> Array:
        """Give the features of some of the rows, shape (size, n_rows)."""
        if self._features is None:
            return np.vstack(list(self._copies(self.rows[piece])))
        return self._features[:, piece]

    def by_lag(self, weights: Array) -> Array:
        """Turn the features' weights into (n_lags, n_channels, n_components)."""
        if self._features is None:
            return weights.reshape(len(self.lags), len(self.x), -1)
        dual = self._features.T @ (weights / self._values[:, None])
        return np.array([copy @ dual for copy in self._copies(self.rows)])


def lagged_outputs(x: Array, filters: Array, rows: Array, lags: Array) -> Array:
    """Apply each lag's filter to that lag's copy; (n_lags, n_components, n_rows)."""
    return np.array(
        [(w.T @ x)[:, rows - lag] for w, lag in zip(filters, lags, strict=True)]
    )


def prediction(x: Array, filters: Array, rows: Array, lags: Array) -> Array:
    """Add up the outputs of all lags' filters, shape (n_components, n_rows)."""
    pairs = zip(filters, lags, strict=True)
    return reduce(np.add, ((w.T @ x)[:, rows - lag] for w, lag in pairs))
