"""One MNE object: its chosen channels, and reading its samples as they are."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Inst
from .files import kind_of
from .spans import Breaks, read_breaks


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
    def breaks(self) -> Breaks:
        """The run's own bad spans and seams."""
        if kind_of(self.inst) != "Raw":
            return Breaks()
        return read_breaks(self.inst, set(self.ch_names), self.reject_by_annotation)

    @cached_property
    def _epochs(self) -> Array:
        return self.inst.get_data(copy=False, verbose="error")

    def __getstate__(self) -> dict[str, Any]:
        # The view of the epochs would be sent to a worker as a second copy.
        return {key: value for key, value in vars(self).items() if key != "_epochs"}

    def read(self, epoch: int | None, start: int, stop: int) -> Array:
        """Copy unfiltered samples, shape (n_channels, stop - start)."""
        kind = kind_of(self.inst)
        if kind == "Evoked":
            return self.inst.data[self.indices, start:stop]
        if kind == "Epochs":
            return self._epochs[epoch, self.indices, start:stop]
        try:
            return self.inst.get_data(self.indices, start, stop, verbose="error")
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
