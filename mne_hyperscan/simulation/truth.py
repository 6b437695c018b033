"""What a simulator returns: recordings, and the truth behind them."""

from __future__ import annotations

from dataclasses import dataclass, field

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Inst
from ..data.output import component_evoked


@dataclass(eq=False, repr=False)
class Simulation:
    """Simulated recordings with their known truth.

    Attributes
    ----------
    insts : list of Raw | list of Epochs
        The recordings, one per person or modality, ready for any method.
    patterns : list of Evoked
        For each recording, how strongly each true source appears at each sensor. The
        data have shape (n_channels, n_sources), and are in the sensors' units.
    sources : list of ndarray, shape (n_sources, n_times)
        For each recording, the time courses of the true sources. For Epochs the shape
        is (n_epochs, n_sources, n_times).
    lags : ndarray, shape (n_times,) | None
        The true lag at each sample, in seconds. It is positive if the second recording
        follows the first. None if the simulation has no lag.
    positions : list of ndarray, shape (n_sources, 3)
        For each recording, where the sources lie, in metres in head coordinates. The
        list is empty if the sources have no place in a head.
    extras : dict
        Further true values, which the function that made this simulation describes.
    """

    insts: list[Inst]
    patterns: list[mne.Evoked]
    sources: list[Array]
    lags: Array | None = None
    positions: list[Array] = field(default_factory=list)
    extras: dict[str, Array] = field(default_factory=dict)

    def lag_at(self, times: ArrayLike) -> Array:
        """Look up the true lag at some times, to compare a result with it.

        Parameters
        ----------
        times : array-like, shape (n_times,)
            Seconds from the start, such as a result's ``window_times``.

        Returns
        -------
        lags : ndarray, shape (n_times,)
            The lag at each time, in seconds. It is positive if the second recording
            follows the first.
        """
        if self.lags is None:
            raise ValueError("This simulation has no lag.")
        samples = np.round(np.asarray(times) * self.insts[0].info["sfreq"]).astype(int)
        return self.lags[samples.clip(0, len(self.lags) - 1)]

    def pattern_cosines(self, patterns: list[mne.Evoked]) -> Array:
        """Compare estimated patterns with the true ones.

        Parameters
        ----------
        patterns : list of Evoked
            A result's ``patterns``. Only the channels that they hold are compared. MEG
            and EEG channel types are first scaled so that each counts equally.

        Returns
        -------
        cosines : ndarray, shape (n_recordings, n_sources, n_components)
            For each recording, how alike each true pattern and each estimated one are
            in shape, whatever their size and sign. 1 is a perfect match, and 0 is none.
        """
        cosines = []
        for truth, estimate in zip(self.patterns, patterns, strict=True):
            if isinstance(truth, mne.Evoked):
                true = truth.get_data(estimate.ch_names)
                found = estimate.data.copy()
                types = np.array(estimate.get_channel_types())
                # Types in one unit, such as HbO and HbR, keep their relative size.
                for kind in set(types) & {"mag", "grad", "eeg"}:
                    scale = np.sqrt(np.mean(true[types == kind] ** 2)) or 1.0
                    true[types == kind] /= scale
                    found[types == kind] /= scale
            else:
                true = truth.get_fdata().reshape(-1, truth.shape[3])
                found = estimate.get_fdata().reshape(-1, estimate.shape[3])
            true = true / np.linalg.norm(true, axis=0).clip(1e-300)
            found = found / np.linalg.norm(found, axis=0).clip(1e-300)
            cosines.append(np.abs(true.T @ found))
        return np.array(cosines)

    def __repr__(self) -> str:
        kinds = ", ".join(type(inst).__name__ for inst in self.insts)
        return f"<Simulation | {kinds}>"


def true_patterns(fields: Array, info: mne.Info, sfreq: float = 1.0) -> mne.Evoked:
    """Wrap the sources' fields, shape (n_channels, n_sources), as an Evoked."""
    return component_evoked(fields, info, "true patterns", sfreq)
