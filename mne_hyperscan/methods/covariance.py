"""Problems that need only covariances, and their fast ways to scores and surrogates."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._typing import Array
from ..engine.folds import Subset
from ..solvers.cca import CCA
from ..solvers.corrca import CorrCA
from ..solvers.moments import Moments
from ..solvers.rotations import Rotations, Shift
from .problem import Problem


class CovarianceProblem(Problem):
    """A model is one filter per recording, in the space of the moments."""

    solver: CCA | CorrCA
    moments: Moments
    n_components: int
    _rotations: Rotations | None = None
    #: For each training set, the eigenpairs of the first few recordings' covariances.
    _eigenpairs: dict[Subset, list[Any]] | None = None

    def fit(self, train: Subset, regs: Sequence[float]) -> Sequence[Any]:
        """Solve in closed form."""
        known = [self._eigenpairs[train]] if self._eigenpairs else []
        covariance = self.moments.covariance(train)
        return self.solver.solve(covariance, regs, self.n_components, *known)

    def scores(self, models: Sequence[Any], test: Subset) -> Array:
        """Read the correlations off the covariance."""
        scores = self.solver.scores(self.moments.covariance(test), models)
        return self.as_if_complete(scores, test)

    def with_surrogate(self, surrogate: Any) -> Self:
        """Make the surrogate's moments, or look them up."""
        if self._rotations is not None:
            return self.but(moments=self._rotations.moments_at(surrogate.amounts[0]))
        series = [surrogate(k, x) for k, x in enumerate(self.series)]
        if self.presence is not None:
            cuts = self.folds.block_edges
            series = [self.presence.centred(k, x, cuts) for k, x in enumerate(series)]
        return self.but(
            moments=Moments.collect([series], self.folds.layout, self.solver.product)
        )

    def with_series(self, series: list[Array], **changes: Any) -> Self:
        """Give the problem for surrogates of these signals."""
        other = self.but(dataset=None, series=series, moments=None, **changes)
        if (
            isinstance(self.solver, CCA)
            and len(series) == 2
            and not self.timeline.is_epoched
        ):
            # Without folds, thirds of the data give enough combinations of shifts.
            thirds = np.arange(4 if self.n_blocks == 1 else 0) * series[0].shape[1] // 3
            other.ring_cuts = np.union1d(other.folds.edges, thirds)
        return other

    def prepared_for(self, surrogates: Sequence[Any]) -> Self:
        """Tabulate the shifts of a pair, if every ring lies within one cell."""
        first = surrogates[0]
        if (
            self.ring_cuts is None
            or not isinstance(first, Shift)
            or not np.isin(self.folds.edges, first.edges).all()
        ):
            return self
        amounts = np.array([surrogate.amounts[0] for surrogate in surrogates])
        rotations = Rotations.tabulate(
            self.series, self.folds.layout, first.edges, amounts
        )
        return self.but(series=[], _rotations=rotations).with_eigenpairs(
            rotations.moments, 2
        )

    def with_eigenpairs(self, moments: Moments, count: int) -> Self:
        """Decompose, once, the first few covariances, which no surrogate changes."""
        held = self.folds.tested or [()]
        sets = {self.folds.train(blocks) for blocks in held}
        if len(self.regs) > 1:
            sets |= {train for blocks in held for train, _ in self.folds.inner(blocks)}
        eigenpairs = {}
        for train in sets:
            own = self.solver.own_covariances(moments.covariance(train))
            eigenpairs[train] = [
                np.linalg.eigh(covariance) for covariance in own[:count]
            ]
        return self.but(_eigenpairs=eigenpairs)
