"""mSPoC against sensor-power CCA, and what the two find in real recordings."""

import mne
import numpy as np
from common import DATA, FIRST_SEED, header, main, over, row

import mne_hyperscan as hs
from mne_hyperscan.simulation import simulate_multimodal


def _compare(seed, coupled):
    truth = simulate_multimodal(coupled=coupled, rng=seed)
    eeg, fnirs = truth.insts
    result = hs.mspoc(truth.insts, fmin=8, fmax=13)
    power = hs.band_power(eeg, 8, 13, sfreq=result.sfreq)
    baseline = hs.tkcca([power, fnirs], min_lag=0, max_lag=15)
    peak = result.lags[result.temporal_filters[0].argmax()]
    cosines = truth.pattern_cosines(result.patterns).ravel()
    return result.cv_correlations[0], baseline.cv_correlations[0], *cosines, peak - 5


def generative_model():
    """Ten minutes of simulated EEG and fNIRS, ten seeds, default settings."""
    values = over(_compare, [(FIRST_SEED + k, True) for k in range(10)])
    header("Measure", "Median", "Range")
    names = (
        "mSPoC r",
        "Sensor-power r",
        "EEG cosine",
        "fNIRS cosine",
        "Peak error (s)",
    )
    for name, own in zip(names, values.T, strict=True):
        row(name, f"{np.median(own):.3f}", f"{own.min():.3f} to {own.max():.3f}")
    print(f"\nmSPoC is ahead in {np.sum(values[:, 0] > values[:, 1])} of 10.")
    null = over(_compare, [(FIRST_SEED + k, False) for k in range(10)])[:, :2]
    print(
        f"Uncoupled: mean {null.mean(axis=0).round(3)}, SD {null.std(axis=0).round(3)}"
    )


def real_recordings():
    """Held-out correlation and p, from 99 surrogates."""
    nirs, grip = mne.preprocessing.nirs, DATA / "ieeg_ecog_stn" / "gripforce_raw.fif"
    dyad = [
        nirs.beer_lambert_law(nirs.optical_density(mne.io.read_raw_fif(path)))
        .filter(0.02, 0.3)
        .resample(1)
        for path in sorted((DATA / "dyad_fnirs").glob("*.fif"))
    ]
    force = mne.io.read_raw_fif(grip, preload=True).pick("misc").resample(10)
    beta = hs.band_power(grip, 13, 30, picks="ecog", sfreq=10)
    lags = {"min_lag": -0.5, "max_lag": 0.5, "cv": 3}
    band = {"picks": {0: "ecog"}, "fmin": 13, "fmax": 30}
    header("Recordings", "Method", "Held-out r", "In-sample r", "Surrogate", "p")
    for label, insts, method, params in [
        ("ECoG beta, grip force", [grip, force], "mspoc", lags | band),
        ("ECoG beta, grip force", [beta, force], "tkcca", lags),
        ("Child, parent (fNIRS)", dyad, "tkcca", {"max_lag": 5}),
        ("Child, parent (fNIRS)", dyad, "kcca", {"n_components": 1, "n_features": 100}),
    ]:
        result = hs.permutation_test(
            insts, method, n_permutations=99, rng=0, n_jobs=-1, **params
        )
        result.add_to_report(mne.Report())
        scores = (f"{r[0]:.2f}" for r in (result.cv_correlations, result.correlations))
        row(label, method, *scores, result.surrogate, result.p_values[0])


if __name__ == "__main__":
    main(generative_model, real_recordings)
