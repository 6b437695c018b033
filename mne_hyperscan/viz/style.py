"""What all figures share. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._typing import Array, PlotAxes
from ..solvers.linalg import ceil_div

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.container import BarContainer
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D


#: One per recording; readable with any kind of colour vision.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
INK = "#222222"
GREY = "#999999"
_GREYS = ("#777777", "#BBBBBB")


def colour(index: int, is_grey: bool = False) -> str:
    """Give the colour of a recording, or its shade of grey."""
    if is_grey:
        return _GREYS[index % len(_GREYS)]
    return COLOURS[index % len(COLOURS)]


def new_axes(
    n_rows: int,
    n_columns: int,
    size: tuple[float, float],
    axes: PlotAxes = None,
    **options: Any,
) -> tuple[Figure, Array]:
    """Make a grid of axes, or take the user's. ``options`` go to ``plt.subplots``."""
    import matplotlib.pyplot as plt

    if axes is not None:
        grid = np.array(axes, dtype=object)
        if grid.size != n_rows * n_columns:
            raise ValueError(
                f"axes must hold {n_rows} x {n_columns} axes, got {grid.size}."
            )
        return grid.flat[0].figure.figure, grid.reshape(n_rows, n_columns)
    figure, grid = plt.subplots(
        n_rows, n_columns, figsize=size, squeeze=False, layout="constrained", **options
    )
    for ax in grid.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, grid


def single_axes(size: tuple[float, float], axes: PlotAxes) -> tuple[Figure, Axes]:
    """Make a figure with one axes, or take the user's."""
    figure, grid = new_axes(1, 1, size, axes)
    return figure, grid[0, 0]


def label_components(grid: Array, titles: Sequence[str] | None, ylabel: str) -> None:
    """Label a column of axes that has a row per component."""
    for ax, title in zip(grid[:, 0], component_labels(titles, len(grid)), strict=True):
        ax.set_title(title, loc="left", fontsize=9)
        ax.set_ylabel(ylabel)


def legend_beside(
    ax: Axes, handles: Sequence[Line2D | BarContainer] | None = None
) -> None:
    """Put the legend to the right of the axes, where it hides no data."""
    ax.legend(handles=handles, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def set_sparse_ticks(
    ax: Axes, labels: Sequence[str], most: int, **text_style: Any
) -> None:
    """Label x = 0, 1, 2 and so on, skipping evenly if there are over ``most``."""
    step = ceil_div(len(labels), most)
    ax.set_xticks(range(0, len(labels), step), labels[::step], **text_style)


def finish(figure: Figure, show: bool) -> Figure:
    """Show the figure if asked to, and if there is a screen to show it on."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return figure


def as_text(text: str, fallback: str, longest: int = 28) -> str:
    """Make a user's words safe to draw: no maths, and no boxes for missing glyphs."""
    from matplotlib import font_manager, rcParams

    paths = [
        font_manager.findfont(font_manager.FontProperties(family=[family]))
        for family in rcParams["font.family"]
    ]
    fonts = [font_manager.get_font(path) for path in paths]
    if not all(any(font.get_char_index(ord(c)) for font in fonts) for c in text):
        return fallback
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-(longest // 2 - 1) :]}"
    return text.replace("$", r"\$")


def recording_labels(names: Sequence[str] | None, count: int) -> list[str]:
    """Give a label for each recording that can be drawn and told from the others."""
    numbered = [f"Recording {index + 1}" for index in range(count)]
    if names is None:
        return numbered
    labels = [as_text(*pair) for pair in zip(names, numbered, strict=True)]
    if len(set(labels)) < count:
        return [f"{index + 1}: {label}" for index, label in enumerate(labels)]
    return labels


def component_labels(titles: Sequence[str] | None, count: int) -> list[str]:
    """Give the titles, or the components' plain names."""
    return [f"C{index}" for index in range(count)] if titles is None else list(titles)
