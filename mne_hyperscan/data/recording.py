"""One person or modality: its runs, its channels, and reading it in chunks."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import mne
import numpy as np

from .._checks import check_memory, check_positive
from .._keywords import check_band
from .._messages import Notes, listing
from .._typing import Array, Picks
from ..io.annotations import good_spans
from ..io.eeglab import uncut
from ..io.files import kind_of, load, name_recording, own_value
from .channels import common_channels, find_channels, pick_channels
from .confounds.inputs import (
    Events,
    anchored,
    confound_channels,
    list_confounds,
    open_confounds,
)
from .confounds.removal import Pipeline, Removal
from .filters import BandPass, Notch, stop_edge, upper_transition
from .headers import known_lowpass, note_compensation
from .run import Run, Stretch, check_alike, count_samples

_CHUNK = 8192  # samples read at once, unless the filter needs more
_MOST_HARMONICS = 400


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which data to take from a recording: the keywords that all methods share."""

    picks: Picks = None
    fmin: float | None = None
    fmax: float | None = None
    #: The Hz over which the band-pass fades above ``fmax``. None is MNE's, "auto" ours.
    transition: float | str | None = "auto"
    reject_by_annotation: bool = True
    confounds: Any = None
    confound_lags: Sequence[float] | None = None
    notch: float | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any], **changes: Any) -> "Selection":
        """Take from a method's keywords those that belong here."""
        own = {f.name: keywords[f.name] for f in fields(cls) if f.name in keywords}
        return cls(**own | changes)


class Recording:
    """One entry of ``insts``, opened but not yet read.

    Parameters
    ----------
    entry : Raw | Epochs | Evoked | path-like | list of those
        The data. A list holds runs, or people joined as a group.
    index : int
        Its position in ``insts``.
    selection : Selection
        The channels, band and spans to use.
    name : str | None
        What the user calls it.
    """

    def __init__(
        self, entry: Any, index: int, selection: Selection, name: str | None = None
    ) -> None:
        self.name, self.label = name_recording(entry, index, name)
        self.notes = Notes()
        self.is_list = isinstance(entry, list | tuple)
        sources = list(entry) if self.is_list else [entry]
        if not sources:
            raise ValueError(f"{self.label} is an empty list. Give at least one run.")
        selection = replace(
            selection,
            picks=own_value(selection.picks, index, self.name),
            confounds=list_confounds(own_value(selection.confounds, index, self.name)),
        )
        self.runs = self._open_runs(sources, selection)
        first = self.runs[0].inst
        self.kind = kind_of(first)
        self.sfreq = float(first.info["sfreq"])
        check_alike([run.inst for run in self.runs], [run.label for run in self.runs])
        note_compensation(self.runs, self.label, self.notes)
        self._transition = selection.transition
        self._set_band(selection.fmin, selection.fmax)
        self.notch = self._design_notch(selection.notch)
        self.confounds = open_confounds(selection.confounds, self.sfreq, self.notes)
        self.confound_lags = selection.confound_lags
        #: Work done on this recording alone, for a cohort's pairs to share.
        self.prepared: dict[Any, Any] = {}

    def _set_band(self, fmin: float | None, fmax: float | None) -> None:
        width = self._transition
        if fmax is not None:
            check_positive("fmax", fmax)
        check_band(fmin, fmax, self.sfreq, self.duration, self.label)
        width = upper_transition(fmax) if isinstance(width, str) else width
        info = {"sfreq": self.sfreq, "lowpass": known_lowpass(self.runs, fmin)}
        self.band = BandPass.design(info, fmin, fmax, self.label, width)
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

    def with_removal(self, removal: Removal) -> "Recording":
        """Give the same recording, with another fit of its confounds."""
        other = copy.copy(self)
        other.removal, other.prepared = removal, {}
        return other

    def _copy(self) -> "Recording":
        """Give a copy whose data will change, so that the confounds need a new fit."""
        other = copy.copy(self)
        vars(other).pop("removal", None)
        return other

    def with_band(self, fmin: float | None, fmax: float | None) -> "Recording":
        """Give the same recording, read through another band-pass."""
        other = self._copy()
        other._set_band(fmin, fmax)
        other.prepared = {}
        return other

    def below(self, fmax: float | None) -> "Recording":
        """Give the recording with only a low-pass, whatever band it was opened with."""
        other = copy.copy(self)
        other._transition = "auto"
        return other.with_band(None, fmax)

    def _open_runs(self, sources: list[Any], selection: Selection) -> list[Run]:
        labels = [self.label]
        if len(sources) > 1:
            labels = [f"run {k + 1} of {self.label}" for k in range(len(sources))]
        insts = [load(*pair, self.notes) for pair in zip(sources, labels, strict=True)]
        for k, inst in enumerate(insts):
            insts[k], labels[k] = uncut(inst, labels[k], self.notes)
        picked = []
        for inst, label in zip(insts, labels, strict=True):
            names = pick_channels(inst.info, selection.picks, label)
            taken = confound_channels(inst.info, selection.confounds, label)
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
            names = [str(name) for name in found]
            runs.append(replace(run, ch_names=names))
        other = self._copy()
        other.runs = runs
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
        n_samples = sum(
            stretch.stop - stretch.start for stretch in self.own_stretches()
        )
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
                spans = good_spans(run.n_times, [run.breaks])
                stretches += [Stretch(index, None, a, b) for a, b, _ in spans]
        return stretches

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
        gives the first and last-plus-one sample to yield, if not all; it needs
        ``decim=1``.
        """
        run, reach = self.runs[stretch.run], self.band.reach
        size = decim * -(-max(_CHUNK, 4 * reach) // decim)
        # Chunks lie on a fixed grid, so that a bad span changes only its neighbours.
        first, last = within or (stretch.start, stretch.stop)
        for corner in range(first // size * size, last, size):
            start = max(corner, decim * -(-stretch.start // decim))
            stop = min(corner + size, stretch.stop)
            if start >= stop:
                continue
            low = max(start - reach, stretch.start)
            high = min(stop + reach, stretch.stop)
            key = (stretch.run, stretch.epoch, low, start, stop, high, decim)
            if key in self.prepared:
                names, data = self.prepared[key]
                data = data[:, max(first - start, 0) : last - start]
                if names != run.ch_names:
                    data = data[[names.index(name) for name in run.ch_names]]
                yield data if filters is None else filters.T @ data
                continue
            read = partial(self._read_clean, stretch, filters)
            data = self._filter(
                read, stretch, max(start, first), min(stop, last), decim
            )
            if keep and filters is None:
                self.prepared[key] = (run.ch_names, data)
            yield data

    def _read_clean(
        self, stretch: Stretch, filters: Array | None, start: int, stop: int
    ) -> Array:
        """Read unfiltered samples, less what the confounds add to them."""
        run = self.runs[stretch.run]
        stored = run.read(stretch.epoch, start, stop)
        data = stored if filters is None else filters.T @ stored
        if stretch.is_good and not (np.isrealobj(data) and _is_finite(data)):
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
        size = decim * -(-max(_CHUNK // 2, 4 * self.band.reach) // decim)

        def pieces(read: Callable[[int, int], Array], own: Stretch) -> Iterator[Any]:
            for start in range(own.start, own.stop, size):
                stop = min(start + size, own.stop)
                samples = np.arange(start, stop, decim)
                yield self._filter(read, own, start, stop, decim), samples

        return pieces, size + 2 * self.band.reach

    def read(
        self, stretches: Sequence[Stretch], decim: int = 1, filters: Array | None = None
    ) -> Array:
        """Read stretches end to end into one array; see :meth:`chunks`."""
        data = self._allocate(stretches, decim, filters, np.float64)
        offset = 0
        for stretch in stretches:
            for chunk in self.chunks(stretch, decim, filters):
                data[:, offset : offset + chunk.shape[1]] = chunk
                offset += chunk.shape[1]
        return data

    def read_centred(
        self,
        stretches: Sequence[Stretch],
        decim: int,
        filters: Array,
        groups: Sequence[int] | None = None,
    ) -> Array:
        """Read as :meth:`read` does, in single precision, and remove the means.

        Consecutive stretches of one group are centred together; None is each alone.
        """
        data = self._allocate(stretches, decim, filters, np.float32)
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
            own = data[:, start:offset]
            own -= own.sum(axis=1, keepdims=True) / max(offset - start, 1)
        return data

    def _allocate(
        self,
        stretches: Sequence[Stretch],
        decim: int,
        filters: Array | None,
        dtype: type,
    ) -> Array:
        n_rows = len(self.ch_names) if filters is None else filters.shape[1]
        n_samples = sum(count_samples(stretch, decim) for stretch in stretches)
        check_memory(
            n_rows * n_samples * np.dtype(dtype).itemsize,
            f"Holding {n_rows} signals x {n_samples} samples of {self.label}",
            "Resample or crop the recording, or lower fmax, rank or n_pca.",
        )
        return np.empty((n_rows, n_samples), dtype)

    @property
    def levels(self) -> Array:
        """The typical size of each channel's stored values, offset included."""
        run, epoch, start, stop, _ = self.own_stretches()[0]
        data = self.runs[run].read(epoch, start, min(stop, start + 256))
        return np.abs(np.nan_to_num(data, posinf=0, neginf=0)).mean(axis=1)


def _is_finite(data: Array) -> bool:
    return bool(np.isfinite(np.einsum("ij->", data)))  # twice as quick as sum


def share_clock(recordings: Sequence[Recording]) -> None:
    """Give Annotations among the confounds one start, in recordings just opened."""
    insts = [run.inst for recording in recordings for run in recording.runs]
    for recording in recordings:
        own = [run.inst for run in recording.runs]
        recording.confounds = [
            anchored(item, own, insts) if isinstance(item, Events) else item
            for item in recording.confounds
        ]
