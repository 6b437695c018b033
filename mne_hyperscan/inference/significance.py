"""From a null distribution to p-values."""

import numpy as np

from .._typing import Array


def p_values(observed: Array, null: Array) -> Array:
    """Give the share of all outcomes, the observed one included, at least as large."""
    # Put this way round, a NaN on either side counts against significance.
    n_as_large = np.sum(~(null < observed[:, None] - 1e-12), axis=1)
    return (1 + n_as_large) / (1 + len(null))
