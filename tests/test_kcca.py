"""Kernel CCA."""

import tracemalloc

import numpy as np
import pytest
from helpers import as_raw, assert_same, changed, cosine, coupled, in_sample
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from sklearn.metrics.pairwise import pairwise_kernels

import mne_hyperscan as hs


def quadratic(n_times=3000):
    rng = np.random.default_rng(0)
    sources, mixing = rng.normal(size=(2, 6, n_times)), rng.normal(size=(2, 6, 6))
    sources[1, 0] = 0.7 * sources[0, 0] ** 2 + 0.3 * sources[1, 0]
    return [as_raw(1e-6 * x) for x in mixing @ sources], mixing[:, :, 0]


@pytest.mark.parametrize("kernel", ["rbf", "poly"])
# The square of white noise is broadband.
@pytest.mark.filterwarnings("ignore:C0 is flagged 'muscle'")
def test_finds_a_quadratic_coupling_that_cca_misses(kernel):
    raws, patterns = quadratic()
    result = hs.kcca(raws, kernel=kernel, n_components=1, n_features=80)
    assert result.cv_correlations[0] > 0.85
    assert abs(hs.cca(raws).cv_correlations[0]) < 0.15
    for found, true in zip(result.patterns, patterns, strict=True):
        assert cosine(found.data, true) > 0.95
    assert result.linearity[0, 0] < 0.1
    first, second = (source.get_data()[0] for source in result.get_sources(raws))
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(
        result.correlations[0], abs=1e-4
    )


def test_linear_kernel_is_cca():
    assert_same(hs.kcca(coupled(), kernel="linear"), hs.cca(coupled()), 1e-5)


def test_with_all_landmarks_it_solves_the_kernel_eigenproblem():
    raws, n, reg = quadratic(120)[0], 120, 0.2
    centring, kernels = np.eye(n) - 1 / n, []
    for raw in raws:
        x = raw.get_data().T
        x = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[0]  # whitened
        gram = pairwise_kernels(x, metric="rbf", gamma=1 / (2 * x.var(axis=0).sum()))
        kernels.append(centring @ gram @ centring)
    zero, product = np.zeros((n, n)), kernels[0] @ kernels[1]
    own = [
        (1 - reg) * k @ k + reg * k.trace() / n * k + 1e-10 * np.eye(n) for k in kernels
    ]
    left, right = (
        np.block([[zero, product], [product.T, zero]]),
        np.block([[own[0], zero], [zero, own[1]]]),
    )
    dual = eigh(left, right)[1][:, -1]
    result = hs.kcca(raws, n_features=n, reg=reg, n_components=1)
    source = result.get_sources(raws)[0].get_data()[0]
    assert cosine(source - source.mean(), kernels[0] @ dual[:n]) > 0.9999


def test_units_order_and_offsets_change_nothing():
    raws, _ = quadratic()
    altered = [
        changed(r, lambda x: 1e5 * x + 3).reorder_channels(r.ch_names[::-1])
        for r in raws
    ]
    expected, found = (hs.kcca(x, n_features=50, reg=0.01) for x in (raws, altered))
    assert_allclose(found.cv_correlations, expected.cv_correlations, atol=1e-4)
    assert_allclose(in_sample(found, altered), expected.correlations, atol=1e-4)


def test_long_recordings_need_no_full_kernel():
    raws = coupled(n_times=72000, n_channels=32)
    hs.kcca(coupled(n_times=500), cv=None, reg=0.1)  # imports scikit-learn
    tracemalloc.start()
    hs.kcca(raws, reg=0.01)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8
