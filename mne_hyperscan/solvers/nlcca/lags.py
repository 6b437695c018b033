"""The lag in each window, which windows are coupled, and how well the lags are known.

All are read from a table of correlations, shape (n_windows, n_lags).
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline

from ..._typing import Array
from .energies import EnergyAxis

EVIDENCE_FOR_CHANGE = 6.0  # the log odds that a change of lag must gain
_EVIDENCE_FOR_LAG = 2.0  # the log odds that any lag must gain over none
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
    lags = interpolate_path(weighted, path) - axis.max_lag
    gain = np.sum(weighted[range(len(table)), path] - weighted[:, axis.max_lag])
    return lags * (gain > _EVIDENCE_FOR_LAG * unit)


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


def lag_intervals(table: Array, lags: Array, variances: Array) -> tuple[Array, Array]:
    """Give each window's 95% interval of the lag, and whether it is coupled.

    ``lags`` holds the columns of the path, interpolated, and ``variances`` that of each
    row's entries by chance. Intervals are in columns too, shape (n_windows, 2).
    The table must be held-out: in-sample, the filters would have been bent towards
    whatever lag the search happened on.
    """
    n_windows, n_lags = table.shape
    r = table[np.arange(n_windows), np.round(lags).astype(int)]
    is_coupled = _coupled(r, variances)
    intervals = np.tile([0.0, n_lags - 1], (n_windows, 1))
    changes = np.flatnonzero((np.diff(lags) != 0) | np.diff(is_coupled)) + 1
    steady = [
        rows for rows in np.split(np.arange(n_windows), changes) if is_coupled[rows[0]]
    ]
    weights = 1 / variances
    spread = _spread_of_differences(table, steady, weights)
    quantile = stats.t.ppf(0.975, max(sum(len(rows) - 1 for rows in steady), 3))
    grid = np.linspace(0, n_lags - 1, _FINER * (n_lags - 1) + 1)
    for rows in steady:
        error = 1 / np.sqrt(weights[rows].sum())
        if np.average(r[rows], weights=weights[rows]) < 2 * error:
            is_coupled[rows] = False
        elif n_lags > 1:
            profile = np.average(table[rows], axis=0, weights=weights[rows])
            profile = CubicSpline(np.arange(n_lags), profile)(grid)
            distances = np.abs(grid - grid[profile.argmax()])
            # The lags at which the profile's slope is within chance of zero. On a
            # parabola that slope is twice the mean one from the peak.
            slack = (
                quantile / 2 * error * np.interp(distances, np.arange(n_lags), spread)
            )
            kept = np.r_[grid[profile >= profile.max() - slack], lags[rows[0]]]
            intervals[rows] = kept.min(), kept.max()
    return intervals, is_coupled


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
