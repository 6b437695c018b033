"""The path of the methods that need only second moments: read once, solve per fold."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._checks import check_memory, check_reg
from .._typing import Array
from ..recordings.subspace import channel_scales, find_basis
from ..solvers.cca import CCA
from ..solvers.corrca import CorrCA
from ..solvers.linalg import forward_model, peak_signs
from ..solvers.moments import Moments
from ..solvers.validation import SHRINKAGES, count_blocks
from ..sync.binning import largest_decimation
from ..sync.timeline import Cells
from .analysis import Analysis
from .linear_problem import LinearNull, LinearProblem


@dataclass(frozen=True, eq=False)
class LinearSummary:
    """What one pass over the data leaves."""

    #: Each recording's covariance, between its sensors.
    covariances: list[Array]
    bases: list[Array]
    ranks: list[int]
    #: In those bases.
    moments: Moments


@dataclass(kw_only=True, eq=False)
class MomentAnalysis(Analysis):
    """A method that needs only second moments."""

    solver_type: ClassVar[type[CCA] | type[CorrCA]]

    @property
    @abstractmethod
    def problem(self) -> Any:
        """The solver with its settings; it has a ``statistic`` of the moments."""

    @property
    def regs(self) -> Sequence[float]:
        """The shrinkages to choose from."""
        return (0.0,)

    @property
    def n_blocks(self) -> int:
        """The number of blocks that folds and tuning need."""
        return count_blocks(self.cv, len(self.regs) > 1)

    def own_bases(self, covariances: list[Array]) -> list[Array]:
        """Reduce each recording to its rank."""
        pairs = zip(covariances, self.dataset.recordings, strict=True)
        return [
            find_basis(c, [recording], self.rank, self.notes) for c, recording in pairs
        ]

    def find_bases(self, covariances: list[Array]) -> tuple[list[Array], list[int]]:
        """Give the space to solve in, and the rank, of each recording."""
        bases = self.own_bases(covariances)
        return bases, [basis.shape[1] for basis in bases]

    def signs(self, patterns: Array) -> Array:
        """Give the signs that make the first recording's patterns peak upwards."""
        variances = np.diag(self.summary.covariances[0])
        scales = channel_scales(variances, self.dataset.recordings[0].info)
        return peak_signs(patterns / scales[:, None])

    @cached_property
    def cells(self) -> Cells:
        """The blocks that moments are kept for."""
        return self.dataset.timeline().cells(self.n_blocks)

    @cached_property
    def summary(self) -> LinearSummary:
        """Read the data, once."""
        sizes = [len(recording.ch_names) for recording in self.dataset.recordings]
        solver = self.solver_type(sizes)
        check_memory(
            8 * solver.n_moments * (2 * len(set(self.cells.folds)) + 4),
            f"The covariances of {sum(sizes)} channels",
            "Pick fewer channels or recordings, or use corrca.",
        )
        moments = Moments.collect(self.dataset.chunks(), self.cells, solver.product)
        covariances = solver.own_covariances(moments.covariance())
        bases, ranks = self.find_bases(covariances)
        return LinearSummary(
            covariances, bases, ranks, moments.reduced(bases, solver.reduce)
        )

    def null_problem(self) -> LinearNull:
        """Read the reduced signals, at no higher a rate than the band needs."""
        dataset, decim = self.dataset, 1
        if self.fmax is not None and dataset.kind == "Raw":
            decim = largest_decimation(dataset.recordings)
        timeline = dataset.timeline(decim)
        return LinearNull(
            series=dataset.read(self.summary.bases, decim),
            timeline=timeline,
            problem=self.problem,
            cells=timeline.cells(self.n_blocks),
        )


@dataclass(kw_only=True, eq=False)
class LinearAnalysis(MomentAnalysis):
    """A method solved in closed form, with a shrinkage."""

    reg: float | str

    def check(self) -> None:
        """Check the shrinkage."""
        check_reg(self.reg)

    @property
    def regs(self) -> Sequence[float]:
        """The shrinkages to choose from."""
        return SHRINKAGES if isinstance(self.reg, str) else (float(self.reg),)

    @property
    def sizes(self) -> list[int]:
        """The dimensions that the solver sees of each recording."""
        return [basis.shape[1] for basis in self.summary.bases]

    @property
    def most_components(self) -> list[int]:
        """The most components that each recording can give."""
        return self.summary.ranks

    @cached_property
    def problem(self) -> LinearProblem:
        """The solver for the reduced data."""
        sizes, regs = self.sizes, self.regs
        n_samples, needed = self.cells.edges[-1], self.solver_type(sizes).n_free
        if n_samples <= needed + 1:
            if self.reg == 0:
                raise ValueError(
                    f"{n_samples} samples are too few for {needed} dimensions: without "
                    "regularisation, unrelated recordings would correlate perfectly. "
                    "Use reg='auto' or a lower rank, or give more data."
                )
            regs = tuple(reg for reg in regs if reg > 0)
        n_components = self.count_components(self.most_components)
        return LinearProblem(self.solver_type(sizes), n_components, regs, self.cv)

    def findings(self) -> dict[str, Any]:
        """Solve, and give what :meth:`result` takes."""
        summary, problem = self.summary, self.problem
        validation = problem.validation(summary.moments)
        reg = validation.best_reg()
        reduced, correlations = problem.solve(summary.moments, reg)
        filters = [basis @ w for basis, w in zip(summary.bases, reduced, strict=True)]
        patterns = list(map(forward_model, summary.covariances, filters))
        signs = self.signs(patterns[0])
        return {
            "patterns": [pattern * signs for pattern in patterns],
            "filters": [w * signs for w in filters],
            "correlations": correlations,
            "fold_correlations": validation.fold_scores(),
            "ranks": summary.ranks,
            "reg": reg,
        }
