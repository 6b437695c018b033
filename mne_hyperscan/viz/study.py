"""The groups of a study: against pseudo-groups, conditions and covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._typing import Array, PlotAxes
from .patterns import choose_type, common_limit, draw_pattern, label_row
from .style import GREY, INK, as_text, colour, finish, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D


_EXCESS = "r above pseudo-groups"


def plot_real_and_pseudo(
    real: Array,
    pseudo: Array,
    conditions: Sequence[str],
    titles: Sequence[str],
    axes: PlotAxes,
    show: bool,
) -> Figure:
    """Draw two sets of scores, each of shape (n_groups, n_conditions, n_panels)."""
    width = max(1.4 * len(conditions), 3.2)
    figure, panels = _band_panels(titles, width, "Correlation (r)", axes)
    for k, ax in enumerate(panels):
        for c in range(len(conditions)):
            values = np.array([pseudo[:, c, k], real[:, c, k]])
            points = _draw_paired_dots(
                ax, [c - 0.2, c + 0.2], values, [GREY, colour(0)]
            )
        ax.set_xticks(range(len(conditions)), _drawable_names(conditions, "Condition"))
        ax.set_xlim(-0.6, len(conditions) - 0.4)
    ax.legend(points, ["With strangers", "Real group"], frameon=False, fontsize=8)
    return finish(figure, show)


def plot_paired(
    excess: Array,
    conditions: Sequence[str],
    titles: Sequence[str],
    remarks: Sequence[str],
    axes: PlotAxes,
    show: bool,
) -> Figure:
    """Draw two conditions, shape (n_groups, 2, n_panels), with a line per group."""
    figure, panels = _band_panels(titles, 3.4, _EXCESS, axes)
    for k, ax in enumerate(panels):
        _draw_paired_dots(ax, [0, 1], excess[..., k].T, [colour(0), colour(1)])
        ax.set_xticks([0, 1], _drawable_names(conditions, "Condition"))
        ax.set_xlim(-0.5, 1.5)
        ax.set_title(f"{ax.get_title('left')}\n{remarks[k]}", loc="left", fontsize=9)
    return finish(figure, show)


def plot_scatter(
    x: Array,
    excess: Array,
    column: str,
    kinds: Sequence[str],
    conditions: Sequence[str],
    titles: Sequence[str],
    axes: PlotAxes,
    show: bool,
) -> Figure:
    """Draw the excess, (n_groups, n_conditions, n_panels), against a covariate.

    If the covariate is categorical, ``x`` holds indices into ``kinds``.
    """
    figure, panels = _band_panels(titles, 3.6, _EXCESS, axes)
    for k, ax in enumerate(panels):
        points = []
        for c in range(len(conditions)):
            is_there = np.isfinite(x[:, c] + excess[:, c, k])
            at, y = x[is_there, c], excess[is_there, c, k]
            if kinds:
                at = at + 0.5 * ((c + 0.5) / len(conditions) - 0.5)
            elif len(set(at)) > 1:
                line = np.polynomial.Polynomial.fit(at, y, 1)
                ax.plot(*line.linspace(2), color=colour(c), linewidth=1)
            points += ax.plot(at, y, "o", color=colour(c), markersize=4)
        if kinds:
            ax.set_xticks(range(len(kinds)), _drawable_names(kinds, "Kind"))
            ax.set_xlim(-0.6, len(kinds) - 0.4)
        ax.set_xlabel(as_text(column, "Covariate"))
    ax.legend(points, _drawable_names(conditions, "Condition", 28), fontsize=8)
    return finish(figure, show)


def plot_roles(
    patterns: Mapping[str, Sequence[mne.Evoked]],
    component: int,
    ch_type: str | None,
    title: str,
    axes: PlotAxes,
    show: bool,
) -> Figure:
    """Draw each role's pair of Evoked: the mean, and the standard deviation."""
    figure, grid = new_axes(len(patterns), 2, (5.8, 2.3 * len(patterns) + 0.4), axes)
    roles = _drawable_names(list(patterns), "Role")
    title = as_text(title, f"C{component}")
    for row, (mean, spread) in enumerate(patterns.values()):
        kind = choose_type(mean, ch_type)
        limit = common_limit((mean, spread), kind, component)
        headings = f"Mean (n = {mean.nave})", "Standard deviation"
        for ax, evoked, heading in zip(
            grid[row], (mean, spread), headings, strict=True
        ):
            what = draw_pattern(ax, evoked, kind, component, limit=limit)
            ax.set_title(f"{heading}\n{what}, {title}", fontsize=9)
        label_row(grid[row, 0], roles[row], colour(row))
    return finish(figure, show)


def _band_panels(
    titles: Sequence[str], width: float, label: str, axes: PlotAxes
) -> tuple[Figure, Array]:
    """Make a titled axes for each band, with a line at zero."""
    size = (width * len(titles) + 0.7, 3.4)
    figure, grid = new_axes(1, len(titles), size, axes, sharey=True)
    for k, (ax, title) in enumerate(zip(grid[0], titles, strict=True)):
        ax.axhline(0, color=INK, linewidth=0.8)
        lines = [as_text(line, f"Band {k + 1}", 34) for line in title.split("\n")]
        ax.set_title("\n".join(lines), loc="left", fontsize=9)
    grid[0, 0].set_ylabel(label)
    return figure, grid[0]


def _drawable_names(names: Sequence[str], what: str, longest: int = 16) -> list[str]:
    """Make names safe to draw; one that is not becomes ``what`` and its number."""
    return [as_text(name, f"{what} {k}", longest) for k, name in enumerate(names, 1)]


def _draw_paired_dots(
    ax: Axes, x: Sequence[float], values: Array, inks: Sequence[str]
) -> list[Line2D]:
    """Join each group's two values, shape (2, n_groups), and mark their means."""
    ax.plot(x, values, color=GREY, linewidth=0.6, alpha=0.7)
    points = []
    for at, scores, ink in zip(x, values, inks, strict=True):
        points += ax.plot(
            np.full(len(scores), at), scores, "o", color=ink, markersize=4
        )
        if np.isfinite(scores).any():
            ax.plot(at, np.nanmean(scores), "_", color=INK, markersize=20, mew=2)
    return points
