"""Correlation over trials, for every pair of times."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._typing import Array
from .style import COLOURS, INK, as_text, finish, new_axes, recording_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EVENT_INK = COLOURS[2]  # green, which neither colour map has


def plot_correlogram(
    times: Array,
    correlograms: Array | Sequence[Array],
    *,
    titles: Sequence[str] | None = None,
    outline: Array | None = None,
    names: Sequence[str] | None = None,
    greyed: bool = False,
    events: Mapping[str, Any] | None = None,
    label: str = "Correlation",
    signed: bool = True,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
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
    names : sequence of str | None
        The two recordings' names.
    greyed : bool
        Whether to label the maps as not supported, and name no leader.
    events : dict | None
        Moments of the trial to mark, from a name to a time or to ``(start, stop)``, in
        seconds: ``{"cue": (0, 0.5), "go": 1.25}``. A time is drawn as dotted lines,
        and a span as a box on the diagonal.
    label : str
        What the values are, for the colour bar.
    signed : bool
        If True, the colours run from blue (negative) to red (positive). If False, the
        absolute values are drawn, from white (zero) to red.
    axes : Axes | array of Axes | None
        Axes to draw in, one per map.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
    """
    maps = np.reshape(correlograms, (-1, len(times), len(times)))
    maps = maps if signed else np.abs(maps)
    spans = _event_spans(events, times)
    figure, grid = new_axes(1, len(maps), (4 * len(maps) + 1, 4.1), axes)
    first, second = recording_labels(names, 2)
    limit = np.abs(maps).max() or 1.0
    half = np.ptp(times) / max(len(times) - 1, 1) / 2
    ends = (times[0] - half, times[-1] + half)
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
    events: Mapping[str, Any] | None, times: Array
) -> list[tuple[str, float, float]]:
    """Give each event's label, start and stop, cut to the trial."""
    if events is None:
        return []
    if not isinstance(events, Mapping):
        raise TypeError(
            "events must be a dict from a name to seconds in the trial, such as "
            f"{{'cue': (0, 0.5), 'go': 1.25}}; got {type(events).__name__}."
        )
    spans, step = [], np.ptp(times) / max(len(times) - 1, 1)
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


def _mark_events(ax: "Axes", spans: Sequence[tuple[str, float, float]]) -> None:
    """Mark events on both time axes. Their names go above, and so hide no data."""
    from matplotlib.patches import Rectangle

    dotted: dict[str, Any] = {"color": _EVENT_INK, "linewidth": 1.2, "linestyle": ":"}
    for _, start, stop in spans:
        if start == stop:
            ax.axvline(start, **dotted)
            ax.axhline(start, **dotted)
        else:
            side = stop - start
            box = Rectangle((start, start), side, side, fill=False, linewidth=1.5)
            box.set_edgecolor(_EVENT_INK)
            ax.add_patch(box)
    top = ax.secondary_xaxis("top")
    top.set_xticks([(a + b) / 2 for _, a, b in spans], [name for name, *_ in spans])
    top.tick_params(colors=_EVENT_INK, labelsize=9)
