"""The results of the methods for two rates: mSPoC and tkCCA."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .. import viz
from .._docs import fill_doc
from .._messages import Notes
from .._typing import Array, Inst
from ..recordings.files import is_image
from ..recordings.images import ImageRecording
from ..recordings.lagging import LaggedRows
from ..recordings.output import component_evoked, rows_for, stepped_inst
from ..recordings.recording import Recording, Selection
from ..recordings.two_rates import TwoRates
from ..solvers.linalg import paired_correlations
from ..solvers.mspoc import filter_in_time, powers
from ..solvers.tkcca import lagged_outputs
from ..viz.report import Section
from .component import ComponentResult, Components

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class _TwoRateResult(ComponentResult):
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

    def _curve(
        self, values: Array, label: str, components: Components, axes: Any, show: bool
    ) -> "Figure":
        chosen = self._chosen(components)
        return viz.plot_lag_curves(
            self.lags,
            values[chosen],
            label=label,
            names=self.names,
            titles=self._titles(chosen),
            axes=axes,
            show=show,
        )


@dataclass(kw_only=True, eq=False, repr=False)
class MSPoCResult(_TwoRateResult):
    """A :class:`ComponentResult` that couples a rhythm's power to a slow source.

    The temporal filter has a positive sum, so the second pattern's sign tells whether
    that signal rises or falls with power. For an image, the second pattern and filter
    are NIfTI images with a volume per component. ``get_sources`` gives the rhythm and
    the slow source at their own rates; ``plot_sources`` draws the filtered power.
    ``n_samples`` and ``sfreq`` count steps.

    Attributes
    ----------
    lags : ndarray, shape (n_lags,)
        In seconds; positive where the slow recording follows.
    temporal_filters : ndarray, shape (n_components, n_lags)
        The weight of the power at each lag, scaled to unit length.
    temporal_reg : float
        Their shrinkage; ``reg`` is that of the slow recording's filter.
    """

    temporal_filters: Array
    temporal_reg: float

    def _open(
        self, entry: Any, index: int, name: str | None, selection: Selection
    ) -> Recording:
        unfiltered = replace(selection, fmin=None, fmax=None)
        return super()._open(entry, index, name, unfiltered if index else selection)

    def _prediction(self, dataset: TwoRates, rows: Array) -> Array:
        covariances = dataset.covariances(0, self._weights(dataset)[0])
        power = powers(covariances, np.eye(self.n_components))
        return filter_in_time(power, self.temporal_filters.T, rows, self._steps)

    @fill_doc
    def plot_response(self, component: int = 0, *, show: bool = True) -> "Figure":
        """Draw the rhythm's pattern, the temporal filter and the slow pattern in a row.

        Parameters
        ----------
        component : int
            Which component.
        %(show)s

        Returns
        -------
        %(fig)s
        """
        (component,) = chosen = self._chosen(component)
        return viz.plot_response(
            self.patterns,
            self.lags,
            self.temporal_filters[component],
            component,
            names=self.names,
            title=self._titles(chosen)[0],
            show=show,
        )

    def _columns(self) -> dict[str, Any]:
        return super()._columns() | {
            "peak_lag": self.lags[self.temporal_filters.argmax(axis=1)]
        }

    def _add_patterns(self, section: Section) -> None:
        caption = (
            "The rhythm's power, through the temporal filter, follows the slow source."
        )
        for k in self._chosen(None):
            section.add_figure(
                f"Patterns of C{k}", self.plot_response(k, show=False), caption
            )


@dataclass(kw_only=True, eq=False, repr=False)
class TKCCAResult(_TwoRateResult):
    """A :class:`ComponentResult` with a spatial filter for each lag.

    The first recording's ``patterns`` and ``filters`` are those at each component's
    peak lag. ``get_sources`` uses all lags and gives both sources at the slower rate,
    with NaN in the steps that were left out. ``n_samples`` and ``sfreq`` count steps.

    Attributes
    ----------
    lags : ndarray, shape (n_lags,)
        In seconds; positive where the second recording follows the first.
    correlogram : ndarray, shape (n_components, n_lags)
        The in-sample correlation of each lag's own output with the second source.
    lagged_patterns, lagged_filters : ndarray, shape (n_components, n_channels, n_lags)
        Of the first recording.
    """

    correlogram: Array
    lagged_patterns: Array
    lagged_filters: Array

    def get_lagged_patterns(self, component: int = 0) -> mne.Evoked:
        """Give the first recording's pattern at every lag.

        Parameters
        ----------
        component : int
            Which component.

        Returns
        -------
        patterns : Evoked
            Channels x lags, with the lag in seconds as its time.
        """
        data = self.lagged_patterns[self._chosen(component)[0]]
        comment = f"tkcca C{component} over lag"
        return component_evoked(
            data, self.patterns[0].info, comment, self.sfreq, self.lags[0]
        )

    @fill_doc
    def plot_correlogram(
        self, components: Components = None, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Draw the canonical correlogram.

        Parameters
        ----------
        %(components)s
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        return self._curve(
            self.correlogram, "In-sample correlation", components, axes, show
        )

    def _filters_by_lag(self, dataset: TwoRates) -> Array:
        return self.lagged_filters[
            :, rows_for(self.filters[0], dataset.recordings[0])
        ].T

    def _prediction(self, dataset: TwoRates, rows: Array) -> Array:
        filters = self._filters_by_lag(dataset)
        return lagged_outputs(dataset.means(0), filters, rows, self._steps).sum(axis=0)

    def _sources(self, dataset: TwoRates) -> list[Inst]:
        # Beyond a segment's ends the first recording is taken to be at its mean.
        filters, reach = self._filters_by_lag(dataset), np.abs(self._steps).max()
        outputs = []
        for x in np.split(dataset.means(0), dataset.timeline().edges[1:-1], axis=1):
            padded = np.pad(x, ((0, 0), (reach, reach)), "mean")
            rows = reach + np.arange(x.shape[1])
            outputs.append(
                lagged_outputs(padded, filters, rows, self._steps).sum(axis=0)
            )
        second = dataset.means(1, self._weights(dataset)[1])
        return [
            stepped_inst(dataset, k, x)
            for k, x in enumerate([np.hstack(outputs), second])
        ]

    def _columns(self) -> dict[str, Any]:
        return super()._columns() | {
            "peak_lag": self.lags[self.correlogram.argmax(axis=1)]
        }

    def _add_own_figures(self, section: Section) -> None:
        caption = "Each lag's own share of the coupling. The patterns are at its peak."
        section.add_figure("Correlogram", self.plot_correlogram(show=False), caption)
