"""Whether a shared stimulus is gone, the rest is kept, and strangers are left alone.

Name the parts to run, such as chance_nlcca, or none for all.
"""

import os

import mne
import numpy as np
from common import header, main, over, row, seeds
from scipy.ndimage import gaussian_filter1d

import mne_hyperscan as hs

N_SETS = int(os.environ.get("N_SETS", 200))
SFREQ, N_CHANNELS = 100.0, 6
SETTINGS = {
    "cca": {"fmin": 1, "fmax": 30, "reg": 0.1, "n_components": 1},
    "nlcca": {"fmin": 8, "fmax": 13, "max_lag": 0.3, "cv": 3},
}
SLOW = {"fmin": 0.02, "fmax": 0.2, "reg": 0.1, "n_components": 1}


def as_raw(data, sfreq=SFREQ, kind="eeg"):
    data = np.atleast_2d(data)
    return mne.io.RawArray(data, mne.create_info(len(data), sfreq, kind))


def noise(rng, shape, sfreq=SFREQ, slope=0.5, knee=1.0, band=(0, np.inf)):
    """Give noise of variance 1 whose amplitude falls as f ** -slope above a knee."""
    white = np.fft.rfft(rng.standard_normal(shape))
    n_times = np.atleast_1d(shape)[-1]
    f = np.fft.rfftfreq(n_times, 1 / sfreq)
    gains = np.maximum(f, knee) ** -slope * (f >= band[0]) * (f <= band[1])
    x = np.fft.irfft(white * gains, n_times)
    return x / x.std(axis=-1, keepdims=True)


def delayed(x, seconds):
    f = np.fft.rfftfreq(len(x), 1 / SFREQ)
    return np.fft.irfft(np.fft.rfft(x) * np.exp(-2j * np.pi * f * seconds), len(x))


def dyad(method, seed, seconds=120, is_coupled=False):
    """Give two people who follow one stimulus, 0.05 to 0.4 s late.

    For nlcca it is their rhythms' amplitudes that follow. Also gives the stimulus, and
    the patterns of a second coupling that has nothing to do with it.
    """
    rng, n = np.random.default_rng(seed), round(seconds * SFREQ)
    if method == "cca":
        stimulus, private = noise(rng, (2, n), band=(0, 25))
    else:
        slow = gaussian_filter1d(rng.standard_normal((2, n)), 25, mode="wrap")
        stimulus, private = np.exp(0.6 * slow / slow.std(axis=1, keepdims=True))
    raws, patterns = [], rng.standard_normal((2, 2, N_CHANNELS))
    lag, spread = rng.uniform(0.05, 0.2), 0.01 if method == "cca" else 0.2
    for own in patterns:
        response = delayed(stimulus, lag + rng.uniform(0, spread))
        sources = np.array([response, 0.6 * is_coupled * private])
        if method == "nlcca":
            sources *= noise(rng, (2, n), band=(8, 13)) / 2
        raws.append(as_raw(own.T @ sources + noise(rng, (N_CHANNELS, n))))
    return raws, as_raw(stimulus, kind="misc"), patterns[:, 1]


def _chance(method, seed):
    raws, stimulus, _ = dyad(method, seed)
    left = getattr(hs, method)(raws, **SETTINGS[method])
    removed = hs.permutation_test(
        raws,
        method,
        n_permutations=19,
        rng=seed,
        confounds=stimulus,
        **SETTINGS[method],
    )
    return left.cv_correlations[0], removed.cv_correlations[0], removed.p_values[0]


def _mean(values):
    return f"{values.mean():z.3f} ± {values.std(ddof=1) / len(values) ** 0.5:.3f}"


def _report_chance(method):
    left, removed, p = over(_chance, [(method, seed) for seed in seeds(N_SETS)]).T
    header("Method", "r, stimulus left in", "r, removed", "Significant, removed")
    row(method, _mean(left), _mean(removed), f"{np.sum(p <= 0.05)} of {len(p)}")


def chance_cca():
    """Dyads that share only a stimulus: cca."""
    _report_chance("cca")


def chance_nlcca():
    """Dyads that share only a stimulus: nlcca."""
    _report_chance("nlcca")


def _private(method, seed):
    raws, stimulus, truth = dyad(method, seed, 240, is_coupled=True)
    cosines = []
    for confounds in (None, stimulus):
        result = getattr(hs, method)(raws, confounds=confounds, **SETTINGS[method])
        found = np.array([pattern.data[:, 0] for pattern in result.patterns])
        lengths = np.linalg.norm(found, axis=1) * np.linalg.norm(truth, axis=1)
        cosines.append(np.min(np.abs(np.sum(found * truth, axis=1)) / lengths))
    return cosines


def private():
    """A second, weaker coupling: the cosine of the worse of its two patterns."""
    header("Method", "Above 0.9, left in", "Above 0.9, removed", "Median, removed")
    for method in SETTINGS:
        cosines = over(_private, [(method, seed) for seed in seeds(20)])
        counts = [f"{n} of {len(cosines)}" for n in np.sum(cosines > 0.9, axis=0)]
        row(method, *counts, f"{np.median(cosines[:, 1]):.3f}")


def _fast(seed):
    rng, n = np.random.default_rng(seed), 6000
    raws, stimulus, _ = dyad("cca", seed, 60)
    alone = noise(rng, (2, N_CHANNELS, 2 * n), 2 * SFREQ)
    # The mains wanders by a few hundredths of a hertz.
    drift = gaussian_filter1d(rng.standard_normal(2 * n), 2000)
    phase = np.pi * np.cumsum(50 + 0.03 * drift / drift.std()) / SFREQ
    mains = rng.standard_normal((2, N_CHANNELS, 1)) * np.sin(
        phase + rng.random((2, 1, 1))
    )
    plain = [as_raw(x[:, ::2]) for x in alone]
    fits = [
        hs.cca(plain, **SETTINGS["cca"]),
        hs.cca(plain, confounds=stimulus, **SETTINGS["cca"]),
        hs.cca(raws, confounds=stimulus, **SETTINGS["cca"]),
        hs.cca([as_raw(x, 2 * SFREQ) for x in alone + mains], notch=50, reg=0.1),
    ]
    return [fit.cv_correlations[0] for fit in fits]


def slow_strangers(seed, seconds=240):
    """Give two people's fNIRS-like noise, their responses to one task, and the task."""
    rng, sfreq = np.random.default_rng(seed), 7.8125
    times = np.arange(round(seconds * sfreq)) / sfreq
    onsets = np.cumsum(rng.uniform(25, 40, int(seconds / 40))) - 20
    task = mne.Annotations(onsets, 12.0, np.resize(["a", "b"], len(onsets)))
    alone = noise(rng, (2, 12, len(times)), sfreq, 1.0, 0.01)
    on = np.sum([(times >= onset) & (times < onset + 12) for onset in onsets], axis=0)
    lags = times[times < 30]
    responses = []
    for scale in rng.uniform(0.85, 1.15, 2):
        blood = np.convolve(on, lags**5 * np.exp(-lags / scale))[: len(times)]
        responses.append(np.outer(rng.standard_normal(12), blood / blood.std()) / 2)
    return alone, np.array(responses), task


def _slow_raws(data):
    return [as_raw(x, 7.8125, "hbo") for x in data]


def _slow(seed):
    (alone, responses, task), scores = slow_strangers(seed), []
    for data, confounds in (
        (alone, None),
        (alone, task),
        (alone + responses, task),
        (alone + responses, None),
    ):
        fit = hs.cca(_slow_raws(data), confounds=confounds, **SLOW)
        scores.append(fit.cv_correlations[0])
        if confounds:
            is_warned = any("regressors, from only" in note for note in fit.notes)
    return [*scores, is_warned]


def _chance_slow(seed):
    alone, responses, task = slow_strangers(seed)
    raws, test = _slow_raws(alone + responses), {"n_permutations": 19, "rng": seed}
    result = hs.permutation_test(raws, "cca", confounds=task, **test, **SLOW)
    return result.cv_correlations[0], result.p_values[0]


def chance_slow():
    """Strangers whose slow signals follow one task: cca."""
    r, p = over(_chance_slow, [(seed,) for seed in seeds(N_SETS)]).T
    header("r, removed", "Significant, removed")
    row(_mean(r), f"{np.sum(p <= 0.05)} of {len(p)}")


def strangers():
    """Mean held-out r of cca between strangers."""
    header("Data", "Nothing removed", "Irrelevant confound", "Relevant one", "Notch")
    row("EEG, 60 s", *map(_mean, over(_fast, [(seed,) for seed in seeds(40)]).T))
    header("Data", "No task", "Irrelevant task", "Relevant task", "Left in", "Warned")
    *scores, warned = over(_slow, [(seed,) for seed in seeds(40)]).T
    row("fNIRS, 240 s", *map(_mean, scores), f"{warned.mean():.0%}")


if __name__ == "__main__":
    main(chance_cca, chance_nlcca, chance_slow, private, strangers)
