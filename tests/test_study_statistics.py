"""The statistics over groups, on plain numbers."""

from dataclasses import replace
from itertools import permutations, product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mne_hyperscan as hs
from mne_hyperscan.results.effects import compare_samples, find_name
from mne_hyperscan.stats.glm import glm_test, orders, slopes_as_correlations
from mne_hyperscan.study.scores import Scores

EXACT = {"n_resamples": np.inf}


def glm(y, design, contrast, tail=0, n_permutations=9999, rng=0):
    draws = {"n_permutations": n_permutations, "rng": np.random.default_rng(rng)}
    return glm_test(y, design, np.array(contrast), tail=tail, **draws)


def mean_test(y, **settings):
    return glm(y, np.ones((len(y), 1)), [1], **settings)


def correlation_test(y, x, **settings):
    design = np.stack([np.ones(x.shape), x], axis=-1)
    return slopes_as_correlations(glm(y, design, [0, 1], **settings))


def dyads(n):
    """List n real dyads, and then up to four pseudo-pairs for each."""
    return [
        {"a": f"g{k}", "b": f"g{(k + step) % n}"}
        for step, k in product(range(min(n, 5)), range(n))
    ]


def as_scores(values, n):
    return Scores(dyads(n), n, values, {"test": list(range(values.shape[1]))})


def by_person(n, first, second):
    """Give the two roles' values, shape (n, n_tests), to the entries of dyads(n)."""
    a, b = np.array([[int(g[1:]) for g in dyad.values()] for dyad in dyads(n)]).T
    return first[a], second[b]


def make_study(conditions=("a", "b"), n=8, **covariates):
    """Make a study of random scores, around the fits of a stored one."""
    stored = hs.read_result(Path(__file__).parent / "stored/v1/study-hs.h5")
    groups = [f"g{k}" for k in range(n)]
    shape = len(dyads(n)), len(conditions), 1
    return replace(
        stored,
        groups=groups,
        conditions=list(conditions),
        members=dyads(n),
        results=dict.fromkeys(groups, stored.results[stored.groups[0]]),
        scores=np.random.default_rng(0).normal(0, 0.05, (*shape, 1)),
        durations=np.ones(shape),
        available=np.ones(n),
        covariates=covariates,
    )


@pytest.fixture
def samples():
    """Two columns of seven values, with an eighth unit that is missing."""
    x, y = np.random.default_rng(0).standard_normal((2, 8)) + 0.5
    y[-1] = np.nan
    return x, y


@pytest.mark.parametrize(
    ("tail", "side"), [(0, "two-sided"), (1, "greater"), (-1, "less")]
)
def test_a_mean_agrees_with_scipy(samples, tail, side):
    y = samples[1]
    ours = mean_test(y[:, None], tail=tail)
    flipped = stats.permutation_test(
        [y[:7]], np.mean, permutation_type="samples", alternative=side, **EXACT
    )
    theirs = stats.ttest_1samp(y[:7], 0)
    assert_allclose(ours.p_value, flipped.pvalue)
    assert_allclose(ours.t, theirs.statistic)
    assert_allclose(np.r_[ours.ci_low, ours.ci_high], theirs.confidence_interval())
    assert ours.p_floor == (2 if tail == 0 else 1) / 2**7


def test_a_difference_agrees_with_scipy(samples):
    def size(a, b, axis):
        return np.abs(stats.ttest_ind(a, b, axis=axis, equal_var=False).statistic)

    y = samples[1]
    ours = compare_samples(y[:, None], np.arange(8) < 3, 9999, np.random.default_rng(0))
    shuffled = stats.permutation_test(
        [y[:3], y[3:7]], size, alternative="greater", **EXACT
    )
    theirs = stats.ttest_ind(y[:3], y[3:7], equal_var=False)
    assert_allclose(ours.p_value, shuffled.pvalue)
    assert_allclose(ours.t, theirs.statistic)
    assert_allclose(np.r_[ours.ci_low, ours.ci_high], theirs.confidence_interval())
    assert ours.p_floor == pytest.approx(1 / 35)


def test_a_correlation_agrees_with_scipy(samples):
    def size(a, axis):
        return np.abs(stats.pearsonr(a, y[:7], axis=axis).statistic)

    x, y = samples
    ours = correlation_test(y[:, None], x)
    shuffled = stats.permutation_test(
        [x[:7]], size, permutation_type="pairings", alternative="greater", **EXACT
    )
    theirs = stats.pearsonr(x[:7], y[:7])
    assert_allclose(ours.p_value, shuffled.pvalue)
    assert_allclose(ours.effect, theirs.statistic)
    interval = np.r_[ours.ci_low, ours.ci_high]
    assert_allclose(interval, theirs.confidence_interval(), atol=1e-3)


def test_a_design_of_several_regressors_gives_the_least_squares_t():
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(12), rng.standard_normal((12, 2))]
    y = rng.standard_normal((12, 3))
    contrast = np.array([0, 1, -1])
    coefficients, misfit, *_ = np.linalg.lstsq(design, y)
    variance = misfit / 9 * (contrast @ np.linalg.inv(design.T @ design) @ contrast)
    found = glm(y, design, contrast, n_permutations=99)
    assert_allclose(found.effect, contrast @ coefficients)
    assert_allclose(found.t, found.effect / np.sqrt(variance))


def test_what_cannot_be_estimated_is_nan():
    y = np.random.default_rng(0).standard_normal((6, 4))
    y[1:, 1] = y[1:3, 2] = y[:, 3] = np.nan
    assert_array_equal(np.isnan(mean_test(y).p_value), [False, True, False, True])
    welch = compare_samples(y, np.arange(6) < 3, 99, np.random.default_rng(0))
    assert_array_equal(np.isnan(welch.effect), [False, True, True, True])
    x = np.arange(6.0)
    line = correlation_test(np.c_[-2 * x, np.ones(6), x], np.c_[x, x, np.ones(6)])
    assert_allclose(line.effect, [-1, np.nan, np.nan])


def test_orders_start_with_the_identity():
    rng = np.random.default_rng(0)
    assert_array_equal(orders(4, 23, rng), list(permutations(range(4))))
    drawn = orders(9, 20, rng)
    assert_array_equal(drawn[0], range(9))
    assert_array_equal(np.sort(drawn), np.tile(range(9), (21, 1)))


def test_p_values_are_corrected_over_tests_with_missing_values():
    rng, hits = np.random.default_rng(1), []
    for _ in range(300):
        y = rng.standard_normal((10, 8))
        y[0, :4] = np.nan
        x = rng.standard_normal(10)
        found = [
            mean_test(y, n_permutations=99, rng=rng),
            compare_samples(y, np.arange(10) < 4, 99, rng),
            correlation_test(y, x, n_permutations=99, rng=rng),
        ]
        hits.append([effects.p_value.min() <= 0.05 for effects in found])
    # Uncorrected, a third would; 0.01 and 0.09 are three standard errors from 0.05.
    assert_allclose(np.mean(hits, axis=0), 0.05, atol=0.04)


def test_each_persons_own_part_is_no_excess():
    n, rng = 12, np.random.default_rng(2)
    own_parts = sum(by_person(n, *rng.normal(0, 0.05, (2, n, 2000))))
    assert_allclose(as_scores(own_parts, n).chance_levels(), own_parts[:n])
    scores = as_scores(own_parts + rng.normal(0, 0.005, own_parts.shape), n)
    p_values = stats.ttest_1samp(scores.excess_for_mean(False), 0).pvalue
    assert 0.03 < np.mean(p_values <= 0.05) < 0.07


@pytest.mark.parametrize("size", [0.3, 0.97])
def test_chance_levels_stay_near_what_pseudo_groups_reach(size):
    # Everyone has the same line noise at a phase of their own.
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 3, 500))
    scores = as_scores(size * np.cos(np.subtract(*by_person(3, *phases))), 3)
    levels = scores.chance_levels()
    assert np.abs(levels).max() <= min(size + 0.25, 1)
    assert_allclose(levels.mean(axis=0), scores.values[3:].mean(axis=0), atol=1e-12)
    difference = scores.difference("test", 0, 1).excess()[:, 0]
    assert_allclose(difference, scores.excess()[:, 0] - scores.excess()[:, 1])


def test_scores_have_any_number_of_axes():
    values = np.random.default_rng(0).normal(0, 0.05, (len(dyads(6)), 2, 3))
    scores = Scores(dyads(6), 6, values, {"pair": ["x", "y"], "time": [2, 1, 0]})
    assert scores.labels() == {"pair": [*"xxxyyy"], "time": [2, 1, 0] * 2}
    assert_allclose(scores.select("time", [0]).excess(), scores.excess()[..., 2:])
    difference = scores.difference("time", 0, 2).select("pair", ["y"])
    assert difference.labels() == {"pair": ["y"], "time": ["0 - 2"]}
    expected = scores.excess()[:, 1, 2] - scores.excess()[:, 1, 0]
    assert_allclose(difference.excess().ravel(), expected)


@pytest.mark.parametrize("pair", [("a", "b"), ("b", "a")])
def test_a_missing_cell_is_no_zero(pair):
    ages = 20.0 + np.arange(8) ** 2
    study = make_study(
        age=[[age, age] for age in ages.tolist()],
        kind=[[kind, kind] for kind in "xyxyxyxy"],
    )
    study.scores[[("g7" in dyad.values()) for dyad in study.members], 1] = np.nan
    study.covariates["age"][7][1] = study.covariates["kind"][7][1] = None
    study.covariates["age"][0][0] = study.covariates["kind"][0][0] = None
    excess = study._scores(pair).excess().ravel()[:7]
    (found,) = study.correlate("age", pair).itertuples()
    assert_allclose(found.effect, stats.pearsonr(ages[:7], excess).statistic)
    (kinds,) = study.compare("kind", pair).itertuples()
    assert_allclose(kinds.effect, excess[::2].mean() - excess[1::2].mean())
    (contrast,) = study.contrast(*pair).itertuples()
    assert_allclose(contrast.effect, excess.mean())
    assert found.n_groups == kinds.n_groups == contrast.n_groups == 7
    for column, x in (("age", ages[:7]), ("kind", np.arange(7) % 2)):
        figure = study.plot_covariate(column, pair, show=False)
        assert_allclose(figure.axes[0].lines[-1].get_xydata(), np.c_[x, excess])
        plt.close(figure)


def test_a_covariate_per_condition_is_subtracted_where_both_are_given():
    ratings = np.random.default_rng(1).random((8, 2))
    study = make_study(rating=ratings.tolist())
    study.covariates["rating"][7][1] = None
    with pytest.warns(RuntimeWarning, match="groups with no rating: g7"):
        (found,) = study.correlate("rating", ("b", "a")).itertuples()
    excess = study._scores(("b", "a")).excess().ravel()
    expected = stats.pearsonr(np.diff(ratings)[:7, 0], excess[:7]).statistic
    assert_allclose(found.effect, expected)


def test_labels_are_only_labels():
    names = ["1", "0", "all", "bad news", "Bad_news", "nan", "index"]
    study = make_study(names, **{"0": [[k**2.0] * 7 for k in range(8)]})
    table = study.to_data_frame()
    assert_array_equal(table["excess"], table["r"] - table["r_pseudo"])
    means = table.groupby("condition")["excess"].mean()
    for a, b in [(0, 1), ("bad news", "Bad_news"), ("nan", "all"), ("index", "0")]:
        assert_allclose(study.contrast(a, b)["effect"], means[str(a)] - means[str(b)])
    assert study.test()["condition"].tolist() == names
    assert study.correlate(0, "all")["condition"].tolist() == ["all"]
    with pytest.raises(ValueError, match="no band 0"):
        study.get_average_patterns(0)
    with pytest.raises(ValueError, match="may be 'bad news' or 'Bad_news'"):
        find_name("condition", "BAD NEWS", names)
