"""A stretch of the sources on a true time axis, for figures."""

import numpy as np

from .._typing import Array
from .dataset import Dataset


def read_excerpt(
    dataset: Dataset, filters: list[Array], start: float | None, duration: float
) -> tuple[Array, list[Array]]:
    """Read sources from ``start`` on, with NaN where data are left out.

    Gives the times in seconds, and each recording's (n_sources, n_times).
    """
    sfreq = dataset.sfreq
    firsts = np.round(dataset.segment_times() * sfreq).astype(int)
    lasts = firsts + dataset.timeline().lengths
    low = firsts[0] if start is None else round(start * sfreq)
    high = min(low + round(duration * sfreq), lasts[-1])
    if not np.any((firsts < high) & (lasts > low)):
        raise ValueError(
            f"There are no good data in the {duration:g} s from start={start}. The "
            f"data lie between {firsts[0] / sfreq:g} and {lasts[-1] / sfreq:g} s."
        )
    if firsts[0] - low > max(lasts[-1] - min(firsts[0], 0), 1000 * sfreq):
        raise ValueError(
            f"start={start:g} lies long before the data, which begin at "
            f"{firsts[0] / sfreq:g} s. Raise it."
        )
    traces = [np.full((w.shape[1], high - low), np.nan) for w in filters]
    for index, recording in enumerate(dataset.recordings):
        stretches, reach = dataset.stretches(index), recording.band.reach
        firsts = np.round(dataset.stretch_times(index) * sfreq).astype(int)
        lasts = firsts + [own.stop - own.start for own in stretches]
        shown = np.flatnonzero((firsts < high) & (lasts > low))
        for k in shown:
            whole, shift = stretches[k], firsts[k] - stretches[k].start
            first, last = max(firsts[k], low), min(lasts[k], high)
            part = whole._replace(
                start=max(whole.start, first - shift - reach),
                stop=min(whole.stop, last - shift + reach),
            )
            data = recording.read([part], filters=filters[index])
            skipped = first - shift - part.start
            columns = slice(first - low, last - low)
            traces[index][:, columns] = data[:, skipped : skipped + last - first]
        traces[index][:, firsts[shown[1:]] - low] = np.nan  # no line joins two epochs
    return np.arange(low, high) / sfreq, traces
