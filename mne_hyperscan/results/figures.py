"""The figures that every component result can draw, as its methods."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .. import viz
from .._checks import check_positive
from .._keywords import check_limits, fill_doc
from .._typing import Insts
from ..engine.fold_weights import unfitted_recording
from ..viz.properties import Properties, draw_properties
from .applying import has_seen, open_for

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
    """Draw the patterns: maps of how strongly each source appears at each sensor.

    There is a row per recording, and a column per component and channel type.

    Parameters
    ----------
    %(components)s
    ch_type : str | None
        Draw only this channel type; None is each type present. Gradiometers are
        drawn as the root mean square of each pair, which has no sign.
    %(axes)s
    %(show)s

    Returns
    -------
    %(fig)s
    """
    check_limits(locals())
    chosen = self._chosen(components)
    # Axes of the user's own have a row for each recording.
    maps, names = (
        self._maps_to_draw()
        if axes is None
        else (self._component_patterns(), self.names)
    )
    return viz.plot_patterns(
        maps,
        components=chosen,
        ch_type=ch_type,
        names=names,
        titles=self._pattern_titles(chosen),
        greyed=self._greyed(chosen),
        axes=axes,
        show=show,
    )


@fill_doc
def plot_sources(
    self: "ComponentResult",
    insts: Insts | None = None,
    *,
    components: Components = None,
    start: float | None = None,
    duration: float | None = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw each recording's source, or its envelope, over time to see how they agree.

    Parameters
    ----------
    insts : list | None
        The recordings to draw. None draws the start of the fitted data, which the
        result keeps. Unless ``cv`` was None, each moment of the fitted data is drawn
        through filters that were fitted without it.
    %(components)s
    start, duration : float | None
        The stretch of ``insts`` to draw, in seconds; epochs lie end to end.
    %(axes)s
    %(show)s

    Returns
    -------
    %(fig)s
    """
    check_limits(locals())
    if duration is not None:
        check_positive("duration", duration)
    in_sample = self.fold_weights is None
    if insts is not None:
        model, dataset = open_for(self, insts)
        if self.fold_weights and not unfitted_recording(
            self.fingerprints or (), dataset
        ):
            times, traces = self.fold_weights.excerpt(model, dataset, start, duration)
        else:
            times, traces = model.excerpt(dataset, start, duration)
            in_sample = in_sample or has_seen(self, dataset)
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
        titles=self._titles(chosen, in_sample),
        greyed=self._greyed(chosen),
        axes=axes,
        show=show,
    )


@fill_doc
def plot_correlations(
    self: "ComponentResult", *, axes: Any = None, show: bool = True
) -> "Figure":
    """Draw each component's held-out correlation beside its inflated, in-sample one.

    After a permutation test, a line marks the level that chance exceeds 5% of the time.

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
    """Draw how the components compare with chance, after a permutation test.

    The histogram holds the best score of each surrogate: a copy of the data with no
    coupling left. The lines mark the real scores.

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
    check_limits(locals())
    table, chosen = (
        self.get_scores(by, window=window, conditions=conditions),
        self._chosen(components),
    )
    tables = [table[table["component"] == f"C{k}"] for k in chosen]
    return viz.plot_scores(
        tables,
        by,
        titles=self._titles(chosen),
        greyed=self._greyed(chosen),
        axes=axes,
        show=show,
    )


@fill_doc
def plot_properties(
    self: "ComponentResult", component: int = 0, *, show: bool = True
) -> "Figure":
    """Draw an overview of one component, to judge whether it comes from the brain.

    It shows the patterns, the start of the held-out time courses, their spectra and the
    spectrum that they share, the correlation over time, and any signs of artefacts.

    Parameters
    ----------
    component : int
        Which component to draw, counted from 0.
    %(show)s

    Returns
    -------
    %(fig)s
    """
    check_limits(locals())
    (k,) = self._chosen(component)
    self._kept("plot_properties")
    assert self.spectra is not None
    table = self.get_scores("time")
    (times, traces), (maps, map_names) = self.excerpt, self._maps_to_draw()
    page = Properties(
        conclusion=self._conclusion(k),
        component=k,
        maps=maps,
        map_names=map_names,
        names=self.names,
        kind=self._trace_kind,
        times=times,
        traces=traces[:, k],
        freqs=self.spectra["freqs"],
        own=self.spectra["own"][:, k],
        shared=self.spectra["shared"][k],
        scores=table[table["component"] == f"C{k}"],
        flags=self.flags[k],
        is_grey=self._greyed([k])[0],
    )
    return draw_properties(page, show)
