"""Energy correlation with a moving lag."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import mne
import numpy as np

from .._checks import check_number
from .._keywords import fill_doc
from .._messages import Notes
from .._typing import Array, Insts, Picks, Rank, Verbose
from ..data.binning import Binning, choose_decimation
from ..data.dataset import Dataset
from ..data.recording import Recording
from ..engine.folds import Subset
from ..engine.gaps import autocorrelation_time
from ..engine.model import Variates
from ..models.energy import (
    as_applied,
    energy_designs,
    held_out_energies,
    lagged_energies,
    window_folds,
    windows_in,
)
from ..results import NLCCAResult
from ..solvers.nlcca.energies import EnergyAxis, bin_power
from ..solvers.nlcca.lags import lag_intervals
from ..solvers.nlcca.search import NLCCA, EnergyPair, PaperNLCCA
from .energy_space import EnergySpace
from .engine import run
from .keywords import Keywords
from .problem import Fold, Problem, Surrogate

_SEEN = {
    "within": "Only changes of power inside a window count. Power that is shared from "
    "trial to trial or block to block is ignored; timescale='between' looks for that.",
    "between": "Only changes of power from window to window count, at no lag.",
    "all": "Changes of power count both inside the windows and between them.",
}
_AS_IN_THE_PAPER = " As in the paper, energies are not logged, and n_pca is at most 30."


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
    timescale: str = "within",
    algorithm: str = "search",
    rank: Rank = None,
    reject_by_annotation: bool = True,
    confounds: Any = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    verbose: Verbose = None,
) -> NLCCAResult:
    """Find rhythms that wax and wane together, at a lag that may change over time.

    Non-linear CCA (Campi et al., 2013) correlates the energy, or moment-to-moment
    power, of one source in each recording. The single waves need not line up. It takes
    two recordings, or two groups whose members are joined in time. Give the rhythm's
    band as ``fmin`` and ``fmax`` unless the data are already filtered. To save time,
    the sampling rate is lowered as far as the band allows.

    Parameters
    ----------
    %(insts)s
    %(picks)s
    %(n_components)s
    %(band)s
    max_lag : float
        The largest lag in either direction, in seconds.
    lag_step : float
        The seconds between the lags that are tried, rounded to whole samples. The lags
        in the result are interpolated, and so can lie between these steps.
    window : float
        The seconds of data that share one lag. No window crosses a bad span, or a point
        where two pieces of data were joined.
    smoothing : float
        How much to smooth the energies: a Gaussian's standard deviation, in seconds.
    n_pca : int
        How many of each recording's largest principal components to search, if its rank
        allows. More find weaker sources, and take longer.
    energy : "log" | "power"
        Whether to correlate the logarithms of the energies or, as the paper does, the
        energies themselves. On real data ``"power"`` tends to pair up artefacts.
    timescale : "within" | "between" | "all"
        Which changes of power count. ``"within"`` takes those inside a window or epoch,
        and ignores all slower ones. It also removes a steady slope through a long
        window (at least 20 times ``smoothing``). ``"between"`` takes the changes from
        one window or epoch to the next, as in a block design, and has no lag. ``"all"``
        takes both, as the paper does.
    algorithm : "search" | "paper"
        ``"paper"`` runs the procedure of Campi et al. in place of our search. It
        implies ``energy="power"``, ``timescale="all"`` and at most 30 for ``n_pca``.
    %(rank)s
    %(reject)s
    %(confounds)s
    %(cv)s
    %(verbose)s

    Returns
    -------
    result : NLCCAResult
        The patterns (sensor maps), the correlations of the energies, and each window's
        lag in seconds. A lag is positive if the second recording follows the first.
    """
    return run(NLCCAProblem, **locals())


class NLCCAProblem(Problem):
    """Each recording is reduced alone; then filters and lags are searched together.

    A model is the pairs that were found, and the axis that they were found in.
    """

    name = "nlcca"
    result_type = NLCCAResult
    is_pairwise = is_centred = True
    rhythms = (0, 1)
    # Random phases would flatten the envelopes.
    surrogates = ("shift", "trial", "condition")

    @classmethod
    def check(cls, keywords: Keywords) -> None:
        """Check that the lags and the windows suit each other."""
        max_lag, lag_step, window = keywords.max_lag, keywords.lag_step, keywords.window
        check_number("max_lag", max_lag, least=0)
        if 0 < max_lag < lag_step:
            raise ValueError(
                f"max_lag={max_lag:g} is less than lag_step={lag_step:g}, so "
                "no lag would be searched. Lower lag_step, or set max_lag=0."
            )
        if window < max(2 * max_lag, 4 * lag_step):
            raise ValueError(
                f"window={window:g} must be at least twice max_lag and four times "
                "lag_step; all three are in seconds."
            )

    @classmethod
    def preload_size(cls, recording: Recording, keywords: Keywords) -> float:
        """Give the size of the decimated data."""
        return recording.n_bytes / choose_decimation([recording], keywords.lag_step)[0]

    @classmethod
    def preload(cls, recording: Recording, keywords: Keywords) -> None:
        """Find a recording's components, for partners who leave none of it out."""
        keywords = Keywords(as_applied(vars(keywords)))
        binning = Binning.plan(
            Dataset([recording], Notes()), keywords.lag_step, keywords.max_lag
        )
        recording.preload(binning.decim)
        space = EnergySpace.find(binning, 0, keywords)
        space = replace(space, person=space.person.for_many_fits())
        recording.prepared[EnergySpace.key(binning, 0)] = space

    def __init__(self, dataset: Dataset, keywords: Keywords) -> None:
        super().__init__(dataset, keywords)
        is_paper = keywords.algorithm == "paper"
        keywords = Keywords(as_applied(vars(keywords)))
        self.notes.add(_SEEN[keywords.timescale] + _AS_IN_THE_PAPER * is_paper)
        binning = Binning.plan(dataset, keywords.lag_step, keywords.max_lag)
        self._spaces = [EnergySpace.find(binning, k, keywords) for k in range(2)]
        for space in self._spaces:
            self.notes.take(space.notes)
        self._amounts, self.timeline = binning.amounts(), binning.timeline
        self._people = [space.person for space in self._spaces]
        self.series = [person.z for person in self._people]
        self.lag_range = (-keywords.max_lag, keywords.max_lag)
        self.count_components([space.rank for space in self._spaces])
        sizes, timeline = list(map(len, self.series)), self.timeline
        count = self.count_components(sizes, "been reduced to n_pca =")
        solver = PaperNLCCA if is_paper else NLCCA
        self._solver = solver.in_seconds(count, timeline.sfreq, keywords.params)
        axis = self._people[0].whole
        self._windows = axis.windows
        self._axes: dict[Subset, EnergyAxis] = {}
        self._designs = energy_designs(binning, self._solver, self._windows, self.notes)
        energies = [p.start_energies.T[: len(p.z)] for p in self._people]
        if keywords.timescale == "within" or keywords.cv is None:
            self.folds = window_folds(
                timeline, axis, energies, keywords.window, keywords.cv
            )
        else:  # slow changes would reach from each window into its neighbours
            memory = autocorrelation_time(list(map(axis.centre, energies)), timeline)
            self.folds = self.cut_folds(memory, axis.radius, axis.max_lag)

    def fit(
        self, train: Subset, regs: Sequence[None]
    ) -> list[tuple[list[EnergyPair], EnergyAxis]]:
        """Search for the filters and the lags."""
        is_final = self.dataset is not None and train == self.folds.train()
        axis = self._axis(train).without(self._designs)
        return [(self._solver.solve(self._people, axis, is_final), axis)]

    def _axis(self, subset: Subset) -> EnergyAxis:
        if subset not in self._axes:  # surrogates share them
            windows = windows_in(self._windows, self.folds, subset)
            self._axes[subset] = self._solver.axis(windows)
        return self._axes[subset]

    def variates(self, model: Any, test: Subset) -> Variates:
        """Give the energies, lined up by the lags of the training windows."""
        pairs, train = model
        powers = [np.array([pair.powers[k] for pair in pairs]) for k in range(2)]
        lags = np.array([pair.lags for pair in pairs])
        return lagged_energies(powers, train, lags, self._axis(test))

    def _on_sensors(self, pairs: list[EnergyPair]) -> list[tuple[Array, Array]]:
        return [
            space.on_sensors(
                np.column_stack([pair.filters[k] for pair in pairs]),
                np.column_stack([(pair.patterns or pair.filters)[k] for pair in pairs]),
            )
            for k, space in enumerate(self._spaces)
        ]

    def weights(self, model: Any) -> list[Array]:
        """Give the filters on the sensors."""
        return self.as_owned(filters for filters, _ in self._on_sensors(model[0]))

    def describe(self, model: Any, reg: Any, folds: Sequence[Fold]) -> dict[str, Any]:
        """Give the lags too."""
        pairs, windows, timeline = model[0], model[1].windows, self.timeline
        filters, patterns = zip(*self._on_sensors(pairs), strict=True)
        starts = timeline.seconds(windows.starts)
        stops = starts + (windows.stops - windows.starts) / timeline.sfreq
        return self._amounts | {
            "patterns": self.wrap(patterns, "patterns"),
            "filters": self.wrap(filters, "filters"),
            "ranks": [space.rank for space in self._spaces],
            "window_lags": np.array([pair.lags for pair in pairs]) / timeline.sfreq,
            "window_spans": np.c_[starts, stops],
            **self._lag_intervals(model, folds),
        }

    def _lag_intervals(self, model: Any, folds: Sequence[Fold]) -> dict[str, Array]:
        """Judge the final lags by each window's held-out correlations."""
        pairs, windows, max_lag = model[0], model[1].windows, self._solver.max_lag
        tables = np.zeros((len(pairs), len(windows), 2 * max_lag + 1))
        variances = np.ones(tables.shape[:2])
        for (own, fitted), test in [(f.model, f.test) for f in folds] or [
            (model, self.folds.train())
        ]:
            axis = replace(self._solver, timescale="within").axis(
                windows_in(windows, self.folds, test)
            )
            rows = np.searchsorted(windows.starts, axis.windows.starts, "right") - 1
            for k, pair in enumerate(own):
                energies = held_out_energies(pair.powers, fitted, axis)
                tables[k, rows] = axis.correlation_table(*energies)
                variances[k, rows] = (
                    max(axis.table_variance(*energies), 1e-6) / axis.shares
                )
        lags = [pair.lags + max_lag for pair in pairs]
        intervals, is_coupled = zip(
            *map(lag_intervals, tables, lags, variances), strict=True
        )
        return {
            "lag_intervals": (np.array(intervals) - max_lag) / self.timeline.sfreq,
            "coupled_windows": np.array(is_coupled),
        }

    def fitted_on(self, train: Subset) -> Self:
        """Give this problem as it is: each fold fits the energies' confounds anyway."""
        return self

    def for_surrogates(self) -> Self:
        """Hand over the components; they do not depend on the partner."""
        people = [person.for_many_fits() for person in self._people]
        return self.but(dataset=None, _spaces=[], _people=people)

    def with_surrogate(self, surrogate: Surrogate) -> Self:
        """Rearrange the components, to be searched afresh."""
        people = [
            replace(p, order=surrogate(k, p.order[None])[0])
            for k, p in enumerate(self._people)
        ]
        designs = {k: d.moved(partial(surrogate, k)) for k, d in self._designs.items()}
        return self.but(_people=people, _designs=designs)

    def trial_features(self) -> list[Array]:
        """Give each epoch's log power, unless energies are centred in each epoch."""
        if self._solver.timescale == "within":
            return []
        starts = self.timeline.edges[:-1]
        return [
            np.log(np.add.reduceat(bin_power(p.z), starts, axis=1) + 1e-3)[..., None]
            for p in self._people
        ]
