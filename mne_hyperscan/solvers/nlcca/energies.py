"""Smoothed energies on a time axis cut into windows, and their lagged correlation.

Time is counted in *bins*: a few samples whose squares are averaged, one lag step wide.

A stimulus that makes two rhythms wax and wane leaves no trace in their waveforms that a
regression could find. So confounds are regressed out of the energies too.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike
from scipy import fft

from ..._typing import Array, Series
from ..linalg import divide

# Keeps a silent moment from dominating the log energy. Typical power is 1.
_FLOOR = 0.01
_LONG = 20  # smoothing widths; a shorter window holds little besides its slope
_TILE = 32  # bins that one matrix product smooths

# The regression of energies on confounds.
_N_CURVES = 4  # for each confound and lag
_LEAST = 1e-4  # of a regressor's variance, in a mixture that counts as another one
_LEAST_BETWEEN = 0.02  # windows are few, and their means hardly depend on a lag
_WIDTHS_PER_SAMPLE = 3.5  # smoothed white noise has one independent value in 2 sqrt(pi)


def bin_power(sources: Array) -> Array:
    """Average the squares in each bin, the last axis."""
    # Not as a matrix product: for five samples, OpenBLAS can warn of invalid values.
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
    def cut(cls, edges: Array, parts: Array, size: float) -> Windows:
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

    def __getitem__(self, kept: Array) -> Windows:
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
        self.windows = windows
        self.smoothing = smoothing
        self.max_lag = max_lag
        self.is_log = is_log
        self.timescale = timescale
        #: How far the smoothing reaches, in bins.
        self.radius = radius = int(np.ceil(3 * smoothing))
        offsets = np.arange(-radius, _TILE + radius)[:, None] - np.arange(_TILE)
        self._kernels = np.exp(-0.5 * (offsets / max(smoothing, 1e-9)) ** 2)
        self._kernels[np.abs(offsets) > radius] = 0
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
        gap = max(radius, max_lag, 1)
        self.slots = position + gap * self.spread(np.cumsum(np.r_[True, is_break]))
        self._n_slots = self.slots[-1] + 1 + gap + _TILE
        #: Keeps the changes at this axis's timescale.
        self.centre = Centring(self, position)
        self.is_data = self.pad(np.ones(len(position)))
        # For each window, the first and last-plus-one slot between the gaps around it.
        ends = np.flatnonzero(np.diff(np.r_[0, self.is_data])).reshape(-1, 2)
        self._unbroken = ends[np.cumsum(np.r_[0, is_break])]
        # Each tile's bins and their neighbours. Those in a gap point past the last.
        source = np.full(self._n_slots, len(position))
        source[self.slots] = position
        self._tiles = sliding_window_view(source, len(offsets))[::_TILE].copy()
        self._coverage = self._convolve(np.ones(len(position)))
        self._grids: dict[int, tuple[Array, Centring]] = {}
        #: For each person who has confounds, what takes them out of an energy.
        self.removals: dict[int, EnergyRemoval] = {}
        #: -1 if the second energy is turned upside down, to find opposite coupling.
        self.sign = 1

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
        # As a matrix product, this is ten times as fast as SciPy's filters.
        zero = np.zeros((*values.shape[:-1], 1), values.dtype)
        tiles = np.concatenate([values, zero], axis=-1).take(self._tiles, axis=-1)
        smooth = tiles @ self._kernels.astype(values.dtype, copy=False)
        smooth = smooth.reshape(*values.shape[:-1], -1)
        return smooth.take(self.slots - self.radius, axis=-1)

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

    def without(self, designs: Mapping[int, EnergyDesign]) -> EnergyAxis:
        """Give the same axis, with each person's confounds fitted on it."""
        other = copy.copy(self)
        other.removals = {k: design.fit(self) for k, design in designs.items()}
        return other

    def with_sign(self, sign: int) -> EnergyAxis:
        """Give the same axis, on which coupling of this sign counts as positive."""
        other = copy.copy(self)
        other.sign = sign
        return other

    def clean(self, energies: Iterable[Array]) -> list[Array]:
        """Give both people's energies without their confounds, and with the sign."""
        first, second = (
            self.removals[k](e) if k in self.removals else e
            for k, e in enumerate(energies)
        )
        return [first, second if self.sign > 0 else -second]

    def steadiness(self, energies: Array) -> Array:
        """Give how much of a "between" correlation to believe, from 0 to 1.

        Quick changes inside the windows also move their means, and among few windows
        some pair of sources matches that way by chance. How far each window's two
        halves differ tells how large this part is.
        """
        if self.timescale != "between":
            return np.ones(energies.shape[:-1], energies.dtype)
        is_late = np.arange(len(self.bins)) >= self.spread(self.firsts + self.sizes / 2)
        sides = 2 * (
            is_late - self.spread(self.sum(is_late.astype(float)) / self.sizes)
        )
        quick = np.sum(self.sum(energies * sides) ** 2 / self.sizes, axis=-1)
        slow = np.sum(self.centre(energies) ** 2, axis=-1)
        return np.sqrt(divide(slow, slow + quick))

    def every(self, stride: int) -> tuple[Array, Centring]:
        """Give the positions on a coarser grid, and their centring."""
        if stride not in self._grids:
            kept = np.flatnonzero(self.slots % stride == 0)
            self._grids[stride] = kept, Centring(self, kept)
        return self._grids[stride]

    def correlation_table(self, first: Array, second: Array) -> Array:
        """Correlate two energies in each window at each lag; (n_windows, n_lags)."""
        if self.timescale == "within":
            x = self.pad(self.centre(first))
        else:
            x = self.pad(first - self.spread(self.sum(first) / self.sizes))
        y = self.pad(second - second.mean())
        reach = self.max_lag
        starts = self.slots[self.firsts]
        stops = starts + self.sizes
        xy = [
            np.correlate(y[start - reach : stop + reach], x[start:stop])
            for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)
        ]
        # The slots of each window whose partners, at each lag, are data too.
        low, high = self._unbroken.T[..., None]
        low = np.clip(low - self.lags, starts[:, None], stops[:, None])
        high = np.clip(high - self.lags, low, stops[:, None])
        n = (high - low).clip(1)
        sum_x, xx = _sums_between(x, low, high, n)
        sum_y, yy = _sums_between(y, low + self.lags, high + self.lags, n)
        return (xy - sum_x * sum_y / n) / np.sqrt(xx * yy)

    def table_variance(self, first: Array, second: Array) -> float:
        """Give a table entry's variance if the energies are unrelated (Bartlett)."""
        size = fft.next_fast_len(len(first), real=True)
        x, y = (np.abs(fft.rfft(self.centre(e), size)) ** 2 for e in (first, second))
        bins_per_observation = size / 2 * (x @ y) / (x.sum() * y.sum() or 1.0)
        return min(bins_per_observation / self.sizes.max(), 0.25)


def _sums_between(x: Array, low: Array, high: Array, n: Array) -> tuple[Array, Array]:
    """Give the sum of each span, and its sum of squares about its own mean."""
    running = np.zeros((2, len(x) + 1))
    np.cumsum([x, x * x], axis=1, out=running[:, 1:])
    sums, squares = running[:, high] - running[:, low]
    rounding = 1e-14 * running[1, -1] + 1e-20
    return sums, (squares - sums**2 / n).clip(rounding)


class Centring:
    """Keeps the changes at an axis's timescale, in some of its bins.

    A slope right through a long window is a slower change than "within". It carries on
    in the next window, so a chance match of slopes would outlast the gap between folds.
    """

    def __init__(self, axis: EnergyAxis, positions: Array) -> None:
        firsts = positions.searchsorted(axis.firsts)
        sizes = positions.searchsorted(axis.firsts + axis.sizes) - firsts
        #: Of each window that holds any of the bins: its number, and where they lie.
        self.windows = np.flatnonzero(sizes)
        self.sizes, self.firsts = sizes[self.windows], firsts[self.windows]
        self._timescale = axis.timescale
        self._groups = axis.windows.groups[self.windows]
        is_long = axis.sizes[self.windows] >= _LONG * max(axis.smoothing, 1)
        self._ramps = None
        if self._timescale == "within" and is_long.any():
            ramps = positions - self._spread(self._sum(positions) / self.sizes)
            lengths = np.sqrt(self._sum(ramps**2))
            self._ramps = ramps * self._spread(divide(is_long.astype(float), lengths))

    def __call__(self, values: Array) -> Array:
        """Centre along the last axis."""
        dtype = values.dtype
        sums = self._sum(values)
        if self._timescale == "within":
            centred = values - self._spread(sums / self.sizes, dtype)
            if self._ramps is not None:
                ramps = self._ramps.astype(dtype, copy=False)
                centred -= self._spread(self._sum(centred * ramps), dtype) * ramps
            return centred
        members = self._groups == np.unique(self._groups)[:, None]
        levels = sums @ members.T / (members @ self.sizes) @ members
        if self._timescale == "between":
            return self._spread(sums / self.sizes - levels, dtype)
        return values - self._spread(levels, dtype)

    def _sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.firsts, axis=-1)

    def _spread(self, per_window: Array, dtype: DTypeLike = float) -> Array:
        return per_window.astype(dtype, copy=False).repeat(self.sizes, axis=-1)


class LaggedBins:
    """The pairs of bins that one lag per window brings together."""

    def __init__(self, axis: EnergyAxis, lags: Array) -> None:
        steps = axis.spread(np.round(lags).astype(int))
        self.first = np.flatnonzero(axis.is_data[axis.slots + steps])
        self.second = self.first + steps[self.first]  # no lag crosses a gap
        self._centre = Centring(axis, self.first)

    def centred(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Line two energies up, and keep the changes at the axis's timescale."""
        return self._centre(first[self.first]), self._centre(second[self.second])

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


def standardise(moments: Array) -> Array:
    """Rescale means and variances, (2, n_columns, n_bins), to be free of any unit.

    Each column then starts at 0 and has a variance of 1, within and between bins.
    """
    means, variances = moments
    total = means.var(axis=1, keepdims=True) + variances.mean(axis=1, keepdims=True)
    total[total < 1e-24 * np.mean(means**2, axis=1, keepdims=True)] = 0
    means = divide(means - means.min(axis=1, keepdims=True), np.sqrt(total))
    return np.array([means, divide(variances, total)])


def whitener_of(regressors: Array, least: float = _LEAST) -> Array:
    """Give the mixtures of centred regressors, one per row, that are orthonormal."""
    products = regressors @ regressors.T
    sizes = np.sqrt(np.diag(products))
    varies = sizes > 1e-6 * sizes.max()
    scales = divide(varies.astype(float), sizes)
    values, vectors = np.linalg.eigh(products * np.outer(scales, scales))
    return (vectors[:, values > least] / np.sqrt(values[values > least])).T * scales


def clean_covariances(covariances: Array, moments: Array) -> int:
    """Regress confounds out of (n_steps, n_pairs) in place, and count the regressors.

    The mean covariance stays.
    """
    means, variances = standardise(moments)
    centred = means - means.mean(axis=1, keepdims=True)
    regressors = np.vstack([centred, centred**2, centred**3, variances])
    regressors -= regressors.mean(axis=1, keepdims=True)
    basis = whitener_of(regressors) @ regressors
    for first in range(0, covariances.shape[1], 1024):
        block = covariances[:, first : first + 1024]
        block -= basis.T @ (basis @ block)
    return len(basis)


def confound_curves(moments: Array, is_log: bool) -> Array:
    """Give curves that an energy may follow, from smoothed ``EnergyDesign.moments``."""
    means, squares = np.split(moments, 2)
    variances, level = (squares - means**2).clip(0), np.log(squares + 0.1)
    if is_log:  # steeper curves overshoot at a peak that training lacked
        return np.vstack([np.sqrt(squares), level, level**2, np.log(variances + 0.1)])
    return np.vstack([means, squares, level, variances])


@dataclass(frozen=True, eq=False)
class EnergyDesign:
    """One person's confounds at every lag, in the bins of the energies."""

    #: Standardised means above mean squares, shape (2 * n_columns, n_bins).
    moments: Array
    #: Which bins share their coefficients, shape (n_bins,).
    groups: Array

    @classmethod
    def of(cls, moments: Array, runs: Array, smoothing: float) -> EnergyDesign:
        """Give each run its own coefficients, if all are long enough for that."""
        shortest = np.unique(runs, return_counts=True)[1].min()
        n_regressors = _N_CURVES * len(moments[0])
        is_enough = count_independent(shortest, smoothing) > 3 * n_regressors
        groups = runs if is_enough else np.zeros_like(runs)
        scaled = np.empty(moments.shape)
        for group in np.unique(groups):
            scaled[..., groups == group] = standardise(moments[..., groups == group])
        return cls(np.vstack([scaled[0], scaled[0] ** 2 + scaled[1]]), groups)

    def moved(self, move: Callable[[Series], Series]) -> EnergyDesign:
        """Give a surrogate's design: moved with its person, and also where it was.

        In the data, both people's errors of removal follow the same curves, so their
        correlation strays further from zero. A surrogate must have that too.
        """
        if np.array_equal(moved := move(self.moments)[:, :], self.moments):
            return self
        means, squares = zip(np.split(moved, 2), np.split(self.moments, 2), strict=True)
        return replace(self, moments=np.vstack([*means, *squares]))

    def regressors(self, axis: EnergyAxis) -> Array:
        """Give curves of the confounds, smoothed and centred as the energies are."""
        return axis.centre(confound_curves(axis.average(self.moments), axis.is_log))

    def fit(self, axis: EnergyAxis) -> EnergyRemoval:
        """Prepare the regression in some training windows."""
        regressors = self.regressors(axis)
        groups = self.groups[axis.bins]
        least = _LEAST_BETWEEN if axis.timescale == "between" else _LEAST
        whiteners = {
            group: whitener_of(regressors[:, groups == group], least)
            for group in np.unique(groups)
        }
        basis = _whiten_by_group(whiteners, regressors, groups)
        return EnergyRemoval(self, axis, whiteners, basis)


@dataclass(frozen=True, eq=False)
class EnergyRemoval:
    """The regression of energies on a design, in the windows of ``axis``."""

    design: EnergyDesign
    axis: EnergyAxis
    whiteners: dict[int, Array]
    #: Orthonormal, shape (n_regressors, n_bins of the axis).
    basis: Array

    def __call__(self, energy: Array) -> Array:
        """Give the residual. Being a projection, this also carries a gradient back."""
        return energy - (energy @ self.basis.T @ self.basis).astype(energy.dtype)

    def held_out(self, power: Array, test: EnergyAxis) -> Array:
        """Give the energy in other windows, less what the coefficients predict there.

        Fitting the few test windows afresh would use up much of what they hold.
        """
        groups = self.design.groups[test.bins]
        basis = _whiten_by_group(self.whiteners, self.design.regressors(test), groups)
        return test.energy(power) - self.axis.energy(power) @ self.basis.T @ basis


def count_independent(n_bins: int, smoothing: float) -> float:
    """Give how many independent values a smoothed energy can hold at most."""
    return n_bins / max(_WIDTHS_PER_SAMPLE * smoothing, 1)


def _whiten_by_group(
    whiteners: dict[int, Array], regressors: Array, groups: Array
) -> Array:
    """Stack each group's whitened regressors, which are zero outside the group."""
    return np.vstack([w @ regressors * (groups == k) for k, w in whiteners.items()])
