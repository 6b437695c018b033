"""Epochs or arrays, as scikit-learn hands them over, on one set of channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._messages import Notes, listing
from .._names import find_channels
from .._typing import Array
from ..data.channels import common_channels, pick_channels
from ..data.recording import Recording, Selection
from ..data.subspace import channel_scales, find_basis
from ..io.files import load

#: Epochs, an array of trials x channels x times, or an (array, labels) pair.
SessionLike: TypeAlias = mne.BaseEpochs | ArrayLike | tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True, eq=False)
class Session:
    """Trials x channels x times, with labels and channel names where there are any."""

    data: Array
    labels: Array | None
    info: mne.Info | None
    label: str

    @classmethod
    def read(cls, source: SessionLike, label: str) -> "Session":
        """Take Epochs, an array, or an (array, labels) pair."""
        labels = info = None
        if isinstance(source, tuple) and len(source) == 2 and np.ndim(source[1]) == 1:
            return replace(cls.read(source[0], label), labels=np.asarray(source[1]))
        # Cross-validation turns Epochs into a list of single epochs.
        parts = source if isinstance(source, list) and source else [source]
        if isinstance(parts[0], mne.BaseEpochs):
            runs = [load(part, label) for part in parts]
            first = runs[0]
            names = pick_channels(first.info, None, label)
            info = mne.pick_info(first.info, mne.pick_channels(first.ch_names, names))
            source = np.concatenate([run.get_data(names) for run in runs])
            labels = np.concatenate([run.events[:, 2] for run in runs])
        elif isinstance(source, mne.io.BaseRaw | mne.Evoked):
            raise TypeError(
                f"{label} must be Epochs or an array, got {type(source).__name__}."
            )
        data = np.asarray(source, dtype=float)
        if data.ndim != 3:
            raise ValueError(
                f"{label} must be trials x channels x times, got shape {data.shape}."
            )
        if not np.isfinite(data).all():
            trial, channel, _ = np.argwhere(~np.isfinite(data))[0]
            raise ValueError(
                f"{label} has NaN or infinite values in trial {trial}, channel "
                f"{info.ch_names[channel] if info else channel}. Drop one or the other."
            )
        check_no_flat_trial(data, label)
        return cls(data, labels, info, label)

    def named_like(self, info: mne.Info | None, n_channels: int) -> "Session":
        """Take unnamed channels to be these, in this order."""
        if self.info is not None and info is not None:
            return self
        if self.data.shape[1] != n_channels:
            raise ValueError(
                f"{self.label} has {self.data.shape[1]} channels, but {n_channels} are "
                "expected. Give Epochs throughout, so that channels are matched by "
                "name."
            )
        return replace(self, info=info)

    def pick(self, names: Sequence[str]) -> "Session":
        """Keep these channels, in this order."""
        if self.info is None or self.info.ch_names == list(names):
            return self
        found = find_channels(names, self.info.ch_names)
        missing = [name for name, match in zip(names, found, strict=True) if not match]
        if missing:
            raise ValueError(
                f"The filters need channels that are missing or marked bad in "
                f"{self.label}: {listing(missing)}. Interpolate them, or fit without "
                "them."
            )
        rows = [self.info.ch_names.index(name) for name in found]
        return replace(
            self, data=self.data[:, rows], info=mne.pick_info(self.info, rows)
        )

    @cached_property
    def covariances(self) -> Array:
        """Each trial's covariance."""
        centred = self.data - self.data.mean(axis=2, keepdims=True)
        return centred @ centred.mT / self.data.shape[2]

    def covariance(self) -> Array:
        """Give the mean covariance of the trials."""
        return self.covariances.mean(axis=0)

    def scales(self) -> Array:
        """Give each channel the RMS of its type."""
        return channel_scales(np.diag(self.covariance()), self._some_info())

    def space(self, scales: Array) -> Array:
        """Give an orthonormal basis for the data divided by ``scales``."""
        epochs = mne.EpochsArray(
            self.data[:1], self._some_info(), proj=False, verbose="error"
        )
        recording = Recording(epochs, 0, Selection(), self.label)
        with mne.use_log_level("warning"):
            basis = find_basis(self.covariance(), [recording], None, Notes())
        # The data lie along patterns, which scale the other way from filters.
        return np.linalg.qr(basis * (self.scales() ** 2 / scales)[:, None])[0]

    def _some_info(self) -> mne.Info:
        return self.info or mne.create_info(self.data.shape[1], 1.0, "eeg")


def check_no_flat_trial(data: Array, label: str) -> None:
    """Raise on a trial with no power, of which CSP would take the logarithm."""
    if len(flat := np.flatnonzero(~np.ptp(data, axis=2).any(axis=1))):
        raise ValueError(
            f"Trial {flat[0]} of {label} is flat in every channel. Drop it."
        )


def on_common_channels(
    sessions: Sequence[Session],
) -> tuple[list[Session], mne.Info | None]:
    """Match sessions by name. Also give the channels that arrays are taken to have."""
    assumed = next((each.info for each in sessions if each.info is not None), None)
    n_channels = sessions[0].data.shape[1] if assumed is None else assumed["nchan"]
    sessions = [each.named_like(assumed, n_channels) for each in sessions]
    if assumed is None:
        return sessions, None
    names = common_channels([each.info.ch_names for each in sessions if each.info])[0]
    if not names:
        raise ValueError(
            "No good channel is in X and in all of others. Rename them alike."
        )
    return [each.pick(names) for each in sessions], assumed
