"""The result of tkCCA."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .. import viz
from .._docs import fill_doc
from .._typing import Array, Inst
from ..recordings.output import component_evoked, rows_for
from ..solvers.tkcca import lagged_outputs
from ..sync.output import stepped_inst
from ..sync.two_rates import TwoRates
from ..viz.report import Section
from .drawn import Components
from .two_rates import TwoRateResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class TKCCAResult(TwoRateResult):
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
    ) -> Figure:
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
        chosen = self._chosen(components)
        return viz.plot_lag_curves(
            self.lags,
            self.correlogram[chosen],
            label="In-sample correlation",
            names=self.names,
            titles=self._titles(chosen),
            axes=axes,
            show=show,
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
