"""Canonical correlation analysis, and correlated component analysis."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self, cast

import mne
import numpy as np

from .._keywords import fill_doc
from .._names import find_channels
from .._typing import Array, Confounds, Insts, Picks, Rank, SensorMap, Verbose
from ..data.dataset import Dataset
from ..data.output import component_evoked
from ..engine.folds import Folds, Subset, is_too_slow
from ..engine.method import Summary, Surrogate
from ..engine.model import Model
from ..engine.people import FEWEST_PEOPLE, PeopleFolds
from ..results.component import ComponentResult
from ..results.group import GroupResult
from ..results.result import format_value
from ..solvers.corrca import CorrCA, subject_correlations
from ..solvers.linalg import centre_parts
from ..solvers.moments import gram, source_covariances
from ..stats.correlation import corrected
from ..viz.report import Section, html_table
from .fitting import run
from .linear import LinearMethod, LinearSummary

# Longer recordings are never held in memory, so their folds are always in time.
_MOST_KEPT_SAMPLES = 2**14
_USUAL_REG = 0.2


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
    confounds: Confounds = None,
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
    return run(CCAMethod, **locals())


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
    confounds: Confounds = None,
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

    If four or more people's data are too short for folds in time, as averaged evoked
    responses are, people are held out instead, and ``notes`` says so.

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
    return run(CorrCAMethod, **locals())


@dataclass(kw_only=True, eq=False, repr=False)
class CorrCAResult(GroupResult):
    """What a group has in common, found with the same filters for everyone.

    It has everything that a :class:`ComponentResult` has. Its correlations are
    inter-subject correlations: the covariance between people's sources, over the
    variance within them. Unlike ordinary correlations, they also fall when recordings
    differ in amplitude. Its figures show ``group_pattern``; each person's own map is
    in ``patterns``.

    Attributes
    ----------
    subject_correlations : ndarray, shape (n_recordings, n_components)
        Each recording's correlation with the others, on the data that were fitted.
        For held-out values, use ``get_scores(by="person")``.
    """

    subject_correlations: Array

    @property
    def group_pattern(self) -> mne.Evoked:
        """The mean of everyone's patterns, channels x components, in sensor units."""
        first = self.patterns[0]
        data = [
            p.get_data(find_channels(first.ch_names, p.ch_names)) for p in self.patterns
        ]
        return component_evoked(
            np.mean(data, axis=0), first.info, "corrca group patterns"
        )

    def _maps_to_draw(self) -> tuple[list[SensorMap], list[str]]:
        return [self.group_pattern], [f"Group of {len(self.names)}"]

    def _model(self) -> Model:
        return replace(super()._model(), is_isc=True)

    def _add_own_figures(self, section: Section) -> None:
        if len(self.names) == 2:  # both rows would repeat the summary
            return
        chosen = self._chosen(None)
        rows = [
            [name, *map(format_value, values[chosen])]
            for name, values in zip(self.names, self.subject_correlations, strict=True)
        ]
        table = html_table([["Recording", *(f"C{k}" for k in chosen)], *rows])
        section.add_html("Each recording against the others (in-sample)", table)


class CCAMethod(LinearMethod):
    """Each recording is solved in its own space."""

    name = "cca"
    title = "canonical correlation analysis"
    citation = "Hotelling, 1936"
    function = staticmethod(cca)
    result_type = ComponentResult


class CorrCASummary(LinearSummary[list[Array]]):
    """The moments within each recording, and within their sum."""

    def fields(
        self, solution: list[Array], reg: float, dataset: Dataset
    ) -> dict[str, object]:
        """Give each recording's correlation with the others too."""
        if len(solution) == 2:  # each has the pair's, so nothing need be read
            each = self.scores([solution, solution], self.folds.whole)
        else:
            chunks = dataset.chunks(self.model(solution).weights)
            layout = self.views.timeline.layout()
            each = subject_correlations(
                source_covariances(chunks, layout, len(solution))
            )
        if (good := self.views.good_samples) is not None:
            each = corrected(each, subject_correlations(good.products()))
        return super().fields(solution, reg, dataset) | {"subject_correlations": each}


@dataclass(frozen=True, kw_only=True, eq=False)
class PeopleSummary(CorrCASummary):
    """Short recordings, kept whole, so that any of the people can be fitted."""

    # So few data tune badly: a shrinkage far from the usual one must clearly win.
    margin = 0.15
    least_evidence = 1.0

    @cached_property
    def _centred(self) -> tuple[Array, Array]:
        """Everyone's signals, and their sums of products."""
        rows, parts = self.folds.rows(self.folds.train())
        signals = np.array([x[:, rows] for x in self.series], float)
        signals = centre_parts(signals, parts)
        return signals, signals @ signals.mT

    def covariance(self, subset: Subset) -> Array:
        """Give some people's covariances, and that of their sum."""
        (signals, own), people = self._centred, self.folds.people(subset)
        total = gram(signals[people].sum(axis=0))
        return np.array([*own[people], total]) / signals.shape[2]

    def under(self, surrogate: Surrogate) -> Self:
        """Rearrange each recording."""
        return replace(self, series=[surrogate(*x) for x in enumerate(self.series)])


class CorrCAMethod(LinearMethod):
    """One filter serves all recordings."""

    name = "corrca"
    title = "correlated component analysis"
    citation = "Parra, Haufe and Dmochowski, 2019"
    function = staticmethod(corrca)
    result_type = CorrCAResult
    solver_type = CorrCA
    summary_type = CorrCASummary
    has_same_sensors = True

    def cut_folds(
        self, dataset: Dataset, correlation_time: float, n_free: int
    ) -> Folds:
        """Hold out people, if they are many enough and the time is too short."""
        timeline, n_people = dataset.timeline(), len(dataset.recordings)
        # An average is one response, whose parts cannot stand in for one another.
        time = correlation_time * (4 if dataset.kind == "Evoked" else 1)
        if (
            n_people < FEWEST_PEOPLE
            or not is_too_slow(timeline, self.cv, time)
            or timeline.n_samples > _MOST_KEPT_SAMPLES
            or (dataset.n_epochs or 0) >= self.n_blocks
            or dataset.good_samples is not None
            or dataset.has_leaky_confounds
        ):
            return super().cut_folds(dataset, correlation_time, n_free)
        dataset.notes.add(
            f"The data hold only about {timeline.n_samples / correlation_time:.0f} "
            "independent stretches, too few to hold out time. People are held out "
            "instead: a score is the agreement of people whom the fit did not see."
        )
        return PeopleFolds.of(timeline, n_people, self.cv)

    def summarise(self, dataset: Dataset, folds: Folds | None = None) -> Summary:
        """Keep the signals too, if people are held out."""
        summary = cast(CorrCASummary, super().summarise(dataset, folds))
        if not isinstance(summary.folds, PeopleFolds):
            return summary
        kept = {f.name: getattr(summary, f.name) for f in fields(summary) if f.init}
        regs = sorted(
            summary.regs, key=lambda reg: abs(np.log(reg / _USUAL_REG + 1e-9))
        )
        series = dataset.read(summary.spaces.bases)
        return replace(PeopleSummary(**kept), regs=regs, series=series)
