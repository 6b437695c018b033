"""mSPoC on data like real EEG: bursts, unequal runs, and one target channel."""

import mne
import numpy as np
import pytest
from helpers import as_raw, changed, cosine, eeg_info, in_sample
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import mne_hyperscan as hs

pytestmark = pytest.mark.filterwarnings("ignore:C. is flagged")
LAGS = {"min_lag": -1, "max_lag": 1}


def target(values, sfreq=1.0):
    return as_raw(np.atleast_2d(values), mne.create_info(1, sfreq, "misc"))


def planted(seed, depths, n_bursts=0, width=1):
    """Give EEG whose first sources follow a target this deeply, and their patterns."""
    rng = np.random.default_rng(seed)
    drives = gaussian_filter1d(rng.standard_normal((9, 400)), width)
    drives /= drives.std()
    levels = 0.2 * drives[1:]
    levels[: len(depths)] += np.outer(depths, drives[0])
    mixing = rng.standard_normal((8, 8))
    data = mixing @ (np.exp(levels).repeat(50, axis=1) * rng.normal(size=(8, 20000)))
    for start in 50 * rng.integers(400, size=n_bursts):
        data[:, start : start + 50] += np.outer(
            *map(rng.normal, (0, 0), (9, 9), (8, 50))
        )
    return [as_raw(1e-6 * data, eeg_info(8, 50.0)), target(drives[0])], mixing


@pytest.mark.parametrize("seed", range(3))
def test_bursts_cost_little_and_sensor_power_more(seed):
    clean = hs.mspoc(planted(seed, [-0.3])[0], **LAGS).cv_correlations[0]
    (eeg, cue), mixing = planted(seed, [-0.3], n_bursts=12)
    result = hs.mspoc([eeg, cue], **LAGS)
    plain = hs.tkcca([hs.band_power(eeg, 1, 20, sfreq=1), cue], **LAGS)
    assert result.cv_correlations[0] > max(clean - 0.15, plain.cv_correlations[0] + 0.2)
    assert cosine(result.patterns[0].data, mixing[:, 0]) > 0.95


def test_slow_strangers_with_bursts_score_zero():
    scores = []
    for seed in range(30):
        (eeg, _), (_, cue) = (planted(seed + k, [0.5], 12, 4)[0] for k in (0, 100))
        scores.append(hs.mspoc([eeg, cue], reg=0.1, **LAGS).cv_correlations[0])
    assert abs(np.mean(scores)) < 0.06


def test_a_louder_run_changes_nothing():
    (first, cue), _ = planted(0, [0.3])
    r = [
        hs.mspoc([[first, changed(first, lambda x, g=gain: g * x)], [cue, cue]], **LAGS)
        for gain in (1, 8)
    ]
    assert_allclose(r[0].cv_correlations, r[1].cv_correlations, atol=0.005)


def test_three_rhythms_follow_one_target():
    insts, mixing = planted(0, [0.6, -0.4, 0.25])
    result = hs.mspoc(insts, n_components=3, **LAGS)
    assert result.supported.all()
    for true in mixing.T[:3]:
        assert max(cosine(found, true) for found in result.patterns[0].data.T) > 0.9
    assert_allclose(np.abs(result.patterns[1].data), insts[1].get_data().std(), 0.02)
    assert_allclose(in_sample(result, insts), result.correlations)
    assert len(result.get_sources(insts, held_out=True)[0].ch_names) == 3


def test_real_sensorimotor_power_follows_the_cue(data):
    runs, cues = [], []
    for path in sorted((data / "motor_same_cues").glob("S001*.edf")):
        runs.append(mne.io.read_raw_edf(path).crop(0, 124, include_tmax=False))
        mne.datasets.eegbci.standardize(runs[-1])
        spans = runs[-1].annotations
        which = spans.onset.searchsorted(np.arange(1240) / 10, "right") - 1
        cues.append(target(1.0 * (spans.description[which] != "T0"), 10.0))
    result = hs.mspoc([runs, cues], fmin=8, fmax=30, step=0.5, **LAGS)
    pattern = result.patterns[0]
    assert result.cv_correlations[0] > 0.3
    assert pattern.ch_names[np.abs(pattern.data).argmax()] in ("C3", "FC3", "CP3")
