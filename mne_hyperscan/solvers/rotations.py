"""The moments of two recordings when the second is rotated in time, by look-up.

If each ring lies within one cell, rotating it changes only the products between the
recordings. For a ring of equal steps, one FFT gives those for every rotation at once.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.linalg import block_diag

from .._typing import Array
from .moments import Moments, gram


@dataclass(frozen=True, eq=False)
class _Ring:
    fold: int
    #: Either the products at every step, or the two recordings' samples.
    table: Array | None
    step: int
    samples: tuple[Array, Array] | None

    def products(self, amount: int) -> Array:
        if self.table is not None:
            return self.table[amount // self.step]
        assert self.samples is not None
        return self.samples[0] @ np.roll(self.samples[1], amount, axis=1).T


@dataclass(frozen=True, eq=False)
class Rotations:
    """The unrotated moments, and what is needed to replace their cross products."""

    moments: Moments
    rings: list[_Ring]
    n_first: int

    @classmethod
    def tabulate(
        cls,
        series: list[Array],
        cells: tuple[Array, Array, Array],
        edges: Array,
        amounts: Array,
        n_steps: int,
    ) -> "Rotations":
        """Prepare the rings for these ``amounts``, (n_surrogates, n_rings)."""
        cell_edges, folds, parts = cells
        scatter: dict[int, Array] = {}
        means, rings = [], []
        for (start, stop), fold in zip(
            pairwise(cell_edges), folds.tolist(), strict=True
        ):
            own_means = [x[:, start:stop].mean(axis=1, dtype=float) for x in series]
            x, y = (
                own[:, start:stop] - mean[:, None].astype(own.dtype)
                for own, mean in zip(series, own_means, strict=True)
            )
            means.append(np.concatenate(own_means))
            scatter[fold] = block_diag(gram(x), gram(y)).astype(float) + scatter.get(
                fold, 0
            )
            for k in np.flatnonzero((edges[:-1] >= start) & (edges[:-1] < stop)):
                own = slice(edges[k] - start, edges[k + 1] - start)
                step, rest = divmod(own.stop - own.start, n_steps)
                if step > 1 and not rest and not np.any(amounts[:, k] % step):
                    rings.append(
                        _Ring(fold, _table(x[:, own], y[:, own], n_steps), step, None)
                    )
                else:
                    rings.append(
                        _Ring(fold, None, 1, (x[:, own].copy(), y[:, own].copy()))
                    )
        moments = Moments(
            gram, scatter, np.transpose(means), np.diff(cell_edges), folds, parts
        )
        return cls(moments, rings, len(series[0]))

    def moments_at(self, amounts: Array) -> Moments:
        """Give the moments with each ring of the second recording rotated."""
        scatter, n = (
            {fold: s.copy() for fold, s in self.moments.scatter.items()},
            self.n_first,
        )
        for ring, amount in zip(self.rings, amounts, strict=True):
            scatter[ring.fold][:n, n:] += ring.products(amount)
        for own in scatter.values():
            own[n:, :n] = own[:n, n:].T
        return replace(self.moments, scatter=scatter)


def _table(x: Array, y: Array, n_steps: int) -> Array:
    """Give ``x @ roll(y, k steps).T`` for every k, by the correlation theorem."""
    first, second = (
        fft.rfft(
            np.ascontiguousarray(v.reshape(len(v), n_steps, -1).swapaxes(0, 1)), axis=0
        )
        for v in (x, y)
    )
    return fft.irfft(first @ second.conj().mT, n_steps, axis=0)
