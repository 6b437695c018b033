"""Wrap arrays as MNE objects that keep their recording's sensors and timing."""

from __future__ import annotations

from collections.abc import Callable, Collection
from itertools import pairwise

import mne
import numpy as np

from .._typing import Array, Inst
from ..io.epochs import event_rate, without_mark
from ..io.files import kind_of
from .channels import find_channels
from .recording import Recording
from .run import Stretch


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


def sensor_evoked(
    data: Array,
    recording: Recording,
    comment: str,
    sfreq: float = 1.0,
    tmin: float = 0.0,
) -> mne.Evoked:
    """Wrap one value per channel in use, back in the owner's channel order."""
    order = original_order(recording)
    info = recording.info
    if np.any(np.diff(order) < 0):
        info = mne.pick_info(info, order, verbose="error")
    return component_evoked(data[order], info, comment, sfreq, tmin)


def original_order(recording: Recording) -> Array:
    """Give the order that takes the channels, as read, back to their owner's order."""
    return np.argsort(recording.runs[0].indices)


def rows_for(evoked: mne.Evoked, recording: Recording) -> list[int]:
    """List an Evoked's rows in the order in which a recording reads its channels."""
    rows = {name: row for row, name in enumerate(evoked.ch_names)}
    return [rows[name] for name in find_channels(recording.ch_names, evoked.ch_names)]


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
        annotations = _annotations(inst, made_of, are_sensors)
        return output.set_annotations(annotations, verbose="error")
    first_samp = round(inst.first_time * info["sfreq"])
    raw = mne.io.RawArray(data, info, first_samp, verbose="error")
    annotations = _annotations(inst, made_of, are_sensors)
    return raw.set_annotations(annotations, emit_warning=False)


def _annotations(
    inst: Inst, ch_names: Collection[str], are_sensors: bool
) -> mne.Annotations | None:
    """Copy the annotations that concern some channels, or signals mixed from them.

    Those of a Raw are timed from its first sample.
    """
    own = inst.annotations
    if own is None:
        return None
    named = [[name for name in names if name in ch_names] for names in own.ch_names]
    # No names means every channel, so one that loses all its names must go.
    kept = [k for k, names in enumerate(named) if names or not len(own.ch_names[k])]
    is_raw = kind_of(inst) == "Raw"
    return mne.Annotations(
        own.onset[kept] - (inst.first_time if is_raw else 0),
        own.duration[kept],
        own.description[kept],
        orig_time=None if is_raw else own.orig_time,
        ch_names=[named[k] if are_sensors else () for k in kept],
        extras=[own.extras[k] for k in kept],
    )


def filtered_inst(
    recording: Recording,
    stretches: list[Stretch],
    filters: Array,
    function: Callable[[Array], Array] | None = None,
) -> Inst | list[Inst]:
    """Give one recording's components, band-passed as the fit saw them.

    A ``function`` is applied to the filters' outputs, once those are centred.
    """
    outputs = []
    for index, run in enumerate(recording.runs):
        pieces = covering_stretches(recording, index, stretches)
        data = recording.read(pieces, filters=filters)
        if function is not None:
            is_good = np.repeat(
                [p.is_good for p in pieces], [p.stop - p.start for p in pieces]
            )
            good = data[:, is_good] if is_good.any() else data
            data = function(data - good.mean(axis=1, keepdims=True))
        epochs = None
        if recording.kind == "Epochs":
            epochs = np.array([piece.epoch for piece in pieces])
            data = data.reshape(len(data), len(epochs), -1).swapaxes(0, 1)
        info = source_info(data, recording.sfreq)
        outputs.append(like(run.inst, data, info, epochs, made_of=run.ch_names))
    return outputs if recording.is_list else outputs[0]


def covering_stretches(
    recording: Recording, run: int, good: list[Stretch]
) -> list[Stretch]:
    """Cover a run's paired epochs, or all of its time, with unbroken stretches."""
    n_times = recording.runs[run].n_times
    own = [stretch for stretch in good if stretch.run == run]
    if recording.kind == "Epochs":
        return [stretch._replace(start=0, stop=n_times) for stretch in own]
    # Bad spans are filtered on their own, so that they stay and cannot spread.
    cuts = sorted({0, n_times, *(s.start for s in own), *(s.stop for s in own)})
    pieces = [Stretch(run, None, *span) for span in pairwise(cuts)]
    return [piece._replace(is_good=piece in own) for piece in pieces]


def source_info(data: Array, sfreq: float) -> mne.Info:
    """Describe one misc channel for each component, the last axis but one."""
    return mne.create_info(
        [component_name(k) for k in range(data.shape[-2])], sfreq, "misc"
    )


def component_name(index: int) -> str:
    """Name a component as sources, tables and figures do."""
    return f"C{index}"
