"""Classification accuracy."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._keywords import check_limits
from .._typing import Array
from .style import GREY, INK, as_text, colour, finish, new_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_accuracies(
    panels: Mapping[str, Mapping[str, float]],
    chance: float,
    *,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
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
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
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


def plot_accuracy_over_time(
    curves: Mapping[str, Array], chance: float, *, axes: Any = None, show: bool = True
) -> "Figure":
    """Draw each modality's accuracy over the trial.

    Parameters
    ----------
    curves : dict of ndarray, shape (2, n_windows)
        For each name, the times in seconds and the accuracies.
    chance : float
        The accuracy of mere guessing, which is drawn as a dashed line.
    axes : Axes | None
        Axes to draw in.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
    """
    check_limits(locals())
    figure, grid = new_axes(1, 1, (7, 3.2), axes)
    ax = grid[0, 0]
    for index, (name, (times, values)) in enumerate(curves.items()):
        ax.plot(times, values, "o-", markersize=3, color=colour(index), label=name)
    ax.axhline(chance, color=INK, linestyle="--", linewidth=0.8, label="chance")
    ax.set(xlabel="Time (s)", ylabel="Accuracy")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return finish(figure, show)


def plot_people(table: Any, axes: Any, show: bool) -> "Figure":
    """Draw each person's accuracy and drift under CSP and ssCSP, joined by a line."""
    figure, grid = new_axes(1, 2, (9, 3.3), axes)
    people = np.arange(len(table))
    for ax, suffix in zip(grid[0], ("", "_drift"), strict=True):
        plain, stationary = table[f"csp{suffix}"], table[f"sscsp{suffix}"]
        ax.vlines(people, plain, stationary, color=GREY, linewidth=1)
        ax.plot(people, plain, "s", color=colour(1), mfc="white", ms=8, label="CSP")
        ax.plot(people, stationary, "o", color=colour(0), ms=5, label="ssCSP")
        step = -(-len(people) // 15)
        ax.set_xticks(people[::step], list(table["person"])[::step])
        ax.set(xlabel="Person", xlim=(-0.5, len(people) - 0.5))
        means = f"Mean: CSP {plain.mean():.2f}, ssCSP {stationary.mean():.2f}"
        ax.set_title(means, fontsize=10)
    grid[0, 0].set(ylabel="Accuracy in the test session")
    grid[0, 1].set(ylabel="Drift of the features (SD)", ylim=(0, None))
    grid[0, 1].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return finish(figure, show)


def plot_features(
    panels: Mapping[str, Sequence[Array]],
    labels: Sequence[Array],
    names: Mapping[Any, str],
    axes: Any,
    show: bool,
) -> "Figure":
    """Draw two features of the training and the test trials, in a panel per method."""
    figure, grid = new_axes(1, len(panels), (9, 3.6), axes, sharex=True, sharey=True)
    styles = {"training": {"marker": "o", "mfc": "none"}, "test": {"marker": "+"}}
    for ax, (title, sessions) in zip(grid[0], panels.items(), strict=True):
        for session, features, own in zip(styles, sessions, labels, strict=True):
            for index, code in enumerate(np.unique(own)):
                name = as_text(str(names.get(code, code)), f"Class {index}")
                ax.plot(
                    *features[own == code, :2].T,
                    linestyle="none",
                    markersize=5,
                    color=colour(index),
                    label=f"{name}, {session}",
                    **styles[session],
                )
        ax.set_xlabel("Feature 0 (log power)")
        ax.set_title(title, fontsize=10)
    grid[0, 0].set_ylabel("Feature 1 (log power)")
    grid[0, -1].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return finish(figure, show)
