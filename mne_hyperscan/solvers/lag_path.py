"""Choose one lag per window, all at once, from a window x lag table."""

from collections.abc import Iterable

import numpy as np

from .._typing import Array


def best_total(rows: Iterable[Array], penalties: Array) -> Array:
    """Give the score of the best path through each of many tables.

    Each row is one window, shape (n_lags, ...). ``penalties[k]`` is the cost of
    changing the lag on entering window k.
    """
    total = np.zeros(1, np.float32)
    for row, penalty in zip(rows, penalties.tolist(), strict=True):
        total = row + np.maximum(total, total.max(axis=0) - penalty)
    return total.max(axis=0)


def best_path(table: Array, penalties: Array) -> Array:
    """Give the column of each row along the best path (Viterbi's algorithm)."""
    totals = table.copy()
    for k in range(1, len(table)):
        totals[k] += np.maximum(totals[k - 1], totals[k - 1].max() - penalties[k])
    path = totals.argmax(axis=1)
    for k in range(len(table) - 1, 0, -1):
        if totals[k - 1, path[k]] >= totals[k - 1].max() - penalties[k]:
            path[k - 1] = path[k]
    return path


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
