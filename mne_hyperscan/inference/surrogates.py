"""Data that keep each recording's own structure, but not its relation to the others.

The first recording always stays as it is. Time is axis 1 of every array.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft

from .._typing import Array
from ..data.timeline import Timeline, overlap_groups
from ..methods.problem import Problem, Surrogate
from ..stats.autocorrelation import trial_dependence
from .distinct import TooFewSurrogatesError, distinct, too_few
from .shifts import draw_shifts
from .sparing import Sparing


@dataclass(frozen=True, eq=False)
class Reorder:
    """Each recording's epochs in an order of its own."""

    edges: Array
    #: Shape (n_recordings - 1, n_epochs).
    orders: Array

    def __call__(self, index: int, data: Array) -> Array:
        """Give a recording's surrogate."""
        if index == 0:
            return data
        order, lengths = self.orders[index - 1], np.diff(self.edges)
        moves = np.repeat(self.edges[order] - self.edges[:-1], lengths)
        return np.take(data, np.arange(self.edges[-1]) + moves, axis=1)


@dataclass(frozen=True, eq=False)
class Scramble:
    """Each frequency given a random phase, the same in all of a recording's rows."""

    edges: Array
    seed: int

    def __call__(self, index: int, data: Array) -> Array:
        """Give a recording's surrogate."""
        if index == 0:
            return data
        rng, result = np.random.default_rng([self.seed, index]), np.empty_like(data)
        for start, stop in pairwise(self.edges):
            spectrum = fft.rfft(data[:, start:stop])
            n_free = (stop - start - 1) // 2  # the mean and Nyquist have no phase
            spectrum[:, 1 : n_free + 1] *= np.exp(2j * np.pi * rng.random(n_free))
            result[:, start:stop] = fft.irfft(spectrum, stop - start)
        return result

    def squeezed(self, edges: Array) -> "Scramble":
        """Give this scramble for segments that have shrunk to ``edges``."""
        return Scramble(np.unique(edges), self.seed)


def draw_surrogates(
    problem: Problem, kind: str, count: int, rng: np.random.Generator
) -> tuple[str, list[Surrogate]]:
    """Draw different surrogates, and say which kind ``"auto"`` came to."""
    timeline = problem.series_timeline
    if kind == "auto" and not timeline.is_epoched and "phase" in problem.surrogates:
        try:
            return draw_surrogates(problem, "shift", count, rng)
        except TooFewSurrogatesError:  # phases test what shifts do
            return draw_surrogates(problem, "phase", count, rng)
    if kind == "auto":
        kind = "trial" if timeline.is_epoched else "shift"
    if kind not in problem.surrogates:
        raise ValueError(
            f"surrogate={kind!r} is no valid null for this method: it would change "
            "each recording's own power or trial structure. Use "
            f"{' or '.join(map(repr, problem.surrogates))}."
        )
    if kind in ("trial", "condition"):
        if not timeline.is_epoched:
            raise ValueError(
                f"surrogate={kind!r} needs Epochs. For other data use 'shift'."
            )
        return kind, _reorderings(problem, count, rng, by_code=kind == "condition")
    if len(timeline.substantial().overlaps):
        raise ValueError(
            f"surrogate={kind!r} would treat overlapping epochs as separate data, and "
            "give p-values that are too small. Use 'trial', or the continuous data."
        )
    drawn = (draw_shifts if kind == "shift" else _scrambles)(problem, count, rng)
    if problem.presence is not None:
        drawn = [Sparing(each, problem.presence.is_good) for each in drawn]
    return kind, drawn


def _scrambles(problem: Problem, count: int, rng: np.random.Generator) -> list[Any]:
    seeds = rng.integers(2**62, size=count).tolist()
    return [Scramble(np.unique(problem.series_timeline.edges), seed) for seed in seeds]


def _reorderings(
    problem: Problem, count: int, rng: np.random.Generator, by_code: bool
) -> list[Any]:
    timeline, n_moved = problem.series_timeline, len(problem.series) - 1
    r = trial_dependence(problem.trial_features())
    block = math.ceil(3 * (1 + r) / (1 - r)) if r else 1
    pools = _exchangeable(timeline, block, by_code)
    log_count = n_moved * sum(math.lgamma(len(pool) + 1) for pool in pools)
    if log_count < math.log(count + 1) - 1e-9:
        remedy = "more epochs, or surrogate='shift'"
        if block > 1:
            remedy = (
                "a high-pass or a baseline: neighbouring epochs are so alike that "
                f"{block} of them must move together"
            )
        raise too_few(math.expm1(log_count), count, "trial orders", remedy)
    original = np.tile(np.arange(len(timeline.lengths)), (n_moved, 1))

    def draw() -> Array:
        orders = original.copy()
        for order in orders:
            for pool in pools:
                order[pool] = rng.permutation(pool)
        return orders

    return [Reorder(timeline.edges, o) for o in distinct(draw, count, original)]


def _exchangeable(timeline: Timeline, block: int, by_code: bool) -> list[Array]:
    """List pools of blocks that may swap places; each is (n_blocks, epochs per block).

    Epochs that overlap or resemble their neighbours move together, so that each
    recording keeps that dependence.
    """
    groups, longest = timeline.parts, block
    if block == 1:
        groups = overlap_groups(len(groups), timeline.substantial().overlaps)
        longest = max(len(groups) // 8, 3)
    codes = timeline.codes if by_code and timeline.codes is not None else 0 * groups
    pools: dict[Hashable, list[Array]] = {}
    for group in np.unique(groups):
        epochs = np.flatnonzero(groups == group)
        for own in np.split(epochs, range(longest, len(epochs), longest)):
            pools.setdefault((timeline.parts[own[0]], *codes[own]), []).append(own)
    return [np.array(blocks) for blocks in pools.values()]
