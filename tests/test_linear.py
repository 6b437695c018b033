"""CCA and CorrCA against planted truth, textbook formulas and the authors' output."""

import mne
import numpy as np
import pytest
from helpers import LINEAR, as_raw, cosine, coupled, cvep, in_sample, rhythm, summarise
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, eigh, subspace_angles

import mne_hyperscan as hs
from mne_hyperscan.solvers.cca import CCA
from mne_hyperscan.solvers.linalg import SHRINKAGES, top_eigenvectors


def plain(data):
    return as_raw(data, mne.create_info(len(data), 100.0, "eeg"))


def planted(n_channels, seed=0, n_times=40000):
    """Mix sources that correlate at 0.9, 0.6 and 0.3 through skewed matrices."""
    rng = np.random.default_rng(seed)
    r = np.array([[0.9], [0.6], [0.3]])
    shared = rng.standard_normal((3, n_times))
    mixings = rng.standard_normal((2, n_channels, n_channels)) + 0.5
    sources = rng.standard_normal((2, n_channels, n_times))
    sources[:, :3] = np.sqrt(r) * shared + np.sqrt(1 - r) * sources[:, :3]
    return [plain(x) for x in mixings @ sources], mixings


@pytest.mark.parametrize("n_channels", [3, 7])
def test_patterns_are_the_mixing_columns_in_order(n_channels):
    raws, mixings = planted(n_channels)
    result = hs.cca(raws)
    assert_allclose(result.cv_correlations, [0.9, 0.6, 0.3], atol=0.02)
    for pattern, mixing in zip(result.patterns, mixings, strict=True):
        for k in range(3):
            assert cosine(pattern.data[:, k], mixing[:, k]) > 0.99
        assert_allclose(
            np.linalg.norm(pattern.data, axis=0),
            np.linalg.norm(mixing[:, :3], axis=0),
            rtol=0.1,
        )


@pytest.mark.parametrize("reg", [0, 0.5, "auto"])
def test_correlations_are_those_of_the_sources(reg):
    raws, _ = planted(6, n_times=3000)
    result = hs.cca(raws, reg=reg, n_components=5)
    first, second = (source.get_data() for source in result.get_sources(raws))
    expected = np.diag(np.corrcoef(first, second)[:5, 5:])
    assert_allclose(result.correlations, expected, atol=1e-10)
    assert_allclose(in_sample(result, raws), expected, atol=1e-10)
    assert np.all(np.diff(expected) <= 0)
    assert_allclose(first.std(axis=1), 1)
    assert_allclose(first, result.filters[0].data.T @ raws[0].get_data(), atol=1e-9)


def test_cca_gives_the_cosines_of_the_principal_angles():
    raws, _ = planted(6, n_times=500)
    centred = [(x - x.mean(1, keepdims=True)).T for x in (r.get_data() for r in raws)]
    result = hs.cca(raws, reg=0, n_components=6)
    assert_allclose(result.correlations, np.cos(subspace_angles(*centred))[::-1])


@pytest.mark.parametrize(("n_people", "n_channels"), [(4, 8), (14, 32)])
def test_multiset_cca_solves_its_eigenproblem(n_people, n_channels):
    raws = coupled(n_people=n_people, n_channels=n_channels, n_times=3000)
    covariance = np.cov(np.vstack([raw.get_data() for raw in raws]))
    own = covariance * np.kron(np.eye(n_people), np.ones((n_channels,) * 2))
    expected = eigh(covariance, own)[1][:, -1].reshape(n_people, -1)
    result = hs.cca(raws, reg=0, cv=None)
    for found, w in zip(result.filters, expected, strict=True):
        assert cosine(found.data[:, 0], w) == pytest.approx(1)


@pytest.mark.parametrize("method", LINEAR)
@pytest.mark.parametrize(("reg", "cv"), [(0.1, 5), ("auto", 6)])
def test_held_out_equals_fitting_without_the_fold(method, reg, cv):
    raws = coupled(n_times=600, strength=0.2, n_channels=16)
    size = 600 // cv
    result = method(raws, reg=reg, cv=cv)
    gap = summarise(method.__name__, raws, reg=reg, cv=cv).folds.gap
    assert 0 < gap < 20
    train = [as_raw(raw.get_data()[:, gap : -size - gap]) for raw in raws]
    test = [as_raw(raw.get_data()[:, -size:]) for raw in raws]
    regs = SHRINKAGES if reg == "auto" else [reg]
    refits = [method(train, reg=own, cv=None).score(test) for own in regs]
    assert np.abs(refits - result.fold_correlations[-1]).max(axis=1).min() < 1e-9


@pytest.mark.parametrize("cv", [2, 3, None])
def test_automatic_shrinkage_helps_when_data_are_scarce(cv):
    raws = coupled(n_times=20150, n_channels=32, strength=0.2)
    train = [as_raw(raw.get_data()[:, :150]) for raw in raws]
    test = [as_raw(raw.get_data()[:, 150:]) for raw in raws]
    tuned, bare = (hs.cca(train, reg=reg, cv=cv) for reg in ("auto", 0))
    assert tuned.score(test)[0] > bare.score(test)[0] + 0.1


@pytest.mark.parametrize("method", LINEAR)
def test_unrelated_people_score_zero_held_out(method):
    rng = np.random.default_rng(0)
    results = [
        method([as_raw(x) for x in rhythm(rng, (2, 32, 3000), (8, 12))])
        for _ in range(15)
    ]
    assert np.mean([r.correlations[0] for r in results]) > 0.3
    assert abs(np.mean([r.cv_correlations[0] for r in results])) < 0.05


def test_too_few_samples_need_regularisation():
    raws = [plain(x) for x in np.random.default_rng(0).standard_normal((2, 204, 150))]
    with pytest.raises(ValueError, match="150 samples are too few.*reg='auto'"):
        hs.cca(raws, reg=0)
    result = hs.cca(raws)
    assert result.reg > 0
    assert abs(result.cv_correlations[0]) < 0.3


def test_corrca_warns_when_units_differ():
    first, second = coupled()
    with pytest.warns(RuntimeWarning, match=r"recording 2.*1e\+06 times as large"):
        hs.corrca([first, as_raw(second.get_data() * 1e6)])


@pytest.mark.parametrize("case", ["plain", "shrink", "tsvd", "avgref"])
def test_corrca_matches_the_authors(golden, case):
    reference = np.load(golden / "corrca.npz")
    views = reference["X"].astype(float)
    if case == "avgref":
        views -= views.mean(axis=1, keepdims=True)
    isc = reference[f"{case}_isc"]
    order = np.argsort(-isc)  # they sort by the shrunk eigenvalue
    result = hs.corrca(
        [plain(x) for x in views],
        reg=float(reference["shrinkage"]) if case == "shrink" else 0,
        rank=int(reference["tsvd_k"]) if case == "tsvd" else None,
        n_components=len(isc),
    )
    assert_allclose(result.correlations, isc[order], atol=1e-10, rtol=0)
    per_subject = reference[f"{case}_isc_per_subject"][:, order]
    assert_allclose(result.subject_correlations, per_subject, atol=1e-10, rtol=0)
    filters, expected = result.filters[0].data, reference[f"{case}_W"][:, order]
    scale = np.linalg.norm(filters, axis=0) * np.sign(
        np.sum(filters * expected, axis=0)
    )
    assert_allclose(filters / scale, expected, atol=1e-8)
    if case != "tsvd":  # with all components, everyone's own pattern is the pooled one
        expected = reference[f"{case}_A"][:, order]
        atol = 1e-8 * np.abs(expected).max()
        assert_allclose(result.patterns[2].data * scale, expected, atol=atol)


def test_cca_carries_over_to_unseen_flicker_codes(data):
    people = [cvep(data, subject) for subject in (1, 3)]
    result = hs.cca([epochs[:50] for epochs in people])
    assert result.score([epochs[50:] for epochs in people])[0] >= 0.17


@pytest.mark.parametrize(
    "values",
    [
        np.r_[9, 5, 4, np.linspace(1, -1, 417)],
        np.r_[2, 2, 2, np.ones(417)],
        np.r_[3, 1, np.zeros(418)],
        np.r_[np.linspace(1, 0, 419), -50],
        np.zeros(420),
    ],
    ids=["apart", "tied", "rank two", "crowded", "zero"],
)
def test_top_eigenvectors_have_the_largest_eigenvalues(values):
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((2, 420, 420)))[0]
    matrices = axes * values @ axes.mT
    found = top_eigenvectors(matrices, 3)
    assert_allclose(matrices @ found, found * values[:3], atol=1e-8)
    assert_allclose(found.mT @ found, [np.eye(3)] * 2, atol=1e-8)


def test_a_large_group_of_strangers_is_solved_at_every_shrinkage():
    sizes, rng = [30, 40, 50, 60] * 3, np.random.default_rng(0)
    data = rng.standard_normal((540, 1500)) * 10 ** rng.uniform(-3, 0, (540, 1))
    solver, covariance = CCA(sizes), np.cov(data)
    own = solver.own_covariances(covariance)
    solutions = solver.solve(covariance, [0, 0.2], 2)
    for reg, solution in zip([0, 0.2], solutions, strict=True):
        shrunk = [
            (1 - reg) * c + reg * c.trace() / len(c) * np.eye(len(c)) for c in own
        ]
        expected = eigh(covariance - block_diag(*own), block_diag(*shrunk))[1][:, -2:]
        parts = np.split(expected, np.cumsum(sizes)[:-1])
        for found, w in zip(solution, parts, strict=True):
            assert subspace_angles(found, w).max() < 1e-5
        assert np.diff(solver.correlations(covariance, solution)) < 0


def test_each_of_a_pair_has_the_pairs_correlation():
    raws = coupled(n_times=1000)
    raws[1].apply_function(lambda x: 2 * x)
    result = hs.corrca(raws, reg=0.1)
    x, y = (source.get_data() for source in result.get_sources(raws))
    c = np.array([np.cov(pair) for pair in np.stack([x, y], axis=1)])
    expected = 2 * c[:, 0, 1] / (c[:, 0, 0] + c[:, 1, 1])
    assert_allclose(result.subject_correlations, [expected] * 2, atol=1e-9)


def test_tied_eigenvalues_still_give_every_vector():
    rng = np.random.default_rng(0)
    for _ in range(100):
        basis = np.linalg.qr(rng.standard_normal((60, rng.integers(4, 60))))[0]
        vectors = top_eigenvectors(basis @ basis.T, 3)
        assert_allclose(vectors.T @ basis @ basis.T @ vectors, np.eye(3), atol=1e-9)
