"""The result of tkCCA."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne

from .. import viz
from .._keywords import check_limits, fill_doc
from .._typing import Array
from ..data.output import component_evoked
from ..engine.model import Model
from ..models.lagged import LaggedFilters
from ..viz.report import Section
from .component import ComponentResult, weights_in
from .figures import Components

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class TKCCAResult(ComponentResult):
    """Two recordings that are coupled with a delay, or over a range of delays.

    It has everything that a :class:`ComponentResult` has. The first recording has a
    spatial filter for each lag; its ``patterns`` and ``filters`` are those at the lag
    where each component's correlogram peaks.

    A *step* is one sample of the slower recording; ``n_samples`` is their number, and
    ``sfreq`` their rate. ``get_sources`` uses all lags, and gives both sources at that
    rate, with NaN in the steps that were left out.

    Attributes
    ----------
    lags : ndarray, shape (n_lags,)
        In seconds; positive where the second recording follows the first.
    correlogram : ndarray, shape (n_components, n_lags)
        The correlation of the second source with the output of each lag's filter
        alone. It is measured on the fitted data, so read its shape, not its height.
    lagged_patterns : ndarray, shape (n_components, n_channels, n_lags)
        The first recording's map at each lag, in sensor units.
    lagged_filters : ndarray, shape (n_components, n_channels, n_lags)
        The weights of the first recording's channels at each lag.
    """

    lags: Array
    correlogram: Array
    lagged_patterns: Array
    lagged_filters: Array

    def get_lagged_patterns(self, component: int = 0) -> mne.Evoked:
        """Give the first recording's pattern at every lag.

        Parameters
        ----------
        component : int
            The component, counted from 0.

        Returns
        -------
        patterns : Evoked
            Channels x lags, in sensor units, with the lag in seconds as its time.
        """
        check_limits(locals())
        data = self.lagged_patterns[self._chosen(component)[0]]
        comment = f"tkcca C{component} over lag"
        return component_evoked(
            data, self.patterns[0].info, comment, self.sfreq, self.lags[0]
        )

    @fill_doc
    def plot_correlogram(
        self, components: Components = None, *, axes: Any = None, show: bool = True
    ) -> Figure:
        """Draw the correlation at each lag, whose peak shows the delay.

        Parameters
        ----------
        %(components)s
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        chosen = self._chosen(components)
        return viz.plot_lag_curves(
            self.lags,
            self.correlogram[chosen],
            label="In-sample correlation",
            names=self.names,
            titles=self._titles(chosen),
            greyed=self._greyed(chosen),
            axes=axes,
            show=show,
        )

    def _model(self, kind: type[Model] = Model, **own: Any) -> Any:
        weights = [self.lagged_filters.T, weights_in(self.filters[1])]
        return super()._model(
            LaggedFilters, weights=weights, lags=self.lags, sfreq=self.sfreq
        )

    def _columns(self) -> dict[str, Any]:
        return super()._columns() | {
            "peak_lag": self.lags[self.correlogram.argmax(axis=1)]
        }

    def _add_own_figures(self, section: Section) -> None:
        caption = "Each lag's own share of the coupling. The patterns are at its peak."
        section.add_figure("Correlogram", self.plot_correlogram(show=False), caption)
