"""One MNE object: its chosen channels, and reading its samples as they are."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d

from .._typing import Array, Inst
from ..io.annotations import Breaks, good_spans, read_breaks, true_spans
from ..io.files import kind_of
from ..solvers.linalg import ceil_div
from .channels import channel_types

# Find where a recording drops out: every sensor constant, zero or nearly still.
#
# Two recordings that drop out together would look strongly coupled. They must be found
# before filtering, which spreads the steps at their edges.

#: From channel positions, a start and a stop: the samples as they are stored.
Reader = Callable[[Array, int, int], Array]

_BRAIN = ("mag", "grad", "eeg", "csd", "ecog", "seeg", "dbs", "hbo", "hbr")
_SHORTEST = 0.15  # seconds; a live signal can rest for less
# Squared steps between samples, relative to their median.
_STILL, _JUMP = 0.01, 200
_N_PROBES = 4  # fewer channels can well be nearly still at once
_CHUNK = 2**21  # values


def sensors(info: mne.Info, indices: Array) -> Array:
    """Keep the brain sensors, in order of name. A stimulus or a muscle may rest."""
    types = channel_types(info)
    kept = [k for k in indices.tolist() if types[k] in _BRAIN or "fnirs" in types[k]]
    return np.array(sorted(kept, key=info["ch_names"].__getitem__), int)


def find_dropouts(
    read: Reader, channels: Array, start: int, stop: int, sfreq: float
) -> list[tuple[int, int]]:
    """List the starts and stops of the dropouts between two samples."""
    if len(channels) == 0 or stop - start < 3:
        return []
    # A dropout shows in every channel, so a few are enough to rule one out.
    probes = channels[:: max(len(channels) // _N_PROBES, 1)][:_N_PROBES]
    found = _scan(read, probes, start, stop, sfreq)
    if found != [] and len(probes) < len(channels):
        found = _scan(read, channels, start, stop, sfreq)
    return found or []


def _scan(
    read: Reader, channels: Array, start: int, stop: int, sfreq: float
) -> list[tuple[int, int]] | None:
    """List the dropouts of these channels; None if too few of them ever move."""
    size = max(_CHUNK // len(channels) // 8, 2)
    whole = read(channels, start, stop) if stop - start <= 4 * size else None

    def samples(first: int, last: int) -> Array:
        if whole is None:
            return read(channels, first, min(last, stop))
        return whole[:, first - start : last - start]

    firsts = np.unique(np.linspace(start, max(stop - 128, start), 16).astype(int))
    weights = _inverse_medians([samples(first, first + 128) for first in firsts])
    if (n_live := np.count_nonzero(weights)) == 0:
        return None
    activity, is_zero = np.empty(stop - start - 1), np.empty(stop - start - 1, bool)
    for first in range(start, stop - 1, size):
        data = samples(first, first + size + 1)
        steps = slice(first - start, first - start + size)
        squares = _squared_steps(data)
        if not np.isfinite(squares.max()):
            squares = np.nan_to_num(squares, nan=1e30)
        activity[steps] = weights / n_live @ squares
        is_zero[steps] = np.all(data[:, 1:] == 0, axis=0)

    shortest, n = max(round(_SHORTEST * sfreq), 16), len(activity)
    # Step k leads from sample k to sample k + 1.
    spans = [
        (a, b + 1)
        for a, b in true_spans(activity == 0)
        if b - a >= shortest
        or (b - a > 1 and n_live > 1 and activity[max(a - 1, 0)] > _JUMP)
    ]
    spans += [(a + 1, b + 1) for a, b in true_spans(is_zero) if activity[a] > _JUMP]
    if n_live >= _N_PROBES:  # as after filtering; the edges ring, so they go too
        is_still = uniform_filter1d(activity.clip(0, 1e6), shortest) < _STILL
        spans += [
            (max(a - 2 * shortest, 0), min(b + 2 * shortest, n + 1))
            for a, b in true_spans(is_still)
            if activity[a:b].any()
        ]
    if not spans and n_live < min(len(channels), _N_PROBES):
        return None
    return [(start + a, start + b) for a, b in spans]


def _squared_steps(data: Array) -> Array:
    steps = np.diff(data.real)  # complex data are refused later, with a reason
    return np.square(steps, out=steps)


def _inverse_medians(excerpts: list[Array]) -> Array:
    """Give 1 over each channel's typical squared step, or 0 if it never moves."""
    steps = _squared_steps(np.stack(excerpts, axis=1)).reshape(len(excerpts[0]), -1)
    steps = np.sort(np.where(steps > 0, steps, np.inf))
    medians = steps[np.arange(len(steps)), np.isfinite(steps).sum(axis=1) // 2]
    return 1 / medians


#: Which of the channels in use to read.
Rows = slice | Sequence[int] | Array


class Stretch(NamedTuple):
    """Unbroken samples of one recording: part of a Raw, an epoch, or an Evoked."""

    run: int
    epoch: int | None
    start: int
    stop: int
    #: Only good data must be free of NaN.
    is_good: bool = True


@dataclass(frozen=True, eq=False)
class Run:
    """One MNE object, and the channels to take from it."""

    inst: Inst
    label: str
    ch_names: list[str]
    reject_by_annotation: bool
    #: Use no more than this many samples.
    limit: int = sys.maxsize

    @property
    def placed(self) -> Array | None:
        """Where a study put pieces of this run; None if it is used as it is."""
        return None

    @cached_property
    def indices(self) -> Array:
        """Where the chosen channels are in the object."""
        positions = {name: index for index, name in enumerate(self.inst.ch_names)}
        return np.array([positions[name] for name in self.ch_names])

    @cached_property
    def n_times(self) -> int:
        """Samples in the Raw or Evoked, or in one epoch."""
        is_raw = kind_of(self.inst) == "Raw"
        return min(
            int(self.inst.n_times) if is_raw else len(self.inst.times), self.limit
        )

    @cached_property
    def marked(self) -> Breaks:
        """The bad spans and seams in the run's annotations."""
        if kind_of(self.inst) != "Raw":
            return Breaks()
        return read_breaks(self.inst, set(self.ch_names), self.reject_by_annotation)

    @cached_property
    def breaks(self) -> Breaks:
        """The annotated bad spans and seams, with the dropouts as bad spans too."""
        if kind_of(self.inst) != "Raw":
            return self.marked
        channels, sfreq = sensors(self.inst.info, self.indices), self.inst.info["sfreq"]
        dropouts = [
            span
            for start, stop, _ in good_spans(self.n_times, [self.marked])
            for span in find_dropouts(self._read_raw, channels, start, stop, sfreq)
        ]
        return replace(self.marked, bad=(*self.marked.bad, *dropouts))

    @cached_property
    def dropped_out(self) -> Array:
        """For each epoch, whether it holds a dropout."""
        channels, n = sensors(self.inst.info, self.indices), len(self.inst.times)

        def read(rows: Array, start: int, stop: int) -> Array:
            first = start // n
            data = self._epochs[first : ceil_div(stop, n), rows].swapaxes(0, 1)
            return data.reshape(len(rows), -1)[:, start - first * n : stop - first * n]

        is_out = np.zeros(len(self.inst), bool)
        sfreq = self.inst.info["sfreq"]
        for start, stop in find_dropouts(read, channels, 0, n * len(is_out), sfreq):
            is_out[start // n : ceil_div(stop, n)] = True
        return is_out

    @cached_property
    def _epochs(self) -> Array:
        return self.inst.get_data(copy=False, verbose="error")

    def __getstate__(self) -> dict[str, object]:
        # The view of the epochs would be sent to a worker as a second copy.
        return {key: value for key, value in vars(self).items() if key != "_epochs"}

    def read(
        self, epoch: int | None, start: int, stop: int, rows: Rows = slice(None)
    ) -> Array:
        """Copy unfiltered samples of the channels in use, or some ``rows`` of them."""
        kind, channels = kind_of(self.inst), self.indices[rows]
        if kind == "Evoked":
            return self.inst.data[channels, start:stop]
        if kind == "Epochs":
            return self._epochs[epoch, channels, start:stop]
        return self._read_raw(channels, start, stop)

    def _read_raw(self, channels: Array, start: int, stop: int) -> Array:
        try:
            return self.inst[channels, int(start) : int(stop)][0]
        except (OSError, ValueError, RuntimeError) as error:
            raise ValueError(
                f"Cannot read {self.label} at {start / self.inst.info['sfreq']:.1f} "
                f"s: its file has moved or is damaged ({error})."
            ) from error

    def refuse(self, data: Array, epoch: int | None, start: int) -> None:
        """Raise about the first of these samples that no method can use."""
        if np.iscomplexobj(data):
            raise ValueError(
                f"{self.label} holds complex values. Pass the signal itself, or its "
                "envelope, not the analytic signal."
            )
        sample, channel = np.argwhere(~np.isfinite(data.T))[0]
        where = f"{self.inst.times[start + sample]:.3f} s"
        remedy = "annotate the span as BAD (mne.preprocessing.annotate_nan does this)"
        if kind_of(self.inst) == "Epochs":
            where, remedy = f"{where} of epoch {epoch}", "drop the epoch"
        raise ValueError(
            f"{self.label} has NaN or infinite values in channel "
            f"{self.ch_names[channel]} at {where}. Add the channel to info['bads'], "
            f"or {remedy}."
        )


def count_samples(stretch: Stretch, decim: int) -> int:
    """Count the samples of a stretch whose number is a multiple of ``decim``."""
    return ceil_div(stretch.stop, decim) - ceil_div(stretch.start, decim)


def check_kinds(insts: Sequence[Inst], labels: Sequence[str]) -> None:
    """Raise unless all objects are Raw, all Epochs or all Evoked."""
    for inst, label in zip(insts, labels, strict=True):
        if kind_of(inst) != kind_of(insts[0]):
            raise TypeError(
                f"{labels[0]} is {kind_of(insts[0])} but {label} is {kind_of(inst)}. "
                "Give all as Raw, or cut the same epochs from each."
            )


def check_alike(insts: Sequence[Inst], labels: Sequence[str]) -> None:
    """Raise unless all objects are of one kind and have one sampling rate."""
    check_kinds(insts, labels)
    sfreq = insts[0].info["sfreq"]
    for inst, label in zip(insts, labels, strict=True):
        # Files keep the rate in single precision.
        if not np.isclose(inst.info["sfreq"], sfreq, rtol=2e-7, atol=0):
            raise ValueError(
                f"{label} has a sampling rate of {inst.info['sfreq']:.8g} Hz but "
                f"{labels[0]} has {sfreq:.8g} Hz. Resample to one rate or, if the "
                "clocks drift, use align_recordings."
            )
