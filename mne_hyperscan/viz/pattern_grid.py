"""The patterns of many pairs, side by side."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .style import finish, grey_out, new_axes, recording_labels
from .topomaps import draw_pattern, drawn_types

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 5
_MOST_PAIRS = 100  # more would make a figure too tall to draw or to read


class PairPanel(NamedTuple):
    """What one column of the grid shows."""

    #: Each member's patterns, channels x components, and name.
    patterns: Sequence[Any]
    names: Sequence[str]
    title: str
    is_grey: bool


def plot_pattern_grid(
    panels: Sequence[PairPanel],
    component: int,
    ch_type: str | None,
    axes: Any,
    show: bool,
) -> "Figure":
    """Draw a column per pair, with the first member's map above the second's."""
    if not 0 < len(panels) <= _MOST_PAIRS:
        raise ValueError(
            f"A grid holds from 1 to {_MOST_PAIRS} pairs, got {len(panels)}. Choose "
            "some with pairs."
        )
    for panel in panels:
        for pattern, name in zip(panel.patterns, panel.names, strict=True):
            if ch_type not in (None, *drawn_types(pattern)):
                raise ValueError(
                    f"ch_type must be one of {drawn_types(pattern)} for {name}, got "
                    f"{ch_type!r}."
                )
    n_columns = min(len(panels), _MOST_COLUMNS) if axes is None else len(panels)
    n_rows = 2 * -(-len(panels) // n_columns)
    size = (2.3 * n_columns + 0.3, 2.15 * n_rows + 0.2)
    figure, grid = new_axes(n_rows, n_columns, size, axes)
    slots = grid.reshape(-1, 2, n_columns).swapaxes(1, 2).reshape(-1, 2)
    for column, panel in zip(slots, panels, strict=False):
        heading = panel.title.replace(" (", "\n(") + "\n"
        labels = recording_labels(panel.names, 2)
        for ax, pattern, label in zip(column, panel.patterns, labels, strict=True):
            kind = ch_type or drawn_types(pattern)[0]
            sensors = draw_pattern(ax, pattern, kind, component)
            ax.set_title(f"{heading}{label}\n{sensors}", fontsize=9)
            heading = ""
            if panel.is_grey:
                grey_out(ax)
    for ax in slots[len(panels) :].flat:
        ax.set_axis_off()
    return finish(figure, show)
