"""Dynamic CCA and the excursion test."""

import mne
import numpy as np
import pytest
from helpers import coupled, in_sample, summarise, validation
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.stats import binom

import mne_hyperscan as hs
from mne_hyperscan.methods.fitting import analyse
from mne_hyperscan.simulation import simulate_trials
from mne_hyperscan.solvers.dkcca import contributions
from mne_hyperscan.stats.significance import excursion_test


def as_epochs(*arrays):
    return [
        mne.EpochsArray(x, mne.create_info(x.shape[1], 1000.0, "eeg")) for x in arrays
    ]


def small(seed=0, **params):
    settings = {"n_channels": (8, 6), "n_times": 100, "lag": 0.004, "noise": 0.5}
    return simulate_trials(80, rng=seed, **settings | params)


@pytest.mark.parametrize("method", [hs.dkcca, hs.dcca])
@pytest.mark.parametrize("case", ["a", "b"])
def test_matches_the_reference(golden, method, case):
    reference = np.load(golden / "dkcca.npz")
    params = {"window": 0.011, "reg": float(reference[f"{case}_kappa"]), "cv": None}
    insts = as_epochs(*(reference[key].astype(float) for key in "XY"))
    folds, dataset = validation(method.__name__, insts, **params)
    summary = folds.summary
    # Their ridge is in the data's own units, so undo our scaling of the eigenvalues.
    for own, side, basis in zip(
        summary.eigenpairs, summary.sides, summary.bases, strict=True
    ):
        own.e[:] *= side.scale / np.sum(basis[:, 0] ** 2)
    found = np.abs(analyse(folds, dataset).correlogram)
    assert_allclose(found, reference[f"{case}_np_ccc_abs"], atol=1e-7)


def test_total_correlation_matches_the_reference(golden):
    reference = np.load(golden / "dkcca.npz")
    nearest = np.arange(-5, 75).clip(0, 69)
    nearest[73] = 69  # their slip at the edge
    projections = []
    for key, duals in (("X", "b2_alpha"), ("Y", "b2_beta")):
        x = reference[key].astype(float).transpose(2, 0, 1)
        x -= x.mean(axis=1, keepdims=True)
        projections.append(x @ x.mT @ reference[duals][nearest])
    total = np.abs(contributions(*projections)).sum(axis=0)
    assert_allclose(total, reference["b2_np_total"], atol=1e-7)


@pytest.mark.parametrize("window", [0.003, 0.021])
def test_primal_equals_linear_kernel_and_is_symmetric(window):
    insts, params = (
        small().insts,
        {"window": window, "n_components": 2, "stride": 0.002},
    )
    dual, primal = hs.dkcca(insts, **params), hs.dcca(insts, **params)
    assert_allclose(primal.correlogram, dual.correlogram, atol=1e-6)
    assert_allclose(primal.cv_correlogram, dual.cv_correlogram, atol=1e-6)
    assert_allclose(
        hs.dkcca(insts[::-1], **params).correlogram, dual.correlogram.T, atol=1e-6
    )


def test_the_papers_simulation():
    truth = simulate_trials(rng=0)
    result = hs.permutation_test(
        truth.insts, "dkcca", window=0.041, n_permutations=19, cv=None, rng=0
    )
    assert result.p_values[0] == 0.05
    assert (
        len(result.clusters)
        == len(result.p_values)
        == len(result.clusters_to_data_frame())
    )
    assert result.clusters[0][335, 355]
    start, stop = result.cluster_times[0]
    assert start < 0.32 and stop > 0.38
    assert result.cluster_lags[0] == pytest.approx(0.02, abs=0.0021)
    lags, profile = result.get_lag_profile(0.31, 0.4)
    assert lags[profile.argmax()] == pytest.approx(0.02, abs=0.0021)
    assert_allclose(result.patterns[1].times, truth.insts[1].times)
    assert (
        abs(
            np.corrcoef(
                result.patterns[1].data[:, 355], truth.patterns[1].data[:, 355]
            )[0, 1]
        )
        > 0.9
    )
    assert "Recording 1 leads" in [
        t.get_text() for t in result.plot_correlogram().axes[0].texts
    ]


def test_held_out_map_shows_the_coupling_and_not_the_overfit():
    rng = np.random.default_rng(0)
    insts = [
        mne.EpochsArray(rng.normal(e.get_data(), 3e-7), e.info) for e in small().insts
    ]
    result = hs.dkcca(insts, window=0.011, reg=0.9)
    assert result.cv_correlogram[67, 71] > 0.7
    assert np.diag(result.correlogram)[:50].mean() > 0.15
    assert abs(np.diag(result.cv_correlogram)[:50].mean()) < 0.1
    x, y = (source.get_data()[:, 0] for source in result.get_sources(insts))
    assert_allclose(np.corrcoef(x.T, y.T)[:100, 100:], result.correlogram, atol=1e-6)
    assert_allclose(x.std(axis=0), 1, atol=1e-6)
    assert np.all(
        np.diag(np.corrcoef(x.T), 1)[62:72] > 0.8
    )  # signs hold across windows
    result.patterns[0].plot_joint(times=[0.067], show=False)


def test_units_order_and_evoked_responses_change_nothing():
    insts = small().insts
    evoked = np.random.default_rng(0).normal(size=100)
    altered = [
        mne.EpochsArray(gain * e.get_data() + evoked, e.info).reorder_channels(
            e.ch_names[::-1]
        )
        for e, gain in zip(insts, (1e6, 1e10), strict=True)
    ]
    expected, found = (
        hs.dkcca(each, window=0.011, cv=None) for each in (insts, altered)
    )
    assert found.reg == expected.reg
    assert_allclose(found.correlogram, expected.correlogram, atol=1e-6)
    assert_allclose(
        1e-6 * found.patterns[0].data[::-1], expected.patterns[0].data, atol=1e-11
    )


@pytest.mark.parametrize("kernel", ["rbf", "poly"])
def test_non_linear_kernels(kernel):
    x, y = np.random.default_rng(0).normal(size=(2, 200, 2, 12))
    y[:, 0, 7] = x[:, 0, 6] ** 2
    insts, params = as_epochs(x, y), {"window": 0.003, "reg": 0.1}
    result = hs.dkcca(insts, kernel=kernel, **params)
    assert result.cv_correlogram[6, 7] > 0.7
    assert abs(hs.dkcca(insts, **params).cv_correlogram[6, 7]) < 0.3
    assert_allclose(in_sample(result, insts), result.correlations)


def test_a_permutation_is_a_fit_to_reordered_trials():
    first, second = small().insts
    params, order = (
        {"window": 0.011, "reg": 0.5, "cv": None},
        np.random.default_rng(0).permutation(80),
    )
    summary = summarise("dkcca", [first, second], **params)
    expected = np.abs(hs.dkcca([first, second[order]], **params).correlogram)
    assert_allclose(summary.permuted_maps(0.5)(order), expected, atol=1e-6)


def test_streamed_excursion_test_equals_the_plain_one():
    maps = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(60, 20, 20)), (0, 1, 1)
    )
    excess = (maps - np.sort(maps, axis=0)[-4]).clip(0)  # the top 3 of 60 exceed it
    masses = []
    for image in excess:
        labels, count = ndimage.label(image, np.ones((3, 3)))
        masses.append(np.sort(ndimage.sum(image, labels, range(1, count + 1)))[::-1])
    found = excursion_test(maps[0], iter(maps[1:]), 59)
    assert_allclose(found.masses, masses[0], atol=1e-6)
    assert_allclose(found.null, [own.max(initial=0) for own in masses[1:]], atol=1e-6)
    assert_array_equal(found.labels > 0, excess[0] > 0)


def test_false_positives():
    n_significant = 0
    for seed in range(50):
        insts = simulate_trials(
            20, n_channels=(4, 4), n_times=20, lag=0, coupling=0, rng=seed
        ).insts
        params = {"window": 0.005, "reg": 0.9, "cv": None, "rng": seed}
        result = hs.permutation_test(insts, "dkcca", n_permutations=19, **params)
        n_significant += np.any(result.p_values <= 0.05)
    assert n_significant <= binom.isf(0.01, 50, 0.05)


def test_shrinkage_is_tuned_to_coupling_and_not_to_noise():
    sizes = {"n_channels": (8, 6), "n_times": 30, "lag": 0, "coupling": 0}
    unrelated = [simulate_trials(30, **sizes, rng=seed).insts for seed in range(20)]
    regs = [hs.dkcca(insts, window=0.007, cv=None).reg for insts in unrelated]
    assert regs.count(0.1) >= 18
    # The shared signal is the weakest direction, which shrinkage would hide.
    x, y = np.random.default_rng(0).standard_normal((2, 60, 4, 12))
    y[:, 0] = x[:, 0]
    mixing = np.linalg.qr(np.vander(range(4)))[0] * [0.05, 1, 1, 1]
    result = hs.dkcca(as_epochs(mixing @ x, mixing @ y), window=0.003)
    assert result.reg < 0.1
    assert result.cv_correlations[0] > 0.9


def test_averages_are_what_they_say_and_miss_a_signal_in_few_channels():
    insts = small(n_channels=(24, 16), signal_share=0.25).insts
    x, y = (epochs.get_data() for epochs in insts)
    apc, cas = (hs.average_correlogram(insts, kind) for kind in ("apc", "cas"))
    assert apc[67, 71] == pytest.approx(
        np.corrcoef(x[..., 67].T, y[..., 71].T)[:24, 24:].mean()
    )
    assert cas[67, 71] == pytest.approx(
        np.corrcoef(x[..., 67].mean(1), y[..., 71].mean(1))[0, 1]
    )
    assert hs.dkcca(insts, window=0.011).cv_correlogram[67, 71] > 0.5
    assert max(abs(apc[67, 71]), abs(cas[67, 71])) < 0.3


@pytest.mark.parametrize("delay", [5, -3])
def test_known_delay_in_real_trials(data, delay):
    raw = mne.io.read_raw_eeglab(
        data / "eeg_trials_eeglab" / "eeglab_data.set", preload=True
    )
    events = mne.events_from_annotations(raw.filter(1, 40), {"square": 1})[0][1:]
    y = np.array([channel["loc"][1] for channel in raw.info["chs"]])
    sides = [
        mne.Epochs(
            raw, events - [shift, 0, 0], None, -0.2, 0.6, None, np.flatnonzero(is_own)
        )
        for shift, is_own in ((0, y > 0.01), (delay, y < -0.03))
    ]
    lags, profile = hs.dkcca(sides, window=0.15, cv=None).get_lag_profile()
    assert lags[profile.argmax()] * 128 == pytest.approx(delay)


def test_bad_requests():
    insts = small().insts
    with pytest.raises(TypeError, match="needs Epochs"):
        hs.dkcca(coupled())
    for call, message in [
        (lambda: hs.dkcca(insts, window=21), "in seconds"),
        (
            lambda: hs.dkcca([e[:10] for e in insts], window=0.01),
            "10 trials are too few",
        ),
        (
            lambda: hs.dkcca([e[:20] for e in insts], window=0.05, reg=0),
            "regularisation",
        ),
        (
            lambda: hs.permutation_test(insts, "dcca", window=0.01, n_permutations=9),
            "at least 19",
        ),
        (
            lambda: hs.permutation_test(insts, "dcca", window=0.01, surrogate="shift"),
            "no valid null",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
