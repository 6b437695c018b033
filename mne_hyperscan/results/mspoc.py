"""The result of mSPoC."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .. import viz
from .._keywords import check_limits, fill_doc
from .._typing import Array
from ..engine.model import Model
from ..models.lagged import PowerFilters
from ..viz.report import Section
from .component import ComponentResult, weights_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class MSPoCResult(ComponentResult):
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
    """

    lags: Array
    temporal_filters: Array
    temporal_reg: float

    def _model(self, kind: type[Model] = Model, **own: Any) -> Any:
        weights = [*map(weights_in, self.filters), self.temporal_filters.T]
        return super()._model(
            PowerFilters, weights=weights, lags=self.lags, sfreq=self.sfreq
        )

    @fill_doc
    def plot_response(self, component: int = 0, *, show: bool = True) -> "Figure":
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
