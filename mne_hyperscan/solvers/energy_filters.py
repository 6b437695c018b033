"""Given the lags: the filters of two sources whose energies correlate, and patterns."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from .._typing import Array
from .energies import Alignment, EnergyAxis, bin_power

# The pull towards the start, per weight fitted and per smoothing width of data, as of
# a prior. Without it filters fit chance; at three times this, poor starts stay poor.
_PULL = 5.0
_MOST_STEPS = 25


def apply_filters(z: Array, w: Array) -> Array:
    """Give the sources of one filter or of several, in the bins of ``z``."""
    return (w.astype(z.dtype) @ z.reshape(len(z), -1)).reshape(
        *w.shape[:-1], *z.shape[1:]
    )


def unit(vectors: Array) -> Array:
    """Scale a vector, or each row, to length 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def refine_filters(
    series: Sequence[Array],
    axis: EnergyAxis,
    alignment: Alignment,
    filters: Sequence[Array],
    starts: Sequence[Array],
    projectors: Sequence[Array],
) -> list[Array]:
    """Minimise ``log(1 - r^2) / 2 + sum(mean log(e / level) - pull * w'start)``.

    The sum is over both unit filters, and ``level`` is each window's mean energy. The
    first term alone is the paper's objective. The second is a source's own likelihood.
    It keeps a filter on one source, where the correlation alone would blend in noise or
    a second source for a slight gain. Without ``level`` it would reward a filter that
    silences a part of the recording.
    """
    n_widths = len(axis.bins) / max(axis.smoothing, 1)

    def unstack(stacked: Array) -> list[Array]:
        # Projected afresh, or rounding would grow back into an earlier source.
        halves = np.split(stacked, [len(filters[0])])
        return [
            projector @ half for projector, half in zip(projectors, halves, strict=True)
        ]

    def cost(stacked: Array) -> tuple[float, Array]:
        vectors = unstack(stacked)
        sources = [
            apply_filters(z, unit(v)) for z, v in zip(series, vectors, strict=True)
        ]
        smooth = [axis.smooth(bin_power(s).astype(float)) for s in sources]
        energies = axis.clean(np.log(e) if axis.is_log else e for e in smooth)
        r, *r_gradients = alignment.gradients(*energies)
        unexplained = 1.001 - r * abs(r)  # stays positive for identical recordings
        value, gradients = np.log(unexplained) / 2, []
        for z, v, s, e, dr, start, projector in zip(
            series,
            vectors,
            sources,
            smooth,
            axis.clean(r_gradients),
            starts,
            projectors,
            strict=True,
        ):
            level = axis.spread(axis.sum(e) / axis.sizes)
            pull = _PULL * len(z) / n_widths
            value += np.log(e / level).mean() - pull * unit(v) @ start
            dr_de = dr / e if axis.is_log else dr
            d_energy = (1 / e - 1 / level) / len(e) - dr_de * abs(r) / unexplained
            d_power = axis.smooth_gradient(d_energy, len(s)).astype(s.dtype)
            d_filter = z.reshape(len(z), -1) @ (s * d_power[:, None]).ravel()
            d_filter = projector @ (d_filter * 2 / s.shape[1] - pull * start)
            gradients.append((d_filter - v * (v @ d_filter) / (v @ v)) / np.sqrt(v @ v))
        return value, np.concatenate(gradients)

    options = {"maxiter": _MOST_STEPS, "ftol": 1e-6}
    best = minimize(
        cost, np.concatenate(filters), jac=True, method="L-BFGS-B", options=options
    )
    return [unit(vector) for vector in unstack(best.x)]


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
