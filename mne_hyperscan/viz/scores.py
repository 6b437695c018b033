"""Correlations and accuracies: by component, time, pair or person, and by chance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._keywords import check_limits, fill_doc
from .._typing import Array, Params, PlotAxes
from .style import (
    COLOURS,
    GREY,
    INK,
    as_text,
    colour,
    component_labels,
    finish,
    label_components,
    legend_beside,
    new_axes,
    recording_labels,
    set_sparse_ticks,
    single_axes,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.container import BarContainer
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D


_SLANTED: Params = {"rotation": 45, "ha": "right"}
_EVENT_INK = COLOURS[2]  # green, which neither colour map has


@fill_doc
def plot_correlations(
    correlations: Array,
    fold_correlations: Array | None = None,
    *,
    null: Array | None = None,
    p_values: Array | None = None,
    axes: PlotAxes = None,
    show: bool = True,
) -> Figure:
    """Draw each component's held-out correlation beside its inflated, in-sample one.

    Parameters
    ----------
    correlations : ndarray, shape (n_components,)
        The in-sample correlations: measured on the data that were fitted.
    fold_correlations : ndarray, shape (n_folds, n_components) | None
        The held-out correlations: measured in each part (fold) of the data, with
        filters that were fitted to the rest.
    null : ndarray, shape (n_permutations,) | None
        The largest correlation in each surrogate: a copy of the data with no coupling
        left. A line marks the level that 95% of them stay below.
    p_values : ndarray, shape (n_components,) | None
        The p-values to write under the components, if there are at most ten.
    %(axes_show_returns)s
    """
    count = len(correlations)
    figure, ax = single_axes((min(3.6 + 0.9 * count, 12), 3.2), axes)
    x = np.arange(count)
    shift = 0.0
    handles: list[Line2D | BarContainer] = []
    if fold_correlations is not None:
        shift = 0.19
        held_out = fold_correlations.mean(axis=0)
        handles.append(ax.bar(x - shift, held_out, 0.36, color=COLOURS[0]))
        handles[-1].set_label("Held-out")
        spread = np.linspace(-0.1, 0.1, len(fold_correlations))[:, None]
        dots = (x - shift + spread).ravel(), fold_correlations.ravel()
        handles += ax.plot(*dots, ".", color=INK, markersize=4, label="Single folds")
    handles.append(ax.bar(x + shift, correlations, 0.36, color="#DDDDDD", ec=GREY))
    handles[-1].set_label("In-sample (inflated)")
    if null is not None:
        label = "95% of the null"
        level = float(np.quantile(null, 0.95))
        handles.append(ax.axhline(level, color=COLOURS[1], linestyle="--", label=label))
    labels = component_labels(None, count)
    if p_values is not None and count <= 10:
        labels = [f"{c}\np = {p:.2g}" for c, p in zip(labels, p_values, strict=True)]
    set_sparse_ticks(ax, labels, 20)
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.set(xlabel="Component", ylabel="Correlation", xlim=(-0.6, count - 0.4))
    legend_beside(ax, handles)
    return finish(figure, show)


@fill_doc
def plot_null(
    null: Array,
    observed: Array,
    *,
    statistic: str = "correlation",
    label: str = "Surrogates",
    markers: list[str] | None = None,
    axes: PlotAxes = None,
    show: bool = True,
) -> Figure:
    """Draw a histogram of what chance gives, with a line at each real value.

    Parameters
    ----------
    null : ndarray, shape (n_permutations,)
        The value in each surrogate: a copy of the data with no coupling left.
    observed : ndarray, shape (n_observed,)
        The real value of each component or region.
    statistic : str
        What the values are, for the axis.
    label : str
        The histogram's entry in the legend.
    markers : list of str | None
        A legend entry for each observed value; None is the components' names.
    %(axes_show_returns)s
    """
    figure, ax = single_axes((7, 3), axes)
    ax.hist(null, bins=min(30, len(null) // 4 + 1), color=GREY, label=label)
    markers = component_labels(markers, len(observed))
    for value, marker, ink in zip(observed, markers, cycle(COLOURS), strict=False):
        ax.axvline(value, color=ink, linewidth=2, label=marker)
    ax.set(xlabel=statistic[0].upper() + statistic[1:], ylabel="Count")
    ax.locator_params(axis="y", integer=True)
    legend_beside(ax)
    return finish(figure, show)


@fill_doc
def plot_scores(
    tables: Sequence[pd.DataFrame],
    by: str | None,
    *,
    titles: Sequence[str] | None = None,
    greyed: Sequence[bool] | None = None,
    axes: PlotAxes = None,
    show: bool = True,
) -> Figure:
    """Draw correlations with their 95% intervals, a row per component.

    Parameters
    ----------
    tables : list of pandas.DataFrame
        For each component, its rows of the table that a result's ``get_scores`` gives.
    by : str | None
        The column to put along the horizontal axis, if any.
    %(component_rows)s
    """
    count, n_rows = len(tables), len(tables[0])
    is_curve = by == "time" or (by == "epoch" and n_rows > 20)
    size = (9 if is_curve else min(4.5 + 0.35 * n_rows, 12), 1.8 * count + 0.8)
    figure, grid = new_axes(count, 1, size, axes, sharex=True, sharey=True)
    label_components(grid, titles, "Held-out r")
    greyed = greyed or [False] * count
    for ax, table, is_grey in zip(grid.flat, tables, greyed, strict=True):
        r, low, high = table[["r", "ci_low", "ci_high"]].to_numpy(float).T
        ink = colour(0, is_grey)
        if is_curve:
            x = table[by].to_numpy(float)
            ax.fill_between(x, low, high, color=ink, alpha=0.2, linewidth=0)
            ax.plot(x, r, ".-", color=ink, linewidth=1, markersize=4)
        else:
            x = np.arange(n_rows)
            ax.vlines(x, low, high, color=ink)
            ax.plot(x, r, "o", color=ink)
            names = [
                as_text(str(name), str(k), 16)
                for k, name in enumerate(table[by] if by else ["All data"])
            ]
            is_crowded = n_rows * max(map(len, names)) > 50
            set_sparse_ticks(ax, names, 30, **(_SLANTED if is_crowded else {}))
            ax.set_xlim(-0.6, n_rows - 0.4)
        ax.axhline(0, color=INK, linewidth=0.8)
    grid[-1, 0].set_xlabel("Time (s)" if by == "time" else (by or "").capitalize())
    return finish(figure, show)


@fill_doc
def plot_matrix(
    matrix: Array,
    names: Sequence[str],
    column_names: Sequence[str] | None = None,
    *,
    label: str = "Correlation",
    signed: bool = True,
    axes: PlotAxes = None,
    show: bool = True,
) -> Figure:
    """Draw the correlation of each pair as a coloured cell.

    Parameters
    ----------
    matrix : ndarray, shape (n_rows, n_columns)
        The value of each pair. NaN cells are grey.
    names : sequence of str
        A label for each row.
    column_names : sequence of str | None
        A label for each column; None repeats the rows'.
    label : str
        What the values are, for the colour bar.
    signed : bool
        If True, the colours run from blue (negative) to red (positive). If False, they
        run from white (zero) to red.
    %(axes_show_returns)s
    """
    side = float(np.clip(2.2 + 0.4 * len(matrix), 3.8, 10))
    width = float(np.clip(2.2 + 0.4 * matrix.shape[1], 3.8, 10))
    figure, ax = single_axes((width + 1.2, side), axes)
    limit = max(np.nanmax(np.abs(matrix)), 0.1)
    ax.set_facecolor("#DDDDDD")
    cmap, lowest = ("RdBu_r", -limit) if signed else ("Reds", 0)
    image = ax.imshow(matrix, cmap=cmap, vmin=lowest, vmax=limit)
    figure.colorbar(image, ax=ax, label=label, shrink=0.8)
    size = 9 if len(matrix) <= 20 else 6
    rows, columns = (
        recording_labels(n, len(n)) for n in (names, column_names or names)
    )
    ax.set_yticks(range(len(rows)), rows, fontsize=size)
    slant = _SLANTED if max(map(len, columns)) > 3 else {}
    ax.set_xticks(range(len(columns)), columns, fontsize=size, **slant)
    for (row, column), value in np.ndenumerate(matrix):
        if max(matrix.shape) <= 12 and np.isfinite(value):
            ink = "white" if abs(value) > 0.6 * limit else "black"
            ax.text(
                column,
                row,
                f"{value:z.2f}",
                color=ink,
                ha="center",
                va="center",
                fontsize=8,
            )
    return finish(figure, show)


@fill_doc
def plot_correlogram(
    times: Array,
    correlograms: Array | Sequence[Array],
    *,
    titles: Sequence[str] | None = None,
    outline: Array | None = None,
    names: Sequence[str] | None = None,
    greyed: bool = False,
    events: Mapping[str, ArrayLike] | None = None,
    label: str = "Correlation",
    signed: bool = True,
    axes: PlotAxes = None,
    show: bool = True,
) -> Figure:
    """Draw correlograms side by side, on one colour scale.

    A correlogram has a pixel for every pair of times in a trial. The first recording's
    time runs along x and the second's along y, so colour above the dashed diagonal
    means that the first recording leads.

    Parameters
    ----------
    times : ndarray, shape (n_times,)
        The trial's time axis, in seconds.
    correlograms : ndarray, shape (n_times, n_times) | list of those
        Rows are the first recording's times, and columns are the second's.
    titles : sequence of str | None
        A title for each map.
    outline : ndarray of bool, shape (n_times, n_times) | None
        True in the pixels to draw a line around, such as significant ones.
    %(names)s
    greyed : bool
        Whether to label the maps as not supported, and name no leader.
    %(events)s
    label : str
        What the values are, for the colour bar.
    signed : bool
        If True, the colours run from blue (negative) to red (positive). If False, the
        absolute values are drawn, from white (zero) to red.
    axes : Axes | array of Axes | None
        Axes to draw in, one per map.
    %(show_returns)s
    """
    maps = np.reshape(correlograms, (-1, len(times), len(times)))
    maps = maps if signed else np.abs(maps)
    step = np.ptp(times) / max(len(times) - 1, 1)
    spans = [] if events is None else _event_spans(events, times, step)
    figure, grid = new_axes(1, len(maps), (4 * len(maps) + 1, 4.1), axes)
    first, second = recording_labels(names, 2)
    limit = np.abs(maps).max() or 1.0
    ends = (times[0] - step / 2, times[-1] + step / 2)
    box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 2}
    for ax, values, title in zip(
        grid[0], maps, titles or [""] * len(maps), strict=True
    ):
        # The first recording runs along x, so it leads above the diagonal.
        image = ax.imshow(
            values.T,
            origin="lower",
            extent=ends * 2,
            cmap="RdBu_r" if signed else "Reds",
            vmin=-limit if signed else 0,
            vmax=limit,
        )
        ax.plot(ends, ends, color=INK, linewidth=0.6, linestyle="--")
        if outline is not None and outline.any():
            ax.contour(times, times, outline.T, [0.5], colors=INK, linewidths=1.2)
        if spans:
            _mark_events(ax, spans)
        style = {"transform": ax.transAxes, "fontsize": 9, "bbox": box}
        if greyed:  # the colours stay, since a test may yet find a small region
            ax.text(0.03, 0.97, "not supported", va="top", **style)
        else:
            ax.text(0.03, 0.97, f"{first} leads", va="top", **style)
            ax.text(0.97, 0.03, f"{second} leads", ha="right", **style)
        ax.set(xlabel=f"Time in {first} (s)", ylabel=f"Time in {second} (s)")
        ax.set_title(title, fontsize=10)
    figure.colorbar(image, ax=list(grid[0]), label=label, shrink=0.8)
    return finish(figure, show)


def _event_spans(
    events: Mapping[str, ArrayLike], times: Array, step: float
) -> list[tuple[str, float, float]]:
    """Give each event's label, start and stop, cut to the trial."""
    if not isinstance(events, Mapping):
        raise TypeError(
            "events must be a dict from a name to seconds in the trial, such as "
            f"{{'cue': (0, 0.5), 'go': 1.25}}; got {type(events).__name__}."
        )
    spans = []
    for number, (name, when) in enumerate(events.items(), 1):
        ends = np.ravel(when)
        is_time = ends.dtype.kind in "iuf" and len(ends) in (1, 2)
        if not is_time or not ends[0] <= ends[-1]:
            raise ValueError(
                f"events[{name!r}] must be a time or (start, stop) in seconds, got "
                f"{when!r}."
            )
        if ends[-1] < times[0] - step or ends[0] > times[-1] + step:
            raise ValueError(
                f"events[{name!r}] = {when!r} lies outside the trial, which runs from "
                f"{times[0]:g} to {times[-1]:g} s. Give it in seconds."
            )
        start, stop = ends[[0, -1]].clip(times[0], times[-1])
        spans.append((as_text(str(name), f"Event {number}"), start, stop))
    return spans


def _mark_events(ax: Axes, spans: Sequence[tuple[str, float, float]]) -> None:
    """Mark events on both time axes. Their names go above, and so hide no data."""
    from matplotlib.patches import Rectangle

    for _, start, stop in spans:
        if start == stop:
            ax.axvline(start, color=_EVENT_INK, linewidth=1.2, linestyle=":")
            ax.axhline(start, color=_EVENT_INK, linewidth=1.2, linestyle=":")
        else:
            side = stop - start
            box = Rectangle((start, start), side, side, fill=False, linewidth=1.5)
            box.set_edgecolor(_EVENT_INK)
            ax.add_patch(box)
    top = ax.secondary_xaxis("top")
    top.set_xticks([(a + b) / 2 for _, a, b in spans], [name for name, *_ in spans])
    top.tick_params(colors=_EVENT_INK, labelsize=9)


@fill_doc
def plot_accuracies(
    panels: Mapping[str, Mapping[str, float]],
    chance: float,
    *,
    axes: PlotAxes = None,
    show: bool = True,
) -> Figure:
    """Draw a classifier's accuracy as a bar for each modality and combination.

    Parameters
    ----------
    panels : dict of dict
        The accuracies from 0 to 1, by panel title and then by bar name, such as
        ``{"Movement": {"EEG": 0.8, "EEG + HbO": 0.9}}``.
    chance : float
        The accuracy of mere guessing, which is drawn as a dashed line.
    axes : array of Axes | None
        Axes to draw in, one per panel.
    %(show_returns)s
    """
    check_limits(locals())
    n_bars = max(map(len, panels.values()))
    size = (3.4 * len(panels) + 1.6, 0.32 * n_bars + 1.2)
    figure, grid = new_axes(1, len(panels), size, axes, sharey=True)
    for ax, (title, values) in zip(grid[0], panels.items(), strict=True):
        inks = [colour(0) if "+" in name else GREY for name in values]
        bars = ax.barh(list(values), list(values.values()), color=inks)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        ax.bar_label(bars, fmt="%.2f", padding=3, fontsize=8, bbox=box)
        ax.axvline(chance, color=INK, linestyle="--", linewidth=0.8)
        ax.set(
            xlim=(0, 1.1), ylim=(n_bars - 0.4, -0.6), xlabel="Accuracy (dashed: chance)"
        )
        ax.set_title(title, fontsize=10)
    return finish(figure, show)


@fill_doc
def plot_accuracy_over_time(
    curves: Mapping[str, Array],
    chance: float,
    *,
    axes: PlotAxes = None,
    show: bool = True,
) -> Figure:
    """Draw each modality's accuracy over the trial.

    Parameters
    ----------
    curves : dict of ndarray, shape (2, n_windows)
        For each name, the times in seconds and the accuracies.
    chance : float
        The accuracy of mere guessing, which is drawn as a dashed line.
    %(axes_show_returns)s
    """
    check_limits(locals())
    figure, ax = single_axes((7, 3.2), axes)
    for index, (name, (times, values)) in enumerate(curves.items()):
        ax.plot(times, values, "o-", markersize=3, color=colour(index), label=name)
    ax.axhline(chance, color=INK, linestyle="--", linewidth=0.8, label="chance")
    ax.set(xlabel="Time (s)", ylabel="Accuracy")
    legend_beside(ax)
    return finish(figure, show)


def plot_people(table: pd.DataFrame, axes: PlotAxes, show: bool) -> Figure:
    """Draw each person's accuracy and drift under CSP and ssCSP, joined by a line."""
    figure, grid = new_axes(1, 2, (9, 3.3), axes)
    people = np.arange(len(table))
    for ax, suffix in zip(grid[0], ("", "_drift"), strict=True):
        plain, stationary = table[f"csp{suffix}"], table[f"sscsp{suffix}"]
        ax.vlines(people, plain, stationary, color=GREY, linewidth=1)
        ax.plot(people, plain, "s", color=colour(1), mfc="white", ms=8, label="CSP")
        ax.plot(people, stationary, "o", color=colour(0), ms=5, label="ssCSP")
        set_sparse_ticks(ax, list(table["person"]), 15)
        ax.set(xlabel="Person", xlim=(-0.5, len(people) - 0.5))
        means = f"Mean: CSP {plain.mean():.2f}, ssCSP {stationary.mean():.2f}"
        ax.set_title(means, fontsize=10)
    grid[0, 0].set(ylabel="Accuracy in the test session")
    grid[0, 1].set(ylabel="Drift of the features (SD)", ylim=(0, None))
    legend_beside(grid[0, 1])
    return finish(figure, show)


def plot_features(
    panels: Mapping[str, Sequence[Array]],
    labels: Sequence[Array],
    names: Mapping[int, str],
    axes: PlotAxes,
    show: bool,
) -> Figure:
    """Draw two features of the training and the test trials, in a panel per method."""
    figure, grid = new_axes(1, len(panels), (9, 3.6), axes, sharex=True, sharey=True)
    styles = {"training": {"marker": "o", "mfc": "none"}, "test": {"marker": "+"}}
    for ax, (title, sessions) in zip(grid[0], panels.items(), strict=True):
        for session, features, classes in zip(styles, sessions, labels, strict=True):
            for index, code in enumerate(np.unique(classes)):
                name = as_text(str(names.get(code, code)), f"Class {index}")
                ax.plot(
                    *features[classes == code, :2].T,
                    linestyle="none",
                    markersize=5,
                    color=colour(index),
                    label=f"{name}, {session}",
                    **styles[session],
                )
        ax.set_xlabel("Feature 0 (log power)")
        ax.set_title(title, fontsize=10)
    grid[0, 0].set_ylabel("Feature 1 (log power)")
    legend_beside(grid[0, -1])
    return finish(figure, show)
