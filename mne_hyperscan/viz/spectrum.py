"""The coupling spectrum of a scan."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import mne

from .patterns import choose_type, draw_pattern
from .style import INK, as_text, colour, finish, legend_beside

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_MAPS = 6


def plot_coupling_spectrum(
    table: DataFrame,
    maps: Mapping[str, mne.Evoked],
    column: int,
    *,
    title: str,
    is_grey: bool,
    ch_type: str | None,
    show: bool,
) -> Figure:
    """Draw a scan's table as z over frequency, above one column of each map."""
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
    shown = list(maps.items())[:_MOST_MAPS]
    for ax, (name, pattern) in zip(
        below.subplots(1, len(shown), squeeze=False)[0], shown, strict=True
    ):
        kind = draw_pattern(
            ax, pattern, choose_type(pattern, ch_type), column, is_grey=is_grey
        )
        ax.set_title(f"{name}\n{kind}", fontsize=9)
    return finish(figure, show)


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
        ax.scatter(
            marks["frequency"],
            marks["z"],
            22,
            fills or ink,
            marker=marker,
            edgecolors=ink,
            zorder=3,
        )
