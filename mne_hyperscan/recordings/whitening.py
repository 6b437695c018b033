"""Flatten the spectrum of slow data, so that a regression weighs it evenly.

Without this the slowest waves decide the coefficients, which are then so noisy that
they add the confound to everyone.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array
from .regression import Pipeline
from .run import Run, Stretch

_ORDER = 4
_RIDGE = 1e-3  # keeps what the band-pass took out from being brought back


def whitened(pipeline: Pipeline, run: Run, stretches: Iterable[Stretch]) -> Pipeline:
    """Follow a pipeline with the filter that best whitens the run's channels."""
    products = np.zeros((len(run.ch_names), _ORDER + 1, _ORDER + 1))
    for stretch in stretches:
        for piece, _ in pipeline(partial(run.read, stretch.epoch), stretch):
            if piece.shape[1] > 4 * _ORDER and np.isfinite(piece.sum()):
                x = piece - piece.mean(axis=1, keepdims=True)
                lagged = sliding_window_view(x.real, _ORDER + 1, axis=1)
                products += lagged.mT @ lagged
    is_live = products[:, -1, -1] > 0
    if not is_live.any():
        return pipeline
    mean = np.mean(products[is_live] / products[is_live, -1:, -1:], axis=0)
    past = np.linalg.solve(mean[:-1, :-1] + _RIDGE * np.eye(_ORDER), mean[:-1, -1])

    def pieces(
        read: Callable[[int, int], Array], stretch: Stretch
    ) -> Iterator[tuple[Array, Array]]:
        for piece, samples in pipeline(read, stretch):
            if len(samples) > _ORDER:
                lagged = sliding_window_view(piece, _ORDER + 1, axis=1)
                yield lagged @ np.r_[-past, 1], samples[_ORDER:]

    return pieces
