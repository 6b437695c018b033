"""False positives and power of the permutation test, and the paper's lag experiment."""

import mne
import numpy as np
from common import DATA, header, main, motor_eeg, over, row
from scipy.stats import binomtest

import mne_hyperscan as hs
from mne_hyperscan.simulation import simulate_dyad

BAND = {"fmin": 8, "fmax": 30}


def _rate(label, p_values):
    count = int(np.sum(p_values <= 0.05))
    low, high = binomtest(count, len(p_values)).proportion_ci()
    share = f"{count / len(p_values):.1%} ({low:.1%} to {high:.1%})"
    row(*label, f"{count} of {len(p_values)}", share)


def _alpha_noise(method, surrogate, seed, seconds=60):
    rng, info = np.random.default_rng(seed), mne.create_info(8, 100.0, "eeg")
    insts = [
        mne.io.RawArray(
            rng.normal(size=(8, 8)) @ rng.normal(size=(8, 100 * seconds + 400)), info
        )
        .filter(8, 12)
        .crop(2, seconds + 2, include_tmax=False)
        for _ in range(2)
    ]
    if surrogate == "trial":
        insts = [mne.make_fixed_length_epochs(raw, 2, preload=True) for raw in insts]
    test = {"n_permutations": 19, "surrogate": surrogate, "rng": rng}
    return hs.permutation_test(insts, method, **test).p_values.min()


def _real_eeg(method, seed):
    # Every run has the same task timing, so each starts at a random moment.
    rng = np.random.default_rng(seed)
    starts = rng.uniform(0, 30, 2)
    runs = motor_eeg(seed, n_runs=1)
    insts = [raw.crop(t, t + 89.5) for raw, t in zip(runs, starts, strict=True)]
    test = {"n_permutations": 19, "rng": rng, **BAND}
    if method != "nlcca":
        test["reg"] = 0.01
    return hs.permutation_test(insts, method, **test).p_values.min()


def false_positives():
    """Unrelated dyads with any component at p <= 0.05, from 19 surrogates each."""
    header("Data", "Method", "Surrogate", "Significant", "Rate (95% interval)")
    cases = [(m, s) for m in ("cca", "corrca") for s in ("shift", "phase", "trial")]
    for method, surrogate in [*cases, ("nlcca", "shift")]:
        p_values = over(_alpha_noise, [(method, surrogate, k) for k in range(200)])
        _rate(("8-12 Hz noise, 60 s", method, surrogate), p_values)
    p_values = over(_alpha_noise, [("cca", "shift", k, 180) for k in range(200, 400)])
    _rate(("The same, 180 s", "cca", "shift"), p_values)
    for method in ("cca", "nlcca"):
        p_values = over(_real_eeg, [(method, k) for k in range(100)])
        _rate(("Real EEG, 90 s", method, "shift"), p_values)


def _planted(seed):
    dyad = simulate_dyad(snr=-15, lag=(0.3, -0.3), rng=seed)
    test = {"n_permutations": 19, "rng": seed, "picks": "grad", **BAND}
    return hs.permutation_test(dyad.insts, "nlcca", **test).p_values[0]


def power():
    """Eight-minute Neuromag dyads at -15 dB that nlcca calls significant."""
    header("Significant", "Rate (95% interval)")
    _rate((), over(_planted, [(seed,) for seed in range(20)]))


def flicker():
    """Subjects 1 and 3 of the flicker data, with cca and 199 trial surrogates."""
    paths = [DATA / "isc_cvep" / f"sub-0{k}-epo.fif" for k in (1, 3)]
    first, second = hs.pair_epochs(paths, by="code")
    by_code = np.argsort(first.events[:, 2], kind="stable")
    header("Codes", "Held-out r", "p")
    for label, shift in (("matched", 0), ("mismatched", 5)):
        insts = [first[by_code], second[np.roll(by_code, shift)]]
        result = hs.permutation_test(insts, "cca", rng=0, n_jobs=-1)
        row(label, f"{result.cv_correlations[0]:.3f}", result.p_values[0])


def lag_experiment():
    """Eleven people at -15 dB: 55 pairs, with the second delayed on purpose."""
    people = simulate_dyad(481, lag=0, n_people=11, rng=0).insts
    people = [raw.pick("grad") for raw in people]
    pairs = [(i, 10 + j - 1) for i in range(11) for j in range(i + 1, 11)]
    header("Delay (s)", "Mean estimate (s)", "Windows within 100 ms")
    true, found = [], []
    for delay in (0, 0.1, 0.25, 0.5, 1.0):
        leaders = [raw.copy().crop(1, 480) for raw in people[:-1]]
        followers = [raw.copy().crop(1 - delay, 480 - delay) for raw in people[1:]]
        params = {"max_lag": 1.5 if delay == 1 else 0.75, "cv": None, **BAND}
        cohort = hs.fit_pairs(leaders + followers, "nlcca", pairs=pairs, **params)
        lags = np.array([result.window_lags[0] for result in cohort])
        row(delay, f"{lags.mean():.3f}", f"{np.mean(np.abs(lags - delay) <= 0.1):.1%}")
        true += [delay] * lags.size
        found += lags.ravel().tolist()
    agreement = np.corrcoef(true, found)[0, 1]
    print(f"\nTrue against estimated, over all windows: r = {agreement:.4f}")


if __name__ == "__main__":
    main(false_positives, power, flicker, lag_experiment)
