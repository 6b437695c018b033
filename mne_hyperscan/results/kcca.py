"""The result of kernel CCA."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Inst
from ..recordings.output import filtered_inst, rows_for
from ..solvers.kernels import FeatureMap, Kernel
from ..solvers.linalg import paired_correlations
from ..sync.dataset import Dataset
from ..sync.excerpt import read_excerpt
from .component import ComponentResult


@dataclass(kw_only=True, eq=False, repr=False)
class KCCAResult(ComponentResult):
    """A :class:`ComponentResult` whose sources are non-linear functions of the data.

    ``filters`` holds the one linear combination that each function depends on most,
    and ``patterns`` its field. If the function is the square of a source, that is the
    source's pattern. If it depends on several directions alike, the pattern shows only
    one of them. ``get_sources`` and ``score`` use the whole function.

    Attributes
    ----------
    linearity : ndarray, shape (n_recordings, n_components)
        The share of each function's variance that is linear in that combination.
    bases, gammas, landmarks, coefficients : list
        For each recording, the function: ``coefficients.T @ k(landmarks, basis.T @ x)``
        of the centred data ``x``.
    """

    linearity: Array
    bases: list[Array]
    gammas: list[float]
    landmarks: list[Array]
    coefficients: list[Array]

    def _weights(self, dataset: Dataset) -> list[Array]:
        triples = zip(self.filters, dataset.recordings, self.bases, strict=True)
        return [basis[rows_for(own, recording)] for own, recording, basis in triples]

    def _function(self, index: int) -> Callable[[Array], Array]:
        kernel = Kernel(
            self.params["kernel"], self.gammas[index], self.params["degree"]
        )
        return FeatureMap(kernel, self.landmarks[index], self.coefficients[index])

    def _sources(self, dataset: Dataset) -> list[Inst]:
        return [
            filtered_inst(
                dataset.recordings[k], dataset.stretches(k), basis, self._function(k)
            )
            for k, basis in enumerate(self._weights(dataset))
        ]

    def _score(self, dataset: Dataset) -> Array:
        timeline, series = dataset.timeline(), dataset.read(self._weights(dataset))
        first, second = (self._function(k)(x) for k, x in enumerate(series))
        return paired_correlations(
            first, second, np.repeat(timeline.parts, timeline.lengths)
        )

    def _traces(
        self, dataset: Dataset, start: float | None, duration: float
    ) -> tuple[Array, Array]:
        times, series = read_excerpt(dataset, self._weights(dataset), start, duration)
        centred = [x - np.nanmean(x, axis=1, keepdims=True) for x in series]
        return times, np.array([self._function(k)(x) for k, x in enumerate(centred)])

    def _columns(self) -> dict[str, Any]:
        first, second = self.linearity
        return super()._columns() | {"linearity_1": first, "linearity_2": second}
