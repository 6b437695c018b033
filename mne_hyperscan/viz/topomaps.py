"""Patterns and filters on the sensors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._checks import check_option
from .._keywords import check_limits
from .._names import find_channels
from .._typing import Array
from .optodes import draw_optodes
from .slices import draw_slices
from .style import (
    as_text,
    colour,
    component_labels,
    finish,
    grey_out,
    new_axes,
    recording_labels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# For each channel type: its name, its display unit, and the factor from SI.
_TYPES = {
    "mag": ("Magnetometers", "fT", 1e15),
    "grad": ("Gradiometers", "fT/cm", 1e13),
    "eeg": ("EEG", "µV", 1e6),
    "csd": ("CSD", "mV/m²", 1e3),
    "hbo": ("HbO", "µM", 1e6),
    "hbr": ("HbR", "µM", 1e6),
    "fnirs_cw_amplitude": ("fNIRS amplitude", "V", 1.0),
    "fnirs_od": ("Optical density", "a.u.", 1.0),
    "ecog": ("ECoG", "µV", 1e6),
    "seeg": ("sEEG", "µV", 1e6),
    "dbs": ("DBS", "µV", 1e6),
    "emg": ("EMG", "µV", 1e6),
    "eog": ("EOG", "µV", 1e6),
    "ecg": ("ECG", "µV", 1e6),
}
_OPTICAL = ("hbo", "hbr", "fnirs_cw_amplitude", "fnirs_od")


def plot_patterns(
    patterns: Sequence[mne.Evoked],
    *,
    components: Sequence[int] | None = None,
    ch_type: str | None = None,
    names: Sequence[str] | None = None,
    titles: Sequence[str] | None = None,
    unit: str | None = None,
    greyed: Sequence[bool] | None = None,
    axes: Any = None,
    show: bool = True,
) -> Figure:
    """Draw patterns: maps of how strongly each source appears at each sensor.

    There is a row per recording, and a column per component and channel type.
    Gradiometers are drawn as the root mean square of each pair, which has no sign.
    Channels that cannot be mapped, such as those with no position, are drawn as bars.

    Parameters
    ----------
    patterns : list of Evoked | Nifti1Image
        One per recording, with data of shape (n_channels, n_components). An image has
        a volume per component, and is drawn as slices.
    components : sequence of int | None
        Which columns of the data to draw; None is all.
    ch_type : str | None
        Draw only this channel type; None is each type present.
    names : sequence of str | None
        A label for each row.
    titles : sequence of str | None
        A title for each component drawn.
    unit : str | None
        Draw the values unscaled, with this unit. None is the sensors' usual unit.
    greyed : sequence of bool | None
        For each component drawn, whether to draw it in grey, as no more than chance.
    axes : array of Axes | None
        Axes to draw in, one per map.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
    """
    check_limits(locals())
    if components is None:
        first = patterns[0]
        components = range(
            len(first.times) if isinstance(first, mne.Evoked) else first.shape[3]
        )
    titles = component_labels(titles, len(components))
    kinds = [[k for k in drawn_types(p) if ch_type in (None, k)] for p in patterns]
    n_kinds = max(map(len, kinds))
    if n_kinds == 0:
        present = sorted({kind for p in patterns for kind in drawn_types(p)})
        raise ValueError(f"ch_type must be one of {present}, got {ch_type!r}.")
    n_columns = n_kinds * len(components)
    size = (2.6 * n_columns + 0.4, 2.15 * len(patterns) + 0.55)
    figure, grid = new_axes(len(patterns), n_columns, size, axes)
    labels = recording_labels(names, len(patterns))
    for row, (pattern, own_kinds) in enumerate(zip(patterns, kinds, strict=True)):
        for column, ax in enumerate(grid[row]):
            slot, position = column % n_kinds, column // n_kinds
            if slot >= len(own_kinds):
                ax.set_axis_off()
                continue
            title = draw_pattern(
                ax, pattern, own_kinds[slot], components[position], unit
            )
            if greyed and greyed[position]:
                grey_out(ax)
            heading = titles[position].replace(" (", "\n(") + "\n" if row == 0 else ""
            ax.set_title(heading + title, fontsize=9)
        label_row(grid[row, 0], labels[row], colour(row))
    return finish(figure, show)


def plot_departures(
    shared: mne.Evoked,
    patterns: Sequence[mne.Evoked],
    component: int = 0,
    *,
    ch_type: str | None = None,
    names: Sequence[str] | None = None,
    show: bool = True,
) -> Figure:
    """Draw a group's pattern (sensor map), and how each person's differs from it.

    A departure is a person's pattern minus the group's. All share one colour scale.

    Parameters
    ----------
    shared : Evoked
        The group's patterns, channels x components.
    patterns : list of Evoked
        Each person's own patterns, on the same channels.
    component : int
        Which component to draw, counted from 0.
    ch_type : str | None
        The channel type to draw; None is the first.
    names : sequence of str | None
        A label for each person.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : Figure
        The figure.
    """
    check_limits(locals())
    kind = ch_type or drawn_types(shared)[0]
    check_option("ch_type", kind, drawn_types(shared))
    maps = [shared]
    for number, pattern in enumerate(patterns):
        found = find_channels(shared.ch_names, pattern.ch_names)
        if None in found:
            raise ValueError(
                f"patterns[{number}] lacks the group's channel "
                f"{shared.ch_names[found.index(None)]}. Pick those that all have."
            )
        own = pattern.data[[pattern.ch_names.index(name) for name in found]]
        maps.append(mne.EvokedArray(own - shared.data, shared.info, verbose="error"))
    labels = ["Group", *recording_labels(names, len(patterns))]
    limit = max(np.abs(each.get_data(kind)[:, component]).max() for each in maps)
    n_columns = min(len(maps), 4)
    n_rows = -(-len(maps) // n_columns)
    figure, grid = new_axes(n_rows, n_columns, (2.5 * n_columns, 2.1 * n_rows + 0.4))
    for ax, evoked, label in zip(grid.flat, maps, labels, strict=False):
        title = draw_pattern(ax, evoked, kind, component, limit=limit)
        weight = "bold" if evoked is shared else "normal"
        ax.set_title(label, fontsize=9, fontweight=weight)
    for ax in grid.flat[len(maps) :]:
        ax.set_axis_off()
    figure.suptitle(
        f"C{component}, {title}: the group and each departure from it", fontsize=10
    )
    return finish(figure, show)


def label_row(ax: Axes, label: str, ink: str) -> None:
    """Write a recording's name to the left of its first axes."""
    ax.annotate(
        label,
        xy=(0, 0.5),
        xycoords=(ax.yaxis.label if ax.get_ylabel() else ax.transAxes, ax.transAxes),
        xytext=(-6, 0),
        textcoords="offset points",
        rotation=90,
        ha="right",
        va="center",
        color=ink,
        fontsize=10 if len(label) < 20 else 8,
        fontweight="bold",
        annotation_clip=False,
    )


def drawn_types(evoked: mne.Evoked) -> list[str]:
    """List the channel types present, in the order in which they are drawn."""
    if not isinstance(evoked, mne.Evoked):
        return ["image"]
    present = dict.fromkeys(evoked.get_channel_types())
    return [k for k in _TYPES if k in present] + [k for k in present if k not in _TYPES]


def why_no_map(evoked: mne.Evoked, kind: str) -> str | None:
    """Say why a channel type gets bars instead of a topomap, if it does."""
    positions = _mapped_positions(evoked, kind)[1]
    if len(positions) == 0:
        return "its channels have no positions"
    if kind not in _TYPES or kind in ("ecog", "seeg", "dbs", "emg", "eog", "ecg"):
        return "its channels do not lie on the scalp"
    n_sites = len(np.unique(positions.round(5), axis=0))
    if n_sites < 4:
        return "it has fewer than four sensor positions"
    if kind in ("eeg", "csd", "mag") and n_sites < len(positions):
        return "some of its sensors share a position"
    if kind == "grad" and len(positions) - n_sites < 4:
        return "it has fewer than four complete gradiometer pairs"
    return None


def _mapped_positions(evoked: mne.Evoked, kind: str) -> tuple[Array, Array]:
    """Give the indices and positions of the channels of a type that have a position."""
    positions = np.array([channel["loc"][:3] for channel in evoked.info["chs"]])
    is_placed = np.isfinite(positions).all(axis=1) & positions.any(axis=1)
    is_placed &= np.array(evoked.get_channel_types()) == kind
    return np.flatnonzero(is_placed), positions[is_placed]


def omitted_maps(evoked: mne.Evoked) -> list[str]:
    """Say, in sentences, what the topomaps of a recording leave out."""
    sentences = []
    for kind in drawn_types(evoked) if isinstance(evoked, mne.Evoked) else []:
        n_channels = evoked.get_channel_types().count(kind)
        if reason := why_no_map(evoked, kind):
            sentences.append(f"The {kind} topomap is left out, as {reason}.")
        elif n_missing := n_channels - len(_mapped_positions(evoked, kind)[0]):
            sentences.append(
                f"The {kind} topomap leaves out {n_missing} channels with no position."
            )
    return sentences


def draw_pattern(
    ax: Axes,
    evoked: mne.Evoked,
    kind: str,
    column: int,
    unit: str | None = None,
    limit: float | None = None,
) -> str:
    """Draw one column of one channel type, and give a title for it.

    ``limit`` fixes the colour range, in the data's own units.
    """
    if kind == "image":
        return draw_slices(ax, evoked, column)
    if (evoked.info["description"] or "").startswith("Band power"):
        unit = unit or "power"  # no longer in the sensors' own unit
    title, usual_unit, factor = _TYPES.get(kind, (kind, "a.u.", 1.0))
    unit, factor = (usual_unit, factor) if unit is None else (unit, 1.0)
    if why_no_map(evoked, kind):
        picks = np.flatnonzero(np.array(evoked.get_channel_types()) == kind)
        names = [evoked.ch_names[pick] for pick in picks]
        _draw_bars(ax, evoked.data[picks, column] * factor, names, unit)
        return title
    picks = _mapped_positions(evoked, kind)[0]
    values = evoked.data[picks, column] * factor
    top = None if limit is None else limit * factor
    peak = top or np.abs(values).max() or 1.0
    if kind in _OPTICAL:
        image = draw_optodes(ax, mne.pick_info(evoked.info, picks), values, peak)
    else:
        with mne.use_log_level("error"):
            image, _ = mne.viz.plot_topomap(
                values,
                mne.pick_info(evoked.info, picks),
                vlim=(0, top) if kind == "grad" else (-peak, peak),
                cmap="Reds" if kind == "grad" else "RdBu_r",
                res=96,
                axes=ax,
                show=False,
            )
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0.15, 0.05, 0.65)))
    bar.ax.set_xlabel(unit, fontsize=8, loc="left")
    bar.ax.tick_params(labelsize=7)
    bar.ax.yaxis.get_offset_text().set(fontsize=7, ha="left")
    bar.ax.locator_params(nbins=4)
    return f"{title} (RMS)" if kind == "grad" else title


def _draw_bars(ax: Axes, values: Array, names: Sequence[str], unit: str) -> None:
    ax.bar(range(len(values)), values, color=np.where(values < 0, "#2166AC", "#B2182B"))
    ax.axhline(0, color="k", linewidth=0.5)
    ax.set_ylabel(unit, fontsize=8)
    ticks = range(0, len(names), -(-len(names) // 12))
    labels = [as_text(names[tick], str(tick), longest=12) for tick in ticks]
    ax.set_xticks(ticks, labels, rotation=90 if len(names) > 2 else 0)
    ax.set_xlim(-1, len(values))
    ax.tick_params(labelsize=7)
    ax.yaxis.get_offset_text().set(fontsize=7, ha="right")
