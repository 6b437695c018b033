"""Held-out scores by time, condition, run, epoch or person."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .style import INK, as_text, colour, component_labels, finish, new_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_scores(
    tables: Sequence[Any],
    by: str | None,
    *,
    titles: Sequence[str] | None = None,
    greyed: Sequence[bool] | None = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw correlations with their 95% intervals, a row per component.

    Parameters
    ----------
    tables : list of pandas.DataFrame
        For each component, its rows of the table that a result's ``get_scores`` gives.
    by : str | None
        The column to put along the horizontal axis, if any.
    titles : sequence of str | None
        A title for each component.
    greyed : sequence of bool | None
        For each component, whether to draw it in grey, as no more than chance.
    axes : Axes | array of Axes | None
        Axes to draw in, one per component.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
    """
    count, n_rows = len(tables), len(tables[0])
    is_curve = by == "time" or (by == "epoch" and n_rows > 20)
    size = (9 if is_curve else min(4.5 + 0.35 * n_rows, 12), 1.8 * count + 0.8)
    figure, grid = new_axes(count, 1, size, axes, sharex=True, sharey=True)
    for ax, table, title, is_grey in zip(
        grid[:, 0],
        tables,
        component_labels(titles, count),
        greyed or [False] * count,
        strict=True,
    ):
        r, low, high = table[["r", "ci_low", "ci_high"]].to_numpy(float).T
        if is_curve:
            x = table[by].to_numpy(float)
            ax.fill_between(
                x, low, high, color=colour(0, is_grey), alpha=0.2, linewidth=0
            )
            ax.plot(x, r, ".-", color=colour(0, is_grey), linewidth=1, markersize=4)
        else:
            x, step = np.arange(n_rows), -(-n_rows // 30)
            ax.vlines(x, low, high, color=colour(0, is_grey))
            ax.plot(x, r, "o", color=colour(0, is_grey))
            names = [
                as_text(str(name), str(k), 16)
                for k, name in enumerate(table[by] if by else ["All data"])
            ]
            slant = (
                {"rotation": 45, "ha": "right"}
                if n_rows * max(map(len, names)) > 50
                else {}
            )
            ax.set_xticks(x[::step], names[::step], **slant)
            ax.set_xlim(-0.6, n_rows - 0.4)
        ax.axhline(0, color=INK, linewidth=0.8)
        ax.set_title(title, loc="left", fontsize=9)
        ax.set_ylabel("Held-out r")
    grid[-1, 0].set_xlabel("Time (s)" if by == "time" else (by or "").capitalize())
    return finish(figure, show)
