"""A 4D image as a slow recording, and maps back as images."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .._checks import check_memory, check_positive
from .._typing import Array
from ..io.files import as_path, file_name, is_image, name_recording
from .recording import Recording, Selection

_SECONDS_PER = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6, "unknown": 1.0}


class ImageRecording(Recording):
    """A 4D image, or runs of them, read as a few signals instead of many voxels.

    The signals are its principal components, which lose nothing, or the outputs of
    ``filters``, a 4D image with one volume per filter.
    """

    def __init__(
        self,
        entry: Any,
        index: int,
        selection: Selection,
        name: str | None,
        *,
        mask: Any = None,
        tr: float | None = None,
        filters: Any = None,
    ) -> None:
        name, label = name or file_name(entry), name_recording(entry, index, name)[1]
        is_list = isinstance(entry, list | tuple)
        images = [_load(source, label) for source in (entry if is_list else [entry])]
        for image in images:
            if image.ndim != 4:
                raise ValueError(
                    f"{label} must be a 4D image, with time last; got shape "
                    f"{image.shape}."
                )
            _check_grid(image, images[0] if filters is None else filters, label)
        self.affine = images[0].affine
        check_memory(
            24 * sum(np.prod(image.shape, dtype=float) for image in images),
            f"Reading {label}",
            "Crop the image, or resample it to larger voxels.",
        )
        volumes = [_values(image, label) for image in images]
        if filters is not None:
            self.mask = np.any(np.asarray(filters.dataobj), axis=3)
        elif mask is not None:
            self.mask = _read_mask(mask, images[0], label)
        else:  # NaN throughout marks voxels outside the brain
            varies = [
                (v.max(axis=3) != v.min(axis=3)) & ~np.isnan(v).all(axis=3)
                for v in volumes
            ]
            self.mask = np.all(varies, axis=0)
        runs = [self._voxels(volume, label) for volume in volumes]
        if filters is None:
            self.basis = _principal_axes(np.hstack(runs) if is_list else runs[0])
        else:
            self.basis = np.asarray(filters.dataobj)[self.mask]
        periods = [_repetition_time(image, tr, label) for image in images]
        raws = [
            mne.io.RawArray(
                self.basis.T @ run,
                mne.create_info(self.basis.shape[1], 1 / period, "bio"),
                verbose="error",
            )
            for run, period in zip(runs, periods, strict=True)
        ]
        super().__init__(
            raws if is_list else raws[0], index, replace(selection, picks=None), name
        )
        self.notes.add(
            f"Using {self.mask.sum()} voxels of {label}, with a repetition time of "
            f"{periods[0]:g} s{' from its header' if tr is None else ''}."
        )

    def _voxels(self, volume: Array, label: str) -> Array:
        data = volume[self.mask].astype(float)
        if not np.isfinite(data).all():
            voxel, number = np.argwhere(~np.isfinite(data))[0]
            raise ValueError(
                f"{label} has NaN or infinite values in voxel "
                f"{tuple(np.argwhere(self.mask)[voxel].tolist())} of volume {number}. "
                "Give a mask that leaves it out."
            )
        data -= data.mean(axis=1, keepdims=True)
        if not data.any():
            raise ValueError(f"No voxel in use of {label} varies. Check the mask.")
        return data

    def weights_of(self, filters: Any) -> Array:
        """Give the weights on the signals that equal a 4D image of filters."""
        return np.linalg.lstsq(self.basis, np.asarray(filters.dataobj)[self.mask])[0]

    def as_image(self, weights: Array) -> Any:
        """Turn weights, signals x components, into a 4D image of the components."""
        data = np.zeros((*self.mask.shape, weights.shape[1]))
        data[self.mask] = self.basis @ weights
        return new_image(data, self.affine)


def new_image(data: Array, affine: Array) -> Any:
    """Make a NIfTI image with one volume per component."""
    import nibabel

    image = nibabel.Nifti1Image(data, affine)
    image.header.set_xyzt_units("mm")
    return image


@contextmanager
def _naming_errors(source: Any, label: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, FileNotFoundError):
        raise
    except Exception as error:  # nibabel, gzip and zlib each have their own types
        raise ValueError(
            f"Cannot read {label} as an image from {source}. Its reader says: {error}. "
            "If the file is cut short or damaged, copy or export it again."
        ) from error


def _load(source: Any, label: str) -> Any:
    import nibabel

    if not isinstance(source, str | os.PathLike):
        return source
    with _naming_errors(source, label):
        return nibabel.load(as_path(source))


def _values(image: Any, label: str) -> Array:
    """Read an image's voxels; only now does nibabel look beyond the header."""
    with _naming_errors(image.get_filename(), label):
        return np.asarray(image.dataobj)


def _check_grid(image: Any, reference: Any, label: str) -> None:
    if image.shape[:3] != reference.shape[:3] or not np.allclose(
        image.affine, reference.affine, atol=1e-3
    ):
        raise ValueError(
            f"{label} has another voxel grid (shape {image.shape[:3]}, or the affine) "
            f"than it must match (shape {reference.shape[:3]}). Resample it."
        )


def _read_mask(mask: Any, image: Any, label: str) -> Array:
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


def _repetition_time(image: Any, tr: float | None, label: str) -> float:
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
    return (
        data @ (vectors[:, kept] / np.sqrt(values[kept]))
        if is_tall
        else vectors[:, kept]
    )
