"""Temporal kernel canonical correlation analysis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np

from .._checks import check_memory
from .._docs import fill_doc
from .._typing import Array, Insts, Picks, Rank, Verbose
from ..recordings.output import owners_order
from ..results import TKCCAResult
from ..solvers.linalg import centre_parts, paired_correlations, regression
from ..solvers.moments import Moments
from ..solvers.tkcca import TKCCA, Embedding, lagged_outputs
from ..sync.lagging import LaggedRows
from .linear_problem import LinearProblem
from .null import NullProblem, Surrogate
from .two_rates import SlowSeries, TwoRateAnalysis

_REGS = (1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)


@mne.verbose
@fill_doc
def tkcca(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = 1,
    fmin: float | None = None,
    fmax: float | None = None,
    max_lag: float | None = None,
    min_lag: float | None = None,
    reg: float | str = "auto",
    mask: Any = None,
    tr: float | None = None,
    rank: Rank = None,
    reject_by_annotation: bool = True,
    cv: int | None = 5,
    verbose: Verbose = None,
) -> TKCCAResult:
    """Correlate one recording with a spatial filter per lag of the other.

    The faster recording is averaged over each sample of the slower one, and the lags
    are multiples of that period (Bießmann et al., 2010).

    Parameters
    ----------
    insts : list
        Two recordings at any two rates, starting at the same moment. Each is as for
        :func:`cca`; the second may be a 4D image. The first gets the lagged filters.
    %(picks)s
    %(n_components)s
    %(band)s
    max_lag : float | None
        The largest lag in seconds; positive where the second recording follows the
        first. None is ten samples of the slower recording.
    min_lag : float | None
        The smallest lag. None is ``-max_lag``.
    reg : float | "auto"
        The paper's kappa, from 0 to 1, added to the square of each kernel after
        scaling it to a top eigenvalue of 1. ``"auto"`` chooses it by cross-validation
        within the training data.
    %(image)s
    %(rank)s
    %(reject)s
    %(cv)s
    %(verbose)s

    Returns
    -------
    result : TKCCAResult
        The canonical correlogram, and the patterns over lag.
    """
    return TKCCAAnalysis(**locals()).fit()


def _moments(embedding: Embedding, y: Array, rows: LaggedRows) -> Moments:
    pieces = [slice(start, start + 2048) for start in range(0, len(rows.rows), 2048)]
    chunks = ([embedding.features(p), y[:, rows.rows[p]]] for p in pieces)
    return Moments.collect(chunks, rows.cells())


@dataclass(kw_only=True, eq=False)
class LaggedNull(NullProblem):
    """The embedded first recording stays; the second is replaced."""

    problem: LinearProblem
    embedding: Embedding
    rows: LaggedRows

    def statistic(self, surrogate: Surrogate) -> Array:
        """Fit a surrogate, tuning included."""
        y = surrogate(1, self.series[1])
        return self.problem.statistic(_moments(self.embedding, y, self.rows))


@dataclass(kw_only=True, eq=False)
class TKCCAAnalysis(TwoRateAnalysis):
    """CCA between the first recording at all lags, and the second."""

    name = "tkcca"

    @cached_property
    def sides(self) -> list[SlowSeries]:
        """Both recordings at the slower one's rate."""
        return [self.slow_series(index) for index in range(2)]

    @cached_property
    def embedding(self) -> Embedding:
        """The lagged copies of the first recording."""
        rows, (x, y) = self.rows.rows, (side.series for side in self.sides)
        size = min(len(x) * len(self.lags), len(rows)) + len(y)
        check_memory(
            8 * size**2 * (2 * len(set(self.rows.folds)) + 24),
            f"tkcca on {len(x)} signals x {len(self.lags)} lags x {len(rows)} samples",
            "Lower the rank, narrow the lags, or resample to a lower rate.",
        )
        self.check_determined(len(x) * len(self.lags) + len(y))
        return Embedding(x, rows, self.lags)

    @cached_property
    def problem(self) -> LinearProblem:
        """The solver for the features."""
        x, y = (side.series for side in self.sides)
        sizes = [self.embedding.size, len(y)]
        count = self.count_components([min(sizes[0], len(x) * len(self.lags)), len(y)])
        regs = _REGS if isinstance(self.reg, str) else (float(self.reg),)
        return LinearProblem(TKCCA(sizes), count, regs, self.cv)

    def null_problem(self) -> LaggedNull:
        """Hand over the embedding and the second recording."""
        x, y = (side.series for side in self.sides)
        problem = self.problem.remembering(_moments(self.embedding, y, self.rows), 1)
        return LaggedNull(
            problem=problem,
            embedding=self.embedding,
            rows=self.rows,
            **self.null_fields([x, y]),
        )

    def fit(self) -> TKCCAResult:
        """Fit the recordings."""
        (first, second), (rows, _, parts), lags = self.sides, self.rows, self.lags
        moments = _moments(self.embedding, second.series, self.rows)
        validation = self.problem.validation(moments)
        reg = validation.best_reg()
        (weights, wy), correlations = self.problem.solve(moments, reg)
        wx = self.embedding.by_lag(weights)

        outputs = lagged_outputs(first.series, wx, rows, lags)
        y = second.series[:, rows]
        sx, sy = centre_parts(outputs.sum(axis=0), parts), centre_parts(wy.T @ y, parts)
        correlogram = paired_correlations(outputs, sy, parts).T
        ax = np.array(
            [
                first.to_sensors @ regression(first.series[:, rows - lag], sx)
                for lag in lags
            ]
        )
        wx, peaks = (
            first.basis @ wx,
            (correlogram.argmax(axis=1), slice(None), range(len(sx))),
        )
        signs = self.signs(ax[peaks].T, first.scales)
        order = owners_order(self.dataset.recordings[0])
        return self.result(
            TKCCAResult,
            patterns=[
                ax[peaks].T * signs,
                second.to_sensors @ regression(y, sy) * signs,
            ],
            filters=[wx[peaks].T * signs, second.basis @ wy * signs],
            correlations=correlations,
            fold_correlations=validation.fold_scores(),
            ranks=[len(side.series) for side in self.sides],
            reg=reg,
            lags=lags / self.dataset.sfreq,
            correlogram=correlogram,
            lagged_patterns=(ax * signs).T[:, order],
            lagged_filters=(wx * signs).T[:, order],
        )
