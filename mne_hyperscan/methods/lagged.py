"""What mSPoC and tkCCA share: two rates, a range of lags, and perhaps an image."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple, cast

import numpy as np

from .._messages import Notes
from .._typing import Array, Mask, Params, Series
from ..data.dataset import Dataset
from ..data.recording import Recording, Selection
from ..data.subspace import channel_scales, find_basis
from ..data.timeline import Timeline
from ..data.two_rates import TwoRates, lag_span, lagged_rows
from ..engine.folds import (
    Folds,
    Reach,
    Split,
    autocorrelation_time,
    count_blocks,
    cut_folds,
)
from ..engine.method import Method
from ..engine.model import Model, Variates, Views
from ..results.component import ComponentResult
from ..solvers.linalg import centre_parts
from ..solvers.mspoc import powers


@dataclass(frozen=True, kw_only=True, eq=False)
class Steps(Views):
    """Two recordings on the same steps. The timeline holds those that are predicted."""

    #: All steps, and where the predicted ones lie among them.
    whole: Timeline
    rows: Array
    #: In steps.
    lags: Array
    #: By position, the recordings' means in each step, centred in each part.
    means: Mapping[int, Series]
    #: The first recording's covariance in each step, or else where to read it.
    covariances: Array | None = None
    dataset: TwoRates | None = None

    @classmethod
    def of(cls, dataset: TwoRates, lags: Array, averaged: Sequence[int]) -> Steps:
        """Read the means of the ``averaged`` recordings."""
        whole = dataset.timeline()
        rows, timeline = lagged_rows(whole, lags)
        parts = np.repeat(whole.parts, whole.lengths)
        means = {k: centre_parts(dataset.means(k), parts) for k in averaged}
        return cls(
            timeline=timeline,
            whole=whole,
            rows=rows,
            lags=lags,
            means=means,
            dataset=dataset,
        )

    @property
    def parts(self) -> Array:
        """The part of each step, predicted or not."""
        return np.repeat(self.whole.parts, self.whole.lengths)

    def powers(self, filters: Array) -> Array:
        """Give the power of the first recording's sources, (n_sources, n_steps)."""
        if self.covariances is not None:
            return powers(self.covariances, filters.T)
        assert self.dataset is not None
        covariances = self.once(
            [filters], partial(self.dataset.covariances, 0, filters)
        )
        return powers(covariances, np.eye(filters.shape[1]))


@dataclass(frozen=True, kw_only=True, eq=False)
class LaggedModel(Model[Steps]):
    """The first recording, over some lags, predicts a source of the second."""

    #: The recordings whose means in the steps it needs.
    averaged: ClassVar[tuple[int, ...]]

    #: In steps.
    lags: Array

    @abstractmethod
    def predict(self, views: Steps, rows: Array) -> Array:
        """Give the first recording's variates at some steps, (n_components, n_rows)."""

    def _pair(self, views: Steps, rows: Array) -> Array:
        source = self.weights[1].T @ views.means[1][:, :]
        return np.array([self.predict(views, rows), source[:, rows]])

    def variates(self, views: Steps, split: Split) -> Variates:
        """Give the prediction, and the second recording's source."""
        rows, parts = split.folds.rows(split.test)
        return Variates(self._pair(views, views.rows[rows]), rows, parts)

    def excerpt(
        self, dataset: Dataset, start: float | None, duration: float | None
    ) -> tuple[Array, Array]:
        """Give times, and the prediction beside the second recording's source."""
        views = Steps.of(cast(TwoRates, dataset), self.lags, self.averaged)
        seconds, sfreq = (
            views.timeline.seconds(np.arange(len(views.rows))),
            dataset.sfreq,
        )
        at = np.round(seconds * sfreq).astype(int)
        low = at[0] if start is None else round(start * sfreq)
        is_shown = (at >= low) & (at < low + (duration * sfreq if duration else 400))
        if not is_shown.any():
            raise ValueError(
                f"Nothing is predicted in the stretch from start={start} s."
            )
        steps = np.arange(low, at[is_shown][-1] + 1)
        variates = self._pair(views, views.rows[is_shown])
        traces = np.full((*variates.shape[:2], len(steps)), np.nan)
        traces[..., at[is_shown] - low] = variates
        return steps / sfreq, traces


class SlowSpace(NamedTuple):
    """The unit-free, full-rank space of one recording's means in the steps."""

    #: The means in this space.
    signals: Array
    basis: Array
    #: Takes patterns from this space back to the sensors.
    to_sensors: Array
    scales: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class LaggedMethod(Method):
    """A method in which the first recording's past and future predict the second."""

    is_pairwise = True
    model_type: ClassVar[type[LaggedModel]]

    max_lag: float | None
    min_lag: float | None
    mask: Mask
    tr: float | None

    @property
    def selection(self) -> Selection:
        """The keywords that say which data to take from a recording or an image."""
        return replace(super().selection, takes_images=True, mask=self.mask, tr=self.tr)

    def join(self, recordings: Sequence[Recording], notes: Notes) -> TwoRates:
        """Cut both recordings into the same steps."""
        if recordings[0].voxels:
            raise ValueError(
                f"{self.name} takes the image as the second recording. Swap the two; a "
                "positive lag then means that the image follows."
            )
        if not recordings[1].voxels and (self.mask is not None or self.tr is not None):
            raise ValueError(
                f"mask and tr are for images, but {recordings[1].label} is none."
            )
        return self._on_steps(
            recordings, notes, self.periods_per_step(recordings, notes)
        )

    def rejoin(self, recordings: Sequence[Recording], sfreq: float) -> TwoRates:
        """Cut new recordings into the steps of the fit."""
        slower = min(recordings, key=lambda recording: recording.sfreq)
        count = round(slower.sfreq / sfreq)
        if abs(count * sfreq / slower.sfreq - 1) > 1e-4:
            raise ValueError(
                f"The fit's steps of {1 / sfreq:g} s are no whole number of "
                f"samples of {slower.label}, at {slower.sfreq:g} Hz. Resample it."
            )
        return self._on_steps(recordings, Notes(), count)

    def _on_steps(
        self, recordings: Sequence[Recording], notes: Notes, count: int
    ) -> TwoRates:
        first, second = recordings
        if self.filters_first_only:
            first = first.with_band(cast(float, self.fmin), cast(float, self.fmax))
        return TwoRates([first, second], notes, count)

    def periods_per_step(self, recordings: Sequence[Recording], notes: Notes) -> int:
        """Give the samples of the slower recording that make one step."""
        return 1

    def view(self, dataset: Dataset) -> Steps:
        """Give the steps, and the lags that the keywords allow."""
        rate = dataset.sfreq
        high = 10 / rate if self.max_lag is None else self.max_lag
        low = -high if self.min_lag is None else self.min_lag
        lags = np.arange(np.ceil(low * rate - 1e-4), np.floor(high * rate + 1e-4) + 1)
        if len(lags) == 0:
            raise ValueError(
                f"No multiple of the step, {1 / rate:g} s, lies from min_lag={low:g} "
                f"to max_lag={high:g}. Widen the range; both are in seconds."
            )
        views = Steps.of(
            cast(TwoRates, dataset), lags.astype(int), self.model_type.averaged
        )
        if n_edges := views.whole.n_samples - len(views.rows):
            dataset.notes.add(
                f"{n_edges} of {views.whole.n_samples} steps are not predicted, as "
                "their lags reach beyond a start, an end, a seam or a bad span."
            )
        return views

    def slow_space(self, dataset: Dataset, views: Steps, index: int) -> SlowSpace:
        """Reduce a recording's means in the steps to their rank."""
        recording, data = dataset.recordings[index], views.means[index][:, :]
        covariance = data @ data.T / data.shape[1]
        basis = find_basis(covariance, [recording], self.rank, dataset.notes)
        scales = channel_scales(np.diag(covariance), recording.info)
        return SlowSpace(basis.T @ data, basis, basis * scales[:, None] ** 2, scales)

    @property
    def n_blocks(self) -> int:
        """The number of blocks that folds and tuning need."""
        return count_blocks(self.cv, self.reg == "auto")

    def cut_folds(
        self, dataset: Dataset, views: Steps, series: Sequence[Array]
    ) -> Folds:
        """Cut folds that neither the lags nor ``series`` reach across."""
        time = autocorrelation_time(series, views.whole) if self.n_blocks > 1 else 0
        ringing = max(r.band.ringing / r.sfreq for r in dataset.recordings)
        reach = Reach(time, ringing * dataset.sfreq, lag_span(views.lags))
        return cut_folds(views.timeline, self.cv, self.n_blocks, reach, dataset.notes)


@dataclass(kw_only=True, eq=False, repr=False)
class LaggedResult(ComponentResult):
    """A result with a fixed range of lags, counted in steps of ``1 / sfreq``."""

    lags: Array

    @property
    def _lags_in_steps(self) -> Array:
        return np.round(self.lags * self.sfreq).astype(int)

    def _settings(self) -> Params:
        lags = {"min_lag": float(self.lags[0]), "max_lag": float(self.lags[-1])}
        return (
            self.params
            | lags
            | ({"step": 1 / self.sfreq} if "step" in self.params else {})
        )
