"""The figures of Campi et al. and Rodu et al., against values worked out plainly."""

import dataclasses
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import coupled, eeg_info
from numpy.testing import assert_allclose, assert_array_equal

import mne_hyperscan as hs
from mne_hyperscan.stats.significance import excursion_test

TIMES = np.arange(20) / 100


def as_epochs(data):
    return mne.EpochsArray(1e-6 * data, eeg_info(data.shape[1]))


@pytest.fixture(scope="module")
def trials():
    """Give trials in which the second repeats the first's sample 8 at sample 10."""
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((60, 4, 20)), rng.standard_normal((60, 2, 20))
    source = 3 * rng.standard_normal((60, 1))
    x[:, :, 8] += source * [1, -1, 1, -1]
    y[:, :, 10] += source * [1, -1]
    return x, y


@pytest.fixture(scope="module")
def tested(trials):
    params = {"window": 0.06, "reg": 0.5, "cv": 3, "n_permutations": 39, "rng": 0}
    return hs.permutation_test([as_epochs(v) for v in trials], "dkcca", **params)


@pytest.fixture(scope="module")
def cohort():
    raws = [*coupled(n_times=2000, n_people=3), coupled(1, n_times=2000)[0]]
    return hs.fit_pairs(dict(zip("ABCD", raws, strict=True)), "cca", n_components=2)


def drawn(ax):
    """Give a correlogram as drawn, with the first recording's time down the rows."""
    return np.asarray(ax.images[0].get_array()).T


def test_absolute_averages_equal_plain_correlations(trials):
    (x, y), insts = trials, [as_epochs(v) for v in trials]
    pairs = np.corrcoef(x.reshape(60, -1).T, y.reshape(60, -1).T)[:80, 80:]
    pairs = pairs.reshape(4, 20, 2, 20)
    signed = hs.average_correlogram(insts)
    absolute = hs.average_correlogram(insts, absolute=True)
    assert_allclose(signed, pairs.mean(axis=(0, 2)), atol=1e-6)
    assert_allclose(absolute, np.abs(pairs).mean(axis=(0, 2)), atol=1e-6)
    assert abs(signed[8, 10]) < 0.05 < 0.8 < absolute[8, 10]
    assert np.median(absolute) == pytest.approx(0.8 / np.sqrt(60), rel=0.1)
    means = np.corrcoef(x.mean(axis=1).T, y.mean(axis=1).T)[:20, 20:]
    cas = hs.average_correlogram(insts, "cas", absolute=True)
    assert_allclose(cas, np.abs(means), atol=1e-6)


def test_cas_warns_of_channels_that_sum_to_zero(trials):
    insts = [as_epochs(trials[0]).set_eeg_reference(), as_epochs(trials[1])]
    with pytest.warns(RuntimeWarning, match="sum to zero.*rounding errors"):
        hs.average_correlogram(insts, "cas")


def test_excess_is_the_height_above_the_sorted_maps():
    maps = np.random.default_rng(0).random((40, 12, 12))
    maps[0, 3:6, 4:8] += 1
    found = excursion_test(maps[0], iter(maps[1:]), 39)
    threshold = np.sort(maps, axis=0)[-3]  # two of 40 maps lie above it
    assert_allclose(found.excess, (maps[0] - threshold).clip(0), atol=1e-6)
    assert_array_equal(found.excess > 0, found.labels > 0)


def test_plot_excess_keeps_only_significant_regions(tested):
    assert tested.p_values[0] <= 0.05 < tested.p_values[1]
    assert tested.clusters[0][8, 10]
    excess = np.random.default_rng(0).random((20, 20)) * (tested.cluster_labels > 0)
    result = dataclasses.replace(tested, cluster_excess=excess)
    ax, bar = result.plot_excess().axes
    assert_array_equal(drawn(ax), excess * tested.clusters[0])
    assert bar.get_ylabel().startswith("Excess")
    assert_array_equal(drawn(result.plot_excess(alpha=1).axes[0]), excess)
    ax = result.plot_excess(alpha=0.001).axes[0]
    assert not drawn(ax).any()
    assert ax.get_title().startswith("No region")
    assert not any("leads" in text.get_text() for text in ax.texts)


def test_plot_excess_says_what_is_missing(tested):
    ax, bar = dataclasses.replace(tested, cluster_excess=None).plot_excess().axes
    assert_array_equal(drawn(ax), np.abs(tested.correlogram) * tested.clusters[0])
    assert bar.get_ylabel().startswith("Absolute correlation")
    with pytest.raises(ValueError, match="permutation_test"):
        dataclasses.replace(tested, p_values=None, cluster_labels=None).plot_excess()
    stored = hs.read_result(Path(__file__).parent / "stored/v1/dkcca-hs.h5")
    assert stored.cluster_excess is None


def test_events_are_marked_on_both_axes(tested):
    figure = tested.plot_correlogram(events={"go": 0.05, "cue": (0.1, 5)})
    for ax in figure.axes[:2]:
        lines = [line for line in ax.lines if line.get_linestyle() == ":"]
        assert_allclose(lines[0].get_xdata(), 0.05)
        assert_allclose(lines[1].get_ydata(), 0.05)
        assert_allclose(ax.patches[0].get_bbox().extents, [0.1, 0.1, 0.19, 0.19])
        assert_allclose([ax.get_xlim(), ax.get_ylim()], [[-0.005, 0.195]] * 2)
        (top,) = ax.child_axes
        assert [label.get_text() for label in top.get_xticklabels()] == ["go", "cue"]


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ({"go": 50}, "outside the trial"),
        ({"go": np.nan}, "must be a time"),
        ({"go": (0.1, 0.05)}, "must be a time"),
        ({"go": "0.1"}, "must be a time"),
        (np.array([[5, 0, 1]]), "must be a dict"),
    ],
)
def test_bad_events_are_refused(events, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hs.viz.plot_correlogram(TIMES, np.eye(20), events=events)
    assert plt.get_fignums() == []


def test_grid_draws_each_pairs_own_patterns(cohort):
    grid = np.reshape(cohort.plot_pair_patterns(1).axes, (4, 5))
    assert sum(bool(ax.images) for ax in grid.flat) == 12
    for column, pair in ((grid[:2, 1], "AC"), (grid[2:, 0], "CD")):
        for ax, name, own in zip(column, pair, cohort[pair].patterns, strict=True):
            image, _ = mne.viz.plot_topomap(
                1e6 * own.data[:, 1],
                own.info,
                res=96,
                axes=plt.subplots()[1],
                show=False,
            )
            assert_allclose(ax.images[0].get_array(), image.get_array())
            assert name in ax.get_title().splitlines()


def test_grid_greys_the_strangers(cohort):
    _, axes = plt.subplots(2, 2)
    cohort.plot_pair_patterns(pairs=[("A", "D"), (0, 1)], axes=axes)
    colours = [[ax.images[0].get_cmap().name for ax in row] for row in axes]
    assert colours == [["Greys", "RdBu_r"]] * 2
    with pytest.raises(KeyError, match="not fitted"):
        cohort.plot_pair_patterns(pairs=[("B", "A")])
    with pytest.raises(ValueError, match="ch_type"):
        cohort.plot_pair_patterns(ch_type="grad")
    with pytest.raises(ValueError, match="from 1 to"):
        cohort.plot_pair_patterns(pairs=[])


def test_the_excess_of_each_region_sums_to_its_mass(tested, tmp_path):
    tested.save(tmp_path / "tested-hs.h5")
    excess = hs.read_result(tmp_path / "tested-hs.h5").cluster_excess
    assert_allclose(
        [excess[own].sum() for own in tested.clusters], tested.cluster_masses
    )
