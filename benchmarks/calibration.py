"""False positives and power of the permutation test, and the paper's lag experiment."""

from functools import partial
from itertools import product

import mne
import numpy as np
from common import DATA, FIRST_SEED, header, main, motor_eeg, over, row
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


def _real_eeg(method, surrogate, seed):
    # Every run has the same task timing, so each starts at a random moment.
    rng = np.random.default_rng(seed)
    starts = rng.uniform(0, 30, 2)
    runs = motor_eeg(seed, n_runs=1)
    insts = [raw.crop(t, t + 89.5) for raw, t in zip(runs, starts, strict=True)]
    test = {"n_permutations": 19, "surrogate": surrogate, "rng": rng, **BAND}
    return hs.permutation_test(insts, method, **test).p_values.min()


def _false_positives(data, function, cases, count):
    header("Data", "Method", "Surrogate", "Significant", "Rate (95% interval)")
    for case in cases:
        p_values = over(function, [(*case, FIRST_SEED + k) for k in range(count)])
        _rate((data, *case), p_values)


def linear():
    """Unrelated dyads with any component at p <= 0.05, from 19 surrogates each."""
    cases = product(("cca", "corrca"), ("shift", "phase", "trial"))
    _false_positives("8-12 Hz noise, 60 s", _alpha_noise, cases, 200)


def tabulated():
    """The same, with data long enough for the shifts to be looked up."""
    longer = partial(_alpha_noise, seconds=180)
    _false_positives("8-12 Hz noise, 180 s", longer, [("cca", "shift")], 200)


def energy():
    """The same for nlcca."""
    _false_positives("8-12 Hz noise, 60 s", _alpha_noise, [("nlcca", "shift")], 200)
    _false_positives("Real EEG, 90 s", _real_eeg, [("nlcca", "shift")], 100)


def _planted(seed):
    dyad = simulate_dyad(snr=-15, lag=(0.3, -0.3), rng=seed)
    test = {"n_permutations": 19, "rng": seed, "picks": "grad", **BAND}
    return hs.permutation_test(dyad.insts, "nlcca", **test).p_values[0]


def power():
    """Eight-minute Neuromag dyads at -15 dB that nlcca calls significant."""
    header("Significant", "Rate (95% interval)")
    _rate((), over(_planted, [(FIRST_SEED + k,) for k in range(20)]))


def _flicker(people, shift, n_permutations):
    paths = [DATA / "isc_cvep" / f"sub-0{k}-epo.fif" for k in people]
    first, second = hs.pair_epochs(paths, by="code")
    by_code = np.argsort(first.events[:, 2], kind="stable")
    insts = [first[by_code], second[np.roll(by_code, shift)]]
    result = hs.permutation_test(insts, "cca", n_permutations=n_permutations, rng=shift)
    return result.cv_correlations[0], result.p_values[0]


def flicker():
    """The flicker data with cca: subjects 1 and 3, then every way to mismatch codes."""
    header("Codes", "Held-out r", "p")
    r, p = _flicker((1, 3), 0, 199)
    row("matched", f"{r:.3f}", p)
    cases = product(((1, 2), (1, 3), (2, 3)), range(5, 100, 5), [19])
    r, p = over(_flicker, cases).T
    header("Codes", "Held-out r, mean ± SD", "Significant", "Rate (95% interval)")
    _rate(("mismatched", f"{r.mean():.3f} ± {r.std():.3f}"), p)


def lag_experiment():
    """Eleven people at -15 dB: 55 pairs, with the second delayed on purpose."""
    people = simulate_dyad(481, lag=0, n_people=11, rng=FIRST_SEED).insts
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
    main(linear, tabulated, energy, power, flicker, lag_experiment)
