"""The path that DKCCA and DCCA share: trials, sliding windows, the map and its test."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import check_memory, check_positive, check_reg
from .._messages import progress
from .._typing import Array
from ..recordings.output import owners_order, sensor_evoked
from ..recordings.subspace import channel_scales, find_basis
from ..results import DKCCAResult
from ..solvers import dkcca
from ..solvers.dkcca import Eigenpairs, Fit, Partners, component_maps, contributions
from ..solvers.excursion import excursion_test
from ..solvers.linalg import divide, peak_signs
from ..solvers.validation import Blocks, Validation, count_blocks
from ..solvers.windows import Sliding
from ..sync.trials import read_trials, trial_times
from .analysis import Analysis
from .dynamic_null import DynamicNull
from .null import p_values

_REGS = (0.1, 0.001, 0.01, 0.5, 0.9, 0.99, 1.0)
# Permutations reuse the fit's shrinkage. Tuned to noise, it would favour the real
# pairing, so the first is kept unless there is more than chance to tune on.
_LEAST_EVIDENCE = 2.5
_TUNING_WINDOWS = 25


@dataclass(kw_only=True, eq=False)
class DynamicAnalysis(Analysis):
    """CCA over trials, in sliding windows."""

    is_pairwise = True

    window: float
    stride: float | None
    reg: float | str

    def check(self) -> None:
        """Check the windows and the shrinkage."""
        check_reg(self.reg)
        check_positive("window", self.window)
        if self.stride is not None:
            check_positive("stride", self.stride)

    @abstractmethod
    def make_side(self, data: Array, window: int) -> Any:
        """Hold one recording's reduced trials."""

    def kernel_findings(self, fit: Fit, gains: list[Array]) -> dict[str, Any]:
        """Give what the result needs, beyond filters, to project new trials."""
        return {}

    @cached_property
    def sliding(self) -> Sliding:
        """The windows, in samples."""
        sfreq, n_times = self.dataset.sfreq, len(trial_times(self.dataset))
        half = int(self.window * sfreq / 2 + 1e-6)
        stride = max(round((self.stride or 0) * sfreq), 1)
        if max(2 * half + 1, stride) > n_times:
            raise ValueError(
                f"window={self.window:g} and stride={self.stride} must fit in the "
                f"epochs, which last {n_times / sfreq:g} s. Both are in seconds."
            )
        return Sliding.every(n_times, half, stride)

    @cached_property
    def trials(self) -> list[Array]:
        """Both recordings, time x trials x channels."""
        n_times, n_trials = self.sliding.n_times, len(self.dataset.segments)
        check_memory(
            8 * n_times * (6 * n_times + 8 * n_trials * self.most_rank),
            f"{self.name} on {n_trials} trials of {n_times} samples",
            "Decimate or crop the epochs. With many trials of few channels, use dcca.",
        )
        return [read_trials(self.dataset, index) for index in range(2)]

    @property
    def most_rank(self) -> int:
        """The widest that an array per time and trial can be."""
        return len(self.dataset.segments)

    @cached_property
    def bases(self) -> list[Array]:
        """The unit-free, full-rank space of each recording."""
        bases = []
        for data, recording in zip(self.trials, self.dataset.recordings, strict=True):
            flat = data.reshape(-1, data.shape[2])
            bases.append(
                find_basis(
                    flat.T @ flat / len(flat), [recording], self.rank, self.notes
                )
            )
        return bases

    @cached_property
    def sides(self) -> list[Any]:
        """Both recordings, ready for their windows to be decomposed."""
        pairs = zip(self.trials, self.bases, strict=True)
        return [
            self.make_side(x @ basis, 2 * self.sliding.half + 1) for x, basis in pairs
        ]

    @cached_property
    def eigenpairs(self) -> list[Eigenpairs]:
        """Every window's decomposition, on all trials."""
        everyone = np.arange(len(self.dataset.segments))
        eigenpairs = [
            Eigenpairs.of(side, self.sliding, everyone) for side in self.sides
        ]
        if self.reg == 0 and sum(own.e.shape[1] for own in eigenpairs) >= len(everyone):
            raise ValueError(
                f"{len(everyone)} trials are too few for windows of this size: without "
                "regularisation, unrelated recordings would correlate perfectly. Use "
                "reg='auto'."
            )
        return eigenpairs

    @cached_property
    def count(self) -> int:
        """The number of components."""
        return self.count_components(
            [own.e.shape[1] for own in self.eigenpairs], "windows of rank"
        )

    @cached_property
    def folds(self) -> Array:
        """The block of each trial."""
        n_blocks = count_blocks(self.cv, self.reg == "auto")
        n_trials = len(self.dataset.segments)
        if n_trials < max(3, self.count + 1) * n_blocks:
            raise ValueError(
                f"{n_trials} trials are too few to correlate over in each of "
                f"{n_blocks} folds. Lower cv or n_components, or set cv=None and a "
                "fixed reg."
            )
        return self.dataset.timeline().epoch_folds(n_blocks)

    def _in(self, blocks: Blocks) -> Array:
        return np.flatnonzero(np.isin(self.folds, blocks))

    @cached_property
    def validation(self) -> Validation[Any]:
        """Chooses one shrinkage for all windows, by cross-validating some of them."""
        sliding, sides = self.sliding.thinned(_TUNING_WINDOWS), self.sides

        def fit(blocks: Blocks, regs: Sequence[float]) -> list[Any]:
            train = self._in(blocks)
            x, y = (Eigenpairs.of(side, sliding, train) for side in sides)
            a, b = (
                np.dstack(c)
                for c in zip(*(dkcca.solve(x, y, reg, 1) for reg in regs), strict=True)
            )
            return [[x.duals(a), y.duals(b)], train]

        def score(blocks: Blocks, fitted: Sequence[Any]) -> Array:
            duals, train = fitted
            return dkcca.window_correlations(
                sides, sliding, duals, train, self._in(blocks)
            ).T

        regs = _REGS if self.reg == "auto" else [self.reg]
        return Validation(fit, score, regs, self.cv, least_evidence=_LEAST_EVIDENCE)

    @cached_property
    def best_reg(self) -> float:
        """The shrinkage of the final fit."""
        return float(self.validation.best_reg())

    def _held_out(self, blocks: Blocks, test: Blocks) -> tuple[Array, Array]:
        """Give one fold's correlogram and correlations."""
        train, reg = self._in(blocks), self.validation.best_reg(blocks)
        eigenpairs = [Eigenpairs.of(side, self.sliding, train) for side in self.sides]
        fit = Fit.solve(eigenpairs, self.sliding, train, reg, self.count)
        partners = Partners.find(
            component_maps(*fit.project(self.sides, train)), self.sliding.half
        )
        x, y = fit.project(self.sides, self._in(test))
        return contributions(x, y).sum(axis=0), partners.correlations(
            component_maps(x, y)
        )

    def null_problem(self) -> DynamicNull:
        """Hand over the decompositions."""
        everyone, nearest = np.arange(len(self.dataset.segments)), self.sliding.nearest
        loadings = [
            side.apply(
                slice(None), everyone, everyone, divide(s.U, s.e[:, None])[nearest]
            )
            for side, s in zip(self.sides, self.eigenpairs, strict=True)
        ]
        return DynamicNull(
            series=[everyone[None]] * 2,
            timeline=replace(self.dataset.timeline(), lengths=np.ones_like(everyone)),
            eigenpairs=self.eigenpairs,
            loadings=loadings,
            nearest=nearest,
            reg=self.best_reg,
            n_components=self.count,
        )

    def conclude(
        self, result: DKCCAResult, statistics: Iterable[Array], count: int
    ) -> None:
        """Give the correlogram's regions their p-values."""
        found = excursion_test(np.abs(result.correlogram), statistics, count)
        result.cluster_labels, result.cluster_masses = found.labels, found.masses
        result.null_distribution = found.null
        result.p_values = p_values(found.masses, found.null)

    def wrap(self, arrays: Sequence[Array], what: str) -> list[Any]:
        """Put the first component, channels x times, on the trial's time axis."""
        timing = self.dataset.sfreq, trial_times(self.dataset)[0]
        return [
            sensor_evoked(x[0], recording, f"{self.name} {what}", *timing)
            for x, recording in zip(arrays, self.dataset.recordings, strict=True)
        ]

    def fit(self) -> DKCCAResult:
        """Fit the recordings."""
        everyone, recordings = (
            np.arange(len(self.dataset.segments)),
            self.dataset.recordings,
        )
        fit = Fit.solve(
            self.eigenpairs, self.sliding, everyone, self.best_reg, self.count
        )
        x, y = projections = fit.project(self.sides, everyone)
        maps = component_maps(x, y)
        partners = Partners.find(maps, self.sliding.half)
        splits = progress(self.validation.splits(), "Held-out folds")
        held_out = [self._held_out(train, test) for train, test in splits]

        # Sources get unit variance at every time, and the first pattern's peak is up.
        gains = [divide(np.ones(1), v.std(axis=1, keepdims=True)) for v in projections]
        patterns = [
            (d.mT @ (v * g)).T / len(everyone)
            for d, v, g in zip(self.trials, projections, gains, strict=True)
        ]
        scales = channel_scales(
            np.mean(self.trials[0] ** 2, axis=(0, 1)), recordings[0].info
        )
        signs = peak_signs((patterns[0] / scales[:, None]).reshape(self.count, -1).T)
        gains = [
            g * signs / side.scale for g, side in zip(gains, self.sides, strict=True)
        ]
        patterns = [pattern * signs[:, None, None] for pattern in patterns]
        filters = [
            (basis @ ((data @ basis).mT @ (dual * g))).T
            for basis, data, dual, g in zip(
                self.bases, self.trials, fit.duals, gains, strict=True
            )
        ]
        orders = [owners_order(recording) for recording in recordings]
        return self.result(
            DKCCAResult,
            patterns=patterns,
            filters=filters,
            correlations=partners.correlations(maps),
            fold_correlations=np.array([r for _, r in held_out]) if held_out else None,
            ranks=[basis.shape[1] for basis in self.bases],
            reg=self.best_reg,
            times=trial_times(self.dataset),
            correlogram=contributions(x, y).sum(axis=0),
            cv_correlogram=np.mean([m for m, _ in held_out], axis=0)
            if held_out
            else None,
            time_patterns=[
                p[:, order] for p, order in zip(patterns, orders, strict=True)
            ],
            time_filters=[
                w[:, order] for w, order in zip(filters, orders, strict=True)
            ],
            partner_times=partners.times,
            partner_signs=partners.signs,
            **self.kernel_findings(fit, gains),
        )
