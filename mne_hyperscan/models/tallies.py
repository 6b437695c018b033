"""Held-out variates summed over short bins: small, and enough for any score."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from ..solvers.tally import correlation, fisher_z, interval, tally, z_variances
from ..sync.conditions import own_conditions, time_origin
from ..sync.dataset import Dataset
from ..sync.timeline import Timeline
from .variates import Variates

_MOST_BINS, _FEWEST_BINS, _MOST_SERIES_BINS = 1000, 200, 40_000
# Each two folds meet twice, each training for the other, so their scores are not
# independent: without coupling, the mean has twice the variance that it seems to.
_BOTH_WAYS = 2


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
    #: The first recording's conditions: their names, and spans in seconds.
    conditions: dict[str, Array]
    #: The date of time zero in seconds since 1970, if the first recording has one.
    origin: float | None
    #: If each recording kept its own good data: its good observations, and the squares
    #: and products that a constant signal would give; (3, recordings, 1, bins).
    presence: Array | None = None

    def interval(self, fold_correlations: Array, in_sample: Array) -> Array:
        """Give a 95% interval of the folds' mean, shape (n_components, 2)."""
        r, z = fold_correlations.mean(axis=0), fisher_z(fold_correlations)
        between, within = (
            z.var(axis=0, ddof=1) / len(z),
            self.spread / self.counts.sum(),
        )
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
        self._conditions = own_conditions(dataset)
        self._bins: list[dict[str, Array]] = []
        self._variances: list[Array] = []

    def add(self, variates: Variates) -> None:
        """Take in the next fold."""
        (z, rows, parts, _), timeline = variates, self._timeline
        most = np.clip(
            _MOST_SERIES_BINS // np.prod(z.shape[:2]), _FEWEST_BINS, _MOST_BINS
        )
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
        if (presence := self._dataset.presence) is not None:
            ones = tally(presence.standardised(rows, self._is_isc), firsts)
            ones[0, :, 0] = np.add.reduceat(presence.is_good[:, rows], firsts, 1, int)
            # Someone who is bad throughout a fold has no source to switch off.
            sums[1][~ones[0, :, 0].any(axis=1)] = 0
            self._bins[-1]["presence"] = ones.astype(np.float32)
            squares, products = ones[1:].sum(axis=3)
            variances /= correlation(squares, products, self._is_isc) ** 2
        self._variances.append(variances)

    def finish(self, trained_share: float) -> Tallies:
        """Give the tallies of all folds, in the order of time."""
        joined = {
            key: np.concatenate([own[key] for own in self._bins], axis=-1)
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
            epochs=segments if dataset.kind == "Epochs" else None,
            spread=np.maximum(steady, batches),
            group_spread=np.clip(batches, steady, 2 * steady),
            trained_share=trained_share,
            is_isc=self._is_isc,
            conditions=self._conditions,
            origin=time_origin(dataset),
            **bins,
        )
