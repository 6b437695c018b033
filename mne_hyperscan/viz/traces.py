"""Sources, envelopes and lags over time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._keywords import check_limits
from .._typing import Array
from .style import (
    GREY,
    INK,
    colour,
    component_labels,
    finish,
    new_axes,
    recording_labels,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_sources(
    times: Array,
    traces: Array,
    *,
    kind: str = "Source",
    names: Sequence[str] | None = None,
    titles: Sequence[str] | None = None,
    greyed: Sequence[bool] | None = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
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
    names : sequence of str | None
        A label for each recording.
    titles : sequence of str | None
        A title for each component.
    greyed : sequence of bool | None
        For each component, whether to draw it in grey, as no more than chance.
    axes : array of Axes | None
        Axes to draw in, one per component.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
    """
    n_recordings, count, _ = traces.shape
    figure, grid = new_axes(count, 1, (9, 1.6 * count + 0.9), axes, sharex=True)
    labels = recording_labels(names, n_recordings)
    # Someone may be bad all through the excerpt.
    known = np.where(np.isnan(traces).all(axis=2, keepdims=True), 0, traces)
    traces = traces - np.nanmean(known, axis=2, keepdims=True)
    traces /= np.nanstd(known, axis=2, keepdims=True) + np.finfo(float).tiny
    for ax, title, rows, is_grey in zip(
        grid[:, 0],
        component_labels(titles, count),
        traces.swapaxes(0, 1),
        greyed or [False] * count,
        strict=True,
    ):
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
        ax.set_title(title, loc="left", fontsize=9)
        ax.set_ylabel(f"{kind} (z)")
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
    axes: Any = None,
    show: bool = True,
) -> "Figure":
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
    names : sequence of str | None
        The two recordings' names.
    titles : sequence of str | None
        A title for each component.
    greyed : sequence of bool | None
        For each component, whether to draw it in grey, as no more than chance.
    axes : array of Axes | None
        Axes to draw in, one per component.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
    """
    check_limits(locals())
    count = len(lags)
    figure, grid = new_axes(count, 1, (9, 2.1 * count + 0.6), axes, sharex=True)
    labels = recording_labels(names, 2)
    limit = 1.4 * (max_lag or 0.1)
    titles, widths = component_labels(titles, count), spans[:, 1] - spans[:, 0]
    for k, (ax, title, track) in enumerate(zip(grid[:, 0], titles, lags, strict=True)):
        is_grey = bool(greyed and greyed[k])
        shown = np.full(len(track), not is_grey) & (
            True if coupled is None else coupled[k]
        )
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
        bottom = 0 * track if intervals is None else low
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
        ax.set(ylabel="Lag (s)", ylim=(-limit, limit), xlim=(spans.min(), spans.max()))
        ax.set_title(title, loc="left", fontsize=9)
    grid[-1, 0].set_xlabel("Time (s)")
    return finish(figure, show)
