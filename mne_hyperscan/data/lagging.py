"""The steps of a timeline at which all lags are available."""

from dataclasses import replace

import numpy as np

from .._typing import Array
from .timeline import Timeline


def lag_span(lags: Array) -> int:
    """Give the steps from the earliest to the latest that one prediction involves."""
    return int(max(lags.max(), 0) - min(lags.min(), 0))


def lagged_rows(timeline: Timeline, lags: Array) -> tuple[Array, Timeline]:
    """List the steps t with every ``t - lag`` in their segment, and their timeline."""
    lead, span = max(lags.max(), 0), lag_span(lags)
    lengths = (timeline.lengths - span).clip(0)
    if lengths.sum() < 3:
        raise ValueError(
            "The longest unbroken stretch lasts "
            f"{timeline.lengths.max() / timeline.sfreq:g} s, but the lags span "
            f"{span / timeline.sfreq:g} s. Narrow min_lag and max_lag, or give longer "
            "data."
        )
    own = replace(
        timeline, lengths=lengths, starts=timeline.starts + lead / timeline.sfreq
    )
    shifts = np.repeat(timeline.edges[:-1] + lead - own.edges[:-1], lengths)
    return np.arange(own.n_samples) + shifts, own
