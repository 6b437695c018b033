"""Examine every component of a fit for lines, drift, bursts and odd channels.

Throughout, ``z`` holds standardised variates, of shape (n_recordings, n_components,
n_observations), and ``sums`` is their ``tally`` in bins.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._messages import listing
from .._typing import Array, SensorMap
from ..data.dataset import Dataset
from ..data.output import from_stored
from ..data.timeline import Timeline
from ..engine.model import Model, Variates
from ..solvers.linalg import ceil_div, divide
from ..stats.correlation import centre_tally, correlation, tally
from .channels import ChannelEvidence
from .spectra import (
    FRAME,
    MOMENT,
    PACED_POWER,
    STEADY_WAVE,
    PowerEvidence,
    auto_and_cross_spectra,
    line_sentence,
    notch_sentence,
)

#: The shares of the time that are left out in turn.
_LOUDEST = np.array([0.01, 0.025, 0.05, 0.1, 0.2])
# How much louder than the rest a burst must be, for each share in ``_LOUDEST``. The
# loudest moments of Gaussian noise have 4 to 5 times the power of the rest, and the
# loudest fifth of a waxing rhythm's energy about 8.
_LEAST_CONTRASTS = np.array([6, 6, 6, 9, 12])
_MOST_FREQUENCIES = 400  # in the spectra that a result keeps for its figures


class Examiner:
    """Gathers the evidence fold by fold, and then gives each component's flags."""

    def __init__(self, dataset: Dataset, timeline: Timeline, model: Model) -> None:
        self._dataset, self._timeline = dataset, timeline
        self._rhythms, self._is_isc = model.rhythms, model.is_isc
        self._notch = None if model.rhythms else dataset.recordings[0].notch
        self._cause = PACED_POWER if model.rhythms else STEADY_WAVE
        # Energies, which are centred in windows, are the only variates with a sign.
        self._power = PowerEvidence(timeline, has_any_sign=not model.is_centred)
        self._spectra: list[tuple[Array, Array]] = []
        self._trends: list[tuple[Array, Array]] = []
        self._loudest: list[_Loudest] = []
        self._moments: list[Array] = []
        self._size = 0

    def add(self, variates: Variates) -> None:
        """Take in the next fold's standardised variates."""
        if self._rhythms:
            self._power.add(variates)
        z, rows, parts, centred_in = variates
        timeline = self._timeline
        period = int(np.sum(rows == rows[0]))  # a whole trial can be one row
        segments = timeline.segment_at(rows)
        is_new = np.r_[True, (np.diff(segments) != 0) | (np.diff(rows) > 1)]
        edges = np.flatnonzero(np.r_[is_new, True])
        if not self._size:
            self._sfreq = timeline.sfreq * period
            usual = np.median(np.repeat(np.diff(edges), np.diff(edges)))
            self._size = int(max(min(max(FRAME * self._sfreq, 512), usual), 4))
        self._spectra.append(auto_and_cross_spectra(z, edges, self._size))

        within = (rows - timeline.edges[segments])[::period]
        trends = _parabola_terms(
            timeline.clock[segments[::period]] + within, parts[::period]
        )
        if timeline.is_epoched:  # drift, once a baseline is taken, is a ramp
            trends = np.c_[trends, within]

        size = max(min(round(MOMENT * timeline.sfreq), len(within) // 100), 1)
        firsts = np.flatnonzero(is_new | np.r_[True, np.diff(rows // size) != 0])
        # What is left is centred as the whole was.
        labels = None
        if period == 1:
            labels = (parts if centred_in is None else centred_in)[firsts]
        sums = tally(z, firsts)
        self._trends.append(_without_trend(z, sums, trends, self._is_isc))
        self._loudest.append(_without_loudest(z, sums, firsts, labels, self._is_isc))
        self._moments.append(timeline.seconds(rows[firsts]))

    def spectra(self) -> dict[str, Array]:
        """Give frequencies, and own and shared power as shares of the variance."""
        power = np.sum([power for power, _ in self._spectra], axis=0)
        shared = np.sum([shared for _, shared in self._spectra], axis=0)
        totals = power.sum(axis=2, keepdims=True)
        power, shared = divide(power, totals), divide(shared, totals.mean(axis=0))
        freqs = np.arange(power.shape[2]) * self._sfreq / self._size
        # Only up to where the power ends, and no finer than can be drawn.
        has_power = power.mean(axis=0).max(axis=0) >= 1e-4 * power.max()
        count = np.flatnonzero(has_power)[-1] + 1
        firsts = np.arange(0, count, ceil_div(count, _MOST_FREQUENCIES))
        sizes = np.diff(np.r_[firsts, count])
        freqs, power, shared = (
            np.add.reduceat(x[..., :count], firsts, axis=-1) / sizes
            for x in (freqs, power, shared)
        )
        if len(power) > 2:
            power = power.mean(axis=0, keepdims=True)
        per_hz = self._size / self._sfreq
        return {
            "freqs": freqs,
            "own": (power * per_hz).astype(np.float32),
            "shared": (shared * per_hz).astype(np.float32),
        }

    def flags(
        self,
        filters: Sequence[SensorMap],
        contributions: Sequence[Array],
        delays: Array,
        scores: Array,
        is_worth: Array,
    ) -> list[dict[str, str]]:
        """Flag the components that are worth it.

        ``contributions`` holds each channel's part in each source's variance, above its
        pattern. ``delays`` are the seconds by which each second source follows the
        first, and ``scores`` is folds x components.
        """
        found: list[dict[str, str]] = [{} for _ in is_worth]
        chosen, recordings = np.flatnonzero(is_worth).tolist(), self._dataset.recordings
        of_power: dict[int, dict[str, str]] = {k: {} for k in chosen}
        for index in self._rhythms if chosen else ():
            sensors, leads = filters[index], delays[chosen] * (1 - 2 * index)
            weights = from_stored(sensors.data, sensors, recordings[index])[:, chosen]
            of_sources = self._power.flags(self._dataset, index, weights, leads)
            for k, flags in zip(chosen, of_sources, strict=True):
                of_power[k] = flags | of_power[k]
        maps = [
            None if recording.voxels else from_stored(values, sensors, recording)
            for values, sensors, recording in zip(
                contributions, filters, recordings, strict=True
            )
        ]
        channels = ChannelEvidence(self._dataset)
        for k in chosen:
            r = scores[:, k].mean()
            # Noise blurs the pattern of a weakly shared waveform.
            is_sharp = bool(self._rhythms) or r > 0.6
            its_maps = [m if m is None else m[..., k] for m in maps]
            sentences = {
                "line": self._line(k, scores[:, k]) or of_power[k].get("line"),
                "drift": self._drift(k, r),
                "bursts": self._bursts(k, scores[:, k]),
                "channel": channels.flag(its_maps, is_sharp),
                "muscle": of_power[k].get("muscle"),
            }
            found[k] = {kind: text for kind, text in sentences.items() if text}
        return found

    def _line(self, k: int, scores: Array) -> str | None:
        """Return a sentence if narrow lines carry component k."""
        shared = np.array([shared[k] for _, shared in self._spectra])
        power = np.sum([each[:, k].mean(axis=0) for each, _ in self._spectra], axis=0)
        resolution = self._sfreq / self._size
        others = np.argsort(scores)[:-1]  # all folds but the best
        sentence = line_sentence(
            shared.sum(axis=0), power, resolution, "the covariance", self._cause
        ) or notch_sentence(
            shared.sum(axis=0), resolution, self._notch, "the covariance"
        )
        if sentence or len(others) < 2 or scores[others].mean() < 0.1:
            return sentence
        # An artefact in one fold must not hide the lines in all the others.
        what = "the covariance outside the best fold"
        return line_sentence(
            shared[others].sum(axis=0), power, resolution, what, self._cause
        )

    def _drift(self, k: int, r: float) -> str | None:
        """Return a sentence if a slow trend carries component k."""
        r_without, covariance = np.mean(self._trends, axis=0)[:, k]
        if r_without > 0.5 * r or covariance < 0.6 * r:
            return None
        return (
            f"A slow trend carries it: without a parabola through each fold, r falls "
            f"from {r:.2f} to {r_without:z.2f}. Any two recordings that drift "
            "correlate. High-pass with fmin."
        )

    def _bursts(self, k: int, scores: Array) -> str | None:
        """Return a sentence if a few loud moments carry component k."""
        r = scores.mean()
        weights = scores.clip(0)
        r_without = np.mean([fold.r_without[:, k] for fold in self._loudest], axis=0)
        contrasts = [fold.contrast[:, k] for fold in self._loudest]
        contrast = weights @ contrasts / weights.sum()
        is_carried = (r_without < 0.3 * r) & (contrast > _LEAST_CONTRASTS)
        if not is_carried.any():
            return None
        step = int(np.argmax(is_carried))
        products = np.concatenate([fold.products[k] for fold in self._loudest])
        loud = np.argsort(-products)[: np.sum(products > 0.2 * products.max())]
        times: list[float] = []
        for time in np.concatenate(self._moments)[loud[:100]]:
            if all(abs(time - other) > 2 for other in times):
                times.append(time)
        largest = listing(f"{time:.1f}" for time in sorted(times[:6]))
        return (
            f"A few moments carry it: without the loudest {100 * _LOUDEST[step]:g}% of "
            f"the time, r falls from {r:.2f} to {r_without[step]:z.2f}. The largest "
            f"are at {largest} s. Look at the data there, and annotate any knock or "
            "movement as BAD."
        )


def _parabola_terms(times: Array, parts: Array) -> Array:
    """Give a parabola's three terms in each part, or in all if there are many."""
    x = (times - times.mean()) / (np.ptp(times) or 1)
    powers = np.array([np.ones(len(x)), x, x * x])
    if 0 < parts[-1] - parts[0] < 8:
        powers = np.vstack([powers * (parts == label) for label in np.unique(parts)])
    return powers.T


def _without_trend(
    z: Array, sums: Array, trends: Array, is_isc: bool
) -> tuple[Array, Array]:
    """Give the correlation without some trends, and the covariance that they carry.

    ``trends`` is (n, n_trends). If there are more observations than n, each n-th
    part of them belongs to one trial, and every time in it has a trend of its own.
    """
    basis, sizes, _ = np.linalg.svd(trends, full_matrices=False)
    basis = basis[:, sizes > 1e-9 * sizes[0]]
    fitted = basis.T @ z.reshape(*z.shape[:2], len(basis), -1)
    fitted = fitted.reshape(*z.shape[:2], -1)
    whole = sums[1:].sum(axis=-1)
    trend = tally(fitted, np.zeros(1, int))[1:, ..., 0]
    covariance = trend[1].mean(axis=0) / (len(z) - 1) / z.shape[2]
    squares, products = whole - trend
    return correlation(squares, products, is_isc), covariance


class _Loudest(NamedTuple):
    """The effect of leaving out each of ``_LOUDEST``; (n_shares, n_components)."""

    r_without: Array
    #: The power in the moments left out, over that in the rest.
    contrast: Array
    #: Each bin's product between the recordings, (n_components, n_bins).
    products: Array


def _without_loudest(
    z: Array, sums: Array, firsts: Array, stretches: Array | None, is_isc: bool
) -> _Loudest:
    """Leave out the bins with most power, and centre each stretch's rest again.

    ``firsts`` starts each bin, and ``stretches`` is a rising label for each, or None
    if each bin is a trial.
    """
    counts = np.diff(np.r_[firsts, z.shape[2]])
    power = np.exp(np.log(sums[1] / counts + 1e-3).mean(axis=0))
    # A burst's flanks go with it.
    order = np.argsort(-(power + maximum_filter1d(power, 3)), axis=1)
    ranks = np.argsort(order, axis=1)
    # From here on, the axes are (..., n_shares, n_components, n_bins).
    is_kept = ranks >= np.ceil(_LOUDEST * len(firsts))[:, None, None]
    n_kept = is_kept @ counts
    if stretches is None:  # each time of the trial is centred over the trials left
        values = np.einsum(
            "mknt,skn->mskt", z.reshape(*z.shape[:2], len(firsts), -1), is_kept
        )
        offsets = centre_tally(
            np.array([values, 0 * values, 0 * values]), is_kept.sum(2, keepdims=True)
        )
        squares, products = np.vecdot(sums[1:, :, None], is_kept) + offsets.sum(axis=-1)
    else:
        groups = np.flatnonzero(np.r_[True, np.diff(stretches) != 0])
        kept, n = (
            np.add.reduceat(x * is_kept, groups, axis=-1)
            for x in (sums[:, :, None], counts)
        )
        squares, products = centre_tally(kept, n).sum(axis=-1)
    loud = np.vecdot(sums[1].mean(axis=0), ~is_kept) / (counts.sum() - n_kept)
    return _Loudest(
        correlation(squares, products, is_isc),
        divide(loud * n_kept, squares.mean(axis=0)),
        sums[2].mean(axis=0),
    )
