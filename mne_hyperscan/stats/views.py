"""Compare the band power of two people's sources, with nothing fitted to the pair.

Every way of looking at a pair, or *view*, is a function of one matrix: the correlations
between the one's sources and the other's.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._typing import Array
from ..solvers.linalg import ceil_div, divide
from ..solvers.scan import BIN
from .autocorrelation import correlation_times

#: The views that need no sensors in common. A view for each place follows them.
VIEWS = ("widespread", "strongest sources", "own source")
OWN_SOURCE = VIEWS.index("own source")
#: The view that takes all places together.
ONE_PLACE = "one place"
#: The sign of the correlations that each value of ``sign`` looks for.
SIGNS = {"positive": 1, "negative": -1}

# What a person's sources do together hides what one of them shares with a partner. It
# is partialled out, with this ridge.
_RIDGE = 1.0
#: The z-value that a coupled pair of sources is taken to have.
EXPECTED_Z = 3.0
#: The log prior of a source that only pads an array.
NO_SOURCE = -1e4
_FEWEST_COMPARED = 16  # correlations, whose spread another is measured against
_FASTEST = 1.5  # Hz; smoothing leaves next to no faster change of power
_SURROGATES_AT_ONCE = 200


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
        sources = _standard(_standard(changes).clip(-4, 4))  # so that no burst rules
        n_sources, n_bins = sources.shape
        covariance = sources @ sources.T / n_bins

        def deviations(weights: Array) -> Array:
            return np.sqrt(np.vecdot(weights @ covariance, weights).clip(0))[:, None]

        partial = np.linalg.inv(covariance + _RIDGE * np.eye(n_sources))
        sizes = deviations(partial)
        partial = divide(partial, sizes)
        series = (partial @ sources).astype(np.float32)

        power = strengths[0] / strengths[0].mean()
        is_strong = power**2 / (power**2 + 1)  # a soft threshold, at the mean power
        mixtures = np.vstack([sizes.T, sizes.T * is_strong, strengths[1:]])
        amplitudes = np.sqrt(power) + 1e-9
        return cls(
            series,
            mixtures=divide(mixtures, deviations(mixtures @ partial)).astype(
                np.float32
            ),
            priors=np.log(amplitudes / amplitudes.sum()).astype(np.float32),
            n_independent=np.array(n_bins / correlation_times(series).mean()),
            freedom=np.array(freedom),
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
