"""Second moments per cell of time: the summary of the linear methods."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from .._typing import Array

_CHUNK = 4096  # samples centred at once; small enough to stay in the cache
_CACHED = 2**15  # values of a covariance that are added up at once, for the same reason


def gram(stacked: Array) -> Array:
    """Give the sums of products of all rows."""
    # NumPy finds half of them and mirrors those, which is slow for few samples or rows.
    if stacked.shape[1] <= 32:
        return stacked @ stacked.copy().T
    if len(stacked) <= 20 and stacked.dtype == float:
        middle = len(stacked) // 2
        return np.vstack([stacked[:middle] @ stacked.T, stacked[middle:] @ stacked.T])
    return stacked @ stacked.T


def row_slices(sizes: Iterable[int]) -> list[slice]:
    """Give the rows that each recording takes up in stacked data."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def reduce_gram(matrix: Array, bases: Sequence[Array]) -> Array:
    """Express stacked sums of products in one new basis per recording."""
    rows = row_slices(len(basis) for basis in bases)
    new_rows = row_slices(basis.shape[1] for basis in bases)
    for _ in range(2):
        reduced = np.empty((new_rows[-1].stop, matrix.shape[1]))
        for basis, old, new in zip(bases, rows, new_rows, strict=True):
            np.matmul(basis.T, matrix[old], out=reduced[new])
        matrix = reduced.T
    return reduced  # symmetric, and laid out by rows


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums of products, from which the covariance of any set of cells follows.

    Data are centred chunk by chunk, so that large offsets cost no precision. The
    chunks' means are kept, which lets a covariance be centred on its own cells alone.
    """

    #: Turns stacked, centred data into sums of products.
    product: Callable[[Array], Array]
    scatter: dict[int, Array]
    #: Per chunk: its mean, shape (n_rows, n_chunks), size, cell and part.
    means: Array
    counts: Array
    cells: Array
    parts: Array

    @classmethod
    def collect(
        cls,
        chunks: Iterable[Sequence[Array]],
        layout: tuple[Array, Array, Array],
        product: Callable[[Array], Array] = gram,
    ) -> "Moments":
        """Summarise consecutive chunks, each holding one array per recording.

        ``layout`` divides time: the edges, and the cell and part between each two.
        """
        edges, cells, parts = layout
        scatter: dict[int, Array] = {}
        means, labels, offset = [], [], 0
        buffer = np.empty(0)
        for arrays in chunks:
            rows = row_slices(len(array) for array in arrays)
            precision = np.result_type(np.float32, *arrays)
            start, n_samples = 0, arrays[0].shape[1]
            if len(buffer) < (size := rows[-1].stop * min(n_samples, _CHUNK)):
                buffer = np.empty(size, precision)
            while start < n_samples:
                k = np.searchsorted(edges, offset + start, "right") - 1
                stop = min(edges[k + 1] - offset, start + _CHUNK, n_samples)
                centred = buffer[: rows[-1].stop * (stop - start)].reshape(
                    -1, stop - start
                )
                mean = np.empty(len(centred))
                for array, own in zip(arrays, rows, strict=True):
                    piece = array[:, start:stop]
                    mean[own] = np.einsum("ij->i", piece, dtype=float) / (stop - start)
                    centre = mean[own, None].astype(buffer.dtype)
                    np.subtract(piece, centre, out=centred[own])
                cell = int(cells[k])
                if cell in scatter:
                    scatter[cell] += product(centred)
                else:
                    scatter[cell] = product(centred).astype(float, copy=False)
                means.append(mean)
                labels.append((stop - start, cell, parts[k]))
                start = stop
            offset += n_samples
        return cls(product, scatter, np.array(means).T, *np.array(labels).T)

    def count(self, subset: Sequence[int]) -> int:
        """Count the samples in a subset, as in :meth:`covariance`."""
        return int(self.counts[np.take(subset, self.cells) >= 0].sum())

    def covariance(self, subset: Sequence[int] | None = None) -> Array:
        """Give the covariance of some cells, or of all data.

        ``subset`` has a number for each cell. Those below zero are left out, and the
        cells with the same number are centred together, within each part.
        """
        sides = 0 * self.cells if subset is None else np.take(subset, self.cells)
        kept = sides >= 0
        counts, means = self.counts[kept], self.means[:, kept]
        groups = (self.parts * (sides.max() + 1) + sides)[kept]
        departures = means - _group_means(means, counts, groups)
        total = self.product(departures * np.sqrt(counts))
        scatters = [self.scatter[k] for k in sorted(set(self.cells[kept].tolist()))]
        step = _CACHED // total[0].size + 1
        for start in range(0, len(total), step):
            rows = total[start : start + step]
            for scatter in scatters:
                rows += scatter[start : start + step]
            rows *= 1 / counts.sum()
        return total

    def divided(self, margins: "Moments", homes: Array) -> "Moments":
        """Take some margins out of the cells that hold them, as cells of their own.

        ``homes[k]`` is the cell that holds the margin k. This uses up these moments,
        whose arrays can be too large to copy.
        """
        # What is left of a cell in each part becomes a single chunk.
        means = np.hstack([self.means, margins.means])
        counts = np.r_[self.counts, -margins.counts]
        cells = np.r_[self.cells, homes[margins.cells]]
        parts = np.r_[self.parts, margins.parts]
        _, firsts, groups = np.unique(
            cells * (parts.max() + 1) + parts, return_index=True, return_inverse=True
        )
        centres = _group_means(means, counts, groups)
        departures = (means - centres) * np.sqrt(np.abs(counts))
        for cell, scatter in self.scatter.items():
            scatter += self.product(departures[:, (cells == cell) & (counts > 0)])
            if np.any(is_margin := (cells == cell) & (counts < 0)):
                scatter -= self.product(departures[:, is_margin])
        for cell, own in margins.scatter.items():
            self.scatter[homes[cell]] -= own
        return replace(
            self,
            scatter=self.scatter | margins.scatter,
            means=np.hstack([centres[:, firsts], margins.means]),
            counts=np.r_[np.bincount(groups, counts).astype(int), margins.counts],
            cells=np.r_[cells[firsts], margins.cells],
            parts=np.r_[parts[firsts], margins.parts],
        )

    def reduced(
        self,
        bases: Sequence[Array],
        reduce: Callable[[Array, Sequence[Array]], Array] = reduce_gram,
    ) -> "Moments":
        """Give the moments of ``basis.T @ data``, with one basis per recording."""
        rows = row_slices(len(basis) for basis in bases)
        means = [b.T @ self.means[r] for b, r in zip(bases, rows, strict=True)]
        scatter = {cell: reduce(s, bases) for cell, s in self.scatter.items()}
        return replace(self, scatter=scatter, means=np.vstack(means))


def _group_means(means: Array, counts: Array, groups: Array) -> Array:
    """Replace each chunk's mean by its group's; of an empty group, by any one."""
    pooled = np.empty_like(means)
    for group in set(groups.tolist()):
        own = groups == group
        size = counts[own].sum()
        centre = means[:, own] @ counts[own] / size if size else means[:, own.argmax()]
        pooled[:, own] = centre[:, None]
    return pooled


def source_covariances(
    chunks: Iterable[Sequence[Array]], layout: tuple[Array, Array, Array], n_sets: int
) -> Array:
    """Give each component's covariance between sets, (n_components, n_sets, n_sets)."""

    def product(stacked: Array) -> Array:
        sources = stacked.reshape(n_sets, -1, stacked.shape[1]).swapaxes(0, 1)
        return sources @ sources.mT

    return Moments.collect(chunks, layout, product).covariance()
