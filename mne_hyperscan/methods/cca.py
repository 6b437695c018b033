"""Canonical correlation analysis."""

from typing import Any

import mne

from .._keywords import fill_doc
from .._typing import Insts, Picks, Rank, Verbose
from ..results import ComponentResult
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
    """Find the activity in each recording that correlates most with the others'.

    Canonical correlation analysis (CCA) gives each recording its own filter, a weighted
    sum of its sensors, so the recordings may have different sensors. It finds waveforms
    that match at the same moment, with no lag. With more than two recordings, a
    component's correlation is the mean over all pairs.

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
        Each recording's filters and patterns (sensor maps), and the correlations.

    See Also
    --------
    corrca : One filter for all, which needs less data.
    nlcca : Coupling between the strengths of two rhythms, with a delay.
    """
    return run(CCAProblem, **locals())


class CCAProblem(LinearProblem):
    """Each recording is solved in its own space."""

    name = "cca"
