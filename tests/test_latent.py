"""Bayesian CorrCA and group factor analysis."""

import mne
import numpy as np
import pytest
from helpers import as_raw, changed, cosine, in_sample, rhythm
from numpy.testing import assert_allclose
from scipy.stats import spearmanr

import mne_hyperscan as hs
from mne_hyperscan.simulation import simulate_group

# The paper's sources last one or two cycles.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The recordings change so slowly", "ignore:C. is flagged 'drift'"
)
both = pytest.mark.parametrize("method", [hs.bcorrca, hs.gfa])


def plain(views):
    return [as_raw(x, mne.create_info(len(x), 100.0, "eeg")) for x in views]


def test_one_source_matches_the_authors(golden):
    reference = np.load(golden / "bcorrca.npz")
    result = hs.bcorrca(plain(reference["k1_X"]), n_components=1)
    assert cosine(result.latent, reference["k1_Z"]) > 0.9999
    assert result.similarity == pytest.approx(reference["k1_lam"][0, 0], rel=0.02)
    assert result.lower_bound[-1] == pytest.approx(reference["k1_bound"][-1], abs=0.01)
    assert cosine(result.shared_pattern.data, reference["k1_U"]) > 0.9999


def test_two_sources_match_the_authors(golden):
    reference = np.load(golden / "bcorrca.npz")
    result = hs.bcorrca(plain(reference["X"]), n_components=2)
    for source in reference["conv_Z"]:
        fitted = np.linalg.lstsq(result.latent.T, source)[0] @ result.latent
        assert cosine(fitted, source) > 0.999
    ours = np.array([pattern.data for pattern in result.patterns]) @ result.latent
    for found, expected in [
        (ours, reference["conv_A"] @ reference["conv_Z"]),
        (result.noise_precisions, reference["conv_Psi"]),
    ]:
        assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)
    assert result.similarity == pytest.approx(reference["conv_lam"][0, 0], rel=0.02)
    assert result.lower_bound[-1] == pytest.approx(reference["conv_bound"][-1], abs=10)


@both
@pytest.mark.parametrize(("n_people", "similarity"), [(2, 1e3), (5, 1e-3)])
def test_spare_components_are_switched_off(method, n_people, similarity):
    group = simulate_group(n_people, n_sources=2, similarity=similarity, rng=0)
    result = method(group.insts, n_components=6)
    assert result.active.tolist() == [True] * 2 + [False] * 4
    assert result.summary().count("switched off") == 4
    assert not result.patterns[0].data[:, 2:].any()
    assert_allclose(in_sample(result, group.insts), result.correlations, atol=1e-9)
    truth = group.patterns[0].data @ group.sources[0]
    assert cosine(result.patterns[0].data @ result.latent, truth) > 0.9


@pytest.mark.parametrize("similarity", ["shared", "component", "recording", None])
def test_bound_never_falls_with_correlated_noise(similarity):
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(8, 2)) @ rng.normal(size=(2, 2000))
    views = signal + rng.normal(size=(3, 8, 8)) @ rng.normal(size=(3, 8, 2000))
    insts = plain(views - views.mean(axis=1, keepdims=True))
    if similarity is None:
        result = hs.gfa(insts, n_components=6, cv=None)
    else:
        result = hs.bcorrca(insts, n_components=4, similarity=similarity, cv=None)
        shape = {"shared": (), "component": (4,), "recording": (3, 4)}[similarity]
        assert np.shape(result.similarity) == shape
    assert len(result.lower_bound) > 5
    assert np.diff(result.lower_bound).min() > -1e-6


@both
def test_units_offsets_order_and_a_dead_channel_change_nothing(method):
    group = simulate_group(3, n_channels=7, n_sources=2, similarity=10, rng=1).insts
    clean = [raw.copy().pick(range(6)) for raw in group]
    dirty = [
        changed(
            raw, lambda x: 1e-7 * np.vstack([x[:6], 0 * x[6]]) + 1e-9
        ).reorder_channels(raw.ch_names[::-1])
        for raw in group
    ]
    expected, found = method(clean), method(dirty)
    assert_allclose(found.latent, expected.latent, atol=1e-3)
    assert_allclose(found.cv_correlations, expected.cv_correlations, atol=1e-4)
    pattern = 1e7 * found.patterns[1].get_data(clean[1].ch_names)
    assert_allclose(pattern, expected.patterns[1].data, atol=1e-9)


def test_similarity_follows_the_truth():
    true, found = 10.0 ** np.arange(-3, 4), []
    for seed, similarity in enumerate(true):
        group = simulate_group(similarity=similarity, rng=seed)
        result = hs.bcorrca(group.insts, n_components=1, cv=None)
        found.append(result.similarity / np.mean(group.extras["rms"] ** 2))
    assert spearmanr(true, found).statistic >= 0.95


def test_the_odd_person_out_is_seen():
    alike, unlike = (simulate_group(n_channels=16, rng=seed).insts for seed in (0, 1))
    result = hs.bcorrca([*alike[:4], unlike[0]], n_components=1, similarity="recording")
    assert result.similarity[4] < result.similarity[:4].min() / 20
    maps = [ax.images[0] for ax in result.plot_departures().axes if ax.images]
    assert len({image.get_clim() for image in maps}) == 1
    peaks = [np.nanstd(image.get_array()) for image in maps]
    assert peaks[5] > 5 * max(peaks[1:5])


def test_gfa_tells_which_recordings_share_what():
    rng = np.random.default_rng(0)
    sources, present = rng.normal(size=(2, 2000)), np.array([[1, 1], [1, 1], [1, 0]])
    views = [
        rng.normal(size=(size, 2)) * own @ sources + 0.5 * rng.normal(size=(size, 2000))
        for size, own in zip((5, 8, 11), present, strict=True)
    ]
    result = hs.gfa(plain(views), n_components=3, n_restarts=2)
    assert ((result.relevance[:, :2] > 0.01) == present).all()
    assert cosine(result.latent[0], sources[0]) > 0.97


@both
def test_unrelated_people_score_zero_held_out(method):
    rng = np.random.default_rng(0)
    results = [
        method(plain(views), n_components=1, cv=3, tol=1e-4)
        for views in rhythm(rng, (8, 2, 6, 3000), (8, 12))
    ]
    assert abs(np.mean([result.cv_correlations for result in results])) < 0.05


@both
def test_warning_says_what_to_change(method):
    insts = simulate_group(rng=0).insts
    with pytest.warns(RuntimeWarning, match="did not converge.*Raise max_iter or tol"):
        result = method(insts, max_iter=3, cv=None)
    assert not result.converged
    assert len(result.lower_bound) == 3


def test_visual_response_of_ten_real_people(data):
    people = [mne.read_epochs(p) for p in sorted((data / "isc_uci_vep").glob("*.fif"))]
    params = {"n_components": 1, "fmin": 3, "fmax": 30, "rank": 20, "reg": 0.1}
    result = hs.permutation_test(
        people,
        "bcorrca",
        n_permutations=19,
        surrogate="shift",
        rng=0,
        tol=1e-4,
        **params,
    )
    assert result.p_values[0] == 0.05
    pattern = result.shared_pattern
    assert pattern.ch_names[pattern.data.argmax()][0] in "OP"


def test_gfa_on_identical_and_partly_flat_recordings():
    views = np.random.default_rng(0).normal(size=(2, 4, 3000))
    same = hs.gfa(plain([views[0], views[0]]), n_components=4, cv=None, tol=1e-4)
    assert np.diff(same.lower_bound).min() > -1e-3
    views[1, :, :2400] = 0
    with pytest.warns(RuntimeWarning, match="leave only 6.0 s"):
        partly_flat = hs.gfa(plain(views), tol=1e-4)
    assert np.abs(partly_flat.cv_correlations).max() < 0.1
