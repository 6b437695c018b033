"""CorrCA holds out people where there is too little time."""

from itertools import combinations

import mne
import numpy as np
import pytest
from helpers import coupled, eeg_info, statistic, summarise, unchanged
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import mne_hyperscan as hs

pytestmark = pytest.mark.filterwarnings("ignore:C. is flagged")


def averages(seed, n_people=5, strength=0.0, width=4, n_times=100):
    rng = np.random.default_rng(seed)
    noise = gaussian_filter1d(rng.standard_normal((n_people + 1, 16, n_times)), width)
    response = strength * np.outer(rng.standard_normal(16), noise[0, 0])
    return [mne.EvokedArray(1e-6 * (x + response), eeg_info(16)) for x in noise[1:]]


def isc(sources):
    """Of shape (n_people, ..., n_times)."""
    return (sources.sum(0).var(-1) / sources.var(-1).sum(0) - 1) / (len(sources) - 1)


def test_a_fold_is_two_people_under_the_filter_of_the_others():
    evokeds, expected = averages(0, strength=0.5), []
    for pair in combinations(range(5), 2):
        others = [x for k, x in enumerate(evokeds) if k not in pair]
        w = hs.corrca(others, reg=0.2, cv=None).filters[0].data
        expected.append(isc(np.array([w.T @ evokeds[k].data for k in pair])))
    assert_allclose(hs.corrca(evokeds, reg=0.2).fold_correlations, expected, atol=1e-4)


def test_tuning_does_not_see_the_held_people():
    folds = summarise("corrca", averages(0, 8)).folds
    for split in folds.splits:
        assert (inner := folds.inner(split.held))
        for each in inner:
            assert (
                np.sum([folds.people(s) for s in (*each[1:3], split.test)], 0).max()
                == 1
            )


@pytest.mark.parametrize(("n_people", "width"), [(4, 4), (5, 10), (7, 0.01)])
def test_strangers_score_zero(n_people, width):
    results = [
        hs.corrca(averages(seed, n_people, 0, width, 60), n_components=1)
        for seed in range(40)
    ]
    assert abs(np.mean([result.cv_correlations for result in results])) < 0.06
    assert np.sum([result.supported for result in results]) <= 3


def test_the_result_says_so_and_works_or_refuses(tmp_path):
    evokeds = averages(0, 6, strength=1)
    tested = hs.permutation_test(evokeds, "corrca", n_permutations=19, rng=0)
    tested.save(tmp_path / "short-hs.h5")
    result = hs.read_result(tmp_path / "short-hs.h5")
    assert result.supported[0]
    assert_allclose(result.cv_interval, tested.cv_interval)
    assert "People are held out" in " ".join(result.notes)
    assert "each fold held out two or more people" in result.describe()
    null = summarise("corrca", evokeds).for_surrogates()
    assert_allclose(statistic(null, unchanged), result.cv_correlations, atol=1e-4)
    for by in ("person", "run"):
        table = result.get_scores(by).query("component == 'C0'")
        assert_allclose(table["r"], result.cv_correlations[0], atol=0.05)
        assert_allclose(table["duration"], 1)
    result.add_to_report(mne.Report())
    with pytest.raises(ValueError, match="people were held out"):
        result.get_sources(evokeds, held_out=True)
    with pytest.raises(ValueError, match="people were held out"):
        result.contrast("a", "b")


@pytest.mark.filterwarnings("ignore:The recordings change so slowly")
def test_long_recordings_and_three_people_keep_folds_in_time():
    for insts in (coupled(n_people=5), averages(0, 3)):
        assert len(hs.corrca(insts).fold_correlations) == 5


def test_real_averages_beat_the_best_channel_in_new_people(data):
    paths = sorted((data / "isc_uci_vep").glob("*-epo.fif"))
    evokeds = [mne.read_epochs(path).average() for path in paths]
    values, gains = np.array([evoked.data for evoked in evokeds]), []
    for seed in range(10):
        fitted, new = np.random.default_rng(seed).permutation(10).reshape(2, 5)
        result = hs.corrca([evokeds[k] for k in fitted])
        plain = isc(values[new])[isc(values[fitted]).argmax()]
        gains.append(result.score([evokeds[k] for k in new])[0] - plain)
    assert np.mean(gains) > 0.1
