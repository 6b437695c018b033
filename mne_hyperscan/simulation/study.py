"""A whole study: groups with roles, conditions and a behavioural score."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._checks import (
    as_generator,
    check_count,
    check_number,
    check_option,
    check_positive,
)
from .._keywords import SIMULATOR_LIMITS, check_limits, check_size
from .._typing import Array, Seed
from ..data.output import component_evoked
from .head import eeg_info, random_fields, region_fields
from .signals import Band, band_noise, smooth_noise

_REGIONS = ("left motor", "right temporal", "left parietal", "right motor")
_N_BACKGROUND = 30
_DEPARTURE, _SENSOR_NOISE = 0.2, 0.3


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

    table: Any
    patterns: dict[str, mne.Evoked]
    strengths: dict[str, Array]

    def write(self, folder: str | os.PathLike[str]) -> Path:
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
    n_channels : int
        The number of EEG channels per person, up to 64.
    sfreq : float
        The sampling rate in Hz.
    rng : int | Generator | RandomState | None
        The seed of the random numbers. The same seed gives the same study.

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
    generator, info = as_generator(rng), eeg_info(n_channels, sfreq)
    names, size = list(levels), max(round(duration / n_blocks * sfreq), 1)
    n_times, gain = size * n_blocks * len(names), 10 ** (snr / 20)

    def rhythms(shared: Any, count: int) -> Array:
        """Draw sources that have this share of their variance in common."""
        slow = smooth_noise((count + 1, n_times), 0.25 * sfreq, generator)
        fast = band_noise(count + 1, n_times, sfreq, band, generator)
        if coupling == "waveform":
            own = np.exp(0.6 * slow) * fast
            own = np.sqrt(shared) * own[0] + np.sqrt(1 - shared) * own[1:]
        else:
            slow = np.sqrt(shared) * slow[0] + np.sqrt(1 - shared) * slow[1:]
            own = np.exp(0.6 * slow) * fast[1:]
        return own / own.std(axis=1, keepdims=True)

    def record(fields: Array, sources: Array) -> Array:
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
    film = rhythms(0, 1).reshape(n_blocks, len(names), size)
    film = film * np.isin(names, stimulus)[:, None]
    shares = generator.permutation(np.linspace(0.4, 1, n_groups))
    rows = []
    for number, share in enumerate(shares):
        order = np.array([generator.permutation(len(names)) for _ in range(n_blocks)])
        blocks = [names[k] for k in order.ravel()]
        seen = np.take_along_axis(film, order[..., None], axis=1).ravel()
        shared = np.repeat([share * levels[name] for name in blocks], size)
        marks = mne.Annotations(
            np.arange(len(blocks)) * size / sfreq, size / sfreq, blocks
        )
        group = {"group": f"{number + 1:03d}"}
        facts = {
            "task_score": round(100 * share + 5 * generator.standard_normal(), 1),
            "site": ("north", "south")[number % 2],
        }
        for k, source in enumerate(rhythms(shared, len(roles))):
            sources = np.array([source, generator.uniform(0.5, 1.5) * seen])
            data = record(fields[:, [k, -1]], sources)
            raw = mne.io.RawArray(data, info, verbose="error")
            raw.set_annotations(marks, emit_warning=False)
            rows.append(group | {"role": roles[k], "file": None} | facts | {"raw": raw})
    raws = np.empty(len(rows), object)
    for k, row in enumerate(rows):  # pandas would take a Raw for a sequence
        raws[k] = row.pop("raw")
    return SimulatedStudy(
        table=pd.DataFrame(rows).assign(file=raws),
        patterns={
            role: component_evoked(1e-5 * gain * fields[:, [k]], info, "true patterns")
            for k, role in enumerate(roles)
        },
        strengths={name: level * shares for name, level in levels.items()},
    )
