"""Correlated component analysis."""

from collections.abc import Sequence
from typing import Any

import mne

from .._keywords import fill_doc
from .._typing import Array, Insts, Picks, Rank, Verbose
from ..results import CorrCAResult
from ..solvers.corrca import CorrCA, subject_correlations
from ..solvers.moments import source_covariances
from ..stats.presence import corrected
from .engine import run
from .linear import LinearProblem
from .problem import Fold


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
    bad_spans: str = "all",
    confounds: Any = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    verbose: Verbose = None,
) -> CorrCAResult:
    """Find the activity that a group has in common, with the same filters for all.

    Correlated component analysis (CorrCA) finds the weighted sums of the sensors, or
    filters, whose outputs agree most between people (Parra, Haufe and Dmochowski,
    2019). The recordings need the same sensors, in the same units. Channels are matched
    by name, and only those that are good in every recording are used.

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
    result : CorrCAResult
        The filters, each recording's own patterns (sensor maps), and the inter-subject
        correlations, which say how well people agree.

    See Also
    --------
    cca : A filter per recording, for heads or sensors that differ.
    """
    return run(CorrCAProblem, **locals())


class CorrCAProblem(LinearProblem):
    """One filter serves all recordings."""

    name = "corrca"
    result_type = CorrCAResult
    new_solver = CorrCA
    has_same_sensors = is_isc = True

    def describe(self, model: Any, reg: Any, folds: Sequence[Fold]) -> dict[str, Any]:
        """Give each recording's correlation with the others too."""
        own = {"subject_correlations": self._subject_correlations(model)}
        return super().describe(model, reg, folds) | own

    def _subject_correlations(self, model: Any) -> Array:
        if len(model) == 2:  # each has the pair's own, so nothing need be read
            return self.scores([model, model], self.folds.train())
        chunks = self.dataset.chunks(self.filters(model))
        covariances = source_covariances(chunks, self.timeline.layout(), len(model))
        each = subject_correlations(covariances)
        if self.presence is None:
            return each
        return corrected(each, subject_correlations(self.presence.products()))
