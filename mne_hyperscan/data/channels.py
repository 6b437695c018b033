"""Choose channels, and match them by name between recordings."""

from collections.abc import Sequence

import mne
import numpy as np

from .._messages import listing
from .._names import find_channels
from .._typing import Array, Picks


def channel_types(info: mne.Info) -> list[str]:
    """Give each channel's type, without the slow picking of ``get_channel_types``."""
    return [mne.channel_type(info, index) for index in range(info["nchan"])]


def common_channels(name_lists: Sequence[Sequence[str]]) -> list[list[str]]:
    """Keep the channels in every list, in the first's order and each's spelling."""
    found = [find_channels(name_lists[0], names) for names in name_lists]
    shared = [names for names in zip(*found, strict=True) if None not in names]
    return [[str(names[k]) for names in shared] for k in range(len(name_lists))]


def pick_channels(info: mne.Info, picks: Picks, label: str) -> list[str]:
    """Resolve ``picks`` to the names of good channels, in the recording's order."""
    types = dict(zip(info["ch_names"], channel_types(info), strict=True))
    if picks is None:
        try:  # unlike _pick, this does not copy the info
            kinds = set(info.get_channel_types(only_data_chs=True))
        except ValueError:  # MNE counts none of them as data
            kinds = set()
        kinds = kinds or set(types.values()) - {"stim"}
        names = [name for name in types if types[name] in kinds]
    else:
        names = _pick(info, _respell(picks, info["ch_names"], label))
    asked_for = np.atleast_1d(np.asarray(picks, dtype=object)).tolist()
    if "ref_meg" not in asked_for:  # reference coils see the room, not the brain
        names = [n for n in names if types[n] != "ref_meg" or n in asked_for]
    good = set(names) - set(info["bads"])
    if not good:
        raise ValueError(
            f"picks={picks!r} selects no good channel in {label}, which has channels "
            f"of type {listing(dict.fromkeys(types.values()))}, {len(info['bads'])} "
            "of them marked bad. Change picks or info['bads']."
        )
    return [name for name in info["ch_names"] if name in good]


def _respell(picks: Picks, names: Sequence[str], label: str) -> Picks:
    """Put picked channel names in the recording's own spelling."""
    words = [picks] if isinstance(picks, str) else picks
    if not np.iterable(words) or not all(isinstance(word, str) for word in words):
        return picks
    # "eog" means every channel of that type, also beside one that is called EOG.
    kinds = {*mne.io.get_channel_type_constants(), "all", "data", "meg", "fnirs"}
    if any(word in kinds and word not in names for word in words):
        return picks
    found = find_channels(list(map(str, words)), names)
    if not any(found):
        return picks
    if missing := [word for word, name in zip(words, found, strict=True) if not name]:
        raise ValueError(
            f"picks names channels that {label} does not have: {listing(missing)}. "
            "Pick only channels that every recording has, or pick before fitting."
        )
    return list(map(str, found))


def _pick(info: mne.Info, picks: Picks) -> list[str]:
    """Resolve ``picks`` as MNE does; return no names if it matches nothing."""
    # A one-sample stand-in lets MNE resolve the picks without copying any data.
    probe = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    try:
        return probe.pick(picks, verbose="error").ch_names
    except (ValueError, IndexError):
        return []


def unit_groups(info: mne.Info) -> list[Array]:
    """Group the indices of channels that share a unit.

    Each misc channel stands alone: one may be a force and the next a voltage.
    """
    groups: dict[object, list[int]] = {}
    for index, kind in enumerate(channel_types(info)):
        groups.setdefault(index if kind == "misc" else kind, []).append(index)
    return [np.array(indices) for indices in groups.values()]
