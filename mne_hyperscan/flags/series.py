"""Look for lines, drift and bursts in the series that give the score.

Throughout, ``z`` holds standardised variates, of shape (n_recordings, n_components,
n_observations), and ``sums`` is their ``tally`` in bins.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import maximum_filter1d

from .._messages import listing
from .._typing import Array
from ..data.filters import Notch
from ..data.timeline import Timeline
from ..engine.model import Variates
from ..solvers.linalg import ceil_div, divide
from ..stats.correlation import centre_tally, correlation, tally

#: The shares of the time that are left out in turn.
_LOUDEST = np.array([0.01, 0.025, 0.05, 0.1, 0.2])

#: Seconds per frame of a spectrum: long enough to tell a line from a rhythm.
FRAME = 16.0
#: Seconds that count as one moment.
MOMENT = 0.25
# How much louder than the rest a burst must be, for each share in ``_LOUDEST``. The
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

_LINE_WIDTH = 0.2  # Hz either way; mains wanders by less, a rhythm is wider
_LINE_HEIGHT = 6  # over what lies beside it


class SeriesEvidence:
    """Gathers evidence from one fold's standardised variates at a time."""

    def __init__(
        self, timeline: Timeline, is_isc: bool, is_power: bool, notch: Notch | None
    ) -> None:
        self._notch = None if is_power else notch
        self._timeline = timeline
        self._is_isc = is_isc
        self._cause = _PACED_POWER if is_power else _STEADY_WAVE
        self._spectra: list[tuple[Array, Array]] = []
        self._trends: list[tuple[Array, Array]] = []
        self._loudest: list[_Loudest] = []
        self._moments: list[Array] = []
        self._size = 0

    def add(self, variates: Variates) -> None:
        """Take in the next fold."""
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
        power, shared = (
            np.sum(each, axis=0) for each in zip(*self._spectra, strict=True)
        )
        totals = power.sum(axis=2, keepdims=True)
        power, shared = divide(power, totals), divide(shared, totals.mean(axis=0))
        freqs = np.arange(power.shape[2]) * self._sfreq / self._size
        # Only up to where the power ends, and no finer than can be drawn.
        count = (
            np.flatnonzero(power.mean(axis=0).max(axis=0) >= 1e-4 * power.max())[-1] + 1
        )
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

    def flags(self, k: int, scores: Array) -> dict[str, str]:
        """Say what carries component k, whose folds have these scores."""
        found = {
            "line": self._line(k, scores),
            "drift": self._drift(k, scores.mean()),
            "bursts": self._bursts(k, scores),
        }
        return {kind: sentence for kind, sentence in found.items() if sentence}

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
    ranks = np.argsort(
        np.argsort(-(power + maximum_filter1d(power, 3)), axis=1), axis=1
    )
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
    decimals = 1 if resolution < 0.5 else 0
    words = [f"{freq:.{decimals + 1 if freq < 1 else decimals}f}" for freq in named]
    return (
        f"{min(sums.sum() / spectrum.sum(), 1):.0%} of {what} lies in narrow lines at "
        f"{listing(words)} Hz. {cause}"
    )


def notch_sentence(
    spectrum: Array, resolution: float, notch: Notch | None, what: str
) -> str | None:
    """Describe what a notch left of its line, if that holds much of a spectrum."""
    if notch is None or resolution > notch.frequency / 10:
        return None
    freqs = np.arange(len(spectrum)) * resolution
    line = notch.frequency
    distances = np.abs(freqs - np.maximum(np.round(freqs / line), 1) * line)
    beside = spectrum[distances < max(line / 20, resolution)].sum()
    if not beside > 0.4 * spectrum.sum() > 0:
        return None
    return (
        f"{min(beside / spectrum.sum(), 1):.0%} of {what} lies right beside the notch "
        f"at {line:g} Hz or its harmonics. That is what is left of a line whose "
        "strength varies. Use a band without these frequencies."
    )


def find_lines(spectrum: Array, power: Array, resolution: float) -> tuple[Array, Array]:
    """Give the frequencies of narrow peaks, largest first, and each one's sum.

    A cross-spectrum has peaks by chance, so each must show in the ``power`` too.
    """
    width = max(2, int(np.ceil(_LINE_WIDTH / resolution)))
    if len(spectrum) <= 2 * width + 2:
        return np.zeros(0), np.zeros(0)
    padded = np.pad([spectrum, power], ((0, 0), (width + 2, width + 2)), "reflect")
    sizes = np.abs(padded)
    threes = (sizes[:, :-2] + sizes[:, 1:-1] + sizes[:, 2:]) / 3
    beside = np.maximum(threes[:, : len(spectrum)], threes[:, -len(spectrum) :])
    is_line = (spectrum > _LINE_HEIGHT * beside[0]) & (power > 2 * beside[1])
    peaks = np.flatnonzero(is_line)
    inside = padded[0, peaks[:, None] + np.arange(3, 2 * width + 2)]
    is_peak = (inside.argmax(axis=1) == width - 1) & (peaks > width + 1)
    peaks, inside = peaks[is_peak], inside[is_peak]
    sums = inside.sum(axis=1)
    # At low frequencies, the whole band of a slow signal is as narrow as that.
    is_core = np.abs(np.arange(1 - width, width)) <= np.maximum(peaks / 10, 2)[:, None]
    is_narrow = np.sum(inside * is_core, axis=1) >= 0.7 * sums
    peaks, sums = peaks[is_narrow], sums[is_narrow]
    order = np.argsort(-sums)
    return peaks[order] * resolution, sums[order]


def auto_and_cross_spectra(z: Array, edges: Array, size: int) -> tuple[Array, Array]:
    """Sum each recording's power, and the real cross-spectrum averaged over pairs.

    ``z`` is (n_recordings, n_components, n_times); both outputs end in frequency.
    """
    power = np.zeros((*z.shape[:2], size // 2 + 1))
    total = np.zeros(power.shape[1:])
    for spectra in tapered_frames(z, edges, size):
        power += _summed_power(spectra)
        total += _summed_power(spectra.sum(axis=0))
    return power, (total - power.sum(axis=0)) / max(len(z) * (len(z) - 1), 1)


def _summed_power(spectra: Array) -> Array:
    """Sum the squared magnitudes of transforms over their frames."""
    parts = spectra.view(np.float32)  # real and imaginary in turn
    squares = np.einsum("...nf,...nf->...f", parts, parts)
    return squares[..., ::2] + squares[..., 1::2]


def tapered_frames(series: Array, edges: Array, size: int) -> Iterator[Array]:
    """Yield the transforms of half-overlapping frames, (..., n_frames, n_freqs).

    No frame crosses one of the ``edges``. A shorter stretch is padded with zeros.
    """
    lengths = np.diff(edges)
    for length in np.unique(lengths[lengths > 3]).tolist():
        width = min(size, length)
        offsets = np.linspace(0, length - width, max(round(2 * length / width) - 1, 1))
        starts = (edges[:-1][lengths == length, None] + offsets.astype(int)).ravel()
        taper = np.sin(np.pi * (np.arange(width) + 0.5) / width).astype(np.float32) ** 2
        n_batches = ceil_div(len(starts) * size * series[..., 0].size, 2**20)
        for batch in np.array_split(starts, n_batches):
            frames = sliding_window_view(series, width, axis=-1)[..., batch, :]
            frames = frames.astype(np.float32, order="C")
            frames -= np.einsum("...i->...", frames)[..., None] / width
            frames *= taper
            yield fft.rfft(frames, size)
