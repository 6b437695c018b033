"""What DKCCA and DCCA do: CCA over trials, in sliding windows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import check_memory
from .._typing import Array
from ..data.dataset import Dataset
from ..data.output import sensor_evoked
from ..data.subspace import channel_scales, find_basis
from ..data.trials import read_trials, trial_times
from ..engine.folds import Subset
from ..engine.model import Variates
from ..results import DKCCAResult
from ..solvers import dkcca
from ..solvers.dkcca import (
    Eigenpairs,
    Fit,
    KernelSide,
    Partners,
    PermutedMaps,
    PrimalSide,
    Sliding,
    component_maps,
    contributions,
)
from ..solvers.kernels import Kernel
from ..solvers.linalg import centre_parts, divide, peak_signs
from ..stats.autocorrelation import trial_dependence
from .keywords import Keywords
from .problem import Fold, Problem

_REGS = (0.1, 0.001, 0.01, 0.5, 0.9, 0.99, 1.0)
_TUNING_WINDOWS = 25


class DCCAProblem(Problem):
    """CCA over trials in sliding windows. A model is a fit, and its partner times."""

    name = "dcca"
    result_type = DKCCAResult
    is_pairwise = is_centred = True
    surrogates = ("trial", "condition")
    # Permutations reuse the fit's shrinkage. Tuned to noise, it would favour the real
    # pairing, so the first is kept unless there is more than chance to tune on.
    least_evidence = 2.5

    def __init__(self, dataset: Dataset, keywords: Keywords) -> None:
        super().__init__(dataset, keywords)
        self._times, whole = trial_times(dataset), dataset.timeline()
        n_times, n_trials = len(self._times), len(dataset.segments)
        self.timeline = replace(
            whole, lengths=np.ones(n_trials, int), sfreq=dataset.sfreq / n_times
        )
        self.series = [np.arange(n_trials)[None]] * 2
        self.regs = _REGS if isinstance(keywords.reg, str) else (float(keywords.reg),)
        half = int(keywords.window * dataset.sfreq / 2 + 1e-6)
        stride = max(round((keywords.stride or 0) * dataset.sfreq), 1)
        if max(2 * half + 1, stride) > n_times:
            raise ValueError(
                f"window={keywords.window:g} and stride={keywords.stride} must fit in "
                f"the epochs, which last {n_times / dataset.sfreq:g} s. Both are in "
                "seconds."
            )
        self.sliding = Sliding.every(n_times, half, stride)
        check_memory(
            8 * n_times * (6 * n_times + 8 * n_trials * self._most_rank()),
            f"{self.name} on {n_trials} trials of {n_times} samples",
            "Decimate or crop the epochs. With many trials of few channels, use dcca.",
        )
        self._trials, self.bases = [read_trials(dataset, k) for k in range(2)], []
        for data, recording in zip(self._trials, dataset.recordings, strict=True):
            flat = data.reshape(-1, data.shape[2])
            self.bases.append(
                find_basis(
                    flat.T @ flat / len(flat), [recording], keywords.rank, self.notes
                )
            )
        self.sides = [
            self._side(x @ b) for x, b in zip(self._trials, self.bases, strict=True)
        ]
        #: Every window's decomposition, on all trials.
        self.eigenpairs = [
            Eigenpairs.of(side, self.sliding, self.series[0][0], whole.parts)
            for side in self.sides
        ]
        ranks = [own.e.shape[1] for own in self.eigenpairs]
        self.check_determined(sum(ranks), "trials")
        self.n_components = self.count_components(ranks, "windows of rank")
        if n_trials < max(3, self.n_components + 1) * self.n_blocks:
            raise ValueError(
                f"{n_trials} trials are too few to correlate over in each of "
                f"{self.n_blocks} folds. Lower cv or n_components, or set cv=None and "
                "a fixed reg."
            )
        in_time = np.argsort(whole.ranks)
        r = trial_dependence([x[:, in_time] for x in self.trial_features()])
        # The product's autocorrelation falls as r ** k; this is its sum beyond k = 0.
        self.folds = self.cut_folds(r / (1 - r))

    def _most_rank(self) -> int:
        """Give the widest that an array per time and trial can be."""
        n_channels = max(len(r.ch_names) for r in self.dataset.recordings)
        return min(self.timeline.n_samples, n_channels * (2 * self.sliding.half + 1))

    def _side(self, data: Array) -> Any:
        return PrimalSide(data, 2 * self.sliding.half + 1)

    def fit(self, train: Subset, regs: Sequence[float]) -> list[tuple[Fit, Partners]]:
        """Solve every window, and pair each time with its best match."""
        trials, parts = self.folds.rows(train)
        eigenpairs = self.eigenpairs
        if train != self.folds.train():
            eigenpairs = [
                Eigenpairs.of(side, self.sliding, trials, parts) for side in self.sides
            ]
        fits = [
            Fit.solve(eigenpairs, self.sliding, trials, reg, self.n_components)
            for reg in regs
        ]
        maps = (component_maps(*fit.project(self.sides, trials, parts)) for fit in fits)
        return [
            (fit, Partners.find(own, self.sliding.half))
            for fit, own in zip(fits, maps, strict=True)
        ]

    def _project(self, model: Any, subset: Subset) -> list[Array]:
        return model[0].project(self.sides, *self.folds.rows(subset))

    def variates(self, model: Any, test: Subset) -> Variates:
        """Give the projections at partner times, trial after trial."""
        rows, parts = (
            np.repeat(own, len(self._times)) for own in self.folds.rows(test)
        )
        return Variates(model[1].variates(*self._project(model, test)), rows, parts)

    def scores(self, models: Sequence[Any], test: Subset) -> Array:
        """Average the correlograms along the partner times."""
        return np.array(
            [m[1].correlations(component_maps(*self._project(m, test))) for m in models]
        )

    def tuner(self) -> tuple[Callable[..., Sequence[Any]], Callable[..., Array]]:
        """Choose one shrinkage for all windows, by the variates of some of them."""
        sliding, sides = self.sliding.thinned(_TUNING_WINDOWS), self.sides

        def fit(train: Subset, regs: Sequence[float]) -> list[Fit]:
            trials, parts = self.folds.rows(train)
            x, y = (Eigenpairs.of(side, sliding, trials, parts) for side in sides)
            a, b = map(
                np.dstack,
                zip(*(dkcca.solve(x, y, reg, 1) for reg in regs), strict=True),
            )
            return [Fit([x.duals(a), y.duals(b)], trials)]  # a column for each

        def scores(fits: Sequence[Fit], test: Subset) -> Array:
            return dkcca.window_correlations(
                sides, sliding, fits[0], *self.folds.rows(test)
            ).T

        return fit, scores

    def _duals(self, model: Any) -> list[Array]:
        """Give weights on all trials, for sources of unit variance at every time."""
        fit, duals = model[0], []
        projections = fit.project(self.sides, fit.train, self.timeline.parts[fit.train])
        for dual, values, side in zip(fit.duals, projections, self.sides, strict=True):
            duals.append(np.zeros((len(dual), self.timeline.n_samples, dual.shape[2])))
            duals[-1][:, fit.train] = divide(
                dual, values.std(axis=1, keepdims=True) * side.scale
            )
        return duals

    def _filters(self, duals: list[Array]) -> list[Array]:
        triples = zip(self.bases, self._trials, duals, strict=True)
        return [basis @ ((data @ basis).mT @ dual) for basis, data, dual in triples]

    def weights(self, model: Any) -> list[Array]:
        """Give the filters at each time."""
        return self.as_owned(self._filters(self._duals(model)))

    def _kernel_functions(self, duals: list[Array]) -> list[dict[str, Any]] | None:
        return None

    def describe(self, model: Any, reg: Any, folds: Sequence[Fold]) -> dict[str, Any]:
        """Give the correlograms, and the patterns and filters over the trial."""
        projections, recordings = (
            self._project(model, self.folds.train()),
            self.dataset.recordings,
        )
        patterns = [
            data.mT @ divide(v, v.std(axis=1, keepdims=True)) / data.shape[1]
            for data, v in zip(self._trials, projections, strict=True)
        ]
        scales = channel_scales(
            np.mean(self._trials[0] ** 2, axis=(0, 1)), recordings[0].info
        )
        signs = peak_signs(
            (patterns[0] / scales[:, None]).reshape(-1, self.n_components)
        )
        patterns, duals = (
            [x * signs for x in own] for own in (patterns, self._duals(model))
        )
        fields: dict[str, Any] = {}
        for what, arrays in (("patterns", patterns), ("filters", self._filters(duals))):
            fields[f"time_{what}"] = [x.T for x in self.as_owned(arrays)]
            fields[what] = [
                sensor_evoked(
                    x.T[0],
                    own,
                    f"{self.name} {what}",
                    self.dataset.sfreq,
                    self._times[0],
                )
                for x, own in zip(arrays, recordings, strict=True)
            ]
        maps = [
            contributions(*(f.problem or self)._project(f.model, f.test)).sum(axis=0)
            for f in folds
        ]
        return fields | {
            "ranks": [basis.shape[1] for basis in self.bases],
            "times": self._times,
            "correlogram": contributions(*projections).sum(axis=0),
            "cv_correlogram": np.mean(maps, axis=0) if maps else None,
            "partner_times": model[1].times,
            "partner_signs": model[1].signs,
            "kernel_functions": self._kernel_functions(duals),
        }

    def trial_features(self) -> list[Array]:
        """Give each window's strongest components over trials."""
        return [own.U[:: -(-len(own.U) // 16)].T for own in self.eigenpairs]

    def permuted_maps(self, reg: float) -> PermutedMaps:
        """Give what the excursion test needs to remake the correlogram."""
        everyone, nearest = self.series[0][0], self.sliding.nearest
        loadings = [
            side.apply(
                slice(None), everyone, everyone, divide(own.U, own.e[:, None])[nearest]
            )
            for side, own in zip(self.sides, self.eigenpairs, strict=True)
        ]
        loadings = [centre_parts(own.mT, self.timeline.parts).mT for own in loadings]
        return PermutedMaps(self.eigenpairs, loadings, nearest, reg, self.n_components)


class DKCCAProblem(DCCAProblem):
    """The same, with the windows decomposed from sums of kernels."""

    name = "dkcca"

    def _most_rank(self) -> int:
        return self.timeline.n_samples

    def _kernel(self, data: Array) -> Kernel:
        keywords, variance = self.keywords, float(np.mean(np.sum(data**2, axis=2)))
        return Kernel.for_data(
            keywords.kernel, variance, keywords.gamma, keywords.degree
        )

    def _side(self, data: Array) -> Any:
        return KernelSide(data, self._kernel(data), 2 * self.sliding.half + 1)

    def weights(self, model: Any) -> list[Array]:
        """Give the filters or, for a non-linear kernel, the weights on the trials."""
        return (
            super().weights(model)
            if self.keywords.kernel == "linear"
            else self._duals(model)
        )

    def _kernel_functions(self, duals: list[Array]) -> list[dict[str, Any]] | None:
        """Give the trials that a non-linear kernel compares new ones with."""
        if self.keywords.kernel == "linear":
            return None
        reduced = list(map(np.matmul, self._trials, self.bases))
        return [
            {"basis": basis, "gamma": self._kernel(x).gamma, "trials": x, "duals": dual}
            for basis, x, dual in zip(
                self.as_owned(self.bases), reduced, duals, strict=True
            )
        ]
