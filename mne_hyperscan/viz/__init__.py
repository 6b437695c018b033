"""Figures, from Evoked objects and arrays. The results' plot methods call these."""

from .correlations import plot_correlations, plot_null
from .lag_curves import plot_lag_curves, plot_response
from .matrix import plot_matrix
from .topomaps import plot_departures, plot_patterns
from .traces import plot_lags, plot_sources

__all__ = [
    "plot_correlations",
    "plot_departures",
    "plot_lag_curves",
    "plot_lags",
    "plot_matrix",
    "plot_null",
    "plot_patterns",
    "plot_response",
    "plot_sources",
]
