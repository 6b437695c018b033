"""Canonical correlation analysis."""

from typing import Any

import mne

from .._docs import fill_doc
from .._typing import Insts, Picks, Rank, Verbose
from ..results import (
    ComponentResult,
)
from .engine import run
from .linear import LinearProblem


@mne.verbose
@fill_doc
def cca(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    reg: float | str = "auto",
    rank: Rank = None,
    reject_by_annotation: bool = True,
    bad_spans: str = "all",
    confounds: Any = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    verbose: Verbose = None,
) -> ComponentResult:
    """Find a filter per recording whose outputs correlate most, at no lag.

    The recordings may have different sensors. With more than two, the correlation of
    a component is its mean over all pairs.

    Parameters
    ----------
    %(insts)s
    %(picks)s
    %(n_components)s
    %(band)s
    %(reg)s
    %(rank)s
    %(reject)s
    %(bad_spans)s
    %(confounds)s
    %(cv)s
    %(verbose)s

    Returns
    -------
    result : ComponentResult
        The patterns, filters and correlations.

    See Also
    --------
    corrca : One filter for all, which needs less data.
    nlcca : Coupling between envelopes, at a lag.
    """
    return run(CCAProblem, **locals())


class CCAProblem(LinearProblem):
    """Each recording is solved in its own space."""

    name = "cca"
