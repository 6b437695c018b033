"""Many people: a group under one stimulus, and a whole study of groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._checks import (
    as_generator,
    check_count,
    check_number,
    check_option,
    check_positive,
)
from .._keywords import SIMULATOR_LIMITS, check_limits, check_size, fill_doc
from .._typing import Array, FilePath, Seed
from .head import eeg_info, random_fields, region_fields
from .signals import Band, band_noise, smooth_noise, unit_variance
from .truth import Simulation, true_patterns

if TYPE_CHECKING:
    import pandas as pd

# In a study: where each role's rhythm lies, and what else each person's EEG holds.
_REGIONS = ("left motor", "right temporal", "left parietal", "right motor")
_N_BACKGROUND = 30
_DEPARTURE = 0.2  # of a person's pattern from the role's
_SENSOR_NOISE = 0.3


@fill_doc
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
    %(n_channels)s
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
    %(sfreq)s
    %(rng)s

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
    generator = as_generator(rng)
    info = eeg_info(n_channels, sfreq)

    def draw_patterns() -> Array:
        if dipolar:
            return random_fields(info, n_sources, generator)
        return generator.standard_normal((n_channels, n_sources))

    phase = np.linspace(0, 4 * np.pi, n_times, endpoint=False)
    ramp = np.linspace(-1, 1, n_times)
    sources = np.array([np.sin(phase), np.cos(phase), ramp, ramp**2])[:n_sources]
    sources = unit_variance(sources - sources.mean(axis=1, keepdims=True))
    shared = draw_patterns()
    raws, patterns, rms = [], [], []
    for _ in range(n_people):
        mixing = shared + draw_patterns() / np.sqrt(similarity)
        signal = mixing @ sources
        noise = generator.standard_normal(signal.shape)
        data = signal + noise * signal.std() * 10 ** (-snr / 20)
        rms.append(data.std())
        gain = 1e-6 / rms[-1]
        raws.append(mne.io.RawArray(gain * data, info, verbose="error"))
        patterns.append(true_patterns(gain * mixing, info))
    extras = {"shared_pattern": shared, "rms": np.array(rms)}
    return Simulation(raws, patterns, [sources] * n_people, extras=extras)


@dataclass(eq=False, repr=False)
class SimulatedStudy:
    """A simulated study with its known truth.

    Attributes
    ----------
    table : pandas.DataFrame
        A row per recording, ready for :func:`~mne_hyperscan.run_study`. Its columns are
        ``group``, ``role``, ``file`` (a Raw whose annotations mark the conditions) and
        two covariates. ``task_score`` rises with the group's coupling, and ``site`` has
        no effect.
    patterns : dict of Evoked
        For each role, the typical pattern of its source, in volts, with data of shape
        (n_channels, 1). Each person's own pattern departs a little from it.
    strengths : dict of ndarray, shape (n_groups,)
        For each condition, the true coupling of each group, from 0 to 1.
    """

    table: pd.DataFrame
    patterns: dict[str, mne.Evoked]
    strengths: dict[str, Array]

    def write(self, folder: FilePath) -> Path:
        """Write the recordings as FIF files, and a table that lists them.

        Parameters
        ----------
        folder : path-like
            The folder to write to, which is made if need be. It is an error if the
            files exist already.

        Returns
        -------
        fname : Path
            The path of the table, ``study.csv``, to pass to
            :func:`~mne_hyperscan.run_study`.
        """
        path = Path(folder).expanduser() / "study.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        names = self.table["group"] + "_" + self.table["role"] + "_raw.fif"
        self.table.assign(file=names).to_csv(path, index=False, mode="x")
        for raw, name in zip(self.table["file"], names, strict=True):
            raw.save(path.parent / name, verbose="error")
        return path

    def __repr__(self) -> str:
        return f"<SimulatedStudy | {self.table['group'].nunique()} groups>"


@fill_doc
def simulate_study(
    n_groups: int = 12,
    *,
    conditions: Mapping[str, float] | None = None,
    stimulus: Sequence[str] = (),
    roles: Sequence[str] = ("leader", "follower"),
    duration: float = 60.0,
    n_blocks: int = 2,
    coupling: str = "waveform",
    band: Band = (8.0, 13.0),
    snr: float = -5.0,
    n_channels: int = 16,
    sfreq: float = 100.0,
    rng: Seed = None,
) -> SimulatedStudy:
    """Simulate the EEG of groups whose coupling depends on the condition.

    Use it to try :func:`~mne_hyperscan.run_study` on data whose answer is known. Each
    person has a rhythm, in a brain region that depends on their role. The rhythm is
    equally strong in every condition; only its coupling to the partners' changes.
    Groups differ in how strongly they are coupled, and in the order of their blocks.

    Parameters
    ----------
    n_groups : int
        The number of dyads, or larger groups.
    conditions : dict | None
        From each condition's name to the correlation between the partners' sources,
        from 0 to 1. The most coupled group has this value, and the least coupled has
        0.4 times as much. None is ``{"cooperate": 0.9, "solo": 0.0}``.
    stimulus : sequence of str
        The conditions in which everyone in the study sees the same film. The film
        drives an occipital source in ``band``, more strongly in some people than in
        others, and so couples strangers too.
    roles : sequence of str
        A name for each member of a group. Three names give groups of three.
    duration : float
        The total length of each condition, in seconds.
    n_blocks : int
        The number of blocks that each condition is divided into.
    coupling : "waveform" | "envelope"
        What the partners' sources share, with no lag. ``"waveform"`` is the signal
        itself, which suits any method. ``"envelope"`` is only the rise and fall of its
        amplitude, which suits :func:`~mne_hyperscan.nlcca`.
    band : tuple of float
        The lowest and highest frequency of the rhythm, in Hz.
    snr : float
        The rhythm's power relative to the background's at all frequencies, in dB.
    %(n_channels)s
    %(sfreq)s
    %(rng)s

    Returns
    -------
    simulation : SimulatedStudy
        The recordings and the truth behind them. Pass its ``table`` to
        :func:`~mne_hyperscan.run_study`.
    """
    check_limits(locals(), SIMULATOR_LIMITS)
    import pandas as pd  # slow to load

    levels = {"cooperate": 0.9, "solo": 0.0} if conditions is None else conditions
    stimulus = [stimulus] if isinstance(stimulus, str) else stimulus
    if not isinstance(levels, Mapping) or not levels:
        raise TypeError("conditions must be a dict such as {'cooperate': 0.9}.")
    if isinstance(roles, str) or len(set(roles)) < max(len(roles), 2):
        raise ValueError(f"roles must be two or more different names, got {roles!r}.")
    for name, level in levels.items():
        check_number(f"The coupling in {name}", level, 0, 1)
    for name in stimulus:
        check_option("stimulus", name, levels)
    check_count("n_groups", n_groups, least=2)
    check_count("n_blocks", n_blocks)
    check_count("n_channels", n_channels)
    check_positive("duration", duration)
    check_positive("sfreq", sfreq)
    check_number("snr", snr)
    check_option("coupling", coupling, ("waveform", "envelope"))
    n_bytes = 8 * len(roles) * len(levels) * (n_channels + _N_BACKGROUND / n_groups)
    check_size(n_bytes, n_groups=n_groups, duration=duration, sfreq=sfreq)
    generator = as_generator(rng)
    info = eeg_info(n_channels, sfreq)
    names = list(levels)
    block = max(round(duration / n_blocks * sfreq), 1)  # samples
    n_times = block * n_blocks * len(names)
    gain = 10 ** (snr / 20)

    def rhythms(shared: Array | float, count: int) -> Array:
        """Draw sources that have the share ``shared`` of their variance in common."""

        def mix(signals: Array) -> Array:
            return np.sqrt(shared) * signals[0] + np.sqrt(1 - shared) * signals[1:]

        slow = smooth_noise((count + 1, n_times), 0.25 * sfreq, generator)
        fast = band_noise(count + 1, n_times, sfreq, band, generator)
        if coupling == "waveform":
            return unit_variance(mix(np.exp(0.6 * slow) * fast))
        return unit_variance(np.exp(0.6 * mix(slow)) * fast[1:])

    def record(fields: Array, sources: Array) -> Array:
        """Give one person's EEG: these sources, a background and sensor noise."""
        fields = fields + _DEPARTURE * random_fields(info, len(sources), generator)
        wide = (1.0, 0.45 * sfreq)
        data = random_fields(info, _N_BACKGROUND, generator) @ band_noise(
            _N_BACKGROUND, n_times, sfreq, wide, generator, slope=1
        )
        data /= np.sqrt(_N_BACKGROUND)
        data += _SENSOR_NOISE * generator.standard_normal(data.shape)
        return 1e-5 * (data + gain * fields @ sources)

    regions = [_REGIONS[k % len(_REGIONS)] for k in range(len(roles))]
    fields = region_fields(info, [*regions, "occipital"], generator)
    film = rhythms(0, 1).reshape(n_blocks, len(names), block)
    film = film * np.isin(names, stimulus)[:, None]
    shares = generator.permutation(np.linspace(0.4, 1, n_groups))
    rows: list[tuple[object, ...]] = []
    raws = np.empty(n_groups * len(roles), object)  # pandas would unpack a Raw
    for number, share in enumerate(shares):
        order = np.array([generator.permutation(len(names)) for _ in range(n_blocks)])
        blocks = [names[k] for k in order.ravel()]
        seen = np.take_along_axis(film, order[..., None], axis=1).ravel()
        shared = np.repeat([share * levels[name] for name in blocks], block)
        onsets = np.arange(len(blocks)) * block / sfreq
        annotations = mne.Annotations(onsets, block / sfreq, blocks)
        group = f"{number + 1:03d}"
        task_score = round(100 * share + 5 * generator.standard_normal(), 1)
        site = ("north", "south")[number % 2]
        for k, source in enumerate(rhythms(shared, len(roles))):
            sources = np.array([source, generator.uniform(0.5, 1.5) * seen])
            data = record(fields[:, [k, -1]], sources)
            raw = mne.io.RawArray(data, info, verbose="error")
            raw.set_annotations(annotations, emit_warning=False)
            raws[len(rows)] = raw
            rows.append((group, roles[k], None, task_score, site))
    columns = ["group", "role", "file", "task_score", "site"]
    return SimulatedStudy(
        table=pd.DataFrame(rows, columns=columns).assign(file=raws),
        patterns={
            role: true_patterns(1e-5 * gain * fields[:, [k]], info)
            for k, role in enumerate(roles)
        },
        strengths={name: level * shares for name, level in levels.items()},
    )
