"""Curves over time or lag: sources, responses, delays and clocks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._keywords import check_limits, fill_doc
from .._typing import Array, PlotAxes
from .style import (
    COLOURS,
    GREY,
    INK,
    colour,
    component_labels,
    finish,
    label_components,
    new_axes,
    recording_labels,
    single_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@fill_doc
def plot_sources(
    times: Array,
    traces: Array,
    *,
    kind: str = "Source",
    names: Sequence[str] | None = None,
    titles: Sequence[str] | None = None,
    greyed: Sequence[bool] | None = None,
    axes: PlotAxes = None,
    show: bool = True,
) -> Figure:
    """Draw the recordings' time courses over one another, a row per component.

    Parameters
    ----------
    times : ndarray, shape (n_times,)
        The time of each sample, in seconds.
    traces : ndarray, shape (n_recordings, n_components, n_times)
        The time courses. Each is scaled to a mean of 0 and a standard deviation of 1.
        NaN leaves a gap in the line.
    kind : str
        What the traces are, for the axis.
    %(names)s
    %(component_rows)s
    """
    n_recordings, count, _ = traces.shape
    figure, grid = new_axes(count, 1, (9, 1.6 * count + 0.9), axes, sharex=True)
    labels = recording_labels(names, n_recordings)
    # Someone may be bad all through the excerpt.
    known = np.where(np.isnan(traces).all(axis=2, keepdims=True), 0, traces)
    traces = traces - np.nanmean(known, axis=2, keepdims=True)
    traces /= np.nanstd(known, axis=2, keepdims=True) + np.finfo(float).tiny
    label_components(grid, titles, f"{kind} (z)")
    greyed = greyed or [False] * count
    for ax, rows, is_grey in zip(grid.flat, traces.swapaxes(0, 1), greyed, strict=True):
        if n_recordings > 6:  # too many to tell apart
            lines = ax.plot(times, rows.T, color=GREY, linewidth=0.4, alpha=0.6)[:1]
            lines += ax.plot(times, rows.mean(axis=0), color=INK, linewidth=1.2)
            labels = [f"Each of {n_recordings} recordings", "Mean"]
        else:
            lines = [
                ax.plot(times, row, color=colour(index, is_grey), linewidth=0.9)[0]
                for index, row in enumerate(rows)
            ]
        if ax is grid[0, 0]:
            first_lines = lines
        ax.margins(x=0)
    grid[-1, 0].set_xlabel("Time (s)")
    if axes is None:
        figure.legend(
            first_lines, labels, loc="outside upper right", ncols=3, frameon=False
        )
    else:
        grid[0, 0].legend(
            first_lines,
            labels,
            fontsize=8,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=6,
            frameon=False,
            borderaxespad=0,
        )
    return finish(figure, show)


def plot_evoked(
    times: Array,
    responses: Array,
    error: Array,
    *,
    title: str,
    is_grey: bool,
    axes: PlotAxes,
    show: bool,
) -> Figure:
    """Draw each person's response, (n_people, n_times), and the mean with its error."""
    figure, ax = single_axes((7, 3.3), axes)
    mean = responses.mean(axis=0)
    ink = colour(0, is_grey)
    people = ax.plot(times, responses.T, color=GREY, linewidth=0.5, alpha=0.7)
    band = ax.fill_between(
        times, mean - error, mean + error, color=ink, alpha=0.35, lw=0, zorder=3
    )
    (line,) = ax.plot(times, mean, color=ink, linewidth=1.2, zorder=4)
    ax.axhline(0, color=INK, linewidth=0.5)
    ax.set(xlabel="Time (s)", ylabel="Source (SD)", xlim=times[[0, -1]])
    ax.set_title(title, fontsize=10)
    ax.legend(
        [(band, line), people[0]],
        ["Mean ± standard error", "Each person"],
        frameon=False,
        fontsize=8,
    )
    return finish(figure, show)


@fill_doc
def plot_lags(
    spans: Array,
    lags: Array,
    max_lag: float,
    *,
    intervals: Array | None = None,
    coupled: Array | None = None,
    names: Sequence[str] | None = None,
    titles: Sequence[str] | None = None,
    greyed: Sequence[bool] | None = None,
    axes: PlotAxes = None,
    show: bool = True,
) -> Figure:
    """Draw the delay between two recordings in each window, coloured by who leads.

    Parameters
    ----------
    spans : ndarray, shape (n_windows, 2)
        Start and end of each window, in seconds.
    lags : ndarray, shape (n_components, n_windows)
        The lags in seconds; positive where the second recording follows the first.
    max_lag : float
        The longest lag that was tried in either direction, in seconds.
    intervals : ndarray, shape (n_components, n_windows, 2) | None
        The lower and upper limit of each lag, in seconds. A window whose interval
        includes zero has no clear leader, and gets neither person's colour.
    coupled : ndarray of bool, shape (n_components, n_windows) | None
        True for the windows in which the recordings are coupled. The rest are faded.
    %(names)s
    %(component_rows)s
    """
    check_limits(locals())
    count = len(lags)
    figure, grid = new_axes(count, 1, (9, 2.1 * count + 0.6), axes, sharex=True)
    labels = recording_labels(names, 2)
    limit = 1.4 * (max_lag or 0.1)
    widths = spans[:, 1] - spans[:, 0]
    label_components(grid, titles, "Lag (s)")
    for k, (ax, track) in enumerate(zip(grid.flat, lags, strict=True)):
        is_grey = bool(greyed and greyed[k])
        shown = np.full(len(track), not is_grey)
        if coupled is not None:
            shown = shown & coupled[k]
        low, high = (track, track) if intervals is None else intervals[k].T
        inks = np.select([~shown, low > 0, high < 0], [GREY, colour(0), colour(1)], INK)
        ax.scatter(
            spans.mean(axis=1),
            track,
            s=12,
            c=inks,
            alpha=np.where(shown, 1, 0.4),
            zorder=3,
        )
        bottom = np.zeros_like(track) if intervals is None else low
        ax.bar(
            spans[shown, 0],
            (high - bottom)[shown],
            widths[shown],
            bottom[shown],
            align="edge",
            color=inks[shown] if shown.any() else GREY,
            alpha=0.25,
        )
        ax.axhline(0, color=INK, linewidth=0.8)
        leaders = [] if is_grey else [(0.98, "top"), (0.02, "bottom")]
        for index, (height, anchor) in enumerate(leaders):
            place = {"transform": ax.transAxes, "va": anchor, "color": colour(index)}
            ax.text(0.01, height, f"{labels[index]} leads", fontweight="bold", **place)
        ax.set(ylim=(-limit, limit), xlim=(spans.min(), spans.max()))
    grid[-1, 0].set_xlabel("Time (s)")
    return finish(figure, show)


@fill_doc
def plot_lag_curves(
    lags: Array,
    values: Array,
    *,
    label: str = "Correlation",
    names: Sequence[str] | None = None,
    titles: Sequence[str] | None = None,
    greyed: Sequence[bool] | None = None,
    axes: PlotAxes = None,
    show: bool = True,
) -> Figure:
    """Draw values against the lag between two recordings, and mark each peak.

    Parameters
    ----------
    lags : ndarray, shape (n_lags,)
        The lags in seconds; positive where the second recording follows the first.
    values : ndarray, shape (n_curves, n_lags)
        Each curve's value at each lag.
    label : str
        What the values are, for the axis.
    %(names)s
    titles : sequence of str | None
        A legend entry for each curve.
    greyed : sequence of bool | None
        For each curve, whether to draw it in grey, as no more than chance.
    %(axes_show_returns)s
    """
    figure, ax = single_axes((7, 3.4), axes)
    for index, title in enumerate(component_labels(titles, len(values))):
        is_grey = bool(greyed and greyed[index])
        peak = "" if is_grey else f"; peak at {lags[values[index].argmax()]:z.3g} s"
        draw_lag_curve(ax, lags, values[index], colour(index, is_grey), title + peak)
    first, second = recording_labels(names, 2)
    ax.set(xlabel=f"Lag (s); positive where {second} follows {first}", ylabel=label)
    ax.legend(frameon=False, fontsize=9, loc="lower left", bbox_to_anchor=(0, 1))
    return finish(figure, show)


def draw_lag_curve(
    ax: Axes, lags: Array, values: Array, ink: str, label: str | None = None
) -> None:
    """Draw one curve over the lags, with a dot at its peak."""
    ax.axhline(0, color=GREY, linewidth=0.8)
    if lags[0] < 0 < lags[-1]:
        ax.axvline(0, color=GREY, linewidth=0.8)
    ax.plot(
        lags, values, color=ink, marker="o", markevery=[values.argmax()], label=label
    )


@fill_doc
def plot_alignment(
    trigger_times: Sequence[Array],
    offsets: Array,
    drifts: Array,
    *,
    names: Sequence[str] | None = None,
    axes: PlotAxes = None,
    show: bool = True,
) -> Figure:
    """Draw how the recordings' clocks drifted apart, and how well they were aligned.

    The top panel shows how far each clock is ahead of the first recording's at each
    trigger. The bottom panel shows the error that is left after aligning.

    Parameters
    ----------
    trigger_times : list of ndarray, shape (n_triggers, 2)
        For each recording, the shared triggers in seconds, on the first recording's
        clock and on its own.
    offsets : ndarray, shape (n_recordings,)
        Each recording's own time, in seconds, when the first one started.
    drifts : ndarray, shape (n_recordings,)
        How much faster each clock ran than the first, in parts per million; NaN if
        unknown.
    %(names)s
    axes : array of Axes, shape (2,) | None
        Axes to draw in; None makes a new figure.
    %(show_returns)s
    """
    labels = recording_labels(names, len(trigger_times))
    height = 4.8 + 0.2 * len(labels)
    figure, grid = new_axes(2, 1, (7.5, height), axes, sharex=True)
    before, after = grid[:, 0]
    dots, entries = [], []
    for k in range(1, len(trigger_times)):
        ours, theirs = np.transpose(trigger_times[k])
        slope = np.nan_to_num(drifts[k]) * 1e-6
        ahead = theirs - offsets[k] - ours
        marker = "os^"[k // len(COLOURS) % 3]  # a new shape when the colours repeat
        style = {"color": colour(k), "marker": marker, "ms": 3.5, "ls": ""}
        dots += before.plot(ours, 1e3 * ahead, **style)
        before.plot(ours, 1e3 * slope * ours, color=colour(k), lw=1)
        after.plot(ours, 1e3 * (ahead - slope * ours) / (1 + slope), **style)
        drift = "unknown" if np.isnan(drifts[k]) else f"{drifts[k]:+.1f} ppm"
        entries.append(f"{labels[k]}: offset {offsets[k]:+.3f} s, drift {drift}")
    for ax in (before, after):
        ax.axhline(0, color=GREY, lw=0.8, zorder=0)
    # Rounding errors of a perfect fit should not fill the axes.
    limit = max(1.0, *np.abs(after.get_ylim()))
    after.set(ylim=(-limit, limit), xlabel=f"Time in {labels[0]} (s)")
    after.set(title="After aligning", ylabel="Error at trigger (ms)")
    before.set(title="With only the offset removed", ylabel="Clock ahead by (ms)")
    if axes is None:
        figure.legend(dots, entries, loc="outside lower center", frameon=False)
    else:
        before.legend(dots, entries, fontsize=8, frameon=False)
    return finish(figure, show)
