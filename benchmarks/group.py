"""BCorrCA on its paper's simulations and real people; CorrCA on short averages."""

import time

import mne
import numpy as np
from common import DATA, FIRST_SEED, header, main, over, row, seeds
from scipy.ndimage import gaussian_filter1d
from scipy.stats import spearmanr

import mne_hyperscan as hs
from mne_hyperscan.simulation import simulate_group

SNRS = (-20, -15, -10, -5, 0, 5)
# The authors' program, by number of views and lambda: mean |r| at each SNR.
AUTHORS = {
    (2, 1e3): (0.168, 0.489, 0.734, 0.889, 0.961, 0.987),
    (2, 1e-3): (0.151, 0.431, 0.719, 0.883, 0.960, 0.987),
    (5, 1e3): (0.462, 0.690, 0.861, 0.952, 0.984, 0.995),
    (5, 1e-3): (0.199, 0.685, 0.862, 0.950, 0.984, 0.995),
}


def _recovery(n_people, similarity, snr, seed):
    group = simulate_group(
        n_people, n_times=5000 // n_people, similarity=similarity, snr=snr, rng=seed
    )
    params = {"n_components": 1, "cv": None}
    found = [method(group.insts, **params).latent[0] for method in (hs.bcorrca, hs.gfa)]
    for method in (hs.corrca, hs.cca):
        sources = method(group.insts, reg=0, **params).get_sources(group.insts)
        found.append(sum(source.get_data()[0] for source in sources))
    return np.abs(np.corrcoef(group.sources[0][0], found)[0, 1:])


def source_recovery():
    """Figure 2: mean |r| with the true source over 40 seeds, 5000 samples in all."""
    header("Views", "Lambda", "SNR (dB)", "Authors", "BCorrCA", "GFA", "CorrCA", "CCA")
    for (n_people, similarity), published in AUTHORS.items():
        for snr, theirs in zip(SNRS, published, strict=True):
            ours = over(_recovery, [(n_people, similarity, snr, k) for k in seeds(40)])
            means = (f"{value:.3f}" for value in (theirs, *ours.mean(axis=0)))
            row(n_people, f"{similarity:g}", snr, *means)


def _similarity(true, seed):
    group = simulate_group(similarity=true, rng=seed)
    found = hs.bcorrca(group.insts, n_components=1, cv=None).similarity
    return found / np.mean(group.extras["rms"] ** 2)  # back to the simulator's units


def similarity():
    """Figure 1: five views at 0 dB, 20 seeds, in the simulator's units."""
    true = 10.0 ** np.arange(-3, 4)
    found = over(
        _similarity, [(t, [k, i]) for i, t in enumerate(true) for k in seeds(20)]
    )
    header("True lambda", *(f"{t:g}" for t in true))
    row(
        "Median estimate",
        *(f"{v:.2g}" for v in np.median(found.reshape(7, -1), axis=1)),
    )
    print(f"\nRank correlation: {spearmanr(np.repeat(true, 20), found).statistic:.3f}")


def visual_response():
    """Ten people, five trials each, 3-30 Hz, one component, 99 shift surrogates."""
    people = [mne.read_epochs(p) for p in sorted((DATA / "isc_uci_vep").glob("*.fif"))]
    erp = np.mean(
        [p.get_data(["O1", "O2", "PO7", "PO8"]).mean((0, 1)) for p in people], 0
    )
    test = {"n_permutations": 99, "surrogate": "shift", "rng": 0, "n_jobs": -1}
    header("Method", "Held-out r", "Null, 95%", "p", "r with the occipital average")
    for method in ("bcorrca", "corrca"):
        result = hs.permutation_test(
            people, method, n_components=1, fmin=3, fmax=30, **test
        )
        course = np.mean(
            [s.get_data()[:, 0] for s in result.get_sources(people)], (0, 1)
        )
        values = result.cv_correlations[0], np.quantile(result.null_distribution, 0.95)
        values += result.p_values[0], abs(np.corrcoef(course, erp)[0, 1])
        row(method, *(f"{value:.2f}" for value in values))


def large_group():
    """Thirty people x 64 channels x 10 minutes at 250 Hz, with default settings."""
    group = simulate_group(
        30,
        n_channels=64,
        n_times=150_000,
        n_sources=3,
        similarity=10,
        snr=-20,
        rng=FIRST_SEED,
    )
    header("Method", "Time (s)", "Sweeps", "Components on")
    for method in (hs.bcorrca, hs.gfa):
        start = time.perf_counter()
        result = method(group.insts)
        seconds = f"{time.perf_counter() - start:.0f}"
        row(result.method, seconds, len(result.lower_bound), result.active.sum())


def _five_and_five(evokeds, seed):
    """Fit five people, and score the other five: CorrCA, then the best channel."""
    order = np.random.default_rng(seed).permutation(10).reshape(2, 5)
    fitted, new = ([evokeds[k] for k in half] for half in order)
    result, by_channel = hs.corrca(fitted), []
    for people in (fitted, new):
        x = np.array([evoked.get_data("eeg") for evoked in people])
        by_channel.append((x.sum(0).var(1) / x.var(2).sum(0) - 1) / 4)
    best = by_channel[1][by_channel[0].argmax()]
    return result.cv_correlations[0], result.score(new)[0], best


def _strangers(n_people, width, seed):
    noise = np.random.default_rng(seed).normal(0, 1e-6, (n_people, 16, 256))
    info = mne.create_info(16, 256.0, "eeg")
    evokeds = [mne.EvokedArray(x, info) for x in gaussian_filter1d(noise, width)]
    result = hs.corrca(evokeds, n_components=1)
    low, high = result.cv_interval[0]
    return result.cv_correlations[0], low <= 0 <= high


def short_averages():
    """CorrCA of one-second averages: five real people, then strangers."""
    paths = sorted((DATA / "isc_uci_vep").glob("*-epo.fif"))
    evokeds = [mne.read_epochs(path).average() for path in paths]
    header("Held-out r", "Five new people", "Best channel, five new people")
    row(*over(_five_and_five, [(evokeds, seed) for seed in seeds(40)]).mean(0).round(2))
    header("People", "Smoothing (samples)", "Held-out r", "Covers")
    for case in [(4, 6), (5, 6), (5, 20), (10, 6)]:
        r, covers = over(_strangers, [(*case, seed) for seed in seeds(100)]).T
        row(*case, f"{r.mean():.3f} ± {r.std() / 10:.3f}", f"{covers.mean():.0%}")


if __name__ == "__main__":
    main(source_recovery, similarity, visual_response, large_group, short_averages)
