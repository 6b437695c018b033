"""The clocks of several recordings, as their shared triggers show them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._keywords import fill_doc
from .._typing import Array
from .style import GREY, colour, finish, new_axes, recording_labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@fill_doc
def plot_alignment(
    trigger_times: Sequence[Array],
    offsets: Array,
    drifts: Array,
    *,
    names: Sequence[str] | None = None,
    axes: Any = None,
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
    names : sequence of str | None
        A label for each recording.
    axes : array of Axes, shape (2,) | None
        Axes to draw in; None makes a new figure.
    %(show)s

    Returns
    -------
    %(fig)s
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
        style = {"color": colour(k), "marker": "os^"[k // 6 % 3], "ms": 3.5, "ls": ""}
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
