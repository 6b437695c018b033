"""A rhythm in EEG whose power drives a haemodynamic response (Dähne et al., 2013)."""

from typing import Any

import mne
import numpy as np
import scipy  # its slow modules load on first use
from scipy.ndimage import gaussian_filter

from .._checks import as_generator, check_number, check_option, check_positive
from .._keywords import SIMULATOR_LIMITS, check_limits, check_size
from .._typing import Array, Seed
from ..data.output import component_evoked
from .head import REGIONS, eeg_info, fnirs_info, random_fields, region_fields
from .signals import band_noise, smooth_noise
from .truth import Simulation

_REGION = "left motor"
_N_BACKGROUND = 40
_BAND = (8.0, 13.0)


def haemodynamic_response(times: Array) -> Array:
    """Give the usual double-gamma response, which peaks at 5 s."""
    return scipy.stats.gamma.pdf(times, 6) - scipy.stats.gamma.pdf(times, 16) / 6


def simulate_multimodal(
    duration: float = 600.0,
    *,
    slow: str = "fnirs",
    snr: float = -10.0,
    slow_snr: float = -5.0,
    coupled: bool = True,
    n_channels: int = 32,
    sfreq: float = 250.0,
    slow_sfreq: float | None = None,
    rng: Seed = None,
) -> Simulation:
    """Simulate EEG with fNIRS or fMRI, coupled through the power of one alpha source.

    The source lies in the left motor cortex, among 40 others whose power also varies.
    Its power drives a change in blood flow, the haemodynamic response, which peaks 5 s
    later in the slow recording.

    Parameters
    ----------
    duration : float
        The length of both recordings, in seconds.
    slow : "fnirs" | "fmri"
        The slow recording: oxygenated and deoxygenated haemoglobin (HbO and HbR) at 24
        sites over the motor cortex, or a 4D image of 8 mm voxels.
    snr, slow_snr : float
        Mean power of the source over that of the background, in dB, in the EEG and in
        the slow recording. For fMRI it is measured at the source's centre.
    coupled : bool
        Whether the two are coupled. With False, the slow source follows a rhythm that
        is not in the EEG, so there is nothing to find.
    n_channels : int
        EEG channels, up to 64.
    sfreq : float
        The EEG's rate in Hz.
    slow_sfreq : float | None
        The slow recording's rate. None is 7.8125 Hz for fNIRS, and 0.5 Hz for fMRI.
    rng : int | Generator | RandomState | None
        The seed.

    Returns
    -------
    simulation : Simulation
        ``insts`` holds the EEG, then the slow recording.
        ``extras["response"]`` is the haemodynamic response at the lags in
        ``extras["response_lags"]``, in seconds. It peaks at 5 s.
    """
    check_limits(locals(), SIMULATOR_LIMITS)
    check_positive("duration", duration)
    check_size(24 * n_channels, duration=duration, sfreq=sfreq)
    if slow_sfreq is not None:
        per_sample = 150_000 if slow == "fmri" else 800  # bytes
        check_size(per_sample, duration=duration, slow_sfreq=slow_sfreq)
    check_option("slow", slow, ("fnirs", "fmri"))
    check_number("snr", snr)
    check_number("slow_snr", slow_snr)
    generator, info = as_generator(rng), eeg_info(n_channels, sfreq)
    n_times = round(duration * sfreq)
    envelopes = np.exp(
        0.4 * smooth_noise((_N_BACKGROUND + 2, n_times), 0.7 * sfreq, generator)
    )
    sources = envelopes * band_noise(len(envelopes), n_times, sfreq, _BAND, generator)
    sources /= sources.std(axis=1, keepdims=True)
    background = random_fields(info, _N_BACKGROUND, generator) @ sources[2:]
    background += 0.1 * background.std() * generator.standard_normal(background.shape)
    background *= 1e-5 / background.std()
    field = 1e-5 * 10 ** (snr / 20) * region_fields(info, [_REGION], generator)
    eeg = mne.io.RawArray(background + field @ sources[:1], info, verbose="error")

    lags = np.arange(0, 25, 1 / sfreq)
    power = sources[0 if coupled else 1] ** 2
    response = scipy.signal.fftconvolve(
        power - power.mean(), haemodynamic_response(lags)
    )[:n_times]
    rate = slow_sfreq or (7.8125 if slow == "fnirs" else 0.5)
    edges = np.ceil(np.arange(int(duration * rate + 1e-6) + 1) * sfreq / rate).astype(
        int
    )
    blood = np.add.reduceat(response, edges[:-1])[None] / np.diff(edges)
    blood = (blood - blood.mean()) / blood.std()
    record = _fnirs if slow == "fnirs" else _fmri
    inst, pattern = record(blood, rate, 10 ** (slow_snr / 20), generator)
    return Simulation(
        [eeg, inst],
        [component_evoked(field, info, "true patterns"), pattern],
        [sources[:1], blood],
        positions=[np.array([REGIONS[_REGION]])],
        extras={"response_lags": lags, "response": haemodynamic_response(lags)},
    )


def fnirs_field(info: mne.Info, centre: Any, ratio: float = -0.35) -> Array:
    """Give a patch of HbO around a point, with HbR changing by ``ratio`` times that."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    distances = np.linalg.norm(positions - centre, axis=1)
    patch = np.exp(-0.5 * (distances**2 - distances.min() ** 2) / 0.025**2)
    return np.where(np.array(info.get_channel_types()) == "hbo", patch, ratio * patch)


def fnirs_background(info: mne.Info, n_times: int, rng: np.random.Generator) -> Array:
    """Draw slow local activity, blood-pressure waves, pulse and noise, of unit RMS."""
    sfreq, n_channels = info["sfreq"], info["nchan"]
    centres = [info["chs"][k]["loc"][:3] for k in rng.integers(n_channels, size=15)]
    patches = [fnirs_field(info, centre, rng.uniform(-0.6, 0.3)) for centre in centres]
    data = np.transpose(patches) @ smooth_noise((len(patches), n_times), 2 * sfreq, rng)
    is_hbo = np.array(info.get_channel_types()) == "hbo"
    for band in ((0.08, 0.12), (1.0, 1.2)):
        if band[1] < sfreq / 2 and n_times > 30 * sfreq:
            spread = np.where(is_hbo, 0.6, 0.1) * rng.uniform(0.7, 1.3, n_channels)
            data += spread[:, None] * band_noise(1, n_times, sfreq, band, rng)
    data += 0.2 * rng.standard_normal(data.shape)
    return data / data.std()


def _fnirs(
    source: Array, sfreq: float, gain: float, rng: np.random.Generator
) -> tuple[Any, Any]:
    info = fnirs_info(sfreq)
    field = fnirs_field(info, REGIONS[_REGION])[:, None]
    field *= 1e-6 * gain / np.sqrt(np.mean(field**2))
    data = 1e-6 * fnirs_background(info, source.shape[1], rng) + field @ source
    raw = mne.io.RawArray(data, info, verbose="error")
    return raw, component_evoked(field, info, "true patterns")


def _fmri(
    source: Array, sfreq: float, gain: float, rng: np.random.Generator
) -> tuple[Any, Any]:
    import nibabel

    shape = (18, 22, 16)
    affine = nibabel.affines.from_matvec(8 * np.eye(3), (-68, -72, -10))
    points = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    is_brain = (
        np.linalg.norm((points - (0, 12, 45)) / (68, 82, 62), axis=-1)[..., None] < 1
    )
    distances = np.linalg.norm(points - 1e3 * np.array(REGIONS[_REGION]), axis=-1)
    field = gain * np.exp(-0.5 * (distances[..., None] / 14) ** 2) * is_brain
    noise = gaussian_filter(rng.standard_normal((*shape, source.shape[1])), 0.6)
    image = nibabel.Nifti1Image(
        (100 + noise / noise.std() + field * source[0]) * is_brain, affine
    )
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_zooms((8, 8, 8, 1 / sfreq))
    return image, nibabel.Nifti1Image(field, affine)
