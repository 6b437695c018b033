"""Spatial filters, which every other model builds on, and kernel functions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._messages import Notes
from .._typing import Array, Inst, Insts
from ..data.dataset import Dataset, open_recordings
from ..data.excerpt import read_excerpt
from ..data.output import filtered_inst, rows_for
from ..data.own_spans import join_group
from ..data.recording import Recording, Selection
from ..io.files import list_entries, name_recording, own_value
from ..solvers.corrca import inter_subject_correlations
from ..solvers.kernels import FeatureMap, Kernel
from ..solvers.linalg import mean_correlation
from ..solvers.moments import source_covariances
from ..stats.correlation import correlate
from ..stats.presence import corrected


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
class Model:
    """One spatial filter per recording and component."""

    #: Whether one recording's source can change sign without the others'.
    has_free_signs: ClassVar[bool] = False

    params: dict[str, Any]
    selection: Selection
    names: list[str]
    #: For each recording, an Evoked or an image that says which sensors are used.
    sensors: list[Any]
    #: Arrays with the components last, and any channels just before those.
    weights: list[Array]
    is_isc: bool = False
    #: Confounds that the user gave for new data, to remove besides the selection's.
    new_confounds: Any = None

    @property
    def period(self) -> int:
        """The samples of a trial, if each has weights of its own; otherwise 1."""
        return 1

    def open(self, insts: Insts) -> Any:
        """Open recordings as the fit did, on the fitted channels."""
        if (count := len(list_entries(insts))) != len(self.sensors):
            raise ValueError(
                f"This result has filters for {len(self.sensors)} recordings, but "
                f"insts holds {count}."
            )
        # Positions in a dict of confounds are those of insts, before any reordering.
        new = [
            own_value(self.new_confounds, k, name_recording(entry, k, name)[0])
            for k, (name, entry) in enumerate(list_entries(insts))
        ]
        if isinstance(insts, Mapping) and sorted(map(str, insts)) == sorted(self.names):
            by_name = {str(name): entry for name, entry in insts.items()}
            insts = {name: by_name[name] for name in self.names}
            new = [new[list(by_name).index(name)] for name in self.names]
        confounds = {
            k: [own_value(self.selection.confounds, k, ""), own]
            for k, own in enumerate(new)
        }
        model = replace(self, selection=replace(self.selection, confounds=confounds))
        return self._join(open_recordings(insts, model._open_one))

    def _open_one(self, entry: Any, index: int, name: str | None) -> Recording:
        recording = Recording(entry, index, self.selection, name)
        return recording.with_channels(self.sensors[index].ch_names)

    def _join(self, recordings: list[Recording]) -> Any:
        bad_spans = self.params.get("bad_spans", "all")
        # Filters from Raws still apply to Epochs, which are paired as usual.
        return join_group(
            recordings, Notes(), bad_spans if recordings[0].kind == "Raw" else "all"
        )

    def _as_read(self, arrays: list[Array], dataset: Any) -> list[Array]:
        """Put each recording's channels in the order in which they are read."""
        return [
            w[..., rows_for(own, recording), :]
            for w, own, recording in zip(
                arrays, self.sensors, dataset.recordings, strict=False
            )
        ]

    def filters(self, dataset: Any) -> list[Array]:
        """Give the filters that a dataset is read through."""
        return self._as_read(self.weights, dataset)

    def sources(self, dataset: Any) -> list[Inst]:
        """Give each recording's components as MNE objects."""
        return [
            filtered_inst(dataset.recordings[index], dataset.stretches(index), w)
            for index, w in enumerate(self.filters(dataset))
        ]

    def score(self, dataset: Any) -> Array:
        """Give each component's correlation."""
        chunks, layout = (
            dataset.chunks(self.filters(dataset)),
            dataset.timeline().layout(),
        )
        covariances = source_covariances(chunks, layout, len(self.sensors))
        score = inter_subject_correlations if self.is_isc else mean_correlation
        if dataset.presence is None:
            return score(covariances)
        return corrected(score(covariances), dataset.presence.coverage(self.is_isc))

    def excerpt(
        self, dataset: Any, start: float | None, duration: float | None
    ) -> tuple[Array, Array]:
        """Give times, and traces (n_recordings, n_components, n_times) to draw."""
        # Long enough to see the coupling, short enough to see the fastest waves.
        usual = np.clip(200 / dataset.recordings[0].band.highest, 2, 120)
        times, sources = read_excerpt(
            dataset, self.filters(dataset), start, duration or usual
        )
        return times, self._traces(sources)

    def _traces(self, sources: list[Array]) -> Array:
        return np.array(sources)


@dataclass(frozen=True, kw_only=True, eq=False)
class KernelModel(Model):
    """The weights are on each recording's kernel with some landmark samples."""

    bases: list[Array]
    gammas: list[float]
    landmarks: list[Array]

    def filters(self, dataset: Dataset) -> list[Array]:
        """Give the spaces in which samples are compared."""
        return self._as_read(self.bases, dataset)

    def _function(self, index: int) -> FeatureMap:
        kernel = Kernel(
            self.params["kernel"], self.gammas[index], self.params["degree"]
        )
        return FeatureMap(kernel, self.landmarks[index], self.weights[index])

    def sources(self, dataset: Dataset) -> list[Inst]:
        """Give each recording's functions as MNE objects."""
        return [
            filtered_inst(
                dataset.recordings[k], dataset.stretches(k), basis, self._function(k)
            )
            for k, basis in enumerate(self.filters(dataset))
        ]

    def score(self, dataset: Dataset) -> Array:
        """Give each component's correlation."""
        timeline, series = dataset.timeline(), dataset.read(self.filters(dataset))
        variates = np.array([self._function(k)(x) for k, x in enumerate(series)])
        return correlate(variates, np.repeat(timeline.parts, timeline.lengths), False)

    def _traces(self, sources: list[Array]) -> Array:
        centred = [x - np.nanmean(x, axis=1, keepdims=True) for x in sources]
        return np.array([self._function(k)(x) for k, x in enumerate(centred)])
