"""How long signals resemble their past, which limits what is held out or shuffled.

An *autocorrelation time* is the samples per independent observation (Bartlett, 1935).
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import fft

from .._typing import Array, Series
from ..solvers.linalg import ceil_div, centre_parts, divide, top_eigenvectors


def correlation_times(series: Series) -> Array:
    """Give the autocorrelation times of up to 32 of the rows."""
    times = []
    for index in range(0, len(series), ceil_div(len(series), 32)):
        row = series[index, : 2**16]
        if row.ndim > 1:  # bins of samples: it is their power that matters
            row = np.mean(row**2, axis=1)
        power = np.abs(fft.rfft(row.astype(float))[1:]) ** 2
        power = divide(power, power.sum(keepdims=True))
        # Neighbouring bins have independent errors, so their product has no bias.
        times.append(len(row) / 2 * np.sum(power[1:] * power[:-1]))
    return np.maximum(times, 1)


def all_drift(series: Sequence[Series]) -> bool:
    """Tell whether every recording has a part too slow to count as stationary."""
    return all(
        correlation_times(x).max() > min(x.shape[1], 2**16) / 50 > 2 for x in series
    )


def trial_dependence(features: Sequence[Array]) -> float:
    """Give the correlation between the products of one trial and those of the next.

    Each recording's features have shape (n_rows, n_trials, n_times). It takes two
    dependent recordings to make their product dependent. What is slight counts as 0.
    """
    strongest = [0.0]
    for x in features:
        x = x - x.mean(axis=1, keepdims=True)
        following = np.sum(x[:, 1:] * x[:, :-1], axis=(1, 2))
        r = divide(following, np.sum(x**2, axis=(1, 2))).max()
        strongest.append(r if r > 3 / np.sqrt(x.shape[1]) else 0.0)
    r = float(np.prod(np.sort(strongest)[-2:]))
    return r if r > 0.1 else 0.0


class AutocorrelationSketch:
    """Recordings at about a thousand evenly spaced points, to see how slow they are.

    At each point it keeps the sample, in which a narrow band still shows, and the
    mean up to the next point, in which a weak slow signal does.

    Parameters
    ----------
    edges : ndarray
        Where each segment starts, and where the last one stops.
    """

    def __init__(self, edges: Array) -> None:
        self.spacing = int(ceil_div(edges[-1], 1024))
        counts = ceil_div(np.diff(edges), self.spacing)
        #: Of each point: its segment, and its number within that.
        self.segments = np.repeat(np.arange(len(counts)), counts)
        self._phases = (
            np.arange(counts.sum()) - (counts.cumsum() - counts)[self.segments]
        )
        self._points = edges[self.segments] + self.spacing * self._phases
        self._sizes = np.diff(np.r_[self._points, edges[-1]])
        self._values: list[Array] = []

    def watch(self, chunks: Iterable[Sequence[Array]]) -> Iterator[Sequence[Array]]:
        """Pass consecutive chunks on, and take the sketch from them."""
        offset = 0
        for arrays in chunks:
            stop = offset + arrays[0].shape[1]
            if not self._values:
                self._values = [
                    np.zeros((2, len(x), len(self._points))) for x in arrays
                ]
            first = np.searchsorted(self._points, offset, "right") - 1
            last = np.searchsorted(self._points, stop)
            starts = self._points[first:last] - offset
            new, clipped = starts[starts >= 0], starts.clip(0)
            for (samples, sums), x in zip(self._values, arrays, strict=True):
                samples[:, last - len(new) : last] = x.take(new, axis=1)
                sums[:, first:last] += np.add.reduceat(x, clipped, axis=1, dtype=float)
            offset = stop
            yield arrays

    def autocorrelation_times(
        self,
        whiteners: Sequence[Array],
        parts: Array,
        ranks: Array,
        is_epoched: bool,
    ) -> Array:
        """Give each recording's autocorrelation time, in samples.

        ``parts`` and ``ranks`` give each segment's part, and its place in time.
        ``whiteners`` hold each recording's principal axes, the largest last.
        """
        labels = parts[self.segments]
        if is_epoched and len(parts) > 3 * len(set(parts)):  # the evoked response goes
            labels = labels * (self._phases.max() + 1) + self._phases
        by_label = np.argsort(labels, kind="stable")
        labels = labels[by_label]
        in_time = np.lexsort([by_label, ranks[self.segments[by_label]]])
        times = []
        for (samples, sums), whitener in zip(self._values, whiteners, strict=True):
            # Among as many axes as samples, some mixture would be slow by chance.
            leading = whitener[:, -max(self._sizes.sum() // 8, 1) :]
            white = leading.T @ np.array([samples, sums / self._sizes])
            samples, means = centre_parts(white.take(by_label, axis=2), labels).take(
                in_time, axis=2
            )
            times.append(max(np.median(correlation_times(samples)), _slowest(means)))
        # A signal that forgets from one point to the next has a time of 1.
        return (np.array(times) - 0.8) * self.spacing


def common_autocorrelation_time(times: Array) -> float:
    """Give the longest autocorrelation time that two of the recordings have."""
    return float(np.sort(times)[-2])


def _slowest(means: Array) -> float:
    """Give the autocorrelation time of white signals' slowest mixture, from means."""
    if (n := means.shape[1]) < 8:
        return 1.0
    times = []
    # Chosen on half of the data, a mixture cannot be slow by mere overfitting.
    for half in (means[:, : n // 2], means[:, n // 2 :]):
        following = half[:, 1:] @ half[:, :-1].T
        series = top_eigenvectors(following + following.T, 1)[:, 0] @ means
        rho = fft.irfft(np.abs(fft.rfft(series, 2 * n)) ** 2)[1:n] / n
        # Only up to the first zero, since mains would never be forgotten.
        times.append(1 + 2 * np.sum(rho[: np.argmax(rho <= 0)] ** 2))
    return float(np.mean(times))
