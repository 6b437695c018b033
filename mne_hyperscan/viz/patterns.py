"""Patterns side by side: as topomaps, optodes, slices of an image, or bars."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np

from .._checks import check_option
from .._keywords import check_limits, fill_doc
from .._names import find_channels
from .._typing import Array, Image, PlotAxes, SensorMap
from ..solvers.linalg import ceil_div
from .style import (
    GREY,
    INK,
    as_text,
    colour,
    component_labels,
    finish,
    new_axes,
    recording_labels,
    set_sparse_ticks,
)
from .traces import draw_lag_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure


_MOST_COLUMNS = 5
_MOST_PAIRS = 100  # more would make a figure too tall to draw or to read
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


@fill_doc
def plot_patterns(
    patterns: Sequence[SensorMap],
    *,
    components: Sequence[int] | None = None,
    ch_type: str | None = None,
    names: Sequence[str] | None = None,
    titles: Sequence[str] | None = None,
    unit: str | None = None,
    greyed: Sequence[bool] | None = None,
    axes: PlotAxes = None,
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
    %(names)s
    %(titles)s
    unit : str | None
        Draw the values unscaled, with this unit. None is the sensors' usual unit.
    axes : array of Axes | None
        Axes to draw in, one per map.
    %(show_returns)s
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
    for row, (pattern, row_kinds) in enumerate(zip(patterns, kinds, strict=True)):
        for column, ax in enumerate(grid[row]):
            position, slot = divmod(column, n_kinds)
            if slot >= len(row_kinds):
                ax.set_axis_off()
                continue
            is_grey = bool(greyed and greyed[position])
            title = draw_pattern(
                ax,
                pattern,
                row_kinds[slot],
                components[position],
                unit=unit,
                is_grey=is_grey,
            )
            heading = titles[position].replace(" (", "\n(") + "\n" if row == 0 else ""
            ax.set_title(heading + title, fontsize=9)
        label_row(grid[row, 0], labels[row], colour(row))
    return finish(figure, show)


@fill_doc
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
    %(component)s
    %(ch_type)s
    %(names)s
    %(show_returns)s
    """
    check_limits(locals())
    kind = choose_type(shared, ch_type)
    maps = [shared]
    for number, pattern in enumerate(patterns):
        found = find_channels(shared.ch_names, pattern.ch_names)
        if None in found:
            raise ValueError(
                f"patterns[{number}] lacks the group's channel "
                f"{shared.ch_names[found.index(None)]}. Pick those that all have."
            )
        data = pattern.data[[pattern.ch_names.index(name) for name in found]]
        maps.append(mne.EvokedArray(data - shared.data, shared.info, verbose="error"))
    labels = ["Group", *recording_labels(names, len(patterns))]
    limit = common_limit(maps, kind, component)
    n_columns = min(len(maps), 4)
    n_rows = ceil_div(len(maps), n_columns)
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


@fill_doc
def plot_response(
    patterns: Sequence[SensorMap],
    lags: Array,
    response: Array,
    component: int = 0,
    *,
    names: Sequence[str] | None = None,
    title: str | None = None,
    greyed: bool = False,
    show: bool = True,
) -> Figure:
    """Draw a rhythm's pattern, a temporal filter, and a slow pattern, side by side.

    The patterns show where the source lies in each recording. The temporal filter shows
    how much the rhythm's power at each earlier time adds to the slow signal now.

    Parameters
    ----------
    patterns : list of Evoked | Nifti1Image
        The patterns of the fast recording (such as EEG), then of the slow one (such as
        fNIRS).
    lags : ndarray, shape (n_lags,)
        Seconds by which the slow signal follows the rhythm's power.
    response : ndarray, shape (n_lags,)
        The temporal filter: the weight of the power at each lag.
    component : int
        Which column of the patterns to draw.
    %(names)s
    title : str | None
        A title for the figure.
    greyed : bool
        Whether to draw in grey, as no more than chance.
    %(show_returns)s
    """
    check_limits(locals())
    panels = [[(k, kind) for kind in drawn_types(p)] for k, p in enumerate(patterns)]
    widths = [1.0] * len(panels[0]) + [1.3] + [1.0] * len(panels[1])
    figure, grid = new_axes(
        1, len(widths), (2.5 * sum(widths), 2.8), width_ratios=widths
    )
    labels = recording_labels(names, 2)
    axes = list(grid[0])
    middle = axes.pop(len(panels[0]))
    for ax, (index, kind) in zip(axes, panels[0] + panels[1], strict=True):
        kind_title = draw_pattern(ax, patterns[index], kind, component, is_grey=greyed)
        ax.set_title("\n".join(dict.fromkeys([labels[index], kind_title])), fontsize=9)
    draw_lag_curve(middle, lags, response, GREY if greyed else INK)
    middle.set(xlabel="Lag (s)", ylabel="Weight of power")
    middle.set_title(
        f"Temporal filter\npeak at {lags[response.argmax()]:z.3g} s", fontsize=9
    )
    if title:
        figure.suptitle(title, fontsize=10)
    return finish(figure, show)


def plot_grand_average(
    mean: mne.Evoked,
    error: mne.Evoked,
    component: int,
    *,
    ch_type: str | None,
    title: str,
    is_grey: bool,
    axes: PlotAxes,
    show: bool,
) -> Figure:
    """Draw one column of a mean map beside its standard error, on one colour scale."""
    kind = choose_type(mean, ch_type)
    limit = common_limit((mean, error), kind, component)
    figure, grid = new_axes(1, 2, (6.4, 3.0), axes)
    labels = f"mean of {mean.nave}", "standard error"
    for ax, evoked, label in zip(grid[0], (mean, error), labels, strict=True):
        name = draw_pattern(ax, evoked, kind, component, limit=limit, is_grey=is_grey)
        ax.set_title(f"{name}, {label}", fontsize=9)
    if axes is None:
        figure.suptitle(title, fontsize=10)
    return finish(figure, show)


class PairPanel(NamedTuple):
    """What one column of the grid shows."""

    #: Each member's patterns, channels x components, and name.
    patterns: Sequence[SensorMap]
    names: Sequence[str]
    title: str
    is_grey: bool


def plot_pattern_grid(
    panels: Sequence[PairPanel],
    component: int,
    ch_type: str | None,
    axes: PlotAxes,
    show: bool,
) -> Figure:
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
    n_rows = 2 * ceil_div(len(panels), n_columns)
    size = (2.3 * n_columns + 0.3, 2.15 * n_rows + 0.2)
    figure, grid = new_axes(n_rows, n_columns, size, axes)
    slots = grid.reshape(-1, 2, n_columns).swapaxes(1, 2).reshape(-1, 2)
    for column, panel in zip(slots, panels, strict=False):
        heading = panel.title.replace(" (", "\n(") + "\n"
        labels = recording_labels(panel.names, 2)
        for ax, pattern, label in zip(column, panel.patterns, labels, strict=True):
            kind = ch_type or drawn_types(pattern)[0]
            sensors = draw_pattern(ax, pattern, kind, component, is_grey=panel.is_grey)
            ax.set_title(f"{heading}{label}\n{sensors}", fontsize=9)
            heading = ""
    for ax in slots[len(panels) :].flat:
        ax.set_axis_off()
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


# One pattern in one axes.


def draw_pattern(
    ax: Axes,
    pattern: SensorMap,
    kind: str,
    column: int,
    *,
    unit: str | None = None,
    limit: float | None = None,
    is_grey: bool = False,
) -> str:
    """Draw one column of one channel type, and return a title for it.

    ``limit`` fixes the colour range, in the data's units.
    """
    title, usual_unit, factor = _TYPES.get(kind, (kind, "a.u.", 1.0))
    if kind == "image":
        title = _draw_slices(ax, pattern, column)
    else:
        if (pattern.info["description"] or "").startswith("Band power"):
            unit = unit or "power"  # no longer in the sensors' own unit
        unit, factor = (usual_unit, factor) if unit is None else (unit, 1.0)
        values = pattern.data[:, column] * factor
        if _why_no_map(pattern, kind):
            picks = np.flatnonzero(np.array(pattern.get_channel_types()) == kind)
            _draw_bars(ax, values[picks], [pattern.ch_names[k] for k in picks], unit)
        else:
            picks = _mapped_positions(pattern, kind)[0]
            top = None if limit is None else limit * factor
            _draw_map(ax, values[picks], mne.pick_info(pattern.info, picks), unit, top)
            title += " (RMS)" * (kind == "grad")
    if is_grey:
        _grey_out(ax)
    return title


def drawn_types(pattern: SensorMap) -> list[str]:
    """List the channel types present, in the order in which they are drawn."""
    if not isinstance(pattern, mne.Evoked):
        return ["image"]
    present = dict.fromkeys(pattern.get_channel_types())
    return [k for k in _TYPES if k in present] + [k for k in present if k not in _TYPES]


def choose_type(pattern: SensorMap, ch_type: str | None) -> str:
    """Check that a pattern has a channel type; None chooses its first."""
    kind = ch_type or drawn_types(pattern)[0]
    check_option("ch_type", kind, drawn_types(pattern))
    return kind


def common_limit(patterns: Iterable[mne.Evoked], kind: str, column: int) -> float:
    """Return the largest absolute value in some patterns, for one colour scale."""
    return max(np.abs(each.get_data(kind)[:, column]).max() for each in patterns)


def omitted_maps(pattern: SensorMap) -> list[str]:
    """Say, in sentences, what the topomaps of a recording leave out."""
    if not isinstance(pattern, mne.Evoked):
        return []
    sentences = []
    for kind in drawn_types(pattern):
        n_channels = pattern.get_channel_types().count(kind)
        if reason := _why_no_map(pattern, kind):
            sentences.append(f"The {kind} topomap is left out, as {reason}.")
        elif n_missing := n_channels - len(_mapped_positions(pattern, kind)[0]):
            sentences.append(
                f"The {kind} topomap leaves out {n_missing} channels with no position."
            )
    return sentences


def _why_no_map(evoked: mne.Evoked, kind: str) -> str | None:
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


def _draw_map(
    ax: Axes, values: Array, info: mne.Info, unit: str, top: float | None
) -> None:
    """Draw channels of one type as a topomap or as optodes, with a colour bar."""
    kind = info.get_channel_types()[0]
    peak = top or np.abs(values).max() or 1.0
    if kind in _OPTICAL:
        image = _draw_optodes(ax, info, values, peak)
    else:
        with mne.use_log_level("error"):
            image, _ = mne.viz.plot_topomap(
                values,
                info,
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


def _draw_bars(ax: Axes, values: Array, names: Sequence[str], unit: str) -> None:
    ax.bar(range(len(values)), values, color=np.where(values < 0, "#2166AC", "#B2182B"))
    ax.axhline(0, color="k", linewidth=0.5)
    ax.set_ylabel(unit, fontsize=8)
    labels = [as_text(name, str(k), longest=12) for k, name in enumerate(names)]
    set_sparse_ticks(ax, labels, 12, rotation=90 if len(names) > 2 else 0)
    ax.set_xlim(-1, len(values))
    ax.tick_params(labelsize=7)
    ax.yaxis.get_offset_text().set(fontsize=7, ha="right")


def _grey_out(ax: Axes) -> None:
    """Take the colour out of a map or bars that have been drawn."""
    for image in [*ax.images, *ax.collections]:
        if image.get_array() is not None:
            image.set_cmap("Greys")
            image.set_alpha(0.5)
    for bars in ax.containers:
        for bar in bars:
            bar.set_color(GREY)


def _draw_optodes(
    ax: Axes, info: mne.Info, values: Array, peak: float
) -> ScalarMappable:
    """Draw each fNIRS channel as a bar from source to detector; return the bars."""
    from matplotlib.collections import LineCollection

    locations = np.array([channel["loc"][:9] for channel in info["chs"]])
    locations = locations.reshape(-1, 3, 3)  # middle, source and detector
    # Without optode positions, a channel is a dot at its middle.
    is_placed = np.isfinite(locations).all(axis=2) & locations.any(axis=2)
    ends = np.where(is_placed[..., None], locations, locations[:, :1])[:, 1:]
    # Wavelengths of one channel share a bar.
    keys = ends.round(5).reshape(len(ends), -1)
    _, first, site = np.unique(keys, return_index=True, return_inverse=True, axis=0)
    ends = ends[first]
    values = np.bincount(site, values) / np.bincount(site)
    on_head = _flatten(ends)
    patch = _face_on(ends, on_head)
    size = max(np.ptp(patch.reshape(-1, 2), axis=0).max(), 1e-3)
    bar_length = np.median(np.linalg.norm(patch[:, 1] - patch[:, 0], axis=1))
    width = float(np.clip(32 * bar_length / size, 2, 8)) if bar_length else 8.0
    bars = list(patch + 1e-3 * size * np.array([[0, 0], [1, 0]]))
    ax.add_collection(
        LineCollection(bars, colors=GREY, linewidths=width + 1, capstyle="round")
    )
    lines = LineCollection(
        bars,
        array=values,
        cmap="RdBu_r",
        clim=(-peak, peak),
        linewidths=width,
        capstyle="round",
    )
    ax.add_collection(lines)
    middle = (patch.min(axis=(0, 1)) + patch.max(axis=(0, 1))) / 2
    ax.set(
        xlim=middle[0] + size * np.array([-0.56, 0.56]),
        ylim=middle[1] + size * np.array([-0.62, 0.54]),
        aspect="equal",
    )
    ax.set_axis_off()
    if np.linalg.norm(ends, axis=2).max() < 0.2:  # some files have other coordinates
        _draw_head(ax.inset_axes((0, 0, 0.24, 0.24)), on_head)
    if bar_length:
        for optodes, face in zip(patch.swapaxes(0, 1), (INK, "white"), strict=True):
            ax.plot(
                *optodes.T, "o", markersize=0.55 * width + 1, mfc=face, mec=INK, mew=0.5
            )
        ax.text(0.27, 0.0, "● source   ○ detector", transform=ax.transAxes, fontsize=7)
    return lines


def _flatten(points: Array) -> Array:
    """Project head coordinates as a topomap does, with the ears on the unit circle."""
    x, y, z = np.moveaxis(points, -1, 0)
    radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)


def _face_on(points: Array, on_head: Array) -> Array:
    """Unroll a patch from the sphere that fits it, turned as it lies on the head."""
    centred = points.reshape(-1, 3) - points.mean(axis=(0, 1))
    design = np.c_[2 * centred, np.ones(len(centred))]
    centre = np.linalg.lstsq(design, np.sum(centred**2, axis=1))[0][:3]
    if np.linalg.norm(centre) < 0.3 * np.linalg.norm(centred, axis=1).max():
        return on_head  # it is flat, or covers the whole head
    outward = -centre / np.linalg.norm(centre)
    across = np.linalg.svd(outward[None])[2][1:]
    flat = _flatten((centred - centre) @ np.r_[across, [outward]].T)
    flat -= flat.mean(axis=0)
    left, _, right = np.linalg.svd(flat.T @ on_head.reshape(-1, 2))
    return (flat @ left @ right).reshape(on_head.shape)


def _draw_head(ax: Axes, points: Array) -> None:
    """Show in a corner where on the head the patch lies, with the nose up."""
    angles = np.linspace(0, 2 * np.pi, 60)
    ax.plot(
        np.cos(angles),
        np.sin(angles),
        [-0.2, 0, 0.2],
        [0.98, 1.25, 0.98],
        color=GREY,
        linewidth=0.8,
    )
    ax.plot(*points.mean(axis=1).T, ".", color=INK, markersize=1.5)
    ax.set_aspect("equal")
    ax.set_axis_off()


def _draw_slices(ax: Axes, image: Image, column: int) -> str:
    """Draw one volume from the side, the back and above, and give a title for it."""
    import nibabel

    image = nibabel.as_closest_canonical(image)
    volume = np.asarray(image.dataobj)[..., column]
    peak = np.unravel_index(np.abs(volume).argmax(), volume.shape)
    limit = np.abs(volume).max() or 1.0
    x, y, z = np.array(volume.shape) * nibabel.affines.voxel_sizes(image.affine)
    gap = 0.12 * max(x, y, z)
    # For each slice: its data, its corner and size in mm, and the sides' letters.
    for values, (left, bottom), (width, height), sides in [
        (volume[:, peak[1]], (0, y + gap), (x, z), "LR"),
        (volume[peak[0]], (x + gap, y + gap), (y, z), "PA"),
        (volume[:, :, peak[2]], (0, 0), (x, y), "LR"),
    ]:
        drawn = ax.imshow(
            np.ma.masked_equal(values.T, 0),
            origin="lower",
            extent=(left, left + width, bottom, bottom + height),
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
        )
        for letter, at, anchor in zip(
            sides, (left, left + width), ("left", "right"), strict=True
        ):
            ax.text(at, bottom + height, letter, fontsize=7, ha=anchor, va="top")
    ax.set(xlim=(0, x + gap + y), ylim=(0, y + gap + z))
    ax.set_axis_off()
    bar = ax.figure.colorbar(drawn, cax=ax.inset_axes((0.68, 0.06, 0.05, 0.38)))
    bar.ax.set_xlabel("a.u.", fontsize=8)
    bar.ax.tick_params(labelsize=7)
    position = nibabel.affines.apply_affine(image.affine, peak)
    return f"Peak at ({', '.join(f'{value:z.0f}' for value in position)}) mm"
