"""Data that keep each recording's own structure, but not its relation to the others.

The first recording always stays as it is. For shifts, time is divided into *rings*,
each of which is rotated on its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from .._typing import Array, Series
from ..data.series import map_rows, rearranged
from ..data.timeline import Timeline, overlap_groups
from ..stats.autocorrelation import correlation_times, trial_dependence
from .method import Summary, Surrogate

#: The equal steps in which a ring must turn, for its products to be tabulated.
TABLE_SIZE = 64
# Leaving out the small shifts is harmless only if many others remain.
_FEWEST_POSITIONS = 16
#: A ring's length, and the shifts allowed; None is any at all.
_Ring = tuple[int, range | None]


@dataclass(frozen=True, eq=False)
class Shift:
    """Each recording rotated in time, within each ring, by its own amount."""

    edges: Array
    #: Shape (n_recordings - 1, n_rings).
    amounts: Array

    def __call__(self, index: int, series: Series) -> Series:
        """Give a recording's surrogate."""
        if index == 0:
            return series
        starts, stops = self.edges[:-1], self.edges[1:]
        cuts = stops - self.amounts[index - 1]
        return rearranged(series, np.c_[cuts, stops, starts, cuts].reshape(-1, 2))

    def squeezed(self, edges: Array) -> Shift:
        """Give this shift for rings that have shrunk to ``edges``."""
        return Shift(edges, self.amounts * np.diff(edges) // np.diff(self.edges))


@dataclass(frozen=True, eq=False)
class Reorder:
    """Each recording's epochs in an order of its own."""

    edges: Array
    #: Shape (n_recordings - 1, n_epochs).
    orders: Array

    def __call__(self, index: int, series: Series) -> Series:
        """Give a recording's surrogate."""
        if index == 0:
            return series
        starts = self.edges[self.orders[index - 1]]
        return rearranged(series, np.c_[starts, starts + np.diff(self.edges)])


@dataclass(frozen=True, eq=False)
class Scramble:
    """Each frequency given a random phase, the same in all of a recording's rows."""

    edges: Array
    seed: int

    def __call__(self, index: int, series: Series) -> Series:
        """Give a recording's surrogate."""
        if index == 0:
            return series
        rng = np.random.default_rng([self.seed, index])
        # The mean and the Nyquist frequency have no phase.
        turns = [rng.random((n - 1) // 2) for n in np.diff(self.edges)]
        phases = [np.exp(2j * np.pi * turn) for turn in turns]

        def scramble(rows: Array) -> Array:
            result = np.empty_like(rows)
            for (start, stop), phase in zip(pairwise(self.edges), phases, strict=True):
                spectrum = fft.rfft(rows[:, start:stop])
                spectrum[:, 1 : len(phase) + 1] *= phase
                result[:, start:stop] = fft.irfft(spectrum, stop - start)
            return result

        return map_rows(scramble, series)

    def squeezed(self, edges: Array) -> Scramble:
        """Give this scramble for segments that have shrunk to ``edges``."""
        return Scramble(np.unique(edges), self.seed)


@dataclass(frozen=True, eq=False)
class AmongGoodSamples:
    """A shift or a scramble that leaves each recording's bad spans where they are.

    How much good time people share decides how far a score strays by chance, so every
    surrogate must share just as much as the data do.
    """

    surrogate: Shift | Scramble
    #: Shape (n_recordings, n_samples).
    is_good: Array

    def __call__(self, index: int, series: Series) -> Series:
        """Give a recording's surrogate."""
        is_good = self.is_good[index]
        edges = np.r_[0, np.cumsum(is_good)][self.surrogate.edges]
        squeezed = self.surrogate.squeezed(edges)

        def move(rows: Array) -> Array:
            result = np.zeros_like(rows)
            result[:, is_good] = squeezed(index, rows[:, is_good])[:, :]
            return result

        return map_rows(move, series)


def draw_surrogates(
    summary: Summary, kind: str, count: int, rng: np.random.Generator
) -> tuple[str, Sequence[Surrogate]]:
    """Draw different surrogates, and say which kind ``"auto"`` came to."""
    timeline = summary.series_timeline
    if (
        kind == "auto"
        and not timeline.is_epoched
        and "phase" in summary.method.surrogates
    ):
        try:
            return draw_surrogates(summary, "shift", count, rng)
        except TooFewSurrogatesError:  # phases test what shifts do
            return draw_surrogates(summary, "phase", count, rng)
    if kind == "auto":
        kind = "trial" if timeline.is_epoched else "shift"
    if kind not in summary.method.surrogates:
        raise ValueError(
            f"surrogate={kind!r} is no valid null for this method: it would change "
            "each recording's own power or trial structure. Use "
            f"{' or '.join(map(repr, summary.method.surrogates))}."
        )
    if kind in ("trial", "condition"):
        if not timeline.is_epoched:
            raise ValueError(
                f"surrogate={kind!r} needs Epochs. For other data use 'shift'."
            )
        return kind, _reorderings(summary, count, rng, by_code=kind == "condition")
    if len(timeline.substantial().overlaps):
        raise ValueError(
            f"surrogate={kind!r} would treat overlapping epochs as separate data, and "
            "give p-values that are too small. Use 'trial', or the continuous data."
        )
    drawn = (_shifts if kind == "shift" else _scrambles)(summary, count, rng)
    if (good := summary.views.good_samples) is None:
        return kind, drawn
    return kind, [AmongGoodSamples(each, good.is_good) for each in drawn]


def _scrambles(
    summary: Summary, count: int, rng: np.random.Generator
) -> list[Scramble]:
    seeds = rng.integers(2**62, size=count).tolist()
    return [Scramble(np.unique(summary.series_timeline.edges), seed) for seed in seeds]


def _reorderings(
    summary: Summary, count: int, rng: np.random.Generator, by_code: bool
) -> list[Reorder]:
    timeline, n_moved = summary.series_timeline, len(summary.series) - 1
    r = trial_dependence(summary.trial_features())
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
        raise _too_few(math.expm1(log_count), count, "trial orders", remedy)
    original = np.tile(np.arange(len(timeline.lengths)), (n_moved, 1))

    def draw() -> Array:
        orders = original.copy()
        for order in orders:
            for pool in pools:
                order[pool] = rng.permutation(pool)
        return orders

    return [Reorder(timeline.edges, o) for o in _distinct(draw, count, original)]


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
        for unit in np.split(epochs, range(longest, len(epochs), longest)):
            pools.setdefault((timeline.parts[unit[0]], *codes[unit]), []).append(unit)
    return [np.array(blocks) for blocks in pools.values()]


@dataclass(frozen=True)
class _Spacing:
    """How far shifts must lie from each other (step) and from zero (margin)."""

    step: int
    margin: int
    n_moved: int

    @classmethod
    def of(cls, summary: Summary) -> _Spacing:
        sfreq = summary.series_timeline.sfreq
        correlation_time = max(np.median(correlation_times(x)) for x in summary.series)
        low, high = np.array(summary.lag_range) * sfreq
        step = math.ceil(max(correlation_time, (high - low) / 2))
        margin = math.ceil(
            max(4 * correlation_time, 2 * (high - low), 2 * high, -2 * low, sfreq)
        )
        return cls(step, margin, len(summary.series) - 1)

    def ring(self, length: int) -> _Ring:
        """Allow a short ring any shift: that costs power, but stays exact."""
        allowed = range(self.margin, length - self.margin + 1, self.step)
        is_long = len(allowed) >= max(_FEWEST_POSITIONS, self.n_moved)
        return length, allowed if is_long else None

    def pieces(self, length: int, count: int) -> list[_Ring]:
        """Cut a stretch into as many long rings as it allows, up to ``count``."""
        while count > 1 and self.ring(length // count)[1] is None:
            count -= 1
        edges = np.linspace(0, length, count + 1).astype(int)
        return [self.ring(size) for size in np.diff(edges).tolist()]

    def tabular(self, length: int) -> list[_Ring]:
        """Make a ring of equal steps, and one of the few samples left over."""
        step, rest = divmod(length, TABLE_SIZE)
        if step < max(self.step, self.margin / 8, 32):
            return [self.ring(length)]
        first = step * math.ceil(self.margin / step)
        whole = (length - rest, range(first, length - rest - first + 1, step))
        return [whole, (rest, None)] if rest else [whole]

    def log_count(self, rings: list[_Ring]) -> float:
        """Give the logarithm of the number of really different surrogates."""
        return sum(
            math.log(math.perm(len(allowed), self.n_moved))
            if allowed
            else self.n_moved * math.log(max(length / self.step - 1, 1))
            for length, allowed in rings
        )


def _shifts(summary: Summary, count: int, rng: np.random.Generator) -> list[Shift]:
    """Draw different circular shifts of all recordings but the first."""
    spacing = _Spacing.of(summary)
    rings = _tabular_rings(summary, spacing, count) or _fewest_rings(
        summary, spacing, count
    )

    def draw() -> Array:
        return np.column_stack(
            [
                allowed.start
                + allowed.step * rng.choice(len(allowed), spacing.n_moved, False)
                if allowed
                else rng.integers(length, size=spacing.n_moved)
                for length, allowed in rings
            ]
        )

    edges = np.cumsum([0, *(length for length, _ in rings)])
    unshifted = np.zeros((spacing.n_moved, len(rings)), int)
    return [Shift(edges, amounts) for amounts in _distinct(draw, count, unshifted)]


def _tabular_rings(summary: Summary, spacing: _Spacing, count: int) -> list[_Ring]:
    """Give the rings that the method is fastest with, if the data are long enough."""
    if summary.ring_cuts is None:
        return []
    lengths = np.diff(
        np.union1d(summary.series_timeline.edges, summary.ring_cuts)
    ).tolist()
    rings = [ring for length in lengths for ring in spacing.tabular(length)]
    n_tabular = sum(
        n for n, allowed in rings if allowed and allowed.step * TABLE_SIZE == n
    )
    is_enough = spacing.log_count(rings) >= math.log(10 * count)
    return rings if is_enough and n_tabular >= 0.9 * sum(lengths) else []


def _fewest_rings(summary: Summary, spacing: _Spacing, count: int) -> list[_Ring]:
    """Make each segment a ring, and cut them into more if that gives too few shifts."""
    lengths = [
        b - a for a, b in pairwise(np.unique(summary.series_timeline.edges).tolist())
    ]
    rings: list[_Ring] = []
    n_pieces = 1
    while not rings or spacing.log_count(rings) < math.log(count) - 1e-9:
        finer = [
            ring for length in lengths for ring in spacing.pieces(length, n_pieces)
        ]
        if len(finer) == len(rings):
            available = math.exp(spacing.log_count(rings))
            raise _too_few(available, count, "circular shifts", "longer data")
        rings, n_pieces = finer, n_pieces + 1
    return rings


class TooFewSurrogatesError(ValueError):
    """The data do not allow as many different surrogates as were asked for."""


def _distinct(
    draw: Callable[[], Array], count: int, original: Array
) -> Sequence[Array]:
    """Draw until ``count`` differ from each other and from the original."""
    drawn = {original.tobytes(): original}
    while len(drawn) <= count:
        candidate = draw()
        drawn.setdefault(candidate.tobytes(), candidate)
    return list(drawn.values())[1:]


def _too_few(available: float, count: int, what: str, remedy: str) -> ValueError:
    """Make the error for more surrogates than there are."""
    return TooFewSurrogatesError(
        f"These data allow only {int(available + 1e-6)} distinct {what}, too "
        f"few for n_permutations={count}. Ask for fewer, or use {remedy}."
    )
