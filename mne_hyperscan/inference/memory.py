"""How long recordings remember, which limits what may be shuffled."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._typing import Array
from ..solvers.linalg import divide


def correlation_times(series: Array) -> Array:
    """Give the samples per independent observation, for some of the rows (Bartlett)."""
    rows = series[:: -(-len(series) // 32), : 2**16]
    if rows.ndim > 2:  # bins of samples: it is their power that matters
        rows = np.mean(rows**2, axis=2)
    power = np.abs(fft.rfft(rows.astype(float))[:, 1:]) ** 2
    power = divide(power, power.sum(axis=1, keepdims=True))
    # Neighbouring bins have independent errors, so their product has no bias.
    return np.maximum(
        rows.shape[1] / 2 * np.sum(power[:, 1:] * power[:, :-1], axis=1), 1
    )


def all_drift(series: Sequence[Array]) -> bool:
    """Tell whether every recording has a part too slow to count as stationary."""
    return all(
        correlation_times(x).max() > min(x.shape[1], 2**16) / 50 > 2 for x in series
    )


def trials_per_block(features: Sequence[Array]) -> int:
    """Give how many consecutive trials must stay together; 1 if they are independent.

    Each recording's features have shape (n_rows, n_trials, n_times).
    """
    strongest = [0.0]
    for x in features:
        x = x - x.mean(axis=1, keepdims=True)
        following = np.sum(x[:, 1:] * x[:, :-1], axis=(1, 2))
        r = divide(following, np.sum(x**2, axis=(1, 2))).max()
        strongest.append(r if r > 3 / np.sqrt(x.shape[1]) else 0.0)
    # It takes two dependent recordings to widen the spread of their correlation.
    r = np.prod(np.sort(strongest)[-2:])
    return int(np.ceil(3 * (1 + r) / (1 - r))) if r > 0.1 else 1
