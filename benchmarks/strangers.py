"""What every method says of unrelated recordings: scores, intervals and p-values."""

import os
from itertools import combinations

import mne
import numpy as np
from common import FIRST_SEED, header, main, over, resting, row
from scipy.stats import binomtest

import mne_hyperscan as hs
from mne_hyperscan.simulation.signals import band_noise

N_SETS = int(os.environ.get("N_SETS", 200))
METHODS = os.environ.get(
    "METHODS", "cca corrca bcorrca gfa kcca tkcca mspoc nlcca dkcca dcca"
).split()
SEEDS = range(FIRST_SEED, FIRST_SEED + N_SETS)


def as_raw(data, sfreq):
    return mne.io.RawArray(data, mne.create_info(len(data), sfreq, "eeg"))


def slow_noise(rng, n_channels, n_times, sfreq):
    """Noise of unit variance whose amplitude falls as f ** -1.5 above 0.01 Hz."""
    gains = np.maximum(np.fft.rfftfreq(n_times, 1 / sfreq), 0.01) ** -1.5
    white = np.fft.rfft(rng.standard_normal((n_channels, n_times)))
    noise = np.fft.irfft(white * gains, n_times)
    return noise / noise.std()


def slow_set(method, rng):
    """Two strangers of 242 s: slow signals, or fast ones whose power is that slow."""
    slow = [as_raw(slow_noise(rng, 18, 1888, 7.8), 7.8) for _ in range(2)]
    if method in ("nlcca", "mspoc"):
        gains = np.exp(0.5 * slow_noise(rng, 16, 15104, 62.4)).reshape(2, 8, -1)
        sources = gains * rng.standard_normal(gains.shape)
        fast = [as_raw(x, 62.4) for x in rng.standard_normal((2, 8, 8)) @ sources]
        return (fast if method == "nlcca" else [fast[0], slow[1].filter(0.02, 0.2)]), {}
    if method in ("dkcca", "dcca"):
        slow = [raw.filter(0.02, 0.2) for raw in slow]
        epochs = [mne.make_fixed_length_epochs(r, 31 / 7.8, True) for r in slow]
        return epochs, {"window": 1, "stride": 1}
    own = {"tkcca": {"max_lag": 0.3}, "kcca": {"n_features": 60}}.get(method, {})
    return slow, {"fmin": 0.02, "fmax": 0.2, **own}


def _scores(result):
    low, high = result.cv_interval[0]
    return result.cv_correlations[0], low <= 0 <= high, result.correlations[0]


def _slow(method, seed):
    insts, params = slow_set(method, np.random.default_rng(seed))
    return _scores(getattr(hs, method)(insts, n_components=1, **params))


def _score_table(function, cases):
    header("Method", "Sets", "In-sample r", "Held-out r ± SE", "Interval covers zero")
    for method in METHODS:
        r, covers, inside = over(function, [(method, c) for c in cases]).T
        mean = f"{r.mean():.3f} ± {r.std() / np.sqrt(len(r)):.3f}"
        row(method, len(r), f"{inside.mean():.2f}", mean, f"{covers.mean():.0%}")


def slow():
    """Slow 1/f signals."""
    _score_table(_slow, SEEDS)


def _real(method, pair):
    insts, params = [resting()[k] for k in pair], {"fmin": 1, "fmax": 30}
    if method in ("nlcca", "mspoc"):
        params = {"fmin": 8, "fmax": 13}
    if method == "mspoc":
        insts[1] = hs.band_power(insts[1], 8, 13, sfreq=2, log=True)
    if method in ("dkcca", "dcca"):
        insts = [raw.copy().filter(1, 30) for raw in insts]
        insts = [mne.make_fixed_length_epochs(r, 2, True).crop(0, 0.5) for r in insts]
        params = {"window": 0.1, "stride": 0.1}
    params |= {"max_lag": 0.03} if method == "tkcca" else {}
    return _scores(getattr(hs, method)(insts, n_components=1, **params))


def real():
    """All 28 pairs of eight people at rest, recorded apart."""
    _score_table(_real, list(combinations(range(8), 2)))


def _sharp(reg, seconds, seed):
    rng = np.random.default_rng(seed)
    insts = [as_raw(band_noise(32, 50 * seconds, 50, (8, 12), rng), 50) for _ in "AB"]
    return hs.cca(insts, reg=reg, n_components=1).cv_correlations[0]


def sharp_edge():
    """Strangers with 32 channels, and nothing at all outside 8-12 Hz; 100 sets."""
    header("Seconds", "Independent values", "`reg=0`", '`reg="auto"`')
    for seconds in (5, 8, 12, 20):
        cases = [[(reg, seconds, seed) for seed in SEEDS[:100]] for reg in (0, "auto")]
        scores = [over(_sharp, own) for own in cases]
        means = (f"{r.mean():z.2f} ± {r.std() / len(r) ** 0.5:.2f}" for r in scores)
        row(seconds, 8 * seconds, *means)


def alpha_set(method, rng, shared=0.0, seconds=30):
    """Four channels of 8-12 Hz noise each, whose first sources share this much."""
    white = rng.standard_normal((2, 4, 50 * seconds))
    white[1, 0] = shared * white[0, 0] + np.sqrt(1 - shared**2) * white[1, 0]
    sources = mne.filter.filter_data(white.reshape(8, -1), 50, 8, 12).reshape(2, 4, -1)
    mixing = np.random.default_rng(0).standard_normal((4, 4))
    insts, params = [as_raw(mixing @ x, 50) for x in sources], {"n_components": 1}
    if method in ("dkcca", "dcca"):
        insts = [mne.make_fixed_length_epochs(raw, 0.5, True) for raw in insts]
        params |= {"window": 0.1, "stride": 0.1}
    own = {
        **dict.fromkeys(("bcorrca", "gfa"), {"tol": 1e-4}),
        "kcca": {"n_features": 20},
        "tkcca": {"max_lag": 0.04},
        "mspoc": {"max_lag": 0.4, "step": 0.2, "reg": 0.1},
        "nlcca": {"max_lag": 0.2, "window": 5},
    }
    return insts, params | own.get(method, {})


def _tested(method, seed):
    rng = np.random.default_rng(seed)
    insts, params = alpha_set(method, rng)
    result = hs.permutation_test(insts, method, n_permutations=19, rng=rng, **params)
    return np.any(result.p_values <= 0.05)


def false_positives():
    """Unrelated 8-12 Hz noise, with 19 surrogates each."""
    header("Method", "Significant", "95% interval")
    for method in METHODS:
        is_hit = over(_tested, [(method, seed) for seed in SEEDS])
        low, high = binomtest(int(is_hit.sum()), len(is_hit)).proportion_ci()
        rate = f"{is_hit.mean():.1%} of {len(is_hit)}"
        row(method, rate, f"{low:.1%} to {high:.1%}")


def planted_set(method, rng, seconds):
    """A weak source that suits the method; longer sets have the same mixing."""
    insts, params = alpha_set(method, rng, 0.5, seconds)
    if method in ("nlcca", "mspoc"):
        power = np.repeat(np.exp(0.7 * rng.standard_normal(2 * seconds)), 25)
        data = rng.standard_normal((2, 4, len(power)))
        data[0, 0] *= np.sqrt(power)
        data[1, 0] = (
            data[1, 0] * np.sqrt(power)
            if method == "nlcca"
            else data[1, 0] + 0.2 * power
        )
        insts = [as_raw(x, 50) for x in data]
    return insts, params


def _planted(method, seed):
    rng = np.random.default_rng(seed)
    insts, params = planted_set(method, rng, 60)
    result = getattr(hs, method)(insts, **params)
    true = result.score(planted_set(method, rng, 600)[0])[0]
    low, high = result.cv_interval[0]
    return true, low <= true <= high, high - low


def coverage():
    """A planted source. The true value is the fit's score on ten times the new data."""
    header("Method", "True r", "Width of the interval", "Covered")
    for method in METHODS:
        true, covers, width = over(_planted, [(method, seed) for seed in SEEDS[:100]]).T
        row(method, f"{true.mean():.2f}", f"{width.mean():.2f}", f"{covers.mean():.0%}")


def _in_blocks(method, seed):
    rng = np.random.default_rng(seed)
    (first, together), params = planted_set(method, rng, 240)
    apart = planted_set(method, rng, 240)[0][1]
    is_on = np.arange(240 * 50) // 2000 % 2 == 0
    second = together.copy()
    if method in ("dkcca", "dcca"):
        is_on = is_on.reshape(len(second), 1, -1)
    second.apply_function(
        lambda x: np.where(is_on, x, apart.get_data()), channel_wise=False
    )
    blocks = mne.Annotations(np.arange(6) * 40, 40, ["on", "off"] * 3)
    result = getattr(hs, method)([first, second], **params)
    return result.get_scores("condition", conditions=blocks)["r"].to_numpy()


def blocks():
    """Coupling in every other 40 s, for 240 s; the mean of 20 dyads."""
    header("Method", "Coupled blocks", "Uncoupled blocks")
    for method in METHODS:
        scores = over(_in_blocks, [(method, seed) for seed in SEEDS[:20]])
        row(method, *(f"{r:z.3f}" for r in scores.mean(axis=0)))


if __name__ == "__main__":
    main(slow, real, sharp_edge, false_positives, coverage, blocks)
