"""Energy correlation with a moving lag."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any, Self, cast

import mne
import numpy as np

from .. import viz
from .._checks import check_number
from .._keywords import check_limits, fill_doc
from .._messages import WARNING, Notes
from .._typing import (
    Array,
    Confounds,
    Edge,
    Insts,
    Params,
    Picks,
    PlotAxes,
    Rank,
    Verbose,
)
from ..data.binning import Binning, choose_decimation
from ..data.dataset import Dataset
from ..data.output import component_name, values_of
from ..data.recording import Recording, Selection
from ..data.timeline import Timeline
from ..engine.folds import Folds, Reach, Split, Subset, autocorrelation_time, cut_folds
from ..engine.method import METHODS, Method, Summary, Surrogate
from ..engine.model import Model
from ..results.component import Chosen, ComponentResult, OlderFileError
from ..results.result import data_frame
from ..solvers.nlcca.energies import Windows, bin_power
from ..solvers.nlcca.search import NLCCA, EnergyPair, PaperNLCCA
from ..viz.report import Rows, Section
from .energies import (
    Energies,
    EnergyFilters,
    EnergySpace,
    PowerSource,
    Scale,
    SensorPower,
    energy_designs,
    window_folds,
)
from .fitting import run

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_SEEN = {
    "within": "Only changes of power inside a window count. Power that is shared from "
    "trial to trial or block to block is ignored; timescale='between' looks for that.",
    "between": "Only changes of power from window to window count, at no lag.",
    "all": "Changes of power count both inside the windows and between them.",
    "auto": "The training data choose whether changes of power between windows count.",
}
_MIXED_SIGNS = (
    "The folds chose different signs, so the score mixes both kinds of coupling. Fit "
    "sign='positive' and sign='negative' apart."
)
_SMOOTHINGS = 0.15, 0.5, 1.5  # seconds
#: The key under which a prepared recording keeps its spaces.
_SPACES = "energy spaces"
_AS_IN_THE_PAPER = " As in the paper, energies are not logged, and n_pca is at most 30."


@mne.verbose
@fill_doc
def nlcca(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = 1,
    fmin: Edge = None,
    fmax: Edge = None,
    max_lag: float = 0.75,
    lag_step: float = 0.05,
    window: float = 10.0,
    smoothing: float | str = 0.15,
    n_pca: int = 64,
    energy: str = "log",
    timescale: str = "within",
    sign: str = "positive",
    algorithm: str = "search",
    rank: Rank = None,
    reject_by_annotation: bool = True,
    confounds: Confounds = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    verbose: Verbose = None,
) -> NLCCAResult:
    """Find rhythms that wax and wane together, at a lag that may change over time.

    Non-linear CCA (Campi et al., 2013) correlates the energy, or moment-to-moment
    power, of one source in each recording. The single waves need not line up. It takes
    two recordings, or two groups whose members are joined in time. Give the rhythm's
    band as ``fmin`` and ``fmax`` unless the data are already filtered. They may be
    dicts, by position or name, as for a parent and a child. To save time,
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
    smoothing : float | "auto"
        How much to smooth the energies: a Gaussian's standard deviation, in seconds.
        ``"auto"`` lets each fold's training data choose among 0.15, 0.5 and 1.5 s.
    n_pca : int
        How many of each recording's largest principal components to search, if its rank
        allows. More find weaker sources, and take longer.
    energy : "log" | "power"
        Whether to correlate the logarithms of the energies or, as the paper does, the
        energies themselves. On real data ``"power"`` tends to pair up artefacts.
    timescale : "within" | "between" | "all" | "auto"
        Which changes of power count. ``"within"`` takes those inside a window or epoch,
        and ignores all slower ones. It also removes a steady slope through a long
        window (at least 20 times ``smoothing``). ``"between"`` takes the changes from
        one window or epoch to the next, as in a block design, and has no lag. ``"all"``
        takes both, as the paper does. ``"auto"`` lets each fold's training data choose
        between ``"within"`` and ``"all"``.
    %(sign)s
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
    return run(NLCCAMethod, **locals())


@dataclass(kw_only=True, eq=False, repr=False)
class NLCCAResult(ComponentResult):
    """A :class:`ComponentResult` of sources whose energies correlate at a lag.

    A source's *energy* is how strong its rhythm is from moment to moment. The data are
    cut into windows, and each window has its own *lag*: the delay between the two
    energies. Every window gets a lag even without coupling, so use :meth:`get_lead` to
    learn who leads.

    On new data, ``score`` takes each window's lag from the neighbouring windows.
    Choosing it in the scored window itself would inflate the correlation.

    Attributes
    ----------
    window_lags : ndarray, shape (n_components, n_windows)
        Each window's lag in seconds; positive where the second recording follows.
    window_spans : ndarray, shape (n_windows, 2)
        Start and end of each window, in seconds from the start of the recording.
        Runs and epochs lie end to end.
    lag_intervals : ndarray, shape (n_components, n_windows, 2) | None
        A 95% interval of each lag, in seconds. It is the whole range searched where a
        window is not coupled. None in files from before it was kept.
    coupled_windows : ndarray of bool, shape (n_components, n_windows) | None
        True for the windows in which the energies correlate. It means something only
        for a component that is more than chance (see ``supported``).
    smoothing : float
        The smoothing of the final fit, in seconds: as given, or as ``"auto"`` chose.
    timescale : str
        The same for the time scale.
    signs : ndarray, shape (n_components,)
        1 if the energies rise together, and -1 if one falls as the other rises. All
        correlations are multiplied by this, so more coupling is a higher score.
    has_mixed_signs : bool
        Whether, with ``sign="both"``, some folds chose one sign and some the other.
    """

    window_lags: Array
    window_spans: Array
    lag_intervals: Array | None = None
    coupled_windows: Array | None = None
    smoothing: float | None = None
    timescale: str | None = None
    signs: Array | None = None
    has_mixed_signs: bool = False

    _trace_kind = "Envelope"

    def __post_init__(self) -> None:
        if self.signs is None:  # older files could choose none of these
            settings = METHODS[self.method].as_applied(self.params)
            self.smoothing = settings["smoothing"]
            self.timescale = settings.get("timescale", "within")
            self.signs = np.ones(self.n_components, int)

    @property
    def window_times(self) -> Array:
        """The centre of each window in seconds, shape (n_windows,)."""
        return self.window_spans.mean(axis=1)

    def _leaders(self) -> Array:
        """Give 1 where the first recording leads, -1 for the second, and else 0."""
        if self.lag_intervals is None or self.coupled_windows is None:
            raise OlderFileError(
                "This file from an older mne-hyperscan holds no intervals of the lags. "
                "Please fit again."
            )
        sides = 1 * (self.lag_intervals[..., 0] > 0) - (self.lag_intervals[..., 1] < 0)
        return sides * self.coupled_windows * self.supported[:, None]

    def get_lead(self) -> DataFrame:
        """Say who leads when, as far as the data can tell.

        A leader is named only if the component is more than chance (``supported``), the
        energies correlate at that time, and the lag's 95% interval excludes zero.

        Returns
        -------
        table : pandas.DataFrame
            A row for each ``component`` and each stretch of time with one lag, from
            ``start`` to ``stop``. ``lag`` is positive if the second recording follows,
            and ``ci_low`` to ``ci_high`` is its 95% interval. All are in seconds.
            ``leader`` is ``"first"``, ``"second"`` or ``"neither"``.
        """
        leaders, rows = self._leaders(), []
        assert self.lag_intervals is not None
        for k, lags in enumerate(self.window_lags):
            columns = np.array([lags, *self.lag_intervals[k].T, leaders[k]])
            firsts = np.flatnonzero(np.r_[True, np.diff(columns).any(axis=0)])
            for first, stop in pairwise([*firsts, len(lags)]):
                span = self.window_spans[first, 0], self.window_spans[stop - 1, 1]
                leader = ("neither", "first", "second")[leaders[k, first]]
                rows.append((component_name(k), *span, *columns[:3, first], leader))
        names = "component", "start", "stop", "lag", "ci_low", "ci_high", "leader"
        return data_frame(dict(zip(names, zip(*rows, strict=True), strict=True)))

    @fill_doc
    def plot_lags(
        self, components: Chosen = None, *, axes: PlotAxes = None, show: bool = True
    ) -> Figure:
        """Draw the delay between the two recordings over time.

        A positive lag means that the second recording follows the first. Bands are 95%
        intervals. Windows without coupling are faded, and a component that is no more
        than chance is grey.

        Parameters
        ----------
        %(components)s
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        chosen = self._chosen(components)
        intervals, coupled = self.lag_intervals, self.coupled_windows
        return viz.plot_lags(
            self.window_spans,
            self.window_lags[chosen],
            self.params["max_lag"],
            names=self.names,
            titles=self._titles(chosen),
            greyed=self._greyed(chosen),
            axes=axes,
            show=show,
            intervals=None if intervals is None else intervals[chosen],
            coupled=None if coupled is None else coupled[chosen],
        )

    def _model(self) -> EnergyFilters:
        weights = [values_of(filters) for filters in self.filters]
        assert self.smoothing and self.timescale and self.signs is not None
        return EnergyFilters(
            weights=weights,
            smoothing=self.smoothing,
            timescale=self.timescale,
            signs=self.signs,
        )

    def _settings(self) -> Params:
        settings = super()._settings()
        return settings | {"n_pca": min(settings["n_pca"], max(self.ranks))}

    def _columns(self) -> dict[str, Any]:
        is_led = self.window_lags > 0
        if self._is_judged and self.lag_intervals is not None:
            is_led = self._leaders() > 0
        greyed = self._greyed(range(self.n_components))
        chose_sign = self.params.get("sign", "positive") != "positive"
        return (
            super()._columns()
            | ({"sign": self.signs} if chose_sign else {})
            | {
                "median_lag": np.median(self.window_lags, axis=1),
                "first_leads": np.where(greyed, np.nan, is_led.mean(axis=1)),
            }
        )

    def _facts(self) -> Rows:
        seen = {
            "within": "within windows; slower ones are ignored (see timescale)",
            "between": "between windows; faster ones are ignored",
            "all": "within and between windows",
        }
        settings = self._settings()
        smoothing, timescale = (
            " (chosen automatically)" * (settings.get(name) == "auto")
            for name in Scale._fields
        )
        return [
            *super()._facts(),
            ("Power changes", seen[str(self.timescale)] + timescale),
            ("Smoothing", f"{self.smoothing:g} s{smoothing}"),
        ]

    def _remarks(self) -> list[str]:
        is_mixed = self.has_mixed_signs and self.supported.any()
        return super()._remarks() + [WARNING + _MIXED_SIGNS] * bool(is_mixed)

    def _choices(self) -> dict[str, str]:
        chosen = {
            "smoothing": f"{self.smoothing:g} s",
            "timescale": str(self.timescale),
            "sign": "negative" if self._opposite(0) else "positive",
        }
        settings = self._settings()
        return {k: v for k, v in chosen.items() if settings.get(k) in ("auto", "both")}

    def _opposite(self, k: int) -> bool:
        return self.signs is not None and self.signs[k] < 0

    def _titles(self, chosen: Sequence[int], in_sample: bool = False) -> list[str]:
        titles = zip(super()._titles(chosen, in_sample), chosen, strict=True)
        return [title + " (opposite)" * int(self._opposite(k)) for title, k in titles]

    def _conclusion(self, k: int) -> str:
        text = super()._conclusion(k)
        if self.supported[k] and self.has_mixed_signs:
            return f"{text} {_MIXED_SIGNS}"
        if self.supported[k] and self._opposite(k):
            return f"{text} The coupling is opposite: one fades as the other grows."
        if self._is_judged and not self.supported.any():
            return f"{text} To try other bands and time scales, use scan."
        return text

    def _add_own_figures(self, section: Section) -> None:
        section.add_figure(
            "Who leads",
            self.plot_lags(show=False),
            "The lag in each window, with its 95% interval. Faded windows are not "
            "coupled.",
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class NLCCASummary(Summary[list[EnergyPair]]):
    """Each recording's components, among which filters and lags are searched."""

    method: NLCCAMethod
    views: Energies
    binning: Binning | None

    @property
    def spaces(self) -> Sequence[EnergySpace]:
        """Each recording's space."""
        return cast(Sequence[EnergySpace], self.views.people)

    def solve(self, train: Subset, regs: Sequence[None]) -> list[list[EnergyPair]]:
        """Search for the filters and the lags."""
        is_final = self.binning is not None and train == self.folds.train()
        people = [space.components for space in self.spaces]
        solvers = self.views.solvers
        axes = [self.views.training_axis(self.folds, train, scale) for scale in solvers]
        return [next(iter(solvers.values())).solve(people, axes, is_final)]

    def _on_sensors(self, pairs: list[EnergyPair]) -> list[tuple[Array, Array]]:
        return [
            space.on_sensors(
                np.column_stack([pair.filters[k] for pair in pairs]),
                np.column_stack([(pair.patterns or pair.filters)[k] for pair in pairs]),
            )
            for k, space in enumerate(self.spaces)
        ]

    def model(self, pairs: list[EnergyPair]) -> EnergyFilters:
        """Give the filters on the sensors."""
        weights = [filters for filters, _ in self._on_sensors(pairs)]
        axis, signs = pairs[0].axis, np.array([pair.axis.sign for pair in pairs])
        (scale,) = (
            scale
            for scale, solver in self.views.solvers.items()
            if (solver.smoothing, solver.timescale) == (axis.smoothing, axis.timescale)
        )
        return EnergyFilters(weights=weights, signs=signs, **scale._asdict())

    def fields(
        self, pairs: list[EnergyPair], reg: None, dataset: Dataset
    ) -> dict[str, object]:
        """Give the maps, and the amount of data that was long enough for the lags."""
        assert self.binning is not None
        filters, patterns = zip(*self._on_sensors(pairs), strict=True)
        maps = self.method.sensor_maps(dataset, patterns=patterns, filters=filters)
        ranks = [space.rank for space in self.spaces]
        model = self.model(pairs)
        choices = {"signs": model.signs, **model.scale._asdict()}
        return maps | choices | {"ranks": ranks, **self.binning.amounts()}

    def for_surrogates(self) -> Self:
        """Hand over the components; they do not depend on the partner."""
        people = [space.for_many_fits() for space in self.spaces]
        return replace(self, views=replace(self.views, people=people), binning=None)

    def under(self, surrogate: Surrogate) -> Self:
        """Rearrange the components, to be searched afresh."""
        moves = [partial(surrogate, k) for k in range(2)]
        people = [s.moved(move) for s, move in zip(self.spaces, moves, strict=True)]
        designs = {
            k: design.moved(moves[k]) for k, design in self.views.designs.items()
        }
        return replace(self, views=replace(self.views, people=people, designs=designs))

    def trial_features(self) -> list[Array]:
        """Give each epoch's log power, unless energies are centred in each epoch."""
        if self.method.timescale == "within":
            return []
        powers = [bin_power(space.components.z) for space in self.spaces]
        starts = self.views.timeline.edges[:-1]
        return [
            np.log(np.add.reduceat(p, starts, axis=1) + 1e-3)[..., None] for p in powers
        ]


@dataclass(frozen=True, kw_only=True, eq=False)
class NLCCAMethod(Method):
    """Each recording is reduced alone; then filters and lags are searched together."""

    name = "nlcca"
    title = "non-linear canonical correlation of energies"
    citation = (
        "Campi, Parkkonen, Hari and Hyvärinen, 2013, doi:10.3389/fnins.2013.00107"
    )
    function = staticmethod(nlcca)
    result_type = NLCCAResult
    is_pairwise = holds_out_confounds = takes_band_each = True
    # Random phases would flatten the envelopes.
    surrogates = ("shift", "trial", "condition")

    max_lag: float
    lag_step: float
    window: float
    smoothing: float | str
    n_pca: int
    energy: str
    timescale: str
    sign: str
    algorithm: str

    @classmethod
    def check(cls, values: Params) -> None:
        """Check that the lags and the windows suit each other."""
        max_lag, lag_step, window = (
            values[k] for k in ("max_lag", "lag_step", "window")
        )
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
        chooses = values["smoothing"] == "auto" or values["sign"] != "positive"
        if values["algorithm"] == "paper" and chooses:
            raise ValueError(
                "The paper's algorithm needs a number for smoothing, and finds "
                "positive coupling only. Leave out algorithm='paper'."
            )

    @classmethod
    def as_applied(cls, values: Params) -> Params:
        """Give the keywords with what ``algorithm`` and ``timescale`` imply."""
        if values.get("algorithm") == "paper":
            n_pca = min(values["n_pca"], 30)
            return values | {"energy": "power", "timescale": "all", "n_pca": n_pca}
        # The mean of a whole window has no lag.
        return values | ({"max_lag": 0} if values.get("timescale") == "between" else {})

    @property
    def transition(self) -> str:
        """No power may come from beside a narrow band."""
        return "sharp"

    @property
    def selection(self) -> Selection:
        """The keywords that say which data to take from a recording."""
        return replace(super().selection, transition=self.transition)

    def prepared_bytes(self, recording: Recording) -> float:
        """Give the size of the decimated data."""
        return recording.n_bytes / choose_decimation([recording], self.lag_step)[0]

    def prepare(self, recording: Recording) -> None:
        """Find a recording's components, for partners who leave none of it out."""
        binning = Binning.plan(
            Dataset([recording], Notes()), self.lag_step, self.max_lag
        )
        recording.preload(binning.decim)
        space = self._space(binning, 0).for_many_fits()
        recording.prepared[_SPACES] = {_space_key(binning, 0): space}

    def _solvers(self, timeline: Timeline, n_components: int = 1) -> dict[Scale, NLCCA]:
        """Give a solver for each scale that a fit may choose, the quickest first."""
        widths = _SMOOTHINGS if isinstance(self.smoothing, str) else [self.smoothing]
        timescales = ["within", "all"] if self.timescale == "auto" else [self.timescale]
        return {
            Scale(smoothing, timescale): (
                PaperNLCCA if self.algorithm == "paper" else NLCCA
            )(
                n_components,
                max_lag=int(self.max_lag * timeline.sfreq + 1e-6),
                smoothing=smoothing * timeline.sfreq,
                is_log=self.energy == "log",
                timescale=timescale,
                bin_rate=timeline.sfreq,
                signs={"positive": (1,), "negative": (-1,), "both": (1, -1)}[self.sign],
            )
            for smoothing, timescale in product(widths, timescales)
        }

    def _windows(self, timeline: Timeline) -> Windows:
        size = max(self.window * timeline.sfreq, 4)
        return Windows.cut(timeline.edges, timeline.parts, size)

    def _space(self, binning: Binning, index: int) -> EnergySpace:
        """Find a recording's space. A prepared one keeps its first, and its latest."""
        known = binning.dataset.recordings[index].prepared.get(_SPACES, {})
        if (space := known.get(key := _space_key(binning, index))) is None:
            windows, solvers = (
                self._windows(binning.timeline),
                self._solvers(binning.timeline),
            )
            by_smoothing = {s.smoothing: s for s in solvers.values()}
            wholes = [solver.axis(windows) for solver in by_smoothing.values()]
            is_robust = self.algorithm != "paper"
            space = EnergySpace.find(
                binning, index, wholes, self.rank, self.n_pca, is_robust
            )
            for stale in list(known)[1:]:
                known.pop(stale, None)
            known[key] = space
        return space

    def _energies(
        self, binning: Binning, people: Sequence[PowerSource], n_components: int = 1
    ) -> Energies:
        timeline, notes = binning.timeline, binning.dataset.notes
        solvers, windows = (
            self._solvers(timeline, n_components),
            self._windows(timeline),
        )
        designs = energy_designs(binning, next(iter(solvers.values())), windows, notes)
        return Energies(
            timeline=timeline,
            people=people,
            solvers=solvers,
            windows=windows,
            designs=designs,
        )

    def view(self, dataset: Dataset) -> Energies:
        """Give the bins, to be read through any filters."""
        binning = Binning.plan(dataset, self.lag_step, self.max_lag)
        return self._energies(binning, [SensorPower(binning, k) for k in range(2)])

    def summarise(self, dataset: Dataset, folds: Folds | None = None) -> NLCCASummary:
        """Reduce each recording to the components that the search starts from."""
        is_paper = self.algorithm == "paper"
        dataset.notes.add(_SEEN[self.timescale] + _AS_IN_THE_PAPER * is_paper)
        binning = Binning.plan(dataset, self.lag_step, self.max_lag)
        spaces = [self._space(binning, index) for index in range(2)]
        for space in spaces:
            dataset.notes.take(space.notes)
        people = [space.components for space in spaces]
        self.count_components(dataset, [space.rank for space in spaces])
        sizes = [len(person.z) for person in people]
        count = self.count_components(dataset, sizes, "been reduced to n_pca =")
        views = self._energies(binning, spaces, count).affordable(dataset.notes)
        energies = [p.energies_in(views.slowest)[: len(p.z)] for p in people]
        return NLCCASummary(
            method=self,
            views=views,
            folds=folds or self._cut_folds(views, energies, self.cv, dataset.notes),
            series=[person.z for person in people],
            lag_range=(-self.max_lag, self.max_lag),
            binning=binning,
        )

    def split_unseen(self, views: Energies, model: Model, notes: Notes) -> list[Split]:
        """Cut folds as a fit does: no window may choose its own lag."""
        energies = list(map(views.slowest.energy, views.powers(model.weights)))
        return self._cut_folds(views, energies, self.cv or 5, notes).splits

    def _cut_folds(
        self, views: Energies, energies: list[Array], cv: int | None, notes: Notes
    ) -> Folds:
        timeline, axis = views.timeline, views.slowest
        if self.timescale == "within" or cv is None:
            return window_folds(timeline, axis, energies, self.window, cv)
        # Slow changes would reach from each window into its neighbours.
        time = autocorrelation_time(list(map(axis.centre, energies)), timeline)
        return cut_folds(
            timeline, cv, cv, Reach(time, axis.radius, axis.max_lag), notes
        )


def _space_key(binning: Binning, index: int) -> Hashable:
    """Name all that a recording's space depends on, besides the keywords."""
    samples = binning.dataset.recordings[index].signature(binning.stretches(index))
    return samples, binning.timeline.parts.tobytes(), binning.decim, binning.size
