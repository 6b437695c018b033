"""Wrap values on a dataset's steps or trials as MNE objects."""

import numpy as np

from .._typing import Array, Inst
from .dataset import Dataset
from .output import like, source_info
from .two_rates import TwoRates


def stepped_inst(dataset: TwoRates, index: int, values: Array) -> Inst | list[Inst]:
    """Wrap one value per component and step, with NaN in the steps left out."""
    recording, outputs = dataset.recordings[index], []
    pieces = np.split(values, dataset.timeline().edges[1:-1], axis=1)
    for number, (run, n_steps) in enumerate(
        zip(recording.runs, dataset.run_lengths(), strict=True)
    ):
        own = [
            pair
            for pair in zip(dataset.segments, pieces, strict=True)
            if pair[0].run == number
        ]
        epochs = None
        if recording.kind == "Epochs":
            data = np.array([piece for _, piece in own])
            epochs = np.array(
                [segment.epochs[index] for segment, _ in own if segment.epochs]
            )
        else:
            data = np.full((len(values), n_steps), np.nan)
            for segment, piece in own:
                data[:, segment.start : segment.stop] = piece
        info = source_info(data, dataset.sfreq)
        tmin = dataset.first_time(number)
        outputs.append(like(run.inst, data, info, epochs, tmin, made_of=run.ch_names))
    return outputs if recording.is_list else outputs[0]


def trials_inst(dataset: Dataset, index: int, values: Array) -> Inst | list[Inst]:
    """Wrap values, (n_trials, n_components, n_times), as a recording's Epochs."""
    recording, stretches, outputs = (
        dataset.recordings[index],
        dataset.stretches(index),
        [],
    )
    for number, run in enumerate(recording.runs):
        own = [k for k, stretch in enumerate(stretches) if stretch.run == number]
        epochs = np.array([stretches[k].epoch for k in own])
        info = source_info(values, dataset.sfreq)
        outputs.append(like(run.inst, values[own], info, epochs, made_of=run.ch_names))
    return outputs if recording.is_list else outputs[0]
