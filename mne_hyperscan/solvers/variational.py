"""What the variational methods share: their starts, and the loop that sweeps them.

Both work on the covariance of the stacked recordings, so a sweep costs the same for
any number of samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from .._typing import Array
from .cca import CCA
from .moments import row_slices

#: A source whose posterior mean has less power than this has been switched off.
OFF = 1e-4

_TRIAL_SWEEPS = 5
_PRUNE_EVERY = 10


@dataclass(frozen=True, eq=False)
class Data:
    """Centred recordings of unit power, as their stacked covariance."""

    covariance: Array
    n_samples: int
    sizes: Sequence[int]
    #: Shrinkage of the noise covariances, from 0 to below 1.
    reg: float = 0.0

    @property
    def start_reg(self) -> float:
        """The shrinkage of the closed-form solutions that inference starts from."""
        return max(self.reg, 0.01)

    @property
    def rows(self) -> list[slice]:
        """The rows of each recording."""
        return row_slices(self.sizes)

    @property
    def own_covariances(self) -> list[Array]:
        """Each recording's covariance with itself."""
        return [self.covariance[rows, rows] for rows in self.rows]


class Posterior(Protocol):
    """The state of a model after a sweep."""

    @property
    def data(self) -> Data:
        """What it was fitted to."""

    @property
    def bound(self) -> float:
        """The lower bound, comparable between numbers of sources."""

    @property
    def power(self) -> Array:
        """The mean square of each source's posterior mean, from 0 to 1."""

    @property
    def to_latent(self) -> Array:
        """Stacked filters that give the sources from all recordings together."""

    @property
    def precisions(self) -> Array:
        """The parameters that are the slowest to settle."""

    def sweep(self) -> Self:
        """Update every factor once."""

    def without(self, source: int) -> Self:
        """Drop a source."""

    def loadings(self) -> list[Array]:
        """Give each recording's patterns."""

    def filters(self) -> list[Array]:
        """Give the filters that estimate the sources from each recording alone."""


def infer(
    data: Data, starts: Sequence[Posterior], max_iter: int, tol: float
) -> tuple[Posterior, list[float], bool]:
    """Sweep the most promising start until its bound settles.

    Gives the posterior, the bound after each sweep, and whether it converged.
    """
    runs = []
    for state in starts:
        bounds = []
        for _ in range(min(_TRIAL_SWEEPS, max_iter)):
            state = state.sweep()
            bounds.append(state.bound)
        runs.append((state, bounds))
    state, bounds = max(runs, key=lambda run: run[1][-1])

    n_values = data.n_samples * sum(data.sizes)
    is_pruning = True
    while len(bounds) < max_iter:
        previous, state = state, state.sweep()
        # The bound is flat near its top, so the precisions must come to rest too.
        movement = np.abs(np.log(state.precisions / previous.precisions)).max()
        has_settled = (
            state.bound - previous.bound < tol * n_values and movement**2 < tol
        )
        # Relevance determination fades a spare source slowly. If the bound is higher
        # without it, there is no need to wait.
        is_due = is_pruning or has_settled or len(bounds) % _PRUNE_EVERY == 0
        if is_due and len(state.power) > 1:
            smaller = previous.without(int(previous.power.argmin())).sweep()
            if is_pruning := smaller.bound > state.bound:
                state, has_settled = smaller, False
        bounds.append(state.bound)
        # The last source is kept even as it fades, for its direction is the best guess.
        if has_settled or state.power.max() < OFF**2:
            return state, bounds, True
    return state, bounds, False


def cca_loadings(data: Data, n_components: int) -> list[Array]:
    """Give the patterns of CCA, as a start."""
    (filters,) = CCA(data.sizes).solve(data.covariance, [data.start_reg], n_components)
    return loadings_of(data, filters)


def loadings_of(data: Data, filters: Sequence[Array]) -> list[Array]:
    """Give the patterns that explain what these filters' outputs share."""
    shared = CCA(data.sizes).correlations(data.covariance, filters).clip(0.02, 0.95)
    loadings = []
    for C, w in zip(data.own_covariances, filters, strict=True):
        projected = C @ w
        values, vectors = np.linalg.eigh(w.T @ projected)
        inverse_root = vectors / np.sqrt(values.clip(1e-12)) @ vectors.T
        loadings.append(projected @ inverse_root * np.sqrt(shared))
    return loadings


def random_loadings(
    data: Data, n_components: int, rng: np.random.Generator
) -> list[Array]:
    """Give the patterns of random filters, as a start."""
    return loadings_of(
        data, [rng.standard_normal((d, n_components)) for d in data.sizes]
    )


def log_determinant(matrices: Array) -> float:
    """Sum the log determinants of one or more matrices, without overflow."""
    return float(np.linalg.slogdet(matrices)[1].sum())
