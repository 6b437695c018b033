"""What DKCCA and DCCA do: CCA over trials, in sliding windows."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self, cast

import numpy as np

from .._checks import check_memory
from .._messages import Notes, listing
from .._typing import Array, Params, Runs
from ..data.dataset import Dataset
from ..data.output import sensor_map, to_stored, trials_inst
from ..data.subspace import channel_scales, find_basis
from ..data.timeline import Timeline
from ..engine.folds import Folds, Reach, Split, Subset, count_blocks, cut_folds
from ..engine.method import Method, Summary, Surrogate
from ..engine.model import Conversion, Fold, Model, Variates, Views
from ..engine.parallel import run_in_batches
from ..solvers.dkcca import (
    Eigenpairs,
    Fit,
    KernelSide,
    Partners,
    PermutedMaps,
    PrimalSide,
    Side,
    Sliding,
    component_maps,
    contributions,
    solve_windows,
    window_correlations,
)
from ..solvers.kernels import Kernel
from ..solvers.linalg import ceil_div, centre_parts, divide, peak_signs
from ..stats.autocorrelation import trial_dependence
from ..stats.significance import FEWEST_MAPS, PIXEL_LEVEL, excursion_test, p_values

if TYPE_CHECKING:
    from .dkcca import DKCCAResult

_REGS = (0.1, 0.001, 0.01, 0.5, 0.9, 0.99, 1.0)
_TUNING_WINDOWS = 25


def trial_times(dataset: Dataset) -> Array:
    """Give the time axis that all trials share, in seconds."""
    if dataset.kind != "Epochs":
        raise TypeError(
            f"This method correlates over trials, so it needs Epochs, but "
            f"{listing(r.label for r in dataset.recordings)} are {dataset.kind}. Cut "
            "epochs around events, or use nlcca or tkcca."
        )
    runs = dataset.recordings[0].runs
    lengths = {segment.stop for segment in dataset.segments}
    if (
        len(lengths) > 1
        or np.ptp([run.inst.tmin for run in runs]) > 0.5 / dataset.sfreq
    ):
        raise ValueError(
            f"The runs of {dataset.recordings[0].label} have epochs over different "
            "times. Crop them to the same tmin and tmax."
        )
    if len(dataset.segments) < 3:
        raise ValueError(
            f"{len(dataset.segments)} trials are too few to correlate over."
        )
    return runs[0].inst.times[: lengths.pop()]


def read_trials(dataset: Dataset, index: int) -> Array:
    """Read one recording, with each run's evoked response removed."""
    n_times, parts = len(trial_times(dataset)), dataset.timeline().parts
    data = dataset.recordings[index].read(dataset.stretches(index))
    data = np.ascontiguousarray(data.reshape(len(data), -1, n_times).T)
    for part in np.unique(parts):
        data[:, parts == part] -= data[:, parts == part].mean(axis=1, keepdims=True)
    return data


@dataclass(frozen=True, kw_only=True, eq=False)
class Trials(Views):
    """Paired epochs. Each trial is one observation of the timeline."""

    times: Array
    #: Each recording's (n_times, n_trials, n_channels), less the evoked response.
    data: list[Array]

    @classmethod
    def of(cls, dataset: Dataset) -> Trials:
        """Read both recordings."""
        times, lengths = trial_times(dataset), np.ones(len(dataset.segments), int)
        rate = dataset.sfreq / len(times)
        timeline = replace(dataset.timeline(), lengths=lengths, sfreq=rate)
        data = [read_trials(dataset, index) for index in range(2)]
        return cls(timeline=timeline, times=times, data=data)


@dataclass(frozen=True, kw_only=True, eq=False)
class TrialFilters(Model[Trials]):
    """A filter for each time of the trial: the weights are (n_times, n_channels, K)."""

    is_centred = True

    times: Array
    sfreq: float
    partners: Partners

    @property
    def period(self) -> int:
        """The samples of a trial."""
        return len(self.times)

    def _apply(self, index: int, data: Array) -> Array:
        return data @ self.weights[index]

    def project(self, views: Trials, split: Split | None = None) -> list[Array]:
        """Give each recording's (n_times, n_trials, K), in test trials or in all."""
        times = views.times
        if len(times) != self.period or not np.allclose(
            times, self.times, atol=0.5 / self.sfreq
        ):
            raise ValueError(
                f"The filters are for {self.period} times from {self.times[0]:g} s, "
                f"but these epochs have {len(times)} from {times[0]:g} s. Cut them "
                "alike."
            )
        if split is None:
            return [self._apply(k, x) for k, x in enumerate(views.data)]
        trials, parts = split.folds.rows(split.test)
        values = [self._apply(k, x[:, trials]) for k, x in enumerate(views.data)]
        return [centre_parts(v.mT, parts).mT for v in values]

    def variates(self, views: Trials, split: Split) -> Variates:
        """Give the projections at partner times, trial after trial."""
        rows, parts = (np.repeat(x, self.period) for x in split.folds.rows(split.test))
        return Variates(
            self.partners.variates(*self.project(views, split)), rows, parts
        )

    def findings(self, final: Fold, folds: Sequence[Fold]) -> dict[str, object]:
        """Give the correlogram of the held-out trials."""
        maps = []
        for model, views, split in folds:
            projections = cast(TrialFilters, model).project(cast(Trials, views), split)
            maps.append(contributions(*projections).sum(axis=0))
        return {"cv_correlogram": np.mean(maps, axis=0) if maps else None}

    def sources(self, dataset: Dataset) -> list[Runs]:
        """Give each recording's projections as Epochs."""
        return [
            trials_inst(dataset, index, values.transpose(1, 2, 0))
            for index, values in enumerate(self.project(Trials.of(dataset)))
        ]

    def excerpt(
        self, dataset: Dataset, start: float | None, duration: float | None
    ) -> tuple[Array, Array]:
        """Give times, and the projections of a few trials end to end."""
        values = np.array(self.project(Trials.of(dataset))).transpose(0, 3, 2, 1).copy()
        values[..., -1] = np.nan  # so that no line joins two trials
        traces = values.reshape(*values.shape[:2], -1)
        first = round((start or 0) * self.sfreq)
        last = first + (round(duration * self.sfreq) if duration else 4 * self.period)
        if not 0 <= first < traces.shape[2] - 1:
            raise ValueError(f"start={start} lies outside the trials, laid end to end.")
        times = np.arange(traces.shape[2]) / self.sfreq
        return times[first:last], traces[..., first:last]


@dataclass(frozen=True, kw_only=True, eq=False)
class TrialKernels(TrialFilters):
    """The weights are on each time's non-linear kernel with the fitted trials."""

    bases: list[Array]
    kernels: list[Kernel]
    #: The fitted trials, in the space of the bases.
    trials: list[Array]

    def _apply(self, index: int, data: Array) -> Array:
        likeness = self.kernels[index](data @ self.bases[index], self.trials[index])
        return likeness @ self.weights[index]

    def _converted(self, convert: Conversion) -> Self:
        return replace(self, bases=[convert(*each) for each in enumerate(self.bases)])


class WindowFits(NamedTuple):
    """Every window's solution, and the pairs of times that match best."""

    fit: Fit
    partners: Partners


@dataclass(frozen=True, kw_only=True, eq=False)
class TrialSummary(Summary[WindowFits]):
    """Each recording's trials, ready to be decomposed in any window."""

    # Permutations reuse the fit's shrinkage. Tuned to noise, it would favour the real
    # pairing, so the first is kept unless there is more than chance to tune on.
    least_evidence = 2.5

    views: Trials
    sliding: Sliding
    n_components: int
    bases: list[Array]
    #: The trials in the space of the bases, and the kernels if those are not linear.
    reduced: list[Array]
    kernels: list[Kernel] | None
    sides: Sequence[Side]
    #: Every window's decomposition, on all trials.
    eigenpairs: list[Eigenpairs]

    def solve(self, train: Subset, regs: Sequence[float]) -> list[WindowFits]:
        """Solve every window, and pair each time with its best match."""
        (trials, parts), sliding = self.folds.rows(train), self.sliding
        (x, y), solutions = self.eigenpairs, []
        if train != self.folds.train():
            x, y = (Eigenpairs.of(side, sliding, trials, parts) for side in self.sides)
        for reg in regs:
            a, b = solve_windows(x, y, reg, self.n_components)
            # Each time takes its nearest window.
            duals = [x.duals(a)[sliding.nearest], y.duals(b)[sliding.nearest]]
            fit = Fit(duals, trials)
            maps = component_maps(*fit.project(self.sides, trials, parts))
            solutions.append(WindowFits(fit, Partners.find(maps, sliding.half)))
        return solutions

    def tuning_scores(self, split: Split) -> Array:
        """Score one shrinkage for all windows, by the variates of some of them."""
        sliding = self.sliding.thinned(_TUNING_WINDOWS)

        def solve_some(train: Subset, regs: Sequence[float]) -> Fit:
            trials, parts = self.folds.rows(train)
            x, y = (Eigenpairs.of(side, sliding, trials, parts) for side in self.sides)
            a, b = zip(*(solve_windows(x, y, reg, 1) for reg in regs), strict=True)
            # A column for each shrinkage.
            return Fit([x.duals(np.dstack(a)), y.duals(np.dstack(b))], trials)

        fit = self.candidates(solve_some, split.train)
        return window_correlations(
            self.sides, sliding, fit, *self.folds.rows(split.test)
        ).T

    def _duals(self, fit: Fit) -> list[Array]:
        """Give weights on all trials, for sources of unit variance at every time."""
        timeline, duals = self.views.timeline, []
        projections = fit.project(self.sides, fit.train, timeline.parts[fit.train])
        for dual, values, side in zip(fit.duals, projections, self.sides, strict=True):
            duals.append(np.zeros((len(dual), timeline.n_samples, dual.shape[2])))
            deviations = values.std(axis=1, keepdims=True)
            duals[-1][:, fit.train] = divide(dual, deviations * side.scale)
        return duals

    def _filters(self, duals: list[Array]) -> list[Array]:
        triples = zip(self.bases, self.reduced, duals, strict=True)
        return [basis @ (trials.mT @ dual) for basis, trials, dual in triples]

    def model(self, solution: WindowFits) -> TrialFilters:
        """Give the filters or, for a non-linear kernel, the weights on the trials."""
        duals, times = self._duals(solution.fit), self.views.times
        sfreq = self.views.timeline.sfreq * len(times)
        shared: Params = {"times": times, "sfreq": sfreq, "partners": solution.partners}
        if self.kernels is None:
            return TrialFilters(weights=self._filters(duals), **shared)
        return TrialKernels(
            weights=duals,
            bases=self.bases,
            kernels=self.kernels,
            trials=self.reduced,
            **shared,
        )

    def fields(
        self, solution: WindowFits, reg: float, dataset: Dataset
    ) -> dict[str, object]:
        """Give the correlogram, and the patterns and filters over the trial."""
        (fit, partners), views, recordings = solution, self.views, dataset.recordings
        projections = fit.project(self.sides, *self.folds.rows(self.folds.train()))
        patterns = [
            data.mT @ divide(v, v.std(axis=1, keepdims=True)) / data.shape[1]
            for data, v in zip(views.data, projections, strict=True)
        ]
        variances = np.mean(views.data[0] ** 2, axis=(0, 1))
        scales = channel_scales(variances, recordings[0].info)
        signs = peak_signs(
            (patterns[0] / scales[:, None]).reshape(-1, self.n_components)
        )
        patterns = [x * signs for x in patterns]
        duals = [x * signs for x in self._duals(fit)]
        fields: dict[str, object] = {}
        for what, arrays in (("patterns", patterns), ("filters", self._filters(duals))):
            pairs = list(zip(arrays, recordings, strict=True))
            comment = f"{self.method.name} {what}"
            fields[f"time_{what}"] = [to_stored(*pair).T for pair in pairs]
            fields[what] = [
                sensor_map(x.T[0], recording, comment, dataset.sfreq, views.times[0])
                for x, recording in pairs
            ]
        if self.kernels is not None:
            fields["kernel_functions"] = [
                {
                    "basis": to_stored(self.bases[k], recordings[k]),
                    "gamma": kernel.gamma,
                    "trials": self.reduced[k],
                    "duals": duals[k],
                }
                for k, kernel in enumerate(self.kernels)
            ]
        return fields | {
            "ranks": [basis.shape[1] for basis in self.bases],
            "times": views.times,
            "correlogram": contributions(*projections).sum(axis=0),
            "partner_times": partners.times,
            "partner_signs": partners.signs,
        }

    def trial_features(self) -> list[Array]:
        """Give each window's strongest components over trials."""
        return _strongest_components(self.eigenpairs)

    def under(self, surrogate: Surrogate) -> Self:
        """Refuse: surrogates of these methods give maps, from :meth:`permuted_maps`."""
        raise NotImplementedError

    def permuted_maps(self, reg: float) -> PermutedMaps:
        """Give what remakes the correlogram for another order of the trials."""
        timeline, nearest = self.views.timeline, self.sliding.nearest
        trials, loadings = np.arange(timeline.n_samples), []
        for side, (U, e) in zip(self.sides, self.eigenpairs, strict=True):
            values = side.apply(trials, trials, divide(U, e[:, None])[nearest])
            loadings.append(centre_parts(values.mT, timeline.parts).mT)
        return PermutedMaps(self.eigenpairs, loadings, nearest, reg, self.n_components)

    def check_test(self, n_permutations: int) -> None:
        """Refuse too few maps for a threshold, and too many for memory."""
        if n_permutations < FEWEST_MAPS:
            raise ValueError(
                "The excursion test thresholds each pixel at its top "
                f"{PIXEL_LEVEL:.0%}, so n_permutations must be at least {FEWEST_MAPS}; "
                f"got {n_permutations}."
            )
        n_times = len(self.views.times)
        check_memory(
            12 * n_times**2 * (PIXEL_LEVEL * n_permutations + 10),
            f"The excursion test on {n_times} x {n_times} times",
            "Decimate or crop the epochs, or use fewer permutations.",
        )

    def test_regions(
        self,
        reg: float,
        result: DKCCAResult,
        surrogates: Sequence[Surrogate],
        n_jobs: int | None,
    ) -> dict[str, object]:
        """Give the correlogram's regions their p-values."""
        orders = [surrogate(1, self.series[1])[:, :][0] for surrogate in surrogates]
        maps = run_in_batches(operator.call, self.permuted_maps(reg), orders, n_jobs)
        found = excursion_test(np.abs(result.correlogram), maps, len(orders))
        return {
            "cluster_labels": found.labels,
            "cluster_masses": found.masses,
            "cluster_excess": found.excess,
            "null_distribution": found.null,
            "p_values": p_values(found.masses, found.null),
        }


def _strongest_components(eigenpairs: Sequence[Eigenpairs]) -> list[Array]:
    return [U[:: ceil_div(len(U), 16)].T for U, _ in eigenpairs]


@dataclass(frozen=True, kw_only=True, eq=False)
class TrialMethod(Method):
    """CCA over trials in sliding windows."""

    citation = "Rodu, Klein, Brincat, Miller and Kass, 2018"
    is_pairwise = True
    surrogates = ("trial", "condition")
    can_stop_early = False
    #: Whether windows are decomposed from sums of kernels, or from their samples.
    uses_kernels: ClassVar[bool]

    window: float
    stride: float | None
    kernel: str = "linear"
    gamma: float = 1.0
    degree: int = 2

    def view(self, dataset: Dataset) -> Trials:
        """Read the trials."""
        return Trials.of(dataset)

    def summarise(self, dataset: Dataset, folds: Folds | None = None) -> TrialSummary:
        """Reduce the trials to their rank, and decompose every window."""
        sliding, views = self._sliding(dataset), self.view(dataset)
        timeline, size, bases = views.timeline, 2 * sliding.half + 1, []
        for data, recording in zip(views.data, dataset.recordings, strict=True):
            flat = data.reshape(-1, data.shape[2])
            covariance = flat.T @ flat / len(flat)
            bases.append(find_basis(covariance, [recording], self.rank, dataset.notes))
        reduced = list(map(np.matmul, views.data, bases))
        variances = [float(np.mean(np.sum(x**2, axis=2))) for x in reduced]
        kernels = [
            Kernel.for_data(self.kernel, v, self.gamma, self.degree) for v in variances
        ]
        sides = [
            KernelSide(x, kernel, size) if self.uses_kernels else PrimalSide(x, size)
            for x, kernel in zip(reduced, kernels, strict=True)
        ]
        trials = np.arange(timeline.n_samples)
        eigenpairs = [Eigenpairs.of(s, sliding, trials, timeline.parts) for s in sides]
        ranks = [e.shape[1] for _, e in eigenpairs]
        self.check_determined(timeline, sum(ranks), "trials")
        n_components = self.count_components(dataset, ranks, "windows of rank")
        return TrialSummary(
            method=self,
            views=views,
            folds=folds
            or self._cut_folds(timeline, eigenpairs, n_components, dataset.notes),
            regs=_REGS if isinstance(self.reg, str) else (float(self.reg or 0),),
            series=[trials[None]] * 2,
            sliding=sliding,
            n_components=n_components,
            bases=bases,
            reduced=reduced,
            kernels=None if self.kernel == "linear" else kernels,
            sides=sides,
            eigenpairs=eigenpairs,
        )

    def _sliding(self, dataset: Dataset) -> Sliding:
        """Lay out the windows, unless they would not fit in the epochs or in memory."""
        n_times, n_trials = len(trial_times(dataset)), len(dataset.segments)
        half = int(self.window * dataset.sfreq / 2 + 1e-6)
        stride = max(round((self.stride or 0) * dataset.sfreq), 1)
        if max(2 * half + 1, stride) > n_times:
            raise ValueError(
                f"window={self.window:g} and stride={self.stride} must fit in the "
                f"epochs, which last {n_times / dataset.sfreq:g} s. Both are in "
                "seconds."
            )
        n_values = max(len(r.ch_names) for r in dataset.recordings) * (2 * half + 1)
        most_rank = n_trials if self.uses_kernels else min(n_trials, n_values)
        check_memory(
            8 * n_times * (6 * n_times + 8 * n_trials * most_rank),
            f"{self.name} on {n_trials} trials of {n_times} samples",
            "Decimate or crop the epochs. With many trials of few channels, use dcca.",
        )
        return Sliding(n_times, half, np.arange(half, n_times - half, stride))

    def _cut_folds(
        self,
        timeline: Timeline,
        eigenpairs: list[Eigenpairs],
        n_components: int,
        notes: Notes,
    ) -> Folds:
        n_blocks = count_blocks(self.cv, self.reg == "auto")
        if timeline.n_samples < max(3, n_components + 1) * n_blocks:
            raise ValueError(
                f"{timeline.n_samples} trials are too few to correlate over in each of "
                f"{n_blocks} folds. Lower cv or n_components, or set cv=None and a "
                "fixed reg."
            )
        in_time = np.argsort(timeline.ranks)
        r = trial_dependence([x[:, in_time] for x in _strongest_components(eigenpairs)])
        # The product's autocorrelation falls as r ** k; this is its sum beyond k = 0.
        return cut_folds(timeline, self.cv, n_blocks, Reach(r / (1 - r)), notes)
