"""The moments of two recordings when the second is rotated in time, by look-up.

If each ring lies within one cell, rotating it changes only the products between the
recordings. For a ring of equal steps, one FFT gives those for every rotation at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._typing import Array, Series
from .moments import Moments

_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Ring:
    """The products of two recordings in one ring, at any rotation of the second."""

    cell: int
    #: Either the products at every step, or the two recordings' samples.
    table: Array | None = None
    step: int = 1
    samples: Sequence[Array] = ()

    @classmethod
    def tabulate(
        cls, series: Sequence[Series], cell: int, start: int, step: int, n_steps: int
    ) -> "Ring":
        """Find ``x @ roll(y, k steps).T`` for every k, by the correlation theorem."""
        width = max(_VALUES_AT_ONCE // (n_steps * max(map(len, series))), 32)
        firsts = start + step * np.arange(n_steps)[:, None]
        spectrum = np.zeros((n_steps // 2 + 1, *map(len, series)), np.complex64)
        for offset in range(0, step, width):
            samples = firsts + np.arange(offset, min(offset + width, step))
            x, y = (
                fft.rfft(np.ascontiguousarray(v[:, samples].swapaxes(0, 1)), axis=0)
                for v in series
            )
            spectrum += x @ y.conj().mT
        spectrum[0] = 0  # no rotation changes it, and it would cost precision
        return cls(cell, fft.irfft(spectrum, n_steps, axis=0), step)

    @classmethod
    def keep(cls, series: Sequence[Series], cell: int, start: int, stop: int) -> "Ring":
        """Keep the samples of a short ring, which may turn by any amount."""
        samples = [x[:, start:stop] for x in series]
        return cls(cell, samples=[x - x.mean(axis=1, keepdims=True) for x in samples])

    def change(self, amount: int) -> Array:
        """Give what a rotation adds to the sums of products."""
        if self.table is not None:
            return self.table[amount // self.step] - self.table[0]
        x, y = self.samples
        return x @ (np.roll(y, amount, axis=1) - y).T


@dataclass(frozen=True, eq=False)
class Rotations:
    """The unrotated moments, and the rings that change their cross products."""

    moments: Moments
    rings: list[Ring]

    def moments_at(self, amounts: Array) -> Moments:
        """Give the moments with each ring of the second recording rotated."""
        changes: dict[int, Array] = {}
        for ring, amount in zip(self.rings, amounts, strict=True):
            changes[ring.cell] = ring.change(amount) + changes.get(ring.cell, 0)
        return _Rotated(**vars(self.moments), changes=changes)


@dataclass(frozen=True, eq=False)
class _Rotated(Moments):
    """Moments, and what rotations add to each cell's products between recordings."""

    changes: dict[int, Array]

    def covariance(self, subset: Sequence[int] | None = None) -> Array:
        total = super().covariance(subset)
        cells = [k for k in self.changes if subset is None or subset[k] >= 0]
        count = self.counts[np.isin(self.cells, cells)].sum()
        n = len(self.changes[cells[0]])
        total[:n, n:] += sum(self.changes[k] for k in cells) / count
        total[n:, :n] = total[:n, n:].T
        return total
