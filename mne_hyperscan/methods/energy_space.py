"""Reduce one recording to the white, modulated components that nlcca searches."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from .._messages import Notes
from .._typing import Array
from ..data.binning import Binning
from ..data.subspace import channel_scales, find_basis, weighted_covariance
from ..models.energy import whole_axis
from ..solvers.linalg import peak_signs
from ..solvers.nlcca.sources import Components, crowded_directions, modulated_directions
from .keywords import Keywords

_N_PRINCIPAL_STARTS = 6
_SURPLUS = 0.625  # further filters per component; 0.4 finds fewer sources, 1 no more


@dataclass(frozen=True, eq=False)
class EnergySpace:
    """One recording's components, and the way back to its sensors."""

    #: The components, of typical power 1 in every part, and where the search starts.
    person: Components
    #: Both of shape (n_channels, n_pca).
    to_filter: Array
    to_pattern: Array
    #: The covariance of the components at their true size.
    covariance: Array
    scales: Array
    rank: int
    notes: Notes

    @staticmethod
    def key(binning: Binning, index: int) -> Hashable:
        """Name all that a recording's space depends on, besides the keywords."""
        parts = binning.timeline.parts.tobytes()
        return tuple(binning.stretches(index)), parts, binning.decim, binning.size

    @classmethod
    def find(cls, binning: Binning, index: int, keywords: Keywords) -> "EnergySpace":
        """Whiten a recording's leading components, and rotate them to its sources.

        The partner plays no part in this, so it cannot create a correlation.
        """
        recording = binning.dataset.recordings[index].with_own_store()
        if space := recording.prepared.get(cls.key(binning, index)):
            return space
        notes = Notes()
        stretches, timeline = binning.stretches(index), binning.timeline
        weighted, weights = weighted_covariance(
            recording, stretches, binning.decim, keywords.algorithm != "paper"
        )
        basis = find_basis(weighted, [recording], keywords.rank, notes)
        scales = channel_scales(np.diag(weighted), recording.info)
        values, vectors = np.linalg.eigh(basis.T @ weighted @ basis)
        kept = np.flatnonzero(values > 1e-14 * values[-1])[::-1][: keywords.n_pca]
        whitener = basis @ vectors[:, kept] / np.sqrt(values[kept])
        whitener *= peak_signs(whitener * scales[:, None])

        series = binning.cut(recording.read_centred(stretches, binning.decim, whitener))
        flat, weights = series.reshape(len(series), -1), binning.cut(weights)
        covariance = (flat @ flat.T).astype(float) / flat.shape[1]
        # People joined as a group differ in amplitude; each should count the same.
        part_of_bin = np.repeat(timeline.parts, timeline.lengths)
        for part in np.unique(timeline.parts):
            bins = slice(*np.searchsorted(part_of_bin, [part, part + 1]))
            gain = np.median(weights[bins])
            series[:, bins] *= np.float32(np.sqrt(gain))
            weights[bins] = np.minimum(weights[bins] / gain, 4)

        block = max(round(0.5 * timeline.sfreq) * binning.size, 16)
        whitening, rotation = modulated_directions(flat, weights.ravel(), block)
        unmixing = rotation @ whitening
        for start in range(0, flat.shape[1], 2**16):
            columns = flat[:, start : start + 2**16]
            columns[:] = unmixing.astype(np.float32) @ columns
        principal = rotation.T
        seeds = np.vstack([np.eye(len(flat)), principal[: int(_SURPLUS * len(flat))]])
        crowd = crowded_directions(flat, weights.ravel(), block, seeds)
        # The leading principal components serve if no source is modulated.
        starts = np.vstack([np.eye(len(flat)), crowd, principal[:_N_PRINCIPAL_STARTS]])
        return cls(
            person=Components.of(series, starts, whole_axis(timeline, keywords.params)),
            to_filter=whitener @ unmixing.T,
            to_pattern=weighted @ whitener @ np.linalg.inv(unmixing),
            covariance=unmixing @ covariance @ unmixing.T,
            scales=scales,
            rank=basis.shape[1],
            notes=notes,
        )

    def on_sensors(self, filters: Array, patterns: Array) -> tuple[Array, Array]:
        """Give sensor filters and patterns for sources of unit variance."""
        deviations = np.sqrt(np.sum(filters * (self.covariance @ filters), axis=0))
        # The size that a regression of the sensors on the source gives the pattern.
        sizes = np.sum(patterns * (self.covariance @ filters), axis=0) / deviations
        sensor_patterns = self.to_pattern @ patterns * sizes
        signs = peak_signs(sensor_patterns / self.scales[:, None])
        return self.to_filter @ filters * signs / deviations, sensor_patterns * signs
