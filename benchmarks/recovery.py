"""How well cca, corrca and nlcca recover planted truth, with default settings."""

import numpy as np
from common import FIRST_SEED, header, main, motor_eeg, over, row

import mne_hyperscan as hs
from mne_hyperscan.simulation import simulate_dyad, simulate_two_sources

BAND = {"fmin": 8, "fmax": 30}
SEEDS = range(FIRST_SEED, FIRST_SEED + 5)
LAGS = (0, 0.1, 0.25, 0.5, 1.0, (0.3, -0.3))


def _measure(snr, lag, seed, is_real):
    background = motor_eeg(seed) if is_real else None
    seed = [seed, LAGS.index(lag)]
    dyad = simulate_dyad(snr=snr, lag=lag, background=background, rng=seed)
    result = hs.nlcca(
        dyad.insts,
        picks=None if is_real else "grad",
        max_lag=1.5 if lag == 1.0 else 0.75,
        **BAND,
    )
    errors = np.abs(result.window_lags[0] - dyad.lag_at(result.window_times))
    cosine = dyad.pattern_cosines(result.patterns).min()
    return cosine, np.mean(errors <= 0.1), result.cv_correlations[0]


def _table(snrs, lags, is_real):
    header("SNR (dB)", "Lag (s)", "Found", "Cosine", "Within 100 ms", "Held-out r")
    for snr in snrs:
        for lag in lags:
            cases = [(snr, lag, seed, is_real) for seed in SEEDS]
            cosine, share, held_out = over(_measure, cases).T
            row(
                snr,
                lag,
                f"{np.sum(cosine > 0.9)} of {len(SEEDS)}",
                f"{np.median(cosine):.3f} ({cosine.min():.3f})",
                f"{np.median(share):.0%} ({share.min():.0%})",
                f"{np.median(held_out):.2f}",
            )


def neuromag():
    """Eight minutes of 204 gradiometers: median (worst) over seeds."""
    _table((-15, -20), LAGS, is_real=False)


def weakest():
    """The same, below that."""
    _table((-21, -22, -23), [0.25, (0.3, -0.3)], is_real=False)


def real_eeg():
    """Six minutes of real EEG as the background: median (worst) over seeds."""
    _table((-15, -20, -25), [(0.3, -0.3)], is_real=True)


def _separate(weak, seed):
    dyad = simulate_two_sources(weak=weak, rng=seed)
    result = hs.nlcca(dyad.insts, picks="grad", n_components=3, **BAND)
    cosines = dyad.pattern_cosines(result.patterns)
    both = cosines[:, :, :2].min(axis=0).max(axis=1).min()
    return both, cosines[:, :, 2].max(), result.cv_correlations[2]


def two_sources():
    """Two sources per person, with three components asked for: worst over seeds."""
    header("Weak / strong", "Cosine", "Third's cosine", "Third's held-out r")
    for weak in (0.3, 0.5):
        both, third, held_out = over(_separate, [(weak, seed) for seed in SEEDS]).T
        row(weak, f"{both.min():.3f}", f"{third.max():.2f}", f"{held_out.max():.2f}")


def _uncoupled(seed):
    insts = simulate_dyad(coupling="none", rng=seed).insts
    results = [m(insts, picks="grad", **BAND) for m in (hs.cca, hs.corrca, hs.nlcca)]
    return [(r.cv_correlations[0], r.correlations[0]) for r in results]


def uncoupled():
    """Twelve unrelated Neuromag dyads: the first component."""
    header("Method", "Held-out r, mean ± SD", "In-sample r")
    values = over(_uncoupled, [(seed,) for seed in range(12)]).transpose(1, 2, 0)
    for name, (held_out, inside) in zip(
        ("cca", "corrca", "nlcca"), values, strict=True
    ):
        row(
            name,
            f"{held_out.mean():.3f} ± {held_out.std():.3f}",
            f"{inside.mean():.2f}",
        )


if __name__ == "__main__":
    main(neuromag, weakest, real_eeg, two_sources, uncoupled)
