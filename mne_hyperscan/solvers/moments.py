"""Second moments per fold, gathered in one pass: the summary of the linear methods."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array

_PIECE = 4096  # samples centred at once; small enough to stay in the cache


def gram(stacked: Array) -> Array:
    """Give the sums of products of all rows."""
    return stacked @ stacked.T


def row_slices(sizes: Iterable[int]) -> list[slice]:
    """Give the rows that each recording takes up in stacked data."""
    edges = np.cumsum([0, *sizes]).tolist()
    return [slice(start, stop) for start, stop in zip(edges, edges[1:], strict=False)]


def reduce_gram(matrix: Array, bases: Sequence[Array]) -> Array:
    """Express stacked sums of products in one new basis per recording."""
    rows = row_slices(len(basis) for basis in bases)
    for _ in range(2):
        blocks = [b.T @ matrix[r] for b, r in zip(bases, rows, strict=True)]
        matrix = np.vstack(blocks).T
    return matrix


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums of products, from which the covariance of any set of folds follows.

    Data are centred piece by piece, so that large offsets cost no precision. The
    pieces' means are kept, which lets a covariance be centred on its own folds alone.
    """

    #: Turns stacked, centred data into sums of products.
    product: Callable[[Array], Array]
    scatter: dict[int, Array]
    #: Per piece: its mean, shape (n_rows, n_pieces), size, fold and part.
    means: Array
    counts: Array
    folds: Array
    parts: Array

    @classmethod
    def collect(
        cls,
        chunks: Iterable[Sequence[Array]],
        cells: tuple[Array, Array, Array],
        product: Callable[[Array], Array] = gram,
    ) -> "Moments":
        """Summarise consecutive chunks, each holding one array per recording.

        ``cells`` divides time: the edges, and each cell's fold and part.
        """
        edges, cell_folds, cell_parts = cells
        scatter: dict[int, Array] = {}
        means, labels, offset = [], [], 0
        for arrays in chunks:
            rows = row_slices(len(array) for array in arrays)
            precision = np.result_type(np.float32, *arrays)
            start, n_samples = 0, arrays[0].shape[1]
            while start < n_samples:
                cell = np.searchsorted(edges, offset + start, "right") - 1
                stop = min(edges[cell + 1] - offset, start + _PIECE, n_samples)
                piece = np.empty((rows[-1].stop, stop - start), precision)
                mean = np.empty(len(piece))
                for array, own in zip(arrays, rows, strict=True):
                    mean[own] = array[:, start:stop].mean(axis=1, dtype=float)
                    centre = mean[own, None].astype(precision)
                    np.subtract(array[:, start:stop], centre, out=piece[own])
                fold = int(cell_folds[cell])
                scatter[fold] = np.add(
                    product(piece), scatter.get(fold, 0), dtype=float
                )
                means.append(mean)
                labels.append((stop - start, fold, cell_parts[cell]))
                start = stop
            offset += n_samples
        return cls(product, scatter, np.array(means).T, *np.array(labels).T)

    def count(self, folds: Collection[int] | None = None) -> int:
        """Count the samples in these folds, or in all data."""
        kept = np.isin(self.folds, list(self.scatter if folds is None else folds))
        return int(self.counts[kept].sum())

    def covariance(self, folds: Collection[int] | None = None) -> Array:
        """Give the covariance of these folds, or of all data, centred in each part."""
        folds = list(self.scatter if folds is None else folds)
        kept = np.any(self.folds[:, None] == folds, axis=1)
        counts, parts = self.counts[kept], self.parts[kept]
        departures = self.means[:, kept]
        for part in set(parts.tolist()):
            own = parts == part
            mean = departures[:, own] @ counts[own] / counts[own].sum()
            departures[:, own] -= mean[:, None]
        total = self.product(departures * np.sqrt(counts))
        for fold in folds:
            total += self.scatter[fold]
        return total / counts.sum()

    def reduced(
        self,
        bases: Sequence[Array],
        reduce: Callable[[Array, Sequence[Array]], Array] = reduce_gram,
    ) -> "Moments":
        """Give the moments of ``basis.T @ data``, with one basis per recording."""
        rows = row_slices(len(basis) for basis in bases)
        means = [b.T @ self.means[r] for b, r in zip(bases, rows, strict=True)]
        scatter = {fold: reduce(s, bases) for fold, s in self.scatter.items()}
        return replace(self, scatter=scatter, means=np.vstack(means))


def source_covariances(
    chunks: Iterable[Sequence[Array]], cells: tuple[Array, Array, Array], n_sets: int
) -> Array:
    """Give each component's covariance between sets, (n_components, n_sets, n_sets)."""

    def product(stacked: Array) -> Array:
        sources = stacked.reshape(n_sets, -1, stacked.shape[1]).swapaxes(0, 1)
        return sources @ sources.mT

    return Moments.collect(chunks, cells, product).covariance()
