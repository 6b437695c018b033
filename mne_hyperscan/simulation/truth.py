"""What a simulator returns: recordings, and the truth behind them."""

from __future__ import annotations

from dataclasses import dataclass, field

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Inst


@dataclass(eq=False, repr=False)
class Simulation:
    """Simulated recordings with their known truth.

    Attributes
    ----------
    insts : list of Raw | list of Epochs
        One per person or modality, ready for any method.
    patterns : list of Evoked
        Each recording's true patterns, channels x sources, in sensor units.
    sources : list of ndarray, shape (n_sources, n_times)
        Each recording's true time courses; for Epochs, with a first axis of epochs.
    lags : ndarray, shape (n_times,) | None
        The true lag at each sample in seconds; positive if the second follows.
    positions : list of ndarray, shape (n_sources, 3)
        Dipole positions in head coordinates, in metres, where there are dipoles.
    extras : dict
        Further truth that belongs to one simulator, and is described there.
    """

    insts: list[Inst]
    patterns: list[mne.Evoked]
    sources: list[Array]
    lags: Array | None = None
    positions: list[Array] = field(default_factory=list)
    extras: dict[str, Array] = field(default_factory=dict)

    def lag_at(self, times: ArrayLike) -> Array:
        """Look up the true lag.

        Parameters
        ----------
        times : array-like, shape (n_times,)
            Seconds from the start, such as a result's ``window_times``.

        Returns
        -------
        lags : ndarray, shape (n_times,)
            In seconds.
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
            A result's patterns. Only their channels are compared, with each channel
            type scaled by the size of the true patterns.

        Returns
        -------
        cosines : ndarray, shape (n_recordings, n_sources, n_components)
            Absolute cosines; 1 is a perfect match.
        """
        cosines = []
        for truth, estimate in zip(self.patterns, patterns, strict=True):
            if isinstance(truth, mne.Evoked):
                true, found = truth.get_data(estimate.ch_names), estimate.data.copy()
                types = np.array(estimate.get_channel_types())
                # Types in one unit, such as HbO and HbR, keep their relative size.
                for kind in set(types) & {"mag", "grad", "eeg"}:
                    scale = np.sqrt(np.mean(true[types == kind] ** 2)) or 1.0
                    true[types == kind] /= scale
                    found[types == kind] /= scale
            else:
                true, found = (
                    x.get_fdata().reshape(-1, x.shape[3]) for x in (truth, estimate)
                )
            true, found = (
                x / np.linalg.norm(x, axis=0).clip(1e-300) for x in (true, found)
            )
            cosines.append(np.abs(true.T @ found))
        return np.array(cosines)

    def __repr__(self) -> str:
        kinds = ", ".join(type(inst).__name__ for inst in self.insts)
        return f"<Simulation | {kinds}>"
