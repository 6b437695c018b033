"""Dynamic kernel CCA (Rodu, Klein, Brincat, Miller and Kass, 2018).

At each time, CCA over trials between the two recordings' sliding windows, with the
constraint ``(1 - reg) |X w|^2 + reg |w|^2 = 1``. The part of the weights that belongs
to the window's centre gives one value per trial and time, and correlating those over
trials gives the time x time map. Arrays have time, or window, as their first axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .kernels import Kernel
from .linalg import ceil_div, centre_parts, divide, top_eigenvectors

_TOLERANCE = 1e-11  # eigenvalues this far below a window's largest are rounding


@dataclass(frozen=True, eq=False)
class Sliding:
    """Windows of ``2 * half + 1`` samples around some centres."""

    n_times: int
    half: int
    centres: Array

    def thinned(self, most: int) -> "Sliding":
        """Keep at most this many windows, evenly spread."""
        stride = ceil_div(len(self.centres), most)
        return Sliding(self.n_times, self.half, self.centres[::stride])

    @property
    def spans(self) -> list[slice]:
        """The samples of each window."""
        return [slice(c - self.half, c + self.half + 1) for c in self.centres]

    @property
    def nearest(self) -> Array:
        """The window that serves each time."""
        middles = (self.centres[1:] + self.centres[:-1]) / 2
        return np.searchsorted(middles, np.arange(self.n_times))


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

    def apply(self, trials: Array, train: Array, duals: Array) -> Array:
        """Give ``K(s)[trials, train] @ duals[s]`` at each time."""
        padded = np.zeros((len(duals), self._kernels.shape[1], duals.shape[2]))
        padded[:, train] = duals
        return (self._kernels @ padded)[:, trials]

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

    def apply(self, trials: Array, train: Array, duals: Array) -> Array:
        """Apply the channel weights ``X(s)' duals[s]`` at each time."""
        return self._data[:, trials] @ (self._data[:, train].mT @ duals)

    def apply_window(
        self, span: slice, trials: Array, train: Array, dual: Array
    ) -> Array:
        """Apply a whole window's weights."""
        return self._window(span, trials) @ (self._window(span, train).T @ dual)


#: One recording's trials, scaled so that a window kernel has eigenvalues near 1.
Side = KernelSide | PrimalSide


def _eigenpairs(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _TOLERANCE * max(values[-1], 1e-3)
    return vectors[:, kept], values[kept]


class Eigenpairs(NamedTuple):
    """Each window kernel as ``U diag(e) U'``, padded with zeros to one rank."""

    U: Array
    e: Array

    @classmethod
    def of(
        cls, side: Side, sliding: Sliding, train: Array, parts: Array
    ) -> "Eigenpairs":
        """Decompose every window, on the training trials."""
        pairs = [side.decompose(span, train, parts) for span in sliding.spans]
        rank = max(max(len(e) for _, e in pairs), 1)
        U = np.zeros((len(pairs), len(train), rank))
        e = np.zeros((len(pairs), rank))
        for k, (vectors, values) in enumerate(pairs):
            # Rounding mixes the mean into the weakest eigenvectors, by up to 1e-5, and
            # the uncentred kernels of new trials would bring that out.
            vectors = centre_parts(vectors.T, parts).T
            U[k, :, : len(values)] = vectors[:, ::-1]
            e[k, : len(values)] = values[::-1]
        return cls(U, e)

    def duals(self, coefficients: Array) -> Array:
        """Give the paper's alpha, for coefficients of a window's variate on ``U``."""
        return self.U @ divide(coefficients, self.e[:, :, None])


def solve_windows(
    x: Eigenpairs,
    y: Eigenpairs,
    reg: float,
    n_components: int,
    order: Array | None = None,
) -> tuple[Array, Array]:
    """Give each window's variates as coefficients on ``U``, (n_windows, rank, K).

    ``order`` pairs the first recording's trials with other trials of the second.
    """
    fx, fy = (np.sqrt(divide(s.e, (1 - reg) * s.e + reg))[:, :, None] for s in (x, y))
    M = x.U.mT @ (y.U if order is None else y.U.take(order, axis=1))
    M *= fx
    M *= fy.mT
    # Ranked by singular value. Ranking by achieved correlation would undo the ridge.
    if M.shape[1] <= M.shape[2]:
        p = top_eigenvectors(M @ M.mT, n_components)
        q = M.mT @ p
    else:
        q = top_eigenvectors(M.mT @ M, n_components)
        p = M @ q
    a, b = _unit(fx * p), _unit(fy * q)
    # A window's pair can flip as one; keep each variate like the one before.
    agreement = sum(np.sum(v[1:] * v[:-1], axis=1) for v in (x.U @ a, y.U @ b))
    flips = np.where(np.vstack([np.ones(n_components), agreement]) < 0, -1, 1)
    signs = np.cumprod(flips, axis=0)[:, None]
    return a * signs, b * signs


def component_maps(x: Array, y: Array) -> Array:
    """Correlate projections, (n_times, n_trials, K), to K time x time maps."""
    x, y = _standardise(x), _standardise(y)
    return np.array(
        [
            np.ascontiguousarray(x[..., k]) @ y[..., k].T.copy()
            for k in range(x.shape[2])
        ]
    )


def pairwise_map(x: Array, y: Array, absolute: bool) -> Array:
    """Average the maps of all channel pairs, from (n_times, n_trials, n_channels)."""
    x, y = _standardise(x), _standardise(y)
    if not absolute:  # the mean of the products is the product of the means
        return x.mean(axis=2) @ y.mean(axis=2).T
    columns = y.swapaxes(0, 1).reshape(y.shape[1], -1)
    # A time at a time, since all pairs at all times would take gigabytes.
    rows = [np.abs(x_t.T @ columns).mean(axis=0).reshape(len(y), -1) for x_t in x]
    return np.array([row.mean(axis=1) for row in rows])


def contributions(x: Array, y: Array) -> Array:
    """Give each component's gamma (eq. 19, with the term that the paper omits).

    It is the component's correlation, less that between the parts of it which the
    earlier components already span. Their sum is the total correlation.
    """
    gammas = component_maps(x, y)
    x, y = _standardise(x), _standardise(y)
    for k in range(1, x.shape[2]):
        x_par, y_par = (
            (v[..., :k] @ (np.linalg.pinv(v[..., :k]) @ v[..., [k]]))[..., 0]
            for v in (x, y)
        )
        gammas[k] -= x_par @ y_par.T
    return gammas


@dataclass(frozen=True, eq=False)
class Partners:
    """For each component and time of the first recording, its best match in time."""

    #: Both of shape (n_components, n_times).
    times: Array
    signs: Array

    @classmethod
    def find(cls, maps: Array, reach: int) -> "Partners":
        """Take the strongest correlation within ``reach`` samples of the diagonal."""
        index = np.arange(maps.shape[1])
        is_near = np.abs(index[:, None] - index) <= reach
        times = np.argmax(np.abs(maps) * is_near, axis=2)
        strongest = np.take_along_axis(maps, times[..., None], 2)[..., 0]
        return cls(times, np.sign(strongest))

    def variates(self, x: Array, y: Array) -> Array:
        """Pair projections at their best-matching times; (2, K, n_trials * n_times)."""
        x, y = _standardise(x).T, _standardise(y).T
        y = np.take_along_axis(y, self.times[:, None], 2) * self.signs[:, None]
        return np.reshape([x, y], (2, len(x), -1))


@dataclass(frozen=True, eq=False)
class Fit:
    """The dual vectors at each time, (n_times, n_train, K), and the trials they use."""

    duals: Sequence[Array]
    train: Array

    def project(
        self, sides: Sequence[Side], trials: Array, parts: Array
    ) -> list[Array]:
        """Give each recording's value in some trials at each time, centred in parts."""
        return [
            centre_parts(side.apply(trials, self.train, dual).mT, parts).mT
            for side, dual in zip(sides, self.duals, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class PermutedMaps:
    """Each window's decomposition, which a new order of the trials leaves valid."""

    eigenpairs: Sequence[Eigenpairs]
    #: From a window's coefficients to the projection at each time.
    loadings: Sequence[Array]
    nearest: Array
    reg: float
    n_components: int

    def __call__(self, order: Array) -> Array:
        """Solve every window again, and give the size of the total correlation."""
        first, second = self.eigenpairs
        coefficients = solve_windows(first, second, self.reg, self.n_components, order)
        x, y = (
            L @ c[self.nearest]
            for L, c in zip(self.loadings, coefficients, strict=True)
        )
        return np.abs(contributions(x, y[:, order]).sum(axis=0)).astype(np.float32)


def window_correlations(
    sides: Sequence[Side], sliding: Sliding, fit: Fit, test: Array, parts: Array
) -> Array:
    """Correlate whole windows' variates in other trials; (n_windows, n_columns)."""
    variates = []
    for side, duals in zip(sides, fit.duals, strict=True):
        pairs = zip(sliding.spans, duals, strict=True)
        values = [side.apply_window(span, test, fit.train, d) for span, d in pairs]
        variates.append(_unit(centre_parts(np.array(values).mT, parts).mT))
    return np.sum(variates[0] * variates[1], axis=1)


def _unit(values: Array) -> Array:
    return divide(values, np.linalg.norm(values, axis=1, keepdims=True))


def _standardise(values: Array) -> Array:
    return _unit(values - values.mean(axis=1, keepdims=True))
