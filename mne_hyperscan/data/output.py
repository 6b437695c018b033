"""Wrap arrays as MNE objects that keep their recording's sensors and timing."""

from __future__ import annotations

from collections.abc import Callable, Collection
from itertools import pairwise

import mne
import numpy as np

from .._names import find_channels
from .._typing import Array, Inst, Runs, SensorMap
from ..io.epochs import event_rate, without_mark
from ..io.files import is_image, kind_of
from .dataset import Dataset
from .images import new_image
from .recording import Recording
from .run import Stretch
from .two_rates import TwoRates


def component_evoked(
    data: Array, info: mne.Info, comment: str, sfreq: float = 1.0, tmin: float = 0.0
) -> mne.Evoked:
    """Wrap channels x components as an Evoked, with component k at time k."""
    changes = {
        "sfreq": float(sfreq),
        "highpass": 0.0,
        "lowpass": sfreq / 2,
        "description": without_mark(info["description"]),
        # read_evokeds would apply inactive projectors; dipole fits need active ones.
        "projs": [proj for proj in info["projs"] if proj["active"]],
    }
    info = mne.Info(**{**info, **changes})
    return mne.EvokedArray(data, info, tmin, comment, verbose="error")


def sensor_map(
    data: Array,
    recording: Recording,
    comment: str,
    sfreq: float = 1.0,
    tmin: float = 0.0,
) -> SensorMap:
    """Wrap signals x components as an Evoked on the sensors, or as an image."""
    data = to_stored(data, recording)
    if recording.voxels is not None:
        return new_image(data, recording.voxels.affine)
    info, order = recording.info, np.argsort(recording.runs[0].indices)
    if np.any(np.diff(order) < 0):
        info = mne.pick_info(info, order, verbose="error")
    return component_evoked(data, info, comment, sfreq, tmin)


def to_stored(weights: Array, recording: Recording) -> Array:
    """Turn weights on the signals as they are read into what a result stores.

    That is the recording's own order of channels, on the last axis but one, or volumes.
    """
    if (voxels := recording.voxels) is not None:
        volumes = np.zeros((*voxels.mask.shape, weights.shape[1]))
        volumes[voxels.mask] = voxels.basis @ weights
        return volumes
    return weights[..., np.argsort(recording.runs[0].indices), :]


def from_stored(weights: Array, sensors: SensorMap, recording: Recording) -> Array:
    """Undo :func:`to_stored`, for any recording that has the stored ``sensors``."""
    if recording.voxels is not None:
        return recording.voxels.basis.T @ weights[recording.voxels.mask]
    rows = {name: row for row, name in enumerate(sensors.ch_names)}
    names = find_channels(recording.ch_names, sensors.ch_names)
    return weights[..., [rows[name] for name in names], :]


def values_of(sensors: SensorMap) -> Array:
    """Give the values of an Evoked or an image, with the components last."""
    return np.asarray(sensors.dataobj) if is_image(sensors) else sensors.data


def add_reference_sensors(pattern: mne.Evoked, info: mne.Info) -> mne.Evoked:
    """Prepare a pattern of compensated CTF data for source localisation.

    CTF systems cancel noise by subtracting a mix of reference sensors from each MEG
    sensor, which is called compensation. To localise a source, MNE must allow for it,
    and so needs the reference sensors. A result's patterns lack them; this adds them.

    Parameters
    ----------
    pattern : Evoked
        One of a result's ``patterns``. It is not changed.
    info : Info
        The info of the recording that the pattern came from.

    Returns
    -------
    pattern : Evoked
        The pattern, with the reference sensors and the compensation matrices. The
        reference sensors hold zeros, so do not change its compensation grade.
    """
    references = mne.pick_types(info, meg=False, ref_meg=True, exclude=())
    names = find_channels(pattern.ch_names, info.ch_names)
    if len(references) == 0 or None in names:
        raise ValueError(
            "info must have the pattern's channels and the reference sensors. Pass "
            "the info of the recording that was fitted, before picking channels."
        )
    picks = [info.ch_names.index(name) for name in names]
    full = mne.pick_info(
        info, list(dict.fromkeys([*picks, *references])), verbose=False
    )
    data = np.zeros((full["nchan"], len(pattern.times)))
    data[: len(picks)] = pattern.data
    changes = {
        "chs": [*pattern.info["chs"], *full["chs"][len(picks) :]],
        "ch_names": [*pattern.ch_names, *full.ch_names[len(picks) :]],
        "nchan": full["nchan"],
        "comps": full["comps"],
    }
    return mne.EvokedArray(
        data,
        mne.Info(**{**pattern.info, **changes}),
        pattern.times[0],
        pattern.comment,
        verbose="error",
    )


def like(
    inst: Inst,
    data: Array,
    info: mne.Info,
    epochs: Array | None = None,
    tmin: float | None = None,
    *,
    made_of: Collection[str] | None = None,
    are_sensors: bool = False,
) -> Inst:
    """Wrap new signals with the timing, events and annotations of an object.

    ``epochs`` says which of its epochs the data belong to; None is all of them. The
    signals are mixtures of the channels ``made_of`` (None is all that are good) or,
    with ``are_sensors``, each belongs to the object's channel of the same name.
    """
    if are_sensors:
        made_of = info.ch_names
    elif made_of is None:
        made_of = set(inst.ch_names) - set(inst.info["bads"])
    info.set_meas_date(inst.info["meas_date"])
    kind = kind_of(inst)
    if tmin is None and kind != "Raw":
        tmin = inst.times[0]
    if kind == "Evoked":
        return mne.EvokedArray(
            data, info, tmin, inst.comment, inst.nave, verbose="error"
        )
    annotations = _annotations(inst, made_of, are_sensors)
    if kind == "Epochs":
        kept = inst if epochs is None else inst[epochs]
        output = mne.EpochsArray(
            data,
            info,
            kept.events,
            tmin,
            kept.event_id,
            on_missing="ignore",
            metadata=kept.metadata,
            selection=kept.selection,
            drop_log=kept.drop_log,
            raw_sfreq=event_rate(inst),
            verbose="error",
        )
        return output.set_annotations(annotations, verbose="error")
    first_samp = round(inst.first_time * info["sfreq"])
    raw = mne.io.RawArray(data, info, first_samp, verbose="error")
    return raw.set_annotations(annotations, emit_warning=False)


def _annotations(
    inst: Inst, ch_names: Collection[str], are_sensors: bool
) -> mne.Annotations | None:
    """Copy the annotations that concern some channels, or signals mixed from them.

    Those of a Raw are timed from its first sample.
    """
    marks = inst.annotations
    if marks is None:
        return None
    named = [[name for name in names if name in ch_names] for names in marks.ch_names]
    # No names means every channel, so one that loses all its names must go.
    kept = [k for k, names in enumerate(named) if names or not len(marks.ch_names[k])]
    is_raw = kind_of(inst) == "Raw"
    return mne.Annotations(
        marks.onset[kept] - (inst.first_time if is_raw else 0),
        marks.duration[kept],
        marks.description[kept],
        orig_time=None if is_raw else marks.orig_time,
        ch_names=[named[k] if are_sensors else () for k in kept],
        extras=[marks.extras[k] for k in kept],
    )


def filtered_inst(
    recording: Recording,
    stretches: list[Stretch],
    filters: Array,
    function: Callable[[Array], Array] | None = None,
) -> Runs:
    """Give one recording's components, band-passed as the fit saw them.

    A ``function`` is applied to the filters' outputs, once those are centred.
    """
    by_run = []
    for index in range(len(recording.runs)):
        pieces = covering_stretches(recording, index, stretches)
        data = recording.read(pieces, filters=filters)
        if function is not None:
            is_good = np.repeat(
                [p.is_good for p in pieces], [p.stop - p.start for p in pieces]
            )
            good = data[:, is_good] if is_good.any() else data
            data = function(data - good.mean(axis=1, keepdims=True))
        if recording.kind == "Epochs":
            data = data.reshape(len(data), len(pieces), -1).swapaxes(0, 1)
        by_run.append(data)
    return _sources_inst(recording, stretches, by_run, recording.sfreq)


def _sources_inst(
    recording: Recording,
    stretches: list[Stretch],
    by_run: list[Array],
    sfreq: float,
    tmins: list[float] | None = None,
) -> Runs:
    """Wrap each run's components like that run, or its epochs among the stretches."""
    outputs = []
    for k, (run, data) in enumerate(zip(recording.runs, by_run, strict=True)):
        epochs = np.array([stretch.epoch for stretch in stretches if stretch.run == k])
        info, tmin = source_info(data, sfreq), tmins[k] if tmins else None
        outputs.append(like(run.inst, data, info, epochs, tmin, made_of=run.ch_names))
    return outputs if recording.is_list else outputs[0]


def covering_stretches(
    recording: Recording, run: int, good: list[Stretch]
) -> list[Stretch]:
    """Cover a run's paired epochs, or all of its time, with unbroken stretches."""
    n_times = recording.runs[run].n_times
    in_run = [stretch for stretch in good if stretch.run == run]
    if recording.kind == "Epochs":
        return [stretch._replace(start=0, stop=n_times) for stretch in in_run]
    # Bad spans are filtered apart, so that they stay and cannot spread.
    cuts = sorted({0, n_times, *(s.start for s in in_run), *(s.stop for s in in_run)})
    pieces = [Stretch(run, None, *span) for span in pairwise(cuts)]
    return [piece._replace(is_good=piece in in_run) for piece in pieces]


def source_info(data: Array, sfreq: float) -> mne.Info:
    """Describe one misc channel for each component, the last axis but one."""
    return mne.create_info(
        [component_name(k) for k in range(data.shape[-2])], sfreq, "misc"
    )


def component_name(index: int) -> str:
    """Name a component as sources, tables and figures do."""
    return f"C{index}"


def read_excerpt(
    dataset: Dataset, filters: list[Array], start: float | None, duration: float
) -> tuple[Array, list[Array]]:
    """Read sources from ``start`` on, with NaN where data are left out.

    Gives the times in seconds, and each recording's (n_sources, n_times).
    """
    sfreq = dataset.sfreq
    firsts = np.round(dataset.segment_times() * sfreq).astype(int)
    lasts = firsts + dataset.timeline().lengths
    low = firsts[0] if start is None else round(start * sfreq)
    high = min(low + round(duration * sfreq), lasts[-1])
    if not np.any((firsts < high) & (lasts > low)):
        raise ValueError(
            f"There are no good data in the {duration:g} s from start={start}. The "
            f"data lie between {firsts[0] / sfreq:g} and {lasts[-1] / sfreq:g} s."
        )
    if firsts[0] - low > max(lasts[-1] - min(firsts[0], 0), 1000 * sfreq):
        raise ValueError(
            f"start={start:g} lies long before the data, which begin at "
            f"{firsts[0] / sfreq:g} s. Raise it."
        )
    traces = [np.full((w.shape[1], high - low), np.nan) for w in filters]
    for index, recording in enumerate(dataset.recordings):
        stretches, reach = dataset.stretches(index), recording.band.reach
        firsts = np.round(dataset.stretch_times(index) * sfreq).astype(int)
        lasts = firsts + [each.stop - each.start for each in stretches]
        shown = np.flatnonzero((firsts < high) & (lasts > low))
        for k in shown:
            whole, shift = stretches[k], firsts[k] - stretches[k].start
            first, last = max(firsts[k], low), min(lasts[k], high)
            part = whole._replace(
                start=max(whole.start, first - shift - reach),
                stop=min(whole.stop, last - shift + reach),
            )
            data = recording.read([part], filters=filters[index])
            skipped = first - shift - part.start
            columns = slice(first - low, last - low)
            traces[index][:, columns] = data[:, skipped : skipped + last - first]
        traces[index][:, firsts[shown[1:]] - low] = np.nan  # no line joins two epochs
    return np.arange(low, high) / sfreq, traces


def stepped_inst(dataset: TwoRates, index: int, values: Array) -> Runs:
    """Wrap one value per component and step, with NaN in the steps left out."""
    recording, stretches = dataset.recordings[index], dataset.stretches(index)
    pieces = np.split(values, dataset.timeline().edges[1:-1], axis=1)
    by_run = []
    for run, n_steps in enumerate(dataset.run_lengths()):
        in_run = {k: s for k, s in enumerate(dataset.segments) if s.run == run}
        if recording.kind == "Epochs":
            by_run.append(np.array([pieces[k] for k in in_run]))
            continue
        by_run.append(np.full((len(values), n_steps), np.nan))
        for k, segment in in_run.items():
            by_run[-1][:, segment.start : segment.stop] = pieces[k]
    tmins = [dataset.first_time(run) for run in range(len(by_run))]
    return _sources_inst(recording, stretches, by_run, dataset.sfreq, tmins)


def trials_inst(dataset: Dataset, index: int, values: Array) -> Runs:
    """Wrap values, (n_trials, n_components, n_times), as a recording's Epochs."""
    recording, stretches = dataset.recordings[index], dataset.stretches(index)
    runs = np.array([stretch.run for stretch in stretches])
    by_run = [values[runs == run] for run in range(len(recording.runs))]
    return _sources_inst(recording, stretches, by_run, dataset.sfreq)
