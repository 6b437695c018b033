"""Strangers score zero held-out, however slowly their signals change."""

import mne
import numpy as np
import pytest
from helpers import as_raw, coupled, cut, lagged, slow_noise, summarise
from numpy.testing import assert_allclose

import mne_hyperscan as hs
from mne_hyperscan.simulation.signals import band_noise

too_slow = pytest.mark.filterwarnings("ignore:The recordings change so slowly")


def plain(data, sfreq):
    return as_raw(data, mne.create_info(len(data), sfreq, "eeg"))


def assert_near_zero(scores):
    """Check a mean against three of its standard errors."""
    assert abs(np.mean(scores)) < 3 * np.std(scores) / np.sqrt(len(scores))


@too_slow
@pytest.mark.filterwarnings("ignore:C0 is flagged")
@pytest.mark.parametrize("kind", ["band", "walk", "shuffled epochs"])
def test_slow_strangers(kind):
    rng, results = np.random.default_rng(0), []
    for _ in range(40):
        if kind == "walk":
            insts = [
                plain(x, 4.0) for x in rng.normal(size=(2, 18, 960)).cumsum(axis=2)
            ]
        else:
            insts = [plain(slow_noise(rng, 18, 960, 4.0), 4.0) for _ in range(2)]
        if kind == "shuffled epochs":
            order = rng.permutation(48)
            insts = [cut(raw, np.arange(0, 960, 20), 20)[order] for raw in insts]
        band = {"fmin": 0.02, "fmax": 0.2} if kind == "band" else {}
        results.append(hs.cca(insts, n_components=1, reg=0.1, **band))
    assert np.mean([result.correlations for result in results]) > 0.7
    assert_near_zero([result.cv_correlations[0] for result in results])
    assert sum(result.supported[0] for result in results) <= 6


def test_no_training_sample_lies_within_the_gap_of_a_held_one():
    raws = coupled()
    raws[0].annotations.append(11, 2, "BAD")
    folds = summarise("cca", raws, fmin=1, fmax=2).folds
    assert folds.gap > 100

    def distance(first, second):
        a, b = (folds.rows(subset)[0][::7] for subset in (first, second))
        return np.abs(a[:, None] - b).min()

    for blocks in folds.tested:
        held = folds.test(blocks)
        assert distance(folds.train(blocks), held) > folds.gap
        for _, train, test, _ in folds.inner(blocks):
            assert (
                min(distance(train, held), distance(test, held), distance(train, test))
                > folds.gap
            )


def test_a_weak_slow_source_widens_the_gap_and_mains_does_not():
    rng, times = np.random.default_rng(0), np.arange(20000) / 250

    def gap(sources):
        data = (
            rng.normal(size=(2, 32, 20000))
            + 0.3 * rng.normal(size=(2, 32, 1)) * sources[:, None]
        )
        return summarise("cca", [plain(x, 250.0) for x in data]).folds.gap

    slow = np.cumsum(rng.normal(size=(2, 21000)), axis=1)
    slow = slow[:, 500:20500] - slow[:, :20000]  # forgets after 500 samples
    assert gap(slow / slow.std()) > 1000
    assert gap(np.sin(2 * np.pi * np.array([[50.01], [49.98]]) * times)) < 100


def test_too_few_independent_stretches_are_reported_with_what_would_do():
    rng = np.random.default_rng(0)
    raws = [plain(slow_noise(rng, 6, 16000, 4.0), 4.0) for _ in range(2)]
    band = {"fmin": 0.02, "fmax": 0.2}
    with pytest.warns(RuntimeWarning, match=r"independent stretches.*About \d+ s"):
        short = hs.cca([raw.copy().crop(0, 150) for raw in raws], **band)
    assert "independent stretches" in short.summary()
    assert "independent stretches" not in hs.cca(raws, **band).summary()


def test_the_mean_of_a_run_carries_nothing_into_its_held_out_trials():
    rng, scores = np.random.default_rng(0), []
    for noise in rng.standard_normal((40, 2, 7, 6, 12, 10)):
        insts = [
            [mne.EpochsArray(x, mne.create_info(12, 100.0, "eeg")) for x in runs]
            for runs in noise
        ]
        scores.append(hs.dcca(insts, window=0.01, reg=0.5).cv_correlations[0])
    assert_near_zero(scores)


def test_nlcca_scores_new_data_whatever_its_first_channels_hold():
    raws, _ = lagged(duration=60)
    wide = [
        plain(np.vstack([np.zeros((8, 6000)), raw.get_data()]), 100.0) for raw in raws
    ]
    new = [lagged(duration=120)[0][k].get_data()[:, 6000:] for k in range(2)]
    expected = hs.nlcca(raws).score([as_raw(x) for x in new])
    found = hs.nlcca(wide).score([plain(np.vstack([0 * x, x]), 100.0) for x in new])
    assert_allclose(found, expected, atol=0.01)


def test_noise_with_a_sharp_band_edge_and_few_independent_samples():
    rng, scores = np.random.default_rng(0), []
    for _ in range(12):
        raws = [plain(band_noise(64, 700, 50, (8, 12), rng), 50.0) for _ in range(2)]
        scores.append(hs.cca(raws, n_components=1).cv_correlations[0])
    assert_near_zero(scores)
    with pytest.warns(RuntimeWarning, match="reg=0 fits 128 weights"):
        hs.cca(raws, reg=0)
