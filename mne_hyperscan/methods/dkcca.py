"""Dynamic CCA: when, within a trial, two recordings couple."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .. import viz
from .._checks import check_option
from .._keywords import check_limits, fill_doc
from .._messages import Notes
from .._typing import Array, Confounds, Insts, Params, Picks, PlotAxes, Rank, Verbose
from ..data.dataset import Dataset
from ..data.output import component_evoked
from ..data.recording import Selection, open_recordings
from ..data.subspace import channel_scales
from ..results.component import ComponentResult
from ..results.result import Columns, data_frame, table_rows
from ..solvers.dkcca import Partners, component_maps, pairwise_map
from ..solvers.kernels import Kernel
from ..viz.report import Rows, Section
from .fitting import run
from .kcca import kernel_settings
from .trials import TrialFilters, TrialKernels, TrialMethod, read_trials

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_CANCELLED = 1e-5  # of the channels' size; single precision leaves about 1e-7
_MOST_LISTED = 5
_UNTESTED = "This result has no regions. Get it from permutation_test."


@mne.verbose
@fill_doc
def dkcca(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = 1,
    fmin: float | None = None,
    fmax: float | None = None,
    window: float = 0.2,
    stride: float | None = None,
    kernel: str = "linear",
    gamma: float = 1.0,
    degree: int = 2,
    reg: float | str = "auto",
    rank: Rank = None,
    reject_by_annotation: bool = True,
    confounds: Confounds = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    verbose: Verbose = None,
) -> DKCCAResult:
    """Correlate two Epochs over trials, for every pair of times.

    This is dynamic kernel canonical correlation analysis (Rodu et al., 2018). It shows
    when in the trial two recordings are coupled, and which one leads. At each time, it
    weights each recording's channels so that the two weighted sums correlate as
    strongly as possible within a window around that time. The mean over trials (the
    evoked response) is removed first, so only what varies from trial to trial counts.

    Parameters
    ----------
    %(insts_to_band)s
    %(sliding)s
    %(kernel)s
    %(reg)s
    %(rank_to_cv)s
    %(verbose)s

    Returns
    -------
    result : DKCCAResult
        The correlogram, which holds a correlation for each time in the first recording
        and each time in the second, and the sources' patterns over the trial.

    See Also
    --------
    permutation_test : Finds the regions of the correlogram that are more than chance.
    dcca : The linear case with no kernels, for very many trials.
    """
    return run(DKCCAMethod, **locals())


@mne.verbose
@fill_doc
def dcca(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = 1,
    fmin: float | None = None,
    fmax: float | None = None,
    window: float = 0.2,
    stride: float | None = None,
    reg: float | str = "auto",
    rank: Rank = None,
    reject_by_annotation: bool = True,
    confounds: Confounds = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    verbose: Verbose = None,
) -> DKCCAResult:
    """Correlate two Epochs over trials, for every pair of times, without kernels.

    This is dynamic canonical correlation analysis (Rodu et al., 2018). It shows when
    in the trial two recordings are coupled, and gives the same answer as :func:`dkcca`
    with the linear kernel. It works on the channels directly, and builds no tables of
    trials x trials, so it needs less memory if there are many trials of few channels.

    Parameters
    ----------
    %(insts_to_band)s
    %(sliding)s
    %(reg)s
    %(rank_to_cv)s
    %(verbose)s

    Returns
    -------
    result : DKCCAResult
        The correlogram, which holds a correlation for each time in the first recording
        and each time in the second, and the sources' patterns over the trial.
    """
    return run(DCCAMethod, **locals())


@mne.verbose
@fill_doc
def average_correlogram(
    insts: Insts,
    kind: str = "apc",
    *,
    absolute: bool = False,
    picks: Picks = None,
    fmin: float | None = None,
    fmax: float | None = None,
    verbose: Verbose = None,
) -> Array:
    """Correlate two Epochs over trials with fixed, equal weights on the channels.

    These are the simple methods that :func:`dkcca` is compared with. They fit nothing,
    so they cannot fit noise. But channels that see a source with opposite signs cancel
    each other, and channels that do not see it dilute the average. The mean over
    trials (the evoked response) is removed first.

    Parameters
    ----------
    %(insts)s
    kind : "apc" | "cas"
        ``"apc"``, the average pairwise correlation, correlates each channel of the
        first recording with each of the second, and then averages. ``"cas"``, the
        correlation of the average signals, averages each recording's channels first.
    absolute : bool
        Whether to drop the sign of each correlation. For ``"apc"`` this happens before
        the average, as in Figure 6 of Rodu et al. (2018), so nothing cancels. Chance
        then gives about ``0.8 / sqrt(n_epochs)``, not zero.
    %(picks)s
    %(band)s
    %(verbose)s

    Returns
    -------
    correlogram : ndarray, shape (n_times, n_times)
        Rows are the first recording's times, and columns are the second's. Draw it
        with :func:`mne_hyperscan.viz.plot_correlogram`.
    """
    check_limits(locals())
    check_option(
        "kind", kind.lower() if isinstance(kind, str) else kind, ("apc", "cas")
    )
    recordings = open_recordings(insts, Selection(picks=picks, fmin=fmin, fmax=fmax))
    if len(recordings) != 2:
        raise ValueError(
            f"average_correlogram takes two recordings, got {len(recordings)}."
        )
    dataset = Dataset(recordings, Notes())
    x, y = (read_trials(dataset, index) for index in range(2))
    if kind.lower() == "apc":
        return pairwise_map(x, y, absolute)
    x, y = (
        v / channel_scales(np.mean(v**2, axis=(0, 1)), recording.info)
        for v, recording in zip((x, y), recordings, strict=True)
    )
    means = [v.mean(axis=2, keepdims=True) for v in (x, y)]
    for v, mean, recording in zip((x, y), means, recordings, strict=True):
        if mean.std() < _CANCELLED * v.std():
            dataset.notes.warn(
                f"The channels of {recording.label} sum to zero, as with an average "
                "reference, so kind='cas' correlates only rounding errors. Pick some "
                "of the channels, or use another reference."
            )
    correlogram = component_maps(*means)[0]
    return np.abs(correlogram) if absolute else correlogram


@dataclass(kw_only=True, eq=False, repr=False)
class DKCCAResult(ComponentResult):
    """A :class:`ComponentResult` that says when, within a trial, recordings couple.

    Its main finding is the *correlogram*: the correlation over trials between each time
    in the first recording and each time in the second. :func:`permutation_test` adds
    *regions* (``clusters``), which are patches of touching pixels that are unusually
    high. ``p_values`` then has one value per region, not per component.

    ``patterns`` (how the source reaches the sensors) and ``filters`` (the weights that
    extract it) hold the first component at each time of the trial. With a non-linear
    kernel they show only its linear part.

    ``correlations`` sums up a component in one number. Each time in the first recording
    is paired with the second's best time within half a window, and those correlations
    are averaged. For ``cv_correlations``, the times are paired on the training trials.

    Attributes
    ----------
    times : ndarray, shape (n_times,)
        The trial's time axis, in seconds.
    correlogram : ndarray, shape (n_times, n_times)
        Rows are the first recording's times, and columns are the second's. It is
        in-sample: measured on the fitted trials, and so too high near the diagonal.
        With several components it is their total correlation, which can exceed 1.
    cv_correlogram : ndarray, shape (n_times, n_times) | None
        The correlogram of trials that the fit did not see, averaged over the folds.
        None if ``cv`` was None.
    cluster_masses : ndarray, shape (n_clusters,) | None
        Each region's mass, largest first: the sum of the amounts by which its pixels
        exceed their thresholds. None until tested.
    cluster_labels : ndarray, shape (n_times, n_times) | None
        k + 1 in the pixels of region k, and 0 elsewhere. None until tested.
    cluster_excess : ndarray, shape (n_times, n_times) | None
        By how much the absolute correlogram exceeds each pixel's threshold; 0 outside
        the regions. None until tested, and in files from before it was kept.
    time_patterns, time_filters : list of ndarray
        The patterns and filters of all components. Each recording has one array, of
        shape (n_components, n_channels, n_times).
    """

    times: Array
    correlogram: Array
    cv_correlogram: Array | None
    time_patterns: list[Array]
    time_filters: list[Array]
    partner_times: Array
    partner_signs: Array
    kernel_functions: list[Params] | None = None
    cluster_masses: Array | None = None
    cluster_labels: Array | None = None
    cluster_excess: Array | None = None

    @property
    def clusters(self) -> list[Array] | None:
        """Each region as a mask, shape (n_times, n_times); None until tested."""
        if (labels := self.cluster_labels) is None:
            return None
        return [labels == k + 1 for k in range(labels.max())]

    @property
    def cluster_times(self) -> Array:
        """When each region starts and ends, in seconds, shape (n_clusters, 2).

        These are its earliest and its latest time in either recording.
        """
        spans = [self.times[[np.min(at), np.max(at)]] for at in self._cluster_pixels()]
        return np.reshape(spans, (-1, 2))

    @property
    def cluster_lags(self) -> Array:
        """The lag at which each region is strongest, in seconds, shape (n_clusters,).

        It is the peak of the lag profile over the region's times, and is positive if
        the second recording follows the first.
        """
        peaks = []
        for rows, columns in self._cluster_pixels():
            lags = np.unique(columns - rows)
            profile = _lag_profile(self.correlogram, np.unique(columns), lags)
            peaks.append(lags[np.nanargmax(profile)] / self.sfreq)
        return np.array(peaks)

    def _cluster_pixels(self) -> list[tuple[Array, Array]]:
        if self.cluster_labels is None:
            raise ValueError(_UNTESTED)
        found = ndimage.value_indices(self.cluster_labels, ignore_value=0)
        return [found[label] for label in sorted(found)]

    @fill_doc
    def get_patterns(self, component: int = 0) -> list[mne.Evoked]:
        """Give how strongly a component reaches each sensor, at each time of the trial.

        Parameters
        ----------
        %(component)s

        Returns
        -------
        patterns : list of Evoked
            One per recording, in sensor units.
        """
        check_limits(locals())
        (k,) = self._chosen(component)
        return [
            component_evoked(
                data[k], pattern.info, f"{self.method} C{k}", self.sfreq, self.times[0]
            )
            for data, pattern in zip(self.time_patterns, self.patterns, strict=True)
        ]

    def get_lag_profile(
        self,
        tmin: float | None = None,
        tmax: float | None = None,
        *,
        held_out: bool = False,
    ) -> tuple[Array, Array]:
        """Give the strength of the coupling at each lag.

        Pixels on one diagonal of the correlogram have the same lag, or delay between
        the recordings. This averages the absolute correlation along each diagonal.

        Parameters
        ----------
        tmin, tmax : float | None
            The second recording's times to average over, in seconds. None is all.
        held_out : bool
            Whether to use the correlogram of trials that the fit did not see.

        Returns
        -------
        lags : ndarray, shape (n_lags,)
            In seconds, up to a window either way; positive where the second follows.
        profile : ndarray, shape (n_lags,)
            The mean absolute correlation at each lag. It is averaged as Fisher's z
            (arctanh), which gives strong correlations more weight.
        """
        check_limits(locals())
        low = self.times[0] if tmin is None else tmin - 0.5 / self.sfreq
        high = self.times[-1] if tmax is None else tmax + 0.5 / self.sfreq
        columns = np.flatnonzero((self.times >= low) & (self.times <= high))
        if len(columns) == 0:
            raise ValueError(
                f"No time lies from tmin={tmin} to tmax={tmax}; the epochs run from "
                f"{self.times[0]:g} to {self.times[-1]:g} s."
            )
        correlogram = self.cv_correlogram if held_out else self.correlogram
        if correlogram is None:
            raise ValueError("There is no held-out correlogram. Fit with cv set.")
        reach = round(self.params["window"] * self.sfreq)
        lags = np.arange(
            max(-reach, columns[0] - len(self.times) + 1), min(reach, columns[-1]) + 1
        )
        return lags / self.sfreq, _lag_profile(correlogram, columns, lags)

    @fill_doc
    def plot_lag_profile(
        self,
        tmin: float | None = None,
        tmax: float | None = None,
        *,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw the strength of the coupling at each lag, with its peak marked.

        A peak at a positive lag means that the second recording follows the first. One
        curve is for the fitted trials (in-sample) and, unless ``cv`` was None, one for
        trials that the fit did not see (held-out). See :meth:`get_lag_profile`.

        Parameters
        ----------
        tmin, tmax : float | None
            The second recording's times to average over, in seconds. None is all.
        %(axes_show_returns)s
        """
        check_limits(locals())
        titles = list(self._maps())
        profiles = [
            self.get_lag_profile(tmin, tmax, held_out=t == "Held-out") for t in titles
        ]
        return viz.plot_lag_curves(
            profiles[0][0],
            np.array([profile for _, profile in profiles]),
            label="Mean absolute correlation",
            names=self.names,
            titles=titles,
            greyed=self._greyed([0]) * len(titles),
            axes=axes,
            show=show,
        )

    def _maps(self) -> dict[str, Array]:
        maps = {"Held-out": self.cv_correlogram, "In-sample": self.correlogram}
        return {title: values for title, values in maps.items() if values is not None}

    @fill_doc
    def plot_correlogram(
        self,
        *,
        alpha: float = 0.05,
        events: Mapping[str, ArrayLike] | None = None,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw the correlation over trials for every pair of times.

        Colour above the dashed diagonal means that the first recording leads. The
        held-out map comes from trials that the fit did not see. The in-sample map comes
        from the fitted trials, and so is too high near the diagonal.

        Parameters
        ----------
        alpha : float
            If the result was tested, regions with a p-value up to this are outlined.
        %(events)s
        %(axes_show_returns)s
        """
        check_limits(locals())
        return viz.plot_correlogram(
            self.times,
            list(self._maps().values()),
            titles=list(self._maps()),
            outline=self._significant(alpha),
            events=events,
            greyed=self._greyed([0])[0],
            names=self.names,
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_excess(
        self,
        *,
        alpha: float = 0.05,
        events: Mapping[str, ArrayLike] | None = None,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw only what the test found: the significant regions of the correlogram.

        The colour is the *excess*: by how much a pixel's absolute correlation exceeds
        its threshold, which shuffled trials pass 5% of the time. A result with no
        ``cluster_excess`` shows the absolute correlation, and its colour bar says so.

        Parameters
        ----------
        alpha : float
            Regions with a p-value up to this are drawn. The rest is blank.
        %(events)s
        %(axes_show_returns)s
        """
        check_limits(locals())
        if (inside := self._significant(alpha)) is None:
            raise ValueError(_UNTESTED)
        values, label = self.cluster_excess, "Excess over the threshold"
        if values is None:
            values, label = self.correlogram, "Absolute correlation (in-sample)"
        return viz.plot_correlogram(
            self.times,
            values * inside,
            titles=[f"{'Regions' if inside.any() else 'No region'} with p ≤ {alpha:g}"],
            greyed=self._greyed([0])[0] or not inside.any(),
            names=self.names,
            events=events,
            label=label,
            signed=False,
            axes=axes,
            show=show,
        )

    def _significant(self, alpha: float) -> Array | None:
        """Mark the pixels of the regions with p up to alpha; None until tested."""
        if self.p_values is None or self.cluster_labels is None:
            return None
        return np.r_[False, self.p_values <= alpha][self.cluster_labels]

    def _peak(self) -> tuple[int, int]:
        """Give the two times at which the coupling is best seen."""
        strength = np.abs(next(iter(self._maps().values())))
        if self.cluster_masses is not None and len(self.cluster_masses):
            strength = strength * (self.cluster_labels == 1)
        else:
            rows = np.arange(len(strength))
            strength = strength * (self.partner_times[0][:, None] == rows)
        row, column = np.unravel_index(strength.argmax(), strength.shape)
        return int(row), int(column)

    def _component_patterns(self) -> list[mne.Evoked]:
        return [
            component_evoked(data[:, :, at].T, pattern.info, pattern.comment)
            for data, pattern, at in zip(
                self.time_patterns, self.patterns, self._peak(), strict=True
            )
        ]

    def _pattern_titles(self, chosen: Sequence[int]) -> list[str]:
        first, second = self.times[list(self._peak())]
        where = f"at the peak: {first:z.3g} s and {second:z.3g} s"
        pairs = zip(chosen, self._greyed(chosen), strict=True)
        return [f"C{k} {where}{' (not supported)' * is_grey}" for k, is_grey in pairs]

    def _contributions(self) -> list[Array]:
        pairs = zip(self.time_filters, self.time_patterns, strict=True)
        return [
            np.stack([np.mean(w * a, axis=2).T, np.linalg.norm(a, axis=2).T])
            for w, a in pairs
        ]

    def _model(self) -> TrialFilters:
        partners = Partners(self.partner_times, self.partner_signs)
        shared: Params = dict(times=self.times, sfreq=self.sfreq, partners=partners)
        if not (functions := self.kernel_functions):
            return TrialFilters(weights=[w.T for w in self.time_filters], **shared)
        name, degree = self.params["kernel"], self.params["degree"]
        return TrialKernels(
            weights=[each["duals"] for each in functions],
            bases=[each["basis"] for each in functions],
            kernels=[Kernel(name, each["gamma"], degree) for each in functions],
            trials=[each["trials"] for each in functions],
            **shared,
        )

    def _settings(self) -> Params:
        return kernel_settings(self.params)

    @property
    def supported(self) -> Array:
        """Whether each component is more than chance, shape (n_components,).

        Without a test, the 95% interval of its held-out correlation must lie above
        zero. After :func:`permutation_test`, the first component needs a region with
        p <= 0.05 instead. Later components need both the region and the interval.
        """
        is_clear = np.zeros(self.n_components, bool)
        if self.p_values is None or self.tallies is not None:
            is_clear = is_clear if (ci := self.cv_interval) is None else ci[:, 0] > 0
        if self.p_values is None:
            return is_clear
        return np.r_[True, is_clear[1:]] & np.any(self.p_values <= 0.05)

    @property
    def _component_p_values(self) -> None:
        return None

    def _tested(self) -> tuple[Array, list[str], str]:
        assert self.cluster_masses is not None and self.p_values is not None
        markers = [f"Region {k}, p = {p:.2g}" for k, p in enumerate(self.p_values[:3])]
        return self.cluster_masses[:3], markers, "mass of a region"

    def _region_columns(self) -> Columns:
        start, stop = self.cluster_times.T
        return {
            "p_value": self.p_values,
            "tmin": start,
            "tmax": stop,
            "peak_lag": self.cluster_lags,
            "mass": self.cluster_masses,
        }

    def clusters_to_data_frame(self) -> DataFrame:
        """Give the regions that :func:`permutation_test` found, as a table.

        Returns
        -------
        table : pandas.DataFrame
            A row per region, heaviest first. ``p_value`` is corrected for searching
            the whole map. ``tmin`` and ``tmax`` are its start and end, and ``peak_lag``
            is the delay of the second recording, all in seconds. ``mass`` is the sum of
            the amounts by which its pixels exceed their thresholds.
        """
        return data_frame(self._region_columns())

    def _tables(self) -> list[Rows]:
        if self.p_values is None:
            return super()._tables()
        regions = {"region": range(len(self.p_values)), **self._region_columns()}
        return [*super()._tables(), table_rows(regions)[: 1 + _MOST_LISTED]]

    def _headline(self) -> str:
        if self.p_values is None:
            return super()._headline()
        count = np.sum(self.p_values <= 0.05)
        return f"{super()._headline()}; regions at p <= 0.05: {count}"

    def _add_own_figures(self, section: Section) -> None:
        caption = (
            "Correlation over trials. Regions with p ≤ 0.05, if tested, are outlined."
        )
        section.add_figure("Correlogram", self.plot_correlogram(show=False), caption)
        span, where = (None, None), "the whole trial"
        if self.p_values is not None and np.any(self.p_values <= 0.05):
            columns, where = self._cluster_pixels()[0][1], "the largest region"
            span = (self.times[columns.min()], self.times[columns.max()])
        figure = self.plot_lag_profile(*span, show=False)
        section.add_figure("Lag profile", figure, f"Averaged over {where}.")


def _lag_profile(correlogram: Array, columns: Array, lags: Array) -> Array:
    rows = columns - lags[:, None]
    is_inside = (rows >= 0) & (rows < len(correlogram))
    values = np.abs(correlogram[rows.clip(0, len(correlogram) - 1), columns])
    if correlogram.max() > 1 or correlogram.min() < -1:  # a total correlation
        return np.average(values, axis=1, weights=is_inside)
    # Through Fisher's z, the times of strong coupling decide, not the noisy fringes.
    return np.tanh(np.average(np.arctanh(values.clip(0, 0.9999)), 1, is_inside))


class DKCCAMethod(TrialMethod):
    """The windows are decomposed from sums of kernels."""

    name = "dkcca"
    title = "dynamic kernel canonical correlation analysis"
    function = staticmethod(dkcca)
    result_type = DKCCAResult
    uses_kernels = True


class DCCAMethod(TrialMethod):
    """The windows are decomposed from their samples."""

    name = "dcca"
    title = "dynamic canonical correlation analysis"
    function = staticmethod(dcca)
    result_type = DKCCAResult
    uses_kernels = False
