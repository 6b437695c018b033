"""Figures, from Evoked objects and arrays. The results' plot methods call these."""

from .patterns import plot_departures, plot_patterns, plot_response
from .scores import (
    plot_accuracies,
    plot_accuracy_over_time,
    plot_correlations,
    plot_correlogram,
    plot_matrix,
    plot_null,
    plot_scores,
)
from .traces import plot_alignment, plot_lag_curves, plot_lags, plot_sources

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
