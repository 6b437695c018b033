"""Kernel canonical correlation analysis."""

from collections.abc import Sequence
from typing import Any, Self

import mne
import numpy as np

from .._checks import as_generator, check_memory
from .._keywords import fill_doc
from .._typing import Array, Insts, Picks, Rank, Seed, Verbose
from ..engine.folds import Subset
from ..engine.model import Variates
from ..results import KCCAResult
from ..solvers.cca import CCA
from ..solvers.kernels import FeatureMap, Kernel
from ..solvers.linalg import SHRINKAGES, paired_correlations, whitener
from ..solvers.moments import Moments
from ..stats.autocorrelation import common_autocorrelation_time
from .engine import run
from .linear import LinearProblem
from .problem import Fold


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
    confounds: Any = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    rng: Seed = 0,
    verbose: Verbose = None,
) -> KCCAResult:
    """Find non-linear coupling between two recordings, at no lag.

    Kernel CCA can find, for example, a source that follows the square of another. It
    describes each sample by its likeness (the kernel) to some reference samples, called
    landmarks, and runs :func:`cca` on those likenesses.

    The squares and products of d signals need about d**2 / 2 landmarks. So unless
    ``rank`` is given, a non-linear kernel sees only as many of a recording's largest
    principal components as the landmarks allow (18 by default), at equal variance.

    Parameters
    ----------
    %(insts)s
    %(picks)s
    %(n_components)s
    %(band)s
    %(kernel)s
    n_features : int
        The number of landmarks in each recording. More give a better approximation of
        the kernel, but take more memory. With one per sample, the kernel is exact.
    %(reg)s
    %(rank)s
    %(reject)s
    %(confounds)s
    %(cv)s
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : KCCAResult
        A non-linear function of each recording, and how well the two correlate. A
        pattern is the sensor map of the source that a function depends on most.
    """
    return run(KCCAProblem, **locals())


class KCCAProblem(LinearProblem):
    """CCA on each recording's kernel features."""

    name = "kcca"
    result_type = KCCAResult
    is_pairwise = True
    rhythms = (0, 1)
    # Random phases would make the signals Gaussian, and their features another thing.
    surrogates = ("shift", "trial", "condition")

    def prepare(self) -> None:
        """Read the signals, choose landmarks among them, and gather the moments."""
        keywords, (_, memories) = self.keywords, self.read_blocks(1)
        if keywords.kernel != "linear":
            self.bases = [self._leading_components(index) for index in range(2)]
            if keywords.reg == "auto":  # a non-linear kernel always needs some
                self.regs = (1e-4, *SHRINKAGES[2::2])
        self._signals = self.dataset.read(self.bases)
        count = min(keywords.n_features, self.timeline.n_samples)
        check_memory(
            32 * count**2 * (4 * self.n_blocks + 6),
            f"A kernel of {count} features",
            "Lower n_features.",
        )
        rng, self._maps = as_generator(keywords.rng), []
        for index, x in enumerate(self._signals):
            variance = self._reduced_covariance(index).trace()
            kernel = Kernel.for_data(
                keywords.kernel, variance, keywords.gamma, keywords.degree
            )
            self._maps.append(
                FeatureMap.fit(kernel, x, count, int(rng.integers(2**62)))
            )
        self.solver = CCA([own.weights.shape[1] for own in self._maps])
        self.n_components = self.count_components(self.solver.sizes)
        self.folds = self.cut_streamed_folds(common_autocorrelation_time(memories))
        starts = range(0, self.timeline.n_samples, 8192)
        chunks = (self._features(slice(start, start + 8192)) for start in starts)
        self.moments = Moments.collect(chunks, self.folds.layout)
        self.check_regs(0)

    def _reduced_covariance(self, index: int) -> Array:
        return self.bases[index].T @ self.covariances[index] @ self.bases[index]

    def _leading_components(self, index: int) -> Array:
        """Whiten the most dimensions whose squares and products the features span."""
        most = max(int((np.sqrt(9 + 8 * self.keywords.n_features) - 3) / 2), 1)
        axes = whitener(self._reduced_covariance(index))[0]
        if self.keywords.rank is None and axes.shape[1] > most:
            axes = axes[:, -most:]
            self.notes.add(
                f"The kernel sees the leading {most} principal components of "
                f"{self.dataset.recordings[index].label}. For more, raise n_features "
                "or set rank."
            )
        return self.bases[index] @ axes

    def _features(self, rows: slice) -> list[Array]:
        return [
            own(x[:, rows]) for own, x in zip(self._maps, self._signals, strict=True)
        ]

    def _functions(self, model: Any) -> list[FeatureMap]:
        return [own.then(w) for own, w in zip(self._maps, model, strict=True)]

    def variates(self, model: Any, test: Subset) -> Variates:
        """Give the functions' outputs."""
        rows, parts = self.folds.rows(test)
        pairs = zip(self._functions(model), self._signals, strict=True)
        return Variates(np.array([own(x[:, rows]) for own, x in pairs]), rows, parts)

    def weights(self, model: Any) -> list[Array]:
        """Give the weights on the landmarks."""
        return [function.weights for function in self._functions(model)]

    def for_surrogates(self) -> Self:
        """Hand over the features."""
        check_memory(
            24 * sum(self.solver.sizes) * self.timeline.n_samples,
            "Holding the kernel's features",
            "Lower n_features, or resample to a lower rate.",
        )
        return self.with_series(self._features(slice(None)), _signals=[])

    def describe(self, model: Any, reg: Any, folds: Sequence[Fold]) -> dict[str, Any]:
        """Give the functions, and the direction that each depends on most."""
        # A few thousand samples settle the linearity.
        some = slice(None, None, -(-self.timeline.n_samples // 8192))
        parts = np.repeat(self.timeline.parts, self.timeline.lengths)[some]
        functions, filters, linearity = self._functions(model), [], []
        for index, (function, x) in enumerate(
            zip(functions, self._signals, strict=True)
        ):
            directions = function.main_directions(x, self._reduced_covariance(index))
            linear = directions.T.astype(x.dtype) @ x[:, some]
            linearity.append(
                paired_correlations(linear, function(x[:, some]), parts) ** 2
            )
            filters.append(self.bases[index] @ directions)
        patterns = list(map(np.matmul, self.covariances, filters))
        signs = self.signs(patterns[0])
        return self.signed(patterns, filters, signs) | {
            "linearity": np.array(linearity),
            "bases": self.as_owned(self.bases),
            "gammas": [float(function.kernel.gamma) for function in functions],
            "landmarks": [function.landmarks for function in functions],
            "coefficients": [function.weights * signs for function in functions],
        }
