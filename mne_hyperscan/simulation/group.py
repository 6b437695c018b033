"""A group under one stimulus, after Poulsen, Kamronn, Parra and Hansen."""

import mne
import numpy as np

from .._checks import as_generator, check_count, check_number, check_positive
from .._keywords import SIMULATOR_LIMITS, check_limits, check_size
from .._typing import Array, Seed
from ..data.output import component_evoked
from .head import eeg_info, random_fields
from .truth import Simulation


def simulate_group(
    n_people: int = 5,
    *,
    n_channels: int = 6,
    n_times: int = 1000,
    n_sources: int = 1,
    similarity: float = 1e3,
    snr: float = 0.0,
    dipolar: bool = False,
    sfreq: float = 100.0,
    rng: Seed = None,
) -> Simulation:
    """Simulate people who share sources, with patterns drawn around a group pattern.

    This is the simulation of Poulsen et al. A pattern says how strongly each channel
    sees a source. Everyone has the same source time courses, and noise of their own.

    Parameters
    ----------
    n_people : int
        Number of recordings.
    n_channels : int
        EEG channels per person, up to 64.
    n_times : int
        Samples per person.
    n_sources : int
        Up to four: a sine and a cosine of two periods, a ramp and a parabola.
    similarity : float
        How alike the patterns are (lambda). Each person's pattern is the group's, which
        has variance 1, plus a random departure of variance 1 / similarity. 1e3 gives
        nearly equal patterns, and 1e-3 unrelated ones.
    snr : float
        The signal-to-noise ratio in dB: the sources' power over that of the white
        noise. At 0 they are equal, and at -10 the noise has ten times the power.
    dipolar : bool
        Whether patterns and departures are smooth maps, as current dipoles in a head
        give. Otherwise each channel is drawn independently, as in the paper.
    sfreq : float
        Sampling rate in Hz.
    rng : int | Generator | RandomState | None
        The seed.

    Returns
    -------
    simulation : Simulation
        ``insts`` holds a Raw per person, scaled to a root mean square (RMS) of 1 µV.
        ``extras["shared_pattern"]``, shape (n_channels, n_sources), is the group
        pattern before that scaling, and ``extras["rms"]``, shape (n_people,), is each
        recording's RMS before it.
    """
    check_limits(locals(), SIMULATOR_LIMITS)
    check_count("n_people", n_people, least=2)
    check_count("n_times", n_times, least=8)
    check_size(8 * n_channels, n_people=n_people, n_times=n_times)
    check_positive("similarity", similarity)
    check_number("n_sources", n_sources, 1, 4)
    check_number("snr", snr)
    generator, info = as_generator(rng), eeg_info(n_channels, sfreq)

    def draw_patterns() -> Array:
        if dipolar:
            return random_fields(info, n_sources, generator)
        return generator.standard_normal((n_channels, n_sources))

    phase, ramp = np.linspace(0, 4 * np.pi, n_times, False), np.linspace(-1, 1, n_times)
    sources = np.array([np.sin(phase), np.cos(phase), ramp, ramp**2])[:n_sources]
    sources -= sources.mean(axis=1, keepdims=True)
    sources /= sources.std(axis=1, keepdims=True)
    shared = draw_patterns()
    raws, patterns, sizes = [], [], []
    for _ in range(n_people):
        mixing = shared + draw_patterns() / np.sqrt(similarity)
        signal = mixing @ sources
        noise = (
            generator.standard_normal(signal.shape) * signal.std() * 10 ** (-snr / 20)
        )
        sizes.append(np.std(signal + noise))
        gain = 1e-6 / sizes[-1]
        raws.append(mne.io.RawArray(gain * (signal + noise), info, verbose="error"))
        patterns.append(component_evoked(gain * mixing, info, "true patterns"))
    extras = {"shared_pattern": shared, "rms": np.array(sizes)}
    return Simulation(raws, patterns, [sources] * n_people, extras=extras)
