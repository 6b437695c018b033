"""Kernel canonical correlation analysis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import mne
import numpy as np

from .._checks import as_generator, check_memory
from .._keywords import fill_doc
from .._typing import (
    Array,
    Confounds,
    Insts,
    Params,
    Picks,
    Rank,
    Runs,
    Seed,
    Series,
    Verbose,
)
from ..data.dataset import Dataset
from ..data.output import filtered_inst
from ..data.series import empty_series, in_chunks
from ..engine.folds import Folds, Split
from ..engine.model import Conversion, Model, Variates, Views, Waveforms
from ..results.component import ComponentResult
from ..results.result import Columns
from ..solvers.cca import CCA
from ..solvers.kernels import FeatureMap, Kernel
from ..solvers.linalg import SHRINKAGES, ceil_div, paired_correlations, whitener
from ..solvers.moments import Moments
from .fitting import run
from .linear import LinearMethod, LinearSummary, Spaces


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
    confounds: Confounds = None,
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
    %(insts_to_band)s
    %(kernel)s
    n_features : int
        The number of landmarks in each recording. More give a better approximation of
        the kernel, but take more memory. With one per sample, the kernel is exact.
    %(reg)s
    %(rank_to_cv)s
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : KCCAResult
        A non-linear function of each recording, and how well the two correlate. A
        pattern is the sensor map of the source that a function depends on most.
    """
    return run(KCCAMethod, **locals())


@dataclass(kw_only=True, eq=False, repr=False)
class KCCAResult(ComponentResult):
    """Coupled sources that are non-linear functions of the data.

    It has everything that a :class:`ComponentResult` has. A non-linear function has no
    single map, so ``filters`` holds the weighted sum of sensors that each function
    depends on most, and ``patterns`` holds that sum's map. If the function is the
    square of a source, you see the source's pattern. If it depends on several sources
    alike, you see only one. ``get_sources`` and ``score`` use the whole function.

    Attributes
    ----------
    linearity : ndarray, shape (n_recordings, n_components)
        How linear each function is, from 0 to 1: the share of its variance that the
        output of its filter explains.
    bases, gammas, landmarks, coefficients : list
        The parts of each recording's function. For centred data ``x``, it is
        ``coefficients.T @ k(landmarks, basis.T @ x)``, where the kernel ``k`` has the
        scale ``gamma``.
    """

    linearity: Array
    bases: list[Array]
    gammas: list[float]
    landmarks: list[Array]
    coefficients: list[Array]

    def _model(self) -> KernelFunctions:
        name, degree = self.params["kernel"], self.params["degree"]
        return KernelFunctions(
            weights=self.coefficients,
            bases=self.bases,
            kernels=[Kernel(name, gamma, degree) for gamma in self.gammas],
            landmarks=self.landmarks,
        )

    def _settings(self) -> Params:
        return kernel_settings(self.params)

    def _columns(self) -> Columns:
        first, second = self.linearity
        return super()._columns() | {"linearity_1": first, "linearity_2": second}


def kernel_settings(settings: Params) -> Params:
    """Leave out the keywords that the chosen kernel does not use."""
    unused = {"linear": ("gamma", "degree", "n_features", "rng"), "rbf": ("degree",)}
    dropped = unused.get(settings.get("kernel", "linear"), ())
    return {name: value for name, value in settings.items() if name not in dropped}


@dataclass(frozen=True, kw_only=True, eq=False)
class KernelFunctions(Model[Waveforms]):
    """The weights are on each recording's kernel with some landmark samples."""

    rhythms = (0, 1)

    #: The spaces in which samples are compared.
    bases: list[Array]
    kernels: list[Kernel]
    landmarks: list[Array]

    @property
    def filters(self) -> list[Array]:
        """The bases."""
        return self.bases

    @property
    def functions(self) -> list[FeatureMap]:
        """Each recording's map from its space to its sources."""
        return list(map(FeatureMap, self.kernels, self.landmarks, self.weights))

    def variates(self, views: Waveforms, split: Split) -> Variates:
        """Give the functions' outputs."""
        rows, parts = split.folds.rows(split.test)
        pairs = zip(self.functions, _signals(views, self.bases), strict=True)
        return Variates(np.array([f(x[:, rows]) for f, x in pairs]), rows, parts)

    def sources(self, dataset: Dataset) -> list[Runs]:
        """Give each recording's functions as MNE objects."""
        return [
            filtered_inst(dataset.recordings[k], dataset.stretches(k), self.bases[k], f)
            for k, f in enumerate(self.functions)
        ]

    def _traces(self, sources: list[Array]) -> Array:
        centred = [x - np.nanmean(x, axis=1, keepdims=True) for x in sources]
        return np.array([f(x) for f, x in zip(self.functions, centred, strict=True)])

    def _converted(self, convert: Conversion) -> Self:
        return replace(self, bases=[convert(*each) for each in enumerate(self.bases)])


def _signals(views: Waveforms, bases: list[Array]) -> list[Series]:
    return views.once(bases, lambda: views.dataset.read(bases))


def _features(
    maps: Sequence[FeatureMap], signals: Sequence[Series]
) -> Iterator[list[Array]]:
    """Yield both recordings' features, in consecutive chunks."""
    for chunks in in_chunks(signals):
        yield [features(x) for features, x in zip(maps, chunks, strict=True)]


@dataclass(frozen=True, kw_only=True, eq=False)
class KCCASummary(LinearSummary[list[Array]]):
    """The moments of each recording's kernel features."""

    maps: list[FeatureMap]

    def model(self, solution: list[Array]) -> KernelFunctions:
        """Give the weights on the landmarks."""
        return KernelFunctions(
            weights=[
                each.weights @ w for each, w in zip(self.maps, solution, strict=True)
            ],
            bases=self.spaces.bases,
            kernels=[each.kernel for each in self.maps],
            landmarks=[each.landmarks for each in self.maps],
        )

    def for_surrogates(self) -> Self:
        """Hand over the features."""
        timeline, offset = self.views.timeline, 0
        series = [
            empty_series((n, timeline.n_samples), float) for n in self.solver.sizes
        ]
        signals = _signals(cast(Waveforms, self.views), self.spaces.bases)
        for chunks in _features(self.maps, signals):
            for features, chunk in zip(series, chunks, strict=True):
                features[:, offset : offset + chunk.shape[1]] = chunk
            offset += chunks[0].shape[1]
        return replace(self, views=Views(timeline=timeline), series=series)

    def fields(
        self, solution: list[Array], reg: float, dataset: Dataset
    ) -> dict[str, object]:
        """Give the functions, and the direction that each depends on most."""
        model, timeline = self.model(solution), self.views.timeline
        signals = _signals(cast(Waveforms, self.views), model.bases)
        # A few thousand samples settle the linearity.
        some = slice(None, None, ceil_div(timeline.n_samples, 8192))
        parts = np.repeat(timeline.parts, timeline.lengths)[some]
        filters, linearity = [], []
        for function, x, basis, covariance in zip(
            model.functions, signals, model.bases, self.spaces.covariances, strict=True
        ):
            directions = function.main_directions(x, basis.T @ covariance @ basis)
            linear = directions.T.astype(x.dtype) @ x[:, some]
            linearity.append(
                paired_correlations(linear, function(x[:, some]), parts) ** 2
            )
            filters.append(basis @ directions)
        patterns = list(map(np.matmul, self.spaces.covariances, filters))
        signs = self.spaces.signs(patterns[0], dataset)
        return self.signed_maps(dataset, patterns, filters, signs) | {
            "linearity": np.array(linearity),
            "bases": model.as_stored(dataset).bases,
            "gammas": [float(kernel.gamma) for kernel in model.kernels],
            "landmarks": model.landmarks,
            "coefficients": [w * signs for w in model.weights],
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class KCCAMethod(LinearMethod):
    """CCA on each recording's kernel features."""

    name = "kcca"
    title = "kernel canonical correlation analysis"
    citation = "as in Müller et al., Multimodal imaging and BCI"
    function = staticmethod(kcca)
    result_type = KCCAResult
    is_pairwise = True
    # Random phases would make the signals Gaussian, and their features another thing.
    surrogates = ("shift", "trial", "condition")

    kernel: str
    gamma: float
    degree: int
    n_features: int
    rng: Seed

    @property
    def regs(self) -> Sequence[float]:
        """The shrinkages to choose from. A non-linear kernel always needs some."""
        if self.kernel != "linear" and self.reg == "auto":
            return (1e-4, *SHRINKAGES[2::2])
        return super().regs

    def summarise(self, dataset: Dataset, folds: Folds | None = None) -> KCCASummary:
        """Read the signals, choose landmarks among them, and gather the moments."""
        views = self.view(dataset)
        spaces, _, correlation_time = self.read_blocks(dataset, 1)
        if self.kernel != "linear":
            bases = [self._leading_components(spaces, k, dataset) for k in range(2)]
            spaces = spaces._replace(bases=bases)
        signals = _signals(views, spaces.bases)
        count = min(self.n_features, views.timeline.n_samples)
        check_memory(
            32 * count**2 * (4 * self.n_blocks + 6),
            f"A kernel of {count} features",
            "Lower n_features.",
        )
        rng, maps = as_generator(self.rng), []
        for x, basis, covariance in zip(
            signals, spaces.bases, spaces.covariances, strict=True
        ):
            variance = np.trace(basis.T @ covariance @ basis)
            kernel = Kernel.for_data(self.kernel, variance, self.gamma, self.degree)
            maps.append(FeatureMap.fit(kernel, x, count, int(rng.integers(2**62))))
        solver = CCA([each.weights.shape[1] for each in maps])
        n_components = self.count_components(dataset, solver.sizes)
        folds = folds or self.cut_folds(dataset, correlation_time, solver.n_free)
        return KCCASummary(
            method=self,
            views=views,
            folds=folds,
            regs=self.safe_regs(dataset, 0, solver.n_free),
            solver=solver,
            moments=Moments.collect(_features(maps, signals), folds.layout),
            n_components=n_components,
            spaces=spaces,
            maps=maps,
        )

    def _leading_components(
        self, spaces: Spaces, index: int, dataset: Dataset
    ) -> Array:
        """Whiten the most dimensions whose squares and products the features span."""
        most = max(int((np.sqrt(9 + 8 * self.n_features) - 3) / 2), 1)
        basis = spaces.bases[index]
        axes = whitener(basis.T @ spaces.covariances[index] @ basis)[0]
        if self.rank is None and axes.shape[1] > most:
            axes = axes[:, -most:]
            dataset.notes.add(
                f"The kernel sees the leading {most} principal components of "
                f"{dataset.recordings[index].label}. For more, raise n_features or set "
                "rank."
            )
        return basis @ axes
