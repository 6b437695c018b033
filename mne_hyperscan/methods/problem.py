"""What a method must be able to do, for the engine to run it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._keywords import check_lengths
from .._messages import Notes
from .._typing import Array, Insts
from ..data.confounding import fit_confounds, fitted_on, is_leaky
from ..data.dataset import Dataset, open_recordings
from ..data.offsets import check_offsets
from ..data.output import original_order, sensor_evoked
from ..data.own_spans import warn_of_loss
from ..data.recording import Recording
from ..data.timeline import Timeline
from ..engine.folds import Folds, Subset, count_blocks, even_borders
from ..engine.gaps import choose_gap, warn_if_slow
from ..engine.model import Variates
from ..io.files import check_pick_keys, list_entries
from ..results import ComponentResult
from ..stats.correlation import correlate
from ..stats.presence import GoodSamples, corrected
from .keywords import Keywords

#: From a recording's position and an array with time on axis 1, its surrogate.
Surrogate = Callable[[int, Array], Array]

_USUAL_COMPONENTS = 3


class Fold(NamedTuple):
    """A model, the data that it has not seen, and its correlations there."""

    model: Any
    test: Subset
    scores: Array
    #: The problem that it was fitted in, if that is this fold's own.
    problem: Any = None


class Problem(ABC):
    """A method, prepared on one dataset. The constructor reads and summarises the data.

    A *model* is whatever ``fit`` gives: plain arrays.
    """

    name: ClassVar[str]
    result_type: ClassVar[type[ComponentResult]] = ComponentResult
    #: Whether the method is defined for two recordings only.
    is_pairwise: ClassVar[bool] = False
    #: Whether the score is the inter-subject correlation.
    is_isc: ClassVar[bool] = False
    #: Whether the variates are centred by a rule of their own, and must stay so.
    is_centred: ClassVar[bool] = False
    #: The recordings whose power can be what is coupled, and not their waveform.
    rhythms: ClassVar[tuple[int, ...]] = ()
    #: The kinds of surrogate that keep what the method looks at in each recording.
    surrogates: ClassVar[tuple[str, ...]] = ("shift", "phase", "trial", "condition")
    #: A later regularisation must beat an earlier one's correlation by this much.
    margin: ClassVar[float] = 0.0
    #: The first regularisation is kept unless the best one's correlation is this many
    #: standard errors above zero.
    least_evidence: ClassVar[float] = 0.0

    #: The observations, and their division.
    timeline: Timeline
    folds: Folds
    regs: Sequence[Any] = (None,)
    #: One array per recording, with time on axis 1: what surrogates rearrange.
    series: list[Array]
    #: The lags that the method searches, in seconds.
    lag_range: tuple[float, float] = (0.0, 0.0)
    #: Shifts can be looked up, if their rings end at these samples.
    ring_cuts: Array | None = None
    #: When each recording is good, if each keeps its own good data.
    presence: GoodSamples | None = None
    _given_folds: Folds | None = None

    def __init__(self, dataset: Any, keywords: Keywords) -> None:
        self.dataset, self.keywords, self.notes = dataset, keywords, dataset.notes
        fit_confounds(dataset, self.notes)

    @abstractmethod
    def fit(self, train: Subset, regs: Sequence[Any]) -> Sequence[Any]:
        """Give a model of these data for each regularisation."""

    @abstractmethod
    def variates(self, model: Any, test: Subset) -> Variates:
        """Give the series whose correlation is the model's score in these data."""

    @abstractmethod
    def weights(self, model: Any) -> list[Array]:
        """Give the arrays with which the result would apply this model."""

    @abstractmethod
    def describe(self, model: Any, reg: Any, folds: Sequence[Fold]) -> dict[str, Any]:
        """Give the patterns, filters, ranks and other fields of the final model."""

    def scores(self, models: Sequence[Any], test: Subset) -> Array:
        """Correlate each model's variates; the shape is (n_models, n_components)."""
        variates = (self.variates(model, test) for model in models)
        scores = [correlate(v.values, v.parts, self.is_isc) for v in variates]
        return self.as_if_complete(np.array(scores), test)

    def as_if_complete(self, scores: Array, test: Subset) -> Array:
        """Make up for the time in which some of the recordings are bad."""
        if self.presence is None:
            return scores
        spans = self.folds.spans(test)
        return corrected(scores, self.presence.coverage(self.is_isc, spans))

    def tuner(self) -> tuple[Callable[..., Sequence[Any]], Callable[..., Array]]:
        """Give the ``fit`` and ``scores`` by which the regularisation is chosen."""
        return self.fit, self.scores

    def seconds(self, subset: Subset) -> Array:
        """Give a subset's starts and stops in seconds, shape (n_spans, 2)."""
        first, last = self.folds.spans(subset).T
        return self.timeline.seconds(np.c_[first, last - 1]) + np.array(
            [0, 1 / self.timeline.sfreq]
        )

    def fitted_on(self, train: Subset) -> Self:
        """Give the problem with its confounds fitted on these data, if that matters."""
        if self.dataset is None or not is_leaky(self.dataset):
            return self
        other = type(self).__new__(type(self))
        other._given_folds = self.folds
        dataset = fitted_on(self.dataset, self.seconds(train))
        type(self).__init__(other, dataset, self.keywords)
        return other

    # Opening the recordings.

    @classmethod  # noqa: B027
    def check(cls, keywords: Keywords) -> None:
        """Raise if keywords that are valid alone do not suit this method."""

    @classmethod
    def open_one(
        cls, entry: Any, index: int, name: str | None, *, keywords: Keywords
    ) -> Recording:
        """Open one recording."""
        return Recording(entry, index, keywords.selection, name)

    @classmethod
    def join(
        cls, recordings: list[Recording], keywords: Keywords, notes: Notes
    ) -> Dataset:
        """Put the recordings on one time axis."""
        return Dataset(recordings, notes)

    @classmethod
    def open(cls, insts: Insts, keywords: Keywords) -> Dataset:
        """Open the recordings, without reading them."""
        is_cohort = any(isinstance(e, Recording) for _, e in list_entries(insts))
        if not is_cohort:
            check_pick_keys(keywords.picks, insts)  # a cohort has other positions
            check_pick_keys(keywords.confounds, insts, "confounds")
        recordings = open_recordings(
            insts, lambda *each: cls.open_one(*each, keywords=keywords)
        )
        if cls.is_pairwise and len(recordings) != 2:
            raise ValueError(
                f"{cls.name} takes exactly two recordings, got {len(recordings)}. "
                "Use fit_pairs for every pair, or join people into two groups: "
                "[[a1, a2], [b1, b2]]."
            )
        notes = Notes()
        for recording in recordings:
            notes.take(recording.notes)
        check_lengths(vars(keywords), {r.label: r.duration for r in recordings})
        dataset = cls.join(recordings, keywords, notes)
        if not is_cohort:
            check_offsets(recordings, notes)
        warn_of_loss(dataset, hasattr(keywords, "bad_spans"))
        return dataset

    @classmethod
    def preload_size(cls, recording: Recording, keywords: Keywords) -> float:
        """Give the bytes that :meth:`preload` keeps."""
        return recording.n_bytes

    @classmethod
    def preload(cls, recording: Recording, keywords: Keywords) -> None:
        """Do, once, the work on a recording that is the same for every partner."""
        recording.preload()

    # Surrogates.

    def for_surrogates(self) -> Self:
        """Give a copy with ``series`` and without the dataset, to send to workers."""
        return self.but(dataset=None)

    def prepared_for(self, surrogates: Sequence[Surrogate]) -> Self:
        """Do, once, any work that these surrogates have in common."""
        return self

    def with_surrogate(self, surrogate: Surrogate) -> Self:
        """Give the same problem on rearranged data."""
        return self.but(series=[surrogate(k, x) for k, x in enumerate(self.series)])

    @property
    def series_timeline(self) -> Timeline:
        """The timeline of ``series``."""
        return self.timeline

    def trial_features(self) -> list[Array]:
        """Give what is seen of each recording's epochs, (rows, trials, times)."""
        lengths, starts = self.series_timeline.lengths, self.series_timeline.edges[:-1]
        times = np.arange(0, lengths.min(), -(-lengths.min() // 16))
        return [series[:, starts[:, None] + times] for series in self.series]

    # Steps that several methods take.

    def but(self, **changes: Any) -> Self:
        """Give a shallow copy with some attributes replaced."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    @property
    def n_blocks(self) -> int:
        """The number of blocks that folds and tuning need."""
        return count_blocks(self.keywords.cv, len(self.regs) > 1)

    def cut_folds(
        self, memory: float, ringing: float = 0.0, lags: int = 0, n_free: int = 0
    ) -> Folds:
        """Cut contiguous folds. The three lengths are counted in observations."""
        if self._given_folds is not None:
            return self._given_folds
        timeline, cv, count = self.timeline, self.keywords.cv, self.n_blocks
        warn_if_slow(timeline, cv, memory, self.notes)
        gap = choose_gap(timeline, cv, memory, ringing, n_free) + lags
        folds = Folds.cut(timeline, even_borders(timeline, count), count, cv, gap)
        folds.check_sizes()
        return folds

    def count_components(self, ranks: Sequence[int], what: str = "rank") -> int:
        """Resolve ``n_components``, given the dimension of each recording."""
        lowest, asked = int(np.argmin(ranks)), self.keywords.n_components
        if asked is None:
            return min(_USUAL_COMPONENTS, ranks[lowest])
        if asked > ranks[lowest]:
            raise ValueError(
                f"n_components={asked} is more than "
                f"{self.dataset.recordings[lowest].label} can give: it has {what} "
                f"{ranks[lowest]}. Ask for at most {ranks[lowest]}."
            )
        return asked

    def check_determined(self, n_free: int, what: str) -> None:
        """Refuse to fit, unregularised, as many weights as there are observations."""
        if (n := self.timeline.n_samples) <= n_free + 1 and self.keywords.reg == 0:
            raise ValueError(
                f"{n} {what} are too few for {n_free} dimensions: without "
                "regularisation, unrelated recordings would correlate perfectly. Use "
                "reg='auto' or a lower rank, or give more data."
            )

    def as_owned(self, arrays: Iterable[Array]) -> list[Array]:
        """Put the channels, the last axis but one, in their owners' order."""
        pairs = zip(arrays, self.dataset.recordings, strict=False)
        return [x[..., original_order(recording), :] for x, recording in pairs]

    def wrap(self, arrays: Sequence[Array], what: str) -> list[Any]:
        """Put channels x components on each recording's sensors."""
        pairs = zip(arrays, self.dataset.recordings, strict=True)
        return [sensor_evoked(x, own, f"{self.name} {what}") for x, own in pairs]
