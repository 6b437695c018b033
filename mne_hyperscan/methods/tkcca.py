"""Temporal kernel canonical correlation analysis."""

from collections.abc import Sequence
from typing import Any, Self

import mne
import numpy as np

from .._checks import check_memory
from .._keywords import fill_doc
from .._typing import Array, Insts, Picks, Rank, Verbose
from ..data.output import original_order
from ..data.two_rates import TwoRates
from ..engine.folds import Subset
from ..engine.model import Variates
from ..results import TKCCAResult
from ..solvers.linalg import centre_parts, paired_correlations, peak_signs, regression
from ..solvers.moments import Moments
from ..solvers.tkcca import TKCCA, Embedding, lagged_outputs, variates
from .covariance import CovarianceProblem
from .engine import run
from .keywords import Keywords
from .problem import Fold, Surrogate
from .two_rates import TwoRateProblem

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
    confounds: Any = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    verbose: Verbose = None,
) -> TKCCAResult:
    """Find coupling in which one recording follows the other over a range of lags.

    Temporal kernel CCA (Bießmann et al., 2010) suits a delayed, drawn-out response,
    such as that of blood flow to neural activity. The first recording gets a filter (a
    weighted sum of its sensors) for each lag, and together they predict a source in the
    second. The faster recording is first averaged down to the slower one's rate, and
    the lags are whole samples at that rate.

    Parameters
    ----------
    insts : list
        Two recordings that start at the same moment, at any sampling rates. Give each
        as for :func:`cca`; the second may also be a 4D image.
    %(picks)s
    %(n_components)s
    %(band)s
    max_lag : float | None
        The largest lag in seconds; positive where the second recording follows the
        first. None is ten samples of the slower recording.
    min_lag : float | None
        The smallest lag in seconds. None is ``-max_lag``.
    reg : float | "auto"
        How strongly to guard against overfitting, from 0 to 1: a penalty on large
        weights. It is the paper's kappa, for kernels scaled to a largest eigenvalue of
        1. ``"auto"`` chooses it by cross-validation within the training data.
    %(image)s
    %(rank)s
    %(reject)s
    %(confounds)s
    %(cv)s
    %(verbose)s

    Returns
    -------
    result : TKCCAResult
        The correlation at each lag (the correlogram), and the patterns (sensor maps),
        of which the first recording has one for each lag.
    """
    return run(TKCCAProblem, **locals())


class TKCCAProblem(TwoRateProblem, CovarianceProblem):
    """CCA between the first recording at all lags, and the second."""

    name = "tkcca"
    result_type = TKCCAResult

    def __init__(self, dataset: TwoRates, keywords: Keywords) -> None:
        super().__init__(dataset, keywords)
        (x, first), (y, second) = map(self.read_slow, range(2))
        self.series, self._spaces = [x, y], (first, second)
        self.regs = _REGS if isinstance(keywords.reg, str) else (float(keywords.reg),)
        n_lagged, n_rows = len(x) * len(self.lags), len(self.rows)
        check_memory(
            8 * (min(n_lagged, n_rows) + len(y)) ** 2 * (3 * self.n_blocks + 24),
            f"tkcca on {len(x)} signals x {len(self.lags)} lags x {n_rows} samples",
            "Lower the rank, narrow the lags, or resample to a lower rate.",
        )
        self.check_determined(n_lagged + len(y), "steps")
        self.cut_lagged_folds()
        self._embedding = Embedding(x, self.rows, self.lags)
        self.solver = TKCCA([self._embedding.size, len(y)])
        self.n_components = self.count_components(self.solver.sizes)
        self.moments = self._moments(y)

    def _moments(self, y: Array) -> Moments:
        some = [slice(start, start + 2048) for start in range(0, len(self.rows), 2048)]
        chunks = ([self._embedding.features(own), y[:, self.rows[own]]] for own in some)
        return Moments.collect(chunks, self.folds.layout)

    def variates(self, model: Any, test: Subset) -> Variates:
        """Give the prediction, and the second recording's source."""
        (x, y), wx, (rows, parts) = (
            self.series,
            self._embedding.by_lag(model[0]),
            self.folds.rows(test),
        )
        return Variates(
            variates(x, y, wx, model[1], self.rows[rows], self.lags), rows, parts
        )

    def weights(self, model: Any) -> list[Array]:
        """Give the first recording's filter at each lag, and the second's."""
        first, second = self._spaces
        return self.as_owned(
            [first.basis @ self._embedding.by_lag(model[0]), second.basis @ model[1]]
        )

    def for_surrogates(self) -> Self:
        """Decompose the first recording once: it stays as it is."""
        return self.but(dataset=None, moments=None).with_eigenpairs(self.moments, 1)

    def with_surrogate(self, surrogate: Surrogate) -> Self:
        """Replace the second recording."""
        return self.but(moments=self._moments(surrogate(1, self.series[1])))

    def describe(self, model: Any, reg: Any, folds: Sequence[Fold]) -> dict[str, Any]:
        """Give the correlogram, and the patterns at each lag and at its peak."""
        (x, y), (first, second), rows, lags = (
            self.series,
            self._spaces,
            self.rows,
            self.lags,
        )
        wx, wy = self._embedding.by_lag(model[0]), model[1]
        parts = np.repeat(self.timeline.parts, self.timeline.lengths)
        outputs = lagged_outputs(x, wx, rows, lags)
        sx, sy = centre_parts(np.array([outputs.sum(axis=0), wy.T @ y[:, rows]]), parts)
        correlogram = paired_correlations(outputs, sy, parts).T
        ax = first.to_sensors @ [regression(x[:, rows - lag], sx) for lag in lags]
        ay, wx = second.to_sensors @ regression(y[:, rows], sy), first.basis @ wx
        peaks = (correlogram.argmax(axis=1), slice(None), range(len(sx)))
        signs = peak_signs(ax[peaks].T / first.scales[:, None])
        order = original_order(self.dataset.recordings[0])
        return {
            "patterns": self.wrap([ax[peaks].T * signs, ay * signs], "patterns"),
            "filters": self.wrap(
                [wx[peaks].T * signs, second.basis @ wy * signs], "filters"
            ),
            "ranks": [len(x), len(y)],
            "lags": lags / self.dataset.sfreq,
            "correlogram": correlogram,
            "lagged_patterns": (ax * signs).T[:, order],
            "lagged_filters": (wx * signs).T[:, order],
        }
