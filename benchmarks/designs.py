"""nlcca on slow coupling, on who leads, and on how much data a study needs."""

import mne
import numpy as np
from common import FIRST_SEED, header, main, over, row
from scipy.stats import binomtest
from strangers import as_raw, slow_noise

import mne_hyperscan as hs
from mne_hyperscan.engine.surrogates import TooFewSurrogatesError
from mne_hyperscan.simulation import simulate_dyad
from mne_hyperscan.simulation.head import eeg_info, random_fields
from mne_hyperscan.simulation.signals import band_noise, log_normal_envelopes

SEEDS = range(FIRST_SEED, FIRST_SEED + 20)
INFO = eeg_info(32, 100.0)


def _slow(design, timescale, seed):
    """Four minutes of EEG: a source at -10 dB, among 30 that wax and wane."""
    rng, n, size = (
        np.random.default_rng(seed),
        24000,
        200 if design == "trial" else 1000,
    )
    gains = np.exp(0.5 * rng.standard_normal(120)).repeat(200)
    if design == "block":
        gains = 1.0 + np.arange(n) // 2000 % 2
    raws, true = [], []
    for _ in range(2):
        sources = band_noise(31, n, 100, (8, 30), rng)
        sources *= np.vstack(
            [gains / np.sqrt(np.mean(gains**2)), log_normal_envelopes(30, n, 100, rng)]
        )
        fields = random_fields(INFO, 31, rng)
        noise = fields[:, 1:] @ sources[1:]
        data = noise / noise.std() + 0.1 * rng.standard_normal(noise.shape)
        data += 10 ** (-10 / 20) * np.outer(fields[:, 0], sources[0])
        raws.append(mne.io.RawArray(data, INFO))
        best = np.linalg.solve(np.cov(data), fields[:, 0]) @ data
        true.append(np.log(np.mean(best.reshape(-1, size) ** 2, axis=1)))
    if design == "trial":
        raws = [mne.make_fixed_length_epochs(raw, 2, True) for raw in raws]
    return hs.nlcca(raws, timescale=timescale).cv_correlations[0], np.corrcoef(true)[
        0, 1
    ]


def slow():
    """Power shared by 2 s trial, or by 20 s block; medians over 20 dyads."""
    header("Shared by", "True filters", '`"between"`', "Share of the true")
    for design in ("trial", "block"):
        found, true = over(_slow, [(design, "between", seed) for seed in SEEDS]).T
        row(design, *(f"{np.median(x):.2f}" for x in (true, found, found / true)))


def _slow_null(seed):
    rng = np.random.default_rng(seed)
    gains = np.exp(0.5 * slow_noise(rng, 8, 9000, 25)).reshape(2, 4, -1)
    data = rng.standard_normal((2, 4, 4)) @ (gains * rng.standard_normal(gains.shape))
    params = {
        "timescale": "between",
        "window": 5,
        "lag_step": 0.4,
        "max_lag": 0,
        "cv": 3,
    }
    raws = [as_raw(x, 25) for x in data]
    try:
        result = hs.permutation_test(
            raws, "nlcca", n_permutations=19, rng=rng, **params
        )
    except TooFewSurrogatesError:  # the slowest sets allow too few shifts
        return np.nan, np.nan
    return result.cv_correlations[0], result.p_values[0] <= 0.05


def slow_strangers():
    """Strangers with slow 1/f envelopes, timescale="between", 19 surrogates."""
    r, is_hit = over(_slow_null, [(FIRST_SEED + k,) for k in range(100)]).T
    r, is_hit = r[np.isfinite(r)], is_hit[np.isfinite(r)]
    low, high = binomtest(int(is_hit.sum()), len(r)).proportion_ci()
    header("Held-out r ± SE", "Significant", "95% interval")
    row(
        f"{r.mean():.3f} ± {r.std() / len(r) ** 0.5:.3f}",
        f"{is_hit.sum():.0f} of {len(r)}",
        f"{low:.1%} to {high:.1%}",
    )


def _lead(lag, rho, seed):
    dyad = simulate_dyad(240, info=INFO, snr=-12, lag=lag, rho=rho, rng=seed)
    result = hs.nlcca(dyad.insts, fmin=8, fmax=30)
    low, high = result.lag_intervals[0].T
    true = dyad.lag_at(result.window_times) if rho else 0 * low
    covers = np.mean((low <= true) & (true <= high))
    return (
        covers,
        np.median(high - low),
        np.any(result.get_lead()["leader"] != "neither"),
    )


def leaders():
    """Four minutes of 32-channel EEG at -12 dB, 20 dyads a row."""
    header(
        "Lag (s)", "rho", "Windows covered", "Median width (s)", "Dyads given a leader"
    )
    for lag, rho in [((0.3, -0.3), 1), (0.3, 0.5), (0, 1), (0, 0)]:
        covers, width, is_led = over(_lead, [(lag, rho, seed) for seed in SEEDS]).T
        row(
            lag,
            rho,
            f"{covers.mean():.0%}",
            f"{np.median(width):.2f}",
            f"{is_led.sum():.0f} of 20",
        )


def _detected(minutes, rho, seed):
    dyad = simulate_dyad(60 * minutes, info=INFO, snr=-12, rho=rho, rng=seed)
    return hs.nlcca(dyad.insts, fmin=8, fmax=30).supported[0]


def planning():
    """Of 20 such dyads, those with a supported component."""
    header("rho", "1 min", "2 min", "4 min", "8 min")
    for rho in (0.8, 0.5, 0.3):
        row(
            rho,
            *(
                over(_detected, [(m, rho, seed) for seed in SEEDS]).sum()
                for m in (1, 2, 4, 8)
            ),
        )


if __name__ == "__main__":
    main(slow, slow_strangers, leaders, planning)
