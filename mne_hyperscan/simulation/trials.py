"""Trials in which two regions couple for a while, after Rodu et al. (2018)."""

import mne
import numpy as np

from .._checks import as_generator, check_count, check_number
from .._keywords import SIMULATOR_LIMITS, check_limits, check_size
from .._typing import Array, Seed
from ..data.output import component_evoked
from .head import eeg_info
from .truth import Simulation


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
    sfreq : float
        Sampling rate in Hz.
    rng : int | Generator | RandomState | None
        The seed.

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
    generator, times, delay = as_generator(rng), np.arange(n_times), round(lag * sfreq)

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
        patterns.append(component_evoked(weights[:, 0], info, "true patterns", sfreq))
    return Simulation(
        insts,
        patterns,
        [signals[:, :1] for signals in hidden],
        lags=np.full(n_times, delay / sfreq),
        extras={"coupling": blend.mean(axis=0)},
    )
