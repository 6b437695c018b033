"""The file format: a JSON description and plain arrays, in HDF5. No pickles."""

from __future__ import annotations

import hashlib
import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.sparse import csc_array, issparse

from .._typing import Array, FilePath
from ..data.images import new_image
from ..io.files import is_image

FORMAT = "mne-hyperscan result"
VERSION = 1

_TITLE = "mnepython"
_PLAIN_NODES = {"dict", "ndarray", "unicode", "ascii", "int"}
#: What is stored of the objects of other packages.
_FOREIGN_FIELDS = {
    "Evoked": {"data", "tmin", "comment", "nave", "info"},
    "Nifti1Image": {"data", "affine"},
}
_DAMAGE = (OSError, LookupError, TypeError, ValueError, RuntimeError, AttributeError)

#: A value that an Info's JSON loses: where it lies, its kind, and how to rebuild it.
_Mend = tuple[list[str | int], str, Sequence[Any]]


def write(result: object, fname: FilePath, overwrite: bool) -> None:
    """Write a result, so that the file is either complete or as it was."""
    import h5io

    path = Path(fname).expanduser()
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Use overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path}: its folder does not exist.")
    arrays: dict[str, Array] = {}
    content = json.dumps(_encode(result, arrays))
    state = {"format": FORMAT, "version": VERSION, "content": content, "arrays": arrays}
    state["checksum"] = _checksum(content, arrays)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as folder:
        draft = Path(folder, "result.h5")
        h5io.write_hdf5(draft, state, title=_TITLE)
        draft.replace(path)


def read(fname: FilePath, kinds: Mapping[str, type]) -> Any:
    """Read a result, building only the given kinds of object."""
    import h5io
    import h5py

    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"Cannot read a result: {path} does not exist.")
    foreign = ValueError(
        f"{path} is not a result of mne-hyperscan, or is damaged at its start. Give a "
        "file written by result.save."
    )
    if not h5py.is_hdf5(path):
        raise foreign
    try:
        with h5py.File(path, "r") as file:
            nodes: set[str] = set()
            file.visititems(lambda _, node: nodes.add(node.attrs.get("TITLE")))
            head = {
                key: h5io.read_hdf5(file, f"{_TITLE}/key_{key}")
                for key in ("format", "version")
                if f"{_TITLE}/key_{key}" in file
                and file[f"{_TITLE}/key_{key}"].attrs.get("TITLE") in _PLAIN_NODES
            }
            is_ours = len(head) == 2 and head["format"] == FORMAT
            if is_ours and head["version"] > VERSION:
                raise _NewerFileError(f"format version {head['version']}")
            # h5io can build arbitrary classes, which this format never asks of it.
            if is_ours and nodes <= _PLAIN_NODES:
                state = h5io.read_hdf5(file, _TITLE)
                content, arrays = state["content"], state["arrays"]
                # First, or a damaged name would pass for one from a newer release.
                checksum = _checksum(content, arrays)
                if state.get("checksum", checksum) != checksum:
                    raise ValueError("its checksum does not match its content")
                return _decode(json.loads(content), arrays, kinds)
            if FORMAT in head.values():
                raise ValueError("a part of it is unreadable")
    except _NewerFileError as error:
        raise ValueError(
            f"{path} has {error}, from a newer release of mne-hyperscan. Upgrade "
            "mne-hyperscan to read it."
        ) from None
    except _DAMAGE as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}). Copy it again, or fit again."
        ) from error
    raise foreign


class _NewerFileError(Exception):
    """A file holds something that this release does not know. The text names it."""


def _checksum(content: str, arrays: Mapping[str, Array]) -> str:
    """Digest all that a result is built from, whatever the machine's byte order."""
    digest = hashlib.sha256(content.encode())
    for name in sorted(arrays):
        array = np.asarray(arrays[name])
        kind = array.dtype.newbyteorder("<")
        digest.update(f"{name} {kind.str} {list(array.shape)}".encode())
        digest.update(np.ascontiguousarray(array, kind).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    """Give plain JSON. Every object becomes ``{"type": ..., "value": ...}``."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray):
        name = str(len(arrays))
        arrays[name] = value
        return {"type": "array", "value": name}
    extras: dict[str, object] = {}  # beside "value", where older releases do not look
    if isinstance(value, mne.Evoked):
        extras = {"mends": _list_mends(value.info)}
        parts = {"data": value.data, "tmin": value.times[0], "comment": value.comment}
        parts |= {"nave": value.nave, "info": json.dumps(value.info.to_json_dict())}
        kind = "Evoked"
    elif is_image(value):
        parts = {"data": np.asarray(value.dataobj), "affine": value.affine}
        kind = "Nifti1Image"
    elif is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        kind = type(value).__name__
    else:
        parts = {str(key): item for key, item in value.items()}
        kind = "dict"
        if not all(isinstance(key, str) for key in value):
            extras = {"keys": list(value)}
    encoded = {key: _encode(item, arrays) for key, item in parts.items()}
    return {"type": kind, "value": encoded} | {
        key: _encode(item, arrays) for key, item in extras.items()
    }


def _decode(value: Any, arrays: Mapping[str, Array], kinds: Mapping[str, type]) -> Any:
    """Build the value that :func:`_encode` turned into JSON."""
    if isinstance(value, list):
        return [_decode(item, arrays, kinds) for item in value]
    if not isinstance(value, dict):
        return value
    kind = value["type"]
    if kind == "array":
        return arrays[value["value"]]
    if kind != "dict":
        _check_known(kind, value["value"], kinds)
    parts = {k: _decode(v, arrays, kinds) for k, v in value["value"].items()}
    if kind == "dict":
        return dict(zip(value.get("keys", parts), parts.values(), strict=True))
    if kind == "Evoked":
        info = mne.Info.from_json_dict(json.loads(parts.pop("info")))
        _apply_mends(info, _decode(value.get("mends", []), arrays, kinds))
        return mne.EvokedArray(info=info, verbose="error", **parts)
    if kind == "Nifti1Image":
        return new_image(parts["data"], parts["affine"])
    return kinds[kind](**parts)


def _check_known(kind: str, names: Iterable[str], kinds: Mapping[str, type]) -> None:
    """Raise unless this release knows a kind of object, and all its stored fields."""
    if kind in _FOREIGN_FIELDS:
        known = _FOREIGN_FIELDS[kind]
    elif kind in kinds:
        known = {field.name for field in fields(kinds[kind])}
    else:
        raise _NewerFileError(f"an object of the kind {kind}")
    for name in names:
        if name not in known:
            raise _NewerFileError(f"the field {kind}.{name}")


def _list_mends(info: mne.Info) -> list[_Mend]:
    """List the values within an Info's entries that would not come back the same."""
    return [
        mend
        for key, entry in info.items()
        for mend in _find_mends(entry, [key])
        if len(mend[0]) > 1
    ]


def _find_mends(value: object, path: list[str | int]) -> Iterator[_Mend]:
    """Yield a mend for each part of a value that JSON would change."""
    if issparse(value):  # MaxFilter's cross-talk matrix, which would become its repr
        matrix = csc_array(value)
        parts = [matrix.data, matrix.indices, matrix.indptr]
        yield path, "sparse", [parts, matrix.shape]
    elif isinstance(value, np.ndarray):
        is_usual = value.dtype in (np.float64, np.int64) and value.size and value.ndim
        if not is_usual:
            yield path, "array", [value.dtype.str, value.shape]
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _find_mends(item, [*path, key])
    elif isinstance(value, list | tuple):
        if value and all(isinstance(item, int | float | np.number) for item in value):
            yield path, "tuple" if isinstance(value, tuple) else "list", list(value)
        else:
            for index, item in enumerate(value):
                yield from _find_mends(item, [*path, index])


def _apply_mends(info: mne.Info, mends: list[_Mend]) -> None:
    """Put the listed values back into an Info that was read from JSON."""
    for path, kind, parts in mends:
        holder = info
        for key in path[:-1]:
            holder = holder[key]
        if kind == "sparse":
            value = csc_array(tuple(parts[0]), shape=tuple(parts[1]))
        elif kind == "array":
            value = np.array(holder[path[-1]], parts[0]).reshape(parts[1])
        elif kind in ("tuple", "list"):
            value = tuple(parts) if kind == "tuple" else parts
        else:
            raise _NewerFileError(f"a header entry of the kind {kind}")
        holder[path[-1]] = value
    # Files without mends hold the cross-talk matrix as text, which MNE cannot save.
    for record in info["proc_history"]:
        settings = record.get("max_info", {})
        if isinstance(settings.get("sss_ctc", {}).get("decoupler"), str):
            settings["sss_ctc"] = {}
