"""What a correlation comes to without its trend, or without its loudest moments.

Variates are standardised, with shape (n_recordings, n_components, n_observations), and
``sums`` is their tally in some bins.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._typing import Array
from .linalg import divide
from .tally import centre_tally, correlation, tally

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
