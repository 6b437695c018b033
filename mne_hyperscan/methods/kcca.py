"""Kernel canonical correlation analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from .._checks import (
    as_generator,
    check_count,
    check_memory,
    check_option,
    check_positive,
)
from .._docs import fill_doc
from .._typing import Array, Insts, Picks, Rank, Seed, Verbose
from ..recordings.output import owners_order
from ..results import KCCAResult
from ..solvers.cca import CCA
from ..solvers.kernels import KERNELS, FeatureMap, Kernel
from ..solvers.linalg import paired_correlations
from ..solvers.moments import Moments
from ..solvers.validation import SHRINKAGES
from .linear import LinearAnalysis
from .linear_problem import LinearNull


@mne.verbose
@fill_doc
def kcca(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    kernel: str = "rbf",
    gamma: float = 1.0,
    degree: int = 2,
    n_features: int = 200,
    reg: float | str = "auto",
    rank: Rank = None,
    reject_by_annotation: bool = True,
    cv: int | None = 5,
    rng: Seed = 0,
    verbose: Verbose = None,
) -> KCCAResult:
    """Find non-linear functions of two recordings that correlate, at no lag.

    The kernel is approximated through ``n_features`` landmark samples, so memory does
    not grow with the square of the length. A quadratic function of d dimensions needs
    about d**2 / 2 of them, so unless ``rank`` is given, a non-linear kernel sees only
    that many leading principal components (18 by default), whitened.

    Parameters
    ----------
    %(insts)s
    %(picks)s
    %(n_components)s
    %(band)s
    %(kernel)s
    n_features : int
        Landmarks per recording. With as many as there are samples, the kernel is exact.
    %(reg)s
    %(rank)s
    %(reject)s
    %(cv)s
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : KCCAResult
        Its patterns show the direction that each function depends on most.
    """
    return KCCAAnalysis(**locals()).fit()


@dataclass(kw_only=True, eq=False)
class KernelNull(LinearNull):
    """The kernels' features, from which each surrogate's moments are made."""

    # Random phases would make the signals Gaussian, and their features another thing.
    surrogates = ("shift", "trial", "condition")


@dataclass(kw_only=True, eq=False)
class KCCAAnalysis(LinearAnalysis):
    """CCA on each recording's kernel features."""

    name = "kcca"
    is_pairwise = True
    solver_type = CCA

    kernel: str
    gamma: float
    degree: int
    n_features: int
    rng: Seed

    def check(self) -> None:
        """Check the kernel too."""
        super().check()
        check_option("kernel", self.kernel, KERNELS)
        check_positive("gamma", self.gamma)
        check_count("degree", self.degree)
        check_count("n_features", self.n_features, least=2)

    @property
    def regs(self) -> Sequence[float]:
        """The shrinkages to choose from; a non-linear kernel always needs some."""
        is_own_grid = self.reg == "auto" and self.kernel != "linear"
        return (1e-4, *SHRINKAGES[2::2]) if is_own_grid else super().regs

    @cached_property
    def bases(self) -> list[Array]:
        """The space in which each recording's samples are compared."""
        if self.kernel == "linear":
            return self.summary.bases
        # The most dimensions whose squares and products the features can span.
        most = max(int((np.sqrt(9 + 8 * self.n_features) - 3) / 2), 1)
        bases = []
        for basis, covariance, recording in zip(
            self.summary.bases,
            self.summary.covariances,
            self.dataset.recordings,
            strict=True,
        ):
            values, vectors = np.linalg.eigh(basis.T @ covariance @ basis)
            kept = np.flatnonzero(values > 1e-13 * values[-1])
            if self.rank is None and len(kept) > most:
                kept = kept[-most:]
                self.notes.add(
                    f"The kernel sees the leading {most} principal components of "
                    f"{recording.label}. For more, raise n_features or set rank."
                )
            bases.append(basis @ vectors[:, kept] / np.sqrt(values[kept]))
        return bases

    @cached_property
    def series(self) -> list[Array]:
        """Both recordings in those spaces, centred."""
        return self.dataset.read(self.bases)

    @cached_property
    def covariances(self) -> list[Array]:
        """The covariance of each of those."""
        pairs = zip(self.bases, self.summary.covariances, strict=True)
        return [basis.T @ covariance @ basis for basis, covariance in pairs]

    @cached_property
    def maps(self) -> list[FeatureMap]:
        """The kernel's features of each recording."""
        count = min(self.n_features, self.series[0].shape[1])
        check_memory(
            32 * count**2 * (2 * self.n_blocks + 6),
            f"A kernel of {count} features",
            "Lower n_features.",
        )
        rng, maps = as_generator(self.rng), []
        for series, covariance in zip(self.series, self.covariances, strict=True):
            kernel = Kernel.for_data(
                self.kernel, covariance.trace(), self.gamma, self.degree
            )
            maps.append(FeatureMap.fit(kernel, series, count, int(rng.integers(2**62))))
        return maps

    @property
    def sizes(self) -> list[int]:
        """The number of features of each recording."""
        return [feature_map.weights.shape[1] for feature_map in self.maps]

    @property
    def most_components(self) -> list[int]:
        """As many as there are features."""
        return self.sizes

    def null_problem(self) -> KernelNull:
        """Hand over the features."""
        timeline = self.dataset.timeline()
        check_memory(
            24 * sum(self.sizes) * timeline.n_samples,
            "Holding the kernel's features",
            "Lower n_features, or resample to a lower rate.",
        )
        features = [own(x) for own, x in zip(self.maps, self.series, strict=True)]
        return KernelNull(
            series=features, timeline=timeline, problem=self.problem, cells=self.cells
        )

    def fit(self) -> KCCAResult:
        """Fit the recordings."""
        summary, problem, pairs = (
            self.summary,
            self.problem,
            list(zip(self.maps, self.series, strict=True)),
        )
        starts = range(0, self.series[0].shape[1], 8192)
        chunks = ([own(x[:, k : k + 8192]) for own, x in pairs] for k in starts)
        moments = Moments.collect(chunks, self.cells)
        validation = problem.validation(moments)
        reg = validation.best_reg()
        weights, correlations = problem.solve(moments, reg)

        timeline = self.dataset.timeline()
        parts = np.repeat(timeline.parts, timeline.lengths)
        functions, filters, patterns, linearity = [], [], [], []
        for index, (own, x) in enumerate(pairs):
            function = own.then(weights[index])
            directions = function.main_directions(x, self.covariances[index])
            linear = directions.T.astype(x.dtype) @ x
            linearity.append(paired_correlations(linear, function(x), parts) ** 2)
            filters.append(self.bases[index] @ directions)
            patterns.append(summary.covariances[index] @ filters[-1])
            functions.append(function)
        signs = self.signs(patterns[0])
        recordings = self.dataset.recordings
        return self.result(
            KCCAResult,
            patterns=[pattern * signs for pattern in patterns],
            filters=[w * signs for w in filters],
            correlations=correlations,
            fold_correlations=validation.fold_scores(),
            ranks=summary.ranks,
            reg=reg,
            linearity=np.array(linearity),
            bases=[
                b[owners_order(r)] for b, r in zip(self.bases, recordings, strict=True)
            ],
            gammas=[float(function.kernel.gamma) for function in functions],
            landmarks=[function.landmarks for function in functions],
            coefficients=[function.weights * signs for function in functions],
        )
