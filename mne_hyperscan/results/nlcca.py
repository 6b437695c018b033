"""The result of energy correlation with a moving lag."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import viz
from .._docs import fill_doc
from .._typing import Array
from ..models.energy import EnergyModel
from ..models.spatial import Model
from ..viz.report import Section
from .component import ComponentResult
from .figures import Components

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
            greyed=self._greyed(chosen),
            axes=axes,
            show=show,
        )

    def _model(self, kind: type[Model] = Model, **own: Any) -> Any:
        return super()._model(EnergyModel)

    def _columns(self) -> dict[str, Any]:
        return super()._columns() | {
            "median_lag": np.median(self.window_lags, axis=1),
            "first_leads": np.where(
                self._greyed(range(self.n_components)),
                np.nan,
                np.mean(self.window_lags > 0, axis=1),
            ),
        }

    def _add_own_figures(self, section: Section) -> None:
        section.add_figure(
            "Who leads",
            self.plot_lags(show=False),
            "The lag in each window. It means something only if the component is real.",
        )
