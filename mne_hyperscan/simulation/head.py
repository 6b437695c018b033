"""Sensor arrays, a template head, and the fields of dipoles inside it."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from itertools import product
from pathlib import Path

import mne
import numpy as np

from .._checks import check_count, check_number
from .._keywords import check_limits
from .._typing import Array

# In head coordinates, in metres.
_BRAIN_CENTRE = np.array([0.0, 0.012, 0.045])
_N_BACKGROUND_SITES = 300
_FSAVERAGE = files("mne") / "data" / "fsaverage"
#: Where coupled sources can be put.
REGIONS = {
    "occipital": (-0.012, -0.048, 0.060),
    "left parietal": (-0.018, -0.018, 0.095),
    "left motor": (-0.040, 0.020, 0.088),
    "right motor": (0.040, 0.020, 0.088),
    "left temporal": (-0.052, 0.010, 0.050),
    "right temporal": (0.052, 0.010, 0.050),
}

_lead_fields: dict[bytes, Array] = {}


def neuromag_info(sfreq: float = 150.0) -> mne.Info:
    """Describe the 306 Neuromag sensors, with the template head seated in them.

    Parameters
    ----------
    sfreq : float
        Sampling rate in Hz.

    Returns
    -------
    info : Info
        204 gradiometers and 102 magnetometers.
    """
    check_limits(locals())
    canonical = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.create_info(canonical.ch_names, sfreq, canonical.get_channel_types())
    for channel, original in zip(info["chs"], canonical["chs"], strict=True):
        channel["loc"][:] = original["loc"]
    return seat_head(info)


def eeg_info(n_channels: int, sfreq: float) -> mne.Info:
    """Describe up to 64 electrodes of the 10-10 system, spread over the scalp."""
    check_count("n_channels", n_channels)
    check_number("n_channels", n_channels, 1, 64)
    montage = mne.channels.make_standard_montage("biosemi64")
    positions = np.array(list(montage.get_positions()["ch_pos"].values()))
    chosen = [montage.ch_names.index("Cz")]
    while len(chosen) < n_channels:  # each as far as can be from those before
        distances = np.linalg.norm(positions[:, None] - positions[chosen], axis=2)
        chosen.append(int(distances.min(axis=1).round(6).argmax()))
    names = [montage.ch_names[index] for index in sorted(chosen)]
    return mne.create_info(names, sfreq, "eeg").set_montage(montage)


def fnirs_info(sfreq: float) -> mne.Info:
    """Describe HbO and HbR between optodes on the 10-10 sites of the motor strip."""
    montage = mne.channels.make_standard_montage("biosemi64")
    sites = mne.create_info(montage.ch_names, sfreq, "eeg").set_montage(montage)
    position = dict(zip(sites.ch_names, channel_positions(sites), strict=True))
    names, locations = [], []
    for side, numbers in enumerate(("531", "642")):
        grid = {
            (r, c): position[row + n]
            for r, row in enumerate(("FC", "C", "CP"))
            for c, n in enumerate(numbers)
        }
        # Sources and detectors alternate, like the squares of a chess board.
        for source, detector in product(grid, grid):
            are_neighbours = np.abs(np.subtract(source, detector)).sum() == 1
            if are_neighbours and sum(source) % 2 == 0:
                s, d = (5 * side + (3 * r + c) // 2 + 1 for r, c in (source, detector))
                names += [f"S{s}_D{d} hbo", f"S{s}_D{d} hbr"]
                ends = grid[source], grid[detector]
                locations += [np.r_[np.mean(ends, axis=0), *ends]] * 2
    info = mne.create_info(names, sfreq, [name[-3:] for name in names])
    for channel, location in zip(info["chs"], locations, strict=True):
        channel["loc"][:9] = location
    return info


def channel_positions(info: mne.Info) -> Array:
    """Give each channel's position in metres, shape (n_channels, 3)."""
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def seat_head(info: mne.Info) -> mne.Info:
    """Give MEG with no head position one that keeps the head inside the helmet."""
    placement = info["dev_head_t"]
    is_unplaced = placement is None or np.allclose(placement["trans"], np.eye(4))
    if is_unplaced and len(mne.pick_types(info, meg=True)):
        matrix = np.eye(4)
        matrix[2, 3] = 0.04
        info["dev_head_t"] = mne.Transform("meg", "head", matrix)
    return info


def template_bem() -> mne.bem.ConductorModel:
    """Give the single-compartment head model that the MEG simulations use.

    It is made from the fsaverage inner skull that ships with MNE.

    Returns
    -------
    bem : ConductorModel
        Use it with ``trans="fsaverage"``, for example in :func:`mne.fit_dipole`.
    """
    return _solve_bem().copy()


@cache
def _solve_bem() -> mne.bem.ConductorModel:
    shipped = _FSAVERAGE / "fsaverage-inner_skull-bem.fif"
    with mne.use_log_level("error"), tempfile.TemporaryDirectory() as subjects_dir:
        surface = mne.read_bem_surfaces(str(shipped))[0]
        folder = Path(subjects_dir, "template", "bem")
        folder.mkdir(parents=True)
        millimetres = surface["rr"] * 1e3
        mne.write_surface(folder / "inner_skull.surf", millimetres, surface["tris"])
        model = mne.make_bem_model("template", 3, (0.3,), subjects_dir)
        return mne.make_bem_solution(model)


@cache
def dipole_sites() -> Array:
    """Give the named regions, then background sites spread through the cortex."""
    # A golden-angle spiral covers the upper part of a sphere evenly.
    index = np.arange(_N_BACKGROUND_SITES)
    height = 1 - 1.25 * (index + 0.5) / _N_BACKGROUND_SITES
    angle = index * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - height**2)
    directions = np.c_[ring * np.cos(angle), ring * np.sin(angle), height]
    depths = 0.7 + 0.3 * (index * np.sqrt(2) % 1)
    background = _BRAIN_CENTRE + directions * depths[:, None] * (0.058, 0.068, 0.058)
    return np.vstack([list(REGIONS.values()), background])


def dipole_fields(info: mne.Info, sites: Array, rng: np.random.Generator) -> Array:
    """Give the fields of dipoles at these sites, shape (n_channels, n_sites).

    Each dipole points in a random direction along the scalp, so that MEG sees it.
    """
    radii = dipole_sites()[sites] - _BRAIN_CENTRE
    orientations = np.cross(radii, rng.standard_normal(radii.shape))
    orientations /= np.linalg.norm(orientations, axis=1, keepdims=True)
    return np.einsum("csk,sk->cs", lead_field(info)[:, sites], orientations)


def background_fields(info: mne.Info, count: int, rng: np.random.Generator) -> Array:
    """Give the fields of dipoles at random sites outside the named regions."""
    sites = rng.permutation(np.arange(len(REGIONS), len(dipole_sites())))
    return dipole_fields(info, sites[:count], rng)


def random_fields(info: mne.Info, count: int, rng: np.random.Generator) -> Array:
    """Give the fields of dipoles at random sites, each scaled to an RMS of 1."""
    sites = rng.choice(len(dipole_sites()), count, replace=False)
    return _unit_rms(dipole_fields(info, sites, rng))


def region_fields(
    info: mne.Info, regions: Sequence[str], rng: np.random.Generator
) -> Array:
    """Give the fields of dipoles in named regions, each scaled to an RMS of 1."""
    sites = np.array([list(REGIONS).index(region) for region in regions])
    return _unit_rms(dipole_fields(info, sites, rng))


def _unit_rms(fields: Array) -> Array:
    return fields / np.sqrt(np.mean(fields**2, axis=0))


def lead_field(info: mne.Info) -> Array:
    """Give the field of each site's x, y and z dipole, shape (n_channels, n_sites, 3).

    MEG uses the template head. EEG uses a layered sphere, since one compartment
    cannot model the skull.
    """
    geometry = [(ch["coil_type"], ch["loc"].tolist()) for ch in info["chs"]]
    placement = info["dev_head_t"] and info["dev_head_t"]["trans"].tolist()
    key = repr((geometry, placement)).encode()
    if key not in _lead_fields:
        fields = np.zeros((info["nchan"], len(dipole_sites()), 3))
        for kind in ("meg", "eeg"):
            picks = mne.pick_types(info, **{kind: True}, ref_meg=False, exclude=())
            if len(picks):
                with mne.use_log_level("error"):
                    fields[picks] = _forward(mne.pick_info(info, picks), kind)
        _lead_fields[key] = fields
    return _lead_fields[key]


def _forward(info: mne.Info, kind: str) -> Array:
    """Compute the lead field of channels that are all "meg" or all "eeg"."""
    sites = dipole_sites()
    positions = channel_positions(info)
    if not (np.isfinite(positions).all() and positions.any(axis=1).all()):
        raise ValueError(
            f"Some {kind.upper()} channels have no position, so no source can be "
            "simulated in them. Call set_montage first."
        )
    normals = np.tile([0.0, 0.0, 1.0], (len(sites), 1))
    if kind == "meg":
        model, trans = _solve_bem(), "fsaverage"
        to_mri = mne.read_trans(str(_FSAVERAGE / "fsaverage-trans.fif"))
        sites = mne.transforms.apply_trans(to_mri, sites)
    else:
        model, trans = mne.make_sphere_model(tuple(_BRAIN_CENTRE), 0.09), None
    space = mne.setup_volume_source_space(pos={"rr": sites, "nn": normals})
    forward = mne.make_forward_solution(
        info, trans, space, model, meg=kind == "meg", eeg=kind == "eeg", ignore_ref=True
    )
    fields = forward["sol"]["data"].reshape(info["nchan"], len(sites), 3)
    return fields if kind == "meg" else fields - fields.mean(axis=0)
