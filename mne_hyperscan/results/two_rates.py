"""What the results of mSPoC and tkCCA share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._messages import Notes
from .._typing import Array
from ..recordings.files import is_image
from ..recordings.images import ImageRecording
from ..recordings.output import rows_for
from ..recordings.recording import Recording, Selection
from ..solvers.linalg import paired_correlations
from ..sync.lagging import LaggedRows
from ..sync.two_rates import TwoRates
from .component import ComponentResult

if TYPE_CHECKING:
    pass


@dataclass(kw_only=True, eq=False, repr=False)
class TwoRateResult(ComponentResult):
    """A prediction of the second recording from the first, over some lags."""

    lags: Array

    @property
    def _steps(self) -> Array:
        return np.round(self.lags * self.sfreq).astype(int)

    @abstractmethod
    def _prediction(self, dataset: TwoRates, rows: Array) -> Array:
        """Predict the second recording's sources, at some steps, from the first."""

    def _open(
        self, entry: Any, index: int, name: str | None, selection: Selection
    ) -> Recording:
        filters = self.filters[index]
        if is_image(entry) != is_image(filters):
            kind = "an image" if is_image(filters) else "no image"
            raise TypeError(
                f"Recording {index + 1} of this result is {kind}; give the same."
            )
        if is_image(filters):
            return ImageRecording(
                entry, index, selection, name, tr=self.params["tr"], filters=filters
            )
        return super()._open(entry, index, name, selection)

    def _pair(self, recordings: list[Recording]) -> TwoRates:
        slower = min(recordings, key=lambda recording: recording.sfreq)
        count = round(slower.sfreq / self.sfreq)
        if abs(count * self.sfreq / slower.sfreq - 1) > 1e-4:
            raise ValueError(
                f"The fit's steps of {1 / self.sfreq:g} s are no whole number of "
                f"samples of {slower.label}, at {slower.sfreq:g} Hz. Resample it."
            )
        return TwoRates(recordings, Notes(), count)

    def _weights(self, dataset: TwoRates) -> list[Array]:
        return [
            recording.weights_of(own)
            if isinstance(recording, ImageRecording)
            else own.data[rows_for(own, recording)]
            for own, recording in zip(self.filters, dataset.recordings, strict=True)
        ]

    def _variates(self, dataset: TwoRates) -> tuple[LaggedRows, Array, Array]:
        rows = LaggedRows.find(dataset.timeline(), self._steps)
        second = dataset.means(1, self._weights(dataset)[1])[:, rows.rows]
        return rows, self._prediction(dataset, rows.rows), second

    def _score(self, dataset: TwoRates) -> Array:
        rows, first, second = self._variates(dataset)
        return paired_correlations(first, second, rows.parts)

    def _excerpt(
        self,
        dataset: TwoRates,
        start: float | None = None,
        duration: float | None = None,
    ) -> tuple[Array, Array]:
        rows, *variates = self._variates(dataset)
        timeline = dataset.timeline()
        shifts = (
            np.round(dataset.segment_times() * self.sfreq).astype(int)
            - timeline.edges[:-1]
        )
        at = rows.rows + np.repeat(shifts, timeline.lengths)[rows.rows]
        low = at[0] if start is None else round(start * self.sfreq)
        is_shown = (at >= low) & (
            at < low + (duration or 400 / self.sfreq) * self.sfreq
        )
        if not is_shown.any():
            raise ValueError(
                f"Nothing is predicted in the stretch from start={start} s."
            )
        steps = np.arange(low, at[is_shown][-1] + 1)
        traces = np.full((2, self.n_components, len(steps)), np.nan)
        traces[..., at[is_shown] - low] = np.array(variates)[..., is_shown]
        return steps / self.sfreq, traces

    def _sensors(self, index: int) -> str:
        if not is_image(image := self.filters[index]):
            return super()._sensors(index)
        return f"{np.any(np.asarray(image.dataobj), axis=3).sum()} voxels"
