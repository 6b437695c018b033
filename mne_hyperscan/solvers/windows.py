"""Sliding windows over trials, held as kernels (dual) or as the data (primal)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._typing import Array
from .kernels import Kernel
from .linalg import centre_parts

_TOLERANCE = 1e-11  # eigenvalues this far below a window's largest are rounding


@dataclass(frozen=True, eq=False)
class Sliding:
    """Windows of ``2 * half + 1`` samples around some centres."""

    n_times: int
    half: int
    centres: Array

    @classmethod
    def every(cls, n_times: int, half: int, stride: int) -> "Sliding":
        """Put a window at every ``stride`` samples."""
        return cls(n_times, half, np.arange(half, n_times - half, stride))

    def thinned(self, most: int) -> "Sliding":
        """Keep at most this many windows, evenly spread."""
        return Sliding(
            self.n_times, self.half, self.centres[:: -(-len(self.centres) // most)]
        )

    @property
    def spans(self) -> list[slice]:
        """The samples of each window."""
        return [slice(c - self.half, c + self.half + 1) for c in self.centres]

    @property
    def nearest(self) -> Array:
        """The window that serves each time."""
        middles = (self.centres[1:] + self.centres[:-1]) / 2
        return np.searchsorted(middles, np.arange(self.n_times))


class Side(Protocol):
    """One recording's trials, scaled so that a window kernel has eigenvalues near 1."""

    def decompose(self, span: slice, train: Array, parts: Array) -> tuple[Array, Array]:
        """Give the non-zero eigenpairs of a window's kernel, centred in each part."""

    def apply(self, times: slice, trials: Array, train: Array, duals: Array) -> Array:
        """Give ``K(s)[trials, train] @ duals[s]`` at each time."""

    def apply_window(
        self, span: slice, trials: Array, train: Array, dual: Array
    ) -> Array:
        """Give ``K[trials, train] @ dual``, where K is a whole window's kernel."""


class KernelSide:
    """A trials x trials kernel for each time; a window's is their sum (eq. 14)."""

    def __init__(self, data: Array, kernel: Kernel, window: int) -> None:
        self._kernels = kernel(data, data)
        n_trials = data.shape[1]
        traces = (
            np.trace(self._kernels, axis1=1, axis2=2)
            - self._kernels.sum(axis=(1, 2)) / n_trials
        )
        self.scale = window * traces.mean() / (n_trials - 1)
        self._kernels /= self.scale

    def _window(self, span: slice, trials: Array, train: Array) -> Array:
        return self._kernels[span].sum(axis=0)[np.ix_(trials, train)]

    def decompose(self, span: slice, train: Array, parts: Array) -> tuple[Array, Array]:
        """Give the non-zero eigenpairs of a window's kernel, centred in each part."""
        kernel = centre_parts(self._window(span, train, train), parts)
        return _eigenpairs(centre_parts(kernel.T, parts))

    def apply(self, times: slice, trials: Array, train: Array, duals: Array) -> Array:
        """Give ``K(s)[trials, train] @ duals[s]`` at each time."""
        padded = np.zeros((len(duals), self._kernels.shape[1], duals.shape[2]))
        padded[:, train] = duals
        return (self._kernels[times] @ padded)[:, trials]

    def apply_window(
        self, span: slice, trials: Array, train: Array, dual: Array
    ) -> Array:
        """Give ``K[trials, train] @ dual``, where K is a whole window's kernel."""
        return self._window(span, trials, train) @ dual


class PrimalSide:
    """The data themselves; a window is its samples side by side (eq. 11)."""

    def __init__(self, data: Array, window: int) -> None:
        self.scale = window * np.sum(data**2) / len(data) / (data.shape[1] - 1)
        self._data = data / np.sqrt(self.scale)

    def _window(self, span: slice, trials: Array) -> Array:
        return np.hstack(self._data[span, trials])

    def decompose(self, span: slice, train: Array, parts: Array) -> tuple[Array, Array]:
        """Give a window's non-zero eigenpairs, through the smaller of its products."""
        X = centre_parts(self._window(span, train).T, parts).T
        if X.shape[1] >= len(X):
            return _eigenpairs(X @ X.T)
        vectors, values = _eigenpairs(X.T @ X)
        return X @ vectors / np.sqrt(values), values

    def apply(self, times: slice, trials: Array, train: Array, duals: Array) -> Array:
        """Apply the channel weights ``X(s)' duals[s]`` at each time."""
        return self._data[times, trials] @ (self._data[times, train].mT @ duals)

    def apply_window(
        self, span: slice, trials: Array, train: Array, dual: Array
    ) -> Array:
        """Apply a whole window's weights."""
        return self._window(span, trials) @ (self._window(span, train).T @ dual)


def _eigenpairs(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _TOLERANCE * max(values[-1], 1e-3)
    return vectors[:, kept], values[kept]
