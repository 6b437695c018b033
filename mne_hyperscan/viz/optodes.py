"""fNIRS values on their optodes: each channel a bar from source to detector."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._typing import Array
from .style import GREY, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_optodes(ax: Axes, info: mne.Info, values: Array, peak: float) -> Any:
    """Draw the channels, filling the axes, and give what the colour bar explains."""
    from matplotlib.collections import LineCollection

    locations = np.array([channel["loc"][:9] for channel in info["chs"]]).reshape(
        -1, 3, 3
    )
    # Without optode positions, a channel is a dot at its middle.
    is_placed = np.isfinite(locations).all(axis=2) & locations.any(axis=2)
    ends = np.where(is_placed[..., None], locations, locations[:, :1])[:, 1:]
    # Wavelengths of one channel share a bar.
    _, first, site = np.unique(ends.round(5).reshape(len(ends), -1), True, True, axis=0)
    ends, values = ends[first], np.bincount(site, values) / np.bincount(site)
    on_head = _flatten(ends)
    patch = _face_on(ends, on_head)
    size = max(np.ptp(patch.reshape(-1, 2), axis=0).max(), 1e-3)
    usual = np.median(np.linalg.norm(patch[:, 1] - patch[:, 0], axis=1))
    width = float(np.clip(32 * usual / size, 2, 8)) if usual else 8.0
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
    if usual:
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
