"""Multimodal source power co-modulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any, Self, cast

import mne
import numpy as np

from .. import viz
from .._checks import as_generator
from .._keywords import check_limits, fill_doc
from .._messages import Notes
from .._typing import Array, Confounds, Insts, Mask, Picks, Rank, Seed, Verbose
from ..data.dataset import Dataset
from ..data.output import values_of
from ..data.recording import Recording, Selection
from ..data.subspace import channel_scales, find_basis
from ..data.timeline import Timeline
from ..data.two_rates import TwoRates
from ..engine.folds import Folds, Subset
from ..engine.method import Summary, Surrogate
from ..engine.model import Conversion
from ..solvers.linalg import centre_parts, forward_model, peak_signs, unpack
from ..solvers.mspoc import (
    CEILINGS,
    Bursts,
    Filters,
    MSPoC,
    Shrinkage,
    capped,
    filtered_power,
    powers,
)
from ..viz.report import Section
from .fitting import run
from .lagged import LaggedMethod, LaggedModel, LaggedResult, SlowSpace, Steps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    mask: Mask = None,
    tr: float | None = None,
    rank: Rank = None,
    reject_by_annotation: bool = True,
    confounds: Confounds = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    rng: Seed = 0,
    verbose: Verbose = None,
) -> MSPoCResult:
    """Find a rhythm whose power is coupled to a slow signal, such as blood flow.

    Use multimodal source power co-modulation (mSPoC; Dähne et al., 2013) to relate EEG
    or MEG to fNIRS or fMRI. It finds a source in each recording, and a temporal filter:
    a weight for the rhythm's power at each lag. Power is measured at the source and not
    at the sensors, so the rhythm's pattern can be localised.

    Parameters
    ----------
    insts : list
        The recording with the rhythm, then the slow one. They must start at the same
        moment, and may have any sampling rates. Give each as for :func:`cca`; the
        second may also be a 4D image.
    %(picks)s
    n_components : int | None
        The number of rhythms to find. Each has a slow source of its own, unless they
        outnumber the slow recording's independent signals: then they may share one,
        such as a single target channel. None is 3, or fewer if either rank is lower.
    fmin, fmax : float | None
        Edges in Hz of the rhythm's band. Only the first recording is filtered.
    max_lag, min_lag : float
        The largest and smallest lag to try, in seconds. A lag is positive if the slow
        recording follows the rhythm.
    step : float | None
        The seconds over which power is measured, and from one lag to the next. It is
        rounded to whole samples of the slow recording. None is the shortest step that
        spans at least 0.1 s and 50 samples of the fast recording, and that covers the
        lags in at most 40 steps.
    reg : float | "auto"
        How strongly to guard against overfitting, from 0 to 1. It shrinks the temporal
        filter and the slow recording's spatial filter. ``"auto"`` chooses a value for
        each by cross-validation within the training data.
    %(image)s
    %(rank)s
    %(reject)s
    %(confounds)s
    %(cv)s
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : MSPoCResult
        Each recording's patterns (maps), the temporal filters, and the correlations.

    See Also
    --------
    tkcca : After :func:`band_power`, relates each sensor's power to a slow signal.
    """
    return run(MSPoCMethod, **locals())


@dataclass(kw_only=True, eq=False, repr=False)
class MSPoCResult(LaggedResult):
    """A rhythm whose power is coupled to a slow signal, such as blood flow.

    It has everything that a :class:`ComponentResult` has. The first pattern is the
    rhythm's map, and the second the slow source's. For an image, the second pattern
    and filter are NIfTI images with a volume per component.

    The *temporal filter* weights the rhythm's power at each lag, to predict the slow
    source. Its weights have a positive sum, so the slow signal rises with power where
    its pattern is positive, and falls where it is negative.

    ``get_sources`` gives the rhythm and the slow source, each at its own rate, while
    ``plot_sources`` draws the filtered power. Power is measured in short steps of time;
    ``n_samples`` is their number, and ``sfreq`` their rate.

    Attributes
    ----------
    lags : ndarray, shape (n_lags,)
        In seconds; positive where the slow recording follows the rhythm.
    temporal_filters : ndarray, shape (n_components, n_lags)
        The weight of the power at each lag. The squares of each row sum to 1.
    temporal_reg : float
        The shrinkage of the temporal filters, from 0 to 1, which keeps them from
        fitting noise. ``reg`` is the shrinkage of the slow recording's filter.
    power_ceilings : ndarray, shape (n_components,) | None
        Each rhythm's power counts up to this many times its median in the run, so that
        bursts cannot decide a correlation. None is no limit, as with confounds.
    """

    temporal_filters: Array
    temporal_reg: float
    power_ceilings: Array | None = None

    def _model(self) -> PowerFilters:
        weights = [*map(values_of, self.filters), self.temporal_filters.T]
        if self.power_ceilings is not None:
            weights.append(self.power_ceilings)
        return PowerFilters(weights=weights, lags=self._lags_in_steps)

    @fill_doc
    def plot_response(self, component: int = 0, *, show: bool = True) -> Figure:
        """Draw the rhythm's pattern, the temporal filter and the slow pattern in a row.

        Parameters
        ----------
        component : int
            The component to draw, counted from 0.
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        (component,) = chosen = self._chosen(component)
        return viz.plot_response(
            self.patterns,
            self.lags,
            self.temporal_filters[component],
            component,
            names=self.names,
            title=self._titles(chosen)[0],
            greyed=self._greyed(chosen)[0],
            show=show,
        )

    def _delays(self) -> Array:
        return self.lags[self.temporal_filters.argmax(axis=1)]

    def _columns(self) -> dict[str, Any]:
        return super()._columns() | {"peak_lag": self._delays()}

    def _add_patterns(self, section: Section) -> None:
        caption = (
            "The rhythm's power, through the temporal filter, follows the slow source."
        )
        for k in self._chosen(None):
            section.add_figure(
                f"Patterns of C{k}", self.plot_response(k, show=False), caption
            )


class PowerFilters(LaggedModel):
    """The first source's power is filtered in time by ``weights[2]``, (n_lags, K).

    ``weights[3]`` holds the ceilings of the power. Older files have none.
    """

    has_free_signs = True
    rhythms = (0,)
    averaged = (1,)

    @property
    def filters(self) -> list[Array]:
        """The two spatial filters."""
        return self.weights[:2]

    def predict(self, views: Steps, rows: Array) -> Array:
        """Filter the first source's power."""
        wx, _, wt, *ceilings = self.weights
        p = views.powers(wx)
        if ceilings:
            p = capped(p, views.parts, *ceilings)
        return filtered_power(p, wt, rows, self.lags)

    def _converted(self, convert: Conversion) -> Self:
        wx, wy, *rest = self.weights
        return replace(self, weights=[convert(0, wx), convert(1, wy), *rest])


@dataclass(frozen=True, kw_only=True, eq=False)
class MSPoCSummary(Summary[Filters]):
    """A covariance per step of the first recording, against a value of the second."""

    views: Steps
    solver: MSPoC
    slow: SlowSpace

    @property
    def series_timeline(self) -> Timeline:
        """All steps, predicted or not."""
        return self.views.whole

    def solve(self, train: Subset, regs: Sequence[Shrinkage]) -> list[Filters]:
        """Alternate between the spatial and the temporal filters."""
        if len(regs) < len(self.regs) and train != self.folds.train():
            # A fold's fit starts from the middle shrinkage's, as those of tuning do.
            solutions = self.candidates(self.solve, train)
            return [solutions[self.regs.index(reg)] for reg in regs]
        rows, parts = self.folds.rows(train)
        return self.solver.solve(self.slow.signals, self.views.rows[rows], parts, regs)

    def model(self, solution: Filters) -> PowerFilters:
        """Give both spatial filters, and the temporal one."""
        wx, wt, wy, ceilings = solution
        weights = [wx, self.slow.basis @ wy, wt]
        if self.solver.bursts is not None:
            weights.append(ceilings)
        return PowerFilters(weights=weights, lags=self.views.lags)

    def for_surrogates(self) -> Self:
        """Leave the recordings behind."""
        return replace(self, views=replace(self.views, dataset=None))

    def under(self, surrogate: Surrogate) -> Self:
        """Replace the second recording."""
        means = surrogate(1, self.views.means[1])[:, :]
        slow = self.slow._replace(signals=self.slow.basis.T @ means)
        return replace(self, views=replace(self.views, means={1: means}), slow=slow)

    def fields(
        self, solution: Filters, reg: Shrinkage, dataset: Dataset
    ) -> dict[str, object]:
        """Give the temporal filters too."""
        (wx, wt, wy, ceilings), views, slow = solution, self.views, self.slow
        parts = np.repeat(views.timeline.parts, views.timeline.lengths)
        y = centre_parts(slow.signals[:, views.rows], parts)
        Cx = self.solver.mean_covariance(views.rows)
        # The fit gave the sources a variance of 1 without their bursts.
        wx = wx / np.sqrt(views.powers(wx)[:, views.rows].mean(axis=1))
        # Not forward_model, as several components may have the same slow source.
        ax, ay = forward_model(Cx, wx), y @ (y.T @ wy) / y.shape[1]
        scales = channel_scales(np.diag(Cx), dataset.recordings[0].info)
        signs = peak_signs(ax / scales[:, None])
        return self.method.sensor_maps(
            dataset,
            patterns=[ax * signs, slow.to_sensors @ ay],
            filters=[wx * signs, slow.basis @ wy],
        ) | {
            "ranks": [self.solver.basis.shape[1], len(y)],
            "reg": reg.spatial,
            "temporal_reg": reg.temporal,
            "lags": views.lags / dataset.sfreq,
            "temporal_filters": wt.T,
            "power_ceilings": None if self.solver.bursts is None else ceilings,
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class MSPoCMethod(LaggedMethod):
    """The power of a source of the first recording predicts one of the second."""

    name = "mspoc"
    title = "multimodal source power co-modulation"
    citation = "Dähne et al., 2013"
    function = staticmethod(mspoc)
    result_type = MSPoCResult
    model_type = PowerFilters
    filters_first_only = True

    step: float | None
    rng: Seed

    @property
    def selection(self) -> Selection:
        """No band: which recording gets it depends on its place in the pair."""
        return replace(super().selection, fmin=None, fmax=None)

    def periods_per_step(self, recordings: Sequence[Recording], notes: Notes) -> int:
        """Round the step to samples of the second recording."""
        (fast, slow), step = recordings, self.step
        if fast.sfreq < slow.sfreq * (1 - 1e-6):
            raise ValueError(
                f"mspoc takes the oscillatory recording first, but {fast.label} has "
                f"{fast.sfreq:g} Hz and {slow.label} {slow.sfreq:g} Hz. Swap them."
            )
        if step is None:
            span = (self.max_lag or 0) - (self.min_lag or 0)
            return int(
                np.ceil(max(50 / fast.sfreq, 0.1, span / 40) * slow.sfreq - 1e-4)
            )
        count = max(round(step * slow.sfreq), 1)
        if count / slow.sfreq * fast.sfreq < 4:
            raise ValueError(
                f"step={step:g} s holds fewer than four samples of {fast.label}, "
                "too few to measure power. Raise it."
            )
        if abs(count / slow.sfreq - step) > 1e-4 * step:
            notes.add(
                f"Rounded step to {count / slow.sfreq:g} s: {count} samples of "
                f"{slow.label}."
            )
        return count

    def summarise(self, dataset: Dataset, folds: Folds | None = None) -> MSPoCSummary:
        """Read the first recording's covariances, and the second's means."""
        views = self.view(dataset)
        covariances = cast(TwoRates, dataset).covariances(0)
        mean, lags = unpack(covariances.mean(axis=0)), views.lags
        basis = find_basis(mean, dataset.recordings[:1], self.rank, dataset.notes)
        slow = self.slow_space(dataset, views, 1)
        # Several rhythms may follow one slow source, if they are asked for.
        ranks = [basis.shape[1]] + [len(slow.signals)] * (self.n_components is None)
        count = self.count_components(dataset, ranks)
        self.check_determined(views.timeline, len(lags) + len(slow.signals), "steps")
        seed = int(as_generator(self.rng).integers(2**62))
        bursts = Bursts.of(covariances, basis, views.parts)
        # The power of the principal components shows how slowly power changes.
        p = capped(powers(covariances, basis.T[:16]), views.parts, CEILINGS[-1])
        p[:, bursts.trust < 0.05] = 1  # loud bursts would hide it, and shorten the gap
        series, reg = [p, slow.signals], self.reg or 0
        # Shrinkage changes nothing in a single slow signal.
        regs = _SHRINKAGES if len(slow.signals) > 1 else _SHRINKAGES[::4]
        # What a confound leaves is noise whose size still follows it. Capped, or
        # weighted by its size, that noise would bring the confound back.
        is_robust = not dataset.recordings[0].confounds
        return MSPoCSummary(
            method=self,
            views=replace(views, covariances=covariances),
            folds=folds or self.cut_folds(dataset, views, series),
            regs=regs if isinstance(reg, str) else [Shrinkage(reg, reg)],
            series=series,
            lag_range=(lags[0] / dataset.sfreq, lags[-1] / dataset.sfreq),
            solver=MSPoC(
                covariances, basis, lags, count, seed, bursts if is_robust else None
            ),
            slow=slow,
        )
