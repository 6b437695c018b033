"""One MNE object: its chosen channels, and reading its samples as they are."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d

from .._messages import Notes, listing
from .._typing import Array, Inst
from ..io.annotations import Breaks, good_spans, read_breaks, true_spans
from ..io.files import kind_of
from ..solvers.linalg import ceil_div
from .channels import channel_types
from .timeline import Segment

#: From channel positions, a start and a stop: the samples as they are stored.
_Reader = Callable[[Array, int, int], Array]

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


def _find_dropouts(
    read: _Reader, channels: Array, start: int, stop: int, sfreq: float
) -> list[tuple[int, int]]:
    """List the spans in which every sensor is constant, zero or nearly still.

    Two recordings that drop out together would look strongly coupled. Dropouts must be
    found before filtering, which spreads the steps at their edges.
    """
    if len(channels) == 0 or stop - start < 3:
        return []
    # A dropout shows in every channel, so a few are enough to rule one out.
    probes = channels[:: max(len(channels) // _N_PROBES, 1)][:_N_PROBES]
    found = _scan(read, probes, start, stop, sfreq)
    if found != [] and len(probes) < len(channels):
        found = _scan(read, channels, start, stop, sfreq)
    return found or []


def _scan(
    read: _Reader, channels: Array, start: int, stop: int, sfreq: float
) -> list[tuple[int, int]] | None:
    """List the dropouts of these channels; None if too few of them ever move."""
    size = max(_CHUNK // len(channels) // 8, 2)
    whole = read(channels, start, stop) if stop - start <= 4 * size else None

    def samples(first: int, last: int) -> Array:
        if whole is None:
            return read(channels, first, min(last, stop))
        return whole[:, first - start : last - start]

    firsts = np.unique(np.linspace(start, max(stop - 128, start), 16).astype(int))
    excerpts = np.stack([samples(first, first + 128) for first in firsts], axis=1)
    # Each channel weighs 1 over its median squared step, or 0 if it never moves.
    sizes = _squared_steps(excerpts).reshape(len(channels), -1)
    sizes = np.sort(np.where(sizes > 0, sizes, np.inf))
    weights = 1 / sizes[np.arange(len(sizes)), np.isfinite(sizes).sum(axis=1) // 2]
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
    def kind(self) -> str:
        """``"Raw"``, ``"Epochs"`` or ``"Evoked"``."""
        return kind_of(self.inst)

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz."""
        return self.inst.info["sfreq"]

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
        n_times = self.inst.n_times if self.kind == "Raw" else len(self.inst.times)
        return min(int(n_times), self.limit)

    @cached_property
    def marked(self) -> Breaks:
        """The bad spans and seams in the run's annotations."""
        if self.kind != "Raw":
            return Breaks()
        return read_breaks(self.inst, set(self.ch_names), self.reject_by_annotation)

    @cached_property
    def breaks(self) -> Breaks:
        """The annotated bad spans and seams, with the dropouts as bad spans too."""
        if self.kind != "Raw":
            return self.marked
        channels, sfreq = sensors(self.inst.info, self.indices), self.sfreq
        dropouts = [
            span
            for start, stop, _ in good_spans(self.n_times, [self.marked])
            for span in _find_dropouts(self._read_raw, channels, start, stop, sfreq)
        ]
        return replace(self.marked, bad=(*self.marked.bad, *dropouts))

    @cached_property
    def good_spans(self) -> list[tuple[int, int, int]]:
        """The start, stop and part of each span between the breaks."""
        return good_spans(self.n_times, [self.breaks])

    @cached_property
    def dropped_out(self) -> Array:
        """For each epoch, whether it holds a dropout."""
        channels, n = sensors(self.inst.info, self.indices), len(self.inst.times)

        def read(rows: Array, start: int, stop: int) -> Array:
            first = start // n
            data = self._epochs[first : ceil_div(stop, n), rows].swapaxes(0, 1)
            return data.reshape(len(rows), -1)[:, start - first * n : stop - first * n]

        is_out = np.zeros(len(self.inst), bool)
        n_all = n * len(is_out)
        for start, stop in _find_dropouts(read, channels, 0, n_all, self.sfreq):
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
        channels = self.indices[rows]
        if self.kind == "Evoked":
            return self.inst.data[channels, start:stop]
        if self.kind == "Epochs":
            return self._epochs[epoch, channels, start:stop]
        return self._read_raw(channels, start, stop)

    def _read_raw(self, channels: Array, start: int, stop: int) -> Array:
        try:
            return self.inst[channels, int(start) : int(stop)][0]
        except (OSError, ValueError, RuntimeError) as error:
            raise ValueError(
                f"Cannot read {self.label} at {start / self.sfreq:.1f} "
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
        if self.kind == "Epochs":
            where, remedy = f"{where} of epoch {epoch}", "drop the epoch"
        raise ValueError(
            f"{self.label} has NaN or infinite values in channel "
            f"{self.ch_names[channel]} at {where}. Add the channel to info['bads'], "
            f"or {remedy}."
        )


def count_samples(stretch: Stretch | Segment, decim: int) -> int:
    """Count the samples of a stretch whose number is a multiple of ``decim``."""
    return ceil_div(stretch.stop, decim) - ceil_div(stretch.start, decim)


def check_alike(runs: Sequence[Run], may_differ_in_rate: bool = False) -> None:
    """Raise unless all runs are of one kind and have one sampling rate."""
    first = runs[0]
    for run in runs:
        if run.kind != first.kind:
            raise TypeError(
                f"{first.label} is {first.kind} but {run.label} is {run.kind}. "
                "Give all as Raw, or cut the same epochs from each."
            )
    for run in () if may_differ_in_rate else runs:
        # Files keep the rate in single precision.
        if not np.isclose(run.sfreq, first.sfreq, rtol=2e-7, atol=0):
            raise ValueError(
                f"{run.label} has a sampling rate of {run.sfreq:.8g} Hz but "
                f"{first.label} has {first.sfreq:.8g} Hz. Resample to one rate or, if "
                "the clocks drift, use align_recordings."
            )


def note_compensation(runs: Sequence[Run], label: str, notes: Notes) -> None:
    """Say what CTF compensation means for a recording's patterns."""
    grades = {
        int(run.inst.info["chs"][index]["coil_type"]) >> 16  # where FIF keeps it
        for run in runs
        for index in run.indices
        if run.inst.info["chs"][index]["kind"] == mne.io.constants.FIFF.FIFFV_MEG_CH
    }
    if len(grades) > 1:
        notes.warn(
            f"The runs of {label} have different CTF compensation grades "
            f"({listing(sorted(grades))}), so one source has different fields in them. "
            "Give them one grade with apply_gradient_compensation."
        )
    elif any(grades):
        notes.add(
            f"The patterns of {label} have CTF compensation grade {max(grades)}, but "
            "no reference sensors. MNE localises them wrongly unless you first pass "
            "them through add_reference_sensors."
        )
