"""The steps of a timeline at which all lags are available."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .timeline import NO_FOLD, Cells, Timeline


class LaggedRows(NamedTuple):
    """Steps t for which every ``t - lag`` lies in the same segment."""

    rows: Array
    #: NO_FOLD where a lag reaches into another fold.
    folds: Array
    parts: Array

    @classmethod
    def find(cls, timeline: Timeline, lags: Array, n_folds: int = 1) -> "LaggedRows":
        """Find them, and divide them into folds that share no step."""
        steps = np.arange(timeline.n_samples)
        first, last = steps - max(lags.max(), 0), steps - min(lags.min(), 0)

        def within(edges: Array, at: Array) -> Array:
            return np.searchsorted(edges, at, "right") - 1

        segments = within(timeline.edges, steps)
        is_valid = (first >= timeline.edges[segments]) & (
            last < timeline.edges[segments + 1]
        )
        span = f"the lags span {(last[0] - first[0]) / timeline.sfreq:g} s"
        if is_valid.sum() < 3:
            raise ValueError(
                f"The longest unbroken stretch lasts "
                f"{timeline.lengths.max() / timeline.sfreq:g} s, but {span}. Narrow "
                "min_lag and max_lag, or give longer data."
            )
        cells = timeline.cells(n_folds)
        start, stop = (within(cells.edges, at[is_valid]) for at in (first, last))
        folds = np.where(start == stop, cells.folds[start], NO_FOLD)
        if np.bincount(folds[folds >= 0], minlength=n_folds).min() < 3:
            raise ValueError(
                f"The data are too short for {n_folds} folds that share no sample, as "
                f"{span}. Narrow the lags, lower cv, or set cv=None and a fixed reg."
            )
        return cls(steps[is_valid], folds, timeline.parts[segments[is_valid]])

    def of(self, folds: tuple[int, ...]) -> "LaggedRows":
        """Keep the rows of some folds."""
        return LaggedRows(*(each[np.isin(self.folds, folds)] for each in self))

    def cells(self) -> Cells:
        """Describe the rows, laid end to end, by fold and part."""
        is_new = np.r_[True, (np.diff(self.folds) != 0) | (np.diff(self.parts) != 0)]
        edges = np.flatnonzero(np.r_[is_new, True])
        return Cells(edges, self.folds[is_new], self.parts[is_new])
