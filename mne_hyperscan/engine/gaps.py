"""How far apart training and test data must lie, for the signals to have forgotten.

Memories and gaps are counted in observations.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._messages import Notes
from .._typing import Array
from ..data.timeline import Timeline
from ..solvers.linalg import whitener
from ..stats.autocorrelation import AutocorrelationSketch, common_autocorrelation_time

# With a shorter gap, a filter of many weights still carries its fit across.
_MEMORIES_PER_GAP = 10


def autocorrelation_time(series: Sequence[Array], timeline: Timeline) -> float:
    """Give the signals' memory: for how many samples they resemble their own past."""
    sketch = AutocorrelationSketch(timeline.edges)
    list(sketch.watch([series]))
    whiteners = [
        whitener(np.atleast_2d(np.cov(x[:, :: -(-x.shape[1] // 2**14)])))[0]
        for x in series
    ]
    return common_autocorrelation_time(
        sketch.autocorrelation_times(
            whiteners, timeline.parts, timeline.ranks, timeline.is_epoched
        )
    )


def choose_gap(
    timeline: Timeline, cv: int | None, memory: float, ringing: float, n_free: int
) -> int:
    """Give the gap for filters of ``n_free`` weights, as far as the data allow it."""
    # As the weights per independent observation near 1, a filter matches band-limited
    # noise exactly, and that match reaches much further.
    load = min(n_free * memory / timeline.n_samples, 1)
    gap = _MEMORIES_PER_GAP * memory * (1 + 5 * load**2)
    if gap > 0:  # three lengths an octave, so that similar pairs share folds
        gap = 2 ** (round(3 * np.log2(gap)) / 3)
    return min(math.floor(max(gap, ringing) + 0.5), longest_gap(timeline.n_samples, cv))


def longest_gap(period: float, cv: int | None) -> int:
    """Give the gap that leaves half of the training data, if folds repeat so often."""
    return int(period * (1 - 1 / (cv or 5)) / 4)


def warn_if_slow(
    timeline: Timeline, cv: int | None, memory: float, notes: Notes
) -> None:
    """Warn if the data leave room for only half of the gap that they need."""
    n = timeline.n_samples
    wanted, longest = _MEMORIES_PER_GAP * memory, longest_gap(n, cv)
    if cv is not None and wanted > 2 * longest > 0:
        seconds, enough = np.array([n, n * wanted / longest]) / timeline.sfreq
        notes.warn(
            f"The recordings change so slowly that their {seconds:.3g} s hold only "
            f"about {n / memory:.0f} independent stretches. Held-out correlations are "
            "then very noisy, and can be too high. About "
            f"{float(f'{enough:.2g}'):g} s of data would do; so may a higher fmin."
        )
