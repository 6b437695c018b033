"""ssCSP against CSP, and fusion against single modalities."""

import mne
import numpy as np
from common import DATA, header, main, over, row
from mne.decoding import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from mne_hyperscan.decoding import SSCSP, fuse_modalities
from mne_hyperscan.simulation import simulate_fusion, simulate_sessions


def _transfer(shift, seed):
    (train, test), *others = simulate_sessions(shift=shift, rng=seed).insts
    return [
        make_pipeline(features, LinearDiscriminantAnalysis())
        .fit(train.get_data(), train.events[:, 2])
        .score(test.get_data(), test.events[:, 2])
        for features in (CSP(4), SSCSP(others))
    ]


def sessions():
    """Accuracy in the test session, with five other people: mean over 10 seeds."""
    header("Shift between sessions", "CSP", "ssCSP, automatic sizes")
    for label, shift in (("Shared", 1.0), ("None", 0.0)):
        means = over(_transfer, [(shift, seed) for seed in range(100, 110)]).mean(
            axis=0
        )
        row(label, *(f"{mean:.3f}" for mean in means))


def motor_imagery():
    """S001, hands against feet, 7-30 Hz, 1-2 s, leaving one run out; none removed."""
    runs = []
    for number in ("06", "10", "14"):
        raw = mne.io.read_raw_edf(
            DATA / "motor_eegmmidb" / f"S001R{number}.edf", preload=True
        )
        events, _ = mne.events_from_annotations(raw.filter(7, 30), {"T1": 1, "T2": 2})
        runs.append(mne.Epochs(raw, events, None, 1, 2, None, preload=True))
    X, y = (
        np.vstack([r.get_data() for r in runs]),
        np.hstack([r.events[:, 2] for r in runs]),
    )
    pipeline = make_pipeline(SSCSP([], n_directions=0), LinearDiscriminantAnalysis())
    groups = np.repeat(range(3), 15)
    print(
        cross_val_score(pipeline, X, y, groups=groups, cv=LeaveOneGroupOut()).round(2)
    )


def _fuse(effect, shuffled, seed):
    insts = simulate_fusion(fnirs_effect=effect, rng=seed).insts
    y = (
        np.random.default_rng(seed).permutation(insts[0].events[:, 2])
        if shuffled
        else None
    )
    accuracies = fuse_modalities(insts, y, n_windows=0).accuracies
    singles = [accuracies[name] for name in ("eeg", "hbo", "hbr")]
    return *singles, max(singles), accuracies["eeg + hbo + hbr"]


def fusion():
    """Accuracy on 120 simulated trials: mean over 20 seeds."""
    header("Data", "EEG", "HbO", "HbR", "Best of these, per seed", "All three fused")
    for label, *case in (
        ("Both informative", 0.8, False),
        ("Weak fNIRS", 0.4, False),
        ("Shuffled labels", 0.8, True),
    ):
        means = over(_fuse, [(*case, seed) for seed in range(100, 120)]).mean(axis=0)
        row(label, *(f"{mean:.3f}" for mean in means))


if __name__ == "__main__":
    main(sessions, motor_imagery, fusion)
