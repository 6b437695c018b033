"""Held-out against in-sample correlation, and against the null."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .._typing import Array
from .style import COLOURS, GREY, INK, component_labels, finish, new_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_correlations(
    correlations: Array,
    fold_correlations: Array | None = None,
    *,
    null: Array | None = None,
    p_values: Array | None = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw each component's held-out correlation beside its inflated, in-sample one.

    Parameters
    ----------
    correlations : ndarray, shape (n_components,)
        The in-sample correlations: measured on the data that were fitted.
    fold_correlations : ndarray, shape (n_folds, n_components) | None
        The held-out correlations: measured in each part (fold) of the data, with
        filters that were fitted to the rest.
    null : ndarray, shape (n_permutations,) | None
        The largest correlation in each surrogate: a copy of the data with no coupling
        left. A line marks the level that 95% of them stay below.
    p_values : ndarray, shape (n_components,) | None
        The p-values to write under the components, if there are at most ten.
    axes : Axes | None
        Axes to draw in.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
    """
    count = len(correlations)
    figure, grid = new_axes(1, 1, (min(3.6 + 0.9 * count, 12), 3.2), axes)
    ax, x = grid[0, 0], np.arange(count)
    shift, handles = 0.0, []
    if fold_correlations is not None:
        shift, held_out = 0.19, fold_correlations.mean(axis=0)
        handles.append(ax.bar(x - shift, held_out, 0.36, color=COLOURS[0]))
        handles[-1].set_label("Held-out")
        spread = np.linspace(-0.1, 0.1, len(fold_correlations))[:, None]
        dots = (x - shift + spread).ravel(), fold_correlations.ravel()
        handles += ax.plot(*dots, ".", color=INK, markersize=4, label="Single folds")
    handles.append(ax.bar(x + shift, correlations, 0.36, color="#DDDDDD", ec=GREY))
    handles[-1].set_label("In-sample (inflated)")
    if null is not None:
        label = "95% of the null"
        level = float(np.quantile(null, 0.95))
        handles.append(ax.axhline(level, color=COLOURS[1], linestyle="--", label=label))
    labels = component_labels(None, count)
    if p_values is not None and count <= 10:
        labels = [f"{c}\np = {p:.2g}" for c, p in zip(labels, p_values, strict=True)]
    step = -(-count // 20)
    ax.set_xticks(x[::step], labels[::step])
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.set(xlabel="Component", ylabel="Correlation", xlim=(-0.6, count - 0.4))
    ax.legend(handles=handles, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return finish(figure, show)


def plot_null(
    null: Array,
    observed: Array,
    *,
    statistic: str = "correlation",
    label: str = "Surrogates",
    markers: list[str] | None = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw a histogram of what chance gives, with a line at each real value.

    Parameters
    ----------
    null : ndarray, shape (n_permutations,)
        The value in each surrogate: a copy of the data with no coupling left.
    observed : ndarray, shape (n_observed,)
        The real value of each component or region.
    statistic : str
        What the values are, for the axis.
    label : str
        The histogram's entry in the legend.
    markers : list of str | None
        A legend entry for each observed value; None is the components' names.
    axes : Axes | None
        Axes to draw in.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
    """
    figure, grid = new_axes(1, 1, (7, 3), axes)
    ax = grid[0, 0]
    ax.hist(null, bins=min(30, len(null) // 4 + 1), color=GREY, label=label)
    markers = component_labels(markers, len(observed))
    for value, marker, ink in zip(observed, markers, cycle(COLOURS), strict=False):
        ax.axvline(value, color=ink, linewidth=2, label=marker)
    ax.set(xlabel=statistic[0].upper() + statistic[1:], ylabel="Count")
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return finish(figure, show)
