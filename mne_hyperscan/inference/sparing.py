"""Surrogates that leave each recording's bad spans where they are.

How much good time people share decides how far a score strays by chance, so every
surrogate must share just as much as the data do.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array


@dataclass(frozen=True, eq=False)
class Sparing:
    """A shift or a phase scramble of each recording's good samples among themselves."""

    surrogate: Any
    #: Shape (n_recordings, n_samples).
    is_good: Array

    def __call__(self, index: int, data: Array) -> Array:
        """Give a recording's surrogate."""
        is_good, result = self.is_good[index], np.zeros_like(data)
        edges = np.r_[0, np.cumsum(is_good)][self.surrogate.edges]
        result[:, is_good] = self.surrogate.squeezed(edges)(index, data[:, is_good])
        return result
