"""Turn what the user passed, objects or paths, into MNE objects."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mne

from .._messages import Notes
from .._typing import Inst, Insts
from .readers import RelayedWarnings, as_path, is_xdf, read_file, safe_to_chunk


def list_entries(insts: Insts) -> list[tuple[str | None, Any]]:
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


def own_value(value: Any, index: int, name: str) -> Any:
    """Give a recording's part of a keyword that may be a dict by position or name."""
    if not isinstance(value, Mapping):
        return value
    by_key = {str(key): item for key, item in value.items()}
    return by_key.get(str(index), by_key.get(name))


def check_pick_keys(picks: Any, insts: Insts, keyword: str = "picks") -> None:
    """Raise if a keyword's dict names a recording that is not there."""
    if isinstance(picks, Mapping):
        entries = list_entries(insts)
        known = [str(index) for index in range(len(entries))]
        known += [name_recording(e, k, name)[0] for k, (name, e) in enumerate(entries)]
        if unknown := [repr(key) for key in picks if str(key) not in known]:
            raise ValueError(
                f"{keyword} has the key {unknown[0]}, which is no recording's position "
                f"or name. Use one of {', '.join(known)}."
            )


def file_name(entry: Any) -> str | None:
    """Give the name of the file that an entry, or its first run, comes from."""
    if isinstance(entry, list | tuple):
        return file_name(entry[0]) if entry else None
    if isinstance(entry, str | os.PathLike):
        return as_path(entry).name
    if is_image(entry):
        return file_name(entry.get_filename() or [])
    paths = getattr(entry, "filenames", None) or [getattr(entry, "filename", None)]
    return Path(paths[0]).name if paths[0] else None


def name_recording(entry: Any, index: int, name: str | None) -> tuple[str, str]:
    """Give a recording's name for figures, and its label for messages."""
    name = name or file_name(entry)
    position = f"recording {index + 1}"
    if name is None:
        return position.capitalize(), f"{position} (insts[{index}])"
    return name, f"{position} ({name})"


def is_image(entry: Any) -> bool:
    """Tell whether an entry is a nibabel image, the path of one, or runs of those."""
    if isinstance(entry, list | tuple):
        return bool(entry) and is_image(entry[0])
    if isinstance(entry, str | os.PathLike):
        return as_path(entry).name.lower().endswith((".nii", ".nii.gz", ".mgh", ".mgz"))
    return hasattr(entry, "affine") and hasattr(entry, "dataobj")


def kind_of(inst: Inst) -> str:
    """Say whether an MNE object is ``"Raw"``, ``"Epochs"`` or ``"Evoked"``."""
    if isinstance(inst, mne.io.BaseRaw):
        return "Raw"
    return "Epochs" if isinstance(inst, mne.BaseEpochs) else "Evoked"


def load(source: Any, label: str, notes: Notes | None = None) -> Inst:
    """Give the MNE object for a source. Raws stay on disk; Epochs are loaded.

    The reader's warnings are given again, and kept in ``notes``.
    """
    notes = Notes() if notes is None else notes
    if is_image(source):
        raise TypeError(f"{label} is an image, which only mspoc and tkcca take.")
    if isinstance(source, str | os.PathLike):
        source = read_file(source, label, notes)
    if not isinstance(source, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise TypeError(
            f"{label} must be a Raw, Epochs, Evoked or a path, got "
            f"{type(source).__name__}. Wrap arrays in mne.io.RawArray or "
            "mne.EpochsArray."
        )
    if isinstance(source, mne.io.BaseRaw):
        return safe_to_chunk(source, label, notes)
    if isinstance(source, mne.BaseEpochs):
        with RelayedWarnings(label, notes):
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
