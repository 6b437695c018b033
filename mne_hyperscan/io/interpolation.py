"""Read a signal between its samples, and across values that are missing."""

import numpy as np
from scipy.ndimage import map_coordinates

from .._typing import Array

_SPLINE_REACH = 40  # samples, beyond which a quintic spline has forgotten its ends


def interpolate(signal: Array, positions: Array) -> Array:
    """Return a signal at rising, fractional sample numbers, by a quintic spline.

    Beyond its ends the signal stays level. To lower the rate, low-pass it first.
    """
    first = max(int(positions[0]) - _SPLINE_REACH, 0)
    near = np.asarray(signal[first : int(positions[-1]) + _SPLINE_REACH], float)
    return map_coordinates(near, [positions - first], order=5, mode="nearest")


def bridged(signal: Array, is_lost: Array) -> Array:
    """Return a copy with straight lines for the lost values, or zeros if all are."""
    if is_lost.all():
        return np.zeros(len(signal))
    filled = signal.copy()
    if is_lost.any():
        known = np.flatnonzero(~is_lost)
        filled[is_lost] = np.interp(np.flatnonzero(is_lost), known, signal[known])
    return filled
