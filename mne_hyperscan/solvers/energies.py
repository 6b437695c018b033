"""Smoothed energies on a time axis cut into windows, and their lagged correlation.

Time is counted in *bins*: a few samples whose squares are averaged, one lag step wide.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.ndimage import correlate1d

from .._typing import Array

# Keeps a silent moment from dominating the log energy. Typical power is 1.
_FLOOR = 0.01


def bin_power(sources: Array) -> Array:
    """Average the squares in each bin, the last axis."""
    return np.einsum("...t,...t->...", sources, sources) / sources.shape[-1]


@dataclass(frozen=True, eq=False)
class Windows:
    """Windows that each have one lag, in order of time."""

    starts: Array
    stops: Array
    #: Windows that touch and have the same label are continuous with each other.
    segments: Array
    #: The lag is free to jump between parts.
    parts: Array
    #: A label for the windows that slow changes are centred over.
    groups: Array

    @classmethod
    def cut(cls, edges: Array, parts: Array, size: float) -> "Windows":
        """Cut segments into windows; a remainder under half a window joins the last."""
        rows = []
        for segment, (start, stop) in enumerate(pairwise(edges)):
            n_windows = max(round((stop - start) / size), 1)
            cuts = [*(start + np.round(np.arange(n_windows) * size)), stop]
            rows += [
                (a, b, segment, parts[segment], parts[segment])
                for a, b in pairwise(cuts)
            ]
        return cls(*np.array(rows, dtype=int).T)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, kept: Array) -> "Windows":
        return Windows(
            self.starts[kept],
            self.stops[kept],
            self.segments[kept],
            self.parts[kept],
            self.groups[kept],
        )


class EnergyAxis:
    """The bins of some windows, with gaps that no smoothing or lag can cross.

    Parameters
    ----------
    windows : Windows
        The data to use; all else is ignored.
    smoothing : float
        Standard deviation of the Gaussian ``h``, in bins.
    max_lag : int
        In bins.
    is_log : bool
        Whether to take the logarithm of the smoothed energy.
    timescale : "within" | "between" | "all"
        Which changes of the energy count: inside the windows, from one to the next,
        or both.
    """

    def __init__(
        self,
        windows: Windows,
        smoothing: float,
        max_lag: int,
        is_log: bool,
        timescale: str = "within",
    ) -> None:
        self.windows, self.is_log, self.timescale = windows, is_log, timescale
        self.smoothing, self.max_lag = smoothing, max_lag
        radius = int(np.ceil(3 * smoothing))
        offsets = np.arange(-radius, radius + 1)
        self._kernel = np.exp(-0.5 * (offsets / max(smoothing, 1e-9)) ** 2)
        self.sizes = windows.stops - windows.starts
        self.firsts = np.cumsum(self.sizes) - self.sizes
        #: Each window's size relative to a full one.
        self.shares = self.sizes / self.sizes.max()
        #: Whether each window carries on the previous one's part.
        self.continues = np.r_[False, np.diff(windows.parts) == 0]
        position = np.arange(self.sizes.sum())
        self.bins = position + self.spread(windows.starts - self.firsts)
        is_break = (windows.starts[1:] != windows.stops[:-1]) | (
            np.diff(windows.segments) != 0
        )
        gap = max(radius, max_lag)
        self.slots = position + gap * self.spread(np.cumsum(np.r_[True, is_break]))
        self._n_slots = self.slots[-1] + 1 + gap
        self.is_data = self.pad(np.ones(len(position)))
        self._coverage = self._convolve(np.ones(len(position)))
        #: For each person who has confounds, what takes them out of an energy.
        self.removals: dict[int, Any] = {}

    @property
    def lags(self) -> Array:
        """The lags that are searched, in bins."""
        return np.arange(-self.max_lag, self.max_lag + 1)

    def spread(self, per_window: Array) -> Array:
        """Repeat one value per window for each of its bins."""
        return np.repeat(per_window, self.sizes, axis=-1)

    def sum(self, values: Array) -> Array:
        """Add up the bins of each window."""
        return np.add.reduceat(values, self.firsts, axis=-1)

    def pad(self, values: Array) -> Array:
        """Put zeros in the gaps."""
        padded = np.zeros((*values.shape[:-1], self._n_slots), values.dtype)
        padded[..., self.slots] = values
        return padded

    def _convolve(self, values: Array) -> Array:
        smooth = correlate1d(self.pad(values), self._kernel, mode="constant")
        return smooth.take(self.slots, axis=-1)

    def average(self, values: Array) -> Array:
        """Give ``h * values`` in this axis's bins, from the values in all bins."""
        coverage = self._coverage.astype(values.dtype, copy=False)
        return self._convolve(values.take(self.bins, axis=-1)) / coverage

    def smooth(self, power: Array) -> Array:
        """Give the average power, which is never quite zero."""
        return self.average(power) + _FLOOR

    def smooth_gradient(self, gradient: Array, n_bins: int) -> Array:
        """Carry a gradient back through :meth:`smooth`, to the power in all bins."""
        result = np.zeros(n_bins)
        result[self.bins] = self._convolve(gradient / self._coverage)
        return result

    def energy(self, power: Array) -> Array:
        """Give the smoothed energy, or its logarithm."""
        smooth = self.smooth(power)
        return np.log(smooth) if self.is_log else smooth

    def clean(self, energies: Iterable[Array]) -> list[Array]:
        """Give both people's energies without their confounds."""
        removals = self.removals
        return [removals[k](e) if k in removals else e for k, e in enumerate(energies)]

    def centre(self, values: Array) -> Array:
        """Keep the changes at this axis's timescale."""
        sums = self.sum(values)
        if self.timescale == "within":
            return values - self.spread((sums / self.sizes).astype(values.dtype))
        members = self.windows.groups == np.unique(self.windows.groups)[:, None]
        levels = self.spread(
            (sums @ members.T / (members @ self.sizes) @ members).astype(values.dtype)
        )
        if self.timescale == "between":
            values = self.spread((sums / self.sizes).astype(values.dtype))
        return values - levels

    @cached_property
    def _lagged_is_data(self) -> Array:
        return self._lagged(self.is_data)

    def _lagged(self, padded: Array) -> Array:
        return padded[self.slots + self.lags[:, None]]

    def correlation_table(self, first: Array, second: Array) -> Array:
        """Correlate two energies in each window at each lag; (n_windows, n_lags)."""
        is_valid = self._lagged_is_data
        x = (first - self.spread(self.sum(first) / self.sizes)) * is_valid
        y = self._lagged(self.pad(second - second.mean()))
        n = self.sum(is_valid).clip(1)
        sum_x, sum_y = self.sum(x), self.sum(y)
        covariance = self.sum(x * y) - sum_x * sum_y / n
        scatter = (self.sum(x * x) - sum_x**2 / n) * (self.sum(y * y) - sum_y**2 / n)
        return (covariance / np.sqrt(scatter.clip(1e-20))).T

    def table_variance(self, first: Array, second: Array) -> float:
        """Give a table entry's variance if the energies are unrelated (Bartlett)."""
        x, y = (np.abs(np.fft.rfft(self.centre(e))) ** 2 for e in (first, second))
        bins_per_observation = len(first) / 2 * (x @ y) / (x.sum() * y.sum() or 1.0)
        return min(bins_per_observation / self.sizes.max(), 0.25)


class Alignment:
    """The pairs of bins that one lag per window brings together."""

    def __init__(self, axis: EnergyAxis, lags: Array) -> None:
        partners = axis.slots + axis.spread(np.round(lags).astype(int))
        self.first = np.flatnonzero(axis.is_data[partners])
        self.second = np.searchsorted(axis.slots, partners[self.first])
        self._window = axis.spread(np.arange(len(lags)))[self.first]
        self._group, self._timescale = axis.windows.groups[self._window], axis.timescale

    def centred(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Line two energies up, and keep the changes at the axis's timescale."""
        return self._centre(first[self.first]), self._centre(second[self.second])

    def _centre(self, values: Array) -> Array:
        if self._timescale == "within":
            return values - _means(values, self._window)
        kept = _means(values, self._window) if self._timescale == "between" else values
        return kept - _means(values, self._group)

    def correlation(self, first: Array, second: Array) -> float:
        """Correlate two energies over all windows (the paper's eq. 2)."""
        x, y = self.centred(first, second)
        return float(x @ y / (np.sqrt((x @ x) * (y @ y)) or 1.0))

    def gradients(self, first: Array, second: Array) -> tuple[float, Array, Array]:
        """Give the correlation, and its gradient with respect to each energy."""
        x, y = self.centred(first, second)
        xx, xy, yy = x @ x or 1.0, x @ y, y @ y or 1.0
        scale = np.sqrt(xx * yy)
        return (
            xy / scale,
            np.bincount(self.first, (y - x * xy / xx) / scale, len(first)),
            np.bincount(self.second, (x - y * xy / yy) / scale, len(second)),
        )


def _means(values: Array, labels: Array) -> Array:
    """Replace each value by the mean of those with its label."""
    return (np.bincount(labels, values) / np.bincount(labels).clip(1))[labels]
