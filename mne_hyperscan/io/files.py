"""Turn what the user passed, objects or paths, into MNE objects with names."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard, TypeVar

import mne
import numpy as np

from .._checks import check_memory
from .._messages import Notes
from .._typing import Entry, FilePath, Image, Inst, Insts

if TYPE_CHECKING:
    from mne_bids import BIDSPath

#: What ``pair_epochs`` writes in a description: a token, and the epochs' order.
PAIRING_MARK = re.compile(r"\s*\[paired by mne-hyperscan (\w+): (\[[\d,]*\])\]")

_Caught = list[warnings.WarningMessage]
_Value = TypeVar("_Value")

# How MNE's FIF readers say that a file is of another kind than theirs.
_OTHER_KIND = ("No raw data", "Could not find")


def load(source: Entry, label: str, notes: Notes | None = None) -> Inst:
    """Give the MNE object for a source. Raws stay on disk; Epochs are loaded.

    The reader's warnings are given again, and kept in ``notes``.
    """
    notes = Notes() if notes is None else notes
    if is_image(source):
        raise TypeError(f"{label} is an image, which only mspoc and tkcca take.")
    if isinstance(source, str | os.PathLike):
        source = _read_file(source, label, notes)
    if not isinstance(source, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise TypeError(
            f"{label} must be a Raw, Epochs, Evoked or a path, got "
            f"{type(source).__name__}. Wrap arrays in mne.io.RawArray or "
            "mne.EpochsArray."
        )
    if isinstance(source, mne.io.BaseRaw):
        return _safe_to_chunk(source, label, notes)
    if isinstance(source, mne.BaseEpochs):
        with _relayed_warnings(label, notes):
            if not source.preload:  # loading drops bad epochs, so work on a copy
                source = source.copy().load_data()
            if len(source) == 0:
                raise ValueError(
                    f"{label} has no epochs left. See its drop_log for why."
                )
    return source


def load_each(insts: Insts, kind: str, caller: str) -> tuple[list[Inst], list[str]]:
    """Load two or more single objects of one kind, and give their labels too."""
    objects, labels = [], []
    for index, (name, entry) in enumerate(list_entries(insts)):
        labels.append(name_recording(entry, index, name)[1])
        objects.append(load(entry, labels[-1]))
        if kind_of(objects[-1]) != kind:
            raise TypeError(
                f"{caller} takes {kind}, but {labels[-1]} is {kind_of(objects[-1])}. "
                "Raws are lined up by align_recordings, and Epochs by pair_epochs."
            )
    if len(objects) < 2:
        raise ValueError(f"{caller} needs two or more recordings, got {len(objects)}.")
    return objects, labels


def kind_of(inst: Inst) -> str:
    """Say whether an MNE object is ``"Raw"``, ``"Epochs"`` or ``"Evoked"``."""
    if isinstance(inst, mne.io.BaseRaw):
        return "Raw"
    return "Epochs" if isinstance(inst, mne.BaseEpochs) else "Evoked"


def list_entries(
    insts: Sequence[_Value] | Mapping[str, _Value],
) -> list[tuple[str | None, _Value]]:
    """Give ``(name, entry)`` for each recording; a dict supplies the names."""
    if isinstance(insts, Mapping):
        return [(str(name), entry) for name, entry in insts.items()]
    if is_xdf(insts):
        raise TypeError("insts is the path of an XDF file. Pass read_xdf(path).")
    if isinstance(insts, str) or not isinstance(insts, Sequence):
        raise TypeError(
            "insts must be a list with one entry per person or modality, such as "
            f"[raw_a, raw_b]; got {type(insts).__name__}. For two people in one "
            "file, use split_recording."
        )
    return [(None, entry) for entry in insts]


def by_position(
    value: _Value | Mapping[int | str, _Value], insts: Insts, keyword: str
) -> list[_Value | None]:
    """Give each recording's part of a keyword that may be a dict by name or position.

    A key that is a recording's name means that recording, even if it is a number.
    """
    entries = list_entries(insts)
    if not isinstance(value, Mapping):
        return [value] * len(entries)
    names = [name_recording(e, k, name)[0] for k, (name, e) in enumerate(entries)]
    positions = [str(index) for index in range(len(entries))]
    parts: list[_Value | None] = [None] * len(entries)
    for key, part in value.items():
        is_position = str(key) in positions and not isinstance(key, str)
        is_given_name = isinstance(insts, Mapping) and key in insts
        is_name = str(key) in names and (is_given_name or not is_position)
        if not is_name and str(key) not in positions:
            raise ValueError(
                f"{keyword} has the key {key!r}, which is no recording's position or "
                f"name. Use one of {', '.join([*positions, *names])}."
            )
        for index, label in enumerate(names if is_name else positions):
            if label == str(key):
                parts[index] = part
    return parts


def file_name(entry: object) -> str | None:
    """Give the name of the file that an entry, or its first run, comes from."""
    if isinstance(entry, list | tuple):
        return file_name(entry[0]) if entry else None
    if isinstance(entry, str | os.PathLike):
        return as_path(entry).name
    if is_image(entry) and hasattr(entry, "get_filename"):
        return file_name(entry.get_filename())
    paths = getattr(entry, "filenames", None) or [getattr(entry, "filename", None)]
    return Path(paths[0]).name if paths[0] else None


def name_recording(entry: object, index: int, name: str | None) -> tuple[str, str]:
    """Give a recording's name for figures, and its label for messages."""
    name = name or file_name(entry)
    position = f"recording {index + 1}"
    if name is None:
        return position.capitalize(), f"{position} (insts[{index}])"
    return name, f"{position} ({name})"


def as_path(entry: FilePath) -> Path:
    """Give the file that a path-like entry names."""
    try:
        return Path(entry).expanduser()
    except RuntimeError:  # a BIDSPath that fits several files; reading it says which
        return Path(getattr(entry, "basename", entry))


def is_bids_path(entry: object) -> TypeGuard[BIDSPath]:
    """Tell whether an entry is a BIDSPath, without importing mne-bids."""
    return isinstance(entry, getattr(sys.modules.get("mne_bids"), "BIDSPath", ()))


def is_xdf(entry: object) -> bool:
    """Tell whether an entry is the path of an XDF file."""
    return isinstance(entry, str | os.PathLike) and (
        as_path(entry).name.lower().endswith((".xdf", ".xdfz", ".xdf.gz"))
    )


def is_image(entry: object) -> TypeGuard[Image]:
    """Tell whether an entry is a nibabel image, the path of one, or runs of those."""
    if isinstance(entry, list | tuple):
        return bool(entry) and is_image(entry[0])
    if isinstance(entry, str | os.PathLike):
        return as_path(entry).name.lower().endswith((".nii", ".nii.gz", ".mgh", ".mgz"))
    return hasattr(entry, "affine") and hasattr(entry, "dataobj")


@contextmanager
def _relayed_warnings(label: str, notes: Notes) -> Iterator[_Caught]:
    """Repeat the warnings of a block under the recording's label, and note them."""
    # MNE does not warn at all when its log is quiet, and the notes must not differ.
    with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught
    for each in caught:
        if issubclass(each.category, RuntimeWarning | UserWarning):
            notes.warn(f"Reading {label}: {each.message}")
        else:  # about code, not about the data
            warnings.warn_explicit(
                each.message, each.category, each.filename, each.lineno
            )


def _read_file(source: FilePath | BIDSPath, label: str, notes: Notes) -> Inst:
    """Read a path or a BIDSPath. A Raw stays on disk."""
    path = as_path(source)
    # mne-bids reads recordings, but not derivatives such as ``_epo.fif``.
    is_bids = (
        is_bids_path(source)
        and source.root is not None
        and source.suffix in (None, "meg", "eeg", "ieeg", "nirs", "emg")
    )
    if not (is_bids or path.exists()):
        raise FileNotFoundError(f"Cannot read {label}: {path} does not exist.")
    if is_xdf(path):
        raise ValueError(
            f"Cannot read {label} as one recording: an XDF file holds several "
            "streams. Read it with read_xdf, and pass what that returns as insts."
        )
    with _relayed_warnings(label, notes) as caught:
        try:
            content = _read_bids(source, caught) if is_bids else _read(path, caught)
        except MemoryError:
            raise
        except Exception as error:  # readers raise many types on a damaged file
            said = dict.fromkeys(str(each.message) for each in caught)
            reasons = [str(error) or type(error).__name__, *said]
            is_missing = is_bids and isinstance(error, FileNotFoundError)
            raise (FileNotFoundError if is_missing else ValueError)(
                f"Cannot read {label} from {path}. Its reader says: "
                f"{'; '.join(reason.rstrip('. ') for reason in reasons)}. Mend that, "
                "or load it yourself with the options it needs and pass the object."
            ) from error
    if isinstance(content, list):
        if len(content) != 1:
            raise ValueError(
                f"{label} holds {len(content)} evoked responses. Choose one with "
                "mne.read_evokeds(path, condition=...) and pass that."
            )
        content = content[0]
    if not is_bids and _has_bad_channels_in_bids(path, content):
        notes.warn(
            f"The channels.tsv beside {label} marks bad channels, which a plain path "
            "does not bring. Pass an mne_bids.BIDSPath, or --bids on the command line."
        )
    return content


def _read(path: Path, caught: _Caught) -> Inst | list[mne.Evoked]:
    """Read a file with the MNE reader that its name calls for."""
    if path.name.lower().endswith((".fif", ".fif.gz")):
        return _read_fif(path, caught)
    try:
        return mne.io.read_raw(path)
    except TypeError:
        if path.suffix.lower() != ".set":
            raise
        return mne.read_epochs_eeglab(path)  # EEGLAB uses one suffix for both kinds


def _read_fif(path: Path, caught: _Caught) -> Inst | list[mne.Evoked]:
    """Try each kind in turn; ``mne.what`` would hide why the right reader failed."""
    readers: dict[str, Callable[[Path], Inst]] = {
        "raw": mne.io.read_raw_fif,
        # By default these two apply the projectors that were saved as inactive.
        "epo": partial(mne.read_epochs, proj=False),
        "ave": partial(mne.read_evokeds, proj=False),
    }
    for kind in sorted(readers, key=lambda kind: f"{kind}.fif" not in path.name):
        caught.clear()  # a reader of another kind objects to the file's name
        try:
            content = readers[kind](path)
        except ValueError as error:
            if not str(error).startswith(_OTHER_KIND):
                raise
            continue
        if kind == "epo" and PAIRING_MARK.search(content.info["description"] or ""):
            # pair_epochs put them in the partner's order on purpose.
            caught[:] = [w for w in caught if "chronologically" not in str(w.message)]
        if kind != "ave" or content:
            return content
    caught[:] = [each for each in caught if "naming" not in str(each.message)]
    raise ValueError("the file holds no continuous, epoched or averaged data")


def _read_bids(bids_path: BIDSPath, caught: _Caught) -> Inst | list[mne.Evoked]:
    """Read a BIDS recording, whether it is continuous or epoched."""
    import mne_bids

    try:
        return mne_bids.read_raw_bids(bids_path)
    except RuntimeError as error:
        if "read_epochs_bids" not in str(error):
            raise
        return mne_bids.read_epochs_bids(bids_path)
    except ValueError as error:
        if not str(error).startswith(_OTHER_KIND):
            raise
        return _read_fif(bids_path.fpath, caught)  # epochs under a recording's name


def _has_bad_channels_in_bids(path: Path, inst: Inst) -> bool:
    """Tell whether a channels.tsv beside a file marks any of its good channels bad."""
    table = path.with_name(f"{path.name.rpartition('_')[0]}_channels.tsv")
    if not table.is_file():
        return False
    lines = table.read_text("utf-8-sig", "replace").splitlines()
    good = set(inst.ch_names) - set(inst.info["bads"])
    rows = [line.split("\t") for line in lines]
    return any(row[0] in good and "bad" in row[1:] for row in rows)


def _safe_to_chunk(raw: Inst, label: str, notes: Notes) -> Inst:
    """Give a Raw whose pieces equal those of the whole: itself, or a loaded copy.

    MNE resamples the slower channels of an EDF, BDF or GDF file within each piece
    that is read, and so gives wrong samples unless it reads the whole file at once.
    """
    paths = [] if raw.preload else [Path(name) for name in raw.filenames if name]
    if not any(_may_mix_rates(path, raw) for path in paths):
        return raw
    check_memory(
        24 * raw.info["nchan"] * int(raw.n_times),
        f"Loading {label}, whose channels may differ in sampling rate,",
        "Open it with MNE's reader, and exclude the channels that you do not need.",
    )
    with _relayed_warnings(label, notes):
        return raw.copy().load_data()


def _may_mix_rates(path: Path, raw: Inst) -> bool:
    """Tell whether an EDF, BDF or GDF file may hold channels at another rate."""
    if path.suffix.lower() not in (".edf", ".bdf"):
        return path.suffix.lower() == ".gdf"
    try:
        with path.open("rb") as file:
            header = file.read(256)
            n_signals = int(header[252:256])
            fields = file.read(256 * n_signals).decode("latin-1")
        names = [fields[16 * k :][:16].strip() for k in range(n_signals)]
        counts = [int(fields[216 * n_signals + 8 * k :][:8]) for k in range(n_signals)]
        per_record = raw.info["sfreq"] * float(header[244:252])
    except ValueError:  # a header that only MNE understands
        return True
    except OSError:  # reading the samples reports this, with the recording's name
        return False
    are_renamed = not set(raw.ch_names) <= set(names)
    return any(
        not np.isclose(count, per_record)
        for name, count in zip(names, counts, strict=True)
        if name in raw.ch_names or (are_renamed and "Annotations" not in name)
    )
