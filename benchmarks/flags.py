"""How often each nuisance is flagged, how often true coupling is, and what it costs."""

import os
import time
from unittest.mock import patch

import mne
import numpy as np
from common import FIRST_SEED, header, main, motor_eeg, over, resting, row
from strangers import as_raw

import mne_hyperscan as hs
from mne_hyperscan.flags.examiner import Examiner
from mne_hyperscan.simulation import add_nuisance

SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("N_SETS", 40)))
#: The method, the band, and the range of strengths: from barely seen to overwhelming.
CASES = {
    "line": ("cca", {"fmin": 1}, (0.03, 1)),
    "drift": ("cca", {}, (0.3, 10)),
    "bursts": ("cca", {"fmin": 1}, (0.03, 1)),
    "channel": ("cca", {"fmin": 1}, (0.15, 3)),
    "muscle": ("nlcca", {"fmin": 8, "fmax": 30}, (0.03, 1)),
}
NAMES = "Fp1 Fp2 F3 F4 F7 F8 T7 T8 C3 C4 P7 P8 P3 P4 O1 O2 Fz Cz Pz"


def background(kind, rng):
    """Two strangers for 120 s: 16 channels of 1/f noise, or real EEG."""
    if kind == "real EEG":
        return [resting()[k].copy().crop(0, 119.99) for k in rng.choice(8, 2, False)]
    if kind == "motor EEG":
        return motor_eeg(rng, n_runs=1)
    gains = np.maximum(np.fft.rfftfreq(15000, 1 / 125), 0.1) ** -0.5
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal((2, 16, 15000))) * gains)
    return [as_raw(x, 125) for x in noise]


def _nuisance(kind, data, seed):
    rng, (method, band, strengths) = np.random.default_rng(seed), CASES[kind]
    strength = np.exp(rng.uniform(*np.log(strengths)))
    insts = add_nuisance(background(data, rng), kind, strength=strength, rng=rng)
    result = getattr(hs, method)(insts, n_components=1, **band)
    return result.cv_correlations[0], kind in result.flags[0]


def nuisances():
    """Of the strangers that a nuisance takes above r = 0.2, those that get its flag."""
    header("Nuisance", "Method", "1/f noise", "Real EEG", "Motor EEG")
    for kind, (method, *_) in CASES.items():
        cells = []
        for data in ("1/f noise", "real EEG", "motor EEG"):
            r, is_flagged = over(_nuisance, [(kind, data, seed) for seed in SEEDS]).T
            cells.append(f"{is_flagged[r > 0.2].sum():.0f} of {np.sum(r > 0.2)}")
        row(kind, method, *cells)


def _true(method, data, seed):
    rng = np.random.default_rng(seed)
    raws, band = background(data, rng), [(8, 13), (8, 30)][seed % 2]
    montage = mne.channels.make_standard_montage("biosemi64")
    names = NAMES.split()
    for raw in raws:
        raw.rename_channels(dict(zip(raw.ch_names, names, strict=False))).set_montage(
            montage
        )
    coupling = "envelope" if method == "nlcca" else "waveform"
    settings = {
        "lag": 0.25 * (method == "nlcca"),
        "snr": rng.uniform(-15, 0),
        "band": band,
    }
    dyad = hs.simulation.simulate_dyad(
        background=raws, coupling=coupling, rng=rng, **settings
    )
    fmin, fmax = band if method == "nlcca" else (1, 40)
    result = getattr(hs, method)(dyad.insts, n_components=1, fmin=fmin, fmax=fmax)
    return result.supported[0], result.supported[0] and bool(result.flags[0])


def true_coupling():
    """Of the planted dipoles that are supported, those that get any flag."""
    header("Method", "1/f noise", "Real EEG")
    for method in ("cca", "nlcca"):
        counts = [
            over(_true, [(method, data, seed) for seed in SEEDS]).sum(axis=0)
            for data in ("1/f noise", "real EEG")
        ]
        row(method, *(f"{flagged} of {supported}" for supported, flagged in counts))


def cost():
    """The processor time of the flags, over that of the rest of a default fit."""
    spent = []

    def timed(function):
        def call(*args):
            start = time.process_time()
            output = function(*args)
            spent.append(time.process_time() - start)
            return output

        return call

    dyad = hs.simulation.simulate_dyad(coupling="waveform", lag=0, rng=0).insts
    cases = dict.fromkeys(("cca", "corrca", "gfa", "kcca", "nlcca"), dyad)
    cases["mspoc"] = hs.simulation.simulate_multimodal(rng=0).insts
    cases["dkcca"] = hs.simulation.simulate_trials(rng=0, n_times=250).insts
    steps = {
        name: timed(getattr(Examiner, name)) for name in ("add", "flags", "spectra")
    }
    header("Method", "Flags add")
    for method, insts in cases.items():
        spent.clear()
        start = time.process_time()
        with patch.multiple(Examiner, **steps):
            getattr(hs, method)(insts)
        row(method, f"{sum(spent) / (time.process_time() - start - sum(spent)):.0%}")


if __name__ == "__main__":
    main(nuisances, true_coupling, cost)
