"""The groups of a study: against pseudo-groups, conditions and covariates."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import check_option
from .._typing import Array
from .style import GREY, INK, as_text, colour, finish, new_axes
from .topomaps import draw_pattern, drawn_types, label_row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EXCESS = "Held-out r above pseudo-groups"


def _panels(
    titles: Sequence[str], width: float, label: str, axes: Any
) -> tuple["Figure", Iterator[tuple[int, Any]]]:
    size = (width * len(titles) + 0.7, 3.4)
    figure, grid = new_axes(1, len(titles), size, axes, sharey=True)
    for k, (ax, title) in enumerate(zip(grid[0], titles, strict=True)):
        ax.axhline(0, color=INK, linewidth=0.8)
        ax.set_title(as_text(title, f"Band {k + 1}"), loc="left", fontsize=9)
    grid[0, 0].set_ylabel(label)
    return figure, enumerate(grid[0])


def _names(names: Sequence[str], what: str, longest: int = 16) -> list[str]:
    return [as_text(name, f"{what} {k}", longest) for k, name in enumerate(names, 1)]


def _pairs(
    ax: Any, x: Sequence[float], values: Array, inks: Sequence[str]
) -> list[Any]:
    """Join each group's two values, shape (2, n_groups), and mark their means."""
    ax.plot(x, values, color=GREY, linewidth=0.6, alpha=0.7)
    points = []
    for at, own, ink in zip(x, values, inks, strict=True):
        points += ax.plot(np.full(len(own), at), own, "o", color=ink, markersize=4)
        if np.isfinite(own).any():
            ax.plot(at, np.nanmean(own), "_", color=INK, markersize=20, mew=2)
    return points


def plot_real_and_pseudo(
    real: Array,
    pseudo: Array,
    conditions: Sequence[str],
    titles: Sequence[str],
    axes: Any,
    show: bool,
) -> "Figure":
    """Draw two sets of scores, each of shape (n_groups, n_conditions, n_panels)."""
    width = max(1.4 * len(conditions), 3.2)
    figure, panels = _panels(titles, width, "Held-out r", axes)
    for k, ax in panels:
        for c in range(len(conditions)):
            values = np.array([pseudo[:, c, k], real[:, c, k]])
            points = _pairs(ax, [c - 0.2, c + 0.2], values, [GREY, colour(0)])
        ax.set_xticks(range(len(conditions)), _names(conditions, "Condition"))
        ax.set_xlim(-0.6, len(conditions) - 0.4)
    ax.legend(points, ["With strangers", "Real group"], frameon=False, fontsize=8)
    return finish(figure, show)


def plot_paired(
    excess: Array,
    conditions: Sequence[str],
    titles: Sequence[str],
    remarks: Sequence[str],
    axes: Any,
    show: bool,
) -> "Figure":
    """Draw two conditions, shape (n_groups, 2, n_panels), with a line per group."""
    figure, panels = _panels(titles, 3.4, _EXCESS, axes)
    for k, ax in panels:
        _pairs(ax, [0, 1], excess[..., k].T, [colour(0), colour(1)])
        ax.set_xticks([0, 1], _names(conditions, "Condition"))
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
    axes: Any,
    show: bool,
) -> "Figure":
    """Draw (n_groups, n_conditions, n_panels) against x, which may number ``kinds``."""
    figure, panels = _panels(titles, 3.6, _EXCESS, axes)
    for k, ax in panels:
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
            ax.set_xticks(range(len(kinds)), _names(kinds, "Kind"))
            ax.set_xlim(-0.6, len(kinds) - 0.4)
        ax.set_xlabel(as_text(column, "Covariate"))
    ax.legend(points, _names(conditions, "Condition", 28), fontsize=8)
    return finish(figure, show)


def plot_roles(
    patterns: Mapping[str, Any],
    component: int,
    ch_type: str | None,
    title: str,
    axes: Any,
    show: bool,
) -> "Figure":
    """Draw each role's pair of Evoked: the mean, and the standard deviation."""
    figure, grid = new_axes(len(patterns), 2, (5.8, 2.3 * len(patterns) + 0.4), axes)
    roles, title = _names(list(patterns), "Role"), as_text(title, f"C{component}")
    for row, (mean, spread) in enumerate(patterns.values()):
        kind = ch_type or drawn_types(mean)[0]
        check_option("ch_type", kind, drawn_types(mean))
        limit = max(
            np.abs(e.get_data(kind)[:, component]).max() for e in (mean, spread)
        )
        headings = f"Mean (n = {mean.nave})", "Standard deviation"
        for ax, evoked, heading in zip(
            grid[row], (mean, spread), headings, strict=True
        ):
            what = draw_pattern(ax, evoked, kind, component, limit=limit)
            ax.set_title(f"{heading}\n{what}, {title}", fontsize=9)
        label_row(grid[row, 0], roles[row], colour(row))
    return finish(figure, show)
