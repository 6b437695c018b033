"""A value for every pair of recordings."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._typing import Array
from .style import finish, new_axes, recording_labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_matrix(
    matrix: Array,
    names: Sequence[str],
    column_names: Sequence[str] | None = None,
    *,
    label: str = "Correlation",
    signed: bool = True,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw the correlation of each pair as a coloured cell.

    Parameters
    ----------
    matrix : ndarray, shape (n_rows, n_columns)
        The value of each pair. NaN cells are grey.
    names : sequence of str
        A label for each row.
    column_names : sequence of str | None
        A label for each column; None repeats the rows'.
    label : str
        What the values are, for the colour bar.
    signed : bool
        If True, the colours run from blue (negative) to red (positive). If False, they
        run from white (zero) to red.
    axes : Axes | None
        Axes to draw in.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
    """
    side = float(np.clip(2.2 + 0.4 * len(matrix), 3.8, 10))
    width = float(np.clip(2.2 + 0.4 * matrix.shape[1], 3.8, 10))
    figure, grid = new_axes(1, 1, (width + 1.2, side), axes)
    ax, limit = grid[0, 0], max(np.nanmax(np.abs(matrix)), 0.1)
    ax.set_facecolor("#DDDDDD")
    cmap, lowest = ("RdBu_r", -limit) if signed else ("Reds", 0)
    image = ax.imshow(matrix, cmap=cmap, vmin=lowest, vmax=limit)
    figure.colorbar(image, ax=ax, label=label, shrink=0.8)
    size = 9 if len(matrix) <= 20 else 6
    rows, columns = (
        recording_labels(n, len(n)) for n in (names, column_names or names)
    )
    ax.set_yticks(range(len(rows)), rows, fontsize=size)
    slant = {"rotation": 45, "ha": "right"} if max(map(len, columns)) > 3 else {}
    ax.set_xticks(range(len(columns)), columns, fontsize=size, **slant)
    for (row, column), value in np.ndenumerate(matrix):
        if max(matrix.shape) <= 12 and np.isfinite(value):
            style = {"ha": "center", "va": "center", "fontsize": 8}
            ink = "white" if abs(value) > 0.6 * limit else "black"
            ax.text(column, row, f"{value:z.2f}", color=ink, **style)
    return finish(figure, show)
