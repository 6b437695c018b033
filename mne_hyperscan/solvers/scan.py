"""Compare the band power of two people's sources, with nothing fitted to the pair.

Each person's band is unmixed into sources, whose log power is filtered to one time
scale. Every way of looking at a pair, or *view*, is then a function of one matrix: the
correlations between the one's sources and the other's.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from .._typing import Array
from ..stats.autocorrelation import correlation_times
from .linalg import ceil_div, divide, forward_model
from .nlcca.sources import modulated_directions

#: The seconds over which power is measured.
BIN = 0.2
#: The Gaussian width, in seconds, that smooths power before its log is taken.
BRIEFLY = 0.15
#: The Gaussian widths, in seconds, that smooth the log power and that give its trend.
TIMESCALES = {"fast": (0.3, 6.0), "slow": (1.5, 30.0)}
#: The views that need no sensors in common. A view for each place follows them.
VIEWS = ("widespread", "strongest sources", "own source")
OWN_SOURCE = VIEWS.index("own source")
#: The view that takes all places together.
ONE_PLACE = "one place"
#: The sign of the correlations that each value of ``sign`` looks for.
SIGNS = {"positive": 1, "negative": -1}

_FEWEST_SOURCES, _MOST_SOURCES = 12, 32
# The unmixing takes power to be steady for so many seconds, and makes so many steps.
_STEADY, _N_SWEEPS = 0.8, 30
# Of a source's median power. It keeps the quietest moments from dominating the log.
_FLOOR = 0.1
# What a person's sources do together hides what one of them shares with a partner. It
# is partialled out, with this ridge.
_RIDGE = 1.0
#: The z-value that a coupled pair of sources is taken to have.
EXPECTED_Z = 3.0
#: The log prior of a source that only pads an array.
NO_SOURCE = -1e4
_FEWEST_COMPARED = 16
_FASTEST = 1.5  # Hz; smoothing leaves next to no faster change of power
_SURROGATES_AT_ONCE = 200


def baseband(
    spectrum: Array, resolution: float, band: Sequence[float]
) -> tuple[Array, float]:
    """Take a one-sided FFT to a band's complex signal at a low rate, and that rate."""
    ramp = min((band[1] - band[0]) / 4, 1.0)
    corners = [band[0] - ramp, *band, band[1] + ramp]
    first = max(int(corners[0] / resolution), 0)
    kept = spectrum[:, first : int(corners[3] / resolution) + 2]
    gains = np.interp(
        (first + np.arange(kept.shape[1])) * resolution, corners, [0, 1, 1, 0]
    )
    n = fft.next_fast_len(max(kept.shape[1], math.ceil(2 / BIN / resolution)))
    return fft.ifft(kept * gains.astype(np.float32), n, norm="forward"), n * resolution


def unmix(z: Array, rate: float) -> tuple[Array, Array]:
    """Give the filters and patterns, (n_signals, n_sources), of a band's sources.

    These are the sources whose power changes most, among the leading principal
    components of the complex signal ``z``. Each has a typical power of 1.
    """
    x = np.ascontiguousarray(z).view(z.real.dtype)  # real and imaginary parts in turn
    loudness = uniform_filter1d(np.vecdot(x.T, x.T).astype(float), max(round(rate), 1))
    typical = max(np.median(loudness), 1e-4 * loudness.mean(), 1e-30)
    weights = typical / np.maximum(loudness, typical)  # so that bursts claim no source
    covariance = ((x * weights.astype(x.dtype)) @ x.T).astype(float) / x.shape[1]
    values, vectors = np.linalg.eigh(covariance)
    count = np.clip(len(x) // 2, _FEWEST_SOURCES, _MOST_SOURCES)
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][:count]
    whitener = vectors[:, kept] / np.sqrt(values[kept])
    white = whitener.T.astype(x.dtype) @ x
    block = 4 * max(round(_STEADY * rate / 2), 1)  # two halves, of whole samples
    whitening, rotation = modulated_directions(white, weights, block, _N_SWEEPS)
    filters = whitener @ (rotation @ whitening).T
    return filters, forward_model(covariance, filters)


def binned(power: Array, rate: float, edges: Array) -> Array:
    """Average power between times in seconds, which need not fall on its samples."""
    totals = np.cumsum(np.pad(power, ((0, 0), (1, 0))), axis=1, dtype=float)
    at = (edges * rate + 0.5).clip(0, power.shape[1] - 1e-9)
    low = at.astype(int)
    integral = totals[:, low] + (at - low) * power[:, low]
    return np.diff(integral) / np.diff(at).clip(1e-9)


def smoothed(values: Array, units: Sequence[Array], seconds: float) -> Array:
    """Smooth by a Gaussian, within each set of bins."""
    result = np.empty_like(values)
    for bins in units:
        result[:, bins] = gaussian_filter1d(values[:, bins], seconds / BIN, truncate=3)
    return result


def log_power(power: Array, units: Sequence[Array]) -> Array:
    """Give the log of the briefly smoothed power, relative to its usual level."""
    for bins in units:
        usual = np.median(power[:, bins], axis=1, keepdims=True)
        power[:, bins] /= np.where(usual > 0, usual, 1)
    return np.log(smoothed(power, units, BRIEFLY) + _FLOOR)


def fluctuations(values: Array, units: Sequence[Array], timescale: str) -> Array:
    """Keep the changes at one time scale."""
    smoothing, trend = TIMESCALES[timescale]
    return smoothed(values - smoothed(values, units, trend), units, smoothing)


def regress_out(values: Array, curves: Array) -> tuple[Array, float]:
    """Remove orthonormal curves, and give the share of independent values left.

    That share is what the curves would leave of unrelated series with the same spectra.
    """
    power, of_curves = (np.abs(fft.fft(x)) ** 2 for x in (values, curves))
    spectrum = divide(power, power.sum(axis=1, keepdims=True)).mean(axis=0)
    taken = of_curves.sum(axis=0) @ spectrum / values.shape[1]
    left = values - values @ curves.T @ curves
    return left.astype(np.float32), float(max(1 - taken, 0.0))


class Profile(NamedTuple):
    """One person in one band and at one time scale. Arrays may be stacked in front."""

    #: Each source's own fluctuations, of variance 1; shape (n_sources, n_bins).
    series: Array
    #: The sums of those, of variance 1, that the views compare: the first two views,
    #: and then each place. Shape (2 + n_places, n_sources).
    mixtures: Array
    #: The log of each source's prior chance to be the coupled one.
    priors: Array
    #: The number of independent values in a series, and the share of them that is left
    #: by the confounds.
    n_independent: Array
    freedom: Array

    @classmethod
    def of(cls, changes: Array, strengths: Array, freedom: float = 1) -> "Profile":
        """Take fluctuations, and each source's power at each place.

        ``strengths`` has a first row for all sensors together.
        """
        u = _standard(_standard(changes).clip(-4, 4))  # a burst counts little more
        C = u @ u.T / u.shape[1]
        partial = np.linalg.inv(C + _RIDGE * np.eye(len(C)))
        deviations = np.sqrt(np.diag(partial @ C @ partial).clip(0))
        partial = divide(partial, deviations[:, None])
        relative = strengths[0] / strengths[0].mean()
        is_strong = relative**2 / (relative**2 + 1)
        weights = np.vstack([deviations, deviations * is_strong, strengths[1:]])
        variances = np.vecdot(weights @ partial @ C, weights @ partial)
        amplitudes = np.sqrt(relative) + 1e-9
        series = (partial @ u).astype(np.float32)
        return cls(
            series,
            divide(weights, np.sqrt(variances.clip(0))[:, None]).astype(np.float32),
            np.log(amplitudes / amplitudes.sum()).astype(np.float32),
            np.array(u.shape[1] / correlation_times(series).mean()),
            np.array(freedom),
        )


def _standard(values: Array) -> Array:
    centred = values - values.mean(axis=1, keepdims=True)
    return divide(centred, centred.std(axis=1, keepdims=True))


def standard_error(first: Profile, second: Profile) -> Array:
    """Give the spread by chance of a correlation between two people's sources."""
    return (first.n_independent * second.n_independent) ** -0.25


def pair_evidence(r: Array, first: Profile, second: Profile, error: Array) -> Array:
    """Give the log odds, but for a constant, that each pair of sources is coupled."""
    priors = first.priors[..., :, None] + second.priors[..., None, :]
    # The best of many correlations grows with their spread, which bad spans and
    # confounds change, and not alike for partners and strangers. So each is measured
    # against the others. Where those are few, the expected error stands in for more.
    n_others = np.sum(priors > NO_SOURCE / 2, (-2, -1), r.dtype, keepdims=True) - 1
    n_stand_ins = (_FEWEST_COMPARED - n_others).clip(1)
    expected = np.asarray(error, r.dtype)[..., None, None] ** 2
    total = np.sum(r**2, (-2, -1), keepdims=True) + n_stand_ins * expected
    spread = np.sqrt((total - r**2) / (n_others + n_stand_ins))
    return EXPECTED_Z * r / spread + priors


def view_scores(r: Array, first: Profile, second: Profile, error: Array) -> Array:
    """Give a correlation for each of ``VIEWS`` and then each place, on the last axis.

    ``r``, shape (..., n_sources, n_sources), is between the two people's sources.
    """
    mixed = np.vecdot(first.mixtures @ r, second.mixtures)
    evidence = pair_evidence(r, first, second, error).reshape(*r.shape[:-2], -1)
    best = soft_maximum(evidence, error)[..., None]
    return np.concatenate(
        [mixed[..., :OWN_SOURCE], best, mixed[..., OWN_SOURCE:]], axis=-1
    )


def soft_maximum(evidence: Array, error: Array) -> Array:
    """Average likelihood ratios over the last axis, and give that as a correlation.

    Where one candidate stands out, this is its correlation less what the search could
    find by chance. Where none does, all add their part, which finds weaker coupling.
    """
    top = evidence.max(axis=-1)
    total = top + np.log(np.exp(evidence - top[..., None]).sum(axis=-1))
    return error * (total - _chance_evidence(evidence.shape[-1])) / EXPECTED_Z


@cache
def _chance_evidence(n_candidates: int) -> float:
    """Give the mean log likelihood ratio of so many candidates, if none is coupled."""
    z = np.random.default_rng(0).standard_normal((200, n_candidates))
    return float(np.log(np.exp(EXPECTED_Z * z).mean(axis=1)).mean())


def correlations_where_both(x: Array, y: Array, has_x: Array, has_y: Array) -> Array:
    """Correlate everyone's sources with every partner's, in the bins that both have.

    ``x`` and ``y``, (n, n_sources, n_bins), are zero where ``has_x`` and ``has_y``,
    (n, n_bins), are. Gives (n, n, n_sources, n_sources).
    """
    products = np.tensordot(x, y, (2, 2)).swapaxes(1, 2)
    x_squares = (x**2 @ has_y.T).transpose(0, 2, 1)
    y_squares = (y**2 @ has_x.T).transpose(2, 0, 1)
    return divide(products, np.sqrt(x_squares[..., None] * y_squares[..., None, :]))


def random_turns(
    rng: np.random.Generator, n_people: int, n_surrogates: int, n_bins: int
) -> Array:
    """Draw each person's phases, as complex numbers. The first row turns nothing."""
    n_frequencies = min(round(_FASTEST * BIN * n_bins), (n_bins - 1) // 2)
    cycles = rng.random((n_people, 1 + n_surrogates, n_frequencies), np.float32)
    cycles[:, 0] = 0
    return np.exp(2j * np.pi * cycles).astype(np.complex64)


def group_scores(group: Sequence[Profile], turns: Array, signs: Sequence[int]) -> Array:
    """Give the mean over pairs of people, shape (n_signs, n_views, 1 + n_surrogates).

    If people have places in common, the last view takes all those together.
    """
    scores, errors = [], []
    for (a, first), (b, second) in combinations(enumerate(group), 2):
        errors.append(error := standard_error(first, second))
        r = _turned_correlations(
            first.series, second.series, turns[a] * turns[b].conj()
        )
        # Confounds leave both people the same few dimensions. Surrogates have all.
        r[1:] /= (first.freedom * second.freedom).clip(1e-4) ** 0.25
        batches = np.array_split(r, ceil_div(len(r), _SURROGATES_AT_ONCE))
        for sign in signs:
            scores += [view_scores(sign * x, first, second, error) for x in batches]
    means = np.vstack(scores).reshape(len(errors), len(signs), len(r), -1).mean(axis=0)
    views, at_places = np.split(means, [len(VIEWS)], axis=-1)
    if n_places := at_places.shape[-1]:
        error = np.mean(errors) / np.sqrt(len(errors))
        evidence = EXPECTED_Z * at_places / error - np.log(n_places)
        views = np.dstack([views, soft_maximum(evidence, error)])
    return views.swapaxes(1, 2).astype(np.float32)


def _turned_correlations(x: Array, y: Array, turns: Array) -> Array:
    """Correlate standard series with their frequencies turned against each other.

    ``turns``, shape (n_surrogates, n_frequencies), holds complex numbers of size 1 for
    the lowest frequencies above zero. Higher ones hold no power.
    """
    X, Y = (fft.rfft(v)[:, 1 : turns.shape[1] + 1] for v in (x, y))
    cross = (X[:, None] * Y.conj()).reshape(-1, X.shape[1]) * (2 / x.shape[1] ** 2)
    cross = np.ascontiguousarray(cross, np.complex64)
    # The real part of a complex product, as one real product.
    r = turns.view(np.float32) @ cross.view(np.float32).T
    return r.reshape(len(turns), len(x), len(y))
