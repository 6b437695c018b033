"""Correlation over trials, for every pair of times."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._typing import Array
from .style import INK, finish, new_axes, recording_labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_correlogram(
    times: Array,
    correlograms: Array | Sequence[Array],
    *,
    titles: Sequence[str] | None = None,
    outline: Array | None = None,
    names: Sequence[str] | None = None,
    greyed: bool = False,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw time x time maps side by side, on one colour scale.

    Parameters
    ----------
    times : ndarray, shape (n_times,)
        In seconds.
    correlograms : ndarray, shape (n_times, n_times) | list of those
        The first recording's time x the second's.
    titles : sequence of str | None
        One for each map.
    outline : ndarray of bool, shape (n_times, n_times) | None
        Regions to outline.
    names : sequence of str | None
        The two recordings' names.
    greyed : bool
        Whether to label the maps as not supported, and name no leader.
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
    figure, grid = new_axes(1, len(maps), (4 * len(maps) + 1, 4.1), axes)
    first, second = recording_labels(names, 2)
    limit, half = np.abs(maps).max(), np.ptp(times) / max(len(times) - 1, 1) / 2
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
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
        )
        ax.plot(ends, ends, color=INK, linewidth=0.6, linestyle="--")
        if outline is not None and outline.any():
            ax.contour(times, times, outline.T, [0.5], colors=INK, linewidths=1.2)
        style = {"transform": ax.transAxes, "fontsize": 9, "bbox": box}
        if greyed:  # the colours stay, since a test may yet find a small region
            ax.text(0.03, 0.97, "not supported", va="top", **style)
        else:
            ax.text(0.03, 0.97, f"{first} leads", va="top", **style)
            ax.text(0.97, 0.03, f"{second} leads", ha="right", **style)
        ax.set(xlabel=f"Time in {first} (s)", ylabel=f"Time in {second} (s)")
        ax.set_title(title, fontsize=10)
    figure.colorbar(image, ax=list(grid[0]), label="Correlation", shrink=0.8)
    return finish(figure, show)
