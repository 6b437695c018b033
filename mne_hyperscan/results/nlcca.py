"""The result of energy correlation with a moving lag."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .. import viz
from .._docs import fill_doc
from .._typing import Array
from ..solvers.energies import Windows, bin_power
from ..solvers.linalg import divide
from ..solvers.modulation import find_silence
from ..solvers.nlcca import NLCCA
from ..sync.binning import Binning
from ..sync.dataset import Dataset
from ..viz.report import Section
from .component import ComponentResult
from .drawn import Components

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class NLCCAResult(ComponentResult):
    """A :class:`ComponentResult` of sources whose energies correlate at a lag.

    Its ``score`` finds the lag of each new window in the neighbouring windows, never
    in the window that it scores.

    Attributes
    ----------
    window_lags : ndarray, shape (n_components, n_windows)
        In seconds; positive where the second recording follows the first.
    window_spans : ndarray, shape (n_windows, 2)
        Start and end of each window, in seconds from the start of the recording.
        Runs and epochs lie end to end.
    """

    window_lags: Array
    window_spans: Array

    _trace_kind = "Envelope"

    @property
    def window_times(self) -> Array:
        """The centre of each window in seconds, shape (n_windows,)."""
        return self.window_spans.mean(axis=1)

    @fill_doc
    def plot_lags(
        self, components: Components = None, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Draw who leads in each window, and by how much.

        Parameters
        ----------
        %(components)s
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        chosen = self._chosen(components)
        return viz.plot_lags(
            self.window_spans,
            self.window_lags[chosen],
            self.params["max_lag"],
            names=self.names,
            titles=self._titles(chosen),
            axes=axes,
            show=show,
        )

    def _score(self, dataset: Dataset) -> Array:
        params, count = self.params, self.n_components
        binning = Binning.plan(dataset, params["lag_step"], params["max_lag"])
        powers = []
        for index, weights in enumerate(self._weights(dataset)):
            # A few plain channels come along, to show where the recording drops out.
            weights = np.hstack([weights, np.eye(len(weights))[:, :8]])
            powers.append(bin_power(binning.read(index, weights)))
        is_silent = [find_silence(p[count:], binning.silence) for p in powers]
        binning, is_kept = binning.without(np.any(is_silent, axis=0))
        timeline = binning.timeline
        powers = [power[:count, is_kept] for power in powers]
        for part in np.unique(timeline.parts):
            own = np.repeat(timeline.parts == part, timeline.lengths)
            for power in powers:
                typical = np.median(power[:, own], axis=1, keepdims=True)
                power[:, own] /= np.where(typical > 0, typical, 1)
        solver = NLCCA.in_seconds(count, timeline.sfreq, params)
        windows = Windows.cut(
            timeline.edges, timeline.parts, params["window"] * timeline.sfreq
        )
        folds = timeline.window_folds(
            windows.segments, params["cv"] or 5, params["window"]
        )
        return np.array(
            [solver.score(pair, windows, folds) for pair in zip(*powers, strict=True)]
        )

    def _excerpt(
        self,
        dataset: Dataset,
        start: float | None = None,
        duration: float | None = None,
    ) -> tuple[Array, Array]:
        times, sources = super()._excerpt(dataset, start, duration or 30.0)
        is_data = np.isfinite(sources)
        power = np.nan_to_num(
            (sources - np.nanmean(sources, axis=2, keepdims=True)) ** 2
        )
        width = max(self.params["smoothing"] * dataset.sfreq, 0.1)
        power, coverage = (gaussian_filter1d(x, width) for x in (power, 1.0 * is_data))
        envelopes = np.where(is_data, np.sqrt(divide(power, coverage)), np.nan)
        step = max(int(width / 5), 1)
        return times[::step], envelopes[..., ::step]

    def _columns(self) -> dict[str, Any]:
        return super()._columns() | {
            "median_lag": np.median(self.window_lags, axis=1),
            "first_leads": np.mean(self.window_lags > 0, axis=1),
        }

    def _add_own_figures(self, section: Section) -> None:
        section.add_figure(
            "Who leads",
            self.plot_lags(show=False),
            "The lag in each window. It means something only if the component is real.",
        )
