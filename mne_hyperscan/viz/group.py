"""A group's mean map and mean response, each with its standard error."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._checks import check_option
from .._typing import Array
from .style import GREY, INK, colour, finish, grey_out, new_axes
from .topomaps import draw_pattern, drawn_types

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_grand_average(
    mean: mne.Evoked,
    error: mne.Evoked,
    component: int,
    *,
    ch_type: str | None,
    title: str,
    is_grey: bool,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw one column of a mean map beside its standard error, on one colour scale."""
    kind = ch_type or drawn_types(mean)[0]
    check_option("ch_type", kind, drawn_types(mean))
    limit = max(np.abs(x.get_data(kind)[:, component]).max() for x in (mean, error))
    figure, grid = new_axes(1, 2, (6.4, 3.0), axes)
    labels = f"mean of {mean.nave}", "standard error"
    for ax, evoked, label in zip(grid[0], (mean, error), labels, strict=True):
        name = draw_pattern(ax, evoked, kind, component, limit=limit)
        ax.set_title(f"{name}, {label}", fontsize=9)
        if is_grey:
            grey_out(ax)
    if axes is None:
        figure.suptitle(title, fontsize=10)
    return finish(figure, show)


def plot_evoked(
    times: Array,
    responses: Array,
    error: Array,
    *,
    title: str,
    is_grey: bool,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw each person's response, (n_people, n_times), and the mean with its error."""
    figure, grid = new_axes(1, 1, (7, 3.3), axes)
    ax, mean, ink = grid[0, 0], responses.mean(axis=0), colour(0, is_grey)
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
