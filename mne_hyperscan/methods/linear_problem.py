"""From second moments to scores, for the data and for their surrogates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array
from ..solvers.cca import CCA
from ..solvers.corrca import CorrCA
from ..solvers.moments import Moments
from ..solvers.rotations import Rotations
from ..solvers.validation import Blocks, Validation
from ..sync.timeline import Cells
from .null import TABLE_SIZE, NullProblem, Shift, Surrogate


@dataclass(frozen=True)
class LinearProblem:
    """A solver with its settings: all that is needed to go from moments to scores."""

    solver: CCA | CorrCA
    n_components: int
    regs: Sequence[float]
    cv: int | None
    margin: float = 0.0
    known: dict[Blocks | None, Any] = field(default_factory=dict)

    def validation(self, moments: Moments) -> Validation[list[Array]]:
        """Set up cross-validation on these moments."""

        def score(test: Blocks, solutions: Sequence[list[Array]]) -> Array:
            return self.solver.scores(moments.covariance(test), solutions)

        return Validation(
            partial(self._fit, moments), score, self.regs, self.cv, self.margin
        )

    def solve(self, moments: Moments, reg: float) -> tuple[list[Array], Array]:
        """Fit all the data, and give the filters and their in-sample correlations."""
        (filters,) = self._fit(moments, None, [reg])
        return filters, self.solver.correlations(moments.covariance(), filters)

    def statistic(self, moments: Moments) -> Array:
        """Give the held-out correlations or, without folds, the in-sample ones."""
        return self.validation(moments).statistic(
            lambda reg: self.solve(moments, reg)[1]
        )

    def remembering(self, moments: Moments, count: int) -> "LinearProblem":
        """Decompose, once, the first few covariances, which no surrogate changes."""
        known = {}
        for train in self.validation(moments).training_sets():
            own = self.solver.own_covariances(moments.covariance(train))
            known[train] = [np.linalg.eigh(covariance) for covariance in own[:count]]
        return replace(self, known=known)

    def _fit(
        self, moments: Moments, train: Blocks | None, regs: Sequence[float]
    ) -> list[list[Array]]:
        known = [self.known[train]] if train in self.known else []
        return self.solver.solve(
            moments.covariance(train), regs, self.n_components, *known
        )


@dataclass(kw_only=True, eq=False)
class LinearNull(NullProblem):
    """The reduced signals, from which each surrogate's moments are made."""

    problem: Any
    cells: Cells

    def __post_init__(self) -> None:
        is_pair = isinstance(self.problem.solver, CCA) and len(self.series) == 2
        if is_pair and not self.timeline.is_epoched:
            # Without folds, thirds of the data give enough combinations of shifts.
            has_folds = len(set(self.cells.folds)) > 1
            thirds = np.arange(4) * self.timeline.n_samples // 3
            self.ring_cuts = np.union1d(
                self.cells.edges, thirds[:0] if has_folds else thirds
            )

    def statistic(self, surrogate: Surrogate) -> Array:
        """Fit a surrogate, tuning included."""
        series = self.surrogate_series(surrogate)
        return self.problem.statistic(
            Moments.collect([series], self.cells, self.problem.solver.product)
        )

    def prepared_for(self, surrogates: Sequence[Any]) -> NullProblem:
        """Tabulate the shifts of a pair, if every ring lies within one cell."""
        first = surrogates[0]
        if (
            self.ring_cuts is None
            or not isinstance(first, Shift)
            or not np.isin(self.cells.edges, first.edges).all()
        ):
            return self
        amounts = np.array([surrogate.amounts[0] for surrogate in surrogates])
        rotations = Rotations.tabulate(
            self.series, self.cells, first.edges, amounts, TABLE_SIZE
        )
        problem = self.problem
        if isinstance(problem, LinearProblem):
            problem = problem.remembering(rotations.moments, 2)
        return TabulatedNull(
            series=[], timeline=self.timeline, problem=problem, rotations=rotations
        )


@dataclass(kw_only=True, eq=False)
class TabulatedNull(NullProblem):
    """The same, for shifts whose moments can be looked up."""

    problem: Any
    rotations: Rotations

    def statistic(self, surrogate: Any) -> Array:
        """Fit a surrogate, tuning included."""
        return self.problem.statistic(self.rotations.moments_at(surrogate.amounts[0]))
