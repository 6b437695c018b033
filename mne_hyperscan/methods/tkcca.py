"""Temporal kernel canonical correlation analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, cast

import mne
import numpy as np

from .. import viz
from .._checks import check_memory
from .._keywords import check_limits, fill_doc
from .._typing import (
    Array,
    Confounds,
    Insts,
    Mask,
    Picks,
    PlotAxes,
    Rank,
    Runs,
    Verbose,
)
from ..data.dataset import Dataset
from ..data.output import component_evoked, stepped_inst, to_stored, values_of
from ..data.timeline import Timeline
from ..data.two_rates import TwoRates
from ..engine.folds import Folds
from ..engine.method import Surrogate
from ..results.component import Chosen
from ..results.result import Columns
from ..solvers.linalg import centre_parts, paired_correlations, peak_signs, regression
from ..solvers.moments import Moments
from ..solvers.tkcca import TKCCA, Embedding, lagged_outputs, prediction
from ..viz.report import Section
from .fitting import run
from .lagged import LaggedMethod, LaggedModel, LaggedResult, SlowSpace, Steps
from .linear import CovarianceSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    mask: Mask = None,
    tr: float | None = None,
    rank: Rank = None,
    reject_by_annotation: bool = True,
    confounds: Confounds = None,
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
    %(rank_to_cv)s
    %(verbose)s

    Returns
    -------
    result : TKCCAResult
        The correlation at each lag (the correlogram), and the patterns (sensor maps),
        of which the first recording has one for each lag.
    """
    return run(TKCCAMethod, **locals())


@dataclass(kw_only=True, eq=False, repr=False)
class TKCCAResult(LaggedResult):
    """Two recordings that are coupled with a delay, or over a range of delays.

    It has everything that a :class:`ComponentResult` has. The first recording has a
    spatial filter for each lag; its ``patterns`` and ``filters`` are those at the lag
    where each component's correlogram peaks.

    A *step* is one sample of the slower recording; ``n_samples`` is their number, and
    ``sfreq`` their rate. ``get_sources`` uses all lags, and gives both sources at that
    rate, with NaN in the steps that were left out.

    Attributes
    ----------
    lags : ndarray, shape (n_lags,)
        In seconds; positive where the second recording follows the first.
    correlogram : ndarray, shape (n_components, n_lags)
        The correlation of the second source with the output of each lag's filter
        alone. It is measured on the fitted data, so read its shape, not its height.
    lagged_patterns : ndarray, shape (n_components, n_channels, n_lags)
        The first recording's map at each lag, in sensor units.
    lagged_filters : ndarray, shape (n_components, n_channels, n_lags)
        The weights of the first recording's channels at each lag.
    """

    correlogram: Array
    lagged_patterns: Array
    lagged_filters: Array

    @fill_doc
    def get_lagged_patterns(self, component: int = 0) -> mne.Evoked:
        """Give the first recording's pattern at every lag.

        Parameters
        ----------
        %(component)s

        Returns
        -------
        patterns : Evoked
            Channels x lags, in sensor units, with the lag in seconds as its time.
        """
        check_limits(locals())
        data = self.lagged_patterns[self._chosen(component)[0]]
        comment = f"tkcca C{component} over lag"
        return component_evoked(
            data, self.patterns[0].info, comment, self.sfreq, self.lags[0]
        )

    @fill_doc
    def plot_correlogram(
        self, components: Chosen = None, *, axes: PlotAxes = None, show: bool = True
    ) -> Figure:
        """Draw the correlation at each lag, whose peak shows the delay.

        Parameters
        ----------
        %(components)s
        %(axes_show_returns)s
        """
        check_limits(locals())
        chosen = self._chosen(components)
        return viz.plot_lag_curves(
            self.lags,
            self.correlogram[chosen],
            label="In-sample correlation",
            names=self.names,
            titles=self._titles(chosen),
            greyed=self._greyed(chosen),
            axes=axes,
            show=show,
        )

    def _model(self) -> LaggedFilters:
        weights = [self.lagged_filters.T, values_of(self.filters[1])]
        return LaggedFilters(weights=weights, lags=self._lags_in_steps)

    def _columns(self) -> Columns:
        return super()._columns() | {
            "peak_lag": self.lags[self.correlogram.argmax(axis=1)]
        }

    def _add_own_figures(self, section: Section) -> None:
        caption = "Each lag's own share of the coupling. The patterns are at its peak."
        section.add_figure("Correlogram", self.plot_correlogram(show=False), caption)


class LaggedFilters(LaggedModel):
    """The first recording has a filter for each lag: (n_lags, n_channels, K)."""

    averaged = (0, 1)

    def predict(self, views: Steps, rows: Array) -> Array:
        """Add up the outputs of all lags' filters."""
        return prediction(views.means[0][:, :], self.weights[0], rows, self.lags)

    def sources(self, dataset: Dataset) -> list[Runs]:
        """Give both sources, at the rate of the steps."""
        steps, reach, outputs = cast(TwoRates, dataset), np.abs(self.lags).max(), []
        for x in np.split(steps.means(0), steps.timeline().edges[1:-1], axis=1):
            # Beyond a segment's ends the first recording is taken to be at its mean.
            padded = np.pad(x, ((0, 0), (reach, reach)), "mean")
            rows = reach + np.arange(x.shape[1])
            outputs.append(prediction(padded, self.weights[0], rows, self.lags))
        values = [np.hstack(outputs), steps.means(1, self.weights[1])]
        return [stepped_inst(steps, k, x) for k, x in enumerate(values)]


@dataclass(frozen=True, kw_only=True, eq=False)
class TKCCASummary(CovarianceSummary[list[Array]]):
    """The moments of the first recording at all lags, and of the second."""

    views: Steps
    spaces: Sequence[SlowSpace]
    embedding: Embedding

    @property
    def series_timeline(self) -> Timeline:
        """All steps, predicted or not."""
        return self.views.whole

    def model(self, solution: list[Array]) -> LaggedFilters:
        """Give the first recording's filter at each lag, and the second's."""
        first, second = (space.basis for space in self.spaces)
        weights = [first @ self.embedding.by_lag(solution[0]), second @ solution[1]]
        return LaggedFilters(weights=weights, lags=self.views.lags)

    def for_surrogates(self) -> Self:
        """Decompose the first recording once: it stays as it is."""
        views = replace(self.views, means={}, dataset=None)
        return replace(self, views=views).with_eigenpairs(self.moments, 1)

    def under(self, surrogate: Surrogate) -> Self:
        """Replace the second recording."""
        y = surrogate(1, self.series[1])[:, :]
        return replace(self, moments=_moments(self.embedding, y, self.folds))

    def fields(
        self, solution: list[Array], reg: float, dataset: Dataset
    ) -> dict[str, object]:
        """Give the correlogram, and the patterns at each lag and at its peak."""
        (first, second), rows, lags = self.spaces, self.views.rows, self.views.lags
        x, y = first.signals, second.signals
        wx, wy = self.embedding.by_lag(solution[0]), solution[1]
        parts = np.repeat(self.views.timeline.parts, self.views.timeline.lengths)
        outputs = lagged_outputs(x, wx, rows, lags)
        sx, sy = centre_parts(np.array([outputs.sum(axis=0), wy.T @ y[:, rows]]), parts)
        correlogram = paired_correlations(outputs, sy, parts).T
        ax = first.to_sensors @ [regression(x[:, rows - lag], sx) for lag in lags]
        ay = second.to_sensors @ regression(y[:, rows], sy)
        wx, wy = self.model(solution).weights
        peaks = (correlogram.argmax(axis=1), slice(None), range(len(sx)))
        signs = peak_signs(ax[peaks].T / first.scales[:, None])
        return self.method.sensor_maps(
            dataset,
            patterns=[ax[peaks].T * signs, ay * signs],
            filters=[wx[peaks].T * signs, wy * signs],
        ) | {
            "ranks": [len(x), len(y)],
            "lags": lags / dataset.sfreq,
            "correlogram": correlogram,
            "lagged_patterns": to_stored(ax * signs, dataset.recordings[0]).T,
            "lagged_filters": to_stored(wx * signs, dataset.recordings[0]).T,
        }


def _moments(embedding: Embedding, y: Array, folds: Folds) -> Moments:
    rows = embedding.rows
    pieces = [slice(start, start + 2048) for start in range(0, len(rows), 2048)]
    chunks = ([embedding.features(piece), y[:, rows[piece]]] for piece in pieces)
    return Moments.collect(chunks, folds.layout)


class TKCCAMethod(LaggedMethod):
    """CCA between the first recording at all lags, and the second."""

    name = "tkcca"
    title = "temporal kernel canonical correlation analysis"
    citation = "Bießmann et al., 2010, doi:10.1007/s10994-009-5153-3"
    function = staticmethod(tkcca)
    result_type = TKCCAResult
    model_type = LaggedFilters

    def summarise(self, dataset: Dataset, folds: Folds | None = None) -> TKCCASummary:
        """Embed the first recording, and gather the moments."""
        views = self.view(dataset)
        spaces = [self.slow_space(dataset, views, index) for index in range(2)]
        (x, y), rows, lags = (space.signals for space in spaces), views.rows, views.lags
        n_lagged = len(x) * len(lags)
        check_memory(
            8 * (min(n_lagged, len(rows)) + len(y)) ** 2 * (3 * self.n_blocks + 24),
            f"tkcca on {len(x)} signals x {len(lags)} lags x {len(rows)} samples",
            "Lower the rank, narrow the lags, or resample to a lower rate.",
        )
        self.check_determined(views.timeline, n_lagged + len(y), "steps")
        folds = folds or self.cut_folds(dataset, views, [x, y])
        embedding = Embedding(x, rows, lags)
        solver = TKCCA([embedding.size, len(y)])
        return TKCCASummary(
            method=self,
            views=views,
            folds=folds,
            regs=_REGS if isinstance(self.reg, str) else (float(self.reg or 0),),
            series=[x, y],
            lag_range=(lags[0] / dataset.sfreq, lags[-1] / dataset.sfreq),
            solver=solver,
            n_components=self.count_components(dataset, solver.sizes),
            moments=_moments(embedding, y, folds),
            spaces=spaces,
            embedding=embedding,
        )
