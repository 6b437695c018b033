"""The moments of two recordings when the second is rotated in time, by look-up.

If each ring lies within one cell, rotating it changes only the products between the
recordings. For a ring of equal steps, one FFT gives those for every rotation at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.linalg import block_diag

from .._typing import Array
from .moments import Moments, gram

#: The equal steps in which a ring must turn, for its products to be tabulated.
TABLE_SIZE = 64


@dataclass(frozen=True, eq=False)
class Shift:
    """Each recording rotated in time, within each ring, by its own amount."""

    edges: Array
    #: Shape (n_recordings - 1, n_rings).
    amounts: Array

    def __call__(self, index: int, data: Array) -> Array:
        """Give a recording's surrogate."""
        if index == 0:
            return data
        cuts = self.edges[1:] - self.amounts[index - 1]
        pieces = []
        for (start, stop), cut in zip(pairwise(self.edges), cuts, strict=True):
            pieces += [data[:, cut:stop], data[:, start:cut]]
        return np.concatenate(pieces, axis=1)

    def squeezed(self, edges: Array) -> "Shift":
        """Give this shift for rings that have shrunk to ``edges``."""
        return Shift(edges, self.amounts * np.diff(edges) // np.diff(self.edges))


@dataclass(frozen=True, eq=False)
class _Ring:
    cell: int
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
        layout: tuple[Array, Array, Array],
        edges: Array,
        amounts: Array,
    ) -> "Rotations":
        """Prepare the rings for these ``amounts``, (n_surrogates, n_rings)."""
        cell_edges, cells, parts = layout
        scatter: dict[int, Array] = {}
        means, rings = [], []
        for (start, stop), cell in zip(
            pairwise(cell_edges), cells.tolist(), strict=True
        ):
            own_means = [x[:, start:stop].mean(axis=1, dtype=float) for x in series]
            x, y = (
                own[:, start:stop] - mean[:, None].astype(own.dtype)
                for own, mean in zip(series, own_means, strict=True)
            )
            means.append(np.concatenate(own_means))
            scatter[cell] = block_diag(gram(x), gram(y)).astype(float) + scatter.get(
                cell, 0
            )
            for k in np.flatnonzero((edges[:-1] >= start) & (edges[:-1] < stop)):
                own = slice(edges[k] - start, edges[k + 1] - start)
                step, rest = divmod(own.stop - own.start, TABLE_SIZE)
                if step > 1 and not rest and not np.any(amounts[:, k] % step):
                    rings.append(
                        _Ring(
                            cell, _table(x[:, own], y[:, own], TABLE_SIZE), step, None
                        )
                    )
                else:
                    rings.append(
                        _Ring(cell, None, 1, (x[:, own].copy(), y[:, own].copy()))
                    )
        moments = Moments(
            gram, scatter, np.transpose(means), np.diff(cell_edges), cells, parts
        )
        return cls(moments, rings, len(series[0]))

    def moments_at(self, amounts: Array) -> Moments:
        """Give the moments with each ring of the second recording rotated."""
        return _Rotated(
            **vars(self.moments), n_first=self.n_first, between=self._between(amounts)
        )

    def _between(self, amounts: Array) -> dict[int, Array]:
        between: dict[int, Array] = {}
        for ring, amount in zip(self.rings, amounts, strict=True):
            between[ring.cell] = ring.products(amount) + between.get(ring.cell, 0)
        return between


@dataclass(frozen=True, eq=False)
class _Rotated(Moments):
    """Moments whose products between the two recordings are kept apart."""

    n_first: int
    between: dict[int, Array]

    def covariance(self, subset: Sequence[int] | None = None) -> Array:
        total, n = super().covariance(subset), self.n_first
        cells = [k for k in self.between if subset is None or subset[k] >= 0]
        count = self.counts[np.isin(self.cells, cells)].sum()
        total[:n, n:] += sum(self.between[k] for k in cells) / count
        total[n:, :n] = total[:n, n:].T
        return total


def _table(x: Array, y: Array, n_steps: int) -> Array:
    """Give ``x @ roll(y, k steps).T`` for every k, by the correlation theorem."""
    first, second = (
        fft.rfft(
            np.ascontiguousarray(v.reshape(len(v), n_steps, -1).swapaxes(0, 1)), axis=0
        )
        for v in (x, y)
    )
    return fft.irfft(first @ second.conj().mT, n_steps, axis=0)
