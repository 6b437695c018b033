"""Energy correlation with a moving lag."""

import tracemalloc

import mne
import numpy as np
import pytest
from helpers import as_raw, changed, cosine, cut, lagged, motor_runs, rhythm
from numpy.testing import assert_allclose
from scipy.signal import detrend

import mne_hyperscan as hs
from mne_hyperscan.simulation import simulate_dyad, simulate_two_sources
from mne_hyperscan.solvers.nlcca.energies import EnergyAxis, LaggedBins, Windows
from mne_hyperscan.solvers.nlcca.lags import best_path, best_total

BAND = {"fmin": 8, "fmax": 30}


def share_right(result, dyad):
    errors = result.window_lags[0] - dyad.lag_at(result.window_times)
    return np.mean(np.abs(errors) <= 0.1)


def test_neuromag_dyad_whose_leader_changes():
    dyad = simulate_dyad(snr=-15, lag=(0.25, -0.5), rng=0)
    tracemalloc.start()
    result = hs.nlcca(dyad.insts, picks="grad", **BAND)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 36000 * 64**2 * 4 / 2  # half of samples x P^2, in single precision
    assert dyad.pattern_cosines(result.patterns).min() >= 0.97
    assert share_right(result, dyad) >= 0.9
    assert result.cv_correlations[0] > 0.5
    assert_allclose(result.window_times, np.arange(5, 480, 10), atol=0.06)
    sizes = [
        np.linalg.norm(p[0].get_data("grad")) for p in (result.patterns, dyad.patterns)
    ]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.2)


def test_a_source_that_is_half_hidden_in_one_person():
    # In this dyad an unrelated pair of starts scores a little above the true one.
    dyad = simulate_dyad(snr=-20, lag=0.5, rng=[102, 3])
    result = hs.nlcca(dyad.insts, picks="grad", cv=None, **BAND)
    assert dyad.pattern_cosines(result.patterns).min() >= 0.95
    assert share_right(result, dyad) >= 0.9


def test_source_in_real_eeg(data):
    background = [
        motor_runs(data, ["S001R04", "S001R08", "S001R12"]),
        motor_runs(data, ["S001R06", "S001R10", "S003R03"]),
    ]
    dyad = simulate_dyad(snr=-15, lag=(0.3, -0.3), background=background, rng=0)
    result = hs.nlcca(dyad.insts, **BAND)
    assert dyad.pattern_cosines(result.patterns).min() >= 0.95
    assert share_right(result, dyad) >= 0.9


# With seeds 11 and 17, a blend of the two sources is the start that correlates best.
@pytest.mark.parametrize(("weak", "seed"), [(0.3, 1), (0.5, 1), (0.5, 17), (0.6, 11)])
def test_two_sources_separate_and_do_not_repeat(weak, seed):
    dyad = simulate_two_sources(weak=weak, rng=seed)
    result = hs.nlcca(dyad.insts, picks="grad", n_components=3, cv=None, **BAND)
    cosines = dyad.pattern_cosines(result.patterns)
    assert cosines[:, :, :2].min(axis=0).max(axis=1).min() >= 0.95
    assert cosines[:, :, 2].max() < 0.8


@pytest.mark.parametrize("lag", [0, 0.1, -0.25, 0.5, 1.0])
def test_lag_is_found_with_its_sign(lag):
    raws, patterns = lagged(lags=[lag])
    result = hs.nlcca(raws, max_lag=1.5, cv=None)
    assert_allclose(result.window_lags, lag, atol=0.04)
    for found, true in zip(result.patterns, patterns, strict=True):
        assert cosine(found.data, true) > 0.99
    swapped = hs.nlcca(raws[::-1], max_lag=1.5, cv=None)
    assert_allclose(swapped.window_lags, -lag, atol=0.04)


@pytest.mark.parametrize("sfreq", [600.0, 1000.0])
def test_fast_recordings_are_decimated(sfreq):
    raws, patterns = lagged(duration=60, sfreq=sfreq)
    result = hs.nlcca(raws, **BAND)
    assert_allclose(result.window_lags, 0.3, atol=0.05)
    assert cosine(result.patterns[0].data, patterns[0]) > 0.99
    assert result.n_samples == raws[0].n_times
    assert result.get_sources(raws)[0].get_data().std() == pytest.approx(1, rel=0.01)


def test_raw_energies_are_an_option():
    raws, patterns = lagged()
    result = hs.nlcca(raws, energy="power")
    assert cosine(result.patterns[1].data, patterns[1]) > 0.99
    assert result.cv_correlations[0] > 0.6


def test_groups_are_joined_in_time_each_with_its_own_lag_and_size():
    (a, b), patterns = lagged(lags=[0.4, -0.3], duration=160)
    first, second = ([x.copy().crop(0, 79.99), x.copy().crop(80)] for x in (a, b))
    first[1] = changed(first[1], lambda x: 50 * x + 1e-3)
    result = hs.nlcca([first, second])
    assert_allclose(result.window_lags[0], np.repeat([0.4, -0.3], 8), atol=0.05)
    assert_allclose(result.window_times, np.arange(5, 160, 10), atol=0.06)
    assert cosine(result.patterns[0].data, patterns[0]) > 0.99


def test_windows_avoid_bad_spans():
    raws, _ = lagged()
    raws[1].annotations.append(33, 14, "BAD_muscle")
    spans = hs.nlcca(raws, cv=None).window_spans
    assert np.all((spans[:, 1] <= 33) | (spans[:, 0] >= 47))
    assert np.diff(spans).sum() == pytest.approx(106, abs=0.1)


def test_epochs():
    raws, _ = lagged()
    epochs = [cut(raw, np.arange(0, 11600, 400), 400) for raw in raws]
    result = hs.nlcca(epochs)
    assert_allclose(result.window_lags, 0.3, atol=0.05)
    assert result.cv_correlations[0] > 0.6
    with pytest.raises(ValueError, match="lasts 1.00 s, but max_lag=0.75 needs"):
        hs.nlcca([cut(raw, np.arange(0, 11600, 400), 100) for raw in raws])


def test_score_on_new_data_finds_lags_without_peeking():
    raws, _ = lagged(lags=[0.3, -0.4], duration=240)
    first = [raw.copy().crop(0, 120, include_tmax=False) for raw in raws]
    second = [raw.copy().crop(120) for raw in raws]
    result = hs.nlcca(first)
    assert result.score(second)[0] == pytest.approx(result.cv_correlations[0], abs=0.1)
    unrelated = [result.score([second[0], lagged(seed)[0][1]]) for seed in range(1, 13)]
    assert abs(np.mean(unrelated)) < 0.05


def test_unrelated_people_score_zero_held_out():
    results = [
        hs.nlcca([lagged(s, duration=60)[0][0] for s in (seed, 100 + seed)])
        for seed in range(15)
    ]
    assert np.mean([r.correlations[0] for r in results]) > 0.15
    assert abs(np.mean([r.cv_correlations[0] for r in results])) < 0.05


def test_edges_of_filtered_epochs_are_not_coupling():
    rng = np.random.default_rng(0)
    noise = [as_raw(x) for x in rng.standard_normal((2, 8, 60000))]
    epochs = [cut(raw, np.arange(0, 59000, 200), 200) for raw in noise]
    assert abs(hs.nlcca(epochs, max_lag=0.2, **BAND).cv_correlations[0]) < 0.08


@pytest.mark.parametrize("band", [{}, BAND])
def test_dropping_out_together_is_not_coupling(band):
    signals = rhythm(np.random.default_rng(0), (2, 8, 24000))
    signals[..., np.arange(24000) % 1500 > 1400] = 0
    raws = [as_raw(x) for x in signals]
    result = hs.nlcca(raws, **band)
    assert abs(result.cv_correlations[0]) < 0.15
    assert abs(result.score(raws[::-1])[0]) < 0.15
    assert any("flat" in note for note in result.notes)


def test_a_burst_in_each_person_does_not_hide_the_source():
    raws, patterns = lagged(strength=0.5)
    rng = np.random.default_rng(0)
    for index, start in enumerate((4000, 4050)):
        burst = np.zeros((8, 12000))
        burst[:, start : start + 60] = np.outer(rng.normal(size=8), rng.normal(size=60))
        raws[index] = as_raw(raws[index].get_data() + 2e-4 * burst)
    assert cosine(hs.nlcca(raws).patterns[0].data, patterns[0]) > 0.98


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"energy": "amplitude"}, "energy must be one of"),
        ({"max_lag": 750}, "in seconds"),
        ({"max_lag": 0.01}, "no lag would be searched"),
        ({"window": 100}, "at least two windows"),
        ({"n_pca": 2, "n_components": 3}, "n_pca = 2"),
    ],
)
def test_bad_settings(params, message):
    with pytest.raises(ValueError, match=message):
        hs.nlcca(lagged()[0], **params)


def test_three_recordings_are_refused():
    with pytest.raises(ValueError, match="exactly two"):
        hs.nlcca(lagged()[0] * 2)


def test_single_channels_can_be_coupled():
    raws, _ = lagged(strength=3)
    info = mne.create_info(["EMG"], 100.0, "emg")
    muscle = as_raw(raws[1].get_data()[:1], info)
    assert_allclose(hs.nlcca([raws[0], muscle]).window_lags, 0.3, atol=0.05)


def test_table_and_alignment_are_plain_correlations():
    first, second = np.random.default_rng(0).standard_normal((2, 60))
    windows = Windows.cut(np.array([0, 40, 60]), np.array([0, 1]), 20)
    axis = EnergyAxis(windows, 0, 3, is_log=False)
    table = axis.correlation_table(first, second)
    level = detrend(first.reshape(3, 20)).ravel()  # these windows count as long
    assert table[0, 5] == pytest.approx(np.corrcoef(level[:20], second[2:22])[0, 1])
    # The lag stops at the seam.
    assert table[1, 6] == pytest.approx(np.corrcoef(level[20:37], second[23:40])[0, 1])
    alignment = LaggedBins(axis, np.array([2, 3, -1]))
    r, gradient, _ = alignment.gradients(first, second)
    step = 1e-6 * np.eye(60)
    numeric = [(alignment.correlation(first + d, second) - r) / 1e-6 for d in step]
    assert_allclose(gradient, numeric, atol=1e-6)


def test_lag_path_is_the_best_of_all_paths():
    table = np.random.default_rng(0).standard_normal((6, 3))
    penalties = np.array([0, 0.7, 0.7, 0, 0.7, 0.7])

    def worth(path):
        return table[range(6), path].sum() - penalties[1:] @ (np.diff(path) != 0)

    best = max(map(worth, np.ndindex(*[3] * 6)))
    assert worth(best_path(table, penalties)) == pytest.approx(best)
    # With a fourth state of zeros, half a change away from the others.
    table, states = np.c_[table, np.zeros(6)], np.array(list(np.ndindex(*[4] * 6)))
    changes = (np.diff(states) != 0) / (
        1 + (states[:, 1:] == 3) + (states[:, :-1] == 3)
    )
    totals = table[range(6), states].sum(axis=1) - changes @ penalties[1:]
    assert best_total(table[:, :3], penalties) == pytest.approx(totals.max())


def test_strong_source_with_a_steady_envelope():
    rng = np.random.default_rng(0)
    for _ in range(4):
        source, patterns = rhythm(rng, 6000), rng.normal(size=(2, 16, 1))
        result = hs.nlcca(
            [as_raw(p * source + rng.normal(size=(16, 6000))) for p in patterns]
        )
        assert result.cv_correlations[0] > 0.8
        assert cosine(result.patterns[0].data, patterns[0]) > 0.99


def test_later_filters_never_return_to_a_strong_source():
    for seed in range(6):
        result = hs.nlcca(
            lagged(seed, strength=5, duration=60)[0], n_components=3, cv=None
        )
        for w, a in zip(result.filters, result.patterns, strict=True):
            passed = w.data.T @ a.data[:, 0]
            assert np.abs(passed[1:]).max() < 1e-4 * abs(passed[0])
