"""Where to start: the best pair of two people's sources, or a source's best partner."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array
from .energies import EnergyAxis
from .lag_path import best_total

# Of a change of lag, in windows of r = 0.8. At 0.6, chance pairs pick up more by
# hopping between lags than a weak true pair has.
_CHANGE_COST = 1.5
_N_ANCHORS = 4  # of each kind; every one costs time and gives chance another try


def is_same_source(filters: Array, w: Array) -> Array:
    """Tell whether unit filters have more than half their power in common with one."""
    return (filters @ w) ** 2 > 0.5


def score_pairs(axis: EnergyAxis, first: Array, second: Array) -> Array:
    """Score every pair of one energy from each person, along its best lag path.

    A window with correlation r adds ``r + r**2``. The first term gathers weak, steady
    coupling. The second lets strong coupling in a few windows outweigh chance in all.
    Slower changes span many windows, so for them each adds its part of the whole r.
    """
    first, second = (_standardise(axis, energies) for energies in (first, second))
    second = axis.pad(second)
    # Smooth energies lose little on a coarser grid, of times and of lags alike.
    stride = int(np.clip(round(axis.smoothing), 1, 3))
    margin = axis.max_lag // stride * stride

    def rows() -> Iterator[Array]:
        for start, size, share in zip(
            axis.firsts, axis.sizes, axis.shares.tolist(), strict=True
        ):
            x = first[:, start : start + size : stride] * stride
            slot = axis.slots[start]
            around = second[:, slot - margin : slot + size + margin : stride]
            y = sliding_window_view(around, x.shape[1], axis=1).transpose(1, 0, 2)
            r = (y.reshape(-1, x.shape[1]) @ x.T).reshape(len(y), len(second), -1)
            if axis.timescale == "within":
                r *= share * r + share
            yield r

    return best_total(rows(), _CHANGE_COST * axis.continues).T


def _standardise(axis: EnergyAxis, energies: Array) -> Array:
    """Centre, and scale to length 1 in each window or, for slow changes, on average."""
    centred = axis.centre(energies)
    squares = axis.sum(centred**2)
    if axis.timescale != "within":
        squares[:] = squares.mean(axis=1, keepdims=True)
    return (centred / axis.spread(np.sqrt(squares).clip(1e-10))).astype(np.float32)


def choose_anchors(
    axis: EnergyAxis, starts: Array, energies: Array, scores: Array
) -> list[int]:
    """Give the starts that stand out: in their best score, or in their modulation."""
    is_free, chosen = np.ones(len(starts), bool), []
    for merit in (scores, axis.centre(energies).var(axis=1)) * _N_ANCHORS:
        if is_free.any():
            chosen.append(int(np.where(is_free, merit, -np.inf).argmax()))
            is_free &= ~is_same_source(starts, starts[chosen[-1]])
    return chosen


def best_partner(
    axis: EnergyAxis, anchors: Array, z: Array, projector: Array
) -> tuple[float, int, Array]:
    """Find the filter of ``z`` whose power best follows one of the anchors' energies.

    For each anchor and steady lag, that is the top eigenvector of the short-time
    covariances of ``z``, weighted by the anchor's energy. Gives how far the best stands
    out, the index of its anchor, and the filter. The first is the eigenvalue over the
    RMS of all, which for a matrix of noise is about 2 (Wigner's semicircle).
    """
    size = max(round(1.5 * axis.smoothing), 1)  # bins in a block, and between lags
    lags = axis.lags[axis.lags % size == 0]
    blocks = np.arange(len(axis.bins) // size * size).reshape(-1, size)
    if len(blocks) < 2:
        return 0.0, 0, projector[0]
    anchors = axis.centre(anchors)
    limit = 3 * anchors.std(axis=1, keepdims=True)  # an anchor's bursts say nothing
    padded = axis.pad(anchors.clip(-limit, limit).astype(z.dtype))
    drives = axis.centre(padded.take(axis.slots + lags[:, None], axis=1))
    drives = drives.reshape(-1, len(axis.bins))[:, : blocks.size]
    drives = drives.reshape(-1, *blocks.shape) @ np.ones(size, z.dtype)

    # Nor do the bursts of z: loud blocks count as much as typical ones.
    loudness = np.einsum("cbt,cbt->b", z, z)[axis.bins[blocks]].sum(axis=1)
    weights = 1 / np.maximum(loudness, max(np.median(loudness), 0.01))
    drives = (drives - (drives @ weights / weights.sum())[:, None]) * weights
    changes = np.zeros((len(drives), len(z) ** 2), z.dtype)
    for start in range(0, len(blocks), 128):
        bins = axis.bins[blocks[start : start + 128]]
        x = z.take(bins, axis=1).reshape(len(z), len(bins), -1).transpose(1, 0, 2)
        covariances = x @ np.ascontiguousarray(x.mT)
        changes += drives[:, start : start + 128] @ covariances.reshape(len(bins), -1)

    changes = projector @ changes.reshape(-1, len(z), len(z)) @ projector
    values = np.linalg.eigvalsh(changes)
    spread = np.sqrt(np.sum(values**2, axis=1) / np.trace(projector))
    leads = values[:, -1] / spread.clip(1e-30)
    best = leads.argmax()
    return leads[best], best // len(lags), np.linalg.eigh(changes[best])[1][:, -1]
