"""The figures that every component result can draw, as its methods."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .. import viz
from .._checks import check_positive
from .._docs import fill_doc
from .._typing import Insts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .component import ComponentResult

Components = int | Sequence[int] | None


@fill_doc
def plot_patterns(
    self: "ComponentResult",
    components: Components = None,
    *,
    ch_type: str | None = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw the patterns: a row per recording, a column per component and type.

    Parameters
    ----------
    %(components)s
    ch_type : str | None
        Draw only this channel type; None is each type present. Gradiometers are
        drawn as the RMS of each pair, which has no sign.
    %(axes)s
    %(show)s

    Returns
    -------
    %(fig)s
    """
    chosen = self._chosen(components)
    return viz.plot_patterns(
        self._component_patterns(),
        components=chosen,
        ch_type=ch_type,
        names=self.names,
        titles=self._pattern_titles(chosen),
        axes=axes,
        show=show,
    )


@fill_doc
def plot_sources(
    self: "ComponentResult",
    insts: Insts = None,
    *,
    components: Components = None,
    start: float | None = None,
    duration: float | None = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw the recordings' sources, or their envelopes, over one another.

    Parameters
    ----------
    insts : list | None
        The recordings to draw. None draws the start of the fitted data, which
        the result keeps.
    %(components)s
    start, duration : float | None
        The stretch of ``insts`` to draw, in seconds; epochs lie end to end.
    %(axes)s
    %(show)s

    Returns
    -------
    %(fig)s
    """
    if duration is not None:
        check_positive("duration", duration)
    if insts is not None:
        times, traces = self._excerpt(self._model().open(insts), start, duration)
    elif start is None and duration is None:
        times, traces = self.excerpt
    else:
        raise ValueError("To choose start or duration, pass the recordings too.")
    chosen = self._chosen(components)
    return viz.plot_sources(
        times,
        traces[:, chosen],
        kind=self._trace_kind,
        names=self.names,
        titles=self._titles(chosen),
        axes=axes,
        show=show,
    )


@fill_doc
def plot_correlations(
    self: "ComponentResult", *, axes: Any = None, show: bool = True
) -> "Figure":
    """Draw held-out beside in-sample correlations, and the null once tested.

    Parameters
    ----------
    %(axes)s
    %(show)s

    Returns
    -------
    %(fig)s
    """
    return viz.plot_correlations(
        self.correlations,
        self.fold_correlations,
        null=None if self._component_p_values is None else self.null_distribution,
        p_values=self._component_p_values,
        axes=axes,
        show=show,
    )


@fill_doc
def plot_null(
    self: "ComponentResult", *, axes: Any = None, show: bool = True
) -> "Figure":
    """Draw the surrogates' largest correlations, and the components among them.

    Parameters
    ----------
    %(axes)s
    %(show)s

    Returns
    -------
    %(fig)s
    """
    if self.null_distribution is None:
        raise ValueError("This result has no null. Get it from permutation_test.")
    observed, markers, statistic = self._tested()
    return viz.plot_null(
        self.null_distribution,
        observed,
        statistic=statistic,
        label=f"Largest in each {self.surrogate} surrogate",
        markers=markers,
        axes=axes,
        show=show,
    )


@fill_doc
def plot_scores(
    self: "ComponentResult",
    by: str | None = "time",
    *,
    window: float | None = None,
    conditions: Any = None,
    components: Components = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw the held-out correlations of :meth:`get_scores`, with their intervals.

    Parameters
    ----------
    %(by)s
    %(components)s
    %(axes)s
    %(show)s

    Returns
    -------
    %(fig)s
    """
    table, chosen = (
        self.get_scores(by, window=window, conditions=conditions),
        self._chosen(components),
    )
    tables = [table[table["component"] == f"C{k}"] for k in chosen]
    return viz.plot_scores(
        tables, by, titles=self._titles(chosen), axes=axes, show=show
    )
