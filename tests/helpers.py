"""Small recordings with planted truth, made without the package's own simulators."""

import dataclasses

import mne
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import mne_hyperscan as hs
from mne_hyperscan.engine.cross_validation import CrossValidation
from mne_hyperscan.engine.method import method_named

SFREQ = 100.0
LINEAR = [hs.cca, hs.corrca]
FIRST_THREE = [hs.cca, hs.corrca, hs.nlcca]
# Small settings, to be quick.
SETTINGS = {
    "nlcca": {"max_lag": 0.2},
    "kcca": {"n_features": 30},
    "tkcca": {"max_lag": 0.02},
    "mspoc": {"max_lag": 0.2, "step": 0.1, "reg": 0.1},
    "dkcca": {"window": 0.03, "stride": 0.1, "reg": 0.5},
    "dcca": {"window": 0.03, "stride": 0.1, "reg": 0.5},
}


def eeg_info(n_channels=8, sfreq=SFREQ):
    montage = mne.channels.make_standard_montage("biosemi32")
    names = montage.ch_names[:: 32 // n_channels][:n_channels]
    return mne.create_info(names, sfreq, "eeg").set_montage(montage)


def as_raw(data, info=None, **kwargs):
    return mne.io.RawArray(data, info or eeg_info(len(data)), **kwargs)


def rhythm(rng, shape, band=(8, 30), sfreq=SFREQ):
    white = rng.standard_normal(shape)
    rows = mne.filter.filter_data(white.reshape(-1, white.shape[-1]), sfreq, *band)
    noise = rows.reshape(shape)
    return noise / noise.std(axis=-1, keepdims=True)


def envelope(rng, n_times, sfreq=SFREQ):
    slow = gaussian_filter1d(rng.standard_normal(n_times), sfreq / 4)
    return np.exp(0.6 * slow / slow.std())


def coupled(seed=0, n_times=6000, n_people=2, n_channels=8, strength=1.0):
    """Give Raws sharing one waxing and waning signal, which every method can find."""
    rng = np.random.default_rng(seed)
    source = envelope(rng, n_times) * rhythm(rng, n_times)
    pattern = rng.standard_normal((n_channels, 1))
    noise = rng.standard_normal((n_people, n_channels, n_times))
    return [as_raw(1e-6 * (strength * pattern * source + own)) for own in noise]


def lagged(seed=0, lags=(0.3,), duration=120, sfreq=SFREQ, strength=1.0):
    """Give two Raws whose sources share only an envelope, and the true patterns."""
    rng = np.random.default_rng(seed)
    n_times = round(duration * sfreq)
    delays = np.repeat(np.round(np.multiply(lags, sfreq)), n_times // len(lags))
    first = envelope(rng, n_times, sfreq)
    second = first[(np.arange(n_times) - delays.astype(int)) % n_times]
    raws, patterns = [], rng.standard_normal((2, 8))
    for amplitude, pattern in zip((first, second), patterns, strict=True):
        source = strength * amplitude * rhythm(rng, n_times, sfreq=sfreq)
        noise = rhythm(rng, (8, n_times), sfreq=sfreq)
        raws.append(
            as_raw(1e-6 * (np.outer(pattern, source) + noise), eeg_info(8, sfreq))
        )
    return raws, patterns


def cut(raw, onsets, n_times=100, codes=1):
    events = np.c_[onsets, np.zeros(len(onsets)), np.broadcast_to(codes, len(onsets))]
    tmax = (n_times - 1) / raw.info["sfreq"]
    return mne.Epochs(raw, events.astype(int), None, 0, tmax, None, preload=True)


def dyad(method, as_epochs=True):
    """Give two recordings in which this method finds coupling."""
    first, second = coupled(n_times=4000, n_channels=4)
    if method == "mspoc":
        second.apply_function(lambda x: 1e6 * x**2)
    if not as_epochs and method not in ("dkcca", "dcca"):
        return [first, second]
    return [cut(raw, np.arange(0, 4000, 100)) for raw in (first, second)]


def changed(raw, function):
    """Give a copy of a Raw whose data went through a function."""
    return as_raw(function(raw.get_data()), raw.info).set_annotations(raw.annotations)


def in_sample(result, insts):
    """Score data that the fit has seen."""
    with pytest.warns(RuntimeWarning, match="has seen these data"):
        return result.score(insts)


def slow_noise(rng, n_channels, n_times, sfreq):
    """Give noise whose amplitude falls as f ** -1.5 above 0.01 Hz."""
    gains = np.maximum(np.fft.rfftfreq(n_times, 1 / sfreq), 0.01) ** -1.5
    white = np.fft.rfft(rng.standard_normal((n_channels, n_times)))
    return np.fft.irfft(white * gains, n_times)


def cosine(a, b):
    a, b = np.ravel(a), np.ravel(b)
    return abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)


def assert_same(first, second, tolerance=None):
    """Check that two results agree; nlcca works in single precision."""
    atol = tolerance or (1e-3 if first.method == "nlcca" else 1e-7)
    np.testing.assert_allclose(first.correlations[0], second.correlations[0], atol=atol)
    np.testing.assert_allclose(
        first.cv_correlations[0], second.cv_correlations[0], atol=atol
    )
    for ours, theirs in zip(first.patterns, second.patterns, strict=True):
        a, b = ours.data[:, 0], theirs.get_data(ours.ch_names)[:, 0]
        assert a @ b / np.linalg.norm(a) / np.linalg.norm(b) > 1 - atol


def motor_runs(data, names):
    """Give real 64-channel runs, joined, with positions."""
    runs = [
        mne.io.read_raw_edf(data / "motor_eegmmidb" / f"{name}.edf", preload=True)
        for name in names
    ]
    raw = mne.concatenate_raws(runs)
    mne.datasets.eegbci.standardize(raw)
    montages = mne.channels.get_builtin_montages()
    return raw.set_montage(
        "colin27_1005" if "colin27_1005" in montages else "standard_1005"
    )


def cvep(data, subject):
    """Give one person's flicker trials, sorted by code."""
    epochs = mne.read_epochs(data / "isc_cvep" / f"sub-0{subject}-epo.fif")
    return epochs[np.argsort(epochs.events[:, 2], kind="stable")]


def assert_equal_results(first, second):
    """Check that two results, or any of their parts, are exactly the same."""
    if dataclasses.is_dataclass(first):
        assert type(first) is type(second)
        first, second = vars(first), vars(second)
    elif isinstance(first, mne.Evoked):
        first, second = ((e.data, e.times, dict(e.info)) for e in (first, second))
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        first, second = ([each[key] for key in first] for each in (first, second))
    if isinstance(first, list | tuple):
        for pair in zip(first, second, strict=True):
            assert_equal_results(*pair)
    else:
        np.testing.assert_array_equal(first, second)


def validation(method, insts, **params):
    """Give a method's cross-validation of some recordings, and their dataset."""
    chosen = method_named(method, params)
    dataset = chosen.open(insts)
    return CrossValidation.of(chosen, dataset), dataset


def summarise(method, insts, **params):
    """Give what a method reads of some recordings."""
    return validation(method, insts, **params)[0].summary


def unchanged(index, series):
    """Be the surrogate that equals the data."""
    return series


def statistic(summary, surrogate=None):
    """Give the held-out scores of a summary, or of one of its surrogates."""
    return CrossValidation(
        summary.under(surrogate) if surrogate else summary
    ).statistic()
