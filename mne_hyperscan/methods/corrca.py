"""Correlated component analysis."""

import mne
import numpy as np

from .._docs import fill_doc
from .._messages import Notes
from .._typing import Array, Insts, Picks, Rank, Verbose
from ..recordings.channels import unit_groups
from ..recordings.dataset import with_common_channels
from ..recordings.recording import Recording
from ..recordings.subspace import find_basis
from ..results import CorrCAResult
from ..solvers.corrca import CorrCA, subject_correlations
from ..solvers.moments import source_covariances
from .linear import LinearAnalysis


@mne.verbose
@fill_doc
def corrca(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    reg: float | str = "auto",
    rank: Rank = None,
    reject_by_annotation: bool = True,
    cv: int | None = 5,
    verbose: Verbose = None,
) -> CorrCAResult:
    """Find filters, shared by all, that maximise the inter-subject correlation.

    The recordings need the same sensors, in the same units; channels are matched by
    name, and those good in all are used (Parra, Haufe and Dmochowski, 2019).

    Parameters
    ----------
    %(insts)s
    %(picks)s
    %(n_components)s
    %(band)s
    %(reg)s
    %(rank)s
    %(reject)s
    %(cv)s
    %(verbose)s

    Returns
    -------
    result : CorrCAResult
        The filters, each recording's own patterns, and the correlations.

    See Also
    --------
    cca : A filter per recording, for heads or sensors that differ.
    """
    return CorrCAAnalysis(**locals()).fit()


class CorrCAAnalysis(LinearAnalysis):
    """All recordings are solved in one space."""

    name = "corrca"
    solver_type = CorrCA

    def open(self) -> list[Recording]:
        """Open the channels that all recordings have."""
        return with_common_channels(super().open(), self.notes)

    def find_bases(self, covariances: list[Array]) -> tuple[list[Array], list[int]]:
        """Reduce to the rank of the pooled data."""
        recordings = self.dataset.recordings
        ranks = [
            find_basis(covariance, [recording], self.rank, self.notes).shape[1]
            for covariance, recording in zip(covariances, recordings, strict=True)
        ]
        _check_amplitudes(covariances, recordings, self.notes)
        pooled = np.mean(covariances, axis=0)
        basis = find_basis(pooled, recordings, self.rank, self.notes)
        return [basis] * len(recordings), ranks

    def fit(self) -> CorrCAResult:
        """Fit the recordings."""
        findings = self.findings()
        covariances = source_covariances(
            self.dataset.chunks(findings["filters"]), self.cells, len(findings["ranks"])
        )
        return self.result(
            CorrCAResult,
            subject_correlations=subject_correlations(covariances),
            **findings,
        )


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
                f"times as large as {small.label}. One filter "
                "serves both, so this alone lowers the correlation. Check the units "
                "and the bad channels, or use cca."
            )
            return
