"""Held-out scores of any division of the data, from the tallies."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from .._checks import check_positive
from .._typing import Array
from ..solvers.linalg import divide
from ..solvers.presence import corrected
from ..solvers.tally import centre_tally, correlation, interval, person_scales
from ..sync.conditions import Conditions, given_conditions
from .tallies import Tallies

_FEWEST_BLOCKS, _MOST_PIECES = 5, 20


def divide_bins(
    tallies: Tallies, by: str | None, window: float | None, conditions: Any
) -> tuple[Any, csr_array]:
    """Give each group's label, and the share of each bin that it holds."""
    if by == "time":
        return _windows(tallies, window)
    if by == "condition":
        own = (
            tallies.conditions
            if conditions is None
            else given_conditions(conditions, tallies.origin)
        )
        names, shares = _overlaps(tallies, own)
        if not names:
            raise ValueError(
                "No condition covers any of the data. Annotate the first recording "
                "with spans that have a duration, or pass conditions=mne.Annotations."
            )
        return names, shares
    groups = {"fold": tallies.folds, "run": tallies.runs, "epoch": tallies.epochs}.get(
        by or "", 0 * tallies.folds
    )
    if groups is None:
        raise ValueError(
            "by='epoch' needs a fit to Epochs. For these data use by='time'."
        )
    labels, rows = np.unique(groups, return_inverse=True)
    return labels, csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))


def group_scores(
    tallies: Tallies, shares: csr_array, by_person: bool = False
) -> tuple[Array, Array, Array]:
    """Give r (n_components, n_groups), its intervals, and each group's seconds."""
    # Each group is centred within every fold and part.
    entries = shares.tocoo()
    keys = np.c_[entries.row, tallies.folds[entries.col], tallies.parts[entries.col]]
    kinds, rows = np.unique(keys, axis=0, return_inverse=True)
    finer = coo_array(
        (entries.data, (rows, entries.col)), (len(kinds), shares.shape[1])
    )
    sums = (finer @ tallies.sums.reshape(-1, shares.shape[1]).T.astype(float)).T
    centred = centre_tally(
        sums.reshape(*tallies.sums.shape[:3], -1), finer @ tallies.counts
    )
    firsts = np.flatnonzero(np.r_[True, np.diff(kinds[:, 0]) != 0])
    squares, products = np.add.reduceat(centred, firsts, axis=-1)
    variances = tallies.group_spread[:, None] / (shares @ tallies.counts)
    seconds = shares @ np.diff(tallies.spans)[:, 0]
    if by_person:
        r = divide(products, person_scales(squares, tallies.is_isc))[..., 0].T
        variances, seconds = (
            variances * len(squares) / 2,
            np.repeat(seconds, len(squares)),
        )
    else:
        r = correlation(squares, products, tallies.is_isc)
    if tallies.presence is not None:
        coverage, scarcity, good = _completeness(tallies, shares, by_person)
        r, variances, seconds = (
            corrected(r, coverage),
            variances * scarcity,
            seconds * good,
        )
    return r.clip(-1, 1), interval(r, variances), seconds


def _completeness(
    tallies: Tallies, shares: csr_array, by_person: bool
) -> tuple[Array, Array, Array | float]:
    """Give each group's coverage, and factors for its variance and its duration."""
    assert tallies.presence is not None
    ones = tallies.presence[:, :, 0].astype(float)
    counts, squares, products = (shares @ own.T for own in ones)
    sizes, usual = shares @ tallies.counts, ones[2].mean(axis=0).sum()
    usual /= tallies.counts.sum()
    if by_person:
        coverage = divide(products[0], person_scales(squares[0], tallies.is_isc))
        return coverage, divide(usual * sizes, products[0]), counts[0] / sizes
    coverage = correlation(squares.T, products.T, tallies.is_isc)
    return coverage, divide(usual * sizes, products.mean(axis=1)), 1.0


def surest_condition(tallies: Tallies) -> Array:
    """Give each component's highest lower limit in any condition; -1 if none."""
    names, shares = _overlaps(tallies, tallies.conditions)
    if not names:
        return np.full(len(tallies.spread), -1.0)
    return group_scores(tallies, shares)[1][..., 0].max(axis=1)


def condition_pieces(tallies: Tallies, shares: Array) -> csr_array:
    """Divide a condition's shares of the bins into pieces that vary independently."""
    bins = np.flatnonzero(shares)
    counts = (shares * tallies.counts)[bins]
    # Whole blocks also show how much the score changes from block to block.
    labels = np.cumsum(np.r_[0, np.diff(bins) > 1])
    if labels[-1] + 1 < _FEWEST_BLOCKS:
        labels = (
            np.arange(len(bins)) if tallies.epochs is None else tallies.epochs[bins]
        )
    # ``spread`` is about twice the observations that make one independent value.
    count = int(np.clip(counts.sum() / (5 * tallies.spread.max()), 1, _MOST_PIECES))
    _, firsts, units = np.unique(labels, return_index=True, return_inverse=True)
    before = (np.cumsum(counts) - counts)[firsts] / counts.sum()
    rows = np.unique(np.floor(before * count + 1e-9)[units], return_inverse=True)[1]
    return csr_array((shares[bins], (rows, bins)), (rows.max() + 1, len(shares)))


def _windows(tallies: Tallies, window: float | None) -> tuple[Array, csr_array]:
    start, stop = min(tallies.spans[0, 0], 0), tallies.spans[-1, 1]
    finest = np.diff(tallies.spans).max()
    if window is None:
        window = max((stop - start) / 20, finest)
    check_positive("window", window)
    if window < finest * (1 - 1e-6):
        raise ValueError(
            f"window={window:g} is too short: this result keeps its scores in steps of "
            f"{finest:.3g} s. For finer detail, use get_sources(insts, held_out=True)."
        )
    edges = np.arange(start, stop - 1e-6 * window, window)
    spans = np.c_[edges, np.minimum(edges + window, stop)]
    kept, shares = _overlaps(tallies, dict(enumerate(spans[:, None])))  # type: ignore[arg-type]
    return spans[kept].mean(axis=1), shares


def _overlaps(tallies: Tallies, conditions: Conditions) -> tuple[list[Any], csr_array]:
    """Give the conditions that hold any data, and their share of each bin."""
    starts, stops = tallies.spans.T
    names, rows = [], []
    for name, spans in conditions.items():
        # The time that a condition has lasted, as a function of time.
        lasted = np.repeat(np.cumsum([0, *np.diff(spans)[:, 0]]), 2)[1:-1]
        share = np.diff(np.interp(tallies.spans, spans.ravel(), lasted))[:, 0] / (
            stops - starts
        )
        share = np.where(share > 1e-6, share, 0)
        if share @ tallies.counts >= 2:
            names.append(name)
            rows.append(share)
    return names, csr_array(np.reshape(rows, (len(names), len(starts))))
