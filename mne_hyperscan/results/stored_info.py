"""What MNE's JSON form of an Info loses, and how to put it back."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import mne
import numpy as np
from scipy.sparse import csc_array, issparse

#: Where a value lies in the Info, what kind it is, and what is needed to rebuild it.
Mend = list[Any]


def list_mends(info: mne.Info) -> list[Mend]:
    """List the values within an Info's entries that would not come back the same."""
    return [
        mend
        for key, entry in info.items()
        for mend in _mends(entry, [key])
        if len(mend[0]) > 1
    ]


def _mends(value: Any, path: list[Any]) -> Iterator[Mend]:
    if issparse(value):  # MaxFilter's cross-talk matrix, which would become its repr
        matrix = csc_array(value)
        parts = [matrix.data, matrix.indices, matrix.indptr]
        yield [path, "sparse", [parts, matrix.shape]]
    elif isinstance(value, np.ndarray):
        is_usual = value.dtype in (np.float64, np.int64) and value.size and value.ndim
        if not is_usual:
            yield [path, "array", [value.dtype.str, value.shape]]
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _mends(item, [*path, key])
    elif isinstance(value, list | tuple):
        if value and all(isinstance(item, int | float | np.number) for item in value):
            yield [path, "tuple" if isinstance(value, tuple) else "list", list(value)]
        else:
            for index, item in enumerate(value):
                yield from _mends(item, [*path, index])


def apply_mends(info: mne.Info, mends: list[Mend]) -> None:
    """Put the listed values back into an Info that was read from JSON."""
    for path, kind, parts in mends:
        holder = info
        for key in path[:-1]:
            holder = holder[key]
        if kind == "sparse":
            value = csc_array(tuple(parts[0]), shape=tuple(parts[1]))
        elif kind == "array":
            value = np.array(holder[path[-1]], parts[0]).reshape(parts[1])
        else:
            value = tuple(parts) if kind == "tuple" else parts
        holder[path[-1]] = value
    # Files without mends hold the cross-talk matrix as text, which MNE cannot save.
    for record in info["proc_history"]:
        settings = record.get("max_info", {})
        if isinstance(settings.get("sss_ctc", {}).get("decoupler"), str):
            settings["sss_ctc"] = {}
