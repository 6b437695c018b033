"""Values over lag: correlograms, temporal filters and lag profiles."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._keywords import check_limits
from .._typing import Array
from .style import (
    GREY,
    INK,
    colour,
    component_labels,
    finish,
    grey_out,
    new_axes,
    recording_labels,
)
from .topomaps import draw_pattern, drawn_types

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_lag_curves(
    lags: Array,
    values: Array,
    *,
    label: str = "Correlation",
    names: Sequence[str] | None = None,
    titles: Sequence[str] | None = None,
    greyed: Sequence[bool] | None = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw values against the lag between two recordings, and mark each peak.

    Parameters
    ----------
    lags : ndarray, shape (n_lags,)
        The lags in seconds; positive where the second recording follows the first.
    values : ndarray, shape (n_curves, n_lags)
        Each curve's value at each lag.
    label : str
        What the values are, for the axis.
    names : sequence of str | None
        The two recordings' names.
    titles : sequence of str | None
        A legend entry for each curve.
    greyed : sequence of bool | None
        For each curve, whether to draw it in grey, as no more than chance.
    axes : Axes | None
        Axes to draw in.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
    """
    figure, grid = new_axes(1, 1, (7, 3.4), axes)
    ax = grid[0, 0]
    for index, title in enumerate(component_labels(titles, len(values))):
        is_grey = bool(greyed and greyed[index])
        peak = "" if is_grey else f"; peak at {lags[values[index].argmax()]:z.3g} s"
        _draw_curve(ax, lags, values[index], colour(index, is_grey), title + peak)
    first, second = recording_labels(names, 2)
    ax.set(xlabel=f"Lag (s); positive where {second} follows {first}", ylabel=label)
    ax.legend(frameon=False, fontsize=9, loc="lower left", bbox_to_anchor=(0, 1))
    return finish(figure, show)


def plot_response(
    patterns: Sequence[Any],
    lags: Array,
    response: Array,
    component: int = 0,
    *,
    names: Sequence[str] | None = None,
    title: str | None = None,
    greyed: bool = False,
    show: bool = True,
) -> "Figure":
    """Draw a rhythm's pattern, a temporal filter, and a slow pattern, side by side.

    The patterns show where the source lies in each recording. The temporal filter shows
    how much the rhythm's power at each earlier time adds to the slow signal now.

    Parameters
    ----------
    patterns : list of Evoked | Nifti1Image
        The patterns of the fast recording (such as EEG), then of the slow one (such as
        fNIRS).
    lags : ndarray, shape (n_lags,)
        Seconds by which the slow signal follows the rhythm's power.
    response : ndarray, shape (n_lags,)
        The temporal filter: the weight of the power at each lag.
    component : int
        Which column of the patterns to draw.
    names : sequence of str | None
        The two recordings' names.
    title : str | None
        A title for the figure.
    greyed : bool
        Whether to draw in grey, as no more than chance.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
    """
    check_limits(locals())
    panels = [[(k, kind) for kind in drawn_types(p)] for k, p in enumerate(patterns)]
    widths = [1.0] * len(panels[0]) + [1.3] + [1.0] * len(panels[1])
    figure, grid = new_axes(
        1, len(widths), (2.5 * sum(widths), 2.8), width_ratios=widths
    )
    axes, labels = list(grid[0]), recording_labels(names, 2)
    middle = axes.pop(len(panels[0]))
    for ax, (index, kind) in zip(axes, panels[0] + panels[1], strict=True):
        kind_title = draw_pattern(ax, patterns[index], kind, component)
        ax.set_title("\n".join(dict.fromkeys([labels[index], kind_title])), fontsize=9)
        if greyed:
            grey_out(ax)
    _draw_curve(middle, lags, response, GREY if greyed else INK)
    middle.set(xlabel="Lag (s)", ylabel="Weight of power")
    middle.set_title(
        f"Temporal filter\npeak at {lags[response.argmax()]:z.3g} s", fontsize=9
    )
    if title:
        figure.suptitle(title, fontsize=10)
    return finish(figure, show)


def _draw_curve(
    ax: "Axes", lags: Array, values: Array, ink: str, label: str | None = None
) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8)
    if lags[0] < 0 < lags[-1]:
        ax.axvline(0, color=GREY, linewidth=0.8)
    ax.plot(
        lags, values, color=ink, marker="o", markevery=[values.argmax()], label=label
    )
