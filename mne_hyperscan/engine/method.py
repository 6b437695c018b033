"""What a method must be able to do, for the engine to run it."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from .._checks import check_option
from .._keywords import check_keywords, check_lengths, plain
from .._messages import Notes
from .._typing import Array, Confounds, Edge, Insts, Params, Picks, Rank, Series
from ..data.dataset import Dataset, check_offsets
from ..data.filters import upper_transition
from ..data.output import sensor_map
from ..data.own_spans import warn_of_loss
from ..data.recording import Recording, Selection, open_recordings
from ..data.timeline import Timeline
from ..solvers.linalg import ceil_div
from .folds import Folds, Split, Subset, even_borders
from .model import Fold, Model, Views

#: Every method by its name. A subclass of ``Method`` that has a name adds itself.
METHODS: dict[str, type[Method]] = {}

#: From a recording's position and a series, that series in the surrogate.
Surrogate = Callable[[int, Series], Series]
#: Whatever a solver gives. ``Summary.model`` makes a model of it.
Solution = TypeVar("Solution")
_Candidates = TypeVar("_Candidates")

_USUAL_COMPONENTS = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    """The keywords of an analysis, as they are applied. It holds no recordings."""

    name: ClassVar[str]
    #: The public function, whose signature holds the keywords' defaults.
    function: ClassVar[Callable[..., object]]
    #: Whether it is defined for two recordings only.
    is_pairwise: ClassVar[bool] = False
    #: Whether each recording may have a band of its own, as it may for power.
    takes_band_each: ClassVar[bool] = False

    #: The keywords as they were given, reduced to values that can be stored.
    params: Params
    picks: Picks
    fmin: Edge
    fmax: Edge
    rank: Rank
    reject_by_annotation: bool
    confounds: Confounds
    confound_lags: tuple[float, float] | None
    notch: float | None

    @classmethod
    def defaults(cls) -> Params:
        """Give the public function's keywords, with their defaults."""
        _, *keywords = inspect.signature(cls.function).parameters.values()
        return {keyword.name: keyword.default for keyword in keywords}

    @classmethod
    def of(cls, given: Mapping[str, object]) -> Self:
        """Check a user's keywords, and fill in the rest."""
        defaults = cls.defaults()
        if unknown := [name for name in given if name not in defaults]:
            raise TypeError(
                f"{cls.name} does not take {', '.join(unknown)}. Its keywords are "
                f"{', '.join(defaults)}."
            )
        values = defaults | dict(given)
        check_keywords(values)
        cls._check_bands(values)
        cls.check(values)
        return cls.restored(values)

    @classmethod
    def restored(cls, params: Params) -> Self:
        """Take keywords that were checked before. Those of older files may be fewer."""
        defaults = cls.defaults()
        del defaults["verbose"]
        values = {name: params.get(name, usual) for name, usual in defaults.items()}
        return cls(params=plain(values), **cls.as_applied(values))

    @classmethod
    def check(cls, values: Params) -> None:
        """Raise if keywords that are valid alone do not suit this method."""

    @classmethod
    def _check_bands(cls, values: Params) -> None:
        has_each = any(
            isinstance(values.get(edge), Mapping) for edge in ("fmin", "fmax")
        )
        if has_each and not cls.takes_band_each:
            raise TypeError(
                f"{cls.name} needs one band for all recordings, so fmin and fmax must "
                "be numbers. For a band in each, use nlcca or scan."
            )

    @classmethod
    def as_applied(cls, values: Params) -> Params:
        """Give the keywords with what some of them imply for others."""
        return values

    def changed(self, **values: Any) -> Self:
        """Give the same method with other values of some keywords."""
        check_keywords(values)
        self._check_bands(values)
        return replace(self, params=self.params | plain(values), **values)

    @property
    def selection(self) -> Selection:
        """The keywords that say which data to take from a recording."""
        return Selection(
            picks=self.picks,
            fmin=self.fmin,
            fmax=self.fmax,
            reject_by_annotation=self.reject_by_annotation,
            confounds=self.confounds,
            confound_lags=self.confound_lags,
            notch=self.notch,
        )

    def open(self, insts: Insts) -> Dataset:
        """Open recordings that were made together, without reading them."""
        return self.gather(open_recordings(insts, self.selection), met=True)

    def gather(self, recordings: Sequence[Recording], met: bool = False) -> Dataset:
        """Check and join opened recordings. If they ``met``, markers must agree."""
        if self.is_pairwise and len(recordings) != 2:
            raise ValueError(
                f"{self.name} takes exactly two recordings, got {len(recordings)}. "
                "Use fit_pairs for every pair, or join people into two groups: "
                "[[a1, a2], [b1, b2]]."
            )
        notes = Notes()
        for recording in recordings:
            notes.take(recording.notes)
        check_lengths(self.params, {r.label: r.duration for r in recordings})
        dataset = self.join(recordings, notes)
        if met:
            check_offsets(recordings, notes)
        warn_of_loss(dataset, "bad_spans" in self.params)
        return dataset

    def join(self, recordings: Sequence[Recording], notes: Notes) -> Dataset:
        """Put recordings on one time axis."""
        return Dataset(recordings, notes)


@dataclass(frozen=True, kw_only=True, eq=False)
class Method(Analysis, ABC):
    """An analysis that fits filters, and so must hold data out."""

    #: The full name and the reference, for the methods text.
    title: ClassVar[str]
    citation: ClassVar[str]
    result_type: ClassVar[type]
    #: Whether ``fmin`` and ``fmax`` hold for the first recording alone.
    filters_first_only: ClassVar[bool] = False
    #: The kinds of surrogate that keep what the method looks at in each recording.
    surrogates: ClassVar[tuple[str, ...]] = ("shift", "phase", "trial", "condition")
    #: Whether a permutation test may stop before it has seen all surrogates.
    can_stop_early: ClassVar[bool] = True
    #: Whether ``Summary.solve`` keeps its fit of the confounds from the test data.
    holds_out_confounds: ClassVar[bool] = False

    n_components: int | None
    cv: int | None
    reg: float | str | None = None

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            METHODS[cls.name] = cls

    @property
    def transition(self) -> float | str | None:
        """The band-pass's edges, as a result stores them; see ``Selection``."""
        return upper_transition(cast(float | None, self.fmax))

    def rejoin(self, recordings: Sequence[Recording], sfreq: float) -> Dataset:
        """Join recordings that are new to a fit, whose dataset had this rate."""
        return self.join(recordings, Notes())

    def prepared_bytes(self, recording: Recording) -> float:
        """Give the size of what :meth:`prepare` keeps."""
        return recording.n_bytes

    def prepare(self, recording: Recording) -> None:
        """Do, once, the work on a recording that is the same for every partner."""
        recording.preload()

    # From a dataset to what is fitted, and what is scored.

    @abstractmethod
    def view(self, dataset: Dataset) -> Views:
        """Give views that any of the method's models can be scored in."""

    @abstractmethod
    def summarise(self, dataset: Dataset, folds: Folds | None = None) -> Summary:
        """Read what fitting needs, and cut the folds unless they are given."""

    def split_unseen(self, views: Any, model: Model, notes: Notes) -> list[Split]:
        """Say how to score data that a model has not seen: usually, all at once."""
        borders = even_borders(views.timeline, 1)
        return [Folds.cut(views.timeline, borders, 1, None, 0).whole]

    def count_components(
        self, dataset: Dataset, ranks: Sequence[int], what: str = "rank"
    ) -> int:
        """Resolve ``n_components``, given the dimension of each recording."""
        lowest, asked = int(np.argmin(ranks)), self.n_components
        if asked is None:
            return min(_USUAL_COMPONENTS, ranks[lowest])
        if asked > ranks[lowest]:
            raise ValueError(
                f"n_components={asked} is more than "
                f"{dataset.recordings[lowest].label} can give: it has {what} "
                f"{ranks[lowest]}. Ask for at most {ranks[lowest]}."
            )
        return asked

    def check_determined(self, timeline: Timeline, n_free: int, what: str) -> None:
        """Refuse to fit, unregularised, as many weights as there are observations."""
        if (n := timeline.n_samples) <= n_free + 1 and self.reg == 0:
            raise ValueError(
                f"{n} {what} are too few for {n_free} dimensions: without "
                "regularisation, unrelated recordings would correlate perfectly. Use "
                "reg='auto' or a lower rank, or give more data."
            )

    def sensor_maps(
        self, dataset: Dataset, **arrays: Sequence[Array]
    ) -> dict[str, object]:
        """Put patterns or filters, channels x components, on the sensors."""
        return {
            what: [
                sensor_map(values, recording, f"{self.name} {what}")
                for values, recording in zip(each, dataset.recordings, strict=True)
            ]
            for what, each in arrays.items()
        }


def method_named(name: str, params: Mapping[str, object]) -> Method:
    """Set a method up as its function would."""
    check_option("method", name, METHODS)
    return METHODS[name].of(params)


@dataclass(frozen=True, kw_only=True, eq=False)
class Summary(ABC, Generic[Solution]):
    """What a method has read of one group, from which it can fit any part of it."""

    #: A later regularisation must beat an earlier one's correlation by this much.
    margin: ClassVar[float] = 0.0
    #: The first regularisation is kept unless the best one's correlation is this many
    #: standard errors above zero.
    least_evidence: ClassVar[float] = 0.0

    method: Method
    views: Views
    folds: Folds
    #: The regularisations to choose from.
    regs: Sequence[Any] = (None,)
    #: What surrogates rearrange, for each recording.
    series: Sequence[Series] = ()
    #: The lags that the method searches, in seconds.
    lag_range: tuple[float, float] = (0.0, 0.0)
    _tuned: dict[Subset, Any] = field(default_factory=dict, init=False)

    @abstractmethod
    def solve(self, train: Subset, regs: Sequence[Any]) -> Sequence[Solution]:
        """Fit these data, once for each regularisation."""

    @abstractmethod
    def model(self, solution: Solution) -> Model:
        """Express a solution on the sensors."""

    @abstractmethod
    def fields(
        self, solution: Solution, reg: Any, dataset: Dataset
    ) -> dict[str, object]:
        """Give the patterns, filters, ranks and other fields of the final fit."""

    def scores(self, solutions: Sequence[Solution], split: Split) -> Array:
        """Give the scores, shape (n_solutions, n_components).

        A subclass may have a faster way, which a test holds equal to this one.
        """
        folds = (Fold(self.model(each), self.views, split) for each in solutions)
        return np.array([fold.scores() for fold in folds])

    def tuning_scores(self, split: Split) -> Array:
        """Give the scores by which the regularisation is chosen, a row for each."""
        return self.scores(self.candidates(self.solve, split.train), split)

    def candidates(
        self, solve: Callable[[Subset, Sequence[Any]], _Candidates], train: Subset
    ) -> _Candidates:
        """Solve for all regularisations. Nested folds meet each training set twice."""
        if train not in self._tuned:
            self._tuned[train] = solve(train, self.regs)
        return self._tuned[train]

    # Surrogates.

    @property
    def series_timeline(self) -> Timeline:
        """The timeline of ``series``."""
        return self.views.timeline

    @property
    def ring_cuts(self) -> Array | None:
        """Shifts can be looked up, if their rings end at these samples."""
        return None

    def trial_features(self) -> list[Array]:
        """Give what is seen of each recording's epochs, (rows, trials, times)."""
        lengths, starts = self.series_timeline.lengths, self.series_timeline.edges[:-1]
        times = np.arange(0, lengths.min(), ceil_div(lengths.min(), 16))
        return [series[:, starts[:, None] + times] for series in self.series]

    def for_surrogates(self) -> Self:
        """Give a summary that has ``series``, and no recordings to send to workers."""
        return self

    def prepared_for(self, surrogates: Sequence[Surrogate]) -> Self:
        """Do, once, any work that these surrogates have in common."""
        return self

    @abstractmethod
    def under(self, surrogate: Surrogate) -> Self:
        """Give the summary of a surrogate."""

    def check_test(self, n_permutations: int) -> None:  # noqa: B027
        """Raise if :meth:`test_regions` cannot work with this many surrogates."""

    def test_regions(
        self, reg: Any, result: Any, surrogates: Sequence[Surrogate], n_jobs: int | None
    ) -> dict[str, object] | None:
        """Give a tested result's fields, if the method has a test of its own."""
        return None
