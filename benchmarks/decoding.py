"""ssCSP against CSP, and fusion against single modalities."""

import mne
import numpy as np
from common import DATA, header, main, over, row, seeds
from mne.decoding import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from mne_hyperscan.decoding import SSCSP, fuse_modalities
from mne_hyperscan.simulation import simulate_fusion, simulate_sessions
from mne_hyperscan.simulation.head import random_fields
from mne_hyperscan.simulation.signals import band_noise

_COLUMNS = ("CSP", "ssCSP, automatic sizes", "Fits that remove any", "Agreement")


def _compare(train, test, others):
    """Give the accuracy of CSP and of ssCSP, the number removed, and the agreement."""
    sscsp = SSCSP(others)
    accuracies = [
        make_pipeline(features, LinearDiscriminantAnalysis()).fit(*train).score(*test)
        for features in (CSP(4), sscsp)
    ]
    return *accuracies, sscsp.n_directions_, sscsp.agreement_


def _transfer(shift, similarity, seed):
    own, *others = simulate_sessions(shift=shift, similarity=similarity, rng=seed).insts
    return _compare(*((each.get_data(), each.events[:, 2]) for each in own), others)


def _summarise(label, values):
    csp, sscsp, n_removed, agreement = values.T
    row(
        label,
        f"{csp.mean():.3f}",
        f"{sscsp.mean():.3f}",
        f"{np.count_nonzero(n_removed)} of {len(values)}",
        f"{agreement.min():z.2f} to {agreement.max():z.2f}",
    )


def sessions():
    """Accuracy in the test session, with five other people: mean over 10 seeds."""
    header("Shift between sessions", *_COLUMNS)
    cases = [(f"Similarity {value:g}", 1.0, value) for value in (1e4, 10, 3, 1, 0.3)]
    for label, *case in (*cases, ("Unrelated", 1.0, 0), ("None", 0.0, 1e4)):
        _summarise(label, over(_transfer, [(*case, seed) for seed in seeds(10)]))


def _real_runs():
    """Give S001's six runs as trials of 1 s; the last three are hands against feet."""
    runs = []
    for number in ("04", "08", "12", "06", "10", "14"):
        raw = mne.io.read_raw_edf(
            DATA / "motor_eegmmidb" / f"S001R{number}.edf", preload=True
        )
        events, _ = mne.events_from_annotations(raw.filter(7, 30), {"T1": 1, "T2": 2})
        data = mne.Epochs(raw, events, None, 1, 4, None).get_data()[..., :480]
        trials = np.stack(np.split(data, 3, axis=2), axis=1).reshape(-1, 64, 160)
        runs.append((trials, np.repeat(events[:, 2], 3)))
    mne.datasets.eegbci.standardize(raw)
    montages = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in montages else "standard_1005"
    return runs, raw.set_montage(name).info


def _real_transfer(runs, info, kind, seed, size=1.0):
    rng = np.random.default_rng(seed)
    runs = [runs[k] for k in (*rng.permutation(3), *3 + rng.permutation(3))]
    (*rest, train, test), others = runs, []
    for data, labels in rest:  # each stands in for a person, cut into two sessions
        is_first = np.arange(15) < 8
        if kind != "Early and late trials":
            is_first = rng.permutation(is_first)
        masks = np.repeat(is_first, 3), np.repeat(~is_first, 3)
        others.append([(data[mask], labels[mask]) for mask in masks])
    if kind == "Identical sessions":
        others = [[first, first] for first, _ in others]
    people = [[train, test], *others]
    if kind.startswith("Planted"):
        fields = random_fields(info, 2 * len(people), rng)
        for k, person in enumerate(people):
            own = fields[:, [0, 1] if kind.endswith("shared") else [2 * k, 2 * k + 1]]
            data, labels = person[1]
            sources = band_noise(2 * len(data), 160, 160.0, (8, 30), rng)
            person[1] = (
                data + size * data.std() * own @ sources.reshape(-1, 2, 160),
                labels,
            )
    return _compare(*people[0], people[1:])


def real_sessions():
    """S001, from one run of hands against feet to another, over 20 seeds.

    The four other runs stand in for other people. Planted shifts are two dipoles, each
    as strong as the recording, in everyone's test session.
    """
    header("The others' sessions", *_COLUMNS)
    runs, info = _real_runs()
    for kind in (
        "Identical sessions",
        "Trials divided at random",
        "Early and late trials",
        "Planted shift, unrelated",
        "Planted shift, shared",
    ):
        cases = [(runs, info, kind, seed) for seed in seeds(20)]
        _summarise(kind, over(_real_transfer, cases))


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
        ("Uninformative fNIRS", 0.0, False),
        ("Shuffled labels", 0.8, True),
    ):
        means = over(_fuse, [(*case, seed) for seed in seeds(20)]).mean(axis=0)
        row(label, *(f"{mean:.3f}" for mean in means))


if __name__ == "__main__":
    main(sessions, real_sessions, motor_imagery, fusion)
