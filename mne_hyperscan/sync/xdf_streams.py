"""The streams of an XDF file: which to take, their channels, and the markers."""

from __future__ import annotations

import gzip
import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from logging.handlers import BufferingHandler
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import listing, logger, warn
from .._typing import Array

# XDF's words for what a stream or a channel holds, in lower case, and MNE's.
_BRAIN = {
    **{kind: kind for kind in ("eeg", "ecog", "seeg", "dbs", "hbo", "hbr")},
    **dict.fromkeys(("meg", "mag"), "mag"),
    **dict.fromkeys(("nirs", "fnirs"), "fnirs_cw_amplitude"),
    "grad": "grad",
    "ieeg": "seeg",
}
_TRIGGERS = ("marker", "markers", "event", "events", "trigger", "triggers", "stim")
_TYPES = {
    **_BRAIN,
    **{kind: kind for kind in ("eog", "ecg", "emg", "resp", "gsr")},
    **dict.fromkeys((*_TRIGGERS, "trg", "trig", "status"), "stim"),
    "ekg": "ecg",
    "eda": "gsr",
}
# Devices put these in their EEG stream, often without a type.
_NOT_BRAIN = re.compile(r"\b(aux|acc|gyr|counter|time|battery|packet)", re.IGNORECASE)
_UNIT = re.compile(r"(\w*?)-?(?:v|volts?|t|tesla|t/m|m|molar|mol|mol/l)")
_PREFIXES = {
    "": 1.0,
    **dict.fromkeys(("m", "milli"), 1e-3),
    **dict.fromkeys(("u", "μ", "micro"), 1e-6),
    **dict.fromkeys(("n", "nano"), 1e-9),
    **dict.fromkeys(("p", "pico"), 1e-12),
    **dict.fromkeys(("f", "femto"), 1e-15),
}
_SAME_MOMENT = 0.005  # seconds within which two streams' equal markers are one


@dataclass(frozen=True, eq=False)
class Stream:
    """One stream, with its timestamps on the recording computer's clock."""

    #: Its name, made unique within the file.
    key: str
    #: The header, as pyxdf gives it.
    info: dict[str, Any]
    stamps: Array
    #: Shape (n_samples, n_channels); lists of text in a stream of strings.
    values: Any
    has_offsets: bool

    def field(self, name: str) -> str:
        """Give an entry of the header, or an empty string."""
        return _text(self.info, name)

    @property
    def nominal_rate(self) -> float:
        """The rate in Hz that the header claims; 0 for irregular samples."""
        return float(self.field("nominal_srate") or 0)

    @property
    def is_text(self) -> bool:
        """Whether the samples are strings."""
        return self.field("channel_format") == "string"

    @property
    def is_brain(self) -> bool:
        """Whether the stream holds brain signals."""
        if self.is_text or self.field("type").lower() in _TRIGGERS:
            return False
        return any(kind in _BRAIN.values() for kind in describe_channels(self)[1])


def _children(node: Any, name: str) -> list[Any]:
    return node.get(name, []) if isinstance(node, dict) else []


def _text(node: Any, *names: str) -> str:
    found = [child for name in names for child in _children(node, name)]
    return next((text.strip() for text in found if isinstance(text, str)), "")


def load_streams(path: Path) -> list[Stream]:
    """Read every stream, in the order of their names."""
    try:
        import pyxdf
    except ImportError as error:
        raise ImportError("read_xdf needs pyxdf: pip install pyxdf") from error
    if not path.is_file():
        raise FileNotFoundError(f"Cannot read the XDF file {path}: it does not exist.")
    # pyxdf tells of damage only in its log.
    log, handler = logging.getLogger("pyxdf"), BufferingHandler(10**9)
    before = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.WARNING)
    log.propagate = False
    try:
        is_zipped = path.suffix.lower() in (".xdfz", ".gz")
        with gzip.open(path) if is_zipped else path.open("rb") as file:
            # Its own dejittering would smear any gap below 1 s or 500 samples.
            found, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
    except MemoryError:
        raise
    except Exception as error:  # a damaged file raises many types
        raise ValueError(
            f"Cannot read {path} as XDF. pyxdf says: {error}. If the file is cut short "
            "or damaged, copy it again."
        ) from error
    finally:
        log.removeHandler(handler)
        log.setLevel(before[0])
        log.propagate = before[1]
    for message in dict.fromkeys(record.getMessage() for record in handler.buffer):
        if "clock-segments differ" not in message:  # they must, without dejittering
            warn(f"Reading {path.name}: {message}")
    streams = [
        Stream(
            _text(each["info"], "name"),
            each["info"],
            each["time_stamps"],
            each["time_series"],
            len(each["clock_times"]) > 0,
        )
        for each in found
    ]
    return sorted(_named_apart(streams), key=lambda stream: stream.key)


def _named_apart(streams: list[Stream]) -> list[Stream]:
    """Add to each shared name the first thing that tells its streams apart."""
    named = []
    for stream in streams:
        twins = [other for other in streams if other.key == stream.key]
        if len(stream.stamps):  # an empty namesake does not cost a stream its name
            twins = [other for other in twins if len(other.stamps)]
        if len(twins) > 1:
            tags = [
                stream.field(name)
                for name in ("type", "source_id", "hostname")
                if len({twin.field(name) for twin in twins} - {""}) == len(twins)
            ]
            tag = tags[0] if tags else stream.info["stream_id"]
            stream = replace(stream, key=f"{stream.key} ({tag})")
        named.append(stream)
    return named


def choose_streams(streams: list[Stream], wanted: Any, name: str) -> list[Stream]:
    """Resolve the ``streams`` keyword of ``read_xdf``, for the file called ``name``."""
    contents = "Its streams are: " + listing(
        (
            f"{s.key!r} (number {s.info['stream_id']}, type {s.field('type')!r}, "
            f"{len(s.stamps)} samples)"
            for s in streams
        ),
        most=40,
    )
    signals = [s for s in streams if not s.is_text and len(s.stamps) > 1]
    if wanted is None:
        asked = [stream for stream in streams if stream.is_brain] or [
            stream
            for stream in signals
            if stream.nominal_rate and stream.field("type").lower() not in _TRIGGERS
        ]
    else:
        asked = []
        for word in (
            wanted if np.iterable(wanted) and not _is_word(wanted) else [wanted]
        ):
            found = _matches(streams, word)
            if not set(found) & set(signals):
                problem = "holds no signal in the" if found else "has no"
                raise ValueError(f"{name} {problem} stream {word!r}. {contents}.")
            asked += [stream for stream in found if not stream.is_text]
    if not set(asked) & set(signals):
        raise ValueError(f"No stream with a signal was chosen in {name}. {contents}.")
    chosen: list[Stream] = []
    for stream in dict.fromkeys(asked):
        if stream not in signals:
            warn(f"Left out the stream {stream.key!r} of {name}, which is empty.")
        elif wanted is None and any(_is_copy(stream, other) for other in chosen):
            warn(f"Left out the stream {stream.key!r} of {name}, a copy of another.")
        else:
            chosen.append(stream)
    return chosen


def _is_word(value: Any) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)


def _is_copy(stream: Stream, other: Stream) -> bool:
    """Tell whether one source was recorded twice, which would pass for coupling."""
    return all(
        stream.field(name) == other.field(name) for name in ("name", "source_id")
    ) and np.array_equal(stream.values, other.values, equal_nan=True)


def _matches(streams: list[Stream], word: Any) -> list[Stream]:
    if not _is_word(word):
        raise TypeError(f"streams takes names, types or numbers, got {word!r}.")
    return (
        [s for s in streams if word in (s.key, s.field("name"))]
        or [s for s in streams if str(word) == str(s.info["stream_id"])]
        or [s for s in streams if str(word).lower() == s.field("type").lower()]
    )


def describe_channels(stream: Stream) -> tuple[list[str], list[str], Array]:
    """Give each channel's name, MNE type, and factor to SI units (NaN if unknown)."""
    count = int(stream.field("channel_count"))
    desc = next(iter(_children(stream.info, "desc")), None)
    entries = [
        entry
        for parent in [*_children(desc, "channels"), desc]
        for entry in _children(parent, "channel")
    ]
    if len(entries) != count:  # there is no telling which channels they describe
        entries = [None] * count
    names, kinds, factors = [], [], []
    seen: Counter[str] = Counter()
    for number, entry in enumerate(entries, 1):
        name = _text(entry, "label", "name") or f"Ch{number}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}-{seen[name]}")
        kinds.append(_channel_type(entry, name, stream.field("type").lower()))
        unit = _UNIT.fullmatch(_text(entry, "unit", "units").casefold())
        factor = _PREFIXES.get(unit[1], np.nan) if unit else np.nan
        factors.append(1.0 if kinds[-1] in ("stim", "misc") else factor)
    return names, kinds, np.array(factors)


def _channel_type(entry: Any, name: str, stream_type: str) -> str:
    declared = _text(entry, "type").lower()
    for word in (_text(entry, "measure").lower(), declared):
        if word in _TYPES and word != stream_type:
            return _TYPES[word]
    if declared and declared != stream_type:
        is_optical = stream_type in ("nirs", "fnirs") and re.search(
            "intensity|amplitude|raw|nirs", declared
        )
        return _TYPES[stream_type] if is_optical else "misc"
    if stream_type in _TRIGGERS:  # such a stream may hold anything, such as quality
        return "misc"
    # The stream's type is only a default, which a telling label overrules.
    for word in re.findall("[a-z]+", name.lower()):
        if word in _TYPES and stream_type in _BRAIN and _TYPES[word] != "mag":
            return _TYPES[word]
    return "misc" if _NOT_BRAIN.search(name) else _TYPES.get(stream_type, "misc")


def read_markers(streams: Sequence[Stream]) -> list[tuple[float, str, str]]:
    """List the time, text and stream of each marker, without those recorded twice."""
    markers = sorted(
        (float(stream.stamps[index]), text, stream.key)
        for stream in streams
        for index, text in _marker_texts(stream)
        if text and np.isfinite(stream.stamps[index])
    )
    kept: list[tuple[float, str, str]] = []
    latest: dict[str, tuple[float, str]] = {}
    for time, text, key in markers:
        last_time, last_key = latest.get(text, (-np.inf, key))
        if last_key == key or time - last_time > _SAME_MOMENT:
            kept.append((time, text, key))
            latest[text] = time, key
    if n_twice := len(markers) - len(kept):
        logger.info(f"Left out {n_twice} markers that another stream also holds.")
    return kept


def _marker_texts(stream: Stream) -> list[tuple[int, str]]:
    if stream.is_text:
        return [(k, "/".join(filter(None, row))) for k, row in enumerate(stream.values)]
    if stream.field("type").lower() not in _TRIGGERS or len(stream.stamps) == 0:
        return []
    codes = stream.values[:, 0].astype(float)
    if stream.values.shape[1] > 1:  # measurements, such as the quality of contact
        return []
    is_marker = np.isfinite(codes)
    if stream.nominal_rate:  # a trigger line rests at zero, and carries whole numbers
        if np.mean(codes == 0) < 0.5 or np.any(codes != np.round(codes)):
            return []
        is_marker &= (codes != 0) & (np.diff(codes, prepend=0) != 0)
    return [(int(k), f"{codes[k]:.15g}") for k in np.flatnonzero(is_marker)]
