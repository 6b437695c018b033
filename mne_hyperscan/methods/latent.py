"""The path that BCorrCA and GFA share: moments, variational inference, patterns."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import as_generator, check_count, check_number
from .._messages import progress
from .._typing import Array, Seed
from ..solvers.cca import CCA
from ..solvers.linalg import divide, forward_model
from ..solvers.moments import Moments
from ..solvers.validation import Blocks, Validation
from ..solvers.variational import OFF, Data, Posterior, Starter, infer, random_loadings
from .linear import MomentAnalysis
from .linear_problem import LinearProblem


@dataclass(frozen=True, eq=False)
class LatentFit:
    """A posterior, and its sources arranged as components."""

    posterior: Any
    bounds: list[float]
    has_converged: bool
    #: Sources x components: sorts them, and pads with zeros for those dropped.
    arrangement: Array
    filters: list[Array]
    correlations: Array


@dataclass(frozen=True)
class LatentProblem:
    """A model with its settings: all that is needed to go from moments to scores."""

    #: Chooses the shrinkage, in closed form, and divides the folds.
    tuner: LinearProblem
    starter: Starter
    n_components: int
    max_iter: int
    tol: float
    n_restarts: int
    seed: int

    @property
    def solver(self) -> Any:
        """What makes the moments, and measures correlations in them."""
        return self.tuner.solver

    def solve(
        self, moments: Moments, reg: float, train: Blocks | None = None
    ) -> LatentFit:
        """Fit these blocks, or all the data."""
        data = Data(
            moments.covariance(train), moments.count(train), self.solver.sizes, reg
        )
        rng, count = np.random.default_rng(self.seed), self.n_components
        others = [random_loadings(data, count, rng) for _ in range(self.n_restarts)]
        posterior, bounds, has_converged = infer(
            data, self.starter(data, count, others), self.max_iter, self.tol
        )
        filters = _unit_variance(posterior, data)
        correlations = self.solver.correlations(data.covariance, filters)
        order = np.argsort(-correlations, kind="stable")
        arrangement = np.zeros((len(order), count))
        arrangement[order, np.arange(len(order))] = 1
        return LatentFit(
            posterior,
            bounds,
            has_converged,
            arrangement,
            [w @ arrangement for w in filters],
            correlations @ arrangement,
        )

    def held_out(
        self, moments: Moments, validation: Validation[Any]
    ) -> Iterator[Array]:
        """Yield each fold's correlations."""
        for train, test in validation.splits():
            fit = self.solve(moments, validation.best_reg(train), train)
            yield self.solver.correlations(moments.covariance(test), fit.filters)

    def statistic(self, moments: Moments) -> Array:
        """Give the held-out correlations or, without folds, the in-sample ones."""
        validation = self.tuner.validation(moments)
        if scores := list(self.held_out(moments, validation)):
            return np.mean(scores, axis=0)
        return self.solve(moments, validation.best_reg()).correlations


def _unit_variance(posterior: Posterior, data: Data) -> list[Array]:
    return [
        divide(
            w, np.sqrt(np.abs(np.sum(w * (data.covariance[rows, rows] @ w), axis=0)))
        )
        for rows, w in zip(data.rows, posterior.filters(), strict=True)
    ]


@dataclass(kw_only=True, eq=False)
class LatentAnalysis(MomentAnalysis):
    """A model in which all recordings see the same hidden sources."""

    solver_type = CCA

    max_iter: int
    tol: float
    n_restarts: int
    rng: Seed

    def check(self) -> None:
        """Check the settings of the inference."""
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol, least=0)
        check_count("n_restarts", self.n_restarts, least=0)

    @abstractmethod
    def starter(self) -> Starter:
        """Give the function that makes the model's starts."""

    @cached_property
    def problem(self) -> LatentProblem:
        """The model for the reduced data."""
        solver = CCA([basis.shape[1] for basis in self.summary.bases])
        count = self.count_components(self.summary.ranks)
        return LatentProblem(
            # The paper has no shrinkage, so it is used only where it clearly helps.
            LinearProblem(solver, count, self.regs, self.cv, margin=0.01),
            self.starter(),
            count,
            self.max_iter,
            self.tol,
            self.n_restarts,
            int(as_generator(self.rng).integers(2**62)),
        )

    def findings(self) -> tuple[dict[str, Any], LatentFit, Array]:
        """Infer; give what :meth:`result` takes, the fit, and the components' signs."""
        summary, problem = self.summary, self.problem
        validation = problem.tuner.validation(summary.moments)
        fit = problem.solve(summary.moments, validation.best_reg())
        folds = problem.held_out(summary.moments, validation)
        fold_scores = list(progress(folds, "Held-out folds", self.cv))
        patterns = [
            self.to_sensors(index) @ loading @ fit.arrangement
            for index, loading in enumerate(fit.posterior.loadings())
        ]
        signs = self.signs(self.leading_patterns(patterns))
        is_active = fit.posterior.power @ fit.arrangement > OFF
        self._remark(fit, is_active)
        findings = {
            "patterns": [pattern * signs for pattern in patterns],
            "filters": [
                basis @ w * signs
                for basis, w in zip(summary.bases, fit.filters, strict=True)
            ],
            "correlations": fit.correlations,
            "fold_correlations": np.array(fold_scores) if fold_scores else None,
            "ranks": summary.ranks,
            "active": is_active,
            "lower_bound": np.array(fit.bounds),
            "converged": fit.has_converged,
            "latent": self._latent(fit.posterior.to_latent @ fit.arrangement * signs),
        }
        return findings, fit, signs

    def leading_patterns(self, patterns: list[Array]) -> Array:
        """Give the patterns, on the first recording's sensors, that set the signs."""
        return patterns[0]

    def to_sensors(self, index: int) -> Array:
        """Give the matrix that takes a recording's patterns back to its sensors."""
        return forward_model(self.summary.covariances[index], self.summary.bases[index])

    def _latent(self, to_latent: Array) -> Array:
        bases = self.summary.bases
        cuts = np.cumsum([basis.shape[1] for basis in bases])[:-1]
        filters = [b @ w for b, w in zip(bases, np.split(to_latent, cuts), strict=True)]
        return np.sum(self.dataset.read(filters), axis=0, dtype=float)

    def _remark(self, fit: LatentFit, is_active: Array) -> None:
        if not fit.has_converged:
            data = fit.posterior.data
            gain = np.ptp(fit.bounds[-2:]) / (data.n_samples * sum(data.sizes))
            self.notes.warn(
                f"{self.name} did not converge in max_iter={self.max_iter} sweeps: the "
                f"last one raised the bound by {gain:.1e} per data value, and tol="
                f"{self.tol:g}. Raise max_iter or tol, or lower n_components or rank."
            )
        if n_off := int(np.sum(~is_active)):
            self.notes.add(f"{n_off} of {len(is_active)} components were switched off.")
