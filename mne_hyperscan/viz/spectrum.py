"""The coupling spectrum of a scan."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne

from .patterns import choose_type, draw_pattern
from .style import INK, as_text, colour, finish, legend_beside, recording_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure
    from pandas import DataFrame

CAPTION = "Filled marks are significant. Bars span the wide bands."
_MOST_MAPS = 6


def plot_coupling_spectrum(
    table: DataFrame,
    maps: Sequence[tuple[str, mne.Evoked]],
    column: int,
    *,
    title: str,
    is_grey: bool,
    ch_type: str | None,
    show: bool,
) -> Figure:
    """Draw a scan's table as z over frequency, above one column of each named map."""
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(10, 6), layout="constrained")
    figure.suptitle(
        as_text(title, "Coupling spectrum", 200), fontsize=11, fontweight="bold"
    )
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=(3.3, 2.4)).flat
    axes = above.subplots(1, table["timescale"].nunique(), sharey=True)
    views = list(dict.fromkeys(table["view"]))
    # Of places, signs and a partner's bands, each band shows its best.
    keys = ["timescale", "view", "fmin", "fmax"]
    best = table.dropna(subset="z").sort_values("z").drop_duplicates(keys, keep="last")
    for ax, timescale in zip(axes, dict.fromkeys(table["timescale"]), strict=True):
        for k, view in enumerate(views):
            rows = best[(best["timescale"] == timescale) & (best["view"] == view)]
            _draw_view(ax, rows.sort_values("frequency"), colour(k), view)
        ax.axhline(0, color=INK, linewidth=0.8)
        ax.set_title(
            f"{timescale.capitalize()} changes of power", loc="left", fontsize=9
        )
        ax.set_xlabel("Frequency (Hz)")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Coupling (z); filled: p ≤ 0.05")
    legend_beside(axes[-1])
    if maps:
        _draw_maps(below, maps, column, is_grey, ch_type)
    return finish(figure, show)


def _draw_maps(
    figure: SubFigure,
    maps: Sequence[tuple[str, mne.Evoked]],
    column: int,
    is_grey: bool,
    ch_type: str | None,
) -> None:
    names, patterns = zip(*maps[:_MOST_MAPS], strict=True)
    heads = figure.subplots(1, len(names), squeeze=False)[0]
    labels = recording_labels(names, len(names))
    for ax, label, pattern in zip(heads, labels, patterns, strict=True):
        chosen = choose_type(pattern, ch_type)
        kind = draw_pattern(ax, pattern, chosen, column, is_grey=is_grey)
        ax.set_title(f"{label}\n{kind}", fontsize=9)


def _draw_view(ax: Axes, rows: DataFrame, ink: str, label: str) -> None:
    """Join the bands of the commonest width by a line, and draw the others as bars."""
    widths = (rows["fmax"] - rows["fmin"]).round(3)
    is_joined = widths.map(widths.value_counts()) > 2
    line, bars = rows[is_joined], rows[~is_joined]
    ax.plot(line["frequency"], line["z"], color=ink, linewidth=1.2, label=label)
    ax.hlines(
        bars["z"], bars["fmin"], bars["fmax"], color=ink, linewidth=1.2, alpha=0.5
    )
    for sign, marker in (("positive", "o"), ("negative", "v")):
        marks = rows[rows["sign"] == sign]
        fills = [ink if p <= 0.05 else "white" for p in marks["p_value"]]
        x, y = marks["frequency"], marks["z"]
        ax.scatter(x, y, 22, fills or ink, marker=marker, edgecolors=ink, zorder=3)
