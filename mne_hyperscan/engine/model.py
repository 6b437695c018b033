"""Views and models: what a method makes of recordings, and what it has learnt.

A method turns a group into *views*, and a *model* turns views into *variates*, whose
correlation is the score. A fold, a surrogate, a pseudo-group, a shared filter and new
data differ only in the views and the model that they get.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from .._typing import Array, Runs, SensorMap
from ..data.dataset import Dataset
from ..data.output import filtered_inst, from_stored, read_excerpt, to_stored
from ..data.timeline import Timeline
from ..stats.correlation import GoodSamples, corrected, correlate
from .folds import Split

_Value = TypeVar("_Value")
#: From a recording's position and weights on its channels, other such weights.
Conversion = Callable[[int, Array], Array]


class Variates(NamedTuple):
    """Each recording's values in some observations, and where those lie."""

    #: Shape (n_recordings, n_components, n_observations).
    values: Array
    #: Each observation's place on the timeline.
    rows: Array
    #: A rising label for the observations that are centred together.
    parts: Array
    #: A finer label than ``parts``, if the method itself centred shorter stretches.
    centred_in: Array | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Views:
    """A group's recordings as a method sees them. Subclasses add the data."""

    #: The observations: samples, bins, steps or trials.
    timeline: Timeline
    #: When each recording is good, if each keeps its own good data.
    good_samples: GoodSamples | None = None
    _latest: dict[bytes, Any] = field(default_factory=dict, init=False)

    def as_if_complete(self, scores: Array, split: Split, is_isc: bool) -> Array:
        """Make up for the test time in which some of the recordings are bad."""
        if self.good_samples is None:
            return scores
        spans = split.folds.spans(split.test)
        return corrected(scores, self.good_samples.coverage(is_isc, spans))

    def once(self, filters: Sequence[Array], read: Callable[[], _Value]) -> _Value:
        """Call ``read``, unless it was last called for the same filters."""
        key = b"".join(w.tobytes() for w in filters)
        if key not in self._latest:
            self._latest.clear()
            self._latest[key] = read()
        return self._latest[key]


ViewsT = TypeVar("ViewsT", bound=Views)


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(ABC, Generic[ViewsT]):
    """Weights on the sensors. The engine scores this, and a result stores it."""

    #: Whether one recording's source can change sign without the others'.
    has_free_signs: ClassVar[bool] = False
    #: Whether the variates are centred by a rule of their own, and must stay so.
    is_centred: ClassVar[bool] = False
    #: The recordings whose power can be what is coupled, and not their waveform.
    rhythms: ClassVar[tuple[int, ...]] = ()

    #: An array per recording, with the components last and any channels before those.
    weights: list[Array]
    #: Whether the score is the inter-subject correlation, or else Pearson's.
    is_isc: bool = False

    @abstractmethod
    def variates(self, views: ViewsT, split: Split) -> Variates:
        """Give the series whose correlation is the score in the split's test data."""

    def findings(self, final: Fold, folds: Sequence[Fold]) -> dict[str, object]:
        """Give any fields of a result that tell of the scored data, such as lags."""
        return {}

    @property
    def filters(self) -> list[Array]:
        """The spatial filters that each recording is read through."""
        return self.weights

    @property
    def period(self) -> int:
        """The samples of a trial, if each has weights of its own; otherwise 1."""
        return 1

    def sources(self, dataset: Dataset) -> list[Runs]:
        """Give each recording's components as MNE objects."""
        return [
            filtered_inst(dataset.recordings[index], dataset.stretches(index), w)
            for index, w in enumerate(self.filters)
        ]

    def excerpt(
        self, dataset: Dataset, start: float | None, duration: float | None
    ) -> tuple[Array, Array]:
        """Give times, and traces (n_recordings, n_components, n_times) to draw."""
        # Long enough to see the coupling, short enough to see the fastest waves.
        usual = np.clip(200 / dataset.recordings[0].band.highest, 2, 120)
        times, sources = read_excerpt(dataset, self.filters, start, duration or usual)
        return times, self._traces(sources)

    def _traces(self, sources: list[Array]) -> Array:
        return np.array(sources)

    def as_stored(self, dataset: Dataset) -> Self:
        """Put the channels in each recording's own order, and images in voxels."""
        return self._converted(lambda k, w: to_stored(w, dataset.recordings[k]))

    def as_read(self, dataset: Dataset, sensors: Sequence[SensorMap]) -> Self:
        """Undo :meth:`as_stored`, for any recordings that have the stored sensors."""
        return self._converted(
            lambda k, w: from_stored(w, sensors[k], dataset.recordings[k])
        )

    def _converted(self, convert: Conversion) -> Self:
        return replace(
            self, weights=[convert(*each) for each in enumerate(self.weights)]
        )


class Fold(NamedTuple):
    """A model, and the data to score it in."""

    model: Model
    views: Views
    split: Split

    def variates(self) -> Variates:
        """Apply the model to the test data."""
        variates = self.model.variates(self.views, self.split)
        if (people := self.split.folds.people(self.split.test)) is None:
            return variates
        return variates._replace(values=variates.values[people])

    def correlate(self, variates: Variates) -> Array:
        """Give each component's score, from this fold's variates."""
        r = correlate(variates.values, variates.parts, self.model.is_isc)
        return self.views.as_if_complete(r, self.split, self.model.is_isc)

    def scores(self) -> Array:
        """Give each component's score."""
        return self.correlate(self.variates())


@dataclass(frozen=True, kw_only=True, eq=False)
class Waveforms(Views):
    """The band-passed samples, which are read anew whenever they are needed."""

    dataset: Dataset


class SpatialFilters(Model[Waveforms]):
    """One spatial filter per recording and component."""

    def variates(self, views: Waveforms, split: Split) -> Variates:
        """Read the filters' outputs."""
        chunks = views.dataset.chunks(self.weights, split.folds.spans(split.test))
        values = np.concatenate(list(chunks), axis=2)
        return Variates(values, *split.folds.rows(split.test))
