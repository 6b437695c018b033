"""Read the streams of an XDF file as Raws on one clock.

A timestamp says when a sample reached the computer. It jitters, and a wireless link
delivers late and then catches up. Only a delay that is never made up is lost data.
"""

from __future__ import annotations

import gzip
import logging
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from logging.handlers import BufferingHandler
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import scipy  # its slow modules load on first use

from .._checks import check_memory, check_number, check_positive
from .._keywords import check_limits, fill_doc
from .._messages import listing, logger, warn
from .._typing import Array, FilePath, Verbose
from .annotations import true_spans
from .interpolation import bridged, interpolate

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

_HIGHEST_RATE = 1e6  # Hz
_SAME_RATE = 0.02  # rates that differ by less than this share count as equal
_MOST_DRIFT = 0.005  # a clock that is merely inexact stays well within this share
_SLACK = 0.1  # share of a sample by which the output may reach beyond the data
_PASSBAND = 0.4  # of the new rate, when downsampling

_WINDOW = 2.0  # seconds over which delivery is expected to catch up
_MOST_OVERLAP = 1.0  # seconds by which the stamps may step back


@mne.verbose
@fill_doc
def read_xdf(
    fname: FilePath,
    streams: str | int | Sequence[str | int] | None = None,
    sfreq: float | None = None,
    *,
    verbose: Verbose = None,
) -> dict[str, mne.io.RawArray]:
    """Read the streams of an XDF (Lab Streaming Layer) file, on one clock.

    An XDF file holds a stream of samples from each device, and a timestamp for every
    sample. Each stream is resampled from its timestamps, so that the same sample is the
    same moment in all. Only the time in which all chosen streams were running is kept.
    This needs the package pyxdf.

    Parameters
    ----------
    fname : path-like
        The XDF file.
    streams : str | int | list | None
        The streams to read, each given by its name, its number in the file, or its
        type (such as ``"EEG"``). None reads the streams with brain signals or, if there
        are none, all regularly sampled signals, in the order of their names.
    sfreq : float | None
        The sampling rate of the output in Hz, at most 1e6. None uses the rate of the
        fastest stream.
    %(verbose)s

    Returns
    -------
    raws : dict of Raw
        From each stream's name to its Raw. Any method takes this dict as its
        recordings. All have the same sampling rate and length, and have the file's
        markers as annotations. Time in which a stream lost data is annotated
        ``BAD_gap``, and values that were not numbers ``BAD_nan``. Values are in SI
        units, such as volts, if the file names their unit, and otherwise as stored.
    """
    check_limits(locals())
    if sfreq is not None:
        check_positive("sfreq", sfreq)
        check_number("sfreq", sfreq, 0, _HIGHEST_RATE)
    if not isinstance(fname, str | os.PathLike):
        raise TypeError(f"fname must be a path, got {type(fname).__name__}.")
    path = Path(fname).expanduser()
    everything = _load_streams(path)
    chosen = _choose_streams(everything, streams, path.name)
    timings = {stream: _sample_times(stream, path.name) for stream in chosen}
    markers = _read_markers(everything)
    marking = {marker.stream for marker in markers}
    _check_offsets([s for s in everything if s in timings or s.key in marking])
    sfreq = float(sfreq or max(_output_rate(*pair) for pair in timings.items()))
    start, stop = _shared_span(timings, path.name)
    n_times = int((stop - start) * sfreq + _SLACK) + 1
    if n_times < 2:
        raise ValueError(
            f"sfreq={sfreq:g} gives a single sample in the {stop - start:.3g} s that "
            f"the streams of {path.name} share. Raise it."
        )
    check_memory(
        8.0 * n_times * (sum(stream.values.shape[1] for stream in chosen) + 6),
        f"Reading {stop - start:.0f} s of {path.name} at sfreq={sfreq:g}",
        "Lower sfreq, or choose fewer streams.",
    )
    annotations = _as_annotations(markers, start, n_times / sfreq)
    raws = {}
    for stream, timing in timings.items():
        # Counted in output samples from here on.
        timing = timing._replace(times=(timing.times - start) * sfreq)
        raw = _resampled(stream, timing, n_times, sfreq)
        with_markers = raw.annotations + annotations
        raws[stream.key] = raw.set_annotations(with_markers, emit_warning=False)
    return raws


@dataclass(frozen=True, eq=False)
class _Stream:
    """One stream, with its timestamps on the recording computer's clock."""

    #: Its name, made unique within the file.
    key: str
    #: Its number in the file.
    number: int
    #: The XML header, as pyxdf gives it: each tag with a list of its children.
    header: Mapping[str, object]
    stamps: Array
    #: Shape (n_samples, n_channels); lists of text in a stream of strings.
    values: Array
    has_offsets: bool

    def field(self, name: str) -> str:
        """Give an entry of the header, or an empty string."""
        return _text(self.header, name)

    @property
    def nominal_rate(self) -> float:
        """The rate in Hz that the header claims; 0 for irregular samples."""
        return float(self.field("nominal_srate") or 0)

    @property
    def is_text(self) -> bool:
        return self.field("channel_format") == "string"

    @property
    def is_brain(self) -> bool:
        if self.is_text or self.field("type").lower() in _TRIGGERS:
            return False
        return any(kind in _BRAIN.values() for kind in _describe_channels(self)[1])


class _SampleTimes(NamedTuple):
    """When a stream's samples were taken."""

    #: In seconds, shape (n_samples,). They rise within each piece.
    times: Array
    #: The runs of samples between which none was lost.
    pieces: list[slice]
    #: Samples per second within the pieces.
    rate: float


class _Marker(NamedTuple):
    """An event: its time in seconds, its text, and the key of its stream."""

    time: float
    text: str
    stream: str


def _children(node: object, name: str) -> list[object]:
    """Return the children of an XML node that have this tag."""
    return node.get(name, []) if isinstance(node, dict) else []


def _text(node: object, *names: str) -> str:
    """Return the first text under any of these tags, or an empty string."""
    found = [child for name in names for child in _children(node, name)]
    return next((text.strip() for text in found if isinstance(text, str)), "")


def _load_streams(path: Path) -> list[_Stream]:
    """Read every stream, in the order of their names."""
    try:
        import pyxdf
    except ImportError as error:
        raise ImportError("read_xdf needs pyxdf: pip install pyxdf") from error
    if not path.is_file():
        raise FileNotFoundError(f"Cannot read the XDF file {path}: it does not exist.")
    # pyxdf tells of damage only in its log.
    log = logging.getLogger("pyxdf")
    handler = BufferingHandler(10**9)
    level, propagate = log.level, log.propagate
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
        log.setLevel(level)
        log.propagate = propagate
    for message in dict.fromkeys(record.getMessage() for record in handler.buffer):
        if "clock-segments differ" not in message:  # they must, without dejittering
            warn(f"Reading {path.name}: {message}")
    streams = [
        _Stream(
            _text(each["info"], "name"),
            each["info"]["stream_id"],
            each["info"],
            each["time_stamps"],
            each["time_series"],
            len(each["clock_times"]) > 0,
        )
        for each in found
    ]
    return sorted(_named_apart(streams), key=lambda stream: stream.key)


def _named_apart(streams: list[_Stream]) -> list[_Stream]:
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
            tag = tags[0] if tags else stream.number
            stream = replace(stream, key=f"{stream.key} ({tag})")
        named.append(stream)
    return named


def _choose_streams(streams: list[_Stream], wanted: object, name: str) -> list[_Stream]:
    """Resolve the ``streams`` keyword of ``read_xdf``, for the file called ``name``."""
    contents = "Its streams are: " + listing(
        (
            f"{s.key!r} (number {s.number}, type {s.field('type')!r}, "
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
        words = [wanted] if isinstance(wanted, str) else wanted
        for word in words if np.iterable(words) else [words]:
            found = _matches(streams, word)
            if not set(found) & set(signals):
                problem = "holds no signal in the" if found else "has no"
                raise ValueError(f"{name} {problem} stream {word!r}. {contents}.")
            asked += [stream for stream in found if not stream.is_text]
    if not set(asked) & set(signals):
        raise ValueError(f"No stream with a signal was chosen in {name}. {contents}.")
    chosen: list[_Stream] = []
    for stream in dict.fromkeys(asked):
        if stream not in signals:
            warn(f"Left out the stream {stream.key!r} of {name}, which is empty.")
        elif wanted is None and any(_is_copy(stream, other) for other in chosen):
            warn(f"Left out the stream {stream.key!r} of {name}, a copy of another.")
        else:
            chosen.append(stream)
    return chosen


def _matches(streams: list[_Stream], word: object) -> list[_Stream]:
    """Find the streams with this name or, failing that, this number or type."""
    if isinstance(word, bool) or not isinstance(word, str | Integral):
        raise TypeError(f"streams takes names, types or numbers, got {word!r}.")
    return (
        [s for s in streams if word in (s.key, s.field("name"))]
        or [s for s in streams if str(word) == str(s.number)]
        or [s for s in streams if str(word).lower() == s.field("type").lower()]
    )


def _is_copy(stream: _Stream, other: _Stream) -> bool:
    """Tell whether one source was recorded twice, which would pass for coupling."""
    return all(
        stream.field(name) == other.field(name) for name in ("name", "source_id")
    ) and np.array_equal(stream.values, other.values, equal_nan=True)


def _describe_channels(stream: _Stream) -> tuple[list[str], list[str], Array]:
    """Give each channel's name, MNE type, and factor to SI units (NaN if unknown)."""
    count = int(stream.field("channel_count"))
    desc = next(iter(_children(stream.header, "desc")), None)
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
        kinds.append(_infer_channel_type(entry, name, stream.field("type").lower()))
        unit = _UNIT.fullmatch(_text(entry, "unit", "units").casefold())
        factor = _PREFIXES.get(unit[1], np.nan) if unit else np.nan
        factors.append(1.0 if kinds[-1] in ("stim", "misc") else factor)
    return names, kinds, np.array(factors)


def _infer_channel_type(entry: object, name: str, stream_type: str) -> str:
    """Return a channel's MNE type, from its XML entry, its name and its stream."""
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


def _read_markers(streams: Sequence[_Stream]) -> list[_Marker]:
    """List the markers in order of time, without those recorded twice."""
    markers = sorted(
        _Marker(float(stream.stamps[index]), text, stream.key)
        for stream in streams
        for index, text in _marker_texts(stream)
        if text and np.isfinite(stream.stamps[index])
    )
    kept: list[_Marker] = []
    latest: dict[str, _Marker] = {}
    for marker in markers:
        last = latest.get(marker.text, marker)
        if last.stream == marker.stream or marker.time - last.time > _SAME_MOMENT:
            kept.append(marker)
            latest[marker.text] = marker
    if n_twice := len(markers) - len(kept):
        logger.info(f"Left out {n_twice} markers that another stream also holds.")
    return kept


def _marker_texts(stream: _Stream) -> list[tuple[int, str]]:
    """Return the sample number and text of each marker in a stream."""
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


def _as_annotations(
    markers: list[_Marker], start: float, duration: float
) -> mne.Annotations:
    # Fitting a clock may move the first sample past a marker by a rounding error.
    inside = [each for each in markers if -1e-6 <= each.time - start < duration]
    if n_outside := len(markers) - len(inside):
        logger.info(f"Left out {n_outside} markers from before or after that time.")
    return mne.Annotations(
        [max(marker.time - start, 0) for marker in inside],
        0,
        [marker.text for marker in inside],
        extras=[{"stream": marker.stream} for marker in inside],
    )


def _sample_times(stream: _Stream, name: str) -> _SampleTimes:
    """Find when a stream's samples were taken, and warn if its header disagrees."""
    label = f"the stream {stream.key!r} of {name}"
    nominal = stream.nominal_rate
    timing = _dejitter(stream.stamps, nominal > 0, label)
    if nominal and abs(timing.rate / nominal - 1) > _MOST_DRIFT:
        warn(
            f"By its timestamps, {label} has {timing.rate:.5g} samples a second, but "
            f"its header says {nominal:g}. The timestamps are used. If the header is "
            "right, samples were lost all along, and precise timing with them."
        )
    logger.info(
        f"Stream {stream.key!r}: {timing.rate:.6g} Hz, {len(timing.pieces) - 1} gaps."
    )
    return timing


def _check_offsets(streams: list[_Stream]) -> None:
    """Warn of streams from several computers whose clocks were never compared."""
    unsynced = [repr(stream.key) for stream in streams if not stream.has_offsets]
    if unsynced and len({stream.field("hostname") for stream in streams}) > 1:
        warn(
            "The streams come from several computers, but the file has no clock "
            f"offsets for {listing(unsynced)}. Their timing is only as good as those "
            "computers' clocks agreed. Check it against an event that all recorded."
        )


def _output_rate(stream: _Stream, timing: _SampleTimes) -> float:
    """Keep the nominal rate, a round number, unless it is too low or far too high."""
    if 0.5 < timing.rate / (stream.nominal_rate or np.inf) < 1 + _SAME_RATE:
        return stream.nominal_rate
    return float(f"{timing.rate:.3g}")


def _shared_span(
    timings: dict[_Stream, _SampleTimes], name: str
) -> tuple[float, float]:
    """Return the start and stop of the time in which all streams were running."""
    late = max(timings, key=lambda stream: timings[stream].times[0])
    early = min(timings, key=lambda stream: timings[stream].times[-1])
    start, stop = float(timings[late].times[0]), float(timings[early].times[-1])
    if stop <= start:
        raise ValueError(
            f"The streams of {name} share no time: {early.key!r} ends "
            f"{start - stop:.1f} s before {late.key!r} starts. Leave one out with "
            "streams."
        )
    longest = max(np.ptp(timing.times) for timing in timings.values())
    message = (
        f"Keeping the {stop - start:.2f} s of {longest:.2f} s that the streams share, "
        f"from the start of {late.key!r} to the end of {early.key!r}."
    )
    if stop - start < 0.75 * longest:
        warn(f"{message} To keep more, leave the short one out with streams.")
    else:
        logger.info(message)
    return start, stop


def _resampled(
    stream: _Stream, timing: _SampleTimes, n_times: int, sfreq: float
) -> mne.io.RawArray:
    """Give a stream at the output's samples, in which ``timing.times`` are counted."""
    names, kinds, factors = _describe_channels(stream)
    if unknown := [names[k] for k in np.flatnonzero(np.isnan(factors))]:
        logger.info(f"Stream {stream.key!r} names no unit for {listing(unknown)}.")
    is_slower = sfreq < (1 - _SAME_RATE) * timing.rate
    lowpass = _PASSBAND * sfreq if is_slower else None
    is_stim = np.array(kinds) == "stim"
    data = np.zeros((len(names), n_times))
    n_covering = np.zeros(n_times, int)
    missing: dict[int, Array] = {}
    slack = _SLACK * max(sfreq / timing.rate, 1)
    for piece in timing.pieces:
        times = timing.times[piece]
        first = max(int(np.ceil(times[0] - slack)), 0)
        span = slice(first, min(int(np.floor(times[-1] + slack)) + 1, n_times))
        if span.stop <= first:
            continue
        n_covering[span] += 1
        places = np.interp(np.arange(first, span.stop), times, np.arange(len(times)))
        for row, stored in enumerate(stream.values[piece].T):
            values = stored.astype(float)
            is_lost = ~np.isfinite(values)
            if is_lost.any():
                lost = missing.setdefault(row, np.zeros(n_times, bool))
                lost[span] = np.interp(places, np.arange(len(times)), is_lost) > 0
                values = bridged(values, is_lost)
            if is_stim[row]:
                data[row, span] = _held(values, places)
            else:
                data[row, span] = _interpolated(values, places, timing.rate, lowpass)
    is_gap = n_covering != 1
    for piece in timing.pieces[1:]:  # even a gap that no output sample falls into
        before, after = timing.times[piece.start - 1 : piece.start + 1]
        if 0 <= (middle := round((before + after) / 2)) < n_times:
            is_gap[middle] = True
    for row in np.flatnonzero(~is_stim).tolist():
        # Zeros would be steps, which filters spread.
        data[row] = bridged(data[row], is_gap)
    data *= np.nan_to_num(factors, nan=1.0)[:, None]
    info = mne.create_info(names, sfreq, kinds)
    info = mne.Info(**{**info, "lowpass": lowpass or min(sfreq, timing.rate) / 2})
    raw = mne.io.RawArray(data, info, verbose="warning")
    _mark(raw, is_gap, "BAD_gap")
    _mark_missing(raw, missing, is_gap, stream.key)
    return raw


def _interpolated(
    values: Array, places: Array, rate: float, lowpass: float | None
) -> Array:
    """Return a signal at fractional sample numbers, after any low-pass."""
    offset = values[0]  # taken off, so that a flat channel stays exactly flat
    values = values - offset
    if lowpass is not None and len(values) > 1:
        values = mne.filter.filter_data(
            values, rate, None, lowpass, h_trans_bandwidth=lowpass / 4, verbose="error"
        )
    return interpolate(values, places) + offset


def _held(codes: Array, places: Array) -> Array:
    """Resample trigger codes without blending them, or skipping a short pulse."""
    output = codes[np.round(places).astype(int)]
    onsets = np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0))
    onsets = onsets[(onsets >= places[0]) & (onsets <= places[-1])]
    nearest = np.round(np.interp(onsets, places, np.arange(len(places)))).astype(int)
    output[nearest] = codes[onsets]
    return output


def _mark(
    raw: mne.io.RawArray, is_bad: Array, text: str, ch_names: Sequence[str] = ()
) -> None:
    """Annotate each run of flagged samples."""
    if spans := true_spans(is_bad):
        starts, stops = np.transpose(spans) / raw.info["sfreq"]
        names = [ch_names] * len(starts)
        raw.annotations.append(starts, stops - starts, text, ch_names=names)


def _mark_missing(
    raw: mne.io.RawArray, missing: dict[int, Array], is_gap: Array, key: str
) -> None:
    """Annotate values that were not numbers; a channel with no others is bad."""
    by_spans: dict[bytes, list[str]] = {}
    for row, is_lost in sorted(missing.items()):
        if np.all(is_lost | is_gap):
            raw.info["bads"].append(raw.ch_names[row])
        else:
            by_spans.setdefault(is_lost.tobytes(), []).append(raw.ch_names[row])
    for spans, names in by_spans.items():
        is_all = len(names) == len(raw.ch_names)
        _mark(raw, np.frombuffer(spans, bool), "BAD_nan", () if is_all else names)
    if bads := raw.info["bads"]:
        warn(f"Marked {listing(bads)} of the stream {key!r} bad: they hold no number.")


def _dejitter(stamps: Array, is_regular: bool, label: str) -> _SampleTimes:
    """Remove the jitter from two or more timestamps, and find the gaps."""
    steps = np.diff(stamps)
    if not np.isfinite(stamps).all() or not np.any(steps > 0):
        raise ValueError(
            f"The timestamps of {label} do not advance, or are not numbers. Leave it "
            "out with streams."
        )
    usual = float(np.median(steps))
    if not is_regular and steps.min() > 0.1 * usual > 0:  # the stamps are the times
        return _SampleTimes(stamps, _split_at(steps > 5 * usual), 1 / usual)
    period = _first_period(stamps)
    stamps = _without_strays(stamps, period)
    for _ in range(3):  # the period and the gaps each sharpen the other
        pieces, is_late = _find_pieces(stamps, period)
        period = _common_slope(stamps, pieces, is_late) or period
    times = np.concatenate([_smooth(stamps[p], is_late[p], period) for p in pieces])
    for piece in pieces[1:]:
        back = times[piece.start - 1] - times[piece.start]
        if back > _MOST_OVERLAP:
            raise ValueError(
                f"The timestamps of {label} jump back by {back:.1f} s, "
                f"{times[piece.start - 1] - times[0]:.1f} s after its start, and the "
                "file's clock offsets do not explain it. Leave it out with streams."
            )
    return _SampleTimes(times, pieces, 1 / period)


def _split_at(is_break: Array) -> list[slice]:
    """Return the runs of samples, given a flag for each step that breaks one."""
    edges = [0, *(np.flatnonzero(is_break) + 1).tolist(), len(is_break) + 1]
    return [slice(*pair) for pair in pairwise(edges)]


def _window_length(period: float) -> int:
    """Return the number of samples over which delivery is expected to catch up."""
    return max(round(_WINDOW / period), 8)


def _first_period(stamps: Array) -> float:
    """Estimate the period well enough to tell gaps from jitter."""
    steps = np.diff(stamps)
    mean = np.mean(np.clip(steps, 0, max(_WINDOW, np.median(steps))))
    lag = max(min(_window_length(mean), len(steps) // 4), 1)
    broad = float(np.median(stamps[lag:] - stamps[:-lag]) / lag)
    broad = broad if broad > 0 else float(mean)
    rises = _floor_rises(stamps - broad * np.arange(len(stamps)), _window_length(broad))
    if len(rises):  # the lower ones are free of losses
        broad = max(broad + np.percentile(rises, 30) / _window_length(broad), broad / 2)
    fine = float(np.median(steps))
    if not 0.5 * broad < fine < broad:  # stamped in bursts
        return broad
    # Frequent losses lengthen the broad estimate. But the fine one is too short if
    # the stamps in each chunk were counted back at a nominal rate that is too high,
    # and then every chunk seems to follow a gap in proportion to its length.
    pieces = _find_pieces(stamps, fine)[0][1:]
    lengths = np.array([piece.stop - piece.start for piece in pieces])
    if len(pieces) >= 8 and np.median(lengths) < _window_length(fine):
        shares = (steps[[piece.start - 1 for piece in pieces]] - fine) / lengths
        low, high = np.percentile(shares, [25, 75])
        if high - low < 0.4 * high:
            return broad
    return fine


def _floor_rises(delay: Array, width: int) -> Array:
    """Give the change in the least delay from window to window, if there are many."""
    starts = np.arange(0, len(delay), width)
    return np.diff(np.minimum.reduceat(delay, starts)[:-1] if len(starts) > 12 else [])


def _without_strays(stamps: Array, period: float) -> Array:
    """Replace single stamps that are far from those on both sides."""
    ramp = period * np.arange(len(stamps))
    expected = scipy.ndimage.median_filter(stamps - ramp, 3, mode="mirror") + ramp
    is_stray = np.abs(stamps - expected) > max(_WINDOW, 5 * period)
    return np.where(is_stray, expected, stamps)


def _find_pieces(stamps: Array, period: float) -> tuple[list[slice], Array]:
    """Cut where the delay changes for good, and flag the samples that came late."""
    width = _window_length(period)
    delay = stamps - stamps[0] - period * np.arange(len(stamps))
    # The least delay from each sample on: late delivery does not raise it; loss does.
    floor = scipy.ndimage.minimum_filter1d(
        delay, width, mode="nearest", origin=-(width // 2)
    )
    lateness = delay - floor
    jitter = np.median(np.maximum.reduceat(lateness, np.arange(0, len(delay), width)))
    is_break = _find_losses(delay, np.diff(floor), period, jitter)
    for k in np.flatnonzero(np.diff(stamps) < -2 * jitter):  # the clock stepped back?
        first = max(k - 30 * width, 0)  # from before any stall that is being made up
        first += np.flatnonzero(np.r_[True, is_break[first:k]])[-1]
        drop = delay[first : k + 1].min() - np.median(delay[k + 1 : k + 1 + width])
        is_break[k] |= drop > max(period / 2, 2 * jitter)
    return _split_at(is_break), lateness > max(3 * jitter, 3 * period)


def _find_losses(delay: Array, jumps: Array, period: float, jitter: float) -> Array:
    """Flag the samples after which the floor of the delay jumps more than by chance."""
    width, least = _window_length(period), 0.75 * jitter
    rises = _floor_rises(delay, width)
    if len(rises):  # packets jitter more than their floor does
        least = min(least, 20 * np.percentile(np.abs(rises), 25))
    least = max(least, period / 2)
    found, start = [], 0
    for k in np.flatnonzero(jumps > least).tolist():
        # A long stall takes as long again to be made up.
        reach = width + int(2 * (delay[k + 1] - delay[k]) / period)
        recent = delay[max(k - width, start) : k + 1]
        before = np.median(recent[-5:])  # one early stamp is no gap
        if least < 0.75 * jitter:
            before = min(before, np.percentile(recent, 10))
        if delay[k + 1 : k + 1 + reach].min() - before > least / 2:
            found.append(k)
            start = k + 1
    is_loss = np.zeros(len(jumps), bool)
    for k, end in pairwise([*found, len(jumps)]):
        # Just before a gap or the end, too few samples are left to show the floor.
        is_loss[k] = end - k > width / 2 or jumps[k] > 0.6 * jitter
    return is_loss


def _on_time(is_late: Array) -> Array:
    """Give the numbers of a piece's samples whose stamps can be believed."""
    return np.flatnonzero(~is_late | (np.sum(~is_late) < 2))


def _common_slope(stamps: Array, pieces: list[slice], is_late: Array) -> float | None:
    """Fit one period to all pieces, each with its own start."""
    products = squares = 0.0
    for piece in pieces:
        numbers = _on_time(is_late[piece])
        centred = numbers - numbers.mean()
        products += centred @ (stamps[piece][numbers] - stamps[piece.start])
        squares += centred @ centred
    return products / squares if products > 0 else None


def _smooth(stamps: Array, is_late: Array, period: float) -> Array:
    """Fit a line to one piece, and bend it where the rate clearly wanders."""
    numbers, every = _on_time(is_late), np.arange(len(stamps))
    n_blocks = len(numbers) // (_window_length(period) // 2)
    if n_blocks >= 8:  # long enough to have a rate of its own
        period = _common_slope(stamps, [slice(0, len(stamps))], is_late) or period
    delay = stamps[numbers] - period * numbers
    line = delay.mean() + period * every
    if n_blocks < 8:
        return line
    centres = [block.mean() for block in np.array_split(numbers, n_blocks)]
    levels = np.array([np.median(block) for block in np.array_split(delay, n_blocks)])
    # Second differences see the jitter of the levels, but hardly their wander.
    noise = np.median(np.abs(np.diff(levels, 2))) / np.sqrt(6)
    if np.median(np.abs(levels - np.median(levels))) <= 3 * noise + period / 100:
        return line
    wander = scipy.interpolate.make_interp_spline(centres, levels, k=1)(every)
    return np.maximum.accumulate(wander + period * every)
