"""A 4D image as a slow recording, and maps back as images."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import mne
import numpy as np

from .._checks import check_memory, check_positive
from .._messages import Notes
from .._typing import Array, Image, Mask, Source
from ..io.files import as_path, is_image

_SECONDS_PER = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6, "unknown": 1.0}


@dataclass(frozen=True, eq=False)
class Voxels:
    """The voxels in use, and the few signals that stand for them without loss."""

    mask: Array
    affine: Array
    #: The principal axes, shape (n_voxels, n_signals).
    basis: Array


def read_images(
    sources: Sequence[Source], label: str, mask: Mask, tr: float | None, notes: Notes
) -> tuple[list[mne.io.RawArray], Voxels]:
    """Read the runs of a 4D image as Raws of its principal components."""
    images = [_load(source, label) for source in sources]
    for image in images:
        if image.ndim != 4:
            raise ValueError(
                f"{label} must be a 4D image, with time last; got shape {image.shape}."
            )
        _check_grid(image, images[0], label)
    check_memory(
        24 * sum(np.prod(image.shape, dtype=float) for image in images),
        f"Reading {label}",
        "Crop the image, or resample it to larger voxels.",
    )
    volumes = [_values(image, label) for image in images]
    if mask is not None:
        is_used = _read_mask(mask, images[0], label)
    else:  # NaN throughout marks voxels outside the brain
        varies = [
            (v.max(axis=3) != v.min(axis=3)) & ~np.isnan(v).all(axis=3) for v in volumes
        ]
        is_used = np.all(varies, axis=0)
    runs = [_centred_voxels(volume, is_used, label) for volume in volumes]
    basis = _principal_axes(np.hstack(runs) if len(runs) > 1 else runs[0])
    periods = [_repetition_time(image, tr, label) for image in images]
    notes.add(
        f"Using {is_used.sum()} voxels of {label}, with a repetition time of "
        f"{periods[0]:g} s{' from its header' if tr is None else ''}."
    )
    infos = [mne.create_info(basis.shape[1], 1 / period, "bio") for period in periods]
    raws = [
        mne.io.RawArray(basis.T @ run, info, verbose="error")
        for run, info in zip(runs, infos, strict=True)
    ]
    return raws, Voxels(is_used, images[0].affine, basis)


def _centred_voxels(volume: Array, mask: Array, label: str) -> Array:
    data = volume[mask].astype(float)
    if not np.isfinite(data).all():
        voxel, number = np.argwhere(~np.isfinite(data))[0]
        raise ValueError(
            f"{label} has NaN or infinite values in voxel "
            f"{tuple(np.argwhere(mask)[voxel].tolist())} of volume {number}. "
            "Give a mask that leaves it out."
        )
    data -= data.mean(axis=1, keepdims=True)
    if not data.any():
        raise ValueError(f"No voxel in use of {label} varies. Check the mask.")
    return data


def new_image(data: Array, affine: Array) -> Image:
    """Make a NIfTI image with one volume per component."""
    import nibabel

    image = nibabel.Nifti1Image(data, affine)
    image.header.set_xyzt_units("mm")
    return image


@contextmanager
def _naming_errors(source: object, label: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, FileNotFoundError):
        raise
    except Exception as error:  # nibabel, gzip and zlib each have their own types
        raise ValueError(
            f"Cannot read {label} as an image from {source}. Its reader says: {error}. "
            "If the file is cut short or damaged, copy or export it again."
        ) from error


def _load(source: Source, label: str) -> Image:
    import nibabel

    if not isinstance(source, str | os.PathLike):
        return source
    with _naming_errors(source, label):
        return nibabel.load(as_path(source))


def _values(image: Image, label: str) -> Array:
    """Read an image's voxels; only now does nibabel look beyond the header."""
    with _naming_errors(image.get_filename(), label):
        return np.asarray(image.dataobj)


def _check_grid(image: Image, reference: Image, label: str) -> None:
    if image.shape[:3] != reference.shape[:3] or not np.allclose(
        image.affine, reference.affine, atol=1e-3
    ):
        raise ValueError(
            f"{label} has another voxel grid (shape {image.shape[:3]}, or the affine) "
            f"than it must match (shape {reference.shape[:3]}). Resample it."
        )


def _read_mask(mask: Mask, image: Image, label: str) -> Array:
    if is_image(mask):
        mask = _load(mask, "the mask")
        _check_grid(mask, image, f"The mask of {label}")
        mask = _values(mask, "the mask")
    mask = np.nan_to_num(np.asarray(mask)) != 0
    if mask.shape != image.shape[:3]:
        raise ValueError(
            f"The mask has shape {mask.shape}, but {label} has {image.shape[:3]} "
            "voxels."
        )
    return mask


def _repetition_time(image: Image, tr: float | None, label: str) -> float:
    if tr is not None:
        check_positive("tr", tr)
        return tr
    units = getattr(image.header, "get_xyzt_units", lambda: ("mm", "msec"))()[1]
    # The header is in single precision; its shortest spelling is what was meant.
    period = float(str(image.header.get_zooms()[3])) * _SECONDS_PER.get(units, 0)
    if not period > 0:
        raise ValueError(
            f"The header of {label} has no repetition time. Give tr, in seconds."
        )
    return period


def _principal_axes(data: Array) -> Array:
    """Give orthonormal axes for voxels x volumes, through the smaller product."""
    is_tall = len(data) > data.shape[1]
    values, vectors = np.linalg.eigh(data.T @ data if is_tall else data @ data.T)
    kept = values > 1e-11 * values[-1]
    axes = vectors[:, kept]
    return data @ (axes / np.sqrt(values[kept])) if is_tall else axes
