"""Data that keep each recording's own structure, but not its relation to the others.

The first recording always stays as it is. Time is axis 1 of every array.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft

from .._typing import Array
from ..methods.null import NullProblem, Surrogate
from ..recordings.timeline import Timeline

# Leaving out the small shifts is harmless only if many others remain.
_FEWEST_POSITIONS = 16


class TooFewSurrogatesError(ValueError):
    """The data do not allow as many different surrogates as were asked for."""


@dataclass(frozen=True, eq=False)
class Shift:
    """Each recording rotated in time, within each ring, by its own amount."""

    edges: Array
    #: Shape (n_recordings - 1, n_rings).
    amounts: Array

    def __call__(self, index: int, data: Array) -> Array:
        """Give a recording's surrogate."""
        if index == 0:
            return data
        cuts = self.edges[1:] - self.amounts[index - 1]
        pieces = []
        for (start, stop), cut in zip(pairwise(self.edges), cuts, strict=True):
            pieces += [data[:, cut:stop], data[:, start:cut]]
        return np.concatenate(pieces, axis=1)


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


def draw_surrogates(
    problem: NullProblem, kind: str, count: int, rng: np.random.Generator
) -> tuple[str, list[Surrogate]]:
    """Draw different surrogates, and say which kind ``"auto"`` came to."""
    timeline = problem.timeline
    if kind == "auto" and not timeline.is_epoched and "phase" in problem.surrogates:
        try:
            return draw_surrogates(problem, "shift", count, rng)
        except TooFewSurrogatesError:  # phases test the same hypothesis
            return draw_surrogates(problem, "phase", count, rng)
    if kind == "auto":
        kind = "trial" if timeline.is_epoched else "shift"
    if kind not in problem.surrogates:
        raise ValueError(
            f"surrogate={kind!r} is no valid null for this method: it would change "
            "each recording's own power or trial structure. Use "
            f"{' or '.join(map(repr, problem.surrogates))}."
        )
    if kind == "trial" and not timeline.is_epoched:
        raise ValueError("surrogate='trial' needs Epochs. For other data use 'shift'.")
    if kind != "trial" and len(timeline.substantial().overlaps):
        raise ValueError(
            f"surrogate={kind!r} would treat overlapping epochs as separate data, and "
            "give p-values that are too small. Use 'trial', or the continuous data."
        )
    draw = {"shift": _shifts, "phase": _scrambles, "trial": _reorderings}[kind]
    return kind, draw(problem, count, rng)


def _shifts(problem: NullProblem, count: int, rng: np.random.Generator) -> list[Any]:
    timeline, n_moved = problem.timeline, len(problem.series) - 1
    memory = max(correlation_time(x) for x in problem.series)
    low, high = np.array(problem.lag_range) * timeline.sfreq
    # Shifts closer than a step give much the same fit, and small ones the true one.
    step = math.ceil(max(memory, (high - low) / 2))
    margin = math.ceil(max(4 * memory, 2 * (high - low), 2 * high, -2 * low))
    margin = max(margin, math.ceil(timeline.sfreq))

    def n_positions(length: int) -> int:
        return (length - 2 * margin) // step + 1

    def is_long(length: int) -> bool:
        return n_positions(length) >= max(_FEWEST_POSITIONS, n_moved)

    def log_count(edges: Array) -> float:
        return sum(
            math.log(math.perm(n_positions(n), n_moved))
            if is_long(n)
            else n_moved * math.log(max(n / step - 1, 1))
            for n in np.diff(edges).tolist()
        )

    # Each segment is a ring. Long ones are cut into more if that gives enough shifts.
    edges, n_pieces = np.unique(timeline.edges), 1
    while log_count(edges) < math.log(count) - 1e-9:
        n_pieces += 1
        cuts = [
            np.linspace(a, b, n_pieces + 1).astype(int)
            for a, b in pairwise(timeline.edges)
            if is_long((b - a) // n_pieces)
        ]
        if not cuts:
            available = math.exp(log_count(edges))
            raise _too_few(available, count, "circular shifts", "longer data")
        edges = np.union1d(timeline.edges, np.concatenate(cuts))

    def draw() -> Array:
        # A short ring takes any shift at all: that costs power, but stays exact.
        return np.column_stack(
            [
                margin + step * rng.choice(n_positions(n), n_moved, replace=False)
                if is_long(n)
                else rng.integers(n, size=n_moved)
                for n in np.diff(edges).tolist()
            ]
        )

    unshifted = np.zeros((n_moved, len(edges) - 1), int)
    return [Shift(edges, amounts) for amounts in _distinct(draw, count, unshifted)]


def correlation_time(series: Array) -> float:
    """Give the samples per independent observation, for a typical row (Bartlett)."""
    rows = series[:: -(-len(series) // 32), : 2**16]
    if rows.ndim > 2:  # bins of samples: it is their power that matters
        rows = np.mean(rows**2, axis=2)
    power = np.abs(fft.rfft(rows.astype(float))[:, 1:]) ** 2
    power = power[power.any(axis=1)]
    power /= power.sum(axis=1, keepdims=True)
    # Neighbouring bins have independent errors, so their product has no bias.
    times = rows.shape[1] / 2 * np.sum(power[:, 1:] * power[:, :-1], axis=1)
    return max(float(np.median(times)), 1.0) if len(times) else 1.0


def _scrambles(problem: NullProblem, count: int, rng: np.random.Generator) -> list[Any]:
    seeds = rng.integers(2**62, size=count).tolist()
    return [Scramble(np.unique(problem.timeline.edges), seed) for seed in seeds]


def _reorderings(
    problem: NullProblem, count: int, rng: np.random.Generator
) -> list[Any]:
    timeline, n_moved = problem.timeline, len(problem.series) - 1
    pools = _exchangeable(timeline)
    log_count = n_moved * sum(math.lgamma(len(pool) + 1) for pool in pools)
    if log_count < math.log(count + 1) - 1e-9:
        remedy = "more epochs, or surrogate='shift'"
        raise _too_few(math.expm1(log_count), count, "trial orders", remedy)
    original = np.tile(np.arange(len(timeline.lengths)), (n_moved, 1))

    def draw() -> Array:
        orders = original.copy()
        for order in orders:
            for pool in pools:
                order[pool] = rng.permutation(pool)
        return orders

    return [Reorder(timeline.edges, o) for o in _distinct(draw, count, original)]


def _exchangeable(timeline: Timeline) -> list[Array]:
    """List pools of blocks that may swap places; each is (n_blocks, epochs per block).

    Epochs that overlap move together, so that each recording keeps its repetitions.
    """
    groups = timeline.substantial().overlap_groups()
    longest = max(len(groups) // 8, 3)
    pools: dict[Hashable, list[Array]] = {}
    for group in np.unique(groups):
        epochs = np.flatnonzero(groups == group)
        for block in np.split(epochs, range(longest, len(epochs), longest)):
            pools.setdefault((timeline.parts[block[0]], len(block)), []).append(block)
    return [np.array(blocks) for blocks in pools.values()]


def _distinct(
    draw: Callable[[], Array], count: int, original: Array
) -> Sequence[Array]:
    drawn = {original.tobytes(): original}
    while len(drawn) <= count:
        candidate = draw()
        drawn.setdefault(candidate.tobytes(), candidate)
    return list(drawn.values())[1:]


def _too_few(available: float, count: int, what: str, remedy: str) -> ValueError:
    return TooFewSurrogatesError(
        f"These data allow only {int(available + 1e-6)} distinct {what}, too "
        f"few for n_permutations={count}. Ask for fewer, or use {remedy}."
    )
