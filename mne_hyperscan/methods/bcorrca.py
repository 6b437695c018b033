"""Bayesian correlated component analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import mne
import numpy as np

from .._checks import check_option, check_reg
from .._docs import fill_doc
from .._typing import Array, Insts, Picks, Rank, Seed, Verbose
from ..recordings.output import sensor_evoked
from ..results import BCorrCAResult
from ..solvers.bcorrca import SHARING, BCorrCA
from ..solvers.linalg import forward_model
from ..solvers.variational import Starter
from .latent import LatentAnalysis
from .same_sensors import SameSensors


@mne.verbose
@fill_doc
def bcorrca(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    similarity: str = "shared",
    reg: float | str = "auto",
    max_iter: int = 1000,
    tol: float = 1e-6,
    n_restarts: int = 0,
    rank: Rank = None,
    reject_by_annotation: bool = True,
    cv: int | None = 5,
    rng: Seed = 0,
    verbose: Verbose = None,
) -> BCorrCAResult:
    """Find shared sources, and infer how alike their patterns are across people.

    Each person's pattern is drawn around a group pattern, so the model lies between
    CorrCA (equal patterns) and CCA (unrelated ones). Components that the data do not
    support are switched off. The recordings need the same sensors (Poulsen et al.).

    Parameters
    ----------
    %(insts)s
    %(picks)s
    %(n_components)s
    %(band)s
    similarity : "shared" | "component" | "recording"
        Infer one similarity in all, one per component, or one per component and
        recording.
    reg : float | "auto"
        Shrinkage of the noise covariances, through their prior, from 0 (the paper) to
        0.5. The model takes samples to be independent, so it overfits short, smooth
        recordings without this; it also makes the patterns a little smaller.
        ``"auto"`` is 0 unless shrinkage clearly helps CCA in cross-validation within
        the training data.
    %(sweeps)s
    %(rank)s
    %(reject)s
    %(cv)s
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : BCorrCAResult
        Each person's patterns, the group's, and their similarity.
    """
    return BCorrCAAnalysis(**locals()).fit()


@dataclass(kw_only=True, eq=False)
class BCorrCAAnalysis(SameSensors, LatentAnalysis):
    """Each recording's patterns are drawn around the group's."""

    name = "bcorrca"
    as_sensors = True  # the posterior treats the rows of a pattern as independent

    similarity: str
    reg: float | str

    @property
    def regs(self) -> Sequence[float]:
        """The shrinkages to choose from."""
        return (
            (0.0, 0.02, 0.1, 0.3) if isinstance(self.reg, str) else (float(self.reg),)
        )

    def check(self) -> None:
        """Check the shrinkage and the grouping of the similarity too."""
        super().check()
        check_reg(self.reg, most=0.5)  # beyond that the prior drowns real sources
        check_option("similarity", self.similarity, SHARING)

    def to_sensors(self, index: int) -> Array:
        """Give one way back to the sensors, the same for every recording."""
        pooled = np.mean(self.summary.covariances, axis=0)
        return forward_model(pooled, self.summary.bases[0])

    def leading_patterns(self, patterns: list[Array]) -> Array:
        """Let the group set the signs."""
        return np.mean(patterns, axis=0)

    def starter(self) -> Starter:
        """Give the model's starts."""
        return partial(BCorrCA.starts, sharing=self.similarity)

    def fit(self) -> BCorrCAResult:
        """Fit the recordings."""
        findings, fit, signs = self.findings()
        shared = self.to_sensors(0) @ fit.posterior.U @ fit.arrangement * signs
        is_kept = fit.arrangement.any(axis=0)
        lam = np.where(is_kept, fit.posterior.lam @ fit.arrangement, np.nan)
        shapes = {"shared": float(lam[0, 0]), "component": lam[0], "recording": lam}
        first, basis = self.dataset.recordings[0], self.summary.bases[0]
        return self.result(
            BCorrCAResult,
            shared_pattern=sensor_evoked(shared, first, "bcorrca shared patterns"),
            noise_precisions=basis @ fit.posterior.Psi @ basis.T,
            similarity=shapes[self.similarity],
            reg=fit.posterior.data.reg,
            **findings,
        )
