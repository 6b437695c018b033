"""What a method hands to a permutation test."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._typing import Array
from ..recordings.timeline import Timeline

#: From a recording's position and an array with time on axis 1, its surrogate.
Surrogate = Callable[[int, Array], Array]


@dataclass(kw_only=True, eq=False)
class NullProblem(ABC):
    """A method's summary of the data, from which a whole fit can be repeated.

    It holds only arrays and settings, so it is cheap to send to a worker.
    """

    #: The kinds of surrogate that keep what the method looks at in each recording.
    surrogates: ClassVar[tuple[str, ...]] = ("shift", "phase", "trial")

    #: One array per recording, with the timeline on axis 1.
    series: list[Array]
    timeline: Timeline
    #: The lags that the method searches, in seconds.
    lag_range: tuple[float, float] = (0.0, 0.0)

    @abstractmethod
    def statistic(self, surrogate: Surrogate) -> Any:
        """Fit a surrogate, and give the correlation to quote for each component."""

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
    n_as_large = np.sum(null >= observed[:, None] - 1e-12, axis=1)
    return (1 + n_as_large) / (1 + len(null))
