"""Energy correlation with a moving lag."""

from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from .._checks import check_count, check_number, check_option, check_positive
from .._docs import fill_doc
from .._messages import Notes, progress
from .._typing import Insts, Picks, Rank, Verbose
from ..recordings.recording import Recording
from ..results import NLCCAResult
from ..solvers.energies import Windows, bin_power
from ..solvers.modulation import find_silence
from ..solvers.nlcca import NLCCA, Person
from ..sync.binning import Binning, choose_decimation
from ..sync.dataset import Dataset
from .analysis import Analysis
from .energy_problem import EnergyNull, EnergyProblem
from .energy_space import EnergySpace


@mne.verbose
@fill_doc
def nlcca(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = 1,
    fmin: float | None = None,
    fmax: float | None = None,
    max_lag: float = 0.75,
    lag_step: float = 0.05,
    window: float = 10.0,
    smoothing: float = 0.15,
    n_pca: int = 64,
    energy: str = "log",
    rank: Rank = None,
    reject_by_annotation: bool = True,
    cv: int | None = 5,
    verbose: Verbose = None,
) -> NLCCAResult:
    """Find rhythms whose energies correlate, at a lag that may change over time.

    For two recordings, or two groups joined in time (Campi et al., 2013). Give the
    rhythm's band as ``fmin`` and ``fmax`` unless the data are already filtered. The
    data are then decimated as far as that band allows.

    Parameters
    ----------
    %(insts)s
    %(picks)s
    %(n_components)s
    %(band)s
    max_lag : float
        The largest lag in either direction, in seconds.
    lag_step : float
        Spacing of the lags searched, in seconds, rounded to whole samples. The lags
        reported are interpolated between them.
    window : float
        Seconds of data that share one lag. No window crosses a seam or a bad span.
    smoothing : float
        Standard deviation of the Gaussian that smooths the energies, in seconds.
    n_pca : int
        Principal components to search in each recording, if its rank allows. More
        find weaker sources, and take longer.
    energy : "log" | "power"
        Correlate log energies or, as the paper does, the energies themselves. On real
        data the latter tend to pair up artefacts.
    %(rank)s
    %(reject)s
    %(cv)s
    %(verbose)s

    Returns
    -------
    result : NLCCAResult
        The patterns, the correlations of the energies, and the lag in each window. A
        positive lag means that the second recording follows the first.
    """
    return NLCCAAnalysis(**locals()).fit()


@dataclass(frozen=True, eq=False)
class EnergySummary:
    """Both recordings' components, in the bins where neither is silent."""

    spaces: list[EnergySpace]
    binning: Binning
    people: list[Person]


@dataclass(kw_only=True, eq=False)
class NLCCAAnalysis(Analysis):
    """Each recording is reduced alone; then filters and lags are searched together."""

    name = "nlcca"
    is_pairwise = True

    max_lag: float
    lag_step: float
    window: float
    smoothing: float
    n_pca: int
    energy: str

    def check(self) -> None:
        """Check the times and sizes."""
        check_number("max_lag", self.max_lag, least=0)
        check_number("smoothing", self.smoothing, least=0)
        check_positive("lag_step", self.lag_step)
        check_positive("window", self.window)
        check_count("n_pca", self.n_pca)
        check_option("energy", self.energy, ("log", "power"))
        if 0 < self.max_lag < self.lag_step:
            raise ValueError(
                f"max_lag={self.max_lag:g} is less than lag_step={self.lag_step:g}, so "
                "no lag would be searched. Lower lag_step, or set max_lag=0."
            )
        if self.window < max(2 * self.max_lag, 4 * self.lag_step):
            raise ValueError(
                f"window={self.window:g} must be at least twice max_lag and four times "
                "lag_step; all three are in seconds."
            )

    @cached_property
    def summary(self) -> EnergySummary:
        """Reduce each recording to its components."""
        binning = Binning.plan(self.dataset, self.lag_step, self.max_lag)
        spaces = [EnergySpace.find(binning, k, self.n_pca, self.rank) for k in range(2)]
        for space in spaces:
            self.notes.take(space.notes)
        is_silent = [find_silence(bin_power(s.series), binning.silence) for s in spaces]
        binning, kept = binning.without(np.any(is_silent, axis=0))
        people = [
            Person(np.ascontiguousarray(s.series[:, kept]), s.starts) for s in spaces
        ]
        return EnergySummary(spaces, binning, people)

    @cached_property
    def problem(self) -> EnergyProblem:
        """Cut the windows, and deal them to the folds."""
        timeline = self.summary.binning.timeline
        self.count_components([space.rank for space in self.summary.spaces])
        sizes = [len(person.z) for person in self.summary.people]
        count = self.count_components(sizes, "been reduced to n_pca =")
        windows = Windows.cut(
            timeline.edges, timeline.parts, max(self.window * timeline.sfreq, 4)
        )
        folds = None
        if self.cv is not None:
            folds = timeline.window_folds(windows.segments, self.cv, self.window)
        solver = NLCCA.in_seconds(count, timeline.sfreq, self.params)
        return EnergyProblem(solver, windows, folds)

    def null_problem(self) -> EnergyNull:
        """Hand over the components; they do not depend on the partner."""
        return EnergyNull(
            series=[person.z for person in self.summary.people],
            timeline=self.summary.binning.timeline,
            lag_range=(-self.max_lag, self.max_lag),
            problem=self.problem,
            starts=[person.extra_starts for person in self.summary.people],
        )

    def prepared_size(self, recording: Recording) -> float:
        """Give the size of the decimated data."""
        return recording.n_bytes / choose_decimation([recording], self.lag_step)[0]

    def prepare(self, recording: Recording) -> None:
        """Find a recording's components, for partners who leave none of it out."""
        binning = Binning.plan(
            Dataset([recording], Notes()), self.lag_step, self.max_lag
        )
        recording.preload(binning.decim)
        space = EnergySpace.find(binning, 0, self.n_pca, self.rank)
        recording.prepared[EnergySpace.key(binning, 0)] = space

    def fit(self) -> NLCCAResult:
        """Fit the recordings."""
        summary, problem = self.summary, self.problem
        binning, windows = summary.binning, problem.windows
        pairs = problem.solver.solve(summary.people, windows)
        fold_scores = [
            problem.held_out(summary.people, fold)
            for fold in progress(range(problem.n_folds), "Held-out folds")
        ]
        filters, patterns = zip(
            *(
                space.on_sensors(
                    np.column_stack([pair.filters[index] for pair in pairs]),
                    np.column_stack([pair.patterns[index] for pair in pairs]),
                )
                for index, space in enumerate(summary.spaces)
            ),
            strict=True,
        )
        edges = [
            binning.seconds(e, windows.segments)
            for e in (windows.starts, windows.stops)
        ]
        return self.result(
            NLCCAResult,
            patterns=patterns,
            filters=filters,
            correlations=np.array([pair.correlation for pair in pairs]),
            fold_correlations=np.array(fold_scores) if fold_scores else None,
            ranks=[space.rank for space in summary.spaces],
            window_lags=np.array([pair.lags for pair in pairs]) / binning.rate,
            window_spans=np.column_stack(edges),
            **binning.amounts(),
        )
