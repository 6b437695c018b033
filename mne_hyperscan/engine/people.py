"""Folds that hold out people, for filters that all of them share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from .._typing import Array
from ..data.timeline import Timeline
from .folds import Blocks, Folds, Split, Subset, even_borders

#: Two to fit, and two to agree.
FEWEST_PEOPLE = 4
_FEWEST_GROUPS = 5


@dataclass(frozen=True, eq=False)
class PeopleFolds(Folds):
    """Blocks and subsets count people here. Every subset has all of the time.

    A fold scores at least two people against each other. One alone, scored against
    the fitted people, would gain from how alike the fit has made those.
    """

    n_people: int

    @classmethod
    def of(cls, timeline: Timeline, n_people: int, cv: int | None) -> "PeopleFolds":
        """Leave the time whole."""
        time = Folds.cut(timeline, even_borders(timeline, 1), 1, cv, 0)
        return cls(**vars(time), n_people=n_people)

    def _held_in_turn(self, people: Sequence[int]) -> list[Blocks]:
        """Deal people into groups, and give every two groups."""
        if len(people) < FEWEST_PEOPLE:
            return []
        count = min(len(people), max(self.cv or 0, _FEWEST_GROUPS))
        groups = [people[k::count] for k in range(count)]
        return [(*first, *second) for first, second in combinations(groups, 2)]

    @cached_property
    def tested(self) -> list[Blocks]:
        """The people that each fold tests."""
        return self._held_in_turn(range(self.n_people)) if self.cv else []

    def train(self, held: Blocks = ()) -> Subset:
        """Give everyone else."""
        return tuple(-(k in held) for k in range(self.n_people))

    def test(self, blocks: Blocks, held: Blocks = ()) -> Subset:
        """Give these people."""
        return tuple(-(k not in blocks) for k in range(self.n_people))

    def inner(self, held: Blocks = ()) -> list[Split]:
        """List the people to fit and to score in tuning, with none that are held."""
        others = [k for k in range(self.n_people) if k not in held]
        return [
            Split(self, self.train((*held, *people)), self.test(people))
            for people in self._held_in_turn(others)
        ]

    def people(self, subset: Subset) -> Array:
        """Tell who is in a subset."""
        return np.array(subset) >= 0

    def count(self, subset: Subset) -> int:
        """Count the samples, times the share of the people that a subset has."""
        return int(self.edges[-1] * self.people(subset).mean())

    def spans(self, subset: Subset) -> Array:
        """Give all of the time."""
        return super().spans((0,))

    def rows(self, subset: Subset) -> tuple[Array, Array]:
        """Give all of the time."""
        return super().rows((0,))
