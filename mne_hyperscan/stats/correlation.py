"""Correlations from sums over short bins, and how sure they are.

Variates have shape (n_recordings, n_components, n_observations). With ``is_isc`` their
correlation is CorrCA's inter-subject one; otherwise it is the mean over pairs.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft

from .._typing import Array
from ..solvers.corrca import inter_subject_correlations
from ..solvers.linalg import centre_parts, divide, mean_correlation

_BATCHES_PER_FOLD = 8
_CHUNK = 2**14


def standardise(variates: Array, parts: Array, is_isc: bool) -> Array:
    """Centre each part, and scale to unit variance without changing the correlation."""
    centred = centre_parts(variates, parts)
    variances = np.vecdot(centred, centred)[..., None] / centred.shape[2]
    deviations = np.sqrt(variances.mean(axis=0) if is_isc else variances)
    centred *= divide(np.ones(1), deviations)
    return centred


def tally(z: Array, firsts: Array) -> Array:
    """Sum each recording's values, squares and products with the others, in bins.

    Gives shape (3, n_recordings, n_components, n_bins).
    """
    total = z.sum(axis=0)
    if len(firsts) == 1:
        squares = np.vecdot(z, z)
        products = np.vecdot(z, total) - squares
        return np.array([z.sum(axis=2), squares, products])[..., None]
    sums = np.empty((3, *z.shape[:2], len(firsts)))
    for x, its_sums in zip(z, sums.swapaxes(0, 1), strict=True):
        for terms, out in zip((x, x * x, x * total), its_sums, strict=True):
            np.add.reduceat(terms, firsts, axis=1, out=out)
    sums[2] -= sums[1]
    return sums


def centre_tally(sums: Array, counts: Array) -> Array:
    """Give each bin's squares and products about its own means."""
    values, squares, products = sums
    means = divide(values, counts)
    return np.array(
        [squares - values * means, products - (values.sum(axis=0) - values) * means]
    )


def correlation(squares: Array, products: Array, is_isc: bool) -> Array:
    """Give the correlation of all recordings, the first axis."""
    return divide(products.sum(axis=0), person_scales(squares, is_isc).sum(axis=0))


def person_scales(squares: Array, is_isc: bool) -> Array:
    """Give what each recording's products would be at a correlation of 1."""
    if is_isc:
        return ((len(squares) - 2) * squares + squares.sum(axis=0)) / 2
    deviations = np.sqrt(squares.clip(0))
    return deviations * (deviations.sum(axis=0) - deviations)


def correlate(variates: Array, parts: Array, is_isc: bool) -> Array:
    """Give each component's correlation, after centring each part."""
    sums = tally(standardise(variates, parts, is_isc), np.zeros(1, int))
    return correlation(sums[1], sums[2], is_isc)[:, 0]


def z_variances(z: Array, sums: Array, firsts: Array, is_isc: bool) -> Array:
    """Estimate the variance of each correlation's Fisher z, in two ways.

    Bartlett's formula holds for steady signals, however slow. The spread of batches
    holds for bursts, and for coupling that comes and goes. Batches are made of the
    bins that :func:`tally` turned into ``sums``. Gives (2, n_components).
    """
    n_recordings, _, n = z.shape
    size = fft.next_fast_len(n, real=True)
    some = z[:: -(-n_recordings // 4)]  # a few stand for a group's spectra
    power = np.abs(fft.rfft(some.astype(np.float32), size)) ** 2
    power = divide(power, power.sum(axis=2, keepdims=True))
    n_pairs = n_recordings * (n_recordings - 1) / 2
    overlap = np.vecdot(power, power.sum(axis=0) - power).sum(axis=0)
    overlap /= len(some) * (len(some) - 1)
    bartlett = overlap / (2 * n_pairs) * size / n

    firsts = np.unique(firsts * _BATCHES_PER_FOLD // n, return_index=True)[1]
    squares, products = np.add.reduceat(sums[1:], firsts, axis=-1)
    r = correlation(squares.sum(axis=2), products.sum(axis=2), is_isc)
    influence = products.mean(axis=0) / (n_recordings - 1) - r[:, None] * squares.mean(
        axis=0
    )
    spread = np.sum(influence**2, axis=1) / n**2 * len(firsts) / max(len(firsts) - 1, 1)
    return np.array([bartlett, spread / (1 - r**2).clip(1e-6) ** 2])


def fisher_z(r: Array) -> Array:
    """Give the transform under which a correlation's spread does not depend on it."""
    return np.arctanh(np.clip(r, -1 + 1e-12, 1 - 1e-12))


def interval(r: Array, variances: Array) -> Array:
    """Give 95% intervals along a new last axis, from the variances of Fisher's z."""
    half = 1.96 * np.sqrt(variances)
    return np.tanh(np.stack([fisher_z(r) - half, fisher_z(r) + half], axis=-1))


@dataclass(frozen=True, eq=False)
class GoodSamples:
    """When each recording is good, if each keeps its own good data.

    A recording is centred on its good samples, and is zero elsewhere, so its products
    with another come from the time that both are good. That makes a correlation too
    small by a known factor, the *coverage*: what perfect agreement would score.
    """

    #: Shape (n_recordings, n_samples).
    is_good: Array
    _known: dict[bytes, Array] = field(default_factory=dict)

    @cached_property
    def gains(self) -> Array:
        """The factors that give each recording its own variance, despite the zeros."""
        return 1 / np.sqrt(self.is_good.mean(axis=1))

    def products(self, spans: Array | None = None) -> Array:
        """Give the sums of products of a constant signal in all, shape (1, M, M).

        ``spans`` holds starts and stops; None is all samples.
        """
        spans = np.array([[0, self.is_good.shape[1]]]) if spans is None else spans
        if (key := spans.tobytes()) not in self._known:
            counts = np.zeros((len(self.is_good),) * 2)
            for start, stop in spans.tolist():
                for first in range(start, stop, _CHUNK):
                    ones = self.is_good[:, first : min(first + _CHUNK, stop)] * 1.0
                    counts += ones @ ones.T
            self._known[key] = (counts * np.outer(self.gains, self.gains))[None]
        return self._known[key]

    def coverage(self, is_isc: bool, spans: Array | None = None) -> float:
        """Give the factor by which the zeros lower a correlation in some spans."""
        score = inter_subject_correlations if is_isc else mean_correlation
        return float(score(self.products(spans))[0])

    def spread(self, index: int, good: Array) -> Array:
        """Put a recording's good samples at their times, with zeros between them."""
        data = np.zeros((len(good), self.is_good.shape[1]), good.dtype)
        data[:, self.is_good[index]] = good * self.gains[index]
        return data

    def centred(self, index: int, cuts: Array, data: Array) -> Array:
        """Give a recording with its good samples centred between each two cuts."""
        data = data.copy()
        for start, stop in pairwise(cuts.tolist()):
            piece, is_good = data[:, start:stop], self.is_good[index, start:stop]
            mean = piece.sum(axis=1, keepdims=True, dtype=float) / max(is_good.sum(), 1)
            piece -= mean.astype(data.dtype) * is_good
        return data

    def standardised(self, rows: Array, is_isc: bool) -> Array:
        """Give a constant signal, (M, 1, n_rows), scaled as standard variates are."""
        ones = self.is_good[:, None, rows] * self.gains[:, None, None]
        squares = np.mean(ones**2, axis=2, keepdims=True)
        return divide(ones, np.sqrt(squares.mean(axis=0) if is_isc else squares))


def corrected(scores: Array, coverage: Array | float) -> Array:
    """Give correlations as if no recording had any bad spans."""
    return divide(scores, coverage + 0 * scores).clip(-1, 1)
