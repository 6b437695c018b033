"""Models in which the first recording, over some lags, predicts the second."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._messages import Notes
from .._typing import Array, Inst
from ..data.images import ImageRecording, new_image
from ..data.lagging import lagged_rows
from ..data.recording import Recording
from ..data.stepped import stepped_inst
from ..data.two_rates import TwoRates
from ..engine.model import Model
from ..io.files import is_image
from ..solvers import mspoc, tkcca
from ..stats.correlation import correlate


@dataclass(frozen=True, kw_only=True, eq=False)
class LaggedModel(Model, ABC):
    """The second recording may be an image, with a volume of weights per component."""

    #: The lags in seconds, and the rate of the steps in Hz.
    lags: Array
    sfreq: float

    @property
    def steps(self) -> Array:
        """The lags, in steps."""
        return np.round(self.lags * self.sfreq).astype(int)

    @abstractmethod
    def _variates(self, dataset: TwoRates, rows: Array) -> Array:
        """Give the prediction and the second recording's source, at some steps."""

    def _open_one(self, entry: Any, index: int, name: str | None) -> Recording:
        own = self.sensors[index]
        if is_image(entry) != is_image(own):
            kind = "an image" if is_image(own) else "no image"
            raise TypeError(
                f"Recording {index + 1} of this result is {kind}; give the same."
            )
        if not is_image(own):
            return super()._open_one(entry, index, name)
        filters = new_image(self.weights[1], own.affine)
        return ImageRecording(
            entry, index, self.selection, name, tr=self.params["tr"], filters=filters
        )

    def _join(self, recordings: list[Recording]) -> TwoRates:
        slower = min(recordings, key=lambda recording: recording.sfreq)
        count = round(slower.sfreq / self.sfreq)
        if abs(count * self.sfreq / slower.sfreq - 1) > 1e-4:
            raise ValueError(
                f"The fit's steps of {1 / self.sfreq:g} s are no whole number of "
                f"samples of {slower.label}, at {slower.sfreq:g} Hz. Resample it."
            )
        return TwoRates(recordings, Notes(), count)

    def filters(self, dataset: TwoRates) -> list[Array]:
        """Give the filters that a dataset is read through."""
        if not isinstance(image := dataset.recordings[1], ImageRecording):
            return super().filters(dataset)
        second = image.weights_of(new_image(self.weights[1], image.affine))
        return [*self._as_read(self.weights[:1], dataset), second]

    def score(self, dataset: TwoRates) -> Array:
        """Give each component's correlation."""
        rows, timeline = lagged_rows(dataset.timeline(), self.steps)
        parts = np.repeat(timeline.parts, timeline.lengths)
        return correlate(self._variates(dataset, rows), parts, False)

    def excerpt(
        self, dataset: TwoRates, start: float | None, duration: float | None
    ) -> tuple[Array, Array]:
        """Give times, and the prediction beside the second recording's source."""
        rows, timeline = lagged_rows(dataset.timeline(), self.steps)
        at = np.round(timeline.seconds(np.arange(len(rows))) * self.sfreq).astype(int)
        low = at[0] if start is None else round(start * self.sfreq)
        is_shown = (at >= low) & (
            at < low + (duration * self.sfreq if duration else 400)
        )
        if not is_shown.any():
            raise ValueError(
                f"Nothing is predicted in the stretch from start={start} s."
            )
        steps, variates = (
            np.arange(low, at[is_shown][-1] + 1),
            self._variates(dataset, rows[is_shown]),
        )
        traces = np.full((*variates.shape[:2], len(steps)), np.nan)
        traces[..., at[is_shown] - low] = variates
        return steps / self.sfreq, traces


class LaggedFilters(LaggedModel):
    """The first recording has a filter for each lag: (n_lags, n_channels, K)."""

    def _variates(self, dataset: TwoRates, rows: Array) -> Array:
        wx, wy = self.filters(dataset)
        stop = rows.max() + np.abs(self.steps).max() + 1
        x, y = (dataset.means(index, stop=stop) for index in range(2))
        return tkcca.variates(x, y, wx, wy, rows, self.steps)

    def sources(self, dataset: TwoRates) -> list[Inst]:
        """Give both sources, at the rate of the steps."""
        (wx, wy), reach = self.filters(dataset), np.abs(self.steps).max()
        outputs = []
        for x in np.split(dataset.means(0), dataset.timeline().edges[1:-1], axis=1):
            # Beyond a segment's ends the first recording is taken to be at its mean.
            padded = np.pad(x, ((0, 0), (reach, reach)), "mean")
            rows = reach + np.arange(x.shape[1])
            outputs.append(
                tkcca.lagged_outputs(padded, wx, rows, self.steps).sum(axis=0)
            )
        values = [np.hstack(outputs), dataset.means(1, wy)]
        return [stepped_inst(dataset, k, x) for k, x in enumerate(values)]


class PowerFilters(LaggedModel):
    """The first source's power is filtered in time by ``weights[2]``, (n_lags, K)."""

    has_free_signs = True

    def _open_one(self, entry: Any, index: int, name: str | None) -> Recording:
        if index == 0:
            return super()._open_one(entry, index, name)
        unfiltered = replace(self.selection, fmin=None, fmax=None)
        return LaggedModel._open_one(
            replace(self, selection=unfiltered), entry, index, name
        )

    def _variates(self, dataset: TwoRates, rows: Array) -> Array:
        wx, wy = self.filters(dataset)
        filters = mspoc.Filters(np.eye(wx.shape[1]), self.weights[2], wy)
        return mspoc.variates(
            dataset.covariances(0, wx), dataset.means(1), filters, rows, self.steps
        )
