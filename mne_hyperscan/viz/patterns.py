"""Figures that set several patterns side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import mne

from .._keywords import check_limits, fill_doc
from .._names import find_channels
from .._typing import Array, PlotAxes, SensorMap
from ..solvers.linalg import ceil_div
from .style import (
    GREY,
    INK,
    colour,
    component_labels,
    finish,
    new_axes,
    recording_labels,
)
from .topomaps import choose_type, common_limit, draw_pattern, drawn_types
from .traces import draw_lag_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MOST_COLUMNS = 5
_MOST_PAIRS = 100  # more would make a figure too tall to draw or to read


@fill_doc
def plot_patterns(
    patterns: Sequence[SensorMap],
    *,
    components: Sequence[int] | None = None,
    ch_type: str | None = None,
    names: Sequence[str] | None = None,
    titles: Sequence[str] | None = None,
    unit: str | None = None,
    greyed: Sequence[bool] | None = None,
    axes: PlotAxes = None,
    show: bool = True,
) -> Figure:
    """Draw patterns: maps of how strongly each source appears at each sensor.

    There is a row per recording, and a column per component and channel type.
    Gradiometers are drawn as the root mean square of each pair, which has no sign.
    Channels that cannot be mapped, such as those with no position, are drawn as bars.

    Parameters
    ----------
    patterns : list of Evoked | Nifti1Image
        One per recording, with data of shape (n_channels, n_components). An image has
        a volume per component, and is drawn as slices.
    components : sequence of int | None
        Which columns of the data to draw; None is all.
    ch_type : str | None
        Draw only this channel type; None is each type present.
    %(names)s
    %(titles)s
    unit : str | None
        Draw the values unscaled, with this unit. None is the sensors' usual unit.
    axes : array of Axes | None
        Axes to draw in, one per map.
    %(show_returns)s
    """
    check_limits(locals())
    if components is None:
        first = patterns[0]
        components = range(
            len(first.times) if isinstance(first, mne.Evoked) else first.shape[3]
        )
    titles = component_labels(titles, len(components))
    kinds = [[k for k in drawn_types(p) if ch_type in (None, k)] for p in patterns]
    n_kinds = max(map(len, kinds))
    if n_kinds == 0:
        present = sorted({kind for p in patterns for kind in drawn_types(p)})
        raise ValueError(f"ch_type must be one of {present}, got {ch_type!r}.")
    n_columns = n_kinds * len(components)
    size = (2.6 * n_columns + 0.4, 2.15 * len(patterns) + 0.55)
    figure, grid = new_axes(len(patterns), n_columns, size, axes)
    labels = recording_labels(names, len(patterns))
    for row, (pattern, row_kinds) in enumerate(zip(patterns, kinds, strict=True)):
        for column, ax in enumerate(grid[row]):
            position, slot = divmod(column, n_kinds)
            if slot >= len(row_kinds):
                ax.set_axis_off()
                continue
            is_grey = bool(greyed and greyed[position])
            title = draw_pattern(
                ax,
                pattern,
                row_kinds[slot],
                components[position],
                unit=unit,
                is_grey=is_grey,
            )
            heading = titles[position].replace(" (", "\n(") + "\n" if row == 0 else ""
            ax.set_title(heading + title, fontsize=9)
        label_row(grid[row, 0], labels[row], colour(row))
    return finish(figure, show)


@fill_doc
def plot_departures(
    shared: mne.Evoked,
    patterns: Sequence[mne.Evoked],
    component: int = 0,
    *,
    ch_type: str | None = None,
    names: Sequence[str] | None = None,
    show: bool = True,
) -> Figure:
    """Draw a group's pattern (sensor map), and how each person's differs from it.

    A departure is a person's pattern minus the group's. All share one colour scale.

    Parameters
    ----------
    shared : Evoked
        The group's patterns, channels x components.
    patterns : list of Evoked
        Each person's own patterns, on the same channels.
    %(component)s
    %(ch_type)s
    %(names)s
    %(show_returns)s
    """
    check_limits(locals())
    kind = choose_type(shared, ch_type)
    maps = [shared]
    for number, pattern in enumerate(patterns):
        found = find_channels(shared.ch_names, pattern.ch_names)
        if None in found:
            raise ValueError(
                f"patterns[{number}] lacks the group's channel "
                f"{shared.ch_names[found.index(None)]}. Pick those that all have."
            )
        data = pattern.data[[pattern.ch_names.index(name) for name in found]]
        maps.append(mne.EvokedArray(data - shared.data, shared.info, verbose="error"))
    labels = ["Group", *recording_labels(names, len(patterns))]
    limit = common_limit(maps, kind, component)
    n_columns = min(len(maps), 4)
    n_rows = ceil_div(len(maps), n_columns)
    figure, grid = new_axes(n_rows, n_columns, (2.5 * n_columns, 2.1 * n_rows + 0.4))
    for ax, evoked, label in zip(grid.flat, maps, labels, strict=False):
        title = draw_pattern(ax, evoked, kind, component, limit=limit)
        weight = "bold" if evoked is shared else "normal"
        ax.set_title(label, fontsize=9, fontweight=weight)
    for ax in grid.flat[len(maps) :]:
        ax.set_axis_off()
    figure.suptitle(
        f"C{component}, {title}: the group and each departure from it", fontsize=10
    )
    return finish(figure, show)


@fill_doc
def plot_response(
    patterns: Sequence[SensorMap],
    lags: Array,
    response: Array,
    component: int = 0,
    *,
    names: Sequence[str] | None = None,
    title: str | None = None,
    greyed: bool = False,
    show: bool = True,
) -> Figure:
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
    %(names)s
    title : str | None
        A title for the figure.
    greyed : bool
        Whether to draw in grey, as no more than chance.
    %(show_returns)s
    """
    check_limits(locals())
    panels = [[(k, kind) for kind in drawn_types(p)] for k, p in enumerate(patterns)]
    widths = [1.0] * len(panels[0]) + [1.3] + [1.0] * len(panels[1])
    figure, grid = new_axes(
        1, len(widths), (2.5 * sum(widths), 2.8), width_ratios=widths
    )
    labels = recording_labels(names, 2)
    axes = list(grid[0])
    middle = axes.pop(len(panels[0]))
    for ax, (index, kind) in zip(axes, panels[0] + panels[1], strict=True):
        kind_title = draw_pattern(ax, patterns[index], kind, component, is_grey=greyed)
        ax.set_title("\n".join(dict.fromkeys([labels[index], kind_title])), fontsize=9)
    draw_lag_curve(middle, lags, response, GREY if greyed else INK)
    middle.set(xlabel="Lag (s)", ylabel="Weight of power")
    middle.set_title(
        f"Temporal filter\npeak at {lags[response.argmax()]:z.3g} s", fontsize=9
    )
    if title:
        figure.suptitle(title, fontsize=10)
    return finish(figure, show)


def plot_grand_average(
    mean: mne.Evoked,
    error: mne.Evoked,
    component: int,
    *,
    ch_type: str | None,
    title: str,
    is_grey: bool,
    axes: PlotAxes,
    show: bool,
) -> Figure:
    """Draw one column of a mean map beside its standard error, on one colour scale."""
    kind = choose_type(mean, ch_type)
    limit = common_limit((mean, error), kind, component)
    figure, grid = new_axes(1, 2, (6.4, 3.0), axes)
    labels = f"mean of {mean.nave}", "standard error"
    for ax, evoked, label in zip(grid[0], (mean, error), labels, strict=True):
        name = draw_pattern(ax, evoked, kind, component, limit=limit, is_grey=is_grey)
        ax.set_title(f"{name}, {label}", fontsize=9)
    if axes is None:
        figure.suptitle(title, fontsize=10)
    return finish(figure, show)


class PairPanel(NamedTuple):
    """What one column of the grid shows."""

    #: Each member's patterns, channels x components, and name.
    patterns: Sequence[SensorMap]
    names: Sequence[str]
    title: str
    is_grey: bool


def plot_pattern_grid(
    panels: Sequence[PairPanel],
    component: int,
    ch_type: str | None,
    axes: PlotAxes,
    show: bool,
) -> Figure:
    """Draw a column per pair, with the first member's map above the second's."""
    if not 0 < len(panels) <= _MOST_PAIRS:
        raise ValueError(
            f"A grid holds from 1 to {_MOST_PAIRS} pairs, got {len(panels)}. Choose "
            "some with pairs."
        )
    for panel in panels:
        for pattern, name in zip(panel.patterns, panel.names, strict=True):
            if ch_type not in (None, *drawn_types(pattern)):
                raise ValueError(
                    f"ch_type must be one of {drawn_types(pattern)} for {name}, got "
                    f"{ch_type!r}."
                )
    n_columns = min(len(panels), _MOST_COLUMNS) if axes is None else len(panels)
    n_rows = 2 * ceil_div(len(panels), n_columns)
    size = (2.3 * n_columns + 0.3, 2.15 * n_rows + 0.2)
    figure, grid = new_axes(n_rows, n_columns, size, axes)
    slots = grid.reshape(-1, 2, n_columns).swapaxes(1, 2).reshape(-1, 2)
    for column, panel in zip(slots, panels, strict=False):
        heading = panel.title.replace(" (", "\n(") + "\n"
        labels = recording_labels(panel.names, 2)
        for ax, pattern, label in zip(column, panel.patterns, labels, strict=True):
            kind = ch_type or drawn_types(pattern)[0]
            sensors = draw_pattern(ax, pattern, kind, component, is_grey=panel.is_grey)
            ax.set_title(f"{heading}{label}\n{sensors}", fontsize=9)
            heading = ""
    for ax in slots[len(panels) :].flat:
        ax.set_axis_off()
    return finish(figure, show)


def label_row(ax: Axes, label: str, ink: str) -> None:
    """Write a recording's name to the left of its first axes."""
    ax.annotate(
        label,
        xy=(0, 0.5),
        xycoords=(ax.yaxis.label if ax.get_ylabel() else ax.transAxes, ax.transAxes),
        xytext=(-6, 0),
        textcoords="offset points",
        rotation=90,
        ha="right",
        va="center",
        color=ink,
        fontsize=10 if len(label) < 20 else 8,
        fontweight="bold",
        annotation_clip=False,
    )
