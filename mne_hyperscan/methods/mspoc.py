"""Multimodal source power co-modulation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import mne
import numpy as np

from .._checks import as_generator, check_positive
from .._docs import fill_doc
from .._typing import Array, Insts, Picks, Rank, Seed, Verbose
from ..recordings.recording import Recording, Selection
from ..recordings.subspace import channel_scales, find_basis
from ..results import MSPoCResult
from ..solvers.linalg import centre_parts, forward_model
from ..solvers.mspoc import Filters, MSPoC, Shrinkage, unpack
from ..solvers.validation import Blocks, Validation
from ..sync.lagging import LaggedRows
from .null import NullProblem, Surrogate
from .two_rates import SlowSeries, TwoRateAnalysis

_SHRINKAGES = [
    Shrinkage(*each) for each in product((0.02, 0.3, 0.9), (0.001, 0.05, 0.5, 0.95))
]


@mne.verbose
@fill_doc
def mspoc(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = 1,
    fmin: float | None = None,
    fmax: float | None = None,
    max_lag: float = 15.0,
    min_lag: float = 0.0,
    step: float | None = None,
    reg: float | str = "auto",
    mask: Any = None,
    tr: float | None = None,
    rank: Rank = None,
    reject_by_annotation: bool = True,
    cv: int | None = 5,
    rng: Seed = 0,
    verbose: Verbose = None,
) -> MSPoCResult:
    """Find a rhythm whose power, filtered in time, follows or drives a slow source.

    Power is taken from the source, not from the sensors, so the pattern is a field
    that can be localised (Dähne et al., 2013).

    Parameters
    ----------
    insts : list
        The oscillatory recording, then the slow one, at any two rates and starting at
        the same moment. Each is as for :func:`cca`; the second may be a 4D image.
    %(picks)s
    %(n_components)s
    fmin, fmax : float | None
        Edges in Hz of the rhythm's band. Only the first recording is filtered.
    max_lag, min_lag : float
        The range of lags in seconds; positive where the slow recording follows.
    step : float | None
        Seconds over which power is measured, and between lags. It is rounded to whole
        samples of the slow recording. None is the shortest with at least 50 fast
        samples and 0.1 s, and at most 40 steps across the lags.
    reg : float | "auto"
        Shrinkage of the temporal filter and of the slow recording's, from 0 to 1.
        ``"auto"`` chooses each by cross-validation within the training data.
    %(image)s
    %(rank)s
    %(reject)s
    %(cv)s
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : MSPoCResult
        Both patterns, and the temporal filter between them.

    See Also
    --------
    tkcca : With :func:`band_power`, the same question asked of sensor power.
    """
    return MSPoCAnalysis(**locals()).fit()


@dataclass(frozen=True, eq=False)
class PowerProblem:
    """The solver with its rows and folds: from a slow recording to scores."""

    solver: MSPoC
    rows: LaggedRows
    regs: Sequence[Shrinkage]
    cv: int | None

    def validation(self, y: Array) -> Validation[Filters]:
        """Set up cross-validation against this slow recording."""

        def fit(train: Blocks, regs: Sequence[Shrinkage]) -> list[Filters]:
            rows, _, parts = self.rows.of(train)
            return self.solver.solve(y, rows, parts, regs)

        def score(test: Blocks, solutions: Sequence[Filters]) -> Array:
            rows, _, parts = self.rows.of(test)
            return np.array(
                [self.solver.correlations(y, rows, parts, w) for w in solutions]
            )

        return Validation(fit, score, self.regs, self.cv)

    def solve(self, y: Array, reg: Shrinkage) -> tuple[Filters, Array]:
        """Fit all the data, and give the filters and their in-sample correlations."""
        rows, _, parts = self.rows
        (filters,) = self.solver.solve(y, rows, parts, [reg])
        return filters, self.solver.correlations(y, rows, parts, filters)


@dataclass(kw_only=True, eq=False)
class PowerNull(NullProblem):
    """The covariances stay; the slow recording is replaced."""

    problem: PowerProblem

    def statistic(self, surrogate: Surrogate) -> Array:
        """Fit a surrogate, tuning included."""
        y = surrogate(1, self.series[1])
        return self.problem.validation(y).statistic(
            lambda reg: self.problem.solve(y, reg)[1]
        )


@dataclass(kw_only=True, eq=False)
class MSPoCAnalysis(TwoRateAnalysis):
    """A covariance per step of the first recording, against a value of the second."""

    name = "mspoc"

    step: float | None
    rng: Seed

    @property
    def selection(self) -> Selection:
        """No band: which recording gets it depends on its place in the pair."""
        return replace(super().selection, fmin=None, fmax=None)

    def open(self) -> list[Recording]:
        """Band-pass the first recording alone."""
        fast, slow = super().open()
        if fast.sfreq < slow.sfreq * (1 - 1e-6):
            raise ValueError(
                f"mspoc takes the oscillatory recording first, but {fast.label} has "
                f"{fast.sfreq:g} Hz and {slow.label} {slow.sfreq:g} Hz. Swap them."
            )
        return [fast.with_band(self.fmin, self.fmax), slow]

    def n_periods(self, recordings: list[Recording]) -> int:
        """Round the step to whole samples of the slow recording."""
        fast, slow = recordings
        if self.step is None:
            span = (self.max_lag or 0) - (self.min_lag or 0)
            return int(
                np.ceil(max(50 / fast.sfreq, 0.1, span / 40) * slow.sfreq - 1e-4)
            )
        check_positive("step", self.step)
        count = max(round(self.step * slow.sfreq), 1)
        if count / slow.sfreq * fast.sfreq < 4:
            raise ValueError(
                f"step={self.step:g} s holds fewer than four samples of {fast.label}, "
                "too few to measure power. Raise it."
            )
        if abs(count / slow.sfreq - self.step) > 1e-4 * self.step:
            self.notes.add(
                f"Rounded step to {count / slow.sfreq:g} s: {count} samples of "
                f"{slow.label}."
            )
        return count

    @cached_property
    def slow(self) -> SlowSeries:
        """The second recording."""
        return self.slow_series(1)

    @cached_property
    def problem(self) -> PowerProblem:
        """Read the first recording's covariances."""
        rows, covariances = self.rows, self.dataset.covariances(0)
        mean = unpack(covariances.mean(axis=0))
        basis = find_basis(mean, self.dataset.recordings[:1], self.rank, self.notes)
        count = self.count_components([basis.shape[1], len(self.slow.series)])
        self.check_determined(len(self.lags) + len(self.slow.series))
        seed = int(as_generator(self.rng).integers(2**62))
        regs = (
            _SHRINKAGES
            if isinstance(self.reg, str)
            else [Shrinkage(self.reg, self.reg)]
        )
        return PowerProblem(
            MSPoC(covariances, basis, self.lags, count, seed), rows, regs, self.cv
        )

    def null_problem(self) -> PowerNull:
        """Hand over the covariances and the slow signals."""
        series = [self.problem.solver.covariances.T[:32].copy(), self.slow.series]
        return PowerNull(problem=self.problem, **self.null_fields(series))

    def fit(self) -> MSPoCResult:
        """Fit the recordings."""
        problem, slow = self.problem, self.slow
        validation = problem.validation(slow.series)
        reg = validation.best_reg()
        (wx, wt, wy), correlations = problem.solve(slow.series, reg)
        Cx = problem.solver.mean_covariance(problem.rows.rows)
        y = centre_parts(slow.series[:, problem.rows.rows], problem.rows.parts)
        ax, ay = forward_model(Cx, wx), forward_model(y @ y.T / y.shape[1], wy)
        signs = self.signs(
            ax, channel_scales(np.diag(Cx), self.dataset.recordings[0].info)
        )
        return self.result(
            MSPoCResult,
            patterns=[ax * signs, slow.to_sensors @ ay],
            filters=[wx * signs, slow.basis @ wy],
            correlations=correlations,
            fold_correlations=validation.fold_scores(),
            ranks=[problem.solver.basis.shape[1], len(slow.series)],
            reg=reg.spatial,
            temporal_reg=reg.temporal,
            lags=self.lags / self.dataset.sfreq,
            temporal_filters=wt.T,
        )
