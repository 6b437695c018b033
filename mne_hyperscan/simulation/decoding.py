"""Imagined movements of the left and right hand, for the decoding methods."""

from __future__ import annotations

import mne
import numpy as np

from .._checks import as_generator, check_count, check_number
from .._keywords import SIMULATOR_LIMITS, check_limits, check_size
from .._typing import Array, Seed
from ..data.output import component_evoked
from .head import REGIONS, eeg_info, fnirs_info, random_fields, region_fields
from .multimodal import fnirs_background, fnirs_field, haemodynamic_response
from .signals import band_noise
from .truth import Simulation

_SFREQ = 100.0
_BAND = (8.0, 30.0)
_EVENT_ID = {"left": 1, "right": 2}
_MOTOR = ("right motor", "left motor")  # the side that each hand quietens
_ALIKE = 1e4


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
    n_channels : int
        EEG channels, up to 64.
    shift : float
        Amplitude of the new activity, relative to the background. 0 is none.
    similarity : float
        How alike the new activity's maps are between people: the power of the part
        that all have in common, over that of each person's own part. 1 makes them half
        shared, and 0 gives everyone two unrelated sources. The default makes them
        nearly identical, which is the best case for ssCSP.
    rng : int | Generator | RandomState | None
        The seed.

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
    generator, info = as_generator(rng), eeg_info(n_channels, _SFREQ)
    shared = region_fields(info, ("occipital", "left temporal"), generator)
    insts, patterns = [], []
    for _ in range(n_people):
        motor, background = (
            region_fields(info, _MOTOR, generator),
            random_fields(info, 30, generator),
        )
        own = common * shared + personal * random_fields(info, 2, generator)
        sessions = []
        for gain in (0, shift):
            codes = _shuffled_codes(n_trials, generator)
            data = _motor_eeg(motor, background, codes, np.ones(200), 0.6, generator)
            data += 1e-5 * gain * own @ _rhythms(n_trials, 2, 200, generator)
            sessions.append(_epochs(data, info, codes, 0.0))
        insts.append(tuple(sessions))
        patterns.append(component_evoked(3e-6 * motor, info, "true patterns"))
    return Simulation(insts, patterns, [], extras={"shift_patterns": shared})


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
    n_channels : int
        EEG channels, up to 64.
    eeg_effect : float
        The share, from 0 to 1, by which imagining a hand weakens the motor rhythm on
        the opposite side of the head.
    fnirs_effect : float
        The peak rise of oxygenated haemoglobin (HbO) on that side, as a multiple of
        the background's root mean square. With 0, fNIRS says nothing of the class.
    rng : int | Generator | RandomState | None
        The seed.

    Returns
    -------
    simulation : Simulation
        ``insts`` holds the EEG and the fNIRS Epochs.
    """
    check_limits(locals(), SIMULATOR_LIMITS)
    check_size(32 * _SFREQ * n_channels, n_trials=n_trials)
    check_number("eeg_effect", eeg_effect, 0, 1)
    check_number("fnirs_effect", fnirs_effect)
    generator, info = as_generator(rng), eeg_info(n_channels, _SFREQ)
    codes, times = _shuffled_codes(n_trials, generator), np.arange(600) / _SFREQ - 1
    motor, background = (
        region_fields(info, _MOTOR, generator),
        random_fields(info, 30, generator),
    )
    eeg = _motor_eeg(
        motor, background, codes, (times >= 0) & (times < 4), eeg_effect, generator
    )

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
    fnirs = fnirs + fnirs_effect * fields.T[codes - 1, :, None] * response / np.max(
        response
    )
    return Simulation(
        [
            _epochs(eeg, info, codes, -1.0),
            _epochs(1e-6 * fnirs, optodes, codes, times[0]),
        ],
        [
            component_evoked(3e-6 * motor, info, "true patterns"),
            component_evoked(1e-6 * fnirs_effect * fields, optodes, "true patterns"),
        ],
        [],
    )


def _shuffled_codes(n_trials: int, rng: np.random.Generator) -> Array:
    check_count("n_trials", n_trials, least=4)
    return rng.permutation(np.arange(n_trials) % 2 + 1)


def _rhythms(
    n_trials: int, count: int, n_times: int, rng: np.random.Generator
) -> Array:
    """Draw band-limited sources whose amplitude varies from trial to trial."""
    noise = band_noise(n_trials * count, n_times, _SFREQ, _BAND, rng, slope=1)
    return noise.reshape(n_trials, count, -1) * rng.lognormal(
        0, 0.2, (n_trials, count, 1)
    )


def _motor_eeg(
    motor: Array,
    background: Array,
    codes: Array,
    is_imagining: Array,
    effect: float,
    rng: np.random.Generator,
) -> Array:
    shape = (len(codes), len(motor), len(is_imagining))
    sources = _rhythms(shape[0], 2, shape[2], rng)
    sources[np.arange(shape[0]), codes - 1] *= 1 - effect * is_imagining
    data = background @ _rhythms(shape[0], background.shape[1], shape[2], rng)
    data = data / data.std() + 0.3 * motor @ sources + 0.1 * rng.standard_normal(shape)
    return 1e-5 * data


def _epochs(data: Array, info: mne.Info, codes: Array, tmin: float) -> mne.BaseEpochs:
    onsets = np.round((1 + np.arange(len(codes))) * 19.2 * info["sfreq"]).astype(int)
    events = np.column_stack([onsets, np.zeros_like(codes), codes])
    return mne.EpochsArray(data, info, events, tmin, _EVENT_ID, verbose="error")
