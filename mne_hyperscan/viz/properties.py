"""One page on what a component is made of."""

import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._typing import Array
from .scores import plot_scores
from .style import COLOURS, INK, as_text, colour, finish, grey_out, recording_labels
from .topomaps import draw_pattern, drawn_types
from .traces import plot_sources

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MAPS = 4


class Properties(NamedTuple):
    """What the page shows."""

    conclusion: str
    component: int
    maps: list[Any]
    map_names: list[str]
    names: list[str]
    #: What the traces are, such as "Envelope".
    kind: str
    times: Array
    traces: Array
    freqs: Array
    own: Array
    shared: Array
    scores: Any
    flags: dict[str, str]
    is_grey: bool


def draw_properties(page: Properties, show: bool) -> "Figure":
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
    figure: Any = plt.figure(figsize=(10, sum(heights) + 0.6), layout="constrained")
    figure.suptitle(textwrap.fill(page.conclusion, 100), fontsize=11, fontweight="bold")
    maps, traces, curves, words = figure.subfigures(4, 1, height_ratios=heights)
    _draw_maps(maps, page)
    greyed, axes = [page.is_grey], [traces.subplots(), *curves.subplots(1, 3)]
    plot_sources(
        page.times,
        page.traces[:, None],
        kind=page.kind,
        names=page.names,
        titles=["The start of the held-out series"],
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


def _draw_maps(figure: Any, page: Properties) -> None:
    labels = recording_labels(page.map_names, len(page.maps))
    panels = [(k, kind) for k, own in enumerate(page.maps) for kind in drawn_types(own)]
    if len(panels) > _MOST_MAPS:
        panels = [(k, drawn_types(own)[0]) for k, own in enumerate(page.maps)][
            :_MOST_MAPS
        ]
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for ax, (index, kind) in zip(axes, panels, strict=True):
        title = draw_pattern(ax, page.maps[index], kind, page.component)
        ax.set_title(f"{labels[index]}\n{title}", fontsize=9)
        if page.is_grey:
            grey_out(ax)


def _draw_spectra(own: Any, shared: Any, page: Properties) -> None:
    freqs = page.freqs[1:]
    levels = 10 * np.log10(page.own[:, 1:].clip(1e-4 * page.own.max() + 1e-30))
    for index, level in enumerate(levels):
        own.plot(freqs, level, color=colour(index, page.is_grey), linewidth=0.9)
    title = (
        "Spectrum of each series"
        if len(page.own) > 1
        else "Mean spectrum of the series"
    )
    own.set_title(title, loc="left", fontsize=9)
    own.set(xlabel="Frequency (Hz)", ylabel="Power (dB)")
    ink = colour(2, page.is_grey)
    shared.fill_between(freqs, page.shared[1:], color=ink, alpha=0.4, linewidth=0)
    shared.plot(freqs, page.shared[1:], color=ink, linewidth=0.9)
    shared.axhline(0, color=INK, linewidth=0.8)
    shared.set_title("Shared spectrum", loc="left", fontsize=9)
    shared.set(xlabel="Frequency (Hz)", ylabel="Correlation per Hz")
