"""The statistics over groups, on plain numbers."""

from itertools import product

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from mne_hyperscan.stats import glm as effects
from mne_hyperscan.stats.excess import chance_levels
from mne_hyperscan.study.partners import _offsets


def test_effects_agree_with_scipy():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((2, 7, 1)) + 0.5
    exact = {"n_resamples": np.inf}

    ours = effects.mean_effects(x, True, 9999, rng)
    theirs = stats.permutation_test(x.T, np.mean, permutation_type="samples", **exact)
    assert_allclose(ours.p_value, theirs.pvalue)
    assert_allclose(ours[1:3], stats.ttest_1samp(x, 0).confidence_interval())

    ours = effects.difference_effects(x, np.arange(7) < 3, 9999, rng)
    theirs = stats.ttest_ind(x[:3], x[3:], equal_var=False)
    assert_allclose(ours[1:3], theirs.confidence_interval())

    ours, theirs = effects.correlation_effects(x, y, 9999, rng), stats.pearsonr(x, y)
    assert_allclose(ours.effect, theirs.statistic)
    assert_allclose(ours[1:3], theirs.confidence_interval(), atol=1e-3)


def test_p_values_are_corrected_over_tests_with_missing_values():
    rng, hits = np.random.default_rng(1), []
    for _ in range(300):
        x = rng.standard_normal((10, 8))
        x[0, :4] = np.nan
        y = np.tile(rng.standard_normal((10, 1)), 8)
        found = [
            effects.mean_effects(x, True, 99, rng),
            effects.difference_effects(x, np.arange(10) < 4, 99, rng),
            effects.correlation_effects(x, y, 99, rng),
        ]
        hits.append([own.p_value.min() <= 0.05 for own in found])
    # Uncorrected, a third would; 0.01 and 0.09 are three standard errors from 0.05.
    assert_allclose(np.mean(hits, axis=0), 0.05, atol=0.04)


def test_each_persons_own_part_is_no_excess():
    n, rng = 12, np.random.default_rng(2)
    casts = [np.add(k, row) % n for row, k in product(_offsets(n, 2), range(n))]
    people = np.array([np.eye(n)[cast].ravel() for cast in casts])
    own_parts = people @ rng.standard_normal((2 * n, 2000))
    assert_allclose(chance_levels(own_parts[:, :1], people, n)[0], own_parts[:n, :1])
    scores = 10 * own_parts + rng.standard_normal(own_parts.shape)
    p_values = stats.ttest_1samp(chance_levels(scores, people, n)[1], 0).pvalue
    assert 0.03 < np.mean(p_values <= 0.05) < 0.07
