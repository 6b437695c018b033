"""From two recordings' components to scores, for the data and for surrogates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..solvers.energies import Windows
from ..solvers.nlcca import NLCCA, Person
from .null import NullProblem, Surrogate


@dataclass(frozen=True, eq=False)
class EnergyProblem:
    """The solver with its windows and folds: from components to scores."""

    solver: NLCCA
    windows: Windows
    #: One per window; None skips cross-validation.
    folds: Array | None

    def held_out(self, people: Sequence[Person], fold: int) -> Array:
        """Give each component's correlation in one fold."""
        assert self.folds is not None
        is_train, is_test = (self.folds != fold) & (self.folds >= 0), self.folds == fold
        return self.solver.held_out(people, self.windows, is_train, is_test)

    @property
    def n_folds(self) -> int:
        """The number of folds; there are no more than windows."""
        return 0 if self.folds is None else int(self.folds.max()) + 1


@dataclass(kw_only=True, eq=False)
class EnergyNull(NullProblem):
    """The components of both recordings, searched afresh for each surrogate."""

    # Random phases would flatten the envelopes.
    surrogates = ("shift", "trial", "condition")

    problem: EnergyProblem
    starts: list[Array]

    def trial_features(self) -> list[Array]:
        """Give nothing: energies are centred in each epoch, so drift is not seen."""
        return []

    def statistic(self, surrogate: Surrogate) -> Array:
        """Fit a surrogate, with its starts and lag search."""
        problem = self.problem
        people = [
            Person(surrogate(k, z), extra)
            for k, (z, extra) in enumerate(zip(self.series, self.starts, strict=True))
        ]
        if folds := range(problem.n_folds):
            return np.mean([problem.held_out(people, fold) for fold in folds], axis=0)
        pairs = problem.solver.solve(people, problem.windows, with_patterns=False)
        return np.array([pair.correlation for pair in pairs])
