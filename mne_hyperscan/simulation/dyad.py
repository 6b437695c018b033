"""Recordings in which one follows another, with a known lag.

``simulate_dyad`` and ``simulate_two_sources`` plant rhythms in heads, after Campi et
al. (2013). ``simulate_trials`` couples two regions for part of each trial, after Rodu
et al. (2018).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from .._checks import (
    as_generator,
    check_count,
    check_number,
    check_option,
    check_positive,
)
from .._keywords import (
    SIMULATOR_LIMITS,
    check_lengths,
    check_limits,
    check_size,
    fill_doc,
)
from .._names import find_channels
from .._typing import Array, Seed
from .head import (
    REGIONS,
    background_fields,
    dipole_fields,
    eeg_info,
    neuromag_info,
    seat_head,
)
from .signals import Band, band_noise, log_normal_envelopes, unit_variance
from .truth import Simulation, true_patterns

_N_DIPOLES = 200
_N_MODULATED = 20
_MOMENT = 6e-9  # of each background dipole, in A m
# Sensor noise in the band, in T/m, T and V: about 3 fT/cm and 3 fT per root hertz.
_SENSOR_NOISE = {"grad": 1.5e-12, "mag": 1.5e-14, "eeg": 3e-7}
_N_CROWDED = 100  # dipoles in a crowded brain, the planted one among them
_CROWDED_DEPTH = 0.4  # the SD of each one's log envelope
_CROWDED_NOISE = 0.2  # the sensor noise's amplitude over that of all those dipoles


@dataclass
class Scene:
    """The sensors of one person, and what they record before anything is planted."""

    info: mne.Info
    data: Array
    #: Channels of the type on which the signal-to-noise ratio is measured.
    reference: Array
    #: Their mean background power in the band.
    power: float
    #: The SD of the log envelope of a source that is planted here.
    depth: float = 0.6
    #: The strength of such a source in dB, unless another is asked for.
    snr: float = -15.0

    @classmethod
    def simulate(
        cls,
        info: mne.Info,
        n_times: int,
        band: Band,
        noise_cov: mne.Covariance | None,
        rng: np.random.Generator,
    ) -> Scene:
        """Fill the sensors with brain-like activity, or with noise of a covariance."""
        info = _sensors(info)
        sfreq = info["sfreq"]
        if noise_cov is None:
            fields = background_fields(info, _N_DIPOLES, rng)
            activity = band_noise(_N_DIPOLES, n_times, sfreq, band, rng, slope=1)
            envelopes = log_normal_envelopes(_N_MODULATED, n_times, sfreq, rng)
            activity[:_N_MODULATED] *= envelopes
            data = band_noise(info["nchan"], n_times, sfreq, band, rng)
            data *= np.array([[_SENSOR_NOISE[t]] for t in info.get_channel_types()])
            data += _MOMENT * fields @ activity
        else:
            noise = band_noise(info["nchan"], n_times, sfreq, band, rng)
            data = _colouring(noise_cov, info) @ noise
        reference = _reference_channels(info)
        return cls(info, data, reference, float(data.var(axis=1)[reference].mean()))

    @classmethod
    def crowd(
        cls, info: mne.Info, n_times: int, band: Band, rng: np.random.Generator
    ) -> Scene:
        """Fill the sensors with rhythms as strong and modulated as the planted one."""
        info = _sensors(info)
        sfreq = info["sfreq"]
        reference = _reference_channels(info)
        count = _N_CROWDED - 1
        fields = _MOMENT * background_fields(info, count, rng)
        powers = np.mean(fields[reference] ** 2, axis=0)
        fields *= np.sqrt(powers.mean() / powers)
        activity = band_noise(count, n_times, sfreq, band, rng)
        activity *= log_normal_envelopes(count, n_times, sfreq, rng, _CROWDED_DEPTH)
        activity = unit_variance(activity)
        types = np.array(info.get_channel_types())
        data = band_noise(info["nchan"], n_times, sfreq, band, rng)
        for kind in set(types):
            brain = np.sqrt(_N_CROWDED * np.mean(fields[types == kind] ** 2))
            data[types == kind] *= _CROWDED_NOISE * brain
        data += fields @ activity
        power = float(data.var(axis=1)[reference].mean())
        snr = 10 * np.log10(powers.mean() / power)
        return cls(info, data, reference, power, _CROWDED_DEPTH, snr)

    @classmethod
    def from_recording(cls, raw: mne.io.BaseRaw, n_times: int, band: Band) -> Scene:
        """Take the background from a real recording."""
        info = _sensors(raw.info)
        data = raw.get_data(info.ch_names, stop=n_times, verbose="error")
        reference = _reference_channels(info)
        in_band = mne.filter.filter_data(
            data[reference], info["sfreq"], *band, verbose="error"
        )
        return cls(info, data, reference, float(in_band.var(axis=1).mean()))

    def dipole(self, region: str, snr: float, rng: np.random.Generator) -> Array:
        """Give the field of a dipole in a named region.

        With this field, a source of unit variance lies ``snr`` dB above the background.
        """
        check_option("A region", region, REGIONS)
        site = list(REGIONS).index(region)
        field = dipole_fields(self.info, np.array([site]), rng)[:, 0]
        power = np.mean(field[self.reference] ** 2)
        return np.sqrt(10 ** (snr / 10) * self.power / power) * field

    def plant(
        self, regions: Sequence[str], fields: Array, sources: Array, into: Simulation
    ) -> None:
        """Add sources to the background, and the recording to a simulation."""
        self.data += fields @ sources
        into.insts.append(mne.io.RawArray(self.data, self.info, verbose="error"))
        into.patterns.append(true_patterns(fields, self.info))
        into.sources.append(sources)
        into.positions.append(np.array([REGIONS[region] for region in regions]))


def _sensors(info: mne.Info) -> mne.Info:
    """Keep the MEG and EEG channels, and give them a head position."""
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=())
    if len(picks) == 0:
        raise ValueError("Sources can be simulated only in MEG or EEG channels.")
    return seat_head(mne.pick_info(info, picks, verbose="error"))


def _reference_channels(info: mne.Info) -> Array:
    """Pick the good gradiometers or, without any, the magnetometers or EEG."""
    types = np.array(info.get_channel_types())
    kind = next(kind for kind in _SENSOR_NOISE if kind in types)
    return np.flatnonzero((types == kind) & ~np.isin(info.ch_names, info["bads"]))


def _colouring(noise_cov: mne.Covariance, info: mne.Info) -> Array:
    """Give the matrix that turns white noise into noise of this covariance."""
    names = find_channels(info.ch_names, noise_cov.ch_names)
    if None in names:
        raise ValueError(
            f"noise_cov lacks channel {info.ch_names[names.index(None)]}. Pass the "
            "info that it was computed from."
        )
    rows = [noise_cov.ch_names.index(name) for name in names]
    matrix = np.diag(noise_cov.data) if noise_cov["diag"] else noise_cov.data
    matrix = matrix[np.ix_(rows, rows)]
    scales = np.sqrt(np.diag(matrix))
    scales[scales == 0] = 1
    values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    return scales[:, None] * vectors * np.sqrt(values.clip(0))


@fill_doc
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
    %(scene)s
    %(rng)s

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
    private = np.sqrt(1 - shared**2)

    envelopes = log_normal_envelopes(n_people, n_times, sfreq, rng, scenes[0].depth)
    carriers = band_noise(n_people, n_times, sfreq, band, rng)
    envelopes[1:] = envelopes[0, followed] ** shared * envelopes[1:] ** private
    if coupling == "waveform":
        carriers[1:] = carriers[0, followed] * shared + carriers[1:] * private
    sources = unit_variance(envelopes * carriers)

    simulation = Simulation([], [], [], extras={"envelopes": envelopes, "rho": shared})
    for scene, region, source in zip(scenes, regions, sources, strict=True):
        field = scene.dipole(region, scene.snr if snr is None else snr, rng)
        scene.plant([region], field[:, None], source[None], simulation)
    simulation.lags = None if coupling == "none" else delays / sfreq
    return simulation


@fill_doc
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
    %(scene)s
    %(rng)s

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
    simulation = Simulation([], [], [], extras={"envelopes": envelopes})
    simulation.lags = np.zeros(n_times)
    for scene, order in zip(scenes, (regions, regions[::-1]), strict=True):
        fields = np.column_stack([scene.dipole(region, snr, rng) for region in order])
        sources = envelopes * band_noise(2, n_times, sfreq, band, rng)
        scene.plant(order, fields, sources, simulation)
    return simulation


def _in_equal_parts(values: float | Sequence[float], n_times: int) -> Array:
    """Give a value for each sample, so that each of the values lasts equally long."""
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
    """Make each person's background, from whichever of these keywords were given."""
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
        duration = duration or usual_duration
        sfreq = info["sfreq"]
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


@fill_doc
def simulate_trials(
    n_trials: int = 100,
    *,
    n_channels: tuple[int, int] = (96, 16),
    n_times: int = 500,
    lag: float = 0.02,
    noise: float = 1.0,
    coupling: float = 1.0,
    signal_share: float = 1.0,
    sfreq: float = 1000.0,
    rng: Seed = None,
) -> Simulation:
    """Simulate two Epochs in which one follows the other for part of each trial.

    This is the simulation of Rodu et al. (2018), and the defaults are theirs. Each
    recording mixes two smooth hidden signals and two of noise into its channels, with
    weights that change over the trial. The coupling starts 62% to 64% of the way
    through each trial, and lasts for 16% of it. During that time, one of the second
    recording's signals blends into a delayed copy of one of the first's.

    A trial always holds the same number of ups and downs, so lowering ``n_times`` and
    ``sfreq`` together gives the same experiment in fewer samples.

    Parameters
    ----------
    n_trials : int
        Number of trials.
    n_channels : tuple of int
        The number of channels in each recording. They are EEG channels, and have
        positions if there are at most 64.
    n_times : int
        Samples per trial.
    lag : float
        Seconds by which the second recording follows the first.
    noise : float
        Standard deviation of the noise signals, where that of the hidden signals is 1.
        The paper goes from 0.2 to 2.
    coupling : float
        How much of the second recording's signal is replaced by the copy, from 0
        (uncoupled) to 1 (all of it).
    signal_share : float
        The share of channels that keep the signal, from 0 to 1. In each of the others
        the trials are shuffled, so that it is unrelated to every other channel.
    %(sfreq)s
    %(rng)s

    Returns
    -------
    simulation : Simulation
        The two Epochs (``insts``), with their true patterns at each time of the trial.
        ``extras["coupling"]``, shape (n_times,), is the share of the copy at each of
        the second recording's times, averaged over trials.
    """
    check_limits(locals(), SIMULATOR_LIMITS)
    check_count("n_trials", n_trials, least=3)
    check_count("n_times", n_times, least=20)
    check_size(16, n_trials=n_trials, n_channels=sum(n_channels), n_times=n_times)
    check_number("noise", noise, least=0)
    check_number("coupling", coupling, 0, 1)
    check_number("signal_share", signal_share, 0, 1)
    check_number("lag", lag, -0.2 * n_times / sfreq, 0.2 * n_times / sfreq)
    generator = as_generator(rng)
    times = np.arange(n_times)
    delay = round(lag * sfreq)

    def smooth(length: float, *shape: int) -> Array:
        """Draw Gaussian processes, with ``length`` in samples of a 500-sample trial."""
        distances = (times[:, None] - times) / (length * n_times / 500)
        values, vectors = np.linalg.eigh(np.exp(-0.5 * distances**2))
        kept = values > 1e-13 * values[-1]
        root = vectors[:, kept] * np.sqrt(values[kept]) @ vectors[:, kept].T
        return generator.standard_normal((*shape, n_times)) @ root

    hidden = [smooth(40, n_trials, 2), smooth(20, n_trials, 2)]
    elapsed = times * 500 / n_times - generator.uniform(310, 320, (n_trials, 1))
    blend = coupling * np.interp(elapsed, [0, 10, 70, 80], [0, 1, 1, 0])
    copy = np.roll(hidden[0][:, 0], delay, axis=1)
    hidden[1][:, 0] = blend * copy + (1 - blend) * hidden[1][:, 0]

    insts, patterns = [], []
    for size, signals in zip(n_channels, hidden, strict=True):
        weights = 1e-6 * smooth(100, size, 2)
        data = np.einsum("ckt,nkt->nct", weights, signals)
        noise_weights = 1e-6 * noise * smooth(30, size, 2)
        data += np.einsum("ckt,nkt->nct", noise_weights, smooth(80, n_trials, 2))
        for channel in range(round(signal_share * size), size):
            data[:, channel] = generator.permutation(data[:, channel])
            weights[channel] = 0
        info = (
            eeg_info(size, sfreq) if size <= 64 else mne.create_info(size, sfreq, "eeg")
        )
        insts.append(mne.EpochsArray(data, info, verbose="error"))
        patterns.append(true_patterns(weights[:, 0], info, sfreq))
    return Simulation(
        insts,
        patterns,
        [signals[:, :1] for signals in hidden],
        lags=np.full(n_times, delay / sfreq),
        extras={"coupling": blend.mean(axis=0)},
    )
