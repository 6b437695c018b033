"""Signals that are read many times: in memory if they are short, and else on disk.

A *series* has shape (n_signals, n_samples), and is sliced like an array.
"""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from .._typing import Array, Series

_MOST_IN_MEMORY = 2**20  # values of one series
_VALUES_AT_ONCE = 2**18
_CHUNK = 8192  # samples


class DiskArray:
    """An array in a temporary file, which is deleted along with it."""

    def __init__(self, shape: tuple[int, int], dtype: np.dtype[np.generic]) -> None:
        self.shape, self.dtype = shape, dtype
        n_bytes, folder = shape[0] * shape[1] * dtype.itemsize, tempfile.gettempdir()
        # Writing to a mapped file on a full disk would end the process.
        if n_bytes > (free := shutil.disk_usage(folder).free):
            raise OSError(
                f"The signals need {n_bytes / 1e9:.3g} GB of temporary space, but "
                f"{folder} has {free / 1e9:.3g} GB. Free some, or set TMPDIR."
            )
        handle, self._path = tempfile.mkstemp(prefix="mne-hyperscan-")
        weakref.finalize(self, os.remove, self._path)
        with open(handle, "wb") as file:
            file.truncate(n_bytes)

    def _mapped(self, mode: Literal["r", "r+"] = "r") -> Array:
        # Mapped afresh each time, so that what was read does not stay in memory.
        return np.memmap(self._path, self.dtype, mode, shape=self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        return np.array(self._mapped()[key])

    def __setitem__(self, key: tuple[slice, slice], values: Array) -> None:
        self._mapped("r+")[key] = values

    def __reduce__(self) -> tuple[Callable[[Array], Array], tuple[Array]]:
        # Local workers map the same file, and those of a cluster get its content.
        return np.asarray, (self._mapped(),)


class _Rearranged:
    """Spans of a series laid end to end, and copied only when they are read."""

    def __init__(self, series: Series, spans: Array) -> None:
        self._series, self._starts = series, spans[:, 0]
        self._edges = np.cumsum([0, *np.diff(spans)[:, 0]])
        self.shape, self.dtype = (len(series), int(self._edges[-1])), series.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        rows, (start, stop, _) = key[0], key[1].indices(self.shape[1])
        first = self._edges.searchsorted(start, "right") - 1
        pieces = []
        for k in range(first, self._edges.searchsorted(stop)):
            low, high = np.clip(self._edges[k : k + 2], start, stop)
            shift = self._starts[k] - self._edges[k]
            pieces.append(self._series[rows, low + shift : high + shift])
        return np.hstack(pieces)


def empty_series(shape: tuple[int, int], dtype: DTypeLike) -> Array | DiskArray:
    """Make room for a series: on disk, if it is large."""
    if shape[0] * shape[1] <= _MOST_IN_MEMORY:
        return np.empty(shape, dtype)
    return DiskArray(shape, np.dtype(dtype))


def rearranged(series: Series, spans: Array) -> Series:
    """Lay spans of a series end to end; ``spans`` holds their starts and stops."""
    if len(series) * series.shape[1] > _MOST_IN_MEMORY:
        return _Rearranged(series, spans)
    lengths = np.diff(spans)[:, 0]
    shifts = np.repeat(spans[:, 0] - (np.cumsum(lengths) - lengths), lengths)
    return series[:, :].take(np.arange(len(shifts)) + shifts, axis=1)


def row_blocks(n_rows: int, n_samples: int) -> list[slice]:
    """Divide rows into blocks that are small enough to work on at once."""
    size = max(_VALUES_AT_ONCE // max(n_samples, 1), 1)
    return [slice(first, first + size) for first in range(0, n_rows, size)]


def map_rows(
    function: Callable[[Array], Array], series: Series, n_samples: int | None = None
) -> Series:
    """Apply a function that treats each row alike, a few rows at a time.

    ``n_samples`` is the length of its output, if that differs.
    """
    shape = len(series), series.shape[1] if n_samples is None else n_samples
    output = empty_series(shape, series.dtype)
    for rows in row_blocks(*shape):
        output[rows, :] = function(series[rows, :])
    return output


def in_chunks(series: Sequence[Series]) -> Iterator[list[Array]]:
    """Yield consecutive pieces of equally long series, as one array for each."""
    for first in range(0, series[0].shape[1], _CHUNK):
        yield [each[:, first : first + _CHUNK] for each in series]
