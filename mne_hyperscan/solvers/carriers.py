"""What a correlation comes to without its trend, or without its loudest moments.

Variates are standardised, with shape (n_recordings, n_components, n_observations).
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


def without_trend(z: Array, trends: Array, is_isc: bool) -> tuple[Array, Array]:
    """Give the correlation without some trends, and the covariance that they carry.

    ``trends`` is (n, n_trends). If there are more observations than n, each n-th
    part of them belongs to one trial, and every time in it has a trend of its own.
    """
    basis, sizes, _ = np.linalg.svd(trends, full_matrices=False)
    basis = basis[:, sizes > 1e-9 * sizes[0]]
    fitted = (basis.T @ z.reshape(*z.shape[:2], len(basis), -1)).reshape(
        *z.shape[:2], -1
    )
    whole, trend = (tally(x, np.zeros(1, int))[1:, ..., 0] for x in (z, fitted))
    covariance = trend[1].mean(axis=0) / (len(z) - 1) / z.shape[2]
    squares, products = whole - trend
    return correlation(squares, products, is_isc), covariance


def without_loudest(
    z: Array, firsts: Array, stretches: Array | None, is_isc: bool
) -> Loudest:
    """Leave out the bins with most power, and centre each stretch's rest again.

    ``firsts`` starts each bin, and ``stretches`` is a rising label for each, or None
    if each bin is a trial.
    """
    sums, counts = tally(z, firsts), np.diff(np.r_[firsts, z.shape[2]])
    power = np.exp(np.log(sums[1] / counts + 1e-3).mean(axis=0))
    # A burst's flanks go with it.
    ranks = np.argsort(
        np.argsort(-(power + maximum_filter1d(power, 3)), axis=1), axis=1
    )
    groups = (
        np.zeros(1, int)
        if stretches is None
        else np.unique(stretches, return_index=True)[1]
    )
    r, contrast = [], []
    for share in LOUDEST:
        is_kept = ranks >= np.ceil(share * len(firsts))
        kept, n = (
            np.add.reduceat(x * is_kept, groups, axis=-1) for x in (sums, counts)
        )
        if stretches is None:  # each time of the trial is centred over the trials left
            values = np.einsum(
                "mknt,kn->mkt", z.reshape(*z.shape[:2], len(firsts), -1), is_kept
            )
            offsets = centre_tally(
                np.array([values, 0 * values, 0 * values]), is_kept.sum(axis=1)[:, None]
            )
            squares, products = kept[1:, ..., 0] + offsets.sum(axis=-1)
        else:
            squares, products = centre_tally(kept, n).sum(axis=-1)
        r.append(correlation(squares, products, is_isc))
        loud = np.sum(sums[1].mean(axis=0) * ~is_kept, axis=1) / (~is_kept @ counts)
        contrast.append(divide(loud * n.sum(axis=1), squares.mean(axis=0)))
    return Loudest(np.array(r), np.array(contrast), sums[2].mean(axis=0))
