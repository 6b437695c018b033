"""Look for lines, drift and bursts in the series that give the score."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._messages import listing
from .._typing import Array
from ..data.filters import Notch
from ..data.timeline import Timeline
from ..engine.model import Variates
from ..solvers.linalg import divide
from ..stats.correlation import centre_tally, correlation, tally
from .spectra import find_lines, own_and_shared

# What a correlation comes to without its trend, or without its loudest moments.
#
# Variates are standardised, with shape (n_recordings, n_components, n_observations),
# and ``sums`` is their tally in some bins.

#: The shares of the time that are left out in turn.
LOUDEST = np.array([0.01, 0.025, 0.05, 0.1, 0.2])


class Loudest(NamedTuple):
    """The effect of leaving out each share in ``LOUDEST``; (n_shares, n_components)."""

    r_without: Array
    #: The power in the moments left out, over that in the rest.
    contrast: Array
    #: Each bin's product between the recordings, (n_components, n_bins).
    products: Array


def without_trend(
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
    whole, trend = sums[1:].sum(axis=-1), tally(fitted, np.zeros(1, int))[1:, ..., 0]
    covariance = trend[1].mean(axis=0) / (len(z) - 1) / z.shape[2]
    squares, products = whole - trend
    return correlation(squares, products, is_isc), covariance


def without_loudest(
    z: Array, sums: Array, firsts: Array, stretches: Array | None, is_isc: bool
) -> Loudest:
    """Leave out the bins with most power, and centre each stretch's rest again.

    ``firsts`` starts each bin, and ``stretches`` is a rising label for each, or None
    if each bin is a trial.
    """
    counts = np.diff(np.r_[firsts, z.shape[2]])
    power = np.exp(np.log(sums[1] / counts + 1e-3).mean(axis=0))
    # A burst's flanks go with it.
    ranks = np.argsort(
        np.argsort(-(power + maximum_filter1d(power, 3)), axis=1), axis=1
    )
    # From here on, the axes are (..., n_shares, n_components, n_bins).
    is_kept = ranks >= np.ceil(LOUDEST * len(firsts))[:, None, None]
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
    return Loudest(
        correlation(squares, products, is_isc),
        divide(loud * n_kept, squares.mean(axis=0)),
        sums[2].mean(axis=0),
    )


#: Seconds per frame of a spectrum: long enough to tell a line from a rhythm.
FRAME = 16.0
#: Seconds that count as one moment.
MOMENT = 0.25
# How much louder than the rest a burst must be, for each share in ``LOUDEST``. The
# loudest moments of Gaussian noise have 4 to 5 times the power of the rest, and the
# loudest fifth of a waxing rhythm's energy about 8.
_LEAST_CONTRASTS = np.array([6, 6, 6, 9, 12])
_MOST_FREQUENCIES = 400  # in the spectra that a result keeps for its figures
_STEADY_WAVE = (
    "Mains, equipment or a flicker stimulus does that. Use a band without these "
    "frequencies, or notch."
)
_PACED_POWER = (
    "The power rises and falls at a steady pace, so anyone who follows the same task "
    "or stimulus would correlate. Name that in confounds, or use pseudo_pair_test."
)


class SeriesEvidence:
    """Gathers evidence from one fold's standardised variates at a time."""

    def __init__(
        self, timeline: Timeline, is_isc: bool, is_power: bool, notch: Notch | None
    ) -> None:
        self._notch = None if is_power else notch
        self._timeline, self._is_isc = timeline, is_isc
        self._cause = _PACED_POWER if is_power else _STEADY_WAVE
        self._spectra: list[tuple[Array, Array]] = []
        self._trends: list[tuple[Array, Array]] = []
        self._loudest: list[Loudest] = []
        self._moments: list[Array] = []
        self._size = 0

    def add(self, variates: Variates) -> None:
        """Take in the next fold."""
        (z, rows, parts, centred_in), timeline = variates, self._timeline
        period = int(np.sum(rows == rows[0]))  # a whole trial can be one row
        segments = timeline.segment_at(rows)
        is_new = np.r_[True, (np.diff(segments) != 0) | (np.diff(rows) > 1)]
        edges = np.flatnonzero(np.r_[is_new, True])
        if not self._size:
            self._sfreq = timeline.sfreq * period
            usual = np.median(np.repeat(np.diff(edges), np.diff(edges)))
            self._size = int(max(min(max(FRAME * self._sfreq, 512), usual), 4))
        self._spectra.append(own_and_shared(z, edges, self._size))

        within = (rows - timeline.edges[segments])[::period]
        trends = _trends(timeline.clock[segments[::period]] + within, parts[::period])
        if timeline.is_epoched:  # drift, once a baseline is taken, is a ramp
            trends = np.c_[trends, within]

        size = max(min(round(MOMENT * timeline.sfreq), len(within) // 100), 1)
        firsts = np.flatnonzero(is_new | np.r_[True, np.diff(rows // size) != 0])
        # What is left is centred as the whole was.
        labels = (
            (parts if centred_in is None else centred_in)[firsts]
            if period == 1
            else None
        )
        sums = tally(z, firsts)
        self._trends.append(without_trend(z, sums, trends, self._is_isc))
        self._loudest.append(without_loudest(z, sums, firsts, labels, self._is_isc))
        self._moments.append(timeline.seconds(rows[firsts]))

    def spectra(self) -> dict[str, Array]:
        """Give frequencies, and own and shared power as shares of the variance."""
        own, shared = (
            np.sum(each, axis=0) for each in zip(*self._spectra, strict=True)
        )
        totals = own.sum(axis=2, keepdims=True)
        own, shared = divide(own, totals), divide(shared, totals.mean(axis=0))
        freqs = np.arange(own.shape[2]) * self._sfreq / self._size
        # Only up to where the power ends, and no finer than can be drawn.
        count = np.flatnonzero(own.mean(axis=0).max(axis=0) >= 1e-4 * own.max())[-1] + 1
        firsts = np.arange(0, count, -(-count // _MOST_FREQUENCIES))
        sizes = np.diff(np.r_[firsts, count])
        freqs, own, shared = (
            np.add.reduceat(x[..., :count], firsts, axis=-1) / sizes
            for x in (freqs, own, shared)
        )
        if len(own) > 2:
            own = own.mean(axis=0, keepdims=True)
        per_hz = self._size / self._sfreq
        return {
            "freqs": freqs,
            "own": (own * per_hz).astype(np.float32),
            "shared": (shared * per_hz).astype(np.float32),
        }

    def flags(self, k: int, scores: Array) -> dict[str, str]:
        """Say what carries component k, whose folds have these scores."""
        found = {
            "line": self._line(k, scores),
            "drift": self._drift(k, scores.mean()),
            "bursts": self._bursts(k, scores),
        }
        return {kind: sentence for kind, sentence in found.items() if sentence}

    def _line(self, k: int, scores: Array) -> str | None:
        shared = np.array([shared[k] for _, shared in self._spectra])
        power = np.sum([own[:, k].mean(axis=0) for own, _ in self._spectra], axis=0)
        resolution, others = self._sfreq / self._size, np.argsort(scores)[:-1]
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
        r_without, covariance = np.mean(self._trends, axis=0)[:, k]
        if r_without > 0.5 * r or covariance < 0.6 * r:
            return None
        return (
            f"A slow trend carries it: without a parabola through each fold, r falls "
            f"from {r:.2f} to {r_without:z.2f}. Any two recordings that drift "
            "correlate. High-pass with fmin."
        )

    def _bursts(self, k: int, scores: Array) -> str | None:
        r, weights = scores.mean(), scores.clip(0)
        r_without = np.mean([fold.r_without[:, k] for fold in self._loudest], axis=0)
        contrast = (
            weights @ [fold.contrast[:, k] for fold in self._loudest] / weights.sum()
        )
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
        return (
            f"A few moments carry it: without the loudest {100 * LOUDEST[step]:g}% of "
            f"the time, r falls from {r:.2f} to {r_without[step]:z.2f}. The largest "
            "are "
            f"at {listing(f'{time:.1f}' for time in sorted(times[:6]))} s. Look at the "
            "data there, and annotate any knock or movement as BAD."
        )


def line_sentence(
    spectrum: Array,
    power: Array,
    resolution: float,
    what: str,
    cause: str = _STEADY_WAVE,
) -> str | None:
    """Describe the narrow lines of a spectrum, if they hold much of it."""
    freqs, sums = find_lines(spectrum, power, resolution)
    if not sums.sum() > 0.4 * spectrum.sum() > 0:
        return None
    named = sorted(freqs[sums > 0.05 * sums.sum()][:6])
    return (
        f"{min(sums.sum() / spectrum.sum(), 1):.0%} of {what} lies in narrow lines at "
        f"{listing(f'{f:.{int(resolution < 0.5) + int(f < 1)}f}' for f in named)} Hz. "
        f"{cause}"
    )


def notch_sentence(
    spectrum: Array, resolution: float, notch: Notch | None, what: str
) -> str | None:
    """Describe what a notch left of its line, if that holds much of a spectrum."""
    if notch is None or resolution > notch.frequency / 10:
        return None
    freqs, line = np.arange(len(spectrum)) * resolution, notch.frequency
    distances = np.abs(freqs - np.maximum(np.round(freqs / line), 1) * line)
    beside = spectrum[distances < max(line / 20, resolution)].sum()
    if not beside > 0.4 * spectrum.sum() > 0:
        return None
    return (
        f"{min(beside / spectrum.sum(), 1):.0%} of {what} lies right beside the notch "
        f"at {line:g} Hz or its harmonics. That is what is left of a line whose "
        "strength varies. Use a band without these frequencies."
    )


def _trends(times: Array, parts: Array) -> Array:
    """Give a parabola's three terms in each part, or in all if there are many."""
    x = (times - times.mean()) / (np.ptp(times) or 1)
    powers = np.array([np.ones(len(x)), x, x * x])
    if 0 < parts[-1] - parts[0] < 8:
        powers = np.vstack([powers * (parts == label) for label in np.unique(parts)])
    return powers.T
