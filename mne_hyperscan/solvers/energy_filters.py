"""Given the lags: the filters of two sources whose energies correlate, and patterns."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from .._typing import Array
from .energies import Alignment, EnergyAxis
from .energy_sources import Source, unit

# The pull towards the start, per weight fitted and per smoothing width of data, as of
# a prior. Without it filters fit chance; at three times this, poor starts stay poor.
_PULL = 5.0
_MOST_STEPS = 25
# What the first step must promise, and what a step must gain to earn another. Smaller
# gains fit chance, and raise no held-out score.
_LEAST_PROMISE, _LEAST_GAIN = 0.01, 0.04


def refine_filters(
    sources: Sequence[Source],
    axis: EnergyAxis,
    alignment: Alignment,
    starts: Sequence[Array],
    projectors: Sequence[Array],
) -> Sequence[Source]:
    """Minimise ``log(1 - r^2) / 2 + sum(mean log(e / level) - pull * w'start)``.

    The sum is over both unit filters, and ``level`` is each window's mean energy. The
    first term alone is the paper's objective. The second is a source's own likelihood.
    It keeps a filter on one source, where the correlation alone would blend in noise or
    a second source for a slight gain. Without ``level`` it would reward a filter that
    silences a part of the recording.
    """
    n_widths = len(axis.bins) / max(axis.smoothing, 1)
    pulls = [_PULL * len(start) / n_widths for start in starts]

    def cost(sources: Sequence[Source]) -> tuple[float, list[Array]]:
        """Give the value, and its gradient with respect to each smoothed power."""
        r, *r_gradients = alignment.gradients(*axis.clean(s.energy for s in sources))
        unexplained = 1.001 - r * abs(r)  # stays positive for identical recordings
        value, slopes = np.log(unexplained) / 2, []
        for source, dr, start, pull in zip(
            sources, axis.clean(r_gradients), starts, pulls, strict=True
        ):
            e, level = source.smooth, source.level
            value += np.log(e / level).mean() - pull * source.filter @ start
            dr_de = dr / e if axis.is_log else dr
            slopes.append((1 / e - 1 / level) / len(e) - dr_de * abs(r) / unexplained)
        return value, slopes

    def along_spheres(sources: Sequence[Source], slopes: list[Array]) -> list[Array]:
        """Carry those gradients back to the unit filters."""
        gradients = []
        for source, slope, start, pull, projector in zip(
            sources, slopes, starts, pulls, projectors, strict=True
        ):
            w, g = source.filter, projector @ (source.gradient(slope) - pull * start)
            gradients.append(g - w * (w @ g))
        return gradients

    least, slopes = cost(sources)
    best, first_gradients = sources, along_spheres(sources, slopes)
    curvatures = [  # towards steady noise
        2 * np.mean(1 / source.smooth - 1 / source.level) + pull
        for source, pull in zip(sources, pulls, strict=True)
    ]
    # L-BFGS begins with a step of length 1. In these units, that is Newton's step.
    gain = sum(g @ g / c for g, c in zip(first_gradients, curvatures, strict=True))
    if gain < 2 * _LEAST_PROMISE:
        return sources
    scales = np.sqrt(gain / np.array(curvatures))
    scales /= max(2 * scales.max(), 1)

    def scaled_cost(step: Array) -> tuple[float, Array]:
        nonlocal best, least
        halves = np.split(step, [len(starts[0])])
        # Projected afresh, or rounding would grow back into an earlier source.
        vectors = [
            P @ (source.filter + scale * half)
            for P, source, scale, half in zip(
                projectors, sources, scales, halves, strict=True
            )
        ]
        value, gradients = least, first_gradients
        if step.any():
            pairs = zip(sources, vectors, strict=True)
            moved = [Source(old.person, axis, unit(v)) for old, v in pairs]
            value, slopes = cost(moved)
            if (gained := least - value) > 0:
                best, least = moved, value
            if 0 < gained < _LEAST_GAIN:  # the search ends, so spare it a gradient
                raise StopIteration
            gradients = along_spheres(moved, slopes)
        factors = scales / [np.linalg.norm(v) for v in vectors]
        return value, np.concatenate(list(map(np.multiply, gradients, factors)))

    options = {"maxiter": _MOST_STEPS}
    origin = np.zeros(sum(map(len, starts)))
    with suppress(StopIteration):
        minimize(scaled_cost, origin, jac=True, method="L-BFGS-B", options=options)
    return best


def find_pattern(
    z: Array, bins: Array, weights: Array, energy: Array, w: Array, projector: Array
) -> Array:
    """Give the direction, near the filter, whose power follows an energy."""
    drive = (energy - np.average(energy, weights=weights)) * weights
    drive = np.bincount(bins, drive, z.shape[1]).astype(z.dtype)
    change = np.zeros((len(z), len(z)))
    for start in range(0, z.shape[1], 2048):
        block = z[:, start : start + 2048]
        driven = block * drive[start : start + 2048, None]
        change += driven.reshape(len(z), -1) @ block.reshape(len(z), -1).T
    values, vectors = np.linalg.eigh(projector @ change @ projector)
    # The top eigenvector, unless others rival it; then the filter chooses among them.
    pattern = projector @ vectors @ (values.clip(0) ** 2 * (vectors.T @ w))
    return unit(pattern) if values[-1] > 1e-6 * np.abs(values).max() else w
