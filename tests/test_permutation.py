"""Tests against chance."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import (
    as_raw,
    coupled,
    cut,
    cvep,
    eeg_info,
    lagged,
    rhythm,
    statistic,
    summarise,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.stats import binom

import mne_hyperscan as hs
from mne_hyperscan.engine.surrogates import draw_surrogates
from mne_hyperscan.stats.significance import p_values

ONSETS = np.arange(0, 6000, 200)


def null_summary(insts, method="cca", **params):
    return summarise(method, insts, **params).for_surrogates()


def surrogates(summary, kind, count=20):
    return draw_surrogates(summary, kind, count, np.random.default_rng(0))[1]


@pytest.mark.parametrize(
    ("method", "surrogate"),
    [("cca", "shift"), ("corrca", "phase"), ("cca", "trial"), ("nlcca", "shift")],
)
def test_only_the_planted_component_is_significant(method, surrogate):
    insts = coupled()
    if surrogate == "trial":
        insts = [cut(raw, ONSETS, 200) for raw in insts]
    result = hs.permutation_test(
        insts,
        method,
        n_permutations=19,
        surrogate=surrogate,
        n_components=2,
        rng=0,
        cv=3,
    )
    assert result.p_values[0] == 0.05
    assert result.p_values[1] > 0.05
    assert result.null_distribution.max() < 0.5
    plain = hs.correlated_components(insts, method, n_components=2, cv=3)
    assert_array_equal(result.cv_correlations, plain.cv_correlations)
    assert "p = 0.05" in repr(result)


@pytest.mark.parametrize("surrogate", ["shift", "phase", "trial"])
def test_false_positives_on_narrow_band_noise(surrogate):
    rng, found_p = np.random.default_rng(0), []
    for noise in rhythm(rng, (60, 2, 4, 2000), (8, 12)):
        insts = [as_raw(x, mne.create_info(4, 100.0, "eeg")) for x in noise]
        if surrogate == "trial":
            insts = [cut(raw, np.arange(0, 2000, 100)) for raw in insts]
        result = hs.permutation_test(
            insts, "cca", n_permutations=19, surrogate=surrogate, reg=0, cv=2, rng=rng
        )
        found_p.append(result.p_values.min())
    assert np.sum(np.array(found_p) <= 0.05) <= binom.isf(0.01, 60, 0.05)
    assert 0.35 < np.mean(found_p) < 0.7


@pytest.mark.parametrize("cv", [5, None])
@pytest.mark.parametrize("method", ["cca", "corrca"])
def test_a_surrogate_repeats_the_whole_fit(method, cv):
    raws = coupled(strength=0.3)
    summary = null_summary(raws, method, cv=cv)
    shift = surrogates(summary, "shift")[0]
    moved = [as_raw(shift(k, raw.get_data())) for k, raw in enumerate(raws)]
    afresh = replace(null_summary(moved, method, cv=cv), folds=summary.folds)
    expected = statistic(afresh, lambda _, data: data)
    assert_allclose(statistic(summary, shift), expected, atol=1e-4)


def test_shifts_pass_the_lag_range_and_stay_within_stretches():
    raws, _ = lagged()
    raws[1].annotations.append(50, 5, "BAD")
    summary = null_summary(raws, "nlcca", max_lag=1)
    edges, bins = (
        summary.views.timeline.edges,
        np.arange(summary.views.timeline.n_samples),
    )
    drawn = [shift(1, bins[None])[0] for shift in surrogates(summary, "shift", 500)]
    assert len(np.unique(drawn, axis=0)) == 500
    for moved in drawn:
        assert_array_equal(np.sort(moved[: edges[1]]), bins[: edges[1]])
        assert np.abs(moved - bins).min() / summary.views.timeline.sfreq >= 4


def test_random_phases_keep_spectra_and_covariance():
    summary = null_summary(coupled())
    original = summary.series[1]
    scrambled = surrogates(summary, "phase")[0](1, original)
    assert_allclose(np.cov(scrambled), np.cov(original), atol=1e-4)
    assert_allclose(*(np.abs(np.fft.rfft(x)) for x in (scrambled, original)), atol=0.01)
    assert abs(np.corrcoef(scrambled[0], original[0])[0, 1]) < 0.1


def test_overlapping_epochs_move_together():
    onsets = (np.arange(12)[:, None] * 400 + [0, 50]).ravel()
    insts = [cut(raw, onsets) for raw in coupled()]
    for reorder in surrogates(null_summary(insts), "trial"):
        assert_array_equal(np.diff(reorder.orders[0])[::2], 1)
    with pytest.raises(ValueError, match="overlapping epochs"):
        hs.permutation_test(insts, "cca", surrogate="phase")


def test_automatic_choice():
    def chosen(insts, count=19):
        return hs.permutation_test(insts, "cca", n_permutations=count, reg=0).surrogate

    assert chosen(coupled()) == "shift"
    assert chosen([cut(raw, ONSETS) for raw in coupled()]) == "trial"
    assert chosen([raw.crop(0, 2).filter(None, 8) for raw in coupled()], 99) == "phase"


def test_what_cannot_be_tested_raises():
    raws, short = coupled(), [raw.crop(0, 15) for raw in coupled()]
    few = [cut(raw, ONSETS[:4]) for raw in raws]
    for insts, method, params, message in [
        (few, "cca", {"n_permutations": 24}, "only 23 distinct trial orders"),
        (short, "nlcca", {"window": 3}, "distinct circular shifts"),
        (raws, "nlcca", {"surrogate": "phase"}, "no valid null"),
        (raws, "cca", {"surrogate": "trial"}, "needs Epochs"),
        (raws, "cca", {"surrogate": "shuffle"}, "surrogate must be one of"),
        (raws, "cca", {"n_permutations": 0}, "at least 1"),
        (raws, "cca", {"n_jobs": 0}, "n_jobs must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            hs.permutation_test(insts, method, **params)
    assert hs.permutation_test(few, "cca", n_permutations=23).p_values[0] == 1 / 24
    with pytest.raises(ValueError, match="no null"):
        hs.cca(raws).plot_null()


def test_the_null_figure_marks_every_value():
    figure = hs.viz.plot_null(np.linspace(0, 1, 40), np.arange(14.0), show=False)
    assert [line.get_xdata()[0] for line in figure.axes[0].lines] == list(range(14))


@pytest.mark.filterwarnings("ignore:The epochs of .* were reordered")
def test_flicker_is_significant_only_with_matched_codes(data):
    first, second = (cvep(data, subject) for subject in (1, 3))
    params = {"n_permutations": 39, "reg": 0.05, "rng": 0}
    assert hs.permutation_test([first, second], "cca", **params).p_values[0] == 0.025
    mismatched = second[np.roll(np.arange(100), 5)]
    assert (
        hs.permutation_test([first, mismatched], "cca", **params).p_values.min() > 0.05
    )


def test_each_condition_can_keep_its_own_response():
    rng, codes = np.random.default_rng(0), np.tile([1, 2], 20)
    events = np.c_[np.arange(40) * 200, 0 * codes, codes]
    response = np.sin(np.arange(50) / 5) * (2 * codes[:, None, None] - 3)
    n_significant = {"trial": 0, "condition": 0}
    for _ in range(20):
        data = (
            rng.normal(size=(2, 40, 4, 50)) + rng.normal(size=(2, 1, 4, 1)) * response
        )
        insts = [mne.EpochsArray(x, eeg_info(4), events) for x in data]
        for kind in n_significant:
            params = {"surrogate": kind, "reg": 0, "cv": None, "rng": rng}
            result = hs.permutation_test(insts, "cca", n_permutations=19, **params)
            n_significant[kind] += result.p_values[0] <= 0.05
    assert n_significant["trial"] == 20
    assert n_significant["condition"] <= binom.isf(0.01, 20, 0.05)


def test_neighbouring_epochs_that_resemble_each_other_move_together():
    rng, n_significant = np.random.default_rng(0), 0
    for slow in lfilter([1], [1, -0.98], rng.normal(size=(40, 2, 4, 3500)))[..., 500:]:
        insts = [
            mne.EpochsArray(x.reshape(4, -1, 20).swapaxes(0, 1), eeg_info(4))
            for x in slow
        ]
        result = hs.permutation_test(
            insts, "cca", n_permutations=19, reg=0, cv=None, rng=rng
        )
        n_significant += result.p_values[0] <= 0.05
    assert n_significant <= binom.isf(0.01, 40, 0.05)


@pytest.mark.filterwarnings("ignore:The recordings change so slowly")
def test_drift_is_flagged():
    rng = np.random.default_rng(0)
    raws = [as_raw(x) for x in rng.normal(size=(2, 4, 2000)).cumsum(axis=2)]
    with pytest.warns(RuntimeWarning, match="drifts slowly"):
        hs.permutation_test(raws, "cca", n_permutations=19, reg=0, cv=None)
    data = rng.normal(size=(2, 40, 4, 10)) + rng.normal(size=(2, 40, 4, 1)).cumsum(
        axis=1
    )
    with pytest.raises(ValueError, match="neighbouring epochs are so alike"):
        hs.permutation_test(
            [mne.EpochsArray(x, eeg_info(4)) for x in data], "dkcca", window=0.03
        )


def test_nan_is_never_significant():
    assert p_values(np.array([np.nan, 1]), np.array([0, 0, np.nan])).tolist() == [
        1,
        0.5,
    ]


def test_shifts_are_looked_up_without_folds_too():
    raws = coupled(n_times=15011)
    raws[0].annotations.append(3, 1, "BAD")
    summary = null_summary(raws, cv=None)
    drawn = surrogates(summary, "shift", 4)
    tabulated = summary.prepared_for(drawn)
    assert sum(ring.table is not None for ring in tabulated.rotations.rings) >= 3
    for shift in drawn:
        assert_allclose(
            statistic(tabulated, shift), statistic(summary, shift), atol=1e-4
        )


@pytest.mark.filterwarnings("ignore:C. is flagged")
def test_stopping_early_changes_no_conclusion():
    test = {"n_permutations": 59, "rng": 0, "reg": 0.1, "cv": 2, "n_components": 2}
    lengths = []
    for seed, strength in enumerate([0, 0, 0, 1]):
        insts = coupled(seed, n_channels=4, strength=strength)
        whole = hs.permutation_test(insts, "cca", **test)
        short = hs.permutation_test(insts, "cca", stop_early=True, **test)
        lengths.append(n := len(short.null_distribution))
        assert_array_equal(short.null_distribution, whole.null_distribution[:n])
        assert_array_equal(short.supported, whole.supported)
        assert "Besag" in short.describe()
        if n < 59:  # the third surrogate to reach the best component was the last
            assert short.p_values.min() == 4 / (n + 1)
            assert f"stopped after {n} of 59" in short.notes[-1]
    assert min(lengths) < 30 and lengths[-1] == 59
    with pytest.raises(ValueError, match="cannot stop early"):
        hs.permutation_test(insts, "dkcca", stop_early=True)
