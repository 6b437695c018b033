"""Kernels between samples, and the features that stand in for them (kernel CCA).

Kernel CCA is CCA on the features of a kernel. Here those are scikit-learn's Nyström
features, built on a few landmark samples, so no samples x samples matrix is formed.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array, Series
from .linalg import ceil_div


@dataclass(frozen=True)
class Kernel:
    """``exp(-gamma |a - b|^2)``, ``(gamma a'b + 1)^degree``, or ``a'b``."""

    name: str
    gamma: float
    degree: int

    @classmethod
    def for_data(
        cls, name: str, variance: float, gamma: float, degree: int
    ) -> "Kernel":
        """Scale ``gamma`` to samples of this total variance."""
        return cls(name, gamma / (2 * variance if name == "rbf" else variance), degree)

    def __call__(self, first: Array, second: Array) -> Array:
        """Compare the rows of two arrays, which may be stacks of matrices."""
        if self.name == "rbf":
            # One product gives all three terms of the squared distance.
            left, right = _with_norms(first, -2), _with_norms(second, -1)
            exponents = 2 * self.gamma * left @ right.mT
            return np.exp(exponents, out=exponents)
        products = first @ second.mT
        if self.name == "linear":
            return products
        return (self.gamma * products + 1) ** self.degree

    def gradients(self, samples: Array, landmarks: Array, weights: Array) -> Array:
        """Give the gradient of ``sum_j weights[j] k(x, landmark_j)`` at each sample."""
        if self.name == "linear":
            return np.tile(weights @ landmarks, (len(samples), 1))
        if self.name != "rbf":
            lower = Kernel(self.name, self.gamma, self.degree - 1)(samples, landmarks)
            return self.degree * self.gamma * (lower * weights) @ landmarks
        terms = self(samples, landmarks) * weights
        return (
            2 * self.gamma * (terms @ landmarks - terms.sum(axis=1)[:, None] * samples)
        )


def _with_norms(rows: Array, place: int) -> Array:
    """Append two columns: ``-|row|^2 / 2`` in one ``place``, and 1 in the other."""
    longer = np.concatenate([rows, np.ones((*rows.shape[:-1], 2), rows.dtype)], axis=-1)
    longer[..., place] = -np.vecdot(rows, rows) / 2
    return longer


@dataclass(frozen=True, eq=False)
class FeatureMap:
    """``weights' k(landmarks, x)``: the features, or the sources made from them."""

    kernel: Kernel
    #: Shape (n_landmarks, n_dimensions).
    landmarks: Array
    #: Shape (n_landmarks, n_outputs).
    weights: Array

    @classmethod
    def fit(
        cls, kernel: Kernel, series: Series, n_features: int, seed: int
    ) -> "FeatureMap":
        """Choose landmarks among the columns of ``series``."""
        if kernel.name == "linear":  # the data are their own features
            return cls(kernel, np.eye(len(series)), np.eye(len(series)))
        from sklearn.kernel_approximation import Nystroem

        count = min(n_features, series.shape[1])
        rng = np.random.default_rng(seed)
        chosen = rng.choice(series.shape[1], count, replace=False)
        model = Nystroem(gamma=kernel.gamma, n_components=count, random_state=0)
        if kernel.name != "rbf":
            model.set_params(kernel="poly", degree=kernel.degree, coef0=1)
        model.fit(series[:, chosen].T.astype(float))
        # On its principal axes, the directions that are only rounding can be dropped.
        inverse_roots, axes = np.linalg.eigh(model.normalization_)
        kept = np.abs(inverse_roots) < 3e4 * np.abs(inverse_roots).min()
        return cls(kernel, model.components_, axes[:, kept] * inverse_roots[kept])

    def __call__(self, series: Series) -> Array:
        """Map (n_dimensions, n_samples) to (n_outputs, n_samples)."""
        outputs = np.empty((self.weights.shape[1], series.shape[1]))
        for start in range(0, series.shape[1], 1024):
            chunk = slice(start, start + 1024)
            likeness = self.kernel(self.landmarks, series[:, chunk].T.astype(float))
            np.matmul(self.weights.T, likeness, out=outputs[:, chunk])
        return outputs

    def main_directions(self, series: Series, covariance: Array) -> Array:
        """Give, for each output, the unit-variance linear filter it depends on most."""
        samples = series[:, :: ceil_div(series.shape[1], 2000)].T.astype(float)
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(values.clip(1e-14 * values[-1]))
        directions = []
        for weights in self.weights.T:
            slopes = self.kernel.gradients(samples, self.landmarks, weights) @ root
            top = np.linalg.eigh(slopes.T @ slopes)[1][:, -1]
            directions.append(top * (np.sign(slopes.mean(axis=0) @ top) or 1.0))
        return np.linalg.solve(root.T, np.column_stack(directions))
