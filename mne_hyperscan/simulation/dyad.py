"""People whose brains are coupled in a known way, after Campi et al. (2013)."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np

from .._checks import (
    as_generator,
    check_count,
    check_number,
    check_option,
    check_positive,
)
from .._keywords import SIMULATOR_LIMITS, check_lengths, check_limits, check_size
from .._typing import Array, Seed
from ..data.output import component_evoked
from .head import REGIONS, neuromag_info
from .scene import Scene
from .signals import Band, band_noise, log_normal_envelopes
from .truth import Simulation


def simulate_dyad(
    duration: float | None = None,
    *,
    snr: float | None = None,
    lag: float | Sequence[float] = 0.25,
    coupling: str = "envelope",
    rho: float | Sequence[float] = 1.0,
    crowded: bool = False,
    band: Band = (8.0, 30.0),
    n_people: int = 2,
    regions: Sequence[str] | None = None,
    sfreq: float | None = None,
    info: mne.Info | None = None,
    noise_cov: mne.Covariance | None = None,
    background: Sequence[mne.io.BaseRaw] | None = None,
    rng: Seed = None,
) -> Simulation:
    """Simulate people who share one rhythm, with a lag that may switch.

    A rhythm is a fast wave (the *carrier*) times a slowly changing amplitude (the
    *envelope*). It comes from a *dipole*, which stands for a small patch of brain.
    Each person has one coupled dipole, 200 unrelated background dipoles, and sensor
    noise. Twenty of the background dipoles have changing envelopes of their own.
    Nothing is downloaded.

    Parameters
    ----------
    duration : float | None
        In seconds. None is 480, or the length of the shortest ``background``.
    snr : float | None
        The signal-to-noise ratio: the source's mean power over the background's in
        ``band``, in dB, so that -10 is a tenth and -20 a hundredth. It is measured on
        the gradiometers or, without them, the magnetometers or EEG.
        None is -15 or, if ``crowded``, the strength of every other dipole: about -20.
    lag : float | sequence of float
        Seconds by which the others follow the first person. A sequence divides the
        recording into equal parts: ``(0.3, -0.3)`` changes the leader half-way.
    coupling : "envelope" | "waveform" | "none"
        What the sources share: their amplitude envelope, on independent carriers
        (for ``nlcca``); the signal itself (for ``cca``, with ``lag=0``); or nothing.
    rho : float | sequence of float
        How much they share, from 0 to 1: the correlation of the first person's log
        envelope with each other's, and for ``"waveform"`` of the carriers too. A
        sequence divides the recording into equal parts: ``(0, 1, 0, 0)`` couples
        only the second quarter. A source is as strong and modulated when uncoupled.
    crowded : bool
        If True, nothing marks out the coupled source. It is one of 100 dipoles that
        are equally strong at the sensors, all with log envelopes of SD 0.4 (otherwise
        0.6). The sensor noise has 0.2 of their joint amplitude.
    band : tuple of float
        The frequencies of the rhythm and the simulated background, in Hz.
    n_people : int
        More than two gives a cohort that shares the rhythm.
    regions : sequence of str | None
        Where each person's source lies: ``"occipital"``, ``"left parietal"``, or
        left or right ``"motor"`` or ``"temporal"``, as in ``"left motor"``. None
        draws them at random.
    sfreq : float | None
        Sampling rate of the Neuromag sensors in Hz; None is 150. Your own ``info`` or
        ``background`` brings its own rate.
    info : Info | None
        Your own MEG or EEG sensors. None is the 306-channel Neuromag array.
    noise_cov : Covariance | None
        Draw the background from this covariance instead of from dipoles.
    background : list of Raw | None
        A recording per person, with sensor positions, to plant the sources in.
    rng : int | Generator | RandomState | None
        The seed.

    Returns
    -------
    simulation : Simulation
        The recordings (``insts``), with their true patterns, sources and lags.
        ``extras["envelopes"]``, shape (n_people, n_times), holds the amplitudes, and
        ``extras["rho"]``, shape (n_times,), the coupling at each sample.
    """
    check_limits(locals(), SIMULATOR_LIMITS)
    check_option("coupling", coupling, ("envelope", "waveform", "none"))
    if snr is not None:
        check_number("snr", snr)
    for value in np.ravel(rho).tolist() or [rho]:
        check_number("rho", value, 0, 1)
    check_count("n_people", n_people, least=2)
    rng = as_generator(rng)
    scenes = _set_scenes(
        n_people, duration, 480, band, sfreq, info, noise_cov, background, rng, crowded
    )
    if regions is None:
        regions = rng.choice(list(REGIONS), n_people).tolist()
    if len(regions) != n_people:
        raise ValueError(f"regions must name one region for each of {n_people} people.")
    n_times, sfreq = scenes[0].data.shape[1], scenes[0].info["sfreq"]
    check_lengths({"lag": lag}, {"the simulation": n_times / sfreq}, SIMULATOR_LIMITS)
    delays = np.round(_in_equal_parts(lag, n_times) * sfreq).astype(int)
    followed = (np.arange(n_times) - delays) % n_times
    shared = _in_equal_parts(0.0 if coupling == "none" else rho, n_times)
    own = np.sqrt(1 - shared**2)

    envelopes = log_normal_envelopes(n_people, n_times, sfreq, rng, scenes[0].depth)
    carriers = band_noise(n_people, n_times, sfreq, band, rng)
    envelopes[1:] = envelopes[0, followed] ** shared * envelopes[1:] ** own
    if coupling == "waveform":
        carriers[1:] = carriers[0, followed] * shared + carriers[1:] * own
    sources = envelopes * carriers
    sources /= sources.std(axis=1, keepdims=True)

    patterns, positions = [], []
    for scene, region in zip(scenes, regions, strict=True):
        check_option("A region", region, REGIONS)
        field, position = scene.field(region, rng)
        strength = scene.snr if snr is None else snr
        patterns.append(scene.scale_to(strength, field, 1.0)[:, None])
        positions.append(position[None])
    simulation = _record(scenes, patterns, list(sources[:, None]), positions)
    simulation.lags = None if coupling == "none" else delays / sfreq
    simulation.extras.update(envelopes=envelopes, rho=shared)
    return simulation


def simulate_two_sources(
    duration: float | None = None,
    *,
    weak: float = 0.3,
    snr: float = 2.4,
    band: Band = (8.0, 30.0),
    sfreq: float | None = None,
    info: mne.Info | None = None,
    noise_cov: mne.Covariance | None = None,
    background: Sequence[mne.io.BaseRaw] | None = None,
    rng: Seed = None,
) -> Simulation:
    """Simulate the two-source experiment of Campi et al. (2013).

    Both people have an occipital and a left parietal source, which burst together
    every two seconds and take turns at being the strong one. When the first person's
    occipital source is strong, so is the second person's parietal source.

    Parameters
    ----------
    duration : float | None
        In seconds. None is the paper's 240, or the length of ``background``.
    weak : float
        Amplitude of the weak bursts relative to the strong ones, from 0 to 1. The
        nearer to 1, the harder the two sources are to tell apart.
    snr : float
        Power of a source at the peak of a strong burst over the background, in dB.
    band : tuple of float
        The frequencies of the sources and the simulated background, in Hz.
    sfreq : float | None
        Sampling rate of the Neuromag sensors in Hz; None is 150. Your own ``info`` or
        ``background`` brings its own rate.
    info : Info | None
        Your own MEG or EEG sensors. None is the 306-channel Neuromag array.
    noise_cov : Covariance | None
        Draw the background from this covariance instead of from simulated sources.
    background : list of Raw | None
        Two recordings, with sensor positions, to plant the sources in.
    rng : int | Generator | RandomState | None
        The seed.

    Returns
    -------
    simulation : Simulation
        The two recordings (``insts``), with their true patterns and sources.
        Source k of the first person is coupled with source k of the second.
        ``extras["envelopes"]``, shape (2, n_times), holds their amplitudes.
    """
    check_limits(locals(), SIMULATOR_LIMITS)
    check_number("weak", weak, 0, 1)
    check_number("snr", snr)
    rng = as_generator(rng)
    scenes = _set_scenes(
        2, duration, 240, band, sfreq, info, noise_cov, background, rng
    )
    n_times, sfreq = scenes[0].data.shape[1], scenes[0].info["sfreq"]
    number, phase = np.divmod(np.arange(n_times) / sfreq, 2.0)
    bursts = np.exp(-0.5 * ((phase - 1) / 0.25) ** 2)
    envelopes = bursts * np.where(number % 2 == [[0], [1]], 1.0, weak)

    regions = ["occipital", "left parietal"]
    patterns, sources, positions = [], [], []
    for scene, own_regions in zip(scenes, (regions, regions[::-1]), strict=True):
        dipoles = [scene.field(region, rng) for region in own_regions]
        patterns.append(
            np.column_stack([scene.scale_to(snr, f, 1) for f, _ in dipoles])
        )
        positions.append(np.array([position for _, position in dipoles]))
        sources.append(envelopes * band_noise(2, n_times, sfreq, band, rng))
    simulation = _record(scenes, patterns, sources, positions)
    simulation.lags = np.zeros(n_times)
    simulation.extras["envelopes"] = envelopes
    return simulation


def _in_equal_parts(values: float | Sequence[float], n_times: int) -> Array:
    parts = np.ravel(values).astype(float)
    return parts[np.arange(n_times) * len(parts) // n_times]


def _set_scenes(
    n_people: int,
    duration: float | None,
    usual_duration: float,
    band: Band,
    sfreq: float | None,
    info: mne.Info | None,
    noise_cov: mne.Covariance | None,
    background: Sequence[mne.io.BaseRaw] | None,
    rng: np.random.Generator,
    crowded: bool = False,
) -> list[Scene]:
    if duration is not None:
        check_positive("duration", duration)
    if sum(given is not None for given in (sfreq, info, background)) > 1 or (
        background is not None and noise_cov is not None
    ):
        raise ValueError(
            "Give only one of sfreq, info and background, since each sets the rate, "
            "and only one of noise_cov and background."
        )
    if crowded and (background is not None or noise_cov is not None):
        raise ValueError(
            "crowded=True makes its own background; drop noise_cov and background."
        )
    if background is None:
        info = neuromag_info(sfreq or 150.0) if info is None else info
        duration, sfreq = duration or usual_duration, info["sfreq"]
        check_size(8 * info["nchan"], n_people=n_people, duration=duration, sfreq=sfreq)
        n_times = round(duration * sfreq)
        if crowded:
            return [Scene.crowd(info, n_times, band, rng) for _ in range(n_people)]
        return [
            Scene.simulate(info, n_times, band, noise_cov, rng) for _ in range(n_people)
        ]
    if not isinstance(background, Sequence) or len(background) != n_people:
        raise ValueError(
            f"background must be a list of {n_people} unrelated Raws, one per person."
        )
    rates = {raw.info["sfreq"] for raw in background}
    shortest = min(raw.n_times for raw in background)
    n_times = shortest if duration is None else round(duration * max(rates))
    if len(rates) > 1 or n_times > shortest:
        raise ValueError(
            "The background recordings must have one sampling rate and last at "
            "least `duration`. Resample them, or lower the duration."
        )
    return [Scene.from_recording(raw, n_times, band) for raw in background]


def _record(
    scenes: list[Scene],
    patterns: list[Array],
    sources: list[Array],
    positions: list[Array],
) -> Simulation:
    raws, true_patterns = [], []
    for scene, pattern, source in zip(scenes, patterns, sources, strict=True):
        scene.data += pattern @ source
        raws.append(mne.io.RawArray(scene.data, scene.info, verbose="error"))
        true_patterns.append(component_evoked(pattern, scene.info, "true patterns"))
    return Simulation(raws, true_patterns, sources, positions=positions)
