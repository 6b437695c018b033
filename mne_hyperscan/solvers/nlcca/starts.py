"""Where to start: the best pair of two people's sources, or a source's best partner."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array
from .energies import Centring, EnergyAxis
from .lags import best_total
from .sources import Components

# Of a change of lag, in windows of r = 0.8. At 0.6, chance pairs pick up more by
# hopping between lags than a weak true pair has.
_CHANGE_COST = 1.5
_N_FINALISTS = 16
_TIE = 0.02  # of the best score; at 0.01, a blend of two sources sometimes wins


def is_same_source(filters: Array, w: Array) -> Array:
    """Tell whether unit filters have more than half their power in common with one."""
    return (filters @ w) ** 2 > 0.5


def best_pairs(
    axis: EnergyAxis, first: Array, second: Array
) -> tuple[Array, list[Array]]:
    """Give the pairs of energies that tie for best, (2, n), and every energy's merit.

    Smooth energies lose little on a coarser grid, of times and of lags alike. So all
    pairs are scored on a coarse one, and the most promising again on a finer one.
    """
    fine = int(np.clip(round(axis.smoothing), 1, 3))
    can_skip = axis.smoothing >= 1 and np.median(axis.sizes) >= 32 * fine
    steadiness = np.outer(axis.steadiness(first), axis.steadiness(second))
    scores = steadiness * score_pairs(axis, first, second, fine * (1 + can_skip))
    merits = [scores.max(axis=1), scores.max(axis=0)]
    rows, columns = (np.argsort(-merit)[:_N_FINALISTS] for merit in merits)
    finalists = np.ix_(rows, columns)
    scores = scores[finalists]
    if can_skip:  # or the grid was the fine one already
        scores = score_pairs(axis, first[rows], second[columns], fine)
        scores *= steadiness[finalists]
    i, j = np.nonzero(scores >= scores.max() - _TIE * abs(scores.max()))
    return np.array([rows[i], columns[j]]), merits


def purest_pair(axis: EnergyAxis, energies: Sequence[Array], pairs: Array) -> Array:
    """Give the pair with the least ``mean log(e / level)``, as the refinement has it.

    Two sources that rise together correlate as well when blended. The refinement is
    slow to part a blend, so it must not start from one.
    """
    costs = np.zeros(pairs.shape[1])
    for own, indices in zip(energies, pairs, strict=True):
        distinct, places = np.unique(indices, return_inverse=True)
        e = np.exp(own[distinct]) if axis.is_log else own[distinct]
        log_ratios = axis.sum(np.log(e)) - axis.sizes * np.log(axis.sum(e) / axis.sizes)
        costs += log_ratios.sum(axis=1)[places]
    return pairs[:, costs.argmin()]


def score_pairs(axis: EnergyAxis, first: Array, second: Array, stride: int) -> Array:
    """Score every pair of one energy from each person, along its best lag path.

    A window with correlation r adds ``r + r**2``. The first term gathers weak, steady
    coupling. The second lets strong coupling in a few windows outweigh chance in all.
    Slower changes span many windows, so for them each adds its part of the whole r.
    """
    kept, centre = axis.every(stride)
    if len(kept) == 0:
        return np.zeros((len(first), len(second)))
    slots = axis.slots[kept] // stride
    first, second = (
        _standardise(axis, centre, e.T[kept].T.astype(np.float32, order="C"))
        for e in (first, second)
    )
    reach = axis.max_lag // stride
    padded = np.zeros((slots[-1] + reach + 1, len(second)), np.float32)
    padded[slots] = second.T
    # Shape (n_slots, n_lags * n_second).
    lagged = sliding_window_view(padded.ravel(), (2 * reach + 1) * len(second))
    lagged = lagged[:: len(second)]

    def rows() -> Iterator[Array]:
        for start, size, window in zip(
            centre.firsts, centre.sizes, centre.windows, strict=True
        ):
            x, y = first[:, start : start + size], lagged[slots[start] - reach :][:size]
            if axis.timescale == "within":  # (r + 1/2)^2 ranks as r + r^2 does
                root = float(np.sqrt(axis.shares[window]))
                r = y.copy().T @ (root * x.T)
                r += root / 2
                r *= r
            else:
                r = y.copy().T @ x.T
            yield r.reshape(-1, len(second), len(first))

    return best_total(rows(), _CHANGE_COST * axis.continues[centre.windows]).T


def _standardise(axis: EnergyAxis, centre: Centring, energies: Array) -> Array:
    """Centre, and scale to length 1 in each window or, for slow changes, on average."""
    centred = centre(energies)
    squares = np.add.reduceat(centred**2, centre.firsts, axis=1)
    if axis.timescale != "within":
        squares[:] = squares.mean(axis=1, keepdims=True)
    return centred / np.repeat(np.sqrt(squares).clip(1e-10), centre.sizes, axis=1)


def choose_anchors(
    axis: EnergyAxis, starts: Array, energies: Array, scores: Array
) -> list[int]:
    """Give the starts that stand out: in their best score, or in their modulation."""
    kept, centre = axis.every(max(round(2 * axis.smoothing), 1))
    modulation = centre(np.ascontiguousarray(energies.T[kept].T)).var(axis=1)
    is_free, chosen = np.ones(len(starts), bool), []
    for merit in (scores, modulation, scores) * 2:  # each costs time, and tempts chance
        if is_free.any():
            chosen.append(int(np.where(is_free, merit, -np.inf).argmax()))
            is_free &= ~is_same_source(starts, starts[chosen[-1]])
    return chosen


def best_partner(
    axis: EnergyAxis, anchors: Array, person: Components, projector: Array
) -> tuple[float, int, Array]:
    """Find the filter of a person whose power best follows one of the anchors.

    For each anchor and steady lag, that is the top eigenvector of the person's
    short-time covariances, weighted by the anchor's energy. Gives how far the best
    stands out, the index of its anchor, and the filter. The first is the eigenvalue
    over the RMS of all, which for a matrix of noise is about 2 (Wigner's law).
    """
    size, n = person.block, len(person.z)
    n_blocks, own = len(person.order) // size, person.order[axis.bins]
    middles = np.flatnonzero((own % size == size // 2) & (own < n_blocks * size))
    if len(middles) < 2:
        return 0.0, 0, projector[0]
    blocks = own[middles] // size
    lags = axis.lags[axis.lags % max(round(1.5 * axis.smoothing), 1) == 0]
    anchors = axis.centre(np.ascontiguousarray(anchors, person.z.dtype))
    limit = 3 * anchors.std(axis=1, keepdims=True)  # an anchor's bursts say nothing
    padded = axis.pad(anchors.clip(-limit, limit))
    drives = padded.take(axis.slots[middles] + lags[:, None], axis=1)
    drives = Centring(axis, middles)(drives.reshape(-1, len(middles)))

    # Nor do the person's bursts: loud blocks count as much as typical ones.
    loudness = person.loudness[: n_blocks * size].reshape(-1, size)[blocks].sum(axis=1)
    weights = 1 / np.maximum(loudness, max(np.median(loudness), 0.01))
    by_block = np.zeros((n_blocks, len(drives)), drives.dtype)
    by_block[blocks] = ((drives.T - drives @ weights / weights.sum()).T * weights).T
    upper, start = np.zeros((len(drives), n * (n + 1) // 2), drives.dtype), 0
    for covariances in person.covariances():
        upper += by_block[start : start + len(covariances)].T @ covariances
        start += len(covariances)

    changes = upper.take(_places_in_triangle(n), axis=1)
    if (rank := round(np.trace(projector))) < n:
        changes = projector @ changes @ projector
    spreads = np.sqrt(np.einsum("kij,kij->k", changes, changes) / rank)
    changes /= spreads.clip(1e-30)[:, None, None]
    best = _with_largest_eigenvalue(changes)
    values, vectors = np.linalg.eigh(changes[best].astype(float))
    return values[-1], best // len(lags), vectors[:, -1]


@cache
def _places_in_triangle(size: int) -> Array:
    """Give where each entry of a symmetric matrix lies in its upper triangle."""
    places = np.zeros((size, size), int)
    places[np.triu_indices(size)] = range(size * (size + 1) // 2)
    return np.maximum(places, places.T)


def _with_largest_eigenvalue(matrices: Array) -> int:
    """Tell which has it, for eigenvalues of RMS 1, from the trace of a high power."""
    powers = (matrices + 2 * np.eye(matrices.shape[1], dtype=matrices.dtype)) / 4
    for _ in range(4):
        powers = powers @ powers
    return int(np.einsum("kij,kij->k", powers, powers).argmax())
