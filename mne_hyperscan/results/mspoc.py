"""The result of mSPoC."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import viz
from .._docs import fill_doc
from .._typing import Array
from ..recordings.recording import Recording, Selection
from ..solvers.mspoc import filter_in_time, powers
from ..sync.two_rates import TwoRates
from ..viz.report import Section
from .two_rates import TwoRateResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class MSPoCResult(TwoRateResult):
    """A :class:`ComponentResult` that couples a rhythm's power to a slow source.

    The temporal filter has a positive sum, so the second pattern's sign tells whether
    that signal rises or falls with power. For an image, the second pattern and filter
    are NIfTI images with a volume per component. ``get_sources`` gives the rhythm and
    the slow source at their own rates; ``plot_sources`` draws the filtered power.
    ``n_samples`` and ``sfreq`` count steps.

    Attributes
    ----------
    lags : ndarray, shape (n_lags,)
        In seconds; positive where the slow recording follows.
    temporal_filters : ndarray, shape (n_components, n_lags)
        The weight of the power at each lag, scaled to unit length.
    temporal_reg : float
        Their shrinkage; ``reg`` is that of the slow recording's filter.
    """

    temporal_filters: Array
    temporal_reg: float

    def _open(
        self, entry: Any, index: int, name: str | None, selection: Selection
    ) -> Recording:
        unfiltered = replace(selection, fmin=None, fmax=None)
        return super()._open(entry, index, name, unfiltered if index else selection)

    def _prediction(self, dataset: TwoRates, rows: Array) -> Array:
        covariances = dataset.covariances(0, self._weights(dataset)[0])
        power = powers(covariances, np.eye(self.n_components))
        return filter_in_time(power, self.temporal_filters.T, rows, self._steps)

    @fill_doc
    def plot_response(self, component: int = 0, *, show: bool = True) -> "Figure":
        """Draw the rhythm's pattern, the temporal filter and the slow pattern in a row.

        Parameters
        ----------
        component : int
            Which component.
        %(show)s

        Returns
        -------
        %(fig)s
        """
        (component,) = chosen = self._chosen(component)
        return viz.plot_response(
            self.patterns,
            self.lags,
            self.temporal_filters[component],
            component,
            names=self.names,
            title=self._titles(chosen)[0],
            show=show,
        )

    def _columns(self) -> dict[str, Any]:
        return super()._columns() | {
            "peak_lag": self.lags[self.temporal_filters.argmax(axis=1)]
        }

    def _add_patterns(self, section: Section) -> None:
        caption = (
            "The rhythm's power, through the temporal filter, follows the slow source."
        )
        for k in self._chosen(None):
            section.add_figure(
                f"Patterns of C{k}", self.plot_response(k, show=False), caption
            )
