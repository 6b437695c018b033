"""Groups with bad_spans="own": how much of the score is kept, and false positives."""

import mne
import numpy as np
from common import header, main, over, row

import mne_hyperscan as hs

METHODS = ("corrca", "cca", "bcorrca", "gfa")
NULLS = [
    ("corrca", "the same in three"),
    ("corrca", "at random"),
    ("cca", "in turn"),
]
SFREQ = 64


def as_raws(data, onsets=None, seconds=1.5):
    """Make Raws. At each person's onsets comes a large artefact, marked as BAD."""
    raws = []
    for k, own in enumerate(data):
        info, own = mne.create_info(len(own), SFREQ, "eeg"), own.copy()
        marks = [] if onsets is None else np.round(onsets[k] * SFREQ).astype(int)
        for start in marks:
            own[:, start : start + round(seconds * SFREQ)] += 100
        raw = mne.io.RawArray(1e-5 * own, info)
        bad = mne.Annotations(np.divide(marks, SFREQ), seconds, "BAD")
        raws.append(raw.set_annotations(bad))
    return raws


def share_kept(method, seed):
    rng, n_times = np.random.default_rng(seed), 120 * SFREQ
    source = mne.filter.filter_data(rng.standard_normal(n_times), SFREQ, 4, 14)
    pattern = rng.standard_normal(8)
    signal = np.outer(0.25 * pattern / np.linalg.norm(pattern), source / source.std())
    data = signal + rng.standard_normal((25, 8, n_times))
    onsets = [1.5 * rng.choice(80, 12, replace=False) for _ in data]
    params = {"fmin": 1, "fmax": 25, "n_components": 1, "bad_spans": "own"}
    clean, marked = (
        hs.correlated_components(as_raws(data, own), method, **params).cv_correlations
        for own in (None, onsets)
    )
    return marked[0] / clean[0]


def score():
    """Share of the clean score kept by 25 viewers, each 85% good (3 seeds)."""
    header("Method", "Mean", "Lowest")
    for method in METHODS:
        kept = over(share_kept, [(method, seed) for seed in range(1000, 1003)])
        row(f"`{method}`", f"{kept.mean():.0%}", f"{kept.min():.0%}")


def p_value(method, design, seed):
    rng, slots = np.random.default_rng(seed), 1.5 * np.arange(20)
    # Slow noise on large offsets, which a gap would turn into a step.
    data = rng.standard_normal((5, 3, 30 * SFREQ))
    data += 0.2 * data.cumsum(axis=2) + 50 * rng.standard_normal((5, 3, 1))
    onsets = [rng.choice(slots, 5, replace=False) for _ in data]
    if design == "the same in three":
        onsets[1] = onsets[2] = onsets[0]
    elif design == "in turn":
        onsets = rng.permutation(slots).reshape(5, 4)
    params = {"fmin": 2, "fmax": 12, "n_components": 1, "cv": 3, "bad_spans": "own"}
    params |= {} if method == "gfa" else {"reg": 0.1}
    params |= {"max_iter": 20} if method in ("bcorrca", "gfa") else {}
    return hs.permutation_test(
        as_raws(data, onsets), method, n_permutations=19, rng=seed, **params
    ).p_values[0]


def chance():
    """False positives at 5% in 200 groups of five strangers, with 19 surrogates."""
    header("Method", "Bad spans", "False positives")
    for method, design in NULLS:
        p = over(p_value, [(method, design, seed) for seed in range(1000, 1200)])
        row(f"`{method}`", design, f"{np.mean(p <= 0.05):.1%}")


if __name__ == "__main__":
    main(score, chance)
