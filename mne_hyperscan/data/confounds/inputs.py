"""What the ``confounds`` keyword can hold, reduced to names and plain arrays."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TypeAlias

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._checks import check_memory
from ..._messages import Notes, listing
from ..._names import find_channels
from ..._typing import Array, Inst, Params
from ...io.annotations import is_break
from ...io.files import file_name, kind_of, load
from ...io.interpolation import interpolate
from ..channels import channel_types
from ..filters import BandPass

_SHORT = 0.015  # metres from source to detector; such light does not reach the brain


@dataclass(frozen=True, kw_only=True, eq=False)
class Signal:
    """Signals from outside the recording, such as a stimulus."""

    name: str
    #: Shape (n_signals, n_times), each of mean 0 and variance 1.
    data: Array
    #: The power that was too fast for this rate, shaped like ``data``; None if little.
    fast_power: Array | None
    sfreq: float
    #: In seconds: where it starts on the clock of the events, and how long it is.
    first_time: float
    duration: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Events:
    """Annotations: a confound for each description. Times are in seconds."""

    onsets: Array
    durations: Array
    descriptions: list[str]
    #: The moment from which the onsets count, as a POSIX time.
    origin: float | None
    #: Whether they count from the first sample of a Raw.
    is_anchored: bool = False

    @property
    def name(self) -> str:
        """What messages call it."""
        return f"the annotations {listing(sorted(set(self.descriptions)))}"


#: Text is the name or type of channels in the recording itself.
Confound: TypeAlias = str | Signal | Events


def list_confounds(confounds: object) -> list[object]:
    """Give one recording's confounds as a list."""
    if isinstance(confounds, list | tuple):
        return [each for item in confounds for each in list_confounds(item)]
    return [] if confounds is None else [confounds]


def open_confounds(confounds: object, sfreq: float, notes: Notes) -> list[Confound]:
    """Reduce the confounds of one recording, which has this rate."""
    opened: list[Confound] = []
    for item in list_confounds(confounds):
        if isinstance(item, os.PathLike):
            item = load(item, f"the confound {file_name(item)}", notes)
        if isinstance(item, mne.io.BaseRaw):
            item = _as_signal(item, sfreq)
        elif isinstance(item, mne.Annotations):
            item = _as_events(item)
        elif not isinstance(item, Confound):
            raise TypeError(
                "confounds takes channel names or types, Raws and Annotations, a list "
                f"of those, or a dict by recording; got {type(item).__name__}. Wrap an "
                "array in mne.io.RawArray."
            )
        if not any(is_same(item, other) for other in opened):
            opened.append(item)
    return opened


def is_same(first: Confound, second: Confound) -> bool:
    """Tell whether two confounds have the same content."""
    if isinstance(first, str) or type(first) is not type(second):
        return first == second
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return all(np.array_equal(*pair) for pair in pairs)


def pack(by_recording: Sequence[Sequence[Confound]]) -> Params | None:
    """Give all recordings' confounds as a result stores them; None if there are none.

    ``"items"`` holds each confound once, and ``"used"`` each recording's indices in it.
    """
    items: list[Confound] = []

    def number(item: Confound) -> int:
        for k, other in enumerate(items):
            if is_same(item, other):
                return k
        items.append(item)
        return len(items) - 1

    used = [[number(item) for item in confounds] for confounds in by_recording]
    return {"items": items, "used": used} if items else None


def unpack(packed: Params | None) -> dict[int, list[Confound]]:
    """Give what :func:`pack` kept, as a value of ``confounds``."""
    if packed is None:
        return {}
    items = packed["items"]
    return dict(enumerate([items[k] for k in used] for used in packed["used"]))


def confound_channels(
    info: mne.Info, confounds: Sequence[object], label: str
) -> list[str]:
    """Name the channels of one run that are confounds."""
    types = dict(zip(info["ch_names"], channel_types(info), strict=True))
    chosen = set()
    for word in (item for item in confounds if isinstance(item, str)):
        if word.lower() == "short":
            of_type = [
                channel["ch_name"]
                for channel in info["chs"]
                if is_fnirs(types[channel["ch_name"]])
                and 0 < math.dist(channel["loc"][3:6], channel["loc"][6:9]) < _SHORT
            ]
        else:
            of_type = [name for name in types if types[name] == word.lower()]
        (named,) = find_channels([word], list(types))
        # Beside a channel that is called EOG, "eog" still means the whole type.
        if named and (named == word or not of_type or not word.islower()):
            chosen.add(named)
        elif good := set(of_type) - set(info["bads"]):
            chosen |= good
        else:
            raise ValueError(
                f"confounds names {word!r}, but {label} has no good channel of that "
                f"name or type. Its types are {listing(dict.fromkeys(types.values()))}"
                f"; 'short' needs optodes under {1000 * _SHORT:g} mm apart. Give a "
                "file as a Raw, and each recording its own confounds as a dict."
            )
    return [name for name in types if name in chosen]


def is_fnirs(channel_type: str) -> bool:
    """Tell whether a type of channel measures light or haemoglobin."""
    return channel_type in ("hbo", "hbr") or channel_type.startswith("fnirs")


def anchored(
    events: Events, runs: Sequence[Inst], all_runs: Sequence[Inst] = ()
) -> Events:
    """Count annotations from the first sample, by the Raw that they were taken from.

    Recordings start together whatever their clocks say, so one must speak for all.
    ``runs`` are those of the recording at hand, and ``all_runs`` everyone's.
    """
    raws = [inst for inst in (*runs, *all_runs) if kind_of(inst) == "Raw"]
    if events.is_anchored or kind_of(runs[0]) != "Raw":
        return events
    # A Raw's own annotations include its first_time, even without an orig_time.
    zeros = [
        raw.first_time
        for raw in raws
        if _posix(raw.annotations.orig_time) == events.origin
        and np.isin(events.onsets, raw.annotations.onset).all()
    ]
    if events.origin is not None:
        dated = [raw for raw in raws if raw.info["meas_date"] is not None]
        dated.sort(key=lambda raw: abs(clock_offset(events, raw)))
        zeros += [raw.first_time + clock_offset(events, raw) for raw in dated]
    onsets = events.onsets - (zeros[0] if zeros else 0)
    return replace(events, onsets=onsets, origin=None, is_anchored=True)


def clock_offset(events: Events, inst: Inst) -> float:
    """Give the seconds from the annotations' origin to the start of a measurement."""
    date = _posix(inst.info["meas_date"])
    return 0.0 if date is None or events.origin is None else date - events.origin


def _posix(moment: datetime | None) -> float | None:
    return None if moment is None else moment.timestamp()


def _as_events(annotations: mne.Annotations) -> Events:
    kept = [k for k, text in enumerate(annotations.description) if not is_break(text)]
    if not kept:
        raise ValueError(
            "The Annotations in confounds hold nothing to remove: BAD spans and seams "
            "do not count. Annotate the task or the stimuli."
        )
    return Events(
        onsets=np.array(annotations.onset[kept], float),
        durations=np.array(annotations.duration[kept], float),
        descriptions=[str(annotations.description[k]) for k in kept],
        origin=_posix(annotations.orig_time),
    )


def _as_signal(raw: mne.io.BaseRaw, sfreq: float) -> Signal:
    """Read a Raw's good channels, at no higher a rate than ``sfreq``."""
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    good = [name for name in types if name not in raw.info["bads"]]
    names = [name for name in good if types[name] != "stim"] or good
    name = file_name(raw) or f"the signal {listing(names, 3)}"
    rate = raw.info["sfreq"]
    ratio = rate / sfreq if rate > sfreq * (1 + 1e-6) else 1.0
    check_memory(
        8.0 * raw.n_times * (8 + 2 * len(names) / ratio),
        f"Reading {name}, of confounds,",
        "Resample it, or pick fewer of its channels.",
    )
    rows = []
    for channel in names:
        x = raw.get_data([raw.ch_names.index(channel)])[0]
        if np.iscomplexobj(x) or not np.isfinite(x).all():
            raise ValueError(
                f"Channel {channel} of {name}, in confounds, has NaN, infinite or "
                "complex values. Fill them in, or drop the channel."
            )
        if types[channel] == "stim":
            check_not_codes(x, f"Channel {channel} of {name}")
        if np.ptp(x) > 0:
            rows.append(_downsampled((x - x.mean()) / x.std(), ratio))
    if not rows:
        raise ValueError(
            f"No good channel of {name}, in confounds, varies, so there is nothing to "
            "remove. Check that it is the right Raw."
        )
    data, fast_power = np.array(rows, np.float32).swapaxes(0, 1)
    return Signal(
        name=name,
        data=data.copy(),
        fast_power=fast_power.copy() if fast_power.mean(axis=1).max() > 0.01 else None,
        sfreq=float(rate / ratio),
        first_time=float(raw.first_time),
        duration=float(raw.n_times / rate),
    )


def check_not_codes(values: Array, label: str) -> None:
    """Refuse a trigger channel whose codes would be taken for sizes."""
    if len(np.unique(values)) > 2:
        raise ValueError(
            f"{label}, in confounds, is a stim channel with several codes. Give its "
            "events as Annotations (mne.annotations_from_events) or, if it holds a "
            "signal, set its type to misc."
        )


def _downsampled(x: Array, ratio: float) -> tuple[Array, Array]:
    """Give every ``ratio``-th sample without aliasing, and the power lost."""
    if ratio == 1:
        return x, np.zeros_like(x)
    edge = 0.98 * 0.5 / ratio
    band = BandPass.design(1.0, None, edge, "", edge / 25)
    slow = band.apply(x[None], (band.reach, band.reach), is_raw=False)[0]
    lost = uniform_filter1d((x - slow) ** 2, int(np.ceil(ratio)))
    positions = np.arange(np.ceil(len(x) / ratio)) * ratio
    return (interpolate(slow, positions), np.interp(positions, np.arange(len(x)), lost))
