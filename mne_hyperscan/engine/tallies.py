"""Held-out scores of any division of the data, from the tallies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import mne
import numpy as np
from scipy.sparse import coo_array, csr_array

from .._checks import check_positive
from .._typing import Array
from ..data.conditions import conditions_of, given_conditions, time_origin
from ..data.dataset import Dataset
from ..data.timeline import Timeline
from ..solvers.linalg import divide
from ..stats.correlation import (
    centre_tally,
    corrected,
    correlation,
    fisher_z,
    interval,
    person_scales,
    tally,
    z_variances,
)
from .model import Variates

_MOST_BINS, _FEWEST_BINS, _MOST_SERIES_BINS = 1000, 200, 40_000
# Each two folds meet twice, each training for the other, so their scores are not
# independent: without coupling, the mean has twice the variance that it seems to.
_BOTH_WAYS = 2
_Label = TypeVar("_Label")


@dataclass(frozen=True, kw_only=True, eq=False)
class Tallies:
    """Sums of standardised variates. No bin crosses a fold, segment or condition."""

    #: Values, squares and products with the others: (3, recordings, components, bins).
    sums: Array
    #: Per bin: its observations, its start and stop in seconds, and where it lies.
    counts: Array
    spans: Array
    folds: Array
    parts: Array
    runs: Array
    epochs: Array | None
    #: Per component: the variance of a correlation's Fisher z, times its observations.
    spread: Array
    #: Like ``spread``, but within a group of bins: it ignores how the groups differ.
    group_spread: Array
    #: The share of the data that a fold trains on.
    trained_share: float
    is_isc: bool
    #: The group's conditions: their names, and spans in seconds.
    conditions: dict[str, Array]
    #: The date of time zero in seconds since 1970, if the first recording has one.
    origin: float | None
    #: If each recording kept its own good data: its good observations, and the squares
    #: and products that a constant signal would give; (3, recordings, 1, bins).
    presence: Array | None = None
    #: If the folds held out people and not time, whom each scored: (folds, recordings).
    people: Array | None = None

    def interval(self, fold_correlations: Array, in_sample: Array) -> Array:
        """Give a 95% interval of the folds' mean, shape (n_components, 2)."""
        r, z = fold_correlations.mean(axis=0), fisher_z(fold_correlations)
        between = z.var(axis=0, ddof=1) / len(z) if len(z) > 1 else 0
        if self.people is not None:  # folds share people, so leave out each in turn
            is_without = ~np.unique(self.people.T, axis=0)
            means = is_without @ z / is_without.sum(axis=1, keepdims=True)
            between = means.var(axis=0) * (len(means) - 1)
        within = self.spread / self.counts.sum()
        low, high = interval(r, np.maximum(between, within)).T
        # The final fit has more data than a fold's, and does better by about this much.
        share = self.trained_share
        gain = (1 - share) * np.minimum(in_sample - r, r / share).clip(0)
        return np.c_[low, np.minimum(high + gain, 1)]


class Tallier:
    """Collects the tallies, one fold's standardised variates at a time."""

    def __init__(
        self, dataset: Dataset, timeline: Timeline, is_isc: bool, is_centred: bool
    ) -> None:
        self._dataset, self._timeline = dataset, timeline
        self._is_isc, self._is_centred = is_isc, is_centred
        self._conditions = conditions_of(dataset)
        self._bins: list[dict[str, Array]] = []
        self._variances: list[Array] = []
        self._people: list[Array] = []

    def add(self, variates: Variates, people: Array | None = None) -> None:
        """Take in the next fold, which may have only some of the ``people``."""
        (z, rows, parts, _), timeline = variates, self._timeline
        n_series = len(z if people is None else people) * z.shape[1]
        most = np.clip(_MOST_SERIES_BINS // n_series, _FEWEST_BINS, _MOST_BINS)
        segments, size = timeline.segment_at(rows), -(-timeline.n_samples // most)
        keys = [segments, (rows - timeline.edges[segments]) // size]
        if self._conditions:
            changes = np.unique(np.vstack(list(self._conditions.values())))
            middles = timeline.seconds(rows) + 0.5 / timeline.sfreq
            keys.append(changes.searchsorted(middles))
        is_new = np.diff(keys).any(axis=0) | (np.diff(rows) > 1)
        firsts = np.flatnonzero(np.r_[True, is_new])
        lasts = np.r_[firsts[1:], len(rows)] - 1
        sums = tally(z, firsts)
        variances = z_variances(z, sums, firsts, self._is_isc) * len(rows)
        sums = sums.astype(np.float32)
        sums[0] *= not self._is_centred
        # A source that this fold switched off counts as a correlation of zero.
        sums[1][~sums[1].any(axis=2)] = lasts + 1 - firsts
        self._bins.append(
            {
                "sums": sums,
                "counts": lasts + 1 - firsts,
                "starts": timeline.seconds(rows[firsts]),
                "stops": timeline.seconds(rows[lasts]) + 1 / timeline.sfreq,
                "folds": np.full(len(firsts), len(self._bins)),
                "parts": parts[firsts],
                "segments": timeline.origins[segments[firsts]],
            }
        )
        if (good := self._dataset.good_samples) is not None:
            ones = tally(good.standardised(rows, self._is_isc), firsts)
            ones[0, :, 0] = np.add.reduceat(good.is_good[:, rows], firsts, 1, int)
            # Someone who is bad throughout a fold has no source to switch off.
            sums[1][~ones[0, :, 0].any(axis=1)] = 0
            self._bins[-1]["presence"] = ones.astype(np.float32)
            squares, products = ones[1:].sum(axis=3)
            variances /= correlation(squares, products, self._is_isc) ** 2
        if people is not None:  # the others count as absent
            self._people.append(people)
            self._bins[-1]["sums"] = np.zeros((3, len(people), *sums.shape[2:]), "f4")
            self._bins[-1]["sums"][:, people] = sums
            ones = people[:, None, None] * np.ones(len(rows), np.float32)
            self._bins[-1]["presence"] = tally(ones, firsts)
        self._variances.append(variances)

    def finish(self, trained_share: float) -> Tallies:
        """Give the tallies of all folds, in the order of time."""
        joined = {
            key: np.concatenate([fold[key] for fold in self._bins], axis=-1)
            for key in self._bins[0]
        }
        order = np.argsort(joined["starts"], kind="stable")
        bins: dict[str, Any] = {
            key: values[..., order].astype(
                np.int32 if values.dtype.kind == "i" else values.dtype
            )
            for key, values in joined.items()
        }
        segments, dataset = bins.pop("segments"), self._dataset
        steady, batches = _BOTH_WAYS * np.mean(self._variances, axis=0)
        return Tallies(
            spans=np.c_[bins.pop("starts"), bins.pop("stops")],
            runs=np.array([s.run for s in dataset.segments], np.int32)[segments],
            epochs=dataset.epoch_numbers(segments),
            spread=np.maximum(steady, batches),
            group_spread=np.clip(batches, steady, 2 * steady),
            trained_share=trained_share,
            is_isc=self._is_isc,
            conditions=self._conditions,
            origin=time_origin(dataset),
            people=np.array(self._people) if self._people else None,
            **bins,
        )


_FEWEST_BLOCKS, _MOST_PIECES = 5, 20


def divide_bins(
    tallies: Tallies,
    by: str | None,
    window: float | None,
    conditions: mne.Annotations | None,
) -> tuple[Sequence[str] | Array, csr_array]:
    """Give each group's label, and the share of each bin that it holds."""
    if by == "time":
        return _windows(tallies, window)
    if by == "condition":
        spans = (
            tallies.conditions
            if conditions is None
            else given_conditions(conditions, tallies.origin)
        )
        names, shares = _overlaps(tallies, spans)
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
    if tallies.people is not None:  # each fold has all of the time
        seconds = seconds / np.bincount(np.unique(kinds[:, :2], axis=0)[:, 0])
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
            seconds * good if tallies.people is None else seconds,
        )
    return r.clip(-1, 1), interval(r, variances), seconds


def _completeness(
    tallies: Tallies, shares: csr_array, by_person: bool
) -> tuple[Array, Array, Array | float]:
    """Give each group's coverage, and factors for its variance and its duration."""
    assert tallies.presence is not None
    ones = tallies.presence[:, :, 0].astype(float)
    counts, squares, products = (shares @ terms.T for terms in ones)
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
    # That of a single fold also holds the very difference between the conditions.
    spread = tallies.spread if tallies.folds.any() else tallies.group_spread
    count = int(np.clip(counts.sum() / (5 * spread.max()), 1, _MOST_PIECES))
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
    kept, shares = _overlaps(tallies, dict(enumerate(spans[:, None])))
    return spans[kept].mean(axis=1), shares


def _overlaps(
    tallies: Tallies, conditions: Mapping[_Label, Array]
) -> tuple[list[_Label], csr_array]:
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


def scores_by_condition(tallies: Tallies) -> dict[str, tuple[Array, float]]:
    """Give each condition's correlations, shape (n_components,), and its seconds."""
    names, shares = _overlaps(tallies, tallies.conditions)
    r, _, seconds = group_scores(tallies, shares)
    return {name: (r[:, k], float(seconds[k])) for k, name in enumerate(names)}
