"""Wrap arrays as MNE objects that keep their recording's sensors and timing."""

from itertools import pairwise

import mne
import numpy as np

from .._typing import Array, Inst
from .channels import find_channels
from .dataset import Dataset
from .files import kind_of
from .matching import without_mark
from .onsets import event_rate
from .recording import Recording, Stretch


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
    order = np.argsort(recording.runs[0].indices)
    info = recording.info
    if np.any(np.diff(order) < 0):
        info = mne.pick_info(info, order, verbose="error")
    return component_evoked(data[order], info, comment, sfreq, tmin)


def rows_for(evoked: mne.Evoked, recording: Recording) -> Array:
    """Give an Evoked's data in the order in which a recording reads its channels."""
    rows = {name: row for row, name in enumerate(evoked.ch_names)}
    names = find_channels(recording.ch_names, evoked.ch_names)
    return evoked.data[[rows[name] for name in names]]


def like(inst: Inst, data: Array, info: mne.Info, epochs: Array | None = None) -> Inst:
    """Wrap new signals with the timing, events and annotations of an object.

    ``epochs`` says which of its epochs the data belong to; None is all of them.
    """
    info.set_meas_date(inst.info["meas_date"])
    kind = kind_of(inst)
    if kind == "Evoked":
        return mne.EvokedArray(
            data, info, inst.times[0], inst.comment, inst.nave, verbose="error"
        )
    if kind == "Epochs":
        kept = inst if epochs is None else inst[epochs]
        return mne.EpochsArray(
            data,
            info,
            kept.events,
            kept.tmin,
            kept.event_id,
            on_missing="ignore",
            metadata=kept.metadata,
            selection=kept.selection,
            drop_log=kept.drop_log,
            raw_sfreq=event_rate(inst),
            verbose="error",
        )
    first_samp = round(inst.first_time * info["sfreq"])
    raw = mne.io.RawArray(data, info, first_samp, verbose="error")
    return raw.set_annotations(_annotations(inst, raw.ch_names), emit_warning=False)


def restamped(raw: mne.io.BaseRaw, reference: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Give a Raw that starts with the reference the reference's date and time."""
    first_samp = round(reference.first_time * raw.info["sfreq"])
    result = mne.io.RawArray(
        raw.get_data(), raw.info.copy(), first_samp, verbose="error"
    )
    result.set_meas_date(reference.info["meas_date"])
    return result.set_annotations(_annotations(raw, raw.ch_names), emit_warning=False)


def _annotations(raw: mne.io.BaseRaw, ch_names: list[str]) -> mne.Annotations:
    """Copy a Raw's annotations, timed from its first sample."""
    own = raw.annotations
    return mne.Annotations(
        own.onset - raw.first_time,
        own.duration,
        own.description,
        ch_names=[
            [name for name in names if name in ch_names] for names in own.ch_names
        ],
        extras=own.extras,
    )


def source_insts(dataset: Dataset, filters: list[Array]) -> list[Inst | list[Inst]]:
    """Apply filters to paired recordings; a list of runs gives a list of runs."""
    return [
        filtered_inst(recording, dataset.stretches(index), filters[index])
        for index, recording in enumerate(dataset.recordings)
    ]


def filtered_inst(
    recording: Recording, stretches: list[Stretch], filters: Array
) -> Inst | list[Inst]:
    """Give one recording's components, band-passed as the fit saw them."""
    names = [component_name(k) for k in range(filters.shape[1])]
    outputs = []
    for index, run in enumerate(recording.runs):
        own = [stretch for stretch in stretches if stretch.run == index]
        info = mne.create_info(names, recording.sfreq, "misc")
        if recording.kind == "Epochs":
            data = recording.read(own, filters=filters)
            data = data.reshape(len(names), len(own), -1).swapaxes(0, 1)
            epochs = np.array([stretch.epoch for stretch in own])
            outputs.append(like(run.inst, data, info, epochs))
            continue
        # Bad spans are filtered on their own, so that they stay and cannot spread.
        cuts = sorted({0, run.n_times, *(s.start for s in own), *(s.stop for s in own)})
        pieces = [Stretch(index, None, *span) for span in pairwise(cuts)]
        pieces = [piece._replace(is_good=piece in own) for piece in pieces]
        data = recording.read(pieces, filters=filters)
        outputs.append(like(run.inst, data, info))
    return outputs if recording.is_list else outputs[0]


def component_name(index: int) -> str:
    """Name a component as sources, tables and figures do."""
    return f"C{index}"
