"""A component of an image, as three slices through its peak."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_slices(ax: "Axes", image: Any, column: int) -> str:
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
