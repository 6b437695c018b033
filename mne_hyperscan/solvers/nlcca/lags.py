"""The lag in each window, which windows are coupled, and how well the lags are known.

All are read from a table of correlations, shape (n_windows, n_lags).
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import stdtrit

from ..._typing import Array
from ..linalg import divide
from .energies import EnergyAxis

EVIDENCE_FOR_CHANGE = 6.0  # the log odds that a change of lag must gain
#: From about this correlation, lags are worth following.
CLEAR_R = 0.35
_EVIDENCE_FOR_LAG = 2.0  # the log odds that, below it, any lag must gain over none
_EVIDENCE_FOR_COUPLING = 3.0  # the log odds that coupling must gain to start or to stop
_FINER = 10  # points per lag step


def track_lags(axis: EnergyAxis, energies: Sequence[Array]) -> Array:
    """Give the lag of each window: none, until the evidence pays for one."""
    table = axis.correlation_table(*energies)
    weighted = table * axis.shares[:, None]
    rough = best_path(weighted, 0.4 * axis.continues)
    along_path = table[range(len(table)), rough]
    r = np.clip(np.average(along_path, weights=axis.shares), 0.2, 0.9)
    # One unit of the table is worth r / (variance * (1 - r^2)) in log likelihood.
    unit = axis.table_variance(*energies) * (1 - r**2) / r
    path = best_path(weighted, EVIDENCE_FOR_CHANGE * unit * axis.continues)
    total = weighted[range(len(table)), path].sum()
    is_clear = total > CLEAR_R * axis.shares.sum()
    if is_clear or total - weighted[:, axis.max_lag].sum() > _EVIDENCE_FOR_LAG * unit:
        return interpolate_path(weighted, path) - axis.max_lag
    return np.zeros(len(table))


def best_total(rows: Iterable[Array], penalties: Array) -> Array:
    """Give the score of the best path through each of many tables.

    Each row is one window, shape (n_lags, ...). ``penalties[k]`` is the cost of
    changing the lag on entering window k. For half of that a path may rest, and
    score zero, and for the other half it resumes.
    """
    rows = iter(rows)
    total = next(rows).copy()
    resting = np.zeros_like(total[0])
    for row, penalty in zip(rows, penalties[1:].tolist(), strict=True):
        np.maximum(resting, total.max(axis=0) - penalty / 2, out=resting)
        np.maximum(total, resting - penalty / 2, out=total)
        total += row
    return np.maximum(total.max(axis=0), resting)


def best_path(table: Array, penalties: Array) -> Array:
    """Give the column of each row along the best path (Viterbi's algorithm)."""
    totals = table.copy()
    path = [table[0].argmax()]
    floors = []
    for before, total, penalty in zip(totals, totals[1:], penalties[1:], strict=False):
        floors.append(before[path[-1]] - penalty)  # what a change of lag starts from
        total += np.maximum(before, floors[-1])
        path.append(total.argmax())
    for k in reversed(range(len(floors))):
        if totals[k, path[k + 1]] >= floors[k]:
            path[k] = path[k + 1]
    return np.array(path)


def interpolate_path(table: Array, path: Array) -> Array:
    """Move each stretch of constant lag to the peak of a parabola through it."""
    fine = path.astype(float)
    for rows in np.split(np.arange(len(path)), np.flatnonzero(np.diff(path)) + 1):
        column = path[rows[0]]
        if 0 < column < table.shape[1] - 1:
            left, peak, right = table[rows, column - 1 : column + 2].sum(axis=0)
            if (curvature := left - 2 * peak + right) < 0:
                fine[rows] += np.clip((left - right) / (2 * curvature), -0.49, 0.49)
    return fine


def unbroken_table(axis: EnergyAxis, energies: Sequence[Array]) -> Array:
    """Give each window's covariance at each lag, of energies that run on through all.

    Centring each window alone tilts its row by where it cuts a slow wave, which blurs
    the lag. Here a trend is removed instead, and each energy moves by half the lag.
    """
    trend = EnergyAxis(axis.windows, 0.4 * axis.sizes.max(), 0, False)
    changes = np.zeros((2, axis.bins.max() + 1))
    changes[:, axis.bins] = energies
    changes = changes[:, axis.bins] - trend.average(changes)
    x, y = axis.pad(divide(changes, changes.std(axis=1, keepdims=True)).clip(-3, 3))
    columns = []
    for lag in axis.lags.tolist():
        before, after = axis.slots - lag // 2, axis.slots + (lag + 1) // 2
        count = axis.sum(axis.is_data[before] * axis.is_data[after])
        columns.append(axis.sum(x[before] * y[after]) / count.clip(1))
    return np.column_stack(columns)


def lag_intervals(tables: Array, lags: Array, variances: Array) -> tuple[Array, Array]:
    """Give each window's 95% interval of the lag, and whether it is coupled.

    ``lags`` holds the columns of the path, interpolated, and ``variances`` that of each
    row's entries by chance. Intervals are in columns too, shape (n_windows, 2).
    The tables must be held-out: in-sample, the filters would have been bent towards
    whatever lag the search happened on.

    ``tables`` holds a ``correlation_table`` and an ``unbroken_table``. The intervals
    come from the one that pins the lags better.
    """
    n_windows, n_lags = tables[0].shape
    r, weights = (
        tables[0][np.arange(n_windows), np.round(lags).astype(int)],
        1 / variances,
    )
    is_coupled = _coupled(r, variances)
    changes = np.flatnonzero((np.diff(lags) != 0) | np.diff(is_coupled)) + 1
    steady = [
        rows for rows in np.split(np.arange(n_windows), changes) if is_coupled[rows[0]]
    ]
    for rows in steady:
        is_coupled[rows] = r[rows] @ weights[rows] >= 2 * np.sqrt(weights[rows].sum())
    choices = [_intervals(table, steady, weights) for table in tables]
    intervals = min(choices, key=lambda each: np.diff(each[is_coupled]).sum())
    intervals[~is_coupled] = 0, n_lags - 1
    low, high = intervals.T
    return np.c_[np.minimum(low, lags), np.maximum(high, lags)], is_coupled


def _intervals(table: Array, steady: list[Array], weights: Array) -> Array:
    """Give the lags at which each steady stretch's profile is flat, but for chance."""
    n_lags = table.shape[1]
    intervals = np.tile([0.0, n_lags - 1], (len(table), 1))
    spread = _spread_of_differences(table, steady, weights)
    # Not 0.975, since the narrower of two tables' intervals is taken.
    quantile = stdtrit(max(sum(len(rows) - 1 for rows in steady), 3), 0.99)
    grid = np.linspace(0, n_lags - 1, _FINER * (n_lags - 1) + 1)
    for rows in steady if n_lags > 1 else ():
        profile = np.average(table[rows], axis=0, weights=weights[rows])
        profile = CubicSpline(np.arange(n_lags), profile)(grid)
        distances = np.abs(grid - grid[profile.argmax()])
        errors = np.interp(distances, np.arange(n_lags), spread) / np.sqrt(
            weights[rows].sum()
        )
        # On a parabola, the slope at a lag is twice the mean slope from the peak.
        kept = grid[2 * (profile.max() - profile) <= quantile * errors]
        intervals[rows] = kept.min(), kept.max()
    return intervals


def _coupled(r: Array, variances: Array) -> Array:
    """Divide the windows between a correlation of zero and one of some strength."""
    is_coupled = r >= np.median(r)
    for _ in range(3):
        strength = max(r[is_coupled].mean(), 0) if is_coupled.any() else 0
        gain = (r * strength - strength**2 / 2) / variances
        costs = np.full(len(r), _EVIDENCE_FOR_COUPLING)
        is_coupled = best_path(np.c_[np.zeros_like(gain), gain], costs) == 1
    return is_coupled


def _spread_of_differences(table: Array, steady: list[Array], weights: Array) -> Array:
    """Give the SD of the difference of two entries of a row, for each distance."""
    n_lags = table.shape[1]
    n_free = sum(len(rows) - 1 for rows in steady)
    if n_free < 3:  # too little to measure it, so take the entries to be independent
        return np.sqrt(2) * (np.arange(n_lags) > 0)
    residuals = np.vstack(
        [
            (table[rows] - table[rows].mean(axis=0)) * np.sqrt(weights[rows, None])
            for rows in steady
        ]
    )
    squares = [
        np.mean((residuals[:, k:] - residuals[:, : n_lags - k]) ** 2)
        for k in range(n_lags)
    ]
    return np.sqrt(np.multiply(squares, len(residuals) / n_free))
