"""DKCCA on its paper's simulation, and the false positives of the excursion test."""

import time
import tracemalloc

import mne
import numpy as np
from common import FIRST_SEED, header, main, over, row, seeds
from scipy.linalg import block_diag, eigh
from scipy.stats import binomtest
from threadpoolctl import threadpool_limits

import mne_hyperscan as hs
from mne_hyperscan.engine.method import method_named
from mne_hyperscan.simulation import simulate_trials
from mne_hyperscan.stats.significance import excursion_test

COUPLED = np.s_[290:380, 310:400]


def _test(truth, seed, n_permutations=19):
    test = {"n_permutations": n_permutations, "rng": seed}
    return hs.permutation_test(truth.insts, "dkcca", window=0.041, cv=None, **test)


def _is_found(labels, p_values):
    return np.isin(labels[COUPLED], 1 + np.flatnonzero(p_values <= 0.05)).any()


def _recover(noise, seed):
    result = _test(simulate_trials(noise=noise, rng=[seed, int(10 * noise)]), seed)
    lags, profile = result.get_lag_profile(0.31, 0.4)
    found = _is_found(result.cluster_labels, result.p_values)
    return 1e3 * lags[profile.argmax()], 1e3 * result.cluster_lags[0], found


def paper():
    """96 and 16 channels, 100 trials, g = 20, true lag 20; five seeds per level."""
    header("Noise", "Peak lag, median (range)", "Largest region's", "Significant")
    for noise in (0.2, 0.5, 1, 1.5, 2):
        lags, region, found = over(_recover, [(noise, seed) for seed in seeds(5)]).T
        spread = f"{np.median(lags):g} ({lags.min():g} to {lags.max():g})"
        row(noise, spread, f"{np.median(region):g}", f"{found.sum():.0f} of 5")


def _uncoupled(seed):
    truth = simulate_trials(
        30, n_channels=(8, 6), n_times=30, lag=0, coupling=0, rng=seed
    )
    test = {"n_permutations": 39, "rng": seed}
    result = hs.permutation_test(truth.insts, "dkcca", window=0.007, cv=None, **test)
    return result.p_values.min(initial=1) <= 0.05


def false_positives():
    """Uncoupled sets of 30 trials x 30 times, g = 3, automatic reg, 39 permutations."""
    hits = over(_uncoupled, [(seed,) for seed in seeds(1000)])
    low, high = binomtest(int(hits.sum()), len(hits)).proportion_ci()
    print(f"{hits.sum()} of {len(hits)}: {hits.mean():.1%} ({low:.1%} to {high:.1%})")


def _against_averages(seed):
    truth, rng = (
        simulate_trials(signal_share=0.25, rng=seed),
        np.random.default_rng(seed),
    )
    result, (first, second) = _test(truth, seed), truth.insts
    found = [_is_found(result.cluster_labels, result.p_values)]
    for kind in ("apc", "cas"):
        orders = [np.arange(100), *(rng.permutation(100) for _ in range(19))]
        maps = [
            np.abs(hs.average_correlogram([first, second[k]], kind)) for k in orders
        ]
        test = excursion_test(maps[0], maps[1:], 19)
        found.append(
            _is_found(test.labels, np.where(test.masses > test.null.max(), 0, 1))
        )
    return found


def few_channels():
    """The signal in a quarter of the channels: seeds, of 40, with the region found."""
    header("DKCCA", "APC", "CAS")
    row(*over(_against_averages, [(seed,) for seed in seeds(40)]).sum(axis=0))


def cost():
    """One permutation at the paper's size, against solving each window afresh."""
    header("Data", "Permutation (s)", "Afresh (s)", "Ratio")
    clean = simulate_trials(rng=FIRST_SEED).insts
    rng = np.random.default_rng(FIRST_SEED)
    noisy = [mne.EpochsArray(rng.normal(e.get_data(), 1e-6), e.info) for e in clean]
    for label, insts in (("The paper's", clean), ("With white noise", noisy)):
        method = method_named("dkcca", {"window": 0.041, "reg": 0.9})
        maps = method.summarise(method.open(insts)).permuted_maps(0.9)
        x, y = (1e6 * e.get_data().transpose(2, 0, 1) for e in insts)
        kernels, ridge = [v @ v.mT for v in (x, y)], 1e-3 * np.eye(200)
        with threadpool_limits(1):
            start = time.perf_counter()
            for _ in range(5):
                maps(rng.permutation(100))
            middle = time.perf_counter()
            for first in range(460):
                a, b = (k[first : first + 41].sum(axis=0) for k in kernels)
                between = np.block([[0 * a, a @ b], [b @ a, 0 * b]])
                eigh(
                    between,
                    block_diag(*(0.1 * k @ k + 0.9 * k for k in (a, b))) + ridge,
                )
        ours, theirs = (middle - start) / 5, time.perf_counter() - middle
        row(label, f"{ours:.3f}", f"{theirs:.2f}", f"1/{theirs / ours:.0f}")
    tracemalloc.start()
    _test(simulate_trials(rng=FIRST_SEED), 0, 1000)
    print(
        "\nPeak memory with 1,000 permutations: "
        f"{tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB"
    )


if __name__ == "__main__":
    main(paper, false_positives, few_channels, cost)
