"""Correlations between recordings that are each good at times of their own.

A recording is centred on its good samples, and is zero elsewhere, so its products with
another come from the time that both are good. That makes a correlation too small by a
known factor, the *coverage*: what recordings that agree perfectly would score.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._typing import Array
from ..solvers.corrca import inter_subject_correlations
from ..solvers.linalg import divide, mean_correlation

_CHUNK = 2**14


@dataclass(frozen=True, eq=False)
class GoodSamples:
    """When each recording is good."""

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

    def centred(self, index: int, data: Array, cuts: Array) -> Array:
        """Give a recording with its good samples centred between each two cuts."""
        data = data.copy()
        for start, stop in pairwise(cuts.tolist()):
            own, is_good = data[:, start:stop], self.is_good[index, start:stop]
            mean = own.sum(axis=1, keepdims=True, dtype=float) / max(is_good.sum(), 1)
            own -= mean.astype(data.dtype) * is_good
        return data

    def standardised(self, rows: Array, is_isc: bool) -> Array:
        """Give a constant signal, (M, 1, n_rows), scaled as standard variates are."""
        ones = self.is_good[:, None, rows] * self.gains[:, None, None]
        squares = np.mean(ones**2, axis=2, keepdims=True)
        return divide(ones, np.sqrt(squares.mean(axis=0) if is_isc else squares))


def corrected(scores: Array, coverage: Array | float) -> Array:
    """Give correlations as if no recording had any bad spans."""
    return divide(scores, coverage + 0 * scores).clip(-1, 1)
