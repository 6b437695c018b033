"""What a method hands to a permutation test."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from .._typing import Array
from ..sync.timeline import Timeline

TABLE_SIZE = 64

#: From a recording's position and an array with time on axis 1, its surrogate.
Surrogate = Callable[[int, Array], Array]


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


@dataclass(kw_only=True, eq=False)
class NullProblem(ABC):
    """A method's summary of the data, from which a whole fit can be repeated.

    It holds only arrays and settings, so it is cheap to send to a worker.
    """

    #: The kinds of surrogate that keep what the method looks at in each recording.
    surrogates: ClassVar[tuple[str, ...]] = ("shift", "phase", "trial", "condition")

    #: One array per recording, with the timeline on axis 1.
    series: list[Array]
    timeline: Timeline
    #: The lags that the method searches, in seconds.
    lag_range: tuple[float, float] = (0.0, 0.0)
    #: If rings end at these samples, and turn in ``TABLE_SIZE`` equal steps, the
    #: method can look its surrogates up instead of computing each.
    ring_cuts: Array | None = None

    @abstractmethod
    def statistic(self, surrogate: Surrogate) -> Any:
        """Fit a surrogate, and give the correlation to quote for each component."""

    def trial_features(self) -> list[Array]:
        """Give what is seen of each recording's epochs, (rows, trials, times)."""
        lengths, starts = self.timeline.lengths, self.timeline.edges[:-1]
        times = np.arange(0, lengths.min(), -(-lengths.min() // 16))
        return [series[:, starts[:, None] + times] for series in self.series]

    def check_count(self, count: int) -> None:  # noqa: B027
        """Raise if the test cannot use this many surrogates."""

    def prepared_for(self, surrogates: Sequence[Surrogate]) -> "NullProblem":
        """Do, once, any work that these surrogates have in common."""
        return self

    def surrogate_series(self, surrogate: Surrogate) -> list[Array]:
        """Apply a surrogate to every recording."""
        return [surrogate(index, series) for index, series in enumerate(self.series)]


def p_values(observed: Array, null: Array) -> Array:
    """Give the share of all outcomes, the observed one included, at least as large."""
    # Put this way round, a NaN on either side counts against significance.
    n_as_large = np.sum(~(null < observed[:, None] - 1e-12), axis=1)
    return (1 + n_as_large) / (1 + len(null))
