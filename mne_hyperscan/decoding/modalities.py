"""Paired trials split by modality, each with its usual features and classifier."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.decoding import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from .._typing import Array
from ..data.recording import Recording
from ..data.run import Stretch
from ..data.subspace import channel_scales
from .sessions import check_no_flat_trial

_OSCILLATORY = ("eeg", "meg", "csd", "ecog", "seeg", "dbs", "emg")


@dataclass(frozen=True, eq=False)
class Modality:
    """The channels of one type, as trials x channels x times."""

    name: str
    data: Array
    times: Array
    is_oscillatory: bool

    def default_classifier(self) -> Any:
        """Give shrinkage LDA, on CSP band power or on each channel's mean change."""
        lda = LinearDiscriminantAnalysis("lsqr", "auto")
        if not self.is_oscillatory:
            return make_pipeline(
                FunctionTransformer(np.mean, kw_args={"axis": 2}), StandardScaler(), lda
            )
        # A little shrinkage lets CSP take data of any rank.
        return make_pipeline(
            CSP(min(4, self.data.shape[1]), reg=1e-4, rank="full"), lda
        )

    def between(self, tmin: float | None, tmax: float | None) -> Array:
        """Give the data in a window, in seconds."""
        low, high = -np.inf if tmin is None else tmin, np.inf if tmax is None else tmax
        is_inside = (self.times >= low - 1e-9) & (self.times <= high + 1e-9)
        if not is_inside.any():
            raise ValueError(
                f"The window ({tmin}, {tmax}) of {self.name} lies outside its epochs, "
                f"which run from {self.times[0]:g} to {self.times[-1]:g} s."
            )
        return self.data[..., is_inside]

    def sliding_windows(self, count: int) -> list[tuple[float, float]]:
        """Cover the epoch with windows that overlap by half."""
        edges = np.linspace(
            self.times[0], self.times[-1], min(count, len(self.times) // 2) + 2
        )
        return list(zip(edges[:-2], edges[2:], strict=True))


def read_modalities(
    recordings: Sequence[Recording],
    indices: Array,
    fmin: float | None,
    fmax: float | None,
) -> list[Modality]:
    """Read the paired trials of each recording, one channel type at a time."""
    modalities: list[Modality] = []
    for number, (recording, epochs) in enumerate(
        zip(recordings, indices.T, strict=True)
    ):
        run, types = (
            recording.runs[0],
            np.array(recording.info.get_channel_types(), object),
        )
        types[np.isin(types, ("mag", "grad"))] = "meg"
        stretches = [Stretch(0, int(epoch), 0, run.n_times) for epoch in epochs]
        for kind in dict.fromkeys(types):
            own = recording.with_channels(
                np.array(recording.ch_names)[types == kind].tolist()
            )
            is_oscillatory = kind in _OSCILLATORY
            data = (own.with_band(fmin, fmax) if is_oscillatory else own).read(
                stretches
            )
            data = data.reshape(len(data), len(epochs), -1).swapaxes(0, 1)
            if is_oscillatory:
                check_no_flat_trial(
                    data, f"the paired {kind} epochs of {recording.label}"
                )
            if kind == "meg":
                data = data / channel_scales(data.var(axis=(0, 2)), own.info)[:, None]
            if not is_oscillatory:
                data = mne.baseline.rescale(
                    data, run.inst.times, (None, max(0, run.inst.tmin)), verbose="error"
                )
            is_taken = any(other.name == kind for other in modalities)
            name = f"{kind} {number + 1}" if is_taken else kind
            modalities.append(Modality(name, data, run.inst.times, is_oscillatory))
    return modalities
