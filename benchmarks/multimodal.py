"""mSPoC against sensor-power CCA, and what the two find in real recordings."""

import mne
import numpy as np
from common import DATA, FIRST_SEED, header, main, montage, over, row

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


def _with_cue(name):
    """Give a run of motor EEG, and a channel that is 1 during each task."""
    raw = mne.io.read_raw_edf(next(DATA.glob(f"motor_*/{name}.edf")), preload=True)
    mne.datasets.eegbci.standardize(raw)
    raw.set_montage(montage()).crop(0, 124, include_tmax=False)
    spans = raw.annotations
    cue = spans.description[spans.onset.searchsorted(np.arange(1240) / 10, "right") - 1]
    info = mne.create_info(["cue"], 10.0, "misc")
    return raw, mne.io.RawArray([cue != "T0"], info)


def motor_cue():
    """Real 8-30 Hz EEG against the cue to move, beside two Laplacians."""
    header("Person", "Runs", "mSPoC r", "Peak of the map", "C3 and C4 r")
    lags = {"min_lag": -1, "max_lag": 1}
    for person, runs in [
        (1, (3, 5, 7)),
        (1, (4, 8, 12)),
        (1, (6, 10, 14)),
        (3, (3,)),
        (32, (3,)),
    ]:
        pairs = [_with_cue(f"S{person:03}R{run:02}") for run in runs]
        eeg, cue = map(list, zip(*pairs, strict=True))
        result = hs.mspoc([eeg, cue], fmin=8, fmax=30, step=0.5, **lags)
        pattern, csd = (
            result.patterns[0],
            mne.preprocessing.compute_current_source_density,
        )
        power = [
            hs.band_power(csd(raw), 8, 30, picks=["C3", "C4"], sfreq=2, log=True)
            for raw in eeg
        ]
        plain = hs.tkcca([power, cue], **lags).cv_correlations[0]
        peak = pattern.ch_names[np.abs(pattern.data).argmax()]
        row(person, runs, f"{result.cv_correlations[0]:.2f}", peak, f"{plain:.2f}")


if __name__ == "__main__":
    main(generative_model, real_recordings, motor_cue)
