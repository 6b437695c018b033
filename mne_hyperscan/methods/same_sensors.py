"""The common space of the methods that compare patterns between recordings."""

from typing import ClassVar

import numpy as np

from .._messages import Notes
from .._typing import Array
from ..recordings.channels import unit_groups
from ..recordings.recording import Recording
from ..recordings.subspace import find_basis
from ..sync.dataset import with_common_channels
from .linear import MomentAnalysis


class SameSensors(MomentAnalysis):
    """All recordings are solved in one space, at their own amplitudes."""

    #: Whether to stay with the sensors themselves, where they have full rank.
    as_sensors: ClassVar[bool] = False

    def open(self) -> list[Recording]:
        """Open the channels that all recordings have."""
        return with_common_channels(super().open(), self.notes)

    def find_bases(self, covariances: list[Array]) -> tuple[list[Array], list[int]]:
        """Reduce to the rank of the pooled data."""
        recordings = self.dataset.recordings
        ranks = [basis.shape[1] for basis in self.own_bases(covariances)]
        _check_amplitudes(covariances, recordings, self.notes)
        pooled = np.mean(covariances, axis=0)
        basis = find_basis(pooled, recordings, self.rank, self.notes, self.as_sensors)
        return [basis] * len(recordings), ranks


def _check_amplitudes(
    covariances: list[Array], recordings: list[Recording], notes: Notes
) -> None:
    """Warn of a difference in size that would pass for a lack of coupling."""
    variances = np.array([np.diag(covariance) for covariance in covariances])
    for group in unit_groups(recordings[0].info):
        sizes = np.sqrt(variances[:, group].mean(axis=1))
        if sizes.max() > 10 * sizes.min() > 0:
            large, small = recordings[sizes.argmax()], recordings[sizes.argmin()]
            notes.warn(
                f"{large.label} is {sizes.max() / sizes.min():.3g} "
                f"times as large as {small.label}. This method "
                "takes that for a difference between the people. Check the units "
                "and the bad channels, or use cca."
            )
            return
