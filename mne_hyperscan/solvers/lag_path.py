"""Choose one lag per window, all at once, from a window x lag table."""

from collections.abc import Iterable

import numpy as np

from .._typing import Array


def best_total(rows: Iterable[Array], penalties: Array) -> Array:
    """Give the score of the best path through each of many tables.

    Each row is one window, shape (n_lags, ...). ``penalties[k]`` is the cost of
    changing the lag on entering window k.
    """
    rows = iter(rows)
    total = next(rows).copy()
    for row, penalty in zip(rows, penalties[1:].tolist(), strict=True):
        np.maximum(total, total.max(axis=0) - penalty, out=total)
        total += row
    return total.max(axis=0)


def best_path(table: Array, penalties: Array) -> Array:
    """Give the column of each row along the best path (Viterbi's algorithm)."""
    totals, path, floors = table.copy(), [table[0].argmax()], []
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
