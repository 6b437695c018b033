"""Random time courses, and the nuisances that a room adds to everyone in it."""

from collections.abc import Sequence

import mne
import numpy as np
from scipy import fft

from .._checks import as_generator, check_number, check_option
from .._keywords import SIMULATOR_LIMITS, check_limits, fill_doc
from .._typing import Array, Inst, Seed
from ..data.channels import unit_groups
from ..io.files import load_each

Band = tuple[float, float]
NUISANCES = ("line", "drift", "bursts", "channel", "muscle", "dropouts", "stimulus")


def unit_variance(signals: Array) -> Array:
    """Scale each signal, along the last axis, to a variance of 1."""
    return signals / signals.std(axis=-1, keepdims=True)


def band_noise(
    n_signals: int,
    n_times: int,
    sfreq: float,
    band: Band,
    rng: np.random.Generator,
    slope: float = 0.0,
) -> Array:
    """Draw unit-variance Gaussian noise whose power falls as 1/f**slope in a band."""
    freqs = fft.rfftfreq(n_times, 1 / sfreq)
    inside = np.flatnonzero((freqs >= band[0]) & (freqs <= band[1]) & (freqs > 0))
    if len(inside) == 0 or band[1] >= sfreq / 2:
        raise ValueError(
            f"The band {band} must be a range of frequencies below {sfreq / 2:g} Hz, "
            "half the sampling rate."
        )
    spectrum = np.zeros((n_signals, len(freqs)), complex)
    draws = rng.standard_normal((n_signals, 2 * len(inside))).view(complex)
    spectrum[:, inside] = draws * freqs[inside] ** (-slope / 2)
    return unit_variance(fft.irfft(spectrum, n_times))


def smooth_noise(
    shape: tuple[int, ...], width: float, rng: np.random.Generator
) -> Array:
    """Draw unit-variance noise smoothed by a Gaussian of ``width`` samples."""
    spectrum = fft.rfft(rng.standard_normal(shape))
    spectrum *= np.exp(-2 * (np.pi * width * fft.rfftfreq(shape[-1])) ** 2)
    return unit_variance(fft.irfft(spectrum, shape[-1]))


def log_normal_envelopes(
    n_signals: int,
    n_times: int,
    sfreq: float,
    rng: np.random.Generator,
    depth: float = 0.6,
) -> Array:
    """Draw amplitudes that wax and wane about once a second, with a log SD of depth."""
    return np.exp(depth * smooth_noise((n_signals, n_times), 0.25 * sfreq, rng))


@fill_doc
def add_nuisance(
    insts: Sequence[Inst], kind: str, *, strength: float = 1.0, rng: Seed = None
) -> list[Inst]:
    """Add one artefact or stimulus response to several recordings at once.

    People in one room share things that look like coupling, such as mains noise. Use
    this to see what they do to an analysis. The nuisance comes at the same times in
    every recording, but is spread over each one's channels in its own random way. The
    recordings can be simulated or real.

    Parameters
    ----------
    insts : list of Raw
        Recordings with the same sampling rate and length. They are not changed.
    kind : str
        What to add:

        ``"line"``
            Mains noise at 50 Hz. If the sampling rate is 110 Hz or less, a sine wave
            at a fifth of that rate.
        ``"drift"``
            A steady rise or fall over the whole recording.
        ``"bursts"``
            A knock on the table every 20 s or so, which rings for a tenth of a second.
        ``"channel"``
            The same noise in each recording's last channel, as from a shared wire.
        ``"muscle"``
            A laugh every 10 s or so. For a second, everyone has noise of their own at
            all frequencies.
        ``"dropouts"``
            A second in which all channels are zero, every 15 s or so.
        ``"stimulus"``
            A response from 1 to 8 Hz, which follows a stimulus by 0.1 s. The stimulus
            itself is added as the misc channel ``"stimulus"``, so that you can remove
            the response with ``confounds="stimulus"``.
    strength : float
        The size of the nuisance: its standard deviation over the whole recording,
        relative to that of a typical channel. It does not apply to dropouts.
    %(rng)s

    Returns
    -------
    insts : list of Raw
        A copy of each recording, with the nuisance added.
    """
    check_limits(locals(), SIMULATOR_LIMITS)
    check_option("kind", kind, NUISANCES)
    check_number("strength", strength, 0, 1e6)
    raws, labels = load_each(insts, "Raw", "add_nuisance")
    for raw, label in zip(raws, labels, strict=True):
        if (raw.n_times, raw.info["sfreq"]) != (raws[0].n_times, raws[0].info["sfreq"]):
            raise ValueError(
                f"{label} differs from {labels[0]} in rate or length. Resample and "
                "crop them alike."
            )
    generator = as_generator(rng)
    sfreq = raws[0].info["sfreq"]
    course = _time_course(kind, raws[0].times, sfreq, generator)
    outputs = []
    for raw in raws:
        raw = raw.copy().load_data()
        picks = np.flatnonzero(np.array(raw.get_channel_types()) != "stim")
        data = raw.get_data(picks)
        pattern = generator.standard_normal(len(picks))
        if kind == "channel":
            pattern = (picks == picks[-1]).astype(float)
        for group in unit_groups(mne.pick_info(raw.info, picks)):
            pattern[group] *= strength * np.median(data[group].std(axis=1))
        source = np.roll(course, round(0.1 * sfreq)) if kind == "stimulus" else course
        if kind == "muscle":
            source = course * generator.standard_normal(len(course))
        if kind == "dropouts":
            raw[picks, :] = data * (course == 0)
        else:
            raw[picks, :] = data + np.outer(pattern, source / source.std())
        if kind == "stimulus":
            info = mne.create_info(["stimulus"], sfreq)
            extra = mne.io.RawArray(course[None], info, raw.first_samp, verbose="error")
            raw.add_channels([extra], force_update_info=True)
        outputs.append(raw)
    return outputs


def _time_course(
    kind: str, times: Array, sfreq: float, rng: np.random.Generator
) -> Array:
    """Draw the time course of a nuisance, which all recordings share."""
    if kind == "line":
        frequency = 50 if sfreq > 110 else sfreq / 5
        return np.sin(2 * np.pi * frequency * times + rng.uniform(0, 7))
    if kind == "drift":
        return times - times.mean()
    if kind == "channel":
        return rng.standard_normal(len(times))
    if kind == "stimulus":
        band = (min(1, sfreq / 40), min(8, sfreq / 4))
        return band_noise(1, len(times), sfreq, band, rng)[0]
    interval = {"bursts": 20, "muscle": 10, "dropouts": 15}[kind]
    count = max(round(times[-1] / interval), 2)
    onsets = (np.arange(count) + rng.uniform(0.1, 0.8, count)) * times[-1] / count
    since_onset = times - np.r_[-1e3, onsets][np.searchsorted(onsets, times)]
    if kind == "bursts":
        ringing = np.cos(2 * np.pi * min(12, sfreq / 8) * since_onset)
        return np.exp(-since_onset / max(0.1, 2 / sfreq)) * ringing
    return (since_onset < max(1, 2 / sfreq)).astype(float)
