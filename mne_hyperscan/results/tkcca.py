"""The result of tkCCA."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne

from .. import viz
from .._docs import fill_doc
from .._limits import check_limits
from .._typing import Array
from ..models.lagged import LaggedFilters
from ..models.spatial import Model
from ..recordings.output import component_evoked
from ..viz.report import Section
from .component import ComponentResult, weights_in
from .figures import Components

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class TKCCAResult(ComponentResult):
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

    lags: Array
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
