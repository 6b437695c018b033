"""Separate people who were recorded in one file."""

import re
from collections.abc import Sequence

import mne
import numpy as np

from .._keywords import fill_doc
from .._messages import listing, logger, warn
from .._names import channel_key
from .._typing import Inst, Verbose
from ..io.files import kind_of, load

# For each person's tag: the channel's name in the file, under its plain name.
_People = dict[str, dict[str, str]]

_OPTODE_PAIR = r"S\d+_D\d+ [a-z0-9]+"  # an fNIRS name, in which S is a source
_TAG = r"(?:[SsPp]|[Ss]ub|[Ss]ubj)\d+"
_NAMING_SCHEMES = [
    *(rf"(?P<tag>[^{mark}]+{mark})(?P<name>.+)" for mark in "-_: /"),
    *(rf"(?P<name>.+)(?P<tag>{mark}[^{mark}]+)" for mark in "-_: /"),
    rf"(?P<tag>{_TAG}?)(?P<name>[A-Za-z].*)",
    rf"(?P<name>.*?[^-_: /])(?P<tag>{_TAG})",
]


@mne.verbose
@fill_doc
def split_recording(
    inst: Inst,
    *,
    prefixes: Sequence[str] | None = None,
    suffixes: Sequence[str] | None = None,
    verbose: Verbose = None,
) -> list[Inst]:
    """Split a recording of several people into one per person.

    When one amplifier records several people, a tag in each channel's name says whose
    it is. The usual tags, as in ``Fp1-0``, ``Fp1_S1``, ``O1S1`` and ``1-Fp1``, are
    recognised without help. Everyone gets the stim channels that have no tag. Other
    channels without a tag are left out, with a warning that lists them.

    Split EEG before you re-reference it. An average over several heads puts the same
    signal into each person, which then looks like coupling.

    Parameters
    ----------
    inst : Raw | Epochs | Evoked | path-like
        The recording that holds everyone. It is not changed.
    prefixes, suffixes : sequence of str | None
        Each person's tag at the start, or at the end, of their channel names. Include
        the separator: ``suffixes=["_A", "_B"]``. An empty string stands for the
        channels without a tag. Give one of the two, or neither to detect the tags.
    %(verbose)s

    Returns
    -------
    people : list of Raw | list of Epochs | list of Evoked
        A recording for each person, in the order of the tags that you gave, or else
        of the sorted tags. The channel names have no tags, and are in the first
        person's order. Channel types, bad channels, positions and annotations are kept.
    """
    inst = load(inst, "the joint recording")
    types = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
    if prefixes is None and suffixes is None:
        people = _detect_people(types)
    else:
        people = _given_people(types, prefixes, suffixes)
    assigned = {name for channels in people.values() for name in channels.values()}
    rest = [name for name in types if name not in assigned]
    if unassigned := [name for name in rest if types[name] != "stim"]:
        warn(
            f"These channels belong to no one, and are left out: "
            f"{listing(unassigned, most=20)}."
        )
    _check_reference(inst, people, types)
    keys = [channel_key(plain) for channels in people.values() for plain in channels]
    outputs = []
    for tag, channels in people.items():
        order = sorted(channels, key=lambda plain: keys.index(channel_key(plain)))
        names = {channels[plain]: plain for plain in order}
        shared = [
            name for name in rest if types[name] == "stim" and name not in channels
        ]
        person = inst.copy()
        # A projector computed over both heads is wrong for either one.
        joint = [
            index
            for index, proj in enumerate(inst.info["projs"])
            if not proj["active"]
            and set(proj["data"]["col_names"]) & assigned - set(names)
        ]
        person.del_proj(joint).pick([*names, *shared], verbose="error")
        outputs.append(person.rename_channels(names, verbose="error"))
        logger.info(
            f"Person {len(outputs)} has the {len(channels)} channels tagged {tag!r}."
        )
    return outputs


def _given_people(
    types: dict[str, str],
    prefixes: Sequence[str] | None,
    suffixes: Sequence[str] | None,
) -> _People:
    """Assign the channels to people by the tags that the user gave."""
    tags = suffixes if prefixes is None else prefixes
    if (
        None not in (prefixes, suffixes)
        or isinstance(tags, str)
        or len(set(tags or ())) < 2
    ):
        raise ValueError(
            "Give either prefixes or suffixes, as a list with a different one for "
            "each of two or more people."
        )
    people: _People = {tag: {} for tag in tags or ()}
    for name, kind in types.items():
        for tag in sorted(people, key=len, reverse=True):
            plain = (
                name.removeprefix(tag) if suffixes is None else name.removesuffix(tag)
            )
            if plain and (plain != name or (tag == "" and kind != "stim")):
                people[tag][plain] = name
                break
    if empty := [repr(tag) for tag, channels in people.items() if not channels]:
        raise ValueError(
            f"No channel is tagged {listing(empty)}. The channels are {listing(types)}."
        )
    return people


def _detect_people(types: dict[str, str]) -> _People:
    """Assign the channels to people by the naming scheme that fits them best."""
    found = {}
    for scheme in _NAMING_SCHEMES:
        people: _People = {}
        for name in types:
            match = re.fullmatch(scheme, name)
            if match and not re.fullmatch(_OPTODE_PAIR, name):
                people.setdefault(match["tag"], {})[match["name"]] = name
        largest = max(map(len, people.values()), default=0)
        people = {
            tag: channels
            for tag, channels in people.items()
            if 2 * len(channels) > largest
        }
        if _look_like_people(people, types):
            grouping = frozenset(frozenset(each.values()) for each in people.values())
            found[grouping] = people
    # With few channels, "Fp1-0" could also be read as channel "0" of person "Fp1-".
    candidates = sorted(found.values(), key=len)
    if not candidates or (
        len(candidates) > 1 and len(candidates[0]) == len(candidates[1])
    ):
        raise ValueError(
            f"Cannot tell whose channels are whose from the names ({listing(types)}). "
            "Give each person's tag, as in prefixes=['1-', '2-'], or as suffixes."
        )
    return dict(sorted(candidates[0].items(), key=lambda item: (len(item[0]), item[0])))


def _look_like_people(people: _People, types: dict[str, str]) -> bool:
    """Tell whether groups cover the data, and have much the same sensors."""
    if len(people) < 2 or any(re.fullmatch(r" \d{3,}", tag) for tag in people):
        return False  # those would be sensor numbers
    sensors = [
        {(channel_key(plain), types[n]) for plain, n in channels.items()}
        for channels in people.values()
    ]
    n_common, n_each = len(set.intersection(*sensors)), max(map(len, sensors))
    kinds = {kind for _, kind in set.union(*sensors)}
    n_candidates = sum(kind in kinds for kind in types.values())
    covers = sum(map(len, sensors)) >= 0.7 * n_candidates and kinds != {"stim"}
    return n_common >= max(2, 0.7 * n_each) and covers


def _check_reference(inst: Inst, people: _People, types: dict[str, str]) -> None:
    """Warn if the EEG sums to zero over all heads together, but not over each."""
    heads = [
        [
            n
            for n in channels.values()
            if types[n] == "eeg" and n not in inst.info["bads"]
        ]
        for channels in people.values()
    ]
    if not all(heads):
        return
    limit = {"Raw": {"stop": 2000}, "Epochs": {"item": 0}, "Evoked": {}}[kind_of(inst)]
    sums = [inst.get_data(head, **limit).sum(axis=-2) for head in heads]
    typical = np.std(inst.get_data(heads[0], **limit), axis=-1).mean()
    one, together = np.std(sums[0]), np.std(np.sum(sums, axis=0))
    has_projector = any(
        proj["active"] is False
        and "average eeg" in proj["desc"].lower()
        and all(set(head) & set(proj["data"]["col_names"]) for head in heads)
        for proj in inst.info["projs"]
    )
    if has_projector or (one > 1e-2 * typical and together < 0.05 * one):
        warn(
            "The EEG has an average reference taken over all heads together. That puts "
            "the same signal into everyone, which looks like coupling. Call "
            "set_eeg_reference('average') on each person before fitting."
        )
