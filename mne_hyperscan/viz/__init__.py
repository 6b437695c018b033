"""Figures, from Evoked objects and arrays. The results' plot methods call these."""

from .accuracy import plot_accuracies, plot_accuracy_over_time
from .alignment import plot_alignment
from .correlations import plot_correlations, plot_null
from .correlogram import plot_correlogram
from .lag_curves import plot_lag_curves, plot_response
from .matrix import plot_matrix
from .scores import plot_scores
from .topomaps import plot_departures, plot_patterns
from .traces import plot_lags, plot_sources

__all__ = [
    "plot_accuracies",
    "plot_accuracy_over_time",
    "plot_alignment",
    "plot_correlations",
    "plot_correlogram",
    "plot_departures",
    "plot_lag_curves",
    "plot_lags",
    "plot_matrix",
    "plot_null",
    "plot_patterns",
    "plot_response",
    "plot_scores",
    "plot_sources",
]
