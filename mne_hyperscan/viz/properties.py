"""One page on what a component is made of."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._typing import Array, SensorMap
from .patterns import draw_pattern, drawn_types
from .scores import plot_scores
from .style import COLOURS, INK, as_text, colour, finish, recording_labels
from .traces import plot_sources

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure


_MOST_MAPS = 4


class Properties(NamedTuple):
    """What the page shows."""

    conclusion: str
    component: int
    maps: list[SensorMap]
    map_names: list[str]
    names: list[str]
    #: What the traces are, such as "Envelope".
    kind: str
    times: Array
    traces: Array
    freqs: Array
    #: Each recording's power spectrum, and the cross-spectrum, at ``freqs``.
    own: Array
    shared: Array
    #: For each recording: frequencies above the unfiltered source's power; its band.
    sources: list[Array]
    bands: Sequence[Sequence[float | None]]
    scores: pd.DataFrame
    flags: dict[str, str]
    is_grey: bool
    is_held_out: bool = True


def draw_properties(page: Properties, show: bool) -> Figure:
    """Draw the conclusion, maps, traces, spectra, scores and flags, top to bottom."""
    import matplotlib.pyplot as plt

    sentences = [
        f"{kind.capitalize()}: {as_text(text, 'see result.flags.', 1000)}"
        for kind, text in page.flags.items()
    ]
    lines = [
        line
        for s in sentences or ["No flags."]
        for line in textwrap.wrap(s, 135, subsequent_indent="    ")
    ]
    heights = [2.4, 1.8, 2.2, 0.1 + 0.18 * len(lines)]
    figure = plt.figure(figsize=(10, sum(heights) + 0.6), layout="constrained")
    figure.suptitle(textwrap.fill(page.conclusion, 100), fontsize=11, fontweight="bold")
    maps, traces, curves, words = figure.subfigures(
        4, 1, squeeze=False, height_ratios=heights
    ).flat
    if page.sources:  # older files lack them
        maps, sources = maps.subfigures(1, 2, squeeze=False, width_ratios=[2, 1]).flat
        _draw_sources(sources.subplots(), page)
    _draw_maps(maps, page)
    greyed = [page.is_grey]
    axes = [traces.subplots(), *curves.subplots(1, 3)]
    plot_sources(
        page.times,
        page.traces[:, None],
        kind=page.kind,
        names=page.names,
        titles=[
            f"The start of the {'held-out' if page.is_held_out else 'in-sample'} series"
        ],
        greyed=greyed,
        axes=axes[0],
        show=False,
    )
    _draw_spectra(axes[1], axes[2], page)
    plot_scores(
        [page.scores],
        "time",
        titles=["Score over time, with 95% intervals"],
        greyed=greyed,
        axes=axes[3],
        show=False,
    )
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    words.text(
        0.02,
        0.95,
        "\n".join(lines),
        va="top",
        fontsize=9,
        color=COLOURS[1] if page.flags else INK,
    )
    return finish(figure, show)


def _draw_maps(figure: SubFigure, page: Properties) -> None:
    labels = recording_labels(page.map_names, len(page.maps))
    kinds = [drawn_types(pattern) for pattern in page.maps]
    panels = [(k, kind) for k, present in enumerate(kinds) for kind in present]
    if len(panels) > _MOST_MAPS:
        panels = [(k, present[0]) for k, present in enumerate(kinds[:_MOST_MAPS])]
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for ax, (index, kind) in zip(axes, panels, strict=True):
        title = draw_pattern(
            ax, page.maps[index], kind, page.component, is_grey=page.is_grey
        )
        ax.set_title(f"{labels[index]}\n{title}", fontsize=9)


def _draw_sources(ax: Axes, page: Properties) -> None:
    for index, (freqs, power) in enumerate(page.sources):
        (fmin, fmax), ink = page.bands[index], colour(index, page.is_grey)
        shown = (freqs > 0) & (freqs <= 3 * (fmax or np.inf)) & (power > 0)
        ax.plot(freqs[shown], 10 * np.log10(power[shown]), color=ink, linewidth=0.9)
        if fmin or fmax:
            ax.axvspan(fmin or 0, fmax or freqs[-1], color=ink, alpha=0.1, linewidth=0)
    ax.set_title("Each source, unfiltered, and its band", loc="left", fontsize=9)
    ax.set(xlabel="Frequency (Hz)", ylabel="Power (dB)")
    ax.spines[["top", "right"]].set_visible(False)


def _draw_spectra(power_ax: Axes, shared_ax: Axes, page: Properties) -> None:
    freqs = page.freqs[1:]
    levels = 10 * np.log10(page.own[:, 1:].clip(1e-4 * page.own.max() + 1e-30))
    for index, level in enumerate(levels):
        power_ax.plot(freqs, level, color=colour(index, page.is_grey), linewidth=0.9)
    title = (
        "Spectrum of each series"
        if len(page.own) > 1
        else "Mean spectrum of the series"
    )
    power_ax.set_title(title, loc="left", fontsize=9)
    power_ax.set(xlabel="Frequency (Hz)", ylabel="Power (dB)")
    ink = colour(2, page.is_grey)
    shared_ax.fill_between(freqs, page.shared[1:], color=ink, alpha=0.4, linewidth=0)
    shared_ax.plot(freqs, page.shared[1:], color=ink, linewidth=0.9)
    shared_ax.axhline(0, color=INK, linewidth=0.8)
    shared_ax.set_title("Shared spectrum", loc="left", fontsize=9)
    shared_ax.set(xlabel="Frequency (Hz)", ylabel="Correlation per Hz")
