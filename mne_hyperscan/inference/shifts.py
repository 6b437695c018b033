"""Choose circular shifts: far from the true alignment, and from each other.

Time is divided into *rings*, each of which is rotated on its own.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._typing import Array
from ..methods.problem import Problem
from ..solvers.rotations import TABLE_SIZE, Shift
from ..stats.autocorrelation import correlation_times
from .distinct import distinct, too_few

# Leaving out the small shifts is harmless only if many others remain.
_FEWEST_POSITIONS = 16

#: A ring's length, and the shifts allowed; None is any at all.
Ring = tuple[int, range | None]


@dataclass(frozen=True)
class _Spacing:
    """How far shifts must lie from each other (step) and from zero (margin)."""

    step: int
    margin: int
    n_moved: int

    @classmethod
    def of(cls, problem: Problem) -> "_Spacing":
        sfreq = problem.series_timeline.sfreq
        memory = max(np.median(correlation_times(x)) for x in problem.series)
        low, high = np.array(problem.lag_range) * sfreq
        step = math.ceil(max(memory, (high - low) / 2))
        margin = math.ceil(max(4 * memory, 2 * (high - low), 2 * high, -2 * low, sfreq))
        return cls(step, margin, len(problem.series) - 1)

    def ring(self, length: int) -> Ring:
        """Allow a short ring any shift: that costs power, but stays exact."""
        allowed = range(self.margin, length - self.margin + 1, self.step)
        is_long = len(allowed) >= max(_FEWEST_POSITIONS, self.n_moved)
        return length, allowed if is_long else None

    def pieces(self, length: int, count: int) -> list[Ring]:
        """Cut a stretch into as many long rings as it allows, up to ``count``."""
        while count > 1 and self.ring(length // count)[1] is None:
            count -= 1
        edges = np.linspace(0, length, count + 1).astype(int)
        return [self.ring(size) for size in np.diff(edges).tolist()]

    def tabular(self, length: int) -> list[Ring]:
        """Make a ring of equal steps, and one of the few samples left over."""
        step, rest = divmod(length, TABLE_SIZE)
        if step < max(self.step, self.margin / 8, 32):
            return [self.ring(length)]
        first = step * math.ceil(self.margin / step)
        whole = (length - rest, range(first, length - rest - first + 1, step))
        return [whole, (rest, None)] if rest else [whole]

    def log_count(self, rings: list[Ring]) -> float:
        """Give the logarithm of the number of really different surrogates."""
        return sum(
            math.log(math.perm(len(allowed), self.n_moved))
            if allowed
            else self.n_moved * math.log(max(length / self.step - 1, 1))
            for length, allowed in rings
        )


def draw_shifts(problem: Problem, count: int, rng: np.random.Generator) -> list[Any]:
    """Draw different circular shifts of all recordings but the first."""
    spacing = _Spacing.of(problem)
    rings = _tabular_rings(problem, spacing, count) or _fewest_rings(
        problem, spacing, count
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
    return [Shift(edges, amounts) for amounts in distinct(draw, count, unshifted)]


def _tabular_rings(problem: Problem, spacing: _Spacing, count: int) -> list[Ring]:
    """Give the rings that the method is fastest with, if the data are long enough."""
    if problem.ring_cuts is None:
        return []
    lengths = np.diff(
        np.union1d(problem.series_timeline.edges, problem.ring_cuts)
    ).tolist()
    rings = [ring for length in lengths for ring in spacing.tabular(length)]
    n_tabular = sum(
        n for n, allowed in rings if allowed and allowed.step * TABLE_SIZE == n
    )
    is_enough = spacing.log_count(rings) >= math.log(10 * count)
    return rings if is_enough and n_tabular >= 0.9 * sum(lengths) else []


def _fewest_rings(problem: Problem, spacing: _Spacing, count: int) -> list[Ring]:
    """Make each segment a ring, and cut them into more if that gives too few shifts."""
    lengths = [
        b - a for a, b in pairwise(np.unique(problem.series_timeline.edges).tolist())
    ]
    rings: list[Ring] = []
    n_pieces = 1
    while not rings or spacing.log_count(rings) < math.log(count) - 1e-9:
        finer = [
            ring for length in lengths for ring in spacing.pieces(length, n_pieces)
        ]
        if len(finer) == len(rings):
            available = math.exp(spacing.log_count(rings))
            raise too_few(available, count, "circular shifts", "longer data")
        rings, n_pieces = finer, n_pieces + 1
    return rings
