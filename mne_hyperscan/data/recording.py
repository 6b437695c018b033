"""One person or modality: its runs, its channels, and reading it in chunks."""

import copy
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby
from typing import Any, cast

import mne
import numpy as np

from .._checks import check_memory, check_number, check_positive
from .._keywords import check_band
from .._messages import Notes, listing
from .._names import find_channels
from .._typing import Array, Confounds, Edge, Entry, Insts, Mask, Picks, Series, Source
from ..io.eeglab import uncut
from ..io.files import (
    by_position,
    is_image,
    list_entries,
    load,
    name_recording,
)
from ..solvers.linalg import ceil_div
from .channels import common_channels, pick_channels
from .confounds.inputs import (
    Confound,
    Events,
    anchored,
    confound_channels,
    list_confounds,
    open_confounds,
)
from .confounds.removal import Pipeline, Removal
from .filters import (
    BandPass,
    Notch,
    known_lowpass,
    narrow_transition,
    stop_edge,
    upper_transition,
)
from .images import Voxels, read_images
from .run import Run, Stretch, check_alike, count_samples, note_compensation
from .series import empty_series, row_blocks

_CHUNK = 8192  # samples read at once, unless the filter needs more
_MOST_HARMONICS = 400
#: The keywords that may be dicts, with a value for each recording.
FOR_EACH = ("picks", "confounds", "fmin", "fmax")


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which data to take from a recording: the keywords that all methods share."""

    picks: Picks = None
    fmin: Edge = None
    fmax: Edge = None
    #: The Hz over which the band-pass fades above ``fmax``. None is MNE's, "auto" ours.
    #: "sharp" is "auto", but gives a narrow band narrow edges.
    transition: float | str | None = "auto"
    reject_by_annotation: bool = True
    confounds: Confounds | Sequence[Confound] = None
    confound_lags: Sequence[float] | None = None
    notch: float | None = None
    #: Whether the recording may be a 4D image, and how to read one.
    takes_images: bool = False
    mask: Mask = None
    tr: float | None = None

    def for_each(self, insts: Insts) -> list["Selection"]:
        """Give each recording its own part of the keywords that may be dicts."""
        parts: dict[str, list] = {
            name: by_position(getattr(self, name), insts, name) for name in FOR_EACH
        }
        return [
            replace(self, **{name: values[k] for name, values in parts.items()})
            for k in range(len(parts["picks"]))
        ]


class Recording:
    """One entry of ``insts``, opened but not yet read.

    Parameters
    ----------
    entry : Raw | Epochs | Evoked | path-like | list of those
        The data. A list holds runs, or people joined as a group.
    index : int
        Its position in ``insts``.
    selection : Selection
        The channels, band and spans to use: this recording's own, with no dicts.
    name : str | None
        What the user calls it.
    """

    def __init__(
        self, entry: Entry, index: int, selection: Selection, name: str | None = None
    ) -> None:
        self.name, self.label = name_recording(entry, index, name)
        self.notes = Notes()
        self.is_list = isinstance(entry, list | tuple)
        sources = list(entry) if isinstance(entry, list | tuple) else [entry]
        if not sources:
            raise ValueError(f"{self.label} is an empty list. Give at least one run.")
        #: For an image, what its signals stand for.
        self.voxels: Voxels | None = None
        if selection.takes_images and is_image(entry):
            sources, self.voxels = read_images(
                sources, self.label, selection.mask, selection.tr, self.notes
            )
            selection = replace(selection, picks=None)
        self.runs: Sequence[Run] = self._open_runs(sources, selection)
        self.kind, self.sfreq = self.runs[0].kind, float(self.runs[0].sfreq)
        check_alike(self.runs)
        note_compensation(self.runs, self.label, self.notes)
        self._transition = selection.transition
        self._set_band(cast(float, selection.fmin), cast(float, selection.fmax))
        self.notch = self._design_notch(selection.notch)
        self.confounds = open_confounds(selection.confounds, self.sfreq, self.notes)
        self.confound_lags = selection.confound_lags
        #: Work done on this recording alone, for all its partners to share.
        self.prepared: dict[Hashable, Any] = {}

    def _set_band(self, fmin: float | None, fmax: float | None) -> None:
        width = self._transition
        if fmax is not None:
            check_positive("fmax", fmax)
        check_band(fmin, fmax, self.sfreq, self.duration, self.label)
        if fmin is not None:
            check_number("fmin", fmin, least=0)
        narrow = narrow_transition(fmin, fmax) if width == "sharp" else None
        width = narrow or (upper_transition(fmax) if isinstance(width, str) else width)
        lowpass = known_lowpass(self.runs, fmin)
        self.band = BandPass.design(
            self.sfreq, fmin, fmax, self.label, width, lowpass, bool(narrow)
        )
        #: The band as it was asked for.
        self.edges = fmin, fmax
        #: The frequencies that get through, whatever the header says of the data.
        self.passband = fmin or 0.0, stop_edge(fmax, width) if fmax else self.sfreq / 2

    def _design_notch(self, frequency: float | None) -> Notch | None:
        if frequency is None:
            return None
        notch = Notch(float(frequency), self.sfreq)
        if notch.n_harmonics > _MOST_HARMONICS:
            raise ValueError(
                f"notch={frequency:g} Hz has {notch.n_harmonics} harmonics in "
                f"{self.label}; the most is {_MOST_HARMONICS}. Give the mains "
                "frequency, such as 50 or 60, or resample the recording."
            )
        self.notes.add(
            f"Removed {frequency:g} Hz and its harmonics from {self.label}."
            if notch.n_harmonics
            else f"Skipped the notch for {self.label}, sampled too slowly to hold it."
        )
        return notch if notch.n_harmonics else None

    @cached_property
    def removal(self) -> Removal | None:
        """The fit of the confounds, if any. It takes a pass over the data."""
        return Removal(self) if self.confounds else None

    def with_confounds_fitted_on(self, train: Sequence[Stretch]) -> "Recording":
        """Give the same recording, with its confounds fitted in some stretches."""
        assert self.removal is not None
        other = copy.copy(self)
        other.removal, other.prepared = self.removal.fitted_on(self, train), {}
        return other

    def confound_moments(
        self, stretches: Sequence[Stretch], edges: Sequence[Array], step: int
    ) -> Array:
        """Give the confounds' means and variances in bins; see ``lagged_moments``."""
        assert self.removal is not None
        return self.removal.lagged_moments(stretches, edges, step)

    def _copy(self) -> "Recording":
        """Give a copy whose data will change, so that no work on them carries over."""
        other = copy.copy(self)
        other.prepared = {}
        vars(other).pop("removal", None)
        return other

    def with_band(self, fmin: float | None, fmax: float | None) -> "Recording":
        """Give the same recording, read through another band-pass."""
        if (key := ("band", fmin, fmax, *self.ch_names)) not in self.prepared:
            other = self._copy()
            other._set_band(fmin, fmax)
            self.prepared[key] = other
        return self.prepared[key]

    def below(self, fmax: float | None) -> "Recording":
        """Give the recording with only a low-pass, whatever band it was opened with."""
        other = self._copy()
        other._transition = "auto"
        return other.with_band(None, fmax)

    def _open_runs(self, sources: Sequence[Source], selection: Selection) -> list[Run]:
        labels = [self.label]
        if len(sources) > 1:
            labels = [f"run {k + 1} of {self.label}" for k in range(len(sources))]
        insts = [load(*pair, self.notes) for pair in zip(sources, labels, strict=True)]
        for k, inst in enumerate(insts):
            insts[k], labels[k] = uncut(inst, labels[k], self.notes)
        picked, confounds = [], list_confounds(selection.confounds)
        for inst, label in zip(insts, labels, strict=True):
            names = pick_channels(inst.info, selection.picks, label)
            taken = confound_channels(inst.info, confounds, label)
            picked.append([name for name in names if name not in taken])
            if not picked[-1]:
                raise ValueError(
                    f"Every picked channel of {label} is among the confounds, which "
                    "never enter the fit. Change picks or confounds."
                )
            if bads := inst.info["bads"]:
                self.notes.add(f"Left out bad channels of {label}: {listing(bads)}.")
        shared = common_channels(picked)
        if not shared[0]:
            raise ValueError(
                f"The runs of {self.label} have no good channel in common. Give "
                "their channels the same names."
            )
        if any(len(names) > len(shared[0]) for names in picked):
            self.notes.add(
                f"Using the {len(shared[0])} channels that are good in every run of "
                f"{self.label}."
            )
        return [
            Run(inst, label, names, selection.reject_by_annotation)
            for inst, label, names in zip(insts, labels, shared, strict=True)
        ]

    @property
    def ch_names(self) -> list[str]:
        """The channels in use, in the order in which they are read."""
        return self.runs[0].ch_names

    @property
    def duration(self) -> float:
        """The seconds in all runs or epochs together, good or bad."""
        counts = [len(run.inst) if self.kind == "Epochs" else 1 for run in self.runs]
        return float(np.dot(counts, [run.n_times for run in self.runs])) / self.sfreq

    @cached_property
    def info(self) -> mne.Info:
        """The first run's info, for the channels in use."""
        first = self.runs[0]
        if first.ch_names == first.inst.ch_names:  # copying is slow; nothing changes it
            return first.inst.info
        return mne.pick_info(first.inst.info, first.indices, verbose="error")

    def with_channels(self, wanted: Sequence[str]) -> "Recording":
        """Give the same recording, reading just these channels in this order."""
        if list(wanted) == self.ch_names:
            return self
        runs = []
        for run in self.runs:
            found = find_channels(wanted, run.ch_names)
            if missing := [w for w, f in zip(wanted, found, strict=True) if not f]:
                raise ValueError(
                    f"The filters need channels that are missing or marked bad in "
                    f"{run.label}: {listing(missing)}. Interpolate them, or fit "
                    "again without them. Recordings must be in the order of the fit."
                )
            runs.append(replace(run, ch_names=[str(name) for name in found]))
        other = self._copy()
        other.runs, other.prepared = runs, self.prepared  # kept chunks name their rows
        vars(other).pop("info", None)
        return other

    def cropped(self, durations: Sequence[float] | Array) -> "Recording":
        """Give the same recording, using only the first seconds of each run."""
        other = self._copy()
        other.runs = [
            replace(run, limit=round(duration * self.sfreq))
            for run, duration in zip(self.runs, durations, strict=True)
        ]
        return other

    @property
    def n_bytes(self) -> int:
        """The size of the good data in double precision."""
        n_samples = sum(count_samples(stretch, 1) for stretch in self.own_stretches())
        return 8 * n_samples * len(self.ch_names)

    def preload(self, decim: int = 1) -> None:
        """Read and filter the good data now, and keep them for later calls."""
        in_memory = all(getattr(run.inst, "preload", True) for run in self.runs)
        if in_memory and not (self.band.reach or self.notch or self.confounds):
            return
        for stretch in self.own_stretches():
            for _ in self.chunks(stretch, decim, keep=True):
                pass

    def with_own_store(self) -> "Recording":
        """Give the same recording, such that what it keeps goes when it does."""
        other = copy.copy(self)
        other.info, other.prepared = self.info, dict(self.prepared)
        other.removal = self.removal
        return other

    def own_stretches(self) -> list[Stretch]:
        """List the data that are good in this recording, whoever the partner is."""
        stretches = []
        for index, run in enumerate(self.runs):
            if self.kind == "Epochs":
                epochs = range(len(run.inst))
                stretches += [Stretch(index, k, 0, run.n_times) for k in epochs]
            else:
                stretches += [Stretch(index, None, a, b) for a, b, _ in run.good_spans]
        return stretches

    def signature(self, stretches: Sequence[Stretch]) -> tuple[object, ...]:
        """Name the samples that some stretches hold, and how they are filtered."""
        return tuple(stretches)

    def chunks(
        self,
        stretch: Stretch,
        decim: int = 1,
        filters: Array | None = None,
        keep: bool = False,
        within: tuple[int, int] | None = None,
    ) -> Iterator[Array]:
        """Yield a stretch cleaned, band-passed and decimated, in consecutive pieces.

        The filters in time see nothing outside the stretch. ``filters``, shape
        (n_channels, n_outputs), are applied as well. With ``keep``, the filtered
        pieces are stored in ``prepared`` and later calls reuse them. ``within``
        gives the first and last-plus-one sample to yield, if not all.
        """
        run, reach = self.runs[stretch.run], self.band.reach
        size = decim * ceil_div(max(_CHUNK, 4 * reach), decim)
        first, last = within or (stretch.start, stretch.stop)
        first = decim * ceil_div(first, decim)
        # Chunks lie on a fixed grid, so that a bad span changes only its neighbours.
        for corner in range(first // size * size, last, size):
            start = max(corner, decim * ceil_div(stretch.start, decim))
            stop = min(corner + size, stretch.stop)
            wanted = max(start, first), min(stop, last)
            if wanted[0] >= wanted[1]:
                continue
            seen = max(start - reach, stretch.start), min(stop + reach, stretch.stop)
            key = (stretch.run, stretch.epoch, seen, start, stop, decim)
            read = partial(self._read_clean, stretch, filters)
            if keep and filters is None and key not in self.prepared:
                data = self._filter(read, stretch, start, stop, decim)
                self.prepared[key] = run.ch_names, data
            if key not in self.prepared:
                yield self._filter(read, stretch, *wanted, decim)
                continue
            names, data = self.prepared[key]
            data = data[:, slice(*(ceil_div(at - start, decim) for at in wanted))]
            if names != run.ch_names:
                data = data[[names.index(name) for name in run.ch_names]]
            yield data if filters is None else filters.T @ data

    def _read_clean(
        self, stretch: Stretch, filters: Array | None, start: int, stop: int
    ) -> Array:
        """Read unfiltered samples, less what the confounds add to them."""
        run = self.runs[stretch.run]
        stored = run.read(stretch.epoch, start, stop)
        data = stored if filters is None else filters.T @ stored
        if stretch.is_good and not (np.isrealobj(data) and np.isfinite(data.sum())):
            run.refuse(stored, stretch.epoch, start)
        if self.removal is None:
            return data
        fit = self.removal.fits[stretch.run]
        return data - fit.predict(stretch.epoch, start, stop, filters)

    def _filter(
        self,
        read: Callable[[int, int], Array],
        stretch: Stretch,
        start: int,
        stop: int,
        decim: int,
    ) -> Array:
        """Give some samples of a stretch, through the notch and the band-pass."""
        reach = self.band.reach
        low, high = max(start - reach, stretch.start), min(stop + reach, stretch.stop)
        if self.notch is None:
            data = read(low, high)
        else:
            data = self.notch.apply(read, (stretch.start, stretch.stop), low, high)
        missing = (reach - (start - low), reach - (high - stop))
        return self.band.apply(data, missing, self.kind == "Raw", decim)

    def pipeline(self, decim: int) -> tuple[Pipeline, int]:
        """Give what filters any signals as the data are, and its size in samples."""
        size = decim * ceil_div(max(_CHUNK // 2, 4 * self.band.reach), decim)

        def pieces(
            read: Callable[[int, int], Array], stretch: Stretch
        ) -> Iterator[tuple[Array, Array]]:
            for start in range(stretch.start, stretch.stop, size):
                stop = min(start + size, stretch.stop)
                samples = np.arange(start, stop, decim)
                yield self._filter(read, stretch, start, stop, decim), samples

        return pieces, size + 2 * self.band.reach

    def read(self, stretches: Sequence[Stretch], filters: Array | None = None) -> Array:
        """Read stretches end to end into one array; see :meth:`chunks`."""
        data = np.empty(self._shape(stretches, 1, filters, 8))
        offset = 0
        for stretch in stretches:
            for chunk in self.chunks(stretch, filters=filters):
                data[:, offset : offset + chunk.shape[1]] = chunk
                offset += chunk.shape[1]
        return data

    def frames(
        self, stretches: Sequence[Stretch], seconds: float, filters: Array
    ) -> Iterator[Array]:
        """Yield up to 100 short pieces through filters, just as they were recorded."""
        size = max(round(seconds * self.sfreq), 2)
        spans = [
            (run, epoch, first, min(first + size, stop))
            for run, epoch, start, stop, _ in stretches
            for first in range(start, max(stop - size // 2, start + 1), size)
        ]
        for run, epoch, first, last in spans[:: ceil_div(len(spans), 100)]:
            yield filters.T @ self.runs[run].read(epoch, first, last)

    def read_centred(
        self,
        stretches: Sequence[Stretch],
        decim: int,
        filters: Array,
        groups: Sequence[int] | None = None,
        may_use_disk: bool = False,
    ) -> Series:
        """Read as :meth:`read` does, in single precision, and remove the means.

        Consecutive stretches of one group are centred together; None is each alone.
        """
        shape = self._shape(stretches, decim, filters, 0 if may_use_disk else 4)
        data = (empty_series if may_use_disk else np.empty)(shape, np.float32)
        offset = 0
        labelled = zip(groups or range(len(stretches)), stretches, strict=True)
        for _, members in groupby(labelled, key=lambda member: member[0]):
            start, origin = offset, None
            for _, stretch in members:
                for chunk in self.chunks(stretch, decim, filters):
                    if origin is None:  # offsets must go before the precision does
                        origin = chunk.mean(axis=1, keepdims=True)
                    data[:, offset : offset + chunk.shape[1]] = chunk - origin
                    offset += chunk.shape[1]
            for rows in row_blocks(len(data), offset - start):
                block = data[rows, start:offset]
                mean = block.sum(axis=1, keepdims=True) / max(offset - start, 1)
                data[rows, start:offset] = block - mean
        return data

    def count_signals(self, filters: Array | None) -> int:
        """Count the rows that reading through some filters, or none, gives."""
        return len(self.ch_names) if filters is None else filters.shape[1]

    def _shape(
        self,
        stretches: Sequence[Stretch],
        decim: int,
        filters: Array | None,
        bytes_each: int,
    ) -> tuple[int, int]:
        """Give the shape of some data, unless they would not fit in memory."""
        n_rows = self.count_signals(filters)
        n_samples = sum(count_samples(stretch, decim) for stretch in stretches)
        check_memory(
            n_rows * n_samples * bytes_each,
            f"Holding {n_rows} signals x {n_samples} samples of {self.label}",
            "Resample or crop the recording, or lower fmax, rank or n_pca.",
        )
        return n_rows, n_samples

    @property
    def levels(self) -> Array:
        """The typical size of each channel's stored values, offset included."""
        run, epoch, start, stop, _ = self.own_stretches()[0]
        data = self.runs[run].read(epoch, start, min(stop, start + 256))
        return np.abs(np.nan_to_num(data, posinf=0, neginf=0)).mean(axis=1)


def share_clock(recordings: Sequence[Recording]) -> None:
    """Give Annotations among the confounds one start, in recordings just opened."""
    insts = [run.inst for recording in recordings for run in recording.runs]
    for recording in recordings:
        runs = [run.inst for run in recording.runs]
        recording.confounds = [
            anchored(item, runs, insts) if isinstance(item, Events) else item
            for item in recording.confounds
        ]


def open_recordings(
    insts: Insts, selections: Selection | Sequence[Selection]
) -> list[Recording]:
    """Open each entry of ``insts``, with the same keywords or with its own."""
    entries = list_entries(insts)
    if len(entries) < 2:
        raise ValueError(
            f"insts must hold at least two recordings, got {len(entries)}. For two "
            "people in one file, use split_recording."
        )
    if isinstance(selections, Selection):
        selections = selections.for_each(insts)
    recordings = [
        Recording(entry, index, selections[index], name)
        for index, (name, entry) in enumerate(entries)
    ]
    share_clock(recordings)
    return recordings
