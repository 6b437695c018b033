"""One MNE object: its chosen channels, and reading its samples as they are."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Inst
from .dropouts import find_dropouts, sensors
from .files import kind_of
from .spans import Breaks, good_spans, read_breaks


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
            data = self._epochs[first : -(-stop // n), rows].swapaxes(0, 1)
            return data.reshape(len(rows), -1)[:, start - first * n : stop - first * n]

        is_out = np.zeros(len(self.inst), bool)
        sfreq = self.inst.info["sfreq"]
        for start, stop in find_dropouts(read, channels, 0, n * len(is_out), sfreq):
            is_out[start // n : -(-stop // n)] = True
        return is_out

    @cached_property
    def _epochs(self) -> Array:
        return self.inst.get_data(copy=False, verbose="error")

    def __getstate__(self) -> dict[str, Any]:
        # The view of the epochs would be sent to a worker as a second copy.
        return {key: value for key, value in vars(self).items() if key != "_epochs"}

    def read(
        self, epoch: int | None, start: int, stop: int, rows: Any = slice(None)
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
    return -(-stretch.stop // decim) - -(-stretch.start // decim)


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
