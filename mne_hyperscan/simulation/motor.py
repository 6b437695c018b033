"""The motor cortex, as EEG, fNIRS and fMRI see it.

``simulate_multimodal`` has a rhythm whose power drives blood flow (Dähne et al., 2013).
``simulate_sessions`` and ``simulate_fusion`` have imagined movements, for decoding.
"""

from __future__ import annotations

import mne
import numpy as np
import scipy  # its slow modules load on first use
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from .._checks import (
    as_generator,
    check_count,
    check_number,
    check_option,
    check_positive,
)
from .._keywords import SIMULATOR_LIMITS, check_limits, check_size, fill_doc
from .._typing import Array, Image, Seed
from .head import (
    REGIONS,
    channel_positions,
    eeg_info,
    fnirs_info,
    random_fields,
    region_fields,
)
from .signals import band_noise, smooth_noise, unit_variance
from .truth import Simulation, true_patterns

# The rhythm that drives blood flow.
_REGION = "left motor"
_ALPHA = (8.0, 13.0)
_N_BACKGROUND = 40
# The imagined movements.
_SFREQ = 100.0
_MOTOR_BAND = (8.0, 30.0)
_EVENT_ID = {"left": 1, "right": 2}
_MOTOR = ("right motor", "left motor")  # the side that each hand quietens
_ALIKE = 1e4


def haemodynamic_response(times: Array) -> Array:
    """Give the usual double-gamma response, which peaks at 5 s."""
    return scipy.stats.gamma.pdf(times, 6) - scipy.stats.gamma.pdf(times, 16) / 6


@fill_doc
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
    %(n_channels)s
    sfreq : float
        The EEG's rate in Hz.
    slow_sfreq : float | None
        The slow recording's rate. None is 7.8125 Hz for fNIRS, and 0.5 Hz for fMRI.
    %(rng)s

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
    generator = as_generator(rng)
    info = eeg_info(n_channels, sfreq)
    n_times = round(duration * sfreq)
    count = _N_BACKGROUND + 2  # with the coupled rhythm, and one that the EEG lacks
    envelopes = np.exp(0.4 * smooth_noise((count, n_times), 0.7 * sfreq, generator))
    carriers = band_noise(count, n_times, sfreq, _ALPHA, generator)
    sources = unit_variance(envelopes * carriers)
    background = random_fields(info, _N_BACKGROUND, generator) @ sources[2:]
    background += 0.1 * background.std() * generator.standard_normal(background.shape)
    background *= 1e-5 / background.std()
    field = 1e-5 * 10 ** (snr / 20) * region_fields(info, [_REGION], generator)
    eeg = mne.io.RawArray(background + field @ sources[:1], info, verbose="error")

    lags = np.arange(0, 25, 1 / sfreq)
    power = sources[0 if coupled else 1] ** 2
    kernel = haemodynamic_response(lags)
    response = scipy.signal.fftconvolve(power - power.mean(), kernel)[:n_times]
    rate = slow_sfreq or (7.8125 if slow == "fnirs" else 0.5)
    n_slow = int(duration * rate + 1e-6)
    edges = np.ceil(np.arange(n_slow + 1) * sfreq / rate).astype(int)
    blood = np.add.reduceat(response, edges[:-1])[None] / np.diff(edges)
    blood = (blood - blood.mean()) / blood.std()
    record = _fnirs if slow == "fnirs" else _fmri
    inst, pattern = record(blood, rate, 10 ** (slow_snr / 20), generator)
    return Simulation(
        [eeg, inst],
        [true_patterns(field, info), pattern],
        [sources[:1], blood],
        positions=[np.array([REGIONS[_REGION]])],
        extras={"response_lags": lags, "response": kernel},
    )


def fnirs_field(info: mne.Info, centre: ArrayLike, ratio: float = -0.35) -> Array:
    """Give a patch of HbO around a point, with HbR changing by ``ratio`` times that."""
    distances = np.linalg.norm(channel_positions(info) - centre, axis=1)
    patch = np.exp(-0.5 * (distances**2 - distances.min() ** 2) / 0.025**2)
    return np.where(np.array(info.get_channel_types()) == "hbo", patch, ratio * patch)


def fnirs_background(info: mne.Info, n_times: int, rng: np.random.Generator) -> Array:
    """Draw slow local activity, blood-pressure waves, pulse and noise, of unit RMS."""
    sfreq, n_channels = info["sfreq"], info["nchan"]
    centres = channel_positions(info)[rng.integers(n_channels, size=15)]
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
) -> tuple[mne.io.BaseRaw, mne.Evoked]:
    """Give fNIRS that holds a slow source, and the source's true pattern."""
    info = fnirs_info(sfreq)
    field = fnirs_field(info, REGIONS[_REGION])[:, None]
    field *= 1e-6 * gain / np.sqrt(np.mean(field**2))
    data = 1e-6 * fnirs_background(info, source.shape[1], rng) + field @ source
    raw = mne.io.RawArray(data, info, verbose="error")
    return raw, true_patterns(field, info)


def _fmri(
    source: Array, sfreq: float, gain: float, rng: np.random.Generator
) -> tuple[Image, Image]:
    """Give a 4D image that holds a slow source, and the source's true pattern."""
    import nibabel

    shape = (18, 22, 16)
    affine = nibabel.affines.from_matvec(8 * np.eye(3), (-68, -72, -10))
    points = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    radii = np.linalg.norm((points - (0, 12, 45)) / (68, 82, 62), axis=-1)
    is_brain = radii[..., None] < 1
    distances = np.linalg.norm(points - 1e3 * np.array(REGIONS[_REGION]), axis=-1)
    field = gain * np.exp(-0.5 * (distances[..., None] / 14) ** 2) * is_brain
    noise = gaussian_filter(rng.standard_normal((*shape, source.shape[1])), 0.6)
    data = (100 + noise / noise.std() + field * source[0]) * is_brain
    image = nibabel.Nifti1Image(data, affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_zooms((8, 8, 8, 1 / sfreq))
    return image, nibabel.Nifti1Image(field, affine)


@fill_doc
def simulate_sessions(
    n_people: int = 6,
    *,
    n_trials: int = 80,
    n_channels: int = 22,
    shift: float = 1.0,
    similarity: float = _ALIKE,
    rng: Seed = None,
) -> Simulation:
    """Simulate a training and a test session per person, with a shift between them.

    Each person imagines moving the left or the right hand. In the test session, two
    sources appear that training lacked, as when the cue changes. By default they are a
    visual and an auditory source, whose maps are almost the same in everyone.

    Parameters
    ----------
    n_people : int
        Number of people.
    n_trials : int
        Trials per session, of 2 s, already band-passed to 8-30 Hz.
    %(n_channels)s
    shift : float
        Amplitude of the new activity, relative to the background. 0 is none.
    similarity : float
        How alike the new activity's maps are between people: the power of the part
        that all have in common, over that of each person's own part. 1 makes them half
        shared, and 0 gives everyone two unrelated sources. The default makes them
        nearly identical, which is the best case for ssCSP.
    %(rng)s

    Returns
    -------
    simulation : Simulation
        ``insts`` holds a (training, test) pair of Epochs per person, and
        ``extras["shift_patterns"]``, shape (n_channels, 2), the maps that all have
        in common.
    """
    check_limits(locals(), SIMULATOR_LIMITS)
    check_count("n_people", n_people)
    check_size(32 * _SFREQ * n_channels, n_people=n_people, n_trials=n_trials)
    check_number("shift", shift, least=0)
    check_number("similarity", similarity, least=0)
    # The shift has the same power at any similarity.
    common, personal = np.sqrt(
        np.array([similarity, 1]) / (1 + similarity) * (1 + 1 / _ALIKE)
    )
    generator = as_generator(rng)
    info = eeg_info(n_channels, _SFREQ)
    shared = region_fields(info, ("occipital", "left temporal"), generator)
    insts, patterns = [], []
    for _ in range(n_people):
        motor = region_fields(info, _MOTOR, generator)
        background = random_fields(info, 30, generator)
        shift_fields = common * shared + personal * random_fields(info, 2, generator)
        sessions = []
        for gain in (0, shift):
            codes = _shuffled_codes(n_trials, generator)
            data = _motor_eeg(motor, background, codes, np.ones(200), 0.6, generator)
            data += 1e-5 * gain * shift_fields @ _rhythms(n_trials, 2, 200, generator)
            sessions.append(_epochs(data, info, codes, 0.0))
        insts.append(tuple(sessions))
        patterns.append(true_patterns(3e-6 * motor, info))
    return Simulation(insts, patterns, [], extras={"shift_patterns": shared})


@fill_doc
def simulate_fusion(
    n_trials: int = 120,
    *,
    n_channels: int = 16,
    eeg_effect: float = 0.25,
    fnirs_effect: float = 0.8,
    rng: Seed = None,
) -> Simulation:
    """Simulate EEG and fNIRS of the same trials, each with noise of its own.

    The movement is imagined from 0 to 4 s. The EEG has 100 Hz, from -1 to 5 s; the
    fNIRS has 7.8125 Hz, from -2 to 14 s. By default each alone gets about 70% right.

    Parameters
    ----------
    n_trials : int
        Number of trials.
    %(n_channels)s
    eeg_effect : float
        The share, from 0 to 1, by which imagining a hand weakens the motor rhythm on
        the opposite side of the head.
    fnirs_effect : float
        The peak rise of oxygenated haemoglobin (HbO) on that side, as a multiple of
        the background's root mean square. With 0, fNIRS says nothing of the class.
    %(rng)s

    Returns
    -------
    simulation : Simulation
        ``insts`` holds the EEG and the fNIRS Epochs.
    """
    check_limits(locals(), SIMULATOR_LIMITS)
    check_size(32 * _SFREQ * n_channels, n_trials=n_trials)
    check_number("eeg_effect", eeg_effect, 0, 1)
    check_number("fnirs_effect", fnirs_effect)
    generator = as_generator(rng)
    info = eeg_info(n_channels, _SFREQ)
    codes = _shuffled_codes(n_trials, generator)
    times = np.arange(600) / _SFREQ - 1
    motor = region_fields(info, _MOTOR, generator)
    background = random_fields(info, 30, generator)
    is_imagining = (times >= 0) & (times < 4)
    eeg = _motor_eeg(motor, background, codes, is_imagining, eeg_effect, generator)

    optodes = fnirs_info(7.8125)
    times = np.arange(-16, 109) / optodes["sfreq"]
    response = sum(
        haemodynamic_response(times - start) for start in np.arange(0, 4, 0.25)
    )
    fields = np.column_stack(
        [fnirs_field(optodes, REGIONS[region]) for region in _MOTOR]
    )
    fnirs = fnirs_background(optodes, n_trials * len(times), generator)
    fnirs = fnirs.reshape(len(fields), n_trials, -1).swapaxes(0, 1)
    fnirs += fnirs_effect * fields.T[codes - 1, :, None] * response / np.max(response)
    insts = [
        _epochs(eeg, info, codes, -1.0),
        _epochs(1e-6 * fnirs, optodes, codes, times[0]),
    ]
    patterns = [
        true_patterns(3e-6 * motor, info),
        true_patterns(1e-6 * fnirs_effect * fields, optodes),
    ]
    return Simulation(insts, patterns, [])


def _shuffled_codes(n_trials: int, rng: np.random.Generator) -> Array:
    """Give each trial's event code, 1 or 2, equally often and in random order."""
    check_count("n_trials", n_trials, least=4)
    return rng.permutation(np.arange(n_trials) % 2 + 1)


def _rhythms(
    n_trials: int, count: int, n_times: int, rng: np.random.Generator
) -> Array:
    """Draw band-limited sources whose amplitude varies from trial to trial."""
    noise = band_noise(n_trials * count, n_times, _SFREQ, _MOTOR_BAND, rng, slope=1)
    amplitudes = rng.lognormal(0, 0.2, (n_trials, count, 1))
    return noise.reshape(n_trials, count, -1) * amplitudes


def _motor_eeg(
    motor: Array,
    background: Array,
    codes: Array,
    is_imagining: Array,
    effect: float,
    rng: np.random.Generator,
) -> Array:
    """Give EEG trials in which the imagined hand weakens one of two motor rhythms."""
    n_trials, n_times = len(codes), len(is_imagining)
    sources = _rhythms(n_trials, 2, n_times, rng)
    sources[np.arange(n_trials), codes - 1] *= 1 - effect * is_imagining
    data = background @ _rhythms(n_trials, background.shape[1], n_times, rng)
    noise = 0.1 * rng.standard_normal(data.shape)
    data = data / data.std() + 0.3 * motor @ sources + noise
    return 1e-5 * data


def _epochs(data: Array, info: mne.Info, codes: Array, tmin: float) -> mne.BaseEpochs:
    onsets = np.round((1 + np.arange(len(codes))) * 19.2 * info["sfreq"]).astype(int)
    events = np.column_stack([onsets, np.zeros_like(codes), codes])
    return mne.EpochsArray(data, info, events, tmin, _EVENT_ID, verbose="error")
