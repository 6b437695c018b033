"""The result of energy correlation with a moving lag."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import viz
from .._keywords import check_limits, fill_doc
from .._typing import Array
from ..engine.model import Model
from ..models.energy import EnergyModel, as_applied
from ..viz.report import Rows, Section
from .component import ComponentResult, OlderFileError
from .figures import Components
from .result import data_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class NLCCAResult(ComponentResult):
    """A :class:`ComponentResult` of sources whose energies correlate at a lag.

    A source's *energy* is how strong its rhythm is from moment to moment. The data are
    cut into windows, and each window has its own *lag*: the delay between the two
    energies. Every window gets a lag even without coupling, so use :meth:`get_lead` to
    learn who leads.

    On new data, ``score`` takes each window's lag from the neighbouring windows.
    Choosing it in the scored window itself would inflate the correlation.

    Attributes
    ----------
    window_lags : ndarray, shape (n_components, n_windows)
        Each window's lag in seconds; positive where the second recording follows.
    window_spans : ndarray, shape (n_windows, 2)
        Start and end of each window, in seconds from the start of the recording.
        Runs and epochs lie end to end.
    lag_intervals : ndarray, shape (n_components, n_windows, 2) | None
        A 95% interval of each lag, in seconds. It is the whole range searched where a
        window is not coupled. None in files from before it was kept.
    coupled_windows : ndarray of bool, shape (n_components, n_windows) | None
        True for the windows in which the energies correlate. It means something only
        for a component that is more than chance (see ``supported``).
    """

    window_lags: Array
    window_spans: Array
    lag_intervals: Array | None = None
    coupled_windows: Array | None = None

    _trace_kind = "Envelope"

    @property
    def window_times(self) -> Array:
        """The centre of each window in seconds, shape (n_windows,)."""
        return self.window_spans.mean(axis=1)

    def _leaders(self) -> Array:
        """Give 1 where the first recording leads, -1 for the second, and else 0."""
        if self.lag_intervals is None or self.coupled_windows is None:
            raise OlderFileError(
                "This file from an older mne-hyperscan holds no intervals of the lags. "
                "Please fit again."
            )
        sides = 1 * (self.lag_intervals[..., 0] > 0) - (self.lag_intervals[..., 1] < 0)
        return sides * self.coupled_windows * self.supported[:, None]

    def get_lead(self) -> Any:
        """Say who leads when, as far as the data can tell.

        A leader is named only if the component is more than chance (``supported``), the
        energies correlate at that time, and the lag's 95% interval excludes zero.

        Returns
        -------
        table : pandas.DataFrame
            A row for each ``component`` and each stretch of time with one lag, from
            ``start`` to ``stop``. ``lag`` is positive if the second recording follows,
            and ``ci_low`` to ``ci_high`` is its 95% interval. All are in seconds.
            ``leader`` is ``"first"``, ``"second"`` or ``"neither"``.
        """
        leaders, rows = self._leaders(), []
        assert self.lag_intervals is not None
        for k, own in enumerate(
            zip(
                self.window_lags,
                *self.lag_intervals.transpose(2, 0, 1),
                leaders,
                strict=True,
            )
        ):
            firsts = np.flatnonzero(np.r_[True, np.diff(own).any(axis=0)])
            for first, last in zip(
                firsts, np.r_[firsts[1:], len(own[0])] - 1, strict=True
            ):
                *lags, side = (values[first] for values in own)
                span = self.window_spans[first, 0], self.window_spans[last, 1]
                rows.append(
                    (f"C{k}", *span, *lags, ("neither", "first", "second")[side])
                )
        names = "component", "start", "stop", "lag", "ci_low", "ci_high", "leader"
        return data_frame(dict(zip(names, zip(*rows, strict=True), strict=True)))

    @fill_doc
    def plot_lags(
        self, components: Components = None, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Draw the delay between the two recordings over time.

        A positive lag means that the second recording follows the first. Bands are 95%
        intervals. Windows without coupling are faded, and a component that is no more
        than chance is grey.

        Parameters
        ----------
        %(components)s
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        chosen = self._chosen(components)
        known: dict[str, Any] = {}
        if self.lag_intervals is not None and self.coupled_windows is not None:
            known = {
                "intervals": self.lag_intervals[chosen],
                "coupled": self.coupled_windows[chosen],
            }
        return viz.plot_lags(
            self.window_spans,
            self.window_lags[chosen],
            self.params["max_lag"],
            names=self.names,
            titles=self._titles(chosen),
            greyed=self._greyed(chosen),
            axes=axes,
            show=show,
            **known,
        )

    def _model(self, kind: type[Model] = Model, **own: Any) -> Any:
        return super()._model(EnergyModel)

    def _columns(self) -> dict[str, Any]:
        is_led = self.window_lags > 0
        if self._is_judged and self.lag_intervals is not None:
            is_led = self._leaders() > 0
        greyed = self._greyed(range(self.n_components))
        return super()._columns() | {
            "median_lag": np.median(self.window_lags, axis=1),
            "first_leads": np.where(greyed, np.nan, is_led.mean(axis=1)),
        }

    def _facts(self) -> Rows:
        timescale = as_applied(self.params).get("timescale", "within")
        seen = {
            "within": "within windows; slower ones are ignored (see timescale)",
            "between": "between windows; faster ones are ignored",
            "all": "within and between windows",
        }
        return [*super()._facts(), ("Power changes", seen[timescale])]

    def _add_own_figures(self, section: Section) -> None:
        section.add_figure(
            "Who leads",
            self.plot_lags(show=False),
            "The lag in each window, with its 95% interval. Faded windows are not "
            "coupled.",
        )
