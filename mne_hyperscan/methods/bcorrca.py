"""Bayesian correlated component analysis."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from .._checks import check_reg
from .._keywords import fill_doc
from .._typing import Array, Insts, Picks, Rank, Seed, Verbose
from ..data.output import sensor_evoked
from ..results import BCorrCAResult
from ..solvers.bcorrca import BCorrCA
from ..solvers.linalg import forward_model
from ..solvers.variational import Data, Posterior
from .engine import run
from .keywords import Keywords
from .latent import LatentProblem
from .problem import Fold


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
    bad_spans: str = "all",
    confounds: Any = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    rng: Seed = 0,
    verbose: Verbose = None,
) -> BCorrCAResult:
    """Find the sources that a group shares, and how alike their maps are.

    Bayesian CorrCA (Poulsen et al., 2014) takes each person's sensor map, or pattern,
    to be the group's plus a personal difference, and learns how large the differences
    are. So it lies between :func:`corrca` (equal patterns) and :func:`cca` (unrelated
    ones). Components that the data give no evidence for are switched off. The
    recordings need the same sensors.

    Parameters
    ----------
    %(insts)s
    %(picks)s
    %(n_components)s
    %(band)s
    similarity : "shared" | "component" | "recording"
        Whether to estimate one similarity of the patterns for the whole fit, one for
        each component, or one for each component and recording.
    reg : float | "auto"
        How strongly to guard against overfitting, from 0 (as in the paper) to 0.5. It
        shrinks the noise covariances, and makes the patterns a little smaller. Short,
        smooth recordings need it, because the model takes every sample to be
        independent. ``"auto"`` is 0 unless shrinkage clearly helps CCA in
        cross-validation within the training data.
    %(sweeps)s
    %(rank)s
    %(reject)s
    %(bad_spans)s
    %(confounds)s
    %(cv)s
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : BCorrCAResult
        Each person's patterns, the group's, and their similarity.
    """
    return run(BCorrCAProblem, **locals())


class BCorrCAProblem(LatentProblem):
    """Each recording's patterns are drawn around the group's."""

    name = "bcorrca"
    result_type = BCorrCAResult
    # The posterior treats the rows of a pattern as independent.
    has_same_sensors = as_sensors = True
    auto_regs = (0.0, 0.02, 0.1, 0.3)

    @classmethod
    def check(cls, keywords: Keywords) -> None:
        """Refuse a shrinkage at which the prior would drown real sources."""
        check_reg(keywords.reg, most=0.5)

    def to_sensors(self, index: int) -> Array:
        """Give one way back to the sensors, the same for every recording."""
        return forward_model(np.mean(self.covariances, axis=0), self.bases[0])

    def starts(self, data: Data, others: Sequence[list[Array]]) -> Sequence[Posterior]:
        """Give the model's starts."""
        return BCorrCA.starts(data, self.n_components, others, self.keywords.similarity)

    def describe(self, model: Any, reg: Any, folds: Sequence[Fold]) -> dict[str, Any]:
        """Give the group's patterns and the similarity too."""
        posterior, basis, signs = (
            model.posterior,
            self.bases[0],
            self.patterns(model)[1],
        )
        shared = self.to_sensors(0) @ posterior.U @ model.arrangement * signs
        lam = np.where(
            model.arrangement.any(axis=0), posterior.lam @ model.arrangement, np.nan
        )
        shapes = {"shared": float(lam[0, 0]), "component": lam[0], "recording": lam}
        first = self.dataset.recordings[0]
        return super().describe(model, reg, folds) | {
            "shared_pattern": sensor_evoked(shared, first, "bcorrca shared patterns"),
            "noise_precisions": basis @ posterior.Psi @ basis.T,
            "similarity": shapes[self.keywords.similarity],
        }
