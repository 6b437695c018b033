"""Group factor analysis."""

from collections.abc import Sequence
from typing import Any

import mne

from .._keywords import fill_doc
from .._typing import Array, Insts, Picks, Rank, Seed, Verbose
from ..results import GFAResult
from ..solvers.gfa import GFA
from ..solvers.variational import Data, Posterior
from .engine import run
from .latent import LatentProblem
from .problem import Fold


@mne.verbose
@fill_doc
def gfa(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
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
) -> GFAResult:
    """Find sources, and tell which of the recordings each one appears in.

    Group factor analysis (GFA; Virtanen et al., 2012) explains the recordings as a few
    sources plus noise that is independent between channels. Strong activity in one
    person alone therefore uses up components too. Ask for enough of them, and read the
    result's ``relevance`` to see which are shared. The sensors may differ.

    Parameters
    ----------
    %(insts)s
    %(picks)s
    %(n_components)s
    %(band)s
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
    result : GFAResult
        The patterns (sensor maps), the correlations, and the ``relevance``: the share
        of each recording's variance that each component explains.
    """
    return run(GFAProblem, **locals())


class GFAProblem(LatentProblem):
    """Each recording is modelled in its own space."""

    name = "gfa"
    result_type = GFAResult

    def starts(self, data: Data, others: Sequence[list[Array]]) -> Sequence[Posterior]:
        """Give the model's starts."""
        return GFA.starts(data, self.n_components, others)

    def describe(self, model: Any, reg: Any, folds: Sequence[Fold]) -> dict[str, Any]:
        """Give each component's share of each recording too."""
        data = model.posterior.data
        shares = [
            (loading**2).sum(axis=0) / data.covariance[rows, rows].trace()
            for loading, rows in zip(model.posterior.loadings(), data.rows, strict=True)
        ]
        own = {"relevance": shares @ model.arrangement, "reg": None}
        return super().describe(model, reg, folds) | own
