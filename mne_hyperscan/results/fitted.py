"""What a fit holds, and how it is applied to new recordings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._docs import fill_doc
from .._messages import Notes
from .._typing import Array, Inst, Insts, Verbose
from ..recordings.files import list_entries
from ..recordings.output import filtered_inst, rows_for
from ..recordings.recording import Recording, Selection
from ..solvers.linalg import mean_correlation
from ..solvers.moments import source_covariances
from ..sync.dataset import Dataset, open_recordings
from ..sync.excerpt import read_excerpt
from .result import Result

if TYPE_CHECKING:
    pass


@dataclass(kw_only=True, eq=False, repr=False)
class FittedComponents(Result):
    """The fields of ``ComponentResult``, which describes them.

    A method with other sources overrides the private steps of ``get_sources`` and
    ``score``.
    """

    patterns: list[mne.Evoked]
    filters: list[mne.Evoked]
    correlations: Array
    fold_correlations: Array | None
    names: list[str]
    ranks: list[int]
    n_samples: int
    n_epochs: int | None
    sfreq: float
    reg: float | None = None
    transition: float | None = None
    p_values: Array | None = None
    null_distribution: Array | None = None
    surrogate: str | None = None
    #: The start of the sources, as times and traces, so that reports need no data.
    excerpt: Sequence[Array] = ()

    @property
    def cv_correlations(self) -> Array | None:
        """Held-out correlations, shape (n_components,); None if ``cv`` was None."""
        folds = self.fold_correlations
        return None if folds is None else folds.mean(axis=0)

    @property
    def n_components(self) -> int:
        """The number of components."""
        return len(self.correlations)

    @mne.verbose
    @fill_doc
    def get_sources(self, insts: Insts, *, verbose: Verbose = None) -> list[Inst]:
        """Apply the band-pass and the filters to recordings.

        Parameters
        ----------
        insts : list
            Recordings with the fitted channels, in the order of the fit.
        %(verbose)s

        Returns
        -------
        sources : list of Raw | list of Epochs | list of Evoked
            One misc channel per component, with each input's timing and annotations.
            Of Epochs, the paired ones are kept. A list of runs gives a list of runs.
        """
        return self._sources(self._dataset(insts))

    @mne.verbose
    @fill_doc
    def score(self, insts: Insts, *, verbose: Verbose = None) -> Array:
        """Measure the correlations on new data, without fitting the filters again.

        Parameters
        ----------
        insts : list
            Recordings with the fitted channels, in the order of the fit.
        %(verbose)s

        Returns
        -------
        correlations : ndarray, shape (n_components,)
            Held-out, if the fit never saw these data.
        """
        return self._score(self._dataset(insts))

    def _dataset(self, insts: Insts) -> Any:
        """Open recordings as the fit did, on the fitted channels."""
        if (count := len(list_entries(insts))) != len(self.filters):
            raise ValueError(
                f"This result has filters for {len(self.filters)} recordings, but "
                f"insts holds {count}."
            )
        if isinstance(insts, Mapping) and sorted(map(str, insts)) == sorted(self.names):
            by_name = {str(name): entry for name, entry in insts.items()}
            insts = {name: by_name[name] for name in self.names}
        names = ("fmin", "fmax", "reject_by_annotation")
        selection = Selection(
            picks="all",
            transition=self.transition,
            **{name: self.params[name] for name in names},
        )
        return self._pair(
            open_recordings(insts, partial(self._open, selection=selection))
        )

    def _open(
        self, entry: Any, index: int, name: str | None, selection: Selection
    ) -> Recording:
        recording = Recording(entry, index, selection, name)
        return recording.with_channels(self.filters[index].ch_names)

    def _pair(self, recordings: list[Recording]) -> Any:
        return Dataset(recordings, Notes())

    def _weights(self, dataset: Any) -> list[Array]:
        """Give the filters, in the order in which the dataset reads channels."""
        pairs = zip(self.filters, dataset.recordings, strict=True)
        return [own.data[rows_for(own, recording)] for own, recording in pairs]

    def _sources(self, dataset: Any) -> list[Inst]:
        return [
            filtered_inst(dataset.recordings[index], dataset.stretches(index), weights)
            for index, weights in enumerate(self._weights(dataset))
        ]

    def _source_covariances(self, dataset: Dataset) -> Array:
        chunks, cells = (
            dataset.chunks(self._weights(dataset)),
            dataset.timeline().cells(1),
        )
        return source_covariances(chunks, cells, len(self.filters))

    def _score(self, dataset: Any) -> Array:
        return mean_correlation(self._source_covariances(dataset))

    def _excerpt(
        self, dataset: Any, start: float | None = None, duration: float | None = None
    ) -> tuple[Array, Array]:
        # Long enough to see the coupling, short enough to see the fastest waves.
        usual = np.clip(200 / dataset.recordings[0].band.highest, 2, 120)
        return self._traces(dataset, start, duration or usual)

    def _traces(
        self, dataset: Any, start: float | None, duration: float
    ) -> tuple[Array, Array]:
        times, sources = read_excerpt(dataset, self._weights(dataset), start, duration)
        return times, np.array(sources)

    def _keep_excerpt(self, dataset: Any) -> None:
        """Store the start of the fitted data's sources. Methods call this."""
        self.excerpt = self._excerpt(dataset)

    def _quoted(self) -> tuple[str, Array]:
        if self.cv_correlations is None:
            return "in-sample", self.correlations
        return "held-out", self.cv_correlations
